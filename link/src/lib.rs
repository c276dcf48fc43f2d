//! Reaching a target: moving bytes to and from it, and telling the time. Nothing here reads or judges a frame.
//!
//! A [`Link`] is a socket, a serial port, or the simulator in simulated time. [`target`] parses the address that selects
//! one, [`serve`] puts the simulator at the other end of a real one, [`guest`] runs a target that is our own child
//! process, and [`os`] holds all that differs between systems.

pub mod guest;
pub mod os;
pub mod serve;
pub mod target;

mod clock;
mod error;
mod port;
mod resolution;
mod serial;
mod sim;
mod socket;
mod stream;
#[cfg(test)]
mod tests;

use std::fmt::Display;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::time::Duration;

use mbspec_scenarios::Profile;
use mbspec_simulator::SimulatorError;

pub use self::clock::WallClock;
pub use self::error::LinkError;
pub use self::resolution::Resolution;
pub use self::serial::serial_ports;
pub use self::sim::SimLink;
use crate::os::RunDelay;
use crate::target::{Medium, Target, Turn};

/// One connection of a link. A serial port is a single connection.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Channel(pub u32);

/// How a link is driven.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// One thing at a time, as a link begins: `send` returns once the bytes have left.
    Lockstep,
    /// Many connections at once, none of which may hold up another: `send` queues what cannot leave yet.
    Load,
}

/// Whose input the caller wants.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Awaited {
    /// In lockstep. What comes on other connections is kept for later.
    One(Channel),
    /// Under load, with the number of replies that are on their way.
    Any { replies: usize },
}

/// What has happened on a connection.
#[derive(Debug)]
pub enum Input {
    Opened,
    NotOpened(io::Error),
    /// This many are at the start of the caller's buffer.
    Bytes(usize),
    Closed,
    /// The fault is on our side.
    Failed(LinkError),
}

/// The end of a blocking `receive`.
#[derive(Debug, PartialEq, Eq)]
pub enum Arrival {
    Bytes(Vec<u8>),
    /// The deadline has passed.
    Nothing,
    Closed,
}

/// Connections to one target. Times count from the moment at which the link was made.
///
/// A medium supplies `open`, `send`, `wait` and `next`. The blocking `connect` and `receive` are built on them.
pub trait Link: Send {
    fn now(&self) -> Duration;

    fn sleep_until(&mut self, time: Duration);

    /// Measures it, where it must. The link should be open.
    fn resolution(&self) -> Resolution {
        Resolution::stream()
    }

    /// No connection may be open. What is still on its way is dropped.
    fn set_mode(&mut self, _mode: Mode) {}

    /// Begins a connection to where the last `connect` went. An input tells how it ends.
    fn open(&mut self, channel: Channel);

    /// If the peer has closed, an input says so.
    fn send(&mut self, channel: Channel, bytes: &[u8]) -> Result<(), LinkError>;

    /// Returns once there may be an input, or at the deadline. It looks even if the deadline has passed.
    fn wait(&mut self, awaited: Awaited, deadline: Duration);

    /// The next of the inputs that a wait has found. A buffer that is too short is made longer.
    fn next(&mut self, awaited: Awaited, buffer: &mut Vec<u8>) -> Option<(Channel, Input)>;

    /// Tells the peer that nothing more will be sent.
    fn finish(&mut self, _channel: Channel) {}

    /// Makes `close` send a reset.
    fn reset_on_close(&mut self, _channel: Channel) {}

    /// Nothing more comes of the connection, even if its channel is opened again.
    fn close(&mut self, _channel: Channel) {}

    /// Leaves a port to the other links of its turn, until the next `connect`.
    fn release(&mut self) {}

    /// The longest that our transceiver may have driven the line beyond the end of a send, since this was last asked.
    /// It is known only where we switch the transceiver ourselves.
    fn take_overhang(&mut self) -> Option<Duration> {
        None
    }

