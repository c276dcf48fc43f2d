//! The raw outcome of a stimulus.

use std::time::Duration;

/// A target that sends more than this without a pause is cut off.
pub const MAX_REPLY_BYTES: usize = 4096;

/// What came back for one stimulus.
#[derive(Debug, Clone, Default)]
pub struct Observation {
    /// Bytes that belong to no request: they came before this one, or repeat the last reply.
    pub stray: Vec<u8>,
    pub bytes: Vec<u8>,
    /// Only a checksum says that a byte at either end was stray, and it may fit by chance.
    pub is_trimmed: bool,
    /// The server ended the connection.
    pub closed: bool,
    /// When the stimulus ended.
    pub sent: Duration,
    /// From the end of the stimulus to the first byte.
    pub latency: Option<Duration>,
    /// When the first bytes of the reply arrived, and the last.
    pub began: Option<Duration>,
    pub ended: Duration,
    /// The longest pause that was really made inside the stimulus.
    pub longest_pause: Duration,
    /// The longest time from one arrival to the next that the line time of its bytes does not explain.
    pub longest_gap: Duration,
    /// The bytes would not stop, and were cut off.
    pub endless: bool,
    /// A full timeout has passed since the stimulus.
    pub waited_fully: bool,
    /// The connection had been in use just before, so the server had no cause to close it as idle.
    pub was_busy: bool,
    /// How many stimuli the connection had carried before this one.
    pub earlier: u32,
    /// The index of the exchange in the transcript.
    pub exchange: usize,
}

impl Observation {
    pub fn is_first(&self) -> bool {
        self.earlier == 0
    }
}
