//! What the commands that judge a target share: their options, Ctrl-C, and how they end.

use std::io::IsTerminal;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use clap::{Args, ValueEnum};
use mbspec_link::target::Target;
use mbspec_reports::{OutDir, Outcome, RunResult, result_file, terminal};
use mbspec_scenarios::{Profile, bundled, parse_duration};
use mbspec_wire::Framing;

use super::baseline::{BaselineFile, protect};
use super::{DeviceArgs, Exit, config, launch, print, print_error};
use crate::config::Options;
use crate::error::Error;
use crate::gate::Permissions;

pub(super) const DEFAULT_TIMEOUT: &str = "1s";

#[derive(Debug, Args)]
pub(super) struct BenchArgs {
    /// tcp://HOST[:502], rtu:PORT?baud=9600&format=8E1, ascii:PORT, rtu+tcp://HOST:PORT, ascii+tcp://HOST:PORT,
    /// qemu:FILE.elf?machine=NAME, sim:tcp, sim:rtu or sim:ascii [default: the built-in reference device]
    pub target: Option<String>,
    #[command(flatten)]
    pub device: DeviceArgs,
    /// What the run may do beyond reading (repeatable)
    #[arg(long, value_name = "WHAT", value_delimiter = ',')]
    allow: Vec<Allow>,
    /// How long a reply may take
    #[arg(long, value_name = "TIME", default_value = DEFAULT_TIMEOUT)]
    timeout: String,
    /// A shell command that is the target, such as a simulator. It is started, restarted after a crash, and ended. In it
    /// and in TARGET, {port} stands for a free port
    #[arg(long, value_name = "COMMAND")]
    pub spawn: Option<String>,
    /// Where report.html, result.json, junit.xml, summary.md and traffic.pcapng go
    #[arg(long, value_name = "DIR", default_value = "mbspec-report")]
    pub out: PathBuf,
    /// A label for the report, such as firmware=2.4.1 (repeatable)
    #[arg(long, value_name = "KEY=VALUE", value_parser = label)]
    meta: Vec<(String, String)>,
    /// The project file that gave some of these, in words.
    #[arg(skip)]
    pub config: Option<String>,
    /// The baseline that it names, which no command may overwrite.
    #[arg(skip)]
    pub project_baseline: Option<PathBuf>,
}

