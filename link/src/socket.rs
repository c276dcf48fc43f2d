//! TCP connections to one address, and one wait for all of them.

use std::collections::{BTreeMap, VecDeque};
use std::io::{self, ErrorKind};
use std::net::{SocketAddr, ToSocketAddrs};
use std::time::Duration;

use mio::net::TcpStream;
use mio::{Events, Poll, Token};

use crate::os::{self, RunDelay};
use crate::stream::Stream;
use crate::{Awaited, Channel, Input, Link, LinkError, Mode, WallClock, open_within, room_to_read};

/// A sleep overshoots by about this much, so the last part of a wait is spun.
const SPUN: Duration = Duration::from_micros(150);

/// Waking a sleeping thread takes longer than a fast server does. So a load polls for a lone reply, for this long.
const POLLED: Duration = Duration::from_micros(200);

/// After polling has missed, this many waits go without it. The server is slow, or needs this core.
const WAITS_WITHOUT_POLLING: u32 = 64;

struct Connection {
    stream: Stream,
    is_dialling: bool,
}

impl Connection {
    /// If the peer has gone, the next read says so.
    fn send(&mut self, bytes: &[u8]) {
        if self.stream.send(bytes).is_err() {
            self.stream.finish();
        }
    }

    fn has_input(&self) -> bool {
        if self.is_dialling { self.stream.is_ready() } else { self.stream.is_readable() }
    }

    fn input(&mut self, buffer: &mut Vec<u8>) -> Option<Input> {
        if self.is_dialling {
            let outcome = self.stream.finish_dialling()?;
            self.is_dialling = outcome.is_err();
            return Some(outcome.map_or_else(Input::NotOpened, |()| Input::Opened));
        }
        match self.stream.read(room_to_read(buffer)) {
            Ok(Some(0)) | Err(_) => Some(Input::Closed),
            Ok(count) => count.map(Input::Bytes),
        }
    }
}

pub(crate) struct SocketLink {
    host: String,
    port: u16,
    /// The one of the host's addresses that is dialled.
    peer: Option<SocketAddr>,
    clock: WallClock,
    mode: Mode,
    /// Made for the first connection.
    poll: Option<Poll>,
    events: Events,
    connections: BTreeMap<Channel, Connection>,
    connects: u32,
    /// How long a send in lockstep waits for room.
    patience: Duration,
    /// Under load, the connections to look at in this round, and in the next.
    ready: VecDeque<Channel>,
    again: Vec<Channel>,
    /// Connections that could not even be begun.
    failures: VecDeque<(Channel, Input)>,
    has_spare_core: bool,
    waits_without_polling: u32,
}

impl SocketLink {
    pub fn new(host: &str, port: u16) -> Self {
        Self {
            host: host.to_owned(),
            port,
            peer: None,
            clock: WallClock::start(),
            mode: Mode::Lockstep,
            poll: None,
            events: Events::with_capacity(1),
            connections: BTreeMap::new(),
            connects: 0,
            patience: Duration::ZERO,
            ready: VecDeque::new(),
            again: Vec::new(),
            failures: VecDeque::new(),
            has_spare_core: std::thread::available_parallelism().is_ok_and(|cores| cores.get() > 1),
            waits_without_polling: 0,
        }
    }

    fn unresolved(&self, source: io::Error) -> LinkError {
        LinkError::Resolve { host: self.host.clone(), source }
    }

    fn dial(&mut self, address: SocketAddr, channel: Channel) -> io::Result<()> {
        let poll = match &mut self.poll {
            Some(poll) => poll,
            none => none.insert(Poll::new()?),
        };
        let stream = Stream::dialled(TcpStream::connect(address)?, poll.registry(), Token(channel.0 as usize))?;
        self.connections.insert(channel, Connection { stream, is_dialling: true });
        // One wait must find every reply that has come, or it might be taken for overdue.
        if self.events.capacity() < self.connections.len() {
            self.events = Events::with_capacity(2 * self.connections.len());
        }
        Ok(())
    }

    /// If a load runs out of files, ports or memory, that is no fault of the device's.
    fn failure(&self, address: SocketAddr, source: io::Error) -> Input {
        use ErrorKind::*;
        match source.kind() {
            _ if self.mode == Mode::Lockstep => Input::NotOpened(source),
            ConnectionRefused | ConnectionReset | ConnectionAborted | TimedOut | HostUnreachable
            | NetworkUnreachable | BrokenPipe => Input::NotOpened(source),
            _ => Input::Failed(LinkError::Exhausted { address: address.to_string(), source }),
        }
    }

    /// Takes note of what the system reports within `patience`, and sends what has found room.
    fn gather(&mut self, patience: Duration) {
        const STEP: Duration = Duration::from_millis(1);
        let Some(poll) = &mut self.poll else { return std::thread::sleep(patience) };
        // mio rounds a wait up to whole milliseconds.
        let coarse = Duration::from_millis(patience.as_millis() as u64);
        if patience < STEP && !patience.is_zero() {
            os::wait_for_events(poll.registry(), patience);
        }
        if poll.poll(&mut self.events, Some(coarse)).is_err() {
            return;
        }
        for event in &self.events {
            let channel = Channel(event.token().0 as u32);
            let Some(connection) = self.connections.get_mut(&channel) else { continue };
            connection.stream.notice(event);
            if connection.stream.backlog() > 0 {
                connection.send(&[]);
            }
            if self.mode == Mode::Load && connection.has_input() {
                self.ready.push_back(channel);
            }
        }
    }

