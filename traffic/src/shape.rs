//! How well bytes fit each framing, and where a frame ends.

use mbspec_scenarios::stimulus::from_hex_digits;
use mbspec_wire::frame::{MAX_FRAME, MBAP_LEN, mbap_frame_len, split_tcp};
use mbspec_wire::function::{self, EXCEPTION_FLAG};
use mbspec_wire::request::Length;
use mbspec_wire::{Framing, MAX_PDU, Request, checksum, reply, request, word_at};

use super::Sender;

/// A framing, or none.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Tcp,
    Rtu,
    Ascii,
    /// A function code and its data, without a frame.
    Pdu,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fit {
    /// Only bytes.
    Loose,
    /// A whole PDU, without a checksum or a header.
    Bare,
    /// Laid out as a frame, with a wrong checksum or header.
    Shaped,
    /// The checksum or the header is right.
    Sound,
}

pub(super) fn is_public(code: u8) -> bool {
    function::name(code & !EXCEPTION_FLAG).is_some()
}

pub(super) fn length(sender: Sender, prefix: &[u8]) -> Length {
    match sender {
        Sender::Client => request::length(prefix),
        Sender::Server => reply::length(prefix),
    }
}

/// Whether `pdu` has the length that a public function has from this sender.
pub(super) fn suits(sender: Sender, pdu: &[u8]) -> bool {
    match (sender, pdu) {
        (_, []) | (Sender::Client, [EXCEPTION_FLAG..=0xFF, ..]) => false,
        (_, [code, ..]) if !is_public(*code) => false,
        (_, [function::DIAGNOSTICS, ..]) => pdu.len() >= 3 && pdu.len() % 2 == 1,
        (Sender::Server, [function::ENCAPSULATED, ..]) => reply::DeviceId::parse(pdu).is_ok(),
        (Sender::Server, [function::READ_HOLDING | function::READ_INPUT, count, ..]) if count % 2 == 1 => false,
        _ => length(sender, pdu) == Length::Exactly(pdu.len()),
    }
}

pub(super) fn is_whole(pdu: &[u8]) -> bool {
    pdu.len() <= MAX_PDU && (suits(Sender::Client, pdu) || suits(Sender::Server, pdu))
}

pub(super) fn has_crc(frame: &[u8]) -> bool {
    (4..=MAX_FRAME).contains(&frame.len())
        && frame.split_last_chunk().is_some_and(|(body, crc)| checksum::crc(body) == *crc)
}

/// Whether the PDU is whole if `head` bytes precede it and `tail` follow.
pub(super) fn is_whole_within(bytes: &[u8], head: usize, tail: usize) -> bool {
    bytes.get(head..bytes.len().saturating_sub(tail)).is_some_and(is_whole)
}

pub(super) fn looks_ascii(bytes: &[u8]) -> bool {
    let digits = || bytes.iter().take(MAX_FRAME).filter(|byte| byte.is_ascii_hexdigit()).count();
    let is_framed = bytes.starts_with(b":") || bytes.ends_with(b"\r\n");
    is_framed && digits() >= 6 && digits() + 5 >= bytes.len().min(MAX_FRAME)
}

fn fit_as(form: Form, bytes: &[u8]) -> Fit {
    match form {
        Form::Rtu if has_crc(bytes) => Fit::Sound,
        // A diagnostic has any length, so its checksum cannot be told from its data.
        Form::Rtu if bytes.len() == 6 && bytes[1] == function::DIAGNOSTICS => Fit::Bare,
        Form::Rtu if is_whole_within(bytes, 1, 2) => Fit::Shaped,
        Form::Rtu if is_whole_within(bytes, 1, 0) => Fit::Bare,
        Form::Tcp if split_tcp(bytes).is_ok() => Fit::Sound,
        Form::Tcp if is_whole_within(bytes, MBAP_LEN, 0) => {
            let has_half_a_header = word_at(bytes, 2) == Some(0) || mbap_frame_len(bytes) == Some(bytes.len());
            if has_half_a_header { Fit::Shaped } else { Fit::Loose }
        }
        Form::Ascii if Framing::Ascii.decode(bytes).is_ok() => Fit::Sound,
        Form::Ascii if looks_ascii(bytes) && bytes.len() <= MAX_FRAME => {
            let is_ended = bytes.ends_with(b"\n") || is_whole_within(&from_hex_digits(bytes), 1, 1);
            if is_ended { Fit::Shaped } else { Fit::Loose }
        }
        Form::Pdu if is_whole(bytes) => Fit::Sound,
        _ => Fit::Loose,
    }
}

