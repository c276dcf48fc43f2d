//! A target that is our own child: firmware under QEMU, or the command of `--spawn`. It is started, watched, started
//! again after a crash, and never left behind.

mod log;
mod panel;
mod qemu;

use std::fmt;
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::process::{Command, ExitStatus};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use self::log::Log;
pub use self::panel::{Panel, PanelError};
pub use self::qemu::Qemu;
use crate::os::{self, Supervised};

/// In a command and its target, it stands for a free port on loopback.
pub const PORT_PLACEHOLDER: &str = "{port}";

const POLL: Duration = Duration::from_millis(10);

/// Why the child cannot be started, in words for the user.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct GuestError(String);

#[derive(Debug, Clone)]
enum Launch {
    Qemu(Qemu, SocketAddr, Option<Panel>),
    Shell(String),
}

pub struct Guest {
    launch: Launch,
    log: Log,
    /// `None` once it has been given up, until it is started again.
    process: Mutex<Option<Supervised>>,
}

impl fmt::Debug for Guest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.launch.fmt(f)
    }
}

pub fn free_port() -> Result<SocketAddr, GuestError> {
    TcpListener::bind((Ipv4Addr::LOCALHOST, 0))
        .and_then(|listener| listener.local_addr())
        .map_err(|error| GuestError(format!("no port is free on loopback: {error}. Check the network set-up.")))
}

impl Guest {
    /// Returns once QEMU offers its UART.
    pub fn boot(qemu: &Qemu) -> Result<Self, GuestError> {
        // Another program can take the port before QEMU does.
        const TRIES: usize = 3;
        let (qemu, mut tries) = (qemu.checked().map_err(GuestError)?, 1);
        let panel_uart = panel::announced_uart(&qemu.firmware).filter(|uart| qemu.is_spare(*uart));
        loop {
            let panel = panel_uart.map(|uart| free_port().map(|address| Panel { uart, address })).transpose()?;
            let guest = Self::new(Launch::Qemu(qemu.clone(), free_port()?, panel));
            match guest.start() {
                Err(_) if tries < TRIES && guest.log.text().contains("already in use") => tries += 1,
                started => return started.map(|()| guest).map_err(GuestError),
            }
        }
    }

    pub fn spawn(command: &str) -> Result<Self, GuestError> {
        let guest = Self::new(Launch::Shell(command.to_owned()));
        guest.start().map(|()| guest).map_err(GuestError)
    }

    fn new(launch: Launch) -> Self {
        Self { launch, log: Log::default(), process: Mutex::new(None) }
    }

    /// Where QEMU offers the UART.
    pub fn address(&self) -> Option<SocketAddr> {
        if let Launch::Qemu(_, address, _) = self.launch { Some(address) } else { None }
    }

    pub fn panel(&self) -> Option<Panel> {
        if let Launch::Qemu(.., panel) = self.launch { panel } else { None }
    }

    pub fn name(&self) -> &'static str {
        if self.address().is_some() { "QEMU" } else { "the spawned command" }
    }

    /// How long it may take to answer for the first time. A command may have to build first.
    pub fn boot_time(&self) -> Duration {
        Duration::from_secs(if self.address().is_some() { 5 } else { 30 })
    }

    fn process(&self) -> MutexGuard<'_, Option<Supervised>> {
        self.process.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Does nothing to one that has not been given up.
    pub fn start(&self) -> Result<(), String> {
        if self.process().is_some() {
            return Ok(());
        }
        let command: Command = match &self.launch {
            Launch::Qemu(qemu, address, panel) => qemu.command(*address, *panel),
            Launch::Shell(line) => os::shell(line),
        };
        let program = command.get_program().to_string_lossy().into_owned();
        let (process, output) = Supervised::start(command).map_err(|error| match &self.launch {
            Launch::Qemu(..) => format!(
                "cannot start {program}: {error}. Install QEMU (on Debian and Ubuntu: qemu-system-arm), or name its program with ?binary=PATH."
            ),
            Launch::Shell(_) => format!("cannot start {program} for --spawn: {error}."),
        })?;
        self.log.follow(output);
        *self.process() = Some(process);
        self.address().map_or(Ok(()), |address| self.await_uart(address))
    }

    fn await_uart(&self, address: SocketAddr) -> Result<(), String> {
        const PATIENCE: Duration = Duration::from_secs(20);
        // QEMU opens its ports before it loads the firmware, and a request during the boot would cost a timeout.
        const BOOT: Duration = Duration::from_millis(150);
        let give_up = Instant::now() + PATIENCE;
        while self.exit().is_none() && Instant::now() < give_up {
            if TcpStream::connect_timeout(&address, PATIENCE).is_ok() {
                std::thread::sleep(BOOT);
                return self.exit().map_or(Ok(()), |_| Err(self.failed_start()));
            }
            std::thread::sleep(POLL);
        }
        Err(self.failed_start())
    }

    fn failed_start(&self) -> String {
        let what =
            self.exit().map_or("does not offer the UART".to_owned(), |status| format!("ended at once ({status})"));
        let advice = match self.log.text().contains("unsupported machine") {
            true => "Name one that its `-machine help` lists, with ?machine=NAME.",
            false => "Check that the firmware is built for this machine, and the extra arguments.",
        };
        format!("QEMU {what}. {advice}{}", self.last_words())
    }

    /// How it has ended, if it has. Its last output is in the log by then.
    pub fn exit(&self) -> Option<ExitStatus> {
        let status = self.process().as_mut()?.exit()?;
        self.log.settle();
        Some(status)
    }

    /// Ends it. `start` begins it anew.
    pub fn give_up(&self) {
        if self.process().take().is_some() {
            self.log.settle();
        }
    }

    /// The end of its output on lines of their own, to follow a message.
    pub fn last_words(&self) -> String {
        const LINES: usize = 10;
        match self.log.last_lines(LINES) {
            lines if lines.is_empty() => " It has printed nothing.".to_owned(),
            lines => lines.iter().fold(" Its last output:".to_owned(), |text, line| format!("{text}\n  {line}")),
        }
    }

    pub fn output(&self) -> String {
        self.log.text()
    }
}
