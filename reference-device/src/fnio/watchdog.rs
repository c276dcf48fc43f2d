use core::time::Duration;

pub(super) const TICK: Duration = Duration::from_millis(100);

#[derive(Debug, Default)]
pub(super) struct Watchdog {
    /// `None` once this silence has been counted.
    fed_at: Option<Duration>,
    has_tripped: bool,
    pub expiries: u16,
}

impl Watchdog {
    pub fn started(now: Duration) -> Self {
        Self { fed_at: Some(now), ..Self::default() }
    }

    pub fn feed(&mut self, now: Duration) {
        self.fed_at = Some(now);
    }

    pub fn is_due(&self, timeout: Duration, now: Duration) -> bool {
        self.fed_at.is_some_and(|fed_at| now.saturating_sub(fed_at) >= timeout)
    }

    pub fn ticks_left(&self, timeout: Duration, now: Duration) -> u16 {
        let left = self.fed_at.map_or(Duration::ZERO, |fed_at| timeout.saturating_sub(now.saturating_sub(fed_at)));
        left.as_millis().div_ceil(TICK.as_millis()) as u16
    }

    pub fn trip(&mut self) {
        *self = Self { fed_at: None, has_tripped: true, expiries: self.expiries.wrapping_add(1) };
    }

    pub fn has_tripped(&self) -> bool {
        self.has_tripped
    }

    pub fn recover(&mut self) {
        self.has_tripped = false;
    }
}
