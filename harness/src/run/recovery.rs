//! Keeping the journal up to date, putting the device back at the end, and mending what an earlier run has left.

use mbspec_oracle::Outcome;
use mbspec_reports::Purpose;
use mbspec_scenarios::scenario::Ask;
use mbspec_wire::function::{DIAGNOSTICS, ENCAPSULATED, MEI_DEVICE_ID, SERVER_ID, WRITE_FILE, diagnostic};
use mbspec_wire::{Hex, Table, word_at};

use super::Options;
use super::case::skip;
use super::journal::{Journal, JournalFile, Owner};
use super::tester::{Brief, Stop, Tester};
use crate::gate::{Author, Permissions};
use crate::session::Wait;

/// The journal of this run, and those that earlier ones have left for the same target.
#[derive(Debug, Default)]
pub(super) struct Journals {
    /// `None` for the simulator and QEMU, which nothing outlives.
    own: Option<Journal>,
    file: Option<JournalFile>,
    leftovers: Vec<(JournalFile, Journal)>,
}

impl Journals {
    pub fn has_left_a_mode(&self) -> bool {
        self.leftovers.iter().any(|(_, journal)| journal.listen_only || journal.delimiter.is_some())
    }
}

impl Tester<'_> {
    pub(super) fn open_journals(&mut self, options: &Options) {
        if !options.target.is_virtual() {
            let address = options.target.text.split('?').next().unwrap_or_default().to_owned();
            let owner = Owner { address, unit: options.unit, profile: options.profile.name.clone() };
            let (leftovers, complaints) = JournalFile::leftovers(&owner);
            self.session.notes.extend(complaints);
            self.journals = Journals { own: Some(Journal::new(owner)), file: None, leftovers };
        }
    }

    fn ask_who_it_is(&mut self) -> Result<Vec<String>, Stop> {
        let questions: [&[u8]; 2] = [&[SERVER_ID], &[ENCAPSULATED, MEI_DEVICE_ID, 1, 0]];
        let mut answers = Vec::new();
        for question in questions.into_iter().filter(|question| self.profile.claims(question[0])).collect::<Vec<_>>() {
            let heard = self.fetch(question)?;
            // What follows the server id may change as the device runs.
            let id_length = self.profile.server_id.as_ref().map_or(1, |id| id.bytes.len());
            let steady = heard.pdu.len().min(if question[0] == SERVER_ID { 2 + id_length } else { usize::MAX });
            answers.extend((heard.outcome == Outcome::Normal).then(|| Hex(&heard.pdu[..steady]).to_string()));
        }
        Ok(answers)
    }

    /// Brings the journal on the disk up to date. Nothing may be changed that it does not hold.
    pub(super) fn write_journal(&mut self) -> Result<(), Stop> {
        let Some(mut journal) = self.journals.own.clone() else { return Ok(()) };
        let saved = |table| {
            self.originals
                .iter()
                .filter(move |((own, _), _)| *own == table)
                .filter_map(|((_, address), value)| Some((*address, (*value)?)))
                .collect()
        };
        (journal.coils, journal.holding) = (saved(Table::Coils), saved(Table::Holding));
        journal.files = self
            .file_originals
            .iter()
            .filter_map(|((file, first), data)| Some((*file, *first, data.clone()?)))
            .collect();
        if self.journals.own.as_ref() == Some(&journal) {
            return Ok(());
        }
        if self
            .journals
            .own
            .as_ref()
            .is_some_and(|own| own.coils.is_empty() && own.holding.is_empty() && own.files.is_empty())
        {
            journal.identity = self.ask_who_it_is()?;
        }
        self.store(journal)
    }

    fn store(&mut self, journal: Journal) -> Result<(), Stop> {
        let file = self.journals.file.take().map_or_else(JournalFile::create, Ok);
        let written = file.and_then(|file| self.journals.file.insert(file).write(&journal));
        let unlock = Some("set MBSPEC_STATE_DIR to a folder that can be written");
        written.map_err(|error| skip(format!("the restore journal cannot be written: {error}"), unlock))?;
        self.journals.own = Some(journal);
        Ok(())
    }

    /// Notes a mode before the request that enters it is sent.
    pub(super) fn journal_mode(&mut self, pdu: &[u8]) -> Result<(), Stop> {
        let Some(mut journal) = self.journals.own.as_ref().filter(|_| pdu.first() == Some(&DIAGNOSTICS)).cloned()
        else {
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

    /// Takes the device out of listen-only mode, and puts its delimiter back.
    pub(super) fn leave_modes(&mut self) -> Result<(), Stop> {
        let request = |sub: u16, data: u8| Ask::pdu([DIAGNOSTICS, 0, sub as u8, data, 0]);
        if self.oracle.is_listening_only {
            self.ask(&request(diagnostic::RESTART, 0), Purpose::Setup)?;
        }
        if self.oracle.delimiter != b'\n' {
            self.ask(&request(diagnostic::SET_DELIMITER, b'\n'), Purpose::Setup)?;
            self.oracle.delimiter = b'\n';
        }
        match self.journals.own.clone().filter(|own| own.listen_only || own.delimiter.is_some()) {
            Some(journal) => self.store(Journal { listen_only: false, delimiter: None, ..journal }),
            None => Ok(()),
        }
    }

    /// A device that an earlier run has left mute must be woken before anything can be asked of it.
    pub(super) fn wake_from_leftover_modes(&mut self) -> Result<(), Stop> {
        if !self.journals.has_left_a_mode() || !self.session.gate.allowed().disruptive {
            return Ok(());
        }
        self.oracle.is_listening_only = self.journals.leftovers.iter().any(|(_, journal)| journal.listen_only);
        self.oracle.delimiter =
            self.journals.leftovers.iter().rev().find_map(|(_, journal)| journal.delimiter).unwrap_or(b'\n');
        self.leave_modes()?;
        for (file, journal) in &mut self.journals.leftovers {
            (journal.listen_only, journal.delimiter) = (false, None);
            _ = file.write(journal);
        }
        Ok(())
    }

    /// Offers to put back what earlier runs have left changed, or does so. The device's identity has been checked.
    pub(super) fn mend_leftovers(&mut self, options: &Options) -> Result<(), Stop> {
        if self.journals.leftovers.is_empty() {
            return Ok(());
        }
        self.brief = Brief { author: Author::Device, ..Brief::default() };
        let identity = self.ask_who_it_is()?;
        // The oldest journal goes last, since the later ones hold its test data as their originals.
        for (file, journal) in std::mem::take(&mut self.journals.leftovers).into_iter().rev() {
            let note = self
                .mend(&journal, &identity, options)
                .map(|note| note.map(|note| format!("{note} Its journal is {}.", file.path().display())));
            self.originals.clear();
            self.file_originals.clear();
            match note? {
                Some(note) => _ = self.session.notes.insert(note),
                None => file.remove(),
            }
        }
        Ok(())
    }

    /// Returns what the user must be told if the journal is to stay.
    fn mend(&mut self, journal: &Journal, identity: &[String], options: &Options) -> Result<Option<String>, Stop> {
        let items = [(Table::Coils, &journal.coils), (Table::Holding, &journal.holding)];
        self.originals = items
            .into_iter()
            .flat_map(|(table, items)| items.iter().map(move |(address, value)| ((table, *address), Some(*value))))
            .collect();
        self.file_originals =
            journal.files.iter().map(|(file, first, data)| ((*file, *first), Some(data.clone()))).collect();
        let earlier = format!(
            "The run of {} UTC did not put the scratch data back",
            journal.started.get(..19).unwrap_or_default()
        );
        let is_still_scratch = self.originals.keys().all(|(table, address)| self.profile.is_scratch(*table, *address))
            && self.file_originals.keys().all(|(file, first)| self.is_scratch_record(*file, *first));
        if self.originals.is_empty() && self.file_originals.is_empty() {
            return Ok(None);
        }
        if journal.identity != identity || !is_still_scratch {
            return Ok(Some(format!("{earlier}, but it had another device or another map, so nothing is restored.")));
        }
        let changed = self.changed_items()?.len() + self.changed_pages()?.len();
        if changed == 0 {
            return Ok(None);
        }
        let offer = format!("{earlier}: {changed} items differ");
        let may_write = self.session.gate.require(Permissions::WRITES, "").is_ok();
        if !may_write
            || !options.restore
                && !options.confirm.is_some_and(|confirm| confirm(&format!("{offer}. Restore them now?")))
        {
            return Ok(Some(format!("{offer}. If this is the same device, run with --restore --allow writes.")));
        }
        Ok(match self.put_back()? {
            None => {
                self.session.notes.insert(format!("{earlier}. It has now been restored, and verified."));
                None
            }
            Some(left) => Some(format!("{earlier}, and these still cannot be restored: {left}.")),
        })
    }

    /// Restores what has been saved. Returns what is still not as it was, in words.
    fn put_back(&mut self) -> Result<Option<String>, Stop> {
        const NAMED: usize = 8;
        // The same care as for any generated write.
        self.brief = Brief::default();
        let items = self.restore()?;
        let mut left: Vec<_> =
            items.iter().take(NAMED).map(|(table, address)| format!("{} {address}", table.item())).collect();
        left.extend((items.len() > NAMED).then(|| format!("{} more items", items.len() - NAMED)));
        left.extend((self.restore_files()? > 0).then(|| "some file records".to_owned()));
        Ok((!left.is_empty()).then(|| left.join(", ")))
    }

    /// `None` if the device cannot be reached.
    fn put_back_despite_outages(&mut self, is_lost: bool) -> Option<Option<String>> {
        const TRIES: usize = 5;
        self.leave_modes().ok()?;
        // A target that was lost may be back by now. It has had its time, so it gets one request.
        if is_lost {
            let trial = self.attempt(&Ask::pdu(self.probe.clone()), Purpose::Setup, Some(Wait::Owed)).ok()?;
            self.serves(&trial.heard).then_some(())?;
        }
        for _ in 0..TRIES {
            let end = self.put_back();
            let Some(loss) = self.health.loss.take() else { return end.ok() };
            self.charge_at_the_end(&loss);
            loss.lasted?;
        }
        None
    }

    /// Ends the run: the device is put back, and the link is left in step. Returns a warning if data is left changed.
    pub(super) fn leave(&mut self, is_lost: bool) -> Option<String> {
        (self.brief, self.is_tidying) = (Brief { author: Author::Device, ..Brief::default() }, true);
        self.oracle.begin_case();
        let has_written = !self.originals.is_empty() || !self.file_originals.is_empty();
        let is_in_a_mode = self.oracle.is_listening_only || self.oracle.delimiter != b'\n';
        let mut warning = None;
        if has_written || is_in_a_mode {
            warning = match self.put_back_despite_outages(is_lost) {
                Some(left) => left.map(|left| format!("These could not be put back as they were: {left}.")),
                // Nothing of the simulator or of QEMU outlives it.
                None if self.options.target.is_virtual() => return None,
                None => Some("The device could not be put back as it was, because it was lost.".to_owned()),
            };
        }
        match (self.journals.file.take(), &mut warning) {
            (Some(file), Some(warning)) => {
                *warning += &format!(" The next run will offer to restore it from {}.", file.path().display())
            }
            (Some(file), None) => file.remove(),
            (None, _) => {}
        }
        let has_unread_file = self.file_originals.values().any(Option::is_none) && self.oracle.has_served(WRITE_FILE);
        let success = match self.originals.values().any(Option::is_none) || has_unread_file {
            true => {
                "Scratch data that the device has no function to read keeps its test values. Any other was put back."
            }
            false => "The scratch data was put back as it was, and verified.",
        };
        self.session.notes.extend((has_written && warning.is_none()).then(|| success.to_owned()));
        if !is_lost {
            _ = self.session.resynchronise();
            self.session.disconnect();
        }
        warning
    }
}
