//! What is likely to be wrong with a link whose first exchange brings no reply, as far as its bytes show.

#[cfg(test)]
pub(crate) mod uart;

use std::collections::BTreeSet;

use mbspec_link::target::{Medium, Target, Transport};
use mbspec_oracle::Outcome;
use mbspec_wire::line::{Line, Parity};
use mbspec_wire::{Exception, Framing, Hex};

use super::Trial;
use crate::config::Options;
use crate::session::{MAX_REPLY_BYTES, Session};

/// An exception in RTU.
const SHORTEST_REPLY: usize = 5;

/// `None` if the device has answered.
pub(super) fn diagnose(options: &Options, session: &Session, trial: &Trial) -> Option<String> {
    let (complaint, bytes) = (complaint(options, trial)?, &trial.observation.bytes);
    let (target, line) = (&options.target, session.settings.line);
    let cause = other_framing(target, bytes)
        .or_else(|| (target.transport == Transport::Line).then(|| garbling(line, bytes))?.map(str::to_owned))
        .or_else(|| {
            session
                .overhang
                .in_words(session.settings.line)
                .map(|overhang| format!("{overhang} That is a likely cause."))
        })
        .or_else(|| (session.hears_itself() && bytes.is_empty()).then(|| ONLY_ECHO.to_owned()));
    Some(cause.into_iter().fold(complaint, |complaint, cause| format!("{complaint} {cause}")))
}

const ONLY_ECHO: &str =
    "Only our own request comes back. That is usual for a two-wire adapter; on any other, TX is likely joined to RX.";

fn complaint(options: &Options, trial: &Trial) -> Option<String> {
    const SHOWN: usize = 12;
    let Options { target, unit, timeout, .. } = options;
    let (name, line) = (&target.text, target.line(&options.profile));
    let other_mode = if target.framing == Framing::Rtu { "ascii" } else { "rtu" };
    let settings = match (&target.medium, target.framing) {
        (Medium::Socket { .. }, Framing::Tcp) => {
            "that this port speaks Modbus TCP (a serial tunnel needs rtu+tcp://)".to_owned()
        }
        (Medium::Socket { .. }, _) => {
            format!("the tunnel's serial settings, and the framing (try {other_mode}+tcp:// or tcp://)")
        }
        _ => format!(
            "the baud rate and format ({line} now; set ?baud=9600&format=8N1), the framing (try {other_mode}:) and the wiring (try exchanging A and B)"
        ),
    };
    let bytes = &trial.observation.bytes;
    Some(match trial.heard.outcome {
        Outcome::Silence => {
            let pause =
                if target.framing.is_serial() { "" } else { " Some devices need `pauses.after_connect` in a profile." };
            format!("{name} does not answer within {timeout:?} at unit {unit}. Check --unit, {settings}.{pause}")
        }
        Outcome::Closed => format!(
            "{name} closes the connection without answering. Check that no other client is connected, --unit, and {settings}."
        ),
        Outcome::Refused(code @ (Exception::NO_PATH | Exception::TARGET_SILENT)) if !target.framing.is_serial() => {
            format!("{name} answers {code} for unit {unit}. Check --unit, and the device behind the gateway.")
        }
        _ if trial.observation.endless => {
            format!(
                "{name} sends bytes without end, and was cut off after at most {MAX_REPLY_BYTES}. Check {settings}."
            )
        }
        _ if trial.heard.resembles_a_reply => return None,
        _ => {
            let more = if bytes.len() > SHOWN { " ..." } else { "" };
            format!(
                "{name} answers with bytes that are no Modbus reply ({}{more}). Check {settings}.",
                Hex(&bytes[..bytes.len().min(SHOWN)])
            )
        }
    })
}

/// An intact frame in a framing that the target does not name.
fn other_framing(target: &Target, bytes: &[u8]) -> Option<String> {
    let is_tunnel = matches!(target.medium, Medium::Socket { .. });
    // In eight bits, the top one of a seven-bit character is its parity.
    let text: Vec<u8> = bytes.iter().map(|byte| byte & 0x7F).collect();
    let is_spoken = |framing: &Framing| framing.decode(if *framing == Framing::Ascii { &text } else { bytes }).is_ok();
    let framing = Framing::ALL.into_iter().filter(|framing| *framing != target.framing).find(is_spoken)?;
    let scheme = match (framing, is_tunnel) {
        (Framing::Tcp, true) => "tcp://".to_owned(),
        (Framing::Tcp, false) => return None,
        (_, true) => format!("{framing}+tcp://"),
        (_, false) => format!("{framing}:"),
    };
    let name = framing.name().to_uppercase();
    Some(format!("The bytes are a frame of Modbus {name}, so the target should likely begin with {scheme}"))
}

