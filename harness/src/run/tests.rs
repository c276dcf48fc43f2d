//! Whole runs in simulated time.

mod benches;
mod companions;
mod cross;
mod mutation;
mod outside;
pub(crate) mod simulated;
mod timing;
mod verdicts;
