//! A server in a child process.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::{fs, thread};

use tempfile::NamedTempFile;

use super::PATIENCE;

/// Killed on drop. The peers also exit when their standard input closes, so they cannot outlive a test that is killed.
#[derive(Debug)]
pub struct Process {
    child: Child,
    stderr: NamedTempFile,
}

impl Process {
    /// Returns the child and the first line that it printed.
    pub fn start(command: &mut Command) -> (Self, String) {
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
            _ => panic!("{command:?} did not become ready"),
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
            eprintln!("the server had already ended: {status}");
        }
        let log = fs::read_to_string(self.stderr.path()).unwrap_or_default();
        let lines: Vec<_> = log.lines().collect();
        for line in &lines[lines.len().saturating_sub(20)..] {
            eprintln!("server: {line}");
        }
    }
}
