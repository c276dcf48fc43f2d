//! The gate of a CI job: a run is held against an earlier one, and fails only on what is new.

mod known;

use std::collections::BTreeSet;

use mbspec_scenarios::rules::Role;

pub use self::known::KnownFaults;
use crate::comparison::{Change, Entry};
use crate::wording::counted;
use crate::{Baseline, CaseResult, Comparison, Framing, Outcome, RunResult, Summary, Verdict, Versus, role_of};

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
    let (known, mut moved, mut doubted) = (KnownFaults::of(baseline, &result.setup), 0, 0);
    for case in &mut result.cases {
        moved += usize::from(known.mark(case));
        if fixed.contains(&case.id) {
            case.baseline = Some(Versus::Fixed);
        } else if !is_cut_short && known.misses(case) {
            if known.may_explain_doubt(case) {
                doubted += 1;
            } else {
                case.baseline = Some(Versus::Lost);
            }
        }
    }
    let untested = ids(&comparison.cases, Change::Untested);
    let not_retested = owed().filter(|case| case.verdict != Verdict::Pass && untested.contains(&case.id));
    result.baseline = Some(Baseline {
        file: name.to_owned(),
        started: baseline.started.clone(),
        fixed_rules: ids(&comparison.findings, Change::Fixed).into_iter().collect(),
        not_retested: not_retested.map(|case| case.id.clone()).collect(),
        notes: differences(baseline, result)
            .into_iter()
            .chain(comparison.notes)
            .chain(leniency(moved, doubted))
            .collect(),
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
        case.baseline == Some(Versus::Known)
            && case.findings.iter().any(|finding| role_of(&finding.rule) == Some(Role::Crash))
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

/// What was let pass because the baseline is of an older judging revision.
fn leniency(moved: usize, doubted: usize) -> impl Iterator<Item = String> {
    let moved = (moved > 0).then(|| {
        format!(
            "For that reason the findings of {} count as known: the baseline has a fault in the same case, under the \
             same rule or for the same request. Check them, and then make this result the baseline.",
            counted(moved, "case")
        )
    });
    let doubted = (doubted > 0).then(|| {
        format!(
            "A known fault may now keep a case from being judged, so {} that went from pass to inconclusive did not \
             count as lost.",
            counted(doubted, "case")
        )
    });
    moved.into_iter().chain(doubted)
}
