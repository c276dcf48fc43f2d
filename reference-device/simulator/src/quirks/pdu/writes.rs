//! Faults in the replies and the effects of the functions that write coils and registers.

use mbspec_scenarios::{Aspect, Rule};
use mbspec_wire::Span;
use mbspec_wire::function::*;

use super::hooks::*;
use super::memory::{Access, Memory, afterwards, spoil_items, unchecked};
use super::{Quirk, fault, function_fault};
use crate::quirks::triggers::once_in;

pub(super) fn quirks() -> Vec<Quirk> {
    [replies(), lost_writes(), wrong_values(), wrong_places(), refused_writes()].into_iter().flatten().collect()
}

fn replies() -> Vec<Quirk> {
    let mut quirks = vec![
        function_fault(WRITE_COIL, "echo-0001", Aspect::Echo, "the reply carries 0001 whatever was written")
            .pdu(edit_reply(WRITE_COIL, |_, reply| edit_word(reply, 3, |_| 1))),
        function_fault(WRITE_COILS, "echo-of-bytes", Aspect::Form, "the reply's quantity is rounded up to whole bytes")
            .pdu(edit_reply(WRITE_COILS, |_, reply| edit_word(reply, 3, |quantity| quantity.wrapping_add(7) & !7))),
        function_fault(WRITE_REGISTERS, "reply-cut-short", Aspect::Form, "the reply ends after two bytes")
            .pdu(edit_reply(WRITE_REGISTERS, |_, reply| reply.truncate(2))),
        function_fault(MASK_WRITE, "reply-cut-short", Aspect::Echo, "the reply lacks the OR mask")
            .pdu(edit_reply(MASK_WRITE, |_, reply| reply.truncate(5))),
        function_fault(READ_WRITE, "count-one-high", Aspect::Form, "the reply's byte count is one too high")
            .pdu(edit_reply(READ_WRITE, |_, reply| edit_byte(reply, 1, |count| count.wrapping_add(1)))),
        function_fault(READ_WRITE, "reads-first", Rule::PDU_FC23_ORDER, "the read comes before the write").pdu(
            |call| {
                let Some(access) = Access::of(call.pdu).filter(|_| call.pdu[0] == READ_WRITE) else {
                    return call.serve();
                };
                let before = Memory::of(call, access.table).packed(access.span());
                call.serve()
                    .map(|reply| if exception(&reply).is_some() { reply } else { [vec![READ_WRITE], before].concat() })
            },
        ),
    ];
    quirks.extend([(WRITE_REGISTER, Aspect::Echo), (WRITE_REGISTERS, Aspect::Form)].map(|(code, aspect)| {
        function_fault(code, "echo-of-low-address", aspect, "the reply lacks the high byte of the address")
            .pdu(edit_reply(code, |_, reply| edit_byte(reply, 1, |_| 0)))
    }));
    quirks
}

fn lost_writes() -> Vec<Quirk> {
    let effect = |code, name, about| function_fault(code, name, Aspect::Effect, about);
    let mut is_due = once_in(200);
    let mut quirks = vec![
        effect(WRITE_COIL, "only-address-0", "a write to any address but 0 is discarded")
            .pdu(spoil_items(WRITE_COIL, |span, _, old, new| if span.start == 0 { new } else { old })),
        effect(WRITE_COIL, "never-clears", "a coil that is on stays on")
            .pdu(spoil_items(WRITE_COIL, |_, _, old, new| old | new)),
        effect(WRITE_REGISTER, "lost-now-and-then", "one write in 200 is discarded")
            .pdu(spoil_items(WRITE_REGISTER, move |_, _, old, new| if is_due() { old } else { new })),
        effect(WRITE_REGISTER, "ffff-discarded", "the value FFFF is taken for no value")
            .pdu(spoil_items(WRITE_REGISTER, |_, _, old, new| if new == 0xFFFF { old } else { new })),
        effect(WRITE_REGISTERS, "long-loses-last", "the last of more than 16 registers is discarded").pdu(spoil_items(
            WRITE_REGISTERS,
            |span, index, old, new| {
                if span.quantity > 16 && index + 1 == usize::from(span.quantity) { old } else { new }
            },
        )),
        fault("fc23-writes-only-one", Rule::PDU_FC23_ORDER, "Function 23: only the first register is written").pdu(
            misread(|pdu| {
                let access = Access::of(pdu).filter(|access| pdu[0] == READ_WRITE && access.has_right_byte_count())?;
                Some([&pdu[..7], &[0, 1, 2], access.data.get(..2)?].concat())
            }),
        ),
    ];
    quirks.extend([(WRITE_COILS, 256), (WRITE_REGISTERS, 64)].map(|(code, room)| {
        function_fault(code, "small-buffer", Aspect::Effect, &format!("items after the first {room} are discarded"))
            .pdu(spoil_items(code, move |_, index, old, new| if index < room { new } else { old }))
    }));
    quirks
}

