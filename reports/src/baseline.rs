//! The gate of a CI job: a run is held against an earlier one, and fails only on what is new.

use std::collections::{BTreeMap, BTreeSet};

use crate::comparison::{Change, Entry};
use crate::{
    Baseline, CaseResult, Comparison, DEATH_RULE, Finding, Framing, IDENTITY_RULE, Level, Outcome, Purpose, RunResult,
    Summary, Verdict, Versus,
};

/// Which of the baseline's cases a run has to answer for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    Whole,
    /// Those that it has itself.
    Partial,
}

/// Why a result cannot be the baseline of a run.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum BaselineError {
    #[error("it is the result of a load test. Name one of `mbspec run`")]
    Load,
    #[error("it is the result of an exploration. Name one of `mbspec run`")]
    Exploration,
    #[error("it judged no case. Name the result of a run that reached the device")]
    NothingJudged,
    #[error("it was made over {}, and this run speaks {}. Keep one baseline for each framing", .was.name(), .is.name())]
    Framing { was: Framing, is: Framing },
}

/// Whether a run in this framing can be held against `baseline`.
pub fn check_baseline(baseline: &RunResult, framing: Framing) -> Result<(), BaselineError> {
    match baseline.setup.framing {
        _ if baseline.is_load_test() => Err(BaselineError::Load),
        _ if baseline.cases.iter().any(|case| case.location.starts_with("seed ")) => Err(BaselineError::Exploration),
        _ if !baseline.cases.iter().any(|case| case.verdict.is_judged()) => Err(BaselineError::NothingJudged),
        was if was != framing => Err(BaselineError::Framing { was, is: framing }),
        _ => Ok(()),
    }
}

/// Marks the cases of `result` as new, known, lost or fixed, and decides its outcome anew. No verdict changes.
pub fn hold_against(baseline: &RunResult, name: &str, scope: Scope, result: &mut RunResult) {
    let earlier: BTreeMap<_, _> = baseline.cases.iter().map(|case| (case.id.as_str(), case)).collect();
    let comparison = Comparison::between(name, baseline, "", result);
    let ids = |entries: &[Entry], change| -> BTreeSet<_> {
        entries.iter().filter(|entry| entry.change == change).map(|entry| entry.id.clone()).collect()
    };
    let fixed = ids(&comparison.cases, Change::Fixed);
    // Neither says anything about the build, and each has an exit code of its own.
    let is_cut_short = result.cases.is_empty() || result.setback == Some(Outcome::Interrupted);
    let present: BTreeSet<_> = result.cases.iter().map(|case| case.id.clone()).collect();
    let is_owed = |case: &&CaseResult| !is_cut_short && (scope == Scope::Whole || present.contains(&case.id));
    let owed = || baseline.cases.iter().filter(is_owed);
    result.cases.extend(owed().filter(|case| case.verdict == Verdict::Pass && !present.contains(&case.id)).map(gone));
    for case in &mut result.cases {
        let was = earlier.get(case.id.as_str()).copied();
        case.mark_against(was, result.setup.strict);
        if fixed.contains(&case.id) {
            case.baseline = Some(Versus::Fixed);
        } else if !is_cut_short && !case.verdict.is_judged() && was.is_some_and(|was| was.verdict == Verdict::Pass) {
            case.baseline = Some(Versus::Lost);
        }
    }
    let untested = ids(&comparison.cases, Change::Untested);
    let not_retested = owed().filter(|case| case.verdict != Verdict::Pass && untested.contains(&case.id));
    result.baseline = Some(Baseline {
        file: name.to_owned(),
        started: baseline.started.clone(),
        fixed_rules: ids(&comparison.findings, Change::Fixed).into_iter().collect(),
        not_retested: not_retested.map(|case| case.id.clone()).collect(),
        notes: differences(baseline, result),
    });
    result.summary = Summary::of(&result.cases);
    result.outcome = outcome(result);
}

fn gone(case: &CaseResult) -> CaseResult {
    CaseResult {
        id: case.id.clone(),
        title: case.title.clone(),
        verdict: Verdict::Skip,
        reason: Some("this run does not have the case".to_owned()),
        unlock: Some("select it again, or pass --partial if it is left out on purpose".to_owned()),
        ..CaseResult::default()
    }
}

