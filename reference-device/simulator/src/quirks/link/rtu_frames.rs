//! The bytes of RTU frames: the CRC in both directions, sizes, and recovery from bad frames.

use std::mem::replace;

use mbspec_scenarios::Rule;
use mbspec_wire::checksum::crc;
use mbspec_wire::{Exception, Framing};

use super::tap::Event;
use super::{RTU, exception, ms, serial_frame};
use crate::layers::FrameCall;
use crate::quirks::triggers::once_in;
use crate::quirks::{Draft, Quirk, fault, oddity};

pub(super) fn quirks() -> Vec<Quirk> {
    [replies(), checks(), sizes(), recovery()].into_iter().flatten().collect()
}

fn replies() -> Vec<Quirk> {
    let mut is_hit = once_in(300);
    vec![
        fault("crc-swapped", Rule::RTU_CRC_TX, "The two CRC bytes of a reply are swapped")
            .signs(|body| u16::from_le_bytes(crc(body)).swap_bytes()),
        fault("crc-table-typo", Rule::RTU_CRC_TX, "One entry of the sender's CRC table is wrong").signs(|body| {
            body.iter().fold(0xFFFF, |sum: u16, byte| {
                let index = (sum ^ u16::from(*byte)) & 0xFF;
                let entry = (0..8).fold(index, |bits, _| bits >> 1 ^ if bits & 1 == 1 { 0xA001 } else { 0 });
                sum >> 8 ^ entry ^ if index == 0xB7 { 0x0100 } else { 0 }
            })
        }),
        fault("crc-rarely-wrong", Rule::RTU_CRC_TX, "One reply in 300 has a wrong CRC")
            .signs(move |body| u16::from_le_bytes(crc(body)) ^ u16::from(is_hit())),
        fault("crc-before-exception-flag", Rule::RTU_CRC_TX, "The exception flag is set after the CRC is computed")
            .signs(|body| u16::from_le_bytes(crc(&[&[body[0], body[1] & 0x7F], &body[2..]].concat()))),
        fault("text-mode-driver", Rule::RTU_CRC_TX, "The serial driver sends 0D before each 0A").on(RTU).spoils(
            |reply| {
                let lines: Vec<_> = reply.split(|byte| *byte == b'\n').collect();
                *reply = lines.join(&b"\r\n"[..]);
            },
        ),
        fault("bytes-before-reply", Rule::RTU_FRAME, "Two bytes of FF go out to wake the line before each reply")
            .on(RTU)
            .spoils(|reply| drop(reply.splice(..0, [0xFF; 2]))),
        oddity("zero-after-reply", Rule::RTU_FRAME, "The adapter reads a zero byte after each reply")
            .on(RTU)
            .spoils(|reply| reply.push(0)),
    ]
}

fn checks() -> Vec<Quirk> {
    let unchecked = |name, about| fault(name, Rule::RTU_CRC_BAD, about);
    vec![
        unchecked("crc-unchecked", "The CRC of a request is not checked").accepts(|_, _| true),
        unchecked("crc-low-byte-only", "Only the first CRC byte is checked").accepts(|got, right| got[0] == right[0]),
        unchecked("crc-either-order", "The CRC is accepted in either order")
            .accepts(|got, right| got == [right[1], right[0]]),
        unchecked("crc-zero-accepted", "A CRC of 0000 switches the check off").accepts(|got, _| got == [0; 2]),
        unchecked("function-before-crc", "An unsupported function draws exception 01 whatever the CRC").on_bad_frame(
            |call| match *call.bytes {
                [_, function, _, _, ..] if !call.server.model().supports(function) => {
                    refusal(call, Exception::ILLEGAL_FUNCTION)
                }
                _ => call.serve(),
            },
        ),
        unchecked("write-before-crc", "Function 16 stores its data before the CRC is checked").on_bad_frame(|call| {
            match call.bytes {
                [_, 16, _, _, ..] => call.serve_other(&signed(call.bytes)).and(None),
                _ => call.serve(),
            }
        }),
        unchecked("bad-crc-answered-late", "A request with a wrong CRC is served after 700 ms of quiet")
            .on(RTU)
            .events(|tap, event| match event {
                Event::Arrived(bytes) => {
                    if tap.pause() > tap.kind.line.t35() || tap.peer.held.len() > 256 {
                        tap.peer.held.clear();
                    }
                    tap.peer.held.extend(bytes);
                    tap.wake_after(ms(700));
                    tap.pass(bytes);
                }
                Event::Alarm if tap.peer.held.len() >= 8 && Framing::Rtu.decode(&tap.peer.held).is_err() => {
                    let repaired = signed(&tap.take_held());
                    tap.pass(&repaired);
                }
                other => tap.carry_on(other),
            }),
    ]
}

