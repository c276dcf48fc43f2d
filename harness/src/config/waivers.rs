//! What a profile's waivers excuse, and which of them have had their day.

mod globs;

use std::collections::{HashMap, HashSet};

use mbspec_reports::{CaseResult, Finding, UnneededWaiver, Verdict};
use mbspec_scenarios::Profile;
use mbspec_scenarios::profile::Waiver;

use self::globs::Globs;
pub(crate) use self::globs::is_named;

/// The waivers of a profile, arranged so that a case meets only those that could be about it.
#[derive(Debug, Clone)]
pub(crate) struct Waivers {
    /// In the profile's order. Of several with the same rule and cases, only the first can ever apply.
    distinct: Vec<Waiver>,
    cases: Globs,
}

/// What a run has shown of the fault that a waiver excuses.
#[derive(Clone, Copy, Default)]
struct Evidence {
    passed: usize,
    leaves_doubt: bool,
}

fn scope(waiver: &Waiver) -> (Option<&str>, Option<&str>) {
    (waiver.rule.as_deref(), waiver.case.as_deref())
}

impl Waivers {
    pub fn of(profile: &Profile) -> Self {
        let mut seen = HashSet::new();
        let distinct: Vec<_> = profile.waivers.iter().filter(|waiver| seen.insert(scope(waiver))).cloned().collect();
        let cases =
            Globs::new(distinct.iter().map(|waiver| waiver.case.as_deref().unwrap_or("*").to_owned()).collect());
        Self { distinct, cases }
    }

    /// The first waiver that excuses the finding.
    pub fn find(&self, case: &str, finding: &Finding) -> Option<&Waiver> {
        let mut covering = self.cases.naming(case).map(|index| &self.distinct[index]);
        covering.find(|waiver| waiver.rule.as_ref().is_none_or(|rule| *rule == finding.rule))
    }

    /// Only those that the run has put to the test: a case that was left out or skipped might still need its waiver.
    pub fn unneeded(
        &self,
        profile: &Profile,
        cases: &[CaseResult],
        left_out: impl FnOnce() -> Option<Vec<String>>,
    ) -> Vec<UnneededWaiver> {
        let mut evidence = vec![Evidence::default(); self.distinct.len()];
        for case in cases {
            self.cases.naming(&case.id).for_each(|index| evidence[index].add(&self.distinct[index], case));
        }
        if evidence.iter().any(Evidence::shows_it_gone) {
            let Some(left_out) = left_out() else { return Vec::new() };
            left_out.iter().flat_map(|id| self.cases.naming(id)).for_each(|index| evidence[index].leaves_doubt = true);
        }
        let evidence: HashMap<_, _> = self.distinct.iter().map(scope).zip(evidence).collect();
        let unneeded = |waiver: &Waiver| {
            let passed = evidence.get(&scope(waiver)).filter(|evidence| evidence.shows_it_gone())?.passed;
            let Waiver { rule, case, reason } = waiver.clone();
            Some(UnneededWaiver { rule, case, reason, passed })
        };
        profile.waivers.iter().filter_map(unneeded).collect()
    }
}

impl Evidence {
    /// `case` is one that the waiver covers.
    fn add(&mut self, waiver: &Waiver, case: &CaseResult) {
        let has_rule = |rules: &[String]| waiver.rule.as_ref().is_some_and(|rule| rules.contains(rule));
        let is_witness = waiver.case.is_some() || has_rule(&case.rules);
        // A pass with a reason ran only in part.
        let has_passed = case.verdict == Verdict::Pass && case.reason.is_none();
        self.passed += usize::from(is_witness && has_passed);
        self.leaves_doubt |= is_witness && !has_passed || has_rule(&case.broken);
    }

    fn shows_it_gone(&self) -> bool {
        self.passed > 0 && !self.leaves_doubt
    }
}
