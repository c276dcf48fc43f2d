//! Profiles and scenarios, from their text to the bytes that they stand for.
#![cfg(test)]

mod bundled;
mod diagnostics;
mod docs;
mod expansion;
mod files;
mod format_1;
mod hex;
mod profile_checks;
mod properties;
mod size;
mod steps;
mod support;
