//! The adapter's special registers. Each is an object of its own length, and does not occupy the addresses after it.

mod slots;

use core::fmt::{self, Write};
use core::iter::{once, repeat};

use heapless::{String, Vec};
use mbspec_wire::Exception;

use self::slots::{FIRST_SLOT, is_reserved};
use super::access::{FIRST_COIL, FIRST_OUTPUT};
use super::clock::Clock;
use super::layout::Direction;
use super::rack::Slot;
use super::settings::{Settings, is_address, mask_words};
use super::{Adapter, Family, status};

/// A slot's name on an NA917x.
pub(super) const LONGEST_OBJECT: usize = 74;
pub(super) const FIRMWARE_REVISION: u16 = 0x0101;
pub(super) const BUS_REVISION: u16 = 0x013C;

const VENDOR: u16 = 0x02E5;
const NETWORK_ADAPTER: u16 = 0x000C;
const NAME_WORDS: usize = 17;
/// Reserved, and write-only.
const SCAN_COMMAND: u16 = 0x111A;

/// The words of an object, as many as a request may ask for.
pub(super) type Object = Vec<u16, LONGEST_OBJECT>;

pub(super) fn object(words: impl IntoIterator<Item = u16>) -> Object {
    words.into_iter().take(LONGEST_OBJECT).collect()
}

pub(super) fn padded(words: impl IntoIterator<Item = u16>, length: usize) -> Object {
    object(words.into_iter().chain(repeat(0)).take(length))
}

/// Bytes in wire order.
pub(super) fn paired(bytes: &[u8]) -> impl Iterator<Item = u16> {
    bytes.chunks(2).map(|pair| u16::from_be_bytes([pair[0], pair.get(1).copied().unwrap_or(0)]))
}

/// The count of characters, then the characters.
pub(super) fn string(text: fmt::Arguments<'_>, length: usize) -> Object {
    let mut characters = String::<64>::new();
    _ = characters.write_fmt(text);
    padded(once(characters.len() as u16).chain(paired(characters.as_bytes())), length)
}

/// A write may give only the first words of an object.
pub(super) fn overwritten<const N: usize>(mut words: [u16; N], values: &[u16]) -> [u16; N] {
    words.iter_mut().zip(values).for_each(|(word, value)| *word = *value);
    words
}

pub(super) fn describes_the_rack(address: u16) -> bool {
    matches!(address, 0x1104..=0x1118 | FIRST_SLOT..)
}

impl<const SLOTS: usize, const WORDS: usize, const MEMORY: usize> Adapter<SLOTS, WORDS, MEMORY> {
    /// `None` if there is nothing to read at the address.
    pub(super) fn object(&self, address: u16) -> Option<Object> {
        let mut object = match self.product.family {
            _ if address >= FIRST_SLOT => self.slot_object(address),
            Family::Na917x => self.na917x_object(address).or_else(|| self.common_object(address)),
            Family::Na937x => self.na937x_object(address).or_else(|| self.common_object(address)),
        }?;
        self.presets.apply(address, &mut object);
        Some(object)
    }

    fn joined(&self, addresses: impl IntoIterator<Item = u16>) -> Object {
        object(addresses.into_iter().filter_map(|address| self.object(address)).flatten())
    }

    fn common_object(&self, address: u16) -> Option<Object> {
        let (slots, active) = (self.rack.slots(), self.rack.active());
        let image_words = |direction| self.rack.layout(direction).words() as u16;
        let list = |own, of_slot: fn(&Slot) -> u16| padded(once(own).chain(slots.iter().map(of_slot)), SLOTS + 1);
        let mask = |mask| padded(mask_words(mask), SLOTS.div_ceil(16));
        let active_if = |bus| if self.bus_status() == bus { active } else { 0 };
        let word = |value| object([value]);
        Some(match address {
            0x1000 | 0x111E => word(VENDOR),
            0x1001 => word(NETWORK_ADAPTER),
            0x1002 => word(self.product.code),
            0x1003 => word(FIRMWARE_REVISION),
            0x1004 => object([self.product.number, 1]),
            0x1006 => word(self.settings.checksum()),
            0x1010 | 0x1011 => object([0x2016, 0x0101]),
            0x1020 => word(self.settings.watchdog_ticks),
            0x1021 => word(self.watchdog_timeout().map_or(0, |timeout| self.watchdog.ticks_left(timeout, self.time()))),
            0x1022 => word(self.watchdog.expiries),
            0x1023 => word(self.settings.recovers),
            0x1102 | 0x1106 => word(0),
            0x1103 => word(FIRST_OUTPUT),
            0x1104 => word(image_words(Direction::Input)),
            0x1105 => word(image_words(Direction::Output)),
            0x1107 => word(FIRST_COIL),
            0x1108 => word(16 * image_words(Direction::Input)),
            0x1109 => word(16 * image_words(Direction::Output)),
            0x110E => list(self.product.number, |slot| slot.module.number),
            0x1110 => word(slots.len() as u16),
            0x1111 => word(active.count_ones() as u16),
            0x1112 => word(slots.len() as u16 - active.count_ones() as u16),
            0x1113 => list(self.product.code, |slot| slot.module.id()),
            0x1114 => word(self.settings.input_mode),
            0x1115 => word(self.settings.output_mode),
            0x1116 => mask(self.settings.inactive),
            0x1117 => mask(active_if(status::BUS_NORMAL)),
            0x1118 => mask(active_if(status::BUS_BROKEN)),
            0x1119 => word(self.status_word()),
            0x111D => word(BUS_REVISION),
            _ => return None,
        })
    }

