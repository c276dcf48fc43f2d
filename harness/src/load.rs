//! The load of a case: what it may do, running it on the link, and coming back from it.

mod bad_replies;
mod figures;
mod findings;
mod identity;
mod mix;
mod outages;
mod search;
#[cfg(test)]
mod tests;
mod thresholds;

use std::time::Duration;

use mbspec_gate::Permissions;
use mbspec_load::{Abort, Failure, HANDOVER, Job, Schedule, Tally, nanos};
use mbspec_reports::load::ErrorKind;
use mbspec_scenarios::Rule;
use mbspec_scenarios::load::{DEFAULT_DURATION, Load, Stage};
use mbspec_scenarios::scenario::Case;

use self::mix::Mix;
use crate::events::Event;
use crate::master::{Master, Stop, contact, skip};
use crate::session::Settings;

/// The one case of `mbspec load`.
pub(crate) fn load_case(load: Load) -> Case {
    let cited = [Rule::LOAD_LOST, Rule::LOAD_REFUSED, Rule::LOAD_DATA, Rule::LOAD_THRESHOLD, Rule::LOAD_RATE];
    Case {
        id: "load".to_owned(),
        title: "The device holds up under load".to_owned(),
        rules: cited.to_vec(),
        location: "the command line".to_owned(),
        load: Some(load),
        ..Case::default()
    }
}

/// One run of the engine.
struct Measurement {
    job: Job,
    tally: Tally,
    /// The start of the warm-up, on the session's clock and in microseconds since 1970.
    began: Duration,
    started_us: u64,
}

fn schedule_of(load: &Load) -> Schedule {
    let (warm_up, duration) = (load.warm_up.unwrap_or_default(), load.duration.unwrap_or(DEFAULT_DURATION));
    match load.rate {
        Some(rate) => Schedule::open(warm_up, &[Stage { duration, rate, ..Stage::default() }]),
        None if load.stages.is_empty() => Schedule::closed(warm_up, duration),
        None => Schedule::open(warm_up, &load.stages),
    }
}

/// Why the load may not run, as far as that is known without sending anything.
pub(crate) fn review(master: &mut Master, load: &Load) -> Result<(), Stop> {
    if load.connections() > 1 && !master.case.may_open_many {
        master.session.gate.require(Permissions::DISRUPTIVE, "it opens several connections")?;
    }
    let limits = &master.unit.profile.limits;
    for (name, asked, most) in
        [("connections", load.connections(), limits.connections), ("pipeline", load.pipeline(), limits.pipeline)]
    {
        if let Some(most) = most.filter(|most| asked > most.get().into()) {
            let reason = format!("it asks for `{name}` of {asked}, and the profile's limit is {most}");
            return Err(skip(reason, Some(&format!("ask for less, or raise `{name}` under [limits]"))));
        }
    }
    mix::review_requests(master, load)
}

pub(crate) fn run(master: &mut Master, load: &Load) -> Result<(), Stop> {
    // Only a load that names no request rests on what the survey has read.
    if !load.requests.is_empty() {
        master.unit.bad_replies.clear();
    }
    let end = measure_and_judge(master, load);
    // Where nothing was measured, no budget covers them.
    if master.record.load.is_none() {
        bad_replies::charge(master);
    }
    master.unit.bad_replies.clear();
    end
}

fn measure_and_judge(master: &mut Master, load: &Load) -> Result<(), Stop> {
    contact::find_rest(master)?;
    identity::read_identity(master)?;
    let mix = mix::prepare_mix(master, load)?;
    let (mut measurement, search) = if load.search {
        search::search(master, load, &mix)?
    } else {
        (measure(master, load, &mix, schedule_of(load))?, search::Search::default())
    };
    master.session.check_overhang(measurement.tally.errors.keys().any(|failure| failure.exception.is_none()))?;
    let remark = bad_replies::count(master, load, &mut measurement);
    let mut figures = figures::of(load, &mix, &measurement);
    (figures.search, figures.notes) = (search.trials, search.notes);
    figures.notes.extend(remark);
    findings::judge_load(master, load, &measurement, &mut figures);
    master.record.load = Some(figures);
    match measurement.tally.abort {
        Some(Abort::Link(error)) => Err(Stop::Lost(error.to_string())),
        Some(Abort::OtherMaster) => Err(Stop::OtherMaster),
        None => master.confirm_alive(),
    }
}

fn measure(master: &mut Master, load: &Load, mix: &Mix, schedule: Schedule) -> Result<Measurement, Stop> {
    master.spare_watchdog(Duration::from_nanos(schedule.longest_pause()), "raise the lowest rate")?;
    master.afford(mix.writes_in(&schedule))?;
    let job = job(master, load, mix, schedule);
    master.session.resynchronise()?;
    master.session.disconnect();

    master.session.sleep(HANDOVER.max(master.session.before_connect));

    let events = master.events;
    let tally = job.run(master.session.link(), master.interrupted, &|glance| events(Event::Load(glance)));
    let took = Duration::from_nanos(tally.finished - tally.origin);
    let real_time = if master.options.target.is_simulated() { Duration::ZERO } else { took };
    let started_us = (jiff::Timestamp::now().as_microsecond() as u64).saturating_sub(real_time.as_micros() as u64);
    let began = master.session.now().saturating_sub(took);

    master.backup.writes_sent += mix.writes_among(tally.sent + tally.repeated);
    master.unit.oracle.begin_case();
    master.session.note_foreign_traffic();
    if master.framing().is_serial() && tally.error_count() > 0 {
        master.session.gate.on_doubt();
    }
    master.session.sleep(HANDOVER);
    let is_unanswered = |failure: &Failure| matches!(failure.kind, ErrorKind::Timeout | ErrorKind::Disconnect);
    if mix.writes_among(1) > 0 && tally.errors.keys().any(is_unanswered) {
        await_late_writes(master);
    }
    Ok(Measurement { job, tally, began, started_us })
}

/// A write that got no reply may still be carried out, and would undo a restore that came before it.
fn await_late_writes(master: &mut Master) {
    const LEAST: Duration = Duration::from_secs(2);
    let (patience, was_tidying) =
        (master.session.settings.timeout.max(LEAST), std::mem::replace(&mut master.is_tidying, true));
    _ = master.listen_for(patience, |_, _| {});
    master.is_tidying = was_tidying;
    master.session.notes.insert(format!(
        "Some requests of the load got no reply. The restore waited {patience:?} for them, and a write that is carried out later still would undo it."
    ));
}

fn job(master: &Master, load: &Load, mix: &Mix, schedule: Schedule) -> Job {
    let timeout = master.options.timeout;
    let Settings { framing, line, after_connect, after_bad_frame, .. } = master.session.settings;
    Job {
        framing,
        line,
        requests: mix.requests.clone(),
        order: mix.order.clone(),
        schedule,
        connections: load.connections() as usize,
        pipeline: load.pipeline() as usize,
        reconnect_every: load.reconnect_every.map(Into::into),
        timeout: nanos(timeout),
        recovery: nanos(timeout.max(after_bad_frame)),
        silence: nanos(master.session.silence()),
        after_connect: nanos(after_connect),
        rest: nanos(master.session.rest()),
        echoes: master.session.hears_itself(),
        has_wire: master.session.has_wire(),
    }
}
