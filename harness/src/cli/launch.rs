//! Getting a target ready: waiting until no other run has it, and starting it if it is `qemu:` or has `--spawn`.

use std::io::Write;
use std::net::{TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use mbspec_link::guest::{Guest, PORT_PLACEHOLDER, free_port};
use mbspec_link::target::{Medium, Target, Turn};
use mbspec_reports::terminal::printable;

use super::bench::watch_for_interrupt;
use crate::config::Options;
use crate::error::Error;
use crate::gate::Permissions;

/// The target as given. Where it has a placeholder, its port is 0 until `start` picks one.
pub(super) fn target(text: Option<&str>, spawn: Option<&str>) -> Result<Option<Target>, Error> {
    let Some(command) = spawn else { return Ok(text.map(str::parse).transpose()?) };
    let usual = format!("tcp://127.0.0.1:{PORT_PLACEHOLDER}");
    let text = text.or(command.contains(PORT_PLACEHOLDER).then_some(&usual)).ok_or_else(|| {
        Error::Usage(format!("--spawn needs the TARGET that reaches the command, or {PORT_PLACEHOLDER} where the command takes its TCP port."))
    })?;
    let mut target: Target = text.replace(PORT_PLACEHOLDER, "0").parse()?;
    target.text = text.to_owned();
    match target.is_virtual() {
        true => Err(Error::Usage(format!(
            "{text} needs no command. Leave out --spawn, or give the TARGET that reaches the command."
        ))),
        false => Ok(Some(target)),
    }
}

/// Waits until no other run has any of the targets that these runs may change.
pub(super) fn turn_for(runs: &[Options]) -> Result<Arc<Turn>, Error> {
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

/// Options that have no turn yet get one.
pub(super) fn start(mut options: Options, spawn: Option<&str>) -> Result<Options, Error> {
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
