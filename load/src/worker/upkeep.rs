//! Keeping each connection going: its timers, its end, and its next beginning.

use mbspec_reports::load::ErrorKind;

use super::{Worker, channel};
use crate::lane::{Lane, State};
use crate::{Failure, HANDOVER, nanos};

impl Worker<'_> {
    pub fn review_at(&mut self, time: u64) {
        self.next_review = self.next_review.min(time);
    }

    pub(super) fn review(&mut self, index: usize, now: u64) {
        while let Some(deadline) = self.deadline_of(&self.lanes[index]) {
            if deadline > now {
                self.review_at(deadline);
                break;
            }
            self.give_up_on_oldest(index, now);
        }
        self.advance(index, now);
    }

    /// When the lane's oldest request, or a stray beginning of a serial frame, is given up.
    pub fn deadline_of(&self, lane: &Lane) -> Option<u64> {
        let job = self.job;
        let still_coming = (job.framing.is_serial() && lane.state == State::Open && !lane.inbox.is_empty())
            .then_some(lane.last_activity + job.silence);
        let owed = lane.pending.front().map(|oldest| {
            let characters = job.framing.is_serial().then(|| job.requests[usize::from(oldest.request)].frame.length());
            oldest.sent + job.timeout + characters.map_or(0, |count| nanos(job.line.chars(count)))
        });
        owed.filter(|_| !lane.is_spoilt).max(still_coming)
    }

    /// Takes the lane as far towards its next request as it can go now.
    pub fn advance(&mut self, index: usize, now: u64) {
        let (job, patience) = (self.job, self.connect_patience());
        let lane = &mut self.lanes[index];
        match lane.state {
            State::Leaving if lane.pending.is_empty() => self.close(index, now),
            State::Leaving => {}
            State::Open if lane.is_queued || lane.pending.len() >= job.pipeline => {}
            _ if now < lane.not_before => self.next_review = self.next_review.min(lane.not_before),
            State::Open if job.framing.is_serial() && !lane.inbox.is_empty() => {}
            State::Open | State::Settling => {
                if lane.state == State::Settling {
                    lane.inbox.clear();
                }
                lane.state = State::Open;
                if self.ready.is_empty() {
                    self.pace.unblocked = now;
                }
                self.ready.extend((!std::mem::replace(&mut lane.is_queued, true)).then_some(index));
            }
            State::Closed if self.is_sending => {
                (lane.state, lane.not_before) = (State::Connecting, now + patience);
                self.review_at(now + patience);
                self.link.open(channel(index));
            }
            State::Closed => {}
            State::Connecting => self.on_connect_failure(index, "no answer in time".to_owned(), now),
        }
    }

    /// The next connection is made after the lane's backoff.
    pub fn close(&mut self, index: usize, now: u64) {
        self.link.close(channel(index));
        let surplus = std::mem::take(&mut self.lanes[index].inbox);
        if !surplus.is_empty() && self.lanes[index].state != State::Settling && self.tally.abort.is_none() {
            self.count_error(index, Failure::of(ErrorKind::Malformed), None, &surplus, None, now);
        }
        let lane = &mut self.lanes[index];
        (lane.is_hasty, lane.idle_before) = (lane.state == State::Leaving && lane.handover == 0, None);
        (lane.state, lane.sent_on_connection, lane.echo, lane.is_spoilt) = (State::Closed, 0, 0, false);
        lane.not_before = now + lane.backoff().max(self.job.rest).max(lane.handover);
        lane.settled.clear();
        self.advance(index, now);
    }

    pub fn on_connect_failure(&mut self, index: usize, cause: String, now: u64) {
        if self.lanes[index].is_hasty {
            return self.on_turned_away(index, now);
        }
        self.count_error(index, Failure::of(ErrorKind::Connect), None, &[], Some(cause), now);
        self.note_refusal(index, now);
        self.close(index, now);
    }

    pub fn note_refusal(&mut self, index: usize, now: u64) {
        self.lanes[index].failures += 1;
        self.watch.on_refused(index, Failure::of(ErrorKind::Connect), self.elapsed(now), self.pace.stalled);
    }

    /// A server with few connections may not have freed our last one yet. From now on it gets time for that.
    pub fn on_turned_away(&mut self, index: usize, now: u64) {
        self.send_again(index);
        (self.lanes[index].handover, self.tally.needs_handover) = (nanos(HANDOVER), true);
        self.close(index, now);
    }

    pub fn send_again(&mut self, index: usize) {
        let lane = &mut self.lanes[index];
        self.in_flight -= lane.pending.len();
        self.repeats.extend(lane.pending.drain(..).map(|pending| (pending.request, pending.due)));
    }
}
