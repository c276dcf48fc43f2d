use std::io::{self, ErrorKind};
use std::time::Duration;

use mbspec_wire::line::{Line, Parity};
use serialport::{ClearBuffer, DataBits, FlowControl, StopBits};

use super::{Arrival, Channel, Link, LinkError, WallClock};
use crate::os::{self, Wire};

pub(super) struct SerialLink {
    path: String,
    line: Line,
    /// Whether bytes take their time on a wire, which they do not on a pty.
    paced: bool,
    clock: WallClock,
    port: Option<Box<dyn Wire>>,
}

/// Opens the port for this program alone, in raw mode, and drops whatever it still holds.
pub(crate) fn open_port(path: &str, line: Line) -> Result<Box<dyn Wire>, LinkError> {
    let format = line.format;
    let port = serialport::new(path, line.baud.get())
        .data_bits(if format.data_bits == 7 { DataBits::Seven } else { DataBits::Eight })
        .stop_bits(if format.stop_bits == 2 { StopBits::Two } else { StopBits::One })
        .parity(match format.parity {
            Parity::None => serialport::Parity::None,
            Parity::Even => serialport::Parity::Even,
            Parity::Odd => serialport::Parity::Odd,
        })
        .flow_control(FlowControl::None)
        .timeout(Duration::from_secs(1))
        .open()
        .and_then(|port| port.clear(ClearBuffer::Input).map(|()| port));
    let path = path.to_owned();
    match port {
        Ok(port) => Ok(Box::new(port)),
        Err(error) => Err(match error.kind() {
            serialport::ErrorKind::Io(ErrorKind::NotFound) => LinkError::NoPort(path),
            serialport::ErrorKind::Io(ErrorKind::PermissionDenied) => LinkError::PortDenied(path),
            serialport::ErrorKind::NoDevice if cfg!(unix) => LinkError::PortBusy(path),
            _ => LinkError::PortUnusable { path, why: error.description },
        }),
    }
}

impl SerialLink {
    pub fn new(path: &str, line: Line) -> Self {
        Self { path: path.to_owned(), line, paced: !os::is_pty(path), clock: WallClock::start(), port: None }
    }

    fn with_port<T>(
        &mut self,
        action: impl FnOnce(&mut (dyn Wire + 'static)) -> io::Result<T>,
    ) -> Result<T, LinkError> {
        let port = self.port.as_deref_mut().ok_or(ErrorKind::NotConnected.into());
        port.and_then(action).map_err(|source| LinkError::PortLost { path: self.path.clone(), source })
    }
}

impl Link for SerialLink {
    fn now(&self) -> Duration {
        self.clock.now()
    }

    fn sleep_until(&mut self, time: Duration) {
        self.clock.sleep_until(time);
    }

    fn connect(&mut self, _patience: Duration) -> Result<Channel, LinkError> {
        if self.port.is_none() {
            self.port = Some(open_port(&self.path, self.line)?);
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
        loop {
            let patience = self.clock.until(deadline);
            match self.with_port(|port| port.read_within(&mut buffer, patience))? {
                0 if patience.is_zero() => return Ok(Arrival::Nothing),
                0 => {}
                count => return Ok(Arrival::Bytes(buffer[..count].to_vec())),
            }
        }
    }
}
