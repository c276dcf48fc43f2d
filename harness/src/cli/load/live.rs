//! A load while it runs: a bar for each target on a terminal, plain lines elsewhere.

use indicatif::{MultiProgress, ProgressBar, ProgressStyle};
use mbspec_load::Glance;
use mbspec_reports::load::many;
use mbspec_reports::{duration, terminal};

use crate::cli::print;
use crate::events::Event;

/// Without a terminal, a load of any length prints about this many lines.
const PLAIN_LINES: u64 = 20;

pub(super) struct Screen {
    bars: MultiProgress,
    names_targets: bool,
}

pub(super) struct Live {
    bars: MultiProgress,
    bar: ProgressBar,
    prefix: String,
}

impl Screen {
    pub fn new(targets: usize) -> Self {
        Self { bars: MultiProgress::new(), names_targets: targets > 1 }
    }

    pub fn line_for(&self, target: &str) -> Live {
        let style = ProgressStyle::with_template("{bar:20} {wide_msg}").unwrap_or(ProgressStyle::default_bar());
        let prefix = if self.names_targets { format!("{}  ", terminal::printable(target)) } else { String::new() };
        Live { bars: self.bars.clone(), bar: self.bars.add(ProgressBar::new(1).with_style(style)), prefix }
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        _ = self.bars.clear();
    }
}

impl Live {
    pub fn on(&self, event: Event<'_>) {
        match event {
            Event::Started { setup, .. } => self.bars.suspend(|| print(&format!("{}\n", terminal::header(setup)))),
            Event::Load(glance) => self.show(glance),
            _ => {}
        }
    }

    fn show(&self, glance: &Glance) {
        let (Glance { ok, rate, .. }, errors) = (glance, many(glance.errors, "error"));
        let (seconds, planned) = (glance.elapsed.as_secs(), glance.planned.as_secs_f64().ceil() as u64);
        let [p50, p99] = [glance.p50, glance.p99].map(|time| duration(time.as_micros() as u64));
        let line =
            format!("{}{seconds} of {planned} s  {rate:.0}/s  p50 {p50}  p99 {p99}  {ok} ok  {errors}", self.prefix);
        if !self.bars.is_hidden() {
            self.bar.set_length(planned);
            self.bar.set_position(seconds);
            self.bar.set_message(line);
        } else if seconds.is_multiple_of(planned.div_ceil(PLAIN_LINES).max(1)) {
            print(&format!("{line}\n"));
        }
    }
}
