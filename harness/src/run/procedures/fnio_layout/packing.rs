//! What the registers that describe one process image may hold, under every reading of the manuals.

use mbspec_device::fnio::{Direction, Layout, Width};
use mbspec_wire::Exception;

/// The full image of an NA937x, by either of the two maps that its manual prints.
const FULL_IMAGES: [usize; 2] = [2048, 640];

pub(super) struct Rack {
    pub slots: Vec<Slot>,
    /// An NA937x.
    pub is_controller: bool,
    /// No slot is out of service, or marked for it.
    pub is_all_active: bool,
    /// The FnBus status is normal.
    pub is_running: bool,
}

pub(super) struct Slot {
    pub io_code: u16,
    pub number: Option<u16>,
    pub is_inactive: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Reading {
    pub address: u16,
    pub value: Result<u16, Exception>,
    pub exchange: Option<usize>,
}

pub(super) enum Verdict {
    Fits,
    Open(String),
    Wrong { reading: Reading, accepted: String, observed: String, hint: String },
}

/// A register and the values that it may hold. With none, it must draw exception 02.
struct Wanted {
    address: u16,
    meaning: String,
    values: Vec<usize>,
}

/// Everything in which the two directions differ.
struct Side {
    name: &'static str,
    mode_register: u16,
    default_mode: u16,
    size_registers: [u16; 2],
    /// In a slot's block: the first register, the bit in it, the first bit address, the size in bits.
    slot_offsets: [u16; 4],
    first_register: usize,
    first_bit: usize,
}

const INPUT: Side = Side {
    name: "input",
    mode_register: 0x1114,
    default_mode: 2,
    size_registers: [0x1104, 0x1108],
    slot_offsets: [0x02, 0x03, 0x06, 0x08],
    first_register: 0,
    first_bit: 0,
};

const OUTPUT: Side = Side {
    name: "output",
    mode_register: 0x1115,
    default_mode: 0,
    size_registers: [0x1105, 0x1109],
    slot_offsets: [0x04, 0x05, 0x07, 0x09],
    first_register: 0x0800,
    first_bit: 0x1000,
};

pub(super) fn slot_register(index: usize, offset: u16) -> u16 {
    0x2000 + 0x20 * index as u16 + offset
}

pub(super) struct Image<'a> {
    rack: &'a Rack,
    direction: Direction,
    side: Side,
}

impl<'a> Image<'a> {
    pub fn new(rack: &'a Rack, direction: Direction) -> Self {
        Self { rack, direction, side: if direction == Direction::Input { INPUT } else { OUTPUT } }
    }

    pub fn mode_register(&self) -> u16 {
        self.side.mode_register
    }

    /// The registers to read for [`judge`](Self::judge).
    pub fn registers(&self) -> impl Iterator<Item = u16> {
        let of_slot = |index| self.side.slot_offsets.map(|offset| slot_register(index, offset));
        self.side.size_registers.into_iter().chain(self.active_slots().flat_map(of_slot))
    }

    fn active_slots(&self) -> impl Iterator<Item = usize> {
        (0..self.rack.slots.len()).filter(|index| !self.rack.slots[*index].is_inactive)
    }

    fn widths(&self) -> impl Iterator<Item = Width> {
        self.rack.slots.iter().map(|slot| Width::of(slot.io_code, self.direction))
    }

    /// `mode` is what the mode register holds, if it can be read.
    pub fn judge(&self, mode: Option<u16>, readings: &[Reading]) -> Verdict {
        let stated = mode.and_then(|mode| Some((mode, Layout::new(self.direction, mode, self.widths())?)));
        let presumed = stated.as_ref().map_or(self.side.default_mode, |(mode, _)| *mode);
        let Some((reading, wanted)) = self.misfit(presumed, readings) else { return Verdict::Fits };

        let observed = match reading.value {
            Ok(value) => format!("{value:#06X} in register {:#06X}", reading.address),
            Err(exception) => format!("{exception} for register {:#06X}", reading.address),
        };
        let excuse = match &stated {
            None => Some("its mode cannot be read"),
            Some((_, layout)) => self.excuse(layout, readings),
        };
        let name = self.side.name;
        if let Some(excuse) = excuse {
            return Verdict::Open(format!("the {name} image is not packed as expected ({observed}), but {excuse}"));
        }
        let accepted = match wanted.values.first() {
            Some(value) => format!("{value:#06X}, {}", wanted.meaning),
            None => format!("{}, since the slot has no {name}s", Exception::ILLEGAL_ADDRESS),
        };
        let codes: Vec<_> = self.rack.slots.iter().map(|slot| format!("{:04X}", slot.io_code)).collect();
        let hint = format!("The device reports {name} mode {presumed} and the I/O codes {}.", codes.join(", "));
        Verdict::Wrong { reading, accepted, observed, hint }
    }

