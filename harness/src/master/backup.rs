//! What the run would have to put back, and the journal that holds it on the disk.

use std::collections::BTreeMap;

use mbspec_oracle::Outcome;
use mbspec_wire::function::{DIAGNOSTICS, diagnostic};
use mbspec_wire::{Table, word_at};

use super::journal::{Journal, JournalFile, Owner};
use super::spans::Item;
use super::{Stop, skip};
use crate::config::Options;

/// What each scratch item held before the run wrote near it. `None` if the device has no function to read it.
pub(crate) type Originals = BTreeMap<Item, Option<u16>>;

/// What each page of records held before the run wrote to it, by file and first record. `None` if it could not be read.
pub(crate) type FileOriginals = BTreeMap<(u16, u16), Option<Vec<u8>>>;

/// What the device answered to a read of each address that the profile calls unmapped.
pub(crate) type Unmapped = BTreeMap<(Table, u16), Outcome>;

#[derive(Debug, Default)]
pub(crate) struct Backup {
    pub items: Originals,
    pub pages: FileOriginals,
    pub unmapped: Unmapped,
    /// A profile may limit how many writes a run sends.
    pub writes_sent: usize,
    /// `None` for the simulator and QEMU, whose data ends with the run.
    pub journal: Option<Journal>,
    pub file: Option<JournalFile>,
    /// The journals that earlier runs have left for the same target.
    pub leftovers: Vec<(JournalFile, Journal)>,
}

impl Backup {
    /// Returns what the user must be told about journals that are not for this run.
    pub fn open_journal(&mut self, options: &Options) -> Vec<String> {
        if options.target.is_virtual() {
            return Vec::new();
        }
        let address = options.target.text.split('?').next().unwrap_or_default().to_owned();
        let owner = Owner { address, unit: options.unit, profile: options.profile.name.clone() };
        let (leftovers, complaints) = JournalFile::leftovers(&owner);
        (self.journal, self.file, self.leftovers) = (Some(Journal::new(owner)), None, leftovers);
        complaints
    }

    pub fn is_empty(&self) -> bool {
        self.items.is_empty() && self.pages.is_empty()
    }

    pub fn has_leftover_mode(&self) -> bool {
        self.leftovers.iter().any(|(_, journal)| journal.listen_only || journal.delimiter.is_some())
    }

    /// The known originals of a table, by address.
    pub fn values(&self, table: Table) -> Vec<(u16, u16)> {
        let saved = self.items.iter().filter(|((own, _), _)| *own == table);
        saved.filter_map(|((_, address), value)| Some((*address, (*value)?))).collect()
    }

    pub fn saved(&self) -> BTreeMap<Item, u16> {
        self.items.iter().filter_map(|(item, value)| Some((*item, (*value)?))).collect()
    }
}

impl Backup {
    pub fn store(&mut self, journal: Journal) -> Result<(), Stop> {
        let file = self.file.take().map_or_else(JournalFile::create, Ok);
        let written = file.and_then(|file| self.file.insert(file).write(&journal));
        let unlock = Some("set MBSPEC_STATE_DIR to a folder that can be written");
        written.map_err(|error| skip(format!("the restore journal cannot be written: {error}"), unlock))?;
        self.journal = Some(journal);
        Ok(())
    }

    /// Notes a mode before the request that enters it is sent.
    pub fn journal_mode(&mut self, pdu: &[u8]) -> Result<(), Stop> {
        let Some(mut journal) = self.journal.as_ref().filter(|_| pdu.first() == Some(&DIAGNOSTICS)).cloned() else {
            return Ok(());
        };
        match (word_at(pdu, 1), pdu.get(3)) {
            (Some(diagnostic::LISTEN_ONLY), _) => journal.listen_only = true,
            (Some(diagnostic::SET_DELIMITER), Some(&delimiter)) if delimiter != b'\n' => {
                journal.delimiter = Some(delimiter)
            }
            _ => return Ok(()),
        }
        self.store(journal)
    }
}
