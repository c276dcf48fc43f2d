//! Memories that do not keep what any function writes to them, or not at once.

use std::collections::VecDeque;
use std::time::Duration;

use mbspec_scenarios::Rule;
use mbspec_wire::function::{WRITE_COIL, WRITE_COILS, WRITE_REGISTER, WRITE_REGISTERS, is_write};
use mbspec_wire::{Request, Span, Table};

use super::hooks::*;
use super::memory::{Access, Memory, afterwards};
use super::{Quirk, fault, oddity, profile_with};

pub(super) fn quirks() -> Vec<Quirk> {
    const LAG: Duration = Duration::from_millis(800);
    vec![
        fault("write-shows-late", Rule::PDU_FC05_EFFECT, "A write shows in a read after 0.8 s").pdu(stores(
            |old, _| old,
            Some(LAG),
            |_, new| new,
        )),
        fault("write-shows-very-late", Rule::PDU_FC05_EFFECT, "A write shows in a read after 8 s").pdu(stores(
            |old, _| old,
            Some(10 * LAG),
            |_, new| new,
        )),
        oddity("write-settles", Rule::PDU_READBACK, "A write shows after 0.8 s, and the profile allows 1 s")
            .needs(profile_with("pauses.write_settles = '1s'"))
            .pdu(stores(|old, _| old, Some(LAG), |_, new| new)),
        fault("write-reverts", Rule::PDU_FC16_EFFECT, "A written item goes back to 0 after 2 s").pdu(stores(
            |_, new| new,
            Some(Duration::from_secs(2)),
            |_, _| 0,
        )),
        fault("keeps-low-byte", Rule::PDU_FC06_EFFECT, "Only the low byte of a register is stored").pdu(stores(
            |_, new| new & 0xFF,
            None,
            |_, new| new,
        )),
        fault("writes-always-fail", Rule::PROFILE_FUNCTION, "Every valid write draws exception 04").pdu(refuse_call(
            4,
            |call| {
                let written = Request::parse(call.pdu)
                    .ok()
                    .filter(|_| is_write(call.pdu[0]))
                    .and_then(|request| request.writes());
                let is_mapped = |span: Span| !span.wraps() && call.server.model().check_read(call.pdu[0], span).is_ok();
                written.is_some_and(|(_, span)| is_mapped(span))
                    && Access::of(call.pdu).and_then(|access| access.read).is_none_or(is_mapped)
            },
        )),
        fault(
            "later-writes-ignored",
            Rule::PDU_FC05_EFFECT,
            "Every write but the first is acknowledged and not stored",
        )
        .pdu(after_first_write(|call| call.accept().map(|()| call.pdu.iter().copied().take(5).collect()))),
        oddity("later-writes-fail", Rule::EXC_04, "Every write but the first draws exception 04")
            .pdu(after_first_write(|call| call.refuse(4))),
        fault("later-writes-unanswered", Rule::PDU_REPLY_ONE, "Every write but the first gets no reply")
            .pdu(after_first_write(|_| None)),
        fault(
            "fc16-quantity-trusted",
            Rule::PDU_ORDER_NO_EFFECT,
            "A write of too many registers is refused, and sets those from the 200th on",
        )
        .pdu(afterwards(WRITE_REGISTERS, Some(3), |access, memory, _| {
            access.span().addresses().skip(200).for_each(|address| memory.set(address, 0xDEAD));
        })),
    ]
}

/// Whether the request is a write to mapped items that is answered with five bytes.
fn is_plain_write(call: &PduCall<'_>) -> bool {
    let written = Request::parse(call.pdu).ok().and_then(|request| request.writes());
    matches!(call.pdu[0], WRITE_COIL | WRITE_REGISTER | WRITE_COILS | WRITE_REGISTERS)
        && written.is_some_and(|(_, span)| !span.wraps() && call.server.model().check_write(call.pdu[0], span).is_ok())
}

/// Such a device cannot be put back.
fn after_first_write(answer: fn(&mut PduCall<'_>) -> Option<Vec<u8>>) -> impl Hook {
    let mut has_written = false;
    move |call: &mut PduCall<'_>| match call.is_for_me()
        && is_plain_write(call)
        && std::mem::replace(&mut has_written, true)
    {
        true => answer(call),
        false => call.serve(),
    }
}

/// A written item holds `at_once` of its old and its new value, and after `delay` it holds `later` of them.
fn stores(at_once: fn(u16, u16) -> u16, delay: Option<Duration>, later: fn(u16, u16) -> u16) -> impl Hook {
    let mut pending: VecDeque<(Duration, Table, u16, u16)> = VecDeque::new();
    move |call: &mut PduCall<'_>| {
        let now = call.now;
        while let Some((_, table, address, value)) = pending.pop_front_if(|(due, ..)| *due <= now) {
            Memory::of(call, table).set(address, value);
        }
        let Some((table, span)) = Request::parse(call.pdu).ok().and_then(|request| request.writes()) else {
            return call.serve();
        };
        let mut memory = Memory::of(call, table);
        let before: Vec<u16> = span.addresses().map(|address| memory.get(address)).collect();
        let reply = call.serve();
        let is_acknowledged = reply.as_ref().is_some_and(|reply| exception(reply).is_none());
        let mut memory = Memory::of(call, table);
        for (address, old) in span.addresses().zip(before) {
            let new = memory.get(address);
            if is_acknowledged || new != old {
                memory.set(address, at_once(old, new));
                pending.extend(delay.map(|delay| (now + delay, table, address, later(old, new))));
            }
        }
        reply
    }
}
