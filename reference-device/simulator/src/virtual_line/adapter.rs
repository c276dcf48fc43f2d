//! The client's end of the line, which may hold received bytes back.

use std::collections::VecDeque;
use std::time::Duration;

use mbspec_wire::line::Line;

use super::{Conditions, MOST_QUEUED};

/// A USB adapter starts sending only at the next of its frames.
pub const USB_FRAME: Duration = Duration::from_millis(1);

/// The data in one packet of an FTDI adapter.
const FTDI_PACKET: usize = 62;

/// A UART reports a buffer that is not full after this many characters of silence.
const IDLE_CHARACTERS: usize = 4;

#[derive(Debug, Clone, Copy)]
enum Timer {
    None,
    /// It runs freely, as an FTDI's does.
    Ticks(Duration),
    /// Each character starts it anew.
    Idle(Duration),
}

#[derive(Debug)]
pub(super) struct Adapter {
    timer: Timer,
    /// It hands its bytes over early once it has this many.
    batch: usize,
    /// What the client will receive, and when.
    batches: VecDeque<(Duration, Vec<u8>)>,
}

fn next_tick(time: Duration, period: Duration) -> Duration {
    Duration::from_nanos((time.as_nanos() as u64).next_multiple_of((period.as_nanos() as u64).max(1)))
}

impl Conditions {
    fn timer(&self, line: Line) -> Timer {
        match (self.batch, self.latency) {
            (None, None) => Timer::None,
            (None, Some(latency)) => Timer::Ticks(latency),
            (Some(_), None) => Timer::Idle(line.chars(IDLE_CHARACTERS)),
            // The next character is known to have begun one character time before it has ended.
            (Some(_), Some(latency)) => Timer::Idle(latency + line.chars(1)),
        }
    }

    /// For how long the adapter can keep the last byte of a frame, if there is an adapter.
    pub fn hold_time(&self, line: Line) -> Option<Duration> {
        match self.timer(line) {
            Timer::None => None,
            Timer::Ticks(time) | Timer::Idle(time) => Some(time),
        }
    }
}

impl Adapter {
    pub fn new(conditions: &Conditions, line: Line) -> Self {
        Self { timer: conditions.timer(line), batch: conditions.batch.unwrap_or(FTDI_PACKET), batches: VecDeque::new() }
    }

    pub fn start_of_sending(&self, now: Duration) -> Duration {
        if matches!(self.timer, Timer::None) { now } else { next_tick(now, USB_FRAME) }
    }

    pub fn take(&mut self, byte: u8, now: Duration) {
        let due = match self.timer {
            Timer::None => now,
            Timer::Ticks(period) => next_tick(now, period),
            Timer::Idle(time) => now + time,
        };
        let is_open = |(time, bytes): &(Duration, Vec<u8>)| *time >= now && bytes.len() < self.batch;
        if !self.batches.back().is_some_and(is_open) {
            if self.batches.len() >= MOST_QUEUED {
                return;
            }
            self.batches.push_back((due, Vec::new()));
        }
        if let Some((time, bytes)) = self.batches.back_mut() {
            bytes.push(byte);
            *time = if bytes.len() == self.batch { now } else { due };
        }
    }

    pub fn next_due(&self) -> Option<Duration> {
        self.batches.front().map(|(due, _)| *due)
    }

    pub fn hand_over(&mut self, now: Duration) -> Option<Vec<u8>> {
        self.batches.pop_front_if(|(due, _)| *due <= now).map(|(_, bytes)| bytes)
    }
}
