//! The command line: parsing, printing and exit codes, and nothing else.

mod check;
mod completions;
mod decode;
mod dry_run;
mod explore;
mod import;
mod list;
mod load;
mod probe;
mod progress;
mod project;
mod prompt;
mod report;
mod results;
mod run;
mod schema;
mod serve;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use self::project::WithFile;
use crate::config::{DeviceSettings, ExploreSettings, LoadSettings, ProjectFile, RunSettings, load_profile};
use crate::error::Error;
use crate::output::{Exit, check_printed, print, print_error, print_note, print_with};

#[derive(Debug, Parser)]
#[command(name = "mbspec", version, about, max_term_width = 120, after_help = EXIT_CODES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Judge a device, and write the report
    #[command(after_help = EXIT_CODES)]
    Run(WithFile<RunSettings>),
    /// Put a device under load, and measure its latency
    #[command(after_help = EXIT_CODES)]
    Load(Box<WithFile<LoadSettings>>),
    /// Send seeded random requests, and shrink a failure to a scenario
    #[command(after_help = EXIT_CODES)]
    Explore(WithFile<ExploreSettings>),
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
    /// Adds the settings of the project file, and tells which that is.
    fn read_project_file(&mut self) -> Result<Option<String>, Error> {
        let common = match self {
            Self::Run(args) => &args.filled(ProjectFile::fill_run)?.common,
            Self::Load(args) => &args.filled(ProjectFile::fill_load)?.common,
            Self::Explore(args) => &args.filled(ProjectFile::fill_explore)?.common,
            _ => return Ok(None),
        };
        Ok(common.file_note.clone())
    }
}

const EXIT_CODES: &str = "Exit codes:
  0  the target passed
  1  it failed a check or a threshold
  2  bad usage, a bad file, or nothing selected
  3  the target was unreachable, mute or lost, or the run was interrupted";

/// The `mbspec` program: reads the arguments of this process, and does what they say.
pub fn command_line() -> ExitCode {
    let mut command = Cli::try_parse().unwrap_or_else(|message| exit_with(&message)).command;
    let read = command.read_project_file();
    let file = read.as_ref().ok().cloned().flatten();
    let result = read.and_then(|_| match command {
        Command::Run(args) => run::run(&args.settings),
        Command::Load(args) => load::load(&args.settings),
        Command::Explore(args) => explore::explore(&args.settings),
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