    /// Why a correct device might differ from `layout`.
    fn excuse(&self, layout: &Layout, readings: &[Reading]) -> Option<&'static str> {
        let fits_another_mode = (0..4)
            .filter(|mode| Layout::new(self.direction, *mode, []).is_some())
            .any(|mode| self.misfit(mode, readings).is_none());
        match () {
            () if !self.rack.is_running => Some("the FnBus is not known to be in normal operation"),
            () if !self.rack.is_all_active => Some("the manual does not say how inactive slots are packed"),
            () if fits_another_mode => Some("it fits another mode, so the new one may be waiting for a restart"),
            () if self.widths().all(|width| width.bits() == 0) => Some("the manual does not describe an empty image"),
            () if layout.is_compressed() && !self.is_like_the_examples() => {
                Some("the manual does not say how such modules are compressed")
            }
            () => None,
        }
    }

    /// Plain analog and digital modules only, and bit data that starts on a register's boundary.
    fn is_like_the_examples(&self) -> bool {
        let is_plain = |(slot, width): (&Slot, Width)| {
            let is_special =
                slot.number.is_none_or(|number| number >> 12 == 5) || !slot.io_code.to_be_bytes().contains(&0);
            width.bits() == 0 || !is_special && (width.is_words() || matches!(width.bits(), 2 | 4 | 8 | 16))
        };
        let whole_bytes: usize = self.widths().map(Width::bits).filter(|bits| bits.is_multiple_of(8)).sum();
        let has_bit_data = self.widths().any(|width| !width.bits().is_multiple_of(8));
        self.rack.slots.iter().zip(self.widths()).all(is_plain) && (whole_bytes.is_multiple_of(16) || !has_bit_data)
    }

    /// The first reading that is wrong in this mode, whether or not inactive slots keep their space.
    fn misfit(&self, mode: u16, readings: &[Reading]) -> Option<(Reading, Wanted)> {
        let first_misfit = |keeps_space: bool| {
            let slots = self.rack.slots.iter().zip(self.widths());
            let widths = slots.map(|(slot, width)| if slot.is_inactive && !keeps_space { Width::NONE } else { width });
            self.wanted(&Layout::new(self.direction, mode, widths)?).into_iter().find_map(|wanted| {
                let reading = readings.iter().find(|reading| reading.address == wanted.address)?;
                let fits = match reading.value {
                    Ok(value) => wanted.values.contains(&value.into()),
                    Err(exception) => wanted.values.is_empty() && exception == Exception::ILLEGAL_ADDRESS,
                };
                (!fits).then_some((*reading, wanted))
            })
        };
        first_misfit(false).and(first_misfit(true))
    }

    fn wanted(&self, layout: &Layout) -> Vec<Wanted> {
        let Side { name, size_registers, slot_offsets, first_register, first_bit, .. } = self.side;
        let mut words = vec![layout.words(), layout.words() - usize::from(layout.has_status_word())];
        words.extend(FULL_IMAGES.into_iter().filter(|_| self.rack.is_controller));
        let bits = words.iter().map(|words| 16 * words).collect();
        let mut wanted = vec![
            Wanted { address: size_registers[0], meaning: format!("the {name} image's size in words"), values: words },
            Wanted { address: size_registers[1], meaning: format!("the {name} image's size in bits"), values: bits },
        ];
        for index in self.active_slots() {
            // The manuals do not say whether an output's address includes the start of its table.
            let values = layout.place(index).map(|place| {
                let (start, size) = (place.start, place.len());
                [
                    vec![first_register + start / 16, start / 16],
                    vec![start % 16],
                    vec![first_bit + start, start],
                    vec![size],
                ]
            });
            let meanings = ["first register", "bit offset", "first bit address", "size in bits"];
            for ((offset, meaning), values) in slot_offsets.into_iter().zip(meanings).zip(values.unwrap_or_default()) {
                let meaning = format!("the {meaning} of the {name}s of slot {}", index + 1);
                wanted.push(Wanted { address: slot_register(index, offset), meaning, values });
            }
        }
        wanted
    }
}
