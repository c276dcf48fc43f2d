//! A project's `mbspec.toml`: its settings become the words that the command line leaves unsaid.

pub(super) mod file;
mod paths;

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::parser::ValueSource;
use clap::{Arg, ArgAction, ArgMatches, CommandFactory, FromArgMatches, Parser, value_parser};
use mbspec_link::guest::PORT_PLACEHOLDER;
use mbspec_scenarios::CONFIG_NAME;

use self::file::{COMMANDS, ConfigFile, Setting};
use super::{Cli, Command, exit_with};
use crate::error::Error;

pub(super) const IGNORE: &str = "--no-config";

/// These act on a bench, and come only with the file's own target.
const OF_THE_TARGET: [&str; 2] = ["spawn", "reset_cmd"];
/// These are permissions, and come only with its own device: the same target, unit and profile.
const OF_THE_DEVICE: [&str; 2] = ["allow", "connections"];

/// The command of this process, and which file it drew on.
pub(super) fn parse() -> Result<(Command, Option<String>), Error> {
    let mut words: Vec<OsString> = std::env::args_os().collect();
    let mut matches = grammar().try_get_matches_from(&words).unwrap_or_else(|message| exit_with(&message));
    let (mut note, mut baseline) = (None, None);
    if let Some((name, given)) = matches.subcommand().filter(|(name, _)| COMMANDS.contains(name))
        && let Some(path) = chosen_file(given)
    {
        let file = ConfigFile::read(&path)?;
        let (taken, withheld) = sift(&file, name, given);
        note = Some(match withheld[..] {
            [] => path.display().to_string(),
            _ => format!("{}, without what is meant for its own device: {}", path.display(), withheld.join(", ")),
        });
        let of_the_project = file.settings_of("run").find(|setting| setting.key == "baseline");
        baseline = of_the_project.and_then(|setting| setting.values.first()).map(PathBuf::from);
        let after_name = words.iter().skip(1).position(|word| word == name).map_or(words.len(), |at| at + 2);
        words.splice(after_name..after_name, taken.iter().flat_map(|setting| setting.words()).map(OsString::from));
        matches = grammar().try_get_matches_from(words).map_err(|error| at_odds(&path, &error))?;
    }
    let mut command = Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit()).command;
    if let Some(bench) = command.bench() {
        (bench.config, bench.project_baseline) = (note.clone(), baseline);
    }
    Ok((command, note))
}

/// Validates the file as far as that needs no target, and tells which that is.
pub(super) fn check(path: &Path) -> Result<String, Error> {
    let file = ConfigFile::read(path)?;
    for name in COMMANDS {
        let words =
            ["mbspec", name].map(str::to_owned).into_iter().chain(file.settings_of(name).flat_map(Setting::words));
        let checked = match Cli::try_parse_from(words).map_err(|error| at_odds(path, &error))?.command {
            Command::Run(args) => args.options().and_then(|options| args.plan(&options)).map(drop),
            Command::Load(args) => args.check(),
            mut other => other.bench().map_or(Ok(()), |bench| bench.options().map(drop)),
        };
        checked.map_err(|error| Error::Usage(format!("{}, for `mbspec {name}`: {error}", path.display())))?;
    }
    let value =
        |key| file.settings_of("run").find(|setting| setting.key == key).and_then(|setting| setting.values.first());
    Ok(value("target").or(value("spawn")).map_or("the built-in device", String::as_str).to_owned())
}

/// The two options stay out of the commands' own arguments, which the library also parses.
pub(super) fn grammar() -> clap::Command {
    let config = Arg::new("config").long("config").value_name("FILE").value_parser(value_parser!(PathBuf));
    let config = config.help("A project's target and options [default: mbspec.toml, if it is there]");
    let ignore = Arg::new("no_config").long("no-config").action(ArgAction::SetTrue).conflicts_with("config");
    let both = [config, ignore.help("Do not read mbspec.toml")].map(|arg| arg.help_heading("Project file"));
    Cli::command()
        .mut_subcommands(|command| if COMMANDS.contains(&command.get_name()) { command.args(&both) } else { command })
}

/// Whether a command that is given here would read the file.
pub(super) fn is_in_reach() -> bool {
    Path::new(CONFIG_NAME).symlink_metadata().is_ok()
}

fn chosen_file(given: &ArgMatches) -> Option<PathBuf> {
    let usual = || (!given.get_flag("no_config") && is_in_reach()).then(|| CONFIG_NAME.into());
    given.get_one::<PathBuf>("config").cloned().or_else(usual)
}

/// The settings that apply, and the keys that are withheld because the command line names another device.
fn sift<'a>(file: &'a ConfigFile, name: &'a str, given: &ArgMatches) -> (Vec<&'a Setting>, Vec<&'a str>) {
    let is_given =
        |id: &str| given.ids().any(|known| known == id) && given.value_source(id) == Some(ValueSource::CommandLine);
    let differs = |id: &str| {
        let own = file.settings_of(name).filter(|setting| setting.key == id).flat_map(|setting| &setting.values);
        is_given(id) && !given.get_raw(id).into_iter().flatten().eq(own.map(OsString::from))
    };
    let is_other_target = ["target", "others", "spawn"].into_iter().any(differs);
    let is_other_device = is_other_target || ["unit", "units", "profile"].into_iter().any(differs);
    let is_overruled = |key: &str| key != "meta" && is_given(key) || rivals(name, key).iter().any(|id| is_given(id));
    let (withheld, taken): (Vec<_>, _) =
        file.settings_of(name).filter(|setting| !is_overruled(&setting.key)).partition(|setting| {
            let key = setting.key.as_str();
            // The file's target may be a device on the bench, unless it is made for a command.
            let is_not_the_commands = key == "target"
                && differs("spawn")
                && !setting.values.iter().any(|text| text.contains(PORT_PLACEHOLDER));
            is_not_the_commands
                || is_other_target && OF_THE_TARGET.contains(&key)
                || is_other_device && OF_THE_DEVICE.contains(&key)
        });
    (taken, withheld.iter().map(|setting| setting.key.as_str()).collect())
}

/// The options that cannot be given together with `key`.
fn rivals(name: &str, key: &str) -> Vec<String> {
    let command = file::grammar_of(name);
    let excludes = |one: &Arg, other: &Arg| command.get_arg_conflicts_with(one).contains(&other);
    let Some(own) = command.get_arguments().find(|arg| arg.get_id() == key) else { return Vec::new() };
    let declared = command.get_arguments().filter(|other| excludes(own, other) || excludes(other, own));
    let of_the_pace: &[&str] = match key {
        "rate" | "duration" => &["stage"],
        "stage" => &["rate", "duration"],
        _ => &[],
    };
    declared.map(|arg| arg.get_id().as_str()).chain(of_the_pace.iter().copied()).map(str::to_owned).collect()
}

fn at_odds(path: &Path, error: &clap::Error) -> Error {
    Error::Usage(format!("{}: {}. Leave one of them out.", path.display(), file::complaint(error)))
}
