use std::io::IsTerminal;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use clap::{Args, ValueEnum};
use mbspec_reports::{OutDir, Outcome, terminal};
use mbspec_scenarios::{Profile, bundled, parse_duration};
use mbspec_wire::Framing;

use super::progress::Progress;
use super::{DeviceArgs, EXIT_CODES, Exit, print, print_error};
use crate::error::Error;
use crate::gate::Permissions;
use crate::run::{self, Options, Plan, Selection};
use crate::target::Target;

const DEFAULT_TIMEOUT: &str = "1s";

#[derive(Debug, Args)]
#[command(after_help = EXIT_CODES)]
pub(super) struct RunArgs {
    /// tcp://HOST[:502], rtu:PORT?baud=9600&format=8E1, ascii:PORT, rtu+tcp://HOST:PORT, ascii+tcp://HOST:PORT,
    /// sim:tcp, sim:rtu or sim:ascii [default: the built-in reference device]
    target: Option<String>,
    #[command(flatten)]
    device: DeviceArgs,
    /// What the run may do beyond reading (repeatable)
    #[arg(long, value_name = "WHAT", value_delimiter = ',')]
    allow: Vec<Allow>,
    /// How long a reply may take
    #[arg(long, value_name = "TIME", default_value = DEFAULT_TIMEOUT)]
    timeout: String,
    /// Where report.html, result.json, junit.xml and traffic.pcapng go
    #[arg(long, value_name = "DIR", default_value = "mbspec-report")]
    out: PathBuf,
    /// A scenario file, or a folder of them, in place of the bundled suites (repeatable)
    #[arg(long, value_name = "PATH")]
    scenarios: Vec<PathBuf>,
    /// Run only the cases whose id or group matches (repeatable)
    #[arg(long, value_name = "GLOB")]
    filter: Vec<String>,
    /// Leave out the cases whose id or group matches (repeatable)
    #[arg(long, value_name = "GLOB")]
    skip: Vec<String>,
    /// Fail on warnings too
    #[arg(long)]
    strict: bool,
    /// Fail unless at least this many cases pass
    #[arg(long, value_name = "N", default_value_t = 0)]
    min_pass: usize,
    /// Keep trying for this long to reach a device that is still booting
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    wait_ready: Option<Duration>,
    /// Ask at the terminal when a case needs a physical input changed, instead of skipping it
    #[arg(long)]
    operator: bool,
    /// List the cases and the changes that the run would make, and send nothing
    #[arg(long)]
    dry_run: bool,
    /// First put back what an earlier run on this target has left changed
    #[arg(long)]
    restore: bool,
    /// A shell command that power-cycles the device if it hangs, so that the run can go on
    #[arg(long, value_name = "COMMAND")]
    reset_cmd: Option<String>,
    /// Print a line for every case
    #[arg(long, short)]
    verbose: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Allow {
    /// Write to the profile's scratch blocks, and put them back afterwards
    Writes,
    /// The device is alone on its line and drives nothing: restart it, silence it, open many connections
    Disruptive,
}

impl RunArgs {
    fn options(&self) -> Result<Options, Error> {
        let given: Option<Target> = self.target.as_deref().map(str::parse).transpose()?;
        let profile =
            self.device.profile(given.as_ref().is_none_or(Target::is_simulated).then_some(bundled::GENERIC))?;
        let target = given.map_or_else(|| format!("sim:{}", first_link(&profile)).parse(), Ok)?;
        let profile = if target.is_simulated() { profile } else { profile.for_real_device() };
        let timeout = match parse_duration(&self.timeout) {
            Ok(Duration::ZERO) => return Err(Error::Usage("--timeout must be more than 0.".to_owned())),
            other => other.map_err(|error| Error::Usage(format!("--timeout: {error}.")))?,
        };
        let allowed = Permissions {
            writes: self.allow.contains(&Allow::Writes),
            disruptive: self.allow.contains(&Allow::Disruptive),
        };
        Ok(Options {
            unit: self.device.unit(&profile, target.framing.is_serial())?,
            command: self.command(&target, allowed),
            target,
            profile,
            timeout,
            allowed,
            operator: (self.operator && std::io::stdin().is_terminal()).then_some(ask_operator),
            restore: self.restore,
            confirm: (std::io::stdin().is_terminal() && std::io::stdout().is_terminal()).then_some(confirm),
            reset_command: self.reset_cmd.clone(),
            strict: self.strict,
            min_pass: self.min_pass,
            wait_ready: self.wait_ready.unwrap_or_default(),
        })
    }

