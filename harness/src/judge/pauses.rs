//! Pauses that we make on a real link are not exact, so a verdict that rests on one needs care.

use mbspec_oracle::{Doubt, Gaps};
use mbspec_reports::Purpose;
use mbspec_scenarios::scenario::Ask;
use mbspec_scenarios::stimulus::Stimulus;

use crate::master::{Master, Stop};

/// A finding that rests on a pause must show this many times in a row.
pub(crate) const SIGHTINGS: usize = 3;

const MAX_ATTEMPTS: usize = 6;

pub(crate) fn rests_on_a_pause(master: &Master, ask: &Ask) -> bool {
    master.framing().is_serial() && !ask.tamper.splits.is_empty() && master.unit.oracle.setting.gaps != Gaps::Exact
}

/// Repeats a step whose pause came out wrong, and one that shows a finding: the device's host can stall too.
pub(crate) fn ask_with_pause(master: &mut Master, ask: &Ask) -> Result<(), Stop> {
    let (checkpoint, was_derailed, mut sightings) = (master.record.checkpoint(), master.case.is_derailed, 0);
    for _ in 0..MAX_ATTEMPTS {
        let trial = super::ask_for_trial(master, ask, Purpose::Step)?;
        let made = Stimulus { pause: trial.observation.longest_pause, ..master.stimulus(ask) };
        let is_in_its_window = master.unit.oracle.predict(&made).is_like(&trial.prediction);
        sightings += usize::from(is_in_its_window);
        if is_in_its_window && (master.record.checkpoint() == checkpoint || sightings == SIGHTINGS) {
            return Ok(());
        }
        master.record.roll_back(checkpoint);
        master.case.is_derailed = was_derailed;
    }
    master.record.doubt =
        Some(Doubt::new("the host could not make the pause reliably", Some("run on an idle machine")));
    Ok(())
}
