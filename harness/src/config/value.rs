//! The values of options. The file spells them as the command line does, with or without quotes around a number.

use std::num::NonZeroU64;
use std::path::PathBuf;
use std::time::Duration;

use mbspec_scenarios::load::{ErrorBudget, Stage};
use mbspec_scenarios::parse_duration;

pub(crate) trait Value: Sized + PartialEq {
    /// In a list, one text may hold several, as in "1,2,3".
    const TAKES_COMMAS: bool = false;
    /// A list does not replace the one beneath it.
    const ADDS_UP: bool = false;

    fn from_text(text: &str) -> Result<Self, String>;

    fn one(value: &toml::Value) -> Result<Self, String> {
        parsed(&text_of(value)?)
    }

    /// What one item of a list stands for.
    fn several(item: &toml::Value) -> Result<Vec<Self>, String> {
        text_of(item)?.split(|c| Self::TAKES_COMMAS && c == ',').map(parsed).collect()
    }
}

pub(super) fn text_of(value: &toml::Value) -> Result<String, String> {
    match value {
        toml::Value::String(text) => Ok(text.clone()),
        toml::Value::Integer(number) => Ok(number.to_string()),
        toml::Value::Float(number) => Ok(number.to_string()),
        other => Err(format!("takes a text or a number, not a value of the type {}", other.type_str())),
    }
}

pub(super) fn parsed<T: Value>(text: &str) -> Result<T, String> {
    T::from_text(text).map_err(|why| format!("cannot be `{text}`: {why}"))
}

macro_rules! values {
    ($($type:ty => $parse:expr;)*) => {$(
        impl Value for $type {
            fn from_text(text: &str) -> Result<Self, String> {
                $parse(text)
            }
        }
    )*};
}

values! {
    String => |text: &str| Ok(text.to_owned());
    PathBuf => |text: &str| if text.is_empty() { Err("give a path".to_owned()) } else { Ok(text.into()) };
    Duration => |text| parse_duration(text).map_err(|error| error.to_string());
    Stage => str::parse;
    ErrorBudget => str::parse;
    f64 => |text: &str| text.parse().map_err(|_| "give a number".to_owned());
    u32 => |text| whole(text, Self::MIN, Self::MAX);
    u64 => |text| whole(text, Self::MIN, Self::MAX);
    usize => |text| whole(text, Self::MIN, Self::MAX);
    NonZeroU64 => |text| whole(text, Self::MIN, Self::MAX);
}

impl Value for u8 {
    const TAKES_COMMAS: bool = true;

    fn from_text(text: &str) -> Result<Self, String> {
        whole(text, Self::MIN, Self::MAX)
    }
}

fn whole<T: std::str::FromStr + std::fmt::Display>(text: &str, least: T, most: T) -> Result<T, String> {
    text.parse().map_err(|_| format!("give a whole number from {least} to {most}"))
}
