//! A load test, as a scenario's `[case.load]` or the command line describes it.

mod words;

use std::num::NonZeroU64;
use std::time::Duration;

use mbspec_wire::Framing;
use schemars::JsonSchema;
use serde::Deserialize;

pub use self::words::{ErrorBudget, Items};
use crate::{Pattern, syntax};

pub const DEFAULT_DURATION: Duration = Duration::from_secs(10);

const MAX_CONNECTIONS: u32 = 10_000;
const MAX_PIPELINE: u32 = 1000;
const MAX_IN_FLIGHT: u32 = 1_000_000;
const MAX_RATE: f64 = 100_000_000.0;
const MAX_STAGES: usize = 100;
const MAX_WEIGHT: u32 = 1000;
/// Every request for every unit.
pub const MAX_REQUESTS: usize = 1000;
const SHORTEST: Duration = Duration::from_millis(10);
const LONGEST: Duration = Duration::from_secs(7 * 24 * 3600);

#[derive(Debug, Clone, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a load test")]
pub struct Load {
    /// The mix. Each has exactly one of `read`, `write` and `pdu`. By default the requests come from the profile.
    #[serde(rename = "request")]
    pub requests: Vec<Request>,
    /// Each read goes to each of these. By default only to the unit under test.
    pub units: Vec<u8>,
    /// Connections at once. More than one needs --allow disruptive.
    #[schemars(range(min = 1, max = MAX_CONNECTIONS))]
    pub connections: Option<u32>,
    /// Requests that may be pending on one connection. By default 1.
    #[schemars(range(min = 1, max = MAX_PIPELINE))]
    pub pipeline: Option<u32>,
    /// Renews a connection after this many requests.
    pub reconnect_every: Option<NonZeroU64>,
    /// Requests a second, over all connections. Without it or stages, each leaves as soon as the last is answered.
    #[schemars(range(max = MAX_RATE), extend("exclusiveMinimum" = 0))]
    pub rate: Option<f64>,
    /// How long to send, after the warm-up. By default 10s.
    #[serde(deserialize_with = "syntax::some_duration")]
    pub duration: Option<Duration>,
    /// Stages, in place of `rate` and `duration`.
    #[serde(rename = "stage")]
    #[schemars(length(max = MAX_STAGES))]
    pub stages: Vec<Stage>,
    /// Sends for this long first. Its latency is left out, and its errors count.
    #[serde(deserialize_with = "syntax::some_duration")]
    pub warm_up: Option<Duration>,
    /// The data never changes, so a reply with other data is wrong.
    pub steady: bool,
    /// Finds the highest rate that keeps the thresholds.
    pub search: bool,
    /// The longest latency that passes, for the median.
    #[serde(deserialize_with = "syntax::some_duration")]
    pub max_p50: Option<Duration>,
    /// The longest latency that passes, for 90 in 100 requests.
    #[serde(deserialize_with = "syntax::some_duration")]
    pub max_p90: Option<Duration>,
    /// The longest latency that passes, for 99 in 100 requests.
    #[serde(deserialize_with = "syntax::some_duration")]
    pub max_p99: Option<Duration>,
    /// The longest latency that passes, for 999 in 1,000 requests.
    #[serde(deserialize_with = "syntax::some_duration")]
    pub max_p999: Option<Duration>,
    /// The longest latency that passes, for every request.
    #[serde(deserialize_with = "syntax::some_duration")]
    pub max_latency: Option<Duration>,
    /// The wrong or lost replies that still pass, as 5 or "0.1%". By default 0.
    #[serde(deserialize_with = "syntax::some_parsed")]
    pub max_errors: Option<ErrorBudget>,
    /// Fewer good replies a second fail.
    #[schemars(range(max = MAX_RATE), extend("exclusiveMinimum" = 0))]
    pub min_rate: Option<f64>,
}

/// One request of the mix. It has exactly one of `read`, `write` and `pdu`.
#[derive(Debug, Clone, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a request such as { read = \"holding:0:10\" }")]
pub struct Request {
    /// TABLE:START:COUNT, as in holding:0:10.
    #[serde(deserialize_with = "syntax::some_parsed")]
    pub read: Option<Items>,
    /// Scratch items to write, in the form of `read`.
    #[serde(deserialize_with = "syntax::some_parsed")]
    pub write: Option<Items>,
    /// Any valid request that changes nothing, in hex.
    pub pdu: Option<Pattern>,
    /// The unit that this request goes to.
    pub unit: Option<u8>,
    /// Its share of the mix. By default 1.
    #[schemars(range(min = 1, max = MAX_WEIGHT))]
    pub weight: Option<u32>,
}

#[derive(Debug, Clone, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a stage such as { duration = \"10s\", rate = 100 }")]
pub struct Stage {
    /// Shown in the report.
    pub name: Option<String>,
    /// How long the stage lasts.
    #[serde(deserialize_with = "syntax::duration")]
    pub duration: Duration,
    /// Requests a second.
    #[schemars(range(min = 0, max = MAX_RATE))]
    pub rate: f64,
    /// The rate at the end of a ramp.
    #[schemars(range(min = 0, max = MAX_RATE))]
    pub to: Option<f64>,
}

