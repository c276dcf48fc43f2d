//! The `mbspec` program, tested from outside. Tests that need more than Rust are ignored unless `ci/test` runs them.

// A panic is how a helper function fails its test.
#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used)]

#[cfg(unix)]
mod adapters;
mod bad_links;
mod bad_usage;
mod baseline;
mod camille_bauer;
mod capture;
mod ci_templates;
mod clients;
mod completions;
mod config;
mod decode;
mod explore;
mod false_alarms;
#[cfg(unix)]
mod firmware;
mod fnio;
mod fnio_layout;
mod import;
mod load;
#[cfg(unix)]
mod manual;
mod options;
#[cfg(target_os = "linux")]
mod output;
mod own_device;
mod peers;
mod probe;
mod recovery;
#[cfg(unix)]
mod released;
mod report;
mod report_page;
mod safety;
mod schemas;
#[cfg(target_os = "linux")]
mod serial_port;
mod serve_under_load;
mod sparing;
#[cfg(unix)]
mod spawn;
mod support;
mod tr600;
mod unruly_servers;
