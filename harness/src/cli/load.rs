mod live;

use std::sync::Arc;

use mbspec_gate::Permissions;
use mbspec_link::os;
use mbspec_link::serve::{self, Listener, Shared};
use mbspec_reports::{RunResult, merge};
use mbspec_scenarios::load::Load;
use mbspec_simulator as device;

use self::live::Screen;
use super::results::{finish, out_dir};
use super::{Exit, prompt};
use crate::config::{LoadSettings, Options};
use crate::error::Error;
use crate::load::load_case;
use crate::prepare::launch::{self, watch_for_interrupt};
use crate::run::{self, Plan, Selection};

/// Finds what is wrong with the options, as far as that needs no target.
pub(super) fn check(settings: &LoadSettings) -> Result<(), Error> {
    plan(settings, &settings.shape.load()?, &settings.common.options()?).map(drop)
}

fn plan(settings: &LoadSettings, load: &Load, options: &Options) -> Result<Plan, Error> {
    let Options { target, profile, unit, .. } = options;
    if !settings.scenarios.is_empty() {
        let selection = Selection { scenarios: settings.scenarios.clone(), only_loads: true, ..Selection::default() };
        return Plan::new(selection, profile, target.framing, *unit);
    }
    if !load.suits(target.framing) {
        return Err(Error::Usage(format!(
            "{} carries serial frames, so it has one request at a time. Leave out --connections, --pipeline and --reconnect-every.",
            target.text
        )));
    }
    Plan::of_case(load_case(load.clone()), profile, target.framing, *unit)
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

pub(super) fn load(settings: &LoadSettings) -> Result<Exit, Error> {
    let load = settings.shape.load()?;
    os::raise_file_limit();
    let all = settings.options(&load, on_loopback)?;
    let plans: Vec<_> = all.iter().map(|options| plan(settings, &load, options)).collect::<Result<_, _>>()?;
    if all.len() > 1 && !settings.scenarios.is_empty() {
        return Err(Error::Usage("--scenarios takes one target. Run it once for each.".to_owned()));
    }
    // All the targets are waited for together, so that their loads begin together.
    let (out, turn) = (out_dir(&settings.common, None)?, launch::turn_for(&all)?);
    let (interrupted, screen) = (watch_for_interrupt(), Screen::new(all.len()));

    let run_one = |options: &Options, plan: &Plan| {
        let live = screen.line_for(&options.target.text);
        let confirm = prompt::confirmation().filter(|_| settings.others.is_empty());
        let options = Options { turn: Some(Arc::clone(&turn)), confirm, ..options.clone() };
        let options = launch::start(options, settings.common.spawn.as_deref())?;
        let result = run::run(&options, plan, interrupted, &|event| live.on(event))?;
        Ok((options.target.text, as_load_test(result, settings.scenarios.is_empty())))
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
    let command = mbspec_link::os::command_line(["mbspec"].into_iter().chain(words.iter().map(String::as_str)));
    for case in &mut result.cases {
        case.repeat = command.clone();
        case.load.take_if(|_| is_own_load);
    }
    result
}
