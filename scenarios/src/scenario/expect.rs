//! What a step expects, and the printed frames that it may send or expect.

use std::ops::Range;

use mbspec_wire::frame::MBAP_LEN;
use mbspec_wire::function::{READ_COILS, READ_INPUT, READ_WRITE};
use mbspec_wire::{Adu, FrameError, Framing, Hex, MAX_PDU};

use super::Expected;
use super::file::{ExpectDecl, StepDecl};
use super::scope::{Scope, Stop};
use crate::error::Problem;
use crate::profile::Place;
use crate::syntax::Spanned;
use crate::{Pattern, Scalar};

/// Each key of `expect` is one alternative. `place` is the value that the step reads.
pub(super) fn outcomes(
    decl: &ExpectDecl,
    step: &StepDecl,
    place: Option<Place>,
    scope: &Scope<'_>,
    span: &Range<usize>,
) -> Result<Vec<Expected>, Stop> {
    let mut outcomes = Vec::new();
    for (framing, text) in Framing::ALL.into_iter().zip([&decl.tcp, &decl.rtu, &decl.ascii]) {
        outcomes.extend(text.as_ref().map(|text| expected_frame(framing, text, step, scope)).transpose()?);
    }
    if let Some(templates) = &decl.pdu {
        for template in &templates.get_ref().0 {
            let pattern = scope.pattern(template, &templates.span())?;
            if pattern == Pattern::default() {
                let problem = Problem::new(templates.span(), "no reply has an empty PDU");
                return Err(problem.help("for no reply, use expect.silence = true").into());
            }
            outcomes.push(Expected::Pdu { pattern, unit: None, transaction: None });
        }
    }
    outcomes.extend(expected_value(decl, step, place, span)?);
    outcomes.extend(decl.exception.iter().flat_map(|codes| &codes.0).map(|code| Expected::Exception(*code)));
    let flags = [(decl.normal, Expected::Normal), (decl.silence, Expected::Silence), (decl.closed, Expected::Closed)];
    outcomes.extend(flags.into_iter().filter(|(is_set, _)| *is_set).map(|(_, outcome)| outcome));
    if outcomes.is_empty() && decl.within.is_none() && decl.value.is_none() {
        let help = "name one, or leave `expect` out to let the oracle judge";
        return Err(Problem::new(span.clone(), "`expect` names no outcome").help(help).into());
    }
    Ok(outcomes)
}

/// A rehearsal may have no `place` even for a typed read.
fn expected_value(
    decl: &ExpectDecl,
    step: &StepDecl,
    place: Option<Place>,
    span: &Range<usize>,
) -> Result<Option<Expected>, Problem> {
    if let Some(tolerance) = &decl.tolerance {
        if decl.value.as_ref().and_then(Scalar::real).is_none() {
            return Err(Problem::new(tolerance.span(), "`tolerance` needs a number in `expect.value`"));
        }
        if !(0.0..f64::INFINITY).contains(tolerance.get_ref()) {
            return Err(Problem::new(tolerance.span(), "`tolerance` is a finite number from 0 up"));
        }
    }
    let Some(value) = &decl.value else { return Ok(None) };
    if step.send.as_ref().is_none_or(|send| send.read.is_none()) {
        return Err(Problem::new(span.clone(), "`expect.value` needs `send.read`, which gives its type"));
    }
    let Some(place) = place else { return Ok(None) };
    let tolerance = decl.tolerance.as_ref().map_or(0.0, |tolerance| *tolerance.get_ref());
    if (tolerance == 0.0 || place.encoding.is_text()) && place.items(value).is_none() {
        return Err(Problem::new(span.clone(), format!("{value} does not fit the type that the step reads")));
    }
    Ok(Some(Expected::Value { place, value: value.clone(), tolerance }))
}

/// The bytes of a printed frame. An ASCII frame gives the bytes that its digits stand for.
fn frame_pattern(framing: Framing, text: &Spanned<String>) -> Result<Pattern, Problem> {
    let mut digits = text.get_ref().trim();
    if framing == Framing::Ascii {
        let no_colon =
            || Problem::new(text.span(), "an ASCII frame starts with a colon").help("as in \":010300000001FB\"");
        digits = digits.strip_prefix(':').ok_or_else(no_colon)?;
        let endings = ["<CR><LF>", "[CR][LF]", "CR LF", "CRLF", "\\r\\n"];
        digits = endings.iter().find_map(|ending| digits.strip_suffix(ending)).unwrap_or(digits);
        if digits.contains(|c| matches!(c, 'a'..='f')) {
            let problem = Problem::new(text.span(), "the digits of an ASCII frame are capitals");
            return Err(problem.help("to send small letters on purpose, use tamper.lowercase = true"));
        }
    }
    digits.parse().map_err(|why: String| Problem::new(text.span(), why))
}

