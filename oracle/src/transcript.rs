//! What went over a link. It does not say which side mbspec was, if it was any.

use std::time::Duration;

/// The side that some bytes came from.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Sender {
    Client,
    Server,
}

/// Bytes that one side sent in one go.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Entry {
    /// When the first of them was seen.
    pub at: Duration,
    /// A serial line is one connection.
    pub connection: u32,
    pub sender: Sender,
    pub bytes: Vec<u8>,
}
