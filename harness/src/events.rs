//! What a command tells of its progress. The work itself prints nothing.

use std::cell::RefCell;
use std::time::Duration;

use mbspec_load::Glance;
use mbspec_reports::{CaseResult, Setup};

#[derive(Debug, Clone, Copy)]
pub(crate) enum Event<'a> {
    /// The target has answered, and so many cases will run.
    Started {
        setup: &'a Setup,
        cases: usize,
    },
    Case(&'a CaseResult),
    /// A part of a probe begins, which has about so many steps.
    Phase {
        name: &'a str,
        steps: u64,
    },
    /// One more request of a probe or an exploration.
    Step,
    Remark(&'a str),
    /// This step of an exploration has broken the rule, and the search for a shorter sequence begins.
    Shrinking {
        rule: &'a str,
        step: u64,
    },
    Load(&'a Glance),
}

/// A measured time, rounded as in the report's drawing of the line.
pub(crate) fn spell_time(time: Duration) -> String {
    mbspec_reports::duration(((time.as_nanos() + 500) / 1_000) as u64)
}

/// Where the events go.
pub(crate) type Events<'a> = &'a dyn Fn(Event<'_>);

pub(crate) const UNWATCHED: Events<'static> = &|_| {};

/// Lets a listener with a state of its own take the events.
pub(crate) fn listening(listener: impl FnMut(Event<'_>)) -> impl Fn(Event<'_>) {
    let listener = RefCell::new(listener);
    move |event| listener.borrow_mut()(event)
}
