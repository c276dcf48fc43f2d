//! Sending one step once, and learning from its outcome what the link and the device are like.

use std::time::Duration;

use mbspec_gate::{Author, requests};
use mbspec_oracle::{Delivery, Doubt, DoubtKind, Outcome, Prediction, Violation};
use mbspec_reports::Purpose;
use mbspec_scenarios::Rule;
use mbspec_scenarios::scenario::{Ask, Expected};
use mbspec_scenarios::stimulus::Stimulus;
use mbspec_wire::function::{DIAGNOSTICS, is_write};
use mbspec_wire::{BROADCAST, Exception, Table, function};

use super::health::HangUp;
use super::suspects::{Kind, Suspect};
use super::{Master, Stop, Trial, skip};
use crate::session::{Caption, Halt, Wait};

/// The pause that a client owes after a broadcast. The specification calls 100 to 200 ms typical.
const TURNAROUND: Duration = Duration::from_millis(200);

impl Master<'_> {
    /// Sends the step once.
    pub fn attempt(&mut self, ask: &Ask, purpose: Purpose, wait: Option<Wait>) -> Result<Trial, Stop> {
        self.check_interrupt()?;
        let stimulus = self.stimulus(ask);
        let prediction = self.unit.oracle.predict(&stimulus);
        let asked = prediction.sent.as_ref().map_or(&[][..], |sent| &sent.pdu);
        let wait = wait.unwrap_or_else(|| wait_for(self, ask, &prediction));
        spare_target(self, &prediction)?;
        let writes = self.writes_in(&stimulus);
        self.afford(writes)?;
        feed_before_sending(self, &stimulus, &prediction, wait)?;
        if self.session.gate.allowed().disruptive {
            self.backup.journal_mode(asked)?;
        }
        self.backup.writes_sent += writes;
        self.unit.health.is_confirmed = false;
        let probe = self.unit.haste.early_probe.clone().map(|pdu| self.stimulus(&Ask::pdu(pdu)));
        self.session.gate.set_probe(probe);
        let observation = self
            .session
            .exchange(&stimulus, self.case.author_of(ask), asked, wait)
            .map_err(|halt| halted(self, halt))?;
        let heard = self.unit.oracle.hear(prediction.sent.as_ref(), &observation);

        let is_spoilt = heard.is_damaged && self.noise.is_proven();
        let mut trial = Trial { prediction, observation, heard, miscount: None, is_spoilt };
        learn_about_unit(self, purpose, &trial);
        learn_about_stream(self, &stimulus, purpose, wait, &trial);
        let Trial { prediction, observation, heard, miscount, .. } = &mut trial;
        let exchange = &mut self.session.transcript[observation.exchange];
        exchange.purpose = purpose;
        exchange.caption = Caption::Heard {
            prediction: prediction.clone(),
            unit: self.unit.address(),
            outcome: heard.outcome,
            is_damaged: heard.is_damaged,
        };
        if std::mem::take(&mut self.session.adapter.damaged_echoes) > 0
            && stimulus.splits.is_empty()
            && prediction.is_whole
        {
            self.noise.add_hit(exchange);
        }
        if self.session.settings.framing.is_serial() {
            self.noise.count(self.session.settings, &stimulus.bytes, &observation.bytes);
        }
        // Noise leaves bytes over too, though far fewer than a line without bias.
        let has_stray_bytes = self.session.adapter.stray_bytes as usize > self.noise.events();
        self.unit.oracle.has_seen_noise |= has_stray_bytes || !observation.stray.is_empty() && !self.noise.is_proven();
        if heard.outcome == Outcome::Normal {
            self.unit.watchdog.fed = self.session.now();
        }
        *miscount = self.unit.oracle.count(prediction, heard);

        note_suspect(self, ask, &stimulus, purpose, &trial);
        // Until the first contact, there are likelier causes.
        self.session.check_overhang(self.unit.health.usual.is_some() && has_lost_its_reply(&trial))?;
        Ok(trial)
    }

    /// Sends the probe once.
    pub fn probe(&mut self, purpose: Purpose, wait: Wait) -> Result<Trial, Stop> {
        self.attempt(&self.unit.ask_probe(), purpose, Some(wait))
    }

    pub fn writes_in(&self, stimulus: &Stimulus) -> usize {
        requests(self.framing(), stimulus).iter().any(|request| function::is_write(request.pdu[0])).into()
    }

    /// Whether `count` more writes leave enough of the profile's allowance to put everything back.
    pub fn afford(&self, count: usize) -> Result<(), Stop> {
        let Some(most) = self.unit.profile.limits.writes.filter(|_| count > 0) else { return Ok(()) };
        let restoring = |table| self.unit.write_pdus(table, &self.backup.values(table)).len();
        let reserve = if self.is_tidying {
            0
        } else {
            restoring(Table::Coils) + restoring(Table::Holding) + self.backup.pages.len()
        };
        if self.backup.writes_sent + count + reserve <= most as usize {
            return Ok(());
        }
        Err(skip(
            format!("the profile allows {most} writes a run"),
            Some("raise `writes` under [limits], or select fewer cases"),
        ))
    }

    /// A device that has turned slow gets longer, or its late replies would spoil the exchanges that follow.
    pub fn allow_for(&mut self, latency: Duration) {
        let longer = (latency * 3 / 2).min(4 * self.options.timeout);
        if self.unit.health.usual.is_some()
            && latency > self.session.settings.timeout
            && longer > self.session.settings.timeout
        {
            self.session.settings.timeout = longer;
            self.unit.health.upsets += 1;
            self.session.notes.insert("A reply came after the timeout, so the run has waited longer since.".to_owned());
        }
    }
}

