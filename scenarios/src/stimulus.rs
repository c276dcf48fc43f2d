//! The exact bytes of one step, with the pauses between them.

use std::time::Duration;

use mbspec_wire::frame::{MBAP_LEN, hex_digits, hex_value};
use mbspec_wire::line::Line;
use mbspec_wire::{Framing, Header};

use crate::scenario::{Ask, Checksum, Payload};

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Stimulus {
    pub bytes: Vec<u8>,
    /// The offsets at which sending pauses, ascending.
    pub splits: Vec<usize>,
    pub pause: Duration,
}

pub fn frame(framing: Framing, header: Header, pdu: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(framing.frame_len(pdu.len()));
    framing.encode(header, pdu, |byte| bytes.push(byte));
    bytes
}

/// The bytes that the hex digits among `text` stand for, in either case.
pub fn from_hex_digits(text: &[u8]) -> Vec<u8> {
    let digits: Vec<u8> = text.iter().filter_map(|digit| hex_value(*digit)).collect();
    digits.as_chunks().0.iter().map(|[high, low]| high << 4 | low).collect()
}

impl Stimulus {
    /// `header` serves where the step gives none of its own.
    pub fn of(ask: &Ask, framing: Framing, line: Line, header: Header) -> Self {
        let tamper = &ask.tamper;
        let framed = |header: Header, pdu: &[u8]| {
            let unit = tamper.unit.unwrap_or(header.unit);
            frame(framing, Header { unit, transaction: tamper.transaction.unwrap_or(header.transaction) }, pdu)
        };
        let mut bytes = match &ask.payload {
            Payload::Pdu(pdu) => framed(header, pdu),
            Payload::Frame(header, pdu) => framed(*header, pdu),
            Payload::Raw(bytes) => bytes.clone(),
        };
        for (offset, field) in [(2, tamper.protocol), (4, tamper.mbap_length)] {
            if let Some(value) = field.filter(|_| bytes.len() >= MBAP_LEN) {
                bytes[offset..offset + 2].copy_from_slice(&value.to_be_bytes());
            }
        }
        if let Some(checksum) = tamper.checksum {
            spoil(&mut bytes, framing, checksum);
        }
        if tamper.lowercase {
            bytes.make_ascii_lowercase();
        }
        if let Some((byte, bit)) = tamper.flip_bit.and_then(|bit| Some((bytes.get_mut(bit / 8)?, bit % 8))) {
            *byte ^= 1 << bit;
        }
        if let Some(offset) = tamper.remove_byte.filter(|offset| *offset < bytes.len()) {
            bytes.remove(offset);
        }
        bytes.truncate(tamper.keep.unwrap_or(usize::MAX));
        let bytes = [&tamper.before[..], &bytes, &tamper.after].concat();
        let splits = tamper.splits.iter().copied().filter(|offset| (1..bytes.len()).contains(offset)).collect();
        Self { bytes, splits, pause: tamper.pause.map(|pause| pause.on(line)).unwrap_or_default() }
    }

    /// Where each piece begins.
    pub fn starts(&self) -> impl Iterator<Item = usize> {
        std::iter::once(0).chain(self.splits.iter().copied())
    }

    pub fn pieces(&self) -> impl Iterator<Item = &[u8]> {
        let ends = self.splits.iter().copied().chain([self.bytes.len()]);
        self.starts().zip(ends).map(|(start, end)| &self.bytes[start..end])
    }
}

/// If the change happens to leave the checksum right, it is inverted instead.
fn spoil(frame: &mut [u8], framing: Framing, change: Checksum) {
    let is_ascii = framing == Framing::Ascii;
    let end = frame.len().saturating_sub(if is_ascii { 2 } else { 0 });
    let Some(field) = frame[..end].last_chunk_mut::<2>() else { return };
    let inverted = match from_hex_digits(field)[..] {
        [lrc] if is_ascii => hex_digits(!lrc),
        _ => field.map(|byte| !byte),
    };
    let changed = match change {
        Checksum::Wrong => inverted,
        Checksum::Swapped => [field[1], field[0]],
        Checksum::Zero => [if is_ascii { b'0' } else { 0 }; 2],
    };
    *field = if changed == *field { inverted } else { changed };
}
