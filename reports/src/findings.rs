//! One fault, one finding: the violations of all cases, grouped by their cause as the rule catalogue says.
//! A rule that the catalogue lacks is like no other.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use mbspec_scenarios::rules::{Aspect, Role, Rule};

use crate::wording::counted;
use crate::{CaseResult, Exchange, Finding, Level, Purpose, RunResult, Verdict, role_of};

/// A finding with the case that made it.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Sighting<'a> {
    pub case: &'a CaseResult,
    /// The position of the case in the run.
    pub case_index: usize,
    pub finding: &'a Finding,
}

impl<'a> Sighting<'a> {
    pub fn evidence(&self) -> Option<&'a Exchange> {
        self.case.exchanges.get(self.finding.exchange?)
    }

    pub fn waiver(&self) -> Option<&'a str> {
        self.case.waived.then(|| self.case.stated_reason())
    }

    /// The step that a read-back or a follow-up checks.
    pub fn step_before(&self) -> Option<&'a Exchange> {
        matches!(self.evidence()?.purpose, Purpose::ReadBack | Purpose::FollowUp).then_some(())?;
        self.case.exchanges[..self.finding.exchange?].iter().rfind(|exchange| exchange.purpose == Purpose::Step)
    }

    /// Lowest for the best example: the worst level, in a case that is about this rule and broke little else.
    fn rank_as_example(&self) -> impl Ord + use<> {
        let incidental = !self.case.rules.contains(&self.finding.rule);
        (self.finding.level, incidental, self.evidence().is_none(), self.case.broken.len(), self.case_index)
    }
}

/// The sightings that have one cause.
#[derive(Debug)]
pub(crate) struct Group<'a> {
    pub example: Sighting<'a>,
    sightings: Vec<Sighting<'a>>,
    /// The general rule under which several others were joined.
    root: Option<&'static str>,
}

impl<'a> Group<'a> {
    pub fn level(&self) -> Level {
        self.example.finding.level
    }

    pub fn waiver(&self) -> Option<&'a str> {
        self.example.waiver()
    }

    /// The baseline has it, and no waiver excuses it.
    pub fn is_known(&self) -> bool {
        self.example.finding.known && self.waiver().is_none()
    }

    pub fn standing(&self) -> &'static str {
        match self.waiver() {
            Some(_) => "waived",
            None if self.is_known() => "known",
            None => self.level().verdict().name(),
        }
    }

    /// The rule that explains it best.
    pub fn lead_rule(&self) -> &'a str {
        self.root.unwrap_or(&self.example.finding.rule)
    }

    pub fn rules(&self) -> Vec<&'a str> {
        let rules: BTreeSet<_> = self.sightings.iter().map(|sighting| sighting.finding.rule.as_str()).collect();
        self.root.into_iter().chain(rules.into_iter().filter(|rule| Some(*rule) != self.root)).collect()
    }

    /// One sighting from each case but the example's, in the order of the run.
    pub fn others(&self) -> Vec<Sighting<'a>> {
        let mut others = self.sightings.clone();
        others.retain(|sighting| sighting.case_index != self.example.case_index);
        others.sort_by_key(|sighting| sighting.case_index);
        others.dedup_by_key(|sighting| sighting.case_index);
        others
    }

    /// Such as "3 cases".
    pub fn cases(&self) -> String {
        counted(self.others().len() + 1, "case")
    }

    fn has_same_rule(&self, other: &Self) -> bool {
        let (own, theirs) = (self.example.finding, other.example.finding);
        (&own.rule, &own.cause) == (&theirs.rule, &theirs.cause) && self.is_excused_like(other)
    }

    fn is_same_fault_in_another_function(&self, other: &Self) -> bool {
        let observed = |group: &Self| -> BTreeSet<&str> {
            group.sightings.iter().map(|sighting| sighting.finding.observed.as_str()).collect()
        };
        let [Some(rule), Some(theirs)] = [self, other].map(|group| Rule::find(&group.example.finding.rule)) else {
            return false;
        };
        // Spare bits differ with the data, and can be wrong in one way only.
        self.stands_like(other)
            && self.example.finding.cause == other.example.finding.cause
            && rule.is_like(theirs)
            && (rule.is(Aspect::Padding) || !observed(self).is_disjoint(&observed(other)))
    }

    fn is_excused_like(&self, other: &Self) -> bool {
        (self.waiver(), self.is_known()) == (other.waiver(), other.is_known())
    }

    fn stands_like(&self, other: &Self) -> bool {
        self.level() == other.level() && self.is_excused_like(other)
    }

    fn explains(&self, other: &Self) -> bool {
        let cause = Rule::find(other.lead_rule()).and_then(Rule::symptom_of);
        cause.is_some_and(|cause| cause.id() == self.lead_rule()) && self.is_excused_like(other)
    }

    /// A case's general rules can be laid to a finding only if it has no other.
    fn possible_root(&self) -> Option<&'static str> {
        let explains = |root: &str| {
            let has_root = |case: &CaseResult| case.broken.iter().any(|rule| rule == root);
            self.sightings.iter().all(|sighting| has_root(sighting.case))
                && self.sightings.iter().any(|sighting| sighting.case.findings.len() == 1)
        };
        // Whatever explains all sightings is among the rules of the first.
        let rules = self.sightings.first()?.case.broken.iter().filter_map(|id| Rule::find(id));
        rules.filter(|rule| rule.role() == Some(Role::Root)).filter(|root| explains(root.id())).min().map(Rule::id)
    }

    fn has_same_root(&self, other: &Self) -> bool {
        self.stands_like(other) && self.possible_root().is_some_and(|root| other.possible_root() == Some(root))
    }

    fn absorb(&mut self, other: Self) {
        if other.example.rank_as_example() < self.example.rank_as_example() {
            self.example = other.example;
        }
        self.sightings.extend(other.sightings);
    }
}

