//! The result of an mbspec run, and the writers that show it.

mod model;

pub use model::*;
