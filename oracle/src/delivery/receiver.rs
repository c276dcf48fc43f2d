//! Whether a correct receiver finds a frame in a stimulus. Of a unit's state, only its ASCII delimiter matters.

mod gaps;

use std::time::Duration;

use mbspec_scenarios::Rule;
use mbspec_scenarios::stimulus::{Stimulus, from_hex_digits};
use mbspec_wire::frame::{MAX_FRAME, MBAP_LEN, mbap_frame_len};
use mbspec_wire::request::{self, Length};
use mbspec_wire::{BROADCAST, FrameError, Framing, Header, MAX_PDU, checksum, word_at};

use crate::{Gaps, Sent, Setting};

/// A pause inside a TCP request that a server need not wait out.
const SLOW_SPLIT: Duration = Duration::from_millis(100);

/// The verdict of the framing layer.
pub(super) enum Framed {
    /// An intact frame. If its shape is unusual, the rule that demands that it be served.
    Intact(Option<Rule>),
    Dropped(Rule),
    Open(Rule),
    /// Several intact frames, all for other units.
    ForeignExchange,
    /// A timing rule that this link cannot show.
    Unknowable(Rule),
}

pub(super) struct Receiver {
    pub setting: Setting,
    /// The character after CR that ends an ASCII request.
    pub delimiter: u8,
    pub ascii_timeout: Duration,
}

fn sent(unit: u8, transaction: u16, pdu: &[u8]) -> Option<Sent> {
    (!pdu.is_empty()).then(|| Sent { header: Header { unit, transaction }, pdu: pdu.to_vec() })
}

/// The unit and PDU of a serial frame that ends in `checksum` bytes.
fn serial_sent(body: &[u8], checksum: usize) -> Option<Sent> {
    sent(*body.first()?, 0, body.get(1..body.len().checked_sub(checksum)?)?)
}

impl Receiver {
    pub fn take(&self, stimulus: &Stimulus) -> (Option<Sent>, Framed) {
        match self.setting.framing {
            Framing::Tcp => tcp(stimulus),
            Framing::Rtu => self.rtu(stimulus),
            Framing::Ascii => self.ascii(stimulus),
        }
    }

    fn is_foreign(&self, unit: u8) -> bool {
        unit != BROADCAST && unit != self.setting.unit
    }

    fn rtu(&self, stimulus: &Stimulus) -> (Option<Sent>, Framed) {
        let bytes = &stimulus.bytes[..];
        let has_good_crc = |bytes: &[u8]| {
            bytes.split_last_chunk().is_some_and(|(body, crc)| !body.is_empty() && checksum::crc(body) == *crc)
        };
        let timed = |framed, rule| if self.setting.gaps == Gaps::Lost { Framed::Unknowable(rule) } else { framed };
        let holds_a_frame = || {
            let longest = bytes.len().min(Framing::Rtu.frame_len(MAX_PDU));
            (4..=longest).any(|length| has_good_crc(&bytes[..length]) || has_good_crc(&bytes[bytes.len() - length..]))
        };
        if let Some(first) = stimulus.pieces().next().filter(|_| !stimulus.splits.is_empty())
            && stimulus.pieces().all(|piece| has_good_crc(piece) && self.is_foreign(piece[0]))
        {
            return (serial_sent(first, 2), Framed::ForeignExchange);
        }
        let framed = match bytes.len() {
            _ if !stimulus.splits.is_empty() && stimulus.pieces().any(has_good_crc) => Framed::Open(Rule::SER_OVERLAP),
            ..=2 => Framed::Dropped(Rule::RTU_RUNT),
            3 if has_good_crc(bytes) => Framed::Open(Rule::RTU_NO_PDU),
            length if has_good_crc(bytes) && length > Framing::Rtu.frame_len(MAX_PDU) => {
                Framed::Open(Rule::RTU_OVERSIZE)
            }
            _ if has_good_crc(bytes) && !stimulus.splits.is_empty() => self.rtu_gap(stimulus.pause),
            length if has_good_crc(bytes) => Framed::Intact((length >= 255).then_some(Rule::RTU_MAX_RX)),
            _ if holds_a_frame() => timed(Framed::Dropped(Rule::RTU_GLUED), Rule::RTU_GLUED),
            length => match request::length(&bytes[1..]) {
                Length::Exactly(needed) | Length::AtLeast(needed) if length < needed + 3 => {
                    Framed::Dropped(Rule::RTU_TRUNCATED)
                }
                _ => Framed::Dropped(Rule::RTU_CRC_BAD),
            },
        };
        (serial_sent(bytes, 2).or_else(|| serial_sent(bytes, 0)), framed)
    }

