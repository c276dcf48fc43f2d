use std::io::{self, ErrorKind};
use std::time::Duration;

use mbspec_wire::line::{Line, Parity};
use serialport::{ClearBuffer, DataBits, FlowControl, SerialPort, StopBits};

use super::rts::RtsPort;
use super::{Arrival, Channel, Link, LinkError, Resolution, WallClock};
use crate::os::{self, Wire};
use crate::target::{Direction, Target};

/// The depth of a usual UART's receive buffer.
const FIFO_CHARACTERS: usize = 16;

pub(super) struct SerialLink {
    path: String,
    line: Line,
    direction: Direction,
    /// The adapter's latency timer, as the user states it.
    latency: Option<Duration>,
    /// Whether bytes take their time on a wire, which they do not on a pty.
    paced: bool,
    clock: WallClock,
    port: Option<Box<dyn Wire>>,
}

/// Opens the port for this program alone, in raw mode, and drops whatever it still holds.
pub fn open_port(path: &str, line: Line, direction: Direction) -> Result<Box<dyn Wire>, LinkError> {
    let format = line.format;
    let settings = serialport::new(path, line.baud.get())
        .data_bits(if format.data_bits == 7 { DataBits::Seven } else { DataBits::Eight })
        .stop_bits(if format.stop_bits == 2 { StopBits::Two } else { StopBits::One })
        .parity(match format.parity {
            Parity::None => serialport::Parity::None,
            Parity::Even => serialport::Parity::Even,
            Parity::Odd => serialport::Parity::Odd,
        })
        .flow_control(FlowControl::None)
        .timeout(Duration::from_secs(1));
    let path = path.to_owned();
    let opened = settings.open_native().and_then(|port| port.clear(ClearBuffer::Input).map(|()| port));
    let mut port = opened.map_err(|error| match error.kind() {
        serialport::ErrorKind::Io(ErrorKind::NotFound) => LinkError::NoPort(path.clone()),
        serialport::ErrorKind::Io(ErrorKind::PermissionDenied) => LinkError::PortDenied(path.clone()),
        serialport::ErrorKind::NoDevice if cfg!(unix) => LinkError::PortBusy(path.clone()),
        _ => LinkError::PortUnusable { path: path.clone(), why: error.description },
    })?;
    os::prefer_low_latency(&port);
    let switched = match direction {
        Direction::Automatic => Ok(()),
        Direction::Kernel => os::enable_rs485(&port),
        Direction::Rts => port.write_request_to_send(false).map_err(io::Error::from),
    };
    switched.map_err(|source| LinkError::Direction { path, source })?;
    let port: Box<dyn SerialPort> = Box::new(port);
    Ok(if direction == Direction::Rts { Box::new(RtsPort::new(port, line)) } else { Box::new(port) })
}

impl SerialLink {
    pub fn new(path: &str, line: Line, target: &Target) -> Self {
        let (direction, latency, paced) = (target.direction, target.conditions.latency, !os::is_pty(path));
        Self { path: path.to_owned(), line, direction, latency, paced, clock: WallClock::start(), port: None }
    }

    fn with_port<T>(
        &mut self,
        action: impl FnOnce(&mut (dyn Wire + 'static)) -> io::Result<T>,
    ) -> Result<T, LinkError> {
        let result = self.port.as_deref_mut().ok_or(ErrorKind::NotConnected.into()).and_then(action);
        result.map_err(|source| {
            // An adapter that is plugged in again can be opened anew.
            self.port = None;
            LinkError::PortLost { path: self.path.clone(), source }
        })
    }
}

impl Link for SerialLink {
    fn now(&self) -> Duration {
        self.clock.now()
    }

    fn sleep_until(&mut self, time: Duration) {
        self.clock.sleep_until(time);
    }

    fn resolution(&self) -> Resolution {
        match self.paced {
            true => Resolution::port(
                self.latency.or_else(|| os::latency_timer(&self.path)),
                self.line.chars(FIFO_CHARACTERS),
            ),
            false => Resolution::pty(self.line.chars(1) + self.latency.unwrap_or_default()),
        }
    }

    fn connect(&mut self, _patience: Duration) -> Result<Channel, LinkError> {
        if self.port.is_none() {
            self.port = Some(open_port(&self.path, self.line, self.direction)?);
            self.paced = !os::is_pty(&self.path);
        }
        Ok(Channel(1))
    }

    fn send(&mut self, _channel: Channel, bytes: &[u8]) -> Result<(), LinkError> {
        let began = self.now();
        self.with_port(|port| port.write_all(bytes))?;
        if self.paced {
            // A write returns while the bytes are still in the driver or the adapter.
            self.sleep_until(began + self.line.chars(bytes.len()));
        }
        Ok(())
    }

    fn receive(&mut self, _channel: Channel, deadline: Duration) -> Result<Arrival, LinkError> {
        let mut buffer = [0; 1024];
        while self.port.is_some() {
            let patience = self.clock.until(deadline);
            match self.with_port(|port| port.read_within(&mut buffer, patience))? {
                0 if patience.is_zero() => return Ok(Arrival::Nothing),
                0 => {}
                count => return Ok(Arrival::Bytes(buffer[..count].to_vec())),
            }
        }
        Ok(Arrival::Closed)
    }

    fn release(&mut self) {
        self.port = None;
    }
}
