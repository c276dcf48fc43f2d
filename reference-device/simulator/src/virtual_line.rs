//! A two-wire serial line with real character times. It stands between a client and the devices, and is itself a device.

mod adapter;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::time::Duration;

use mbspec_device::Model;
use mbspec_scenarios::foreign;
use mbspec_scenarios::stimulus::frame;
use mbspec_wire::line::{Line, Parity};
use mbspec_wire::{Framing, Header, Span, Table, request};

use self::adapter::Adapter;
pub use self::adapter::USB_FRAME;
use super::{Device, Output, PortId, PortKind};
use crate::SimulatorError;

/// A line does not buffer: what a client writes beyond this is lost.
const MOST_QUEUED: usize = 8192;

/// The unit that the second master polls.
const POLLED_UNIT: u8 = 246;

/// What a bench adds to an ideal line.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Conditions {
    /// The latency timer of the client's USB adapter.
    pub latency: Option<Duration>,
    /// The adapter hands bytes over so many at a time, or once none has come for its timer.
    pub batch: Option<usize>,
    /// The byte that the client reads when its own driver lets go of the line, and when a device's does.
    pub stray_before: Option<u8>,
    pub stray_after: Option<u8>,
    /// The client's driver holds the line for this long after its last character.
    pub release: Option<Duration>,
    /// The client hears its own transmission.
    pub echo: bool,
    /// One character in this many has a bit flipped.
    pub noise: Option<u32>,
    /// Picks the characters that the noise hits.
    pub seed: u32,
    /// The units of further devices on the line.
    pub neighbours: Vec<u8>,
    /// A second master sends a request this often: to the neighbours in turn, with every function, if there are any.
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
    unit: u8,
    conditions: Conditions,
    open: Option<Open>,
    noise_state: u32,
}

struct Open {
    kind: PortKind,
    ports: Vec<PortId>,
    talkers: Vec<Talker>,
    adapter: Adapter,
    /// When the driver of the device that has spoken last lets go.
    release: Option<Duration>,
    next_poll: Option<Duration>,
    polls: usize,
    now: Duration,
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
    pub fn new(devices: Vec<Box<dyn Device>>, unit: u8, conditions: &Conditions) -> Self {
        let noise_state = 0x9E37_79B9_u32.wrapping_mul(conditions.seed.wrapping_mul(2) | 1);
        Self { devices, unit, conditions: conditions.clone(), open: None, noise_state }
    }

    fn next_event(&self) -> Option<Duration> {
        let open = self.open.as_ref()?;
        let characters = open.talkers.iter().filter_map(|talker| talker.queue.front().map(|(end, _)| *end));
        let timers = self.devices.iter().zip(&open.ports).filter_map(|(device, port)| device.next_deadline(*port));
        characters.chain(timers).chain(open.next_poll).chain(open.release).min()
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
                if open.talkers[speaker].queue.is_empty() {
                    self.let_go(&mut open, speaker);
                }
            }
        }
        for (index, (device, port)) in self.devices.iter_mut().zip(&open.ports).enumerate() {
            while let Some(output) = device.poll(*port, now) {
                if let Output::Bytes(bytes) = output {
                    open.talkers[FIRST_DEVICE + index].say(&bytes, now, line);
                }
            }
        }
        if open.release.take_if(|due| *due <= now).is_some()
            && open.talkers.iter().all(|talker| talker.queue.is_empty())
        {
            self.conditions.stray_after.into_iter().for_each(|byte| open.adapter.take(byte, now));
        }
        if open.next_poll.is_some_and(|due| due <= now) {
            open.talkers[POLLER].say(&self.poll_frame(framing, open.polls), now, line);
            open.polls += 1;
            open.next_poll = self.conditions.poller.map(|period| now + period);
        }
        self.open = Some(open);
    }

    fn poll_frame(&self, framing: Framing, count: usize) -> Vec<u8> {
        let (read, neighbours) = (request::read_pdu(Table::Holding, Span::new(0, 2)), &self.conditions.neighbours);
        let to = |unit, pdu: &[u8]| frame(framing, Header { unit, transaction: 0 }, pdu);
        let Some(turn) = count.checked_rem(neighbours.len()) else { return to(POLLED_UNIT, &read) };
        let exchanges = foreign::exchanges(framing, self.unit, &read);
        to(neighbours[turn], &exchanges[count / neighbours.len() % exchanges.len()][0])
    }

    /// Without bias, a line that nobody drives can fall to a level that reads as a start bit.
    fn let_go(&self, open: &mut Open, speaker: usize) {
        let has_more = |index: usize| self.devices[index].next_output(open.ports[index]).is_some();
        if speaker == CLIENT {
            self.conditions.stray_before.into_iter().for_each(|byte| open.adapter.take(byte, open.now));
        } else if self.conditions.stray_after.is_some() && !speaker.checked_sub(FIRST_DEVICE).is_some_and(has_more) {
            open.release = Some(open.now + open.kind.line.chars(1));
        }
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
        // A transceiver that still drives the line hears nothing, and the end of a character that began meanwhile is junk.
        let held_until = open.talkers[CLIENT].last.zip(self.conditions.release).map(|((last, _), late)| last + late);
        match held_until.filter(|_| speaker != CLIENT) {
            Some(until) if end <= until => {}
            Some(until) if end < until + line.chars(1) => open.adapter.take(byte >> 1 | 0x80, open.now),
            _ if speaker != CLIENT || self.conditions.echo => open.adapter.take(byte, open.now),
            _ => {}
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
        let adapter = Adapter::new(&self.conditions, kind.line);
        self.open = Some(Open { kind, ports, talkers, adapter, release: None, next_poll, polls: 0, now });
        Some(first)
    }

    fn close(&mut self, _port: PortId) {
        let ports = self.open.take().map(|open| open.ports).unwrap_or_default();
        self.devices.iter_mut().zip(ports).for_each(|(device, port)| device.close(port));
    }

    fn on_bytes(&mut self, _port: PortId, bytes: &[u8], now: Duration) {
        self.run_until(now);

        if let Some(open) = &mut self.open {
            open.talkers[CLIENT].say(bytes, open.adapter.start_of_sending(now), open.kind.line);
        }
    }

    fn poll(&mut self, _port: PortId, now: Duration) -> Option<Output> {
        self.run_until(now);
        self.open.as_mut()?.adapter.hand_over(now).map(Output::Bytes)
    }

    fn next_deadline(&self, port: PortId) -> Option<Duration> {
        self.next_event().into_iter().chain(self.next_output(port)).min()
    }

    fn next_output(&self, _port: PortId) -> Option<Duration> {
        self.open.as_ref()?.adapter.next_due()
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
