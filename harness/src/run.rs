//! A conformance run, from the options to the result.

mod admission;
mod case;
mod dry_run;
pub(crate) mod ending;
mod late_replies;
pub(crate) mod leftovers;
mod outage;
mod plan;
mod procedures;
mod repeat;
mod restart;
mod sequence;
mod setup;
mod staging;
pub(crate) mod start;
mod survey;
#[cfg(test)]
pub(crate) mod tests;

use std::collections::BTreeSet;
use std::sync::atomic::AtomicBool;

use mbspec_reports::{self as reports, CaseResult, Outcome, RunResult, Summary, Verdict};
use mbspec_scenarios::Rule;

pub(crate) use self::dry_run::dry_run;
use self::outage::Outages;
pub(crate) use self::plan::{Plan, Selection};
pub(crate) use self::setup::reported_framing;
use crate::config::Options;
use crate::error::Error;
use crate::events::Events;
use crate::master::{Master, Stop, is_lost};

/// Runs cases on one master for as long as the target lasts, or can be brought back.
pub(crate) struct Runner<'a> {
    pub master: Master<'a>,
    outages: Outages,
    /// The rules whose findings have shown again in a repeat, so that chance does not explain them.
    confirmed_rules: Vec<Rule>,
    /// Those that any run of a case has broken, confirmed or not.
    seen_rules: BTreeSet<Rule>,
}

/// Runs the plan. Setting `interrupted` ends it early, after the device has been put back.
pub(crate) fn run(
    options: &Options,
    plan: &Plan,
    interrupted: &AtomicBool,
    events: Events<'_>,
) -> Result<RunResult, Error> {
    let mut result = Runner::new(Master::new(options, interrupted)?.telling(events)).run(plan)?;
    result.setup.selection = plan.reported_selection(&options.profile);
    if result.setback.is_none() {
        result.unneeded_waivers =
            options.waivers.unneeded(&options.profile, &result.cases, || plan.left_out(&options.profile).ok());
    }
    Ok(result)
}

impl<'a> Runner<'a> {
    pub fn new(master: Master<'a>) -> Self {
        Self { master, outages: Outages::default(), confirmed_rules: Vec::new(), seen_rules: BTreeSet::new() }
    }

    pub fn run(&mut self, plan: &Plan) -> Result<RunResult, Error> {
        self.conduct(|runner, cases| runner.run_cases(plan, cases))
    }

    /// Lets `work` judge the target, puts the device back, and sums up.
    pub fn conduct(
        &mut self,
        work: impl FnOnce(&mut Self, &mut Vec<CaseResult>) -> Result<Result<(), Stop>, Error>,
    ) -> Result<RunResult, Error> {
        let started = jiff::Timestamp::now();
        let mut cases = Vec::new();
        let end = work(self, &mut cases)?.and_then(|()| self.outages.confirm_survival(&mut self.master));
        let master = &mut self.master;
        let left_changed = ending::leave(master, is_lost(&end));
        // A pty and a child's socket have no wire on which noise could arise. A tunnel ends in one.
        let may_be_noisy =
            master.session.has_wire() || !master.options.target.is_serial_port() && master.options.guest.is_none();
        let findings = master.unit.take_failed_claims().into_iter().chain(master.noise.conclude(may_be_noisy));
        findings.for_each(|finding| master.late_findings.add(finding));
        let options = &master.options;
        master.late_findings.enter(&mut cases, options, true);
        // Whoever uses it next gets it started anew.
        options.guest.iter().filter(|_| is_lost(&end)).for_each(|guest| guest.give_up());

        if matches!(end, Err(Stop::OtherMaster)) {
            cases.iter_mut().for_each(withdraw_findings);
        }

        let summary = Summary::of(&cases);
        let (outcome, reason) = conclude(options, &cases, summary, end.err());
        let is_decided = matches!(outcome, Outcome::Failed | Outcome::Interrupted);
        let outcome = if left_changed.is_some() && !is_decided { Outcome::Unreachable } else { outcome };
        Ok(RunResult {
            format: reports::FORMAT,
            version: env!("CARGO_PKG_VERSION").to_owned(),
            started: started.strftime("%Y-%m-%dT%H:%M:%SZ").to_string(),
            duration_us: master.session.now().as_micros() as u64,
            setup: setup::of(master),
            outcome: if cases.iter().any(|case| case.fails(options.strict)) { Outcome::Failed } else { outcome },
            setback: Some(outcome).filter(|outcome| *outcome != Outcome::Passed),
            baseline: None,
            unneeded_waivers: Vec::new(),
            reason,
            left_changed,
            summary,
            load: cases.iter().rev().find_map(|case| case.load.clone()),
            rules: setup::cited_rules(&cases),
            cases,
        })
    }
}

/// Collisions with another master look like faults of the device.
fn withdraw_findings(case: &mut CaseResult) {
    if !case.findings.is_empty() {
        (case.verdict, case.reason) = (Verdict::Inconclusive, Some("another master was talking".to_owned()));
        (case.findings, case.broken, case.waived) = (Vec::new(), Vec::new(), false);
    }
}

/// The outcome, unless a case has failed.
fn conclude(
    options: &Options,
    cases: &[CaseResult],
    summary: Summary,
    stop: Option<Stop>,
) -> (Outcome, Option<String>) {
    match stop {
        Some(stop) if stop.loss().is_some() => (Outcome::Unreachable, stop.loss().map(str::to_owned)),
        Some(_) => (Outcome::Interrupted, Some("the run was interrupted.".to_owned())),
        None if summary.skip == cases.len() => {
            (Outcome::NothingJudged, Some("every selected case was skipped.".to_owned()))
        }
        None if summary.skip + summary.inconclusive == cases.len() => {
            (Outcome::Failed, Some("nothing could be judged: every case that ran was inconclusive.".to_owned()))
        }
        None if summary.pass < options.min_pass => (
            Outcome::Failed,
            Some(format!("{} cases passed, and --min-pass asks for {}.", summary.pass, options.min_pass)),
        ),
        None => (Outcome::Passed, None),
    }
}
