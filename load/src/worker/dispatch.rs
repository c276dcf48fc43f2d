//! Sending what is due, on the connections that are free.

use mbspec_gate::next_id;

use super::{Worker, channel};
use crate::Abort;
use crate::hang_ups::IDLE_AFTER;
use crate::lane::{Pending, State};
use crate::tally::Timing;

impl Worker<'_> {
    /// When request number `number` is due. In a closed loop that is whenever it can go.
    fn due(&self, number: u64, origin: u64, now: u64) -> Option<u64> {
        if self.job.schedule.is_open() { self.job.schedule.due(number).map(|due| origin + due) } else { Some(now) }
    }

    /// Sends what is due as far as lanes are free, and returns when it should be called again at the latest.
    pub(super) fn dispatch(&mut self, origin: u64) -> u64 {
        let schedule = &self.job.schedule;
        // What is overdue at the end of an open loop gets one timeout more.
        let closing = origin + schedule.end + if schedule.is_open() { self.job.timeout } else { 0 };
        while self.is_sending {
            let now = self.now();
            let due = self.repeats.front().map(|(_, due)| *due).or_else(|| self.due(self.next, origin, now));
            match due {
                _ if now >= closing || self.must_stop() => self.stop_sending(origin, now),
                // A pending request may yet have to be repeated.
                None if self.in_flight > 0 => return closing,
                None => self.stop_sending(origin, now.max(origin + schedule.end)),
                Some(due) if due > now => {
                    self.pace.on_caught_up();
                    return due;
                }
                Some(_) => match self.ready.pop_front() {
                    Some(lane) => self.fill(lane, origin, now),
                    None => return closing,
                },
            }
        }
        u64::MAX
    }

    /// Sends one batch on the lane, unless it has stopped being ready while it was queued.
    fn fill(&mut self, index: usize, origin: u64, now: u64) {
        let (job, stride) = (self.job, self.crew.size as u64);
        let lane = &mut self.lanes[index];
        lane.is_queued = false;
        if lane.state != State::Open || now < lane.not_before || job.framing.is_serial() && !lane.inbox.is_empty() {
            return self.advance(index, now);
        }
        if lane.pending.is_empty() {
            let idle = now.saturating_sub(lane.last_activity);
            lane.idle_before = (lane.sent_on_connection > 0 && idle >= IDLE_AFTER).then_some(idle);
        }
        self.batch.clear();
        loop {
            let (request, due) = self.repeats.pop_front().unwrap_or_else(|| {
                let turn = (self.next / stride + self.index as u64) as usize % job.order.len();
                let due = self.due(self.next, origin, now).unwrap_or(now);
                self.next += stride;
                (job.order[turn], due)
            });
            let lane = &mut self.lanes[index];
            lane.last_id = next_id(lane.last_id);
            job.requests[usize::from(request)].frame.append_to(&mut self.batch, lane.last_id);
            let (lateness, stalled) = (self.pace.lateness(due, now), self.pace.stalled);
            lane.pending.push_back(Pending { id: lane.last_id, request, due, sent: now, lateness, stalled });
            (lane.sent_on_connection, self.in_flight) = (lane.sent_on_connection + 1, self.in_flight + 1);
            if job.reconnect_every == Some(lane.sent_on_connection) {
                lane.state = State::Leaving;
            }
            let has_room = lane.state == State::Open && lane.pending.len() < job.pipeline && job.rest == 0;
            // A request queues behind another only if more are due than the other free lanes will take.
            let surplus = self.next + stride * self.ready.len() as u64;
            if !has_room || self.due(surplus, origin, now).is_none_or(|due| due > now) {
                break;
            }
        }
        let lane = &mut self.lanes[index];
        (lane.last_activity, lane.not_before) = (now, now + job.rest);
        lane.stray_byte = None;
        lane.echo = if job.echoes { self.batch.len() } else { 0 };
        if let Err(error) = self.link.send(channel(index), &self.batch) {
            self.tally.abort = Some(Abort::Link(error));
        }
        self.review_at(now + job.timeout);
        self.advance(index, now);
    }

    /// What was due and has not left stays in the latency, with the time that it has waited.
    fn stop_sending(&mut self, origin: u64, now: u64) {
        const MOST_GROUPS: u64 = 10_000;
        let (schedule, stride, ended) = (&self.job.schedule, self.crew.size as u64, now - origin);
        (self.is_sending, self.tally.ended) = (false, self.tally.ended.max(ended));
        let overdue = schedule.due_before(ended).saturating_sub(self.next).div_ceil(stride);
        self.tally.unsent = overdue + self.repeats.len() as u64;
        let size = overdue.div_ceil(MOST_GROUPS).max(1);
        for first in (0..overdue).step_by(size as usize) {
            if let Some(due) = schedule.due(self.next + first * stride).filter(|due| *due >= schedule.warm_up) {
                let excused = self.pace.lateness(origin + due, now) * u64::from(!self.ready.is_empty());
                self.tally.record_latency(Timing { due, ended, excused }, size.min(overdue - first));
            }
        }
    }
}
