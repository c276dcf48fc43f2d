//! Third-party Modbus servers, on loopback or on ptys. All serve the map of [`profile`] as unit 1.

#[path = "tokio_server.rs"]
mod tokio_server;

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;
use std::{fs, thread};

use tempfile::NamedTempFile;
use tokio::runtime::{Builder, Runtime};
use tokio_modbus::Slave;
use tokio_modbus::client::{Reader, tcp};

use tokio_server::TokioServer;

/// Addresses in each table.
const COUNT: u16 = 3000;
/// Only a broken peer takes this long, however busy the machine is.
const PATIENCE: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stack {
    Libmodbus,
    Pymodbus,
    TokioModbus,
}

/// A running server, which ends when this is dropped.
#[derive(Debug)]
pub struct Peer {
    target: String,
    server: Server,
}

#[derive(Debug)]
enum Server {
    Thread(TokioServer),
    Socket(Process),
    /// The process is dropped first, so that it never sees its line vanish.
    #[cfg(unix)]
    Serial(Process, cable::Cable),
}

impl Peer {
    /// Returns once the server is ready. `link` is `tcp`, `rtu`, `ascii`, `rtu+tcp` or `ascii+tcp`: pymodbus has
    /// them all, libmodbus the first two, and tokio-modbus the first.
    pub fn start(stack: Stack, link: &str) -> Self {
        let mut command = match (stack, link) {
            (Stack::TokioModbus, "tcp") => {
                let server = TokioServer::start();
                return Self { target: format!("tcp://{}", server.address), server: Server::Thread(server) };
            }
            (Stack::Libmodbus, "tcp" | "rtu") => Command::new(built("libmodbus_server")),
            (Stack::Pymodbus, "tcp" | "rtu" | "ascii" | "rtu+tcp" | "ascii+tcp") => {
                let mut command = Command::new(python());
                command.arg(peers_dir().join("pymodbus_server.py"));
                command
            }
            _ => panic!("there is no {stack:?} peer for the link {link:?}"),
        };
        command.arg(link);
        if link.ends_with("tcp") {
            let (process, target) = Process::start(&mut command);
            Self { target, server: Server::Socket(process) }
        } else {
            Self::start_serial(&mut command, link)
        }
    }

    #[cfg(unix)]
    fn start_serial(command: &mut Command, link: &str) -> Self {
        let cable = cable::Cable::new();
        let [near, far] = cable.paths();
        let (process, greeting) = Process::start(command.arg(far));
        assert_eq!(greeting, "ready");
        Self { target: format!("{link}:{near}"), server: Server::Serial(process, cable) }
    }

    #[cfg(not(unix))]
    fn start_serial(_: &mut Command, link: &str) -> Self {
        panic!("a peer on {link} needs ptys, which this system lacks")
    }

    /// The mbspec TARGET that reaches this peer.
    pub fn target(&self) -> String {
        self.target.clone()
    }
}

/// A child that also exits when its standard input closes, so that it cannot outlive a test that is killed.
#[derive(Debug)]
struct Process {
    child: Child,
    stderr: NamedTempFile,
}

impl Process {
    /// Returns the child and the first line that it printed.
    fn start(command: &mut Command) -> (Self, String) {
        // pymodbus logs every bad frame: too noisy to inherit, and enough to fill a pipe.
        let stderr = NamedTempFile::new().expect("a temporary file");
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(stderr.reopen().expect("a temporary file"));
        let child = command.spawn().unwrap_or_else(|error| panic!("cannot start {command:?}: {error}; run ci/test"));
        let mut process = Self { child, stderr };

        let stdout = BufReader::new(process.child.stdout.take().expect("a pipe"));
        let (sender, first_line) = mpsc::channel();
        thread::spawn(move || sender.send(stdout.lines().next()));
        match first_line.recv_timeout(PATIENCE) {
            Ok(Some(Ok(line))) => (process, line),
            _ => panic!("{command:?} did not become ready; run ci/test to set it up"),
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let exited = self.child.try_wait().ok().flatten();
        let _ = self.child.kill();
        let _ = self.child.wait();
        // The test runner shows these only if the test fails.
        if let Some(status) = exited {
            eprintln!("the peer had already ended: {status}");
        }
        let log = fs::read_to_string(self.stderr.path()).unwrap_or_default();
        let lines: Vec<_> = log.lines().collect();
        for line in &lines[lines.len().saturating_sub(20)..] {
            eprintln!("peer: {line}");
        }
    }
}

/// Everything that a write could change.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Snapshot {
    pub coils: Vec<bool>,
    pub holding: Vec<u16>,
}

/// Reads every coil and holding register of a `tcp://` peer, with a client that shares no code with mbspec.
pub fn snapshot(target: &str) -> Snapshot {
    let address: SocketAddr = target
        .strip_prefix("tcp://")
        .and_then(|address| address.parse().ok())
        .unwrap_or_else(|| panic!("a snapshot needs tcp://IP:PORT, not {target}"));
    let chunks = |limit: u16| (0..COUNT).step_by(limit.into()).map(move |start| (start, limit.min(COUNT - start)));
    let read = async {
        let mut client = tcp::connect_slave(address, Slave(1)).await.expect("connect to the peer");
        let mut snapshot = Snapshot::default();
        for (start, count) in chunks(2000) {
            snapshot.coils.extend(client.read_coils(start, count).await.expect("a reply").expect("coils"));
        }
        for (start, count) in chunks(125) {
            let reply = client.read_holding_registers(start, count).await.expect("a reply");
            snapshot.holding.extend(reply.expect("registers"));
        }
        snapshot
    };
    runtime().block_on(async { tokio::time::timeout(PATIENCE, read).await }).expect("a snapshot in time")
}

/// The interpreter that has the pinned pymodbus.
pub fn python() -> PathBuf {
    built("venv/bin/python")
}

/// `ci/peers`, where the peers' sources and scripts are.
pub fn peers_dir() -> PathBuf {
    workspace().join("ci/peers")
}

/// The profile of the map that every peer serves.
pub fn profile() -> PathBuf {
    peers_dir().join("bench-io.toml")
}

fn built(name: &str) -> PathBuf {
    let path = workspace().join("target/peers").join(name);
    assert!(path.exists(), "{} is missing: run ci/test, which sets up the peers", path.display());
    path
}

fn workspace() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("the crate is in a workspace")
}

fn runtime() -> Runtime {
    Builder::new_current_thread().enable_all().build().expect("a tokio runtime")
}

#[cfg(unix)]
mod cable {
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

    /// Two ptys joined like a null-modem cable: what is written to one path is read from the other.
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
        slave: OwnedFd,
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
            Ok(Self { master, slave, path })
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
}
