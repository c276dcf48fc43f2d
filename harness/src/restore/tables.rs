//! Reading the scratch items that a write could change, and writing their originals back.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use mbspec_gate::requests;
use mbspec_oracle::{Outcome, items, written_spans};
use mbspec_scenarios::scenario::Ask;
use mbspec_wire::function::{WRITE_COILS, WRITE_REGISTERS};
use mbspec_wire::request::read_pdu;
use mbspec_wire::{Framing, Table, function};

use crate::master::spans::Item;
use crate::master::{Master, Stop};
use crate::session::Wait;

/// The neighbours on each side that a read-back covers: two bytes of coils.
const MARGIN: u16 = 16;

/// How long a write gets to show before the data is taken as restored, or as beyond that.
const LAG: Duration = Duration::from_millis(1500);

const READ_ATTEMPTS: usize = 3;

fn has_no_quantity(pdu: &[u8]) -> bool {
    matches!(pdu, [WRITE_COILS | WRITE_REGISTERS, _, _, 0, 0, ..] | [function::READ_WRITE, _, _, _, _, _, _, 0, 0, ..])
}

/// The scratch items that the step could change, with their neighbours.
pub(crate) fn window(master: &mut Master, ask: &Ask) -> BTreeSet<Item> {
    let stimulus = master.stimulus(ask);
    let mut window = BTreeSet::new();
    for pdu in requests(master.framing(), &stimulus).into_iter().map(|request| request.pdu) {
        let Some((table, spans)) = written_spans(&pdu) else { continue };
        // A loop that counts down from a quantity of 0 goes through every address.
        let reach = match spans.iter().map(|span| u32::from(span.quantity)).sum() {
            _ if has_no_quantity(&pdu) => 0x1_0000,
            reach => reach,
        };
        let first = spans[0].start.wrapping_sub(MARGIN);
        let is_near = |address: &u16| u32::from(address.wrapping_sub(first)) < reach + 2 * u32::from(MARGIN);
        let blocks = master
            .unit
            .profile
            .blocks_of(table)
            .iter()
            .filter(|block| master.unit.profile.is_scratch(table, block.start));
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

pub(super) fn read_items(master: &mut Master, wanted: Vec<Item>) -> Result<BTreeMap<Item, u16>, Stop> {
    let mut found = BTreeMap::new();
    for (table, span) in master.unit.reads(wanted) {
        let pdu = read_pdu(table, span);
        let (mut attempts, mut earlier) = (0, Vec::new());
        while attempts < READ_ATTEMPTS {
            // A late reply must not pass for the content of the next range.
            let heard = master.fetch_within(&Ask::pdu(pdu), &pdu, Wait::Owed)?;
            if heard.outcome != Outcome::Normal {
                master.confirm_alive()?;
                attempts += 1;
                if heard.outcome.is_missing() && attempts == READ_ATTEMPTS {
                    return Ok(found);
                }
            } else if master.framing() == Framing::Ascii && master.noise.is_proven() && !earlier.contains(&heard.pdu) {
                // Two hits can cancel in an ASCII checksum, and wrong data must never be written back.
                attempts += usize::from(!earlier.is_empty());
                earlier.push(heard.pdu);
            } else {
                found.extend(items(table, span, &heard.pdu).map(|(address, value)| ((table, address), value)));
                break;
            }
        }
    }
    Ok(found)
}

/// The saved items that do not read as they did.
pub(crate) fn changed_items(master: &mut Master) -> Result<Vec<Item>, Stop> {
    let saved = master.backup.saved();
    let present = read_items(master, saved.keys().copied().collect())?;
    Ok(saved.iter().filter(|(item, value)| present.get(item) != Some(value)).map(|(item, _)| *item).collect())
}

/// Writes only what differs, to spare the device's memory. Returns the items that are not as they were.
pub(super) fn restore(master: &mut Master) -> Result<Vec<Item>, Stop> {
    // A write that spills over can undo its neighbour's, which a second pass mends. The last pass takes no neighbours
    // along, for a device that loses a part of each long write.
    const PASSES: usize = 3;
    let originals = master.backup.saved();
    let mut pass = 0;
    loop {
        let mut changed = changed_items(master)?;
        // A write that has yet to show would spoil data that seems untouched, or mend data that seems spoilt.
        let lag = master.unit.memory.written.map(|written| (written + LAG).saturating_sub(master.session.now()));
        if let Some(lag) = lag.filter(|lag| !lag.is_zero() && changed.is_empty() == (pass == 0)) {
            master.idle(lag)?;
            changed = changed_items(master)?;
        }
        if pass == 0 {
            // A write that lands later still must have the original land after it.
            let pending =
                master.unit.memory.maybe_pending(!changed.is_empty()).filter(|item| originals.contains_key(item));
            changed = Vec::from_iter(pending.chain(changed).collect::<BTreeSet<_>>());
        }
        if changed.is_empty() || pass == PASSES {
            return Ok(changed);
        }
        pass += 1;
        for table in [Table::Coils, Table::Holding] {
            // Unchanged items between changed ones go along, where that saves a request.
            let has_long_writes = function::max_quantity(master.unit.profile.write_function(table, 0)) != Some(1);
            let reach = if has_long_writes && (pass < PASSES || table.holds_bits()) { MARGIN } else { 0 };
            // A value goes whole or not at all: half of one makes no write.
            let is_near = |address: u16| {
                let Some(block) = master.unit.profile.block_at(table, address) else { return false };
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
            for pdu in master.unit.write_pdus(table, &values) {
                match master.fetch(&pdu) {
                    Ok(heard) if heard.outcome.is_missing() => break,
                    // What the gate refuses shows in the next pass as not restored.
                    Ok(_) | Err(Stop::Skip(_)) => {}
                    Err(stop) => return Err(stop),
                }
            }
        }
    }
}
