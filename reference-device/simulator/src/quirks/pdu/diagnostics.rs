//! Quirks of functions 7, 8 and 17, apart from what the counters hold.

use std::time::Duration;

use mbspec_scenarios::{Aspect, Rule};
use mbspec_wire::function::diagnostic::*;
use mbspec_wire::function::{DIAGNOSTICS, EXCEPTION_STATUS, SERVER_ID};
use mbspec_wire::{Framing, Table};

use super::hooks::*;
use super::memory::{Access, Memory};
use super::{Draft, Quirk, SERIAL, function_fault, oddity, on_serial_lines, profile_with};

const PLAIN_RESTART: [u8; 5] = [DIAGNOSTICS, 0, 1, 0, 0];
const ONLY_LOOPBACK: &str = "diagnostics = [0]";

pub(super) fn quirks() -> Vec<Quirk> {
    [status(), sub_functions(), on_serial_lines(listen_only()), oddities()].into_iter().flatten().collect()
}

fn fault(name: &str, rule: Rule, about: &str) -> Draft {
    function_fault(DIAGNOSTICS, name, rule, about)
}

fn edit_sub(sub: u16, edit: fn(&mut Vec<u8>)) -> impl Hook {
    edit_reply(DIAGNOSTICS, move |request, reply| {
        if sub_function(request) == Some(sub) {
            edit(reply);
        }
    })
}

fn status() -> Vec<Quirk> {
    vec![
        function_fault(EXCEPTION_STATUS, "two-bytes", Aspect::Form, "the status has two bytes")
            .pdu(edit_reply(EXCEPTION_STATUS, |_, reply| reply.push(0))),
        function_fault(SERVER_ID, "count-one-low", Aspect::Form, "the byte count leaves out the run indicator")
            .pdu(edit_reply(SERVER_ID, |_, reply| edit_byte(reply, 1, |count| count.wrapping_sub(1)))),
        function_fault(SERVER_ID, "runs-as-01", Rule::PDU_FC17_RUN, "the run indicator is 01").pdu(edit_reply(
            SERVER_ID,
            |_, reply| {
                reply.pop();
                reply.push(1);
            },
        )),
        oddity("fc07-status-changes", Rule::PDU_FC07_FORM, "The exception status differs each time").pdu({
            let mut status = 0u8;
            edit_reply(EXCEPTION_STATUS, move |_, reply| {
                status = status.wrapping_add(0x55);
                edit_byte(reply, 1, |_| status);
            })
        }),
        oddity("fc17-longest-reply", Rule::PDU_FC17_CONTENT, "Vendor's data fills the reply of function 17").pdu(
            edit_reply(SERVER_ID, |_, reply| {
                reply.resize(253, 0xA5);
                reply[1] = 251;
            }),
        ),
    ]
}

