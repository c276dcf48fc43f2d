//! The section of one load: its headline figures, charts and tables.

mod distribution;
mod timeline;

pub(super) use self::distribution::overlaid;
use super::chart::Chart;
use crate::load::wording::{many, rate};
use crate::load::{Load, Sample};
use crate::text::clip;
use crate::wording::{duration, figure, grouped};
use crate::{CaseResult, Framing, traffic};

const MOST_SAMPLE_BYTES: usize = 64;

pub(super) struct LoadView<'a> {
    pub case: Option<&'a CaseResult>,
    pub load: &'a Load,
    pub figures: Vec<Figure>,
    pub distribution: Vec<Chart>,
    pub timeline: Vec<Chart>,
    pub is_damaged: bool,
    framing: Framing,
}

pub(super) struct Figure {
    pub name: &'static str,
    pub value: String,
    pub remark: String,
    pub is_bad: bool,
}

impl<'a> LoadView<'a> {
    pub fn new(case: Option<&'a CaseResult>, load: &'a Load, framing: Framing) -> Self {
        let (distribution, timeline) = (distribution::charts(load), timeline::charts(load));
        Self { case, load, figures: figures(load), distribution, timeline, is_damaged: load.is_damaged(), framing }
    }

    /// The frames of a sample that are not empty, each with its label.
    pub fn frames(&self, sample: &Sample) -> Vec<(&'static str, String)> {
        let frames = [("sent", &sample.sent), ("received", &sample.received)].into_iter();
        let spell = |hex: &str| traffic::spell(self.framing, &traffic::parse(hex), MOST_SAMPLE_BYTES);
        frames.filter(|(_, hex)| !hex.is_empty()).map(|(label, hex)| (label, spell(hex))).collect()
    }

    pub fn detail(&self, sample: &Sample) -> String {
        clip(&sample.detail, super::MOST_CHARACTERS)
    }
}

fn figures(load: &Load) -> Vec<Figure> {
    let plain = |name, value, remark| Figure { name, value, remark, is_bad: false };
    let asked = load.asked_rate.map_or_else(|| "good replies".to_owned(), |asked| format!("of {} asked", rate(asked)));
    let mut figures = vec![plain("Rate", rate(load.rate), asked)];
    if load.has_latency() {
        let times = load.latency_us;
        figures.extend([
            plain("Median latency", duration(times.p50), format!("mean {}", duration(times.mean))),
            plain("p99 latency", duration(times.p99), format!("p99.9 {}", duration(times.p999))),
            plain("Slowest", duration(times.max), format!("fastest {}", duration(times.min))),
        ]);
    }
    let errors = load.error_count();
    let remark = match errors {
        1.. if errors <= load.sent => format!("{} % of requests", figure(errors as f64 * 100.0 / load.sent as f64)),
        _ => format!("in {}", many(load.sent, "request")),
    };
    figures.push(Figure { is_bad: errors > 0, ..plain("Errors", grouped(errors), remark) });
    if let Some(longest) = load.longest_outage_us() {
        figures.push(Figure { is_bad: true, ..plain("Longest outage", duration(longest), "no good reply".to_owned()) });
    }
    if load.unsent > 0 {
        figures.push(Figure { is_bad: true, ..plain("Never sent", grouped(load.unsent), "though due".to_owned()) });
    }
    figures.extend(load.line.map(|line| plain("Line use", line.percent(), format!("of {}", rate(line.capacity)))));
    figures
}
