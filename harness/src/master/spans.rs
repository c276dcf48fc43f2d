//! The requests that cover some items of a unit, within its limits.

use std::collections::BTreeMap;

use mbspec_scenarios::profile::write_pdu;
use mbspec_wire::function::{WRITE_COIL, WRITE_COILS, WRITE_REGISTER, WRITE_REGISTERS};
use mbspec_wire::{Span, Table};

use super::unit::Unit;

pub(crate) type Item = (Table, u16);

impl Unit {
    /// The whole value that the item is part of.
    pub fn value_around(&self, table: Table, address: u16) -> Span {
        let (start, width) =
            self.profile.block_at(table, address).map_or((address, 1), |block| (block.start, block.width()));
        Span::new(address - (address - start) % width, width)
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

    pub fn reads(&self, items: impl IntoIterator<Item = Item>) -> Vec<(Table, Span)> {
        self.spans(items, |table, _| self.profile.limit(table.read_function()).unwrap_or(1))
    }

    pub fn can_write(&self, code: u8, table: Table, address: u16) -> bool {
        let is_failing = self.failed_claims.contains_key(&code);
        (self.profile.claims(code) && !is_failing || self.oracle.has_served(code))
            && self.profile.block_at(table, address).is_some_and(|block| block.takes_write(code))
    }

    /// The requests that store the values, which are in the order of their addresses.
    pub fn write_pdus(&self, table: Table, values: &[(u16, u16)]) -> Vec<Vec<u8>> {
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
}
