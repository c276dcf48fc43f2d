//! A TCP-to-RTU gateway: its connections, and the queue in which their requests wait for the one serial line.

mod bus;
mod master;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};
use std::ops::RangeInclusive;
use std::time::Duration;

use mbspec_device::Model;
use mbspec_scenarios::{Profile, profile};
use mbspec_wire::frame::Adu;
use mbspec_wire::{Exception, Framing};

use self::bus::{Bus, Devices};
use self::master::{Ending, Master};
use super::mbap::{Piece, Splitter, refusal, reply};
use super::{DEFAULT_CONNECTIONS, Device, Output, PortId, PortKind, SimulatorError};

const DEFAULT_TIMEOUT: Duration = Duration::from_millis(500);

/// The requests of all connections that can wait while the line is in use.
const QUEUE_LENGTH: usize = 64;

/// Unit 0 has no route: a TCP client means the server itself by it, and would write to every device unawares.
const ROUTED: RangeInclusive<u8> = 1..=247;

pub(super) fn build(
    profile: &Profile,
    settings: &profile::Gateway,
    unit: u8,
) -> Result<Box<dyn Device>, SimulatorError> {
    let units = if settings.units.is_empty() { &[unit][..] } else { &settings.units };
    for unit in units {
        if !ROUTED.contains(unit) {
            return Err(SimulatorError(format!(
                "no device behind a gateway can have the address {unit}. Pass --unit with 1 to 247."
            )));
        }
        if [settings.absent_unit, settings.unrouted_unit].contains(&Some(*unit)) {
            return Err(SimulatorError(format!(
                "unit {unit} is attached to the gateway, so it cannot be the profile's `absent_unit` or `unrouted_unit`."
            )));
        }
    }
    Ok(Box::new(Gateway::new(Devices::new(profile, units, unit)?, profile, settings)))
}

struct Gateway<B> {
    bus: B,
    master: Master,
    connections: BTreeMap<PortId, Connection>,
    queue: VecDeque<Job>,
    /// The request that has the line. Its connection may be gone.
    current: Option<Job>,
    unrouted_unit: Option<u8>,
    most_connections: usize,
    /// On one connection.
    most_pending: usize,
    opened: u64,
    /// Everything up to this time has happened.
    now: Duration,
}

struct Job {
    port: PortId,
    request: Box<Adu>,
}

#[derive(Default)]
struct Connection {
    splitter: Splitter,
    /// Its requests in the queue and on the line.
    pending: usize,
    outbox: VecDeque<Output>,
    is_closing: bool,
}

impl<B: Bus> Gateway<B> {
    fn new(bus: B, profile: &Profile, settings: &profile::Gateway) -> Self {
        Self {
            bus,
            master: Master::new(profile.line(Framing::Rtu), settings.timeout.unwrap_or(DEFAULT_TIMEOUT)),
            connections: BTreeMap::new(),
            queue: VecDeque::new(),
            current: None,
            unrouted_unit: settings.unrouted_unit,
            most_connections: profile.limits.connections.map_or(DEFAULT_CONNECTIONS, |limit| limit.get().into()),
            most_pending: profile.limits.pipeline.map_or(usize::MAX, |limit| limit.get().into()),
            opened: 0,
            now: Duration::ZERO,
        }
    }

    fn next_event(&self) -> Option<Duration> {
        self.bus.next_event().into_iter().chain(self.master.next_deadline()).min()
    }

    /// Plays each event at its own time, so that a late call does not stretch the gaps on the line.
    fn run_until(&mut self, time: Duration) {
        while let Some(due) = self.next_event().filter(|due| *due <= time) {
            self.now = self.now.max(due);
            while let Some(byte) = self.bus.poll(self.now) {
                self.master.on_byte(byte, self.now);
            }
            if let Some(ending) = self.master.on_time(&mut self.bus, self.now) {
                self.conclude(ending);
                self.start_next();
            }
        }
        self.now = self.now.max(time);
    }

    fn conclude(&mut self, ending: Ending) {
        let Some(Job { port, request }) = self.current.take() else { return };
        let Some(connection) = self.connections.get_mut(&port).filter(|connection| !connection.is_closing) else {
            return;
        };
        connection.pending -= 1;
        connection.outbox.push_back(match ending {
            Ending::Reply(pdu) => reply(&request, &pdu),
            Ending::NoReply => refusal(&request, Exception::TARGET_SILENT),
        });
    }

    fn start_next(&mut self) {
        if self.current.is_none()
            && let Some(job) = self.queue.pop_front()
        {
            self.master.begin(job.request.header.unit, &job.request.pdu, &mut self.bus, self.now);
            self.current = Some(job);
        }
    }

    fn on_byte(&mut self, port: PortId, byte: u8) {
        let Some(connection) = self.connections.get_mut(&port).filter(|connection| !connection.is_closing) else {
            return;
        };
        match connection.splitter.on_byte(byte) {
            Some(Piece::Request(request)) => {
                let unit = request.header.unit;
                if !ROUTED.contains(&unit) || self.unrouted_unit == Some(unit) {
                    connection.outbox.push_back(refusal(&request, Exception::NO_PATH));
                } else if self.queue.len() >= QUEUE_LENGTH || connection.pending >= self.most_pending {
                    connection.outbox.push_back(refusal(&request, Exception::BUSY));
                } else {
                    connection.pending += 1;
                    self.queue.push_back(Job { port, request });
                    self.start_next();
                }
            }
            Some(Piece::OutOfStep) => {
                (connection.is_closing, connection.pending) = (true, 0);
                connection.outbox.push_back(Output::Close);
                self.queue.retain(|job| job.port != port);
            }
            None => {}
        }
    }
}

impl<B: Bus> Device for Gateway<B> {
    fn open(&mut self, kind: PortKind, _now: Duration) -> Option<PortId> {
        if kind.framing.is_serial() || self.connections.len() >= self.most_connections {
            return None;
        }
        self.opened += 1;
        self.connections.insert(PortId(self.opened), Connection::default());
        Some(PortId(self.opened))
    }

    /// A request that is on the line already runs to its end, or its reply would be taken for the next one's.
    fn close(&mut self, port: PortId) {
        self.connections.remove(&port);
        self.queue.retain(|job| job.port != port);
    }

    fn on_bytes(&mut self, port: PortId, bytes: &[u8], now: Duration) {
        self.run_until(now);
        bytes.iter().for_each(|byte| self.on_byte(port, *byte));
    }

    fn poll(&mut self, port: PortId, now: Duration) -> Option<Output> {
        self.run_until(now);
        self.connections.get_mut(&port)?.outbox.pop_front()
    }

    fn next_deadline(&self, port: PortId) -> Option<Duration> {
        self.next_output(port)
    }

    /// Every pending request gets a reply, and none can come before the next event on the line.
    fn next_output(&self, port: PortId) -> Option<Duration> {
        let connection = self.connections.get(&port)?;
        if connection.outbox.is_empty() { self.next_event().filter(|_| connection.pending > 0) } else { Some(self.now) }
    }

    fn model(&mut self, now: Duration) -> &mut dyn Model {
        self.run_until(now);
        self.bus.model(self.now)
    }

    fn set_input(&mut self, name: &str, value: i32, now: Duration) -> Result<(), SimulatorError> {
        self.run_until(now);
        self.bus.set_input(name, value, self.now)
    }
}
