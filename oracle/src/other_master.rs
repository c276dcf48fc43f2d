//! A serial line has one master. If another is talking, nothing that we see can be blamed on the device.

use mbspec_wire::request::{self, Length};
use mbspec_wire::{Adu, Framing, Request, reply};

/// The intact frames that begin anywhere in `bytes` and have the length of a request.
fn frames(framing: Framing, bytes: &[u8]) -> impl Iterator<Item = (&[u8], Adu)> {
    (0..bytes.len()).filter_map(move |start| {
        let rest = &bytes[start..];
        let length = match (framing, request::length(&rest[1..])) {
            (Framing::Rtu, Length::Exactly(length)) => length + 3,
            (Framing::Ascii, _) if rest[0] == b':' => rest.iter().position(|byte| *byte == b'\n')? + 1,
            _ => return None,
        };
        Some((rest.get(..length)?, framing.decode(&rest[..length]).ok()?))
    })
}

/// Whether `heard` holds a request that is neither a part of what we have `sent` nor could be a reply.
pub fn is_other_master(framing: Framing, heard: &[u8], sent: &[u8]) -> bool {
    frames(framing, heard).any(|(frame, adu)| {
        let could_be_a_reply = reply::length(&adu.pdu) == Length::Exactly(adu.pdu.len())
            || framing == Framing::Rtu && is_answer_with_zeros(frame, sent);
        let is_ours = sent.windows(frame.len()).any(|window| window == frame);
        Request::parse(&adu.pdu).is_ok_and(|request| request.reads().or(request.writes()).is_some())
            && !could_be_a_reply
            && !is_ours
    })
}

/// An RTU frame keeps a right CRC when an adapter adds zero bytes, and may then have the length of a request.
fn is_answer_with_zeros(frame: &[u8], sent: &[u8]) -> bool {
    let mut shorter =
        [&[0][..], &[0, 0]].into_iter().filter_map(|zeros| Framing::Rtu.decode(frame.strip_suffix(zeros)?).ok());
    shorter.any(|answer| {
        frames(Framing::Rtu, sent).any(|(_, asked)| {
            (asked.header.unit, asked.pdu.first()) == (answer.header.unit, answer.pdu.first())
                && reply::check_form(&asked.pdu, &answer.pdu).is_ok()
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    // TR600 interface description, 5.1, example 1.
    const REQUEST: [u8; 8] = [0x01, 0x03, 0x00, 0x01, 0x00, 0x04, 0x15, 0xC9];
    const REPLY: [u8; 13] = [0x01, 0x03, 0x08, 0x00, 0x32, 0x00, 0x3C, 0x00, 0x46, 0x00, 0x50, 0x37, 0xF8];

    #[test]
    fn a_request_that_we_did_not_send_is_another_masters() {
        assert!(is_other_master(Framing::Rtu, &[&[0xFF][..], &REQUEST, &REPLY].concat(), &[]));
        assert!(is_other_master(Framing::Ascii, b"\0:07011000000ADE\r\n", &[]));
    }

    #[test]
    fn a_zero_after_the_reply_to_our_request_does_not_make_it_one() {
        let (asked, heard) = ([1, 2, 0, 0, 0, 0x0A, 0xF8, 0x0D], [1, 2, 2, 0xFF, 3, 0xB8, 0x49, 0]);
        assert!(!is_other_master(Framing::Rtu, &heard, &asked));
        assert!(is_other_master(Framing::Rtu, &heard, &REQUEST));
    }

    #[test]
    fn replies_and_our_own_echo_are_not() {
        assert!(!is_other_master(Framing::Rtu, &[&REQUEST[..], &REPLY].concat(), &REQUEST));
        assert!(!is_other_master(Framing::Rtu, &[0x07, 0x06, 0x08, 0x00, 0x11, 0x22, 0x07, 0x85], &[]));
    }
}
