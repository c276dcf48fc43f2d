//! Small pieces of syntax that profiles and scenarios share.

use std::fmt;
use std::marker::PhantomData;
use std::ops::{Deref, Range};
use std::str::FromStr;
use std::time::Duration;

use mbspec_wire::{Framing, Table};
use schemars::JsonSchema;
use serde::de::value::SeqAccessDeserializer;
use serde::de::{self, IntoDeserializer, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

use crate::Scalar;

#[derive(Deserialize, JsonSchema)]
#[serde(remote = "Table", rename_all = "lowercase")]
pub(crate) enum TableWord {
    Coils,
    Discrete,
    Holding,
    Input,
}

#[derive(Deserialize, JsonSchema)]
#[serde(remote = "Framing", rename_all = "lowercase")]
pub(crate) enum FramingWord {
    Tcp,
    Rtu,
    Ascii,
}

pub(crate) fn framings<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Vec<Framing>>, D::Error> {
    #[derive(Deserialize)]
    #[serde(transparent)]
    struct Link(#[serde(with = "FramingWord")] Framing);
    let links = Vec::<Link>::deserialize(deserializer)?;
    if links.is_empty() {
        return Err(de::Error::custom("name at least one of tcp, rtu and ascii, or leave the key out"));
    }
    Ok(Some(links.into_iter().map(|link| link.0).collect()))
}

/// A value that is written as a string.
pub(crate) fn parsed<'de, D: Deserializer<'de>, T: FromStr<Err: fmt::Display>>(deserializer: D) -> Result<T, D::Error> {
    String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
}

/// A bare number counts as text, so that the text's own reader can say what it lacks, such as a unit.
fn text_of<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    Ok(match Scalar::deserialize(deserializer)? {
        Scalar::Text(text) => text,
        number => number.to_string(),
    })
}

pub(crate) fn some_parsed<'de, D: Deserializer<'de>, T: FromStr<Err: fmt::Display>>(
    deserializer: D,
) -> Result<Option<T>, D::Error> {
    text_of(deserializer)?.parse().map(Some).map_err(de::Error::custom)
}

pub(crate) fn duration<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
    crate::parse_duration(&text_of(deserializer)?).map_err(de::Error::custom)
}

pub(crate) fn some_duration<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Duration>, D::Error> {
    duration(deserializer).map(Some)
}

/// A whole number in decimal, or in hex after `0x`.
pub fn parse_number(text: &str) -> Option<i64> {
    match text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")) {
        Some(digits) => i64::from_str_radix(digits, 16).ok(),
        None => text.parse().ok(),
    }
}

/// A number that stands as the key of a table, where TOML has only strings.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct NumberKey<T>(pub T);

impl<'de, T: TryFrom<i64>> Deserialize<'de> for NumberKey<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        let number = parse_number(&text).and_then(|number| T::try_from(number).ok());
        let most = (1u64 << (8 * size_of::<T>().min(4))) - 1;
        number
            .map(Self)
            .ok_or_else(|| de::Error::custom(format!("the key `{text}` should be a number from 0 to {most}")))
    }
}

/// A value and its place in the file. It wraps toml's own type, which has no schema.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(transparent)]
pub(crate) struct Spanned<T>(toml::Spanned<T>);

impl<T> Spanned<T> {
    pub fn new(span: Range<usize>, value: T) -> Self {
        Self(toml::Spanned::new(span, value))
    }

    pub fn into_inner(self) -> T {
        self.0.into_inner()
    }
}

impl<T> Deref for Spanned<T> {
    type Target = toml::Spanned<T>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<T: fmt::Display> fmt::Display for Spanned<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// One value, or a list of them.
#[derive(Debug, Clone)]
pub(crate) struct OneOrMany<T>(pub(crate) Vec<T>);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for OneOrMany<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Either<T>(PhantomData<T>);

        impl<'de, T: Deserialize<'de>> Visitor<'de> for Either<T> {
            type Value = Vec<T>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a value or a list of values")
            }

            fn visit_i64<E: de::Error>(self, number: i64) -> Result<Vec<T>, E> {
                Ok(vec![T::deserialize(number.into_deserializer())?])
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Vec<T>, E> {
                Ok(vec![T::deserialize(text.into_deserializer())?])
            }

            fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Vec<T>, A::Error> {
                let values = Vec::deserialize(SeqAccessDeserializer::new(list))?;
                if values.is_empty() { Err(de::Error::custom("the list is empty")) } else { Ok(values) }
            }
        }

        deserializer.deserialize_any(Either(PhantomData)).map(Self)
    }
}
