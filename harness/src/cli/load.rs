mod live;
mod shape;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use clap::Args;
use mbspec_link::os;
use mbspec_link::serve::{self, Listener, Shared};
use mbspec_reports::{RunResult, merge};
use mbspec_scenarios::load::Load;
use mbspec_scenarios::parse_duration;
use mbspec_simulator as device;

use self::live::Screen;
use self::shape::ShapeArgs;
use super::bench::{BenchArgs, finish, watch_for_interrupt};
use super::{EXIT_CODES, Exit, launch};
use crate::config::Options;
use crate::error::Error;
use crate::gate::Permissions;
use crate::run::{self, Plan, Selection};

#[derive(Debug, Args)]
#[command(after_help = EXIT_CODES)]
pub(super) struct LoadArgs {
    #[command(flatten)]
    pub bench: BenchArgs,
    /// Further targets, which get the same load at the same time
    #[arg(value_name = "TARGET")]
    others: Vec<String>,
    /// Run the load cases of a scenario file, or of a folder of them, instead (repeatable)
    #[arg(long, value_name = "PATH", conflicts_with = "ShapeArgs")]
    scenarios: Vec<PathBuf>,
    /// Fail on warnings too, such as a rate that the device does not keep
    #[arg(long)]
    strict: bool,
    /// Keep trying for this long to reach a device that is still booting
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    wait_ready: Option<Duration>,
    /// First put back what an earlier run on this target has left changed
    #[arg(long)]
    restore: bool,
    #[command(flatten)]
    shape: ShapeArgs,
}

impl LoadArgs {
    fn options(&self, load: &Load) -> Result<Vec<Options>, Error> {
        let first = self.bench.options()?;
        let mut all =
            vec![if self.bench.target.is_some() || !first.target.is_simulated() { first } else { on_loopback(first)? }];
        if self.bench.spawn.is_some() && !self.others.is_empty() {
            return Err(Error::Usage("--spawn takes one target. Run it once for each.".to_owned()));
        }
        for other in &self.others {
            all.push(self.bench.options_for(Some(other))?);
        }
        let is_repeat = |(index, options): &(usize, &Options)| {
            all[..*index].iter().any(|other| other.target.is_same_device(&options.target))
        };
        if let Some((_, options)) = all.iter().enumerate().find(is_repeat) {
            return Err(Error::Usage(format!(
                "{} is named twice. For more load on it, use --connections.",
                options.target.text
            )));
        }
        let only_reads = load.requests.iter().all(|request| request.write.is_none());
        for options in &mut all {
            // First contact goes to the unit under test, which should be one that the load is for.
            if self.bench.device.unit.is_none()
                && only_reads
                && !load.units.contains(&options.unit)
                && !options.target.is_simulated()
            {
                options.unit = load.units.first().copied().filter(|unit| *unit != 0).unwrap_or(options.unit);
            }
            (options.strict, options.restore) = (self.strict, self.restore);
            options.wait_ready = self.wait_ready.unwrap_or_default();
            options.confirm = options.confirm.filter(|_| self.others.is_empty());
        }
        Ok(all)
    }

    /// Finds what is wrong with the options, as far as that needs no target.
    pub fn check(&self) -> Result<(), Error> {
        self.plan(&self.shape.load()?, &self.bench.options()?).map(drop)
    }

    fn plan(&self, load: &Load, options: &Options) -> Result<Plan, Error> {
        let Options { target, profile, unit, .. } = options;
        if !self.scenarios.is_empty() {
            let selection = Selection { scenarios: self.scenarios.clone(), only_loads: true, ..Selection::default() };
            return Plan::new(selection, profile, target.framing, *unit);
        }
        if !load.suits(target.framing) {
            return Err(Error::Usage(format!(
                "{} carries serial frames, so it has one request at a time. Leave out --connections, --pipeline and --reconnect-every.",
                target.text
            )));
        }
        Plan::of_case(run::load_case(load.clone()), profile, target.framing, *unit)
    }
}

/// Serves the simulated device of `options` until the program ends, and aims at that instead.
fn on_loopback(options: Options) -> Result<Options, Error> {
    let framing = options.target.framing;
    let scheme = if framing.is_serial() { format!("{framing}+tcp") } else { framing.to_string() };
    let listener = Listener::open(&format!("{scheme}://127.0.0.1:0").parse()?, &options.profile)?;
    let (target, shared) = (listener.target.parse()?, Shared::new(device::build(&options.profile, options.unit, &[])?));
    std::thread::spawn(move || serve::serve(vec![listener], &shared));
    Ok(Options { target, allowed: Permissions::BOTH, ..options })
}

pub(super) fn load(args: LoadArgs) -> Result<Exit, Error> {
    let load = args.shape.load()?;
    os::raise_file_limit();
    let all = args.options(&load)?;
    let plans: Vec<_> = all.iter().map(|options| args.plan(&load, options)).collect::<Result<_, _>>()?;
    if all.len() > 1 && !args.scenarios.is_empty() {
        return Err(Error::Usage("--scenarios takes one target. Run it once for each.".to_owned()));
    }
    // All the targets are waited for together, so that their loads begin together.
    let (out, turn) = (args.bench.out_dir(None)?, launch::turn_for(&all)?);
    let (interrupted, screen) = (watch_for_interrupt(), Screen::new(all.len()));

    let run_one = |options: &Options, plan: &Plan| {
        let live = screen.line_for(&options.target.text);
        let options = Options { turn: Some(Arc::clone(&turn)), ..options.clone() };
        let options = args.bench.launch(options)?;
        let result = run::run(&options, plan, interrupted, &|event| live.on(event))?;
        Ok((options.target.text, as_load_test(result, args.scenarios.is_empty())))
    };
    let results: Result<Vec<_>, Error> = std::thread::scope(|scope| {
        let threads: Vec<_> =
            all.iter().zip(&plans).map(|(options, plan)| scope.spawn(|| run_one(options, plan))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap_or_else(|why| std::panic::resume_unwind(why))).collect()
    });
    drop(screen);
    let mut results = results?;
    let result = match results.pop_if(|_| all.len() == 1) {
        Some((_, only)) => only,
        None => merge(results).map_err(|error| Error::Usage(format!("{error}.")))?,
    };
    finish(&result, &out)
}

/// This very command repeats each case, and the command line's own load is the result's, not a case's.
fn as_load_test(mut result: RunResult, is_own_load: bool) -> RunResult {
    let words: Vec<_> = std::env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned()).collect();
    let command =
        shlex::Quoter::new().allow_nul(true).join(["mbspec"].into_iter().chain(words.iter().map(String::as_str)));
    for case in &mut result.cases {
        case.repeat = command.clone().unwrap_or_default();
        case.load.take_if(|_| is_own_load);
    }
    result
}
