//! The search for the highest rate that keeps the thresholds: a closed loop gives the bound, and bisection the rest.

use std::time::Duration;

use mbspec_load::{Failure, Schedule};
use mbspec_reports::Verdict;
use mbspec_reports::load::{ErrorKind, Percentiles, Trial};
use mbspec_scenarios::load::{DEFAULT_DURATION, Load, Stage};
use mbspec_wire::Exception;

use super::Measurement;
use super::figures::per_second;
use super::mix::Mix;
use crate::master::{Master, Stop};

/// They share the load's duration. Seven halvings come within a hundredth of the bound.
const TRIALS: u32 = 8;

#[derive(Debug, Default)]
pub(super) struct Search {
    pub trials: Vec<Trial>,
    pub notes: Vec<String>,
}

impl Measurement {
    /// The rate of a closed loop at its usual pace, which one timeout does not drag down.
    fn bound(&self) -> f64 {
        let in_flight =
            if self.job.rest == 0 { self.job.connections * self.job.pipeline } else { self.job.connections };
        self.rate().max(per_second(in_flight as u64, self.service().value_at_quantile(0.5) + self.job.rest))
    }

    /// The result keeps the errors of only one trial.
    fn remark(&self, number: u32) -> Option<String> {
        let kind = |(failure, (count, _)): (&Failure, &(u64, _))| {
            format!(
                "{count} × {}",
                failure.exception.map_or(failure.kind.name().to_owned(), |code| Exception(code).to_string())
            )
        };
        let kinds: Vec<_> = self.tally.errors.iter().map(kind).chain(self.outages_in_words()).collect();
        (!kinds.is_empty()).then(|| format!("Trial {number} of the search had errors: {}.", kinds.join(", ")))
    }

    pub fn holds(&self, load: &Load) -> bool {
        self.bottleneck().is_none()
            && self.is_within_budget(load)
            && self.latency_thresholds(load).iter().all(|threshold| threshold.verdict == Verdict::Pass)
    }

    /// Too much load may cost replies, and never excuses a wrong one.
    fn ends_search(&self, load: &Load) -> bool {
        use ErrorKind::*;
        let has_wrong_reply =
            self.tally.errors.keys().any(|failure| matches!(failure.kind, Malformed | WrongId | Duplicate | WrongData));
        has_wrong_reply && !self.is_within_budget(load) || self.tally.abort.is_some() || self.tally.ok == 0
    }

    fn trial(&self, holds: bool) -> Trial {
        let (latency_us, errors) = (Percentiles::of(&self.tally.latency), self.tally.error_count());
        Trial { asked_rate: self.asked_rate(), rate: self.rate(), latency_us, errors, holds }
    }
}

/// The best trial, or else the last, and all of them.
pub(super) fn search(master: &mut Master, load: &Load, mix: &Mix) -> Result<(Measurement, Search), Stop> {
    let duration = load.duration.unwrap_or(DEFAULT_DURATION) / TRIALS;
    let mut last = super::measure(master, load, mix, Schedule::closed(load.warm_up.unwrap_or_default(), duration))?;
    let mut trials = vec![last.trial(last.holds(load))];
    let (mut holds, mut fails, mut best) = (0.0, last.bound(), None);
    let mut notes = Vec::from_iter(last.remark(1));
    for number in 2..=TRIALS {
        if last.ends_search(load) || master.check_interrupt().is_err() {
            break;
        }
        let rate = f64::midpoint(holds, fails);
        let schedule = Schedule::open(Duration::ZERO, &[Stage { duration, rate, ..Stage::default() }]);
        let earlier = std::mem::replace(&mut last, super::measure(master, load, mix, schedule)?);
        if earlier.job.schedule.is_open() && earlier.holds(load) {
            best = Some(earlier);
        }
        trials.push(last.trial(last.holds(load)));
        notes.extend(last.remark(number));
        *(if last.holds(load) { &mut holds } else { &mut fails }) = rate;
    }
    Ok((best.filter(|_| !last.holds(load) && !last.ends_search(load)).unwrap_or(last), Search { trials, notes }))
}
