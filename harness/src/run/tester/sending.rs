//! Sending one step, again if need be, and learning from its outcome what the link and the device are like.

use std::time::Duration;

use mbspec_oracle::{Delivery, Heard, Outcome, Prediction, describe_stimulus};
use mbspec_reports::Purpose;
use mbspec_scenarios::Rule;
use mbspec_scenarios::scenario::{Ask, Expected, Payload};
use mbspec_wire::function::{MASK_WRITE, READ_COILS, READ_FILE, READ_INPUT, READ_WRITE, is_write};
use mbspec_wire::{BROADCAST, Exception, reply};

use super::judging::LEAST_FAILURES;
use super::{PATIENT_AFTER, Stop, Tester, Trial};
use crate::run::absence::HangUp;
use crate::run::suspects::Kind;
use crate::session::Wait;

fn depends_on_data(ask: &Ask) -> bool {
    let (Payload::Pdu(pdu) | Payload::Frame(_, pdu)) = &ask.payload else { return false };
    matches!(pdu.first(), Some(&(READ_COILS..=READ_INPUT | READ_FILE | MASK_WRITE | READ_WRITE)))
}

/// No server is suspected of answering only the first requests of a connection once it has answered this many.
const MOST_BEFORE_A_CAP: u32 = 256;

/// The pause that a client owes after a broadcast. The specification calls 100 to 200 ms typical.
const TURNAROUND: Duration = Duration::from_millis(200);

