//! What a request would write, even a malformed one.

use mbspec_wire::function::{self, READ_WRITE, is_write};
use mbspec_wire::{Span, Table, word_at};

/// `count` items from `start`, in pieces that do not wrap.
pub fn spans(start: u16, count: usize) -> Vec<Span> {
    let (mut next, end) = (usize::from(start), usize::from(start) + count.clamp(1, 0x1_0000));
    let mut spans = Vec::new();
    while next < end {
        let quantity = (end - next).min(0x8000 - next % 0x8000);
        spans.push(Span::new(next as u16, quantity as u16));
        next += quantity;
    }
    spans
}

/// The items that a write could reach, going by its quantity or its byte count, whichever reaches further.
pub fn written_spans(pdu: &[u8]) -> Option<(Table, Vec<Span>)> {
    let code = *pdu.first().filter(|code| is_write(**code))?;
    let (table, fields) = (Table::of(code)?, if code == READ_WRITE { 5 } else { 1 });
    let start = word_at(pdu, fields)?;
    if function::max_quantity(code) == Some(1) {
        return Some((table, spans(start, 1)));
    }
    let quantity = word_at(pdu, fields + 2)?;
    let bytes = pdu.get(fields + 4).map_or(0, |count| usize::from(*count));
    let by_bytes = match bytes {
        _ if bytes == table.byte_count(quantity) => 0,
        _ if table.holds_bits() => 8 * bytes,
        _ => bytes.div_ceil(2),
    };
    Some((table, spans(start, by_bytes.max(quantity.into()))))
}