/// What a UART makes of a line that does not fit its settings.
fn garbling(line: Line, bytes: &[u8]) -> Option<&'static str> {
    // Fewer could fit a pattern by chance.
    const MANY_BYTES: usize = 10;
    let values: BTreeSet<u8> = bytes.iter().copied().filter(|byte| *byte != 0).collect();
    match (bytes.len(), values.len()) {
        (1..=2, 0) => Some(
            "A lone zero byte came, as it does when the idle line reads as a start bit. Likely A and B are exchanged, or the bus has no bias resistors.",
        ),
        (SHORTEST_REPLY.., 0) if line.format.parity != Parity::None => Some(
            "Only zeros came, which stand for characters that failed their check. The sender likely uses another parity, or a lower baud rate.",
        ),
        (MANY_BYTES.., 2..) if line.format.data_bits == 8 && !values.iter().copied().any(has_lone_bit) => {
            Some("Every bit that came is at least two bits long, so the sender likely uses a lower baud rate.")
        }
        _ => None,
    }
}

/// Whether a bit of the character differs from both of its neighbours, which none of a sender at half our rate can.
pub(crate) fn has_lone_bit(byte: u8) -> bool {
    let with_start_bit = u16::from(byte) << 1;
    // The start bit follows a 1.
    byte & 1 == 1 || (0..7).any(|place| matches!(with_start_bit >> place & 0b111, 0b010 | 0b101))
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::uart::{Signal, line};
    use super::*;

    // TR600 interface description, 5.1, example 1.
    const REPLY: [u8; 13] = [0x01, 0x03, 0x08, 0x00, 0x32, 0x00, 0x3C, 0x00, 0x46, 0x00, 0x50, 0x37, 0xF8];

    fn cause(sender: &str, receiver: &str) -> Option<&'static str> {
        garbling(line(receiver), &Signal::of(&REPLY, line(sender)).received(line(receiver)))
    }

    #[rstest]
    #[case("9600 8O1", "9600 8E1", "another parity")]
    #[case("9600 8E1", "9600 8O1", "another parity")]
    #[case("9600 8E1", "19200 8E1", "lower baud rate")]
    #[case("4800 8N1", "19200 8N1", "lower baud rate")]
    #[case("1200 8E1", "115200 8E1", "lower baud rate")]
    fn other_settings_are_named(#[case] sender: &str, #[case] receiver: &str, #[case] phrase: &str) {
        assert!(cause(sender, receiver).is_some_and(|cause| cause.contains(phrase)), "{:?}", cause(sender, receiver));
    }

    #[test]
    fn a_sender_is_called_slower_only_if_it_is() {
        let settings = |baud: u32| ["8E1", "8O1", "8N1", "8N2"].map(|format| format!("{baud} {format}"));
        let all: Vec<_> = [1200, 2400, 4800, 9600, 19_200, 38_400, 57_600, 115_200].map(settings).concat();
        for (sender, receiver) in all.iter().flat_map(|sender| all.iter().map(move |receiver| (sender, receiver))) {
            let is_called_slower = cause(sender, receiver).is_some_and(|cause| cause.starts_with("Every bit"));
            assert!(!is_called_slower || line(sender).baud < line(receiver).baud, "{sender} heard at {receiver}");
        }
    }

    #[rstest]
    fn an_exchanged_pair_that_only_rests_gives_a_lone_zero(#[values("19200 8E1", "9600 8N1")] receiver: &str) {
        let heard = Signal::of(&[], line(receiver)).inverted().received(line(receiver));
        assert!(garbling(line(receiver), &heard).unwrap().contains("A and B"));
    }

    #[rstest]
    #[case("tcp://localhost", &REPLY, Some("rtu+tcp://"))]
    #[case("rtu+tcp://localhost:1", &[0, 7, 0, 0, 0, 3, 1, 0xC1, 1], Some(" tcp://"))]
    #[case("rtu:COM1", b":01C1013D\r\n", Some("ascii:"))]
    #[case("tcp://localhost", b"HTTP/1.1 400 Bad Request\r\n", None)]
    fn a_frame_of_another_framing_names_its_scheme(
        #[case] target: &str,
        #[case] bytes: &[u8],
        #[case] scheme: Option<&str>,
    ) {
        let cause = other_framing(&target.parse().unwrap(), bytes);
        assert_eq!(
            cause.as_ref().map(|cause| scheme.is_some_and(|scheme| cause.ends_with(scheme))),
            scheme.map(|_| true)
        );
    }
}
