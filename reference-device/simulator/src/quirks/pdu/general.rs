//! Faults of replies, exceptions and request lengths, whatever the function.

use mbspec_scenarios::Rule;
use mbspec_wire::function::{self, *};
use mbspec_wire::{Framing, Request, RequestError, Span, Table};

use super::hooks::*;
use super::memory::{Access, Memory};
use super::{Quirk, SERIAL, fault};
use crate::quirks::triggers::{is_short, once_in};

pub(super) fn quirks() -> Vec<Quirk> {
    [replies(), exceptions(), unsupported_functions(), lengths(), hangs()].into_iter().flatten().collect()
}

fn replies() -> Vec<Quirk> {
    let mut is_due = once_in(300);
    vec![
        fault("reply-lost-now-and-then", Rule::PDU_REPLY_ONE, "One valid read in 300 gets no reply")
            .pdu(ignore(move |pdu| matches!(Request::parse(pdu), Ok(Request::Read { .. })) && is_due())),
        fault("exception-sent-twice", Rule::PDU_REPLY_ONE, "An exception reply is sent twice").frame(|call| {
            let reply = call.serve()?;
            let is_exception = call.framing.decode(&reply).is_ok_and(|adu| exception(&adu.pdu).is_some());
            Some(reply.repeat(if is_exception { 2 } else { 1 }))
        }),
        fault("fc04-answered-as-fc03", Rule::PDU_FC_ECHO, "The reply to function 4 opens with 3")
            .pdu(edit_reply(READ_INPUT, |_, reply| reply[0] = READ_HOLDING)),
        fault("fc17-reply-too-long", Rule::PDU_MAX_SIZE, "The server id is padded to a PDU of 254 bytes").pdu(
            edit_reply(SERVER_ID, |_, reply| {
                reply.resize(254, b' ');
                reply[1] = 252;
            }),
        ),
        fault("registers-low-byte-first", Rule::PDU_BYTE_ORDER, "Registers are read low byte first").pdu(|call| {
            let mut reply = call.serve()?;
            if matches!(reply.first(), Some(&(READ_HOLDING | READ_INPUT | READ_WRITE))) {
                tail(&mut reply, 2).chunks_mut(2).for_each(<[u8]>::reverse);
            }
            Some(reply)
        }),
        fault("addresses-from-one", Rule::PDU_ADDR_ZERO, "The first item of each table is at address 1").pdu(misread(
            |pdu| {
                let mut other = with_word(Access::of(pdu)?.pdu, 1, word(pdu, 1).wrapping_sub(1));
                if pdu[0] == READ_WRITE {
                    edit_word(&mut other, 5, |start| start.wrapping_sub(1));
                }
                Some(other)
            },
        )),
    ]
}

fn exceptions() -> Vec<Quirk> {
    let is_vendors = |pdu: &[u8]| function::is_user_defined(pdu[0]);
    vec![
        fault("exception-without-high-bit", Rule::PDU_EXC_FORM, "Exception replies lack the 0x80").pdu(|call| {
            let mut reply = call.serve()?;
            edit_byte(&mut reply, 0, |code| code & !EXCEPTION_FLAG);
            Some(reply)
        }),
        fault("exception-without-code", Rule::PDU_EXC_FORM, "Exception 02 lacks its code byte")
            .pdu(edit_exception(2, |_, reply| reply.truncate(1))),
        fault("exception-with-surplus", Rule::PDU_EXC_FORM, "A zero byte follows exception 03")
            .pdu(edit_exception(3, |_, reply| reply.push(0))),
        fault("exception-always-of-fc03", Rule::PDU_EXC_FORM, "Exception 02 opens with 83 whatever the function")
            .pdu(edit_exception(2, |_, reply| reply[0] = READ_HOLDING | EXCEPTION_FLAG)),
        fault("bad-address-as-failure", Rule::PDU_ORDER_04_LAST, "An unmapped address draws exception 04").pdu(recode(
            2,
            4,
            |pdu| Table::of(pdu[0]).is_some(),
        )),
        fault("bad-quantity-as-failure", Rule::PDU_ORDER_04_LAST, "A bad quantity draws exception 04").pdu(recode(
            3,
            4,
            |pdu| matches!(Request::parse(pdu), Err(RequestError::Quantity { .. })),
        )),
        fault("exception-code-made-up", Rule::EXC_CODE_SET, "A user-defined function draws exception 20")
            .pdu(refuse(0x20, is_vendors)),
        fault("exception-08-without-file", Rule::EXC_08, "A user-defined function draws exception 08")
            .pdu(refuse(8, is_vendors)),
        fault("exception-0b-without-gateway", Rule::EXC_GATEWAY_CODES, "A user-defined function draws exception 0B")
            .on(SERIAL)
            .pdu(refuse(0x0B, is_vendors)),
        fault("fc07-refused-as-bad-address", Rule::EXC_PER_FUNCTION, "Function 7 draws exception 02")
            .pdu(refuse(2, |pdu| pdu == [EXCEPTION_STATUS])),
        fault(
            "fc08-refused-as-bad-address",
            Rule::EXC_PER_FUNCTION,
            "Reading the diagnostic register draws exception 02",
        )
        .pdu(refuse(2, |pdu| pdu == [DIAGNOSTICS, 0, 2, 0, 0])),
    ]
}

