//! Reaching a target: moving bytes to and from it, and telling the time. Nothing here reads or judges a frame.
//!
//! A [`Link`] is a socket, a serial port, or the simulator in simulated time. [`target`] parses the address that selects
//! one, [`guest`] runs a target that is our own child process, and [`os`] holds all that differs between systems.

pub mod guest;
pub mod os;
pub mod target;

mod resolution;
mod rts;
mod serial;
mod sim;
mod socket;

use std::io;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use mbspec_scenarios::Profile;
use mbspec_simulator::SimulatorError;
use mbspec_wire::line::Line;

pub use self::resolution::Resolution;
pub use self::serial::open_port;
pub use self::sim::{NETWORK_DELAY, SimLink};
use crate::target::{Medium, Target};

/// One connection of a link. A serial port is a single connection.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Channel(pub u32);

#[derive(Debug, PartialEq, Eq)]
pub enum Arrival {
    Bytes(Vec<u8>),
    /// The deadline has passed.
    Nothing,
    Closed,
}

#[derive(Debug, thiserror::Error)]
pub enum LinkError {
    #[error("the host `{host}` cannot be found: {source}. Check its spelling, or use its IP address.")]
    Resolve { host: String, source: io::Error },
    #[error("nothing listens at {0}: the connection was refused. Check that the server is running, and its port.")]
    Refused(String),
    #[error("cannot connect to {address}: {source}. Check the address, the network and any firewall.")]
    Connect { address: String, source: io::Error },
    #[error(
        "this machine cannot open another connection to {address}: {source}. Use fewer, or raise its limit on open files."
    )]
    Exhausted { address: String, source: io::Error },
    #[error("cannot listen on {address}: {source}. Pick another port, or port 0 for any free one.")]
    Listen { address: String, source: io::Error },
    #[error("the serial port {0} does not exist. Check its name, and that the adapter is plugged in.")]
    NoPort(String),
    #[error("the serial port {0} is busy. Close the other program that has it open.")]
    PortBusy(String),
    #[error("you may not open the serial port {0}. Join the group that owns it, often dialout, and log in again.")]
    PortDenied(String),
    #[error("cannot use {path} as a serial port: {why}. Check its name and its settings.")]
    PortUnusable { path: String, why: String },
    #[error(
        "the serial port {path} cannot switch an RS-485 transceiver that way: {source}. Most adapters do it by themselves: leave out `rs485`."
    )]
    Direction { path: String, source: io::Error },
    #[error("the serial port {path} has failed: {source}. Check that the adapter is still plugged in.")]
    PortLost { path: String, source: io::Error },
}

/// Times count from the moment at which the link was made.
pub trait Link {
    fn now(&self) -> Duration;

    fn sleep_until(&mut self, time: Duration);

    /// Measures it, where it must. The link should be open.
    fn resolution(&self) -> Resolution {
        Resolution::stream()
    }

    fn connect(&mut self, patience: Duration) -> Result<Channel, LinkError>;

    /// Returns once the bytes have left. If the peer has closed, the next `receive` says so.
    fn send(&mut self, channel: Channel, bytes: &[u8]) -> Result<(), LinkError>;

    /// Returns what has already arrived even if the deadline has passed.
    fn receive(&mut self, channel: Channel, deadline: Duration) -> Result<Arrival, LinkError>;

    /// Tells the peer that nothing more will be sent.
    fn finish(&mut self, _channel: Channel) {}

    /// Makes `close` send a reset.
    fn reset_on_close(&mut self, _channel: Channel) {}

    fn close(&mut self, _channel: Channel) {}

    /// Gives up a port that `close` keeps open. `connect` opens it again.
    fn release(&mut self) {}

    /// Where the last TCP connection went.
    fn peer(&self) -> Option<SocketAddr> {
        None
    }

    fn simulator(&mut self) -> Option<&mut SimLink> {
        None
    }
}

/// Makes the link. Nothing is opened before its first `connect`.
pub fn new(target: &Target, profile: &Profile, unit: u8) -> Result<Box<dyn Link>, SimulatorError> {
    let line = target.line(profile);
    Ok(match &target.medium {
        Medium::Socket { host, port } => Box::new(socket::SocketLink::new(host, *port)),
        Medium::Serial { .. } => serial(target, line),
        Medium::Simulated => Box::new(SimLink::new(target, profile, unit)?),
    })
}

/// The link of a target that is a serial port.
pub fn serial(target: &Target, line: Line) -> Box<dyn Link> {
    let path = if let Medium::Serial { path } = &target.medium { path } else { &target.text };
    Box::new(serial::SerialLink::new(path, line, target))
}

#[derive(Debug, Clone, Copy)]
pub struct WallClock(Instant);

impl WallClock {
    pub fn start() -> Self {
        Self(Instant::now())
    }

    pub fn now(&self) -> Duration {
        self.0.elapsed()
    }

    pub fn until(&self, time: Duration) -> Duration {
        time.saturating_sub(self.now())
    }

    /// A sleep overshoots by about a tenth of a millisecond, which is much for a serial gap, so the last part is spun.
    pub fn sleep_until(&self, time: Duration) {
        const SPUN: Duration = Duration::from_micros(300);
        std::thread::sleep(self.until(time).saturating_sub(SPUN));
        while self.now() < time {
            std::hint::spin_loop();
        }
    }
}
