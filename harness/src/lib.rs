//! A conformance test harness for Modbus TCP, RTU and ASCII devices.
//!
//! [`run_tests`] makes each case of a [`Suite`] a test of `cargo test`. [`command_line`] is the `mbspec` program.
//!
//! Data flows one way: profile and scenarios, plan, link, transcript, verdicts, result.
#![warn(missing_debug_implementations, missing_docs)]

mod cli;
mod config;
mod error;
mod events;
mod explore;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod judge;
mod load;
mod master;
mod output;
mod prepare;
mod probe;
mod restore;
mod run;
mod session;
mod suite;

pub use cli::command_line;
pub use suite::{Suite, run_tests};
