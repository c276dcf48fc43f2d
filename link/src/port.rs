//! An open serial port. Opening one raises DTR, which restarts many a board, so its settings are changed in place.

mod rts;

use std::collections::BTreeMap;
use std::fmt;
use std::io::{self, ErrorKind, Write};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use mbspec_wire::line::{Line, Parity};
use serialport::{ClearBuffer, DataBits, FlowControl, SerialPort, StopBits};

use crate::LinkError;
use crate::os::driver::{self, Driver};
use crate::os::{self, Wire};

/// Who switches an RS-485 transceiver between sending and receiving.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Direction {
    /// The adapter, or nobody.
    #[default]
    Automatic,
    Kernel,
    Rts,
}

/// What the user has said about a port's control lines.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Pins {
    pub direction: Direction,
    pub dtr: Option<bool>,
    pub rts: Option<bool>,
}

pub(crate) struct Port {
    /// It comes first, so that the settings are put back while the port is still ours alone.
    _driver: Driver,
    wire: Box<dyn SerialPort>,
    line: Line,
    direction: Direction,
    is_pty: bool,
    overhang: Option<Duration>,
}

impl Port {
    /// Opens the port for this program alone, in raw mode, and drops whatever it still holds.
    pub fn open(path: &str, line: Line, pins: Pins) -> Result<Self, LinkError> {
        let (mut driver, is_pty) = (Driver::of(path), os::is_pty(path));
        let (data_bits, parity, stop_bits) = format_of(line);
        let settings = serialport::new(path, baud_rate(line, is_pty).unwrap_or(0))
            .data_bits(data_bits)
            .parity(parity)
            .stop_bits(stop_bits)
            .flow_control(FlowControl::None)
            .timeout(Duration::from_secs(1));
        let opened = settings.open_native().and_then(|port| port.clear(ClearBuffer::Input).map(|()| port));
        let mut wire = opened.map_err(|error| match error.kind() {
            serialport::ErrorKind::Io(ErrorKind::NotFound) => LinkError::NoPort(path.to_owned()),
            serialport::ErrorKind::Io(ErrorKind::PermissionDenied) => LinkError::PortDenied(path.to_owned()),
            serialport::ErrorKind::NoDevice if cfg!(unix) => LinkError::PortBusy(path.to_owned()),
            _ => LinkError::PortUnusable { path: path.to_owned(), why: error.description },
        })?;

        // Both are on unless the user says otherwise, since some adapters draw their power from them.
        let (dtr, rts) = (pins.dtr.unwrap_or(true), pins.rts.unwrap_or(pins.direction == Direction::Automatic));
        let pins_set = driver::set_pins(&mut wire, dtr, rts);
        let cannot_switch = |source| LinkError::Direction { path: path.to_owned(), source };
        match pins.direction {
            Direction::Rts => pins_set.map_err(cannot_switch)?,
            Direction::Kernel => driver.enable_rs485().map_err(cannot_switch)?,
            // A pty has no such lines, which matters only to one who has asked for them.
            Direction::Automatic if pins == Pins::default() => {}
            Direction::Automatic => pins_set.map_err(|source| LinkError::Pins { path: path.to_owned(), source })?,
        }
        if pins.dtr == Some(true) {
            driver.keep_dtr();
        }
        driver.prefer_low_latency();
        Ok(Self { _driver: driver, wire: Box::new(wire), line, direction: pins.direction, is_pty, overhang: None })
    }

    pub fn set_line(&mut self, line: Line) -> serialport::Result<()> {
        if line.format != self.line.format {
            let (data_bits, parity, stop_bits) = format_of(line);
            self.wire.set_data_bits(data_bits)?;
            self.wire.set_parity(parity)?;
            self.wire.set_stop_bits(stop_bits)?;
        }
        if let Some(baud) = baud_rate(line, self.is_pty).filter(|_| line.baud != self.line.baud) {
            self.wire.set_baud_rate(baud)?;
        }
        self.line = line;
        Ok(())
    }

    pub fn take_overhang(&mut self) -> Option<Duration> {
        self.overhang.take()
    }
}

fn format_of(Line { format, .. }: Line) -> (DataBits, serialport::Parity, StopBits) {
    let parity = match format.parity {
        Parity::None => serialport::Parity::None,
        Parity::Even => serialport::Parity::Even,
        Parity::Odd => serialport::Parity::Odd,
    };
    let data_bits = if format.data_bits == 7 { DataBits::Seven } else { DataBits::Eight };
    (data_bits, parity, if format.stop_bits == 2 { StopBits::Two } else { StopBits::One })
}

/// On macOS serialport sets the rate with a call that a pty refuses.
fn baud_rate(line: Line, is_pty: bool) -> Option<u32> {
    (!(is_pty && cfg!(target_vendor = "apple"))).then_some(line.baud.get())
}

impl Write for Port {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.direction != Direction::Rts {
            return self.wire.write(bytes);
        }
        self.overhang = self.overhang.max(Some(rts::send(&mut self.wire, self.line, bytes)?));
        Ok(bytes.len())
    }

    /// A pty has nothing to wait for, and on macOS would wait for its reader.
    fn flush(&mut self) -> io::Result<()> {
        if self.is_pty { Ok(()) } else { self.wire.flush() }
    }
}

impl Wire for Port {
    fn read_within(&mut self, buffer: &mut [u8], patience: Duration) -> io::Result<usize> {
        self.wire.read_within(buffer, patience)
    }
}

impl Drop for Port {
    /// The last bytes must leave before the old baud rate comes back.
    fn drop(&mut self) {
        _ = self.flush();
    }
}

/// The ports that are open while no link uses them, by their paths. They close with the last clone.
#[derive(Clone, Default)]
pub(crate) struct IdlePorts(Arc<Mutex<BTreeMap<String, Port>>>);

impl IdlePorts {
    pub fn take(&self, path: &str) -> Option<Port> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).remove(path)
    }

    pub fn keep(&self, path: &str, port: Port) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).insert(path.to_owned(), port);
    }
}

impl fmt::Debug for IdlePorts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IdlePorts").finish_non_exhaustive()
    }
}
