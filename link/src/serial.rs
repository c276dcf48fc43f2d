//! A serial port, which is one connection.

use std::io::{self, ErrorKind, Write};
use std::time::Duration;

use mbspec_wire::line::Line;
use serialport::SerialPortType;

use crate::os::{self, RunDelay, Wire};
use crate::port::{IdlePorts, Pins, Port};
use crate::target::Target;
use crate::{Awaited, Channel, Input, Link, LinkError, Mode, READ_SIZE, Resolution, WallClock, hand_over};

/// The depth of a usual UART's receive buffer.
const FIFO_CHARACTERS: usize = 16;

/// A port's timeout counts in milliseconds, so a load sleeps through the last one in pieces this long.
const NAP: Duration = Duration::from_micros(400);
const TIMEOUT_STEP: Duration = Duration::from_millis(1);

pub(crate) struct SerialLink {
    path: String,
    line: Line,
    pins: Pins,
    /// The adapter's latency timer, as the user states it.
    latency: Option<Duration>,
    /// Whether bytes take their time on a wire, which they do not on a pty.
    paced: bool,
    /// The user says that they do, even if it is a pty.
    is_said_to_be_paced: bool,
    clock: WallClock,
    mode: Mode,
    port: Option<Port>,
    idle: IdlePorts,
    /// The channel under which the port is in use. After a change of mode there is none until it is opened again.
    channel: Option<Channel>,
    /// What the last wait has found, and its bytes.
    input: Option<Input>,
    bytes: [u8; READ_SIZE],
}

/// The serial ports of this machine in the order of their names, each with its USB adapter if it has one.
pub fn serial_ports() -> io::Result<Vec<(String, Option<String>)>> {
    let adapter = |kind| match kind {
        SerialPortType::UsbPort(usb) => {
            Some(format!("USB {:04X}:{:04X} {}", usb.vid, usb.pid, usb.product.unwrap_or_default()))
        }
        _ => None,
    };
    let mut ports: Vec<_> =
        serialport::available_ports()?.into_iter().map(|port| (port.port_name, adapter(port.port_type))).collect();
    ports.sort();
    Ok(ports)
}

impl SerialLink {
    pub fn new(path: &str, line: Line, target: &Target, idle: IdlePorts) -> Self {
        Self {
            path: path.to_owned(),
            line,
            pins: target.pins,
            latency: target.conditions.latency,
            paced: target.is_paced || !os::is_pty(path),
            is_said_to_be_paced: target.is_paced,
            clock: WallClock::start(),
            mode: Mode::Lockstep,
            port: None,
            idle,
            channel: None,
            input: None,
            bytes: [0; READ_SIZE],
        }
    }

    fn with_port<T>(&mut self, action: impl FnOnce(&mut Port, &mut [u8]) -> io::Result<T>) -> Result<T, LinkError> {
        let port = self.port.as_mut().ok_or(ErrorKind::NotConnected.into());
        port.and_then(|port| action(port, &mut self.bytes)).map_err(|source| {
            // An adapter that is plugged in again can be opened anew.
            self.port = None;
            LinkError::PortLost { path: self.path.clone(), source }
        })
    }

    fn read_within(&mut self, patience: Duration) -> Result<usize, LinkError> {
        self.with_port(|port, bytes| port.read_within(bytes, patience))
    }

    /// Drops what has come while nobody used the port, as opening it does.
    fn discard_input(&mut self) {
        // More than a driver keeps, and a bound for a line that is never quiet.
        const MOST_READS: usize = 128;
        (0..MOST_READS).find(|_| !matches!(self.read_within(Duration::ZERO), Ok(1..)));
    }

    fn ensure_open(&mut self) -> Result<(), LinkError> {
        let is_taken_over = self.port.is_none();
        self.port = self.port.take().or_else(|| self.idle.take(&self.path));
        // A port that has failed, or that refuses the settings, is opened anew. That tells what is wrong.
        self.port.take_if(|port| port.set_line(self.line).is_err());
        if is_taken_over || self.channel.is_none() {
            self.discard_input();
        }
        if self.port.is_none() {
            self.port = Some(Port::open(&self.path, self.line, self.pins)?);
            self.paced = self.is_said_to_be_paced || !os::is_pty(&self.path);
        }
        Ok(())
    }
}

impl Drop for SerialLink {
    fn drop(&mut self) {
        self.release();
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
                self.latency.or_else(|| os::driver::latency_timer(&self.path)),
                self.line.chars(FIFO_CHARACTERS),
            ),
            false => Resolution::pty(self.line.chars(1) + self.latency.unwrap_or_default()),
        }
    }

    fn set_mode(&mut self, mode: Mode) {
        (self.mode, self.channel, self.input) = (mode, None, None);
    }

    fn open(&mut self, channel: Channel) {
        self.input = Some(self.ensure_open().map_or_else(Input::Failed, |()| Input::Opened));
        self.channel = Some(channel);
    }

    /// A line carries one thing at a time, so this returns once the bytes have left, under load too.
    fn send(&mut self, _channel: Channel, bytes: &[u8]) -> Result<(), LinkError> {
        let began = self.now();
        self.with_port(|port, _| port.write_all(bytes))?;
        if self.paced {
            // A write returns while the bytes are still in the driver or the adapter.
            self.sleep_until(began + self.line.chars(bytes.len()));
        }
        Ok(())
    }

    fn wait(&mut self, _awaited: Awaited, deadline: Duration) {
        let napped = if self.mode == Mode::Load { TIMEOUT_STEP } else { Duration::ZERO };
        if self.port.is_none() && self.input.is_none() {
            return self.sleep_until(deadline);
        }
        while self.input.is_none() {
            let patience = self.clock.until(deadline.saturating_sub(napped));
            match self.read_within(patience) {
                Ok(0) if !patience.is_zero() => {}
                Ok(0) if self.now() >= deadline => return,
                Ok(0) => self.sleep_until(deadline.min(self.now() + NAP)),
                read => self.input = Some(read.map_or_else(Input::Failed, Input::Bytes)),
            }
        }
    }

    fn next(&mut self, awaited: Awaited, buffer: &mut Vec<u8>) -> Option<(Channel, Input)> {
        match (self.input.take(), awaited) {
            (Some(Input::Bytes(count)), _) => Some((self.channel?, hand_over(&self.bytes[..count], buffer))),
            (None, Awaited::One(channel)) if self.port.is_none() => Some((channel, Input::Closed)),
            (input, _) => self.channel.zip(input),
        }
    }

    fn release(&mut self) {
        if let Some(port) = self.port.take() {
            self.idle.keep(&self.path, port);
        }
    }

    fn take_overhang(&mut self) -> Option<Duration> {
        self.port.as_mut()?.take_overhang()
    }

    fn run_delay(&self) -> Option<RunDelay> {
        Some(RunDelay::of_this_thread())
    }
}
