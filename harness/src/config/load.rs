//! The settings of `mbspec load`.

use std::num::NonZeroU64;
use std::path::PathBuf;
use std::time::Duration;

use mbspec_scenarios::load::{ErrorBudget, Items, Load, Request, Stage};
use mbspec_scenarios::parse_duration;

use super::common::CommonSettings;
use super::options::Options;
use super::setting::settings;
use super::value::Value;
use crate::error::Error;

const TRAFFIC: &str = "Traffic";
const PACE: &str = "Pace";
const THRESHOLDS: &str = "Thresholds";

settings! {
    /// What a load test is told.
    struct LoadSettings {
        #[command(flatten)]
        #[serde(flatten)]
        common: CommonSettings,
        /// Further targets, which get the same load at the same time
        #[arg(value_name = "TARGET")]
        #[serde(skip)]
        others: Vec<String>,
        /// Run the load cases of a scenario file, or of a folder of them, instead (repeatable)
        #[arg(long, value_name = "PATH", conflicts_with = "LoadShape")]
        scenarios: Vec<PathBuf>,
        /// Fail on warnings too, such as a rate that the device does not keep
        #[arg(long)]
        strict: bool,
        /// Keep trying for this long to reach a device that is still booting
        #[arg(long, value_name = "TIME", value_parser = parse_duration)]
        wait_ready: Option<Duration>,
        /// First put back what an earlier run on this target has left changed
        #[arg(long)]
        #[serde(skip)]
        restore: bool,
        #[command(flatten)]
        #[serde(flatten)]
        shape: LoadShape,
    }
}

settings! {
    /// The options that describe a load. A scenario's `[case.load]` has the same under the same names.
    struct LoadShape {
        /// What to read, as in holding:0:10, or holding:0:10@3 for three times the share (repeatable) [default: from
        /// the profile]
        #[arg(long, value_name = "TABLE:START:COUNT", value_parser = WeightedItems::from_text, help_heading = TRAFFIC)]
        #[schemars(with = "Vec<String>")]
        read: Vec<WeightedItems>,
        /// Scratch items to write, as in holding:0:10. It needs --allow writes (repeatable)
        #[arg(long, value_name = "TABLE:START:COUNT", value_parser = WeightedItems::from_text, help_heading = TRAFFIC)]
        #[schemars(with = "Vec<String>")]
        write: Vec<WeightedItems>,
        /// Send each read to each of these units, as in 1,2,3
        #[arg(long, value_name = "N,N", value_delimiter = ',', help_heading = TRAFFIC)]
        units: Vec<u8>,
        /// Connections at once [default: 1]
        #[arg(long, value_name = "N", help_heading = TRAFFIC)]
        connections: Option<u32>,
        /// Requests that may be pending on one connection [default: 1]
        #[arg(long, value_name = "N", help_heading = TRAFFIC)]
        pipeline: Option<u32>,
        /// Renew a connection after this many requests
        #[arg(long, value_name = "N", help_heading = TRAFFIC)]
        reconnect_every: Option<NonZeroU64>,
        /// The data never changes, so a reply with other data is wrong
        #[arg(long, help_heading = TRAFFIC)]
        steady: bool,
        /// Requests a second, with latency counted from when each was due [default: each as soon as the last is
        /// answered]
        #[arg(long, value_name = "N", help_heading = PACE)]
        rate: Option<f64>,
        /// How long to send, after the warm-up [default: 10s]
        #[arg(long, value_name = "TIME", value_parser = parse_duration, help_heading = PACE)]
        duration: Option<Duration>,
        /// In place of a rate and a duration: 10s@100 holds a rate, 30s@100..500 ramps it (repeatable)
        #[arg(long, value_name = "TIME@RATE", help_heading = PACE)]
        #[schemars(with = "Vec<String>")]
        stage: Vec<Stage>,
        /// Send for this long first. Its latency is left out, and its errors count
        #[arg(long, value_name = "TIME", value_parser = parse_duration, alias = "warmup", help_heading = PACE)]
        warm_up: Option<Duration>,
        /// Find the highest rate that keeps the thresholds, in eight trials that share the duration
        #[arg(long, help_heading = PACE)]
        search: bool,
        /// Fail if the median latency is longer
        #[arg(long, value_name = "TIME", value_parser = parse_duration, help_heading = THRESHOLDS)]
        max_p50: Option<Duration>,
        /// Fail if the latency is longer for 90 in 100 requests
        #[arg(long, value_name = "TIME", value_parser = parse_duration, help_heading = THRESHOLDS)]
        max_p90: Option<Duration>,
        /// Fail if the latency is longer for 99 in 100
        #[arg(long, value_name = "TIME", value_parser = parse_duration, help_heading = THRESHOLDS)]
        max_p99: Option<Duration>,
        /// Fail if the latency is longer for 999 in 1,000
        #[arg(long, value_name = "TIME", value_parser = parse_duration, help_heading = THRESHOLDS)]
        max_p999: Option<Duration>,
        /// Fail if the latency is longer for any request
        #[arg(long, value_name = "TIME", value_parser = parse_duration, help_heading = THRESHOLDS)]
        max_latency: Option<Duration>,
        /// The wrong or lost replies that still pass, as in 5 or 0.1% [default: 0]
        #[arg(long, value_name = "N|N%", help_heading = THRESHOLDS)]
        #[schemars(with = "Option<String>")]
        max_errors: Option<ErrorBudget>,
        /// Fail with fewer good replies a second
        #[arg(long, value_name = "N", help_heading = THRESHOLDS)]
        min_rate: Option<f64>,
    }
}

