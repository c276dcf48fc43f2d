//! Two ptys joined like a null-modem cable.

use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use rustix::event::{PollFd, PollFlags, poll};
use rustix::fs::{Mode, OFlags, open};
use rustix::io::{self, Errno};
use rustix::pty::{grantpt, ptsname, unlockpt};
use rustix::termios::{OptionalActions, tcgetattr, tcsetattr};

/// What is written to one path is read from the other.
#[derive(Debug)]
pub struct Cable {
    ends: [Arc<Pty>; 2],
    stop: UnixStream,
    relays: Vec<JoinHandle<()>>,
}

impl Cable {
    pub fn new() -> Self {
        let ends = [(); 2].map(|()| Arc::new(Pty::open().expect("a pty")));
        let (stop, stopped) = UnixStream::pair().expect("a socket pair");
        let relays = [(0, 1), (1, 0)].map(|(from, to)| {
            let (from, to) = (Arc::clone(&ends[from]), Arc::clone(&ends[to]));
            let stopped = stopped.try_clone().expect("a descriptor");
            thread::spawn(move || relay(&from.master, &to.master, &stopped).expect("relay between ptys"))
        });
        Self { ends, stop, relays: relays.into() }
    }

    pub fn paths(&self) -> [&str; 2] {
        self.ends.each_ref().map(|end| end.path.as_str())
    }
}

impl Drop for Cable {
    fn drop(&mut self) {
        let _ = self.stop.shutdown(Shutdown::Write);
        for relay in self.relays.drain(..) {
            let _ = relay.join();
        }
    }
}

#[derive(Debug)]
struct Pty {
    master: OwnedFd,
    /// Held open, or the master would fail with EIO whenever no program has the path open.
    _slave: OwnedFd,
    path: String,
}

impl Pty {
    fn open() -> io::Result<Self> {
        // CLOEXEC keeps these out of the children that other tests start meanwhile.
        let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC | OFlags::NONBLOCK;
        let master = open("/dev/ptmx", flags, Mode::empty())?;
        grantpt(&master)?;
        unlockpt(&master)?;
        let path = ptsname(&master, Vec::new())?.to_string_lossy().into_owned();
        let slave = open(&path, flags, Mode::empty())?;
        let mut settings = tcgetattr(&slave)?;
        settings.make_raw();
        tcsetattr(&slave, OptionalActions::Now, &settings)?;
        Ok(Self { master, _slave: slave, path })
    }
}

/// Copies bytes until `stopped` is readable. It blocks only in `poll`, so a full pty cannot hang a drop.
fn relay(from: &OwnedFd, to: &OwnedFd, stopped: &UnixStream) -> io::Result<()> {
    let mut buffer = [0; 4096];
    let mut pending = 0..0;
    loop {
        let (fd, event) = if pending.is_empty() { (from, PollFlags::IN) } else { (to, PollFlags::OUT) };
        let mut fds = [PollFd::new(fd, event), PollFd::new(stopped, PollFlags::IN)];
        io::retry_on_intr(|| poll(&mut fds, None))?;
        if !fds[1].revents().is_empty() {
            return Ok(());
        }
        let moved = if pending.is_empty() {
            io::read(from, &mut buffer).map(|count| pending = 0..count)
        } else {
            io::write(to, &buffer[pending.clone()]).map(|count| pending.start += count)
        };
        match moved {
            Ok(()) | Err(Errno::AGAIN | Errno::INTR) => {}
            Err(error) => return Err(error),
        }
    }
}
