//! The block of objects that each slot has.

use mbspec_wire::Exception;

use super::{BUS_REVISION, FIRMWARE_REVISION, LONGEST_OBJECT, Object, object, overwritten, padded, paired, string};
use crate::fnio::access::{FIRST_COIL, FIRST_OUTPUT};
use crate::fnio::image::fields;
use crate::fnio::layout::Direction::{Input, Output};
use crate::fnio::rack::MEMORY_BYTES;
use crate::fnio::{Adapter, Family};

pub(super) const FIRST_SLOT: u16 = 0x2000;
const STRIDE: u16 = 0x20;

const INPUT_DATA: u16 = 0x0A;
const OUTPUT_DATA: u16 = 0x0B;
const INACTIVE: u16 = 0x0C;
const PARAMETERS: u16 = 0x11;
const MEMORY_FROM_START: u16 = 0x13;
const MEMORY_AT_OFFSET: u16 = 0x14;
const RESERVED_CLASS: u16 = 0x1A;
const RESERVED_MAINTENANCE: u16 = 0x1B;

const NA937X_NAME_WORDS: usize = 36;

/// The slot's index from 0, and the offset in its block.
fn locate(address: u16) -> Option<(usize, u16)> {
    address.checked_sub(FIRST_SLOT).map(|distance| (usize::from(distance / STRIDE), distance % STRIDE))
}

/// Whether a write to the object has no effect.
pub(super) fn is_reserved(address: u16) -> bool {
    matches!(address, 0x111A | 0x111B) || matches!(locate(address), Some((_, RESERVED_CLASS | RESERVED_MAINTENANCE)))
}

impl<const SLOTS: usize, const WORDS: usize, const MEMORY: usize> Adapter<SLOTS, WORDS, MEMORY> {
    pub(super) fn slot_object(&self, address: u16) -> Option<Object> {
        let (index, offset) = locate(address)?;
        let slot = self.rack.slots().get(index)?;
        let module = slot.module;
        let place = |direction| self.rack.layout(direction).place(index);
        let start = |direction| place(direction).map(|place| place.start as u16);
        let parameters = Some(slot.parameters).filter(|_| module.has_parameters());
        let memory = Some(&slot.memory).filter(|_| module.is_special());
        let word = |value| object([value]);
        Some(match offset {
            0x00 => word(module.id()),
            0x01 => word(module.io_code),
            0x02 => word(start(Input)? / 16),
            0x03 => word(start(Input)? % 16),
            0x04 => word(FIRST_OUTPUT + start(Output)? / 16),
            0x05 => word(start(Output)? % 16),
            0x06 => word(start(Input)?),
            0x07 => word(FIRST_COIL + start(Output)?),
            0x08 => word(place(Input)?.len() as u16),
            0x09 => word(place(Output)?.len() as u16),
            INPUT_DATA => object(fields(place(Input)?).map(|field| self.rack.inputs.field(field))),
            OUTPUT_DATA => object(fields(place(Output)?).map(|field| self.rack.outputs.field(field))),
            INACTIVE => word((self.settings.inactive >> index & 1) as u16),
            0x0E => word(module.number),
            0x0F => {
                let length = if self.is(Family::Na917x) { LONGEST_OBJECT } else { NA937X_NAME_WORDS };
                string(format_args!("ST-{:04X}, FnIO {}", module.number, module.description()), length)
            }
            0x10 => word(parameters.map_or(0, |words| 2 * words.len() as u16)),
            PARAMETERS => object(parameters?),
            0x12 => word(memory.map_or(0, |bytes| bytes.len() as u16)),
            MEMORY_FROM_START => object(paired(memory?)),
            MEMORY_AT_OFFSET => padded(paired(memory?.get(slot.memory_offset.into()..)?), MEMORY_BYTES / 2),
            0x15 => object([0, module.number]),
            0x16 => object(paired(&module.catalogue_number().to_be_bytes())),
            0x17 => word(FIRMWARE_REVISION),
            0x18 => word(BUS_REVISION),
            RESERVED_CLASS | RESERVED_MAINTENANCE if self.is(Family::Na917x) => word(0),
            _ => return None,
        })
    }

    pub(super) fn writable_slot_words(&self, address: u16) -> Option<usize> {
        let length = self.slot_object(address)?.len();
        match locate(address)?.1 {
            OUTPUT_DATA | INACTIVE | PARAMETERS | MEMORY_FROM_START | RESERVED_CLASS | RESERVED_MAINTENANCE => {
                Some(length)
            }
            MEMORY_AT_OFFSET => Some(1 + length),
            _ => None,
        }
    }

    pub(super) fn write_slot_object(&mut self, address: u16, values: &[u16]) -> Result<(), Exception> {
        let (index, offset) = locate(address).ok_or(Exception::ILLEGAL_ADDRESS)?;
        let slot = self.rack.slot_mut(index).ok_or(Exception::ILLEGAL_ADDRESS)?;
        match (offset, values) {
            (OUTPUT_DATA, _) => {
                let place = self.rack.layout(Output).place(index).ok_or(Exception::ILLEGAL_ADDRESS)?;
                fields(place).zip(values).for_each(|(field, value)| self.rack.outputs.set_field(field, *value));
            }
            (INACTIVE, [0]) => self.settings.inactive &= !(1 << index),
            (INACTIVE, [1]) => self.settings.inactive |= 1 << index,
            (INACTIVE, _) => return Err(Exception::ILLEGAL_VALUE),
            (PARAMETERS, _) => slot.parameters = overwritten(slot.parameters, values),
            (MEMORY_FROM_START, _) => store_bytes(&mut slot.memory, 0, values)?,
            (MEMORY_AT_OFFSET, [start, data @ ..]) => {
                store_bytes(&mut slot.memory, usize::from(*start), data)?;
                slot.memory_offset = *start as u8;
            }
            _ => {}
        }
        Ok(())
    }

    /// `false` if the address is not that of a slot's input data.
    pub(super) fn preload_slot_inputs(&mut self, address: u16, values: &[u16]) -> bool {
        let Some((index, INPUT_DATA)) = locate(address) else { return false };
        values.iter().enumerate().for_each(|(word, value)| self.rack.set_input(index, word, *value));
        true
    }
}

fn store_bytes(memory: &mut [u8], start: usize, words: &[u16]) -> Result<(), Exception> {
    let room = memory.get_mut(start..).filter(|room| !room.is_empty() && room.len() >= 2 * words.len());
    let bytes = words.iter().flat_map(|word| word.to_be_bytes());
    room.ok_or(Exception::ILLEGAL_VALUE)?.iter_mut().zip(bytes).for_each(|(cell, byte)| *cell = byte);
    Ok(())
}
