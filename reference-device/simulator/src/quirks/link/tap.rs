//! The wrapper of the stream quirks: it stands between the ports and a correct device, and asks a hook what to do.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use mbspec_device::Model;
use mbspec_wire::Framing;

use super::{Draft, Quirk};
use crate::SimulatorError;
use crate::{Device, Output, PortId, PortKind};

pub(super) enum Event<'a> {
    Opened,
    /// Bytes from the client, never none.
    Arrived(&'a [u8]),
    /// A whole reply from the correct device.
    Replied(Vec<u8>),
    /// The time that the hook has put in [`Peer::alarm`] has come.
    Alarm,
    Closed,
}

/// One line or connection.
pub(super) struct Peer {
    kind: PortKind,
    /// The hook's receive buffer.
    pub held: Vec<u8>,
    pub alarm: Option<Duration>,
    /// During [`Event::Arrived`], the arrival before this one.
    pub last_heard: Duration,
    /// In the order of their times.
    outbox: VecDeque<(Duration, Output)>,
}

/// What a hook can do about an event.
pub(super) struct Tap<'a> {
    pub port: PortId,
    pub kind: PortKind,
    pub now: Duration,
    pub peer: &'a mut Peer,
    /// The other open ports, oldest first.
    pub others: &'a mut BTreeMap<PortId, Peer>,
    pub device: &'a mut dyn Device,
    is_refused: bool,
}

impl Peer {
    pub fn queue(&mut self, due: Duration, output: Output) {
        self.outbox.insert(self.outbox.partition_point(|(other, _)| *other <= due), (due, output));
    }

    /// How many outputs have yet to leave.
    pub fn backlog(&self) -> usize {
        self.outbox.len()
    }
}

impl Tap<'_> {
    /// Does what a plain cable would.
    pub fn carry_on(&mut self, event: Event<'_>) {
        match event {
            Event::Arrived(bytes) => self.pass(bytes),
            Event::Replied(reply) => self.send(reply),
            Event::Opened | Event::Alarm | Event::Closed => {}
        }
    }

    /// Hands bytes to the correct device.
    pub fn pass(&mut self, bytes: &[u8]) {
        self.device.on_bytes(self.port, bytes, self.now);
    }

    /// The correct server's reply to a whole frame, without its wait for the end of that frame.
    pub fn serve(&mut self, frame: &[u8]) -> Option<Vec<u8>> {
        self.pass(frame);
        match self.device.poll(self.port, self.device.next_deadline(self.port)?)? {
            Output::Bytes(reply) => Some(reply),
            Output::Close => {
                self.hang_up();
                None
            }
        }
    }

    pub fn send(&mut self, bytes: Vec<u8>) {
        self.send_after(Duration::ZERO, bytes);
    }

    pub fn send_after(&mut self, delay: Duration, bytes: Vec<u8>) {
        if !bytes.is_empty() {
            self.peer.queue(self.now + delay, Output::Bytes(bytes));
        }
    }

    /// Sends as a server that works on one request at a time: `delay` after what is already waiting.
    pub fn send_in_turn(&mut self, delay: Duration, bytes: Vec<u8>) {
        self.peer.queue(self.idle_from() + delay, Output::Bytes(bytes));
    }

    /// Closes the connection after what is already waiting.
    pub fn hang_up(&mut self) {
        self.peer.queue(self.idle_from(), Output::Close);
    }

    /// Turns down the connection that has just been opened.
    pub fn refuse(&mut self) {
        self.is_refused = true;
    }

    pub fn wake_after(&mut self, delay: Duration) {
        self.peer.alarm = Some(self.now + delay);
    }

    /// The time since the client's previous bytes.
    pub fn pause(&self) -> Duration {
        self.now.saturating_sub(self.peer.last_heard)
    }

    pub fn take_held(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.peer.held)
    }

    fn idle_from(&self) -> Duration {
        self.peer.outbox.back().map_or(self.now, |(due, _)| self.now.max(*due))
    }
}

impl Draft {
    /// The hook decides about every event on the quirk's links. Other ports of the device are left alone.
    pub(super) fn events(self, hook: impl FnMut(&mut Tap<'_>, Event<'_>) + Send + 'static) -> Quirk {
        let (links, hook) = (self.links, Box::new(hook));
        self.stream(move |device, _| {
            Box::new(Tapped { device, links, hook, peers: BTreeMap::new(), latest: Duration::ZERO })
        })
    }

