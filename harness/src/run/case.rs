//! Running one case once: the state that it presumes, its steps, and its clean-up.

use std::time::Duration;

use mbspec_oracle::{Doubt, DoubtKind, Violation};
use mbspec_reports::Purpose;
use mbspec_scenarios::Rule;
use mbspec_scenarios::scenario::{Case, Obstacle, Step, Tamper};

use super::plan::{Planned, asks};
use super::procedures::definition;
use super::{admission, ending, staging};
use crate::judge::{pauses, read_back};
use crate::master::record::Record;
use crate::master::{Master, Stop, is_lost};
use crate::{judge, load, restore};

/// The error, if any, ends the run.
pub(super) fn run_once(master: &mut Master, planned: &Planned) -> (Record, Result<(), Stop>) {
    let case = &planned.case;
    let (began, hang_ups) = (master.session.now(), master.session.hang_ups);
    // What trails the run's own requests is no fault of this case.
    if master.framing().is_serial() && !master.session.transcript.is_empty() {
        _ = master.session.listen(master.session.silence());
    }
    master.session.transcript.clear();
    master.record = Record::default();
    master.unit.oracle.begin_case();
    master.unit.memory.begin_case();
    admission::begin_case(master, planned);
    let unit = master.unit.address();
    let end = admission::check_applies(master, case).and_then(|()| perform(master, case));
    let end = check_aftermath(master, end);
    staging::unstage(master, unit);

    if master.session.hang_ups > hang_ups && case.rules.contains(&Rule::TCP_KEEP_OPEN) {
        master.report(
            Violation::new(Rule::TCP_KEEP_OPEN, "the connection stays open", "the server closes it between requests"),
            None,
        );
    }
    let mut record = std::mem::take(&mut master.record);
    record.exchanges = std::mem::take(&mut *master.session.transcript);
    record.duration = master.session.now() - began;
    record.skipped = match &end {
        // It is the device's fault that the case cannot run, and no gap in the options or the profile.
        Err(Stop::Skip(_))
            if master.unit.has_dropped_map
                && !matches!(case.obstacle, Some(Obstacle::Link))
                && !master.case.function.is_some_and(|code| master.unit.oracle.lacks(code)) =>
        {
            record.doubt =
                Some(Doubt::new("the profile's addresses do not fit the device", Some("mend what `survey` has found")));
            None
        }
        Err(Stop::Skip(why)) if why.kind == DoubtKind::Spared => {
            record.doubt = Some(why.clone());
            None
        }
        Ok(()) => None,
        Err(Stop::Lost(_)) if record.load.is_some() => {
            record.doubt.get_or_insert(Doubt::new("the target was lost", None));
            None
        }
        Err(Stop::Skip(why)) => Some(why.clone()),
        Err(Stop::Lost(_) | Stop::OtherMaster) => Some(Doubt::new("the target was lost", None)),
        Err(Stop::Interrupted) => Some(Doubt::new("the run was interrupted", None)),
    };
    (record, if let Err(Stop::Skip(_)) = end { Ok(()) } else { end })
}

/// A device that replies and then crashes would otherwise do so in the next case.
fn check_aftermath(master: &mut Master, end: Result<(), Stop>) -> Result<(), Stop> {
    let is_unexplained = master.unit.health.loss.is_none()
        && (master.has_guest_ended()
            || is_lost(&end) && !master.session.is_connected() && master.is_loss_the_targets());
    let ends_oddly = master.case.is_generic()
        && !master.unit.health.is_confirmed
        && !master.unit.oracle.is_listening_only
        && !master.session.transcript.is_empty()
        && master.unit.suspects.last().is_some_and(|last| !last.is_plain());
    match end {
        Err(Stop::Lost(why)) if is_unexplained => {
            master.confirm_alive()?;
            master.unit.health.upsets += 1;
            master.record.doubt = Some(Doubt::new(format!("the link failed for a moment: {why}"), None));
            Ok(())
        }
        Ok(()) if is_unexplained || ends_oddly => master.confirm_alive(),
        end => end,
    }
}

