//! The adapter's physical side, by name.

use super::catalogue::Module;
use super::switches::HIGHEST_ROTARY;
use super::{Adapter, Family, status};
use crate::InputError;

const NA917X_NAMES: &str = "slots, slot.N.module, slot.N.io_code, slot.N.input, slot.N.input.K, field_power, \
    fnbus_status, dip, rotary, power_cycle";
const NA937X_NAMES: &str =
    "slots, slot.N.module, slot.N.io_code, slot.N.input, slot.N.input.K, field_power, fnbus_status, power_cycle";

fn up_to<T: TryFrom<i32> + PartialOrd>(most: T, value: i32, allowed: &'static str) -> Result<T, InputError> {
    T::try_from(value).ok().filter(|value| *value <= most).ok_or(InputError::BadValue { allowed })
}

impl<const SLOTS: usize, const WORDS: usize, const MEMORY: usize> Adapter<SLOTS, WORDS, MEMORY> {
    pub(super) fn change_input(&mut self, name: &str, value: i32) -> Result<(), InputError> {
        let has_switches = self.is(Family::Na917x);
        match name {
            "field_power" => self.status.set_field_power(up_to(1, value, "0 or 1")? == 1u8),
            "fnbus_status" => {
                let fault = up_to(status::BUS_EMPTY, value, "0 to 4")?;
                self.remember_outputs();
                self.status.bus_fault = fault;
            }
            "dip" if has_switches => self.switches.dip = Some(up_to(u8::MAX, value, "0 to 255")?),
            "rotary" if has_switches => self.switches.rotary = up_to(HIGHEST_ROTARY, value, "0 to 99")?,
            "power_cycle" if value == 1 => self.power_cycle(),
            "power_cycle" => return Err(InputError::BadValue { allowed: "1" }),
            "slots" => {
                let fitted = self.rack.slots().len();
                let count = up_to(fitted, value, "at most the number of fitted slots")?;
                if count < fitted {
                    self.rack.truncate(count);
                    self.on_rearranged();
                }
            }
            _ => {
                let unknown = InputError::UnknownName { known: if has_switches { NA917X_NAMES } else { NA937X_NAMES } };
                return self.change_slot(name, value).unwrap_or(Err(unknown));
            }
        }
        Ok(())
    }

    /// `None` if the name is not one of a slot.
    fn change_slot(&mut self, name: &str, value: i32) -> Option<Result<(), InputError>> {
        let (number, property) = name.strip_prefix("slot.")?.split_once('.')?;
        let index = number.parse::<usize>().ok()?.checked_sub(1)?;
        let code = u16::try_from(value).ok();
        Some(match property {
            "module" => {
                let module = code.and_then(|number| Module::find(self.product.family, number));
                self.fit(index, module, "an ST number of the catalogue as hex digits, such as 0x1324")
            }
            "io_code" => self.fit(index, code.map(Module::generic), "an I/O code, 0 to 0xFFFF"),
            "input" => self.set_terminals(index, 0, value),
            _ => self.set_terminals(index, property.strip_prefix("input.")?.parse().ok()?, value),
        })
    }

    fn fit(&mut self, index: usize, module: Option<Module>, allowed: &'static str) -> Result<(), InputError> {
        let module = module.ok_or(InputError::BadValue { allowed })?;
        if self.rack.slots().get(index).is_none_or(|slot| slot.module != module) {
            let known = "slots up to one past the last that is fitted, 32 on an NA917x and 63 on an NA937x at most";
            self.rack.fit(index, module).ok_or(InputError::UnknownName { known })?;
            self.on_rearranged();
        }
        Ok(())
    }

    fn set_terminals(&mut self, index: usize, word: usize, value: i32) -> Result<(), InputError> {
        let known = "only the input words of the modules that are fitted by now";
        let bits = self.rack.input_bits(index, word).ok_or(InputError::UnknownName { known })?;
        let lowest = if bits == 16 { i16::MIN.into() } else { 0 };
        if !(lowest..1 << bits).contains(&value) {
            return Err(InputError::BadValue { allowed: "a word, or no more bits than the module has points" });
        }
        self.rack.set_input(index, word, value as u16);
        Ok(())
    }
}
