//! What a worker makes of the bytes that arrive, and of those that do not.

use mbspec_link::Input;
use mbspec_oracle::is_other_master;
use mbspec_reports::load::ErrorKind;
use mbspec_wire::frame::{MAX_FRAME, mbap_frame_len};
use mbspec_wire::request::Length;
use mbspec_wire::{Exception, Framing, reply, word_at};

use super::hang_ups::IDLE_AFTER;
use super::lane::{Pending, State, has_sound_header};
use super::request::Data;
use super::tally::Timing;
use super::worker::Worker;
use super::{Abort, Evidence, Failure, nanos};

impl Worker<'_> {
    pub fn on_input(&mut self, index: usize, input: Input, buffer: &[u8]) {
        let now = self.now();
        match input {
            Input::Opened => {
                let lane = &mut self.lanes[index];
                (lane.state, lane.last_activity, lane.not_before) = (State::Open, now, now + self.job.after_connect);
                self.tally.connects += 1;
                self.watch.on_connected(index);
            }
            Input::NotOpened(cause) => return self.on_connect_failure(index, cause.to_string(), now),
            Input::Closed => return self.on_closed(index, now),
            Input::Failed(error) => return self.tally.abort = Some(Abort::Link(error)),
            Input::Bytes(count) => {
                let lane = &mut self.lanes[index];
                (lane.last_activity, lane.is_hasty) = (now, false);
                self.hang_ups.longest_survived =
                    self.hang_ups.longest_survived.max(lane.idle_before.take().unwrap_or(0));
                lane.not_before = lane.not_before.max(now + self.job.rest);
                match self.job.framing {
                    Framing::Tcp => self.on_stream(index, &buffer[..count], now),
                    _ => self.on_line(index, &buffer[..count], now),
                }
            }
        }
        self.advance(index, now);
    }

    fn on_closed(&mut self, index: usize, now: u64) {
        let lane = &mut self.lanes[index];
        match lane.idle_before {
            _ if lane.is_hasty => return self.on_turned_away(index, now),
            // This is how a proxy refuses a connection to a server that is down.
            _ if lane.sent_on_connection == 0 && now < lane.last_activity + IDLE_AFTER => self.note_refusal(index, now),
            _ if lane.sent_on_connection == 0 => lane.failures += 1,
            _ if lane.pending.is_empty() => self.hang_ups.closes_idle = true,
            Some(idle) => {
                for pending in lane.pending.clone() {
                    self.hang_ups.note_repeat(idle, self.evidence(index, Some(pending), &[], now));
                }
                self.send_again(index);
            }
            None => lane.failures += 1,
        }
        self.abandon(index, now);
    }

    /// Closes the connection on whatever is pending.
    fn abandon(&mut self, index: usize, now: u64) {
        while let Some(pending) = self.lanes[index].pending.pop_front() {
            let partial = std::mem::take(&mut self.lanes[index].inbox);
            self.finish(index, pending, Err(Failure::of(ErrorKind::Disconnect)), &partial, now);
        }
        self.close(index, now);
    }

    /// The device may have lost step, so nothing more goes out before the connection is new or the line has rested.
    fn doubt(&mut self, index: usize, now: u64) {
        let lane = &mut self.lanes[index];
        if self.job.framing.is_serial() {
            (lane.state, lane.not_before, lane.echo) = (State::Settling, now + self.job.recovery, 0);
        } else if lane.state == State::Open {
            (lane.state, lane.failures) = (State::Leaving, lane.failures + 1);
        }
    }

    pub fn give_up_on_oldest(&mut self, index: usize, now: u64) {
        let lane = &mut self.lanes[index];
        let (oldest, bytes) = (lane.pending.pop_front(), std::mem::take(&mut lane.inbox));
        lane.is_spoilt = false;
        match oldest {
            _ if self.hears_other_master(&bytes) => {}
            Some(oldest) if bytes.len() <= usize::from(self.job.framing.is_serial()) => {
                self.lanes[index].settle(oldest.id, false, self.job.pipeline);
                self.finish(index, oldest, Err(Failure::of(ErrorKind::Timeout)), &[], now);
            }
            Some(oldest) => {
                self.finish(index, oldest, Err(Failure::of(ErrorKind::Malformed)), &bytes, now);
                if self.job.framing == Framing::Tcp {
                    self.doubt(index, now);
                    return self.abandon(index, now);
                }
            }
            None => {
                let is_reply = self.job.framing.decode(&bytes).is_ok();
                let kind = if is_reply { ErrorKind::Duplicate } else { ErrorKind::Malformed };
                self.count_error(index, Failure::of(kind), None, &bytes, None, now);
            }
        }
        self.doubt(index, now);
    }

    fn hears_other_master(&mut self, bytes: &[u8]) -> bool {
        let hears = is_other_master(self.job.framing, bytes, &self.batch);
        if hears {
            self.tally.abort = Some(Abort::OtherMaster);
        }
        hears
    }

    fn on_stream(&mut self, index: usize, bytes: &[u8], now: u64) {
        let mut inbox = std::mem::take(&mut self.lanes[index].inbox);
        let is_continued = !inbox.is_empty();
        if is_continued {
            inbox.extend_from_slice(bytes);
        }
        let mut rest = if is_continued { &inbox[..] } else { bytes };
        while let Some(length) = mbap_frame_len(rest) {
            let is_sound = match rest.split_at_checked(length) {
                _ if !has_sound_header(rest) => false,
                None => break,
                Some((frame, after)) => {
                    (after.is_empty() || self.lanes[index].may_follow(frame, after))
                        && self.on_tcp_frame(index, frame, now)
                }
            };
            rest = &rest[if is_sound { length } else { self.on_malformed(index, rest, now) }..];
        }
        if is_continued {
            inbox.drain(..inbox.len() - rest.len());
        } else {
            inbox.extend_from_slice(&bytes[bytes.len() - rest.len()..]);
        }
        self.lanes[index].inbox = inbox;
    }

    /// Counts what lies before the next reply that is owed as one error, and returns its length.
    #[cold]
    fn on_malformed(&mut self, index: usize, bytes: &[u8], now: u64) -> usize {
        let (failure, lane) = (Failure::of(ErrorKind::Malformed), &mut self.lanes[index]);
        let next = lane.next_reply_in(bytes);
        let bytes = &bytes[..next.unwrap_or(bytes.len())];
        let answered = lane.pending.iter().position(|pending| Some(pending.id) == word_at(bytes, 0));
        // Bytes between two replies trail the earlier one, and are no answer to a request.
        let is_trailer = next.is_some() && !lane.settled.is_empty() && !has_sound_header(bytes);
        match answered.or((!is_trailer).then_some(0)).and_then(|position| lane.pending.remove(position)) {
            Some(pending) => {
                lane.settle(pending.id, answered.is_some(), self.job.pipeline);
                self.finish(index, pending, Err(failure), bytes, now);
            }
            None => self.count_error(index, failure, None, bytes, None, now),
        }
        self.doubt(index, now);
        bytes.len()
    }

    /// Returns `false`, and counts nothing, if the frame is malformed.
    fn on_tcp_frame(&mut self, index: usize, frame: &[u8], now: u64) -> bool {
        let (job, lane, id) = (self.job, &mut self.lanes[index], word_at(frame, 0).unwrap_or_default());
        let (position, outcome) = match lane.pending.iter().position(|pending| pending.id == id) {
            Some(position) => {
                (position, job.requests[usize::from(lane.pending[position].request)].check(Framing::Tcp, frame))
            }
            None => match lane.settled.iter_mut().find(|(settled, _)| *settled == id) {
                // Its request has been counted as a timeout.
                Some((_, was_answered @ false)) => {
                    *was_answered = true;
                    return true;
                }
                Some(_) => {
                    self.count_error(index, Failure::of(ErrorKind::Duplicate), None, frame, None, now);
                    return true;
                }
                None => (0, Err(Failure::of(ErrorKind::WrongId))),
            },
        };
        if outcome == Err(Failure::of(ErrorKind::Malformed)) {
            return false;
        }
        match lane.pending.remove(position) {
            Some(pending) => {
                lane.settle(pending.id, true, job.pipeline);
                self.finish(index, pending, outcome, frame, now);
            }
            None => self.count_error(index, Failure::of(ErrorKind::WrongId), None, frame, None, now),
        }
        if outcome.is_err_and(puts_in_doubt) {
            self.doubt(index, now);
        }
        true
    }

    fn on_line(&mut self, index: usize, bytes: &[u8], now: u64) {
        for byte in bytes {
            let (lane, first) = (&mut self.lanes[index], self.batch.first());
            match byte {
                _ if lane.state == State::Settling => {
                    lane.not_before = now + self.job.recovery;
                    lane.inbox.drain(..lane.inbox.len().saturating_sub(MAX_FRAME));
                    lane.inbox.push(*byte);
                }
                // On a bus without bias, one stray byte can follow a reply, and one can come before it.
                _ if lane.pending.is_empty()
                    && lane.stray_byte.is_none()
                    && lane.inbox.is_empty()
                    && first != Some(byte) =>
                {
                    lane.stray_byte = Some(*byte);
                    self.tally.glitches += 1;
                }
                _ if lane.inbox.len() == 1 && lane.inbox.first() != first && first == Some(byte) => {
                    lane.inbox[0] = *byte;
                    self.tally.glitches += 1;
                }
                _ if lane.echo > 0 => lane.echo -= 1,
                _ => {
                    // It was not alone after all.
                    self.tally.glitches -= u64::from(lane.stray_byte.is_some());
                    lane.inbox.extend(lane.stray_byte.take().into_iter().chain([*byte]));
                    self.take_serial_reply(index, now);
                }
            }
        }
        let lane = &self.lanes[index];
        if lane.state == State::Settling {
            self.hears_other_master(&lane.inbox.clone());
        } else if let Some(deadline) = self.deadline_of(lane) {
            self.review_at(deadline);
        }
    }

    /// Judges the lane's bytes, if they have just become a whole reply.
    fn take_serial_reply(&mut self, index: usize, now: u64) {
        let (job, lane) = (self.job, &mut self.lanes[index]);
        if lane.inbox.len() > MAX_FRAME {
            return self.give_up_on_oldest(index, now);
        }
        let is_whole = match (job.framing, reply::length(&lane.inbox[1..])) {
            (Framing::Ascii, _) => lane.inbox.ends_with(b"\n"),
            (_, Length::Exactly(length)) => lane.inbox.len() == job.framing.frame_len(length),
            (_, Length::AtLeast(_)) => false,
            (_, Length::Unknown) => {
                let request = lane.pending.front().map(|pending| &job.requests[usize::from(pending.request)]);
                request.is_some_and(|request| request.check(job.framing, &lane.inbox).is_ok())
            }
        };
        let Some(pending) = lane.pending.front().copied().filter(|_| is_whole) else { return };
        let request = &job.requests[usize::from(pending.request)];
        let outcome = request.check(job.framing, &lane.inbox);
        // The rest of a bad frame belongs to the evidence, and may show another master.
        if outcome == Err(Failure::of(ErrorKind::Malformed)) {
            lane.is_spoilt = true;
            return;
        }
        let mut frame = std::mem::take(&mut lane.inbox);
        lane.pending.clear();
        lane.is_spoilt = false;
        if outcome.is_ok() && self.elapsed(pending.due) >= job.schedule.warm_up {
            let (wire, service) = (nanos(job.line.chars(request.frame.length() + frame.len())), now - pending.sent);
            self.tally.wire_time += wire;
            _ = self.tally.turnaround.record(service.checked_sub(wire).filter(|_| job.has_wire).unwrap_or(service));
        }
        self.finish(index, pending, outcome, &frame, now);
        if outcome.is_err_and(puts_in_doubt) {
            self.doubt(index, now);
        }
        frame.clear();
        self.lanes[index].inbox = frame;
    }

    /// Counts the one outcome of a request.
    fn finish(&mut self, index: usize, pending: Pending, outcome: Result<Data, Failure>, received: &[u8], now: u64) {
        let (job, due, ended) = (self.job, self.elapsed(pending.due), self.elapsed(now));
        self.in_flight -= 1;
        self.tally.sent += 1;
        self.tally.ended = self.tally.ended.max(ended);
        match outcome {
            Ok(data) => {
                self.lanes[index].failures = 0;
                self.tally.ok += 1;
                self.tally.changed += u64::from(data == Data::Changed);
                self.tally.slice_at(ended).ok += 1;
                self.watch.on_good_reply(pending.request, ended, self.pace.stalled);
            }
            Err(failure) => {
                self.count_error(index, failure, Some(pending), received, None, now);
                if failure.kind != ErrorKind::WrongData {
                    self.watch.on_failed_request(pending.request, failure, self.elapsed(pending.sent), pending.stalled);
                }
            }
        }
        let (latency, tally) = (ended.saturating_sub(due), &mut self.tally);
        let is_timed = outcome.is_ok() || outcome == Err(Failure::of(ErrorKind::Timeout));
        if is_timed {
            _ = self.recent.record(latency);
        }
        if due < job.schedule.warm_up {
            return;
        }
        tally.measured_ok += u64::from(outcome.is_ok());
        let timing = Timing { due, ended, excused: pending.lateness + (self.pace.stalled - pending.stalled) };
        if is_timed {
            tally.record_latency(timing, 1);
        } else {
            tally.record_failed_latency(timing);
        }
        if is_timed && job.schedule.is_open() {
            _ = tally.service.record(now.saturating_sub(pending.sent));
            _ = tally.lateness.record(pending.lateness);
        }
        let stage = tally.by_stage.get_mut(job.schedule.stage_ends.partition_point(|end| *end <= due));
        for share in stage.into_iter().chain(tally.by_request.get_mut(job.requests[usize::from(pending.request)].part))
        {
            (share.sent, share.ok) = (share.sent + 1, share.ok + u64::from(outcome.is_ok()));
            if is_timed {
                _ = share.latency.record(latency);
            }
        }
    }

    pub fn count_error(
        &mut self,
        index: usize,
        failure: Failure,
        pending: Option<Pending>,
        received: &[u8],
        cause: Option<String>,
        now: u64,
    ) {
        self.tally.count_errors(failure, 1, vec![Evidence { cause, ..self.evidence(index, pending, received, now) }]);
    }

    fn evidence(&self, index: usize, pending: Option<Pending>, received: &[u8], now: u64) -> Evidence {
        let request = pending.map(|pending| (pending.request.into(), pending.id, self.elapsed(pending.sent)));
        let received = received[..received.len().min(MAX_FRAME)].to_vec();
        Evidence { at: self.elapsed(now), connection: self.connection(index), request, received, cause: None }
    }
}

/// A device that lacks a function may not know where its requests end.
fn puts_in_doubt(failure: Failure) -> bool {
    failure.kind == ErrorKind::WrongId || failure.exception == Some(Exception::ILLEGAL_FUNCTION.0)
}
