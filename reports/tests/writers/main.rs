//! Fixed results in, text and files out.
#![cfg(test)]

mod escaping;
mod files;
mod fixtures;
mod grouping;
mod html;
mod junit;
mod terminal;
