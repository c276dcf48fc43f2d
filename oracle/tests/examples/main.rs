//! The oracle against printed exchanges, as they are and with one thing spoilt. No server takes part.
#![cfg(test)]

mod check;
mod frames;
mod pdus;
mod support;
mod transcripts;
