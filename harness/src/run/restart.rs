//! Reaching a device that is mute: one that an earlier run has silenced, one that has hung, or a child that has died.

use std::time::Duration;

use mbspec_link::os;

use super::Options;
use super::tester::{Brief, Stop, Tester};

/// A target that is lost more often than this in one run is given up. A child costs nobody anything but time.
const MAX_RESETS: usize = 10;
const MAX_RESTARTS: usize = 25;

const COMMAND_ENDS_WITHIN: Duration = Duration::from_secs(120);
const BOOTS_WITHIN: Duration = Duration::from_secs(30);

impl Tester<'_> {
    /// First contact, with an eye on what earlier runs have left.
    pub(super) fn meet(&mut self, options: &Options, suggested: Option<Vec<u8>>) -> Result<(), Stop> {
        self.open_journals(options);
        if options.guest.is_some() {
            return self.meet_guest(options, suggested);
        }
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

    /// Starts the child, unless it is running, and waits for its first reply.
    fn meet_guest(&mut self, options: &Options, suggested: Option<Vec<u8>>) -> Result<(), Stop> {
        let Some(guest) = &options.guest else { return Ok(()) };
        guest.start().map_err(Stop::Lost)?;
        self.staging.is_panel_mute = false;
        let wait_ready = if options.wait_ready.is_zero() { guest.boot_time() } else { options.wait_ready };
        self.make_contact(&Options { wait_ready, ..options.clone() }, suggested).map_err(|stop| {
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

    /// Brings a lost target back, where there is a way: the child is started anew, or the user's command is run. `why`
    /// tells how it was lost.
    pub(super) fn restart(&mut self, why: &str) -> Result<(), Stop> {
        let options = &self.options.clone();
        let most = if options.guest.is_some() {
            MAX_RESTARTS
        } else {
            options.reset_command.as_ref().map_or(0, |_| MAX_RESETS)
        };
        if self.restarts >= most && most > 0 && !std::mem::replace(&mut self.is_given_up, true) {
            return Err(Stop::Lost(format!("{why} It has been brought back {most} times, which is the limit.")));
        }
        if self.restarts >= most || self.is_given_up {
            return Err(Stop::Lost(why.to_owned()));
        }
        self.session.abort();
        self.brief = Brief::default();
        (self.oracle.is_listening_only, self.oracle.delimiter) = (false, b'\n');
        let restarted = match (&options.guest, &options.reset_command) {
            (Some(guest), _) => {
                guest.give_up();
                self.session.gate.on_resynchronised();
                let note = format!("The target crashed or hung, and {} was started again.", guest.name());
                self.meet_guest(options, Some(self.probe.clone())).map(|()| note)
            }
            (None, command) => self.reset(options, command.as_deref().unwrap_or_default(), why),
        };
        (self.restarts, self.is_given_up) = (self.restarts + 1, restarted.is_err());
        restarted.map(|note| _ = self.session.notes.insert(note))
    }

    fn reset(&mut self, options: &Options, command: &str, why: &str) -> Result<String, Stop> {
        os::run_shell(command, COMMAND_ENDS_WITHIN)
            .map_err(|error| Stop::Lost(format!("{why} --reset-cmd failed: {error}.")))?;
        let patient = Options { wait_ready: options.wait_ready.max(BOOTS_WITHIN), ..options.clone() };
        self.make_contact(&patient, Some(self.probe.clone())).map_err(|stop| match stop {
            Stop::Lost(again) => Stop::Lost(format!("the device has not come back after --reset-cmd: {again}")),
            other => other,
        })?;
        Ok("The device hung, and --reset-cmd brought it back.".to_owned())
    }

    pub(super) fn has_guest_ended(&self) -> bool {
        self.options.guest.as_ref().is_some_and(|guest| guest.exit().is_some())
    }

    /// Firmware may carry out a restart that was asked for by resetting itself, which ends QEMU.
    pub(super) fn relaunch_if_ended(&mut self) -> Result<(), Stop> {
        let Some(guest) = self.options.guest.as_ref().filter(|_| self.has_guest_ended()) else { return Ok(()) };
        guest.give_up();
        guest.start().map_err(Stop::Lost)
    }

    /// What has become of the child, for the finding about its death, and what of that tells one crash from another.
    pub(super) fn exit_report(&self) -> Option<(String, String)> {
        let guest = self.options.guest.as_ref()?;
        let state = match guest.exit() {
            Some(status) if status.success() && guest.address().is_some() => {
                "The firmware reset or shut down its machine.".to_owned()
            }
            Some(status) => format!("The process ended ({status})."),
            None => "The process still runs, so it hangs.".to_owned(),
        };
        let output = guest.last_words();
        // Addresses, times and counts differ from one crash to the next.
        let last_line = output.rsplit_once("\n").map_or("", |(_, line)| line).split_whitespace();
        let steady: Vec<_> = last_line.filter(|word| !word.contains(|c: char| c.is_ascii_digit())).collect();
        Some((
            format!("{state}{}", output.replace("\n  ", " | ")),
            format!("{state} {}", steady.join(" ")).trim_end().to_owned(),
        ))
    }
}
