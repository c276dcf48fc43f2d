//! Making out the reply in what arrived, and naming each defect of its frame. A defect need not hide the PDU.
//! Of a unit's state, only its ASCII delimiter matters.

use mbspec_scenarios::Rule;
use mbspec_scenarios::stimulus::from_hex_digits;
use mbspec_wire::frame::{MBAP_LEN, mbap_frame_len};
use mbspec_wire::reply::{self, Reply};
use mbspec_wire::request::Length;
use mbspec_wire::{FrameError, Framing, Header, Hex, checksum, function, word_at};

use super::check::{self, Defect, frame_rule};
use super::{MAX_REPLY_BYTES, Observation, Outcome, Sent, Violation};

/// How far into the bytes an RTU reply is looked for.
const MAX_LEAD: usize = 16;

const WIRING: &str = "On a bus without bias resistors, an adapter reads a stray byte when a driver turns on or off. Check the wiring before the firmware.";

#[derive(Debug, Clone)]
pub struct Heard {
    pub outcome: Outcome,
    pub header: Header,
    pub pdu: Vec<u8>,
    pub defects: Vec<Violation>,
    /// More than one reply came.
    pub has_second_reply: bool,
    /// It looks like an attempt at a reply, not like noise or another protocol.
    pub resembles_a_reply: bool,
    /// It is a serial frame that is not intact, as noise could leave it.
    pub is_damaged: bool,
}

#[derive(Default)]
struct Unframed {
    reply: Option<(Header, Vec<u8>)>,
    defects: Vec<Violation>,
    has_second_reply: bool,
    is_intact: bool,
}

impl Heard {
    /// An ASCII reply may end in CR and `delimiter`. The form of the PDU is left to the judge.
    pub(super) fn of(framing: Framing, delimiter: u8, sent: Option<&Sent>, observation: &Observation) -> Self {
        let bytes = &observation.bytes[..];
        let unframed = match framing {
            _ if bytes.is_empty() => Unframed::default(),
            _ if is_line_glitch(framing, bytes) => {
                Unframed { defects: vec![stray_byte(framing)], ..Unframed::default() }
            }
            _ if observation.endless => {
                let observed = format!("bytes without end, cut off after at most {MAX_REPLY_BYTES}");
                Unframed {
                    defects: vec![Violation::new(frame_rule(framing), "one frame", observed)],
                    ..Unframed::default()
                }
            }
            Framing::Tcp => tcp(bytes),
            Framing::Rtu => rtu(bytes, sent),
            Framing::Ascii => match sent.map(|sent| &sent.pdu[..]) {
                // The echo of a new delimiter may already end in it.
                Some(&[function::DIAGNOSTICS, 0, 3, new, 0]) if bytes.ends_with(&[b'\r', new]) => ascii(bytes, new),
                _ => ascii(bytes, delimiter),
            },
        };
        let Unframed { reply, mut defects, has_second_reply, is_intact } = unframed;
        let outcome = match (&reply, sent) {
            _ if bytes.is_empty() && observation.closed => Outcome::Closed,
            _ if bytes.is_empty() || is_line_glitch(framing, bytes) => Outcome::Silence,
            (None, _) => Outcome::Garbled,
            (Some((header, pdu)), sent) => {
                let request = sent.map_or(&[][..], |sent| &sent.pdu);
                let reply = check::function_code(request, pdu);
                let wrong_ids = sent.into_iter().flat_map(|sent| check::ids(sent.header, *header));
                defects.extend(wrong_ids.chain(reply.err()).map(|defect| defect.violation(framing, request)));
                match reply {
                    Ok(Reply::Normal) => Outcome::Normal,
                    Ok(Reply::Refused(exception)) => Outcome::Refused(exception),
                    Err(_) => Outcome::Garbled,
                }
            }
        };
        let resembles_a_reply =
            !observation.endless && (is_intact || sent.is_some_and(|sent| resembles(framing, sent, bytes)));
        let (header, pdu) = reply.unwrap_or_default();
        // A part of a damaged frame can have a right checksum by chance.
        let is_sound =
            is_intact && !observation.is_trimmed && (outcome != Outcome::Garbled || framing.decode(bytes).is_ok());
        let is_damaged = framing.is_serial() && !is_sound && !outcome.is_missing() && !observation.endless;
        Self { outcome, header, pdu, defects, has_second_reply, resembles_a_reply, is_damaged }
    }
}

