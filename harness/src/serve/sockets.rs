//! One thread serves every connection of a listening socket. No client can make it wait.

use std::collections::HashMap;
use std::convert::Infallible;
use std::io::{self, ErrorKind, Read, Write};
use std::net::ToSocketAddrs;
use std::time::Duration;

use mio::net::{TcpListener, TcpStream};
use mio::{Events, Interest, Poll, Token};

use super::{Listener, Shared};
use crate::device::{Device, Output, PortId, PortKind};
use crate::link::LinkError;

const LISTENER: Token = Token(0);

/// Each client gets one read of this size in its turn.
const READ_SIZE: usize = 4096;

/// A client with this much unread is not listened to until it catches up.
const MOST_UNSENT: usize = 16 * 1024;

/// How often to look for work that another listener's traffic has caused.
const IDLE: Duration = Duration::from_millis(100);

pub(super) fn listen(host: &str, port: u16, kind: PortKind) -> Result<Listener, LinkError> {
    let failed = |address: String| move |source| LinkError::Listen { address, source };
    let bound = (host, port).to_socket_addrs().and_then(|mut addresses| {
        let listener = TcpListener::bind(addresses.next().ok_or(ErrorKind::AddrNotAvailable)?)?;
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
        let Err(source) = serve(listener, kind, &shared);
        failed(address.to_string())(source)
    };
    Ok(Listener { target: format!("{tunnel}tcp://{address}"), service: Box::new(service) })
}

struct Client {
    stream: TcpStream,
    port: PortId,
    unsent: Vec<u8>,
    /// Readiness is reported once, so it is remembered until a read finds nothing.
    readable: bool,
    writable: bool,
    /// The client has sent its last byte.
    finished: bool,
    dismissed: bool,
}

fn serve(mut listener: TcpListener, kind: PortKind, shared: &Shared) -> io::Result<Infallible> {
    let mut poll = Poll::new()?;
    poll.registry().register(&mut listener, LISTENER, Interest::READABLE)?;
    let (mut events, mut clients) = (Events::with_capacity(1024), HashMap::<Token, Client>::new());
    let (mut last_token, mut patience, mut has_callers) = (LISTENER, IDLE, false);
    loop {
        match poll.poll(&mut events, Some(patience)) {
            Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error),
            _ => {}
        }
        for event in &events {
            has_callers |= event.token() == LISTENER;
            if let Some(client) = clients.get_mut(&event.token()) {
                client.readable |= event.is_readable() || event.is_read_closed() || event.is_error();
                client.writable |= event.is_writable() || event.is_error();
            }
        }
        let (mut device, now) = (shared.device(), shared.clock.now());
        // Clients that have left make room before new ones are counted.
        clients.retain(|_, client| {
            let stays = client.take_turn(device.as_mut(), now).is_ok_and(|stays| stays);
            if !stays {
                device.close(client.port);
            }
            stays
        });
        while has_callers {
            let mut stream = match listener.accept() {
                Ok((stream, _)) => stream,
                // Out of descriptors, perhaps: the caller waits in the backlog for a later turn.
                Err(error) => {
                    has_callers = error.kind() != ErrorKind::WouldBlock;
                    break;
                }
            };
            last_token.0 += 1;
            let registered = poll.registry().register(&mut stream, last_token, Interest::READABLE | Interest::WRITABLE);
            if registered.and_then(|()| stream.set_nodelay(true)).is_ok()
                && let Some(port) = device.open(kind, now)
            {
                clients.insert(last_token, Client::new(stream, port));
            }
        }
        let due = |client: &Client| if client.wants_reading() { Some(now) } else { device.next_deadline(client.port) };
        patience = clients.values().filter_map(due).min().map_or(IDLE, |due| shared.clock.until(due).min(IDLE));
    }
}

impl Client {
    fn new(stream: TcpStream, port: PortId) -> Self {
        Self { stream, port, unsent: Vec::new(), readable: true, writable: true, finished: false, dismissed: false }
    }

    fn wants_reading(&self) -> bool {
        self.readable && !self.finished && self.unsent.len() < MOST_UNSENT
    }

    /// Reads once, answers what is due, and tells whether the connection goes on.
    fn take_turn(&mut self, device: &mut dyn Device, now: Duration) -> io::Result<bool> {
        if self.wants_reading() {
            let mut buffer = [0; READ_SIZE];
            match self.stream.read(&mut buffer) {
                Ok(0) => self.finished = true,
                Ok(count) => device.on_bytes(self.port, &buffer[..count], now),
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.readable = false,
                Err(error) => return Err(error),
            }
        }
        while let Some(output) = device.poll(self.port, now) {
            match output {
                Output::Bytes(bytes) => self.unsent.extend(bytes),
                Output::Close => self.dismissed = true,
            }
        }
        while self.writable && !self.unsent.is_empty() {
            match self.stream.write(&self.unsent) {
                Ok(count) => drop(self.unsent.drain(..count)),
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.writable = false,
                Err(error) => return Err(error),
            }
        }
        let owes_a_reply = !self.unsent.is_empty() || device.next_output(self.port).is_some();
        Ok(!self.dismissed && (!self.finished || owes_a_reply))
    }
}
