//! Waiting for sockets. Waking a sleeping core takes longer than a request, so while traffic is dense it stays awake.

use std::io::{self, ErrorKind};
use std::thread;
use std::time::Duration;

use mio::{Events, Poll};

use crate::WallClock;

/// Traffic is dense if it comes within this time of the start of a wait.
const DENSE: Duration = Duration::from_micros(200);

/// A yield that takes this long has lost the core to another program for a time slice. A sleeper would get it back sooner.
const TIME_SLICE: Duration = Duration::from_millis(1);

/// How long to leave the core to such a program.
const RETREAT: Duration = Duration::from_millis(20);

pub(super) struct Poller {
    /// On a single core the client can only send while we do not run.
    has_spare_core: bool,
    is_dense: bool,
    retreats_until: Duration,
}

impl Poller {
    pub fn new() -> Self {
        Self::with_cores(thread::available_parallelism().map_or(1, usize::from))
    }

    fn with_cores(cores: usize) -> Self {
        Self { has_spare_core: cores > 1, is_dense: false, retreats_until: Duration::ZERO }
    }

    /// Waits for events, at most up to the time `until`, and tells the time.
    pub fn wait(
        &mut self,
        poll: &mut Poll,
        events: &mut Events,
        until: Duration,
        clock: &WallClock,
    ) -> io::Result<Duration> {
        let began = clock.now();
        let mut now = began;
        loop {
            let spins = self.spins(began, now);
            match poll.poll(events, Some(if spins { Duration::ZERO } else { until.saturating_sub(now) })) {
                Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error),
                _ => now = clock.now(),
            }
            if !events.is_empty() || now >= until {
                self.after_wait(now - began, !events.is_empty());
                return Ok(now);
            }
            // The client may be waiting for this very core.
            thread::yield_now();
            let yielded = std::mem::replace(&mut now, clock.now());
            self.after_yield(yielded, now);
        }
    }

    fn spins(&self, began: Duration, now: Duration) -> bool {
        self.has_spare_core && self.is_dense && now < began + DENSE && now >= self.retreats_until
    }

    fn after_wait(&mut self, waited: Duration, has_traffic: bool) {
        self.is_dense = has_traffic && waited < DENSE;
    }

    fn after_yield(&mut self, yielded: Duration, now: Duration) {
        if now >= yielded + TIME_SLICE {
            self.retreats_until = now + RETREAT;
        }
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    const fn us(count: u64) -> Duration {
        Duration::from_micros(count)
    }

    #[rstest]
    #[case::dense_traffic(2, 30, true, true)]
    #[case::one_core(1, 30, true, false)]
    #[case::a_thousand_requests_a_second(2, 1000, true, false)]
    #[case::only_a_timer(2, 30, false, false)]
    fn it_spins_only_where_that_pays(
        #[case] cores: usize,
        #[case] waited: u64,
        #[case] has_traffic: bool,
        #[case] spins: bool,
    ) {
        let mut poller = Poller::with_cores(cores);
        assert!(!poller.spins(us(0), us(0)));
        poller.after_wait(us(waited), has_traffic);
        assert_eq!(poller.spins(us(5000), us(5199)), spins);
        assert!(!poller.spins(us(5000), us(5200)));
    }

    #[test]
    fn it_leaves_a_contested_core_for_a_while() {
        let mut poller = Poller::with_cores(2);
        poller.after_wait(us(30), true);
        poller.after_yield(us(0), us(20));
        assert!(poller.spins(us(20), us(20)));
        poller.after_yield(us(20), us(3000));
        assert!(!poller.spins(us(4000), us(4000)));
        assert!(poller.spins(us(3000) + RETREAT, us(3000) + RETREAT));
    }
}
