//! Quirks of what the diagnostic counters and the event counter count.

use mbspec_scenarios::Rule;
use mbspec_scenarios::stimulus::frame;
use mbspec_wire::function::diagnostic::*;
use mbspec_wire::function::{DIAGNOSTICS, EVENT_COUNTER, EVENT_LOG, EXCEPTION_STATUS, SERVER_ID, is_write};
use mbspec_wire::{BROADCAST, Framing, Request};

use super::hooks::*;
use super::{Draft, Quirk, SERIAL, fault, oddity, on_serial_lines};

const RTU: &[Framing] = &[Framing::Rtu];

#[derive(Clone, Copy)]
enum Counter {
    Diagnostic(u16),
    Events,
}

use Counter::{Diagnostic, Events};

/// A frame, and what became of it.
#[derive(Clone, Copy)]
enum Seen<'a> {
    Damaged,
    Foreign,
    Broadcast(&'a [u8]),
    Served(&'a [u8]),
    Refused,
    Unanswered,
}

impl Counter {
    /// Adds `error` wherever a reply shows the counter.
    fn shift(self, reply: &mut [u8], error: u16) {
        let offset = match (self, reply.first()) {
            (Diagnostic(sub), _) if sub_function(reply) == Some(sub) => 3,
            (Diagnostic(BUS_MESSAGES), Some(&EVENT_LOG)) => 6,
            (Events, Some(&EVENT_COUNTER)) => 3,
            (Events, Some(&EVENT_LOG)) => 4,
            _ => return,
        };
        edit_word(reply, offset, |count| count.wrapping_add(error));
    }

    fn read(self) -> Vec<u8> {
        match self {
            Diagnostic(sub) => with_word(&[DIAGNOSTICS, 0, 0, 0, 0], 1, sub),
            Events => vec![EVENT_COUNTER],
        }
    }
}

/// Counts `step` more than the correct server for each frame that `applies` to, once the frame has been answered.
fn miscount(draft: Draft, counter: Counter, step: i16, applies: fn(Seen<'_>) -> bool) -> Quirk {
    let mut error = 0u16;
    draft.frame(move |call| {
        let (request, bytes) = (call.framing.decode(call.bytes).ok(), call.serve());
        let mut reply = bytes.as_ref().and_then(|bytes| call.framing.decode(bytes).ok());
        reply.iter_mut().for_each(|reply| counter.shift(&mut reply.pdu, error));
        let seen = match (&request, &reply) {
            (None, _) => Seen::Damaged,
            (Some(_), Some(reply)) if exception(&reply.pdu).is_some() => Seen::Refused,
            (Some(request), Some(_)) => Seen::Served(&request.pdu),
            (Some(request), None) if call.framing.is_serial() && request.header.unit == BROADCAST => {
                Seen::Broadcast(&request.pdu)
            }
            (Some(request), None) if call.framing.is_serial() && request.header.unit != call.server.unit() => {
                Seen::Foreign
            }
            (Some(_), None) => Seen::Unanswered,
        };
        match seen {
            Seen::Served(pdu) if clears_counters(pdu) => error = 0,
            Seen::Unanswered if request.as_ref().is_some_and(|request| is_restart(&request.pdu)) => error = 0,
            _ if applies(seen) => error = error.wrapping_add_signed(step),
            _ => {}
        }
        reply.map(|reply| frame(call.framing, reply.header, &reply.pdu)).or(bytes)
    })
}

/// The counter keeps its value through the sub-function `sub`.
fn survives(counter: Counter, sub: u16) -> impl Hook {
    let mut kept = 0u16;
    move |call: &mut PduCall<'_>| {
        if call.is_for_me() && clears_counters(call.pdu) {
            let count = call.serve_other(call.unit, &counter.read()).map_or(0, |reply| word(&reply, 3));
            kept = if sub_function(call.pdu) == Some(sub) { kept.wrapping_add(count) } else { 0 };
        }
        let mut reply = call.serve()?;
        counter.shift(&mut reply, kept);
        Some(reply)
    }
}

pub(super) fn quirks() -> Vec<Quirk> {
    [diagnostic_counters(), on_serial_lines(event_counter()), clearing(), oddities()].into_iter().flatten().collect()
}

fn diagnostic_counters() -> Vec<Quirk> {
    let refused = |seen: Seen<'_>| matches!(seen, Seen::Refused);
    let broadcast = |seen: Seen<'_>| matches!(seen, Seen::Broadcast(_));
    let foreign = |seen: Seen<'_>| matches!(seen, Seen::Foreign);
    let damaged = |seen: Seen<'_>| matches!(seen, Seen::Damaged);
    type Row = (&'static str, Rule, u16, i16, &'static [Framing], fn(Seen<'_>) -> bool, &'static str);
    let rows: [Row; 13] = [
        ("bus-count-skips-refused", Rule::CNT_BUS_MSG, BUS_MESSAGES, -1, SERIAL, refused, "refused requests"),
        ("bus-count-skips-broadcast", Rule::CNT_BUS_MSG, BUS_MESSAGES, -1, SERIAL, broadcast, "broadcasts"),
        (
            "bus-count-skips-foreign",
            Rule::CNT_BUS_MSG_FOREIGN,
            BUS_MESSAGES,
            -1,
            SERIAL,
            foreign,
            "other units' frames",
        ),
        ("bus-count-takes-damaged", Rule::CNT_BUS_MSG_BAD, BUS_MESSAGES, 1, RTU, damaged, "damaged frames"),
        ("error-count-skips-damaged", Rule::CNT_COMM_ERR, BUS_ERRORS, -1, RTU, damaged, "damaged frames"),
        ("error-count-takes-refused", Rule::CNT_COMM_ERR, BUS_ERRORS, 1, RTU, refused, "refused requests"),
        ("exception-count-stuck", Rule::CNT_EXC, EXCEPTIONS, -1, SERIAL, refused, "exceptions"),
        (
            "server-count-takes-foreign",
            Rule::CNT_SERVER_MSG,
            SERVER_MESSAGES,
            1,
            SERIAL,
            foreign,
            "other units' frames",
        ),
        ("server-count-skips-broadcast", Rule::CNT_SERVER_MSG, SERVER_MESSAGES, -1, SERIAL, broadcast, "broadcasts"),
        ("silence-count-skips-broadcast", Rule::CNT_NO_RESP, NO_RESPONSES, -1, SERIAL, broadcast, "broadcasts"),
        ("silence-count-takes-refused", Rule::CNT_NO_RESP, NO_RESPONSES, 1, SERIAL, refused, "refused requests"),
        ("nak-count-takes-refused", Rule::CNT_NAK, NAKS, 1, SERIAL, refused, "every exception"),
        ("busy-count-takes-refused", Rule::CNT_BUSY, BUSY, 1, SERIAL, refused, "every exception"),
    ];
    let mut quirks = Vec::from(rows.map(|(name, rule, sub, step, links, applies, what)| {
        let about = format!("Counter {sub:02X} {} {what}", if step < 0 { "leaves out" } else { "also counts" });
        miscount(fault(name, rule, about).on(links), Diagnostic(sub), step, applies)
    }));
    quirks.extend([
        fault("error-count-skips-runts", Rule::CNT_COMM_ERR_CHAR, "Counter 0C leaves out frames of under 3 bytes")
            .on(RTU)
            .frame(|call| if call.bytes.len() < 3 { None } else { call.serve() }),
        fault("counters-missing", Rule::CNT_PRESENT, "The counters draw exception 01")
            .on(SERIAL)
            .pdu(refuse(1, |pdu| matches!(sub_function(pdu), Some(CLEAR_COUNTERS..)))),
    ]);
    quirks
}

fn event_counter() -> Vec<Quirk> {
    vec![
        miscount(
            fault("fc11-skips-writes", Rule::PDU_FC11_COUNT, "The event counter leaves out writes"),
            Events,
            -1,
            |seen| matches!(seen, Seen::Served([code, ..]) if is_write(*code)),
        ),
        miscount(
            fault("fc11-skips-reads", Rule::PDU_FC11_COUNT, "The event counter leaves out reads"),
            Events,
            -1,
            |seen| matches!(seen, Seen::Served([1..=4, ..])),
        ),
        miscount(
            fault("fc11-takes-refused", Rule::PDU_FC11_EXCLUDED, "The event counter counts exceptions"),
            Events,
            1,
            |seen| matches!(seen, Seen::Refused),
        ),
        miscount(
            fault("fc11-takes-itself", Rule::PDU_FC11_EXCLUDED, "The event counter counts its fetches"),
            Events,
            1,
            |seen| matches!(seen, Seen::Served([EVENT_COUNTER])),
        ),
    ]
}

fn clearing() -> Vec<Quirk> {
    let rows = [
        ("restart-keeps-bus-count", Rule::PDU_FC08_RESTART_COUNTERS, Diagnostic(BUS_MESSAGES), RESTART),
        ("restart-keeps-exception-count", Rule::PDU_FC08_RESTART_COUNTERS, Diagnostic(EXCEPTIONS), RESTART),
        ("clear-keeps-server-count", Rule::PDU_FC08_CLEAR, Diagnostic(SERVER_MESSAGES), CLEAR_COUNTERS),
        ("clear-keeps-error-count", Rule::PDU_FC08_CLEAR, Diagnostic(BUS_ERRORS), CLEAR_COUNTERS),
        ("restart-keeps-event-count", Rule::PDU_FC11_RESET, Events, RESTART),
        ("clear-keeps-event-count", Rule::PDU_FC11_RESET, Events, CLEAR_COUNTERS),
    ];
    Vec::from(rows.map(|(name, rule, counter, sub)| {
        let (what, links) = match counter {
            Diagnostic(BUS_ERRORS) => ("counter 0C".to_owned(), RTU),
            Diagnostic(sub) => (format!("counter {sub:02X}"), SERIAL),
            Events => ("the event counter".to_owned(), SERIAL),
        };
        fault(name, rule, format!("Sub-function {sub:02X} does not reset {what}")).on(links).pdu(survives(counter, sub))
    }))
}

fn oddities() -> Vec<Quirk> {
    let shifted = |counters: &'static [Counter], error: i16| {
        move |call: &mut PduCall<'_>| {
            let mut reply = call.serve()?;
            counters.iter().for_each(|counter| counter.shift(&mut reply, error.cast_unsigned()));
            Some(reply)
        }
    };
    vec![
        oddity("counted-after-reply", Rule::CNT_SELF, "A request is counted once it has been answered")
            .pdu(shifted(&[Diagnostic(BUS_MESSAGES), Diagnostic(SERVER_MESSAGES)], -1)),
        oddity("clearing-request-counted", Rule::CNT_SELF, "The request that clears the counters is their first count")
            .pdu(shifted(&[Diagnostic(BUS_MESSAGES), Diagnostic(SERVER_MESSAGES), Events], 1)),
        miscount(
            oddity(
                "counter-reads-not-counted",
                Rule::CNT_SELF,
                "Counter 0E leaves out the requests that read a counter",
            ),
            Diagnostic(SERVER_MESSAGES),
            -1,
            |seen| matches!(seen, Seen::Served(pdu) if sub_function(pdu).is_some_and(is_counter)),
        ),
        miscount(
            oddity(
                "fc11-skips-diagnostics",
                Rule::PDU_FC11_OTHER,
                "The event counter leaves out functions 7, 8, 12 and 17",
            ),
            Events,
            -1,
            |seen| matches!(seen, Seen::Served([EXCEPTION_STATUS | DIAGNOSTICS | EVENT_LOG | SERVER_ID, ..])),
        ),
        miscount(
            oddity("faulty-broadcast-counted", Rule::CNT_EXC_BCAST, "Counter 0D counts a malformed broadcast")
                .on(SERIAL),
            Diagnostic(EXCEPTIONS),
            1,
            |seen| matches!(seen, Seen::Broadcast(pdu) if Request::parse(pdu).is_err()),
        ),
        miscount(
            oddity("bad-lrc-not-counted", Rule::CNT_COMM_ERR_OTHER, "Counter 0C leaves out a bad LRC")
                .on(&[Framing::Ascii]),
            Diagnostic(BUS_ERRORS),
            -1,
            |seen| matches!(seen, Seen::Damaged),
        ),
        oddity("foreign-errors-not-counted", Rule::CNT_COMM_ERR_OTHER, "Counter 0C leaves out other units' bad frames")
            .on(RTU)
            .frame(|call| {
                let is_foreign = call.bytes.len() > 3 && ![BROADCAST, call.server.unit()].contains(&call.bytes[0]);
                if is_foreign && call.framing.decode(call.bytes).is_err() { None } else { call.serve() }
            }),
    ]
}
