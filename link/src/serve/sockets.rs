//! One thread serves every connection of a listening socket. No client can make it wait.

use std::collections::{BTreeSet, VecDeque};
use std::convert::Infallible;
use std::io::{self, ErrorKind};
use std::net::{SocketAddr, ToSocketAddrs};
use std::time::Duration;

use mbspec_simulator::{DEFAULT_CONNECTIONS, PortKind};
use mio::net::{TcpListener, TcpStream};
use mio::{Events, Interest, Poll, Token};
use slab::Slab;
use socket2::{Domain, Socket, Type};

use super::client::{Buffers, Client};
use super::polling::Poller;
use super::{Listener, Shared};
use crate::LinkError;
use crate::stream::Stream;

/// A client's token is its key in the slab.
const LISTENER: Token = Token(usize::MAX);

const BACKLOG: i32 = 4096;

/// A stream of callers must not keep the clients from their turns.
const ACCEPTS_IN_A_ROUND: usize = 64;

/// How often to look for work that another listener's traffic has caused, and for a free descriptor.
const IDLE: Duration = Duration::from_millis(100);

pub(super) fn listen(host: &str, port: u16, kind: PortKind) -> Result<Listener, LinkError> {
    let failed = |address: String| move |source| LinkError::Listen { address, source };
    let bound = (host, port).to_socket_addrs().and_then(|mut addresses| {
        let listener = bind(addresses.next().ok_or(ErrorKind::AddrNotAvailable)?)?;
        Ok((listener.local_addr()?, listener))
    });
    let (mut address, listener) = bound.map_err(failed(format!("{host}:{port}")))?;
    if address.ip().is_unspecified() {
        let loopback =
            if address.is_ipv4() { std::net::Ipv4Addr::LOCALHOST.into() } else { std::net::Ipv6Addr::LOCALHOST.into() };
        address.set_ip(loopback);
    }
    let tunnel = if kind.framing.is_serial() { format!("{}+", kind.framing) } else { String::new() };
    let service = move |shared| {
        let Err(source) = Switchboard::new(listener, kind, shared).and_then(Switchboard::serve);
        Err(failed(address.to_string())(source))
    };
    Ok(Listener { target: format!("{tunnel}tcp://{address}"), holds_port: false, service: Box::new(service) })
}

/// mio's own has a backlog of 128, beyond which a caller loses a second.
fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    // On Windows the option would let it take over a port that is in use.
    socket.set_reuse_address(cfg!(unix))?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    Ok(TcpListener::from_std(socket.into()))
}

/// Decides whose turn it is. A client with nothing to do costs a round nothing.
struct Switchboard {
    listener: TcpListener,
    kind: PortKind,
    shared: Shared,
    poll: Poll,
    seats: Slab<Seat>,
    queue: VecDeque<usize>,
    alarms: BTreeSet<(Duration, usize)>,
    /// `None` while nobody is calling.
    next_accept: Option<Duration>,
    next_review: Duration,
}

struct Seat {
    client: Client,
    is_queued: bool,
    alarm: Option<Duration>,
}

impl Switchboard {
    fn new(mut listener: TcpListener, kind: PortKind, shared: Shared) -> io::Result<Self> {
        let poll = Poll::new()?;
        poll.registry().register(&mut listener, LISTENER, Interest::READABLE)?;
        let (seats, queue, alarms) = (Slab::new(), VecDeque::new(), BTreeSet::new());
        Ok(Self { listener, kind, shared, poll, seats, queue, alarms, next_accept: None, next_review: IDLE })
    }

    fn serve(mut self) -> io::Result<Infallible> {
        let (mut events, mut buffers) = (Events::with_capacity(1024), Buffers::default());
        let mut poller = Poller::new();
        loop {
            let until = self.next_work();
            let now = poller.wait(&mut self.poll, &mut events, until, &self.shared.clock)?;
            self.queue_ready(&events, now);
            for _ in 0..self.queue.len() {
                self.give_turn(&mut buffers);
            }
            // Clients that have left make room before new ones are counted.
            if self.next_accept.is_some_and(|due| due <= now) {
                self.accept(now);
            }
            if self.shared.device().take_crosstalk() || self.next_review <= now {
                self.review_alarms();
                self.next_review = now + IDLE;
            }
        }
    }

