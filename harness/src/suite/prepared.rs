//! A suite that is ready to run, one case at a time.

use mbspec_reports::{RunResult, Scope, Verdict, hold_against};

use crate::config::{Options, RunSettings};
use crate::error::Error;
use crate::events::UNWATCHED;
use crate::prepare;
use crate::prepare::baseline::BaselineFile;
use crate::prepare::launch::{self, watch_for_interrupt};
use crate::run::{self, Plan};

pub(super) struct Prepared {
    settings: RunSettings,
    pub options: Options,
    plan: Plan,
    baseline: Option<BaselineFile>,
}

impl Prepared {
    pub fn new(settings: RunSettings) -> Result<Self, Error> {
        if settings.dry_run || settings.operator {
            return Err(Error::Usage(
                "a test takes neither --dry-run nor --operator. Use `mbspec run` for those.".to_owned(),
            ));
        }
        let options = settings.options()?;
        Ok(Self {
            plan: prepare::plan(&settings, &options)?,
            baseline: BaselineFile::of(&settings, &options)?,
            options,
            settings,
        })
    }

    fn passed_before(&self) -> impl Iterator<Item = &String> {
        let cases = self.baseline.iter().flat_map(|baseline| &baseline.result.cases);
        cases.filter(|case| case.verdict == Verdict::Pass).map(|case| &case.id)
    }

    /// A case that the baseline has passed and the plan lacks is a test too, which fails.
    pub fn case_ids(&self) -> Vec<String> {
        let planned = self.plan.draft.iter().filter(|planned| planned.is_selected);
        let mut ids: Vec<_> = planned.map(|planned| planned.case.id.clone()).collect();
        let gone: Vec<_> =
            self.passed_before().filter(|id| !self.settings.partial && !ids.contains(id)).cloned().collect();
        ids.extend(gone);
        ids
    }

    /// The cases that nothing which the device says could unlock, and that no baseline misses.
    pub fn sure_skips(&self) -> Result<Vec<String>, Error> {
        let intentions = run::dry_run(&self.options, &self.plan)?.into_iter();
        let skipped = intentions.filter(|each| each.obstacle.is_some() && !each.may_be_unlocked).map(|each| each.id);
        Ok(skipped.filter(|id| self.passed_before().all(|passed| passed != id)).collect())
    }

    pub fn run_case(&self, options: Options, id: &str) -> Result<RunResult, Error> {
        let (interrupted, options) =
            (watch_for_interrupt(), launch::start(options, self.settings.common.spawn.as_deref())?);
        let mut result = run::run(&options, &self.plan.only(id), interrupted, UNWATCHED)?;
        if let Some(baseline) = &self.baseline {
            let is_gone = result.cases.iter().all(|case| case.id != id)
                && self.plan.draft.iter().all(|planned| planned.case.id != id);
            if is_gone {
                return Err(Error::Usage(format!("it passed in {}, and the suite no longer has it.", baseline.name())));
            }
            hold_against(&baseline.result, &baseline.name(), Scope::Partial, &mut result);
        }
        Ok(result)
    }
}
