//! One TCP connection that never blocks, for a client and for a listener alike.

use std::io::{self, ErrorKind, Read, Write};

use mio::event::Event;
use mio::net::TcpStream;
use mio::{Interest, Registry, Token};

/// epoll and kqueue report any bytes that come after a short read. Elsewhere only a read that would block rearms mio.
const SHORT_READ_DRAINS: bool = cfg!(any(target_os = "linux", target_os = "macos"));

pub(crate) struct Stream {
    pub socket: TcpStream,
    /// What the socket has not taken.
    unsent: Vec<u8>,
    /// Readiness is reported once, so it is remembered until it is used up.
    readable: bool,
    writable: bool,
    /// The end of the stream has been reported, and may lie behind a short read.
    is_ending: bool,
}

impl Stream {
    /// A connection that a listener has taken. It may hold bytes already.
    pub fn accepted(socket: TcpStream, registry: &Registry, token: Token) -> io::Result<Self> {
        socket.set_nodelay(true)?;
        Ok(Self { readable: true, writable: true, ..Self::dialled(socket, registry, token)? })
    }

    /// A connection that is still being made.
    pub fn dialled(mut socket: TcpStream, registry: &Registry, token: Token) -> io::Result<Self> {
        registry.register(&mut socket, token, Interest::READABLE | Interest::WRITABLE)?;
        Ok(Self { socket, unsent: Vec::new(), readable: false, writable: false, is_ending: false })
    }

    /// How the dialling has ended, once it has.
    pub fn finish_dialling(&mut self) -> Option<io::Result<()>> {
        if !self.is_ready() {
            return None;
        }
        let socket = &self.socket;
        let connected = socket.take_error().and_then(|error| error.map_or_else(|| socket.peer_addr(), Err));
        match connected.and_then(|_| socket.set_nodelay(true)) {
            Err(error) if error.kind() == ErrorKind::NotConnected && !self.is_ending => {
                (self.readable, self.writable) = (false, false);
                None
            }
            outcome => Some(outcome),
        }
    }

    pub fn notice(&mut self, event: &Event) {
        self.is_ending |= event.is_read_closed() || event.is_error();
        self.readable |= event.is_readable() || self.is_ending;
        self.writable |= event.is_writable() || event.is_error();
    }

    pub fn is_readable(&self) -> bool {
        self.readable
    }

    pub fn is_ready(&self) -> bool {
        self.readable || self.writable
    }

    /// The number of bytes that wait for room in the socket.
    pub fn backlog(&self) -> usize {
        self.unsent.len()
    }

    /// `None` if nothing has come, and 0 bytes at the end of the stream.
    pub fn read(&mut self, buffer: &mut [u8]) -> io::Result<Option<usize>> {
        if !self.readable {
            return Ok(None);
        }
        match self.socket.read(buffer) {
            Ok(count) => {
                self.is_ending |= count == 0;
                self.readable = count == buffer.len() || self.is_ending || !SHORT_READ_DRAINS;
                Ok(Some(count))
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                self.readable = false;
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }

    /// Sends the backlog and then `bytes`, which may be none, and keeps what the socket has no room for.
    pub fn send(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        if self.writable && !self.unsent.is_empty() {
            let unsent = std::mem::take(&mut self.unsent);
            self.unsent = self.write(&unsent)?.to_vec();
        }
        if self.unsent.is_empty() {
            bytes = self.write(bytes)?;
        }
        self.unsent.extend_from_slice(bytes);
        Ok(())
    }

    /// Drops the backlog, and tells the peer that nothing more will be sent.
    pub fn finish(&mut self) {
        self.unsent.clear();
        _ = self.socket.shutdown(std::net::Shutdown::Write);
    }

    /// Returns what the socket has no room for.
    fn write<'a>(&mut self, mut bytes: &'a [u8]) -> io::Result<&'a [u8]> {
        while self.writable && !bytes.is_empty() {
            match self.socket.write(bytes) {
                Ok(count) => bytes = &bytes[count..],
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.writable = false,
                Err(error) => return Err(error),
            }
        }
        Ok(bytes)
    }
}
