//! The serial ports of a test program. They have one turn for all its tests, so that each is opened only once.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use mbspec_link::target::{Target, Turn};

use crate::error::Error;
use crate::prepare::launch::watch_for_interrupt;

/// A test holds the lock while it uses a port.
#[derive(Default)]
pub(super) struct SharedPorts(Mutex<Ports>);

#[derive(Default)]
pub(super) struct Ports {
    targets: Vec<Target>,
    turn: Option<Arc<Turn>>,
}

impl SharedPorts {
    /// Before the first test begins.
    pub fn add(&self, target: &Target) {
        self.lock().targets.extend(target.is_serial_port().then(|| target.clone()));
    }

    pub fn lock(&self) -> MutexGuard<'_, Ports> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Ports {
    /// All the ports are taken together, or two programs could each wait for one that the other keeps.
    pub fn turn(&mut self) -> Result<Arc<Turn>, Error> {
        Ok(Arc::clone(match &mut self.turn {
            Some(turn) => turn,
            none => none.insert(Arc::new(Turn::take(&self.targets, watch_for_interrupt(), |_| {})?)),
        }))
    }
}
