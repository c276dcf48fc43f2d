//! TCP connections that never block, and one wait for all of them.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::net::SocketAddr;
use std::time::Duration;

use mbspec_link::os;
use mbspec_link::{LinkError, WallClock};
use mio::net::TcpStream;
use mio::{Events, Interest, Poll, Token};

use super::{Input, Transport};
use crate::load::engine::nanos;

/// A sleep overshoots by about this much, so the last part of a wait is spun.
const SPUN: u64 = 150_000;

/// Waking a sleeping thread takes longer than a fast server does. So a lone reply is polled for, for this long.
const POLLED: u64 = 200_000;

/// After polling has missed, this many waits go without it. The server is slow, or needs this core.
const WAITS_WITHOUT_POLLING: u32 = 64;

#[derive(Default)]
struct Socket {
    stream: Option<TcpStream>,
    is_connecting: bool,
    /// The peer has closed, and no further event will tell once its last bytes have been read.
    has_ended: bool,
    unsent: Vec<u8>,
}

pub(crate) struct Sockets {
    address: SocketAddr,
    poll: io::Result<Poll>,
    events: Events,
    clock: WallClock,
    sockets: Vec<Socket>,
    /// Lanes to look at in this round, and in the next.
    ready: VecDeque<usize>,
    again: Vec<usize>,
    failures: VecDeque<(usize, Input)>,
    has_spare_core: bool,
    waits_without_polling: u32,
}

impl Sockets {
    pub fn new(address: SocketAddr, lanes: usize) -> Self {
        Self {
            address,
            poll: Poll::new(),
            events: Events::with_capacity(lanes),
            clock: WallClock::start(),
            sockets: (0..lanes).map(|_| Socket::default()).collect(),
            ready: VecDeque::new(),
            again: Vec::new(),
            failures: VecDeque::new(),
            has_spare_core: std::thread::available_parallelism().is_ok_and(|cores| cores.get() > 1),
            waits_without_polling: 0,
        }
    }

    fn dial(&self, lane: usize) -> io::Result<TcpStream> {
        let poll = self.poll.as_ref().map_err(|error| io::Error::other(error.to_string()))?;
        let mut stream = TcpStream::connect(self.address)?;
        poll.registry().register(&mut stream, Token(lane), Interest::READABLE | Interest::WRITABLE)?;
        Ok(stream)
    }

    /// Running out of files, ports or memory is no fault of the device's.
    fn failure(&self, source: io::Error) -> Input {
        use ErrorKind::*;
        match source.kind() {
            ConnectionRefused | ConnectionReset | ConnectionAborted | TimedOut | HostUnreachable
            | NetworkUnreachable | BrokenPipe => Input::NotOpened(source.to_string()),
            _ => Input::Failed(LinkError::Exhausted { address: self.address.to_string(), source }),
        }
    }

    /// Returns whether any lane is ready.
    fn gather(&mut self, patience: Duration) -> bool {
        const STEP: Duration = Duration::from_millis(1);
        let Ok(poll) = &mut self.poll else { return true };
        // mio rounds a wait up to whole milliseconds.
        let coarse = Duration::from_millis(patience.as_millis() as u64);
        if patience < STEP && !patience.is_zero() {
            os::wait_for_events(poll.registry(), patience);
        }
        if poll.poll(&mut self.events, Some(coarse)).is_ok() {
            for event in &self.events {
                let socket = &mut self.sockets[event.token().0];
                socket.has_ended |= event.is_read_closed() || event.is_error();
                if event.is_readable() || socket.has_ended || socket.is_connecting || !socket.unsent.is_empty() {
                    self.ready.push_back(event.token().0);
                }
            }
        }
        !self.ready.is_empty()
    }

    fn finish_connecting(&mut self, lane: usize) -> Option<Input> {
        let stream = self.sockets[lane].stream.as_ref()?;
        let connected = stream.take_error().and_then(|error| error.map_or_else(|| stream.peer_addr(), Err));
        match connected.and_then(|_| stream.set_nodelay(true)) {
            Err(error) if error.kind() == ErrorKind::NotConnected && !self.sockets[lane].has_ended => None,
            Err(error) => Some(Input::NotOpened(error.to_string())),
            Ok(()) => {
                self.sockets[lane].is_connecting = false;
                self.again.push(lane);
                Some(Input::Opened)
            }
        }
    }
}

impl Socket {
    /// Returns how many of the bytes have left. If the peer has gone, the next read says so.
    fn write(stream: &mut Option<TcpStream>, bytes: &[u8]) -> usize {
        match stream.as_mut().map(|stream| stream.write(bytes)) {
            Some(Ok(count)) => count,
            Some(Err(error)) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => 0,
            _ => bytes.len(),
        }
    }
}

impl Transport for Sockets {
    fn now(&self) -> u64 {
        nanos(self.clock.now())
    }

    fn run_delay(&self) -> Option<os::RunDelay> {
        Some(os::RunDelay::of_this_thread())
    }

    fn open(&mut self, lane: usize) {
        match self.dial(lane) {
            Ok(stream) => {
                self.sockets[lane] = Socket { stream: Some(stream), is_connecting: true, ..Socket::default() }
            }
            Err(error) => self.failures.push_back((lane, self.failure(error))),
        }
    }

    fn close(&mut self, lane: usize) {
        self.sockets[lane] = Socket::default();
    }

    fn send(&mut self, lane: usize, bytes: &[u8]) {
        let socket = &mut self.sockets[lane];
        let gone = if socket.unsent.is_empty() { Socket::write(&mut socket.stream, bytes) } else { 0 };
        socket.unsent.extend_from_slice(&bytes[gone..]);
    }

    fn wait(&mut self, deadline: u64, awaited: usize) {
        self.ready.extend(self.again.drain(..));
        let began = self.now();
        let deadline = if self.ready.is_empty() && self.failures.is_empty() { deadline } else { began };
        self.waits_without_polling = self.waits_without_polling.saturating_sub(1);
        let polls = awaited == 1 && self.has_spare_core && self.waits_without_polling == 0;
        let polled_until = if polls { began + POLLED } else { began };
        let mut now = began;
        loop {
            let patience = if now < polled_until { 0 } else { deadline.saturating_sub(now + SPUN) };
            if polls && patience > 0 {
                self.waits_without_polling = WAITS_WITHOUT_POLLING;
            }
            if self.gather(Duration::from_nanos(patience)) || now >= deadline {
                return;
            }
            now = self.now();
        }
    }

    fn next(&mut self, buffer: &mut [u8]) -> Option<(usize, Input)> {
        while let Some(lane) = self.ready.pop_front() {
            let socket = &mut self.sockets[lane];
            if socket.is_connecting {
                match self.finish_connecting(lane) {
                    Some(input) => return Some((lane, input)),
                    None => continue,
                }
            }
            if !socket.unsent.is_empty() {
                let gone = Socket::write(&mut socket.stream, &socket.unsent);
                socket.unsent.drain(..gone);
            }
            match socket.stream.as_mut().map(|stream| stream.read(buffer).map_err(|error| error.kind())) {
                None | Some(Err(ErrorKind::WouldBlock)) => {}
                Some(Err(ErrorKind::Interrupted)) => self.again.push(lane),
                Some(Ok(0) | Err(_)) => return Some((lane, Input::Closed)),
                Some(Ok(count)) => {
                    // On Linux a short read has emptied the socket, which saves the read that would only say so.
                    if count == buffer.len() || socket.has_ended || !cfg!(target_os = "linux") {
                        self.again.push(lane);
                    }
                    return Some((lane, Input::Bytes(count)));
                }
            }
        }
        self.failures.pop_front()
    }
}
