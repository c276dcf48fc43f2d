//! ASCII frames: their delimiters, digits, LRC and pauses.

use std::time::Duration;

use mbspec_scenarios::Rule;
use mbspec_scenarios::stimulus::from_hex_digits;
use mbspec_wire::checksum::lrc;
use mbspec_wire::frame::{MAX_FRAME, hex_digits};
use mbspec_wire::{Exception, Framing};

use super::tap::Event;
use super::{ASCII, exception, ms, serial_frame};
use crate::quirks::{Draft, Quirk, fault, oddity};

pub(super) fn quirks() -> Vec<Quirk> {
    [replies(), contents(), delimiters(), pauses()].into_iter().flatten().collect()
}

fn replies() -> Vec<Quirk> {
    vec![
        fault("reply-without-colon", Rule::ASCII_FRAME, "Replies lack the colon")
            .on(ASCII)
            .spoils(|reply| reply.retain(|byte| *byte != b':')),
        fault("lower-case-reply", Rule::ASCII_HEX_TX, "Replies use the digits a-f")
            .on(ASCII)
            .spoils(|reply| reply.make_ascii_lowercase()),
        fault(
            "lrc-of-characters",
            Rule::ASCII_LRC_TX,
            "The LRC sums the characters, not the bytes that they stand for",
        )
        .on(ASCII)
        .spoils(|reply| {
            if let [_, digits @ .., high, low, _, _] = &mut reply[..] {
                [*high, *low] = hex_digits(lrc(digits));
            }
        }),
    ]
}

fn contents() -> Vec<Quirk> {
    vec![
        fault("lrc-top-bit-ignored", Rule::ASCII_LRC_BAD, "The LRC is compared in 7 bits")
            .reads_digits(|digits| forgiving(digits, 0x80)),
        fault("non-digit-as-zero", Rule::ASCII_BAD_DIGITS, "A character that is no hex digit is read as 0")
            .reads_digits(|digits| {
                digits.iter().map(|digit| if digit.is_ascii_hexdigit() { *digit } else { b'0' }).collect()
            }),
        fault("odd-digit-dropped", Rule::ASCII_BAD_DIGITS, "A last digit without a partner is ignored")
            .reads_digits(|digits| digits[..digits.len() & !1].to_vec()),
        oddity("lower-case-accepted", Rule::ASCII_LOWERCASE, "Requests may use the digits a-f")
            .reads_digits(<[u8]>::to_ascii_uppercase),
        fault("ascii-runt-refused", Rule::ASCII_RUNT, "A frame of only an address draws exception 01").on(ASCII).frame(
            |call| match call.bytes {
                [b':', high, low, _, _] if [*high, *low] == hex_digits(call.server.unit()) => {
                    Some(serial_frame(call.framing, call.server.unit(), &exception(0, Exception::ILLEGAL_FUNCTION)))
                }
                _ => call.serve(),
            },
        ),
        fault("ascii-buffer-short", Rule::ASCII_MAX_RX, "The receive buffer holds 510 characters")
            .on(ASCII)
            .frame(|call| if call.bytes.len() > 510 { None } else { call.serve() }),
    ]
}

fn delimiters() -> Vec<Quirk> {
    vec![
        fault("colon-optional", Rule::ASCII_NO_COLON, "A digit starts a frame too").reads_characters(
            |line, byte, _| {
                if line.is_empty() && byte.is_ascii_hexdigit() { vec![b':', byte] } else { vec![byte] }
            },
        ),
        fault(
            "colon-must-be-first",
            Rule::ASCII_LEADING_NOISE,
            "A line that does not begin with a colon is dropped whole",
        )
        .reads_characters(|line, byte, _| match line {
            [] | [b':', ..] => vec![byte],
            _ => Vec::new(),
        }),
        fault("colon-lost-after-cr", Rule::ASCII_RESTART, "A colon in place of the LF is swallowed")
            .reads_characters(|line, byte, _| vec![if byte == b':' && line.ends_with(b"\r") { b'?' } else { byte }]),
        fault("cr-ends-frame", Rule::ASCII_NO_END, "A frame is served at its CR")
            .reads_characters(|_, byte, _| if byte == b'\r' { b"\r\n".to_vec() } else { vec![byte] }),
        fault("lf-ends-frame", Rule::ASCII_BAD_END, "A frame is served at an LF without a CR").reads_characters(
            |line, byte, _| if byte == b'\n' && !line.ends_with(b"\r") { b"\r\n".to_vec() } else { vec![byte] },
        ),
    ]
}

