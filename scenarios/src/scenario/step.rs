//! From a declared step to its bytes.

use std::ops::Range;

use mbspec_wire::Framing;
use mbspec_wire::request::read_pdu;

use super::expect::{self, printed_frame};
use super::file::{Field, SendDecl, StepDecl, TamperDecl};
use super::scope::{Scope, Stop, lacking};
use super::{Ask, Payload, Step, Tamper, request};
use crate::Source;
use crate::error::Problem;
use crate::hex::Template;
use crate::profile::Place;
use crate::rules::{self, Rule};
use crate::syntax::Spanned;

/// The most bytes of one PDU or raw send: enough to overrun any receiver.
const MAX_BYTES: usize = 2048;

pub(super) fn rule(scope: &Scope<'_>, id: &Spanned<String>) -> Result<Rule, Problem> {
    let filled = id.get_ref().replace("{function}", &format!("{:02}", scope.function));
    Rule::find(&filled).ok_or_else(|| Problem::unknown(id.span(), "rule", &filled, &rules::ids()))
}

/// Whether the step makes sense in `framing`. An example's printed frames can be framed anew.
pub(super) fn suits(step: &StepDecl, framing: Framing, is_example: bool) -> bool {
    let sent = step.send.as_ref().map(|send| [&send.tcp, &send.rtu, &send.ascii]);
    let expected = step.expect.as_ref().map(|expect| [&expect.tcp, &expect.rtu, &expect.ascii]);
    let is_foreign = |frames: [&Option<Spanned<String>>; 3]| {
        Framing::ALL.iter().zip(frames).any(|(printed, frame)| frame.is_some() && *printed != framing)
    };
    let tampering_suits = step.tamper.as_ref().is_none_or(|tamper| {
        let has_mbap = tamper.transaction.is_some() || tamper.protocol.is_some() || tamper.mbap_length.is_some();
        match framing {
            Framing::Tcp => tamper.checksum.is_none() && !tamper.lowercase,
            Framing::Rtu => !has_mbap && !tamper.lowercase,
            Framing::Ascii => !has_mbap,
        }
    });
    tampering_suits && (is_example || !sent.into_iter().chain(expected).any(is_foreign))
}

pub(super) fn build(decl: &Spanned<StepDecl>, scope: &Scope<'_>, source: &Source) -> Result<Step, Stop> {
    let (span, decl) = (decl.span(), decl.get_ref());
    let judges = decl.expect.is_some() || decl.tamper.is_some() || decl.rule.is_some() || decl.read_back || decl.opt_in;
    match (&decl.send, decl.wait, &decl.set, decl.reconnect) {
        (Some(send), None, None, false) => {
            let location = source.location(span.start);
            Ok(Step::Ask(Box::new(Ask { location, ..ask(decl, send, scope, &span)? })))
        }
        (None, ..) if judges => {
            Err(Problem::new(span, "the step has nothing to send").help("add `send.pdu`, or another `send`").into())
        }
        (None, Some(pause), None, false) => Ok(Step::Wait(pause)),
        (None, None, Some(inputs), false) => Ok(Step::Set(inputs.clone().into_iter().collect())),
        (None, None, None, true) => Ok(Step::Reconnect),
        _ => Err(Problem::new(span, "a step does exactly one of `send`, `wait`, `set` and `reconnect`").into()),
    }
}

fn ask(decl: &StepDecl, send: &SendDecl, scope: &Scope<'_>, span: &Range<usize>) -> Result<Ask, Stop> {
    let (mut payload, place) = match payload(send, scope, span) {
        Err(Stop::Obstacle(_)) if scope.is_rehearsal() => (Payload::Pdu(vec![scope.function]), None),
        other => other?,
    };
    let tamper = match &decl.tamper {
        Some(decl) => tamper(decl, &mut payload, scope, span)?,
        None => Tamper::default(),
    };
    let expect = decl.expect.as_ref().map(|expect| expect::outcomes(expect, decl, place, scope, span)).transpose()?;
    Ok(Ask {
        payload,
        tamper,
        expect: expect.unwrap_or_default(),
        within: decl.expect.as_ref().and_then(|expect| expect.within),
        rule: decl.rule.as_ref().map(|id| rule(scope, id)).transpose()?,
        read_back: decl.read_back,
        opt_in: decl.opt_in,
        location: String::new(),
    })
}

/// What is sent, and the value that it reads if it is a typed read.
fn payload(send: &SendDecl, scope: &Scope<'_>, span: &Range<usize>) -> Result<(Payload, Option<Place>), Stop> {
    let printed = Framing::ALL.into_iter().zip([&send.tcp, &send.rtu, &send.ascii]);
    let printed: Vec<_> = printed.filter_map(|(framing, text)| Some((framing, text.as_ref()?))).collect();
    let payload = match (&printed[..], &send.pdu, &send.raw, &send.request, &send.write, &send.read) {
        ([(framing, text)], None, None, None, None, None) => {
            let adu = printed_frame(*framing, text)?;
            Payload::Frame(adu.header, adu.pdu.to_vec())
        }
        ([], Some(template), None, None, None, None) => Payload::Pdu(literal(template, scope)?),
        ([], None, Some(template), None, None, None) => Payload::Raw(literal(template, scope)?),
        ([], None, None, Some(decl), None, None) => Payload::Pdu(request::from_fields(decl, scope, span)?),
        ([], None, None, None, Some(decl), None) => Payload::Pdu(request::write_value(decl, scope, span)?),
        ([], None, None, None, None, Some(decl)) => {
            let place = request::read_place(decl, scope, span)?;
            return Ok((Payload::Pdu(read_pdu(place.table, place.span).to_vec()), Some(place)));
        }
        _ => {
            let message = "`send` takes exactly one of rtu, ascii, tcp, pdu, raw, request, read and write";
            return Err(Problem::new(span.clone(), message).into());
        }
    };
    Ok((payload, None))
}

