//! Fixed results in, text and files out.
#![cfg(test)]

mod baseline;
#[cfg(unix)]
mod browser;
mod capture;
mod charts;
#[cfg(unix)]
mod chromium;
mod comparison;
mod escaping;
mod files;
mod fixtures;
mod grouping;
mod headline;
mod html;
mod interval_log;
mod junit;
mod line;
mod loads;
mod markdown;
mod merge;
mod read;
mod terminal;
