//! The legal outcomes of the functions that read and write the four tables.

use mbspec_scenarios::profile::{Access, Extent, Mapping};
use mbspec_scenarios::{Aspect, Profile, Rule};
use mbspec_wire::function::{self, READ_WRITE};
use mbspec_wire::{Request, RequestError, Span, Table, word_at};

use super::{either, refusal, success};
use crate::check::form_rule;
use crate::features::Features;
use crate::{Outcomes, Prediction};

/// The ranges that a request names, even if its quantities are illegal. The last is the one that a write writes.
fn named_spans(pdu: &[u8]) -> Vec<Span> {
    let is_single = function::max_quantity(pdu[0]) == Some(1);
    let span = |at: &usize| Some(Span::new(word_at(pdu, *at)?, if is_single { 1 } else { word_at(pdu, at + 2)? }));
    if pdu[0] == READ_WRITE { &[1, 5][..] } else { &[1] }.iter().filter_map(span).collect()
}

fn has_spare_bits_set(request: &Request<'_>) -> bool {
    matches!(request, Request::WriteCoils { span, data: [.., last] }
        if !span.quantity.is_multiple_of(8) && last >> (span.quantity % 8) != 0)
}

/// A unit's tables, as its profile describes them and as far as it has shown them.
pub(super) struct Tables<'a> {
    pub profile: &'a Profile,
    pub features: &'a Features,
}

impl Tables<'_> {
    fn is_mapped(&self, table: Table, span: Span) -> bool {
        let span = Span::new(span.start, span.quantity.max(1));
        self.profile.mapping(table, span) == Mapping::Mapped
            || span.quantity == 1 && self.features.readable.contains(&(table, span.start))
    }

    /// The worst access among the blocks that a write reaches. `Read` also stands for a function that they refuse.
    fn write_access(&self, code: u8, table: Table, spans: &[Span]) -> Access {
        let written = spans.last().filter(|_| function::is_write(code));
        let blocks = written.map(|span| self.profile.blocks_in(table, Span::new(span.start, span.quantity.max(1))));
        match blocks.unwrap_or_default() {
            blocks if blocks.iter().any(|block| !block.takes_write(code)) => Access::Read,
            blocks if blocks.iter().any(|block| block.access == Access::Write) => Access::Write,
            _ => Access::Scratch,
        }
    }

    fn is_empty_table(&self, table: Table) -> bool {
        self.profile.map == Extent::Complete && self.profile.blocks_of(table).is_empty()
    }

    /// A bad quantity, byte count or coil value. With a second fault, the exception of either will do.
    pub(super) fn bad_field(&self, pdu: &[u8], error: RequestError) -> Prediction {
        let (code, spans) = (pdu[0], named_spans(pdu));
        let table = Table::of(code).unwrap_or(Table::Holding);
        let (aspect, order) = match error {
            RequestError::Quantity { offset: 3, .. } if code == READ_WRITE => {
                (Aspect::ReadQuantity, Rule::PDU_ORDER_QTY_ADDR)
            }
            RequestError::Quantity { .. } if code == READ_WRITE => (Aspect::WriteQuantity, Rule::PDU_ORDER_QTY_ADDR),
            RequestError::Quantity { .. } => (Aspect::Quantity, Rule::PDU_ORDER_QTY_ADDR),
            RequestError::CoilValue(_) => (Aspect::Value, Rule::PDU_ORDER_VALUE_ADDR),
            _ => (Aspect::ByteCount, Rule::PDU_ORDER_QTY_ADDR),
        };
        let is_protected = self.write_access(code, table, &spans) != Access::Scratch;
        let is_doubtful = |span: &Span| !self.is_mapped(table, *span) || self.profile.splits_a_value(table, *span);
        let is_unmapped = |span: &Span| self.profile.mapping(table, Span::new(span.start, 1)) == Mapping::Unmapped;
        let accepted = Outcomes::exceptions(&[3])
            | Outcomes::exceptions(&[2]).only_if(spans.iter().any(is_doubtful))
            | Outcomes::exceptions(&[1, 2, 4]).only_if(is_protected)
            | Outcomes::exceptions(&[1]).only_if(self.is_empty_table(table));
        let open = spans.iter().any(is_unmapped).then_some(order);
        Prediction { open, ..Prediction::new(accepted, Rule::of(code, aspect).unwrap_or(Rule::PDU_REPLY_ONE)) }
    }

    /// A well-formed request, whose delivery depends on the map.
    pub(super) fn table_access(&self, pdu: &[u8], request: &Request<'_>) -> Prediction {
        let (code, spans) = (pdu[0], named_spans(pdu));
        let table = request.reads().or(request.writes()).map_or(Table::Holding, |(table, _)| table);
        let form = form_rule(pdu);
        let address_rule = Rule::of(code, Aspect::Address).unwrap_or(form);
        let is = |mapping| spans.iter().any(|span| self.profile.mapping(table, *span) == mapping);
        let quantity = spans.iter().map(|span| span.quantity).max().unwrap_or(1);
        let is_over_limit = self.profile.limit(code).is_some_and(|limit| quantity > limit);
        let splits = spans.iter().any(|span| self.profile.splits_a_value(table, *span));
        let access = self.write_access(code, table, &spans);

        if is(Mapping::Unmapped) {
            let wraps = spans.iter().any(|span| span.wraps());
            let rule = Rule::of(code, Aspect::Wrap).filter(|_| wraps).unwrap_or(address_rule);
            let has_second_fault = is_over_limit
                || splits
                || has_spare_bits_set(request)
                || quantity
                    > self.largest_proven(code, table, &spans).max(if self.features.has_served(code) { 1 } else { 2 });
            let accepted = Outcomes::exceptions(&[2])
                | Outcomes::exceptions(&[3, 4]).only_if(has_second_fault)
                | Outcomes::exceptions(&[1, 3, 4]).only_if(access != Access::Scratch)
                | Outcomes::exceptions(&[1]).only_if(self.is_empty_table(table));
            return Prediction {
                accepted,
                open: self.is_empty_table(table).then_some(Rule::PDU_EMPTY_TABLE),
                ..refusal(&[], rule)
            };
        }
        match access {
            _ if is(Mapping::Unknown) => {
                either(if function::is_write(code) { &[1, 2, 3, 4] } else { &[2, 3, 4] }, None, form)
            }
            Access::Read => either(&[1, 2, 3, 4], Some(Rule::PDU_WRITE_PROTECTED), form),
            Access::Write => either(&[1, 2, 3, 4], Some(Rule::PDU_APP_VALUE), form),
            _ if is_over_limit => either(&[2, 3, 4], Some(Rule::PDU_QTY_OWN_LIMIT), form),
            _ if splits => either(&[2, 3, 4], Some(Rule::PDU_PART_VALUE), form),
            _ if has_spare_bits_set(request) => either(&[3], Some(Rule::PDU_FC15_PADDING), form),
            // A refusal may be a limit that the profile does not declare, which only warns.
            _ if quantity > self.largest_proven(code, table, &spans) => {
                success(Rule::of(code, Aspect::Largest).unwrap_or(form))
            }
            _ => success(address_rule),
        }
    }

    /// The largest quantity that cannot be beyond a limit of the device's own.
    fn largest_proven(&self, code: u8, table: Table, spans: &[Span]) -> u16 {
        let widths =
            spans.iter().filter_map(|span| self.profile.block_at(table, span.start)).map(|block| block.width());
        widths.fold(self.features.largest_served(code), u16::max)
    }
}
