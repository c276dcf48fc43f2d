//! From a failure to a scenario. Each attempt is a whole run of the scenario's text, as the user's own will be.

use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

use mbspec_reports::{CaseResult, Level};
use mbspec_scenarios::{Scenario, Source};
use mbspec_wire::function::is_write;

use super::script::{Step, case_id, scenario};
use super::shrink::shrink;
use super::{Exploration, Saved};
use crate::config::Options;
use crate::events::UNWATCHED;
use crate::run::Plan;
use crate::run::run;

const MAX_ATTEMPTS: usize = 1000;

/// In all attempts together.
const MAX_STEPS: usize = 200_000;

/// No attempt on a real target begins later. The simulator has no such limit, so that its result is always the same.
const MAX_TIME: Duration = Duration::from_secs(60);

/// The scenario for a violation of `rule` at the end of `history`, and its result if it breaks the rule again.
pub(super) fn reproduce(
    options: &Options,
    exploration: &Exploration,
    interrupted: &AtomicBool,
    rule: &str,
    history: &[Step],
) -> (Saved, Option<CaseResult>) {
    let (path, framing) = (&exploration.scenario_path, options.target.framing);
    let name = path.display().to_string();
    let command = [&options.command[..], &["--scenarios".to_owned(), name.clone()]].concat();
    let options = &Options { command, confirm: None, ..options.clone() };
    let text = |steps: &[Step]| scenario(steps, rule, framing, exploration.seed);

    let (began, mut attempts, mut steps_spent) = (Instant::now(), 0, 0);
    let (mut evidence, mut is_cut_short) = (None, false);
    let mut attempt = |steps: &[Step]| {
        (attempts, steps_spent) = (attempts + 1, steps_spent + steps.len());
        // Each attempt would get the whole of the profile's allowance of writes anew.
        let would_wear = options.profile.limits.writes.is_some() && steps.iter().any(|step| is_write(step.pdu[0]));
        let is_too_costly = !options.target.is_simulated() && (would_wear || began.elapsed() > MAX_TIME);
        if attempts > MAX_ATTEMPTS || steps_spent > MAX_STEPS || is_too_costly {
            return None;
        }
        let scenario = Scenario::parse(Source::new(name.clone(), text(steps))).ok()?;
        let plan = Plan::around(path, Some(scenario), &options.profile, framing, options.unit).ok()?;
        // A target that is gone, or an interrupt, leaves the case out.
        let result = run(options, &plan, interrupted, UNWATCHED).ok()?;
        let case = result.cases.into_iter().find(|case| case.id == case_id(rule))?;
        let fails = case.findings.iter().any(|finding| finding.rule == rule && finding.level == Level::Must);
        if fails {
            evidence = Some(case);
        }
        Some(fails)
    };
    let shortest = shrink(history, |steps| {
        let fails = attempt(steps);
        is_cut_short |= fails.is_none();
        fails
    });
    let steps = shortest.as_deref().unwrap_or(history);
    (Saved { text: text(steps), steps: steps.len(), reproduces: shortest.is_some(), is_cut_short }, evidence)
}
