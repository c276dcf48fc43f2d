//! The words for a load's figures, so that every writer says the same.

use mbspec_wire::Exception;

use super::{ErrorKind, LineUse, Load, LoadErrors, Outage, Part, Percentiles, Split, Trial};
use crate::Verdict;
use crate::wording::{counted, duration, figure, grouped};

/// `1,000/s`.
pub(crate) fn rate(per_second: f64) -> String {
    format!("{}/s", figure(per_second))
}

/// `1 error`, `2,000 errors`.
pub fn many(count: u64, noun: &str) -> String {
    counted(grouped(count), noun)
}

impl Load {
    pub(crate) fn error_count(&self) -> u64 {
        self.errors.iter().fold(0, |sum, errors| sum.saturating_add(errors.count))
    }

    pub(crate) fn longest_outage_us(&self) -> Option<u64> {
        self.outages.iter().map(|outage| outage.duration_us).max()
    }

    /// Such as "open loop, 15 connections, pipeline 4, 10 s after a warm-up of 1 s".
    pub(crate) fn shape(&self) -> String {
        let mut words = vec![
            if self.asked_rate.is_some() { "open loop" } else { "closed loop" }.to_owned(),
            many(self.connections.into(), "connection"),
        ];
        words.extend((self.connects > self.connections.into()).then(|| many(self.connects, "connect")));
        words.extend((self.pipeline > 1).then(|| format!("pipeline {}", self.pipeline)));
        words.push(match self.warm_up_us {
            0 => duration(self.duration_us),
            warm_up => format!("{} after a warm-up of {}", duration(self.duration_us), duration(warm_up)),
        });
        words.join(", ")
    }

    /// Such as "5,000 requests at 998/s, p99 950 ms, no errors; 1 threshold missed".
    pub(crate) fn sentence(&self) -> String {
        let mut words = vec![format!("{} at {}", many(self.sent, "request"), rate(self.rate))];
        words.extend(self.has_latency().then(|| format!("p99 {}", duration(self.latency_us.p99))));
        words.push(match self.error_count() {
            0 => "no errors".to_owned(),
            errors => many(errors, "error"),
        });
        words.extend((self.unsent > 0).then(|| format!("{} never sent", grouped(self.unsent))));
        words.extend(self.longest_outage_us().map(|longest| format!("an outage of {}", duration(longest))));
        let mut clauses = vec![words.join(", ")];
        for (verdict, word) in [(Verdict::Fail, "missed"), (Verdict::Inconclusive, "inconclusive")] {
            let count = self.thresholds.iter().filter(|threshold| threshold.verdict == verdict).count();
            clauses.extend((count > 0).then(|| format!("{} {word}", counted(count, "threshold"))));
        }
        clauses.join("; ")
    }

    /// A run that ends in its warm-up has none, and zeros would read as a very fast device.
    pub(crate) fn has_latency(&self) -> bool {
        !self.latency.is_empty() || self.latency_us != Percentiles::default()
    }

    /// The times that were measured: a name, its meaning, and its percentiles.
    pub(crate) fn times(&self) -> Vec<(&'static str, &'static str, Percentiles)> {
        let is_open = self.asked_rate.is_some() || self.service_us != self.latency_us;
        let latency = if is_open { "from when a request was due" } else { "from when a request left" };
        [
            ("latency", latency, Some(self.latency_us)),
            ("service", "from when it left", is_open.then_some(self.service_us)),
            ("lateness", "the generator's own delay", self.lateness_us),
            ("turnaround", "service time less wire time", self.line.map(|line| line.turnaround_us)),
        ]
        .into_iter()
        .filter_map(|(name, meaning, times)| Some((name, meaning, times.filter(|_| self.has_latency())?)))
        .collect()
    }

    /// The parts of each split that has any.
    pub(crate) fn splits(&self) -> Vec<(Split, Vec<&Part>)> {
        [Split::Source, Split::Stage, Split::Request]
            .into_iter()
            .map(|split| (split, self.parts.iter().filter(|part| part.by == split).collect::<Vec<_>>()))
            .filter(|(_, parts)| !parts.is_empty())
            .collect()
    }
}

impl Percentiles {
    pub(crate) const NAMES: [&str; 7] = ["min", "mean", "p50", "p90", "p99", "p99.9", "max"];

    pub(crate) fn cells(&self) -> [String; 7] {
        [self.min, self.mean, self.p50, self.p90, self.p99, self.p999, self.max].map(duration)
    }

    /// p50, p99 and max, or dashes if nothing was measured.
    fn brief(&self) -> [String; 3] {
        [self.p50, self.p99, self.max].map(|time| if *self == Self::default() { "-".into() } else { duration(time) })
    }
}

impl Part {
    pub(crate) const COLUMNS: [&str; 6] = ["sent", "ok", "rate", "p50", "p99", "max"];

    pub(crate) fn cells(&self) -> [String; 6] {
        let [p50, p99, max] = self.latency_us.brief();
        [grouped(self.sent), grouped(self.ok), rate(self.rate), p50, p99, max]
    }
}

impl Trial {
    pub(crate) const COLUMNS: [&str; 6] = ["rate", "errors", "p50", "p99", "max", "holds"];

    pub(crate) fn asked(&self) -> String {
        self.asked_rate.map_or_else(|| "closed loop".to_owned(), rate)
    }

    pub(crate) fn cells(&self) -> [String; 6] {
        let [p50, p99, max] = self.latency_us.brief();
        [rate(self.rate), grouped(self.errors), p50, p99, max, if self.holds { "yes" } else { "no" }.to_owned()]
    }
}

impl LineUse {
    pub(crate) fn percent(&self) -> String {
        format!("{} %", figure(self.share * 100.0))
    }

    pub(crate) fn sentence(&self) -> String {
        let (capacity, wire) = (rate(self.capacity), duration(self.wire_us));
        format!("{} of the {capacity} that the line can carry; an exchange is {wire} on the wire", self.percent())
    }
}

impl Split {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Source => "source",
            Self::Stage => "stage",
            Self::Request => "request",
        }
    }
}

impl ErrorKind {
    /// In lower case, such as `wrong data`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Timeout => "timeout",
            Self::Exception => "exception",
            Self::Malformed => "malformed",
            Self::WrongId => "wrong id",
            Self::Duplicate => "duplicate",
            Self::WrongData => "wrong data",
            Self::Disconnect => "disconnect",
            Self::Connect => "connect",
        }
    }
}

impl LoadErrors {
    /// The kind, and an exception's code.
    pub(crate) fn name(&self) -> String {
        failure(self.kind, self.exception)
    }
}

fn failure(kind: ErrorKind, exception: Option<u8>) -> String {
    exception.map_or_else(|| kind.name().to_owned(), |code| Exception(code).to_string())
}

impl Outage {
    /// Such as "No good reply for 5 s, from 2 s into the load. The last error: timeout."
    pub(crate) fn sentence(&self) -> String {
        let source = self.source.as_ref().map(|source| format!("{source}: ")).unwrap_or_default();
        let (length, start) = (duration(self.duration_us), duration(self.start_us));
        let end = if self.recovered { "" } else { " to its end" };
        let last = match self.kind {
            ErrorKind::Connect => "no connection".to_owned(),
            kind => failure(kind, self.exception),
        };
        format!("{source}No good reply for {length}, from {start} into the load{end}. The last error: {last}.")
    }
}
