//! Scratch data: reading back what a write did, and putting the original contents back at the end.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use mbspec_oracle::written_spans;
use mbspec_oracle::{Doubt, Outcome, items};
use mbspec_reports::Purpose;
use mbspec_scenarios::profile::{Block, write_pdu};
use mbspec_scenarios::scenario::Ask;
use mbspec_wire::function::{WRITE_COIL, WRITE_COILS, WRITE_REGISTER, WRITE_REGISTERS};
use mbspec_wire::request::read_pdu;
use mbspec_wire::{Span, Table, function};

use super::case::skip;
use super::survey::may_read;
use super::tester::{Stop, Tester};
use crate::gate::{Author, requests};
use crate::session::Wait;

/// The neighbours on each side that a read-back covers: two bytes of coils.
const MARGIN: u16 = 16;

/// How long a write gets to show before the data is taken as restored, or as beyond that.
const LAG: Duration = Duration::from_millis(1500);

const READ_ATTEMPTS: usize = 3;

pub(super) type Item = (Table, u16);

/// What each scratch item held before the run wrote near it. `None` if the device has no function to read it.
pub(super) type Originals = BTreeMap<Item, Option<u16>>;

fn has_no_quantity(pdu: &[u8]) -> bool {
    matches!(pdu, [WRITE_COILS | WRITE_REGISTERS, _, _, 0, 0, ..] | [function::READ_WRITE, _, _, _, _, _, _, 0, 0, ..])
}

