//! Whether a load has kept its rate and its thresholds, and if not, whether the device is to blame.

use mbspec_load::nanos;
use mbspec_reports::load::{Nanoseconds, Threshold, many};
use mbspec_reports::{Verdict, duration};
use mbspec_scenarios::load::{ErrorBudget, Load};

use super::Measurement;
use super::figures::per_second;

/// A generator that is busy for more of its time than this queues requests itself.
const SATURATED: f64 = 0.9;

/// In nanoseconds. A shorter service time may be mostly the generator's own.
const BEYOND_OUR_OVERHEAD: u64 = 1_000_000;

/// What has held an open loop back.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Bottleneck {
    /// With the rate that it could reach.
    Generator(f64),
    Line(f64),
    Device,
}

impl Measurement {
    /// The rate at which the generator would have no time left. A serial port's write lasts as long as its bytes.
    fn generator_capacity(&self) -> f64 {
        let busy = (self.tally.finished - self.tally.origin).saturating_sub(self.tally.idle);
        let busy = if self.job.framing.is_serial() { self.tally.stalled } else { busy };
        if busy == 0 || self.tally.sent == 0 { f64::INFINITY } else { per_second(self.tally.sent, busy) }
    }

    fn busy_share(&self) -> f64 {
        per_second(self.tally.sent, self.tally.finished - self.tally.origin) / self.generator_capacity()
    }

    pub fn is_saturated(&self) -> bool {
        self.busy_share() > SATURATED
    }

    /// Even its fastest reply, which no stall of ours has stretched, is too slow for `rate`.
    fn is_surely_too_slow(&self, rate: f64) -> bool {
        let (fastest, at_once) = (self.service().min(), self.job.connections * self.job.pipeline);
        fastest >= BEYOND_OUR_OVERHEAD && !self.is_saturated() && per_second(at_once as u64, fastest) < rate
    }

    /// What would stand in the way of `rate`.
    fn bottleneck_at(&self, rate: f64) -> Bottleneck {
        match (self.generator_capacity(), self.line_capacity().filter(|_| self.job.has_wire)) {
            (_, Some(line)) if rate > line => Bottleneck::Line(line),
            _ if self.is_surely_too_slow(rate) => Bottleneck::Device,
            (generator, _) if rate > SATURATED * generator && self.busy_share() > 1.0 - SATURATED => {
                Bottleneck::Generator(generator)
            }
            _ => Bottleneck::Device,
        }
    }

    /// `None` if the rate was kept. A last request may take its time, and a twentieth is allowed on top.
    pub fn bottleneck(&self) -> Option<Bottleneck> {
        let schedule = &self.job.schedule;
        let slack = self.service().value_at_quantile(0.5) + (schedule.end - schedule.warm_up) / 20;
        let never_sent = self.tally.unsent as f64 / schedule.total.max(1) as f64 * schedule.end as f64;
        // Ctrl-C can come between a request's falling due and its leaving.
        let backlog =
            self.tally.ended.saturating_sub(schedule.end) + if self.tally.unsent > 1 { never_sent as u64 } else { 0 };
        let (is_behind, was_stalled) = (backlog > slack, backlog <= slack + self.tally.stalled);
        let cause = |rate| match self.bottleneck_at(rate) {
            Bottleneck::Device if was_stalled => Bottleneck::Generator(self.rate()),
            other => other,
        };
        schedule.peak_rate().filter(|_| is_behind).map(cause)
    }

    /// The errors and the requests that the budget is held against. Both include those that outages have held up.
    fn errors_and_requests(&self) -> (u64, u64) {
        let held_up = self.held_up();
        // An open loop sends them late, if it can.
        let unsent = if self.job.schedule.is_open() { held_up.min(self.tally.unsent) } else { held_up };
        (self.tally.error_count().saturating_add(held_up), self.tally.sent.saturating_add(unsent))
    }

    pub fn is_within_budget(&self, load: &Load) -> bool {
        let (errors, requests) = self.errors_and_requests();
        load.max_errors.unwrap_or(ErrorBudget::Count(0)).covers(errors, requests)
    }