fn unsupported_functions() -> Vec<Quirk> {
    let mut quirks = vec![
        fault("unsupported-function-ignored", Rule::PDU_FC_UNSUPPORTED, "An unsupported function gets no reply")
            .pdu(ignore(is_unknown_function)),
        fault("unsupported-function-echoed", Rule::PDU_FC_UNSUPPORTED, "An unsupported function is echoed")
            .pdu(answer(|pdu| is_unknown_function(pdu).then(|| pdu.to_vec()))),
        fault("function-table-gap", Rule::PDU_FC_UNSUPPORTED, "Unassigned functions below 43 draw exception 03")
            .pdu(recode(1, 3, |pdu| is_unknown_function(pdu) && pdu[0] < ENCAPSULATED)),
        fault("quantity-before-function", Rule::PDU_ORDER_01_FIRST, "The quantity is checked before the function")
            .pdu(recode(1, 3, |pdu| is_unknown_function(pdu) && pdu.len() == 5 && !(1..=2000).contains(&word(pdu, 3)))),
    ];
    quirks.extend([READ_DISCRETE, MASK_WRITE, READ_FIFO].map(|code| {
        let about = format!("Function {code} draws exception 01, though the profile lists it");
        fault(format!("fc{code:02}-claimed-but-missing"), Rule::PROFILE_FUNCTION, about)
            .pdu(refuse(1, move |pdu| pdu[0] == code))
    }));
    quirks
}

/// A write that lacks bytes, as it stands in a buffer of zeros.
fn padded_write(pdu: &[u8]) -> Option<Vec<u8>> {
    let mut padded = pdu.to_vec();
    while is_short(&padded) {
        padded.push(0);
    }
    (function::is_write(pdu[0]) && padded.len() > pdu.len()).then_some(padded)
}

fn bare_exception(link: &str, rule: Rule, links: &'static [Framing]) -> Quirk {
    fault(format!("bare-exception-{link}"), rule, "A request that lacks bytes draws the bytes 83 04 and no frame")
        .on(links)
        .frame(|call| {
            let is_short = call.framing.decode(call.bytes).is_ok_and(|adu| is_short(&adu.pdu));
            call.serve().map(|reply| if is_short { vec![0x83, 0x04] } else { reply })
        })
}

fn lengths() -> Vec<Quirk> {
    vec![
        fault("short-request-ignored", Rule::PDU_LEN_SHORT, "A request that lacks bytes gets no reply")
            .pdu(ignore(is_short)),
        fault("short-write-served", Rule::PDU_LEN_SHORT_NOEXEC, "The bytes that a write lacks are taken as zeros")
            .pdu(misread(padded_write)),
        fault("short-write-stored", Rule::PDU_LEN_SHORT_NOEXEC, "A write that lacks bytes is stored, then refused")
            .pdu(|call| {
                let reply = call.serve()?;
                if let Some(access) = padded_write(call.pdu).as_deref().and_then(Access::of) {
                    Memory::of(call, access.table).store(access);
                }
                Some(reply)
            }),
        fault(
            "short-write-half-stored",
            Rule::PDU_LEN_SHORT_NOEXEC,
            "The whole registers of a write that lacks bytes are stored",
        )
        .pdu(|call| {
            if let [WRITE_REGISTERS, _, _, _, _, count, data @ ..] = call.pdu
                && data.len() < usize::from(*count)
                && call.is_for_me()
            {
                let write = Some(Span::new(word(call.pdu, 1), word(call.pdu, 3)));
                let access = Access { pdu: call.pdu, table: Table::Holding, read: None, write, data };
                Memory::of(call, access.table).store(access);
            }
            call.serve()
        }),
        bare_exception("tcp", Rule::TCP_LEN_TX, &[Framing::Tcp]),
        bare_exception("rtu", Rule::RTU_FRAME, &[Framing::Rtu]),
        bare_exception("ascii", Rule::ASCII_FRAME, &[Framing::Ascii]),
        fault("surplus-ignored", Rule::PDU_LEN_LONG, "Bytes after the end of a request are ignored").pdu(misread(
            |pdu| match Request::parse(pdu) {
                Err(RequestError::Long { needed, .. }) => pdu.get(..needed).map(<[u8]>::to_vec),
                _ => None,
            },
        )),
    ]
}

fn hangs() -> Vec<Quirk> {
    let hang = |name: &str, about: &str, is_fatal: fn(&[u8]) -> bool| {
        let mut is_dead = false;
        fault(
            format!("hangs-after-{name}"),
            Rule::TARGET_ALIVE,
            format!("The device answers nothing more after {about}"),
        )
        .pdu(move |call| {
            let reply = call.serve().filter(|_| !is_dead);
            is_dead |= call.is_for_me() && is_fatal(call.pdu);
            reply
        })
    };
    vec![
        hang("bare-function", "a function code without its fields", |pdu| pdu.len() == 1 && is_short(pdu)),
        hang("huge-quantity", "a quantity above 32767", |pdu| {
            matches!(Request::parse(pdu), Err(RequestError::Quantity { found: 0x8000.., .. }))
        }),
    ]
}
