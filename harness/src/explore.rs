//! Exploration: seeded random steps against the oracle, and the shortest scenario for one that fails.

mod generator;
mod random;
mod replay;
mod script;
mod shrink;
mod walk;

use std::path::PathBuf;
use std::sync::atomic::AtomicBool;

use mbspec_reports::{RunResult, Verdict};

#[cfg(test)]
pub(crate) use self::random::Random;
use self::walk::Walk;
use crate::config::Options;
use crate::master::{Master, Stop, is_lost};
use crate::run::{Plan, Runner, ending, leftovers};

use crate::error::Error;
use crate::events::{Event, Events};

#[derive(Debug)]
pub(crate) struct Exploration {
    pub seed: u64,
    pub steps: u64,
    /// Where the caller will put the scenario for a failure.
    pub scenario_path: PathBuf,
    /// The command that repeats the exploration, without its seed and steps.
    pub command: Vec<String>,
}

/// The scenario for a failure.
#[derive(Debug)]
pub(crate) struct Saved {
    pub text: String,
    pub steps: usize,
    /// A run of it has broken the same rule.
    pub reproduces: bool,
    /// The search ran out of effort, lost the target or was interrupted.
    pub is_cut_short: bool,
}

/// `options.command` is the `run` that replays a scenario.
pub(crate) fn explore(
    options: &Options,
    exploration: &Exploration,
    interrupted: &AtomicBool,
    events: Events<'_>,
) -> Result<(RunResult, Option<Saved>), Error> {
    let identity =
        Plan::around(&exploration.scenario_path, None, &options.profile, options.target.framing, options.unit)?;
    let mut saved = None;
    let result = Runner::new(Master::new(options, interrupted)?.telling(events)).conduct(|runner, cases| {
        let met = runner.run_cases(&identity, cases)?;
        if met.is_err() || cases.iter().any(|case| case.verdict == Verdict::Fail && !case.waived) {
            return Ok(met);
        }
        let mended = leftovers::mend_all(&mut runner.master, options).or_else(Stop::unless_skip);
        if mended.is_err() {
            return Ok(mended);
        }
        let surveyed = runner.survey_to_its_end();
        let master = &mut runner.master;
        if surveyed.is_err() || !master.unit.suspects.guilty.is_empty() {
            return Ok(surveyed);
        }
        let mut walk = Walk::new(options, exploration);
        let (whole, end) = walk.go(master);
        master.session.notes.insert(format!("Seed {} was explored for {} steps.", exploration.seed, walk.sent));
        cases.append(&mut walk.remarks);
        let has_collided = matches!(end, Err(Stop::OtherMaster));
        let Some((failure, rule)) =
            walk.failure.as_ref().filter(|_| !has_collided).and_then(|case| Some((case, &case.findings.first()?.rule)))
        else {
            cases.push(whole);
            return Ok(end);
        };
        events(Event::Shrinking { rule, step: walk.sent });
        // The attempts start from the device as it was. Its state at the very end is checked and reported once more.
        let notes = master.session.notes.clone();
        if ending::leave(master, is_lost(&end)).is_none() {
            master.session.notes = notes;
        }
        master.session.release();
        options.guest.iter().filter(|_| is_lost(&end)).for_each(|guest| guest.give_up());
        let (scenario, replayed) =
            replay::reproduce(options, exploration, interrupted, rule, walk.history.make_contiguous());
        cases.push(replayed.unwrap_or_else(|| failure.clone()));
        saved = Some(scenario);
        Ok(end)
    })?;
    Ok((result, saved))
}
