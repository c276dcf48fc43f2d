//! The command line: parsing, printing and exit codes, and nothing else.

mod baseline;
mod bench;
mod check;
mod completions;
mod config;
mod decode;
mod dry_run;
mod explore;
mod import;
mod launch;
mod list;
mod load;
mod output;
mod probe;
mod progress;
mod report;
mod run;
mod schema;
mod serve;

use std::path::Path;
use std::process::ExitCode;

use clap::{Args, Parser, Subcommand};
use mbspec_scenarios::suggestion;
use mbspec_scenarios::{Profile, Source, bundled};

pub(crate) use self::bench::watch_for_interrupt;
pub(crate) use self::output::print_error;
use self::output::{check_printed, print, print_note, print_with};
pub(crate) use self::run::Prepared;
use crate::error::Error;

#[derive(Debug, Parser)]
#[command(name = "mbspec", version, about, max_term_width = 120, after_help = EXIT_CODES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Judge a device, and write the report
    Run(run::RunArgs),
    /// Put a device under load, and measure its latency
    Load(Box<load::LoadArgs>),
    /// Send seeded random requests, and shrink a failure to a scenario
    Explore(explore::ExploreArgs),
    /// Find out what a device is, by reading alone, and print its profile
    Probe(probe::ProbeArgs),
    /// Offer the reference device to other programs
    Serve(serve::ServeArgs),
    /// Turn a register list (CSV or XLSX) into a profile, on standard output
    Import(import::ImportArgs),
    /// Explain a telegram, a log or a capture, or turn it into a scenario
    Decode(decode::DecodeArgs),
    /// Validate profiles, scenarios and mbspec.toml, without a target
    Check(check::CheckArgs),
    /// Show the bundled profiles, cases, rules and faults
    List(list::ListArgs),
    /// Render a stored result again, merge load results, or compare runs
    Report(report::ReportArgs),
    /// Print the JSON Schema of a file format, for editors and validators
    Schema(schema::SchemaArgs),
    /// Print a script that completes commands and options in a shell
    Completions(completions::CompletionsArgs),
}

impl Command {
    fn bench(&mut self) -> Option<&mut bench::BenchArgs> {
        match self {
            Self::Run(args) => Some(&mut args.bench),
            Self::Load(args) => Some(&mut args.bench),
            Self::Explore(args) => Some(&mut args.bench),
            _ => None,
        }
    }
}

const EXIT_CODES: &str = "Exit codes:
  0  the target passed
  1  it failed a check or a threshold
  2  bad usage, a bad file, or nothing selected
  3  the target was unreachable, mute or lost, or the run was interrupted";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Exit {
    Passed = 0,
    Failed = 1,
    Usage = 2,
    Unreachable = 3,
}

/// The options that say which device is meant.
#[derive(Debug, Args)]
struct DeviceArgs {
    /// A bundled profile or a profile file
    #[arg(long, value_name = "NAME|FILE")]
    profile: Option<String>,
    /// The unit id [default: the profile's, else 1]
    #[arg(long, value_name = "N")]
    unit: Option<u8>,
}

impl DeviceArgs {
    /// The profile, or the bundled one named `fallback`, or one that claims nothing.
    fn profile(&self, fallback: Option<&str>) -> Result<Profile, Error> {
        self.profile.as_deref().or(fallback).map_or(Ok(Profile::default()), load_profile)
    }

    fn unit(&self, profile: &Profile, is_serial: bool) -> Result<u8, Error> {
        match self.unit.or(profile.unit).unwrap_or(1) {
            0 if is_serial => Err(Error::Usage(
                "unit 0 is the broadcast address of a serial line. Pass --unit with 1 to 247.".to_owned(),
            )),
            _ if is_serial && profile.gateway.is_some() => Err(Error::Usage(format!(
                "the profile {} describes a gateway, which speaks Modbus TCP. Use a TCP link, or the profile of the device behind it.",
                profile.name
            ))),
            unit => Ok(unit),
        }
    }
}

fn load_profile(name: &str) -> Result<Profile, Error> {
    let path = Path::new(name);
    match bundled::profile(name) {
        Some(profile) => Ok(profile?),
        None if path.exists() || path.extension().is_some() || path.components().count() > 1 => {
            Ok(Profile::parse(&Source::read(path)?)?)
        }
        None if path.with_extension("toml").exists() => {
            Err(Error::Usage(format!("`{name}` is no bundled profile. Did you mean `{name}.toml`?")))
        }
        None => Err(Error::Usage(format!(
            "`{name}` is neither a file nor a bundled profile. {}",
            suggestion(name, bundled::profile_names())
        ))),
    }
}

/// The `mbspec` program: reads the arguments of this process, and does what they say.
pub fn command_line() -> ExitCode {
    let parsed = config::parse();
    let file = parsed.as_ref().ok().and_then(|(_, file)| file.clone());
    let result = parsed.and_then(|(command, _)| match command {
        Command::Run(args) => run::run(args),
        Command::Load(args) => load::load(*args),
        Command::Explore(args) => explore::explore(args),
        Command::Probe(args) => probe::probe(args),
        Command::Serve(args) => serve::serve(args),
        Command::Import(args) => import::import(args),
        Command::Decode(args) => decode::decode(args),
        Command::Check(args) => check::check(args),
        Command::List(args) => list::list(args),
        Command::Report(args) => report::report(args),
        Command::Schema(args) => Ok(schema::schema(args)),
        Command::Completions(args) => Ok(completions::completions(args)),
    });
    let exit = result.unwrap_or_else(|error| {
        print_error(&error);
        if matches!(error, Error::Link(_) | Error::Turn(_)) { Exit::Unreachable } else { Exit::Usage }
    });
    // These can end a run before its header has named the file.
    if let (Exit::Usage | Exit::Unreachable, Some(file)) = (exit, file) {
        print_note(&format!("options were read from {file}"));
    }
    ExitCode::from(after_printing(exit) as u8)
}

/// Output that was lost is a bad file. Exit code 3 stays: it tells of the device, and a closed terminal causes both.
fn after_printing(exit: Exit) -> Exit {
    match check_printed().inspect_err(|error| print_error(error)) {
        Err(_) if exit != Exit::Unreachable => Exit::Usage,
        _ => exit,
    }
}

/// Ends the program with the help, the version or a complaint about its arguments.
fn exit_with(message: &clap::Error) -> ! {
    if message.use_stderr() {
        message.exit();
    }
    print_with(|| message.print());
    std::process::exit(after_printing(Exit::Passed) as i32)
}
