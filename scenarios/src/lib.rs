//! What mbspec tests, as data: the rule catalogue, profiles, scenarios and the bundled suites.
//!
//! This crate serves the `mbspec` crate. The file formats are stable; its Rust interface is not.

pub mod bundled;
pub mod foreign;
pub mod load;
pub mod profile;
pub mod rules;
pub mod scenario;
pub mod schema;
pub mod stimulus;

mod error;
mod expr;
mod hex;
mod plural;
mod source;
mod syntax;
mod time;
mod toml_text;
mod value;

pub use error::{FileError, nearest, suggestion};
pub use hex::{Pattern, styles};
pub use plural::counted;
pub use profile::Profile;
pub use rules::{Aspect, Rule};
pub use scenario::Scenario;
pub use source::{CONFIG_NAME, MAX_FILE_BYTES, Source, decode_text};
pub use syntax::parse_number;
pub use time::{Pause, TimeError, parse_duration};
pub use toml_text::{TomlText, TomlValue};
pub use value::{Encoding, Scalar};
