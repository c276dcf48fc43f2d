//! Moving the bytes of many connections without waiting for any one of them.

mod port;
mod simulated;
mod sockets;

use mbspec_link::LinkError;
use mbspec_link::os::RunDelay;

pub(crate) use self::port::Port;
pub(crate) use self::simulated::Simulated;
pub(crate) use self::sockets::Sockets;

#[derive(Debug)]
pub(crate) enum Input {
    Opened,
    /// With the cause.
    NotOpened(String),
    /// This many are in the caller's buffer.
    Bytes(usize),
    Closed,
    /// The fault is on our side, and the load cannot go on.
    Failed(LinkError),
}

/// Connections are numbered from 0. After `close`, nothing more comes of the old connection.
pub(crate) trait Transport {
    /// In nanoseconds.
    fn now(&self) -> u64;

    /// There is none in simulated time.
    fn run_delay(&self) -> Option<RunDelay> {
        None
    }

    /// An input tells how it went.
    fn open(&mut self, lane: usize);

    fn close(&mut self, lane: usize);

    fn send(&mut self, lane: usize, bytes: &[u8]);

    /// Returns once there may be an input, or at the deadline. `awaited` replies are on their way.
    fn wait(&mut self, deadline: u64, awaited: usize);

    /// The next of the inputs that the last wait has found.
    fn next(&mut self, buffer: &mut [u8]) -> Option<(usize, Input)>;
}
