//! `mbspec decode`.

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use clap::Args;
use mbspec_reports::terminal::printable;
use mbspec_scenarios::Profile;
use mbspec_traffic::{Data, DecodeError, Form, Recipe, Recording};

use super::{Exit, load_profile, print, print_with};
use crate::error::Error;

const AFTER_HELP: &str = "Examples:
  mbspec decode \"01 03 00 00 00 01 84 0A\"
  mbspec decode traffic.log --profile tr600
  mbspec decode plant.pcapng --scenario > recorded.toml

Exit codes:
  0  every telegram is right
  1  a checksum or a frame is wrong
  2  bad usage, or no telegram";

#[derive(Debug, Args)]
#[command(after_help = AFTER_HELP)]
pub(super) struct DecodeArgs {
    /// Telegrams in any hex style, or the path of a log or a capture [default: standard input]
    #[arg(value_name = "TEXT|FILE")]
    text: Vec<String>,
    /// A log, or a pcap or pcapng capture
    #[arg(long, value_name = "FILE", conflicts_with = "text")]
    file: Option<PathBuf>,
    /// The framing [default: detected for each telegram]
    #[arg(long)]
    framing: Option<FormArg>,
    /// A bundled profile or a profile file, to name and convert values
    #[arg(long, value_name = "NAME|FILE")]
    profile: Option<String>,
    /// Print a scenario that repeats the requests and expects the replies
    #[arg(long, help_heading = "Scenario")]
    scenario: bool,
    /// What to do with the data in replies
    #[arg(long, default_value = "stable", requires = "scenario", help_heading = "Scenario")]
    data: DataArg,
    /// Keep requests that were never answered, and expect silence
    #[arg(long, requires = "scenario", help_heading = "Scenario")]
    expect_silence: bool,
    /// Take only this unit's requests, and leave the unit to the run
    #[arg(long, value_name = "N", requires = "scenario", help_heading = "Scenario")]
    unit: Option<u8>,
    /// Take only this server's requests from a capture
    #[arg(long, value_name = "IP:PORT", requires = "scenario", help_heading = "Scenario")]
    server: Option<SocketAddr>,
}

pub(super) fn decode(args: DecodeArgs) -> Result<Exit, Error> {
    let profile = args.profile.as_deref().map_or(Ok(Profile::default()), load_profile)?;
    let (name, recording) = read(&args)?;
    let about_input = |error: DecodeError| Error::Usage(format!("{name}: {error}"));
    let recording = recording.map_err(about_input)?;
    if args.scenario {
        let recipe = Recipe {
            data: args.data.into(),
            expects_silence: args.expect_silence,
            unit: args.unit,
            server: args.server,
        };
        let scenario = mbspec_traffic::scenario(&recording, &profile, recipe).map_err(about_input)?;
        print(&scenario.text);
        let mut errors = BufWriter::new(io::stderr().lock());
        _ = scenario.remarks.iter().try_for_each(|remark| writeln!(errors, "{}", printable(remark)));
    } else {
        let mut out = BufWriter::new(io::stdout().lock());
        print_with(|| mbspec_traffic::explain(&recording, &profile, &mut out).and_then(|()| out.flush()));
    }
    Ok(if recording.wrong() == 0 { Exit::Passed } else { Exit::Failed })
}

/// The name of the input, and what it holds.
fn read(args: &DecodeArgs) -> Result<(String, Result<Recording, DecodeError>), Error> {
    let from_file = |path: &Path| {
        let file = File::open(path).map_err(DecodeError::from);
        (path.display().to_string(), file.and_then(|file| Recording::read(file, args.framing.map(Form::from))))
    };
    let from_stdin =
        || ("standard input".to_owned(), Recording::read(io::stdin().lock(), args.framing.map(Form::from)));
    Ok(match (&args.file, &args.text[..]) {
        (Some(path), _) => from_file(path),
        (None, []) if io::stdin().is_terminal() => {
            return Err(Error::Usage(
                "give a telegram or a file, or pipe a log in. See mbspec decode --help.".to_owned(),
            ));
        }
        (None, []) => from_stdin(),
        (None, [dash]) if dash == "-" => from_stdin(),
        (None, [path]) if Path::new(path).exists() => from_file(Path::new(path)),
        (None, [_, _, ..]) if args.text.iter().any(|path| Path::new(path).is_file()) => {
            return Err(Error::Usage("decode reads one file at a time. Run it once for each.".to_owned()));
        }
        (None, texts) => match (Recording::from_arguments(texts, args.framing.map(Form::from)), texts) {
            (Err(DecodeError::Empty(_)), [path]) if !path.contains(' ') && path.contains(['.', '/']) => {
                from_file(Path::new(path))
            }
            (recording, _) => ("the text".to_owned(), recording),
        },
    })
}

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
enum FormArg {
    Tcp,
    Rtu,
    Ascii,
    /// A function code and its data, without a frame
    Pdu,
}

impl From<FormArg> for Form {
    fn from(form: FormArg) -> Self {
        match form {
            FormArg::Tcp => Self::Tcp,
            FormArg::Rtu => Self::Rtu,
            FormArg::Ascii => Self::Ascii,
            FormArg::Pdu => Self::Pdu,
        }
    }
}

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
enum DataArg {
    /// Keep what neither changed nor was written during the recording, and wildcard the rest
    Stable,
    /// Keep every byte: any of the recorded replies passes
    Keep,
    /// Wildcard all data: only the form of each reply counts
    Wildcard,
}

impl From<DataArg> for Data {
    fn from(data: DataArg) -> Self {
        match data {
            DataArg::Stable => Self::Stable,
            DataArg::Keep => Self::Keep,
            DataArg::Wildcard => Self::Wildcard,
        }
    }
}
