//! Bringing back a device that has hung, or a target that is our own child process and has died.

use std::time::Duration;

use mbspec_link::os;

use super::start;
use crate::config::Options;
use crate::master::case::PresentCase;
use crate::master::{Master, Stop, contact};

/// A device that needs more resets than this in one run is given up. A child may be restarted more often, since that
/// costs only time.
const MAX_RESETS: usize = 10;

const MAX_RESTARTS: usize = 25;

const COMMAND_ENDS_WITHIN: Duration = Duration::from_secs(120);

const BOOTS_WITHIN: Duration = Duration::from_secs(30);

#[derive(Debug, Default)]
pub(super) struct Restarts {
    /// How often the target has been started or reset again.
    pub count: usize,
    pub is_given_up: bool,
}

impl Restarts {
    /// Brings a lost target back, where there is a way: the child is started anew, or the user's command is run. `why`
    /// tells how it was lost.
    pub fn restart(&mut self, master: &mut Master, why: &str) -> Result<(), Stop> {
        let options = &master.options.clone();
        let most = if options.guest.is_some() {
            MAX_RESTARTS
        } else {
            options.reset_command.as_ref().map_or(0, |_| MAX_RESETS)
        };
        if self.count >= most && most > 0 && !std::mem::replace(&mut self.is_given_up, true) {
            return Err(Stop::Lost(format!("{why} It has been brought back {most} times, which is the limit.")));
        }
        if self.count >= most || self.is_given_up {
            return Err(Stop::Lost(why.to_owned()));
        }
        master.session.abort();
        master.case = PresentCase::default();
        (master.unit.oracle.is_listening_only, master.unit.oracle.delimiter) = (false, b'\n');
        let restarted = match (&options.guest, &options.reset_command) {
            (Some(guest), _) => {
                guest.give_up();
                master.session.gate.on_resynchronised();
                let note = format!("The target crashed or hung, and {} was started again.", guest.name());
                start::meet_guest(master, options, Some(master.unit.probe.clone())).map(|()| note)
            }
            (None, command) => reset(master, options, command.as_deref().unwrap_or_default(), why),
        };
        (self.count, self.is_given_up) = (self.count + 1, restarted.is_err());
        restarted.map(|note| _ = master.session.notes.insert(note))
    }
}

fn reset(master: &mut Master, options: &Options, command: &str, why: &str) -> Result<String, Stop> {
    os::run_shell(command, COMMAND_ENDS_WITHIN)
        .map_err(|error| Stop::Lost(format!("{why} --reset-cmd failed: {error}.")))?;
    let patient = Options { wait_ready: options.wait_ready.max(BOOTS_WITHIN), ..options.clone() };
    contact::make(master, &patient, Some(master.unit.probe.clone())).map_err(|stop| match stop {
        Stop::Lost(again) => Stop::Lost(format!("the device has not come back after --reset-cmd: {again}")),
        other => other,
    })?;
    Ok("The device hung, and --reset-cmd brought it back.".to_owned())
}
