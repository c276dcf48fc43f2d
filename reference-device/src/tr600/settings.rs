//! The stored settings and their meaning. Any of them may be out of range, since the range checks can be off.

use core::time::Duration;

use super::alarm::{AlarmSettings, Direction};
use super::map::{ALARMS, END_OF_SETTINGS, SENSORS, SOURCES, Setting};

const THREE_WIRE: i16 = -2;
const NOT_CONNECTED: i16 = -1;

#[derive(Debug, Clone)]
pub(super) struct Settings([i16; END_OF_SETTINGS]);

/// The manual gives no factory settings.
impl Default for Settings {
    fn default() -> Self {
        let mut settings = Self([0; END_OF_SETTINGS]);
        (0..SENSORS).for_each(|sensor| settings.set(Setting::Connection, sensor, THREE_WIRE));
        for alarm in 0..ALARMS {
            settings.set(Setting::Limit, alarm, 100);
            settings.set(Setting::Source, alarm, alarm as i16);
            settings.set(Setting::Hysteresis, alarm, 3);
            settings.set(Setting::OnDelay, alarm, 1);
            settings.set(Setting::Function, alarm, 1);
        }
        settings.set(Setting::FaultFunction, 0, 1);
        settings
    }
}

impl Settings {
    pub fn get(&self, setting: Setting, index: usize) -> i16 {
        self.0[setting as usize + index]
    }

    pub fn set(&mut self, setting: Setting, index: usize, value: i16) {
        self.0[setting as usize + index] = value;
    }

    pub fn is_in_use(&self, sensor: usize) -> bool {
        self.get(Setting::Connection, sensor) != NOT_CONNECTED
    }

    pub fn take_out_of_use(&mut self, sensor: usize) {
        self.set(Setting::Connection, sensor, NOT_CONNECTED);
    }

    pub fn fault_opens_relay(&self) -> bool {
        self.get(Setting::FaultFunction, 0) == 2
    }

    pub fn source(&self, alarm: usize) -> Option<usize> {
        usize::try_from(self.get(Setting::Source, alarm)).ok().filter(|source| *source < SOURCES)
    }

    pub fn alarm(&self, alarm: usize) -> AlarmSettings {
        let get = |setting| self.get(setting, alarm);
        let count = |setting| u64::try_from(get(setting)).unwrap_or(0);
        let function = get(Setting::Function);
        AlarmSettings {
            limit: get(Setting::Limit),
            hysteresis: get(Setting::Hysteresis),
            on_delay: Duration::from_millis(100 * count(Setting::OnDelay)),
            off_delay: Duration::from_secs(count(Setting::OffDelay)),
            latches: get(Setting::Latching) != 0,
            direction: if matches!(function, 3 | 4) { Direction::Below } else { Direction::Above },
            opens_relay: matches!(function, 2 | 4),
        }
    }
}
