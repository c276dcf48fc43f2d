mod prepared;

use std::io::IsTerminal;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use mbspec_reports::{Scope, hold_against, terminal};
use mbspec_scenarios::parse_duration;

pub(crate) use self::prepared::Prepared;
use super::baseline::BaselineFile;
use super::bench::{BenchArgs, finish, watch_for_interrupt};
use super::progress::Progress;
use super::{EXIT_CODES, Exit, print};
use crate::config::Options;
use crate::error::Error;
use crate::events::listening;
use crate::run::{self, Plan, Selection};

#[derive(Debug, Args)]
#[command(after_help = EXIT_CODES)]
pub(super) struct RunArgs {
    #[command(flatten)]
    pub bench: BenchArgs,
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
    /// Fail only on what is new since this result.json: a broken rule, or a case that passed there and is not judged now
    #[arg(long, value_name = "RESULT")]
    baseline: Option<PathBuf>,
    /// The baseline's cases that this run does not select are left out on purpose
    #[arg(long)]
    partial: bool,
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

impl RunArgs {
    pub fn options(&self) -> Result<Options, Error> {
        let mut options = Options {
            operator: (self.operator && std::io::stdin().is_terminal()).then_some(ask_operator),
            restore: self.restore,
            reset_command: self.reset_cmd.clone(),
            strict: self.strict,
            min_pass: self.min_pass,
            wait_ready: self.wait_ready.unwrap_or_default(),
            ..self.bench.options()?
        };
        let scenarios = self.scenarios.iter().flat_map(|path| ["--scenarios".to_owned(), path.display().to_string()]);
        let flags = [(self.strict, "--strict"), (self.operator, "--operator")].into_iter().filter(|flag| flag.0);
        options.command.extend(scenarios.chain(flags.map(|flag| flag.1.to_owned())));
        Ok(options)
    }

    pub fn plan(&self, options: &Options) -> Result<Plan, Error> {
        let (scenarios, filters, skips) = (self.scenarios.clone(), self.filter.clone(), self.skip.clone());
        mbspec_link::os::raise_file_limit();
        Plan::new(
            Selection { scenarios, filters, skips, only_loads: false },
            &options.profile,
            options.target.framing,
            options.unit,
        )
    }

    pub fn baseline(&self, options: &Options) -> Result<Option<BaselineFile>, Error> {
        if self.partial && self.baseline.is_none() {
            return Err(Error::Usage("--partial needs a --baseline.".to_owned()));
        }
        self.baseline.as_deref().map(|path| BaselineFile::read(path, options)).transpose()
    }
}

fn ask_operator(wish: &str) -> bool {
    print(&format!(
        "\nOn the device, set {}. Then press Enter, or type s to skip the case: ",
        terminal::printable(wish)
    ));
    super::bench::read_answer().is_some_and(|answer| answer.trim().is_empty())
}

pub(super) fn run(args: RunArgs) -> Result<Exit, Error> {
    let options = args.options()?;
    let (plan, baseline) = (args.plan(&options)?, args.baseline(&options)?);
    if args.dry_run {
        return super::dry_run::show(&options, &plan);
    }
    let out = args.bench.out_dir(baseline.as_ref())?;

    let (interrupted, options) = (watch_for_interrupt(), args.bench.launch(options)?);
    let earlier = baseline.as_ref().map(|baseline| &baseline.result);
    let mut progress = Progress::new(args.verbose, earlier);
    let mut result = run::run(&options, &plan, interrupted, &listening(move |event| progress.on(event)))?;
    if let Some(baseline) = &baseline {
        let scope = if args.partial { Scope::Partial } else { Scope::Whole };
        hold_against(&baseline.result, &baseline.name(), scope, &mut result);
    }
    finish(&result, &out)
}
