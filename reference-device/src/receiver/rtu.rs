use core::time::Duration;

use mbspec_wire::frame::Frame;
use mbspec_wire::line::Line;
use mbspec_wire::{Framing, MAX_PDU};

use super::Received;

/// How long an unfinished frame may pause on a link that delivers bytes in batches. USB adapters take 16 ms.
const BATCH_PAUSE: Duration = Duration::from_millis(25);

/// Delimits requests by silence.
#[derive(Debug)]
pub(crate) struct RtuReceiver {
    char_time: Duration,
    /// A longer gap damages the frame.
    pub(crate) t15: Duration,
    /// This much silence ends the frame.
    pub(crate) t35: Duration,
    batched: bool,
    frame: Frame,
    damaged: bool,
    last_byte: Duration,
}

impl RtuReceiver {
    pub(crate) fn new(line: Line, batched: bool) -> Self {
        Self {
            char_time: line.chars(1),
            t15: if batched { Duration::MAX } else { line.t15() },
            t35: line.t35(),
            batched,
            frame: Frame::new(),
            damaged: false,
            last_byte: Duration::ZERO,
        }
    }

    pub(crate) fn on_byte(&mut self, byte: u8, now: Duration) -> Option<Received> {
        // `now` is the end of the character, and a gap is the silence before its start.
        let began = now.saturating_sub(self.char_time);
        let previous = self.on_time(began);
        let late = !self.frame.is_empty() && began.saturating_sub(self.last_byte) > self.t15;
        if self.frame.len() < Framing::Rtu.frame_len(MAX_PDU) {
            _ = self.frame.push(byte);
            self.damaged |= late;
        } else {
            self.damaged = true;
        }
        self.last_byte = now;
        previous
    }

    pub(crate) fn on_time(&mut self, now: Duration) -> Option<Received> {
        // The first test spares the checksum that the second can need.
        if now < self.last_byte.saturating_add(self.t35) || now < self.next_deadline()? {
            return None;
        }
        let frame = core::mem::take(&mut self.frame);
        Some(if core::mem::take(&mut self.damaged) { Received::Damaged } else { Received::Frame(frame) })
    }

    pub(crate) fn next_deadline(&self) -> Option<Duration> {
        if self.frame.is_empty() {
            return None;
        }
        let unfinished = self.batched && Framing::Rtu.decode(&self.frame).is_err();
        Some(self.last_byte.saturating_add(self.t35 + if unfinished { BATCH_PAUSE } else { Duration::ZERO }))
    }
}