    pub(super) fn arrivals(self, mut hook: impl FnMut(&mut Tap<'_>, &[u8]) + Send + 'static) -> Quirk {
        self.events(move |tap, event| match event {
            Event::Arrived(bytes) => hook(tap, bytes),
            other => tap.carry_on(other),
        })
    }

    pub(super) fn replies(self, mut hook: impl FnMut(&mut Tap<'_>, Vec<u8>) + Send + 'static) -> Quirk {
        self.events(move |tap, event| match event {
            Event::Replied(reply) => hook(tap, reply),
            other => tap.carry_on(other),
        })
    }
}

type Hook = Box<dyn FnMut(&mut Tap<'_>, Event<'_>) + Send>;

struct Tapped {
    device: Box<dyn Device>,
    links: &'static [Framing],
    hook: Hook,
    peers: BTreeMap<PortId, Peer>,
    /// Stands in for the time of a close, which a device is not told.
    latest: Duration,
}

impl Tapped {
    /// Tells whether the hook has refused the port.
    fn raise(&mut self, port: PortId, now: Duration, event: Event<'_>) -> bool {
        let Some(mut peer) = self.peers.remove(&port) else { return false };
        self.latest = now;
        let last_heard = if matches!(event, Event::Arrived(_)) { now } else { peer.last_heard };
        let (kind, others, device) = (peer.kind, &mut self.peers, self.device.as_mut());
        let mut tap = Tap { port, kind, now, peer: &mut peer, others, device, is_refused: false };
        (self.hook)(&mut tap, event);
        let is_refused = tap.is_refused;
        self.peers.insert(port, Peer { last_heard, ..peer });
        is_refused
    }

    fn next_queued(&self, port: PortId) -> Option<Duration> {
        self.peers.get(&port)?.outbox.front().map(|(due, _)| *due)
    }
}

impl Device for Tapped {
    fn open(&mut self, kind: PortKind, now: Duration) -> Option<PortId> {
        let port = self.device.open(kind, now)?;
        if self.links.contains(&kind.framing) {
            let peer = Peer { kind, held: Vec::new(), alarm: None, last_heard: now, outbox: VecDeque::new() };
            self.peers.insert(port, peer);
        }
        if self.raise(port, now, Event::Opened) {
            self.peers.remove(&port);
            self.device.close(port);
            return None;
        }
        Some(port)
    }

    fn close(&mut self, port: PortId) {
        self.raise(port, self.latest, Event::Closed);
        self.peers.remove(&port);
        self.device.close(port);
    }

    fn on_bytes(&mut self, port: PortId, bytes: &[u8], now: Duration) {
        match self.peers.get(&port) {
            None => self.device.on_bytes(port, bytes, now),
            Some(peer) if bytes.is_empty() || matches!(peer.outbox.back(), Some((_, Output::Close))) => {}
            Some(_) => _ = self.raise(port, now, Event::Arrived(bytes)),
        }
    }

    fn poll(&mut self, port: PortId, now: Duration) -> Option<Output> {
        let Some(peer) = self.peers.get_mut(&port) else { return self.device.poll(port, now) };
        if peer.alarm.take_if(|due| *due <= now).is_some() {
            self.raise(port, now, Event::Alarm);
        }
        while let Some(output) = self.device.poll(port, now) {
            match output {
                Output::Bytes(reply) => _ = self.raise(port, now, Event::Replied(reply)),
                Output::Close => self.peers.get_mut(&port)?.queue(now, Output::Close),
            }
        }
        self.peers.get_mut(&port)?.outbox.pop_front_if(|(due, _)| *due <= now).map(|(_, output)| output)
    }

    fn next_deadline(&self, port: PortId) -> Option<Duration> {
        let alarm = self.peers.get(&port).and_then(|peer| peer.alarm);
        [self.device.next_deadline(port), self.next_queued(port), alarm].into_iter().flatten().min()
    }

    fn next_output(&self, port: PortId) -> Option<Duration> {
        self.device.next_output(port).into_iter().chain(self.next_queued(port)).min()
    }

    fn model(&mut self, now: Duration) -> &mut dyn Model {
        self.device.model(now)
    }

    fn set_input(&mut self, name: &str, value: i32, now: Duration) -> Result<(), SimulatorError> {
        self.device.set_input(name, value, now)
    }
}
