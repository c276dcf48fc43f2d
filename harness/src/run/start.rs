//! First contact with a target that an earlier run may have silenced, or that is a child process yet to be started.

use super::leftovers;
use crate::config::Options;
use crate::master::{Master, Stop, contact};

/// Opens the journal and makes contact. A device that an earlier run has left mute is woken, if that is allowed.
pub(crate) fn meet(master: &mut Master, options: &Options, suggested: Option<Vec<u8>>) -> Result<(), Stop> {
    master.session.notes.extend(master.backup.open_journal(options));
    if options.guest.is_some() {
        return meet_guest(master, options, suggested);
    }
    match contact::make(master, options, suggested.clone()) {
        Err(Stop::Lost(why)) if master.backup.has_leftover_mode() => {
            if !options.restore || !options.allowed.disruptive {
                let cause = "An earlier run may have left it in listen-only mode or with another delimiter";
                return Err(Stop::Lost(format!("{why} {cause}: run with --restore --allow disruptive.")));
            }
            leftovers::wake(master).map_err(|_| Stop::Lost(why))?;
            contact::make(master, options, suggested)
        }
        other => other,
    }
}

/// Starts the child, unless it is running, and waits for its first reply.
pub(super) fn meet_guest(master: &mut Master, options: &Options, suggested: Option<Vec<u8>>) -> Result<(), Stop> {
    let Some(guest) = &options.guest else { return Ok(()) };
    guest.start().map_err(Stop::Lost)?;
    master.unit.staging.is_panel_mute = false;
    let wait_ready = if options.wait_ready.is_zero() { guest.boot_time() } else { options.wait_ready };
    contact::make(master, &Options { wait_ready, ..options.clone() }, suggested).map_err(|stop| {
        let Stop::Lost(why) = stop else { return stop };
        let what = match (guest.exit(), options.target.qemu.is_some()) {
            (Some(status), true) => format!("QEMU ended before the firmware answered ({status}). Check that the firmware is built for this machine."),
            (Some(status), false) if guest.last_words().contains("in use") => format!("the spawned command ended before it answered ({status}). To be started again on its port, a server must set SO_REUSEADDR."),
            (Some(status), false) => format!("the spawned command ended before it answered ({status}). It must keep running, in the foreground."),
            (None, true) => format!(
                "the firmware has not answered within {wait_ready:?} at unit {}. Check --unit, and the target's machine, uart and framing; --wait-ready gives it longer.",
                options.unit
            ),
            (None, false) => format!("the spawned command has not answered within {wait_ready:?}; --wait-ready gives it longer. The last try: {why}"),
        };
        Stop::Lost(what + &guest.last_words())
    })
}