fn literal(template: &Spanned<Template>, scope: &Scope<'_>) -> Result<Vec<u8>, Stop> {
    let span = template.span();
    let message = match scope.pattern(template.get_ref(), &span)?.literal() {
        Some(bytes) if (1..=MAX_BYTES).contains(&bytes.len()) => return Ok(bytes),
        Some(_) => format!("a step sends from 1 to {MAX_BYTES} bytes"),
        None => "wildcards can be expected, but not sent".to_owned(),
    };
    Err(Problem::new(span, message).into())
}

/// Filler that varies from byte to byte, and that no receiver can take for a write code.
fn filler(index: usize) -> u8 {
    0xA0 + (index % 0x5F) as u8
}

/// A position in the frame, whose length can vary with the link and the device.
fn offset(scope: &Scope<'_>, field: &Field, least: usize, end: usize) -> Result<Option<usize>, Stop> {
    let Some(field) = field else { return Ok(None) };
    let (expr, span) = (field.get_ref(), field.span());
    let value = scope.eval(expr, &span)?;
    let range = format!("{least} to {}", end.saturating_sub(1));
    match usize::try_from(value).ok().filter(|value| (least..end).contains(value)) {
        Some(value) => Ok(Some(value)),
        None if scope.is_rehearsal() => Ok(Some(least)),
        None if expr.names().is_empty() => {
            let message = format!("{value} is outside {range} for this step's {} frame", scope.subject.framing);
            Err(Problem::new(span, message).help("count from `frame_length`, or name the case's `links`").into())
        }
        None => Err(lacking(format!("`{}` is outside {range} for this device", expr.text()), None)),
    }
}

fn tamper(decl: &TamperDecl, payload: &mut Payload, scope: &Scope<'_>, span: &Range<usize>) -> Result<Tamper, Stop> {
    if (decl.split_at.is_some() || decl.split_every.is_some()) != decl.pause.is_some() {
        return Err(Problem::new(span.clone(), "`pause` goes together with `split_at` or `split_every`").into());
    }
    let (pdu_length, frame_length) = match payload {
        Payload::Pdu(pdu) | Payload::Frame(_, pdu) => {
            if let Some(length) = &decl.pdu_length {
                let scope = scope.with("pdu_length", pdu.len() as i64);
                let length = scope.bounded(length.get_ref(), &length.span(), 0..=MAX_BYTES as i64)? as usize;
                pdu.truncate(length);
                pdu.extend((pdu.len()..length).map(filler));
            }
            (pdu.len(), scope.subject.framing.frame_len(pdu.len()))
        }
        Payload::Raw(bytes) => {
            let fields = [&decl.pdu_length, &decl.unit, &decl.transaction, &decl.protocol, &decl.mbap_length];
            if fields.iter().any(|field| field.is_some()) || decl.checksum.is_some() {
                return Err(Problem::new(span.clone(), "raw bytes have no fields to tamper with")
                    .help("use send.pdu")
                    .into());
            }
            (bytes.len(), bytes.len())
        }
    };
    let scope = &scope.with("pdu_length", pdu_length as i64).with("frame_length", frame_length as i64);
    let bytes =
        |template: &Option<Spanned<Template>>| template.as_ref().map_or(Ok(Vec::new()), |bytes| literal(bytes, scope));
    let (before, after) = (bytes(&decl.before)?, bytes(&decl.after)?);
    let keep = offset(scope, &decl.keep, 1, frame_length + 1)?;
    let remove_byte = offset(scope, &decl.remove_byte, 0, frame_length)?;
    let kept = keep.unwrap_or(frame_length).min(frame_length - usize::from(remove_byte.is_some()));
    let total = before.len() + kept + after.len();
    let mut splits: Vec<usize> = offset(scope, &decl.split_at, 1, total)?.into_iter().collect();
    splits.extend(offset(scope, &decl.split_every, 1, total)?.into_iter().flat_map(|size| (size..total).step_by(size)));
    splits.sort_unstable();
    splits.dedup();
    if total == 0 {
        return Err(Problem::new(span.clone(), "no byte is left to send").into());
    }
    Ok(Tamper {
        unit: scope.byte(&decl.unit)?,
        transaction: scope.word(&decl.transaction)?,
        protocol: scope.word(&decl.protocol)?,
        mbap_length: scope.word(&decl.mbap_length)?,
        checksum: decl.checksum,
        lowercase: decl.lowercase,
        flip_bit: offset(scope, &decl.flip_bit, 0, 8 * frame_length)?,
        remove_byte,
        keep,
        before,
        after,
        splits,
        pause: decl.pause,
    })
}
