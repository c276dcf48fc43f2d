//! Getting a target ready: waiting until no other run has it, and starting it if it is `qemu:` or has `--spawn`.

use std::io::Write;
use std::net::{TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use mbspec_gate::Permissions;
use mbspec_link::guest::{Guest, PORT_PLACEHOLDER, free_port};
use mbspec_link::target::{Medium, Target, Turn};
use mbspec_reports::terminal::printable;

use crate::config::Options;
use crate::error::Error;
use crate::output::Exit;

/// Set by Ctrl-C, SIGTERM or a closed terminal, which end the run tidily. A second Ctrl-C does not wait for that.
pub(crate) fn watch_for_interrupt() -> &'static AtomicBool {
    mbspec_link::os::watch_signals(Exit::Unreachable as i32)
}

/// Waits until no other run has any of the targets that these runs may change.
pub(crate) fn turn_for(runs: &[Options]) -> Result<Arc<Turn>, Error> {
    // Even a run that only reads could take a serial port away from another's restore.
    let needs_turn = |options: &&Options| {
        options.allowed != Permissions::NONE || options.reset_command.is_some() || options.target.is_serial_port()
    };
    let tell = |target: &Target| {
        let why = "since two runs at once would spoil each other's data and verdicts. Ctrl-C gives up.";
        let target = printable(&target.text);
        _ = writeln!(anstream::stderr(), "note: another run is using {target}. This one waits for it, {why}");
    };
    let targets = runs.iter().filter(needs_turn).map(|options| &options.target);
    Ok(Arc::new(Turn::take(targets, watch_for_interrupt(), tell)?))
}

/// Options that have no turn yet get one. Then boots the firmware or spawns the command, if the target is one of those.
pub(crate) fn start(mut options: Options, spawn: Option<&str>) -> Result<Options, Error> {
    if options.turn.is_none() {
        options.turn = Some(turn_for(std::slice::from_ref(&options))?);
    }
    let Target { qemu, medium, text, .. } = &mut options.target;
    let guest = match (qemu, spawn, medium) {
        (Some(qemu), _, Medium::Socket { port, .. }) => {
            let guest = Guest::boot(qemu)?;
            *port = guest.address().map_or(0, |address| address.port());
            guest
        }
        (_, Some(command), Medium::Socket { host, port }) => {
            if *port == 0 {
                *port = free_port()?.port();
            } else if is_taken(host, *port) {
                return Err(Error::Usage(format!(
                    "something already listens at {text}, and would be tested in place of the command. Stop it, or use another port."
                )));
            }
            Guest::spawn(&command.replace(PORT_PLACEHOLDER, &port.to_string()))?
        }
        (_, Some(command), _) if command.contains(PORT_PLACEHOLDER) => {
            return Err(Error::Usage(format!(
                "the command takes a {PORT_PLACEHOLDER}, and {text} has none. Give the TARGET that reaches the command."
            )));
        }
        (_, Some(command), _) => Guest::spawn(command)?,
        (_, None, _) => return Ok(options),
    };
    Ok(Options { guest: Some(Arc::new(guest)), ..options })
}

fn is_taken(host: &str, port: u16) -> bool {
    let mut addresses = (host, port).to_socket_addrs().into_iter().flatten();
    addresses.any(|address| TcpStream::connect_timeout(&address, Duration::from_secs(1)).is_ok())
}
