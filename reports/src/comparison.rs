//! What changed from one result to the next.

mod side;

use std::collections::{BTreeMap, BTreeSet};

pub(crate) use self::side::Side;
use crate::load::wording::{many, rate};
use crate::load::{Load, Part};
use crate::wording::counted;
use crate::{CaseResult, Exchange, RunResult, Verdict};

/// The findings, by rule, and the cases and loads, by id, of two results.
#[derive(Debug)]
pub struct Comparison {
    pub(crate) earlier: Side,
    pub(crate) later: Side,
    /// The most urgent change first.
    pub(crate) findings: Vec<Entry>,
    pub(crate) cases: Vec<Entry>,
    pub(crate) loads: Vec<LoadPair>,
    /// Why a change may not be one of the device.
    pub(crate) notes: Vec<String>,
}

/// A load that both results have.
#[derive(Debug)]
pub(crate) struct LoadPair {
    /// The id of its case, or `load` for that of `mbspec load`.
    pub id: String,
    /// The earlier and the later, each named after its file.
    pub sides: [Part; 2],
    /// Set if the two were loaded in different ways, so that their figures say little about the device.
    pub caveat: Option<String>,
}

#[derive(Debug)]
pub(crate) struct Entry {
    pub change: Change,
    pub id: String,
    pub remark: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Change {
    New,
    /// Judged before and not now, which must never read as fixed.
    Untested,
    Fixed,
    /// Any other difference, such as a case that was skipped and now passes.
    Changed,
    Unchanged,
}

impl Change {
    pub fn name(self) -> &'static str {
        match self {
            Self::New => "new",
            Self::Untested => "not retested",
            Self::Fixed => "fixed",
            Self::Changed => "changed",
            Self::Unchanged => "unchanged",
        }
    }

    /// The verdict whose colour it has.
    pub fn tone(self) -> Verdict {
        match self {
            Self::New => Verdict::Fail,
            Self::Untested => Verdict::Warn,
            Self::Fixed => Verdict::Pass,
            Self::Changed => Verdict::Inconclusive,
            Self::Unchanged => Verdict::Skip,
        }
    }
}

type CasesById<'a> = BTreeMap<&'a str, &'a CaseResult>;

impl Comparison {
    /// Each result comes with the name of its file.
    pub fn of((earlier_name, earlier): &(String, RunResult), (later_name, later): &(String, RunResult)) -> Self {
        Self::between(earlier_name, earlier, later_name, later)
    }

    pub(crate) fn between(earlier_name: &str, earlier: &RunResult, later_name: &str, later: &RunResult) -> Self {
        let (before, now) = (by_id(earlier), by_id(later));
        let ids: BTreeSet<_> = before.keys().chain(now.keys()).collect();
        let mut cases: Vec<_> =
            ids.into_iter().map(|id| case(id, before.get(id).copied(), now.get(id).copied())).collect();
        let eased = eased_loads(earlier, later);
        let is_eased = |id: &str| eased.contains(id.split_once("/source=").map_or(id, |(load, _)| load));
        for entry in cases.iter_mut().filter(|entry| entry.change == Change::Fixed && is_eased(&entry.id)) {
            entry.change = Change::Untested;
            entry.remark += ", without the threshold that it missed";
        }
        let is_retested =
            |id: &str| before.get(id).zip(now.get(id)).is_some_and(|(was, is)| has_retested(was, is)) && !is_eased(id);
        let mut findings = findings(earlier, later, is_retested);
        cases.sort_by_key(|entry| entry.change);
        findings.sort_by_key(|entry| entry.change);
        let earlier_loads: BTreeMap<_, _> = loads(earlier).collect();
        let pair = |(id, is): (&str, &Load)| {
            let was = earlier_loads.get(id)?;
            let sides = [Part::source(earlier_name, was), Part::source(later_name, is)];
            Some(LoadPair { id: id.to_owned(), sides, caveat: caveat(was, is) })
        };
        let loads = loads(later).filter_map(pair).collect();
        let notes =
            earlier.early_end(earlier_name).into_iter().chain(revisions(earlier_name, earlier, later)).collect();
        Self {
            earlier: Side::of(earlier_name, earlier),
            later: Side::of(later_name, later),
            findings,
            cases,
            loads,
            notes,
        }
    }

    /// Such as "Findings: 1 new, 2 fixed, 0 unchanged. Cases: 3 new, 8 fixed, 140 unchanged."
    pub(crate) fn sentence(&self) -> String {
        format!("Findings: {}. Cases: {}.", tally(&self.findings), tally(&self.cases))
    }

    pub(crate) fn changed_cases(&self) -> &[Entry] {
        &self.cases[..self.cases.partition_point(|entry| entry.change != Change::Unchanged)]
    }
}

fn revisions(earlier_name: &str, earlier: &RunResult, later: &RunResult) -> Option<String> {
    let (was, is) = (earlier.setup.judging_revision, later.setup.judging_revision);
    (was != is).then(|| {
        format!(
            "The mbspec that made {earlier_name} judged differently (revision {was}, and now {is}), so the same fault \
             may show under another rule or in another case."
        )
    })
}

fn by_id(result: &RunResult) -> CasesById<'_> {
    result.cases.iter().map(|case| (case.id.as_str(), case)).collect()
}

fn loads(result: &RunResult) -> impl Iterator<Item = (&str, &Load)> {
    result.loads().into_iter().map(|(case, load)| (case.map_or("load", |case| case.id.as_str()), load))
}

