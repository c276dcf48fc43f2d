use std::io::Read;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use flate2::read::ZlibDecoder;
use hdrhistogram::serialization::{Deserializer, Serializer, V2DeflateSerializer};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Load, Part, Percentiles, Split};

pub type Nanoseconds = hdrhistogram::Histogram<u64>;

/// A decoded histogram has a counter for every bucket: at most 450 KiB with three digits, but 50 MiB with five.
const MOST_DIGITS: u32 = 3;
const MOST_ENCODED_BYTES: u64 = 1 << 19;
/// Far beyond any real run, and far enough below 2^64 that no sum overflows.
const MOST_VALUES: u64 = 1 << 48;
const MOST_NANOSECONDS: u64 = 1 << 60;

/// A histogram of nanoseconds in HdrHistogram's compressed V2 encoding and base 64, as its interval logs hold them.
/// One without any value is the empty string.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(transparent)]
pub struct Distribution(String);

impl Distribution {
    pub fn of(histogram: &Nanoseconds) -> Self {
        let mut bytes = Vec::new();
        let is_written = !histogram.is_empty() && V2DeflateSerializer::new().serialize(histogram, &mut bytes).is_ok();
        Self(if is_written { STANDARD.encode(bytes) } else { String::new() })
    }

    /// `None` if it is empty or damaged, or has more than three significant digits.
    pub fn histogram(&self) -> Option<Nanoseconds> {
        let mut encoded = Vec::new();
        let compressed = STANDARD.decode(&self.0).ok()?;
        ZlibDecoder::new(compressed.get(8..)?).take(MOST_ENCODED_BYTES).read_to_end(&mut encoded).ok()?;
        if !is_safe_to_decode(&encoded) {
            return None;
        }
        let histogram: Nanoseconds = Deserializer::new().deserialize(&mut encoded.as_slice()).ok()?;
        ((1..=MOST_VALUES).contains(&histogram.len()) && histogram.max() <= MOST_NANOSECONDS).then_some(histogram)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// All their values in one histogram, which is as fine as the first. `None` if one is damaged.
    pub(crate) fn sum<'a>(distributions: impl IntoIterator<Item = &'a Self>) -> Option<Nanoseconds> {
        let mut histograms = distributions.into_iter().filter(|each| !each.is_empty()).map(Self::histogram);
        let mut sum = histograms.next().unwrap_or_else(|| Nanoseconds::new(0).ok())?;
        sum.auto(true);
        for histogram in histograms {
            sum.add(histogram?).ok().filter(|()| sum.len() <= MOST_VALUES)?;
        }
        Some(sum)
    }
}

/// hdrhistogram allocates whatever a header asks for, and its arithmetic trusts the counts.
fn is_safe_to_decode(encoded: &[u8]) -> bool {
    const UNCOMPRESSED_V2: u32 = 0x1C84_9313;
    let Some((header, counts)) = encoded.split_first_chunk::<40>() else { return false };
    let word = |at: usize| u32::from_be_bytes([header[at], header[at + 1], header[at + 2], header[at + 3]]);
    let (cookie, length, digits, top_of_lowest_value) = (word(0), word(4), word(12), word(16));
    // A count is a varint, whose bytes have the top bit set if another follows. Seven bytes hold `MOST_VALUES`.
    let has_huge_count = counts.windows(7).any(|bytes| bytes.iter().all(|byte| byte & 0x80 != 0));
    cookie == UNCOMPRESSED_V2
        && length as usize == counts.len()
        && digits <= MOST_DIGITS
        && top_of_lowest_value == 0
        && !has_huge_count
}

impl Load {
    /// Whether a histogram cannot be decoded, or is missing although there are percentiles.
    pub(crate) fn is_damaged(&self) -> bool {
        let parts = self.parts.iter().map(|part| &part.latency);
        let intervals = self.timeline.iter().map(|interval| &interval.latency);
        let mut all = [&self.latency, &self.service].into_iter().chain(parts).chain(intervals);
        (self.has_latency() && self.latency.is_empty())
            || all.any(|each| !each.is_empty() && each.histogram().is_none())
    }
}

impl Part {
    /// A whole load as one of several.
    pub(crate) fn source(name: &str, load: &Load) -> Self {
        let Load { sent, ok, rate, latency_us, .. } = *load;
        Self { by: Split::Source, name: name.to_owned(), sent, ok, rate, latency_us, latency: load.latency.clone() }
    }
}

impl Percentiles {
    pub fn of(histogram: &Nanoseconds) -> Self {
        let micros = |nanos: u64| nanos.saturating_add(500) / 1000;
        let at = |quantile| micros(histogram.value_at_quantile(quantile));
        Self {
            min: micros(histogram.min()),
            mean: micros(histogram.mean() as u64),
            p50: at(0.5),
            p90: at(0.9),
            p99: at(0.99),
            p999: at(0.999),
            max: micros(histogram.max()),
        }
    }
}
