//! The reference device in process, on a clock that jumps from one event to the next.
//!
//! In lockstep the client waits while its bytes travel. Under load they queue for the network, and the client goes on.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::io::{self, ErrorKind};
use std::ops::RangeBounds;
use std::time::Duration;

use mbspec_scenarios::Profile;
use mbspec_simulator::{self as simulator, Device, Output, PortId, PortKind, SimulatorError, USB_FRAME};

use crate::target::{Target, Transport};
use crate::{Awaited, Channel, Input, Link, LinkError, Mode, Resolution, hand_over};

/// The one-way delay of the simulated network.
const NETWORK_DELAY: Duration = Duration::from_micros(100);

/// A load's requests share a network of 10 Mbit/s, which bounds how many a simulated second can hold.
const BYTE_TIME: Duration = Duration::from_nanos(800);

/// With the setting `freeze`, the host stands still after this many writes in lockstep.
const FREEZE_EVERY: u32 = 97;

pub struct SimLink {
    kind: PortKind,
    profile: Profile,
    target: Target,
    device: Box<dyn Device>,
    /// The device that a staged one has displaced.
    resting: Option<Box<dyn Device>>,
    mode: Mode,
    now: Duration,
    connections: BTreeMap<Channel, Connection>,
    /// All connections so far, and those that `connect` has made.
    begun: u64,
    connects: u32,
    /// The connections' alarms, the earliest first.
    alarms: BTreeSet<(Duration, Channel)>,
    outbound: VecDeque<Packet<ToDevice>>,
    inbound: VecDeque<Packet<ToClient>>,
    sent: u32,
    /// The time that has passed for the client's clock alone, while both stood still.
    frozen: Duration,
    is_freezing: bool,
}

struct Connection {
    /// Tells it from earlier connections on its channel, whose packets are dropped.
    number: u64,
    /// `None` until the device has taken it, and once it has hung up.
    port: Option<PortId>,
    /// Under load, when the device next has something to do on it.
    alarm: Option<Duration>,
}

struct Packet<T> {
    arrival: Duration,
    channel: Channel,
    connection: u64,
    content: T,
}

enum ToDevice {
    Connect,
    Bytes(Vec<u8>),
}

enum ToClient {
    Accepted,
    Refused,
    Output(Output),
}

impl Connection {
    fn packet<T>(&self, channel: Channel, arrival: Duration, content: T) -> Packet<T> {
        Packet { arrival, channel, connection: self.number, content }
    }

    /// Frees the device's port, and returns the news for the client.
    fn hang_up(&mut self, channel: Channel, device: &mut dyn Device, now: Duration) -> Option<Packet<ToClient>> {
        device.close(self.port.take()?);
        Some(self.packet(channel, now + NETWORK_DELAY, ToClient::Output(Output::Close)))
    }
}

fn build(target: &Target, profile: &Profile, unit: u8) -> Result<Box<dyn Device>, SimulatorError> {
    match target.transport {
        Transport::Line => simulator::build_on_line(profile, unit, &target.faults, &target.conditions),
        Transport::Stream => simulator::build(profile, unit, &target.faults),
    }
}

impl SimLink {
    pub fn new(target: &Target, profile: &Profile, unit: u8) -> Result<Self, SimulatorError> {
        simulator::quirks::check(&target.faults, &[target.framing])?;
        Ok(Self {
            kind: PortKind { framing: target.framing, line: target.line(profile), batched: false },
            target: target.clone(),
            profile: profile.clone(),
            device: build(target, profile, unit)?,
            resting: None,
            mode: Mode::Lockstep,
            now: Duration::ZERO,
            connections: BTreeMap::new(),
            begun: 0,
            connects: 0,
            alarms: BTreeSet::new(),
            outbound: VecDeque::new(),
            inbound: VecDeque::new(),
            sent: 0,
            frozen: Duration::ZERO,
            is_freezing: false,
        })
    }

    pub fn with_device(self, device: Box<dyn Device>) -> Self {
        Self { device, ..self }
    }

    pub fn device(&mut self) -> &mut dyn Device {
        self.device.as_mut()
    }

    /// Puts a factory-fresh device with address `unit` in place of the present one. No connection may be open.
    pub fn stage(&mut self, unit: u8) -> Result<(), SimulatorError> {
        let displaced = std::mem::replace(&mut self.device, build(&self.target, &self.profile, unit)?);
        self.resting.get_or_insert(displaced);
        Ok(())
    }

    /// Brings the displaced device back. No connection may be open.
    pub fn unstage(&mut self) {
        if let Some(device) = self.resting.take() {
            self.device = device;
        }
    }

