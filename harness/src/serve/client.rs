//! One connection of a listening socket, and the bounds on what is kept for it.

use std::io::{self, ErrorKind, Read, Write};
use std::time::Duration;

use mbspec_simulator::PortId;
use mio::event::Event;
use mio::net::TcpStream;

use super::Shared;

/// Each client gets one read of this size in its turn.
const READ_SIZE: usize = 4096;

/// More than the replies to one read, so only a fault that holds replies back or misdirects them can get a client here.
const MOST_UNSENT: usize = 256 * 1024;

/// The bytes of requests that a device which holds replies back is given before it must catch up.
const MOST_AHEAD: usize = 64 * 1024;

/// epoll and kqueue report any bytes that come after a short read. Elsewhere only a read that would block rearms mio.
const SHORT_READ_DRAINS: bool = cfg!(any(target_os = "linux", target_os = "macos"));

/// Lent to each client for its turn, so that one that keeps up needs none of its own.
pub(super) struct Buffers {
    requests: [u8; READ_SIZE],
    replies: Vec<u8>,
}

impl Default for Buffers {
    fn default() -> Self {
        Self { requests: [0; READ_SIZE], replies: Vec::new() }
    }
}

/// The connection is over, whichever side ended it.
pub(super) struct Ended;

impl From<io::Error> for Ended {
    fn from(_: io::Error) -> Self {
        Self
    }
}

pub(super) struct Client {
    stream: TcpStream,
    pub port: PortId,
    /// What the socket has not taken. The client is not listened to until that has left.
    unsent: Vec<u8>,
    /// The bytes that were read since the device last owed nothing.
    ahead: usize,
    /// Readiness is reported once, so it is remembered until it is used up.
    readable: bool,
    writable: bool,
    /// The end of the stream has been reported, and may lie behind a short read.
    is_ending: bool,
    /// The client's last byte has been read.
    finished: bool,
}

impl Client {
    pub fn new(stream: TcpStream, port: PortId) -> Self {
        let unsent = Vec::new();
        Self { stream, port, unsent, ahead: 0, readable: true, writable: true, is_ending: false, finished: false }
    }

    pub fn notice(&mut self, event: &Event) {
        self.is_ending |= event.is_read_closed() || event.is_error();
        self.readable |= event.is_readable() || self.is_ending;
        self.writable |= event.is_writable() || event.is_error();
    }

    pub fn wants_reading(&self) -> bool {
        self.readable && !self.finished && self.unsent.is_empty() && self.ahead < MOST_AHEAD
    }

    /// Reads once, and sends all that is due in one write. Returns the device's next deadline for this client.
    pub fn take_turn(&mut self, shared: &Shared, buffers: &mut Buffers) -> Result<Option<Duration>, Ended> {
        let Buffers { requests, replies } = buffers;
        let count = if self.wants_reading() { self.read(requests)? } else { 0 };
        replies.clear();
        // The other listeners wait for the device, so it is not held across a system call.
        let mut device = shared.device();
        let flow = device.exchange(self.port, &requests[..count], shared.clock.now(), replies);
        let deadline = device.next_deadline(self.port);
        let device_owes = deadline.is_some() && device.next_output(self.port).is_some();
        drop(device);
        self.ahead = if device_owes { self.ahead + count } else { 0 };
        self.send(replies)?;
        let is_done = self.finished && self.unsent.is_empty() && !device_owes;
        if flow.is_break() || is_done { Err(Ended) } else { Ok(deadline) }
    }

    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.stream.read(buffer) {
            Ok(count) => {
                self.finished = count == 0;
                self.readable = count == buffer.len() || self.is_ending || !SHORT_READ_DRAINS;
                Ok(count)
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                self.readable = false;
                Ok(0)
            }
            Err(error) => Err(error),
        }
    }

    fn send(&mut self, mut replies: &[u8]) -> Result<(), Ended> {
        if self.writable && !self.unsent.is_empty() {
            let unsent = std::mem::take(&mut self.unsent);
            self.unsent = self.write(&unsent)?.to_vec();
        }
        if self.unsent.is_empty() {
            replies = self.write(replies)?;
        }
        if self.unsent.len() + replies.len() > MOST_UNSENT {
            return Err(Ended);
        }
        self.unsent.extend_from_slice(replies);
        Ok(())
    }

    /// Returns what the socket has no room for.
    fn write<'a>(&mut self, mut bytes: &'a [u8]) -> io::Result<&'a [u8]> {
        while self.writable && !bytes.is_empty() {
            match self.stream.write(bytes) {
                Ok(count) => bytes = &bytes[count..],
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.writable = false,
                Err(error) => return Err(error),
            }
        }
        Ok(bytes)
    }
}
