//! Which faults of a run its baseline already had.

use std::collections::{BTreeMap, BTreeSet};

use mbspec_scenarios::rules::Role;

use crate::traffic::{self, Byte};
use crate::{CaseResult, Direction, Finding, Framing, Level, Purpose, RunResult, Setup, Verdict, Versus, role_of};

/// The faults of a baseline, for a run to look its own up in.
#[derive(Debug)]
pub struct KnownFaults<'a> {
    cases: BTreeMap<&'a str, &'a CaseResult>,
    strict: bool,
    /// Only for a baseline of an older judging revision.
    traces: Option<Traces<'a>>,
}

/// What a fault can be told by after it has moved to another rule or case.
#[derive(Debug)]
struct Traces<'a> {
    framing: Framing,
    rules: BTreeSet<&'a str>,
    stimuli: BTreeSet<Vec<Byte>>,
}

impl<'a> KnownFaults<'a> {
    /// `setup` is that of the run which is held against `baseline`.
    pub fn of(baseline: &'a RunResult, setup: &Setup) -> Self {
        Self {
            cases: baseline.cases.iter().map(|case| (case.id.as_str(), case)).collect(),
            strict: setup.strict,
            traces: (baseline.setup.judging_revision < setup.judging_revision).then(|| Traces::of(baseline)),
        }
    }

    /// Marks the findings that the baseline had, and the case as new or known. Returns whether it is known only because
    /// the baseline is of an older revision.
    pub fn mark(&self, case: &mut CaseResult) -> bool {
        let was = self.cases.get(case.id.as_str()).copied();
        self.mark_with(None, was, case);
        let may_have_moved = self.traces.is_some() && case.baseline == Some(Versus::New);
        if may_have_moved {
            self.mark_with(self.traces.as_ref(), was, case);
        }
        may_have_moved && case.baseline == Some(Versus::Known)
    }

    /// Whether the case passed in the baseline and was not judged now.
    pub(super) fn misses(&self, case: &CaseResult) -> bool {
        !case.verdict.is_judged() && self.cases.get(case.id.as_str()).is_some_and(|was| was.verdict == Verdict::Pass)
    }

    /// A later revision may see that a known fault spoils the control of a case that used to pass.
    pub(super) fn may_explain_doubt(&self, case: &CaseResult) -> bool {
        case.verdict == Verdict::Inconclusive && self.traces.as_ref().is_some_and(|traces| !traces.rules.is_empty())
    }

    fn mark_with(&self, traces: Option<&Traces>, was: Option<&CaseResult>, case: &mut CaseResult) {
        let is_known = |finding: &Finding| {
            // A wrong identity is never known: it keeps every other case from running.
            role_of(&finding.rule) != Some(Role::Identity)
                && (was.is_some_and(|was| had(was, case, finding))
                    || traces.is_some_and(|traces| traces.lead_to(was, case, finding)))
        };
        let known: Vec<_> = case.findings.iter().map(is_known).collect();
        case.findings.iter_mut().zip(known).for_each(|(finding, known)| finding.known = known);
        if case.waived || !is_faulty(case) {
            return;
        }
        // Beside a known failure, a new warning weighs no more than it would alone.
        let decides = |finding: &&Finding| self.strict || case.verdict == Verdict::Warn || finding.level == Level::Must;
        let are_all_known = case.findings.iter().filter(decides).all(|finding| finding.known);
        let has_finding = |rule: &String| case.findings.iter().any(|finding| finding.rule == *rule);
        let is_no_graver = was.is_some_and(|was| {
            (was.verdict == Verdict::Fail || was.verdict == case.verdict)
                && case.broken.iter().all(|rule| has_finding(rule) || was.broken.contains(rule))
        });
        // A finding that has moved takes its level and its general rules with it.
        let is_old = are_all_known
            && (is_no_graver || traces.is_some() && !case.findings.is_empty())
            && missed_thresholds(case).is_subset(&was.map(missed_thresholds).unwrap_or_default());
        case.baseline = Some(if is_old { Versus::Known } else { Versus::New });
        // A case that is worse in a way that no finding shows still needs one to be reported by.
        if !is_old && are_all_known {
            case.findings.iter_mut().for_each(|finding| finding.known = false);
        }
    }
}

impl<'a> Traces<'a> {
    fn of(baseline: &'a RunResult) -> Self {
        let framing = baseline.setup.framing;
        let rules = baseline.cases.iter().flat_map(|case| &case.broken).map(String::as_str);
        let stimuli = |case: &'a CaseResult| case.findings.iter().filter_map(move |one| stimulus(framing, case, one));
        Self {
            framing,
            rules: rules.filter(|rule| role_of(rule) != Some(Role::PerCase)).collect(),
            stimuli: baseline.cases.iter().flat_map(stimuli).collect(),
        }
    }

    fn lead_to(&self, was: Option<&CaseResult>, is: &CaseResult, finding: &Finding) -> bool {
        was.is_some_and(is_faulty)
            || self.rules.contains(finding.rule.as_str())
            || stimulus(self.framing, is, finding).is_some_and(|bytes| self.stimuli.contains(&bytes))
    }
}

/// The bytes of the step that led to the finding. Those of a read-back or a follow-up are the same in many cases.
fn stimulus(framing: Framing, case: &CaseResult, finding: &Finding) -> Option<Vec<Byte>> {
    let step = case.exchanges.get(..=finding.exchange?)?.iter().rfind(|exchange| exchange.purpose == Purpose::Step)?;
    // The transaction id differs from run to run.
    let start = if framing == Framing::Tcp { 2 } else { 0 };
    traffic::all_bytes(step, Direction::Sent).get(start..).filter(|bytes| !bytes.is_empty()).map(<[_]>::to_vec)
}

fn is_faulty(case: &CaseResult) -> bool {
    matches!(case.verdict, Verdict::Fail | Verdict::Warn)
}

fn had(was: &CaseResult, is: &CaseResult, finding: &Finding) -> bool {
    let same = |earlier: &&Finding| earlier.rule == finding.rule && earlier.level <= finding.level;
    was.findings.iter().filter(same).any(|earlier| !strikes_sooner(was, earlier, is, finding))
}

/// Whether the rule now breaks on a step that had kept it. A sweep ends at its first failure, which would hide that.
fn strikes_sooner(was: &CaseResult, earlier: &Finding, is: &CaseResult, finding: &Finding) -> bool {
    let steps = |case: &CaseResult, finding: &Finding| -> Vec<String> {
        let exchanges = finding.exchange.and_then(|last| case.exchanges.get(..=last)).unwrap_or_default();
        exchanges.iter().filter(|step| step.purpose == Purpose::Step).map(|step| step.request.clone()).collect()
    };
    let (before, now) = (steps(was, earlier), steps(is, finding));
    // A crash can come to light any number of steps after its cause.
    role_of(&finding.rule) != Some(Role::Crash)
        && !now.is_empty()
        && before.starts_with(&now)
        && before.last() != now.last()
}

fn missed_thresholds(case: &CaseResult) -> BTreeSet<&str> {
    let thresholds = case.load.iter().flat_map(|load| &load.thresholds);
    thresholds.filter(|threshold| threshold.verdict == Verdict::Fail).map(|threshold| threshold.name.as_str()).collect()
}
