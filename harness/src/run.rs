//! A conformance run, from the options to the result.

mod absence;
mod case;
mod contact;
mod control;
mod dry_run;
mod expectation;
mod explore;
mod journal;
mod late_findings;
mod late_replies;
mod liveness;
mod load;
mod outage;
mod plan;
mod probe;
mod procedures;
mod record;
mod recovery;
mod repeat;
mod restart;
mod scratch;
mod scratch_files;
mod sequence;
mod staging;
mod storage;
mod survey;
mod suspects;
mod tester;
#[cfg(test)]
mod tests;
mod timing;
mod unmapped;
mod watchdog;
mod write_limit;

use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;

use mbspec_reports::{self as reports, CaseResult, Outcome, RunResult, Setup, Summary, Verdict};
use mbspec_scenarios::Rule;
use mbspec_wire::Framing;

pub(crate) use self::dry_run::dry_run;
pub(crate) use self::explore::{Exploration, Saved, explore};
pub(crate) use self::load::load_case;
pub(crate) use self::plan::{Plan, Selection};
pub(crate) use self::probe::{Depth, Survey, probe};
use self::sequence::run_cases;
use self::tester::{Stop, Tester, is_lost};
use crate::config::Options;
use crate::error::Error;
use crate::events::Events;
use crate::gate::Permissions;

/// Runs the plan. Setting `interrupted` ends it early, after the device has been put back.
pub(crate) fn run(
    options: &Options,
    plan: &Plan,
    interrupted: &AtomicBool,
    events: Events<'_>,
) -> Result<RunResult, Error> {
    let mut result = conduct(options, &mut Tester::new(options, interrupted)?.telling(events), |tester, cases| {
        run_cases(tester, options, plan, cases)
    })?;
    result.setup.selection = plan.reported_selection(&options.profile);
    if result.setback.is_none() {
        result.unneeded_waivers =
            options.waivers.unneeded(&options.profile, &result.cases, || plan.left_out(&options.profile).ok());
    }
    Ok(result)
}

/// Lets `work` judge the target, puts the device back, and sums up.
fn conduct(
    options: &Options,
    tester: &mut Tester<'_>,
    work: impl FnOnce(&mut Tester<'_>, &mut Vec<CaseResult>) -> Result<Result<(), Stop>, Error>,
) -> Result<RunResult, Error> {
    let started = jiff::Timestamp::now();
    let mut cases = Vec::new();
    let end = work(tester, &mut cases)?.and_then(|()| tester.confirm_survival());
    let left_changed = tester.leave(is_lost(&end));
    tester.charge_failed_claims();
    tester.late_findings.enter(&mut cases, options, true);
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
        duration_us: tester.session.now().as_micros() as u64,
        setup: setup(options, tester),
        outcome: if cases.iter().any(|case| case.fails(options.strict)) { Outcome::Failed } else { outcome },
        setback: Some(outcome).filter(|outcome| *outcome != Outcome::Passed),
        baseline: None,
        unneeded_waivers: Vec::new(),
        reason,
        left_changed,
        summary,
        load: cases.iter().rev().find_map(|case| case.load.clone()),
        rules: cited_rules(&cases),
        cases,
    })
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

pub(crate) fn reported_framing(framing: Framing) -> reports::Framing {
    match framing {
        Framing::Tcp => reports::Framing::Tcp,
        Framing::Rtu => reports::Framing::Rtu,
        Framing::Ascii => reports::Framing::Ascii,
    }
}

fn setup(options: &Options, tester: &Tester<'_>) -> Setup {
    let Options { target, profile, .. } = options;
    let allowed = if target.is_virtual() { Permissions::BOTH } else { options.allowed };
    let refusals = Some(tester.session.refusals).filter(|count| *count > 0);
    let refusals =
        refusals.map(|count| format!("New connections that the target turned away, and took a moment later: {count}."));
    Setup {
        target: target.text.clone(),
        framing: reported_framing(target.framing),
        link: [target.describe(profile)].into_iter().chain(tester.resolution.clone()).collect::<Vec<_>>().join("; "),
        timing: tester.line_timing(),
        simulated: target.is_simulated(),
        unit: options.unit,
        profile: Some(profile.name.clone()).filter(|name| !name.is_empty()),
        identity: tester.identity.clone(),
        permissions: allowed.names().into_iter().map(str::to_owned).collect(),
        timeout_us: options.timeout.as_micros() as u64,
        strict: options.strict,
        notes: tester.session.notes.iter().cloned().chain(refusals).collect(),
        output: options.guest.as_ref().map(|guest| guest.output()).filter(|output| !output.is_empty()),
        meta: options.meta.clone(),
        config: options.config.clone(),
        judging_revision: reports::JUDGING_REVISION,
        ..Setup::default()
    }
}

fn cited_rules(cases: &[CaseResult]) -> BTreeMap<String, reports::RuleText> {
    let cited = cases
        .iter()
        .flat_map(|case| case.rules.iter().chain(&case.broken).chain(case.choices.iter().map(|choice| &choice.rule)));
    let text = |rule: Rule| reports::RuleText {
        level: record::level(rule.level()),
        section: rule.section().to_owned(),
        text: rule.text().to_owned(),
        source: rule.source(),
    };
    cited.filter_map(|id| Some((id.clone(), text(Rule::find(id)?)))).collect()
}
