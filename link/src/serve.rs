//! The reference device on real sockets, ptys and serial ports.

mod client;
mod line;
mod polling;
mod sockets;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::thread;
use std::time::Duration;

use mbspec_scenarios::Profile;
use mbspec_simulator::{Device, PortKind};

use crate::target::{Medium, Target};
use crate::{LinkError, WallClock};

/// One device and its clock, for all listeners.
#[derive(Clone)]
pub struct Shared {
    device: Arc<Mutex<Box<dyn Device>>>,
    pub clock: WallClock,
    /// Set when serving ends, for the listeners that have a serial port to put back.
    is_ending: Arc<AtomicBool>,
}

impl Shared {
    pub fn new(device: Box<dyn Device>) -> Self {
        Self { device: Arc::new(Mutex::new(device)), clock: WallClock::start(), is_ending: Arc::default() }
    }

    fn is_ending(&self) -> bool {
        self.is_ending.load(Ordering::Relaxed)
    }

    pub fn device(&self) -> MutexGuard<'_, Box<dyn Device>> {
        self.device.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Serves until the link fails. A line also stops when serving ends.
type Service = Box<dyn FnOnce(Shared) -> Result<(), LinkError> + Send>;

/// An open port or socket that is not served yet.
pub struct Listener {
    /// The TARGET that reaches it.
    pub target: String,
    /// It has changed the settings of a serial port, and puts them back as serving ends.
    pub holds_port: bool,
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
            Medium::Serial { path } => line::listen(path, kind, listen),
            Medium::Simulated => Err(LinkError::NoPlaceToListen(
                "no other program can reach sim:. Listen on tcp://127.0.0.1:0 or rtu:pty.",
            )),
        }
    }
}

/// Serves each listener on a thread of its own, and returns when the first one fails.
pub fn serve(listeners: Vec<Listener>, shared: &Shared) -> Option<LinkError> {
    serve_until(listeners, shared, &AtomicBool::new(false))
}

/// The same, or until `interrupted` is set. Either way, the serial ports are closed before it returns.
pub fn serve_until(listeners: Vec<Listener>, shared: &Shared, interrupted: &AtomicBool) -> Option<LinkError> {
    const POLL: Duration = Duration::from_millis(100);
    let (ends, first_end) = mpsc::channel();
    let mut ports = Vec::new();
    for Listener { holds_port, service, .. } in listeners {
        let (shared, ends) = (shared.clone(), ends.clone());
        let thread = thread::spawn(move || _ = ends.send(service(shared)));
        ports.extend(holds_port.then_some(thread));
    }
    drop(ends);
    let failure = loop {
        match first_end.recv_timeout(POLL) {
            Err(mpsc::RecvTimeoutError::Timeout) if !interrupted.load(Ordering::Relaxed) => {}
            end => break end.ok().and_then(Result::err),
        }
    };
    shared.is_ending.store(true, Ordering::Relaxed);
    ports.into_iter().for_each(|thread| _ = thread.join());
    failure
}
