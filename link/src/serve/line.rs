//! One thread serves a serial port or a new pty.

use std::convert::Infallible;
use std::io;
use std::time::Duration;

use mbspec_simulator::{Output, PortKind};

use super::{Listener, Shared};
use crate::os::{self, Wire};
use crate::serial::open_port;
use crate::target::{Direction, NEW_PTY};
use crate::{LinkError, READ_SIZE};

pub(super) fn listen(path: &str, kind: PortKind, direction: Direction) -> Result<Listener, LinkError> {
    let (wire, path) = if path == NEW_PTY {
        os::open_pty()
            .map_err(|error| LinkError::PortUnusable { path: "a new pty".to_owned(), why: error.to_string() })?
    } else {
        (open_port(path, kind.line, direction)?, path.to_owned())
    };
    let kind = PortKind { batched: !os::is_pty(&path), ..kind };
    let target = format!("{}:{path}?baud={}&format={}", kind.framing, kind.line.baud, kind.line.format);
    let service = move |shared| {
        let Err(source) = serve(wire, kind, &shared);
        LinkError::PortLost { path, source }
    };
    Ok(Listener { target, service: Box::new(service) })
}

fn serve(mut wire: Box<dyn Wire>, kind: PortKind, shared: &Shared) -> io::Result<Infallible> {
    const IDLE: Duration = Duration::from_secs(1);
    let port = shared.device().open(kind, shared.clock.now()).ok_or(io::ErrorKind::ConnectionRefused)?;
    let mut buffer = [0; READ_SIZE];
    loop {
        let patience = shared.device().next_deadline(port).map_or(IDLE, |deadline| shared.clock.until(deadline));
        let count = wire.read_within(&mut buffer, patience)?;
        let outputs: Vec<_> = {
            let (mut device, now) = (shared.device(), shared.clock.now());
            device.on_bytes(port, &buffer[..count], now);
            std::iter::from_fn(|| device.poll(port, now)).collect()
        };
        for output in outputs {
            if let Output::Bytes(bytes) = output {
                wire.write_all(&bytes)?;
            }
        }
    }
}
