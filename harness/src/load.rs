//! Load tests.

pub(crate) mod engine;
