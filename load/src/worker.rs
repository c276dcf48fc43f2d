//! The loop of one worker: sending, waiting, and taking in what has come.

mod dispatch;
mod upkeep;

use std::collections::VecDeque;
use std::time::Duration;

use mbspec_link::{Awaited, Channel, Link};
use mbspec_reports::load::{ErrorKind, Nanoseconds};

use super::hang_ups::{Cause, HangUps};
use super::lane::Lane;
use super::outages::Watch;
use super::pace::Pace;
use super::tally::coarse_histogram;
use super::{Crew, Failure, Job, Tally, nanos};

/// No wait is longer, so that Ctrl-C is seen and a stall of our own is measured.
const LONGEST_WAIT: u64 = 10_000_000;
const PUBLISH_EVERY: u64 = 50_000_000;

/// Between the first connections, so that they do not overflow a server's backlog.
const STAGGER: u64 = 200_000;
const LEAST_CONNECT_PATIENCE: u64 = 2_000_000_000;

const READ_SIZE: usize = 16 * 1024;

/// A lane's index is its channel.
fn channel(lane: usize) -> Channel {
    Channel(lane as u32)
}

pub(super) struct Worker<'a> {
    pub job: &'a Job,
    crew: &'a Crew<'a>,
    index: usize,
    link: &'a mut dyn Link,
    pub lanes: Vec<Lane>,
    /// The lanes that can take a request, the longest waiting first.
    ready: VecDeque<usize>,
    /// The link's time at the start of the warm-up, once that has come.
    origin: Option<u64>,
    /// The number of this worker's next request, among those of all workers.
    next: u64,
    /// Requests that a server has closed an idle connection on: their index, and when they were due.
    pub repeats: VecDeque<(u16, u64)>,
    pub in_flight: usize,
    is_sending: bool,
    /// When some lane's timer may run out.
    next_review: u64,
    /// What was sent last.
    pub batch: Vec<u8>,
    pub pace: Pace,
    pub hang_ups: HangUps,
    pub watch: Watch,
    pub tally: Tally,
    pub recent: Nanoseconds,
    /// When the board was last brought up to date, and the good replies and errors until then.
    published: (u64, u64, u64),
}

impl<'a> Worker<'a> {
    pub fn new(job: &'a Job, crew: &'a Crew<'a>, index: usize, link: &'a mut dyn Link) -> Self {
        let lane = |number: usize| Lane {
            not_before: nanos(link.now()) + STAGGER * (number * crew.size + index) as u64,
            ..Lane::default()
        };
        Self {
            lanes: (0..job.lanes_of(index, crew.size)).map(lane).collect(),
            job,
            crew,
            index,
            link,
            ready: VecDeque::new(),
            origin: None,
            next: index as u64,
            repeats: VecDeque::new(),
            in_flight: 0,
            is_sending: true,
            next_review: 0,
            batch: Vec::new(),
            pace: Pace::default(),
            hang_ups: HangUps::default(),
            watch: Watch::new(job, job.lanes_of(index, crew.size)),
            tally: Tally::new(job),
            recent: coarse_histogram(),
            published: (0, 0, 0),
        }
    }

    pub fn run(mut self) -> Tally {
        let mut buffer = vec![0; READ_SIZE];
        // The clock starts once each connection has been tried, and has had its pause.
        let give_up =
            self.lanes.last().map_or(0, |lane| lane.not_before) + self.connect_patience() + self.job.after_connect;
        while self.lanes.iter().any(|lane| !lane.is_queued && lane.failures == 0)
            && self.now() < give_up
            && !self.must_stop()
        {
            self.look(u64::MAX, &mut buffer);
        }
        self.crew.start.wait();
        let origin = self.now();
        (self.origin, self.pace, self.tally.idle) = (Some(origin), Pace::new(self.link.run_delay()), 0);

        let mut left_at = origin;
        loop {
            let next_due = self.dispatch(origin);
            if !self.is_sending && self.in_flight == 0 || self.tally.abort.is_some() {
                break;
            }
            // A serial port's send lasts as long as its bytes do.
            if !self.job.framing.is_serial() {
                self.pace.note_absence(self.now() - left_at);
            }
            left_at = self.look(next_due, &mut buffer);
            if left_at >= self.published.0 + PUBLISH_EVERY {
                self.publish(left_at);
                // Many short delays must not add up to an excuse for one long wait.
                self.pace.take_run_delay();
            }
        }
        self.is_sending = false;
        (0..self.lanes.len()).for_each(|lane| self.close(lane, self.now()));
        self.settle_hang_ups();
        self.tally.slice_at(self.tally.ended.saturating_sub(1));
        self.tally.close_slice();
        (self.tally.origin, self.tally.finished) = (origin, self.now());
        self.tally.outages = self.watch.finish(self.tally.ended, self.pace.stalled);
        (self.tally.stalled, self.tally.longest_stall) = (self.pace.stalled, self.pace.longest_stall);
        self.tally
    }

    fn settle_hang_ups(&mut self) {
        let (cause, HangUps { repeated, samples, .. }) = (self.hang_ups.cause(), std::mem::take(&mut self.hang_ups));
        if cause == Cause::Dropped {
            self.tally.sent += repeated;
            self.tally.count_errors(Failure::of(ErrorKind::Disconnect), repeated, samples);
        } else {
            self.tally.repeated += repeated;
            self.tally.has_unclear_hang_ups = cause == Cause::Unclear;
        }
    }

    pub fn now(&self) -> u64 {
        nanos(self.link.now())
    }

    fn must_stop(&self) -> bool {
        self.crew.is_interrupted() || self.tally.abort.is_some()
    }

    fn connect_patience(&self) -> u64 {
        self.job.timeout.max(LEAST_CONNECT_PATIENCE)
    }

    /// Since the start of the warm-up.
    pub fn elapsed(&self, now: u64) -> u64 {
        self.origin.map_or(0, |origin| now.saturating_sub(origin))
    }

    /// The lane's number among those of all workers.
    pub fn connection(&self, lane: usize) -> usize {
        lane * self.crew.size + self.index
    }

    /// Waits, takes in what has come, and returns when the wait ended.
    fn look(&mut self, until: u64, buffer: &mut Vec<u8>) -> u64 {
        let called = self.now();
        let deadline = until.min(self.next_review).clamp(called, called + LONGEST_WAIT);
        let awaited = Awaited::Any { replies: self.in_flight };
        self.link.wait(awaited, Duration::from_nanos(deadline));
        let returned = self.now();
        self.tally.idle += returned.min(deadline) - called;
        self.pace.note_wait(returned - called, returned.saturating_sub(deadline));
        while let Some((Channel(lane), input)) = self.link.next(awaited, buffer) {
            self.on_input(lane as usize, input, buffer);
        }
        // Only what was overdue before the wait began is known not to have come, however long we were kept away since.
        if called >= self.next_review {
            self.next_review = u64::MAX;
            (0..self.lanes.len()).for_each(|lane| self.review(lane, called));
        }
        returned
    }

    fn publish(&mut self, now: u64) {
        let (mut board, (_, ok, errors)) = (self.crew.board(), self.published);
        self.published = (now, self.tally.ok, self.tally.error_count());
        (board.ok, board.errors) = (board.ok + self.published.1 - ok, board.errors + self.published.2 - errors);
        _ = board.recent.add(&self.recent);
        self.recent.reset();
    }
}
