//! The load of a case: what it may do, running it on the link, and coming back from it.

mod figures;
mod findings;
mod flaws;
mod identity;
mod mix;
mod outages;
mod search;
#[cfg(test)]
mod tests;
mod thresholds;

use std::time::Duration;

use mbspec_reports::load::ErrorKind;
use mbspec_scenarios::Rule;
use mbspec_scenarios::load::{DEFAULT_DURATION, Load, Stage};
use mbspec_scenarios::scenario::Case;

pub(super) use self::flaws::Flaw;
use self::mix::Mix;
use super::case::skip;
use super::tester::{Stop, Tester};
use crate::gate::Permissions;
use crate::load::engine::{Abort, Failure, HANDOVER, Job, Schedule, Tally, nanos};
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

impl Tester<'_> {
    /// Why the load may not run, as far as that is known without sending anything.
    pub(super) fn review_load(&mut self, load: &Load) -> Result<(), Stop> {
        if load.connections() > 1 && !self.brief.may_open_many {
            self.session.gate.require(Permissions::DISRUPTIVE, "it opens several connections")?;
        }
        let limits = &self.profile.limits;
        for (name, asked, most) in
            [("connections", load.connections(), limits.connections), ("pipeline", load.pipeline(), limits.pipeline)]
        {
            if let Some(most) = most.filter(|most| asked > most.get().into()) {
                let reason = format!("it asks for `{name}` of {asked}, and the profile's limit is {most}");
                return Err(skip(reason, Some(&format!("ask for less, or raise `{name}` under [limits]"))));
            }
        }
        self.review_requests(load)
    }

    pub(super) fn run_load(&mut self, load: &Load) -> Result<(), Stop> {
        // Only a load that names no request rests on what the survey has read.
        if !load.requests.is_empty() {
            self.flaws.clear();
        }
        let end = self.measure_and_judge(load);
        // Where nothing was measured, no budget covers them.
        if self.record.load.is_none() {
            self.charge_flaws();
        }
        self.flaws.clear();
        end
    }

    fn measure_and_judge(&mut self, load: &Load) -> Result<(), Stop> {
        self.find_rest()?;
        self.read_identity()?;
        let mix = self.prepare_mix(load)?;
        let (mut measurement, search) = if load.search {
            self.search(load, &mix)?
        } else {
            (self.measure(load, &mix, schedule_of(load))?, search::Search::default())
        };
        let remark = self.count_flaws(load, &mut measurement);
        let mut figures = figures::of(load, &mix, &measurement);
        (figures.search, figures.notes) = (search.trials, search.notes);
        figures.notes.extend(remark);
        self.judge_load(load, &measurement, &mut figures);
        self.record.load = Some(figures);
        match measurement.tally.abort {
            Some(Abort::Link(error)) => Err(Stop::Lost(error.to_string())),
            Some(Abort::OtherMaster) => Err(Stop::OtherMaster),
            None => self.confirm_alive(),
        }
    }

    fn measure(&mut self, load: &Load, mix: &Mix, schedule: Schedule) -> Result<Measurement, Stop> {
        self.spare_watchdog(Duration::from_nanos(schedule.longest_pause()), "raise the lowest rate")?;
        self.afford(mix.writes_in(&schedule))?;
        let job = self.job(load, mix, schedule);
        self.session.resynchronise()?;
        self.session.disconnect();
        self.session.sleep(HANDOVER.max(self.session.before_connect));

        let tally = job.run(self.session.link(), self.interrupted, self.events);
        let took = Duration::from_nanos(tally.finished - tally.origin);
        let real_time = if self.options.target.is_simulated() { Duration::ZERO } else { took };
        let started_us = (jiff::Timestamp::now().as_microsecond() as u64).saturating_sub(real_time.as_micros() as u64);
        let began = self.session.now().saturating_sub(took);

        self.writes_sent += mix.writes_among(tally.sent + tally.repeated);
        self.oracle.begin_case();
        self.session.note_foreign_traffic();
        if self.framing().is_serial() && tally.error_count() > 0 {
            self.session.gate.on_doubt();
        }
        self.session.sleep(HANDOVER);
        let is_unanswered = |failure: &Failure| matches!(failure.kind, ErrorKind::Timeout | ErrorKind::Disconnect);
        if mix.writes_among(1) > 0 && tally.errors.keys().any(is_unanswered) {
            self.await_late_writes();
        }
        Ok(Measurement { job, tally, began, started_us })
    }

    /// A write that got no reply may still be carried out, and would undo a restore that came before it.
    fn await_late_writes(&mut self) {
        const LEAST: Duration = Duration::from_secs(2);
        let (patience, was_tidying) =
            (self.session.settings.timeout.max(LEAST), std::mem::replace(&mut self.is_tidying, true));
        _ = self.listen_for(patience, |_, _| {});
        self.is_tidying = was_tidying;
        self.session.notes.insert(format!(
            "Some requests of the load got no reply. The restore waited {patience:?} for them, and a write that is carried out later still would undo it."
        ));
    }

    fn job(&self, load: &Load, mix: &Mix, schedule: Schedule) -> Job {
        let timeout = self.options.timeout;
        let Settings { framing, line, after_connect, between_requests, after_bad_frame, frame_gap, .. } =
            self.session.settings;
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
            silence: nanos(self.session.silence()),
            after_connect: nanos(after_connect),
            rest: nanos(frame_gap.max(between_requests)),
            echoes: self.session.hears_itself(),
            has_wire: self.has_wire,
        }
    }
}
