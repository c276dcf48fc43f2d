//! What lies at which address, and the range of each setting: the tables of section 5.3.

use core::ops::{Range, RangeInclusive};

pub(super) const SENSORS: usize = 6;
/// The limit alarms. The fault alarm is a seventh.
pub(super) const ALARMS: usize = 6;
/// The sensors, then their seven groups.
pub(super) const SOURCES: usize = 13;

pub(super) const END_OF_SETTINGS: usize = 0x32;
pub(super) const END_OF_WRITABLE: u16 = 0x4C;
pub(super) const END: u16 = 0x68;

/// The discriminant is the first address.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Setting {
    Connection = 0x00,
    Limit = 0x06,
    Source = 0x0C,
    Hysteresis = 0x12,
    OnDelay = 0x18,
    OffDelay = 0x1E,
    Latching = 0x24,
    Function = 0x2A,
    FaultFunction = 0x30,
    CodeLock = 0x31,
}

impl Setting {
    const ALL: [Self; 10] = [
        Self::Connection,
        Self::Limit,
        Self::Source,
        Self::Hysteresis,
        Self::OnDelay,
        Self::OffDelay,
        Self::Latching,
        Self::Function,
        Self::FaultFunction,
        Self::CodeLock,
    ];

    pub fn range(self) -> RangeInclusive<i16> {
        match self {
            Self::Connection => -2..=999,
            Self::Limit => -199..=860,
            Self::Source => 0..=12,
            Self::Hysteresis => 1..=99,
            Self::OnDelay => 1..=999,
            Self::OffDelay => 0..=999,
            Self::Latching | Self::CodeLock => 0..=1,
            Self::Function => 1..=4,
            Self::FaultFunction => 1..=2,
        }
    }
}

/// Sensors, sources and alarms count from 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Register {
    Setting(Setting, usize),
    Maximum(usize),
    Minimum(usize),
    Temperature(usize),
    AlarmState(usize),
    FaultAlarm,
    Relay(usize),
    FaultRelay,
    Version,
}

impl Register {
    pub fn at(address: usize) -> Option<Self> {
        Some(match address {
            ..END_OF_SETTINGS => {
                let setting = Setting::ALL.into_iter().rfind(|setting| *setting as usize <= address)?;
                Self::Setting(setting, address - setting as usize)
            }
            0x32..=0x3E => Self::Maximum(address - 0x32),
            0x3F..=0x4B => Self::Minimum(address - 0x3F),
            0x4C..=0x58 => Self::Temperature(address - 0x4C),
            0x59..=0x5E => Self::AlarmState(address - 0x59),
            0x5F => Self::FaultAlarm,
            0x60..=0x65 => Self::Relay(address - 0x60),
            0x66 => Self::FaultRelay,
            0x67 => Self::Version,
            _ => return None,
        })
    }
}

pub(super) fn sensors_of(source: usize) -> Range<usize> {
    const GROUPS: [Range<usize>; SOURCES - SENSORS] = [0..3, 3..5, 3..6, 0..6, 0..2, 2..4, 4..6];
    source.checked_sub(SENSORS).map_or(source..source + 1, |group| GROUPS[group].clone())
}
