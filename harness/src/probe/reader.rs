//! The requests of a probe. They are judged only by whether they draw a flawless reply.

use std::collections::BTreeSet;
use std::time::Duration;

use mbspec_oracle::{Heard, Outcome, Violation, items};
use mbspec_reports::Purpose;
use mbspec_scenarios::Rule;
use mbspec_scenarios::scenario::Ask;
use mbspec_wire::request::read_pdu;
use mbspec_wire::{Exception, Span, Table, reply};

use super::Depth;
use super::malformed::{Malformed, ended_early};
use super::map::Read;
use crate::events::Event;
use crate::master::bad_replies::malformation;
use crate::master::{Master, Stop, skip};
use crate::session::Wait;

/// A device that has left this many requests unanswered for good is one that keeps silent instead of refusing. From then
/// on a silence is not waited out.
const SILENT_BY_HABIT: u32 = 3;

/// After this many silences in a row, the device must show that it is still there.
const ALIVE_EVERY: u32 = 16;

struct Answer {
    outcome: Outcome,
    reply: Vec<u8>,
    /// Not every one spoils the data.
    flaw: Option<Violation>,
}

pub(super) struct Reader<'r, 'a> {
    pub master: &'r mut Master<'a>,
    pub malformed: Malformed,
    /// The tables whose function has answered, if only to refuse an address.
    served: BTreeSet<Table>,
    silences: u32,
    silences_in_a_row: u32,
    requests: u32,
    began: Duration,
}

impl<'r, 'a> Reader<'r, 'a> {
    pub fn new(master: &'r mut Master<'a>) -> Self {
        let began = master.session.now();
        Self {
            master,
            malformed: Malformed::default(),
            served: BTreeSet::new(),
            silences: 0,
            silences_in_a_row: 0,
            requests: 0,
            began,
        }
    }

    /// The mean time of a request so far.
    pub fn pace(&self) -> Duration {
        match self.master.options.target.is_simulated() {
            true => Duration::ZERO,
            false => (self.master.session.now() - self.began) / self.requests.max(1),
        }
    }

    pub fn is_served(&self, table: Table) -> bool {
        self.served.contains(&table)
    }

    fn ask_once(&mut self, pdu: &[u8], wait: Wait) -> Result<Answer, Stop> {
        (self.master.events)(Event::Step);
        self.requests += 1;
        self.master.session.transcript.clear();
        let began = self.master.session.now();
        let trial = match self.master.trial(&Ask::pdu(pdu), Purpose::Setup, Some(wait)) {
            // The profile marks it as changed by reading, or as a hazard.
            Err(Stop::Skip(_)) => {
                let outcome = Outcome::Refused(Exception::ILLEGAL_ADDRESS);
                return Ok(Answer { outcome, reply: Vec::new(), flaw: None });
            }
            trial => trial?,
        };
        let flaw = malformation(&mut self.master.unit.oracle, pdu, &trial);
        let Heard { outcome, pdu: reply, defects, .. } = trial.heard;
        // Set bits in the padding spoil no data.
        let fits =
            || !reply::check_form(pdu, &reply).is_err_and(|error| !matches!(error, reply::ReplyError::Padding { .. }));
        let is_damaged = defects
            .iter()
            .any(|defect| matches!(defect.rule, Rule::RTU_CRC_TX | Rule::ASCII_LRC_TX | Rule::TCP_TID_ECHO));
        let outcome = if is_damaged || outcome == Outcome::Normal && !fits() { Outcome::Garbled } else { outcome };
        if let Some(flaw) = flaw.as_ref().filter(|_| outcome == Outcome::Garbled || !defects.is_empty()) {
            self.malformed.charge(pdu[0], flaw.rule, self.master.session.now() - began);
        }
        Ok(Answer { outcome, reply, flaw })
    }

    /// One flaw may be the line's. The same one again is the device's.
    fn compare(&mut self, function: u8, first: &Answer, second: &Answer) {
        match (&first.flaw, &second.flaw) {
            (Some(flaw), Some(again)) if flaw.rule == again.rule => {
                self.malformed
                    .confirm(function, flaw)
                    .iter()
                    .for_each(|remark| (self.master.events)(Event::Remark(remark)));
            }
            (Some(_), None) => self.malformed.passing += 1,
            _ => {}
        }
    }