fn sizes() -> Vec<Quirk> {
    vec![
        fault("runt-refused", Rule::RTU_RUNT, "A frame of one or two bytes draws exception 03").on_bad_frame(|call| {
            if call.bytes.len() <= 2 { refusal(call, Exception::ILLEGAL_VALUE) } else { call.serve() }
        }),
        fault("truncated-refused", Rule::RTU_TRUNCATED, "The length of a read is checked before its CRC").on_bad_frame(
            |call| match call.bytes {
                [_, 1..=4, rest @ ..] if (1..6).contains(&rest.len()) => refusal(call, Exception::ILLEGAL_VALUE),
                _ => call.serve(),
            },
        ),
        oddity("empty-frame-refused", Rule::RTU_NO_PDU, "An address with only its CRC draws exception 01")
            .on_bad_frame(|call| match *call.bytes {
                [unit, low, high] if crc(&[unit]) == [low, high] => refusal(call, Exception::ILLEGAL_FUNCTION),
                _ => call.serve(),
            }),
        fault("rtu-buffer-short", Rule::RTU_MAX_RX, "The receive buffer holds 254 bytes")
            .on(RTU)
            .frame(|call| if call.framing == Framing::Rtu && call.bytes.len() > 254 { None } else { call.serve() }),
    ]
}

fn recovery() -> Vec<Quirk> {
    let (mut is_stuck, mut unbroken) = (false, 0);
    let mut awaited = 0_usize;
    let is_bad = |call: &FrameCall<'_>| call.framing == Framing::Rtu && Framing::Rtu.decode(call.bytes).is_err();
    vec![
        fault("deaf-after-bad-crc", Rule::RTU_RESYNC, "After one bad frame no request is taken").on(RTU).frame(
            move |call| {
                is_stuck |= is_bad(call);
                if is_stuck { None } else { call.serve() }
            },
        ),
        fault("runt-stays-in-buffer", Rule::RTU_RESYNC, "A frame under 4 bytes spoils the next one").on(RTU).frame(
            move |call| {
                let is_runt = is_bad(call) && call.bytes.len() < 4;
                if replace(&mut is_stuck, is_runt) { None } else { call.serve() }
            },
        ),
        fault(
            "runt-awaits-long-frame",
            Rule::TARGET_ALIVE,
            "After a frame under 4 bytes, the next 250 are taken for its rest",
        )
        .on(RTU)
        .frame(move |call| {
            let is_awaited = awaited > 0;
            awaited = if is_bad(call) && call.bytes.len() < 4 { 250 } else { awaited.saturating_sub(call.bytes.len()) };
            if is_awaited { None } else { call.serve() }
        }),
        fault("overrun-hangs", Rule::RTU_RESYNC, "A frame that overruns the buffer stops the receiver")
            .on(RTU)
            .arrivals(move |tap, bytes| {
                unbroken = bytes.len() + if tap.pause() < tap.kind.line.t35() { unbroken } else { 0 };
                is_stuck |= unbroken > 256;
                if !is_stuck {
                    tap.pass(bytes);
                }
            }),
    ]
}

/// The frame, with the right CRC in place of its last two bytes.
fn signed(frame: &[u8]) -> Vec<u8> {
    let body = &frame[..frame.len().saturating_sub(2)];
    [body, &crc(body)].concat()
}

/// An exception, if the frame begins with the device's address.
fn refusal(call: &FrameCall<'_>, code: Exception) -> Option<Vec<u8>> {
    let unit = *call.bytes.first().filter(|unit| **unit == call.server.unit())?;
    Some(serial_frame(Framing::Rtu, unit, &exception(call.bytes.get(1).copied().unwrap_or_default(), code)))
}

impl Draft {
    /// `checksum` gets a reply's address and PDU.
    fn signs(self, mut checksum: impl FnMut(&[u8]) -> u16 + Send + 'static) -> Quirk {
        self.on(RTU).spoils(move |reply| {
            if let Some((body @ [_, _, ..], field)) = reply.split_last_chunk_mut() {
                *field = checksum(body).to_le_bytes();
            }
        })
    }

    fn on_bad_frame(self, hook: impl Fn(&mut FrameCall<'_>) -> Option<Vec<u8>> + Send + 'static) -> Quirk {
        self.on(RTU).frame(move |call| match call.framing {
            Framing::Rtu if Framing::Rtu.decode(call.bytes).is_err() => hook(call),
            _ => call.serve(),
        })
    }

    /// `passes` gets the CRC that came and the right one.
    fn accepts(self, passes: fn([u8; 2], [u8; 2]) -> bool) -> Quirk {
        self.on_bad_frame(move |call| match call.bytes.split_last_chunk() {
            Some((body @ [_, _, ..], got)) if passes(*got, crc(body)) => call.serve_other(&signed(call.bytes)),
            _ => call.serve(),
        })
    }
}
