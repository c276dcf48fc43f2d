//! The result of an mbspec run, and the writers that show it.

pub mod fields;
pub mod load;
pub mod terminal;

mod baseline;
mod capture;
mod comparison;
mod conclusion;
mod coverage;
mod findings;
mod html;
mod interval_log;
mod junit;
mod markdown;
mod merge;
mod model;
mod out_dir;
mod read;
mod text;
mod traffic;
mod untested;
mod upkeep;
mod wording;

pub use baseline::{BaselineError, KnownFaults, Scope, check_baseline, hold_against};
pub use comparison::Comparison;
pub use merge::{MergeError, merge};
pub use model::*;
pub use out_dir::{OutDir, WriteError};
pub use read::{ReadError, read, result_file};
pub use wording::duration;
