//! What a step expects, and the printed frames that it may send or expect.

use std::ops::Range;

use mbspec_wire::frame::MBAP_LEN;
use mbspec_wire::{Adu, FrameError, Framing, Hex};
use toml::Spanned;

use super::file::ExpectDecl;
use super::scope::{Scope, Stop};
use super::{Expected, step};
use crate::Pattern;
use crate::error::Problem;
use crate::profile::Place;

/// Each key of `expect` is one alternative. `place` is the value that the step reads.
pub(super) fn outcomes(
    decl: &ExpectDecl,
    place: Option<Place>,
    scope: &Scope<'_>,
    span: &Range<usize>,
) -> Result<Vec<Expected>, Stop> {
    let mut outcomes = Vec::new();
    for (framing, text) in Framing::ALL.into_iter().zip([&decl.tcp, &decl.rtu, &decl.ascii]) {
        outcomes.extend(text.as_ref().map(|text| expected_frame(framing, text)).transpose()?);
    }
    if let Some(templates) = &decl.pdu {
        for template in &templates.get_ref().0 {
            let pattern = step::pattern(template, scope, &templates.span())?;
            outcomes.push(Expected::Pdu { pattern, unit: None, transaction: None });
        }
    }
    if let Some(value) = &decl.value {
        let place =
            place.ok_or(Problem::new(span.clone(), "`expect.value` needs `send.read`, which gives its type"))?;
        if decl.tolerance == 0.0 && place.items(value).is_none() {
            return Err(Problem::new(span.clone(), format!("{value} does not fit the type that the step reads")).into());
        }
        outcomes.push(Expected::Value { place, value: value.clone(), tolerance: decl.tolerance });
    }
    outcomes.extend(decl.exception.iter().flat_map(|codes| &codes.0).map(|code| Expected::Exception(*code)));
    let flags = [(decl.normal, Expected::Normal), (decl.silence, Expected::Silence), (decl.closed, Expected::Closed)];
    outcomes.extend(flags.into_iter().filter(|(is_set, _)| *is_set).map(|(_, outcome)| outcome));
    if outcomes.is_empty() && decl.within.is_none() {
        let help = "name one, or leave `expect` out to let the oracle judge";
        return Err(Problem::new(span.clone(), "`expect` names no outcome").help(help).into());
    }
    Ok(outcomes)
}

/// The bytes of a printed frame. An ASCII frame gives the bytes that its digits stand for.
fn frame_pattern(framing: Framing, text: &Spanned<String>) -> Result<Pattern, Problem> {
    let mut digits = text.get_ref().trim();
    if framing == Framing::Ascii {
        let no_colon =
            || Problem::new(text.span(), "an ASCII frame starts with a colon").help("as in \":010300000001FB\"");
        digits = digits.strip_prefix(':').ok_or_else(no_colon)?;
    }
    digits.parse().map_err(|why: String| Problem::new(text.span(), why))
}

pub(super) fn printed_frame(framing: Framing, text: &Spanned<String>) -> Result<Adu, Problem> {
    let problem = |message: String| Problem::new(text.span(), message);
    let mut bytes =
        frame_pattern(framing, text)?.literal().ok_or(problem("wildcards can be expected, but not sent".into()))?;
    if framing == Framing::Ascii {
        bytes = format!(":{}\r\n", Hex(&bytes).to_string().replace(' ', "")).into_bytes();
    }
    const ON_PURPOSE: &str = "to send a wrong frame on purpose, use send.raw";
    framing.decode(&bytes).map_err(|error| match error {
        FrameError::Crc { found, right, .. } => {
            problem(format!("the CRC is {}, and the right one is {}", Hex(&found), Hex(&right))).help(ON_PURPOSE)
        }
        FrameError::Lrc { found, right, .. } => {
            problem(format!("the LRC is {found:02X}, and the right one is {right:02X}")).help(ON_PURPOSE)
        }
        error => problem(error.to_string()).help(ON_PURPOSE),
    })
}

fn expected_frame(framing: Framing, text: &Spanned<String>) -> Result<Expected, Problem> {
    let Pattern { bytes, open_ended } = frame_pattern(framing, text)?;
    if !open_ended && bytes.iter().all(Option::is_some) {
        printed_frame(framing, text)?;
    }
    let (head, checksum) = match framing {
        Framing::Tcp => (MBAP_LEN, 0),
        Framing::Rtu => (1, 2),
        Framing::Ascii => (1, 1),
    };
    let end = bytes.len().saturating_sub(if open_ended { 0 } else { checksum });
    let Some(pdu) = bytes.get(head..end).filter(|pdu| !pdu.is_empty()) else {
        return Err(Problem::new(text.span(), "the frame is too short to hold a PDU"));
    };
    let transaction =
        bytes[0].zip(bytes[1]).filter(|_| framing == Framing::Tcp).map(|(high, low)| u16::from_be_bytes([high, low]));
    Ok(Expected::Pdu { pattern: Pattern { bytes: pdu.to_vec(), open_ended }, unit: bytes[head - 1], transaction })
}
