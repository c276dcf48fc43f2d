//! Waiting in a way that notices when mbspec itself has been stopped, as in a paused virtual machine.

use std::ops::{Deref, DerefMut};
use std::time::Duration;

use mbspec_link::{Arrival, Channel, Link, LinkError};

/// A wait is cut into slices, so that a stall shows even if it ends before the wait does.
const SLICE: Duration = Duration::from_millis(200);

/// No scheduler of a healthy host is this late.
const STALL: Duration = Duration::from_millis(250);

/// A link whose waits notice a stall.
pub(super) struct WatchedLink {
    link: Box<dyn Link>,
    pub stalled: Duration,
}

impl WatchedLink {
    pub fn new(link: Box<dyn Link>) -> Self {
        Self { link, stalled: Duration::ZERO }
    }

    /// The target may have stood still with us, so a stall does not count towards the deadline.
    pub fn receive(&mut self, channel: Channel, mut deadline: Duration) -> Result<Arrival, LinkError> {
        loop {
            let began = self.now();
            let until = deadline.clamp(began, began + SLICE);
            let arrival = self.link.receive(channel, until)?;
            deadline += self.note_stall(began, until);
            if !matches!(arrival, Arrival::Nothing) || until >= deadline {
                return Ok(arrival);
            }
        }
    }

    pub fn sleep_until(&mut self, time: Duration) {
        let began = self.now();
        self.link.sleep_until(time);
        self.note_stall(began, time.max(began));
    }

    /// Returns the time that was lost, if a wait has ended long after it was due.
    fn note_stall(&mut self, began: Duration, due: Duration) -> Duration {
        let lost = if self.now() > due + STALL { self.now() - began } else { Duration::ZERO };
        self.stalled += lost;
        lost
    }
}

impl Deref for WatchedLink {
    type Target = dyn Link;

    fn deref(&self) -> &Self::Target {
        &*self.link
    }
}

impl DerefMut for WatchedLink {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut *self.link
    }
}