fn wrong_values() -> Vec<Quirk> {
    let effect = |code, name, about| function_fault(code, name, Aspect::Effect, about);
    vec![
        function_fault(WRITE_COIL, "any-value", Aspect::Value, "every value but 0000 switches the coil on")
            .pdu(unchecked(WRITE_COIL, |access, memory| memory.has_all(access.span()))),
        function_fault(WRITE_COIL, "low-byte-ignored", Aspect::Value, "only the high byte of the value is checked")
            .pdu(misread(|pdu| (pdu[0] == WRITE_COIL).then(|| with_word(pdu, 3, word(pdu, 3) & 0xFF00)))),
        effect(WRITE_REGISTER, "sign-extended", "a low byte of 80 or more turns the high byte to FF")
            .pdu(spoil_items(WRITE_REGISTER, |_, _, _, new| if new & 0x80 == 0 { new } else { new | 0xFF00 })),
        effect(WRITE_REGISTERS, "8000-as-zero", "the value 8000 is stored as 0")
            .pdu(spoil_items(WRITE_REGISTERS, |_, _, _, new| if new == 0x8000 { 0 } else { new })),
        effect(WRITE_COILS, "high-bit-first", "each byte is taken from its high bit").pdu(misread(|pdu| {
            let data = Access::of(pdu).filter(|_| pdu[0] == WRITE_COILS)?.data;
            Some(pdu[..6].iter().copied().chain(data.iter().map(|byte| byte.reverse_bits())).collect())
        })),
        effect(MASK_WRITE, "or-unmasked", "the OR mask also sets bits that the AND mask keeps").pdu(afterwards(
            MASK_WRITE,
            None,
            |access, memory, _| {
                let value = memory.get(access.span().start);
                memory.set(access.span().start, value | word(access.pdu, 5));
            },
        )),
    ]
}

fn wrong_places() -> Vec<Quirk> {
    let effect = |code, name, about| function_fault(code, name, Aspect::Effect, about);
    let mut quirks = vec![
        effect(WRITE_COILS, "padding-written", "the spare bits of the last byte are written too").pdu(afterwards(
            WRITE_COILS,
            None,
            |access, memory, _| {
                let write = Some(Span::new(access.span().start, 8 * access.data.len() as u16));
                memory.store(Access { write, ..access });
            },
        )),
        effect(WRITE_COIL, "clears-its-byte", "the other coils of the same byte are cleared").pdu(afterwards(
            WRITE_COIL,
            None,
            |access, memory, _| {
                Span::new(access.span().start & !7, 8).addresses().for_each(|address| memory.set(address, 0));
                memory.store(access);
            },
        )),
        effect(WRITE_REGISTER, "mirrored", "a write above address 255 also lands at the address's low byte").pdu(
            afterwards(WRITE_REGISTER, None, |access, memory, _| {
                memory.set(access.span().start & 0xFF, word(access.pdu, 3));
            }),
        ),
    ];
    quirks.extend([WRITE_REGISTER, WRITE_REGISTERS, MASK_WRITE].map(|code| {
        effect(code, "clears-next", "the register after the range is cleared").pdu(afterwards(
            code,
            None,
            |access, memory, _| memory.set(access.span().end() as u16, 0),
        ))
    }));
    quirks
}

fn refused_writes() -> Vec<Quirk> {
    let cases = [
        (WRITE_COIL, 3, "bad-value"),
        (WRITE_COILS, 2, "bad-address"),
        (WRITE_COILS, 3, "bad-count"),
        (WRITE_REGISTERS, 2, "bad-address"),
        (WRITE_REGISTERS, 3, "bad-count"),
        (READ_WRITE, 3, "bad-count"),
    ];
    let mut quirks = Vec::from(cases.map(|(code, exception, name)| {
        let about =
            format!("Function {code}: a write is stored as far as it can be, then draws exception {exception:02}");
        fault(format!("fc{code:02}-stored-despite-{name}"), Rule::PDU_ORDER_NO_EFFECT, about).pdu(afterwards(
            code,
            Some(exception),
            |access, memory, _| memory.store(access),
        ))
    }));
    let about = "the write is stored before the read range is checked";
    quirks.push(function_fault(READ_WRITE, "stored-despite-bad-read", Rule::PDU_FC23_NO_PARTIAL, about).pdu(
        afterwards(READ_WRITE, Some(2), |access, memory, _| {
            if access.write.is_some_and(|span| memory.has_all(span)) {
                memory.store(access);
            }
        }),
    ));
    quirks
}