/// Items, and their share of the requests.
type WeightedItems = (Items, Option<u32>);

impl Value for WeightedItems {
    fn from_text(text: &str) -> Result<Self, String> {
        let (items, weight) = text.split_once('@').map_or((text, None), |(items, weight)| (items, Some(weight)));
        let whole =
            |weight: &str| weight.trim().parse().map_err(|_| format!("the weight is a whole number, not `{weight}`"));
        Ok((items.parse()?, weight.map(whole).transpose()?))
    }
}

impl LoadSettings {
    /// One for each target. If none is named, `built_in` provides the device.
    pub fn options(&self, load: &Load, built_in: fn(Options) -> Result<Options, Error>) -> Result<Vec<Options>, Error> {
        let first = self.common.options()?;
        let mut all =
            vec![if self.common.target.is_some() || !first.target.is_simulated() { first } else { built_in(first)? }];
        if self.common.spawn.is_some() && !self.others.is_empty() {
            return Err(Error::Usage("--spawn takes one target. Run it once for each.".to_owned()));
        }
        for other in &self.others {
            all.push(self.common.options_for(Some(other))?);
        }
        let is_repeat = |(index, options): &(usize, &Options)| {
            all[..*index].iter().any(|other| other.target.is_same_device(&options.target))
        };
        if let Some((_, options)) = all.iter().enumerate().find(is_repeat) {
            return Err(Error::Usage(format!(
                "{} is named twice. For more load on it, use --connections.",
                options.target.text
            )));
        }
        let only_reads = load.requests.iter().all(|request| request.write.is_none());
        for options in &mut all {
            // First contact goes to the unit under test, which should be one that the load is for.
            if self.common.device.unit.is_none()
                && only_reads
                && !load.units.contains(&options.unit)
                && !options.target.is_simulated()
            {
                options.unit = load.units.first().copied().filter(|unit| *unit != 0).unwrap_or(options.unit);
            }
            (options.strict, options.restore) = (self.strict, self.restore);
            options.wait_ready = self.wait_ready.unwrap_or_default();
        }
        Ok(all)
    }
}

impl LoadShape {
    pub fn load(&self) -> Result<Load, Error> {
        let reads =
            self.read.iter().map(|&(items, weight)| Request { read: Some(items), weight, ..Request::default() });
        let writes =
            self.write.iter().map(|&(items, weight)| Request { write: Some(items), weight, ..Request::default() });
        let load = Load {
            requests: reads.chain(writes).collect(),
            units: self.units.clone(),
            connections: self.connections,
            pipeline: self.pipeline,
            reconnect_every: self.reconnect_every,
            rate: self.rate,
            duration: self.duration,
            stages: self.stage.clone(),
            warm_up: self.warm_up,
            steady: self.steady,
            search: self.search,
            max_p50: self.max_p50,
            max_p90: self.max_p90,
            max_p99: self.max_p99,
            max_p999: self.max_p999,
            max_latency: self.max_latency,
            max_errors: self.max_errors,
            min_rate: self.min_rate,
        };
        load.check().map_err(|why| Error::Usage(format!("{why}.")))?;
        Ok(load)
    }
}