fn sub_functions() -> Vec<Quirk> {
    vec![
        fault("sub-function-lost", Rule::PDU_FC08_SUB_ECHO, "every reply names sub-function 00")
            .pdu(edit_reply(DIAGNOSTICS, |_, reply| edit_word(reply, 1, |_| LOOPBACK))),
        fault(
            "missing-sub-as-bad-address",
            Rule::PDU_FC08_SUB_UNSUPPORTED,
            "a sub-function that it lacks draws exception 02",
        )
        .needs(profile_with(ONLY_LOOPBACK))
        .pdu(recode(1, 2, |pdu| pdu[0] == DIAGNOSTICS)),
        fault("loopback-of-zeros", Rule::PDU_FC08_QUERY, "the loopback returns zeros")
            .pdu(edit_sub(LOOPBACK, |reply| tail(reply, 3).fill(0))),
        fault("loopback-altered", Rule::PDU_FC08_QUERY_LONG, "the loopback zeroes its fourth data byte")
            .pdu(edit_sub(LOOPBACK, |reply| edit_byte(reply, 6, |_| 0))),
        fault("loopback-of-one-word", Rule::PDU_FC08_QUERY_LONG, "a loopback of more than two bytes is refused")
            .pdu(refuse(3, |pdu| sub_function(pdu) == Some(LOOPBACK) && pdu.len() > 5)),
        fault("restart-unanswered", Rule::PDU_FC08_RESTART, "the port restarts before the reply is sent")
            .pdu(|call| call.serve().filter(|_| !is_restart(call.pdu))),
        fault("restart-with-any-data", Rule::PDU_FC08_RESTART_DATA, "a restart takes any data")
            .on(SERIAL)
            .pdu(misread(|pdu| (sub_function(pdu) == Some(RESTART) && !is_restart(pdu)).then(|| with_word(pdu, 3, 0)))),
        fault("register-of-one-byte", Rule::PDU_FC08_REGISTER, "the diagnostic register has one byte")
            .pdu(edit_sub(REGISTER, |reply| reply.truncate(4))),
        fault("delimiter-not-changed", Rule::PDU_FC08_DELIMITER, "a new delimiter is acknowledged and not used")
            .on(&[Framing::Ascii])
            .pdu(answer(|pdu| matches!(pdu, [DIAGNOSTICS, 0, 3, _, 0]).then(|| pdu.to_vec()))),
        fault("counter-of-four-bytes", Rule::PDU_FC08_COUNTER_FORM, "the count of exceptions has four bytes")
            .pdu(edit_sub(EXCEPTIONS, |reply| reply.extend([0, 0]))),
        fault("overruns-stay", Rule::PDU_FC08_OVERRUN_CLEAR, "the count of overruns stays at 3")
            .on(SERIAL)
            .pdu(edit_sub(OVERRUNS, |reply| edit_word(reply, 3, |_| 3))),
        fault("loopback-writes", Rule::PDU_FC08_NO_DATA_EFFECT, "the loopback falls through to function 6").pdu(
            |call| {
                let (reply, pdu) = (call.serve()?, call.pdu);
                if sub_function(pdu) == Some(LOOPBACK) {
                    Memory::of(call, Table::Holding).set(word(pdu, 1), word(pdu, 3));
                }
                Some(reply)
            },
        ),
    ]
}

/// Hands `hook` the requests that come in listen-only mode.
fn while_listening(mut hook: impl FnMut(&mut PduCall<'_>) -> Option<Vec<u8>> + Send + 'static) -> impl Hook {
    let mut is_listening = false;
    move |call: &mut PduCall<'_>| {
        let is_heard = call.is_for_me() || call.unit == mbspec_wire::BROADCAST;
        let reply = if is_listening && is_heard { hook(call) } else { call.serve() };
        if call.is_for_me() {
            is_listening = !is_restart(call.pdu) && (is_listening || call.pdu == ENTER_LISTEN_ONLY && reply.is_none());
        }
        reply
    }
}

fn listen_only() -> Vec<Quirk> {
    vec![
        fault("listen-only-echoed", Rule::PDU_FC08_LISTEN_ENTER, "the request for listen-only mode is echoed").pdu(
            |call| {
                call.serve().or_else(|| (call.is_for_me() && call.pdu == ENTER_LISTEN_ONLY).then(|| call.pdu.to_vec()))
            },
        ),
        fault("listen-only-not-entered", Rule::PDU_FC08_LISTEN_MUTE, "the request for listen-only mode does nothing")
            .pdu(ignore(|pdu| pdu == ENTER_LISTEN_ONLY)),
        fault(
            "listen-only-refuses",
            Rule::PDU_FC08_LISTEN_MUTE,
            "an unsupported function draws exception 01 in listen-only mode",
        )
        .pdu(while_listening(|call| {
            call.serve().or((call.is_for_me() && is_unknown_function(call.pdu)).then(|| vec![call.pdu[0] | 0x80, 1]))
        })),
        fault("listen-only-writes", Rule::PDU_FC08_LISTEN_NOEXEC, "writes are carried out in listen-only mode").pdu(
            while_listening(|call| {
                if let Some(access) = Access::of(call.pdu) {
                    Memory::of(call, access.table).store(access);
                }
                call.serve()
            }),
        ),
        fault(
            "listen-only-exit-echoed",
            Rule::PDU_FC08_LISTEN_EXIT,
            "the restart that ends listen-only mode is echoed",
        )
        .pdu(while_listening(|call| call.serve().or(is_restart(call.pdu).then(|| call.pdu.to_vec())))),
        fault(
            "listen-only-ended-by-clear",
            Rule::PDU_FC08_LISTEN_EXIT,
            "clearing the counters ends listen-only mode too",
        )
        .pdu(while_listening(|call| {
            if clears_counters(call.pdu) { call.serve_other(call.unit, &PLAIN_RESTART) } else { call.serve() }
        })),
    ]
}