fn pauses() -> Vec<Quirk> {
    vec![
        fault("ascii-timeout-short", Rule::ASCII_GAP_OK, "A pause of 500 ms drops the frame").reads_characters(
            |line, byte, pause| if !line.is_empty() && pause > ms(500) { vec![b'?', byte] } else { vec![byte] },
        ),
        fault("ascii-timeout-missing", Rule::ASCII_TIMEOUT, "An unfinished frame is kept for ever").on(ASCII).arrivals(
            |tap, bytes| {
                for byte in bytes {
                    let is_over = tap.peer.held.ends_with(b"\r") || tap.peer.held.len() > MAX_FRAME;
                    tap.peer.held.push(*byte);
                    if is_over && *byte != b':' {
                        let line = tap.take_held();
                        tap.pass(&line);
                    }
                }
            },
        ),
        fault("timeout-ends-frame", Rule::ASCII_NO_END, "A frame without an end is served after 500 ms")
            .on(ASCII)
            .events(|tap, event| match event {
                Event::Arrived(bytes) => {
                    tap.wake_after(ms(500));
                    tap.pass(bytes);
                }
                Event::Alarm => tap.pass(b"\r\n"),
                other => tap.carry_on(other),
            }),
        fault("ascii-reply-stalls", Rule::ASCII_TX_GAP, "A long reply pauses for 1.5 s after 256 characters")
            .on(ASCII)
            .replies(|tap, mut reply| {
                let rest = reply.split_off(reply.len().min(256));
                tap.send(reply);
                tap.send_after(tap.kind.line.chars(256) + ms(1500), rest);
            }),
        oddity("ascii-reply-pauses", Rule::ASCII_REPLY_DELAY, "A reply pauses for 400 ms after its address")
            .on(ASCII)
            .replies(|tap, mut reply| {
                let rest = reply.split_off(reply.len().min(3));
                tap.send(reply);
                tap.send_after(ms(400), rest);
            }),
    ]
}

/// The digits with their LRC put right, if it is wrong only in `ignored_bits`.
fn forgiving(digits: &[u8], ignored_bits: u8) -> Vec<u8> {
    let bytes = from_hex_digits(digits);
    match bytes.split_last() {
        Some((got, body)) if bytes.len() * 2 == digits.len() && (got ^ lrc(body)) & !ignored_bits == 0 => {
            [&digits[..digits.len() - 2], &hex_digits(lrc(body))].concat()
        }
        _ => digits.to_vec(),
    }
}

impl Draft {
    /// `read` gets what lies between the colon and the CR, and returns what the device makes of it.
    fn reads_digits(self, read: fn(&[u8]) -> Vec<u8>) -> Quirk {
        self.on(ASCII).frame(move |call| match (call.framing, call.bytes) {
            (Framing::Ascii, [b':', digits @ .., _, _]) => {
                call.serve_other(&[b":", &read(digits)[..], b"\r\n"].concat())
            }
            _ => call.serve(),
        })
    }

    /// `read` gets the line so far, a character and the pause before it, and returns what the device makes of it.
    fn reads_characters(self, read: fn(&[u8], u8, Duration) -> Vec<u8>) -> Quirk {
        self.on(ASCII).arrivals(move |tap, bytes| {
            let mut pause = tap.pause();
            for byte in bytes {
                if pause > ms(1000) || tap.peer.held.len() > MAX_FRAME {
                    tap.peer.held.clear();
                }
                tap.pass(&read(&tap.peer.held, *byte, std::mem::take(&mut pause)));
                if *byte == b'\n' || tap.peer.held.ends_with(b"\r") {
                    tap.peer.held.clear();
                } else {
                    tap.peer.held.push(*byte);
                }
            }
        })
    }
}