fn perform(master: &mut Master, case: &Case) -> Result<(), Stop> {
    if let Some(given) = case.given.as_ref().filter(|_| !master.case.is_relaxed) {
        staging::stage(master, case, given)?;
    }
    case.load.iter().try_for_each(|load| load::review(master, load))?;
    let cleanup = admission::adapted(master, &case.cleanup);
    admission::review(master, &cleanup)?;
    let mut rounds = admission::permitted_rounds(master, case)?;
    admission::thin_out(master, &mut rounds);
    save_for(master, &rounds, &cleanup)?;
    if let Some(given) = case.given.as_ref().filter(|_| master.case.is_relaxed) {
        staging::establish(master, given)?;
    }
    let end = play(master, case, &rounds);
    if is_lost(&end) {
        return end;
    }
    master.is_tidying = true;
    let tidied = tidy(master, &cleanup);
    master.is_tidying = false;
    if is_lost(&tidied) { tidied } else { end }
}

/// Saves and journals what the steps may overwrite, if the profile's allowance covers their writes.
fn save_for(master: &mut Master, rounds: &[Vec<Step>], cleanup: &[Step]) -> Result<(), Stop> {
    let before = master.unit.profile.limits.writes.map(|_| (master.backup.items.clone(), master.backup.pages.clone()));
    let mut writing = Vec::new();
    for ask in rounds.iter().flat_map(|round| asks(round)).chain(asks(cleanup)) {
        let stimulus = master.stimulus(ask);
        writing.extend((master.writes_in(&stimulus) > 0).then_some(ask));
    }
    let writes = writing.len();
    restore::save_originals(master, &writing)?;
    if let (Err(stop), Some(before)) = (master.afford(writes), before) {
        (master.backup.items, master.backup.pages) = before;
        return Err(stop);
    }
    if writes > 0 { restore::write_journal(master) } else { Ok(()) }
}

fn play(master: &mut Master, case: &Case, rounds: &[Vec<Step>]) -> Result<(), Stop> {
    // A serial sweep takes the time that the line needs. Over TCP, only a server that is slow to connect gets here.
    const LONGEST_TCP_SWEEP: Duration = Duration::from_secs(20);
    let is_bounded = master.case.is_generic() && !master.framing().is_serial();
    let began = master.session.now();
    for (done, round) in rounds.iter().enumerate() {
        if is_bounded && master.session.now() > began + LONGEST_TCP_SWEEP {
            let reason = format!("{done} of {} rounds ran, since the device answers slowly", rounds.len());
            master.record.remark = Some(Doubt::new(reason, None));
            break;
        }
        master.case.is_derailed = false;
        match doubt_about(master, round) {
            // Sending what cannot be judged would only cost time.
            Some(doubt) => master.record.doubt = Some(doubt),
            None => round.iter().try_for_each(|step| take_step(master, step))?,
        }
        let is_slow = master.record.doubt.as_ref().is_some_and(|doubt| doubt.kind == DoubtKind::Late);
        if master.record.has_failed() || is_slow && master.case.is_generic() {
            break;
        }
    }
    case.procedure.map_or(Ok(()), |procedure| definition(procedure).run(master))?;
    case.load.as_ref().filter(|_| !master.record.has_failed()).map_or(Ok(()), |load| load::run(master, load))
}

/// Why the link could not show the outcome of a round from the specifications.
fn doubt_about(master: &mut Master, round: &[Step]) -> Option<Doubt> {
    let is_generic = master.case.is_generic();
    asks(round).filter(|ask| is_generic && ask.expect.is_empty() && ask.tamper != Tamper::default()).find_map(|ask| {
        let stimulus = master.stimulus(ask);
        master.unit.oracle.predict(&stimulus).doubt
    })
}

fn take_step(master: &mut Master, step: &Step) -> Result<(), Stop> {
    match step {
        Step::Ask(ask) if ask.read_back => read_back::around(master, ask),
        Step::Ask(ask) if pauses::rests_on_a_pause(master, ask) => pauses::ask_with_pause(master, ask),
        Step::Ask(ask) => judge::ask(master, ask, Purpose::Step).map(drop),
        Step::Wait(pause) => master.idle(pause.on(master.session.settings.line)),
        Step::Set(inputs) => staging::set_inputs(master, inputs),
        Step::Reconnect => {
            master.session.disconnect();
            Ok(())
        }
    }
}

/// Ends whatever mode the device is still in, then runs the case's own clean-up.
fn tidy(master: &mut Master, cleanup: &[Step]) -> Result<(), Stop> {
    ending::leave_modes(master)?;
    cleanup.iter().try_for_each(|step| take_step(master, step))?;
    // Bytes that trail the last reply belong to this case.
    let gap = if master.framing().is_serial() { master.session.settings.line.t35() } else { Duration::ZERO };
    if master.session.transcript.is_empty() { Ok(()) } else { master.idle(gap) }
}