    /// A device on a line comes with that line, which takes the time itself.
    fn on_network(&self, time: Duration) -> Duration {
        if self.target.transport == Transport::Line { Duration::ZERO } else { time }
    }

    fn add_connection(&mut self, channel: Channel, port: Option<PortId>) {
        self.begun += 1;
        self.connections.insert(channel, Connection { number: self.begun, port, alarm: None });
    }

    fn is_current<T>(&self, packet: &Packet<T>) -> bool {
        self.connections.get(&packet.channel).is_some_and(|connection| connection.number == packet.connection)
    }

    /// Queues a packet of `length` bytes for the network.
    fn post(&mut self, channel: Channel, content: ToDevice, length: usize) {
        let behind_others = self.outbound.back().map_or(Duration::ZERO, |packet| packet.arrival);
        let arrival =
            (self.now + self.on_network(NETWORK_DELAY)).max(behind_others) + self.on_network(BYTE_TIME * length as u32);
        self.outbound.extend(self.connections.get(&channel).map(|c| c.packet(channel, arrival, content)));
    }

    fn deliver(&mut self, Packet { channel, connection, content, .. }: Packet<ToDevice>) {
        let delay = self.on_network(NETWORK_DELAY);
        let Some(connection) = self.connections.get_mut(&channel).filter(|c| c.number == connection) else { return };
        match content {
            ToDevice::Bytes(bytes) => {
                connection.port.into_iter().for_each(|port| self.device.on_bytes(port, &bytes, self.now));
                self.collect_output(channel..=channel);
            }
            ToDevice::Connect => {
                connection.port = self.device.open(self.kind, self.now);
                let answer = if connection.port.is_some() { ToClient::Accepted } else { ToClient::Refused };
                self.inbound.push_back(connection.packet(channel, self.now + delay, answer));
                // A new connection can displace another.
                self.collect_output(..);
            }
        }
    }

    fn collect_output(&mut self, channels: impl RangeBounds<Channel>) {
        let (now, delay) = (self.now, self.on_network(NETWORK_DELAY));
        for (&channel, connection) in self.connections.range_mut(channels) {
            while let Some(output) = connection.port.and_then(|port| self.device.poll(port, now)) {
                // Under load, a connection counts against the device's limit until the client has closed it too.
                if output == Output::Close && self.mode == Mode::Lockstep {
                    self.inbound.extend(connection.hang_up(channel, self.device.as_mut(), now));
                } else {
                    self.inbound.push_back(connection.packet(channel, now + delay, ToClient::Output(output)));
                }
            }
            if self.mode == Mode::Load {
                let alarm = connection.port.and_then(|port| self.device.next_deadline(port));
                if let Some(old) = std::mem::replace(&mut connection.alarm, alarm) {
                    self.alarms.remove(&(old, channel));
                }
                self.alarms.extend(alarm.map(|time| (time, channel)));
            }
        }
    }

    /// In lockstep the device is asked each time, since the caller may change it. A load has too many connections.
    fn next_device_event(&self) -> Option<Duration> {
        match self.mode {
            Mode::Lockstep => self.connections.values().filter_map(|c| self.device.next_deadline(c.port?)).min(),
            Mode::Load => self.alarms.first().map(|(time, _)| *time),
        }
    }

    /// Does the next thing that falls due up to `time`, or else moves the clock there and returns `false`.
    fn step(&mut self, time: Duration) -> bool {
        let arrival = self.outbound.front().map(|packet| packet.arrival);
        let due = arrival.into_iter().chain(self.next_device_event()).min().filter(|due| *due <= time);
        self.now = self.now.max(due.unwrap_or(time));
        if due.is_none() {
            return false;
        }
        match (self.outbound.pop_front_if(|packet| packet.arrival <= self.now), self.alarms.first()) {
            (Some(packet), _) => self.deliver(packet),
            (None, Some(&(_, channel))) => self.collect_output(channel..=channel),
            (None, None) => self.collect_output(..),
        }
        true
    }

    fn run_until(&mut self, time: Duration) {
        while self.step(time) {}
    }

    /// The place in `inbound` of the first packet that is awaited, and its arrival.
    fn first_inbound(&self, awaited: Awaited) -> Option<(usize, Duration)> {
        let is_awaited = |channel| !matches!(awaited, Awaited::One(one) if one != channel);
        let (place, packet) = self.inbound.iter().enumerate().find(|(_, packet)| is_awaited(packet.channel))?;
        Some((place, packet.arrival))
    }

    fn port_of(&self, channel: Channel) -> Option<PortId> {
        self.connections.get(&channel)?.port
    }
}

