//! How far a link blurs the gaps that it carries. Every time that it reports is an interval of this width each way.

use std::fmt;
use std::time::Duration;

use super::WallClock;

/// The latency timer of a USB adapter as it leaves the factory.
const USUAL_LATENCY: Duration = Duration::from_millis(16);

/// The device's process at the other end of a pty can stall unseen, so only what lies far beyond our own jitter counts.
const PTY_FLOOR: Duration = Duration::from_millis(40);
const JITTER_FACTOR: u32 = 4;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Resolution {
    /// `None` if the link keeps no gaps at all.
    pub blur: Option<Duration>,
    /// Bytes take their character time, as they do not on a pty or in a tunnel.
    pub has_wire: bool,
    /// What the figure rests on.
    basis: String,
}

impl Resolution {
    pub(crate) fn exact() -> Self {
        Self { blur: Some(Duration::ZERO), has_wire: true, basis: "simulated time".to_owned() }
    }

    pub(crate) fn stream() -> Self {
        Self { blur: None, has_wire: false, basis: "a TCP stream".to_owned() }
    }

    pub(crate) fn simulated_adapter(latency: Duration, frame: Duration) -> Self {
        Self {
            blur: Some(latency + frame),
            has_wire: true,
            basis: format!("a simulated adapter with a latency timer of {latency:?}"),
        }
    }

    /// A pty does not pace bytes, so a device may take a character time off each gap.
    pub(crate) fn pty(character: Duration) -> Self {
        let jitter = host_jitter();
        Self {
            blur: Some(PTY_FLOOR + character + JITTER_FACTOR * jitter),
            has_wire: false,
            basis: format!("a pty, and {jitter:.1?} of host jitter"),
        }
    }

    /// A UART's receiver holds bytes back for up to 16 characters, and an adapter for its latency timer.
    pub(crate) fn port(latency: Option<Duration>, fifo: Duration) -> Self {
        let jitter = host_jitter();
        let timer = latency.map_or(format!("an assumed latency timer of {USUAL_LATENCY:?}"), |latency| {
            format!("a latency timer of {latency:?}")
        });
        let held = latency.map_or(USUAL_LATENCY.max(fifo), |latency| latency + Duration::from_millis(1));
        Self {
            blur: Some(held + JITTER_FACTOR * jitter),
            has_wire: true,
            basis: format!("{timer}, and {jitter:.1?} of host jitter"),
        }
    }
}

/// The worst lateness of some short sleeps.
fn host_jitter() -> Duration {
    const NAP: Duration = Duration::from_millis(1);
    let lateness = |_| {
        let clock = WallClock::start();
        std::thread::sleep(NAP);
        clock.now().saturating_sub(NAP)
    };
    (0..50).map(lateness).max().unwrap_or_default()
}

impl fmt::Display for Resolution {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.blur {
            None => write!(f, "gaps are not kept ({})", self.basis),
            Some(Duration::ZERO) => write!(f, "gaps are exact"),
            Some(blur) => write!(f, "gaps are known to within {blur:.1?} ({})", self.basis),
        }
    }
}
