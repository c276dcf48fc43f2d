//! A device in process, on a clock that jumps from one event to the next.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use mbspec_link::NETWORK_DELAY;
use mbspec_simulator::{Device, Output, PortId, PortKind};

use super::{Input, Transport};
use crate::load::engine::nanos;

/// Requests share a network of 10 Mbit/s, which bounds how many a simulated second can hold.
const BYTE_TIME: u64 = 800;

enum Event {
    Connect,
    ToDevice(Vec<u8>),
    Opened(bool),
    ToClient(Output),
}

#[derive(Clone, Copy, Default)]
struct Connection {
    /// Counts the times that the lane was closed, so that what is still on its way can be dropped.
    generation: u32,
    port: Option<PortId>,
    /// When the device next has something to do on it.
    alarm: Option<u64>,
}

/// The time of arrival, the lane and its generation.
type Queue = VecDeque<(u64, usize, u32, Event)>;

pub(crate) struct Simulated<'a> {
    device: &'a mut dyn Device,
    kind: PortKind,
    now: u64,
    delay: u64,
    connections: Vec<Connection>,
    alarms: BTreeSet<(u64, usize)>,
    outbound: Queue,
    inbound: Queue,
}

impl<'a> Simulated<'a> {
    pub fn new(device: &'a mut dyn Device, kind: PortKind, lanes: usize, now: Duration) -> Self {
        // A serial device comes with its line, which takes the time.
        let delay = if kind.framing.is_serial() { 0 } else { nanos(NETWORK_DELAY) };
        let (alarms, outbound, inbound) = Default::default();
        Self {
            device,
            kind,
            now: nanos(now),
            delay,
            connections: vec![Connection::default(); lanes],
            alarms,
            outbound,
            inbound,
        }
    }

    fn post(&mut self, lane: usize, event: Event, bytes: usize) {
        let behind_others = self.outbound.back().map_or(0, |(time, ..)| *time);
        let transmission = if self.delay > 0 { BYTE_TIME * bytes as u64 } else { 0 };
        let arrival = (self.now + self.delay).max(behind_others) + transmission;
        self.outbound.push_back((arrival, lane, self.connections[lane].generation, event));
    }

    fn answer(&mut self, lane: usize, event: Event) {
        self.inbound.push_back((self.now + self.delay, lane, self.connections[lane].generation, event));
    }

    fn deliver(&mut self, lane: usize, event: Event) {
        let now = Duration::from_nanos(self.now);
        match (event, self.connections[lane].port) {
            (Event::ToDevice(bytes), Some(port)) => {
                self.device.on_bytes(port, &bytes, now);
                self.poll(lane);
            }
            (Event::Connect, _) => {
                self.connections[lane].port = self.device.open(self.kind, now);
                self.answer(lane, Event::Opened(self.connections[lane].port.is_some()));
                // A new connection can displace another.
                (0..self.connections.len()).for_each(|lane| self.poll(lane));
            }
            _ => {}
        }
    }

    fn poll(&mut self, lane: usize) {
        let (port, now) = (self.connections[lane].port, Duration::from_nanos(self.now));
        while let Some(output) = port.and_then(|port| self.device.poll(port, now)) {
            self.answer(lane, Event::ToClient(output));
        }
        let alarm = port.and_then(|port| self.device.next_deadline(port)).map(nanos);
        if let Some(old) = std::mem::replace(&mut self.connections[lane].alarm, alarm) {
            self.alarms.remove(&(old, lane));
        }
        self.alarms.extend(alarm.map(|time| (time, lane)));
    }
}

impl Transport for Simulated<'_> {
    fn now(&self) -> u64 {
        self.now
    }

    fn open(&mut self, lane: usize) {
        self.post(lane, Event::Connect, 0);
    }

    fn close(&mut self, lane: usize) {
        let connection = &mut self.connections[lane];
        connection.generation += 1;
        connection.port.take().into_iter().for_each(|port| self.device.close(port));
        self.poll(lane);
    }

    fn send(&mut self, lane: usize, bytes: &[u8]) {
        self.post(lane, Event::ToDevice(bytes.to_vec()), bytes.len());
    }

    fn wait(&mut self, deadline: u64, _awaited: usize) {
        loop {
            let front = |queue: &Queue| queue.front().map(|(time, ..)| *time);
            let until = front(&self.inbound).map_or(deadline, |arrival| arrival.min(deadline));
            let work = front(&self.outbound).into_iter().chain(self.alarms.first().map(|(time, _)| *time)).min();
            self.now = self.now.max(work.map_or(until, |work| work.min(until)));
            if let Some((_, lane, generation, event)) = self.outbound.pop_front_if(|(time, ..)| *time <= self.now) {
                if generation == self.connections[lane].generation {
                    self.deliver(lane, event);
                }
            } else if let Some(&(_, lane)) = self.alarms.first().filter(|(time, _)| *time <= self.now) {
                self.poll(lane);
            } else {
                return;
            }
        }
    }

    fn next(&mut self, buffer: &mut [u8]) -> Option<(usize, Input)> {
        loop {
            let (_, lane, generation, event) = self.inbound.pop_front_if(|(time, ..)| *time <= self.now)?;
            let input = match event {
                _ if generation != self.connections[lane].generation => continue,
                Event::Opened(true) => Input::Opened,
                Event::Opened(false) => Input::NotOpened("the connection was refused".to_owned()),
                Event::ToClient(Output::Bytes(bytes)) => {
                    Input::Bytes(buffer.iter_mut().zip(bytes).map(|(place, byte)| *place = byte).count())
                }
                _ => Input::Closed,
            };
            return Some((lane, input));
        }
    }
}
