//! Letting time pass, without letting a device's watchdog trip.

use std::time::Duration;

use mbspec_reports::Purpose;

use super::{Master, Stop, skip};
use crate::session::Wait;

impl Master<'_> {
    /// Waits, and holds the device to silence meanwhile.
    pub fn idle(&mut self, time: Duration) -> Result<(), Stop> {
        let is_in_step = self.session.gate.is_in_step();
        let judge = |master: &mut Self, heard: &[u8]| {
            if is_in_step {
                master.note_stray(heard, master.session.transcript.len().checked_sub(1));
            }
        };
        self.listen_for(time, judge).map(drop)
    }

    /// Waits with the watchdog fed, and passes on what arrives. Returns whether anything did.
    pub fn listen_for(&mut self, time: Duration, hear: impl Fn(&mut Self, &[u8])) -> Result<bool, Stop> {
        const SLICE: Duration = Duration::from_millis(250);
        let (until, mut has_heard) = (self.session.now() + time, false);
        loop {
            self.check_interrupt()?;
            let slice = until
                .saturating_sub(self.session.now())
                .min(SLICE)
                .min(self.unit.profile.watchdog.map_or(SLICE, |timeout| timeout / 2));
            self.feed_before(slice)?;
            let heard = self.session.listen(slice)?;
            hear(self, &heard);
            has_heard |= !heard.is_empty();
            if self.session.now() >= until {
                return Ok(has_heard);
            }
        }
    }

    /// Refuses a silence so long that the watchdog would trip. `remedy` tells the user how to shorten it.
    pub fn spare_watchdog(&mut self, quiet: Duration, remedy: &str) -> Result<(), Stop> {
        if self.unit.longest_silence().is_some_and(|most| quiet > most) && !self.session.gate.allowed().disruptive {
            let unlock = format!("{remedy}, or run with --allow disruptive");
            return Err(skip("its silence would trip the device's watchdog", Some(&unlock)));
        }
        Ok(())
    }

    /// Feeds the watchdog now, unless it would outlast `quiet` anyway.
    pub fn feed_before(&mut self, quiet: Duration) -> Result<(), Stop> {
        if self.unit.longest_silence().is_some_and(|most| self.session.now() + quiet > self.unit.watchdog.fed + most)
            && !self.unit.watchdog.is_feeding
        {
            self.unit.watchdog.is_feeding = true;
            let fed = self.probe(Purpose::Setup, Wait::Full);
            self.unit.watchdog.is_feeding = false;
            fed?;
        }
        Ok(())
    }
}
