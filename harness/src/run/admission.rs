//! Whether a case applies, and which of its rounds may be sent.

use std::time::Duration;

use mbspec_gate::{Author, Permissions, Refusal};
use mbspec_oracle::Doubt;
use mbspec_scenarios::Rule;
use mbspec_scenarios::scenario::{Case, Obstacle, Payload, Permission, Step};
use mbspec_wire::BROADCAST;

use super::plan::{Origin, Planned, asks};
use super::staging;
use crate::master::case::PresentCase;
use crate::master::{Master, Stop, skip};

const BETWEEN_CONNECTS: Duration = Duration::from_millis(50);

pub(super) fn begin_case(master: &mut Master, planned: &Planned) {
    let Planned { case, origin, .. } = planned;
    master.case = PresentCase {
        id: case.id.clone(),
        is_of_steps: case.procedure.is_none(),
        is_derailed: false,
        connects: master.session.connects,
        author: if *origin == Origin::Specification { Author::Specification } else { Author::Device },
        may_opt_in: *origin == Origin::User,
        may_open_many: *origin == Origin::CommandLine,
        rules: case.rules.clone(),
        function: case.function,
        is_relaxed: case.given.is_some() && !staging::can_stage(master),
        is_exploring: false,
    };
    // Only the cases that are about connections may be the death of a server that cannot take them quickly.
    let is_hasty = master.case.cites(Rule::TCP_CONN_LIMIT) || master.session.most_requests.is_some();
    master.session.between_connects = if is_hasty { Duration::ZERO } else { BETWEEN_CONNECTS };
}

pub(super) fn check_applies(master: &mut Master, case: &Case) -> Result<(), Stop> {
    master.check_interrupt()?;
    if let Some(function) = case.function.filter(|function| master.unit.oracle.lacks(*function)) {
        return Err(skip(format!("the device has no function {function}"), None));
    }
    match &case.obstacle {
        Some(Obstacle::Link) => return Err(skip(format!("it is not meant for a {} link", master.framing()), None)),
        Some(Obstacle::Profile { reason, unlock }) => return Err(skip(reason, unlock.as_deref())),
        None => {}
    }
    if !staging::can_stage(master) {
        if let Some(why) = case.given.as_ref().and_then(|given| given.simulator_only.as_ref()) {
            return Err(skip(format!("no real device is held to it: {why}"), None));
        }
        if master.options.operator.is_none() && case.rounds.iter().flatten().any(|step| matches!(step, Step::Set(_))) {
            let unlock = "run with --operator in a terminal, and change them by hand when asked";
            return Err(skip("it changes the device's physical inputs", Some(unlock)));
        }
    }
    let needs = |permission| case.needs.contains(&permission);
    let needed = Permissions { writes: needs(Permission::Writes), disruptive: needs(Permission::Disruptive) };
    Ok(master
        .session
        .gate
        .require(needed, if needed.writes { "it changes the device" } else { "it can disrupt the device" })?)
}

/// An example goes to this device's unit, in this link's framing.
pub(super) fn adapted(master: &Master, steps: &[Step]) -> Vec<Step> {
    let mut steps = steps.to_vec();
    for step in steps.iter_mut().filter(|_| master.case.is_relaxed) {
        if let Step::Ask(ask) = step
            && let Payload::Frame(header, pdu) = &ask.payload
            && header.unit != BROADCAST
        {
            ask.payload = Payload::Pdu(pdu.clone());
        }
    }
    steps
}

pub(super) fn review(master: &mut Master, steps: &[Step]) -> Result<(), Refusal> {
    asks(steps).try_for_each(|ask| {
        let stimulus = master.stimulus(ask);
        master.session.gate.review(&stimulus, master.case.author_of(ask))
    })
}

/// A round runs whole or not at all, so that the gate never stops one halfway.
pub(super) fn permitted_rounds(master: &mut Master, case: &Case) -> Result<Vec<Vec<Step>>, Refusal> {
    let (mut permitted, mut first_refusal) = (Vec::new(), None);
    for round in &case.rounds {
        let round = adapted(master, round);
        match review(master, &round) {
            Ok(()) => permitted.push(round),
            Err(refusal) => _ = first_refusal.get_or_insert(refusal),
        }
    }
    match first_refusal {
        Some(refusal) if permitted.is_empty() => return Err(refusal),
        Some(Refusal { reason, unlock }) => {
            let reason = format!("{} of {} rounds ran; for the others, {reason}", permitted.len(), case.rounds.len());
            master.record.remark = Some(Doubt::new(reason, unlock.as_deref()));
        }
        None => {}
    }
    Ok(permitted)
}

/// On a device that is slow to answer, a long sweep from the specifications keeps only some rounds, evenly spread.
pub(super) fn thin_out(master: &mut Master, rounds: &mut Vec<Vec<Step>>) {
    const SLOW: Duration = Duration::from_millis(40);
    const BUDGET: Duration = Duration::from_secs(3);
    const LEAST_ROUNDS: usize = 8;
    let writes = rounds.iter().take(1).flat_map(|round| asks(round)).any(|ask| {
        let stimulus = master.stimulus(ask);
        master.writes_in(&stimulus) > 0
    });
    let settles = master.unit.profile.pauses.write_settles.filter(|_| writes).unwrap_or_default();
    let cost = master.session.fastest_reply.unwrap_or_default() + 2 * settles;
    if cost <= SLOW {
        return;
    }
    let least = if settles.is_zero() { LEAST_ROUNDS } else { 2 };
    let (all, affordable) = (rounds.len(), (BUDGET.div_duration_f64(cost) as usize).max(least));
    if master.case.is_generic() && all > 2 * affordable {
        // An odd stride keeps both rounds of a pair in the sample.
        *rounds = std::mem::take(rounds).into_iter().step_by((all / affordable) | 1).collect();
        master.record.remark =
            Some(Doubt::new(format!("{} of {all} rounds ran, since the device answers slowly", rounds.len()), None));
    }
}
