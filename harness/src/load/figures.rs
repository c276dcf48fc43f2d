//! From the engine's counts to the figures of the result.

use mbspec_load::{Job, Share, Tally, nanos};
use mbspec_reports::load::{self as report, Distribution, Interval, LineUse, Nanoseconds, Part, Percentiles, Split};
use mbspec_scenarios::load::{Load, Stage};
use mbspec_wire::Framing;

use super::Measurement;
use super::mix::Mix;

pub(super) fn per_second(count: u64, nanoseconds: u64) -> f64 {
    if nanoseconds == 0 { 0.0 } else { count as f64 * 1e9 / nanoseconds as f64 }
}

impl Measurement {
    /// After the warm-up, up to the last outcome.
    pub fn duration(&self) -> u64 {
        self.tally.ended.saturating_sub(self.job.schedule.warm_up)
    }

    pub fn rate(&self) -> f64 {
        per_second(self.tally.measured_ok, self.duration())
    }

    /// The mean of an open loop, as far as it has run.
    pub fn asked_rate(&self) -> Option<f64> {
        let schedule = &self.job.schedule;
        let until = self.tally.ended.min(schedule.end).max(schedule.warm_up);
        let due = schedule.due_before(until) - schedule.due_before(schedule.warm_up);
        schedule.is_open().then(|| per_second(due, until - schedule.warm_up))
    }

    pub fn service(&self) -> &Nanoseconds {
        if self.job.schedule.is_open() { &self.tally.service } else { &self.tally.latency }
    }

    /// The exchanges a second that a serial line could carry.
    pub fn line_capacity(&self) -> Option<f64> {
        let (job, exchanges) = (&self.job, self.tally.turnaround.len());
        let silences = if job.framing == Framing::Rtu { 2 * nanos(job.line.t35()) } else { 0 };
        (exchanges > 0).then(|| per_second(1, self.tally.wire_time / exchanges + silences))
    }
}

/// All but the errors, the thresholds and the notes, which need a judge.
pub(super) fn of(load: &Load, mix: &Mix, measurement: &Measurement) -> report::Load {
    let Measurement { job, tally, .. } = measurement;
    let schedule = &job.schedule;
    let line = |capacity: f64| LineUse {
        capacity,
        share: measurement.rate() / capacity,
        wire_us: tally.wire_time / tally.turnaround.len() / 1000,
        turnaround_us: Percentiles::of(&tally.turnaround),
    };
    let stages = load.stages.iter().enumerate().zip(&tally.by_stage);
    let stages = stages
        .map(|((index, stage), share)| part(Split::Stage, stage_name(index, stage), share, nanos(stage.duration)));
    let requests = mix.names.iter().zip(&tally.by_request);
    let requests = requests.map(|(name, share)| part(Split::Request, name.clone(), share, measurement.duration()));
    report::Load {
        sent: tally.sent,
        ok: tally.ok,
        rate: measurement.rate(),
        latency_us: Percentiles::of(&tally.latency),
        service_us: Percentiles::of(measurement.service()),
        lateness_us: schedule.is_open().then(|| Percentiles::of(&tally.lateness)),
        latency: Distribution::of(&tally.latency),
        service: Distribution::of(measurement.service()),
        asked_rate: measurement.asked_rate(),
        unsent: tally.unsent,
        started_us: measurement.started_us,
        warm_up_us: schedule.warm_up / 1000,
        duration_us: measurement.duration() / 1000,
        connections: load.connections(),
        pipeline: load.pipeline(),
        connects: tally.connects,
        outages: measurement.listed_outages(),
        parts: stages.chain(requests).collect(),
        timeline: timeline(job, tally),
        line: measurement.line_capacity().map(line),
        ..report::Load::default()
    }
}

fn stage_name(index: usize, stage: &Stage) -> String {
    let to = stage.to.map(|to| format!(" to {to}")).unwrap_or_default();
    format!("{}. {}", index + 1, stage.name.clone().unwrap_or(format!("{:?} at {}{to}/s", stage.duration, stage.rate)))
}

fn part(by: Split, name: String, share: &Share, duration: u64) -> Part {
    let (latency_us, latency) = (Percentiles::of(&share.latency), Distribution::of(&share.latency));
    Part { by, name, sent: share.sent, ok: share.ok, rate: per_second(share.ok, duration), latency_us, latency }
}

fn timeline(job: &Job, tally: &Tally) -> Vec<Interval> {
    let schedule = &job.schedule;
    let interval = |(index, slice): (usize, &mbspec_load::Slice)| {
        let start = index as u64 * schedule.interval;
        let end = if index + 1 == tally.timeline.len() { tally.ended.max(start) } else { start + schedule.interval };
        Interval {
            start_us: start / 1000,
            duration_us: (end - start) / 1000,
            due: schedule.is_open().then(|| schedule.due_before(end) - schedule.due_before(start)),
            ok: slice.ok,
            errors: slice.errors,
            latency: Distribution::of(&slice.latency()),
        }
    };
    tally.timeline.iter().enumerate().map(interval).collect()
}
