//! The DIP and rotary switches of an NA917x. DIP switch 1 is bit 0.

use core::num::NonZeroU32;

use mbspec_wire::Framing;
use mbspec_wire::line::{CharFormat, Line, Parity};

pub(super) const HIGHEST_ROTARY: u8 = 99;

const WATCHDOG: u8 = 1 << 3;
const ASCII: u8 = 1 << 7;

/// By switches 1 to 3.
const RATES: [u32; 8] = [1200, 2400, 4800, 9600, 19_200, 38_400, 57_600, 115_200];

/// By switches 5 to 7.
const FORMATS: [CharFormat; 8] = [
    format(8, Parity::None, 1),
    format(8, Parity::Even, 1),
    format(8, Parity::Odd, 1),
    format(8, Parity::None, 2),
    format(7, Parity::None, 2),
    format(7, Parity::Even, 1),
    format(7, Parity::Odd, 1),
    format(7, Parity::None, 1),
];

const fn format(data_bits: u8, parity: Parity, stop_bits: u8) -> CharFormat {
    CharFormat { data_bits, parity, stop_bits }
}

#[derive(Debug)]
pub(super) struct Switches {
    /// `None` while nobody has moved them from the setting that suits the line.
    pub dip: Option<u8>,
    pub rotary: u8,
    pub dip_in_use: u8,
    pub rotary_in_use: u8,
}

impl Switches {
    pub fn new(unit: u8) -> Self {
        let rotary = if unit <= HIGHEST_ROTARY { unit } else { 0 };
        let dip_in_use = dip_for(Framing::Rtu, Line::default_for(Framing::Rtu));
        Self { dip: None, rotary, dip_in_use, rotary_in_use: rotary }
    }

    pub fn suit(&mut self, framing: Framing, line: Line) {
        if self.dip.is_none() {
            self.dip_in_use = dip_for(framing, line);
        }
    }

    /// The DIP switches as they stand now.
    pub fn dip(&self) -> u8 {
        self.dip.unwrap_or(self.dip_in_use)
    }

    pub fn sample(&mut self) {
        (self.dip_in_use, self.rotary_in_use) = (self.dip(), self.rotary);
    }

    /// `None` leaves the address to the software.
    pub fn address(&self) -> Option<u8> {
        Some(self.rotary_in_use).filter(|address| *address != 0)
    }

    pub fn enable_watchdog(&self) -> bool {
        self.dip_in_use & WATCHDOG != 0
    }

    /// RTU does not fit into characters of 7 bits.
    pub fn contradict(&self) -> bool {
        let (framing, line) = self.serial_setup();
        framing == Framing::Rtu && line.format.data_bits == 7
    }

    pub fn serial_setup(&self) -> (Framing, Line) {
        let dip = usize::from(self.dip_in_use);
        let baud = NonZeroU32::new(RATES[dip & 7]).unwrap_or(NonZeroU32::MIN);
        let framing = if self.dip_in_use & ASCII == 0 { Framing::Rtu } else { Framing::Ascii };
        (framing, Line { baud, format: FORMATS[dip >> 4 & 7] })
    }
}

/// A rate or format that the switches lack becomes the first that they have.
fn dip_for(framing: Framing, line: Line) -> u8 {
    let rate = RATES.iter().position(|rate| *rate == line.baud.get()).unwrap_or(0);
    let format = FORMATS.iter().position(|format| *format == line.format).unwrap_or(0);
    (rate | format << 4) as u8 | if framing == Framing::Ascii { ASCII } else { 0 }
}
