//! The sensors, what they read, and the extremes of those readings.

// The manual's dashes before these codes are taken as bullets, not as signs.
const SHORT: i16 = 32767;
const OPEN: i16 = 32766;
const UNUSED: i16 = 32748;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Reading {
    // In the order in which a group prefers them.
    Unused,
    Open,
    Short,
    Degrees(i16),
}

impl Reading {
    /// A group shows a code only if none of its sensors has a temperature.
    pub fn warmest(readings: impl Iterator<Item = Self>) -> Self {
        readings.max().unwrap_or(Self::Unused)
    }

    pub fn temperature(self) -> Option<i16> {
        if let Self::Degrees(degrees) = self { Some(degrees) } else { None }
    }

    pub fn code(self) -> i16 {
        match self {
            Self::Unused => UNUSED,
            Self::Open => OPEN,
            Self::Short => SHORT,
            Self::Degrees(degrees) => degrees,
        }
    }

    pub fn from_code(code: i16) -> Self {
        match code {
            UNUSED => Self::Unused,
            OPEN => Self::Open,
            SHORT => Self::Short,
            degrees => Self::Degrees(degrees),
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Sensor {
    pub temperature: i16,
    pub is_shorted: bool,
    pub is_open: bool,
}

impl Default for Sensor {
    fn default() -> Self {
        Self { temperature: 20, is_shorted: false, is_open: false }
    }
}

impl Sensor {
    pub fn reading(self) -> Reading {
        match self {
            Self { is_shorted: true, .. } => Reading::Short,
            Self { is_open: true, .. } => Reading::Open,
            Self { temperature, .. } => Reading::Degrees(temperature),
        }
    }

    /// Takes on the condition that gives this reading.
    pub fn show(&mut self, reading: Reading) {
        self.temperature = reading.temperature().unwrap_or(self.temperature);
        (self.is_shorted, self.is_open) = (reading == Reading::Short, reading == Reading::Open);
    }
}

/// A stored maximum or minimum. It is empty from a reset until the next temperature.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Extreme(pub Option<i16>);

impl Extreme {
    pub fn follow(&mut self, temperature: i16, further_out: fn(i16, i16) -> i16) {
        self.0 = Some(further_out(self.0.unwrap_or(temperature), temperature));
    }
}