fn has_lost_its_reply(Trial { prediction, heard, .. }: &Trial) -> bool {
    match heard.outcome {
        Outcome::Silence => !prediction.accepted.contains(Outcome::Silence),
        outcome => outcome == Outcome::Garbled || heard.defects.iter().any(|defect| !defect.is_wiring),
    }
}

fn learn_about_unit(master: &mut Master, purpose: Purpose, trial: &Trial) {
    let Trial { prediction, observation, heard, .. } = trial;
    let asked = prediction.sent.as_ref().map_or(&[][..], |sent| &sent.pdu);
    if master.framing().is_serial() && heard.outcome == Outcome::Silence && !observation.waited_fully {
        master.unit.haste.hasty_silence = Some(master.session.last_activity());
    }
    master.unit.haste.has_met_silence |= heard.outcome == Outcome::Silence && observation.waited_fully;
    if heard.resembles_a_reply {
        master.unit.health.most_answered = master.unit.health.most_answered.max(observation.earlier + 1);
        master.unit.health.hang_up = None;
    } else if heard.outcome == Outcome::Closed
        && purpose != Purpose::FollowUp
        && !prediction.accepted.contains(Outcome::Closed)
    {
        let is_causeless = Kind::of(prediction).is_plain() && observation.was_busy;
        master.unit.health.hang_up.get_or_insert(if is_causeless { HangUp::Causeless } else { HangUp::Provoked });
    }
    if let Some(latency) = observation.latency.filter(|_| heard.resembles_a_reply) {
        master.allow_for(latency);
    }
    match *asked {
        [DIAGNOSTICS, 0, 3, new, ..] if new != b'\n' => master.unit.health.other_delimiter = Some(new),
        [DIAGNOSTICS, 0, 3, ..] => {}
        _ if heard.resembles_a_reply && master.unit.oracle.delimiter == b'\n' => {
            master.unit.health.other_delimiter = None
        }
        _ => {}
    }
    if asked.first().is_some_and(|code| is_write(*code)) {
        master.unit.memory.on_write(observation.exchange, asked, heard.outcome, master.session.now());
    }
    let settles = master.unit.memory.written.zip(master.unit.profile.pauses.write_settles);
    master.unit.oracle.is_settling = settles.is_some_and(|(written, settles)| observation.sent < written + settles);
}

/// Tells the gate whether the receiver is still in step, and the session how long the device takes.
fn learn_about_stream(master: &mut Master, stimulus: &Stimulus, purpose: Purpose, wait: Wait, trial: &Trial) {
    let Trial { prediction, observation, heard, .. } = trial;
    let asked = prediction.sent.as_ref().map_or(&[][..], |sent| &sent.pdu);
    let is_lost_in_the_stream = !master.framing().is_serial() && !heard.defects.is_empty();
    match (heard.outcome, asked) {
        _ if is_lost_in_the_stream => master.session.gate.on_doubt(),
        (Outcome::Normal, [code, ..]) if prediction.is_valid && prediction.delivery == Delivery::Served => {
            master.session.gate.on_understood(*code);
            master.session.learn_latency(observation);
        }
        (Outcome::Refused(Exception::ILLEGAL_FUNCTION), [code, _, ..]) if !master.unit.oracle.has_served(*code) => {
            master.session.gate.on_lacking(*code);
        }
        (Outcome::Refused(Exception::ILLEGAL_VALUE), [code, ..])
            if !prediction.is_whole && heard.defects.is_empty() && master.unit.oracle.has_served(*code) =>
        {
            master.session.gate.on_refused_as_malformed(stimulus);
        }
        (Outcome::Refused(_), _) if purpose != Purpose::Step => master.session.learn_latency(observation),
        (Outcome::Silence, _) if !matches!(wait, Wait::Silence(_)) => master.session.gate.on_doubt(),
        _ => {}
    }
}

