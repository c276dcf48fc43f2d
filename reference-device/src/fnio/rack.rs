//! The modules behind the adapter, and the process images that carry their data.

use core::ops::Range;

use heapless::Vec;

use super::catalogue::Module;
use super::image::{Image, fields};
use super::layout::{Direction, Layout, Width};
use super::settings::Settings;

pub(super) const MEMORY_BYTES: usize = 8;

/// Where the outputs take their values from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Drive {
    Normal,
    Cleared,
    Fault,
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Slot {
    pub module: Module,
    /// A bit for each channel that holds its last state in a fault, then the fault value of the others.
    pub parameters: [u16; 2],
    pub memory: [u8; MEMORY_BYTES],
    pub memory_offset: u8,
}

#[derive(Debug)]
pub(super) struct Rack<const SLOTS: usize, const WORDS: usize> {
    slots: Vec<Slot, SLOTS>,
    /// What is on the input terminals, slot after slot. It outlasts any change of the layout.
    terminals: Image<WORDS>,
    pub inputs: Image<WORDS>,
    pub outputs: Image<WORDS>,
    /// The outputs as they were when a fault began.
    held: Image<WORDS>,
    input_layout: Layout,
    output_layout: Layout,
    /// The slots in service, slot 1 in bit 0.
    active: u64,
    overflows: bool,
}

impl<const SLOTS: usize, const WORDS: usize> Rack<SLOTS, WORDS> {
    pub fn new(modules: impl Iterator<Item = Module>) -> Self {
        Self {
            slots: modules.take(SLOTS).map(|module| Slot { module, ..Slot::default() }).collect(),
            terminals: Image::ZERO,
            inputs: Image::ZERO,
            outputs: Image::ZERO,
            held: Image::ZERO,
            input_layout: Layout::EMPTY,
            output_layout: Layout::EMPTY,
            active: 0,
            overflows: false,
        }
    }

    pub fn slots(&self) -> &[Slot] {
        &self.slots
    }

    pub fn slot_mut(&mut self, index: usize) -> Option<&mut Slot> {
        self.slots.get_mut(index)
    }

    pub fn active(&self) -> u64 {
        self.active
    }

    /// The modules have more data than an image holds, so both images are empty.
    pub fn overflows(&self) -> bool {
        self.overflows
    }

    pub fn layout(&self, direction: Direction) -> &Layout {
        if direction == Direction::Input { &self.input_layout } else { &self.output_layout }
    }

    pub fn truncate(&mut self, count: usize) {
        self.slots.truncate(count);
    }

    /// Replaces a module or adds one at the end, with its inputs off. `None` if there is no such place.
    pub fn fit(&mut self, index: usize, module: Module) -> Option<()> {
        let old_end = self.terminals_of(index).end;
        let slot = Slot { module, ..Slot::default() };
        if index == self.slots.len() {
            self.slots.push(slot).ok()?;
        } else {
            *self.slots.get_mut(index)? = slot;
        }
        let (old, new, all) = (self.terminals.clone(), self.terminals_of(index), 16 * WORDS);
        (new.start..all).for_each(|position| self.terminals.set_bit(position, false));
        self.terminals.copy(new.end..all, &old, old_end..all);
        Some(())
    }

    pub fn erase_parameters(&mut self) {
        self.slots.iter_mut().for_each(|slot| slot.parameters = [0; 2]);
    }

    /// Lays out both images afresh.
    pub fn pack(&mut self, settings: &Settings) {
        self.active = !settings.inactive & ((1 << self.slots.len()) - 1);
        let layout = |direction, mode| {
            let widths = self.slots.iter().enumerate().map(|(index, slot)| {
                if self.active >> index & 1 == 1 { slot.module.width(direction) } else { Width::NONE }
            });
            Layout::new(direction, mode, widths).filter(|layout| layout.words() <= WORDS)
        };
        let both = layout(Direction::Input, settings.input_mode).zip(layout(Direction::Output, settings.output_mode));
        self.overflows = both.is_none();
        (self.input_layout, self.output_layout) = both.unwrap_or((Layout::EMPTY, Layout::EMPTY));
        self.inputs.0.fill(0);
        (0..self.slots.len()).for_each(|index| self.scan(index));
    }

    fn terminals_of(&self, index: usize) -> Range<usize> {
        let bits = |slot: &Slot| slot.module.width(Direction::Input).bits();
        let start = self.slots.iter().take(index).map(bits).sum();
        start..start + self.slots.get(index).map_or(0, bits)
    }

    fn scan(&mut self, index: usize) {
        if let Some(place) = self.input_layout.place(index) {
            self.inputs.copy(place, &self.terminals, self.terminals_of(index));
        }
    }

    /// How many bits an input word of the slot has.
    pub fn input_bits(&self, index: usize, word: usize) -> Option<usize> {
        fields(self.terminals_of(index)).nth(word).map(|field| field.len())
    }

    pub fn set_input(&mut self, index: usize, word: usize, value: u16) {
        if let Some(field) = fields(self.terminals_of(index)).nth(word) {
            self.terminals.set_field(field, value);
            self.scan(index);
        }
    }

    /// Puts on the terminals whatever the input image shows.
    pub fn adopt_inputs(&mut self) {
        for index in 0..self.slots.len() {
            if let Some(place) = self.input_layout.place(index) {
                self.terminals.copy(self.terminals_of(index), &self.inputs, place);
            }
        }
    }

    pub fn clear_outputs(&mut self) {
        self.outputs.0.fill(0);
        self.held.0.fill(0);
    }

    pub fn hold(&mut self, drive: Drive) {
        self.held.0 = if drive == Drive::Normal { self.outputs.0 } else { [0; WORDS] };
    }

    pub fn driven(&self, index: usize, word: usize, drive: Drive) -> Option<u16> {
        let slot = self.slots.get(index)?;
        let width = slot.module.width(Direction::Output);
        let bits = fields(0..width.bits()).nth(word)?.len();
        let Some(field) = self.output_layout.place(index).and_then(|place| fields(place).nth(word)) else {
            return Some(0);
        };
        let [holding, fault_value] = slot.parameters;
        let kept = match width.is_words() {
            true if holding >> (word % 16) & 1 == 1 => u16::MAX,
            true => 0,
            false => holding,
        };
        Some(match drive {
            Drive::Normal => self.outputs.field(field),
            Drive::Cleared => 0,
            Drive::Fault => (self.held.field(field) & kept | fault_value & !kept) & u16::MAX >> (16 - bits),
        })
    }
}
