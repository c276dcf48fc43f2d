//! Finding the stretches of time in which a target served nothing.
//!
//! Counting errors does not show them: a target that is down gets few requests, and one that is up gets many.

use super::{Failure, Job};

/// With fewer, replies that are lost at random would often pass for an outage.
const FEWEST_FAILURES: u64 = 3;

/// In nanoseconds. One broken connection can fail a whole pipeline, and be replaced sooner than this.
const SHORTEST: u64 = 100_000_000;

/// So that memory does not grow with the duration.
const MOST_KEPT: usize = 100_000;

/// Times count from the start of the warm-up.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Outage {
    /// When the first attempt that failed began.
    pub start: u64,
    /// The next good reply, or the end of the load.
    pub end: u64,
    pub is_over: bool,
    pub failures: u64,
    /// The last failure. The first often shows only how the target went down.
    pub failure: Failure,
}

impl Outage {
    pub fn length(&self) -> u64 {
        self.end - self.start
    }
}

/// The outages that one worker sees on its own connections.
pub(super) struct Watch {
    /// For each request. One that has never worked says nothing about the target as a whole.
    has_worked: Vec<bool>,
    /// For each lane, whether its last connection was refused, and of how many that is so.
    is_refused: Vec<bool>,
    refused: usize,
    last_good_reply: u64,
    /// The failures since then, and the worker's stalls before the first of them.
    failing: Option<(Outage, u64)>,
    found: Vec<Outage>,
}

impl Watch {
    pub fn new(job: &Job, lanes: usize) -> Self {
        Self {
            has_worked: job.requests.iter().map(|request| request.baseline.is_some()).collect(),
            is_refused: vec![false; lanes],
            refused: 0,
            last_good_reply: 0,
            failing: None,
            found: Vec::new(),
        }
    }

    /// Here and below, `stalled` is all the time for which the worker has been held up so far.
    pub fn on_good_reply(&mut self, request: u16, now: u64, stalled: u64) {
        (self.has_worked[usize::from(request)], self.last_good_reply) = (true, now);
        if self.failing.is_some() {
            self.close(now, true, stalled);
        }
    }

    pub fn on_failed_request(&mut self, request: u16, failure: Failure, sent: u64, stalled: u64) {
        if self.has_worked[usize::from(request)] {
            self.on_failure(failure, sent, stalled);
        }
    }

    pub fn on_connected(&mut self, lane: usize) {
        self.refused -= usize::from(std::mem::take(&mut self.is_refused[lane]));
    }

    /// A target that keeps some connections and refuses the rest is only full.
    pub fn on_refused(&mut self, lane: usize, failure: Failure, now: u64, stalled: u64) {
        self.refused += usize::from(!std::mem::replace(&mut self.is_refused[lane], true));
        if self.refused == self.is_refused.len() {
            self.on_failure(failure, now, stalled);
        }
    }

    fn on_failure(&mut self, failure: Failure, began: u64, stalled: u64) {
        let start = began.max(self.last_good_reply);
        let first = Outage { start, end: start, is_over: false, failures: 0, failure };
        let (outage, _) = self.failing.get_or_insert((first, stalled));
        (outage.failures, outage.failure) = (outage.failures + 1, failure);
    }

    #[cold]
    fn close(&mut self, end: u64, is_over: bool, stalled: u64) {
        if let Some((outage, stalled_before)) = self.failing.take()
            && outage.failures >= FEWEST_FAILURES
            && end >= outage.start + SHORTEST + (stalled - stalled_before)
            && self.found.len() < MOST_KEPT
        {
            self.found.push(Outage { end, is_over, ..outage });
        }
    }

    pub fn finish(mut self, end: u64, stalled: u64) -> Vec<Outage> {
        self.close(end, false, stalled);
        self.found
    }
}

/// The times in which neither of two workers was served. Both lists are in their order, and so is the result.
pub(super) fn in_common(own: &[Outage], others: &[Outage]) -> Vec<Outage> {
    let overlaps = |own: &Outage| {
        let (own, later) = (*own, &others[others.partition_point(|other| other.end <= own.start)..]);
        later.iter().take_while(move |other| other.start < own.end).map(move |other| Outage {
            start: own.start.max(other.start),
            end: own.end.min(other.end),
            is_over: own.is_over || other.is_over,
            failures: own.failures + other.failures,
            failure: own.failure,
        })
    };
    own.iter().flat_map(overlaps).filter(|outage| outage.length() >= SHORTEST).collect()
}

#[cfg(test)]
mod tests {
    use mbspec_reports::load::ErrorKind;

    use super::*;

    fn seconds(spans: &[(u64, u64)]) -> Vec<Outage> {
        const SECOND: u64 = 1_000_000_000;
        let (is_over, failure) = (true, Failure::of(ErrorKind::Connect));
        spans
            .iter()
            .map(|(start, end)| Outage { start: start * SECOND, end: end * SECOND, is_over, failures: 0, failure })
            .collect()
    }

    #[test]
    fn a_target_is_down_only_while_no_worker_is_served() {
        let (own, others) = (seconds(&[(1, 6), (8, 9)]), seconds(&[(0, 2), (4, 8)]));
        assert_eq!(in_common(&own, &others), seconds(&[(1, 2), (4, 6)]));
        assert_eq!(in_common(&own, &[]), []);
    }
}
