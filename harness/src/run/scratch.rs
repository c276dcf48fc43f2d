//! Scratch data: reading back what a write did, and putting the original contents back at the end.

use std::collections::{BTreeMap, BTreeSet};

use mbspec_reports::Purpose;
use mbspec_scenarios::scenario::Ask;
use mbspec_wire::request::read_pdu;
use mbspec_wire::{Span, Table, function};

use super::tester::{Brief, Stop, Tester};
use crate::gate::{requests, written_spans};
use crate::oracle::{Outcome, items};

/// The neighbours on each side that a read-back covers: two bytes of coils.
const MARGIN: u16 = 16;

/// No PDU holds data for more items, whatever its quantity says.
const MAX_REACH: u16 = 2048;

type Item = (Table, u16);

/// What each scratch item held before the run wrote near it. `None` if it could not be read.
pub(super) type Originals = BTreeMap<Item, Option<u16>>;

impl Tester<'_> {
    /// The scratch items that the step could change, with their neighbours.
    fn window(&mut self, ask: &Ask) -> BTreeSet<Item> {
        let stimulus = self.stimulus(ask);
        let mut window = BTreeSet::new();
        for (table, spans) in
            requests(self.framing(), &stimulus).iter().filter_map(|request| written_spans(&request.pdu))
        {
            let reach: u32 = spans.iter().map(|span| u32::from(span.quantity)).sum();
            let around =
                Span::new(spans[0].start.wrapping_sub(MARGIN), reach.min(MAX_REACH.into()) as u16 + 2 * MARGIN);
            window.extend(
                around
                    .addresses()
                    .filter(|address| self.profile.is_scratch(table, *address))
                    .map(|address| (table, address)),
            );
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

    /// The requests that store the values, which are in the order of their addresses.
    pub(super) fn write_pdus(&self, table: Table, values: &[(u16, u16)]) -> Vec<Vec<u8>> {
        // Modest writes suit a device with a limit that its profile does not state.
        let limit = |table: Table, address| {
            let code = self.profile.write_function(table, address);
            self.profile.limit(code).unwrap_or(1).min(self.oracle.largest_served(code))
        };
        let values: BTreeMap<u16, u16> = values.iter().copied().collect();
        let pdu = |(_, span): (Table, Span)| {
            let items: Option<Vec<u16>> = span.addresses().map(|address| values.get(&address).copied()).collect();
            Some(self.profile.write_pdu(table, span.start, &items?))
        };
        self.spans(values.keys().map(|address| (table, *address)), limit).into_iter().filter_map(pdu).collect()
    }

    fn read_items(&mut self, wanted: Vec<Item>) -> Result<BTreeMap<Item, u16>, Stop> {
        let mut found = BTreeMap::new();
        for (table, span) in self.reads(wanted) {
            let heard = self.fetch(&read_pdu(table, span))?;
            if heard.outcome == Outcome::Normal {
                found.extend(items(table, span, &heard.pdu).map(|(address, value)| ((table, address), value)));
            } else if heard.outcome.is_missing() {
                break;
            }
        }
        Ok(found)
    }

    /// For a write that a procedure makes up as it goes.
    pub(super) fn review_and_save(&mut self, ask: &Ask) -> Result<(), Stop> {
        let stimulus = self.stimulus(ask);
        self.session.gate.review(&stimulus, self.author_of(ask))?;
        self.save_originals(ask)
    }

    pub(super) fn save_originals(&mut self, ask: &Ask) -> Result<(), Stop> {
        // A staged device is thrown away after its case.
        if self.session.simulator().is_some_and(|simulator| simulator.is_staged()) {
            return Ok(());
        }
        let stimulus = self.stimulus(ask);
        for request in requests(self.framing(), &stimulus) {
            self.save_file_originals(&request.pdu)?;
        }
        let unsaved: Vec<_> = self.window(ask).into_iter().filter(|item| !self.originals.contains_key(item)).collect();
        for (item, value) in self.read_items(unsaved.clone())? {
            self.originals.entry(item).or_insert(Some(value));
        }
        unsaved.into_iter().for_each(|item| _ = self.originals.entry(item).or_default());
        Ok(())
    }

    pub(super) fn ask_and_read_back(&mut self, ask: &Ask) -> Result<(), Stop> {
        let window = self.window(ask);
        let unknown: Vec<_> =
            window.iter().copied().filter(|(table, address)| self.oracle.known(*table, *address).is_none()).collect();
        self.read_back(unknown)?;
        self.ask(ask, Purpose::Step)?;
        if !self.oracle.is_listening_only {
            self.read_back(window)?;
            self.oracle.acquit();
        }
        Ok(())
    }

    fn read_back(&mut self, items: impl IntoIterator<Item = Item>) -> Result<(), Stop> {
        for (table, span) in self.reads(items) {
            if !self.oracle.is_listening_only
                && self.ask(&Ask::pdu(read_pdu(table, span)), Purpose::ReadBack)?.outcome != Outcome::Normal
            {
                let reason = format!("function {} does not read the data back", table.read_function());
                self.record.doubt.get_or_insert(crate::oracle::Doubt::new(reason, None));
                break;
            }
        }
        Ok(())
    }

    /// Ends the run: the scratch data is put back, and the link is left in step.
    pub(super) fn leave(&mut self, is_lost: bool) {
        (self.brief, self.is_tidying) = (Brief { author: crate::gate::Author::Device, ..Brief::default() }, true);
        self.oracle.begin_case();
        if !self.originals.is_empty() || !self.file_originals.is_empty() {
            let note = match if is_lost {
                None
            } else {
                self.restore().and_then(|items| Ok(items + self.restore_files()?)).ok()
            } {
                Some(0) => "The scratch data was put back as it was, and verified.".to_owned(),
                Some(count) => format!("{count} scratch items could not be put back as they were."),
                None => "The scratch data could not be put back, because the target was lost.".to_owned(),
            };
            self.session.notes.insert(note);
        }
        if !is_lost {
            _ = self.session.resynchronise();
            self.session.disconnect();
        }
    }

    /// Writes only what differs, to spare the device's memory. Returns how many items are not known to be as they were.
    fn restore(&mut self) -> Result<usize, Stop> {
        // A write that spills over can undo its neighbour's, which a second pass mends.
        const PASSES: usize = 2;
        let originals: BTreeMap<Item, u16> =
            self.originals.iter().filter_map(|(item, value)| Some((*item, (*value)?))).collect();
        let mut pass = 0;
        loop {
            let present = self.read_items(originals.keys().copied().collect())?;
            let changed: Vec<Item> = originals
                .iter()
                .filter(|(item, value)| present.get(item) != Some(value))
                .map(|(item, _)| *item)
                .collect();
            if changed.is_empty() || pass == PASSES {
                return Ok(changed.len() + self.originals.len() - originals.len());
            }
            pass += 1;
            for table in [Table::Coils, Table::Holding] {
                // Unchanged items between changed ones go along, where that saves a request.
                let reach =
                    if function::max_quantity(self.profile.write_function(table, 0)) == Some(1) { 0 } else { MARGIN };
                let is_near = |address: u16| {
                    changed
                        .get(changed.partition_point(|item| *item < (table, address.saturating_sub(reach))))
                        .is_some_and(|item| *item <= (table, address.saturating_add(reach)))
                };
                let values: Vec<_> = originals
                    .iter()
                    .filter(|((own, address), _)| *own == table && is_near(*address))
                    .map(|((_, address), value)| (*address, *value))
                    .collect();
                for pdu in self.write_pdus(table, &values) {
                    if self.fetch(&pdu)?.outcome.is_missing() {
                        break;
                    }
                }
            }
        }
    }
}
