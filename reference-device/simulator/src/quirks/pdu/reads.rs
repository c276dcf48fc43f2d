//! Faults in the data and the form of the replies to functions 1 to 4.

use mbspec_scenarios::Aspect;
use mbspec_wire::Span;
use mbspec_wire::function::*;

use super::hooks::*;
use super::memory::afterwards;
use super::{Needs, Quirk, function_fault, profile_with};

const FAR_INPUT_ON: &str = r#"value = [{ name = "far", table = "discrete", address = 1000, initial = 1 }]"#;

pub(super) fn quirks() -> Vec<Quirk> {
    let bits = [READ_COILS, READ_DISCRETE].into_iter().flat_map(bit_faults);
    bits.chain([READ_HOLDING, READ_INPUT].into_iter().flat_map(register_faults)).collect()
}

/// Answers with the items of another range.
fn read_instead(code: u8, other: fn(Span) -> Span) -> impl Hook {
    afterwards(code, None, move |access, memory, reply| {
        *reply = [vec![code], memory.packed(other(access.span()))].concat();
    })
}

fn bit_faults(code: u8) -> Vec<Quirk> {
    let fault = |name, aspect, about| function_fault(code, name, aspect, about);
    vec![
        fault("spare-byte", Aspect::Form, "a multiple of 8 items gets one byte too many")
            .pdu(read_instead(code, |span| Span::new(span.start, span.quantity / 8 * 8 + 1))),
        fault("high-bit-first", Aspect::BitOrder, "each byte is filled from its high bit").pdu(edit_reply(
            code,
            |request, reply| {
                for (byte, left) in tail(reply, 2).iter_mut().zip((1..=word(request, 3)).rev().step_by(8)) {
                    *byte = byte.reverse_bits() >> (8 - left.min(8));
                }
            },
        )),
        fault("start-rounded-down", Aspect::BitOrder, "the start is rounded down to a multiple of 8")
            .pdu(read_instead(code, |span| Span::new(span.start & !7, span.quantity))),
        fault("only-125-bits", Aspect::BitOrder, "items after the first 125 read as off")
            .needs(if code == READ_DISCRETE { profile_with(FAR_INPUT_ON) } else { Needs::default() })
            .pdu(edit_reply(code, |_, reply| {
                edit_byte(reply, 2 + 15, |byte| byte & 0x1F);
                tail(reply, 2 + 16).fill(0);
            })),
        fault("padding-leaks", Aspect::Padding, "the spare bits of the last byte show the next items")
            .pdu(read_instead(code, |span| Span::new(span.start, span.quantity.next_multiple_of(8)))),
    ]
}

fn register_faults(code: u8) -> Vec<Quirk> {
    let fault = |name, about| function_fault(code, name, Aspect::Form, about);
    vec![
        fault("count-in-registers", "the byte count holds the number of registers")
            .pdu(edit_reply(code, |_, reply| edit_byte(reply, 1, |count| count / 2))),
        fault("cut-at-64", "no more than 64 registers come back")
            .pdu(read_instead(code, |span| Span::new(span.start, span.quantity.min(64)))),
        fault("start-ignored", "every read starts at address 0")
            .pdu(read_instead(code, |span| Span::new(0, span.quantity))),
    ]
}