    fn next_work(&self) -> Duration {
        let queued = self.queue.front().map(|_| Duration::ZERO);
        let alarm = self.alarms.first().map(|(due, _)| *due);
        [queued, alarm, self.next_accept].into_iter().flatten().fold(self.next_review, Duration::min)
    }

    fn queue_ready(&mut self, events: &Events, now: Duration) {
        for event in events {
            if event.token() == LISTENER {
                self.next_accept = Some(now);
            } else if let Some(seat) = self.seats.get_mut(event.token().0) {
                seat.client.stream.notice(event);
                self.enqueue(event.token().0);
            }
        }
        while let Some(&(_, key)) = self.alarms.first().filter(|(due, _)| *due <= now) {
            self.set_alarm(key, None);
            self.enqueue(key);
        }
    }

    fn enqueue(&mut self, key: usize) {
        if !std::mem::replace(&mut self.seats[key].is_queued, true) {
            self.queue.push_back(key);
        }
    }

    fn set_alarm(&mut self, key: usize, alarm: Option<Duration>) {
        let old = std::mem::replace(&mut self.seats[key].alarm, alarm);
        if old != alarm {
            if let Some(due) = old {
                self.alarms.remove(&(due, key));
            }
            self.alarms.extend(alarm.map(|due| (due, key)));
        }
    }

    fn give_turn(&mut self, buffers: &mut Buffers) {
        let Some(key) = self.queue.pop_front() else { return };
        let seat = &mut self.seats[key];
        seat.is_queued = false;
        match seat.client.take_turn(&self.shared, buffers) {
            Ok(deadline) => {
                if seat.client.wants_reading() {
                    self.enqueue(key);
                }
                self.set_alarm(key, deadline);
            }
            Err(_) => {
                self.set_alarm(key, None);
                self.shared.device().close(self.seats.remove(key).client.port);
                // Its descriptor is free for a caller who waits.
                self.next_accept = self.next_accept.map(|_| Duration::ZERO);
            }
        }
    }

    fn accept(&mut self, now: Duration) {
        for _ in 0..ACCEPTS_IN_A_ROUND {
            match self.listener.accept() {
                Ok((stream, _)) => self.admit(stream),
                Err(error) if matches!(error.kind(), ErrorKind::ConnectionAborted | ErrorKind::Interrupted) => {}
                Err(error) => {
                    // Out of descriptors, perhaps: the caller waits in the backlog.
                    self.next_accept = (error.kind() != ErrorKind::WouldBlock).then_some(now + IDLE);
                    return;
                }
            }
        }
    }

    fn admit(&mut self, socket: TcpStream) {
        // The device limits its TCP connections, but takes a tunnel for a serial line.
        if self.kind.framing.is_serial() && self.seats.len() >= DEFAULT_CONNECTIONS {
            return;
        }
        let token = Token(self.seats.vacant_key());
        let Ok(stream) = Stream::accepted(socket, self.poll.registry(), token) else { return };
        let mut device = self.shared.device();
        let Some(port) = device.open(self.kind, self.shared.clock.now()) else { return };
        // Asked under the same lock, or another listener might take the news.
        if device.take_crosstalk() {
            self.next_review = Duration::ZERO;
        }
        drop(device);
        let key = self.seats.insert(Seat { client: Client::new(stream, port), is_queued: false, alarm: None });
        self.enqueue(key);
    }

    /// Asks the device about every client.
    fn review_alarms(&mut self) {
        let device = self.shared.device();
        let deadlines = self.seats.iter().map(|(key, seat)| (key, seat.alarm, device.next_deadline(seat.client.port)));
        let moved: Vec<_> = deadlines.filter(|(_, old, new)| old != new).collect();
        drop(device);
        moved.into_iter().for_each(|(key, _, alarm)| self.set_alarm(key, alarm));
    }
}
