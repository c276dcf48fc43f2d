//! When each request falls due. Times are nanoseconds from the start of the warm-up.

use std::time::Duration;

use mbspec_scenarios::load::Stage;

use super::nanos;

const SECOND: f64 = 1e9;

/// So that the timeline takes the same memory however long the run is.
const MOST_INTERVALS: u64 = 120;
const INTERVALS_MS: [u64; 15] = [
    100, 200, 500, 1000, 2000, 5000, 10_000, 30_000, 60_000, 120_000, 300_000, 600_000, 1_800_000, 3_600_000,
    14_400_000,
];

#[derive(Debug, Clone)]
pub struct Schedule {
    /// Empty for a closed loop.
    ramps: Vec<Ramp>,
    /// Where each of the user's stages ends.
    pub stage_ends: Vec<u64>,
    pub warm_up: u64,
    pub end: u64,
    /// The length of one interval of the timeline.
    pub interval: u64,
    /// The requests of an open loop.
    pub total: u64,
}

/// A stretch over which the rate changes evenly, or not at all.
#[derive(Debug, Clone, Copy)]
struct Ramp {
    start: u64,
    seconds: f64,
    from: f64,
    to: f64,
    /// The requests of all earlier ones.
    before: f64,
}

impl Ramp {
    fn slope(&self) -> f64 {
        (self.to - self.from) / self.seconds
    }

    fn count_until(&self, seconds: f64) -> f64 {
        self.before + seconds * (self.from + self.slope() * seconds / 2.0)
    }
}

/// Rounding must not add a request at the very end.
fn whole(count: f64) -> u64 {
    (count - 1e-6).ceil() as u64
}

impl Schedule {
    pub fn closed(warm_up: Duration, duration: Duration) -> Self {
        Self::new(Vec::new(), Vec::new(), nanos(warm_up), nanos(warm_up + duration))
    }

    /// The warm-up runs at the first rate that is not 0.
    pub fn open(warm_up: Duration, stages: &[Stage]) -> Self {
        let rates = stages.iter().flat_map(|stage| [stage.rate, stage.to.unwrap_or(stage.rate)]);
        let rate = rates.into_iter().find(|rate| *rate > 0.0).unwrap_or_default();
        let warming = Stage { duration: warm_up, rate, ..Stage::default() };
        let (mut ramps, mut ends, mut start, mut before) = (Vec::new(), Vec::new(), 0, 0.0);
        for stage in [&warming].into_iter().chain(stages) {
            let (seconds, to) = (stage.duration.as_secs_f64(), stage.to.unwrap_or(stage.rate));
            if seconds > 0.0 {
                let ramp = Ramp { start, seconds, from: stage.rate, to, before };
                (start, before) = (start + nanos(stage.duration), ramp.count_until(seconds));
                ramps.push(ramp);
            }
            ends.push(start);
        }
        Self { total: whole(before), ..Self::new(ramps, ends.split_off(1), nanos(warm_up), start) }
    }

    fn new(ramps: Vec<Ramp>, stage_ends: Vec<u64>, warm_up: u64, end: u64) -> Self {
        let mut lengths = INTERVALS_MS.into_iter().map(|millis| millis * 1_000_000);
        let interval = lengths.find(|length| length * MOST_INTERVALS >= end).unwrap_or(end);
        Self { ramps, stage_ends, warm_up, end, interval, total: 0 }
    }

    pub fn is_open(&self) -> bool {
        !self.ramps.is_empty()
    }

    pub fn peak_rate(&self) -> Option<f64> {
        self.ramps.iter().map(|ramp| ramp.from.max(ramp.to)).reduce(f64::max)
    }

    /// When request number `index` of an open loop falls due, if there is one.
    pub fn due(&self, index: u64) -> Option<u64> {
        let count = (index < self.total).then_some(index as f64)?;
        let ramp = self.ramps[..self.ramps.partition_point(|ramp| ramp.before <= count)].last()?;
        let count = count - ramp.before;
        // The root of count = from t + slope t² / 2, in the form that also holds without a slope.
        let reached = (ramp.from * ramp.from + 2.0 * ramp.slope() * count).max(0.0).sqrt();
        let seconds = if count > 0.0 { 2.0 * count / (ramp.from + reached) } else { 0.0 };
        Some(ramp.start + (seconds.min(ramp.seconds) * SECOND).round() as u64)
    }

    /// How many requests of an open loop fall due before `time`.
    pub fn due_before(&self, time: u64) -> u64 {
        let ramp = self.ramps[..self.ramps.partition_point(|ramp| ramp.start <= time)].last();
        ramp.map_or(0, |ramp| whole(ramp.count_until(((time - ramp.start) as f64 / SECOND).min(ramp.seconds))))
    }

    /// The longest time without a request that the schedule itself makes.
    pub fn longest_pause(&self) -> u64 {
        // A ramp is slowest at one of its ends.
        let edges = self.ramps.iter().map(|ramp| whole(ramp.before)).chain([self.total]);
        let near = edges.flat_map(|edge| edge.saturating_sub(2)..=edge);
        let pause = |index| Some(self.due(index + 1).unwrap_or(self.end).saturating_sub(self.due(index)?));
        near.filter_map(pause).chain(self.due(0)).max().unwrap_or(0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn schedule(warm_up_s: u64, stages: &[&str]) -> Schedule {
        Schedule::open(
            Duration::from_secs(warm_up_s),
            &stages.iter().map(|stage| stage.parse().unwrap()).collect::<Vec<_>>(),
        )
    }

    fn due_ms(schedule: &Schedule) -> Vec<u64> {
        (0..).map_while(|index| schedule.due(index)).map(|due| due / 1_000_000).collect()
    }

    #[test]
    fn a_steady_rate_is_evenly_spaced_and_ends_before_its_duration() {
        assert_eq!(due_ms(&schedule(0, &["1s@4"])), [0, 250, 500, 750]);
        assert_eq!(schedule(0, &["5s@200"]).total, 1000);
    }

    #[test]
    fn a_ramp_from_rest_has_sent_the_square_of_its_time() {
        // The rate is 2 t, so request n is due at the root of n.
        assert_eq!(due_ms(&schedule(0, &["3s@0..6"])), [0, 1000, 1414, 1732, 2000, 2236, 2449, 2645, 2828]);
        assert_eq!(due_ms(&schedule(0, &["2s@4..0"])), [0, 267, 585, 1000]);
    }

    #[test]
    fn a_warm_up_and_a_pause_shift_what_follows() {
        let schedule = schedule(1, &["1s@2", "3s@0", "1s@1"]);
        assert_eq!(due_ms(&schedule), [0, 500, 1000, 1500, 5000]);
        assert_eq!(schedule.stage_ends, [2, 5, 6].map(|seconds| seconds * 1_000_000_000));
        assert_eq!([1, 2, 6].map(|seconds| schedule.due_before(seconds * 1_000_000_000)), [2, 4, 5]);
        assert_eq!(schedule.longest_pause(), 3_500_000_000);
    }
}
