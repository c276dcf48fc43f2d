//! Mending what an earlier run has left changed.

use mbspec_gate::{Author, Permissions};
use mbspec_wire::Table;

use super::ending;
use crate::config::Options;
use crate::master::case::PresentCase;
use crate::master::journal::Journal;
use crate::master::{Master, Stop};
use crate::restore;
use crate::restore::{files, tables};

/// A device that an earlier run has left mute must be woken before anything can be asked of it.
pub(super) fn wake(master: &mut Master) -> Result<(), Stop> {
    if !master.backup.has_leftover_mode() || !master.session.gate.allowed().disruptive {
        return Ok(());
    }
    master.unit.oracle.is_listening_only = master.backup.leftovers.iter().any(|(_, journal)| journal.listen_only);
    master.unit.oracle.delimiter =
        master.backup.leftovers.iter().rev().find_map(|(_, journal)| journal.delimiter).unwrap_or(b'\n');
    ending::leave_modes(master)?;
    for (file, journal) in &mut master.backup.leftovers {
        (journal.listen_only, journal.delimiter) = (false, None);
        _ = file.write(journal);
    }
    Ok(())
}

/// Offers to put back what earlier runs have left changed, or does so. The device's identity has been checked.
pub(crate) fn mend_all(master: &mut Master, options: &Options) -> Result<(), Stop> {
    if master.backup.leftovers.is_empty() {
        return Ok(());
    }
    master.case = PresentCase { author: Author::Device, ..PresentCase::default() };
    let identity = restore::ask_who_it_is(master)?;
    // The oldest journal goes last, since the later ones hold its test data as their originals.
    for (file, journal) in std::mem::take(&mut master.backup.leftovers).into_iter().rev() {
        let note = mend(master, &journal, &identity, options)
            .map(|note| note.map(|note| format!("{note} Its journal is {}.", file.path().display())));
        master.backup.items.clear();
        master.backup.pages.clear();
        match note? {
            Some(note) => _ = master.session.notes.insert(note),
            None => file.remove(),
        }
    }
    Ok(())
}

/// Returns what the user must be told if the journal is to stay.
fn mend(
    master: &mut Master,
    journal: &Journal,
    identity: &[String],
    options: &Options,
) -> Result<Option<String>, Stop> {
    let items = [(Table::Coils, &journal.coils), (Table::Holding, &journal.holding)];
    master.backup.items = items
        .into_iter()
        .flat_map(|(table, items)| items.iter().map(move |(address, value)| ((table, *address), Some(*value))))
        .collect();
    master.backup.pages =
        journal.files.iter().map(|(file, first, data)| ((*file, *first), Some(data.clone()))).collect();
    let earlier =
        format!("The run of {} UTC did not put the scratch data back", journal.started.get(..19).unwrap_or_default());
    let is_still_scratch =
        master.backup.items.keys().all(|(table, address)| master.unit.profile.is_scratch(*table, *address))
            && master.backup.pages.keys().all(|(file, first)| master.unit.is_scratch_record(*file, *first));
    if master.backup.is_empty() {
        return Ok(None);
    }
    if journal.identity != identity || !is_still_scratch {
        return Ok(Some(format!("{earlier}, but it had another device or another map, so nothing is restored.")));
    }
    let changed = tables::changed_items(master)?.len() + files::changed_pages(master)?.len();
    if changed == 0 {
        return Ok(None);
    }
    let offer = format!("{earlier}: {changed} items differ");
    let may_write = master.session.gate.require(Permissions::WRITES, "").is_ok();
    if !may_write
        || !options.restore && !options.confirm.is_some_and(|confirm| confirm(&format!("{offer}. Restore them now?")))
    {
        return Ok(Some(format!("{offer}. If this is the same device, run with --restore --allow writes.")));
    }
    Ok(match restore::put_back(master)? {
        None => {
            master.session.notes.insert(format!("{earlier}. It has now been restored, and verified."));
            None
        }
        Some(left) => Some(format!("{earlier}, and these still cannot be restored: {left}.")),
    })
}
