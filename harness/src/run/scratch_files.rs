//! Putting the records of scratch files back, as `scratch` does for the tables.

use std::collections::BTreeMap;

use mbspec_oracle::Outcome;
use mbspec_scenarios::profile::Access;
use mbspec_wire::function::{FILE_REFERENCE, READ_FILE, WRITE_FILE};
use mbspec_wire::{reply, word_at};

use super::case::skip;
use super::tester::{Stop, Tester};

/// The records that are read and written at a time.
const PAGE: u16 = 16;

/// The most records that one request can write.
const MAX_RECORDS: u16 = 122;

/// What each page of records held before the run wrote to it, by file and first record. `None` if it could not be read.
pub(super) type FileOriginals = BTreeMap<(u16, u16), Option<Vec<u8>>>;

impl Tester<'_> {
    fn group(&self, file: u16, first: u16) -> Vec<u8> {
        let count = self.profile.file(file).map_or(0, |file| file.records.get() - first).min(PAGE);
        [&[FILE_REFERENCE][..], [file, first, count].map(u16::to_be_bytes).as_flattened()].concat()
    }

    fn read_page(&mut self, file: u16, first: u16) -> Result<Option<Vec<u8>>, Stop> {
        let pdu = [vec![READ_FILE, 7], self.group(file, first)].concat();
        let heard = self.fetch(&pdu)?;
        Ok((heard.outcome == Outcome::Normal && reply::check_form(&pdu, &heard.pdu).is_ok())
            .then(|| heard.pdu[4..].to_vec()))
    }

    /// Saves the pages that a request of function 21 names, even if it is malformed.
    pub(super) fn save_file_originals(&mut self, pdu: &[u8]) -> Result<(), Stop> {
        let mut groups = pdu.get(2..).filter(|_| pdu[0] == WRITE_FILE).unwrap_or_default();
        while let [Some(number), Some(start), Some(count)] = [1, 3, 5].map(|offset| word_at(groups, offset)) {
            let records = self
                .profile
                .file(number)
                .filter(|file| file.access == Access::Scratch)
                .map_or(0, |file| file.records.get());
            for first in (start / PAGE * PAGE..start.saturating_add(count.clamp(1, MAX_RECORDS)).min(records))
                .step_by(PAGE.into())
            {
                if !self.file_originals.contains_key(&(number, first)) {
                    let page = self.read_page(number, first)?;
                    if page.is_none() && self.profile.claims(READ_FILE) {
                        return Err(skip("the scratch file cannot be read, so it could not be put back", None));
                    }
                    self.file_originals.insert((number, first), page);
                }
            }
            groups = groups.get(7 + 2 * usize::from(count)..).unwrap_or_default();
        }
        Ok(())
    }

    pub(super) fn is_scratch_record(&self, number: u16, record: u16) -> bool {
        self.profile.file(number).is_some_and(|file| file.access == Access::Scratch && record < file.records.get())
    }

    /// The saved pages that do not read as they did, each with its original bytes.
    pub(super) fn changed_pages(&mut self) -> Result<Vec<(u16, u16, Vec<u8>)>, Stop> {
        let mut changed = Vec::new();
        for ((file, first), original) in self.file_originals.clone() {
            if let Some(data) = original
                && self.read_page(file, first)?.as_ref() != Some(&data)
            {
                changed.push((file, first, data));
            }
        }
        Ok(changed)
    }

    /// Returns how many pages are not as they were.
    pub(super) fn restore_files(&mut self) -> Result<usize, Stop> {
        for (file, first, data) in
            self.changed_pages()?.into_iter().filter(|(.., data)| data.len() <= 2 * usize::from(PAGE))
        {
            self.fetch(&[&[WRITE_FILE, 7 + data.len() as u8][..], &self.group(file, first), &data].concat())?;
        }
        Ok(self.changed_pages()?.len())
    }
}
