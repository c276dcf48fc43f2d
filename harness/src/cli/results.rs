//! Where the results of a command that judges go, and how it ends.

use mbspec_reports::{OutDir, Outcome, RunResult, result_file, terminal};

use super::{Exit, print, print_error};
use crate::config::CommonSettings;
use crate::error::Error;
use crate::prepare::baseline::{BaselineFile, protect};

/// Where the results go, with a word on standard output if a baseline is in their way.
pub(super) fn out_dir(settings: &CommonSettings, baseline: Option<&BaselineFile>) -> Result<OutDir, Error> {
    let mut out = OutDir::prepare(settings.out())?;
    let of_the_project = settings.project_baseline.as_deref().map(result_file);
    for path in baseline.map(BaselineFile::path).into_iter().chain(of_the_project.as_deref()) {
        if let Some(spare) = protect(path, &mut out)? {
            let spare = terminal::printable(&spare.display().to_string());
            print(&format!("The baseline is left as it is, so this run's result is {spare}\n"));
        }
    }
    Ok(out)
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
