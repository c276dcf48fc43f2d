//! What a correct device may do differently: its functions, the order of its checks, its refusals and its storage.

use mbspec_scenarios::Rule;
use mbspec_wire::function::{self, *};
use mbspec_wire::{Framing, Request, Span, Table};

use super::hooks::*;
use super::memory::{Access, Memory};
use super::{Needs, Quirk, oddity, profile_with};
use crate::quirks::triggers::once_in;

pub(super) fn quirks() -> Vec<Quirk> {
    [missing_functions(), other_codes(), checks(), refusals(), storage()].into_iter().flatten().collect()
}

fn missing_functions() -> Vec<Quirk> {
    let lacks = |name: String, rule, what: String, unclaimed: &'static [u8]| {
        oddity(name, rule, format!("The device lacks {what}")).needs(Needs { unclaimed, ..Needs::default() })
    };
    const EACH: &[u8] = &[1, 2, 3, 4, 5, 6, 7, 8, 11, 12, 15, 16, 17, 20, 21, 22, 23, 24, 43];
    const SERIAL_ONLY: &[u8] = &[EXCEPTION_STATUS, DIAGNOSTICS, EVENT_COUNTER, EVENT_LOG, SERVER_ID];
    const ALL_BUT_3: &[u8] = &[1, 2, 4, 5, 6, 7, 8, 11, 12, 15, 16, 17, 20, 21, 22, 23, 24, 43];
    let each = EACH.chunks(1).map(|code| {
        lacks(format!("fc{:02}-missing", code[0]), Rule::PDU_FC_OPTIONAL, format!("function {}", code[0]), code)
    });
    let groups = [
        lacks("only-fc03".into(), Rule::PDU_FC_OPTIONAL, "every function but 3".into(), ALL_BUT_3),
        lacks(
            "no-serial-functions".into(),
            Rule::PDU_FC_SERIAL_ONLY,
            "functions 7, 8, 11, 12 and 17".into(),
            SERIAL_ONLY,
        )
        .on(&[Framing::Tcp]),
    ];
    let refusing = |draft: super::Draft| {
        let codes = draft.needs.unclaimed;
        draft.pdu(refuse(1, move |pdu| codes.contains(&pdu[0])))
    };
    each.chain(groups).map(refusing).collect()
}

fn other_codes() -> Vec<Quirk> {
    vec![
        oddity("invalid-functions-ignored", Rule::PDU_FC_ZERO, "Function 0 and those above 127 get no reply")
            .pdu(ignore(|pdu| matches!(pdu[0], 0 | EXCEPTION_FLAG..))),
        oddity("high-function-wraps", Rule::PDU_FC_HIGH, "Adding 0x80 to a function above 127 wraps round")
            .pdu(edit_exception(1, |request, reply| reply[0] = request[0].wrapping_add(EXCEPTION_FLAG))),
        oddity("vendor-functions", Rule::PDU_FC_USER, "The user-defined and reserved functions are served").pdu(
            answer(|pdu| {
                (function::is_user_defined(pdu[0]) || function::is_reserved(pdu[0]))
                    .then(|| vec![pdu[0], 2, 0xCA, 0xFE])
            }),
        ),
    ]
}

fn exceeds(most_registers: u16) -> impl FnMut(&[u8]) -> bool + Send {
    move |pdu| {
        Access::of(pdu).filter(|_| Request::parse(pdu).is_ok()).is_some_and(|access| {
            let most = if access.table.holds_bits() { 16 * most_registers } else { most_registers };
            access.read.into_iter().chain(access.write).any(|span| span.quantity > most)
        })
    }
}

fn checks() -> Vec<Quirk> {
    const LIMITS: &str = "limits.quantity = { 1 = 512, 2 = 512, 3 = 32, 4 = 32, 15 = 512, 16 = 32, 23 = 32 }";
    let mut quirks = vec![
        oddity("address-before-quantity", Rule::PDU_ORDER_QTY_ADDR, "The address is checked before quantity and value")
            .pdu(|call| {
                let Some(access) = Access::of(call.pdu) else { return call.serve() };
                let memory = Memory::of(call, access.table);
                let is_mapped = |span: Span| memory.has(span.start) && memory.has_all(span);
                if access.read.into_iter().chain(access.write).all(is_mapped) { call.serve() } else { call.refuse(2) }
            }),
        oddity("fc15-padding-refused", Rule::PDU_FC15_PADDING, "Spare bits that are set draw exception 03").pdu(
            refuse(3, |pdu| match Request::parse(pdu) {
                Ok(Request::WriteCoils { span, data: [.., last] }) => {
                    span.quantity % 8 != 0 && last >> (span.quantity % 8) != 0
                }
                _ => false,
            }),
        ),
        oddity(
            "own-limits-undeclared",
            Rule::PDU_QTY_OWN_LIMIT,
            "More than 61 registers or 976 bits draw exception 03",
        )
        .pdu(refuse(3, exceeds(61))),
    ];
    quirks.extend([2, 3, 4].map(|code| {
        let about = format!("More than 32 registers or 512 bits draw exception {code:02}");
        oddity(format!("own-limits-{code:02}"), Rule::PDU_QTY_OWN_LIMIT, about)
            .needs(profile_with(LIMITS))
            .pdu(refuse(code, exceeds(32)))
    }));
    quirks
}

