//! What the outages of a load have cost, in requests and in waiting.

use mbspec_reports::duration;
use mbspec_reports::load::{self as report, many};

use super::Measurement;

/// In the result, which keeps the longest.
pub(super) const MOST_LISTED: usize = 100;

impl Measurement {
    /// How much a master asks between two times: the requests of an open loop, or the nanoseconds of a closed one.
    fn demand(&self, from: u64, to: u64) -> u64 {
        let schedule = &self.job.schedule;
        let until = |time| if schedule.is_open() { schedule.due_before(time) } else { time };
        until(to).saturating_sub(until(from))
    }

    fn time_down(&self) -> u64 {
        self.tally.outages.iter().map(|outage| outage.length()).sum()
    }

    /// For each outage, the requests that belong to its time and that no error stands for. A closed loop would have
    /// gone on at the pace of its good replies.
    fn held_up_by_each(&self) -> impl Iterator<Item = u64> {
        let time_up = self.tally.ended.saturating_sub(self.time_down()).max(1);
        let pace = if self.job.schedule.is_open() { 1.0 } else { self.tally.ok as f64 / time_up as f64 };
        self.tally.outages.iter().map(move |outage| {
            ((self.demand(outage.start, outage.end) as f64 * pace) as u64).saturating_sub(outage.failures)
        })
    }

    pub fn held_up(&self) -> u64 {
        self.held_up_by_each().fold(0, u64::saturating_add)
    }

    /// Whether the outages alone keep more requests waiting for over `limit` than the quantile leaves room for.
    pub fn outages_exceed(&self, quantile: f64, limit: u64) -> bool {
        let (warm_up, outages) = (self.job.schedule.warm_up, self.tally.outages.iter());
        let late: u64 =
            outages.map(|outage| self.demand(outage.start.max(warm_up), outage.end.saturating_sub(limit))).sum();
        late as f64 > (1.0 - quantile) * self.demand(warm_up, self.tally.ended) as f64
    }

    /// Such as "2 outages of 5 s in all".
    pub fn outages_in_words(&self) -> Option<String> {
        let time = duration(self.time_down() / 1000);
        match self.tally.outages.len() {
            0 => None,
            1 => Some(format!("an outage of {time}")),
            count => Some(format!("{} of {time} in all", many(count as u64, "outage"))),
        }
    }

    pub fn listed_outages(&self) -> Vec<report::Outage> {
        let list = |(outage, held_up): (&mbspec_load::Outage, u64)| report::Outage {
            start_us: outage.start / 1000,
            duration_us: outage.length() / 1000,
            recovered: outage.is_over,
            kind: outage.failure.kind,
            exception: outage.failure.exception,
            held_up,
            source: None,
        };
        let mut listed: Vec<_> = self.tally.outages.iter().zip(self.held_up_by_each()).map(list).collect();
        listed.sort_by_key(|outage| std::cmp::Reverse(outage.duration_us));
        listed.truncate(MOST_LISTED);
        listed.sort_by_key(|outage| outage.start_us);
        listed
    }
}
