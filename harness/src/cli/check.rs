use std::path::{Path, PathBuf};

use clap::Args;
use mbspec_reports::terminal::printable;
use mbspec_scenarios::{Profile, Scenario, Source, counted};

use super::{Exit, config, load_profile, print, print_error};
use crate::error::Error;
use crate::run::Plan;

#[derive(Debug, Args)]
pub(super) struct CheckArgs {
    /// Profiles, scenarios, an mbspec.toml, or folders of them
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Check the scenarios against this profile's names and map
    #[arg(long, value_name = "NAME|FILE")]
    profile: Option<String>,
}

fn check_file(path: &Path, profile: Option<&Profile>) -> Result<String, Error> {
    let source = Source::read(path)?;
    let remark = if source.is_encoding_guessed() { " (not UTF-8: read as Windows-1252)" } else { "" };
    let content = if source.is_config() {
        format!("project file for {}", config::check(path)?)
    } else if source.is_profile()? {
        let profile = Profile::parse(&source)?;
        format!(
            "profile {} with {} and {}",
            profile.name,
            counted(profile.blocks().len(), "block"),
            counted(profile.values.len(), "value")
        )
    } else {
        format!("scenario with {}", counted(Scenario::parse(source)?.check(profile)?, "case"))
    };
    Ok(content + remark)
}

/// Goes on after a bad file, so that one call shows them all.
pub(super) fn check(args: CheckArgs) -> Result<Exit, Error> {
    let profile = args.profile.as_deref().map(load_profile).transpose()?;
    let mut exit = Exit::Passed;
    let mut fail = |error: Error| {
        print_error(&error);
        exit = Exit::Usage;
    };
    for path in &args.paths {
        for file in Plan::files_in(path).map_err(|error| fail(error.into())).unwrap_or_default() {
            match check_file(&file, profile.as_ref()) {
                Ok(content) => print(&format!("{}\n", printable(&format!("ok {}: {content}", file.display())))),
                Err(error) => fail(error),
            }
        }
    }
    Ok(exit)
}
