//! One connection of a listening socket, and the bounds on what is kept for it.

use std::io;
use std::time::Duration;

use mbspec_simulator::PortId;

use super::Shared;
use crate::stream::Stream;

/// Each client gets one read of this size in its turn.
const READ_SIZE: usize = 4096;

/// More than the replies to one read, so only a fault that holds replies back or misdirects them can get a client here.
const MOST_UNSENT: usize = 256 * 1024;

/// The bytes of requests that a device which holds replies back is given before it must catch up.
const MOST_AHEAD: usize = 64 * 1024;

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
    pub stream: Stream,
    pub port: PortId,
    /// The bytes that were read since the device last owed nothing.
    ahead: usize,
    /// The client's last byte has been read.
    finished: bool,
}

impl Client {
    pub fn new(stream: Stream, port: PortId) -> Self {
        Self { stream, port, ahead: 0, finished: false }
    }

    /// A client is not listened to until it has taken its replies.
    pub fn wants_reading(&self) -> bool {
        self.stream.is_readable() && !self.finished && self.stream.backlog() == 0 && self.ahead < MOST_AHEAD
    }

    /// Reads once, and sends all that is due in one write. Returns the device's next deadline for this client.
    pub fn take_turn(&mut self, shared: &Shared, buffers: &mut Buffers) -> Result<Option<Duration>, Ended> {
        let Buffers { requests, replies } = buffers;
        let read = if self.wants_reading() { self.stream.read(requests)? } else { None };
        self.finished |= read == Some(0);
        let count = read.unwrap_or(0);
        replies.clear();
        // The other listeners wait for the device, so it is not held across a system call.
        let mut device = shared.device();
        let flow = device.exchange(self.port, &requests[..count], shared.clock.now(), replies);
        let deadline = device.next_deadline(self.port);
        let device_owes = deadline.is_some() && device.next_output(self.port).is_some();
        drop(device);
        self.ahead = if device_owes { self.ahead + count } else { 0 };
        self.stream.send(replies)?;
        let backlog = self.stream.backlog();
        let is_done = self.finished && backlog == 0 && !device_owes;
        if flow.is_break() || is_done || backlog > MOST_UNSENT { Err(Ended) } else { Ok(deadline) }
    }
}