/// The finding for bytes that no request asked for.
pub(super) fn stray(framing: Framing, bytes: &[u8], holds_a_reply: bool, follows_a_reply: bool) -> Violation {
    const SHOWN_BYTES: usize = 32;
    let more = if bytes.len() > SHOWN_BYTES { " ..." } else { "" };
    let shown = format!("They were: {}{more}", Hex(&bytes[..bytes.len().min(SHOWN_BYTES)]));
    match (holds_a_reply, follows_a_reply) {
        (true, true) => second_reply(),
        _ if is_line_glitch(framing, bytes) => stray_byte(framing),
        (false, true) => {
            let also = framing.is_serial().then_some(Rule::SER_UNSOLICITED).into_iter().collect();
            Violation { also, ..surplus(framing, bytes, "after").hint(shown) }
        }
        (is_reply, false) => {
            let rule = match framing {
                Framing::Tcp if is_reply => Rule::PDU_REPLY_ONE,
                Framing::Tcp => Rule::TCP_LEN_TX,
                _ => Rule::SER_UNSOLICITED,
            };
            Violation::new(rule, "nothing until the next request", "bytes that no request asked for").hint(shown)
        }
    }
}

fn second_reply() -> Violation {
    Violation::new(Rule::PDU_REPLY_ONE, "exactly one reply", "a second reply to the same request")
}

/// One byte can be the wiring's. More are the device's.
fn is_line_glitch(framing: Framing, bytes: &[u8]) -> bool {
    framing.is_serial() && bytes.len() == 1
}

/// The warning for a lone byte beside the frames of a serial line.
pub fn stray_byte(framing: Framing) -> Violation {
    let violation = Violation::new(frame_rule(framing), "the frame and nothing else", "a stray byte between frames");
    Violation { is_mild: true, is_wiring: true, ..violation.hint(WIRING) }
}

fn surplus(framing: Framing, bytes: &[u8], side: &str) -> Violation {
    if is_line_glitch(framing, bytes) {
        return stray_byte(framing);
    }
    Violation::new(frame_rule(framing), "the frame and nothing else", format!("stray bytes {side} the reply"))
}

fn resembles(framing: Framing, sent: &Sent, bytes: &[u8]) -> bool {
    let decoded = if framing == Framing::Ascii { from_hex_digits(bytes) } else { bytes.to_vec() };
    let is_opening = |pair: &[u8]| pair[0] == sent.header.unit && pair[1] & !function::EXCEPTION_FLAG == sent.pdu[0];
    let has_our_header = bytes.starts_with(&sent.header.transaction.to_be_bytes()) && word_at(bytes, 2) == Some(0);
    decoded.windows(2).take(MAX_LEAD).any(is_opening) || framing == Framing::Tcp && has_our_header
}

fn tcp(bytes: &[u8]) -> Unframed {
    let broken = |error| Defect::Frame(error).violation(Framing::Tcp, &[]);
    let mut unframed = Unframed::default();
    let (Some(declared), Some((&[.., unit], rest))) = (mbap_frame_len(bytes), bytes.split_first_chunk::<MBAP_LEN>())
    else {
        unframed.defects.push(broken(FrameError::TooShort { length: bytes.len(), least: MBAP_LEN + 1 }));
        return unframed;
    };
    let [transaction, protocol] = [0, 2].map(|offset| word_at(bytes, offset).unwrap_or_default());
    if protocol != 0 {
        unframed.defects.push(broken(FrameError::ProtocolId { found: protocol }));
    }
    let after = bytes.get(declared.max(MBAP_LEN)..).unwrap_or_default();
    unframed.has_second_reply =
        mbap_frame_len(after).is_some_and(|length| (MBAP_LEN + 1..=after.len()).contains(&length));
    unframed.is_intact = protocol == 0 && declared == bytes.len();
    let pdu = match reply::length(rest) {
        _ if declared == bytes.len() => Some(rest),
        _ if unframed.has_second_reply => {
            unframed.defects.push(second_reply());
            Some(&rest[..rest.len() - after.len()])
        }
        by_function => {
            let error = FrameError::Length { declared: (declared - 6) as u16, actual: bytes.len() - 6 };
            unframed.defects.push(broken(error));
            if let Length::Exactly(length) = by_function { rest.get(..length) } else { None }
        }
    };
    unframed.reply = pdu.map(|pdu| (Header { unit, transaction }, pdu.to_vec()));
    unframed
}

