use std::io::Write;
use std::time::{Duration, Instant};

use clap::Args;
use indicatif::{ProgressBar, ProgressStyle};
use mbspec_link::target::Target;
use mbspec_reports::load::many;
use mbspec_reports::terminal::printable;
use mbspec_scenarios::bundled;

use super::{Exit, print, print_error};
use crate::config::{DEFAULT_TIMEOUT, DeviceSettings, Options, parse_timeout};
use crate::error::Error;
use crate::events::{Event, listening};
use crate::prepare::launch::{self, watch_for_interrupt};
use crate::probe::{self, Depth, Survey};

const EXIT_CODES: &str = "Exit codes:
  0  the profile was written
  2  bad usage or a bad file
  3  no device answered; or it was lost or the probe interrupted, and the profile is not complete";

#[derive(Debug, Args)]
#[command(after_help = EXIT_CODES)]
pub(super) struct ProbeArgs {
    /// tcp://HOST[:502], rtu:PORT, or any other target of `run`. Serial settings that it does not state are searched for.
    /// Without it, the serial ports are listed
    target: Option<String>,
    #[command(flatten)]
    device: DeviceSettings,
    /// Try only the addresses at which blocks usually lie: a few thousand requests
    #[arg(long, conflicts_with = "full")]
    quick: bool,
    /// Try every address, however long that takes [default: if it takes at most four minutes]
    #[arg(long)]
    full: bool,
    /// How long a reply may take
    #[arg(long, value_name = "TIME", default_value = DEFAULT_TIMEOUT)]
    timeout: String,
    /// List the serial ports of this machine, and open none
    #[arg(long, exclusive = true)]
    list_ports: bool,
}

pub(super) fn probe(args: ProbeArgs) -> Result<Exit, Error> {
    let Some(text) = &args.target else { return list_ports() };
    let target: Target = text.parse()?;
    let profile = args.device.profile(target.is_simulated().then_some(bundled::GENERIC))?;
    let profile = if target.is_simulated() { profile } else { profile.for_real_device() };
    let depth = if args.quick {
        Depth::Quick
    } else if args.full {
        Depth::Full
    } else {
        Depth::Affordable
    };
    let survey = Survey { depth, knows_unit: args.device.unit.or(profile.unit).is_some() };
    let (unit, timeout) = (args.device.unit(&profile, target.framing.is_serial())?, parse_timeout(&args.timeout)?);
    let (interrupted, options) =
        (watch_for_interrupt(), launch::start(Options::plain(target, profile, unit, timeout), None)?);

    let mut progress = Progress::new();
    let probed = probe::probe(&options, survey, interrupted, &listening(move |event| progress.on(event)))?;
    probed.profile.iter().for_each(|profile| print(profile));
    Ok(probed.stop.inspect(|why| print_error(why)).map_or(Exit::Passed, |_| Exit::Unreachable))
}

fn list_ports() -> Result<Exit, Error> {
    let ports = mbspec_link::serial_ports().map_err(|error| {
        Error::Usage(format!(
            "the serial ports cannot be listed: {error}. Look for the port's name in the system's settings."
        ))
    })?;
    for (name, adapter) in &ports {
        print(&format!(
            "{}\n",
            printable(format!("rtu:{name}  {}", adapter.as_deref().unwrap_or_default()).trim_end())
        ));
    }
    if ports.is_empty() {
        tell("No serial port was found. Check that the adapter is plugged in.");
    }
    Ok(Exit::Passed)
}

/// Standard output is the profile's.
fn tell(text: &str) {
    _ = writeln!(anstream::stderr(), "{}", printable(text));
}

/// A bar on a terminal, plain lines elsewhere.
struct Progress {
    bar: ProgressBar,
    last_line: Instant,
}

impl Progress {
    fn new() -> Self {
        Self { bar: ProgressBar::hidden(), last_line: Instant::now() }
    }
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).unwrap_or(ProgressStyle::default_bar())
}

impl Progress {
    pub fn on(&mut self, event: Event<'_>) {
        match event {
            Event::Phase { name, steps } => self.on_phase(name, steps),
            Event::Step => self.on_step(),
            Event::Remark(text) => self.bar.suspend(|| tell(text)),
            _ => {}
        }
    }

    fn on_phase(&mut self, name: &str, steps: u64) {
        self.bar.finish_and_clear();
        self.bar = ProgressBar::new(steps)
            .with_style(style("{msg}  {bar:30} {pos}/{len}, about {eta} left"))
            .with_message(name.to_owned());
        self.last_line = Instant::now();
        if self.bar.is_hidden() {
            tell(&format!("{name}: about {steps} requests"));
        }
    }

    fn on_step(&mut self) {
        const LINE_EVERY: Duration = Duration::from_secs(10);
        self.bar.inc(1);
        let (done, all) = (self.bar.position(), self.bar.length().unwrap_or(0));
        // Beyond the estimate, nothing is known of the time that is left.
        if done == all + 1 {
            self.bar.set_style(style("{msg}  {pos} requests, more than expected"));
        }
        if self.bar.is_hidden() && self.last_line.elapsed() >= LINE_EVERY {
            self.last_line = Instant::now();
            tell(&match done < all {
                true => format!("{done} of {all} requests, about {} s left", self.bar.eta().as_secs().max(1)),
                false => format!("{} so far, and more to come than expected", many(done, "request")),
            });
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
