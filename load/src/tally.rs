//! What a load has counted so far. Its size does not grow with the number of requests.

use std::collections::BTreeMap;

use hdrhistogram::serialization::{Deserializer, Serializer, V2Serializer};
use mbspec_reports::load::Nanoseconds;

use super::{Abort, Failure, Job, Outage, outages};

/// Of each kind of error.
const MOST_SAMPLES: usize = 3;

/// Values closer than this many nanoseconds are not told apart, which keeps the histograms small.
const FINEST: u64 = 16;

#[expect(clippy::expect_used, reason = "the bounds are constants that the library accepts")]
fn histogram(digits: u8) -> Nanoseconds {
    let mut histogram = Nanoseconds::new_with_bounds(FINEST, 2 * FINEST, digits).expect("valid bounds");
    histogram.auto(true);
    histogram
}

/// Exact to a thousandth.
fn fine_histogram() -> Nanoseconds {
    histogram(3)
}

/// Exact to a hundredth, for where there can be many.
pub(super) fn coarse_histogram() -> Nanoseconds {
    histogram(2)
}

#[derive(Debug, Clone, Default)]
pub struct Evidence {
    pub at: u64,
    pub connection: usize,
    /// The index of the request, its transaction id, and when it left.
    pub request: Option<(usize, u16, u64)>,
    pub received: Vec<u8>,
    /// What the system said.
    pub cause: Option<String>,
}

/// The requests of one stage or of one entry of the mix, after the warm-up.
#[derive(Debug, Clone)]
pub struct Share {
    pub sent: u64,
    pub ok: u64,
    pub latency: Nanoseconds,
}

#[derive(Debug, Clone, Default)]
pub struct Slice {
    pub ok: u64,
    pub errors: u64,
    /// One serialised histogram from each worker.
    latencies: Vec<Vec<u8>>,
}

impl Slice {
    pub fn latency(&self) -> Nanoseconds {
        let parts = self.latencies.iter().filter_map(|bytes| Deserializer::new().deserialize(&mut &bytes[..]).ok());
        parts.fold(fine_histogram(), |mut sum, part: Nanoseconds| {
            _ = sum.add(part);
            sum
        })
    }
}

/// The times of one request, which need not have left.
#[derive(Debug, Clone, Copy)]
pub(super) struct Timing {
    pub due: u64,
    pub ended: u64,
    /// How much of the time between them is the generator's doing.
    pub excused: u64,
}

/// Times count from the start of the warm-up.
#[derive(Debug)]
pub struct Tally {
    pub sent: u64,
    pub ok: u64,
    /// After the warm-up.
    pub measured_ok: u64,
    pub unsent: u64,
    pub connects: u64,
    /// Right replies whose data was not the baseline's.
    pub changed: u64,
    /// Requests that were sent again, since the server closed their connection as idle, or seemed to.
    pub repeated: u64,
    pub has_unclear_hang_ups: bool,
    /// The server has turned away a connection that came right after the last.
    pub needs_handover: bool,
    /// Zero bytes that the line has added.
    pub glitches: u64,
    pub errors: BTreeMap<Failure, (u64, Vec<Evidence>)>,
    /// In their order.
    pub outages: Vec<Outage>,
    /// Of good replies, and of requests that timed out or never left.
    pub latency: Nanoseconds,
    /// The latency less what is the generator's doing.
    pub net_latency: Nanoseconds,
    /// The same two for requests that failed in another way. A quick refusal must not pass for quick service.
    pub failed_latency: Nanoseconds,
    pub failed_net_latency: Nanoseconds,
    pub service: Nanoseconds,
    pub lateness: Nanoseconds,
    pub turnaround: Nanoseconds,
    /// The character times of the exchanges that `turnaround` holds.
    pub wire_time: u64,
    pub by_stage: Vec<Share>,
    pub by_request: Vec<Share>,
    pub timeline: Vec<Slice>,
    /// The latencies of the timeline's last slice, which `latency` does not hold yet.
    present: Nanoseconds,
    present_ends: u64,
    /// When sending ended, or the last outcome came.
    pub ended: u64,
    /// The transport's time at the start of the warm-up, and when the last worker had done.
    pub origin: u64,
    pub finished: u64,
    /// For how long the busiest worker had nothing to do.
    pub idle: u64,
    /// For how long the worst worker was kept from its connections, in all and at most.
    pub stalled: u64,
    pub longest_stall: u64,
    pub abort: Option<Abort>,
    interval: u64,
    slices: u64,
}

impl Tally {
    pub fn new(job: &Job) -> Self {
        let shares =
            |count| vec![Share { sent: 0, ok: 0, latency: coarse_histogram() }; if count > 1 { count } else { 0 }];
        let schedule = &job.schedule;
        Self {
            sent: 0,
            ok: 0,
            measured_ok: 0,
            unsent: 0,
            connects: 0,
            changed: 0,
            repeated: 0,
            has_unclear_hang_ups: false,
            needs_handover: false,
            glitches: 0,
            errors: BTreeMap::new(),
            outages: Vec::new(),
            latency: fine_histogram(),
            net_latency: fine_histogram(),
            failed_latency: fine_histogram(),
            failed_net_latency: fine_histogram(),
            service: fine_histogram(),
            lateness: coarse_histogram(),
            turnaround: fine_histogram(),
            wire_time: 0,
            by_stage: shares(schedule.stage_ends.len()),
            by_request: shares(job.requests.last().map_or(0, |request| request.part + 1)),
            timeline: Vec::new(),
            present: fine_histogram(),
            present_ends: 0,
            ended: 0,
            origin: 0,
            finished: 0,
            idle: 0,
            stalled: 0,
            longest_stall: 0,
            abort: None,
            interval: schedule.interval,
            slices: schedule.end.div_ceil(schedule.interval),
        }
    }

