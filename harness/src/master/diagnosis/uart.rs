//! A UART and Linux's terminal driver, bit by bit, to tell what a port reads from a line that does not fit its settings.

use mbspec_wire::line::{Line, Parity};

/// As in `9600 8E1`.
pub(crate) fn line(text: &str) -> Line {
    let (baud, format) = text.split_once(' ').unwrap();
    Line { baud: baud.parse().unwrap(), format: format.parse().unwrap() }
}

/// The levels of one burst, a bit time each. The last one lasts.
pub(crate) struct Signal {
    bits: Vec<bool>,
    baud: f64,
}

fn parity_bit(byte: u8, parity: Parity) -> Option<bool> {
    (parity != Parity::None).then_some(byte.count_ones().is_multiple_of(2) == (parity == Parity::Odd))
}

impl Signal {
    pub fn of(bytes: &[u8], Line { baud, format }: Line) -> Self {
        let character = |byte: u8| {
            let data = (0..format.data_bits).map(move |place| byte >> place & 1 == 1);
            let stop_bits = std::iter::repeat_n(true, format.stop_bits.into());
            [false].into_iter().chain(data).chain(parity_bit(byte, format.parity)).chain(stop_bits)
        };
        Self { bits: bytes.iter().copied().flat_map(character).chain([true]).collect(), baud: baud.get().into() }
    }

    /// With A and B exchanged.
    pub fn inverted(self) -> Self {
        Self { bits: self.bits.iter().map(|bit| !bit).collect(), ..self }
    }

    fn at(&self, time: f64) -> bool {
        self.bits[(time as usize).min(self.bits.len() - 1)]
    }

    /// The receiver starts at a falling edge, and samples the middle of each bit. As serialport sets the driver up, a
    /// break reads as zero, and so does a character that fails a check; without parity, that one is dropped.
    pub fn received(&self, Line { baud, format }: Line) -> Vec<u8> {
        let bit_time = self.baud / f64::from(baud.get());
        let stop_place = 1 + format.data_bits + u8::from(format.parity != Parity::None);
        let (mut bytes, mut busy_until) = (Vec::new(), 0.0);
        for edge in (0..self.bits.len()).filter(|at| !self.bits[*at] && (*at == 0 || self.bits[at - 1])) {
            let middle_of = |place: u8| edge as f64 + (f64::from(place) + 0.5) * bit_time;
            if (edge as f64) < busy_until || self.at(middle_of(0)) {
                continue;
            }
            busy_until = middle_of(stop_place);
            let bit = |place| self.at(middle_of(place));
            let byte = (0..format.data_bits).map(|place| u8::from(bit(1 + place)) << place).sum();
            let is_sound =
                bit(stop_place) && parity_bit(byte, format.parity).is_none_or(|due| due == bit(stop_place - 1));
            if is_sound {
                bytes.push(byte);
            } else if format.parity != Parity::None || byte == 0 {
                bytes.push(0);
            }
        }
        bytes
    }
}

#[test]
fn the_same_settings_carry_every_byte() {
    let bytes: Vec<u8> = (0..=255).collect();
    for settings in ["9600 8E1", "1200 8O1", "115200 8N1", "19200 8N2"].map(line) {
        assert_eq!(Signal::of(&bytes, settings).received(settings), bytes);
    }
}

#[test]
fn a_character_is_a_start_bit_its_data_from_the_lowest_bit_its_parity_and_a_stop_bit() {
    // Modbus over Serial Line V1.02, 2.5.1: the data 1100 0101 have an even parity bit of 0.
    let levels = Signal::of(&[0b1100_0101], line("9600 8E1")).bits.into_iter().map(u8::from).collect::<Vec<_>>();
    assert_eq!(levels, [0, 1, 0, 1, 0, 0, 0, 1, 1, 0, 1, 1]);
}
