use std::path::{Path, PathBuf};

use clap::Args;
use mbspec_reports::terminal::printable;
use mbspec_scenarios::{Profile, Scenario, Source, counted};

use super::{Exit, load, load_profile, print, print_error};
use crate::config::{ExploreSettings, LoadSettings, ProjectFile, RunSettings};
use crate::error::Error;
use crate::prepare;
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
        format!("project file for {}", check_project(path)?)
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

/// Validates a project file as far as that needs no target, and tells which that is.
fn check_project(path: &Path) -> Result<String, Error> {
    let file = ProjectFile::read(path)?;
    let (mut run, mut load, mut explore) = <(RunSettings, LoadSettings, ExploreSettings)>::default();
    let blame = |name| move |error| Error::Usage(format!("{}, for `mbspec {name}`: {error}", path.display()));
    file.fill_run(&mut run)?;
    run.options().and_then(|options| prepare::plan(&run, &options)).map_err(blame("run"))?;
    file.fill_load(&mut load)?;
    load::check(&load).map_err(blame("load"))?;
    file.fill_explore(&mut explore)?;
    explore.common.options().map_err(blame("explore"))?;
    Ok(run.common.target.or(run.common.spawn).unwrap_or_else(|| "the built-in device".to_owned()))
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
