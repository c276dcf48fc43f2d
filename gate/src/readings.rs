//! The requests that a receiver could find in some bytes.

use mbspec_scenarios::stimulus::{Stimulus, from_hex_digits};
use mbspec_wire::frame::{MBAP_LEN, mbap_frame_len};
use mbspec_wire::request::{self, Length};
use mbspec_wire::{Framing, MAX_PDU, Table, function, word_at};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Reading {
    pub unit: u8,
    /// Never empty. If the frame is not whole, it runs on over the checksum, as it would for a careless receiver.
    pub pdu: Vec<u8>,
    /// The frame ends where its function code says that it does.
    pub is_whole: bool,
}

impl Reading {
    /// `body` is the unit, the PDU and `checksum` more bytes.
    fn new(body: &[u8], checksum: usize, is_delimited: bool) -> Option<Self> {
        let (&unit, rest) = body.split_first().filter(|(_, rest)| !rest.is_empty())?;
        let pdu = &rest[..rest.len().saturating_sub(checksum)];
        let ends_there = match request::length(pdu) {
            Length::Exactly(length) => length == pdu.len(),
            Length::AtLeast(_) => false,
            // The loopback has no length of its own, and a receiver that frames by function expects one data word.
            Length::Unknown => pdu.len() == if pdu[0] == function::DIAGNOSTICS { 5 } else { 1 },
        };
        let is_whole = is_delimited && ends_there && pdu.len() <= MAX_PDU;
        Some(Self { unit, pdu: if is_whole { pdu } else { rest }.to_vec(), is_whole })
    }
}

/// What a receiver that is in step finds, whatever the checksums are.
pub fn requests(framing: Framing, stimulus: &Stimulus) -> Vec<Reading> {
    let bytes = &stimulus.bytes[..];
    match framing {
        Framing::Tcp => mbap_requests(bytes),
        Framing::Rtu => {
            // After a pause the rest is a frame of its own, and so it is after a frame that is framed by function.
            let mut starts: Vec<usize> = stimulus.starts().collect();
            let mut next = 0;
            while let Some(Length::Exactly(length)) = bytes.get(next + 1..).map(request::length)
                && Framing::Rtu.decode(bytes.get(next..next + length + 3).unwrap_or_default()).is_ok()
            {
                next += length + 3;
                starts.push(next);
            }
            starts.into_iter().filter_map(|start| Reading::new(&bytes[start..], 2, true)).collect()
        }
        Framing::Ascii => {
            let is_one_frame = bytes.first() == Some(&b':') && bytes.ends_with(b"\r\n");
            let read = |text: &[u8]| {
                let digits = text.strip_suffix(b"\r\n").unwrap_or(text);
                let is_clean = digits.len().is_multiple_of(2) && digits.iter().all(u8::is_ascii_hexdigit);
                // A receiver may skip a bad digit, or take it for some value.
                let kept_in_place: Vec<u8> =
                    digits.iter().map(|c| if c.is_ascii_hexdigit() { *c } else { b'0' }).collect();
                let other = (!is_clean).then(|| Reading::new(&from_hex_digits(&kept_in_place), 1, false));
                [Reading::new(&from_hex_digits(digits), 1, is_one_frame && is_clean), other.flatten()]
            };
            let mut readings: Vec<_> = bytes.split(|byte| *byte == b':').flat_map(read).flatten().collect();
            let has_one_colon = bytes.iter().filter(|byte| **byte == b':').count() == 1;
            readings.iter_mut().for_each(|reading| reading.is_whole &= has_one_colon);
            readings
        }
    }
}

fn mbap_requests(mut rest: &[u8]) -> Vec<Reading> {
    let mut readings: Vec<Reading> = Vec::new();
    while let Some(length) = mbap_frame_len(rest).filter(|_| rest.len() > MBAP_LEN) {
        let frame = rest.get(6..length).filter(|_| word_at(rest, 2) == Some(0));
        match frame.and_then(|body| Reading::new(body, 0, true)).filter(|reading| reading.is_whole) {
            Some(reading) => readings.push(reading),
            None => readings.extend(Reading::new(&rest[6..], 0, false)),
        }
        rest = rest.get(length..).unwrap_or_default();
    }
    if let Some(last) = readings.last_mut() {
        last.is_whole &= rest.is_empty();
    }
    readings
}

/// What a receiver finds that starts at any later byte.
pub(super) fn misreadings(framing: Framing, stimulus: &Stimulus) -> impl Iterator<Item = Reading> {
    let bytes = &stimulus.bytes[..];
    let streams = match framing {
        Framing::Tcp => vec![bytes.get(MBAP_LEN..).unwrap_or_default().to_vec()],
        Framing::Rtu => vec![bytes.get(1..).unwrap_or_default().to_vec()],
        Framing::Ascii => {
            let digits: Vec<u8> = bytes.iter().copied().filter(u8::is_ascii_hexdigit).collect();
            // Only a damaged frame can make a receiver pair the digits the other way.
            let is_sound = stimulus.splits.is_empty() && Framing::Ascii.decode(bytes).is_ok();
            let shifts = if is_sound { 2..=2 } else { 1..=2 };
            shifts.map(|skipped| from_hex_digits(digits.get(skipped..).unwrap_or_default())).collect()
        }
    };
    streams.into_iter().flat_map(|stream| {
        (0..stream.len())
            .filter_map(move |start| Reading::new(&stream[start..stream.len().min(start + 1 + MAX_PDU)], 0, false))
    })
}

/// Whether a receiver that runs `before` and the serial `read` together could answer some other part of them just as it
/// would answer the read. It would then look in step, and not be.
pub(super) fn can_mimic(framing: Framing, before: &[u8], read: &[u8]) -> bool {
    let decode = |bytes: &[u8]| if framing == Framing::Ascii { from_hex_digits(bytes) } else { bytes.to_vec() };
    // A careless receiver may look at only the low byte of the quantity.
    let reply_to = |frame: &[u8]| match *frame {
        [_, code, _, _, _, quantity, ..] => Some((code, Table::of(code)?.byte_count(quantity.into()))),
        _ => None,
    };
    let (joined, read) = (decode(&[before, read].concat()), decode(read));
    let read_begins = joined.len().saturating_sub(read.len());
    (0..read_begins)
        .filter(|start| start + read.len() != read_begins)
        .any(|start| reply_to(&joined[start..]) == reply_to(&read))
}
