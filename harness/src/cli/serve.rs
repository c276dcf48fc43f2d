use std::sync::atomic::AtomicBool;

use clap::Args;
use mbspec_link::serve::{self, Listener, Shared};
use mbspec_link::target::Target;
use mbspec_link::{LinkError, os};
use mbspec_reports::terminal::printable;
use mbspec_scenarios::{Profile, bundled, parse_number};
use mbspec_simulator as device;

use super::{DeviceSettings, Exit, check_printed, print};
use crate::error::Error;
use crate::prepare::launch::watch_for_interrupt;

#[derive(Debug, Args)]
pub(super) struct ServeArgs {
    /// tcp://HOST:PORT (port 0 picks a free one), rtu+tcp://HOST:PORT, rtu:PORT, ascii:PORT, or rtu:pty or ascii:pty
    /// for a new pty. Several share one device. Each gets a line of output: the TARGET that reaches it
    #[arg(required = true)]
    listen: Vec<String>,
    #[command(flatten)]
    device: DeviceSettings,
    /// Switch on a fault or a legal oddity from `mbspec list faults` (repeatable)
    #[arg(long, value_name = "NAME")]
    fault: Vec<String>,
    /// Set a physical input of the model, such as sensor.3=95 (repeatable)
    #[arg(long, value_name = "NAME=VALUE")]
    set: Vec<String>,
    /// Take further NAME=VALUE lines from standard input while serving, and answer each with a line
    #[arg(long)]
    control: bool,
}

pub(super) fn serve(args: ServeArgs) -> Result<Exit, Error> {
    let targets: Vec<Target> = args.listen.iter().map(|listen| listen.parse()).collect::<Result<_, _>>()?;
    let profile = args.device.profile(Some(bundled::GENERIC))?;
    let unit = args.device.unit(&profile, targets.iter().any(|target| target.framing.is_serial()))?;
    device::quirks::check(&args.fault, &targets.iter().map(|target| target.framing).collect::<Vec<_>>())?;
    let shared = Shared::new(match (targets.iter().find(|target| target.is_paced), targets.len()) {
        (None, _) => device::build(&profile, unit, &args.fault)?,
        (Some(paced), 1) => device::build_on_line(&profile, unit, &args.fault, &paced.conditions)?,
        (Some(_), _) => {
            return Err(Error::Usage(
                "a paced pty must be the only LISTEN. Start a second `serve` for the others.".to_owned(),
            ));
        }
    });
    args.set.iter().try_for_each(|setting| set_input(&shared, setting))?;
    os::raise_file_limit();
    let listeners: Vec<_> = targets.iter().map(|target| listen(target, &profile)).collect::<Result<_, _>>()?;
    // Only a serial port needs putting back. Without one, a signal ends the program as it ends any other.
    let never = AtomicBool::new(false);
    let interrupted = if listeners.iter().any(|listener| listener.holds_port) { watch_for_interrupt() } else { &never };
    listeners.iter().for_each(|listener| print(&format!("{}\n", listener.target)));
    check_printed()?;
    if args.control {
        let shared = shared.clone();
        std::thread::spawn(move || obey_standard_input(&shared));
    }
    serve::serve_until(listeners, &shared, interrupted).map_or(Ok(Exit::Passed), |failure| Err(failure.into()))
}

fn listen(target: &Target, profile: &Profile) -> Result<Listener, Error> {
    Listener::open(target, profile).map_err(|error| match error {
        LinkError::NoPlaceToListen(why) => Error::Usage(why.to_owned()),
        error => error.into(),
    })
}

fn set_input(shared: &Shared, setting: &str) -> Result<(), Error> {
    let parsed = setting
        .split_once('=')
        .and_then(|(name, value)| Some((name.trim(), parse_number(value.trim())?.try_into().ok()?)));
    let (name, value) = parsed.ok_or_else(|| {
        Error::Usage(format!("`{setting}` is not NAME=VALUE with a whole number, as in sensor.3=95."))
    })?;
    Ok(shared.device().set_input(name, value, shared.clock.now())?)
}

fn obey_standard_input(shared: &Shared) {
    for line in std::io::stdin().lines().map_while(Result::ok).filter(|line| !line.trim().is_empty()) {
        let answer = set_input(shared, &line).map_or_else(|error| format!("error: {error}"), |()| "ok".to_owned());
        print(&format!("{}\n", printable(&answer)));
    }
}
