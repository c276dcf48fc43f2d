//! One thread serves a serial port or a new pty.

use std::io;
use std::time::Duration;

use mbspec_simulator::{DTR, Output, PortKind};

use super::{Listener, Shared};
use crate::os::{self, Wire};
use crate::port::Port;
use crate::target::{NEW_PTY, Target};
use crate::{LinkError, READ_SIZE};

/// How often to look whether serving is over, and whether the pty has been opened.
const IDLE: Duration = Duration::from_millis(50);

pub(super) fn listen(path: &str, kind: PortKind, listen: &Target) -> Result<Listener, LinkError> {
    let unusable = |error: io::Error| LinkError::PortUnusable { path: "a new pty".to_owned(), why: error.to_string() };
    let holds_port = path != NEW_PTY;
    let (wire, path): (Box<dyn Wire>, _) = match holds_port {
        true => (Box::new(Port::open(path, kind.line, listen.pins)?), path.to_owned()),
        false => os::open_pty().map_err(unusable)?,
    };
    let openings = listen.conditions.reset.map(|_| os::driver::watch_openings(&path));
    let mut openings = openings.transpose().map_err(unusable)?;
    let kind = PortKind { batched: !os::is_pty(&path), ..kind };
    let target = format!("{}:{path}?baud={}&format={}", kind.framing, kind.line.baud, kind.line.format);
    let service = move |shared| {
        let was_opened = || openings.as_mut().is_some_and(|was_opened| was_opened());
        serve(wire, kind, &shared, was_opened).map_err(|source| LinkError::PortLost { path, source })
    };
    Ok(Listener { target, holds_port, service: Box::new(service) })
}

fn serve(
    mut wire: Box<dyn Wire>,
    kind: PortKind,
    shared: &Shared,
    mut was_opened: impl FnMut() -> bool,
) -> io::Result<()> {
    let port = shared.device().open(kind, shared.clock.now()).ok_or(io::ErrorKind::ConnectionRefused)?;
    let mut buffer = [0; READ_SIZE];
    while !shared.is_ending() {
        let patience = shared.device().next_deadline(port).map_or(IDLE, |deadline| shared.clock.until(deadline));
        let count = wire.read_within(&mut buffer, patience.min(IDLE))?;
        let outputs: Vec<_> = {
            let (mut device, now) = (shared.device(), shared.clock.now());
            if was_opened() {
                device.set_input(DTR, 1, now).map_err(io::Error::other)?;
            }
            device.on_bytes(port, &buffer[..count], now);
            std::iter::from_fn(|| device.poll(port, now)).collect()
        };
        for output in outputs {
            if let Output::Bytes(bytes) = output {
                wire.write_all(&bytes)?;
            }
        }
    }
    Ok(())
}