/// The likeliest framing, unless one is `forced`.
pub(super) fn detect(bytes: &[u8], forced: Option<Form>) -> (Form, Fit) {
    if let Some(form) = forced {
        return (form, fit_as(form, bytes));
    }
    let (rtu, tcp) = (fit_as(Form::Rtu, bytes), fit_as(Form::Tcp, bytes));
    let is_addressed = bytes.first() != Some(&0) && bytes.get(1).is_some_and(|code| is_public(*code));
    let has_mbap = word_at(bytes, 2) == Some(0) && bytes.get(4) == Some(&0);
    match (rtu, tcp) {
        (Fit::Sound, Fit::Sound) if !is_whole_within(bytes, 1, 2) => (Form::Tcp, tcp),
        (Fit::Sound, _) if fit_as(Form::Ascii, bytes) < Fit::Sound => (Form::Rtu, rtu),
        _ if looks_ascii(bytes) => (Form::Ascii, fit_as(Form::Ascii, bytes)),
        // An RTU read of two items from address 0 has a perfect MBAP header.
        (Fit::Shaped, _)
            if is_addressed && (tcp < Fit::Sound || !is_whole_within(bytes, MBAP_LEN, 0) || bytes.len() == 8) =>
        {
            (Form::Rtu, rtu)
        }
        (_, Fit::Sound | Fit::Shaped) => (Form::Tcp, tcp),
        (Fit::Shaped | Fit::Bare, _) if is_addressed || !has_mbap => (Form::Rtu, rtu),
        _ if first_frame(bytes, Some(Form::Rtu)).is_some() => (Form::Rtu, Fit::Loose),
        _ if has_mbap
            && (!is_addressed || bytes.get(MBAP_LEN).is_some_and(|code| is_public(*code)) && bytes.len() > 9) =>
        {
            (Form::Tcp, Fit::Loose)
        }
        (Fit::Shaped | Fit::Bare, _) => (Form::Rtu, rtu),
        _ if is_bare_pdu(bytes) => (Form::Pdu, Fit::Bare),
        _ => (Form::Rtu, Fit::Loose),
    }
}

/// What could be the start of an RTU frame is never taken for a PDU, since a cut frame would then pass.
fn is_bare_pdu(bytes: &[u8]) -> bool {
    bytes.len() > 3 && !is_public(bytes[1]) && (Request::parse(bytes).is_ok() || suits(Sender::Server, bytes))
}

/// The length and the framing of the sound frame that `bytes` begin with.
pub(super) fn first_frame(bytes: &[u8], forced: Option<Form>) -> Option<(usize, Form)> {
    let bytes = &bytes[..bytes.len().min(MAX_FRAME)];
    let is_sound = |form, length: &usize| bytes.get(..*length).is_some_and(|frame| fit_as(form, frame) == Fit::Sound);
    let end = |form| match form {
        Form::Rtu => rtu_lengths(bytes).find(|length| is_sound(form, length)),
        Form::Tcp => mbap_frame_len(bytes).filter(|length| is_sound(form, length)),
        Form::Ascii if bytes.starts_with(b":") => {
            bytes.iter().position(|byte| *byte == b'\n').map(|at| at + 1).filter(|length| is_sound(form, length))
        }
        Form::Ascii | Form::Pdu => None,
    };
    let mut forms = [Form::Rtu, Form::Tcp, Form::Ascii].into_iter().filter(|form| forced.is_none_or(|f| f == *form));
    forms.find_map(|form| Some((end(form)?, form)))
}

/// The lengths that an RTU frame with this beginning can have.
fn rtu_lengths(bytes: &[u8]) -> impl Iterator<Item = usize> {
    let pdu = bytes.get(1..).unwrap_or_default();
    let stated = [Sender::Client, Sender::Server].map(|sender| match length(sender, pdu) {
        Length::Exactly(length) => Some(length + 3),
        _ => None,
    });
    let is_open = matches!(pdu.first(), Some(&(function::DIAGNOSTICS | function::ENCAPSULATED)));
    let open = (4..=if is_open { bytes.len() } else { 0 }).filter(|length| is_whole_within(&bytes[..*length], 1, 2));
    stated.into_iter().flatten().chain(open)
}

/// Cuts a stream into its sound frames and what lies between them.
pub(super) fn split(mut bytes: &[u8], form: Form) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let frame_at = |offset: usize| first_frame(&bytes[offset..], Some(form));
        let resumption = || (1..bytes.len()).find(|offset| frame_at(*offset).is_some()).unwrap_or(bytes.len());
        let (piece, rest) = bytes.split_at(frame_at(0).map_or_else(resumption, |(length, _)| length));
        bytes = rest;
        (!piece.is_empty()).then_some(piece)
    })
}
