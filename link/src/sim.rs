//! The reference device in process, on a clock that jumps from one event to the next.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use mbspec_scenarios::Profile;
use mbspec_simulator::SimulatorError;
use mbspec_simulator::{self as simulator, Device, Output, PortId, PortKind, USB_FRAME};

use super::{Arrival, Channel, Link, LinkError, Resolution};
use crate::target::Target;

/// The one-way delay of the simulated network.
pub const NETWORK_DELAY: Duration = Duration::from_micros(100);

/// With the setting `freeze`, the host stands still after this many writes to the link.
const FREEZE_EVERY: u32 = 97;

pub struct SimLink {
    kind: PortKind,
    profile: Profile,
    target: Target,
    device: Box<dyn Device>,
    /// The device that a staged one has displaced.
    resting: Option<Box<dyn Device>>,
    now: Duration,
    connections: BTreeMap<Channel, Connection>,
    opened: u32,
    sent: u32,
    /// The time that has passed for the client's clock alone, while both stood still.
    frozen: Duration,
    is_freezing: bool,
}

struct Connection {
    /// `None` once either side has closed it.
    port: Option<PortId>,
    /// What is on its way to the client, with the time of its arrival.
    inbox: VecDeque<(Duration, Arrival)>,
}

fn build(target: &Target, profile: &Profile, unit: u8) -> Result<Box<dyn Device>, SimulatorError> {
    if target.framing.is_serial() {
        simulator::build_on_line(profile, unit, &target.faults, &target.conditions)
    } else {
        simulator::build(profile, unit, &target.faults)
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
            now: Duration::ZERO,
            connections: BTreeMap::new(),
            opened: 0,
            sent: 0,
            frozen: Duration::ZERO,
            is_freezing: false,
        })
    }

    pub fn with_device(self, device: Box<dyn Device>) -> Self {
        Self { device, ..self }
    }

    pub fn kind(&self) -> PortKind {
        self.kind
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

    fn next_device_event(&self) -> Option<Duration> {
        self.connections.values().filter_map(|connection| self.device.next_deadline(connection.port?)).min()
    }

    /// Lets the device do everything that falls due up to `time`.
    fn run_until(&mut self, time: Duration) {
        while let Some(due) = self.next_device_event().filter(|due| *due <= time) {
            self.now = self.now.max(due);
            self.collect_output();
        }
        self.now = self.now.max(time);
    }

    fn collect_output(&mut self) {
        for connection in self.connections.values_mut() {
            while let Some(output) = connection.port.and_then(|port| self.device.poll(port, self.now)) {
                // A serial line has taken its time already.
                let delay = if self.kind.framing.is_serial() { Duration::ZERO } else { NETWORK_DELAY };
                match output {
                    Output::Bytes(bytes) => connection.inbox.push_back((self.now + delay, Arrival::Bytes(bytes))),
                    Output::Close => connection.hang_up(self.device.as_mut(), self.now),
                }
            }
        }
    }
}

impl Connection {
    fn hang_up(&mut self, device: &mut dyn Device, now: Duration) {
        if let Some(port) = self.port.take() {
            device.close(port);
            self.inbox.push_back((now + NETWORK_DELAY, Arrival::Closed));
        }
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
            .latency
            .map_or(Resolution::exact(), |latency| Resolution::simulated_adapter(latency, USB_FRAME))
    }

    fn connect(&mut self, _patience: Duration) -> Result<Channel, LinkError> {
        self.run_until(self.now + 2 * NETWORK_DELAY);
        let port =
            self.device.open(self.kind, self.now).ok_or(LinkError::Refused("the simulated device".to_owned()))?;
        self.opened += 1;
        self.connections.insert(Channel(self.opened), Connection { port: Some(port), inbox: VecDeque::new() });
        Ok(Channel(self.opened))
    }

    fn send(&mut self, channel: Channel, bytes: &[u8]) -> Result<(), LinkError> {
        let is_serial = self.kind.framing.is_serial();
        self.sent += 1;
        self.is_freezing |= self.sent.is_multiple_of(FREEZE_EVERY);
        self.run_until(self.now + if is_serial { Duration::ZERO } else { NETWORK_DELAY });
        if let Some(port) = self.connections.get(&channel).and_then(|connection| connection.port) {
            self.device.on_bytes(port, bytes, self.now);
        }
        if is_serial {
            self.run_until(self.now + self.kind.line.chars(bytes.len()));
        }
        Ok(())
    }

    fn receive(&mut self, channel: Channel, deadline: Duration) -> Result<Arrival, LinkError> {
        if std::mem::take(&mut self.is_freezing) {
            self.frozen += self.target.conditions.freeze.unwrap_or_default();
        }
        let deadline = deadline.saturating_sub(self.frozen).max(self.now);
        loop {
            let next_event = self.next_device_event();
            let Some(connection) = self.connections.get_mut(&channel) else { return Ok(Arrival::Closed) };
            let next_arrival = match connection.inbox.front() {
                None if connection.port.is_none() => return Ok(Arrival::Closed),
                front => front.map(|(time, _)| *time),
            };
            if let Some((_, arrival)) = connection.inbox.pop_front_if(|(time, _)| *time <= self.now) {
                return Ok(arrival);
            }
            match next_arrival.into_iter().chain(next_event).min().filter(|next| *next <= deadline) {
                Some(next) => self.run_until(next.max(self.now)),
                None => {
                    self.run_until(deadline);
                    return Ok(Arrival::Nothing);
                }
            }
        }
    }

    fn finish(&mut self, channel: Channel) {
        // The device first does what it has in hand.
        while let Some(due) = self.connections.get(&channel).and_then(|c| self.device.next_output(c.port?)) {
            self.run_until(due.max(self.now));
        }
        if let Some(connection) = self.connections.get_mut(&channel) {
            connection.hang_up(self.device.as_mut(), self.now);
        }
    }

    fn close(&mut self, channel: Channel) {
        if let Some(mut connection) = self.connections.remove(&channel) {
            connection.hang_up(self.device.as_mut(), self.now);
        }
    }

    fn simulator(&mut self) -> Option<&mut SimLink> {
        Some(self)
    }
}
