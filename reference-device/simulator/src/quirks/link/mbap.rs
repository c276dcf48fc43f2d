//! The fields of the MBAP header.

use std::mem::replace;

use mbspec_scenarios::Rule;
use mbspec_wire::checksum::crc;
use mbspec_wire::frame::MBAP_LEN;
use mbspec_wire::{Exception, Framing};

use super::{TCP, exception};
use crate::quirks::triggers::once_in;
use crate::quirks::{Draft, Quirk, fault, oddity};

/// A reply's header and function code.
type Head = [u8; MBAP_LEN + 1];

pub(super) fn quirks() -> Vec<Quirk> {
    [transactions(), protocols(), lengths(), units()].into_iter().flatten().collect()
}

fn transactions() -> Vec<Quirk> {
    let wrong_id = |name, about| fault(name, Rule::TCP_TID_ECHO, about);
    let (mut previous, mut is_stale, mut last_id) = ([0; 2], once_in(250), None);
    vec![
        wrong_id("tid-zero", "Every reply has transaction id 0").heads(|head| head[..2].fill(0)),
        wrong_id("tid-sign-extended", "A low byte of 80 or more sets the id's high byte to FF").heads(|head| {
            if head[1] >= 0x80 {
                head[0] = 0xFF;
            }
        }),
        wrong_id("tid-zero-in-exceptions", "Exceptions have transaction id 0").heads(|head| {
            if head[7] >= 0x80 {
                head[..2].fill(0);
            }
        }),
        wrong_id("tid-rarely-stale", "One reply in 250 has the id of the request before").heads(move |head| {
            let stale = replace(&mut previous, [head[0], head[1]]);
            if is_stale() {
                head[..2].copy_from_slice(&stale);
            }
        }),
        wrong_id("tid-above-255-ignored", "Requests with an id above 255 get no reply")
            .on(TCP)
            .frame(|call| if call.framing == Framing::Tcp && call.bytes[0] > 0 { None } else { call.serve() }),
        wrong_id("tid-repeat-ignored", "A request with the id of the one before is dropped as a repeat")
            .on(TCP)
            .arrivals(move |tap, bytes| {
                let id = Framing::Tcp.decode(bytes).ok().map(|request| (tap.port, request.header.transaction));
                if replace(&mut last_id, id) != id || id.is_none() {
                    tap.pass(bytes);
                }
            }),
    ]
}

fn protocols() -> Vec<Quirk> {
    vec![
        fault("protocol-id-in-exceptions", Rule::TCP_PROTO_TX, "The protocol id of an exception is not cleared").heads(
            |head| {
                if head[7] >= 0x80 {
                    head[2..4].fill(0xCC);
                }
            },
        ),
        fault("protocol-id-unchecked", Rule::TCP_PROTO_ID, "Any protocol id is served").overlooks(2..4),
        fault("protocol-id-low-byte-only", Rule::TCP_PROTO_ID, "The protocol id's high byte is not checked")
            .overlooks(2..3),
    ]
}

fn lengths() -> Vec<Quirk> {
    let wrong_length = |name, about| fault(name, Rule::TCP_LEN_TX, about);
    vec![
        wrong_length("length-one-over", "Read replies declare one byte more than they hold")
            .heads(|head| head[5] = head[5].wrapping_add(u8::from(matches!(head[7], 1..=4)))),
        wrong_length("length-little-endian", "The length is sent low byte first").heads(|head| head.swap(4, 5)),
        wrong_length("length-of-request-in-exceptions", "Exceptions keep a read request's length of 6").heads(|head| {
            if head[7] >= 0x80 {
                head[5] = 6;
            }
        }),
        wrong_length("crc-after-tcp-reply", "A serial CRC follows each reply")
            .on(TCP)
            .spoils(|reply| reply.extend(crc(reply.get(MBAP_LEN - 1..).unwrap_or_default()))),
    ]
}

fn units() -> Vec<Quirk> {
    let is_other = |own, unit| ![0, own, 0xFF].contains(&unit);
    vec![
        fault("unit-not-echoed", Rule::TCP_UNIT_ECHO, "Replies carry the device's own unit id").on(TCP).frame(|call| {
            let mut reply = call.serve()?;
            if call.framing == Framing::Tcp {
                *reply.get_mut(MBAP_LEN - 1)? = call.server.unit();
            }
            Some(reply)
        }),
        fault("unit-255-ignored", Rule::TCP_UNIT_FF, "Unit id 255 gets no reply")
            .turns_down(|_, unit| unit == 0xFF, None),
        fault("unit-0-ignored", Rule::TCP_UNIT_ZERO, "Unit id 0 gets no reply").turns_down(|_, unit| unit == 0, None),
        oddity("other-units-ignored", Rule::TCP_UNIT_OTHER, "Other unit ids get no reply").turns_down(is_other, None),
        oddity("other-units-refused", Rule::TCP_UNIT_OTHER, "Other unit ids draw exception 0B")
            .turns_down(is_other, Some(Exception::TARGET_SILENT)),
    ]
}

impl Draft {
    pub(super) fn heads(self, mut change: impl FnMut(&mut Head) + Send + 'static) -> Quirk {
        self.on(TCP).spoils(move |reply| reply.first_chunk_mut().into_iter().for_each(&mut change))
    }

    /// The device takes these bytes of a request's header for zero.
    fn overlooks(self, field: std::ops::Range<usize>) -> Quirk {
        self.on(TCP).frame(move |call| {
            let mut request = call.bytes.to_vec();
            if call.framing == Framing::Tcp {
                request.get_mut(field.clone())?.fill(0);
            }
            call.serve_other(&request)
        })
    }

    /// `applies` gets the device's unit id and the request's.
    fn turns_down(self, applies: fn(u8, u8) -> bool, answer: Option<Exception>) -> Quirk {
        self.on(TCP).pdu(move |call| match call.framing {
            Framing::Tcp if applies(call.server.unit(), call.unit) => answer.map(|code| exception(call.pdu[0], code)),
            _ => call.serve(),
        })
    }
}
