//! Reaching a device that is mute: one that an earlier run has silenced, or one that has hung.

use std::time::Duration;

use super::Options;
use super::tester::{Brief, Stop, Tester};
use crate::os;

/// A device that hangs more often than this in one run is given up.
pub(super) const MAX_RESETS: usize = 10;

const COMMAND_ENDS_WITHIN: Duration = Duration::from_secs(120);
const BOOTS_WITHIN: Duration = Duration::from_secs(30);

impl Tester<'_> {
    /// First contact, with an eye on what earlier runs have left.
    pub(super) fn meet(&mut self, options: &Options, suggested: Option<Vec<u8>>) -> Result<(), Stop> {
        self.open_journals(options);
        match self.make_contact(options, suggested.clone()) {
            Err(Stop::Lost(why)) if self.journals.has_left_a_mode() => {
                if !options.restore || !options.allowed.disruptive {
                    let cause = "An earlier run may have left it in listen-only mode or with another delimiter";
                    return Err(Stop::Lost(format!("{why} {cause}: run with --restore --allow disruptive.")));
                }
                self.wake_from_leftover_modes().map_err(|_| Stop::Lost(why))?;
                self.make_contact(options, suggested)
            }
            other => other,
        }
    }

    /// Runs the user's command, and waits for the device to boot. `why` tells how it was lost.
    pub(super) fn revive(&mut self, options: &Options, command: &str, why: &str) -> Result<(), Stop> {
        self.session.abort();
        os::run_shell(command, COMMAND_ENDS_WITHIN)
            .map_err(|error| Stop::Lost(format!("{why} --reset-cmd failed: {error}.")))?;
        self.brief = Brief::default();
        (self.oracle.is_listening_only, self.oracle.delimiter) = (false, b'\n');
        let patient = Options { wait_ready: options.wait_ready.max(BOOTS_WITHIN), ..options.clone() };
        self.make_contact(&patient, Some(self.probe.clone())).map_err(|stop| match stop {
            Stop::Lost(again) => Stop::Lost(format!("the device has not come back after --reset-cmd: {again}")),
            other => other,
        })?;
        self.session.notes.insert("The device hung, and --reset-cmd brought it back.".to_owned());
        Ok(())
    }
}
