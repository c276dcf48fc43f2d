use std::time::{Duration, Instant};

/// Real time, from the moment of its start.
#[derive(Debug, Clone, Copy)]
pub struct WallClock(Instant);

impl WallClock {
    pub fn start() -> Self {
        Self(Instant::now())
    }

    pub fn now(&self) -> Duration {
        self.0.elapsed()
    }

    pub fn until(&self, time: Duration) -> Duration {
        time.saturating_sub(self.now())
    }

    /// A sleep overshoots by about a tenth of a millisecond, which is much for a serial gap, so the last part is spun.
    pub fn sleep_until(&self, time: Duration) {
        const SPUN: Duration = Duration::from_micros(300);
        std::thread::sleep(self.until(time).saturating_sub(SPUN));
        while self.now() < time {
            std::hint::spin_loop();
        }
    }
}
