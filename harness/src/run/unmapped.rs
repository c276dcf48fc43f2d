//! A write to an unmapped address is harmless only if the profile's map is right, so a read checks that first.

use std::collections::BTreeMap;

use mbspec_oracle::Outcome;
use mbspec_oracle::written_spans;
use mbspec_scenarios::profile::Extent;
use mbspec_scenarios::stimulus::Stimulus;
use mbspec_wire::request::read_pdu;
use mbspec_wire::{Exception, Span, Table};

use super::case::skip;
use super::tester::{Stop, Tester};
use crate::gate::{Author, Permissions, requests};

/// The addresses at the start of an unmapped stretch that are read, beside its last.
const CHECKED: u32 = 2;

/// What the device answered to a read of each address that the profile calls unmapped.
pub(super) type Unmapped = BTreeMap<(Table, u16), Outcome>;

impl Tester<'_> {
    fn unmapped_ends(&self, table: Table, span: Span) -> Vec<u16> {
        let blocks = self.profile.blocks_in(table, span);
        let starts = [span.start.into()].into_iter().chain(blocks.iter().map(|block| block.end()));
        let ends = blocks.iter().map(|block| block.start.into()).chain([span.end()]);
        let stretches = starts.zip(ends).filter(|(start, end)| start < end);
        stretches
            .flat_map(|(start, end)| (start..end.min(start + CHECKED)).chain([end - 1]))
            .map(|address| address as u16)
            .collect()
    }

    /// Lets the stimulus go only if the device refuses to read the unmapped addresses that it could write.
    pub(super) fn confirm_unmapped(&mut self, stimulus: &Stimulus, author: Author) -> Result<(), Stop> {
        let is_meant = author != Author::Specification && self.session.gate.allowed() == Permissions::BOTH;
        if is_meant || self.profile.map != Extent::Complete {
            return Ok(());
        }
        for (table, spans) in
            requests(self.framing(), stimulus).iter().filter_map(|request| written_spans(&request.pdu))
        {
            for address in spans.into_iter().flat_map(|span| self.unmapped_ends(table, span)).collect::<Vec<_>>() {
                // One readable address discredits the whole table's map.
                let is_discredited =
                    self.unmapped.iter().any(|((own, _), outcome)| *own == table && *outcome == Outcome::Normal);
                let outcome = match self.unmapped.get(&(table, address)) {
                    _ if is_discredited => Outcome::Normal,
                    Some(outcome) => *outcome,
                    None => self.fetch(&read_pdu(table, Span::new(address, 1)))?.outcome,
                };
                self.unmapped.insert((table, address), outcome);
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
}
