//! The few ways in which a quirk departs from the correct server. Each hands it one request for each that arrives, so
//! that its addressing, counters and event log stay right.

use std::collections::VecDeque;

use mbspec_wire::function::diagnostic::*;
use mbspec_wire::function::{DIAGNOSTICS, EVENT_LOG, EXCEPTION_FLAG};
use mbspec_wire::{Request, RequestError, word_at};

pub(super) use crate::layers::PduCall;

const UNASSIGNED_FUNCTION: u8 = 0x2C;

pub(super) const ENTER_LISTEN_ONLY: [u8; 5] = [DIAGNOSTICS, 0, 4, 0, 0];

/// Where the events begin in the reply of function 12.
pub(super) const FIRST_EVENT: usize = 8;

pub(super) trait Hook: FnMut(&mut PduCall<'_>) -> Option<Vec<u8>> + Send + 'static {}

impl<F: FnMut(&mut PduCall<'_>) -> Option<Vec<u8>> + Send + 'static> Hook for F {}

/// The 16-bit field at `offset`, or 0 if there is none.
pub(super) fn word(bytes: &[u8], offset: usize) -> u16 {
    word_at(bytes, offset).unwrap_or_default()
}

pub(super) fn edit_word(bytes: &mut [u8], offset: usize, edit: impl FnOnce(u16) -> u16) {
    if let Some(pair) = tail(bytes, offset).first_chunk_mut() {
        *pair = edit(u16::from_be_bytes(*pair)).to_be_bytes();
    }
}

pub(super) fn edit_byte(bytes: &mut [u8], offset: usize, edit: impl FnOnce(u8) -> u8) {
    if let Some(byte) = bytes.get_mut(offset) {
        *byte = edit(*byte);
    }
}

pub(super) fn with_word(bytes: &[u8], offset: usize, value: u16) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    edit_word(&mut bytes, offset, |_| value);
    bytes
}

pub(super) fn tail(bytes: &mut [u8], offset: usize) -> &mut [u8] {
    bytes.get_mut(offset..).unwrap_or_default()
}

pub(super) fn exception(reply: &[u8]) -> Option<u8> {
    match *reply {
        [EXCEPTION_FLAG..=u8::MAX, code] => Some(code),
        _ => None,
    }
}

pub(super) fn sub_function(pdu: &[u8]) -> Option<u16> {
    word_at(pdu, 1).filter(|_| pdu.len() >= 5 && pdu[0] == DIAGNOSTICS)
}

pub(super) fn is_restart(pdu: &[u8]) -> bool {
    matches!(pdu, [DIAGNOSTICS, 0, 1, 0 | 0xFF, 0])
}

pub(super) fn clears_counters(pdu: &[u8]) -> bool {
    is_restart(pdu) || pdu == [DIAGNOSTICS, 0, 0x0A, 0, 0]
}

pub(super) fn is_unknown_function(pdu: &[u8]) -> bool {
    matches!(Request::parse(pdu), Err(RequestError::UnknownFunction(1..EXCEPTION_FLAG)))
}

impl PduCall<'_> {
    pub(super) fn is_for_me(&self) -> bool {
        !self.framing.is_serial() || self.unit == self.server.unit()
    }

    /// Refuses the request, unless the server would not answer it at all.
    pub(super) fn refuse(&mut self, code: u8) -> Option<Vec<u8>> {
        self.serve_other(self.unit, &[UNASSIGNED_FUNCTION])?;
        Some(vec![self.pdu[0] | EXCEPTION_FLAG, code])
    }

    /// Counts the request as served and does nothing. `None` if the server would not answer it.
    pub(super) fn accept(&mut self) -> Option<()> {
        self.serve_other(self.unit, &[DIAGNOSTICS, 0, 0, 0, 0]).map(drop)
    }
}

/// Changes the normal replies of a function. `edit` gets the request too.
pub(super) fn edit_reply(code: u8, mut edit: impl FnMut(&[u8], &mut Vec<u8>) + Send + 'static) -> impl Hook {
    move |call: &mut PduCall<'_>| {
        let mut reply = call.serve()?;
        if reply.first() == Some(&code) {
            edit(call.pdu, &mut reply);
        }
        Some(reply)
    }
}