    fn na917x_object(&self, address: u16) -> Option<Object> {
        Some(match address {
            0x1005 => string(format_args!("NA{:04X}_MODBUS_Adapter", self.product.number), NAME_WORDS),
            0x1012 => string(format_args!("Crevis"), NAME_WORDS),
            0x101E => self.joined(once(0x1100).chain(0x1000..=0x1004)),
            0x1028 => object([10, 10]),
            0x1100 => object(paired(&[self.switches.rotary_in_use, self.unit])),
            0x1101 => object(paired(&[self.switches.dip(), self.switches.dip_in_use])),
            0x111B => object([0]),
            0x111C => object([0, 0]),
            _ => return None,
        })
    }

    fn na937x_object(&self, address: u16) -> Option<Object> {
        Some(match address {
            0x1005 => string(format_args!("NA{:04X}_PIO_Adapter", self.product.number), NAME_WORDS),
            0x101E => self.joined([0x1600, 0x1602, 0x1604, 0x1610].into_iter().chain(0x1000..=0x1004)),
            0x1028 => object([1000; 4]),
            0x1600 => object(paired(&[192, 168, 100, 100])),
            0x1602 => object(paired(&[255, 255, 255, 0])),
            0x1604 => object(paired(&[192, 168, 100, 254])),
            0x1606..=0x1609 => object([self.settings.lines[usize::from(address - 0x1606)]]),
            0x160A => object([self.settings.stations]),
            0x160B => object([self.settings.address_method]),
            // Locally administered, so that it is no real device's.
            0x1610 => object([0x0200, 0x0000, self.product.number]),
            0x1614 if !self.product.is_economy() => object([self.settings.port_owner]),
            0x1620 => object(self.clock.words(self.time())),
            _ => return None,
        })
    }

    /// How many words a request may write at the address.
    pub(super) fn writable_words(&self, address: u16) -> Option<usize> {
        match address {
            FIRST_SLOT.. => self.writable_slot_words(address),
            SCAN_COMMAND if self.is(Family::Na917x) => Some(1),
            0x1020 | 0x1023 | 0x1100 | 0x1114..=0x1116 | 0x111B | 0x1606..=0x160B | 0x1614 | 0x1620 => {
                self.object(address).map(|object| object.len())
            }
            _ => None,
        }
    }

    pub(super) fn write_object(&mut self, address: u16, values: &[u16]) -> Result<(), Exception> {
        let Some(&value) = values.first() else { return Ok(()) };
        let is_allowed = match (address, value.to_be_bytes()) {
            (0x1100, [_, unit]) => is_address(unit) && self.switches.address().is_none_or(|fixed| fixed == unit),
            _ => Settings::allows(address, value),
        };
        if is_allowed { self.store_object(address, values) } else { Err(Exception::ILLEGAL_VALUE) }
    }

    fn store_object(&mut self, address: u16, values: &[u16]) -> Result<(), Exception> {
        let Some(&value) = values.first() else { return Ok(()) };
        match address {
            FIRST_SLOT.. => return self.write_slot_object(address, values),
            0x1020 => {
                if core::mem::replace(&mut self.settings.watchdog_ticks, value) != value {
                    self.watchdog.recover();
                }
                self.watchdog.expiries = 0;
                self.watchdog.feed(self.time());
            }
            0x1023 => self.settings.recovers = value,
            0x1100 => self.unit = value.to_be_bytes()[1],
            0x1114 => self.settings.input_mode = value,
            0x1115 => self.settings.output_mode = value,
            0x1116 => {
                let words = overwritten(mask_words(self.settings.inactive), values);
                self.settings.inactive = words.iter().rfold(0, |mask, word| mask << 16 | u64::from(*word));
            }
            0x1606..=0x1609 => self.settings.lines[usize::from(address - 0x1606)] = value,
            0x160A => self.settings.stations = value,
            0x160B => self.settings.address_method = value,
            0x1614 => self.settings.port_owner = value,
            0x1620 => {
                let words = overwritten(self.clock.words(self.time()), values);
                self.clock = Clock::showing(words, self.time()).ok_or(Exception::ILLEGAL_VALUE)?;
            }
            // The reserved registers take any value, to no effect.
            _ => {}
        }
        Ok(())
    }

    /// A preloaded setting is in use at once, as if a restart lay behind it.
    pub(super) fn preload_object(&mut self, address: u16, values: &[u16]) -> Result<(), Exception> {
        let writable = self.writable_words(address);
        let length = writable.or_else(|| self.object(address).map(|object| object.len()));
        if length.is_none_or(|length| values.len() > length) {
            return Err(Exception::ILLEGAL_ADDRESS);
        }
        let Some(&value) = values.first() else { return Ok(()) };
        let [high, low] = value.to_be_bytes();
        match address {
            0x1022 => self.watchdog.expiries = value,
            0x1100 => (self.switches.rotary, self.switches.rotary_in_use, self.unit) = (high, high, low),
            0x1101 => (self.switches.dip, self.switches.dip_in_use) = (Some(high), low),
            0x1119 => self.status.preload(value),
            _ if self.preload_slot_inputs(address, values) => {}
            _ if writable.is_none() || is_reserved(address) => self.presets.set(address, values)?,
            _ => {
                let in_use = |settings: &Settings| {
                    (settings.input_mode, settings.output_mode, settings.inactive, settings.station())
                };
                let before = in_use(&self.settings);
                self.store_object(address, values)?;
                if in_use(&self.settings) != before {
                    self.apply_settings();
                }
            }
        }
        Ok(())
    }
}