impl Link for SimLink {
    fn now(&self) -> Duration {
        self.now + self.frozen
    }

    fn sleep_until(&mut self, time: Duration) {
        self.run_until(time.saturating_sub(self.frozen));
    }

    fn resolution(&self) -> Resolution {
        self.target
            .conditions
            .hold_time(self.kind.line)
            .map_or(Resolution::exact(), |latency| Resolution::simulated_adapter(latency, USB_FRAME))
    }

    fn set_mode(&mut self, mode: Mode) {
        self.mode = mode;
        self.alarms.clear();
        self.outbound.clear();
        self.inbound.clear();
    }

    fn open(&mut self, channel: Channel) {
        self.add_connection(channel, None);
        self.post(channel, ToDevice::Connect, 0);
    }

    fn send(&mut self, channel: Channel, bytes: &[u8]) -> Result<(), LinkError> {
        if self.mode == Mode::Load {
            self.post(channel, ToDevice::Bytes(bytes.to_vec()), bytes.len());
            return Ok(());
        }
        self.sent += 1;
        self.is_freezing |= self.sent.is_multiple_of(FREEZE_EVERY);
        self.run_until(self.now + self.on_network(NETWORK_DELAY));
        if let Some(port) = self.port_of(channel) {
            self.device.on_bytes(port, bytes, self.now);
        }
        if self.target.transport == Transport::Line {
            self.run_until(self.now + self.kind.line.chars(bytes.len()));
        }
        Ok(())
    }

    fn wait(&mut self, awaited: Awaited, deadline: Duration) {
        let deadline = deadline.saturating_sub(self.frozen);
        let end = |link: &Self| link.first_inbound(awaited).map_or(deadline, |(_, arrival)| arrival.min(deadline));
        while self.step(end(self).max(self.now)) {}
    }

    fn next(&mut self, awaited: Awaited, buffer: &mut Vec<u8>) -> Option<(Channel, Input)> {
        if self.mode == Mode::Lockstep && std::mem::take(&mut self.is_freezing) {
            self.frozen += self.target.conditions.freeze.unwrap_or_default();
        }
        let packet = loop {
            let packet = match (self.first_inbound(awaited), awaited) {
                (Some((place, arrival)), _) if arrival <= self.now => self.inbound.remove(place)?,
                (None, Awaited::One(channel)) if self.port_of(channel).is_none() && self.outbound.is_empty() => {
                    return Some((channel, Input::Closed));
                }
                _ => return None,
            };
            if self.is_current(&packet) {
                break packet;
            }
        };
        let input = match packet.content {
            ToClient::Accepted => Input::Opened,
            ToClient::Refused => {
                Input::NotOpened(io::Error::new(ErrorKind::ConnectionRefused, "the connection was refused"))
            }
            ToClient::Output(Output::Bytes(bytes)) => hand_over(&bytes, buffer),
            ToClient::Output(Output::Close) => Input::Closed,
        };
        Some((packet.channel, input))
    }

    fn finish(&mut self, channel: Channel) {
        // The device first does what it has in hand.
        while let Some(due) = self.port_of(channel).and_then(|port| self.device.next_output(port)) {
            self.run_until(due.max(self.now));
        }
        if let Some(connection) = self.connections.get_mut(&channel) {
            self.inbound.extend(connection.hang_up(channel, self.device.as_mut(), self.now));
        }
    }

    fn close(&mut self, channel: Channel) {
        let Some(connection) = self.connections.remove(&channel) else { return };
        connection.port.into_iter().for_each(|port| self.device.close(port));
        if let Some(alarm) = connection.alarm {
            self.alarms.remove(&(alarm, channel));
        }
        // Nobody will ask for these. A load takes every packet, and drops them as they arrive.
        if self.mode == Mode::Lockstep {
            self.inbound.retain(|packet| packet.channel != channel);
        }
    }

    fn take_overhang(&mut self) -> Option<Duration> {
        self.target.conditions.release
    }

    fn simulator(&mut self) -> Option<&mut SimLink> {
        Some(self)
    }

    /// The device takes the connection at the end of a round trip.
    fn connect(&mut self, _patience: Duration) -> Result<Channel, LinkError> {
        self.run_until(self.now + 2 * NETWORK_DELAY);
        let refused = || LinkError::Refused("the simulated device".to_owned());
        let port = self.device.open(self.kind, self.now).ok_or_else(refused)?;
        self.connects += 1;
        self.add_connection(Channel(self.connects), Some(port));
        Ok(Channel(self.connects))
    }
}
