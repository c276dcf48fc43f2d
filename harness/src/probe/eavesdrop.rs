//! Listening to a line on which bytes come unasked, to tell whose they are. Nothing is sent.

use std::time::Duration;

use mbspec_link::Arrival;
use mbspec_oracle::is_other_master;
use mbspec_wire::Framing;
use mbspec_wire::line::{Line, Parity};

use crate::master::diagnosis::has_lone_bit;
use crate::master::{Master, Stop};
use crate::session::{Halt, MAX_REPLY_BYTES};

/// Long enough for a master that polls once a second.
const LISTEN_FOR: Duration = Duration::from_millis(1200);

/// Longer than a latency timer, and than a character at any usual rate.
const BETWEEN_BURSTS: Duration = Duration::from_millis(40);

/// A UART at 8N1 also reads 8N2, and every format with seven bits.
pub(super) const FORMATS: [&str; 3] = ["8E1", "8O1", "8N1"];

/// So many bursts do not all end alike by chance.
const MANY_BURSTS: usize = 6;

#[derive(Debug, Default)]
pub(super) struct Sample {
    bytes: Vec<u8>,
    /// The last byte before each silence.
    endings: Vec<u8>,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Talker {
    Master(Framing, Line),
    Inverted,
    Unknown,
}

impl Talker {
    pub fn in_words(&self) -> String {
        match self {
            Self::Master(framing, Line { baud, format }) => {
                let format = match framing {
                    Framing::Ascii if format.parity == Parity::None => String::new(),
                    _ => format!(" and likely {format}"),
                };
                format!(
                    "another master is talking on this line, in Modbus {} at {baud} baud{format}. Stop it, and use those settings.",
                    framing.name().to_uppercase()
                )
            }
            Self::Inverted => "Bytes come unasked, and each burst of them ends as if the line rested in the wrong state. Likely A and B are exchanged: swap them. If so, another master or device is talking too.".to_owned(),
            Self::Unknown => "Bytes come unasked, and none of the usual settings makes a Modbus request of them. They are likely noise, another protocol, or Modbus at an unusual baud rate or with A and B exchanged.".to_owned(),
        }
    }
}

/// What arrives under the master's settings.
pub(super) fn listen(master: &mut Master) -> Result<Sample, Stop> {
    master.check_interrupt()?;
    let link = master.session.link();
    let channel = link.connect(LISTEN_FOR).map_err(Halt::Link)?;
    let (mut sample, mut last, end) = (Sample::default(), None, link.now() + LISTEN_FOR);
    while link.now() < end && sample.bytes.len() < MAX_REPLY_BYTES {
        match link.receive(channel, link.now() + BETWEEN_BURSTS).map_err(Halt::Link)? {
            Arrival::Bytes(bytes) => {
                last = bytes.last().copied();
                sample.bytes.extend(bytes);
            }
            Arrival::Nothing => sample.endings.extend(last.take()),
            Arrival::Closed => break,
        }
    }
    Ok(sample)
}

/// Listens under `given`, and if anything is heard, under `others` until it makes sense.
pub(super) fn identify<E>(
    given: Line,
    others: impl IntoIterator<Item = Line>,
    mut listen: impl FnMut(Line) -> Result<Sample, E>,
) -> Result<Option<Talker>, E> {
    let (mut endings, mut has_short_bits) = (Vec::new(), false);
    for line in [given].into_iter().chain(others.into_iter().filter(|line| *line != given)) {
        let sample = listen(line)?;
        if line == given && sample.bytes.is_empty() {
            return Ok(None);
        }
        let text: Vec<u8> = sample.bytes.iter().map(|byte| byte & 0x7F).collect();
        for (framing, bytes) in [(Framing::Rtu, &sample.bytes), (Framing::Ascii, &text)] {
            if is_other_master(framing, bytes, &[]) {
                return Ok(Some(Talker::Master(framing, line)));
            }
        }
        // Only with parity does the driver hand over a character that has no stop bit, as a zero.
        endings.extend(sample.endings.into_iter().filter(|_| line.format.parity != Parity::None));
        has_short_bits |= line.format.data_bits == 8 && sample.bytes.into_iter().any(has_lone_bit);
    }
    // An inverted line rests where a stop bit cannot be. A sender that is slower than all our rates only seems to.
    let is_inverted = has_short_bits && endings.len() >= MANY_BURSTS && endings.iter().all(|byte| *byte == 0);
    Ok(Some(if is_inverted { Talker::Inverted } else { Talker::Unknown }))
}

#[cfg(test)]
mod tests {
    use std::convert::Infallible;

    use mbspec_scenarios::stimulus::frame;
    use mbspec_wire::Header;
    use rstest::rstest;

    use super::*;
    use crate::master::diagnosis::uart::{Signal, line};
    use crate::probe::discovery::lines_to_listen_on;

    /// Who is taken for the talker, where a master polls `unit` and gets an answer.
    fn talker(framing: Framing, sender: Line, unit: u8, is_inverted: bool) -> Option<Talker> {
        let frames = [&[3, 0, 1, 0, 2][..], &[3, 4, 0, 0x32, 0, 0x3C]]
            .map(|pdu| frame(framing, Header { unit, transaction: 0 }, pdu));
        let listen = |receiver| {
            let bursts = frames.each_ref().map(|frame| {
                let signal = Signal::of(frame, sender);
                if is_inverted { signal.inverted() } else { signal }.received(receiver)
            });
            let endings = bursts.iter().filter_map(|burst| burst.last().copied()).collect();
            Ok::<_, Infallible>(Sample { bytes: bursts.concat(), endings })
        };
        identify(line("19200 8E1"), lines_to_listen_on(), listen).unwrap()
    }

    #[test]
    fn a_master_at_any_usual_rate_is_found_and_so_is_an_exchanged_pair() {
        for (sender, unit) in lines_to_listen_on().flat_map(|line| [1, 7, 100].map(|unit| (line, unit))) {
            let found = talker(Framing::Rtu, sender, unit, false);
            assert_eq!(found, Some(Talker::Master(Framing::Rtu, sender)), "unit {unit}");
            assert_eq!(talker(Framing::Rtu, sender, unit, true), Some(Talker::Inverted), "{sender}, unit {unit}");
        }
    }

    #[rstest]
    fn an_ascii_master_is_found_by_its_rate(#[values("9600 7E1", "9600 7O1", "9600 7N2", "9600 8N1")] sender: &str) {
        let words = talker(Framing::Ascii, line(sender), 1, false).unwrap().in_words();
        assert!(words.contains("Modbus ASCII at 9600 baud. Stop"), "{words}");
    }

    #[test]
    fn an_unusual_rate_is_not_taken_for_an_exchanged_pair() {
        for baud in [110, 300, 600, 14_400, 28_800, 76_800, 230_400] {
            for (format, unit) in FORMATS.into_iter().flat_map(|format| (1..=20).map(move |unit| (format, unit))) {
                let found = talker(Framing::Rtu, line(&format!("{baud} {format}")), unit, false);
                assert!(matches!(found, None | Some(Talker::Unknown)), "{baud} {format}, unit {unit}: {found:?}");
            }
        }
    }

    #[test]
    fn a_quiet_line_is_listened_to_once() {
        let mut listens = 0;
        let listen = |_| {
            listens += 1;
            Ok::<_, Infallible>(Sample::default())
        };
        assert_eq!((identify(line("19200 8E1"), lines_to_listen_on(), listen), listens), (Ok(None), 1));
    }
}
