//! Telling the generator's own delays from the device's.

use mbspec_link::os::RunDelay;

/// A shorter absence from the connections is the usual noise of a host.
const LEAST_STALL: u64 = 1_000_000;

#[derive(Default)]
pub(super) struct Pace {
    /// All the time for which the worker has been kept from its connections.
    pub stalled: u64,
    pub longest_stall: u64,
    /// The part of it since the worker last had no request overdue.
    debt: u64,
    /// When a connection became free after all had been busy.
    pub unblocked: u64,
    /// The system's own account, and where it stood when it was last read.
    run_delay: Option<(RunDelay, u64)>,
}

impl Pace {
    pub fn new(run_delay: Option<RunDelay>) -> Self {
        let mut pace = Self { run_delay: run_delay.map(|delay| (delay, 0)), ..Self::default() };
        pace.take_run_delay();
        pace
    }

    /// The time without a core since this was last asked.
    pub fn take_run_delay(&mut self) -> u64 {
        let since = |(delay, last): &mut (RunDelay, u64)| {
            delay.nanoseconds().map(|total| total.saturating_sub(std::mem::replace(last, total)))
        };
        self.run_delay.as_mut().and_then(since).unwrap_or(0)
    }

    /// A wait that ends in time may still have lasted only because there was no core to take the reply.
    pub fn note_wait(&mut self, length: u64, overshoot: u64) {
        if length >= LEAST_STALL {
            let without_a_core = self.take_run_delay().min(length);
            self.note_absence(overshoot.max(without_a_core));
        }
    }

    pub fn note_absence(&mut self, time: u64) {
        if time >= LEAST_STALL {
            self.take_run_delay();
            (self.stalled, self.debt) = (self.stalled + time, self.debt + time);
            self.longest_stall = self.longest_stall.max(time);
        }
    }

    pub fn on_caught_up(&mut self) {
        self.debt = 0;
    }

    /// The part of a request's wait that was not for a free connection, or that a stall of ours has caused.
    pub fn lateness(&self, due: u64, now: u64) -> u64 {
        now.saturating_sub(due.max(self.unblocked)).max(self.debt).min(now.saturating_sub(due))
    }
}