/// The loads that missed a threshold which the later result does not set.
fn eased_loads<'a>(earlier: &'a RunResult, later: &RunResult) -> BTreeSet<&'a str> {
    let limits = loads(later).flat_map(|(id, load)| load.thresholds.iter().map(move |set| (id, &set.name, &set.limit)));
    let limits: BTreeSet<_> = limits.collect();
    let is_eased = |(id, load): &(&str, &Load)| {
        let mut missed = load.thresholds.iter().filter(|threshold| threshold.verdict == Verdict::Fail);
        missed.any(|threshold| !limits.contains(&(*id, &threshold.name, &threshold.limit)))
    };
    loads(earlier).filter(is_eased).map(|(id, _)| id).collect()
}

fn caveat(was: &Load, is: &Load) -> Option<String> {
    let settings = |load: &Load| {
        let pace = load.asked_rate.map_or_else(|| "closed loop".to_owned(), |asked| format!("{} asked", rate(asked)));
        format!("{pace}, {}, pipeline {}", many(load.connections.into(), "connection"), load.pipeline)
    };
    let (was, is) = (settings(was), settings(is));
    (was != is).then(|| format!("The loads differ: first {was}; then {is}."))
}

fn tally(entries: &[Entry]) -> String {
    let counts = [Change::New, Change::Fixed, Change::Untested, Change::Changed, Change::Unchanged]
        .map(|change| (change, entries.iter().filter(|entry| entry.change == change).count()));
    let shown =
        counts.iter().filter(|(change, count)| *count > 0 || !matches!(change, Change::Untested | Change::Changed));
    shown.map(|(change, count)| format!("{count} {}", change.name())).collect::<Vec<_>>().join(", ")
}

/// Whether the case has put all that it broke before to the test again, so that what it no longer breaks has held.
fn has_retested(was: &CaseResult, is: &CaseResult) -> bool {
    let is_asked_again = |earlier: &Exchange| is.exchanges.iter().any(|exchange| exchange.request == earlier.request);
    let mut evidence = was.findings.iter().filter_map(|finding| was.exchanges.get(finding.exchange?));
    match is.verdict {
        // A pass with a reason ran only in part.
        Verdict::Pass => is.reason.is_none() || evidence.all(is_asked_again),
        // A new warning may stand in the place of the old finding.
        Verdict::Warn => is.broken.iter().all(|rule| was.broken.contains(rule)),
        // A failure ends its case, and hides whatever else is wrong with that reply.
        Verdict::Fail | Verdict::Inconclusive | Verdict::Skip => false,
    }
}

fn case(id: &str, before: Option<&CaseResult>, now: Option<&CaseResult>) -> Entry {
    let verdict = |case: Option<&CaseResult>| case.map_or(Verdict::Skip, |case| case.verdict);
    let describe = |case: Option<&CaseResult>| match case {
        Some(case) if !case.broken.is_empty() => format!("{} ({})", case.own_standing(), case.broken.join(", ")),
        Some(case) => case.own_standing().to_owned(),
        None => "not run".to_owned(),
    };
    let (was, mut is) = (describe(before), describe(now));
    let is_retested = before.zip(now).is_some_and(|(before, now)| has_retested(before, now));
    let change = match (verdict(before), verdict(now)) {
        _ if was == is => Change::Unchanged,
        (before, now) if before.is_judged() && !now.is_judged() => Change::Untested,
        (Verdict::Fail | Verdict::Warn, Verdict::Pass) if is_retested => Change::Fixed,
        (Verdict::Fail | Verdict::Warn, Verdict::Pass) => {
            is += " in part";
            Change::Untested
        }
        (Verdict::Fail, _) | (Verdict::Warn, Verdict::Warn) => Change::Changed,
        (_, Verdict::Fail | Verdict::Warn) => Change::New,
        _ => Change::Changed,
    };
    Entry { change, id: id.to_owned(), remark: format!("{was} → {is}") }
}

fn findings(earlier: &RunResult, later: &RunResult, is_retested: impl Fn(&str) -> bool) -> Vec<Entry> {
    let (before, now) = (breakers(earlier), breakers(later));
    let entry = |rule: &&str| {
        let (change, cases) = match (before.get(rule), now.get(rule)) {
            (None, Some(is)) => (Change::New, counted(is.len(), "case")),
            (Some(was), Some(is)) if was.len() == is.len() => (Change::Unchanged, counted(is.len(), "case")),
            (Some(was), Some(is)) => (Change::Unchanged, format!("{}, was {}", counted(is.len(), "case"), was.len())),
            (was, None) => {
                let cases = format!("was in {}", counted(was?.len(), "case"));
                match was?.iter().filter(|id| is_retested(id)).count() {
                    held if held == was?.len() => (Change::Fixed, cases),
                    0 => (Change::Untested, cases),
                    held => (Change::Untested, format!("{cases}, and has held in only {held}")),
                }
            }
        };
        let text = later.rules.get(*rule).or(earlier.rules.get(*rule)).map_or("", |rule| &rule.text);
        Some(Entry { change, id: (*rule).to_owned(), remark: format!("({cases}) {text}").trim_end().to_owned() })
    };
    before.keys().chain(now.keys()).collect::<BTreeSet<_>>().into_iter().filter_map(entry).collect()
}

/// For each broken rule, the cases that saw it.
fn breakers(result: &RunResult) -> BTreeMap<&str, Vec<&str>> {
    let mut breakers: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for case in &result.cases {
        for rule in &case.broken {
            breakers.entry(rule.as_str()).or_default().push(case.id.as_str());
        }
    }
    breakers
}
