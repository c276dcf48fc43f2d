//! What a run could not judge, counted by reason.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::collections::BTreeMap;

use crate::{RunResult, Verdict, Versus};

/// The cases that went unjudged for one reason.
#[derive(Debug)]
pub(crate) struct Untested<'a> {
    pub cases: usize,
    /// "left out", "skipped" or "inconclusive".
    pub label: &'static str,
    pub reason: Cow<'a, str>,
    pub unlock: Option<&'a str>,
}

/// The selection comes first, then what the user can unlock, and then what holds back most cases.
pub(crate) fn by_reason(result: &RunResult) -> Vec<Untested<'_>> {
    let mut counts = BTreeMap::new();
    for case in result.cases.iter().filter(|case| !case.verdict.is_judged() && case.baseline != Some(Versus::Lost)) {
        let label = if case.verdict == Verdict::Skip { "skipped" } else { "inconclusive" };
        *counts.entry((label, case.stated_reason(), case.unlock.as_deref())).or_insert(0) += 1;
    }
    let mut untested: Vec<_> = counts
        .into_iter()
        .map(|((label, reason, unlock), cases)| Untested { cases, label, reason: reason.into(), unlock })
        .collect();
    untested.sort_by_key(|untested| (untested.unlock.is_none(), Reverse(untested.cases)));
    if let Some(selection) = result.setup.narrowing() {
        let reason = format!("the run had {}", selection.options()).into();
        untested.insert(0, Untested { cases: selection.left_out, label: "left out", reason, unlock: None });
    }
    untested
}