    fn command(&self, target: &Target, allowed: Permissions) -> Vec<String> {
        let mut words = vec!["mbspec".to_owned(), "run".to_owned(), target.text.clone()];
        let mut add = |flag: &str, value: String| words.extend([flag.to_owned(), value]);
        self.device.profile.iter().for_each(|profile| add("--profile", profile.clone()));
        self.device.unit.iter().for_each(|unit| add("--unit", unit.to_string()));
        if self.timeout != DEFAULT_TIMEOUT {
            add("--timeout", self.timeout.clone());
        }
        allowed.names().into_iter().for_each(|name| add("--allow", name.to_owned()));
        self.scenarios.iter().for_each(|path| add("--scenarios", path.display().to_string()));
        words.extend(
            [(self.strict, "--strict"), (self.operator, "--operator")]
                .into_iter()
                .filter(|flag| flag.0)
                .map(|flag| flag.1.to_owned()),
        );
        words
    }
}

fn ask_operator(wish: &str) -> bool {
    print(&format!(
        "\nOn the device, set {}. Then press Enter, or type s to skip the case: ",
        terminal::printable(wish)
    ));
    let mut answer = String::new();
    std::io::stdin().read_line(&mut answer).is_ok_and(|count| count > 0 && answer.trim().is_empty())
}

fn confirm(question: &str) -> bool {
    print(&format!("\n{} [y/N] ", terminal::printable(question)));
    let mut answer = String::new();
    std::io::stdin().read_line(&mut answer).is_ok_and(|_| matches!(answer.trim(), "y" | "Y" | "yes"))
}

fn first_link(profile: &Profile) -> Framing {
    profile.links.iter().flatten().next().copied().unwrap_or(Framing::Tcp)
}

/// The first Ctrl-C ends the run tidily. The second does not wait for that.
fn watch_for_interrupt() -> &'static AtomicBool {
    static INTERRUPTED: AtomicBool = AtomicBool::new(false);
    // Without a handler Ctrl-C still ends the program.
    _ = ctrlc::set_handler(|| {
        if INTERRUPTED.swap(true, Ordering::Relaxed) {
            std::process::exit(Exit::Unreachable as i32);
        }
    });
    &INTERRUPTED
}

pub(super) fn run(args: RunArgs) -> Result<Exit, Error> {
    let options = args.options()?;
    let selection = Selection { scenarios: args.scenarios, filters: args.filter, skips: args.skip };
    let plan = Plan::new(selection, &options.profile, options.target.framing, options.unit)?;
    if args.dry_run {
        return super::dry_run::show(&options, &plan);
    }
    let out = OutDir::prepare(&args.out)?;

    let result = run::run(&options, &plan, watch_for_interrupt(), &mut Progress::new(args.verbose))?;
    let written = out.write(&result);
    match &result.reason {
        Some(reason) if result.cases.is_empty() => print_error(reason),
        _ => print(&terminal::summary(&result)),
    }
    let report = written?;
    if !result.cases.is_empty() {
        print(&format!("Report: {}\n", terminal::printable(&report.display().to_string())));
    }
    Ok(match result.outcome {
        Outcome::Passed => Exit::Passed,
        Outcome::Failed => Exit::Failed,
        Outcome::NothingJudged => Exit::Usage,
        Outcome::Unreachable | Outcome::Interrupted => Exit::Unreachable,
    })
}