/// A frame to send.
pub(super) fn printed_frame(framing: Framing, text: &Spanned<String>) -> Result<Adu, Problem> {
    let bytes = frame_pattern(framing, text)?.literal();
    let bytes = bytes.ok_or(Problem::new(text.span(), "wildcards can be expected, but not sent"))?;
    decode(framing, bytes, text).map_err(|problem| problem.help("to send a wrong frame on purpose, use send.raw"))
}

fn decode(framing: Framing, mut bytes: Vec<u8>, text: &Spanned<String>) -> Result<Adu, Problem> {
    if framing == Framing::Ascii {
        bytes = format!(":{}\r\n", Hex(&bytes).to_string().replace(' ', "")).into_bytes();
    }
    let describe = |error| match error {
        FrameError::Crc { found, right, .. } => {
            format!("the CRC is {}, and the right one is {}", Hex(&found), Hex(&right))
        }
        FrameError::Lrc { found, right, .. } => format!("the LRC is {found:02X}, and the right one is {right:02X}"),
        error => error.to_string(),
    };
    framing.decode(&bytes).map_err(|error| Problem::new(text.span(), describe(error)))
}

fn expected_frame(
    framing: Framing,
    text: &Spanned<String>,
    step: &StepDecl,
    scope: &Scope<'_>,
) -> Result<Expected, Problem> {
    let problem = |message: String| Problem::new(text.span(), message);
    let frame = frame_pattern(framing, text)?;
    let is_literal = frame.literal().map(|bytes| decode(framing, bytes, text)).transpose()?.is_some();
    let Pattern { bytes, open_ended } = frame;
    let (head, checksum) = match framing {
        Framing::Tcp => (MBAP_LEN, 0),
        Framing::Rtu => (1, 2),
        Framing::Ascii => (1, 1),
    };
    let end = bytes.len().saturating_sub(if open_ended { 0 } else { checksum });
    let Some(pdu) = bytes.get(head..end).filter(|pdu| !pdu.is_empty()) else {
        return Err(problem("the frame is too short to hold a PDU".into()));
    };
    let mut pattern = Pattern { bytes: pdu.to_vec(), open_ended };
    if !is_literal && bytes[end..].iter().any(Option::is_some) {
        let help =
            format!("end the frame with {}: the reply's checksum is checked anyway", vec!["??"; checksum].join(" "));
        return Err(problem("the checksum of a frame with wildcards cannot be spelt out".into()).help(help));
    }
    // A forgotten checksum would otherwise cost the last data bytes, and no reply could match.
    if let [Some(READ_COILS..=READ_INPUT | READ_WRITE), Some(count), data @ ..] = pdu
        && !is_literal
        && !open_ended
        && data.len() != usize::from(*count)
    {
        let message = format!("the byte count is {count}, and the frame has {} data bytes", data.len());
        return Err(problem(message).help("write the whole frame, with ?? for a checksum, or use expect.pdu"));
    }
    let transaction = if framing == Framing::Tcp { mbap(&bytes, &mut pattern).map_err(problem)? } else { None };
    let sets_transaction = step.send.as_ref().is_some_and(|send| send.tcp.is_some() || send.raw.is_some())
        || step.tamper.as_ref().is_some_and(|tamper| tamper.transaction.is_some());
    if transaction.is_some() && !sets_transaction {
        let help = "begin the frame with ?? ??, or set the id with send.tcp or tamper.transaction";
        return Err(problem("the step does not choose the transaction id that it expects".into()).help(help));
    }
    // An example that is framed anew for a serial line has no transaction id.
    let transaction = transaction.filter(|_| scope.subject.framing == Framing::Tcp);
    Ok(Expected::Pdu { pattern, unit: bytes[head - 1], transaction })
}

/// Holds `pdu` to the length in the header, and returns the transaction id.
fn mbap(header: &[Option<u8>], pdu: &mut Pattern) -> Result<Option<u16>, String> {
    let field = |offset: usize| match (header[offset], header[offset + 1]) {
        (Some(high), Some(low)) => Ok(Some(u16::from_be_bytes([high, low]))),
        (None, None) => Ok(None),
        _ => Err(format!("the field at byte {offset} is half a wildcard: spell out both bytes, or neither")),
    };
    if let Some(found @ 1..) = field(2)? {
        return Err(FrameError::ProtocolId { found }.to_string());
    }
    if let Some(declared) = field(4)? {
        let actual = 1 + pdu.bytes.len();
        let most = if pdu.open_ended { 1 + MAX_PDU } else { actual };
        if !(actual..=most).contains(&declared.into()) {
            return Err(FrameError::Length { declared, actual }.to_string());
        }
        pdu.bytes.resize(usize::from(declared) - 1, None);
        pdu.open_ended = false;
    }
    field(0)
}
