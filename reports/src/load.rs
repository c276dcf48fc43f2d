//! What a load test measured. Like the rest of the model, it only ever gains fields.

mod distribution;
pub(crate) mod wording;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use self::distribution::{Distribution, Nanoseconds};
pub use self::wording::many;
use crate::{CaseResult, RunResult, Verdict};

impl RunResult {
    /// Whether this comes from `mbspec load`, and not from a run that may have load cases among others.
    pub fn is_load_test(&self) -> bool {
        let is_the_load_case = |case: &CaseResult| case.id == "load" || case.id.starts_with("load/source=");
        match self.load {
            Some(_) => self.cases.iter().all(|case| case.load.is_none()),
            None => self.cases.iter().any(is_the_load_case),
        }
    }

    /// Each case's load, or else the one of the whole result.
    pub(crate) fn loads(&self) -> Vec<(Option<&CaseResult>, &Load)> {
        let of_cases: Vec<_> = self.cases.iter().filter_map(|case| Some((Some(case), case.load.as_ref()?))).collect();
        if of_cases.is_empty() { self.load.iter().map(|load| (None, load)).collect() } else { of_cases }
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Load {
    /// Requests that left, those of the warm-up included.
    pub sent: u64,
    /// Requests that got the right reply, those of the warm-up included.
    pub ok: u64,
    /// Good replies a second, after the warm-up.
    pub rate: f64,
    /// From when a request was due to its good reply. One that timed out or never left counts until it was given up,
    /// and other failures are left out.
    pub latency_us: Percentiles,
    /// From when a request left to its outcome. In a closed loop it equals the latency.
    pub service_us: Percentiles,
    /// How much of the wait before sending was the generator's own doing. Only an open loop has it.
    pub lateness_us: Option<Percentiles>,
    /// The histogram behind `latency_us`.
    pub latency: Distribution,
    /// The histogram behind `service_us`.
    pub service: Distribution,
    /// The mean rate that an open loop asked for.
    pub asked_rate: Option<f64>,
    /// Requests of an open loop that were due and never left.
    pub unsent: u64,
    /// Microseconds since 1970 at the start of the warm-up.
    pub started_us: u64,
    /// The length of the warm-up, in microseconds.
    pub warm_up_us: u64,
    /// After the warm-up, up to the last outcome.
    pub duration_us: u64,
    /// Connections at once.
    pub connections: u32,
    /// Requests that could be pending on one connection.
    pub pipeline: u32,
    /// Connections that were made, the first ones included.
    pub connects: u64,
    /// Only the kinds that occurred.
    pub errors: Vec<LoadErrors>,
    /// The times without a good reply, in their order. Of very many, the longest.
    #[serde(default)]
    pub outages: Vec<Outage>,
    /// Each limit, and whether it was kept.
    pub thresholds: Vec<Threshold>,
    /// The same requests, split up in one way or several. A split into a single part is left out.
    pub parts: Vec<Part>,
    /// Without gaps, from the start of the warm-up. A request counts where its outcome fell.
    pub timeline: Vec<Interval>,
    /// How well a serial line was used.
    pub line: Option<LineUse>,
    /// The trials of a search for the highest rate, in their order. The other fields then describe the best one.
    pub search: Vec<Trial>,
    /// What a reader must know to trust the figures, such as a generator that fell behind.
    pub notes: Vec<String>,
}

/// In microseconds.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Percentiles {
    /// The least, in microseconds.
    pub min: u64,
    /// The mean, in microseconds.
    pub mean: u64,
    /// The median, in microseconds.
    pub p50: u64,
    /// The 90th percentile, in microseconds.
    pub p90: u64,
    /// The 99th percentile, in microseconds.
    pub p99: u64,
    /// The 99.9th percentile, in microseconds.
    pub p999: u64,
    /// The greatest, in microseconds.
    pub max: u64,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct LoadErrors {
    /// What went wrong. A duplicate comes on top of its request's own outcome, and a failed connect has no request.
    pub kind: ErrorKind,
    /// The code, if the kind is `exception`. Each code has an entry of its own.
    pub exception: Option<u8>,
    /// How often it did.
    pub count: u64,
    /// The first few.
    pub samples: Vec<Sample>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum ErrorKind {
    Timeout,
    Exception,
    Malformed,
    /// A transaction id or a unit that is not the request's.
    WrongId,
    /// A second reply. It comes on top of its request's own outcome.
    Duplicate,
    WrongData,
    /// The connection ended while the request was pending.
    Disconnect,
    /// A connection could not be made. No request belongs to it.
    Connect,
}

/// A stretch of time in which the target was asked again and again, and gave no good reply.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Outage {
    /// Microseconds since the start of the warm-up.
    pub start_us: u64,
    /// Up to the next good reply, or to the end of the load.
    pub duration_us: u64,
    /// A good reply ended it.
    pub recovered: bool,
    /// How the last attempt failed.
    pub kind: ErrorKind,
    /// The code, if that was an exception.
    pub exception: Option<u8>,
    /// The requests that belong to this time beyond those that failed. They count against the error budget.
    pub held_up: u64,
    /// In a merged result, the target or the result that it comes from.
    pub source: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Sample {
    /// Since the start of the warm-up.
    pub at_us: u64,
    /// Counts from 1, up to `connections`.
    pub connection: u32,
    /// The request's frame as hex pairs. It may be empty.
    pub sent: String,
    /// The reply's frame as hex pairs. It may be empty.
    pub received: String,
    /// What is wrong, in words.
    pub detail: String,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Threshold {
    /// Such as `p99`, `errors` or `rate`.
    pub name: String,
    /// In words, such as "at most 20ms".
    pub limit: String,
    /// What was measured, in words.
    pub measured: String,
    /// `inconclusive` if the generator may be why it was missed.
    pub verdict: Verdict,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Part {
    /// How the requests are split. A source is a target, or a result that was merged in.
    pub by: Split,
    /// Which source, stage or request this is.
    pub name: String,
    /// Requests that left.
    pub sent: u64,
    /// Requests that got the right reply.
    pub ok: u64,
    /// Good replies a second.
    pub rate: f64,
    /// The latency of this part.
    pub latency_us: Percentiles,
    /// The histogram behind `latency_us`.
    pub latency: Distribution,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Split {
    /// A target, or a result that was merged in.
    Source,
    Stage,
    Request,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Interval {
    /// Microseconds since the start of the warm-up.
    pub start_us: u64,
    /// Its length in microseconds.
    pub duration_us: u64,
    /// The requests that fell due, in an open loop.
    pub due: Option<u64>,
    /// Requests that got the right reply.
    pub ok: u64,
    /// Errors of any kind.
    pub errors: u64,
    /// Empty during the warm-up.
    pub latency: Distribution,
}

/// How well a serial line was used.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct LineUse {
    /// The exchanges a second that the line could carry, with nothing but the compulsory silences between frames.
    pub capacity: f64,
    /// The rate as a share of that, where 1 is all of it. A pty or a tunnel has no wire, and so can exceed 1.
    pub share: f64,
    /// The mean time of a request's and its reply's characters.
    pub wire_us: u64,
    /// The rest of the service time: the device's, and the adapter's.
    pub turnaround_us: Percentiles,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Trial {
    /// `null` for the closed loop that finds the upper bound.
    pub asked_rate: Option<f64>,
    /// Good replies a second.
    pub rate: f64,
    /// The latency of this trial.
    pub latency_us: Percentiles,
    /// Errors of any kind.
    pub errors: u64,
    /// It kept its rate and every threshold.
    pub holds: bool,
}
