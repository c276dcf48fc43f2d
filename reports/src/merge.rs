//! Load results that ran at the same time, from several targets or machines, joined into one.

mod load;
mod timeline;

use std::collections::BTreeSet;

use crate::{CaseResult, FORMAT, Framing, Outcome, RunResult, Setup, Summary};

/// Why results could not be merged.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum MergeError {
    #[error("there is no result to merge. Name at least one")]
    Nothing,
    #[error(
        "{name} is not a result of `mbspec load`, so it cannot be merged with one. Report it on its own, or pass --compare"
    )]
    NotALoad { name: String },
    #[error("a histogram in {name} is damaged, so its latency cannot be added to the others. Leave that result out")]
    Damaged { name: String },
    #[error("together the results count more requests than any run can have sent. Leave out the damaged one")]
    Absurd,
}

/// A result, and the name of the target or the file that it comes from.
type Source = (String, RunResult);

/// Joins load results, each with the name of its source. A single one comes back as it is.
///
/// A source without a load is one that was never reached: it keeps its reason and gets an empty part.
pub fn merge(mut results: Vec<(String, RunResult)>) -> Result<RunResult, MergeError> {
    if let Some((name, _)) = results.iter().find(|(_, result)| !result.is_load_test() && !result.cases.is_empty()) {
        return Err(MergeError::NotALoad { name: name.clone() });
    }
    if results.len() < 2 {
        return results.pop().map(|(_, result)| result).ok_or(MergeError::Nothing);
    }
    make_names_distinct(&mut results);
    let each = || results.iter().map(|(_, result)| result);
    let cases: Vec<_> = results.iter().flat_map(cases).collect();
    let reasons: Vec<_> = results.iter().filter_map(reason).collect();
    Ok(RunResult {
        format: FORMAT,
        version: distinct(each().map(|result| &result.version)).join(", "),
        started: each().map(|result| &result.started).min().cloned().unwrap_or_default(),
        duration_us: each().map(|result| result.duration_us).max().unwrap_or_default(),
        setup: setup(&results),
        outcome: each().map(|result| result.outcome).max_by_key(|outcome| gravity(*outcome)).unwrap_or(Outcome::Passed),
        setback: each().filter_map(|result| result.setback).max_by_key(|outcome| gravity(*outcome)),
        reason: (!reasons.is_empty()).then(|| reasons.join("\n")),
        summary: Summary::of(&cases),
        cases,
        load: load::merge(&results)?,
        rules: each().flat_map(|result| result.rules.clone()).collect(),
        baseline: None,
        unneeded_waivers: Vec::new(),
        left_changed: results.iter().filter_map(left_changed).reduce(|all, more| format!("{all}\n{more}")),
    })
}

fn make_names_distinct(sources: &mut [Source]) {
    let mut taken = BTreeSet::new();
    for (name, _) in sources {
        let (original, mut number) = (name.clone(), 1);
        while !taken.insert(name.clone()) {
            number += 1;
            *name = format!("{original} ({number})");
        }
    }
}

fn gravity(outcome: Outcome) -> u8 {
    match outcome {
        Outcome::Passed => 0,
        Outcome::NothingJudged => 1,
        Outcome::Interrupted => 2,
        Outcome::Unreachable => 3,
        Outcome::Failed => 4,
    }
}

fn cases((name, result): &Source) -> impl Iterator<Item = CaseResult> {
    result.cases.iter().map(move |case| CaseResult { id: format!("{}/source={name}", case.id), ..case.clone() })
}

fn reason((name, result): &Source) -> Option<String> {
    let reason = result.reason.as_deref().or(result.load.is_none().then_some("no load was measured"))?;
    Some(format!("{name}: {reason}"))
}

fn left_changed((name, result): &Source) -> Option<String> {
    Some(format!("{name}: {}", result.left_changed.as_ref()?))
}

fn setup(sources: &[Source]) -> Setup {
    let each = || sources.iter().map(|(_, result)| &result.setup);
    let first = each().next().cloned().unwrap_or_default();
    let profiles = distinct(each().filter_map(|setup| setup.profile.as_ref()));
    let is_mixed = each().any(|setup| (setup.framing, setup.unit) != (first.framing, first.unit));
    let mut notes = Vec::new();
    for (name, RunResult { setup, .. }) in sources {
        notes.extend(setup.notes.iter().map(|note| format!("{name}: {note}")));
        if is_mixed {
            notes.push(format!("{name}: {}, unit {}.", setup.framing.name(), setup.unit));
        }
    }
    let values_of = |key: &String| distinct(each().filter_map(|setup| setup.meta.get(key))).join(", ");
    // Hex pairs can show every framing, and characters only one.
    let framing = each().map(|setup| setup.framing).find(|framing| *framing != Framing::Ascii);
    Setup {
        target: distinct(each().map(|setup| &setup.target)).join(", "),
        framing: framing.unwrap_or(first.framing),
        link: distinct(each().map(|setup| &setup.link)).join("; "),
        timing: first.timing.filter(|_| each().all(|setup| setup.timing == first.timing)),
        simulated: each().any(|setup| setup.simulated),
        unit: first.unit,
        profile: (!profiles.is_empty()).then(|| profiles.join(", ")),
        identity: if each().all(|setup| setup.identity == first.identity) { first.identity } else { Vec::new() },
        permissions: distinct(each().flat_map(|setup| &setup.permissions)),
        timeout_us: each().map(|setup| setup.timeout_us).max().unwrap_or_default(),
        strict: each().any(|setup| setup.strict),
        notes,
        meta: each().flat_map(|setup| setup.meta.keys()).map(|key| (key.clone(), values_of(key))).collect(),
        config: first.config,
        selection: first.selection,
        judging_revision: each().map(|setup| setup.judging_revision).min().unwrap_or_default(),
        output: each().filter_map(|setup| setup.output.clone()).reduce(|all, more| format!("{all}\n{more}")),
    }
}

/// Each text once, in the order of first sight.
fn distinct<'a>(texts: impl Iterator<Item = &'a String>) -> Vec<String> {
    let mut seen = BTreeSet::new();
    texts.filter(|text| seen.insert(*text)).cloned().collect()
}

fn total(counts: impl IntoIterator<Item = u64>) -> u64 {
    counts.into_iter().fold(0, u64::saturating_add)
}
