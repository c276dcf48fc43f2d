//! Pauses that we make on a real link: how exact they are, and when a verdict may rest on them.

use std::time::Duration;

use mbspec_oracle::{Doubt, Gaps, Outcome};
use mbspec_reports::{LineTiming, Purpose};
use mbspec_scenarios::Pause;
use mbspec_scenarios::scenario::{Ask, Tamper};
use mbspec_scenarios::stimulus::Stimulus;

use super::tester::{Stop, Tester};
use crate::session::Wait;

/// A finding that rests on a pause must show this many times in a row.
pub(super) const SIGHTINGS: usize = 3;
const MAX_ATTEMPTS: usize = 6;

/// Halving the range this often finds the threshold to within a thirtieth of t3.5.
const SWEEP_STEPS: usize = 6;

/// A measured time, rounded as in the report's drawing of the line.
pub(super) fn spell_time(time: Duration) -> String {
    mbspec_reports::duration(((time.as_nanos() + 500) / 1_000) as u64)
}

impl Tester<'_> {
    /// Returns the resolution in words.
    pub(super) fn learn_resolution(&mut self) -> String {
        let resolution = self.session.resolution();
        self.oracle.setting.blur = resolution.blur.unwrap_or_default();
        self.oracle.setting.gaps = match resolution.blur {
            None => Gaps::Lost,
            Some(Duration::ZERO) => Gaps::Exact,
            Some(_) => Gaps::Coarse,
        };
        (self.session.blur, self.has_wire) = (self.oracle.setting.blur, resolution.has_wire);
        resolution.to_string()
    }

    /// What a report needs to draw the line, once the link is known to keep its gaps.
    pub(super) fn line_timing(&self) -> Option<LineTiming> {
        let (line, nanos) = (self.session.settings.line, |time: Duration| time.as_nanos() as u64);
        (self.resolution.is_some() && self.oracle.setting.gaps != Gaps::Lost).then(|| LineTiming {
            character_ns: nanos(line.chars(1)),
            t15_ns: nanos(line.t15()),
            t35_ns: nanos(line.t35()),
            ascii_timeout_ns: nanos(self.oracle.ascii_timeout()),
            uncertainty_ns: nanos(self.oracle.setting.blur),
            paced: self.has_wire,
            echo: self.session.hears_itself(),
        })
    }

    pub(super) fn rests_on_a_pause(&self, ask: &Ask) -> bool {
        self.framing().is_serial() && !ask.tamper.splits.is_empty() && self.oracle.setting.gaps != Gaps::Exact
    }

    /// Repeats a step whose pause came out wrong, and one that shows a finding: the device's host can stall too.
    pub(super) fn ask_with_pause(&mut self, ask: &Ask) -> Result<(), Stop> {
        let (checkpoint, was_derailed, mut sightings) = (self.record.checkpoint(), self.brief.is_derailed, 0);
        for _ in 0..MAX_ATTEMPTS {
            let trial = self.ask_for_trial(ask, Purpose::Step)?;
            let made = Stimulus { pause: trial.observation.longest_pause, ..self.stimulus(ask) };
            let is_in_its_window = self.oracle.predict(&made).is_like(&trial.prediction);
            sightings += usize::from(is_in_its_window);
            if is_in_its_window && (self.record.checkpoint() == checkpoint || sightings == SIGHTINGS) {
                return Ok(());
            }
            self.record.roll_back(checkpoint);
            self.brief.is_derailed = was_derailed;
        }
        self.record.doubt =
            Some(Doubt::new("the host could not make the pause reliably", Some("run on an idle machine")));
        Ok(())
    }

    /// Finds the longest gap inside a request that the device lets pass.
    pub(super) fn sweep_gap_threshold(&mut self) -> Result<(), Stop> {
        let (line, blur) = (self.session.settings.line, self.oracle.setting.blur);
        if self.oracle.setting.gaps == Gaps::Lost || blur > line.t15() / 2 {
            self.record.doubt = Some(Doubt::too_coarse());
            return Ok(());
        }
        let (mut served, mut dropped) = (Duration::ZERO, 2 * line.t35());
        for _ in 0..SWEEP_STEPS {
            let gap = (served + dropped) / 2;
            let tamper = Tamper { splits: vec![4], pause: Some(Pause::Time(gap)), ..Tamper::default() };
            let ask = Ask { tamper, ..Ask::pdu(self.probe.clone()) };
            let trial = self.attempt(&ask, Purpose::Step, Some(Wait::Silence(Duration::ZERO)))?;
            self.probe_early(&ask, &trial)?;
            let made = trial.observation.longest_pause.clamp(served, dropped);
            *(if trial.heard.outcome == Outcome::Silence { &mut dropped } else { &mut served }) = made;
        }
        let threshold = match dropped == 2 * line.t35() {
            true => format!("above {}", spell_time(served.saturating_sub(blur))),
            false => format!("between {} and {}", spell_time(served.saturating_sub(blur)), spell_time(dropped + blur)),
        };
        let limits = format!("t1.5 is {} and t3.5 is {}", spell_time(line.t15()), spell_time(line.t35()));
        self.session.notes.insert(format!("The gap at which the device drops a request lies {threshold}; {limits}."));
        self.confirm_alive()
    }
}
