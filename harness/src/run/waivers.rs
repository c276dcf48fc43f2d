//! What a profile's waivers excuse, and which of them have had their day.

use mbspec_reports::{CaseResult, Finding, UnneededWaiver, Verdict};
use mbspec_scenarios::Profile;
use mbspec_scenarios::profile::Waiver;

use super::plan::{Plan, is_named};

fn covers(waiver: &Waiver, case: &str) -> bool {
    waiver.case.as_ref().is_none_or(|pattern| is_named(case, pattern))
}

/// The first waiver that excuses the finding.
pub(super) fn find<'a>(profile: &'a Profile, case: &str, finding: &Finding) -> Option<&'a Waiver> {
    let names_its_rule = |waiver: &Waiver| waiver.rule.as_ref().is_none_or(|rule| *rule == finding.rule);
    profile.waivers.iter().find(|waiver| names_its_rule(waiver) && covers(waiver, case))
}

/// Only those that the run has put to the test: a case that was left out or skipped might still need its waiver.
pub(super) fn unneeded(profile: &Profile, plan: &Plan, cases: &[CaseResult]) -> Vec<UnneededWaiver> {
    let mut idle: Vec<_> = profile.waivers.iter().filter_map(|waiver| Some((waiver, passes(waiver, cases)?))).collect();
    if !idle.is_empty() {
        let Ok(left_out) = plan.left_out(profile) else { return Vec::new() };
        idle.retain(|(waiver, _)| !left_out.iter().any(|id| covers(waiver, id)));
    }
    let idle = idle.into_iter().map(|(waiver, passed)| (waiver.clone(), passed));
    idle.map(|(Waiver { rule, case, reason }, passed)| UnneededWaiver { rule, case, reason, passed }).collect()
}

/// How many cases show that the fault is gone, if none leaves a doubt.
fn passes(waiver: &Waiver, cases: &[CaseResult]) -> Option<usize> {
    let covered: Vec<_> = cases.iter().filter(|case| covers(waiver, &case.id)).collect();
    let has_rule = |rules: &[String]| waiver.rule.as_ref().is_some_and(|rule| rules.contains(rule));
    let citing: Vec<_> = covered.iter().copied().filter(|case| has_rule(&case.rules)).collect();
    let witnesses = if waiver.case.is_some() { &covered } else { &citing };
    // A pass with a reason ran only in part.
    let has_passed = |case: &&CaseResult| case.verdict == Verdict::Pass && case.reason.is_none();
    let is_gone = witnesses.iter().all(has_passed) && !covered.iter().any(|case| has_rule(&case.broken));
    Some(witnesses.len()).filter(|count| is_gone && *count > 0)
}