fn merge<'a>(
    groups: impl IntoIterator<Item = Group<'a>>,
    belong_together: fn(&Group<'a>, &Group<'a>) -> bool,
) -> Vec<Group<'a>> {
    let mut merged: Vec<Group> = Vec::new();
    for group in groups {
        match merged.iter_mut().find(|earlier| belong_together(earlier, &group)) {
            Some(earlier) => earlier.absorb(group),
            None => merged.push(group),
        }
    }
    merged
}

fn join(singles: Vec<Group<'_>>) -> Vec<Group<'_>> {
    let by_rule = merge(singles, Group::has_same_rule);
    let mut groups = merge(merge(by_rule, Group::has_same_root), Group::is_same_fault_in_another_function);
    for group in groups.iter_mut().filter(|group| group.rules().len() > 1) {
        group.root = group.possible_root();
    }
    join_symptoms(&mut groups);
    groups
}

fn join_symptoms(groups: &mut Vec<Group>) {
    for index in (0..groups.len()).rev() {
        if let Some(cause) = groups.iter().position(|cause| cause.explains(&groups[index])) {
            let sightings = std::mem::take(&mut groups[index].sightings);
            groups[cause].sightings.extend(sightings);
            groups.remove(index);
        }
    }
}

/// Everything that a run holds against its target.
#[derive(Debug)]
pub(crate) struct Findings<'a> {
    /// Failures, then warnings; within each, a wrong profile, a crash, and then the most widespread.
    pub standing: Vec<Group<'a>>,
    pub known: Vec<Group<'a>>,
    pub waived: Vec<Group<'a>>,
    /// Cases that failed or warned without a finding.
    pub without_rule: Vec<&'a CaseResult>,
}

impl<'a> Findings<'a> {
    pub fn of(result: &'a RunResult) -> Self {
        let singles = result.cases.iter().enumerate().flat_map(|(case_index, case)| {
            let sightings = case.findings.iter().map(move |finding| Sighting { case, case_index, finding });
            sightings.map(|example| Group { example, sightings: vec![example], root: None })
        });
        // Only findings with the same waiver can be joined, and there may be thousands of waivers.
        let mut by_waiver: BTreeMap<_, Vec<_>> = BTreeMap::new();
        singles.for_each(|group| by_waiver.entry(group.waiver()).or_default().push(group));
        let mut groups: Vec<_> = by_waiver.into_values().flat_map(join).collect();
        groups.sort_by_cached_key(|group| {
            let role = role_of(group.lead_rule());
            (
                group.level(),
                role != Some(Role::Identity),
                role != Some(Role::Crash),
                Reverse(group.others().len()),
                group.sightings[0].case_index,
            )
        });
        let (waived, rest): (_, Vec<_>) = groups.into_iter().partition(|group| group.waiver().is_some());
        let (known, standing) = rest.into_iter().partition(Group::is_known);
        let without_rule = result
            .cases
            .iter()
            .filter(|case| matches!(case.verdict, Verdict::Fail | Verdict::Warn))
            .filter(|case| !case.waived && case.findings.is_empty())
            .collect();
        Self { standing, known, waived, without_rule }
    }

    /// Every group, worst first.
    pub fn all(&self) -> impl Iterator<Item = &Group<'a>> {
        self.standing.iter().chain(&self.known).chain(&self.waived)
    }

    /// How many causes of this verdict are neither waived nor known.
    pub fn count(&self, verdict: Verdict) -> usize {
        self.standing.iter().filter(|group| group.level().verdict() == verdict).count()
            + self.without_rule.iter().filter(|case| case.verdict == verdict).count()
    }
}