/// Changes the exception replies that have the code `from`.
pub(super) fn edit_exception(from: u8, mut edit: impl FnMut(&[u8], &mut Vec<u8>) + Send + 'static) -> impl Hook {
    move |call: &mut PduCall<'_>| {
        let mut reply = call.serve()?;
        if exception(&reply) == Some(from) {
            edit(call.pdu, &mut reply);
        }
        Some(reply)
    }
}

/// Gives some requests the exception `to` in place of `from`.
pub(super) fn recode(from: u8, to: u8, applies: impl Fn(&[u8]) -> bool + Send + 'static) -> impl Hook {
    edit_exception(from, move |request, reply| edit_byte(reply, 1, |_| if applies(request) { to } else { from }))
}

/// Takes a request for another one, where `mistake` gives one. An echo still shows the request as it came.
pub(super) fn misread(mut mistake: impl FnMut(&[u8]) -> Option<Vec<u8>> + Send + 'static) -> impl Hook {
    move |call: &mut PduCall<'_>| {
        let Some(other) = mistake(call.pdu) else { return call.serve() };
        let reply = call.serve_other(call.unit, &other)?;
        let is_echo = other.starts_with(&reply)
            && (other.len() == reply.len() || Request::parse(&other).is_ok_and(|request| request.writes().is_some()));
        Some(call.pdu.get(..reply.len()).filter(|_| is_echo && other[0] > 4).map_or(reply, <[u8]>::to_vec))
    }
}

/// Answers some requests with what `answer` gives, and does not carry them out.
pub(super) fn answer(mut answer: impl FnMut(&[u8]) -> Option<Vec<u8>> + Send + 'static) -> impl Hook {
    move |call: &mut PduCall<'_>| match answer(call.pdu) {
        Some(reply) => call.accept().map(|()| reply),
        None => call.serve(),
    }
}

/// Drops some requests as if they had never come.
pub(super) fn ignore(mut applies: impl FnMut(&[u8]) -> bool + Send + 'static) -> impl Hook {
    move |call: &mut PduCall<'_>| if call.is_for_me() && applies(call.pdu) { None } else { call.serve() }
}

pub(super) fn refuse(code: u8, mut applies: impl FnMut(&[u8]) -> bool + Send + 'static) -> impl Hook {
    refuse_call(code, move |call| applies(call.pdu))
}

/// Refuses some requests, and books the exception under its own code in the counters and the event log.
pub(super) fn refuse_call(code: u8, mut applies: impl FnMut(&PduCall<'_>) -> bool + Send + 'static) -> impl Hook {
    let (counter, cause) = match code {
        1..=3 => (None, 0x01),
        4 => (None, 0x02),
        5 => (None, 0x04),
        6 => (Some(BUSY), 0x04),
        7 => (Some(NAKS), 0x08),
        _ => (None, 0),
    };
    let mut count = 0u16;
    // What the send events that the server has marked as exception 01 to 03 should say, newest first.
    let mut causes = VecDeque::new();
    move |call: &mut PduCall<'_>| {
        let is_refused = call.is_for_me() && applies(call);
        let reply = if is_refused { call.refuse(code) } else { call.serve() };
        if !is_refused && call.is_for_me() && clears_counters(call.pdu) {
            count = 0;
        }
        let mut reply = reply?;
        match exception(&reply) {
            Some(sent) if is_refused || sent <= 3 => {
                count = count.wrapping_add(is_refused.into());
                causes.push_front(if is_refused { cause } else { 0x01 });
                causes.truncate(64);
            }
            None if call.pdu[0] == EVENT_LOG => {
                let refusals = tail(&mut reply, FIRST_EVENT).iter_mut().filter(|event| **event & 0xC1 == 0x41);
                refusals.zip(&causes).for_each(|(event, cause)| *event = *event & !0x01 | cause);
            }
            None if counter.is_some() && sub_function(call.pdu) == counter => {
                edit_word(&mut reply, 3, |own| own.wrapping_add(count));
            }
            _ => {}
        }
        Some(reply)
    }
}
