//! Sparing the device: its memory from too many writes, and its watchdog from too much silence.

use std::time::Duration;

use mbspec_oracle::{Fate, Outcome, Prediction};
use mbspec_reports::Purpose;
use mbspec_scenarios::scenario::Ask;
use mbspec_scenarios::stimulus::Stimulus;
use mbspec_wire::{Table, function};

use super::case::skip;
use super::tester::{Stop, Tester};
use crate::gate::requests;
use crate::session::{Settings, Wait};

/// The share of a watchdog's time that may pass, which leaves room for a late wake-up.
const WATCHDOG_SHARE: f64 = 0.8;

#[derive(Debug, Default)]
pub(super) struct Care {
    writes: usize,
    /// When the device last served a valid request.
    fed: Duration,
    is_feeding: bool,
}

impl Tester<'_> {
    pub(super) fn writes_in(&self, stimulus: &Stimulus) -> usize {
        requests(self.framing(), stimulus).iter().any(|request| function::is_write(request.pdu[0])).into()
    }

    /// Whether `count` more writes leave enough of the profile's allowance to put everything back.
    pub(super) fn afford(&self, count: usize) -> Result<(), Stop> {
        let Some(most) = self.profile.limits.writes.filter(|_| count > 0) else { return Ok(()) };
        let restoring = |table| {
            let saved = self.originals.iter().filter(|((own, _), _)| *own == table);
            self.write_pdus(
                table,
                &saved.filter_map(|((_, address), value)| Some((*address, (*value)?))).collect::<Vec<_>>(),
            )
            .len()
        };
        let reserve = if self.is_tidying {
            0
        } else {
            restoring(Table::Coils) + restoring(Table::Holding) + self.file_originals.len()
        };
        if self.care.writes + count + reserve <= most as usize {
            return Ok(());
        }
        Err(skip(
            format!("the profile allows {most} writes a run"),
            Some("raise `writes` under [limits], or select fewer cases"),
        ))
    }

    /// How long the device may go without a valid request. One that drives nothing may go for ever.
    fn watchdog(&self) -> Option<Duration> {
        self.profile
            .watchdog
            .filter(|_| !self.staging.is_staged && !self.oracle.is_listening_only)
            .map(|timeout| timeout.mul_f64(WATCHDOG_SHARE))
    }

    /// Refuses a silence that the watchdog would not sit out. `remedy` would shorten it.
    pub(super) fn spare_watchdog(&mut self, quiet: Duration, remedy: &str) -> Result<(), Stop> {
        if self.watchdog().is_some_and(|most| quiet > most) && !self.session.gate.allowed().disruptive {
            let unlock = format!("{remedy}, or run with --allow disruptive");
            return Err(skip("its silence would trip the device's watchdog", Some(&unlock)));
        }
        Ok(())
    }

    /// Feeds the watchdog now, unless it would outlast `quiet` anyway.
    pub(super) fn feed_before(&mut self, quiet: Duration) -> Result<(), Stop> {
        if self.watchdog().is_some_and(|most| self.session.now() + quiet > self.care.fed + most)
            && !self.care.is_feeding
        {
            self.care.is_feeding = true;
            let fed = self.attempt(&Ask::pdu(self.probe.clone()), Purpose::Setup, Some(Wait::Full));
            self.care.is_feeding = false;
            fed?;
        }
        Ok(())
    }

    /// The last checks before a stimulus leaves, and the last chance to note what it will change.
    pub(super) fn take_care(&mut self, stimulus: &Stimulus, prediction: &Prediction, wait: Wait) -> Result<(), Stop> {
        let writes = self.writes_in(stimulus);
        self.afford(writes)?;
        if !(prediction.is_valid && prediction.fate == Fate::Served) {
            let waits_long = !matches!(wait, Wait::Silence(_)) || !prediction.is_whole || self.framing().is_serial();
            let Settings { timeout, after_bad_frame, .. } = self.session.settings;
            let after = match (waits_long, self.framing().is_serial()) {
                (true, true) => timeout.max(after_bad_frame),
                (true, false) => timeout,
                (false, _) => self.session.silence(),
            };
            let quiet = stimulus.pause.saturating_mul(stimulus.splits.len() as u32) + after;
            let pauses = if self.framing().is_serial() { " and `pauses.after_bad_frame`" } else { "" };
            self.spare_watchdog(quiet, &format!("run with a shorter --timeout{pauses}"))?;
            self.feed_before(quiet)?;
        }
        if let Some(sent) = prediction.sent.as_ref().filter(|_| self.session.gate.allowed().disruptive) {
            self.journal_mode(&sent.pdu)?;
        }
        self.note_writes(writes);
        Ok(())
    }

    pub(super) fn note_writes(&mut self, count: usize) {
        self.care.writes += count;
    }

    pub(super) fn note_service(&mut self, outcome: Outcome) {
        if outcome == Outcome::Normal {
            self.care.fed = self.session.now();
        }
    }
}
