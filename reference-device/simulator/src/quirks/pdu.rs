//! Quirks of the application layer.

mod counters;
mod diagnostics;
mod event_log;
mod files;
mod general;
mod hooks;
mod identification;
mod legal;
mod memory;
mod ranges;
mod reads;
mod storage;
mod writes;

use mbspec_scenarios::{Aspect, Rule};
use mbspec_wire::Framing;

use super::{Draft, Needs, Quirk, fault, oddity};

/// Counters, the event log and listen-only mode are defined, and can be judged, only on a line with a single client.
const SERIAL: &[Framing] = &[Framing::Rtu, Framing::Ascii];

pub(super) fn quirks() -> Vec<Quirk> {
    let topics = [
        general::quirks,
        reads::quirks,
        writes::quirks,
        ranges::quirks,
        diagnostics::quirks,
        event_log::quirks,
        counters::quirks,
        files::quirks,
        identification::quirks,
        storage::quirks,
        legal::quirks,
    ];
    topics.iter().flat_map(|topic| topic()).collect()
}

/// A rule, or the aspect under which a function has one.
trait RuleOf {
    fn of(self, function: u8) -> Rule;
}

impl RuleOf for Rule {
    fn of(self, _: u8) -> Rule {
        self
    }
}

impl RuleOf for Aspect {
    /// No fault breaks the stand-in, so the tests of the suite show a function that lacks the aspect.
    fn of(self, function: u8) -> Rule {
        Rule::of(function, self).unwrap_or(Rule::CASE_EXPECT)
    }
}

/// A fault of one function, named `fc03-NAME`.
fn function_fault(code: u8, name: &str, rule: impl RuleOf, about: &str) -> Draft {
    fault(format!("fc{code:02}-{name}"), rule.of(code), format!("Function {code}: {about}"))
}

fn profile_with(lines: &'static str) -> Needs {
    Needs { profile_lines: Some(lines), ..Needs::default() }
}

fn on_serial_lines(quirks: Vec<Quirk>) -> Vec<Quirk> {
    quirks.into_iter().map(|quirk| Quirk { links: SERIAL, ..quirk }).collect()
}
