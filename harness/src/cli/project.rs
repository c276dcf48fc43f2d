//! The options that choose a project's `mbspec.toml`.

use std::path::PathBuf;

use clap::Args;

use crate::config::{ProjectFile, usual_file};
use crate::error::Error;

const HEADING: &str = "Project file";

/// The arguments of a command that reads the file.
#[derive(Debug, Args)]
pub(super) struct WithFile<T: Args> {
    #[command(flatten)]
    pub settings: T,
    /// A project's target and options [default: mbspec.toml, if it is there]
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    config: Option<PathBuf>,
    /// Do not read mbspec.toml
    #[arg(long, conflicts_with = "config", help_heading = HEADING)]
    no_config: bool,
}

impl<T: Args> WithFile<T> {
    /// The settings, after `fill` has added those of the file, if there is one.
    pub fn filled(&mut self, fill: fn(&ProjectFile, &mut T) -> Result<(), Error>) -> Result<&T, Error> {
        if let Some(path) = self.config.as_deref().or(usual_file().filter(|_| !self.no_config)) {
            fill(&ProjectFile::read(path)?, &mut self.settings)?;
        }
        Ok(&self.settings)
    }
}