    /// One lost or damaged reply must not pass for the edge of a block, so such a request is sent again.
    pub fn ask(&mut self, pdu: &[u8]) -> Result<(Outcome, Vec<u8>), Stop> {
        let is_habit = self.silences >= SILENT_BY_HABIT;
        let wait = if is_habit { Wait::Silence(Duration::ZERO) } else { Wait::Full };
        let mut answer = self.ask_once(pdu, wait)?;
        let is_unclear = |outcome| match outcome {
            Outcome::Silence | Outcome::Closed => !is_habit || self.silences_in_a_row == 0,
            Outcome::Refused(code) => {
                matches!(code, Exception::TARGET_SILENT | Exception::DEVICE_FAILURE) && self.silences_in_a_row == 0
            }
            other => other == Outcome::Garbled,
        };
        let is_news = answer.flaw.as_ref().is_some_and(|flaw| !self.malformed.is_confirmed(pdu[0], flaw.rule));
        let is_unclear = is_unclear(answer.outcome);
        if is_unclear || is_news {
            let second = self.ask_once(pdu, wait)?;
            self.compare(pdu[0], &answer, &second);
            if is_unclear {
                answer = second;
            }
        }
        let answer = (answer.outcome, answer.reply);
        let is_silent = answer.0.is_missing() || answer.0 == Outcome::Refused(Exception::TARGET_SILENT);
        self.silences_in_a_row = if is_silent { self.silences_in_a_row + 1 } else { 0 };
        // Many a device keeps silent about a function that it lacks, and yet refuses a wrong address.
        self.silences +=
            u32::from(answer.0.is_missing() && Table::of(pdu[0]).is_some_and(|table| self.is_served(table)));
        if is_silent && self.silences_in_a_row % ALIVE_EVERY == 2 {
            self.require_life()?;
        }
        Ok(answer)
    }

    fn require_life(&mut self) -> Result<(), Stop> {
        const TRIES: usize = 3;
        for _ in 0..TRIES {
            let outcome = self.ask_once(&self.master.unit.probe.clone(), Wait::Full)?.outcome;
            if !outcome.is_missing() && outcome != Outcome::Refused(Exception::TARGET_SILENT) {
                return Ok(());
            }
        }
        Err(Stop::Lost("the device has stopped answering, so the profile is not complete. Restart it.".to_owned()))
    }

    fn read(&mut self, table: Table, span: Span) -> Result<(Outcome, Vec<u8>), Stop> {
        let answer = self.ask(&read_pdu(table, span))?;
        if matches!(answer.0, Outcome::Normal | Outcome::Refused(Exception::ILLEGAL_ADDRESS | Exception::ILLEGAL_VALUE))
        {
            self.served.insert(table);
        }
        Ok(answer)
    }

    pub fn is_readable(&mut self, table: Table, span: Span) -> Result<bool, Stop> {
        let (outcome, _) = self.read(table, span)?;
        // Where every unmapped address is met with silence, a table that has shown nothing yet must not cost timeouts.
        self.silences += u32::from(outcome.is_missing() && !self.is_served(table));
        Ok(outcome == Outcome::Normal)
    }

    /// Lets `work` look for blocks, and cuts it short if malformed replies make that a crawl. It then loses only the block
    /// whose edges it was looking for.
    pub fn search(
        &mut self,
        table: Table,
        depth: Depth,
        work: impl FnOnce(Read<'_>) -> Result<(), Stop>,
    ) -> Result<(), Stop> {
        let end = work(&mut |span| match depth != Depth::Full && self.malformed.is_too_costly(table) {
            true => Err(skip(ended_early(table), None)),
            false => self.is_readable(table, span),
        });
        let Err(Stop::Skip(why)) = end else { return end };
        if self.malformed.given_up.insert(table) {
            (self.master.events)(Event::Remark(&why.reason));
        }
        Ok(())
    }

    /// Each address with its value, or nothing.
    pub fn items(&mut self, table: Table, span: Span) -> Result<Vec<(u16, u16)>, Stop> {
        let (outcome, reply) = self.read(table, span)?;
        Ok(if outcome == Outcome::Normal { items(table, span, &reply).collect() } else { Vec::new() })
    }

    /// Silence means that a function is missing only on a device that refuses a wrong address aloud, and exception 01
    /// only on one that has another code for that.
    pub fn tables_with_a_function(&mut self, tables: &[Table]) -> Result<Vec<Table>, Stop> {
        const NO_FUNCTION: Outcome = Outcome::Refused(Exception::ILLEGAL_FUNCTION);
        let (mut outcomes, mut to_a_wrong_address) = (Vec::new(), None);
        for table in tables {
            let mut outcome = self.read(*table, Span::new(0, 1))?.0;
            if outcome == NO_FUNCTION {
                // Many a table begins at 1.
                outcome = self.read(*table, Span::new(1, 1))?.0;
            }
            if self.is_served(*table) && to_a_wrong_address.is_none_or(Outcome::is_missing) {
                let is_mapped = outcome == Outcome::Normal;
                to_a_wrong_address = Some(if is_mapped { self.read(*table, Span::new(0xFEDC, 1))?.0 } else { outcome });
            }
            outcomes.push((*table, outcome));
        }
        let is_lacking = |outcome: Outcome| {
            to_a_wrong_address.is_some_and(|other| match outcome {
                NO_FUNCTION => other != NO_FUNCTION,
                _ => outcome.is_missing() && !other.is_missing(),
            })
        };
        Ok(outcomes.into_iter().filter(|(_, outcome)| !is_lacking(*outcome)).map(|(table, _)| table).collect())
    }
}
