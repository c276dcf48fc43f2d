//! A write to an unmapped address is harmless only if the profile's map is right, so a read checks that first.

use mbspec_gate::{Author, Permissions, requests};
use mbspec_oracle::{Outcome, written_spans};
use mbspec_scenarios::profile::Extent;
use mbspec_scenarios::stimulus::Stimulus;
use mbspec_wire::request::read_pdu;
use mbspec_wire::{Exception, Span, Table};

use crate::master::{Master, Stop, skip};

/// The addresses at the start of an unmapped stretch that are read, beside its last.
const CHECKED: u32 = 2;

fn unmapped_ends(master: &Master, table: Table, span: Span) -> Vec<u16> {
    let blocks = master.unit.profile.blocks_in(table, span);
    let starts = [span.start.into()].into_iter().chain(blocks.iter().map(|block| block.end()));
    let ends = blocks.iter().map(|block| block.start.into()).chain([span.end()]);
    let stretches = starts.zip(ends).filter(|(start, end)| start < end);
    stretches
        .flat_map(|(start, end)| (start..end.min(start + CHECKED)).chain([end - 1]))
        .map(|address| address as u16)
        .collect()
}

/// Lets the stimulus go only if the device refuses to read the unmapped addresses that it could write.
pub(super) fn confirm(master: &mut Master, stimulus: &Stimulus, author: Author) -> Result<(), Stop> {
    let is_meant = author != Author::Specification && master.session.gate.allowed() == Permissions::BOTH;
    if is_meant || master.unit.profile.map != Extent::Complete {
        return Ok(());
    }
    for (table, spans) in requests(master.framing(), stimulus).iter().filter_map(|request| written_spans(&request.pdu))
    {
        for address in spans.into_iter().flat_map(|span| unmapped_ends(master, table, span)).collect::<Vec<_>>() {
            // One readable address discredits the whole table's map.
            let is_discredited =
                master.backup.unmapped.iter().any(|((own, _), outcome)| *own == table && *outcome == Outcome::Normal);
            let outcome = match master.backup.unmapped.get(&(table, address)) {
                _ if is_discredited => Outcome::Normal,
                Some(outcome) => *outcome,
                None => master.fetch(&read_pdu(table, Span::new(address, 1)))?.outcome,
            };
            master.backup.unmapped.insert((table, address), outcome);
            match outcome {
                Outcome::Refused(Exception::ILLEGAL_ADDRESS | Exception::ILLEGAL_VALUE) => {}
                Outcome::Normal => {
                    let reason = format!(
                        "{}s that the profile calls unmapped can be read, so none of them is written",
                        table.item()
                    );
                    return Err(skip(reason, Some("check the profile's blocks, or drop map = \"complete\"")));
                }
                _ => {
                    return Err(skip(
                        format!("a read does not confirm that these {}s are unmapped", table.item()),
                        None,
                    ));
                }
            }
        }
    }
    Ok(())
}
