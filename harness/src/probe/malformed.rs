//! The malformed replies of a probe: what to say of them, and when a table has had too many.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use mbspec_oracle::Violation;
use mbspec_scenarios::{Rule, TomlText};
use mbspec_wire::Table;

/// A malformed reply costs a wait for its end, and over TCP a new connection. A table's search ends once its malformed
/// replies are this many and have taken this long.
const MOST_REPLIES: u32 = 100;
const MOST_TIME: Duration = Duration::from_secs(5);

#[derive(Debug, Default)]
pub(super) struct Malformed {
    /// What a request has drawn twice in a row, and so is no noise: the first sighting of a rule, and the functions.
    confirmed: BTreeMap<&'static str, (String, BTreeSet<u8>)>,
    /// Replies that were right when asked for again.
    pub passing: u64,
    costs: BTreeMap<Table, (u32, Duration)>,
    /// The tables whose search was ended for them.
    pub given_up: BTreeSet<Table>,
}

impl Malformed {
    pub fn is_confirmed(&self, function: u8, rule: Rule) -> bool {
        self.confirmed.get(rule.id()).is_some_and(|(_, functions)| functions.contains(&function))
    }

    /// Returns what to tell the user, if the rule is new.
    pub fn confirm(&mut self, function: u8, Violation { rule, observed, .. }: &Violation) -> Option<String> {
        let is_new = !self.confirmed.contains_key(rule.id());
        self.confirmed.entry(rule.id()).or_insert_with(|| (observed.clone(), BTreeSet::new())).1.insert(function);
        is_new.then(|| {
            format!(
                "Replies to function {function} are malformed ({rule}): {observed}. The profile may lack blocks. `mbspec run` shows the fault in full."
            )
        })
    }

    /// Only a confirmed fault is charged, so that a noisy line is probed to the end.
    pub fn charge(&mut self, function: u8, rule: Rule, took: Duration) {
        if let Some(table) = Table::of(function).filter(|_| self.is_confirmed(function, rule)) {
            let (replies, time) = self.costs.entry(table).or_default();
            (*replies, *time) = (replies.saturating_add(1), *time + took);
        }
    }

    pub fn is_too_costly(&self, table: Table) -> bool {
        self.costs.get(&table).is_some_and(|(replies, time)| *replies >= MOST_REPLIES && *time >= MOST_TIME)
    }

    pub fn write_comments(&self, out: &mut TomlText) {
        if self.confirmed.is_empty() {
            return;
        }
        out.blank_line().comment("The device sends malformed replies, so functions and blocks may be missing below.");
        out.comment("`mbspec run` without this profile shows the faults in full. Mend them, and probe again.");
        for (rule, (observed, functions)) in &self.confirmed {
            let noun = if functions.len() == 1 { "function" } else { "functions" };
            let observed = mbspec_reports::terminal::printable(observed);
            out.comment(format_args!("- {rule}, {noun} {}: {observed}", super::profile_text::list(functions)));
        }
        self.given_up.iter().for_each(|table| _ = out.comment(ended_early(*table)));
    }
}

pub(super) fn ended_early(table: Table) -> String {
    format!("The search for {table} blocks ended early, after too many malformed replies. --full goes on regardless.")
}