fn label(text: &str) -> Result<(String, String), String> {
    const LONGEST_KEY: usize = 64;
    const LONGEST_VALUE: usize = 1000;
    match text.split_once('=').map(|(key, value)| (key.trim(), value)) {
        None | Some(("", _)) => Err("write KEY=VALUE, as in firmware=2.4.1".to_owned()),
        Some((key, value)) if key.chars().count() > LONGEST_KEY || value.chars().count() > LONGEST_VALUE => {
            Err(format!("a key has at most {LONGEST_KEY} characters, and a value {LONGEST_VALUE}"))
        }
        Some((key, value)) => Ok((key.to_owned(), value.to_owned())),
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Allow {
    /// Write to the profile's scratch blocks, and put them back afterwards
    Writes,
    /// The device is alone on its line and drives nothing: restart it, silence it, open many connections
    Disruptive,
}

impl BenchArgs {
    /// The options of a `run` that has no further arguments.
    pub fn options(&self) -> Result<Options, Error> {
        self.options_for(self.target.as_deref())
    }

    /// Nothing is started or opened.
    pub fn options_for(&self, target: Option<&str>) -> Result<Options, Error> {
        let given = launch::target(target, self.spawn.as_deref())?;
        let profile =
            self.device.profile(given.as_ref().is_none_or(Target::is_simulated).then_some(bundled::GENERIC))?;
        let target = given.map_or_else(|| format!("sim:{}", first_link(&profile)).parse(), Ok)?;
        let profile = if target.is_simulated() { profile } else { profile.for_real_device() };
        let (unit, timeout) = (self.device.unit(&profile, target.framing.is_serial())?, parse_timeout(&self.timeout)?);
        Ok(Options {
            command: self.command("run", &target),
            allowed: self.allowed(),
            confirm: (std::io::stdin().is_terminal() && std::io::stdout().is_terminal()).then_some(confirm),
            meta: self.meta.iter().cloned().collect(),
            config: self.config.clone(),
            ..Options::plain(target, profile, unit, timeout)
        })
    }

    /// Waits for its turn. Then boots the firmware or spawns the command, if the target is one of those.
    pub fn launch(&self, options: Options) -> Result<Options, Error> {
        launch::start(options, self.spawn.as_deref())
    }

    /// Where the results go, with a word on standard output if a baseline is in their way.
    pub fn out_dir(&self, baseline: Option<&BaselineFile>) -> Result<OutDir, Error> {
        let mut out = OutDir::prepare(&self.out)?;
        let of_the_project = self.project_baseline.as_deref().map(result_file);
        for path in baseline.map(BaselineFile::path).into_iter().chain(of_the_project.as_deref()) {
            if let Some(spare) = protect(path, &mut out)? {
                let spare = terminal::printable(&spare.display().to_string());
                print(&format!("The baseline is left as it is, so this run's result is {spare}\n"));
            }
        }
        Ok(out)
    }

    fn allowed(&self) -> Permissions {
        Permissions { writes: self.allow.contains(&Allow::Writes), disruptive: self.allow.contains(&Allow::Disruptive) }
    }

    /// The words that give the command `name` the same target and permissions.
    pub fn command(&self, name: &str, target: &Target) -> Vec<String> {
        let mut words = vec!["mbspec".to_owned(), name.to_owned(), target.text.clone()];
        let mut add = |flag: &str, value: String| words.extend([flag.to_owned(), value]);
        self.device.profile.iter().for_each(|profile| add("--profile", profile.clone()));
        self.device.unit.iter().for_each(|unit| add("--unit", unit.to_string()));
        self.spawn.iter().for_each(|command| add("--spawn", command.clone()));
        if self.timeout != DEFAULT_TIMEOUT {
            add("--timeout", self.timeout.clone());
        }
        self.allowed().names().into_iter().for_each(|name| add("--allow", name.to_owned()));
        // The words are complete, and the file could add a --skip or a baseline to them.
        words.extend(config::is_in_reach().then(|| config::IGNORE.to_owned()));
        words
    }
}

pub(super) fn parse_timeout(text: &str) -> Result<Duration, Error> {
    match parse_duration(text) {
        Ok(Duration::ZERO) => Err(Error::Usage("--timeout must be more than 0.".to_owned())),
        other => other.map_err(|error| Error::Usage(format!("--timeout: {error}."))),
    }
}

fn confirm(question: &str) -> bool {
    print(&format!("\n{} [y/N] ", terminal::printable(question)));
    read_answer().is_some_and(|answer| matches!(answer.trim(), "y" | "Y" | "yes"))
}

/// A line from the terminal, or `None` if that is closed or the run is interrupted.
pub(super) fn read_answer() -> Option<String> {
    const POLL: Duration = Duration::from_millis(20);
    // No signal ends a read, so a thread of its own waits for the line.
    let reader = std::thread::spawn(|| std::io::stdin().lines().next()?.ok());
    while !reader.is_finished() {
        if watch_for_interrupt().load(Ordering::Relaxed) {
            return None;
        }
        std::thread::sleep(POLL);
    }
    reader.join().ok()?
}

fn first_link(profile: &Profile) -> Framing {
    profile.links.iter().flatten().next().copied().unwrap_or(Framing::Tcp)
}

/// Set by Ctrl-C, SIGTERM or a closed terminal, which end the run tidily. A second Ctrl-C does not wait for that.
pub(crate) fn watch_for_interrupt() -> &'static AtomicBool {
    mbspec_link::os::watch_signals(Exit::Unreachable as i32)
}

/// Writes the result's files, and prints its summary.
pub(super) fn finish(result: &RunResult, out: &OutDir) -> Result<Exit, Error> {
    let written = out.write(result);
    match &result.reason {
        Some(reason) if result.cases.is_empty() && result.left_changed.is_none() => print_error(reason),
        _ => print(&terminal::summary(result)),
    }
    let report = written?;
    if !result.cases.is_empty() {
        print(&format!("Report: {}\n", terminal::printable(&report.display().to_string())));
    }
    Ok(match result.outcome {
        Outcome::Passed => Exit::Passed,
        Outcome::Failed => Exit::Failed,
        Outcome::NothingJudged => Exit::Usage,
        Outcome::Unreachable | Outcome::Interrupted => Exit::Unreachable,
    })
}