    pub fn latency_thresholds(&self, load: &Load) -> Vec<Threshold> {
        let is_ours = matches!(self.bottleneck(), Some(Bottleneck::Generator(_)));
        let tally = &self.tally;
        let (with_failed, net_with_failed) =
            (tally.latency.clone() + &tally.failed_latency, tally.net_latency.clone() + &tally.failed_net_latency);
        let judge = |(name, quantile, limit): (&str, f64, std::time::Duration)| {
            let value = |histogram: &Nanoseconds| histogram.value_at_quantile(quantile);
            let exceeds = |histogram: &Nanoseconds| histogram.lowest_equivalent(value(histogram)) > nanos(limit);
            // Failed requests count where they make the figure worse, and never improve it.
            let worse = |one, other| std::cmp::max_by_key::<&Nanoseconds, _, _>(one, other, |each| value(each));
            let (latency, net_latency) =
                (worse(&tally.latency, &with_failed), worse(&tally.net_latency, &net_with_failed));
            let outages = self.outages_in_words().filter(|_| self.outages_exceed(quantile, nanos(limit)));
            let verdict = match () {
                () if outages.is_some() => Verdict::Fail,
                () if !exceeds(latency) && tally.latency.is_empty() => Verdict::Inconclusive,
                () if !exceeds(latency) => Verdict::Pass,
                // However little a device has to do, it is no faster than its fastest reply.
                () if self.service().min() > nanos(limit) => Verdict::Fail,
                () if !exceeds(net_latency) || self.is_saturated() => Verdict::Inconclusive,
                () if is_ours && !exceeds(self.service()) => Verdict::Inconclusive,
                () => Verdict::Fail,
            };
            let [all, net] = [latency, net_latency].map(|histogram| duration(value(histogram) / 1000));
            let measured = match outages {
                Some(outages) => format!("{all}, and {outages}"),
                None if verdict == Verdict::Pass || all == net => all,
                None => format!("{all} ({net} without the generator's delays)"),
            };
            Threshold { name: name.to_owned(), limit: format!("at most {limit:?}"), measured, verdict }
        };
        load.latency_limits().map(judge).collect()
    }

    /// Such as "an outage of 5 s, which held up 4,975 requests".
    pub fn cost_of_outages(&self) -> Option<String> {
        let outages = self.outages_in_words().filter(|_| self.held_up() > 0)?;
        Some(format!("{outages}, which held up {}", many(self.held_up(), "request")))
    }

    pub fn rate_threshold(&self, load: &Load) -> Option<Threshold> {
        let least = load.min_rate?;
        // The last reply comes after the last request was due, which must not count against a rate that was kept.
        let rate = self.rate();
        let is_kept = self.tally.error_count() == 0 && self.asked_rate().is_some_and(|asked| rate >= 0.95 * asked);
        let verdict =
            match self.bottleneck().filter(|cause| *cause != Bottleneck::Device).unwrap_or(self.bottleneck_at(least)) {
                _ if rate >= least || is_kept && self.asked_rate() >= Some(least) => Verdict::Pass,
                Bottleneck::Generator(_) => Verdict::Inconclusive,
                _ => Verdict::Fail,
            };
        Some(Threshold {
            name: "rate".to_owned(),
            limit: format!("at least {least}/s"),
            measured: format!("{rate:.1}/s"),
            verdict,
        })
    }

    pub fn error_threshold(&self, load: &Load) -> Option<Threshold> {
        let (errors, requests) = self.errors_and_requests();
        let outages = self.cost_of_outages().map(|cost| format!(", with {cost}")).unwrap_or_default();
        Some(Threshold {
            name: "errors".to_owned(),
            limit: format!("at most {}", load.max_errors?),
            measured: format!("{errors} of {requests}{outages}"),
            verdict: if self.is_within_budget(load) { Verdict::Pass } else { Verdict::Fail },
        })
    }
}
