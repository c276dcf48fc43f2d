//! What serialport leaves to us of a port's driver: its special modes, and putting its settings back.

#[cfg(windows)]
mod dcb;
#[cfg(target_os = "linux")]
mod uart;

use std::io;
use std::time::Duration;

#[cfg(unix)]
use rustix::fd::OwnedFd;
#[cfg(unix)]
use rustix::termios::{self, ControlModes, OptionalActions, Termios};
use serialport::SerialPort;

/// A port's driver, which gets its settings back as they were found when this is dropped.
///
/// Windows lets a port be opened only once, so nothing can be read there before serialport has changed it.
pub(crate) struct Driver {
    #[cfg(unix)]
    found: Option<(OwnedFd, Termios)>,
    #[cfg(target_os = "linux")]
    changes: Vec<uart::Undo>,
}

#[cfg(unix)]
impl Driver {
    /// To be called before the port is opened in earnest, which then tells why it cannot be.
    pub fn of(path: &str) -> Self {
        use rustix::fs::{Mode, OFlags, open};
        let port = open(path, OFlags::RDWR | OFlags::NOCTTY | OFlags::NONBLOCK | OFlags::CLOEXEC, Mode::empty());
        Self {
            found: port.and_then(|port| termios::tcgetattr(&port).map(|settings| (port, settings))).ok(),
            #[cfg(target_os = "linux")]
            changes: Vec::new(),
        }
    }

    /// DTR stays on after the port is closed, so that the next opening does not restart a board.
    pub fn keep_dtr(&mut self) {
        if let Some((_, settings)) = &mut self.found {
            settings.control_modes -= ControlModes::HUPCL;
        }
    }
}

#[cfg(not(unix))]
impl Driver {
    pub fn of(_path: &str) -> Self {
        Self {}
    }

    pub fn keep_dtr(&mut self) {}
}

#[cfg(target_os = "linux")]
impl Driver {
    pub fn enable_rs485(&mut self) -> io::Result<()> {
        self.change(uart::enable_rs485)
    }

    /// Many drivers have no such mode, which does no harm.
    pub fn prefer_low_latency(&mut self) {
        _ = self.change(uart::enable_low_latency);
    }

    fn change(&mut self, change: fn(&OwnedFd) -> io::Result<uart::Undo>) -> io::Result<()> {
        let (port, _) = self.found.as_ref().ok_or(io::ErrorKind::NotConnected)?;
        self.changes.push(change(port)?);
        Ok(())
    }
}

#[cfg(not(target_os = "linux"))]
impl Driver {
    pub fn enable_rs485(&mut self) -> io::Result<()> {
        Err(io::Error::new(io::ErrorKind::Unsupported, "only Linux has this mode"))
    }

    pub fn prefer_low_latency(&mut self) {}
}

#[cfg(unix)]
impl Drop for Driver {
    /// A port that has been unplugged takes none of it, and needs none.
    fn drop(&mut self) {
        let Some((port, settings)) = &self.found else { return };
        #[cfg(target_os = "linux")]
        self.changes.drain(..).for_each(|change| change.apply(port));
        // Last, since the usual settings echo what arrives.
        _ = termios::tcsetattr(port, OptionalActions::Now, settings);
    }
}

#[cfg(unix)]
type NativePort = serialport::TTYPort;
#[cfg(windows)]
type NativePort = serialport::COMPort;

/// Sets DTR and RTS so that they outlast a change of the baud rate.
pub(crate) fn set_pins(port: &mut NativePort, dtr: bool, rts: bool) -> io::Result<()> {
    #[cfg(windows)]
    dcb::hold_pins(port, dtr, rts)?;
    port.write_request_to_send(rts)?;
    Ok(port.write_data_terminal_ready(dtr)?)
}

#[cfg(target_os = "linux")]
pub(crate) fn latency_timer(path: &str) -> Option<Duration> {
    uart::latency_timer(path.as_ref())
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn latency_timer(_path: &str) -> Option<Duration> {
    None
}

/// Tells when a program opens a pty, which has no DTR to show it.
#[cfg(target_os = "linux")]
pub(crate) fn watch_openings(path: &str) -> io::Result<impl FnMut() -> bool + Send + use<>> {
    use rustix::fs::inotify::{self, CreateFlags, WatchFlags};
    let events = inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK)?;
    inotify::add_watch(&events, path, WatchFlags::OPEN)?;
    Ok(move || rustix::io::read(&events, &mut [0; 1024]).is_ok())
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn watch_openings(_path: &str) -> io::Result<fn() -> bool> {
    Err(io::Error::new(io::ErrorKind::Unsupported, "only Linux tells `reset` when it is opened"))
}