impl Tester<'_> {
    /// The scratch items that the step could change, with their neighbours.
    fn window(&mut self, ask: &Ask) -> BTreeSet<Item> {
        let stimulus = self.stimulus(ask);
        let mut window = BTreeSet::new();
        for pdu in requests(self.framing(), &stimulus).into_iter().map(|request| request.pdu) {
            let Some((table, spans)) = written_spans(&pdu) else { continue };
            // A loop that counts down from a quantity of 0 goes through every address.
            let reach = match spans.iter().map(|span| u32::from(span.quantity)).sum() {
                _ if has_no_quantity(&pdu) => 0x1_0000,
                reach => reach,
            };
            let first = spans[0].start.wrapping_sub(MARGIN);
            let is_near = |address: &u16| u32::from(address.wrapping_sub(first)) < reach + 2 * u32::from(MARGIN);
            let blocks =
                self.profile.blocks_of(table).iter().filter(|block| self.profile.is_scratch(table, block.start));
            let near = blocks
                .filter(|block| is_near(&block.start) || (u32::from(block.start)..block.end()).contains(&first.into()));
            for block in near {
                let from = if is_near(&block.start) { block.start } else { first };
                let addresses = (u32::from(from)..block.end()).map(|address| address as u16).take_while(is_near);
                window.extend(addresses.map(|address| (table, address)));
            }
        }
        window
    }

    /// The fewest spans that cover the items, each within one block and `limit`, and of whole values.
    fn spans(&self, items: impl IntoIterator<Item = Item>, limit: impl Fn(Table, u16) -> u16) -> Vec<(Table, Span)> {
        let mut spans: Vec<(Table, Span)> = Vec::new();
        for (table, address) in items {
            let Some(block) = self.profile.block_at(table, address) else { continue };
            let (width, most) = (block.width(), limit(table, address));
            let start = address - (address - block.start) % width;
            match spans.last_mut() {
                Some((own, span)) if *own == table && span.end() > address.into() => {}
                Some((own, span))
                    if *own == table
                        && span.end() == u32::from(start)
                        && start != block.start
                        && span.quantity + width <= most =>
                {
                    span.quantity += width;
                }
                _ => spans.push((table, Span::new(start, width))),
            }
        }
        spans
    }

    fn reads(&self, items: impl IntoIterator<Item = Item>) -> Vec<(Table, Span)> {
        self.spans(items, |table, _| self.profile.limit(table.read_function()).unwrap_or(1))
    }

    pub(super) fn can_write(&self, code: u8, table: Table, address: u16) -> bool {
        let is_failing = self.failed_claims.contains_key(&code);
        (self.profile.claims(code) && !is_failing || self.oracle.has_served(code))
            && self.profile.block_at(table, address).is_some_and(|block| block.takes_write(code))
    }

    /// The requests that store the values, which are in the order of their addresses.
    pub(super) fn write_pdus(&self, table: Table, values: &[(u16, u16)]) -> Vec<Vec<u8>> {
        let (single, many) =
            if table.holds_bits() { (WRITE_COIL, WRITE_COILS) } else { (WRITE_REGISTER, WRITE_REGISTERS) };
        let can = |code, address| self.can_write(code, table, address);
        // Modest writes suit a device with a limit that its profile does not state.
        let limit = |_, address| match self.profile.limit(many).unwrap_or(1).min(self.oracle.largest_served(many)) {
            _ if !can(many, address) => 1,
            most @ 8.. if table.holds_bits() => most / 8 * 8,
            most => most,
        };
        let values: BTreeMap<u16, u16> = values.iter().copied().collect();
        let items =
            |span: Span| span.addresses().map(|address| values.get(&address).copied()).collect::<Option<Vec<u16>>>();
        let mut pdus = Vec::new();
        for (_, span) in self.spans(values.keys().map(|address| (table, *address)), limit) {
            // Some devices write the spare bits of the last byte too, so coils go in whole bytes, or one by one.
            let odd = if table.holds_bits() { span.quantity % 8 } else { u16::from(span.quantity == 1) };
            let (body, tail) =
                (Span::new(span.start, span.quantity - odd), Span::new((span.end() - u32::from(odd)) as u16, odd));
            let last_byte = span
                .end()
                .checked_sub(8)
                .map(|start| Span::new(start as u16, 8))
                .filter(|byte| table.holds_bits() && items(*byte).is_some());
            let mut writes = vec![(many, body)];
            match last_byte.filter(|_| limit(table, span.start) >= 8) {
                _ if odd == 0 => {}
                Some(byte) => writes.push((many, byte)),
                None if can(single, tail.start) => {
                    writes.extend(tail.addresses().map(|address| (single, Span::new(address, 1))))
                }
                None => writes.push((many, tail)),
            }
            pdus.extend(
                writes
                    .into_iter()
                    .filter(|(_, span)| span.quantity > 0)
                    .filter_map(|(code, span)| Some(write_pdu(code, span.start, &items(span)?))),
            );
        }
        pdus
    }

    fn read_items(&mut self, wanted: Vec<Item>) -> Result<BTreeMap<Item, u16>, Stop> {
        let mut found = BTreeMap::new();
        for (table, span) in self.reads(wanted) {
            let pdu = read_pdu(table, span);
            for attempt in 1..=READ_ATTEMPTS {
                // A late reply must not pass for the content of the next range.
                let heard = self.fetch_within(&Ask::pdu(pdu), &pdu, Wait::Owed)?;
                if heard.outcome == Outcome::Normal {
                    found.extend(items(table, span, &heard.pdu).map(|(address, value)| ((table, address), value)));
                    break;
                }
                self.confirm_alive()?;
                if heard.outcome.is_missing() && attempt == READ_ATTEMPTS {
                    return Ok(found);
                }
            }
        }
        Ok(found)
    }

    /// For a write that a procedure makes up as it goes.
    pub(super) fn review_and_save(&mut self, ask: &Ask) -> Result<(), Stop> {
        let stimulus = self.stimulus(ask);
        self.session.gate.review(&stimulus, self.author_of(ask))?;
        self.save_originals(&[ask])?;
        self.write_journal()
    }

    pub(super) fn save_originals(&mut self, asks: &[&Ask]) -> Result<(), Stop> {
        // A staged device is thrown away after its case.
        if self.staging.is_staged {
            return Ok(());
        }
        let mut windows = BTreeSet::new();
        for ask in asks {
            let stimulus = self.stimulus(ask);
            for request in requests(self.framing(), &stimulus) {
                self.save_file_originals(&request.pdu)?;
            }
            self.confirm_unmapped(&stimulus, self.author_of(ask))?;
            windows.extend(self.window(ask));
        }
        if self.originals.is_empty() && !windows.is_empty() {
            self.save_all_scratch()?;
        }
        let mut unsaved: Vec<_> = windows.into_iter().filter(|item| !self.originals.contains_key(item)).collect();
        for (item, value) in self.read_items(unsaved.clone())? {
            self.originals.entry(item).or_insert(Some(value));
        }
        unsaved.retain(|item| !self.originals.contains_key(item));
        // Only a device that has no function to read its scratch data with is written without a copy.
        let is_unreadable =
            |table: Table| !self.profile.functions.is_empty() && !self.profile.claims(table.read_function());
        if let Some((table, _)) = unsaved.iter().find(|(table, _)| !is_unreadable(*table)) {
            return Err(skip(
                format!("the scratch {}s cannot be read, so they could not be put back", table.item()),
                None,
            ));
        }
        self.originals.extend(unsaved.into_iter().map(|item| (item, None)));
        Ok(())
    }

    /// Tables may share their storage, and a faulty device may write anywhere, so the bundled cases save everything
    /// before their first write. A device that allows only so many writes could not have it all put back.
    fn save_all_scratch(&mut self) -> Result<(), Stop> {
        if self.brief.author != Author::Specification || self.profile.limits.writes.is_some() {
            return Ok(());
        }
        let is_wanted =
            |block: &&Block| self.profile.is_scratch(block.table, block.start) && may_read(&self.profile, block.table);
        let items = |block: &Block| std::iter::repeat(block.table).zip(u32::from(block.start)..block.end());
        let all = self
            .profile
            .blocks()
            .iter()
            .filter(is_wanted)
            .flat_map(items)
            .map(|(table, address)| (table, address as u16));
        let found = self.read_items(all.collect())?;
        self.originals.extend(found.into_iter().map(|(item, value)| (item, Some(value))));
        Ok(())
    }

    pub(super) fn ask_and_read_back(&mut self, ask: &Ask) -> Result<(), Stop> {
        let window = self.window(ask);
        // What an earlier write has left must not be laid to this one.
        let is_unproven =
            |(table, address): &Item| self.oracle.awaits_read_back() || self.oracle.known(*table, *address).is_none();
        let unproven: Vec<_> = window.iter().copied().filter(is_unproven).collect();
        self.read_back(unproven)?;
        self.ask(ask, Purpose::Step)?;
        if !self.oracle.is_listening_only {
            self.read_back(window)?;
            self.oracle.acquit();
        }
        if let Some((_, doubt)) = &self.storage.unsteady {
            self.record.doubt.get_or_insert(doubt.clone());
        }
        Ok(())
    }

    fn read_back(&mut self, items: impl IntoIterator<Item = Item>) -> Result<(), Stop> {
        for (table, span) in self.reads(items) {
            if !self.oracle.is_listening_only
                && self.ask(&Ask::pdu(read_pdu(table, span)), Purpose::ReadBack)?.outcome != Outcome::Normal
            {
                let reason = format!("function {} does not read the data back", table.read_function());
                self.record.doubt.get_or_insert(Doubt::new(reason, None));
                break;
            }
        }
        Ok(())
    }

    fn saved(&self) -> BTreeMap<Item, u16> {
        self.originals.iter().filter_map(|(item, value)| Some((*item, (*value)?))).collect()
    }

    /// The saved items that do not read as they did.
    pub(super) fn changed_items(&mut self) -> Result<Vec<Item>, Stop> {
        let saved = self.saved();
        let present = self.read_items(saved.keys().copied().collect())?;
        Ok(saved.iter().filter(|(item, value)| present.get(item) != Some(value)).map(|(item, _)| *item).collect())
    }

    /// Writes only what differs, to spare the device's memory. Returns the items that are not as they were.
    pub(super) fn restore(&mut self) -> Result<Vec<Item>, Stop> {
        // A write that spills over can undo its neighbour's, which a second pass mends. The last pass takes no neighbours
        // along, for a device that loses a part of each long write.
        const PASSES: usize = 3;
        let originals = self.saved();
        let mut pass = 0;
        loop {
            let mut changed = self.changed_items()?;
            // A write that has yet to show would spoil data that seems untouched, or mend data that seems spoilt.
            let lag = self.storage.written.map(|written| (written + LAG).saturating_sub(self.session.now()));
            if let Some(lag) = lag.filter(|lag| !lag.is_zero() && changed.is_empty() == (pass == 0)) {
                self.idle(lag)?;
                changed = self.changed_items()?;
            }
            if pass == 0 {
                // A write that lands later still must have the original land after it.
                let pending =
                    self.storage.maybe_pending(!changed.is_empty()).filter(|item| originals.contains_key(item));
                changed = Vec::from_iter(pending.chain(changed).collect::<BTreeSet<_>>());
            }
            if changed.is_empty() || pass == PASSES {
                return Ok(changed);
            }
            pass += 1;
            for table in [Table::Coils, Table::Holding] {
                // Unchanged items between changed ones go along, where that saves a request.
                let has_long_writes = function::max_quantity(self.profile.write_function(table, 0)) != Some(1);
                let reach = if has_long_writes && (pass < PASSES || table.holds_bits()) { MARGIN } else { 0 };
                // A value goes whole or not at all: half of one makes no write.
                let is_near = |address: u16| {
                    let Some(block) = self.profile.block_at(table, address) else { return false };
                    let first = address - (address - block.start) % block.width();
                    let last = first.saturating_add(block.width() - 1);
                    changed
                        .get(changed.partition_point(|item| *item < (table, first.saturating_sub(reach))))
                        .is_some_and(|item| *item <= (table, last.saturating_add(reach)))
                };
                let values: Vec<_> = originals
                    .iter()
                    .filter(|((own, address), _)| *own == table && is_near(*address))
                    .map(|((_, address), value)| (*address, *value))
                    .collect();
                for pdu in self.write_pdus(table, &values) {
                    match self.fetch(&pdu) {
                        Ok(heard) if heard.outcome.is_missing() => break,
                        // What the gate refuses shows in the next pass as not restored.
                        Ok(_) | Err(Stop::Skip(_)) => {}
                        Err(stop) => return Err(stop),
                    }
                }
            }
        }
    }
}
