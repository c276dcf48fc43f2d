//! Checks on data that the profile does not vouch for.

use mbspec_oracle::{Outcome, items};
use mbspec_scenarios::Rule;
use mbspec_scenarios::scenario::Ask;
use mbspec_wire::function::{DIAGNOSTICS, diagnostic};
use mbspec_wire::request::read_pdu;
use mbspec_wire::{Exception, Span, Table};

use super::tester::Tester;
use crate::master::reads::largest_block;
use crate::master::{Stop, skip};

/// Which of two windows each read takes, a bit for each. No periodic signal follows this order, and it is long enough
/// that none of 2000 noisy inputs does by chance.
const CONFIRMATION: u64 = 0x9E37_79B9_7F46;

fn values(tester: &mut Tester, table: Table, span: Span) -> Result<Vec<(u16, u16)>, Stop> {
    Ok(items(table, span, &tester.answer(&read_pdu(table, span))?).collect())
}

/// Live data may change at any time. An item that is steady in two windows, and differs between them, has not.
pub(super) fn compare_steady_windows(tester: &mut Tester) -> Result<(), Stop> {
    const WHOLE: u16 = 24;
    let table = tester.case().function.and_then(Table::of).unwrap_or(tester.unit().probe_table);
    // Registers that were found by guessing may be objects that read differently from each start.
    let block = largest_block(&tester.unit().profile, table).filter(|block| table.holds_bits() || !block.guessed);
    let block =
        block.ok_or(skip(format!("no {}s are known", table.item()), Some("list the device's blocks in a profile")))?;
    let (start, width) = (block.start, block.width());
    let longest =
        u32::from(tester.unit().profile.limit(table.read_function()).unwrap_or(1)).min(block.count) as u16 / width;
    let most = longest.min(WHOLE / width);
    if most < 2 {
        return Err(skip("no block has more than one item", None));
    }
    let values = |from: u16, to: u16| Span::new(start + from * width, (to - from) * width);
    let offsets = [1, 3, 8, 9].into_iter().filter(|offset| *offset < most);
    if !windows_agree(tester, table, values(0, most), offsets.map(|offset| values(offset, most)))? || longest == most {
        return Ok(());
    }
    // A buffer that is too small spoils only the far end of a long read.
    let step = if table.holds_bits() { 4 * most } else { most };
    let parts = (most..longest).step_by(step.into()).map(|from| values(from, longest.min(from + step)));
    windows_agree(tester, table, values(0, longest), parts).map(drop)
}

fn windows_agree(
    tester: &mut Tester,
    table: Table,
    whole: Span,
    parts: impl Iterator<Item = Span>,
) -> Result<bool, Stop> {
    let wide = values(tester, table, whole)?;
    for part in parts {
        let narrow = values(tester, table, part)?;
        let mut suspects: Vec<_> =
            wide.iter().skip((part.start - whole.start).into()).zip(narrow).filter(|(a, b)| **a != *b).collect();
        let differed = !suspects.is_empty();
        for window in (0..=CONFIRMATION.ilog2()).map(|bit| (CONFIRMATION >> bit & 1) as usize) {
            if !suspects.is_empty() {
                let again = values(tester, table, [whole, part][window])?;
                suspects.retain(|(wide, narrow)| again.contains([*wide, narrow][window]));
            }
        }
        if let Some(((address, right), (_, found))) = suspects.first() {
            let rule = match table {
                Table::Coils => Rule::PDU_FC01_BIT_ORDER,
                Table::Discrete => Rule::PDU_FC02_BIT_ORDER,
                Table::Holding => Rule::PDU_FC03_FORM,
                Table::Input => Rule::PDU_FC04_FORM,
            };
            let (item, from) = (table.item(), whole.start);
            let accepted = format!("{item} {address} reads {right:X}, as it does every time in a read from {from}");
            tester.violates(rule, accepted, format!("it reads {found:X} every time in a read from {}", part.start));
            return Ok(false);
        }
        if differed {
            tester.choose(Rule::PDU_READBACK, format!("{}s change by themselves", table.item()));
        }
    }
    Ok(true)
}

/// Writes two patterns to scratch, and looks for them in the read-only table of the same kind.
pub(super) fn find_overlay(tester: &mut Tester) -> Result<(), Stop> {
    let table = tester.case().function.and_then(Table::of).unwrap_or(Table::Holding);
    let other = if table.holds_bits() { Table::Discrete } else { Table::Input };
    let is_in_both = |address: &u16| {
        tester.unit().profile.is_scratch(table, *address) && tester.unit().profile.block_at(other, *address).is_some()
    };
    let mut starts =
        tester.unit().profile.blocks_of(table).iter().filter(|block| block.width() == 1).map(|block| block.start);
    let address = starts
        .find(is_in_both)
        .ok_or(skip(format!("no {} shares its address with a scratch block", other.item()), None))?;
    let mut follows = true;
    for value in if table.holds_bits() { [1, 0, 0, 1] } else { [0x5AA5, 0xA55A, 0, 0xFFFF] } {
        let write = Ask::pdu(tester.unit().profile.write_pdu(table, address, &[value]));
        tester.save_before(&write)?;
        tester.ask(&write)?;
        follows &= values(tester, other, Span::new(address, 1))? == [(address, value)];
    }
    let relation = if follows { "share storage with" } else { "are apart from" };
    tester.choose(Rule::PDU_TABLE_OVERLAY, format!("{}s {relation} {}s", other.item(), table.item()));
    Ok(())
}

/// A device that has function 8 on a serial line should have the counters, unless its profile says which it has.
pub(super) fn check_counters_present(tester: &mut Tester) -> Result<(), Stop> {
    tester.answer(&[DIAGNOSTICS, 0, 0, 0xA5, 0x37])?;
    tester.stop_requiring_function();
    let listed = tester.unit().profile.diagnostics.clone();
    for sub in (diagnostic::BUS_MESSAGES..=diagnostic::OVERRUNS)
        .filter(|sub| listed.as_ref().is_none_or(|subs| subs.contains(sub)))
    {
        let outcome = tester.request(&[DIAGNOSTICS, 0, sub as u8, 0, 0])?.outcome;
        if let Outcome::Refused(Exception::ILLEGAL_FUNCTION | Exception::ILLEGAL_VALUE) = outcome {
            tester.violates(Rule::CNT_PRESENT, format!("counter {sub:02X} can be read"), outcome.to_string());
            break;
        }
    }
    if tester.transcript().len() == 1 { Err(skip("the profile lists no counter", None)) } else { Ok(()) }
}
