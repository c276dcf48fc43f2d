//! A run as text for a terminal.

pub use crate::text::printable;
use crate::{CaseResult, RunResult, Setup};

pub fn header(setup: &Setup) -> String {
    format!("target  {}\n", printable(&setup.target))
}

pub fn case_line(case: &CaseResult) -> String {
    format!("{:?} {}", case.verdict, printable(&case.id))
}

pub fn summary(result: &RunResult) -> String {
    format!("{:?}\n", result.summary)
}
