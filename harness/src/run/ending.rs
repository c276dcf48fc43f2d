//! Leaving the device as it was found.

use mbspec_gate::Author;
use mbspec_reports::Purpose;
use mbspec_scenarios::scenario::Ask;
use mbspec_wire::function::{DIAGNOSTICS, WRITE_FILE, diagnostic};

use crate::master::case::PresentCase;
use crate::master::health::Loss;
use crate::master::journal::Journal;
use crate::master::{Master, Stop};
use crate::session::Wait;
use crate::{judge, restore};

const TRIES: usize = 5;

/// Ends the run: the device is put back, and the link is left in step. Returns a warning if data is left changed.
pub(crate) fn leave(master: &mut Master, is_lost: bool) -> Option<String> {
    (master.case, master.is_tidying) = (PresentCase { author: Author::Device, ..PresentCase::default() }, true);
    master.unit.oracle.begin_case();
    let has_written = !master.backup.is_empty();
    let is_in_a_mode = master.unit.oracle.is_listening_only || master.unit.oracle.delimiter != b'\n';
    let mut warning = None;
    if has_written || is_in_a_mode {
        warning = match put_back_despite_outages(master, is_lost) {
            Some(left) => left.map(|left| format!("These could not be put back as they were: {left}.")),
            // Nothing of the simulator or of QEMU outlives it.
            None if master.options.target.is_virtual() => return None,
            None => Some("The device could not be put back as it was, because it was lost.".to_owned()),
        };
    }
    match (master.backup.file.take(), &mut warning) {
        (Some(file), Some(warning)) => {
            *warning += &format!(" The next run will offer to restore it from {}.", file.path().display())
        }
        (Some(file), None) => file.remove(),
        (None, _) => {}
    }
    let has_unread_file =
        master.backup.pages.values().any(Option::is_none) && master.unit.oracle.has_served(WRITE_FILE);
    let success = match master.backup.items.values().any(Option::is_none) || has_unread_file {
        true => "Scratch data that the device has no function to read keeps its test values. Any other was put back.",
        false => "The scratch data was put back as it was, and verified.",
    };
    master.session.notes.extend((has_written && warning.is_none()).then(|| success.to_owned()));
    if !is_lost {
        _ = master.session.resynchronise();
        master.session.disconnect();
    }
    warning
}

/// Takes the device out of listen-only mode, and puts its delimiter back.
pub(super) fn leave_modes(master: &mut Master) -> Result<(), Stop> {
    let request = |sub: u16, data: u8| Ask::pdu([DIAGNOSTICS, 0, sub as u8, data, 0]);
    if master.unit.oracle.is_listening_only {
        judge::ask(master, &request(diagnostic::RESTART, 0), Purpose::Setup)?;
    }
    for _ in 0..TRIES {
        // Only a probe that is served shows which delimiter the device has.
        if master.unit.health.other_delimiter.is_some() && master.unit.oracle.delimiter == b'\n' {
            master.confirm_alive()?;
        }
        if master.unit.oracle.delimiter == b'\n' {
            break;
        }
        judge::ask(master, &request(diagnostic::SET_DELIMITER, b'\n'), Purpose::Setup)?;
        master.unit.oracle.delimiter = b'\n';
    }
    match master.backup.journal.clone().filter(|own| own.listen_only || own.delimiter.is_some()) {
        Some(journal) => master.backup.store(Journal { listen_only: false, delimiter: None, ..journal }),
        None => Ok(()),
    }
}

/// `None` if the device cannot be reached.
fn put_back_despite_outages(master: &mut Master, is_lost: bool) -> Option<Option<String>> {
    leave_modes(master).ok()?;
    // A target that was lost may be back by now. It has had its time, so it gets one request.
    if is_lost {
        let trial = master.probe(Purpose::Setup, Wait::Owed).ok()?;
        master.serves(&trial.heard).then_some(())?;
    }
    for _ in 0..TRIES {
        let end = restore::put_back(master);
        let Some(loss) = master.unit.health.loss.take() else { return end.ok() };
        charge_at_the_end(master, &loss);
        loss.lasted?;
    }
    None
}

/// Nothing is repeated while the data is put back. A target that stays away then is lost, and not accused.
fn charge_at_the_end(master: &mut Master, loss: &Loss) {
    if loss.lasted.is_some() {
        let evidence = master.unit.suspects.take().into_iter().next().map(|suspect| suspect.exchange);
        master.late_findings.add_chance_loss(loss.by_chance(), evidence);
    }
}