    pub fn error_count(&self) -> u64 {
        self.errors.values().map(|(count, _)| count).sum()
    }

    /// The slice that holds `time`. The last one also takes what ends after the schedule.
    pub(super) fn slice_at(&mut self, time: u64) -> &mut Slice {
        while time >= self.present_ends {
            self.close_slice();
            self.timeline.push(Slice::default());
            let count = self.timeline.len() as u64;
            self.present_ends = if count < self.slices { count * self.interval } else { u64::MAX };
        }
        let last = self.timeline.len() - 1;
        &mut self.timeline[last]
    }

    pub(super) fn close_slice(&mut self) {
        if let Some(slice) = self.timeline.last_mut().filter(|_| !self.present.is_empty()) {
            let mut bytes = Vec::new();
            _ = V2Serializer::new().serialize(&self.present, &mut bytes);
            slice.latencies.push(bytes);
            _ = self.latency.add(&self.present);
            self.present.reset();
        }
    }

    pub(super) fn count_errors(&mut self, failure: Failure, more: u64, evidence: Vec<Evidence>) {
        self.slice_at(evidence.last().map_or(0, |last| last.at)).errors += more;
        let (count, samples) = self.errors.entry(failure).or_default();
        *count += more;
        samples.extend(evidence.into_iter().take(MOST_SAMPLES - samples.len()));
    }

    /// For `count` requests with the same times, after the warm-up.
    pub(super) fn record_latency(&mut self, Timing { due, ended, excused }: Timing, count: u64) {
        let latency = ended.saturating_sub(due);
        self.slice_at(ended);
        // The histograms grow as they must, so recording cannot fail.
        _ = self.present.record_n(latency, count);
        _ = self.net_latency.record_n(latency.saturating_sub(excused), count);
    }

    pub(super) fn record_failed_latency(&mut self, Timing { due, ended, excused }: Timing) {
        let latency = ended.saturating_sub(due);
        _ = self.failed_latency.record(latency);
        _ = self.failed_net_latency.record(latency.saturating_sub(excused));
    }

    /// The tally of two workers together.
    pub(super) fn join(mut self, other: Self) -> Self {
        for (own, more) in [
            (&mut self.sent, other.sent),
            (&mut self.ok, other.ok),
            (&mut self.measured_ok, other.measured_ok),
            (&mut self.unsent, other.unsent),
            (&mut self.connects, other.connects),
            (&mut self.changed, other.changed),
            (&mut self.repeated, other.repeated),
            (&mut self.glitches, other.glitches),
            (&mut self.wire_time, other.wire_time),
        ] {
            *own += more;
        }
        for (own, more) in [
            (&mut self.latency, other.latency),
            (&mut self.net_latency, other.net_latency),
            (&mut self.failed_latency, other.failed_latency),
            (&mut self.failed_net_latency, other.failed_net_latency),
            (&mut self.service, other.service),
            (&mut self.lateness, other.lateness),
            (&mut self.turnaround, other.turnaround),
        ] {
            _ = own.add(more);
        }
        for (failure, (count, samples)) in other.errors {
            let own = self.errors.entry(failure).or_default();
            own.0 += count;
            own.1.extend(samples);
            own.1.sort_by_key(|sample| sample.at);
            own.1.truncate(MOST_SAMPLES);
        }
        let shares = self.by_stage.iter_mut().chain(&mut self.by_request);
        for (own, more) in shares.zip(other.by_stage.into_iter().chain(other.by_request)) {
            (own.sent, own.ok) = (own.sent + more.sent, own.ok + more.ok);
            _ = own.latency.add(more.latency);
        }
        self.timeline.resize(self.timeline.len().max(other.timeline.len()), Slice::default());
        for (own, more) in self.timeline.iter_mut().zip(other.timeline) {
            (own.ok, own.errors) = (own.ok + more.ok, own.errors + more.errors);
            own.latencies.extend(more.latencies);
        }
        Self {
            outages: outages::in_common(&self.outages, &other.outages),
            ended: self.ended.max(other.ended),
            finished: self.finished.max(self.origin + (other.finished - other.origin)),
            has_unclear_hang_ups: self.has_unclear_hang_ups || other.has_unclear_hang_ups,
            needs_handover: self.needs_handover || other.needs_handover,
            idle: self.idle.min(other.idle),
            stalled: self.stalled.max(other.stalled),
            longest_stall: self.longest_stall.max(other.longest_stall),
            abort: self.abort.or(other.abort),
            ..self
        }
    }
}
