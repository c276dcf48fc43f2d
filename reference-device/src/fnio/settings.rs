//! What the EEPROM holds, apart from the address of an NA917x and the modules' parameters.

use super::Family;

const BOOTP: u16 = 0x8000;
const RS485_TO_PROGRAM: u16 = 0x8001;

#[derive(Debug, Clone)]
pub(super) struct Settings {
    pub watchdog_ticks: u16,
    pub recovers: u16,
    pub input_mode: u16,
    pub output_mode: u16,
    /// Slot 1 in bit 0.
    pub inactive: u64,
    /// Registers 0x1606 to 0x1609: the rate and format of RS-232, then of RS-485.
    pub lines: [u16; 4],
    /// RS-232 in the high byte, RS-485 in the low.
    pub stations: u16,
    pub address_method: u16,
    pub port_owner: u16,
}

pub(super) fn is_address(unit: u8) -> bool {
    (1..=247).contains(&unit)
}

impl Settings {
    pub fn factory(family: Family, unit: u8) -> Self {
        Self {
            watchdog_ticks: if family == Family::Na917x { 50 } else { 0 },
            recovers: 1,
            input_mode: 2,
            output_mode: 0,
            inactive: 0,
            lines: [0; 4],
            stations: u16::from_be_bytes([unit, unit]),
            address_method: BOOTP,
            port_owner: 0,
        }
    }

    /// The number on RS-485, or on RS-232 if that is the only port left to Modbus.
    pub fn station(&self) -> u8 {
        let [rs232, rs485] = self.stations.to_be_bytes();
        if self.port_owner == RS485_TO_PROGRAM { rs232 } else { rs485 }
    }

    pub fn checksum(&self) -> u16 {
        let general = [self.watchdog_ticks, self.recovers, self.input_mode, self.output_mode];
        let links = [self.stations, self.address_method, self.port_owner];
        [general, mask_words(self.inactive), self.lines].into_iter().flatten().chain(links).fold(0, u16::wrapping_add)
    }

    /// Whether the manuals give the value a meaning in the register at `address`.
    pub fn allows(address: u16, value: u16) -> bool {
        match address {
            0x1023 | 0x1115 => value <= 1,
            0x1114 => value <= 3,
            0x1606 | 0x1608 => value <= 7,
            // Data bits, stop bits and parity, a nibble each.
            0x1607 | 0x1609 => value >> 12 <= 1 && value >> 8 & 0xF <= 1 && value >> 4 & 0xF <= 2,
            0x160A => value.to_be_bytes().iter().all(|station| *station <= 127),
            0x160B | 0x1614 => matches!(value, 0 | 0x8000 | 0x8001),
            _ => true,
        }
    }
}

/// A set of slots as registers, slots 1 to 16 first.
pub(super) fn mask_words(mask: u64) -> [u16; 4] {
    core::array::from_fn(|index| (mask >> (16 * index)) as u16)
}
