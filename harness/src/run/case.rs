//! Running one case: what it may send, the state that it presumes, its steps, and putting the device back.

use std::time::Duration;

use mbspec_oracle::{Doubt, Violation};
use mbspec_reports::Purpose;
use mbspec_scenarios::Rule;
use mbspec_scenarios::scenario::{Ask, Case, Obstacle, Payload, Permission, Step, Tamper};
use mbspec_wire::BROADCAST;

use super::outage::SPARED;
use super::plan::{Origin, Planned};
use super::procedures::definition;
use super::record::Record;
use super::tester::{Brief, LATE, Stop, Tester, is_lost};
use crate::gate::{Author, Permissions, Refusal};

const BETWEEN_CONNECTS: Duration = Duration::from_millis(50);

pub(super) fn asks(steps: &[Step]) -> impl Iterator<Item = &Ask> {
    steps.iter().filter_map(|step| if let Step::Ask(ask) = step { Some(ask.as_ref()) } else { None })
}

pub(super) fn skip(reason: impl Into<String>, unlock: Option<&str>) -> Stop {
    Stop::Skip(Doubt::new(reason, unlock))
}

impl Tester<'_> {
    /// The error, if any, ends the run.
    pub(super) fn run_once(&mut self, planned: &Planned) -> (Record, Result<(), Stop>) {
        let case = &planned.case;
        let (began, hang_ups) = (self.session.now(), self.session.hang_ups);
        // What trails the run's own requests is no fault of this case.
        if self.framing().is_serial() && !self.session.transcript.is_empty() {
            _ = self.session.listen(self.session.silence());
        }
        self.session.transcript.clear();
        self.record = Record::default();
        self.oracle.begin_case();
        self.storage.begin_case();
        self.take_brief(planned);
        let unit = self.session.settings.unit;
        let end = self.check_applies(case).and_then(|()| self.perform(case));
        let end = self.check_aftermath(end);
        self.unstage(unit);

        if self.session.hang_ups > hang_ups && case.rules.contains(&Rule::TCP_KEEP_OPEN) {
            self.report(
                Violation::new(
                    Rule::TCP_KEEP_OPEN,
                    "the connection stays open",
                    "the server closes it between requests",
                ),
                None,
            );
        }
        let mut record = std::mem::take(&mut self.record);
        record.exchanges = std::mem::take(&mut self.session.transcript);
        record.duration = self.session.now() - began;
        record.skipped = match &end {
            // It is the device's fault that the case cannot run, and no gap in the options or the profile.
            Err(Stop::Skip(_))
                if self.has_dropped_map
                    && !matches!(case.obstacle, Some(Obstacle::Link))
                    && !self.brief.function.is_some_and(|code| self.oracle.lacks(code)) =>
            {
                record.doubt = Some(Doubt::new(
                    "the profile's addresses do not fit the device",
                    Some("mend what `survey` has found"),
                ));
                None
            }
            Err(Stop::Skip(why)) if why.reason == SPARED => {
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
    fn check_aftermath(&mut self, end: Result<(), Stop>) -> Result<(), Stop> {
        let is_unexplained = self.health.loss.is_none()
            && (self.has_guest_ended() || is_lost(&end) && !self.session.is_connected() && self.is_loss_the_targets());
        let ends_oddly = self.brief.author == Author::Specification
            && !self.health.is_confirmed
            && !self.oracle.is_listening_only
            && !self.session.transcript.is_empty()
            && self.suspects.last().is_some_and(|last| !last.is_plain());
        match end {
            Err(Stop::Lost(why)) if is_unexplained => {
                self.confirm_alive()?;
                self.health.upsets += 1;
                self.record.doubt = Some(Doubt::new(format!("the link failed for a moment: {why}"), None));
                Ok(())
            }
            Ok(()) if is_unexplained || ends_oddly => self.confirm_alive(),
            end => end,
        }
    }

    pub(super) fn take_brief(&mut self, planned: &Planned) {
        let Planned { case, origin, .. } = planned;
        self.brief = Brief {
            case: case.id.clone(),
            is_of_steps: case.procedure.is_none(),
            is_derailed: false,
            connects: self.session.connects,
            author: if *origin == Origin::Specification { Author::Specification } else { Author::Device },
            may_opt_in: *origin == Origin::User,
            may_open_many: *origin == Origin::CommandLine,
            rules: case.rules.clone(),
            function: case.function,
            is_relaxed: case.given.is_some() && !self.can_stage(),
        };
        // Only the cases that are about connections may be the death of a server that cannot take them quickly.
        let is_hasty = self.brief.cites(Rule::TCP_CONN_LIMIT) || self.session.most_requests.is_some();
        self.session.between_connects = if is_hasty { Duration::ZERO } else { BETWEEN_CONNECTS };
    }

    pub(super) fn check_applies(&mut self, case: &Case) -> Result<(), Stop> {
        self.check_interrupt()?;
        if let Some(function) = case.function.filter(|function| self.oracle.lacks(*function)) {
            return Err(skip(format!("the device has no function {function}"), None));
        }
        match &case.obstacle {
            Some(Obstacle::Link) => return Err(skip(format!("it is not meant for a {} link", self.framing()), None)),
            Some(Obstacle::Profile { reason, unlock }) => return Err(skip(reason, unlock.as_deref())),
            None => {}
        }
        if !self.can_stage() {
            if let Some(why) = case.given.as_ref().and_then(|given| given.simulator_only.as_ref()) {
                return Err(skip(format!("no real device is held to it: {why}"), None));
            }
            if self.options.operator.is_none() && case.rounds.iter().flatten().any(|step| matches!(step, Step::Set(_)))
            {
                let unlock = "run with --operator in a terminal, and change them by hand when asked";
                return Err(skip("it changes the device's physical inputs", Some(unlock)));
            }
        }
        let needs = |permission| case.needs.contains(&permission);
        let needed = Permissions { writes: needs(Permission::Writes), disruptive: needs(Permission::Disruptive) };
        Ok(self
            .session
            .gate
            .require(needed, if needed.writes { "it changes the device" } else { "it can disrupt the device" })?)
    }

    fn perform(&mut self, case: &Case) -> Result<(), Stop> {
        if let Some(given) = case.given.as_ref().filter(|_| !self.brief.is_relaxed) {
            self.stage(case, given)?;
        }
        case.load.iter().try_for_each(|load| self.review_load(load))?;
        let cleanup = self.adapted(&case.cleanup);
        self.review(&cleanup)?;
        let mut rounds = self.permitted_rounds(case)?;
        self.thin_out(&mut rounds);
        self.save_for(&rounds, &cleanup)?;
        if let Some(given) = case.given.as_ref().filter(|_| self.brief.is_relaxed) {
            self.establish(given)?;
        }
        let end = self.play(case, &rounds);
        if is_lost(&end) {
            return end;
        }
        self.is_tidying = true;
        let tidied = self.tidy(&cleanup);
        self.is_tidying = false;
        if is_lost(&tidied) { tidied } else { end }
    }

    /// On a device that is slow to answer, a long sweep from the specifications keeps only some rounds, evenly spread.
    fn thin_out(&mut self, rounds: &mut Vec<Vec<Step>>) {
        const SLOW: Duration = Duration::from_millis(40);
        const BUDGET: Duration = Duration::from_secs(3);
        const LEAST_ROUNDS: usize = 8;
        let writes = rounds.iter().take(1).flat_map(|round| asks(round)).any(|ask| {
            let stimulus = self.stimulus(ask);
            self.writes_in(&stimulus) > 0
        });
        let settles = self.profile.pauses.write_settles.filter(|_| writes).unwrap_or_default();
        let cost = self.session.fastest_reply.unwrap_or_default() + 2 * settles;
        if cost <= SLOW {
            return;
        }
        let least = if settles.is_zero() { LEAST_ROUNDS } else { 2 };
        let (all, affordable) = (rounds.len(), (BUDGET.div_duration_f64(cost) as usize).max(least));
        if self.brief.author == Author::Specification && all > 2 * affordable {
            // An odd stride keeps both rounds of a pair in the sample.
            *rounds = std::mem::take(rounds).into_iter().step_by((all / affordable) | 1).collect();
            self.record.remark = Some(Doubt::new(
                format!("{} of {all} rounds ran, since the device answers slowly", rounds.len()),
                None,
            ));
        }
    }

    /// Saves and journals what the steps may overwrite, if the profile's allowance covers their writes.
    fn save_for(&mut self, rounds: &[Vec<Step>], cleanup: &[Step]) -> Result<(), Stop> {
        let before = self.profile.limits.writes.map(|_| (self.originals.clone(), self.file_originals.clone()));
        let mut writing = Vec::new();
        for ask in rounds.iter().flat_map(|round| asks(round)).chain(asks(cleanup)) {
            let stimulus = self.stimulus(ask);
            writing.extend((self.writes_in(&stimulus) > 0).then_some(ask));
        }
        let writes = writing.len();
        self.save_originals(&writing)?;
        if let (Err(stop), Some(before)) = (self.afford(writes), before) {
            (self.originals, self.file_originals) = before;
            return Err(stop);
        }
        if writes > 0 { self.write_journal() } else { Ok(()) }
    }

    fn play(&mut self, case: &Case, rounds: &[Vec<Step>]) -> Result<(), Stop> {
        // A serial sweep takes the time that the line needs. Over TCP, only a server that is slow to connect gets here.
        const LONGEST_TCP_SWEEP: Duration = Duration::from_secs(20);
        let is_bounded = self.brief.author == Author::Specification && !self.framing().is_serial();
        let began = self.session.now();
        for (done, round) in rounds.iter().enumerate() {
            if is_bounded && self.session.now() > began + LONGEST_TCP_SWEEP {
                let reason = format!("{done} of {} rounds ran, since the device answers slowly", rounds.len());
                self.record.remark = Some(Doubt::new(reason, None));
                break;
            }
            self.brief.is_derailed = false;
            match self.doubt_about(round) {
                // Sending what cannot be judged would only cost time.
                Some(doubt) => self.record.doubt = Some(doubt),
                None => round.iter().try_for_each(|step| self.step(step))?,
            }
            let is_slow = self.record.doubt.as_ref().is_some_and(|doubt| doubt.reason == LATE);
            if self.record.has_failed() || is_slow && self.brief.author == Author::Specification {
                break;
            }
        }
        case.procedure.map_or(Ok(()), |procedure| (definition(procedure).run)(self))?;
        case.load.as_ref().filter(|_| !self.record.has_failed()).map_or(Ok(()), |load| self.run_load(load))
    }

    /// Why the link could not show the outcome of a round from the specifications.
    fn doubt_about(&mut self, round: &[Step]) -> Option<Doubt> {
        let is_generated = self.brief.author == Author::Specification;
        asks(round).filter(|ask| is_generated && ask.expect.is_empty() && ask.tamper != Tamper::default()).find_map(
            |ask| {
                let stimulus = self.stimulus(ask);
                self.oracle.predict(&stimulus).doubt
            },
        )
    }

    /// An example goes to this device's unit, in this link's framing.
    pub(super) fn adapted(&self, steps: &[Step]) -> Vec<Step> {
        let mut steps = steps.to_vec();
        for step in steps.iter_mut().filter(|_| self.brief.is_relaxed) {
            if let Step::Ask(ask) = step
                && let Payload::Frame(header, pdu) = &ask.payload
                && header.unit != BROADCAST
            {
                ask.payload = Payload::Pdu(pdu.clone());
            }
        }
        steps
    }

    pub(super) fn review(&mut self, steps: &[Step]) -> Result<(), Refusal> {
        asks(steps).try_for_each(|ask| {
            let stimulus = self.stimulus(ask);
            self.session.gate.review(&stimulus, self.author_of(ask))
        })
    }

    /// A round runs whole or not at all, so that the gate never stops one halfway.
    pub(super) fn permitted_rounds(&mut self, case: &Case) -> Result<Vec<Vec<Step>>, Refusal> {
        let (mut permitted, mut first_refusal) = (Vec::new(), None);
        for round in &case.rounds {
            let round = self.adapted(round);
            match self.review(&round) {
                Ok(()) => permitted.push(round),
                Err(refusal) => _ = first_refusal.get_or_insert(refusal),
            }
        }
        match first_refusal {
            Some(refusal) if permitted.is_empty() => return Err(refusal),
            Some(Refusal { reason, unlock }) => {
                let reason =
                    format!("{} of {} rounds ran; for the others, {reason}", permitted.len(), case.rounds.len());
                self.record.remark = Some(Doubt { reason, unlock });
            }
            None => {}
        }
        Ok(permitted)
    }

    fn step(&mut self, step: &Step) -> Result<(), Stop> {
        match step {
            Step::Ask(ask) if ask.read_back => self.ask_and_read_back(ask),
            Step::Ask(ask) if self.rests_on_a_pause(ask) => self.ask_with_pause(ask),
            Step::Ask(ask) => self.ask(ask, Purpose::Step).map(drop),
            Step::Wait(pause) => self.idle(pause.on(self.session.settings.line)),
            Step::Set(inputs) => self.set_inputs(inputs),
            Step::Reconnect => {
                self.session.disconnect();
                Ok(())
            }
        }
    }

    /// Waits, and holds the device to silence meanwhile.
    pub(super) fn idle(&mut self, time: Duration) -> Result<(), Stop> {
        let is_in_step = self.session.gate.is_in_step();
        let judge = |tester: &mut Self, heard: &[u8]| {
            if is_in_step {
                tester.note_stray(heard, tester.session.transcript.len().checked_sub(1));
            }
        };
        self.listen_for(time, judge).map(drop)
    }

    /// Waits with the watchdog fed, and passes on what arrives. Returns whether anything did.
    pub(super) fn listen_for(&mut self, time: Duration, hear: impl Fn(&mut Self, &[u8])) -> Result<bool, Stop> {
        const SLICE: Duration = Duration::from_millis(250);
        let (until, mut has_heard) = (self.session.now() + time, false);
        loop {
            self.check_interrupt()?;
            let slice = until
                .saturating_sub(self.session.now())
                .min(SLICE)
                .min(self.profile.watchdog.map_or(SLICE, |timeout| timeout / 2));
            self.feed_before(slice)?;
            let heard = self.session.listen(slice)?;
            hear(self, &heard);
            has_heard |= !heard.is_empty();
            if self.session.now() >= until {
                return Ok(has_heard);
            }
        }
    }

    /// Ends whatever mode the device is still in, then runs the case's own clean-up.
    fn tidy(&mut self, cleanup: &[Step]) -> Result<(), Stop> {
        self.leave_modes()?;
        cleanup.iter().try_for_each(|step| self.step(step))?;
        // Bytes that trail the last reply belong to this case.
        let gap = if self.framing().is_serial() { self.session.settings.line.t35() } else { Duration::ZERO };
        if self.session.transcript.is_empty() { Ok(()) } else { self.idle(gap) }
    }
}
