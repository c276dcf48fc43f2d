use mbspec_reports::{Scope, hold_against};

use super::progress::Progress;
use super::results::{finish, out_dir};
use super::{Exit, prompt};
use crate::config::{Options, RunSettings};
use crate::error::Error;
use crate::events::listening;
use crate::prepare::baseline::BaselineFile;
use crate::prepare::launch::{self, watch_for_interrupt};
use crate::{prepare, run};

pub(super) fn run(settings: &RunSettings) -> Result<Exit, Error> {
    let operator = prompt::operator().filter(|_| settings.operator);
    let options = Options { operator, confirm: prompt::confirmation(), ..settings.options()? };
    let (plan, baseline) = (prepare::plan(settings, &options)?, BaselineFile::of(settings, &options)?);
    if settings.dry_run {
        return super::dry_run::show(&options, &plan);
    }
    let out = out_dir(&settings.common, baseline.as_ref())?;

    let (interrupted, options) = (watch_for_interrupt(), launch::start(options, settings.common.spawn.as_deref())?);
    let earlier = baseline.as_ref().map(|baseline| &baseline.result);
    let mut progress = Progress::new(settings.verbose, earlier);
    let mut result = run::run(&options, &plan, interrupted, &listening(move |event| progress.on(event)))?;
    if let Some(baseline) = &baseline {
        let scope = if settings.partial { Scope::Partial } else { Scope::Whole };
        hold_against(&baseline.result, &baseline.name(), scope, &mut result);
    }
    finish(&result, &out)
}
