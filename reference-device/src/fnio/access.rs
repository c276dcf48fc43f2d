//! The adapter as a Modbus server sees it: the address map, diagnostics, and the events of the link.

use core::ops::Range;
use core::time::Duration;

use mbspec_wire::function::{self, diagnostic};
use mbspec_wire::{Exception, Span, Table};

use super::layout::Direction;
use super::rack::Drive;
use super::{Adapter, Family};
use crate::{Diagnosis, Event, InputError, Model};

pub(super) const FIRST_OUTPUT: u16 = 0x0800;
pub(super) const FIRST_COIL: u16 = 0x1000;
const FIRST_OBJECT: u16 = 0x1000;
const FIRST_MEMORY_WORD: u16 = 0x4000;

const FACTORY_RESET: u16 = 0x55AA;
const STATUS_WORD: u16 = 0x64;
const WATCHDOG_COUNT: u16 = 0x65;
const OUTPUT_STATE: u16 = 0x66;

/// What a run of registers is, with its indices in that area.
enum Area {
    Inputs(Range<usize>),
    Outputs(Range<usize>),
    Memory(Range<usize>),
    Object,
}

/// The indices of `count` items from `start`, in an area of `length` items from `first`.
fn within(first: u16, length: usize, start: u16, count: usize) -> Result<Range<usize>, Exception> {
    let start = start.checked_sub(first).map(usize::from);
    start.map(|start| start..start + count).filter(|items| items.end <= length).ok_or(Exception::ILLEGAL_ADDRESS)
}

fn require(is_there: bool) -> Result<(), Exception> {
    if is_there { Ok(()) } else { Err(Exception::ILLEGAL_ADDRESS) }
}

impl<const SLOTS: usize, const WORDS: usize, const MEMORY: usize> Adapter<SLOTS, WORDS, MEMORY> {
    /// The images of a controller are PLC memory, and reach past the fitted modules.
    fn reach(&self, direction: Direction) -> usize {
        if self.is(Family::Na937x) { WORDS } else { self.rack.layout(direction).words() }
    }

    fn area(&self, start: u16, count: usize) -> Result<Area, Exception> {
        match start {
            ..FIRST_OUTPUT => within(0, self.reach(Direction::Input), start, count).map(Area::Inputs),
            FIRST_OUTPUT..FIRST_OBJECT => {
                within(FIRST_OUTPUT, self.reach(Direction::Output), start, count).map(Area::Outputs)
            }
            FIRST_OBJECT..FIRST_MEMORY_WORD => Ok(Area::Object),
            FIRST_MEMORY_WORD.. => within(FIRST_MEMORY_WORD, MEMORY, start, count).map(Area::Memory),
        }
    }

    fn bit_positions(&self, table: Table, start: u16, count: usize) -> Result<Range<usize>, Exception> {
        let (first, direction) =
            if table == Table::Coils { (FIRST_COIL, Direction::Output) } else { (0, Direction::Input) };
        within(first, 16 * self.reach(direction), start, count)
    }

    fn starts_with_status(&self) -> bool {
        self.rack.layout(Direction::Input).has_status_word()
    }

    fn input_word(&self, index: usize) -> u16 {
        match index {
            0 if self.starts_with_status() => self.status_word(),
            _ => self.rack.inputs.0.get(index).copied().unwrap_or(0),
        }
    }

    /// Sets bits of the input image, and with them the terminals and the status that they show.
    fn preload_inputs(&mut self, positions: Range<usize>, bits: impl Iterator<Item = bool>) {
        let sets_status = self.starts_with_status() && positions.start < 16;
        if sets_status {
            self.rack.inputs.set_field(0..16, self.status_word());
        }
        positions.zip(bits).for_each(|(position, on)| self.rack.inputs.set_bit(position, on));
        if sets_status {
            self.status.preload(self.rack.inputs.field(0..16));
        }
        self.rack.adopt_inputs();
    }

    fn command_outputs(&mut self, state: u16) -> Diagnosis {
        let drive = match state {
            0 | 4 => Drive::Normal,
            1..=3 => Drive::Cleared,
            5..=7 => Drive::Fault,
            _ => return Diagnosis::Refuse(Exception::ILLEGAL_VALUE),
        };
        self.remember_outputs();
        self.commanded = drive;
        self.watchdog.recover();
        self.watchdog.expiries = 0;
        Diagnosis::Reply(state)
    }
}

impl<const SLOTS: usize, const WORDS: usize, const MEMORY: usize> Model for Adapter<SLOTS, WORDS, MEMORY> {
    fn supports(&self, function: u8) -> bool {
        use function::*;
        matches!(function, READ_COILS..=WRITE_REGISTER | DIAGNOSTICS | WRITE_COILS | WRITE_REGISTERS | READ_WRITE)
    }

    fn check_read(&self, function: u8, span: Span) -> Result<(), Exception> {
        let (table, count) = (Table::of(function).ok_or(Exception::ILLEGAL_FUNCTION)?, span.quantity.into());
        if table.holds_bits() {
            return self.bit_positions(table, span.start, count).map(drop);
        }
        require(match self.area(span.start, count)? {
            Area::Inputs(_) => true,
            Area::Outputs(_) | Area::Memory(_) => table == Table::Holding,
            Area::Object => self.object(span.start).is_some_and(|object| count <= object.len()),
        })
    }

