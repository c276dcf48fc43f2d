//! The reference device on real sockets, ptys and serial ports.

mod client;
mod line;
mod polling;
mod sockets;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::thread;

use mbspec_scenarios::Profile;
use mbspec_simulator::{Device, PortKind};

use crate::target::{Medium, Target};
use crate::{LinkError, WallClock};

/// One device and its clock, for all listeners.
#[derive(Clone)]
pub struct Shared {
    device: Arc<Mutex<Box<dyn Device>>>,
    pub clock: WallClock,
}

impl Shared {
    pub fn new(device: Box<dyn Device>) -> Self {
        Self { device: Arc::new(Mutex::new(device)), clock: WallClock::start() }
    }

    pub fn device(&self) -> MutexGuard<'_, Box<dyn Device>> {
        self.device.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Serves until the link fails.
type Service = Box<dyn FnOnce(Shared) -> LinkError + Send>;

/// An open port or socket that is not served yet.
pub struct Listener {
    /// The TARGET that reaches it.
    pub target: String,
    service: Service,
}

impl Listener {
    pub fn open(listen: &Target, profile: &Profile) -> Result<Self, LinkError> {
        let kind = PortKind { framing: listen.framing, line: listen.line(profile), batched: true };
        match &listen.medium {
            _ if listen.qemu.is_some() => Err(LinkError::NoPlaceToListen(
                "qemu: is a target, not a place to listen. Use tcp://127.0.0.1:0 or rtu:pty.",
            )),
            Medium::Socket { host, port } => sockets::listen(host, *port, kind),
            Medium::Serial { path } => line::listen(path, kind, listen.direction),
            Medium::Simulated => Err(LinkError::NoPlaceToListen(
                "no other program can reach sim:. Listen on tcp://127.0.0.1:0 or rtu:pty.",
            )),
        }
    }
}

/// Serves each listener on a thread of its own, and returns when the first one fails.
pub fn serve(listeners: Vec<Listener>, shared: &Shared) -> Option<LinkError> {
    let (failures, first_failure) = mpsc::channel();
    for listener in listeners {
        let (shared, failures) = (shared.clone(), failures.clone());
        thread::spawn(move || failures.send((listener.service)(shared)));
    }
    drop(failures);
    first_failure.recv().ok()
}
