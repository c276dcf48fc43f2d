//! The file behind `--baseline`: read before anything is sent, and never written.

use std::fs;
use std::path::{Path, PathBuf};

use mbspec_reports::{OutDir, RunResult, check_baseline, read, result_file};

use crate::config::{Options, RunSettings};
use crate::error::Error;
use crate::output::print_note;
use crate::run::reported_framing;

#[derive(Debug)]
pub(crate) struct BaselineFile {
    path: PathBuf,
    pub result: RunResult,
}

impl BaselineFile {
    pub fn of(settings: &RunSettings, options: &Options) -> Result<Option<Self>, Error> {
        if settings.partial && settings.baseline.is_none() {
            return Err(Error::Usage("--partial needs a --baseline.".to_owned()));
        }
        settings.baseline.as_deref().map(|path| Self::read(path, options)).transpose()
    }

    fn read(path: &Path, options: &Options) -> Result<Self, Error> {
        let (result, path) = (read(path)?, result_file(path));
        check_baseline(&result, reported_framing(options.target.framing))
            .map_err(|why| Error::Usage(format!("{} cannot be the baseline: {why}.", path.display())))?;
        // The report says it too, but a run can be long, and a test of a suite has no report.
        result.early_end(&path.display().to_string()).iter().for_each(|warning| print_note(warning));
        Ok(Self { path, result })
    }

    pub fn name(&self) -> String {
        self.path.display().to_string()
    }

    pub fn path(&self) -> &Path {
        &self.path
    }
}

/// Moves the new result out of the baseline's way, and tells where to, if that is needed.
pub(crate) fn protect(baseline: &Path, out: &mut OutDir) -> Result<Option<PathBuf>, Error> {
    let [json, ..] = out.files();
    let diverted = is_same_file(&json, baseline).then(|| out.spare_json());
    match out.files().iter().find(|file| is_same_file(file, baseline)) {
        Some(file) => Err(Error::Usage(format!(
            "the report would overwrite {}, which is its baseline. Choose another folder with --out.",
            file.display()
        ))),
        None => Ok(diverted),
    }
}

pub(crate) fn is_same_file(one: &Path, other: &Path) -> bool {
    fs::canonicalize(one).is_ok_and(|one| fs::canonicalize(other).is_ok_and(|other| one == other))
}