    fn check_write(&self, function: u8, span: Span) -> Result<(), Exception> {
        let count = span.quantity.into();
        if Table::of(function) == Some(Table::Coils) {
            return self.bit_positions(Table::Coils, span.start, count).map(drop);
        }
        require(match self.area(span.start, count)? {
            Area::Inputs(_) => false,
            Area::Outputs(_) | Area::Memory(_) => true,
            Area::Object => self.writable_words(span.start).is_some_and(|length| count <= length),
        })
    }

    fn read_bit(&self, table: Table, address: u16) -> bool {
        match table {
            Table::Coils => address.checked_sub(FIRST_COIL).is_some_and(|bit| self.rack.outputs.bit(bit.into())),
            _ => self.input_word(usize::from(address / 16)) >> (address % 16) & 1 == 1,
        }
    }

    fn write_bit(&mut self, address: u16, on: bool) {
        if let Some(position) = address.checked_sub(FIRST_COIL) {
            self.rack.outputs.set_bit(position.into(), on);
        }
    }

    fn read_registers(&mut self, _function: u8, start: u16, values: &mut [u16]) {
        match self.area(start, values.len()) {
            Ok(Area::Inputs(words)) => {
                values.iter_mut().zip(words).for_each(|(to, index)| *to = self.input_word(index))
            }
            Ok(Area::Outputs(words)) => values.copy_from_slice(&self.rack.outputs.0[words]),
            Ok(Area::Memory(words)) => values.copy_from_slice(&self.memory[words]),
            Ok(Area::Object) => {
                values.iter_mut().zip(self.object(start).unwrap_or_default()).for_each(|(to, word)| *to = word);
            }
            Err(_) => values.fill(0),
        }
    }

    fn write_registers(&mut self, start: u16, values: &[u16]) -> Result<(), Exception> {
        match self.area(start, values.len())? {
            Area::Inputs(_) => return Err(Exception::ILLEGAL_ADDRESS),
            Area::Outputs(words) => self.rack.outputs.0[words].copy_from_slice(values),
            Area::Memory(words) => self.memory[words].copy_from_slice(values),
            Area::Object => self.write_object(start, values)?,
        }
        Ok(())
    }

    fn preload(&mut self, table: Table, start: u16, values: &[u16]) -> Result<(), Exception> {
        if table.holds_bits() {
            let (positions, bits) = (self.bit_positions(table, start, values.len())?, values.iter().map(|on| *on != 0));
            match table {
                Table::Coils => positions.zip(bits).for_each(|(position, on)| self.rack.outputs.set_bit(position, on)),
                _ => self.preload_inputs(positions, bits),
            }
            return Ok(());
        }
        match self.area(start, values.len())? {
            Area::Inputs(words) => {
                let bits = values.iter().flat_map(|word| (0..16).map(move |bit| word >> bit & 1 == 1));
                self.preload_inputs(16 * words.start..16 * words.end, bits);
                Ok(())
            }
            Area::Outputs(_) | Area::Memory(_) => self.write_registers(start, values),
            Area::Object => self.preload_object(start, values),
        }
    }

    fn set_input(&mut self, name: &str, value: i32) -> Result<(), InputError> {
        self.change_input(name, value)
    }

    fn advance(&mut self, now: Duration) {
        if self.now.replace(now).is_none() {
            self.watchdog.feed(now);
        }
        if self.watchdog_timeout().is_some_and(|timeout| self.watchdog.is_due(timeout, now)) {
            self.remember_outputs();
            self.watchdog.trip();
            self.status.on_watchdog_expiry();
        }
    }

    fn on_event(&mut self, event: Event) {
        match event {
            Event::IntactFrame => self.status.on_intact_frame(),
            Event::BadChecksum if self.is(Family::Na917x) => self.status.on_bad_checksum(),
            Event::Addressed => {
                self.watchdog.feed(self.time());
                if self.settings.recovers != 0 {
                    self.watchdog.recover();
                }
            }
            Event::CountersCleared => self.clear_errors(),
            Event::Restarted => self.restart(),
            Event::Attached(framing, line) => self.switches.suit(framing, line),
            _ => {}
        }
    }

    fn take_power_cycle(&mut self) -> bool {
        core::mem::take(&mut self.was_power_cycled)
    }

    fn unit(&self) -> Option<u8> {
        Some(self.unit)
    }

    fn diagnostic(&mut self, sub: u16, data: u16) -> Diagnosis {
        match (sub, data) {
            (diagnostic::RESTART, FACTORY_RESET) => {
                self.erase_settings();
                Diagnosis::Restart
            }
            (diagnostic::RESTART | diagnostic::CLEAR_COUNTERS..=diagnostic::NO_RESPONSES, _) => Diagnosis::Standard,
            (STATUS_WORD, 0) => Diagnosis::Reply(self.status_word()),
            (WATCHDOG_COUNT, 0) => Diagnosis::Reply(self.watchdog.expiries),
            (STATUS_WORD | WATCHDOG_COUNT, _) => Diagnosis::Refuse(Exception::ILLEGAL_VALUE),
            (OUTPUT_STATE, _) => self.command_outputs(data),
            _ => Diagnosis::Refuse(Exception::ILLEGAL_FUNCTION),
        }
    }
}
