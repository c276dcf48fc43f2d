//! Serial addresses, broadcasts and other devices' traffic.

use std::mem::{replace, take};
use std::time::Duration;

use mbspec_scenarios::Rule;
use mbspec_wire::{BROADCAST, Exception, Framing};

use super::{RTU, SERIAL, exception, is_exception, ms, serial_frame};
use crate::quirks::{Draft, Quirk, fault, oddity};

pub(super) fn quirks() -> Vec<Quirk> {
    [addresses(), neighbours(), broadcasts()].into_iter().flatten().collect()
}

fn addresses() -> Vec<Quirk> {
    vec![
        fault("exception-address-zero", Rule::SER_ADDR_ECHO, "Exception replies carry address 0").on(SERIAL).replies(
            |tap, reply| {
                let framing = tap.kind.framing;
                match framing.decode(&reply) {
                    Ok(adu) if is_exception(framing, &reply) => tap.send(serial_frame(framing, 0, &adu.pdu)),
                    _ => tap.send(reply),
                }
            },
        ),
        fault("any-address", Rule::SER_ADDR_OTHER, "Every address is served").also_serves(|_, _| true),
        fault("address-bit-3-ignored", Rule::SER_ADDR_OTHER, "Bit 3 of the address is not compared")
            .also_serves(|own, unit| own ^ unit == 0x08),
        oddity("service-address", Rule::SER_ADDR_RESERVED, "The reserved addresses 248 and 255 are served")
            .also_serves(|_, unit| unit == 248 || unit == 255),
        fault("foreign-write-obeyed", Rule::SER_ADDR_OTHER, "A write for another address is carried out in silence")
            .on(SERIAL)
            .pdu(|call| {
                let is_foreign = call.framing.is_serial() && call.unit != call.server.unit();
                call.serve_other(if is_foreign { BROADCAST } else { call.unit }, call.pdu)
            }),
        fault(
            "function-before-address",
            Rule::SER_ADDR_OTHER,
            "An unsupported function draws exception 01 at any address",
        )
        .on(SERIAL)
        .pdu(|call| match call.pdu[0] {
            function if call.unit != BROADCAST && !call.server.model().supports(function) => {
                call.serve().or(Some(exception(function, Exception::ILLEGAL_FUNCTION)))
            }
            _ => call.serve(),
        }),
    ]
}

fn neighbours() -> Vec<Quirk> {
    let (mut foreign_frames, mut deaf_until, mut turns) = (0_u32, ms(0), 0);
    let mut has_overflowed = false;
    vec![
        fault("foreign-reply-derails", Rule::SER_FOREIGN_TRAFFIC, "The request after another device's reply is missed")
            .on(SERIAL)
            .pdu(move |call| {
                if call.framing.is_serial() && ![BROADCAST, call.server.unit()].contains(&call.unit) {
                    // A read request has 5 bytes, and the reply to a register read never has.
                    foreign_frames = if call.pdu.len() == 5 { 1 } else { foreign_frames.saturating_mul(2) };
                } else if take(&mut foreign_frames) > 1 {
                    return None;
                }
                call.serve()
            }),
        fault("hunts-for-requests", Rule::SER_FOREIGN_TRAFFIC, "A read is served from inside another device's frame")
            .on(RTU)
            .frame(|call| {
                let (unit, frame) = (call.server.unit(), call.bytes);
                let is_foreign =
                    call.framing == Framing::Rtu && Framing::Rtu.decode(frame).is_ok_and(|adu| adu.header.unit != unit);
                let is_its_read = |part: &&[u8]| is_foreign && part[0] == unit && Framing::Rtu.decode(part).is_ok();
                call.serve_other(frame.windows(8).find(is_its_read).unwrap_or(frame))
            }),
        fault(
            "long-foreign-frame-derails",
            Rule::SER_FOREIGN_TRAFFIC,
            "The request after a foreign PDU of over 128 bytes is missed",
        )
        .on(SERIAL)
        .pdu(move |call| {
            let is_foreign = call.framing.is_serial() && ![BROADCAST, call.server.unit()].contains(&call.unit);
            if replace(&mut has_overflowed, is_foreign && call.pdu.len() > 128) { None } else { call.serve() }
        }),
        fault(
            "foreign-reply-awaited",
            Rule::SER_FOREIGN_TRAFFIC,
            "The frame after another device's request is skipped",
        )
        .awaits_foreign_reply(Duration::MAX),
        oddity("foreign-reply-timeout", Rule::SER_FOREIGN_TRAFFIC, "Another device's reply is awaited for 500 ms")
            .awaits_foreign_reply(ms(500)),
        oddity(
            "deaf-after-foreign-request",
            Rule::SER_FOREIGN_TRAFFIC,
            "After another device's request it is deaf for 0.5 to 1.05 s",
        )
        .on(SERIAL)
        .pdu(move |call| {
            if call.now < deaf_until {
                return None;
            }
            if call.framing.is_serial() && ![BROADCAST, call.server.unit()].contains(&call.unit) {
                turns = (turns + 5) % 12;
                deaf_until = call.now + ms(500 + 50 * turns);
            }
            call.serve()
        }),
    ]
}