/// The length of the intact RTU frame that `bytes` begin with. Its function decides first: a zero after a CRC fits too.
fn intact_rtu(bytes: &[u8]) -> Option<usize> {
    let by_function =
        if let Length::Exactly(length) = reply::length(bytes.get(1..)?) { Some(length + 3) } else { None };
    let is_intact = |length: &usize| {
        bytes
            .get(..*length)
            .and_then(<[u8]>::split_last_chunk)
            .is_some_and(|(body, crc)| body.len() > 1 && checksum::crc(body) == *crc)
    };
    let twice = bytes.split_at(bytes.len() / 2);
    let copy = (twice.0 == twice.1).then_some(twice.0.len());
    let shortest = by_function.is_none().then_some(4..bytes.len()).into_iter().flatten();
    copy.into_iter().chain(by_function).chain([bytes.len()]).chain(shortest).find(is_intact)
}

fn rtu(bytes: &[u8], sent: Option<&Sent>) -> Unframed {
    let mut unframed = Unframed::default();
    let serial = |frame: &[u8]| Some((Header { unit: frame[0], transaction: 0 }, frame[1..frame.len() - 2].to_vec()));
    // Somewhere in a long frame with a bad CRC, a good one turns up by chance. A reply also has the right function.
    let may_begin = |start: &usize| {
        let code = bytes.get(start + 1).map(|code| code & !function::EXCEPTION_FLAG);
        *start == 0 || sent.is_none_or(|sent| code == Some(sent.pdu[0] & !function::EXCEPTION_FLAG))
    };
    if let Some((start, length)) =
        (0..bytes.len().min(MAX_LEAD)).filter(may_begin).find_map(|start| Some((start, intact_rtu(&bytes[start..])?)))
    {
        let (before, after) = (&bytes[..start], &bytes[start + length..]);
        (unframed.reply, unframed.is_intact) = (serial(&bytes[start..start + length]), true);
        unframed.has_second_reply = after == &bytes[start..start + length] || intact_rtu(after).is_some();
        unframed.defects.extend((!before.is_empty()).then(|| surplus(Framing::Rtu, before, "before")));
        unframed.defects.extend(match after {
            [] => None,
            _ if unframed.has_second_reply => Some(second_reply()),
            _ => Some(surplus(Framing::Rtu, after, "after")),
        });
        return unframed;
    }
    let has_its_length = match reply::length(&bytes[1..]) {
        Length::Exactly(length) => bytes.len() == length + 3,
        Length::AtLeast(_) => false,
        Length::Unknown => !bytes.windows(2).any(|pair| pair == b"\r\n"),
    };
    let Err(error) = Framing::Rtu.decode(bytes) else { return unframed };
    let violation = Defect::Frame(error).violation(Framing::Rtu, &[]);
    unframed.defects.push(match error {
        FrameError::Crc { found, right, .. } => {
            unframed.reply = serial(bytes).filter(|_| has_its_length);
            match () {
                () if found == [right[1], right[0]] => {
                    violation.hint("The two CRC bytes are swapped: the low byte goes first.")
                }
                () if has_its_length => violation,
                () if bytes.windows(2).any(|pair| pair == b"\r\n") => Violation {
                    also: vec![Rule::RTU_FRAME],
                    ..violation.hint("The frame holds 0D 0A: the device's port may be in text mode.")
                },
                () => Violation {
                    also: vec![Rule::RTU_FRAME],
                    ..violation.hint("The frame also has the wrong length: bytes were lost or added.")
                },
            }
        }
        _ => violation,
    });
    unframed
}

fn ascii(bytes: &[u8], delimiter: u8) -> Unframed {
    let mut unframed = Unframed::default();
    let (before, rest) = bytes.split_at(bytes.iter().position(|byte| *byte == b':').unwrap_or(0));
    let end = rest.windows(2).position(|pair| pair == b"\r\n" || pair == [b'\r', delimiter]);
    let (frame, after) =
        end.map_or((rest.to_vec(), &[][..]), |end| ([&rest[..end], b"\r\n"].concat(), &rest[end + 2..]));
    unframed.has_second_reply = matches!(after, [b':', _, ..]);
    unframed.defects.extend((!before.is_empty()).then(|| surplus(Framing::Ascii, before, "before")));
    let error = Framing::Ascii.decode(&frame).err();
    unframed.is_intact = error.is_none();
    unframed.defects.extend(error.map(|error| Defect::Frame(error).violation(Framing::Ascii, &[])));
    unframed.defects.extend(match after {
        [] => None,
        _ if unframed.has_second_reply => Some(second_reply()),
        _ => Some(surplus(Framing::Ascii, after, "after")),
    });
    let body = from_hex_digits(&frame);
    if let [unit, ref pdu @ .., _] = body[..]
        && !pdu.is_empty()
        && (checksum::lrc(&body) == 0 || matches!(error, Some(FrameError::Lrc { .. })))
    {
        unframed.reply = Some((Header { unit, transaction: 0 }, pdu.to_vec()));
    }
    unframed
}
