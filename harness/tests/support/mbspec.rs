//! Running the `mbspec` program, and reading what it leaves behind.

use std::collections::BTreeSet;
use std::fmt;
use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use mbspec_reports::{Level, RunResult, Verdict};
use tempfile::{NamedTempFile, TempDir};

use super::eventually;
use super::process::Process;

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_mbspec");

/// Where restore journals go. No test leaves one in the home folder.
const STATE_DIR: &str = "MBSPEC_STATE_DIR";

/// Ends a program that hangs. The longest run takes a few minutes.
const LONGEST_RUN: Duration = Duration::from_secs(900);

/// Runs `mbspec` to its end, in a directory of its own.
pub fn mbspec(args: &[&str]) -> Finished {
    Running::mbspec(args).finish()
}

/// Runs any program to its end, in a directory of its own.
pub fn finish(command: &mut Command) -> Finished {
    Running::start(command).finish()
}

/// Kills its child on drop, so that a failing test leaves none behind.
#[derive(Debug)]
struct Guard(Child);

impl Drop for Guard {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[derive(Debug)]
pub struct Running {
    child: Guard,
    command: String,
    dir: TempDir,
}

impl Running {
    pub fn mbspec(args: &[&str]) -> Self {
        Self::start(Command::new(PROGRAM).args(args))
    }

    /// Runs that share `state` see each other's restore journals.
    pub fn with_state(state: &TempDir, args: &[&str]) -> Self {
        Self::command_with_state(state, Command::new(PROGRAM).args(args))
    }

    pub fn command_with_state(state: &TempDir, command: &mut Command) -> Self {
        Self::start(command.env(STATE_DIR, state.path()))
    }

    fn start(command: &mut Command) -> Self {
        let (dir, text) = (TempDir::new().expect("a temporary directory"), format!("{command:?}"));
        let file = |name| File::create(dir.path().join(name)).expect("a temporary file");
        // A CI system may force colour, which would break up the words that tests look for.
        command.env("NO_COLOR", "1").current_dir(&dir);
        if command.get_envs().all(|(name, _)| name != STATE_DIR) {
            command.env(STATE_DIR, dir.path().join("state"));
        }
        let child = command.stdin(Stdio::null()).stdout(file("stdout")).stderr(file("stderr")).spawn();
        Self { child: Guard(child.unwrap_or_else(|error| panic!("cannot start {text}: {error}"))), command: text, dir }
    }

    /// Ctrl-C.
    #[cfg(unix)]
    pub fn interrupt(&self) {
        rustix::process::kill_process(self.pid(), rustix::process::Signal::INT).expect("signal the child");
    }

    #[cfg(unix)]
    pub fn pid(&self) -> rustix::process::Pid {
        rustix::process::Pid::from_child(&self.child.0)
    }

    pub fn has_ended(&mut self) -> bool {
        self.child.0.try_wait().expect("the child's status").is_some()
    }

    pub fn stderr_so_far(&self) -> String {
        fs::read_to_string(self.dir.path().join("stderr")).expect("text")
    }

    pub fn finish(self) -> Finished {
        let Self { mut child, command, dir } = self;
        let mut status = || child.0.try_wait().expect("the child's status");
        assert!(eventually(LONGEST_RUN, || status().is_some()), "{command} hangs");
        let read = |name| fs::read_to_string(dir.path().join(name)).expect("text");
        let (stdout, stderr) = (read("stdout"), read("stderr"));
        Finished { code: status().and_then(|status| status.code()), stdout, stderr, command, dir }
    }
}

/// Displays as the command and all its output, for the message of an assertion.
#[derive(Debug)]
pub struct Finished {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
    command: String,
    dir: TempDir,
}

impl Finished {
    #[track_caller]
    pub fn assert_exit(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{self}");
        self
    }

    /// Asserts that the program printed one error, which holds all the `phrases`, and nothing else.
    #[track_caller]
    pub fn assert_error(self, code: i32, phrases: &[&str]) -> Self {
        assert_eq!(self.stderr.lines().filter(|line| line.starts_with("error")).count(), 1, "{self}");
        assert!(self.stdout.is_empty(), "{self}");
        for phrase in phrases {
            assert!(self.stderr.contains(phrase), "`{phrase}` is missing from {self}");
        }
        self.assert_exit(code)
    }

    /// A path relative to the directory in which the program ran.
    pub fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    /// A file in the default `--out` directory.
    #[track_caller]
    pub fn report(&self, name: &str) -> String {
        let text = fs::read_to_string(self.path("mbspec-report").join(name));
        text.unwrap_or_else(|error| panic!("cannot read {name}: {error}, after {self}"))
    }

    #[track_caller]
    pub fn result(&self) -> RunResult {
        serde_json::from_str(&self.report("result.json")).expect("a result")
    }

    /// The verdict of every case, in the order of the run.
    #[track_caller]
    pub fn verdicts(&self) -> Vec<Verdict> {
        self.result().cases.iter().map(|case| case.verdict).collect()
    }

    /// The rules with a finding of that level: `Must` for failures, `Should` for warnings.
    #[track_caller]
    pub fn findings(&self, level: Level) -> BTreeSet<String> {
        let findings = self.result().cases.into_iter().flat_map(|case| case.findings);
        findings.filter(|finding| finding.level == level).map(|finding| finding.rule).collect()
    }
}

impl fmt::Display for Finished {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, which gave {:?}:\n{}{}", self.command, self.code, self.stdout, self.stderr)
    }
}

/// `mbspec serve`, which ends when this is dropped.
#[derive(Debug)]
pub struct Served {
    /// The first line of its output: the TARGET that reaches it.
    pub target: String,
    _process: Process,
}

impl Served {
    /// `args` follow `mbspec serve`.
    pub fn start(args: &[&str]) -> Self {
        let (process, target) = Process::start(Command::new(PROGRAM).arg("serve").args(args));
        Self { target, _process: process }
    }

    /// On a free loopback port or a new pty. `link` is `tcp`, `rtu+tcp`, `ascii+tcp`, `rtu` or `ascii`.
    pub fn on(link: &str) -> Self {
        Self::start(&[&if link.ends_with("tcp") { format!("{link}://127.0.0.1:0") } else { format!("{link}:pty") }])
    }
}

/// A profile or a scenario in a temporary file.
#[derive(Debug)]
pub struct TomlFile(NamedTempFile);

impl TomlFile {
    pub fn new(text: &str) -> Self {
        let file = NamedTempFile::with_suffix(".toml").expect("a temporary file");
        fs::write(&file, text).expect("write a temporary file");
        Self(file)
    }

    pub fn path(&self) -> &str {
        self.0.path().to_str().expect("a UTF-8 path")
    }
}
