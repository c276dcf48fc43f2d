//! Quirks of the form of functions 11 and 12, and of the events in the log.

use mbspec_scenarios::Rule;
use mbspec_wire::function::diagnostic::CLEAR_LOG;
use mbspec_wire::function::{DIAGNOSTICS, EVENT_COUNTER, EVENT_LOG};

use super::hooks::*;
use super::{Quirk, SERIAL, function_fault, oddity, on_serial_lines};

const DEPTH: usize = 64;

pub(super) fn quirks() -> Vec<Quirk> {
    [forms(), on_serial_lines(events()), on_serial_lines(oddities())].into_iter().flatten().collect()
}

/// Changes the events, which are newest first, and keeps the byte count right.
fn edit_events(mut edit: impl FnMut(&mut Vec<u8>) + Send + 'static) -> impl Hook {
    edit_reply(EVENT_LOG, move |_, reply| {
        let mut events = reply.split_off(FIRST_EVENT.min(reply.len()));
        edit(&mut events);
        edit_byte(reply, 1, |_| 6 + events.len().min(249) as u8);
        reply.extend(events);
    })
}

fn map_events(map: fn(u8) -> u8) -> impl Hook {
    edit_events(move |events| events.iter_mut().for_each(|event| *event = map(*event)))
}

fn restart_as(data: u16) -> impl Hook {
    misread(move |pdu| is_restart(pdu).then(|| with_word(pdu, 3, data)))
}

fn forms() -> Vec<Quirk> {
    let fault = |name, rule, about| function_fault(EVENT_LOG, name, rule, about);
    vec![
        function_fault(EVENT_COUNTER, "status-0001", Rule::PDU_FC11_FORM, "the status is 0001")
            .pdu(edit_reply(EVENT_COUNTER, |_, reply| edit_word(reply, 1, |_| 1))),
        fault("count-of-events-only", Rule::PDU_FC12_FORM, "the byte count leaves out the three words")
            .pdu(edit_reply(EVENT_LOG, |_, reply| edit_byte(reply, 1, |count| count.wrapping_sub(6)))),
        fault("65-events", Rule::PDU_FC12_FORM, "a full log has 65 events")
            .pdu(edit_events(|events| events.extend(events.get(DEPTH - 2).copied()))),
        fault("no-message-count", Rule::PDU_FC12_COUNTS, "the message count is always 0")
            .on(SERIAL)
            .pdu(edit_reply(EVENT_LOG, |_, reply| edit_word(reply, 6, |_| 0))),
        fault("messages-as-events", Rule::PDU_FC12_COUNTS, "the event count repeats the message count")
            .on(SERIAL)
            .pdu(edit_reply(EVENT_LOG, |_, reply| *reply = with_word(reply, 4, word(reply, 6)))),
    ]
}

fn events() -> Vec<Quirk> {
    let fault = |name, rule, about| function_fault(EVENT_LOG, name, rule, about);
    let mut full: Option<Vec<u8>> = None;
    vec![
        fault("oldest-first", Rule::PDU_FC12_ORDER, "the oldest event comes first")
            .pdu(edit_events(|events| events.reverse())),
        fault("full-log-stops", Rule::PDU_FC12_ORDER, "a full log takes no more events").pdu(edit_events(
            move |events| {
                full = (events.len() == DEPTH).then(|| full.take().unwrap_or_else(|| events.clone()));
                events.clone_from(full.as_ref().unwrap_or(&events.clone()));
            },
        )),
        fault("all-as-broadcast", Rule::PDU_FC12_EVENT_RX, "every receive event is marked as a broadcast")
            .pdu(map_events(|event| if event >= 0x80 { event | 0x40 } else { event })),
        fault("broadcast-unmarked", Rule::PDU_FC12_EVENT_RX, "no receive event is marked as a broadcast")
            .pdu(map_events(|event| if event >= 0x80 { event & !0x40 } else { event })),
        fault("exception-unmarked", Rule::PDU_FC12_EVENT_TX, "a send event does not show an exception")
            .pdu(map_events(|event| if event == 0x41 { 0x40 } else { event })),
        fault("exception-as-abort", Rule::PDU_FC12_EVENT_TX, "exceptions 01 to 03 are logged as 04")
            .pdu(map_events(|event| if event == 0x41 { 0x42 } else { event })),
        fault("restart-not-logged", Rule::PDU_FC12_EVENT_RESTART, "a restart leaves no event")
            .pdu(edit_events(|events| events.retain(|event| *event != 0))),
        function_fault(DIAGNOSTICS, "restart-keeps-log", Rule::PDU_FC08_RESTART_LOG, "no restart empties the log")
            .pdu(restart_as(0)),
        function_fault(DIAGNOSTICS, "restart-clears-log", Rule::PDU_FC08_RESTART_LOG, "every restart empties the log")
            .pdu(restart_as(CLEAR_LOG)),
    ]
}

fn oddities() -> Vec<Quirk> {
    let mut quirks = vec![
        oddity("fc12-fetch-not-logged", Rule::PDU_FC12_DEPTH, "The log lacks the receive event of its own fetch")
            .pdu(edit_events(|events| drop(events.drain(..events.len().min(1))))),
        oddity("fc12-log-zeroed", Rule::PDU_FC08_RESTART_LOG, "The log always has 64 events, and is emptied to zeros")
            .pdu(edit_events(|events| events.resize(DEPTH, 0))),
        oddity("fc12-listen-only-as-20", Rule::PDU_FC12_EVENT_LISTEN, "Entering listen-only mode is logged as 20")
            .pdu(map_events(|event| if event == 0x04 { 0x20 } else { event })),
        oddity("fc12-unused-bits-set", Rule::PDU_FC12_EVENT_RX, "Bits 0, 2 and 3 of a receive event are set")
            .pdu(map_events(|event| if event >= 0x80 { event | 0x0D } else { event })),
    ];
    quirks.extend([0, 2, 8].map(|depth| {
        oddity(format!("fc12-log-of-{depth}"), Rule::PDU_FC12_DEPTH, format!("The log holds {depth} events"))
            .pdu(edit_events(move |events| events.truncate(depth)))
    }));
    quirks
}