/// Whether the device is still in the self-test that follows a restart.
fn self_test(length: Duration) -> impl FnMut(&PduCall<'_>) -> bool + Send {
    let mut until = Duration::ZERO;
    move |call| {
        let is_testing = call.now < until;
        if !is_testing && call.is_for_me() && is_restart(call.pdu) {
            until = call.now + length;
        }
        is_testing
    }
}

fn oddities() -> Vec<Quirk> {
    let is_odd_loopback =
        |pdu: &[u8]| pdu.starts_with(&[DIAGNOSTICS, 0, 0]) && (pdu.len() == 3 || pdu.len().is_multiple_of(2));
    let mut is_testing = self_test(Duration::from_millis(1500));
    vec![
        oddity("fc08-only-loopback", Rule::PDU_FC08_SUB_UNSUPPORTED, "Function 8 has only the loopback")
            .pdu(refuse(1, |pdu| sub_function(pdu).is_some_and(|sub| sub != LOOPBACK))),
        oddity("fc08-no-listen-only", Rule::PDU_FC08_SUB_UNSUPPORTED, "Listen-only mode draws exception 01")
            .pdu(refuse(1, |pdu| sub_function(pdu) == Some(LISTEN_ONLY))),
        oddity("fc08-no-restart", Rule::PDU_FC08_SUB_UNSUPPORTED, "Restart and listen-only mode draw exception 01")
            .pdu(refuse(1, |pdu| matches!(sub_function(pdu), Some(RESTART | LISTEN_ONLY)))),
        oddity("fc08-no-delimiter", Rule::PDU_FC08_DELIMITER_SCOPE, "A new delimiter draws exception 01")
            .pdu(refuse(1, |pdu| sub_function(pdu) == Some(SET_DELIMITER))),
        oddity("fc08-reserved-as-bad-value", Rule::PDU_FC08_SUB_RESERVED, "A reserved sub-function draws exception 03")
            .pdu(recode(1, 3, |pdu| pdu[0] == DIAGNOSTICS)),
        oddity("fc08-odd-loopback-refused", Rule::PDU_FC08_QUERY_ODD, "An empty or odd loopback draws exception 03")
            .pdu(refuse(3, is_odd_loopback)),
        oddity("fc08-odd-loopback-ignored", Rule::PDU_FC08_QUERY_ODD, "An empty or odd loopback gets no reply")
            .pdu(ignore(is_odd_loopback)),
        oddity("fc08-data-ignored", Rule::PDU_FC08_DATA, "Data that should be 0000 is taken as 0000").pdu(|call| {
            match sub_function(call.pdu) {
                Some(REGISTER | LISTEN_ONLY | CLEAR_COUNTERS..) => {
                    call.serve_other(call.unit, &with_word(call.pdu, 3, 0))
                }
                _ => call.serve(),
            }
        }),
        oddity("fc08-standing-condition", Rule::PDU_FC08_CLEAR, "A bit of the diagnostic register is always set")
            .pdu(edit_sub(REGISTER, |reply| edit_word(reply, 3, |_| 0x0100))),
        oddity("fc08-mute-after-restart", Rule::PDU_FC08_RESTART_TIME, "Nothing is answered for 1.5 s after a restart")
            .pdu(move |call| if is_testing(call) { None } else { call.serve() }),
        oddity("fc08-busy-after-restart", Rule::PDU_FC08_RESTART_TIME, "Exception 06 for 300 ms after a restart")
            .pdu(refuse_call(6, self_test(Duration::from_millis(300)))),
    ]
}
