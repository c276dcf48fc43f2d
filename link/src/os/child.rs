//! Child processes: one that is waited for, and one that cannot outlive this program.

use std::io::{self, PipeReader};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

#[cfg(windows)]
use super::job_object::Group;
#[cfg(unix)]
use super::process_group::Group;
use super::shell::shell;

fn wait_at_most(child: &mut Child, patience: Duration) -> io::Result<Option<ExitStatus>> {
    let give_up = Instant::now() + patience;
    loop {
        match child.try_wait()? {
            None if Instant::now() < give_up => std::thread::sleep(Duration::from_millis(5)),
            outcome => return Ok(outcome),
        }
    }
}

/// Runs a command line, and ends it if it takes longer than `patience`.
pub fn run_shell(line: &str, patience: Duration) -> io::Result<()> {
    let mut command = shell(line);
    super::LockFile::lend_all_to(&mut command);
    let mut child = command.stdin(Stdio::null()).spawn()?;
    match wait_at_most(&mut child, patience)? {
        Some(status) if status.success() => Ok(()),
        Some(status) => Err(io::Error::other(status.to_string())),
        None => {
            child.kill()?;
            child.wait()?;
            Err(io::Error::other(format!("it did not end within {} s", patience.as_secs())))
        }
    }
}

/// A child that ends, with its own children, when this is dropped or this program is killed.
pub(crate) struct Supervised {
    child: Child,
    group: Group,
}

impl Supervised {
    /// The pipe carries its standard output and error. Its input stays open and empty.
    pub fn start(mut command: Command) -> io::Result<(Self, PipeReader)> {
        let (output, writer) = io::pipe()?;
        command.stdin(Stdio::piped()).stdout(writer.try_clone()?).stderr(writer);
        let (group, child) = Group::spawn(&mut command)?;
        Ok((Self { child, group }, output))
    }

    pub fn exit(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().ok().flatten()
    }
}

impl Drop for Supervised {
    fn drop(&mut self) {
        _ = wait_at_most(&mut self.child, self.group.ask_to_end());
        _ = self.child.kill();
        _ = self.child.wait();
    }
}
