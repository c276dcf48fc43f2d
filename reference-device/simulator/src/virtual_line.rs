//! A two-wire serial line with real character times. It stands between a client and the devices, and is itself a device.

#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::time::Duration;

use mbspec_device::Model;
use mbspec_scenarios::stimulus::frame;
use mbspec_wire::line::{Line, Parity};
use mbspec_wire::{Header, Span, Table, request};

use super::{Device, Output, PortId, PortKind};
use crate::SimulatorError;

/// A USB adapter starts sending only at the next of its frames.
pub const USB_FRAME: Duration = Duration::from_millis(1);

/// It hands its bytes over early once it has this many.
const USB_PACKET: usize = 62;

/// A line does not buffer: what a client writes beyond this is lost.
const MOST_QUEUED: usize = 8192;

/// The unit that the second master polls.
const POLLED_UNIT: u8 = 246;

/// What a bench adds to an ideal line.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Conditions {
    /// The latency timer of the client's USB adapter.
    pub latency: Option<Duration>,
    /// The client hears its own transmission.
    pub echo: bool,
    /// One character in this many has a bit flipped.
    pub noise: Option<u32>,
    /// The units of further devices on the line.
    pub neighbours: Vec<u8>,
    /// A second master sends a read this often.
    pub poller: Option<Duration>,
    /// The client and the device both stand still for this long, now and then.
    pub freeze: Option<Duration>,
    /// The device is deaf for this long after each opening of the port.
    pub reset: Option<Duration>,
}

#[derive(Debug, Default)]
struct Talker {
    /// Each character, with the end of its stop bit.
    queue: VecDeque<(Duration, u8)>,
    last: Option<(Duration, u8)>,
}

const CLIENT: usize = 0;
const POLLER: usize = 1;
const FIRST_DEVICE: usize = 2;

pub(super) struct VirtualLine {
    /// The first is the one under test.
    devices: Vec<Box<dyn Device>>,
    conditions: Conditions,
    open: Option<Open>,
    noise_state: u32,
}

struct Open {
    kind: PortKind,
    ports: Vec<PortId>,
    talkers: Vec<Talker>,
    /// What the client will receive, and when.
    inbox: VecDeque<(Duration, Vec<u8>)>,
    next_poll: Option<Duration>,
    now: Duration,
}

fn next_tick(time: Duration, period: Duration) -> Duration {
    Duration::from_nanos((time.as_nanos() as u64).next_multiple_of((period.as_nanos() as u64).max(1)))
}

impl Talker {
    fn say(&mut self, bytes: &[u8], from: Duration, line: Line) {
        let start = self.queue.back().map_or(from, |(end, _)| from.max(*end));
        let room = MOST_QUEUED.saturating_sub(self.queue.len());
        self.queue
            .extend(bytes.iter().take(room).enumerate().map(|(index, byte)| (start + line.chars(index + 1), *byte)));
    }

    /// Its character that shares the line with the one that ends at `end`.
    fn overlapping(&self, end: Duration, line: Line) -> Option<u8> {
        // Touching characters do not overlap, however their times were rounded.
        let reach = line.chars(1).saturating_sub(Duration::from_nanos(2));
        self.queue
            .front()
            .into_iter()
            .chain(&self.last)
            .find(|(other, _)| other.abs_diff(end) < reach)
            .map(|(_, byte)| *byte)
    }
}

impl VirtualLine {
    pub fn new(devices: Vec<Box<dyn Device>>, conditions: &Conditions) -> Self {
        Self { devices, conditions: conditions.clone(), open: None, noise_state: 0x9E37_79B9 }
    }

    fn next_event(&self) -> Option<Duration> {
        let open = self.open.as_ref()?;
        let characters = open.talkers.iter().filter_map(|talker| talker.queue.front().map(|(end, _)| *end));
        let timers = self.devices.iter().zip(&open.ports).filter_map(|(device, port)| device.next_deadline(*port));
        characters.chain(timers).chain(open.next_poll).min()
    }

    /// Plays each event at its own time, so that a late call does not stretch the gaps on the line.
    fn run_until(&mut self, time: Duration) {
        while let Some(due) = self.next_event().filter(|due| *due <= time) {
            self.play(due);
        }
    }

