//! A server may close an idle connection just as a request is on its way. Such a request is sent again, and only the
//! whole load shows whether the server closes idle connections at all, or has dropped it.

use super::Evidence;

/// After this long without traffic, a connection may count as idle.
pub(super) const IDLE_AFTER: u64 = 10_000_000;

#[derive(Debug, Default)]
pub(super) struct HangUps {
    /// The server has closed a connection on which nothing was pending.
    pub closes_idle: bool,
    /// The longest idle time after which a request was answered.
    pub longest_survived: u64,
    /// The requests that were sent again.
    pub repeated: u64,
    shortest_fatal: Option<u64>,
    pub samples: Vec<Evidence>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Cause {
    IdleTimer,
    Dropped,
    /// A timer would have to match the pause between requests exactly, again and again.
    Unclear,
}

impl HangUps {
    pub fn note_repeat(&mut self, idle: u64, evidence: Evidence) {
        const KEPT: usize = 3;
        self.repeated += 1;
        self.shortest_fatal = Some(self.shortest_fatal.map_or(idle, |shortest| shortest.min(idle)));
        self.samples.extend((self.samples.len() < KEPT).then_some(evidence));
    }

    pub fn cause(&self) -> Cause {
        match self.shortest_fatal.filter(|_| !self.closes_idle) {
            Some(fatal) if self.longest_survived >= fatal / 10 * 9 => Cause::Dropped,
            Some(_) if self.repeated > 2 => Cause::Unclear,
            _ => Cause::IdleTimer,
        }
    }
}
