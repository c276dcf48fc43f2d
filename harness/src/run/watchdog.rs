//! Keeping a device's watchdog from tripping while the run is silent.

use std::time::Duration;

use mbspec_oracle::{Delivery, Prediction};
use mbspec_reports::Purpose;
use mbspec_scenarios::scenario::Ask;
use mbspec_scenarios::stimulus::Stimulus;

use super::case::skip;
use super::tester::{Stop, Tester};
use crate::session::Wait;

/// The share of a watchdog's time that may pass, which leaves room for a late wake-up.
const WATCHDOG_SHARE: f64 = 0.8;

#[derive(Debug, Default)]
pub(super) struct Watchdog {
    /// When the device last served a valid request.
    pub fed: Duration,
    is_feeding: bool,
}

impl Tester<'_> {
    /// How long the device may go without a valid request. One that drives nothing may go for ever.
    fn longest_silence(&self) -> Option<Duration> {
        self.profile
            .watchdog
            .filter(|_| !self.staging.is_staged && !self.oracle.is_listening_only)
            .map(|timeout| timeout.mul_f64(WATCHDOG_SHARE))
    }

    /// Refuses a silence that the watchdog would not sit out. `remedy` would shorten it.
    pub(super) fn spare_watchdog(&mut self, quiet: Duration, remedy: &str) -> Result<(), Stop> {
        if self.longest_silence().is_some_and(|most| quiet > most) && !self.session.gate.allowed().disruptive {
            let unlock = format!("{remedy}, or run with --allow disruptive");
            return Err(skip("its silence would trip the device's watchdog", Some(&unlock)));
        }
        Ok(())
    }

    /// Feeds the watchdog now, unless it would outlast `quiet` anyway.
    pub(super) fn feed_before(&mut self, quiet: Duration) -> Result<(), Stop> {
        if self.longest_silence().is_some_and(|most| self.session.now() + quiet > self.watchdog.fed + most)
            && !self.watchdog.is_feeding
        {
            self.watchdog.is_feeding = true;
            let fed = self.attempt(&Ask::pdu(self.probe.clone()), Purpose::Setup, Some(Wait::Full));
            self.watchdog.is_feeding = false;
            fed?;
        }
        Ok(())
    }

    /// Feeds the watchdog before a stimulus that will not, or refuses the stimulus if that is not enough.
    pub(super) fn feed_before_sending(
        &mut self,
        stimulus: &Stimulus,
        prediction: &Prediction,
        wait: Wait,
    ) -> Result<(), Stop> {
        if !(prediction.is_valid && prediction.delivery == Delivery::Served) {
            let waits_long = !matches!(wait, Wait::Silence(_)) || !prediction.is_whole || self.framing().is_serial();
            let after = match (waits_long, self.framing().is_serial()) {
                (true, true) => self.session.settings.quiet(),
                (true, false) => self.session.settings.timeout,
                (false, _) => self.session.silence(),
            };
            let quiet = stimulus.pause.saturating_mul(stimulus.splits.len() as u32) + after;
            let pauses = if self.framing().is_serial() { " and `pauses.after_bad_frame`" } else { "" };
            self.spare_watchdog(quiet, &format!("run with a shorter --timeout{pauses}"))?;
            self.feed_before(quiet)?;
        }
        Ok(())
    }
}