    /// Where the last TCP connection went.
    fn peer(&self) -> Option<SocketAddr> {
        None
    }

    /// The system's account of the calling thread. There is none in simulated time.
    fn run_delay(&self) -> Option<RunDelay> {
        None
    }

    /// A further link to the same peer and with the same clock, for another thread, if the medium allows one.
    fn sibling(&self) -> Option<Box<dyn Link>> {
        None
    }

    fn simulator(&mut self) -> Option<&mut SimLink> {
        None
    }

    /// Opens a connection and waits for it. A medium with several overrides this, to number them from 1.
    fn connect(&mut self, patience: Duration) -> Result<Channel, LinkError> {
        open_within(self, Channel(1), &"the target", patience).map(|()| Channel(1))
    }

    /// Returns what has already arrived even if the deadline has passed.
    fn receive(&mut self, channel: Channel, deadline: Duration) -> Result<Arrival, LinkError> {
        let mut buffer = Vec::new();
        match await_input(self, channel, deadline, &mut buffer) {
            None => Ok(Arrival::Nothing),
            Some(Input::Bytes(count)) => {
                buffer.truncate(count);
                Ok(Arrival::Bytes(buffer))
            }
            Some(Input::Failed(error)) => Err(error),
            Some(_) => Ok(Arrival::Closed),
        }
    }
}

fn await_input<L: Link + ?Sized>(
    link: &mut L,
    channel: Channel,
    deadline: Duration,
    buffer: &mut Vec<u8>,
) -> Option<Input> {
    let mut is_over = false;
    loop {
        match link.next(Awaited::One(channel), buffer) {
            None if !is_over => link.wait(Awaited::One(channel), deadline),
            found => return found.map(|(_, input)| input),
        }
        is_over = link.now() >= deadline;
    }
}

fn open_within<L: Link + ?Sized>(
    link: &mut L,
    channel: Channel,
    address: &dyn Display,
    patience: Duration,
) -> Result<(), LinkError> {
    link.open(channel);
    let failure = match await_input(link, channel, link.now() + patience, &mut Vec::new()) {
        Some(Input::Opened) => return Ok(()),
        Some(Input::Failed(error)) => error,
        Some(Input::NotOpened(error)) if error.kind() == ErrorKind::ConnectionRefused => {
            LinkError::Refused(address.to_string())
        }
        Some(Input::NotOpened(source)) => LinkError::Connect { address: address.to_string(), source },
        _ => {
            let source = io::Error::new(ErrorKind::TimedOut, "connection timed out");
            LinkError::Connect { address: address.to_string(), source }
        }
    };
    link.close(channel);
    Err(failure)
}

/// The least that one read of a socket or a port can take.
const READ_SIZE: usize = 1024;

fn room_to_read(buffer: &mut Vec<u8>) -> &mut [u8] {
    buffer.resize(buffer.len().max(READ_SIZE), 0);
    buffer
}

/// Puts `bytes` at the start of the buffer.
fn hand_over(bytes: &[u8], buffer: &mut Vec<u8>) -> Input {
    buffer.resize(buffer.len().max(bytes.len()), 0);
    buffer[..bytes.len()].copy_from_slice(bytes);
    Input::Bytes(bytes.len())
}

/// Makes the link. Nothing is opened before its first `connect`. The links of one turn share one opening of a serial port.
pub fn new(target: &Target, profile: &Profile, unit: u8, turn: Option<&Turn>) -> Result<Box<dyn Link>, SimulatorError> {
    Ok(match &target.medium {
        Medium::Socket { host, port } => Box::new(socket::SocketLink::new(host, *port)),
        Medium::Serial { path } => {
            let idle = turn.map(|turn| turn.ports.clone()).unwrap_or_default();
            Box::new(serial::SerialLink::new(path, target.line(profile), target, idle))
        }
        Medium::Simulated => Box::new(SimLink::new(target, profile, unit)?),
    })
}