fn require(holds: bool, otherwise: impl Into<String>) -> Result<(), String> {
    if holds { Ok(()) } else { Err(otherwise.into()) }
}

impl Load {
    pub fn connections(&self) -> u32 {
        self.connections.unwrap_or(1)
    }

    pub fn pipeline(&self) -> u32 {
        self.pipeline.unwrap_or(1)
    }

    /// Each limit on the latency, with its name and its quantile.
    pub fn latency_limits(&self) -> impl Iterator<Item = (&'static str, f64, Duration)> {
        let all = [
            ("p50", 0.5, self.max_p50),
            ("p90", 0.9, self.max_p90),
            ("p99", 0.99, self.max_p99),
            ("p99.9", 0.999, self.max_p999),
            ("max", 1.0, self.max_latency),
        ];
        all.into_iter().filter_map(|(name, quantile, limit)| Some((name, quantile, limit?)))
    }

    /// Says what is wrong, in words that suit a file's keys and the command's options alike.
    pub fn check(&self) -> Result<(), String> {
        let (connections, pipeline) = (self.connections(), self.pipeline());
        require((1..=MAX_CONNECTIONS).contains(&connections), format!("`connections` is from 1 to {MAX_CONNECTIONS}"))?;
        require((1..=MAX_PIPELINE).contains(&pipeline), format!("`pipeline` is from 1 to {MAX_PIPELINE}"))?;
        require(
            connections * pipeline <= MAX_IN_FLIGHT,
            format!("`connections` times `pipeline` is at most {MAX_IN_FLIGHT}"),
        )?;
        require(
            self.requests.len().max(1) * self.units.len().max(1) <= MAX_REQUESTS,
            format!("the requests times the units are at most {MAX_REQUESTS}"),
        )?;
        self.requests.iter().try_for_each(Request::check)?;
        self.check_pace()
    }

    fn check_pace(&self) -> Result<(), String> {
        let is_rate = |rate: f64| rate > 0.0 && rate <= MAX_RATE;
        require(
            self.rate.into_iter().chain(self.min_rate).all(is_rate),
            format!("a rate is more than 0 and at most {MAX_RATE} requests a second"),
        )?;
        require(self.stages.len() <= MAX_STAGES, format!("there are at most {MAX_STAGES} stages"))?;
        let rates = || self.stages.iter().flat_map(|stage| [stage.rate].into_iter().chain(stage.to));
        require(rates().all(|rate| rate == 0.0 || is_rate(rate)), format!("a stage's rate is from 0 to {MAX_RATE}"))?;
        require(
            self.stages.is_empty() || rates().any(is_rate),
            "no stage has a rate above 0, so nothing would be sent",
        )?;
        require(
            self.stages.is_empty() || self.rate.is_none() && self.duration.is_none(),
            "each stage has its own rate and duration: leave out `rate` and `duration`",
        )?;
        let durations = || self.stages.iter().map(|stage| stage.duration).chain(self.duration);
        require(durations().all(|time| time >= SHORTEST), format!("a duration is at least {SHORTEST:?}"))?;
        require(durations().sum::<Duration>() <= LONGEST, "the stages together last at most 7 days")?;
        let requests =
            |stage: &Stage| stage.duration.as_secs_f64() * stage.rate.midpoint(stage.to.unwrap_or(stage.rate));
        let staged = self.stages.iter().map(requests).sum::<f64>() / durations().sum::<Duration>().as_secs_f64();
        let asked = self.rate.or((!self.stages.is_empty()).then_some(staged));
        require(
            asked.is_none() || self.min_rate <= asked,
            "the least rate is above the mean rate that is sent, so it could never be reached",
        )?;
        require(
            !self.search || self.stages.is_empty() && self.rate.is_none(),
            "a search picks its own rates: leave out `rate` and the stages",
        )
    }

    /// Whether the load makes sense in `framing`. A serial frame has no id to tell two replies apart.
    pub fn suits(&self, framing: Framing) -> bool {
        !framing.is_serial() || self.connections() == 1 && self.pipeline() == 1 && self.reconnect_every.is_none()
    }
}

impl Request {
    pub fn weight(&self) -> u32 {
        self.weight.unwrap_or(1)
    }

    /// The bytes of `pdu`, or none.
    pub fn literal_pdu(&self) -> Vec<u8> {
        self.pdu.as_ref().and_then(Pattern::literal).unwrap_or_default()
    }

    fn check(&self) -> Result<(), String> {
        require((1..=MAX_WEIGHT).contains(&self.weight()), format!("a weight is from 1 to {MAX_WEIGHT}"))?;
        match (self.read, self.write, &self.pdu) {
            (Some(read), None, None) => read.check(false),
            (None, Some(write), None) => write.check(true),
            (None, None, Some(pdu)) => {
                let pdu = pdu.literal().ok_or("wildcards can be expected, but not sent")?;
                let request = mbspec_wire::Request::parse(&pdu);
                request.map_err(|error| format!("a load's `pdu` is a valid request, and here {error}"))?;
                require(!mbspec_wire::function::is_write(pdu[0]), "a load writes only with `write`")
            }
            _ => Err("a request has exactly one of `read`, `write` and `pdu`".to_owned()),
        }
    }
}