fn refusals() -> Vec<Quirk> {
    let rows = [(6, 7, Rule::EXC_06), (4, 41, Rule::EXC_04), (5, 43, Rule::EXC_05), (7, 47, Rule::EXC_07)];
    let mut quirks = Vec::from(rows.map(|(code, period, rule)| {
        let mut is_due = once_in(period);
        let about = format!("One valid request in {period} draws exception {code:02}");
        oddity(format!("exception-{code:02}-now-and-then"), rule, about)
            .pdu(refuse_call(code, move |call| is_executable(call) && is_due()))
    }));
    let (mut left, mut is_listening) = (0u8, false);
    quirks.push(oddity("busy-after-writes", Rule::EXC_06, "The two requests after a write draw exception 06").pdu(
        refuse(6, move |pdu| {
            if left > 0 {
                left -= 1;
                return true;
            }
            is_listening = pdu == ENTER_LISTEN_ONLY || is_listening && !is_restart(pdu);
            left = if function::is_write(pdu[0]) && !is_listening { 2 } else { 0 };
            false
        }),
    ));
    quirks
}

/// Whether the request passes every check that comes before execution.
fn is_executable(call: &PduCall<'_>) -> bool {
    let (code, model) = (call.pdu[0], call.server.model());
    Request::parse(call.pdu).is_ok_and(|request| {
        let mut spans = request.reads().into_iter().chain(request.writes()).peekable();
        let is_status = matches!(request, Request::ExceptionStatus | Request::EventCounter | Request::EventLog);
        let is_counter = sub_function(call.pdu).is_some_and(diagnostic::is_counter) && word(call.pdu, 3) == 0;
        (spans.peek().is_some() || is_status || is_counter)
            && spans.all(|(_, span)| !span.wraps() && model.check_read(code, span).is_ok())
    })
}

fn storage() -> Vec<Quirk> {
    let mut tick = 0u16;
    vec![
        oddity("live-inputs", Rule::PDU_READBACK, "Inputs and input registers change between any two reads").pdu(
            move |call| {
                if let Ok(Request::Read { table, span }) = Request::parse(call.pdu)
                    && !table.is_writable()
                {
                    let mut memory = Memory::of(call, table);
                    for address in span.addresses() {
                        tick = tick.wrapping_mul(25173).wrapping_add(13849);
                        memory.set(address, tick.swap_bytes());
                    }
                }
                call.serve()
            },
        ),
        oddity(
            "inputs-mirror-outputs",
            Rule::PDU_TABLE_OVERLAY,
            "Functions 2 and 4 read the coils and holding registers",
        )
        .pdu(|call| {
            let [code @ (READ_DISCRETE | READ_INPUT), fields @ ..] = call.pdu else { return call.serve() };
            let mut reply = call.serve_other(call.unit, &[&[code - 1], fields].concat())?;
            edit_byte(&mut reply, 0, |other| other.wrapping_add(1));
            Some(reply)
        }),
        oddity("coils-in-registers", Rule::PDU_TABLE_OVERLAY, "The coils are the bits of the first holding registers")
            .pdu(|call| {
                let reply = call.serve();
                if let Some((table, span)) = Request::parse(call.pdu).ok().and_then(|request| request.writes()) {
                    span.addresses().for_each(|address| copy_across(call, table, address));
                }
                reply
            }),
    ]
}

/// Copies an item to its place in the other writable table, with 16 coils to a register.
fn copy_across(call: &mut PduCall<'_>, table: Table, address: u16) {
    let mut memory = Memory::of(call, table);
    let Some(value) = memory.has(address).then(|| memory.get(address)) else { return };
    if table == Table::Coils {
        let mut registers = Memory::of(call, Table::Holding);
        let others = registers.get(address / 16) & !(1 << (address % 16));
        registers.set(address / 16, others | value << (address % 16));
    } else if let Some(first) = address.checked_mul(16) {
        let mut coils = Memory::of(call, Table::Coils);
        (0..16).for_each(|bit| coils.set(first + bit, value >> bit));
    }
}
