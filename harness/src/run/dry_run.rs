//! What a run would do, worked out without opening the link.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;

use mbspec_gate::{Permissions, requests};
use mbspec_oracle::describe_stimulus;
use mbspec_scenarios::scenario::Obstacle;

use super::plan::{Planned, asks};
use super::procedures::definition;
use super::{Plan, admission};
use crate::config::Options;
use crate::error::Error;
use crate::load;
use crate::master::{Master, Stop};

#[derive(Debug)]
pub(crate) struct Intention {
    pub id: String,
    /// Why the case would be skipped.
    pub obstacle: Option<String>,
    /// The obstacle is that the profile says too little, and a look at the device may mend that.
    pub may_be_unlocked: bool,
    /// Each request that could change the device, in words, and how often it would be sent.
    pub changes: BTreeMap<String, usize>,
}

/// A real run may skip more, since it learns what the device lacks, and may add reads where the profile is silent.
pub(crate) fn dry_run(options: &Options, plan: &Plan) -> Result<Vec<Intention>, Error> {
    let never = AtomicBool::new(false);
    let mut master = Master::new(options, &never)?;
    let intention = |planned: &Planned| {
        let (obstacle, changes) = match changes_of(&mut master, planned) {
            Ok(changes) => (None, changes),
            Err(Stop::Skip(why)) => (Some(why.reason), BTreeMap::new()),
            Err(_) => (None, BTreeMap::new()),
        };
        let may_be_unlocked = matches!(planned.case.obstacle, Some(Obstacle::Profile { .. }));
        Intention { id: planned.case.id.clone(), obstacle, may_be_unlocked, changes }
    };
    Ok(plan.draft.iter().filter(|planned| planned.is_selected).map(intention).collect())
}

fn changes_of(master: &mut Master, planned: &Planned) -> Result<BTreeMap<String, usize>, Stop> {
    let case = &planned.case;
    admission::begin_case(master, planned);
    admission::check_applies(master, case)?;
    case.load.iter().try_for_each(|load| load::review(master, load))?;
    let cleanup = admission::adapted(master, &case.cleanup);
    admission::review(master, &cleanup)?;
    let mut changes = BTreeMap::new();
    for ask in admission::permitted_rounds(master, case)?.iter().chain([&cleanup]).flat_map(|steps| asks(steps)) {
        let stimulus = master.stimulus(ask);
        let needed = master.session.gate.needs(&stimulus, master.case.author_of(ask));
        if needed != Permissions::NONE && !requests(master.framing(), &stimulus).is_empty() {
            *changes
                .entry(describe_stimulus(&master.unit.oracle.predict(&stimulus), master.unit.oracle.setting.unit))
                .or_default() += 1;
        }
    }
    let allowed = master.session.gate.allowed();
    let presumes_data = case.given.as_ref().is_some_and(|given| !given.contents.is_empty());
    let presumed = (master.case.is_relaxed && allowed.writes && presumes_data)
        .then_some("the presumed state, as far as it lies in scratch blocks");
    let of_procedure = case.procedure.and_then(|procedure| definition(procedure).changes);
    let as_it_goes = of_procedure.filter(|(_, needs)| allowed.covers(*needs)).map(|(words, _)| words).or(presumed);
    changes.extend(as_it_goes.map(|change| (change.to_owned(), 1)));
    let written = case.load.iter().flat_map(|load| &load.requests).filter_map(|request| request.write);
    changes.extend(written.map(|items| (format!("a load that writes {items} again and again"), 1)));
    Ok(changes)
}
