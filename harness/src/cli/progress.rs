use indicatif::{ProgressBar, ProgressStyle};
use mbspec_reports::{CaseResult, KnownFaults, RunResult, Setup, Verdict, Versus, terminal};

use super::print;
use crate::events::Event;

/// Failing cases that get a line as they happen. One fault can fail hundreds, and the summary groups them.
const MOST_LIVE_FAILURES: usize = 10;

/// Without a terminal, progress is a line for each of this many parts of the run.
const PLAIN_PARTS: u64 = 5;

/// A bar on a terminal, plain lines elsewhere.
pub(super) struct Progress<'a> {
    baseline: Option<&'a RunResult>,
    known: Option<KnownFaults<'a>>,
    bar: ProgressBar,
    verbose: bool,
    failures: usize,
}

impl<'a> Progress<'a> {
    pub fn new(verbose: bool, baseline: Option<&'a RunResult>) -> Self {
        Self { baseline, known: None, bar: ProgressBar::hidden(), verbose, failures: 0 }
    }
}

impl Progress<'_> {
    pub fn on(&mut self, event: Event<'_>) {
        match event {
            Event::Started { setup, cases } => self.on_start(setup, cases),
            Event::Case(result) => self.on_case(result),
            _ => {}
        }
    }

    fn on_start(&mut self, setup: &Setup, cases: usize) {
        print(&format!("{}\n", terminal::header(setup)));
        self.known = self.baseline.map(|baseline| KnownFaults::of(baseline, setup));
        let style = ProgressStyle::with_template("{bar:30} {pos}/{len}, {eta} left  {wide_msg}")
            .unwrap_or(ProgressStyle::default_bar());
        self.bar = ProgressBar::new(cases as u64).with_style(style);
    }

    fn on_case(&mut self, result: &CaseResult) {
        let marked = self.known.as_ref().filter(|_| !result.findings.is_empty()).map(|known| {
            let mut marked = result.clone();
            known.mark(&mut marked);
            marked
        });
        let result = marked.as_ref().unwrap_or(result);
        let has_failed = result.verdict == Verdict::Fail && result.baseline != Some(Versus::Known);
        self.failures += usize::from(has_failed);
        if self.verbose || has_failed && self.failures <= MOST_LIVE_FAILURES {
            self.bar.suspend(|| print(&format!("{}\n", terminal::case_line(result))));
        }
        self.bar.inc(1);
        self.bar.set_message(terminal::printable(&result.id));
        let (done, all) = (self.bar.position(), self.bar.length().unwrap_or(0).max(1));
        if self.bar.is_hidden()
            && !self.verbose
            && all > PLAIN_PARTS
            && done * PLAIN_PARTS / all > (done - 1) * PLAIN_PARTS / all
        {
            print(&format!("{done} of {all} cases\n"));
        }
    }
}

impl Drop for Progress<'_> {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
