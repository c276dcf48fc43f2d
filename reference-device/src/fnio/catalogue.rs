//! The ST modules, from section 18 of the NA937x manual and the I/O code examples of both manuals.

use super::Family;
use super::layout::{Direction, Width};

const NONE: Width = Width::NONE;

/// Only the NA917x manual names it.
const ST_4123: u16 = 0x4123;

const fn bits(count: u8) -> Width {
    Width::in_bits(count)
}

const fn bytes(count: u8) -> Width {
    Width::in_bytes(count)
}

const fn words(count: u8) -> Width {
    Width::in_words(count)
}

/// ST number, catalogue number, inputs, outputs, description.
type Entry = (u16, u32, Width, Width, &'static str);

const ENTRIES: &[Entry] = &[
    (0x1114, 0x4100_0100, bits(4), NONE, "4 Sinking In 5Vdc"),
    (0x111F, 0x4101_1900, bits(16), NONE, "16 Sinking In 5Vdc"),
    (0x1124, 0x4100_0200, bits(4), NONE, "4 Sourcing In 5Vdc"),
    (0x112F, 0x4101_1A00, bits(16), NONE, "16 Sourcing In 5Vdc"),
    (0x1214, 0x4100_0300, bits(4), NONE, "4 Sinking In 24Vdc"),
    (0x1218, 0x4100_0700, bits(8), NONE, "8 Sinking In 24Vdc"),
    (0x121F, 0x4101_1300, bits(16), NONE, "16 Sinking In 24Vdc"),
    (0x1224, 0x4100_0400, bits(4), NONE, "4 Sourcing In 24Vdc"),
    (0x1228, 0x4100_0800, bits(8), NONE, "8 Sourcing In 24Vdc"),
    (0x122F, 0x4101_1400, bits(16), NONE, "16 Sourcing In 24Vdc"),
    (0x1314, 0x4100_0500, bits(4), NONE, "4 Sinking In 48Vdc"),
    (0x131F, 0x4101_1700, bits(16), NONE, "16 Sinking In 48Vdc"),
    (0x1324, 0x4100_0600, bits(4), NONE, "4 Sourcing In 48Vdc"),
    (0x132F, 0x4101_1800, bits(16), NONE, "16 Sourcing In 48Vdc"),
    (0x1804, 0x4100_0900, bits(4), NONE, "4 In 110Vac"),
    (0x1904, 0x4100_0A00, bits(4), NONE, "4 In 220Vac"),
    (0x2114, 0x8100_0D00, NONE, bits(4), "4 TTL Out Inverting"),
    (0x2124, 0x8100_0F00, NONE, bits(4), "4 TTL Out"),
    (0x221F, 0x8101_1500, NONE, bits(16), "16 Sinking Out 24Vdc 0.5A"),
    (0x222F, 0x8101_1600, NONE, bits(16), "16 Sourcing Out 24Vdc 0.5A"),
    (0x2314, 0x8100_0E00, NONE, bits(4), "4 Sinking Out 24Vdc 0.5A"),
    (0x2318, 0x8100_1100, NONE, bits(8), "8 Sinking Out 24Vdc 0.5A"),
    (0x2324, 0x8100_1000, NONE, bits(4), "4 Sourcing Out 24Vdc 0.5A"),
    (0x2328, 0x8100_1200, NONE, bits(8), "8 Sourcing Out 24Vdc 0.5A"),
    (0x2414, 0xC100_0037, bits(4), bits(4), "4 Sinking Out Diag 0.5A"),
    (0x2424, 0xC100_0038, bits(4), bits(4), "4 Sourcing Out Diag 0.5A"),
    (0x2514, 0xC100_0035, bits(4), bits(4), "4 Sinking Out Diag 2A"),
    (0x2524, 0xC100_0036, bits(4), bits(4), "4 Sourcing Out Diag 2A"),
    (0x2614, 0x8100_3B00, NONE, bits(4), "4 Sinking Out 24Vdc 2A"),
    (0x2624, 0x8100_3C00, NONE, bits(4), "4 Sourcing Out 24Vdc 2A"),
    (0x2742, 0x8100_0B00, NONE, bits(2), "2 Relay Out"),
    (0x2744, 0x8100_5100, NONE, bits(4), "4 Relay Out"),
    (0x2748, 0x8100_5000, NONE, bits(8), "8 Relay Out"),
    (0x2792, 0xC100_01BE, bytes(2), bits(2), "2 Relay Out Manual"),
    (0x2852, 0x8100_0C00, NONE, bits(2), "2 Triac Out"),
    (0x3114, 0x4143_1C00, words(4), NONE, "4 Analog In 0-20mA"),
    (0x3214, 0x4143_0000, words(4), NONE, "4 Analog In"),
    (0x4112, 0x8141_2C00, NONE, words(2), "2 Analog Out 0-20mA"),
    (0x4114, 0x8143_6D00, NONE, words(4), "4 Analog Out 0-20mA"),
    (0x4123, 0x8141_0000, NONE, words(2), "2 Analog Out"),
    (0x4212, 0x8141_2D00, NONE, words(2), "2 Analog Out 4-20mA"),
    (0x4214, 0x8143_6E00, NONE, words(4), "4 Analog Out 4-20mA"),
    (0x4422, 0x8141_2E00, NONE, words(2), "2 Analog Out 0-10V"),
    (0x4424, 0x8143_6A00, NONE, words(4), "4 Analog Out 0-10V"),
    (0x4491, 0xC140_41BF, words(2), words(1), "1 Analog Out Manual"),
    (0x4522, 0x8141_2F00, NONE, words(2), "2 Analog Out +-10V"),
    (0x4622, 0x8141_3000, NONE, words(2), "2 Analog Out 0-5V"),
    (0x5101, 0xC101_0534, bytes(6), bytes(2), "1 Counter 5Vdc"),
    (0x5111, 0xC101_0539, bytes(6), bytes(2), "1 Counter 24Vdc"),
    (0x5112, 0xC101_074D, bytes(8), bytes(2), "2 Counter 24Vdc"),
    (0x5114, 0xC103_0F4C, bytes(16), bytes(4), "4 Counter 24Vdc"),
    (0x5211, 0xC105_0542, bytes(6), bytes(6), "1 RS-232"),
    (0x5212, 0xC10B_0B43, bytes(12), bytes(12), "2 RS-232"),
    (0x5221, 0xC105_0544, bytes(6), bytes(6), "1 RS-422"),
    (0x5231, 0xC105_0545, bytes(6), bytes(6), "1 RS-485"),
    (0x5232, 0xC10B_0B46, bytes(12), bytes(12), "2 RS-485"),
    (0x5351, 0xC101_099E, bytes(10), bytes(2), "1 SSI"),
    (0x5422, 0xC105_0157, bytes(2), bytes(6), "2 PWM Out 1.5A"),
    (0x5442, 0xC105_0156, bytes(2), bytes(6), "2 PWM Out 0.5A"),
    (0x7408, 0x0200_E400, NONE, NONE, "8 Shield"),
    (0x7508, 0x0200_E500, NONE, NONE, "8 Common 0Vdc"),
    (0x7511, 0x0200_E000, NONE, NONE, "Expansion Supply"),
    (0x7518, 0x0200_E600, NONE, NONE, "8 Common 24Vdc"),
    (0x7588, 0x0200_E700, NONE, NONE, "8 Common 0Vdc 24Vdc"),
    (0x7641, 0x0200_E200, NONE, NONE, "Field Power Distributor"),
];

#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub(super) struct Module {
    /// The ST number as hex digits, or 0 for a module that is known only by its I/O code.
    pub number: u16,
    pub io_code: u16,
}

