//! Checks on data that the profile does not vouch for.

use mbspec_reports::Purpose;
use mbspec_scenarios::scenario::Ask;
use mbspec_wire::function::{DIAGNOSTICS, diagnostic};
use mbspec_wire::request::read_pdu;
use mbspec_wire::{Exception, Span, Table};

use crate::oracle::{Outcome, items};
use crate::run::case::skip;
use crate::run::survey::largest_block;
use crate::run::tester::{Stop, Tester};

/// Which of two windows each read takes. No periodic signal follows this order.
const CONFIRMATION: [usize; 11] = [0, 1, 1, 0, 0, 0, 1, 0, 1, 1, 1];

impl Tester<'_> {
    fn values(&mut self, table: Table, span: Span) -> Result<Vec<(u16, u16)>, Stop> {
        Ok(items(table, span, &self.answer(&read_pdu(table, span))?).collect())
    }

    /// Live data may change at any time. An item that is steady in two windows, and differs between them, has not.
    pub(super) fn compare_steady_windows(&mut self) -> Result<(), Stop> {
        const WHOLE: u16 = 24;
        let table = self.brief.function.and_then(Table::of).unwrap_or(self.probe_table);
        // Registers that were found by guessing may be objects that read differently from each start.
        let block = largest_block(&self.profile, table).filter(|block| table.holds_bits() || !block.guessed);
        let block = block
            .ok_or(skip(format!("no {}s are known", table.item()), Some("list the device's blocks in a profile")))?;
        let (start, width) = (block.start, block.width());
        let most = u32::from(self.profile.limit(table.read_function()).unwrap_or(1).min(WHOLE)).min(block.count) as u16
            / width;
        if most < 2 {
            return Err(skip("no block has more than one item", None));
        }
        let whole = Span::new(start, most * width);
        for offset in [1, 3, 8, 9].into_iter().filter(|offset| *offset < most) {
            let part = Span::new(start + offset * width, (most - offset) * width);
            let (wide, narrow) = (self.values(table, whole)?, self.values(table, part)?);
            let mut suspects: Vec<_> =
                wide[usize::from(offset * width)..].iter().zip(narrow).filter(|(a, b)| **a != *b).collect();
            let differed = !suspects.is_empty();
            for window in CONFIRMATION {
                if !suspects.is_empty() {
                    let again = self.values(table, [whole, part][window])?;
                    suspects.retain(|(wide, narrow)| again.contains([*wide, narrow][window]));
                }
            }
            if let Some(((address, right), (_, found))) = suspects.first() {
                let rule = match table {
                    Table::Coils => "PDU-FC01-BIT-ORDER",
                    Table::Discrete => "PDU-FC02-BIT-ORDER",
                    Table::Holding => "PDU-FC03-FORM",
                    Table::Input => "PDU-FC04-FORM",
                };
                let accepted =
                    format!("{} {address} reads {right:X}, as it does every time in a read from {start}", table.item());
                self.violates(rule, accepted, format!("it reads {found:X} every time in a read from {}", part.start));
                return Ok(());
            }
            if differed {
                self.record.choose("PDU-READBACK", format!("{}s change by themselves", table.item()));
            }
        }
        Ok(())
    }

    /// Writes two patterns to scratch, and looks for them in the read-only table of the same kind.
    pub(super) fn find_overlay(&mut self) -> Result<(), Stop> {
        let table = self.brief.function.and_then(Table::of).unwrap_or(Table::Holding);
        let other = if table.holds_bits() { Table::Discrete } else { Table::Input };
        let is_in_both = |address: &u16| {
            self.profile.is_scratch(table, *address) && self.profile.block_at(other, *address).is_some()
        };
        let mut starts =
            self.profile.blocks_of(table).iter().filter(|block| block.width() == 1).map(|block| block.start);
        let address = starts
            .find(is_in_both)
            .ok_or(skip(format!("no {} shares its address with a scratch block", other.item()), None))?;
        let mut follows = true;
        for value in if table.holds_bits() { [1, 0, 0, 1] } else { [0x5AA5, 0xA55A, 0, 0xFFFF] } {
            let write = Ask::pdu(self.profile.write_pdu(table, address, &[value]));
            self.review_and_save(&write)?;
            self.ask(&write, Purpose::Step)?;
            follows &= self.values(other, Span::new(address, 1))? == [(address, value)];
        }
        let relation = if follows { "share storage with" } else { "are apart from" };
        self.record.choose("PDU-TABLE-OVERLAY", format!("{}s {relation} {}s", other.item(), table.item()));
        Ok(())
    }

    /// A device that has function 8 on a serial line should have the counters, unless its profile says which it has.
    pub(super) fn check_counters_present(&mut self) -> Result<(), Stop> {
        self.answer(&[DIAGNOSTICS, 0, 0, 0xA5, 0x37])?;
        self.brief.function = None;
        let listed = self.profile.diagnostics.clone();
        for sub in (diagnostic::BUS_MESSAGES..=diagnostic::OVERRUNS)
            .filter(|sub| listed.as_ref().is_none_or(|subs| subs.contains(sub)))
        {
            let outcome = self.request(&[DIAGNOSTICS, 0, sub as u8, 0, 0])?.outcome;
            if let Outcome::Refused(Exception::ILLEGAL_FUNCTION | Exception::ILLEGAL_VALUE) = outcome {
                self.violates("CNT-PRESENT", format!("counter {sub:02X} can be read"), outcome.to_string());
                break;
            }
        }
        if self.session.transcript.len() == 1 { Err(skip("the profile lists no counter", None)) } else { Ok(()) }
    }
}