fn outcome(result: &RunResult) -> Outcome {
    let last_judged = result.cases.iter().rfind(|case| case.verdict.is_judged());
    let is_known_crash = last_judged.is_some_and(|case| {
        case.baseline == Some(Versus::Known) && case.findings.iter().any(|finding| finding.rule == DEATH_RULE)
    });
    match result.setback {
        _ if result.cases.iter().any(|case| case.fails(result.setup.strict)) => Outcome::Failed,
        Some(Outcome::Unreachable) if is_known_crash && result.left_changed.is_none() => Outcome::Passed,
        Some(setback) => setback,
        None if last_judged.is_none() => Outcome::NothingJudged,
        None => Outcome::Passed,
    }
}

/// The differences of setup that can explain differences of verdict.
fn differences(baseline: &RunResult, result: &RunResult) -> Vec<String> {
    let facts = |result: &RunResult| {
        let facts = result.setup.facts().into_iter().map(|fact| (fact.name, fact.value));
        let facts = facts.filter(|(name, _)| ["unit", "profile", "permissions"].contains(&name.as_str()));
        facts.chain([("version of mbspec".to_owned(), result.version.clone())])
    };
    let changed = facts(baseline).zip(facts(result)).filter(|(was, is)| was != is);
    changed
        .map(|((name, was), (_, is))| format!("The baseline differs in its {name}: {was} there, {is} here."))
        .collect()
}

impl CaseResult {
    /// Marks the findings that the same case had in the baseline, and the case as new or known.
    pub fn mark_against(&mut self, was: Option<&Self>, strict: bool) {
        let known: Vec<_> =
            self.findings.iter().map(|finding| was.is_some_and(|was| is_known(was, self, finding))).collect();
        self.findings.iter_mut().zip(known).for_each(|(finding, known)| finding.known = known);
        if self.waived || !matches!(self.verdict, Verdict::Fail | Verdict::Warn) {
            return;
        }
        // Beside a known failure, a new warning weighs no more than it would alone.
        let decides = |finding: &&Finding| strict || self.verdict == Verdict::Warn || finding.level == Level::Must;
        let has_finding = |rule: &String| self.findings.iter().any(|finding| finding.rule == *rule);
        let is_old = was.is_some_and(|was| {
            (was.verdict == Verdict::Fail || was.verdict == self.verdict)
                && self.findings.iter().filter(decides).all(|finding| finding.known)
                && self.broken.iter().all(|rule| has_finding(rule) || was.broken.contains(rule))
                && missed_thresholds(self).is_subset(&missed_thresholds(was))
        });
        self.baseline = Some(if is_old { Versus::Known } else { Versus::New });
        // A case that is worse in a way that no finding shows still needs one to be reported by.
        if !is_old && self.findings.iter().filter(decides).all(|finding| finding.known) {
            self.findings.iter_mut().for_each(|finding| finding.known = false);
        }
    }
}

/// A wrong identity is never known: it keeps every other case from running.
fn is_known(was: &CaseResult, is: &CaseResult, finding: &Finding) -> bool {
    let same = |earlier: &&Finding| earlier.rule == finding.rule && earlier.level <= finding.level;
    finding.rule != IDENTITY_RULE
        && was.findings.iter().filter(same).any(|earlier| !strikes_sooner(was, earlier, is, finding))
}

/// Whether the rule now breaks on a step that had kept it. A sweep ends at its first failure, which would hide that.
fn strikes_sooner(was: &CaseResult, earlier: &Finding, is: &CaseResult, finding: &Finding) -> bool {
    let steps = |case: &CaseResult, finding: &Finding| -> Vec<String> {
        let exchanges = finding.exchange.and_then(|last| case.exchanges.get(..=last)).unwrap_or_default();
        exchanges.iter().filter(|step| step.purpose == Purpose::Step).map(|step| step.request.clone()).collect()
    };
    let (before, now) = (steps(was, earlier), steps(is, finding));
    // A crash can come to light any number of steps after its cause.
    finding.rule != DEATH_RULE && !now.is_empty() && before.starts_with(&now) && before.last() != now.last()
}

fn missed_thresholds(case: &CaseResult) -> BTreeSet<&str> {
    let thresholds = case.load.iter().flat_map(|load| &load.thresholds);
    thresholds.filter(|threshold| threshold.verdict == Verdict::Fail).map(|threshold| threshold.name.as_str()).collect()
}
