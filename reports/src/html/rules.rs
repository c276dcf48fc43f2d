//! The run rule by rule: which rules held, and what the device chose where they leave it free.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use mbspec_scenarios::Rule;

use crate::coverage::{Status, statuses};
use crate::text::clip;
use crate::wording::counted;
use crate::{Framing, RuleText, RunResult};

const MOST_OUTCOMES: usize = 8;
const MOST_OUTCOME_CHARACTERS: usize = 200;

pub(super) struct Section<'a> {
    pub name: &'a str,
    pub rules: Vec<(&'a str, &'a RuleText, Status)>,
}

impl Section<'_> {
    fn count(&self, wanted: impl Fn(Status) -> bool) -> usize {
        self.rules.iter().filter(|(.., status)| wanted(*status)).count()
    }

    pub fn held(&self) -> usize {
        self.count(|status| status == Status::Held)
    }

    pub fn held_in_part(&self) -> usize {
        self.count(|status| status == Status::HeldInPart)
    }

    pub fn broken(&self) -> usize {
        self.count(Status::is_broken)
    }

    pub fn not_judged(&self) -> usize {
        self.count(|status| status == Status::NotJudged)
    }
}

pub(super) fn sections(result: &RunResult) -> Vec<Section<'_>> {
    let statuses = statuses(result);
    let mut sections: BTreeMap<&str, Vec<_>> = BTreeMap::new();
    for (id, rule) in &result.rules {
        let status = statuses.get(id.as_str()).copied().unwrap_or_default();
        if status.is_broken() || !is_of_another_framing(id, result.setup.framing) {
            sections.entry(&rule.section).or_default().push((id.as_str(), rule, status));
        }
    }
    sections.into_iter().map(|(name, rules)| Section { name, rules }).collect()
}

/// A case for both serial framings cites the rules of both.
fn is_of_another_framing(rule: &str, framing: Framing) -> bool {
    use mbspec_wire::Framing::{Ascii, Rtu};
    matches!(
        (Rule::find(rule).and_then(Rule::framing), framing),
        (Some(Ascii), Framing::Rtu) | (Some(Rtu), Framing::Ascii)
    )
}

pub(super) struct OpenRule<'a> {
    pub id: &'a str,
    pub rule: Option<&'a RuleText>,
    /// The commonest outcomes, each with the number of its cases in words.
    pub outcomes: Vec<(String, String)>,
    pub omitted_outcomes: usize,
}

pub(super) fn open_rules(result: &RunResult) -> Vec<OpenRule<'_>> {
    let mut chosen: BTreeMap<&str, BTreeMap<&str, BTreeSet<usize>>> = BTreeMap::new();
    for (index, case) in result.cases.iter().enumerate() {
        for choice in &case.choices {
            chosen.entry(&choice.rule).or_default().entry(&choice.outcome).or_default().insert(index);
        }
    }
    chosen
        .into_iter()
        .map(|(id, outcomes)| {
            let mut outcomes: Vec<_> = outcomes.into_iter().collect();
            outcomes.sort_by_key(|(_, cases)| Reverse(cases.len()));
            let shown = outcomes.iter().take(MOST_OUTCOMES);
            OpenRule {
                id,
                rule: result.rules.get(id),
                outcomes: shown
                    .map(|(outcome, cases)| (clip(outcome, MOST_OUTCOME_CHARACTERS), counted(cases.len(), "case")))
                    .collect(),
                omitted_outcomes: outcomes.len().saturating_sub(MOST_OUTCOMES),
            }
        })
        .collect()
}
