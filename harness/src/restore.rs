//! Saving what a run may overwrite, and putting it back.

pub(crate) mod files;
pub(crate) mod tables;
mod unmapped;

use std::collections::BTreeSet;

use mbspec_gate::requests;
use mbspec_oracle::Outcome;
use mbspec_scenarios::profile::Block;
use mbspec_scenarios::scenario::Ask;
use mbspec_wire::function::{ENCAPSULATED, MEI_DEVICE_ID, SERVER_ID};
use mbspec_wire::{Hex, Table};

use crate::master::case::PresentCase;
use crate::master::reads::may_read;
use crate::master::{Master, Stop, skip};

/// For a write that a procedure makes up as it goes.
pub(crate) fn review_and_save(master: &mut Master, ask: &Ask) -> Result<(), Stop> {
    let stimulus = master.stimulus(ask);
    master.session.gate.review(&stimulus, master.case.author_of(ask))?;
    save_originals(master, &[ask])?;
    write_journal(master)
}

pub(crate) fn save_originals(master: &mut Master, asks: &[&Ask]) -> Result<(), Stop> {
    // A staged device is thrown away after its case.
    if master.unit.staging.is_staged {
        return Ok(());
    }
    let mut windows = BTreeSet::new();
    for ask in asks {
        let stimulus = master.stimulus(ask);
        for request in requests(master.framing(), &stimulus) {
            files::save(master, &request.pdu)?;
        }
        unmapped::confirm(master, &stimulus, master.case.author_of(ask))?;
        windows.extend(tables::window(master, ask));
    }
    if master.backup.items.is_empty() && !windows.is_empty() {
        save_all_scratch(master)?;
    }
    let mut unsaved: Vec<_> = windows.into_iter().filter(|item| !master.backup.items.contains_key(item)).collect();
    for (item, value) in tables::read_items(master, unsaved.clone())? {
        master.backup.items.entry(item).or_insert(Some(value));
    }
    unsaved.retain(|item| !master.backup.items.contains_key(item));
    // Only a device that has no function to read its scratch data with is written without a copy.
    let is_unreadable =
        |table: Table| !master.unit.profile.functions.is_empty() && !master.unit.profile.claims(table.read_function());
    if let Some((table, _)) = unsaved.iter().find(|(table, _)| !is_unreadable(*table)) {
        return Err(skip(format!("the scratch {}s cannot be read, so they could not be put back", table.item()), None));
    }
    master.backup.items.extend(unsaved.into_iter().map(|item| (item, None)));
    Ok(())
}

/// Tables may share their storage, and a faulty device may write anywhere, so the bundled cases save everything
/// before their first write. A device that allows only so many writes could not have it all put back.
fn save_all_scratch(master: &mut Master) -> Result<(), Stop> {
    if !master.case.is_generic() || master.unit.profile.limits.writes.is_some() {
        return Ok(());
    }
    let is_wanted = |block: &&Block| {
        master.unit.profile.is_scratch(block.table, block.start) && may_read(&master.unit.profile, block.table)
    };
    let items = |block: &Block| std::iter::repeat(block.table).zip(u32::from(block.start)..block.end());
    let all = master
        .unit
        .profile
        .blocks()
        .iter()
        .filter(is_wanted)
        .flat_map(items)
        .map(|(table, address)| (table, address as u16));
    let found = tables::read_items(master, all.collect())?;
    master.backup.items.extend(found.into_iter().map(|(item, value)| (item, Some(value))));
    Ok(())
}

/// Brings the journal on the disk up to date. Nothing may be changed that it does not hold.
pub(crate) fn write_journal(master: &mut Master) -> Result<(), Stop> {
    let Some(mut journal) = master.backup.journal.clone() else { return Ok(()) };
    (journal.coils, journal.holding) = (master.backup.values(Table::Coils), master.backup.values(Table::Holding));
    journal.files =
        master.backup.pages.iter().filter_map(|((file, first), data)| Some((*file, *first, data.clone()?))).collect();
    if master.backup.journal.as_ref() == Some(&journal) {
        return Ok(());
    }
    if master
        .backup
        .journal
        .as_ref()
        .is_some_and(|own| own.coils.is_empty() && own.holding.is_empty() && own.files.is_empty())
    {
        journal.identity = ask_who_it_is(master)?;
    }
    master.backup.store(journal)
}

pub(crate) fn ask_who_it_is(master: &mut Master) -> Result<Vec<String>, Stop> {
    let questions: [&[u8]; 2] = [&[SERVER_ID], &[ENCAPSULATED, MEI_DEVICE_ID, 1, 0]];
    let mut answers = Vec::new();
    for question in questions.into_iter().filter(|question| master.unit.profile.claims(question[0])).collect::<Vec<_>>()
    {
        let heard = master.fetch(question)?;
        // What follows the server id may change as the device runs.
        let id_length = master.unit.profile.server_id.as_ref().map_or(1, |id| id.bytes.len());
        let steady = heard.pdu.len().min(if question[0] == SERVER_ID { 2 + id_length } else { usize::MAX });
        answers.extend((heard.outcome == Outcome::Normal).then(|| Hex(&heard.pdu[..steady]).to_string()));
    }
    Ok(answers)
}

/// Restores what has been saved. Returns what is still not as it was, in words.
pub(crate) fn put_back(master: &mut Master) -> Result<Option<String>, Stop> {
    const NAMED: usize = 8;
    // The same care as for any generated write.
    master.case = PresentCase::default();
    let items = tables::restore(master)?;
    let mut left: Vec<_> =
        items.iter().take(NAMED).map(|(table, address)| format!("{} {address}", table.item())).collect();
    left.extend((items.len() > NAMED).then(|| format!("{} more items", items.len() - NAMED)));
    left.extend((files::restore(master)? > 0).then(|| "some file records".to_owned()));
    Ok((!left.is_empty()).then(|| left.join(", ")))
}
