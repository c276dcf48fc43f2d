//! The Ziehl TR600 temperature relay: six Pt100 sensors, six limit alarms, a fault alarm and seven relays.
//!
//! The registers follow "TR600 RS485 Schnittstelle mit Modbus Kommunikationsprotokoll", 5.3. That manual does not say
//! how the settings interact, so the alarms are this model's reading of them.

mod alarm;
mod map;
mod sensor;
mod settings;
#[cfg(test)]
mod tests;

use core::time::Duration;

use mbspec_wire::{Exception, Span, Table, function};

use self::alarm::{Alarm, State};
use self::map::{ALARMS, Register, SENSORS, SOURCES};
use self::sensor::{Extreme, Reading, Sensor};
use self::settings::Settings;
use crate::{InputError, Model};

/// 12360-1400-04.
const VERSION: u16 = 0x0004;

/// What a stored extreme takes as the order to reset.
const RESET_EXTREME: i16 = 1;

const UNKNOWN_INPUT: InputError = InputError::UnknownName {
    known: "sensor.N, sensor.N.short and sensor.N.open for N from 1 to 6, reset, range_checks",
};

/// A TR600. By default all sensors are at 20 °C, and alarm N switches relay KN on when sensor N is above 100 °C.
///
/// | Input | Values |
/// |---|---|
/// | `sensor.N` | The temperature of sensor 1 to 6, from -270 to 999 °C |
/// | `sensor.N.short`, `sensor.N.open` | 1 for a short or an open circuit, 0 to mend it |
/// | `reset` | 1 presses the key that releases latched alarms |
/// | `range_checks` | 0 makes it store any setting, 1 makes it refuse those outside their range |
///
/// Group temperatures, the fault alarm and the relays follow from the rest, so they cannot be preloaded.
///
/// ```
/// use core::time::Duration;
/// use mbspec_device::{Model, Server, tr600::Tr600, wire::Framing};
///
/// let mut server = Server::new(1, Tr600::default());
/// server.model_mut().set_input("sensor.1", 120)?;
/// let relay_k1 = server.on_request(Framing::Rtu, 1, &[0x03, 0x00, 0x60, 0x00, 0x01], Duration::from_secs(1));
/// assert_eq!(relay_k1.unwrap(), [0x03, 0x02, 0x00, 0x01]);
/// # Ok::<(), mbspec_device::InputError>(())
/// ```
#[derive(Debug, Clone)]
pub struct Tr600 {
    settings: Settings,
    sensors: [Sensor; SENSORS],
    maxima: [Extreme; SOURCES],
    minima: [Extreme; SOURCES],
    alarms: [Alarm; ALARMS],
    version: u16,
    checks_ranges: bool,
    now: Duration,
}

impl Default for Tr600 {
    fn default() -> Self {
        let mut device = Self {
            settings: Settings::default(),
            sensors: Default::default(),
            maxima: Default::default(),
            minima: Default::default(),
            alarms: Default::default(),
            version: VERSION,
            checks_ranges: true,
            now: Duration::ZERO,
        };
        device.react();
        device
    }
}

impl Tr600 {
    fn sensor_reading(&self, sensor: usize) -> Reading {
        if self.settings.is_in_use(sensor) { self.sensors[sensor].reading() } else { Reading::Unused }
    }

    fn reading(&self, source: usize) -> Reading {
        Reading::warmest(map::sensors_of(source).map(|sensor| self.sensor_reading(sensor)))
    }

    fn has_fault(&self) -> bool {
        (0..SENSORS).any(|sensor| matches!(self.sensor_reading(sensor), Reading::Short | Reading::Open))
    }

    /// Follows every change of an input or a setting, so that between two calls only the delays have work to do.
    fn react(&mut self) {
        for source in 0..SOURCES {
            if let Some(temperature) = self.reading(source).temperature() {
                self.maxima[source].follow(temperature, i16::max);
                self.minima[source].follow(temperature, i16::min);
            }
        }
        for alarm in 0..ALARMS {
            let temperature = self.settings.source(alarm).and_then(|source| self.reading(source).temperature());
            self.alarms[alarm].on_temperature(&self.settings.alarm(alarm), temperature, self.now);
        }
    }

    fn content(&self, register: Register) -> i16 {
        match register {
            Register::Setting(setting, index) => self.settings.get(setting, index),
            Register::Maximum(source) => self.maxima[source].0.unwrap_or_else(|| self.reading(source).code()),
            Register::Minimum(source) => self.minima[source].0.unwrap_or_else(|| self.reading(source).code()),
            Register::Temperature(source) => self.reading(source).code(),
            Register::AlarmState(alarm) => self.alarms[alarm].state() as i16,
            Register::FaultAlarm => self.has_fault().into(),
            Register::Relay(alarm) => self.alarms[alarm].is_relay_on(&self.settings.alarm(alarm)).into(),
            Register::FaultRelay => (self.has_fault() != self.settings.fault_opens_relay()).into(),
            Register::Version => self.version.cast_signed(),
        }
    }