    fn play(&mut self, due: Duration) {
        let Some(mut open) = self.open.take() else { return };
        open.now = open.now.max(due);
        let (now, PortKind { framing, line, .. }) = (open.now, open.kind);
        for speaker in 0..open.talkers.len() {
            if let Some(character) = open.talkers[speaker].queue.pop_front_if(|(end, _)| *end <= now) {
                open.talkers[speaker].last = Some(character);
                self.carry(&mut open, speaker, character);
            }
        }
        for (index, (device, port)) in self.devices.iter_mut().zip(&open.ports).enumerate() {
            while let Some(output) = device.poll(*port, now) {
                if let Output::Bytes(bytes) = output {
                    open.talkers[FIRST_DEVICE + index].say(&bytes, now, line);
                }
            }
        }
        if open.next_poll.is_some_and(|due| due <= now) {
            let read = request::read_pdu(Table::Holding, Span::new(0, 2));
            open.talkers[POLLER].say(&frame(framing, Header { unit: POLLED_UNIT, transaction: 0 }, &read), now, line);
            open.next_poll = self.conditions.poller.map(|period| now + period);
        }
        self.open = Some(open);
    }

    /// Takes one character to everyone who listens.
    fn carry(&mut self, open: &mut Open, speaker: usize, (end, sent): (Duration, u8)) {
        let line = open.kind.line;
        let others = open.talkers.iter().enumerate().filter(|(index, _)| *index != speaker);
        let rival = others.filter_map(|(_, talker)| talker.overlapping(end, line)).next();
        // Two drivers against each other leave only the bits that both send as 1, and never the character intact.
        let collided = rival.map(|rival| if sent & rival == sent { !sent } else { sent & rival });
        let flipped = self.noisy_bit().map(|bit| sent ^ 1 << (bit % u32::from(line.format.data_bits)));
        // A UART that checks parity hands over a zero in place of the character.
        let byte =
            collided.or(flipped.map(|byte| if line.format.parity == Parity::None { byte } else { 0 })).unwrap_or(sent);
        for (index, (device, port)) in self.devices.iter_mut().zip(&open.ports).enumerate() {
            if FIRST_DEVICE + index != speaker {
                device.on_bytes(*port, &[byte], open.now);
            }
        }
        if speaker != CLIENT || self.conditions.echo {
            let due = self.conditions.latency.map_or(open.now, |latency| next_tick(open.now, latency));
            let has_room = open.inbox.len() < MOST_QUEUED;
            match open.inbox.back_mut().filter(|(time, _)| *time == due) {
                Some((time, batch)) => {
                    batch.push(byte);
                    *time = if batch.len() == USB_PACKET { open.now } else { due };
                }
                None if has_room => open.inbox.push_back((due, vec![byte])),
                None => {}
            }
        }
    }

    /// The same noise in every run, from a xorshift generator.
    fn noisy_bit(&mut self) -> Option<u32> {
        let one_in = self.conditions.noise?;
        let state = &mut self.noise_state;
        *state ^= *state << 13;
        *state ^= *state >> 17;
        *state ^= *state << 5;
        state.is_multiple_of(one_in).then_some(*state >> 24)
    }
}

impl Device for VirtualLine {
    fn open(&mut self, kind: PortKind, now: Duration) -> Option<PortId> {
        let exact = PortKind { batched: false, ..kind };
        let ports: Vec<_> = self.devices.iter_mut().map(|device| device.open(exact, now)).collect::<Option<_>>()?;
        let talkers = (0..FIRST_DEVICE + ports.len()).map(|_| Talker::default()).collect();
        let (first, next_poll) = (*ports.first()?, self.conditions.poller.map(|period| now + period));
        self.open = Some(Open { kind, ports, talkers, inbox: VecDeque::new(), next_poll, now });
        Some(first)
    }

    fn close(&mut self, _port: PortId) {
        let ports = self.open.take().map(|open| open.ports).unwrap_or_default();
        self.devices.iter_mut().zip(ports).for_each(|(device, port)| device.close(port));
    }

    fn on_bytes(&mut self, _port: PortId, bytes: &[u8], now: Duration) {
        self.run_until(now);
        let start = if self.conditions.latency.is_some() { next_tick(now, USB_FRAME) } else { now };
        if let Some(open) = &mut self.open {
            open.talkers[CLIENT].say(bytes, start, open.kind.line);
        }
    }

    fn poll(&mut self, _port: PortId, now: Duration) -> Option<Output> {
        self.run_until(now);
        self.open.as_mut()?.inbox.pop_front_if(|(due, _)| *due <= now).map(|(_, bytes)| Output::Bytes(bytes))
    }

    fn next_deadline(&self, port: PortId) -> Option<Duration> {
        self.next_event().into_iter().chain(self.next_output(port)).min()
    }

    fn next_output(&self, _port: PortId) -> Option<Duration> {
        self.open.as_ref()?.inbox.front().map(|(due, _)| *due)
    }

    fn model(&mut self, now: Duration) -> &mut dyn Model {
        self.run_until(now);
        self.devices[0].model(now)
    }

    fn set_input(&mut self, name: &str, value: i32, now: Duration) -> Result<(), SimulatorError> {
        self.run_until(now);
        self.devices[0].set_input(name, value, now)
    }
}
