//! Reading the records of scratch files that a write could change, and writing their originals back.

use mbspec_oracle::Outcome;
use mbspec_scenarios::profile::Access;
use mbspec_wire::function::{FILE_REFERENCE, READ_FILE, WRITE_FILE};
use mbspec_wire::{reply, word_at};

use crate::master::{Master, Stop, skip};

/// The records that are read and written at a time.
const PAGE: u16 = 16;

/// The most records that one request can write.
const MAX_RECORDS: u16 = 122;

fn group(master: &Master, file: u16, first: u16) -> Vec<u8> {
    let count = master.unit.profile.file(file).map_or(0, |file| file.records.get() - first).min(PAGE);
    [&[FILE_REFERENCE][..], [file, first, count].map(u16::to_be_bytes).as_flattened()].concat()
}

fn read_page(master: &mut Master, file: u16, first: u16) -> Result<Option<Vec<u8>>, Stop> {
    let pdu = [vec![READ_FILE, 7], group(master, file, first)].concat();
    let heard = master.fetch(&pdu)?;
    Ok((heard.outcome == Outcome::Normal && reply::check_form(&pdu, &heard.pdu).is_ok())
        .then(|| heard.pdu[4..].to_vec()))
}

/// Saves the pages that a request of function 21 names, even if it is malformed.
pub(super) fn save(master: &mut Master, pdu: &[u8]) -> Result<(), Stop> {
    let mut groups = pdu.get(2..).filter(|_| pdu[0] == WRITE_FILE).unwrap_or_default();
    while let [Some(number), Some(start), Some(count)] = [1, 3, 5].map(|offset| word_at(groups, offset)) {
        let records = master
            .unit
            .profile
            .file(number)
            .filter(|file| file.access == Access::Scratch)
            .map_or(0, |file| file.records.get());
        for first in
            (start / PAGE * PAGE..start.saturating_add(count.clamp(1, MAX_RECORDS)).min(records)).step_by(PAGE.into())
        {
            if !master.backup.pages.contains_key(&(number, first)) {
                let page = read_page(master, number, first)?;
                if page.is_none() && master.unit.profile.claims(READ_FILE) {
                    return Err(skip("the scratch file cannot be read, so it could not be put back", None));
                }
                master.backup.pages.insert((number, first), page);
            }
        }
        groups = groups.get(7 + 2 * usize::from(count)..).unwrap_or_default();
    }
    Ok(())
}

/// The saved pages that do not read as they did, each with its original bytes.
pub(crate) fn changed_pages(master: &mut Master) -> Result<Vec<(u16, u16, Vec<u8>)>, Stop> {
    let mut changed = Vec::new();
    for ((file, first), original) in master.backup.pages.clone() {
        if let Some(data) = original
            && read_page(master, file, first)?.as_ref() != Some(&data)
        {
            changed.push((file, first, data));
        }
    }
    Ok(changed)
}

/// Returns how many pages are not as they were.
pub(super) fn restore(master: &mut Master) -> Result<usize, Stop> {
    for (file, first, data) in
        changed_pages(master)?.into_iter().filter(|(.., data)| data.len() <= 2 * usize::from(PAGE))
    {
        master.fetch(&[&[WRITE_FILE, 7 + data.len() as u8][..], &group(master, file, first), &data].concat())?;
    }
    Ok(changed_pages(master)?.len())
}
