//! A few reads before the cases: somewhere to read where the profile names nothing, and the real quantity limits.

use std::num::NonZeroU16;

use mbspec_oracle::{Oracle, Outcome, Violation};
use mbspec_scenarios::Rule;
use mbspec_scenarios::profile::{Block, Extent, NumberKey};
use mbspec_wire::request::read_pdu;
use mbspec_wire::{Exception, Span, Table};

use crate::master::late_findings::{LateFinding, SURVEY};
use crate::master::reads::{largest_block, may_read, probe_pdu, probe_table};
use crate::master::suspects::Kind;
use crate::master::{Master, Stop, contact};

/// Where maps usually begin, with the size of a first read. Some devices refuse to split a 32-bit value.
const USUAL_STARTS: [(u16, u16); 9] =
    [(0, 1), (1, 1), (0, 2), (100, 2), (1000, 2), (0x0800, 1), (0x1000, 1), (30_000, 2), (40_000, 2)];

pub(super) fn survey(master: &mut Master) -> Result<(), Stop> {
    contact::find_rest(master)?;
    check_numbering(master)?;
    for table in Table::ALL.into_iter().filter(|table| may_read(&master.unit.profile, *table)).collect::<Vec<_>>() {
        match largest_block(&master.unit.profile, table).cloned() {
            Some(block) => find_limit(master, &block)?,
            None if master.unit.profile.map == Extent::Partial && master.unit.profile.blocks_of(table).is_empty() => {
                find_block(master, table)?
            }
            None => {}
        }
    }
    master.unit.probe_table = probe_table(&master.unit.profile);
    let probe = probe_pdu(&master.unit.profile, master.unit.probe_table);
    if probe != master.unit.probe && try_read(master, &probe)? == Outcome::Normal {
        (master.unit.probe, master.unit.health.usual) = (probe, Some(Outcome::Normal));
    }
    widen_early_probe(master)
}

/// A read that has brought the target down is not sent again.
fn try_read(master: &mut Master, pdu: &[u8]) -> Result<Outcome, Stop> {
    if master.unit.suspects.guilty.contains(&Kind::Plain(pdu.to_vec())) {
        return Ok(Outcome::Silence);
    }
    match master.fetch(pdu).map(|heard| heard.outcome) {
        Ok(outcome @ (Outcome::Normal | Outcome::Refused(Exception(1..=3)))) => Ok(outcome),
        Ok(outcome) => master.confirm_alive().map(|()| outcome),
        Err(stop) => stop.unless_skip().map(|()| Outcome::Silence),
    }
}

/// A device that counts from 1 refuses the first item of a block, and serves the one after its last. Each address
/// of the profile then means another item, so the run does without the map, and writes nothing.
fn check_numbering(master: &mut Master) -> Result<(), Stop> {
    let blocks = Table::ALL.map(|table| {
        largest_block(&master.unit.profile, table).filter(|_| may_read(&master.unit.profile, table)).cloned()
    });
    for block in blocks.into_iter().flatten().filter(|block| !block.guessed) {
        let read = |start: u16| read_pdu(block.table, Span::new(start, block.width()));
        if try_read(master, &read(block.start))? != Outcome::Refused(Exception::ILLEGAL_ADDRESS) {
            continue;
        }
        let evidence = master.session.transcript.last().cloned();
        let last = (block.end() - u32::from(block.width())) as u16;
        if try_read(master, &read(block.start.saturating_add(1)))? == Outcome::Normal
            && try_read(master, &read(last.saturating_add(1)))? == Outcome::Normal
        {
            let (item, start, end) = (block.table.item(), block.start, block.end());
            let observed = format!("it is refused, and {item}s {} to {end} are served", u32::from(start) + 1);
            let violation = Violation::new(Rule::PDU_ADDR_ZERO, format!("{item} {start}, the first of its block, is served"), observed).hint("The device counts from 1, or the profile's addresses are 1 too low. The other cases have run without the profile's blocks.");
            master.late_findings.add(LateFinding { case: SURVEY.to_owned(), violation, evidence });
            (master.unit.profile, master.unit.has_dropped_map) = (master.unit.profile.clone().without_blocks(), true);
            master.unit.oracle = Oracle::new(&master.unit.profile, master.unit.oracle.setting);
            break;
        }
    }
    Ok(())
}

/// Most malformed frames are made from the probe. The reply to a longer read cannot be taken for an answer to them.
fn widen_early_probe(master: &mut Master) -> Result<(), Stop> {
    let table = master.unit.probe_table;
    let wider = largest_block(&master.unit.profile, table)
        .filter(|_| master.unit.haste.early_probe.is_some())
        .and_then(|block| {
            let quantity = block.width().checked_mul(if table.holds_bits() { 9 } else { 2 })?;
            let fits = u32::from(quantity) <= block.count
                && Some(quantity) <= master.unit.profile.limit(table.read_function());
            fits.then(|| read_pdu(table, Span::new(block.start, quantity)).to_vec())
        });
    if let Some(wider) = wider
        && try_read(master, &wider)? == Outcome::Normal
    {
        master.unit.haste.early_probe = Some(wider);
    }
    Ok(())
}

/// The most values of `width` items, up to `most` items, that one read from `start` gets. One is known to work.
fn longest_read(master: &mut Master, table: Table, start: u16, width: u16, most: u16) -> Result<Option<u16>, Stop> {
    let (mut works, mut fails) = (1, most / width + 1);
    let mut next = fails - 1;
    while next > works {
        match try_read(master, &read_pdu(table, Span::new(start, next * width)))? {
            Outcome::Normal => works = next,
            Outcome::Refused(Exception(..=4)) => fails = next,
            // That is a fault, not a limit, and a case will report it.
            _ => return Ok(None),
        }
        next = works.midpoint(fails);
    }
    Ok(Some(works * width))
}

fn find_limit(master: &mut Master, block: &Block) -> Result<(), Stop> {
    let (table, code) = (block.table, block.table.read_function());
    let most =
        u32::from(master.unit.profile.limit(code).unwrap_or(1)).min(block.count) as u16 / block.width() * block.width();
    if try_read(master, &read_pdu(table, Span::new(block.start, block.width())))? == Outcome::Normal
        && let Some(limit) = longest_read(master, table, block.start, block.width(), most)?.and_then(NonZeroU16::new)
        && limit.get() < most
    {
        master.unit.profile.limits.quantity.insert(NumberKey(code), limit);
        master.session.notes.insert(format!("Function {code} takes at most {limit} items, so the cases keep to that."));
    }
    Ok(())
}

fn find_block(master: &mut Master, table: Table) -> Result<(), Stop> {
    for (start, width) in USUAL_STARTS {
        match try_read(master, &read_pdu(table, Span::new(start, width)))? {
            Outcome::Normal => {
                let most = master.unit.profile.limit(table.read_function()).unwrap_or(1);
                let quantity = longest_read(master, table, start, width, most)?.unwrap_or(most.max(width));
                let width = NonZeroU16::new(width).unwrap_or(NonZeroU16::MIN);
                master.unit.profile.add_block(Block::guess(table, Span::new(start, quantity), width));
                break;
            }
            Outcome::Refused(code) if code != Exception::ILLEGAL_FUNCTION => {}
            _ => break,
        }
    }
    Ok(())
}
