//! Everything that differs between operating systems.

mod child;
#[cfg(windows)]
mod console_events;
pub(crate) mod driver;
#[cfg(windows)]
mod job_object;
mod lock_file;
#[cfg(unix)]
mod process_group;
mod shell;
#[cfg(unix)]
mod signals;

use std::io::{self, Read, Write};
use std::time::Duration;

use serialport::SerialPort;

pub(crate) use self::child::Supervised;
pub use self::child::run_shell;
#[cfg(windows)]
pub use self::console_events::watch_signals;
pub(crate) use self::lock_file::LockFile;
pub(crate) use self::shell::shell;
pub use self::shell::{command_line, in_folder};
#[cfg(unix)]
pub use self::signals::watch_signals;

/// A serial port or the master side of a pty.
pub trait Wire: Write + Send {
    /// Reads what has arrived, waiting at most `patience` for the first byte. 0 means that nothing came.
    fn read_within(&mut self, buffer: &mut [u8], patience: Duration) -> io::Result<usize>;
}

impl Wire for Box<dyn SerialPort> {
    fn read_within(&mut self, buffer: &mut [u8], patience: Duration) -> io::Result<usize> {
        const WRITE_PATIENCE: Duration = Duration::from_secs(5);
        let count = match read_port(self.as_mut(), buffer, patience) {
            Err(error) if matches!(error.kind(), io::ErrorKind::TimedOut | io::ErrorKind::Interrupted) => 0,
            other => other?,
        };
        // The port has one timeout for both directions.
        self.set_timeout(WRITE_PATIENCE)?;
        Ok(count)
    }
}

#[cfg(unix)]
fn read_port(port: &mut dyn SerialPort, buffer: &mut [u8], patience: Duration) -> io::Result<usize> {
    port.set_timeout(patience)?;
    match port.read(buffer)? {
        // A port that is ready and has nothing to read has been unplugged.
        0 => Err(io::ErrorKind::UnexpectedEof.into()),
        count => Ok(count),
    }
}

/// A read that asks for more than has come may wait out its whole timeout, and one with a timeout of 0 may never end.
#[cfg(windows)]
fn read_port(port: &mut dyn SerialPort, buffer: &mut [u8], patience: Duration) -> io::Result<usize> {
    const TIMEOUT_STEP: Duration = Duration::from_millis(1);
    port.set_timeout(patience.max(TIMEOUT_STEP))?;
    let mut count = 0;
    if port.bytes_to_read()? == 0 {
        match buffer.get_mut(..1) {
            Some(first) if patience >= TIMEOUT_STEP => count = port.read(first)?,
            _ => std::thread::sleep(patience),
        }
    }
    // What an adapter hands over at once must stay together, or its batches would look like gaps.
    let end = buffer.len().min(count + port.bytes_to_read()? as usize);
    port.read_exact(&mut buffer[count..end]).map(|()| end)
}

/// The name of a serial port in one spelling, which holds in any working directory. Links are not followed.
pub fn port_name(path: &str) -> String {
    match cfg!(windows) {
        true => path.trim_start_matches(r"\\.\").to_uppercase(),
        false => std::path::absolute(path).map_or_else(|_| path.to_owned(), |path| path.display().to_string()),
    }
}

/// The port that `path` leads to just now. Windows has no links to ports, and would open the port to look.
pub(crate) fn port_behind(path: &str) -> Option<String> {
    Some(cfg!(unix).then(|| std::fs::canonicalize(path))?.ok()?.display().to_string())
}

/// Whether the port is a pseudo-terminal, which neither paces bytes nor batches them.
pub fn is_pty(path: &str) -> bool {
    port_behind(path).is_some_and(|path| path.starts_with("/dev/pts/") || path.starts_with("/dev/ttys"))
}

#[cfg(unix)]
pub use unix::{open_pty, raise_file_limit, wait_for_events};

#[cfg(not(unix))]
pub fn raise_file_limit() {}

/// Returns at once, so the caller spins: no wait here is finer than a millisecond.
#[cfg(not(unix))]
pub fn wait_for_events(_registry: &mio::Registry, _patience: Duration) {}

#[cfg(not(unix))]
pub fn open_pty() -> io::Result<(Box<dyn Wire>, String)> {
    Err(io::Error::new(io::ErrorKind::Unsupported, "this system has no ptys; use a pair of virtual COM ports"))
}

#[cfg(unix)]
mod unix {
    use std::fs::File;
    use std::os::fd::OwnedFd;

    use rustix::event::{PollFd, PollFlags, poll};
    use rustix::fs::{Mode, OFlags};
    use rustix::pty::{self, OpenptFlags};
    use rustix::termios::{self, OptionalActions};

    use super::*;

    /// The usual limit of 1024 open files is there for `select`, which nothing here uses.
    pub fn raise_file_limit() {
        use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
        let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
        // macOS refuses an unlimited number.
        _ = setrlimit(Resource::Nofile, Rlimit { current: maximum.or(Some(10_240)), maximum });
    }

    /// Waits until the registry has events, and more exactly than mio, which rounds up to a millisecond.
    pub fn wait_for_events(registry: &mio::Registry, patience: Duration) {
        if let Ok(patience) = patience.try_into() {
            _ = poll(&mut [PollFd::new(registry, PollFlags::IN)], Some(&patience));
        }
    }

    struct Pty {
        master: File,
        /// While this stays open, clients can come and go without hanging the master up.
        _slave: OwnedFd,
    }

    /// A new pty in raw mode: its master side, and the path that clients open.
    pub fn open_pty() -> io::Result<(Box<dyn Wire>, String)> {
        let master = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY)?;
        pty::grantpt(&master)?;
        pty::unlockpt(&master)?;
        let path = pty::ptsname(&master, Vec::new())?.to_string_lossy().into_owned();
        let slave = rustix::fs::open(&path, OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC, Mode::empty())?;
        let mut settings = termios::tcgetattr(&slave)?;
        settings.make_raw();
        termios::tcsetattr(&slave, OptionalActions::Now, &settings)?;
        rustix::fs::fcntl_setfl(&master, OFlags::NONBLOCK)?;
        Ok((Box::new(Pty { master: master.into(), _slave: slave }), path))
    }

    impl Write for Pty {
        /// Like a real line, it drops what nobody reads.
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            match self.master.write(bytes) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(bytes.len()),
                other => other,
            }
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    impl Wire for Pty {
        fn read_within(&mut self, buffer: &mut [u8], patience: Duration) -> io::Result<usize> {
            let patience = patience.try_into().map_err(io::Error::other)?;
            match poll(&mut [PollFd::new(&self.master, PollFlags::IN)], Some(&patience)) {
                Ok(0) | Err(rustix::io::Errno::INTR) => Ok(0),
                Ok(_) => self.master.read(buffer),
                Err(error) => Err(error.into()),
            }
        }
    }
}

/// Tells for how long the thread that made it has been ready to run without getting a core. Only Linux says.
pub struct RunDelay(Option<std::fs::File>);

impl RunDelay {
    pub fn of_this_thread() -> Self {
        Self(cfg!(target_os = "linux").then(|| std::fs::File::open("/proc/thread-self/schedstat").ok()).flatten())
    }

    pub fn nanoseconds(&mut self) -> Option<u64> {
        let (file, mut line) = (self.0.as_mut()?, [0; 64]);
        let length = io::Seek::rewind(file).and_then(|()| file.read(&mut line)).ok()?;
        str::from_utf8(&line[..length]).ok()?.split(' ').nth(1)?.parse().ok()
    }
}