    fn ascii(&self, stimulus: &Stimulus) -> (Option<Sent>, Framed) {
        let bytes = &stimulus.bytes[..];
        let Some(start) = bytes.iter().rposition(|byte| *byte == b':') else {
            return (serial_sent(&from_hex_digits(bytes), 1), Framed::Dropped(Rule::ASCII_NO_COLON));
        };
        let (before, frame) = bytes.split_at(start);
        let ending = [b'\r', self.delimiter];
        let end = frame.windows(2).position(|pair| pair == ending);
        let digits = &frame[1..end.unwrap_or(frame.len())];
        let shape = match before {
            [] => (frame.len() >= MAX_FRAME - 2).then_some(Rule::ASCII_MAX_RX),
            _ if before.contains(&b':') => Some(Rule::ASCII_RESTART),
            _ => Some(Rule::ASCII_LEADING_NOISE),
        };
        let follows_a_frame = before.contains(&b':') && before.windows(2).any(|pair| pair == ending);
        let framed = match Framing::Ascii.decode(&[b":", &digits.to_ascii_uppercase()[..], b"\r\n"].concat()) {
            Ok(adu) if follows_a_frame && self.is_foreign(adu.header.unit) => Framed::ForeignExchange,
            _ if follows_a_frame => Framed::Open(Rule::SER_OVERLAP),
            _ if end.is_none() && self.delimiter != b'\n' => Framed::Open(Rule::PDU_FC08_DELIMITER_SCOPE),
            _ if end.is_none()
                && digits.trim_ascii_end().iter().all(u8::is_ascii_hexdigit)
                && !digits.contains(&b'\n') =>
            {
                Framed::Dropped(Rule::ASCII_NO_END)
            }
            _ if end.is_none() => Framed::Dropped(Rule::ASCII_BAD_END),
            Err(FrameError::TooLong { .. }) => Framed::Open(Rule::ASCII_OVERSIZE),
            Err(FrameError::TooShort { .. }) if digits.len() <= 2 => Framed::Dropped(Rule::ASCII_RUNT),
            Err(FrameError::TooShort { .. }) if digits.len() == 4 => Framed::Open(Rule::RTU_NO_PDU),
            Err(FrameError::Lrc { .. }) => Framed::Dropped(Rule::ASCII_LRC_BAD),
            Err(_) => Framed::Dropped(Rule::ASCII_BAD_DIGITS),
            Ok(_) if digits.iter().any(u8::is_ascii_lowercase) => Framed::Open(Rule::ASCII_LOWERCASE),
            Ok(_) if stimulus.splits.iter().any(|split| *split > start) => self.ascii_gap(stimulus.pause),
            Ok(_) => Framed::Intact(shape.or((self.delimiter != b'\n').then_some(Rule::PDU_FC08_DELIMITER))),
        };
        (serial_sent(&from_hex_digits(digits), 1), framed)
    }
}

fn tcp(stimulus: &Stimulus) -> (Option<Sent>, Framed) {
    let bytes = &stimulus.bytes[..];
    let pdu = bytes.get(MBAP_LEN..).unwrap_or_default();
    let sent = bytes.get(6).zip(word_at(bytes, 0)).and_then(|(unit, transaction)| sent(*unit, transaction, pdu));
    let is_whole_by_function = matches!(request::length(pdu), Length::Exactly(length) if length == pdu.len());
    let framed = match mbap_frame_len(bytes) {
        None => Framed::Open(Rule::TCP_SPLIT_SLOW),
        Some(length) if word_at(bytes, 2) != Some(0) && length < bytes.len() => Framed::Open(Rule::TCP_PROTO_ID_AFTER),
        Some(_) if word_at(bytes, 2) != Some(0) => Framed::Dropped(Rule::TCP_PROTO_ID),
        Some(..=MBAP_LEN) => Framed::Open(Rule::TCP_LEN_EMPTY),
        Some(length) if length > Framing::Tcp.frame_len(MAX_PDU) => Framed::Open(Rule::TCP_LEN_HUGE),
        Some(length) if length > bytes.len() => {
            Framed::Open(if is_whole_by_function { Rule::TCP_LEN_OVER } else { Rule::TCP_SPLIT_SLOW })
        }
        Some(length) if length < bytes.len() => {
            Framed::Open(if is_whole_by_function { Rule::TCP_LEN_UNDER } else { Rule::TCP_COALESCED })
        }
        Some(_) if stimulus.splits.is_empty() => Framed::Intact(None),
        Some(_) if stimulus.pause < SLOW_SPLIT => Framed::Intact(Some(Rule::TCP_SPLIT)),
        Some(_) => Framed::Open(Rule::TCP_SPLIT_SLOW),
    };
    (sent, framed)
}
