//! Shared by the integration tests.

// Each test binary uses only a part of this, and a panic is how support code fails a test.
#![allow(dead_code, clippy::expect_used, clippy::panic, clippy::unwrap_used)]

pub mod peers;