    fn write(&mut self, register: Register, value: i16) -> Result<(), Exception> {
        match register {
            Register::Setting(setting, index) if setting.range().contains(&value) || !self.checks_ranges => {
                self.settings.set(setting, index, value);
            }
            Register::Maximum(source) if value == RESET_EXTREME => self.maxima[source] = Extreme(None),
            Register::Minimum(source) if value == RESET_EXTREME => self.minima[source] = Extreme(None),
            _ if self.checks_ranges => return Err(Exception::ILLEGAL_VALUE),
            _ => {}
        }
        Ok(())
    }

    fn force(&mut self, register: Register, value: i16) -> Result<(), Exception> {
        match register {
            Register::Setting(setting, index) => self.settings.set(setting, index, value),
            Register::Maximum(source) => self.maxima[source] = Extreme(Some(value)),
            Register::Minimum(source) => self.minima[source] = Extreme(Some(value)),
            Register::Temperature(sensor @ ..SENSORS) => match Reading::from_code(value) {
                Reading::Unused => self.settings.take_out_of_use(sensor),
                reading => self.sensors[sensor].show(reading),
            },
            Register::AlarmState(alarm) => {
                self.alarms[alarm].enter(State::from_code(value).ok_or(Exception::ILLEGAL_VALUE)?, self.now);
            }
            Register::Version => self.version = value.cast_unsigned(),
            _ => return Err(Exception::ILLEGAL_ADDRESS),
        }
        Ok(())
    }

    /// Stores all the values or none, and only then reacts, so that no alarm sees half of a request.
    fn store(
        &mut self,
        start: u16,
        values: &[u16],
        store_one: fn(&mut Self, Register, i16) -> Result<(), Exception>,
    ) -> Result<(), Exception> {
        let mut changed = self.clone();
        for (address, value) in (usize::from(start)..).zip(values) {
            store_one(&mut changed, Register::at(address).ok_or(Exception::ILLEGAL_ADDRESS)?, value.cast_signed())?;
        }
        changed.react();
        *self = changed;
        Ok(())
    }

    fn set_sensor_input(&mut self, name: &str, value: i32) -> Result<(), InputError> {
        let Some([digit @ b'1'..=b'6', aspect @ ..]) = name.strip_prefix("sensor.").map(str::as_bytes) else {
            return Err(UNKNOWN_INPUT);
        };
        let sensor = &mut self.sensors[usize::from(digit - b'1')];
        match aspect {
            b"" => sensor.temperature = temperature(value)?,
            b".short" => sensor.is_shorted = switch(value)?,
            b".open" => sensor.is_open = switch(value)?,
            _ => return Err(UNKNOWN_INPUT),
        }
        Ok(())
    }
}

/// The manual gives no measuring range. This one reaches past every limit, and stays clear of the fault codes.
fn temperature(value: i32) -> Result<i16, InputError> {
    match i16::try_from(value) {
        Ok(degrees @ -270..=999) => Ok(degrees),
        _ => Err(InputError::BadValue { allowed: "from -270 to 999" }),
    }
}

fn switch(value: i32) -> Result<bool, InputError> {
    bool::try_from(value).map_err(|_| InputError::BadValue { allowed: "0 or 1" })
}

fn check_below(span: Span, end: u16) -> Result<(), Exception> {
    if span.end() <= end.into() { Ok(()) } else { Err(Exception::ILLEGAL_ADDRESS) }
}

impl Model for Tr600 {
    fn supports(&self, function: u8) -> bool {
        matches!(function, function::READ_HOLDING | function::WRITE_REGISTERS)
    }

    fn check_read(&self, _function: u8, span: Span) -> Result<(), Exception> {
        check_below(span, map::END)
    }

    fn check_write(&self, _function: u8, span: Span) -> Result<(), Exception> {
        check_below(span, map::END_OF_WRITABLE)
    }

    // No function that it supports reaches a bit.
    fn read_bit(&self, _table: Table, _address: u16) -> bool {
        false
    }

    fn write_bit(&mut self, _address: u16, _on: bool) {}

    fn read_registers(&mut self, _function: u8, start: u16, values: &mut [u16]) {
        for (address, value) in (usize::from(start)..).zip(values) {
            *value = Register::at(address).map_or(0, |register| self.content(register).cast_unsigned());
        }
    }

    fn write_registers(&mut self, start: u16, values: &[u16]) -> Result<(), Exception> {
        self.store(start, values, Self::write)
    }

    fn preload(&mut self, table: Table, start: u16, values: &[u16]) -> Result<(), Exception> {
        if table == Table::Holding { self.store(start, values, Self::force) } else { Err(Exception::ILLEGAL_ADDRESS) }
    }

    fn set_input(&mut self, name: &str, value: i32) -> Result<(), InputError> {
        match name {
            "range_checks" => self.checks_ranges = switch(value)?,
            "reset" => {
                if switch(value)? {
                    self.alarms.iter_mut().for_each(Alarm::release);
                }
            }
            _ => self.set_sensor_input(name, value)?,
        }
        self.react();
        Ok(())
    }

    fn advance(&mut self, now: Duration) {
        self.now = now;
        for (index, alarm) in self.alarms.iter_mut().enumerate() {
            alarm.on_time(&self.settings.alarm(index), now);
        }
    }
}