impl Tester<'_> {
    pub fn wait_for(&self, ask: &Ask, prediction: &Prediction) -> Wait {
        let is_exact = !ask.expect.is_empty();
        let takes_silence = if is_exact {
            ask.expect.contains(&Expected::Silence)
        } else {
            prediction.accepted.contains(Outcome::Silence)
        };
        let is_broadcast =
            self.framing().is_serial() && prediction.sent.as_ref().is_some_and(|sent| sent.header.unit == BROADCAST);
        match prediction.delivery {
            _ if !takes_silence && (is_exact || prediction.is_whole) => Wait::Owed,
            // A neighbour may answer, and gets its time.
            Delivery::Foreign if !self.oracle.setting.is_alone => Wait::Full,
            _ if !takes_silence || ask.expect.len() > 1 || self.slow_recoveries >= PATIENT_AFTER => Wait::Full,
            _ if is_broadcast => Wait::Silence(ask.within.unwrap_or_default().max(TURNAROUND)),
            _ => Wait::Silence(ask.within.unwrap_or_default()),
        }
    }

    /// Sends the step. It is sent again if the device is busy, or had closed the connection that it went out on.
    pub fn trial(&mut self, ask: &Ask, purpose: Purpose, wait: Option<Wait>) -> Result<Trial, Stop> {
        const BUSY_PAUSES_MS: [u64; 8] = [5, 10, 20, 50, 100, 200, 500, 1000];
        const CLOSED_PAUSES_MS: [u64; 3] = [0, 0, 20];
        let (mut busy_pauses, mut closed_pauses) = (BUSY_PAUSES_MS.iter(), CLOSED_PAUSES_MS.iter());
        let (mut stray, mut was_cut_off, mut turned_away) = (Vec::new(), false, None);
        if depends_on_data(ask) {
            self.let_settle()?;
        }
        let mut trial = self.reach_and_attempt(ask, purpose, wait)?;
        loop {
            stray.append(&mut trial.observation.stray);
            let is_meant = |expected: Expected| ask.expect.contains(&expected);
            let pause = match trial.heard.outcome {
                Outcome::Refused(Exception::BUSY)
                    if trial.prediction.delivery == Delivery::Served
                        && !is_meant(Expected::Exception(6))
                        && !self.has_given_up_on(&trial) =>
                {
                    self.oracle.judge(&trial.prediction, &trial.heard);
                    self.record.choose(Rule::EXC_06, trial.heard.outcome.to_string());
                    busy_pauses.next()
                }
                Outcome::Closed
                    if !trial.prediction.accepted.contains(Outcome::Closed) && !is_meant(Expected::Closed) =>
                {
                    was_cut_off |= trial.observation.was_busy;
                    turned_away = turned_away.or(trial.observation.is_first().then_some(trial.observation.exchange));
                    closed_pauses.next()
                }
                Outcome::Silence if self.may_be_used_up(&trial) && self.is_used_up(trial.observation.earlier)? => {
                    Some(&0)
                }
                _ => None,
            };
            let Some(pause) = pause else {
                self.session.hang_ups += u32::from(was_cut_off && !trial.heard.outcome.is_missing());
                if let Some(exchange) = turned_away.filter(|_| !trial.heard.outcome.is_missing()) {
                    self.note_turned_away(exchange);
                }
                trial.observation.stray = stray;
                return Ok(trial);
            };
            self.session.sleep(Duration::from_millis(*pause));
            // Nothing is sent again to a server that it may have brought down.
            if trial.heard.outcome == Outcome::Closed && self.health.usual.is_some() && self.is_in_doubt(&trial) {
                self.confirm_alive()?;
            }
            trial = self.reach_and_attempt(ask, purpose, wait)?;
        }
    }

    /// A server may close a connection that has been in use, but then it takes the next.
    fn is_in_doubt(&self, Trial { prediction, observation, .. }: &Trial) -> bool {
        !self.oracle.is_listening_only && (observation.is_first() || !prediction.is_valid)
    }

    /// Whether the function has failed often enough to contradict the profile, so that waiting for it is in vain.
    fn has_given_up_on(&self, trial: &Trial) -> bool {
        let code = trial.prediction.sent.as_ref().map_or(0, |sent| sent.pdu[0]);
        self.failed_claims.get(&code).is_some_and(|(count, _)| *count >= LEAST_FAILURES)
            && !self.oracle.has_served(code)
    }

    fn may_be_used_up(&self, Trial { prediction, observation, .. }: &Trial) -> bool {
        let is_owed = !prediction.accepted.contains(Outcome::Silence) && prediction.is_whole;
        is_owed
            && !self.framing().is_serial()
            && (self.health.most_answered..=MOST_BEFORE_A_CAP).contains(&observation.earlier)
            && self.health.usual.is_some()
    }

    /// Waits for a target that takes no connection, unless that is a loss.
    fn reach_and_attempt(&mut self, ask: &Ask, purpose: Purpose, wait: Option<Wait>) -> Result<Trial, Stop> {
        match self.attempt(ask, purpose, wait) {
            Err(Stop::Lost(_)) if !self.session.is_connected() && self.health.usual.is_some() => {
                self.confirm_alive()?;
                self.attempt(ask, purpose, wait)
            }
            trial => trial,
        }
    }

    /// Sends the step once.
    pub fn attempt(&mut self, ask: &Ask, purpose: Purpose, wait: Option<Wait>) -> Result<Trial, Stop> {
        self.check_interrupt()?;
        let stimulus = self.stimulus(ask);
        let prediction = self.oracle.predict(&stimulus);
        let asked = prediction.sent.as_ref().map_or(&[][..], |sent| &sent.pdu);
        let wait = wait.unwrap_or_else(|| self.wait_for(ask, &prediction));
        self.spare_target(&prediction)?;
        let writes = self.writes_in(&stimulus);
        self.afford(writes)?;
        self.feed_before_sending(&stimulus, &prediction, wait)?;
        if self.session.gate.allowed().disruptive {
            self.journal_mode(asked)?;
        }
        self.writes_sent += writes;
        self.health.is_confirmed = false;
        let probe = self.early_probe.clone().map(|pdu| self.stimulus(&Ask::pdu(pdu)));
        self.session.gate.set_probe(probe);
        let observation =
            self.session.exchange(&stimulus, self.author_of(ask), asked, wait).map_err(|halt| self.halted(halt))?;
        let heard = self.oracle.hear(prediction.sent.as_ref(), &observation);

        if self.framing().is_serial() && heard.outcome == Outcome::Silence && !observation.waited_fully {
            self.hasty_silence = Some(self.session.last_activity());
        }
        self.has_met_silence |= heard.outcome == Outcome::Silence && observation.waited_fully;
        if heard.resembles_a_reply {
            self.health.most_answered = self.health.most_answered.max(observation.earlier + 1);
            self.health.hang_up = None;
        } else if heard.outcome == Outcome::Closed
            && purpose != Purpose::FollowUp
            && !prediction.accepted.contains(Outcome::Closed)
        {
            let is_causeless = Kind::of(&prediction).is_plain() && observation.was_busy;
            self.health.hang_up.get_or_insert(if is_causeless { HangUp::Causeless } else { HangUp::Provoked });
        }
        if let Some(latency) = observation.latency.filter(|_| heard.resembles_a_reply) {
            self.allow_for(latency);
        }
        if asked.first().is_some_and(|code| is_write(*code)) {
            self.storage.on_write(observation.exchange, asked, heard.outcome, self.session.now());
        }
        let settles = self.storage.written.zip(self.profile.pauses.write_settles);
        self.oracle.is_settling = settles.is_some_and(|(written, settles)| observation.sent < written + settles);
        let is_lost_in_the_stream = !self.framing().is_serial() && !heard.defects.is_empty();
        match (heard.outcome, asked) {
            _ if is_lost_in_the_stream => self.session.gate.on_doubt(),
            (Outcome::Normal, [code, ..]) if prediction.is_valid && prediction.delivery == Delivery::Served => {
                self.session.gate.on_understood(*code);
                self.session.learn_latency(&observation);
            }
            (Outcome::Refused(Exception::ILLEGAL_FUNCTION), [code, _, ..]) if !self.oracle.has_served(*code) => {
                self.session.gate.on_lacking(*code);
            }
            (Outcome::Refused(Exception::ILLEGAL_VALUE), [code, ..])
                if !prediction.is_whole && heard.defects.is_empty() && self.oracle.has_served(*code) =>
            {
                self.session.gate.on_refused_as_malformed(&stimulus);
            }
            (Outcome::Refused(_), _) if purpose != Purpose::Step => self.session.learn_latency(&observation),
            (Outcome::Silence, _) if !matches!(wait, Wait::Silence(_)) => self.session.gate.on_doubt(),
            _ => {}
        }
        let exchange = &mut self.session.transcript[observation.exchange];
        exchange.purpose = purpose;
        if self.session.tape.is_none() {
            exchange.request = describe_stimulus(&prediction, self.oracle.setting.unit);
            exchange.observed = heard.outcome.to_string();
        }
        self.oracle.has_seen_noise |=
            !observation.stray.is_empty() || heard.defects.iter().any(|defect| defect.is_wiring);
        if heard.outcome == Outcome::Normal {
            self.watchdog.fed = self.session.now();
        }
        let miscount = self.oracle.count(&prediction, &heard);
        let trial = Trial { prediction, observation, heard, miscount };
        self.note_suspect(ask, &stimulus, purpose, &trial);
        Ok(trial)
    }

    /// Sends a request for the run's own needs, and records no finding.
    pub fn fetch(&mut self, pdu: &[u8]) -> Result<Heard, Stop> {
        self.fetch_as(&Ask::pdu(pdu), pdu)
    }

    /// `ask` sends `pdu`, perhaps to another unit.
    pub fn fetch_as(&mut self, ask: &Ask, pdu: &[u8]) -> Result<Heard, Stop> {
        self.fetch_within(ask, pdu, Wait::Full)
    }

    pub fn fetch_within(&mut self, ask: &Ask, pdu: &[u8], wait: Wait) -> Result<Heard, Stop> {
        let trial = self.trial(ask, Purpose::Setup, Some(wait))?;
        self.keep_flaws(pdu, &trial);
        let stray = &trial.observation.stray;
        if !stray.is_empty() && !self.oracle.holds_a_reply(stray) {
            self.note_stray(stray, None);
        }
        let Trial { prediction, mut heard, .. } = trial;
        // Data under a bad checksum must never be saved as the original, and written back later.
        if heard.defects.iter().any(|defect| matches!(defect.rule, Rule::RTU_CRC_TX | Rule::ASCII_LRC_TX)) {
            heard.outcome = Outcome::Garbled;
        }
        if heard.outcome == Outcome::Normal {
            self.oracle.judge(&prediction, &heard);
            // Set bits in the padding spoil no data.
            if reply::check_form(pdu, &heard.pdu)
                .is_err_and(|error| !matches!(error, reply::ReplyError::Padding { .. }))
            {
                heard.outcome = Outcome::Garbled;
            }
        }
        Ok(heard)
    }
}
