//! The result of an mbspec run, and the writers that show it.

pub mod terminal;

mod model;
mod out_dir;
mod text;

pub use model::*;
pub use out_dir::{OutDir, WriteError};
