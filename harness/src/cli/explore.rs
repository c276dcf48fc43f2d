use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use mbspec_reports::{Setup, WriteError, terminal};

use super::results::{finish, out_dir};
use super::{Exit, print, prompt};
use crate::config::{ExploreSettings, Options};
use crate::error::Error;
use crate::events::{Event, listening};
use crate::explore::{self, Exploration, Saved};
use crate::prepare::launch::{self, watch_for_interrupt};

const SIMULATED_STEPS: u64 = 100_000;
const REAL_STEPS: u64 = 1000;

/// Without a terminal, progress is a line this often.
const PLAIN_INTERVAL: Duration = Duration::from_secs(10);

/// A bar on a terminal, plain lines elsewhere.
struct Progress<'a> {
    exploration: &'a Exploration,
    bar: ProgressBar,
    /// The steps from one look at the clock to the next.
    stride: u64,
    sent: u64,
    last_line: Instant,
}

impl Progress<'_> {
    pub fn on(&mut self, event: Event<'_>) {
        match event {
            Event::Started { setup, .. } => self.on_start(setup),
            Event::Step => self.on_step(),
            Event::Shrinking { rule, step } => self.on_shrinking(rule, step),
            _ => {}
        }
    }

    fn on_start(&mut self, setup: &Setup) {
        print(&format!("{}{:<12} {}\n", terminal::header(setup), "seed", self.exploration.seed));
        let style = ProgressStyle::with_template("{bar:30} {pos}/{len}").unwrap_or(ProgressStyle::default_bar());
        self.bar = ProgressBar::new(self.exploration.steps).with_style(style);
    }

    fn on_step(&mut self) {
        self.sent += 1;
        let sent = self.sent;
        if sent.is_multiple_of(self.stride) {
            self.bar.set_position(sent);
            if self.bar.is_hidden() && self.last_line.elapsed() > PLAIN_INTERVAL {
                print(&format!("{sent} of {} steps\n", self.exploration.steps));
                self.last_line = Instant::now();
            }
        }
    }

    fn on_shrinking(&mut self, rule: &str, step: u64) {
        self.bar.finish_and_clear();
        print(&format!("\nStep {step} broke {rule}. Looking for the shortest sequence that does.\n"));
    }
}

impl Drop for Progress<'_> {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}

fn describe(saved: &Saved) -> String {
    let remark = match (saved.reproduces, saved.is_cut_short) {
        (true, false) => "",
        (true, true) => "; the search for fewer was cut short",
        (false, false) => "; the failure does not reproduce",
        (false, true) => "; the failure was not reproduced before the search was cut short",
    };
    mbspec_scenarios::counted(saved.steps, "step") + remark
}

pub(super) fn explore(settings: &ExploreSettings) -> Result<Exit, Error> {
    let options = Options { confirm: prompt::confirmation(), ..settings.common.options()? };
    let is_simulated = options.target.is_simulated();
    // Short enough to be typed again.
    let seed = settings.seed.unwrap_or_else(|| RandomState::new().hash_one(()) % 1_000_000_000);
    let exploration = Exploration {
        seed,
        steps: settings.steps.map_or(if is_simulated { SIMULATED_STEPS } else { REAL_STEPS }, u64::from),
        scenario_path: settings.common.out().join(format!("explore-{seed}.toml")),
        command: settings.common.command("explore", &options.target),
    };
    let out = out_dir(&settings.common, None)?;

    let options = launch::start(options, settings.common.spawn.as_deref())?;
    let (bar, stride) = (ProgressBar::hidden(), if is_simulated { 1024 } else { 1 });
    let mut progress = Progress { exploration: &exploration, bar, stride, sent: 0, last_line: Instant::now() };
    let (mut result, saved) =
        explore::explore(&options, &exploration, watch_for_interrupt(), &listening(move |event| progress.on(event)))?;
    let Some(saved) = saved else { return finish(&result, &out) };

    let path = exploration.scenario_path;
    let written = std::fs::write(&path, &saved.text);
    if written.is_ok() {
        let line = format!("Scenario: {} ({})", path.display(), describe(&saved));
        result.reason = Some(result.reason.map_or(line.clone(), |reason| format!("{reason}\n{line}")));
    }
    let exit = finish(&result, &out)?;
    written.map_err(|cause| WriteError::File { path, cause })?;
    Ok(exit)
}