fn broadcasts() -> Vec<Quirk> {
    let mut deaf_until = ms(0);
    vec![
        fault("broadcast-answered", Rule::SER_BCAST_SILENT, "Broadcast writes are acknowledged")
            .answers_broadcast(|reply| matches!(reply, [5 | 6 | 15 | 16, ..])),
        fault("broadcast-fc15-answered", Rule::SER_BCAST_SILENT, "A broadcast of function 15 is acknowledged")
            .answers_broadcast(|reply| matches!(reply, [15, ..])),
        fault("broadcast-fc02-answered", Rule::SER_BCAST_READ, "A broadcast of function 2 is answered")
            .answers_broadcast(|reply| matches!(reply, [2, ..])),
        fault("broadcast-refused", Rule::SER_BCAST_ERROR, "A broadcast with a bad value draws exception 03")
            .answers_broadcast(|reply| matches!(reply, [0x80..=0xFF, 3])),
        fault("broadcast-fc05-ignored", Rule::SER_BCAST_WRITE, "A broadcast of function 5 is not carried out")
            .drops_broadcast(|function| function == 5),
        fault("broadcast-fc22-ignored", Rule::SER_BCAST_WRITE_OTHER, "A broadcast mask write is not carried out")
            .drops_broadcast(|function| function == 22),
        fault("broadcast-fc21-ignored", Rule::SER_BCAST_WRITE_OTHER, "A broadcast file write is not carried out")
            .drops_broadcast(|function| function == 21),
        oddity("broadcast-fc23-obeyed", Rule::SER_BCAST_MIXED, "A broadcast read/write is carried out in silence")
            .on(SERIAL)
            .pdu(|call| match call.pdu[0] {
                23 if call.framing.is_serial() && call.unit == BROADCAST => {
                    call.serve_other(call.server.unit(), call.pdu).and(None)
                }
                _ => call.serve(),
            }),
        oddity("deaf-after-broadcast", Rule::SER_TURNAROUND, "Requests are ignored for 190 ms after a broadcast")
            .on(SERIAL)
            .pdu(move |call| {
                if call.now < deaf_until {
                    return None;
                }
                if call.framing.is_serial() && call.unit == BROADCAST {
                    deaf_until = call.now + ms(190);
                }
                call.serve()
            }),
    ]
}

impl Draft {
    /// `matches` gets the device's address and the request's.
    fn also_serves(self, matches: fn(u8, u8) -> bool) -> Quirk {
        self.on(SERIAL).pdu(move |call| {
            let own = call.server.unit();
            call.serve_other(if call.unit != BROADCAST && matches(own, call.unit) { own } else { call.unit }, call.pdu)
        })
    }

    /// Broadcasts run as ordinary requests, and the replies that `escapes` picks are not held back.
    fn answers_broadcast(self, escapes: fn(&[u8]) -> bool) -> Quirk {
        self.on(SERIAL).pdu(move |call| match call.unit {
            BROADCAST if call.framing.is_serial() => {
                call.serve_other(call.server.unit(), call.pdu).filter(|reply| escapes(reply))
            }
            _ => call.serve(),
        })
    }

    /// A frame within `patience` of a request for another device is taken for that device's reply.
    fn awaits_foreign_reply(self, patience: Duration) -> Quirk {
        let mut asked_at = None;
        self.on(SERIAL).pdu(move |call| {
            let is_foreign = call.framing.is_serial() && ![BROADCAST, call.server.unit()].contains(&call.unit);
            let is_awaited = asked_at.take().is_some_and(|time| call.now.saturating_sub(time) < patience);
            asked_at = (is_foreign && !is_awaited).then_some(call.now);
            if is_awaited && !is_foreign { None } else { call.serve() }
        })
    }

    fn drops_broadcast(self, is_dropped: fn(u8) -> bool) -> Quirk {
        self.on(SERIAL).pdu(move |call| match call.unit {
            BROADCAST if call.framing.is_serial() && is_dropped(call.pdu[0]) => None,
            _ => call.serve(),
        })
    }
}
