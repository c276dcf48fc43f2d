//! Groups of settings, and how their fields are read from the file and merged.

use std::mem;

use serde::de::Error;
use serde::{Deserialize, Deserializer};

use super::value::Value;

/// A switch, an optional value, a list, or a group of these. Its `Default` means that nobody has set it.
pub(crate) trait Setting: Default + PartialEq {
    /// A complaint is the rest of a sentence that begins with the key.
    fn read<'de, D: Deserializer<'de>>(file: D) -> Result<Self, D::Error>;

    fn is_set(&self) -> bool {
        *self != Self::default()
    }

    /// Takes from `lower` what is not set here.
    fn fill_from(&mut self, lower: Self) {
        if !self.is_set() {
            *self = lower;
        }
    }
}

pub(super) trait Group {
    fn keys_set(&self) -> Vec<&'static str>;
}

/// Declares a group. Each field is a long option and a key of the file, and its doc comment is the help for both.
macro_rules! settings {
    ($(#[$doc:meta])* struct $name:ident { $($(#[$attribute:meta])* $field:ident: $type:ty,)* }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Default, PartialEq, clap::Args, serde::Deserialize, schemars::JsonSchema)]
        #[serde(default)]
        #[schemars(inline)]
        pub(crate) struct $name {
            $($(#[$attribute])* #[serde(deserialize_with = "super::setting::Setting::read")] pub $field: $type,)*
        }

        impl super::setting::Setting for $name {
            fn read<'de, D: serde::Deserializer<'de>>(file: D) -> Result<Self, D::Error> {
                serde::Deserialize::deserialize(file)
            }

            fn fill_from(&mut self, lower: Self) {
                $(super::setting::Setting::fill_from(&mut self.$field, lower.$field);)*
            }
        }

        impl super::setting::Group for $name {
            fn keys_set(&self) -> Vec<&'static str> {
                let keys = [$(super::setting::Setting::is_set(&self.$field).then_some(stringify!($field))),*];
                keys.into_iter().flatten().collect()
            }
        }
    };
}
pub(super) use settings;

impl Setting for bool {
    fn read<'de, D: Deserializer<'de>>(file: D) -> Result<Self, D::Error> {
        Self::deserialize(file).map_err(|_| Error::custom("is true or false"))
    }
}

impl<T: Value> Setting for Option<T> {
    fn read<'de, D: Deserializer<'de>>(file: D) -> Result<Self, D::Error> {
        T::one(&Deserialize::deserialize(file)?).map(Some).map_err(Error::custom)
    }
}

impl<T: Value> Setting for Vec<T> {
    fn read<'de, D: Deserializer<'de>>(file: D) -> Result<Self, D::Error> {
        let items = match Deserialize::deserialize(file)? {
            toml::Value::Array(items) => items,
            one => vec![one],
        };
        let lists: Result<Vec<_>, _> = items.iter().map(T::several).collect();
        Ok(lists.map_err(Error::custom)?.into_iter().flatten().collect())
    }

    fn fill_from(&mut self, lower: Self) {
        if self.is_empty() || T::ADDS_UP {
            let own = mem::replace(self, lower);
            self.extend(own);
        }
    }
}
