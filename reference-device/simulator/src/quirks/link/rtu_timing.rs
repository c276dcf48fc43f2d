//! The silences that delimit RTU frames.

use std::mem::take;
use std::time::Duration;

use mbspec_scenarios::Rule;
use mbspec_wire::frame::MAX_FRAME;
use mbspec_wire::line::Line;
use mbspec_wire::{Exception, Framing, checksum};

use super::tap::{Event, Tap};
use super::{RTU, exception, ms, serial_frame};
use crate::quirks::{Draft, Needs, Quirk, fault, oddity};

/// A receiver in place of the correct one.
#[derive(Clone, Copy)]
struct Receiver {
    /// A longer gap damages the frame.
    longest_gap: fn(&Line) -> Duration,
    /// The silence that ends the bytes so far.
    end: fn(&Line, &[u8]) -> Duration,
    serve: fn(&mut Tap<'_>, &[u8]) -> Option<Vec<u8>>,
}

const CORRECT: Receiver =
    Receiver { longest_gap: Line::t15, end: |line, _| line.t35(), serve: |tap, frame| tap.serve(frame) };

pub(super) fn quirks() -> Vec<Quirk> {
    let fast = Needs { baud: Some(115_200), ..Needs::default() };
    vec![
        fault("no-t15-timer", Rule::RTU_T15, "A gap below t3.5 does not spoil a request")
            .receives(Receiver { longest_gap: Line::t35, ..CORRECT }),
        fault("no-gap-allowed", Rule::RTU_T15_OK, "The UART's idle flag, after two bit times, spoils a request")
            .receives(Receiver { longest_gap: |line| line.chars(2) / 11, ..CORRECT }),
        fault(
            "t15-includes-character",
            Rule::RTU_T15_NEAR,
            "The t1.5 timer runs from one character's end to the next's",
        )
        .receives(Receiver { longest_gap: |line| line.t15().saturating_sub(line.chars(1)), ..CORRECT }),
        fault("t15-not-fixed", Rule::RTU_T15_FAST, "Above 19200 baud t1.5 still shrinks with the character time")
            .needs(fast)
            .receives(Receiver { longest_gap: |line| line.chars(3) / 2, ..CORRECT }),
        fault("gaps-ignored", Rule::RTU_T35_SPLIT, "An unfinished request is waited for, up to 500 ms").receives(
            Receiver {
                longest_gap: |_| Duration::MAX,
                end: |line, frame| if is_intact(frame) { line.t35() } else { ms(500) },
                ..CORRECT
            },
        ),
        fault("reply-at-once", Rule::RTU_T35_REPLY, "The reply starts one character time after the CRC fits").receives(
            Receiver { end: |line, frame| if is_intact(frame) { line.chars(5) / 4 } else { line.t35() }, ..CORRECT },
        ),
        fault("t35-not-fixed", Rule::RTU_T35_FAST, "Above 19200 baud the reply starts after 1 ms")
            .needs(fast)
            .receives(Receiver { end: |line, frame| if is_intact(frame) { ms(1) } else { line.t35() }, ..CORRECT }),
        fault("trailing-noise-ignored", Rule::RTU_GLUED, "A read is served whatever follows its eighth byte").receives(
            Receiver {
                serve: |tap, frame| match frame.get(..8) {
                    Some(read @ [_, 1..=4, ..]) if is_intact(read) && !is_intact(frame) => tap.serve(read),
                    _ => tap.serve(frame),
                },
                ..CORRECT
            },
        ),
        oddity("oversize-refused", Rule::RTU_OVERSIZE, "An intact frame of over 256 bytes draws exception 03")
            .receives(Receiver {
                serve: |tap, frame| match (frame, frame.split_last_chunk()) {
                    (&[unit @ 1..=247, function, ..], Some((body, crc)))
                        if body.len() > 254 && checksum::crc(body) == *crc =>
                    {
                        Some(serial_frame(Framing::Rtu, unit, &exception(function, Exception::ILLEGAL_VALUE)))
                    }
                    _ => tap.serve(frame),
                },
                ..CORRECT
            }),
        fault("fifo-refill-gap", Rule::RTU_T15_TX, "A reply pauses for two character times after each 64 bytes")
            .on(RTU)
            .replies(|tap, reply| {
                for (index, piece) in reply.chunks(64).enumerate() {
                    tap.send_after(tap.kind.line.chars(index * 66), piece.to_vec());
                }
            }),
        fault("slow-turnaround", Rule::RTU_T35_READY, "The receiver comes back on 5 ms after a reply has ended")
            .on(RTU)
            .rests(ms(5)),
    ]
}

fn is_intact(frame: &[u8]) -> bool {
    Framing::Rtu.decode(frame).is_ok()
}

impl Draft {
    fn receives(self, receiver: Receiver) -> Quirk {
        let mut is_damaged = false;
        self.on(RTU).events(move |tap, event| match event {
            Event::Arrived(bytes) => {
                let line = tap.kind.line;
                let gap = tap.pause().saturating_sub(line.chars(1));
                is_damaged |= !tap.kind.batched && !tap.peer.held.is_empty() && gap > (receiver.longest_gap)(&line);
                tap.peer.held.extend(bytes);
                tap.peer.held.truncate(MAX_FRAME);
                tap.wake_after((receiver.end)(&line, &tap.peer.held));
            }
            Event::Alarm => {
                let frame = tap.take_held();
                // A runt stands in for a damaged frame, so that the server counts it.
                let reply = if take(&mut is_damaged) { tap.serve(&[0]) } else { (receiver.serve)(tap, &frame) };
                tap.send(reply.unwrap_or_default());
            }
            other => tap.carry_on(other),
        })
    }
}