    fn has_input(&self, awaited: Awaited) -> bool {
        !self.failures.is_empty()
            || match awaited {
                Awaited::One(channel) => self.connections.get(&channel).is_none_or(Connection::has_input),
                Awaited::Any { .. } => !self.ready.is_empty(),
            }
    }

    fn await_room(&mut self, channel: Channel) {
        let deadline = self.now() + self.patience;
        while let Some(connection) = self.connections.get_mut(&channel).filter(|c| c.stream.backlog() > 0) {
            match self.clock.until(deadline) {
                // Part of a frame may have left, so nothing may follow it.
                Duration::ZERO => connection.stream.finish(),
                patience => self.gather(patience),
            }
        }
    }
}

impl Link for SocketLink {
    fn now(&self) -> Duration {
        self.clock.now()
    }

    fn sleep_until(&mut self, time: Duration) {
        self.clock.sleep_until(time);
    }

    fn set_mode(&mut self, mode: Mode) {
        self.mode = mode;
        self.ready.clear();
        self.again.clear();
        self.failures.clear();
    }

    fn open(&mut self, channel: Channel) {
        let failure = match self.peer {
            Some(address) => self.dial(address, channel).err().map(|error| self.failure(address, error)),
            None => Some(Input::Failed(self.unresolved(ErrorKind::NotConnected.into()))),
        };
        self.failures.extend(failure.map(|input| (channel, input)));
    }

    fn send(&mut self, channel: Channel, bytes: &[u8]) -> Result<(), LinkError> {
        self.connections.get_mut(&channel).into_iter().for_each(|connection| connection.send(bytes));
        if self.mode == Mode::Lockstep {
            self.await_room(channel);
        }
        Ok(())
    }

    fn wait(&mut self, awaited: Awaited, deadline: Duration) {
        self.ready.extend(self.again.drain(..));
        let began = self.now();
        let deadline = if self.has_input(awaited) { began } else { deadline };
        self.waits_without_polling = self.waits_without_polling.saturating_sub(1);
        let polls = awaited == Awaited::Any { replies: 1 } && self.has_spare_core && self.waits_without_polling == 0;
        let polled_until = if polls { began + POLLED } else { began };
        let mut now = began;
        loop {
            let patience = if now < polled_until { Duration::ZERO } else { deadline.saturating_sub(now + SPUN) };
            if polls && !patience.is_zero() {
                self.waits_without_polling = WAITS_WITHOUT_POLLING;
            }
            self.gather(patience);
            if self.has_input(awaited) || now >= deadline {
                return;
            }
            now = self.now();
        }
    }

    fn next(&mut self, awaited: Awaited, buffer: &mut Vec<u8>) -> Option<(Channel, Input)> {
        if let Awaited::One(channel) = awaited {
            return match self.connections.get_mut(&channel) {
                Some(connection) => connection.input(buffer).map(|input| (channel, input)),
                None => self.failures.pop_front().or(Some((channel, Input::Closed))),
            };
        }
        while let Some(channel) = self.ready.pop_front() {
            if let Some(connection) = self.connections.get_mut(&channel)
                && let Some(input) = connection.input(buffer)
            {
                // The others have their turn before this one is read again.
                if connection.has_input() {
                    self.again.push(channel);
                }
                return Some((channel, input));
            }
        }
        self.failures.pop_front()
    }

    fn finish(&mut self, channel: Channel) {
        self.connections.get_mut(&channel).into_iter().for_each(|connection| connection.stream.finish());
    }

    fn reset_on_close(&mut self, channel: Channel) {
        if let Some(connection) = self.connections.get(&channel) {
            _ = socket2::SockRef::from(&connection.stream.socket).set_linger(Some(Duration::ZERO));
        }
    }

    fn close(&mut self, channel: Channel) {
        self.connections.remove(&channel);
    }

    fn peer(&self) -> Option<SocketAddr> {
        self.peer
    }

    fn run_delay(&self) -> Option<RunDelay> {
        Some(RunDelay::of_this_thread())
    }

    fn sibling(&self) -> Option<Box<dyn Link>> {
        Some(Box::new(Self { peer: self.peer, clock: self.clock, ..Self::new(&self.host, self.port) }))
    }

    /// Tries each of the host's addresses.
    fn connect(&mut self, patience: Duration) -> Result<Channel, LinkError> {
        let addresses = (self.host.as_str(), self.port).to_socket_addrs().map_err(|error| self.unresolved(error))?;
        let (channel, last_peer) = (Channel(self.connects + 1), self.peer);
        let mut failure = self.unresolved(ErrorKind::NotFound.into());
        for address in addresses {
            self.peer = Some(address);
            let Err(error) = open_within(self, channel, &address, patience) else {
                (self.connects, self.patience) = (channel.0, patience);
                return Ok(channel);
            };
            failure = error;
        }
        self.peer = last_peer;
        Err(failure)
    }
}
