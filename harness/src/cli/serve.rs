use clap::Args;
use mbspec_scenarios::bundled;

use super::{DeviceArgs, Exit, print};
use crate::device;
use crate::error::Error;
use crate::serve::{self, Listener, Shared};
use crate::target::Target;

#[derive(Debug, Args)]
pub(super) struct ServeArgs {
    /// tcp://HOST:PORT (port 0 picks a free one), rtu+tcp://HOST:PORT, rtu:PORT, ascii:PORT, or rtu:pty or ascii:pty
    /// for a new pty. Several share one device. Each gets a line of output: the TARGET that reaches it
    #[arg(required = true)]
    listen: Vec<String>,
    #[command(flatten)]
    device: DeviceArgs,
}

pub(super) fn serve(args: ServeArgs) -> Result<Exit, Error> {
    let targets: Vec<Target> = args.listen.iter().map(|listen| listen.parse()).collect::<Result<_, _>>()?;
    let profile = args.device.profile(Some(bundled::GENERIC))?;
    let unit = args.device.unit(&profile, targets.iter().any(|target| target.framing.is_serial()))?;
    let shared = Shared::new(device::build(&profile, unit)?);
    let listeners: Vec<_> = targets.iter().map(|target| Listener::open(target, &profile)).collect::<Result<_, _>>()?;
    listeners.iter().for_each(|listener| print(&format!("{}\n", listener.target)));
    serve::serve(listeners, &shared).map_or(Ok(Exit::Passed), |failure| Err(failure.into()))
}
