//! Waiting for a device that has been asked to restart.

use std::time::Duration;

use mbspec_oracle::{Doubt, Outcome, Violation};
use mbspec_reports::Purpose;
use mbspec_scenarios::Rule;
use mbspec_scenarios::scenario::Ask;

use crate::master::{Master, Stop, Trial};
use crate::session::Wait;

/// A device may still answer for a moment before its restart begins.
const RESTART_BEGINS_WITHIN: Duration = Duration::from_millis(500);

const RESTART_IS_LOST_AFTER: Duration = Duration::from_secs(10);

const RESTART_ENDS_WITHIN: Duration = Duration::from_secs(30);

pub(super) fn await_restart(master: &mut Master, ask: &Ask, cause: &Trial) -> Result<(), Stop> {
    master.session.disconnect();
    master.session.sleep(RESTART_BEGINS_WITHIN);
    let give_up = master.session.now() + RESTART_ENDS_WITHIN;
    let (mut was_away, mut ask_again) = (false, master.session.now() + RESTART_IS_LOST_AFTER);
    while master.session.now() < give_up {
        relaunch_if_ended(master)?;
        // Nothing acknowledges the end of listen-only mode, so the request may have been lost.
        if cause.prediction.rule == Rule::PDU_FC08_LISTEN_EXIT && master.session.now() > ask_again {
            _ = master.attempt(ask, Purpose::Setup, Some(Wait::Full));
            ask_again = master.session.now() + RESTART_IS_LOST_AFTER;
            master.record.doubt = Some(Doubt::new("the restart had to be asked for again", None));
        }
        match master.probe(Purpose::Setup, Wait::Full) {
            Ok(trial) if master.serves(&trial.heard) => {
                master.record.choose(
                    Rule::PDU_FC08_RESTART_TIME,
                    if was_away { "away for a while" } else { "back at once" }.to_owned(),
                );
                return Ok(());
            }
            Ok(_) | Err(Stop::Lost(_)) => was_away = true,
            Err(stop) => return Err(stop),
        }
        master.session.sleep(RESTART_BEGINS_WITHIN);
    }
    let observed = format!("no reply for {} s after the restart", RESTART_ENDS_WITHIN.as_secs());
    let rule = if cause.heard.outcome == Outcome::Normal { Rule::PDU_FC08_RESTART } else { Rule::PDU_FC08_LISTEN_EXIT };
    master.find(Violation::new(rule, "the device comes back", observed), cause);
    Err(Stop::Lost("the device has not come back from a restart. Switch it off and on.".to_owned()))
}

/// Firmware may carry out a restart that was asked for by resetting itself, which ends QEMU.
fn relaunch_if_ended(master: &mut Master) -> Result<(), Stop> {
    let Some(guest) = master.options.guest.as_ref().filter(|_| master.has_guest_ended()) else { return Ok(()) };
    guest.give_up();
    guest.start().map_err(Stop::Lost)
}
