//! Getting a step through to a device that is busy, or has closed its connection.

use std::time::Duration;

use mbspec_gate::Author;
use mbspec_oracle::{Delivery, Heard, Outcome, Violation};
use mbspec_reports::Purpose;
use mbspec_scenarios::Rule;
use mbspec_scenarios::scenario::{Ask, Expected, Payload};
use mbspec_wire::function::{MASK_WRITE, READ_COILS, READ_FILE, READ_INPUT, READ_WRITE};
use mbspec_wire::{Exception, reply};

use super::late_findings::LateFinding;
use super::noise::MOST_TRIES;
use super::{Master, Stop, Trial, bad_replies};
use crate::session::Wait;

/// No server is suspected of answering only the first requests of a connection once it has answered this many.
const MOST_BEFORE_A_CAP: u32 = 256;

/// The pause between two connections for a server that has turned one away.
const TIME_TO_FREE: Duration = Duration::from_millis(50);

impl Master<'_> {
    /// Sends the step. It is sent again if the device is busy, or had closed the connection that it went out on.
    pub fn trial(&mut self, ask: &Ask, purpose: Purpose, wait: Option<Wait>) -> Result<Trial, Stop> {
        const BUSY_PAUSES_MS: [u64; 8] = [5, 10, 20, 50, 100, 200, 500, 1000];
        const CLOSED_PAUSES_MS: [u64; 3] = [0, 0, 20];
        let (mut busy_pauses, mut closed_pauses) = (BUSY_PAUSES_MS.iter(), CLOSED_PAUSES_MS.iter());
        let (mut stray, mut was_cut_off, mut turned_away) = (Vec::new(), false, None);
        if depends_on_data(ask) {
            let_settle(self)?;
        }
        let mut trial = attempt_despite_noise(self, ask, purpose, wait)?;
        loop {
            stray.append(&mut trial.observation.stray);
            let is_meant = |expected: Expected| ask.expect.contains(&expected);
            let pause = match trial.heard.outcome {
                Outcome::Refused(Exception::BUSY)
                    if trial.prediction.delivery == Delivery::Served
                        && !is_meant(Expected::Exception(6))
                        && !trial.prediction.sent.as_ref().is_some_and(|sent| self.unit.never_serves(sent.pdu[0])) =>
                {
                    self.unit.oracle.judge(&trial.prediction, &trial.heard);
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
                Outcome::Silence if may_be_used_up(self, &trial) && is_used_up(self, trial.observation.earlier)? => {
                    Some(&0)
                }
                _ => None,
            };
            let Some(pause) = pause else {
                self.session.hang_ups += u32::from(was_cut_off && !trial.heard.outcome.is_missing());
                if let Some(exchange) = turned_away.filter(|_| !trial.heard.outcome.is_missing()) {
                    note_turned_away(self, exchange);
                }
                trial.observation.stray = stray;
                return Ok(trial);
            };
            self.session.sleep(Duration::from_millis(*pause));
            // Nothing is sent again to a server that it may have brought down.
            if trial.heard.outcome == Outcome::Closed && self.unit.health.usual.is_some() && is_in_doubt(self, &trial) {
                self.confirm_alive()?;
            }
            trial = attempt_despite_noise(self, ask, purpose, wait)?;
        }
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
        bad_replies::keep(self, pdu, &trial);
        let stray = &trial.observation.stray;
        if !stray.is_empty() && !self.unit.oracle.holds_a_reply(stray) {
            self.note_stray(stray, None);
        }
        let Trial { prediction, mut heard, .. } = trial;
        // Data under a bad checksum must never be saved as the original, and written back later.
        if heard.defects.iter().any(|defect| matches!(defect.rule, Rule::RTU_CRC_TX | Rule::ASCII_LRC_TX)) {
            heard.outcome = Outcome::Garbled;
        }
        if heard.outcome == Outcome::Normal {
            self.unit.oracle.judge(&prediction, &heard);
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

fn depends_on_data(ask: &Ask) -> bool {
    let (Payload::Pdu(pdu) | Payload::Frame(_, pdu)) = &ask.payload else { return false };
    matches!(pdu.first(), Some(&(READ_COILS..=READ_INPUT | READ_FILE | MASK_WRITE | READ_WRITE)))
}

/// Gives the last write the time that the device needs to show it.
fn let_settle(master: &mut Master) -> Result<(), Stop> {
    let measured = master.unit.memory.unsteady.as_ref().filter(|_| master.is_tidying).map(|(time, _)| *time);
    match master.unit.memory.written.zip(master.unit.profile.pauses.write_settles.max(measured)) {
        Some((written, settles)) if master.session.now() < written + settles => {
            master.idle(written + settles - master.session.now())
        }
        _ => Ok(()),
    }
}

/// Sends the step again if its reply is damaged, or missing on a noisy line, until it is intact or comes twice alike.
fn attempt_despite_noise(master: &mut Master, ask: &Ask, purpose: Purpose, wait: Option<Wait>) -> Result<Trial, Stop> {
    let (mut failures, mut trial) = (Vec::<Trial>::new(), reach_and_attempt(master, ask, purpose, wait)?);
    while may_be_noise(master, ask, &trial) {
        if trial.heard.is_damaged && failures.iter().any(|earlier| earlier.observation.bytes == trial.observation.bytes)
        {
            master.noise.repeated_damage += 1;
            return Ok(Trial { is_spoilt: false, ..trial });
        }
        let entries = &master.session.transcript[trial.observation.exchange].entries;
        let tries = if trial.heard.is_damaged {
            MOST_TRIES
        } else {
            master.noise.tries(entries.iter().map(|entry| entry.bytes.len()).sum())
        };
        if failures.len() + 1 >= tries.max(3) {
            return Ok(trial);
        }
        let mut again = reach_and_attempt(master, ask, purpose, wait)?;
        again.observation.stray.splice(..0, trial.observation.stray.drain(..));
        failures.push(std::mem::replace(&mut trial, again));
    }
    if !trial.heard.is_damaged && !trial.heard.outcome.is_missing() {
        for Trial { observation, heard, .. } in failures {
            let lost = || Violation::new(Rule::PDU_REPLY_ONE, "a reply", heard.outcome.to_string());
            let violation = heard.defects.iter().find(|defect| !defect.is_wiring).cloned().unwrap_or_else(lost);
            let evidence = master.session.transcript.get(observation.exchange).cloned();
            let finding = LateFinding { case: master.case.id.clone(), violation, evidence };
            master.noise.compare(master.framing(), &observation.bytes, &trial.observation.bytes, finding);
        }
    }
    Ok(trial)
}

/// Whether noise could have caused the outcome, and sending the step again changes nothing that the first has not.
fn may_be_noise(master: &mut Master, ask: &Ask, Trial { prediction, heard, .. }: &Trial) -> bool {
    let is_lost = heard.outcome == Outcome::Silence
        && master.noise.is_proven()
        && !prediction.accepted.contains(Outcome::Silence)
        && !ask.expect.contains(&Expected::Silence);

    if !(is_lost || heard.is_damaged) || prediction.delivery != Delivery::Served || !ask.tamper.splits.is_empty() {
        return false;
    }
    let stimulus = master.stimulus(ask);
    let changes_mode = prediction.sent.as_ref().is_some_and(|sent| sent.changes_mode());
    master.case.is_generic() && !changes_mode || !master.session.gate.needs(&stimulus, Author::Specification).disruptive
}

/// Waits for a target that takes no connection, unless that is a loss.
fn reach_and_attempt(master: &mut Master, ask: &Ask, purpose: Purpose, wait: Option<Wait>) -> Result<Trial, Stop> {
    match master.attempt(ask, purpose, wait) {
        Err(Stop::Lost(_)) if !master.session.is_connected() && master.unit.health.usual.is_some() => {
            master.confirm_alive()?;
            master.attempt(ask, purpose, wait)
        }
        trial => trial,
    }
}

/// A server may close a connection that has been in use, but then it takes the next.
fn is_in_doubt(master: &Master, Trial { prediction, observation, .. }: &Trial) -> bool {
    !master.unit.oracle.is_listening_only && (observation.is_first() || !prediction.is_valid)
}

fn may_be_used_up(master: &Master, Trial { prediction, observation, .. }: &Trial) -> bool {
    let is_owed = !prediction.accepted.contains(Outcome::Silence) && prediction.is_whole;
    is_owed
        && !master.framing().is_serial()
        && (master.unit.health.most_answered..=MOST_BEFORE_A_CAP).contains(&observation.earlier)
        && master.unit.health.usual.is_some()
}

/// The control for a silence after more requests on one connection than ever before: whether any connection falls
/// silent after `count`. If so, the run renews its connections in time.
fn is_used_up(master: &mut Master, count: u32) -> Result<bool, Stop> {
    for _ in 0..2 {
        // This request more tells a count for each connection from one that runs on.
        master.confirm_alive()?;
        master.session.disconnect();
        master.confirm_alive()?;
        for earlier in 1..=count {
            let trial = master.probe(Purpose::FollowUp, Wait::Full)?;
            if trial.observation.earlier != earlier || (trial.heard.outcome == Outcome::Silence) != (earlier == count) {
                return Ok(false);
            }
        }
    }
    let observed = match count {
        1 => "only the first request of each connection is answered".to_owned(),
        _ => format!("only the first {count} requests of each connection are answered"),
    };
    let violation = Violation::new(Rule::PDU_REPLY_ONE, "a reply to each request on a connection", &observed)
        .hint("From here on, the run has opened a new connection in time.");
    let violation = Violation { also: vec![Rule::TCP_KEEP_OPEN], cause: Some(observed), ..violation };
    master.late_findings.against_the_run(violation, master.session.transcript.last().cloned());
    master.session.most_requests = Some(count);
    Ok(true)
}

/// A new connection was closed unanswered, and a later one served. The first time, we may have been too quick.
fn note_turned_away(master: &mut Master, exchange: usize) {
    let had_time = master.session.before_connect >= TIME_TO_FREE;
    master.session.before_connect = master.session.before_connect.max(TIME_TO_FREE);
    master.session.refusals += 1;
    if had_time && master.case.cites(Rule::TCP_RECONNECT) {
        let observed = "a new connection is closed without a reply, though the next is served";
        master.report(Violation::new(Rule::TCP_RECONNECT, "each new connection is served", observed), Some(exchange));
    }
}
