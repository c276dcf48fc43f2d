//! Whether a reply has arrived whole. Gaps are never trusted for that: adapters and networks make their own.

use mbspec_wire::frame::{MBAP_LEN, mbap_frame_len};
use mbspec_wire::reply::{self, DeviceId};
use mbspec_wire::request::Length;
use mbspec_wire::{Framing, function};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Completion {
    Complete,
    /// It may be all that there is. A short quiet settles it.
    Doubtful,
    /// More is clearly due.
    Partial,
}

pub fn completion(framing: Framing, asked: &[u8], bytes: &[u8]) -> Completion {
    match framing {
        Framing::Tcp => tcp(asked, bytes),
        Framing::Rtu => rtu(asked, bytes),
        Framing::Ascii if Framing::Ascii.decode(bytes).is_ok() => Completion::Complete,
        Framing::Ascii if bytes.iter().any(|byte| b"\r\n".contains(byte)) => Completion::Doubtful,
        Framing::Ascii => Completion::Partial,
    }
}

/// The length of the PDU that `prefix` begins.
fn pdu_length(asked: &[u8], prefix: &[u8]) -> Length {
    match (reply::length(prefix), prefix.first()) {
        (Length::Unknown, Some(&function::DIAGNOSTICS)) if asked.first() == prefix.first() => {
            Length::Exactly(asked.len())
        }
        (length, _) => length,
    }
}

fn tcp(asked: &[u8], bytes: &[u8]) -> Completion {
    let Some(declared) = mbap_frame_len(bytes) else { return Completion::Partial };
    let pdu = bytes.get(MBAP_LEN..).unwrap_or_default();
    let is_whole_by_function = match pdu_length(asked, pdu) {
        Length::Exactly(length) => Some(pdu.len() >= length),
        Length::AtLeast(_) => Some(false),
        Length::Unknown => None,
    };
    match (bytes.len().cmp(&declared), is_whole_by_function) {
        (std::cmp::Ordering::Equal, None | Some(true)) => Completion::Complete,
        (std::cmp::Ordering::Less, None | Some(false)) => Completion::Partial,
        _ => Completion::Doubtful,
    }
}

fn rtu(asked: &[u8], bytes: &[u8]) -> Completion {
    let intact = Framing::Rtu.decode(bytes).ok();
    let prefix = bytes.get(1..).unwrap_or_default();
    match (pdu_length(asked, prefix), intact) {
        (Length::Exactly(length), Some(adu)) if adu.pdu.len() == length => Completion::Complete,
        (Length::Unknown, Some(adu))
            if DeviceId::parse(&adu.pdu).is_ok_and(|id| id.objects().count() == usize::from(id.count)) =>
        {
            Completion::Complete
        }
        (_, Some(_)) => Completion::Doubtful,
        (Length::Exactly(length), None) if prefix.len() >= length + 2 => Completion::Doubtful,
        _ => Completion::Partial,
    }
}
