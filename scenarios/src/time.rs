use std::str::FromStr;
use std::time::Duration;

use mbspec_wire::line::Line;

const LONGEST: Duration = Duration::from_secs(7 * 24 * 3600);

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum TimeError {
    #[error("`{0}` is not a time: write a number and its unit, as in 750us, 20ms, 1.5s or 2min")]
    Duration(String),
    #[error("`{0}` is not a pause: write a number and its unit, as in 20ms, 2 chars, 0.9 t1.5 or 2 t3.5")]
    Pause(String),
    #[error("`{0}` is longer than the limit of 7 days")]
    TooLong(String),
}

fn number_and_unit(text: &str) -> Option<(f64, &str)> {
    let text = text.trim();
    let (number, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.')?);
    Some((number.parse().ok()?, unit.trim_start()))
}

/// Reads a time that carries its unit, such as `20ms`.
pub fn parse_duration(text: &str) -> Result<Duration, TimeError> {
    let nanos = match number_and_unit(text) {
        Some((number, "us" | "\u{B5}s" | "\u{3BC}s")) => number * 1e3,
        Some((number, "ms")) => number * 1e6,
        Some((number, "s")) => number * 1e9,
        Some((number, "m" | "min")) => number * 60e9,
        Some((number, "h")) => number * 3600e9,
        _ => return Err(TimeError::Duration(text.to_owned())),
    };
    Some(Duration::from_nanos(nanos.round() as u64))
        .filter(|time| *time <= LONGEST)
        .ok_or(TimeError::TooLong(text.to_owned()))
}

/// A silence, as a time or as a multiple of one of the line's own times.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Pause {
    Time(Duration),
    Chars(f64),
    T15(f64),
    T35(f64),
}

impl Pause {
    pub fn on(self, line: Line) -> Duration {
        match self {
            Self::Time(time) => time,
            Self::Chars(factor) => line.chars(1).mul_f64(factor),
            Self::T15(factor) => line.t15().mul_f64(factor),
            Self::T35(factor) => line.t35().mul_f64(factor),
        }
    }
}

impl FromStr for Pause {
    type Err = TimeError;

    fn from_str(text: &str) -> Result<Self, TimeError> {
        const LARGEST_FACTOR: f64 = 1e6;
        match number_and_unit(text).filter(|(factor, _)| *factor <= LARGEST_FACTOR) {
            Some((factor, "char" | "chars")) => Ok(Self::Chars(factor)),
            Some((factor, "t1.5")) => Ok(Self::T15(factor)),
            Some((factor, "t3.5")) => Ok(Self::T35(factor)),
            _ => parse_duration(text).map(Self::Time).map_err(|error| match error {
                TimeError::Duration(text) => TimeError::Pause(text),
                other => other,
            }),
        }
    }
}