fn wait_for(master: &Master, ask: &Ask, prediction: &Prediction) -> Wait {
    let is_exact = !ask.expect.is_empty();
    let takes_silence =
        if is_exact { ask.expect.contains(&Expected::Silence) } else { prediction.accepted.contains(Outcome::Silence) };
    let is_broadcast =
        master.framing().is_serial() && prediction.sent.as_ref().is_some_and(|sent| sent.header.unit == BROADCAST);
    match prediction.delivery {
        _ if !takes_silence && (is_exact || prediction.is_whole) => Wait::Owed,
        // A neighbour may answer, and gets its time.
        Delivery::Foreign if !master.unit.oracle.setting.is_alone => Wait::Full,
        _ if !takes_silence || ask.expect.len() > 1 || master.unit.haste.is_over() => Wait::Full,
        _ if is_broadcast => Wait::Silence(ask.within.unwrap_or_default().max(TURNAROUND)),
        _ => Wait::Silence(ask.within.unwrap_or_default()),
    }
}

/// Feeds the watchdog before a stimulus that will not, or refuses the stimulus if that is not enough.
fn feed_before_sending(
    master: &mut Master,
    stimulus: &Stimulus,
    prediction: &Prediction,
    wait: Wait,
) -> Result<(), Stop> {
    if !(prediction.is_valid && prediction.delivery == Delivery::Served) {
        let waits_long = !matches!(wait, Wait::Silence(_)) || !prediction.is_whole || master.framing().is_serial();
        let after = match (waits_long, master.framing().is_serial()) {
            (true, true) => master.session.settings.quiet(),
            (true, false) => master.session.settings.timeout,
            (false, _) => master.session.silence(),
        };
        let quiet = stimulus.pause.saturating_mul(stimulus.splits.len() as u32) + after;
        let pauses = if master.framing().is_serial() { " and `pauses.after_bad_frame`" } else { "" };
        master.spare_watchdog(quiet, &format!("run with a shorter --timeout{pauses}"))?;
        master.feed_before(quiet)?;
    }
    Ok(())
}

/// What has brought the target down is not sent again, except by a case that is about it and may disrupt it.
fn spare_target(master: &Master, prediction: &Prediction) -> Result<(), Stop> {
    let is_probe = || prediction.sent.as_ref().is_some_and(|sent| sent.pdu == master.unit.probe) && prediction.is_valid;
    let is_about_it = || !master.case.is_generic() || master.case.cites(prediction.shape.unwrap_or(prediction.rule));
    let may_go = master.unit.suspects.guilty.is_empty() || is_probe() || master.may_disrupt() && is_about_it();
    if !may_go && master.unit.suspects.guilty.contains(&Kind::of(prediction)) {
        let why = Doubt::new("such a stimulus may have brought the target down", Some("mend that fault first"));
        return Err(Stop::Skip(Doubt { kind: DoubtKind::Spared, ..why }));
    }
    Ok(())
}

/// Notes an exchange, in case the target is lost after it.
fn note_suspect(master: &mut Master, ask: &Ask, stimulus: &Stimulus, purpose: Purpose, trial: &Trial) {
    let Trial { prediction, observation, heard, .. } = trial;
    if heard.outcome == Outcome::Normal && prediction.is_valid {
        master.unit.suspects.on_served(observation.sent);
    }
    if purpose == Purpose::FollowUp || master.case.is_exploring {
        return;
    }
    let is_generic = master.case.is_generic();
    if !is_generic && master.session.gate.needs(stimulus, Author::Specification).disruptive {
        master.unit.suspects.on_command(observation.sent);
    }
    let changes_mode = prediction.sent.as_ref().is_some_and(|sent| sent.changes_mode());
    let is_bad_frame =
        master.framing().is_serial() && !matches!(prediction.delivery, Delivery::Served | Delivery::Broadcast);
    let is_owed = heard.outcome.is_missing() && !prediction.accepted.contains(heard.outcome) && prediction.is_whole;
    let unmet = prediction.shape.or((!prediction.is_valid).then_some(prediction.rule)).filter(|_| is_owed);
    master.unit.suspects.add(Suspect {
        kind: Kind::of(prediction),
        ask: ask.clone(),
        is_repeatable: is_generic && !changes_mode,
        case: master.case.id.clone(),
        exchange: master.session.transcript[observation.exchange].clone(),
        sent: observation.sent,
        rules: is_bad_frame.then(|| master.unit.recovery_rule(prediction)).into_iter().chain(unmet).collect(),
    });
}

/// If the line carries one device, and that has been answering, it is the one that does not fall quiet.
fn halted(master: &mut Master, halt: Halt) -> Stop {
    if matches!(halt, Halt::Babbling) && master.unit.oracle.setting.is_alone && master.session.fastest_reply.is_some() {
        let violation = Violation::new(Rule::SER_UNSOLICITED, "nothing until the next request", "bytes keep coming");
        master.report(violation, master.session.transcript.len().checked_sub(1));
    }
    halt.into()
}