impl Module {
    pub fn generic(io_code: u16) -> Self {
        Self { number: 0, io_code }
    }

    pub fn find(family: Family, number: u16) -> Option<Self> {
        let &(_, _, inputs, outputs, _) = entry(number).filter(|_| number != ST_4123 || family == Family::Na917x)?;
        let code = |width: Width| match width.bits() {
            points @ (8 | 16) if family == Family::Na917x && !width.is_words() => bytes(points as u8 / 8).0,
            _ => width.0,
        };
        Some(Self { number, io_code: u16::from_be_bytes([code(outputs), code(inputs)]) })
    }

    pub fn width(self, direction: Direction) -> Width {
        Width::of(self.io_code, direction)
    }

    /// A counter, serial, SSI or PWM module.
    pub fn is_special(self) -> bool {
        self.number >> 12 == 5
    }

    pub fn has_parameters(self) -> bool {
        self.width(Direction::Output).bits() > 0
    }

    pub fn catalogue_number(self) -> u32 {
        entry(self.number).map_or(0, |entry| entry.1)
    }

    /// The last byte of the catalogue number, which has a size byte more if data flows both ways.
    pub fn id(self) -> u16 {
        match self.catalogue_number().to_be_bytes() {
            [0xC1, _, _, id] | [_, _, id, _] => id.into(),
        }
    }

    pub fn description(self) -> &'static str {
        entry(self.number).map_or("Module", |entry| entry.4)
    }
}

fn entry(number: u16) -> Option<&'static Entry> {
    ENTRIES.iter().find(|entry| entry.0 == number)
}

pub(super) fn default_rack(family: Family) -> impl Iterator<Item = Module> {
    [0x1324, 0x1228, 0x3214, 0x221F, 0x2324, 0x4112].into_iter().filter_map(move |number| Module::find(family, number))
}
