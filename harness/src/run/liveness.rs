//! Silence proves something only if the device is alive, so a valid request follows it.

use std::time::Duration;

use mbspec_oracle::{Delivery, Doubt, Judgement, Outcome, Prediction, Violation};
use mbspec_reports::Purpose;
use mbspec_scenarios::Rule;
use mbspec_scenarios::scenario::{Ask, Expected};
use mbspec_wire::{Exception, Framing};

use super::absence::Service;
use super::suspects::Kind;
use super::tester::{Brief, Stop, Tester, Trial};
use crate::gate::{Author, Permissions};
use crate::session::{Halt, Wait};

const RETRIES: usize = 2;

/// A device may still answer for a moment before its restart begins.
const RESTART_BEGINS_WITHIN: Duration = Duration::from_millis(500);
const RESTART_IS_LOST_AFTER: Duration = Duration::from_secs(10);
const RESTART_ENDS_WITHIN: Duration = Duration::from_secs(30);

/// The pause between two connections for a server that has turned one away.
const TIME_TO_FREE: Duration = Duration::from_millis(50);

/// What came of the read that may follow a malformed serial frame after a short silence.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum EarlyProbe {
    NotSent,
    Served,
    /// The device may need its full timeout, and gets it from now on. The step must be sent again.
    Missed,
}

impl Tester<'_> {
    pub(super) fn probe_early(&mut self, ask: &Ask, cause: &Trial) -> Result<EarlyProbe, Stop> {
        // A scenario of the user's may count requests, so it gets no read that it would not get anyway.
        let is_due = cause.heard.outcome.is_missing()
            || !cause.prediction.is_whole
            || self.brief.author == Author::Specification;
        let saves_time = self.session.gate.is_open_to_probe() && !cause.observation.waited_fully;
        let Some(probe) = self.early_probe.clone().filter(|_| is_due && saves_time && !self.oracle.is_listening_only)
        else {
            return Ok(EarlyProbe::NotSent);
        };
        self.session.prepare_early_probe()?;
        let follow_up = self.attempt(&Ask::pdu(probe), Purpose::FollowUp, Some(Wait::Full))?;
        let Trial { heard, observation, .. } = &follow_up;
        if heard.outcome == Outcome::Normal
            && heard.defects.iter().all(|defect| defect.is_wiring)
            && !heard.has_second_reply
            && observation.stray.is_empty()
        {
            return self.judge_follow_up(ask, cause, &follow_up).map(|()| EarlyProbe::Served);
        }
        self.early_probe = None;
        self.session.gate.on_doubt();
        Ok(EarlyProbe::Missed)
    }

    /// Returns `false` if the step must be sent again, with a longer quiet after it, before it can be judged.
    pub(super) fn check_alive(
        &mut self,
        ask: &Ask,
        trial: &Trial,
        judgement: &Judgement,
        is_repeat: bool,
    ) -> Result<bool, Stop> {
        let Trial { prediction, observation, heard, .. } = trial;
        if self.oracle.is_listening_only {
            // A device that answers the request to listen only may have obeyed it or not.
            if prediction.rule == Rule::PDU_FC08_LISTEN_ENTER && !heard.outcome.is_missing() {
                let probe = self.attempt(&Ask::pdu(self.probe.clone()), Purpose::FollowUp, Some(Wait::Full))?;
                self.oracle.is_listening_only = probe.heard.outcome.is_missing();
            }
            return Ok(true);
        }
        if prediction.restarts() && !matches!(heard.outcome, Outcome::Refused(_)) {
            return self.await_restart(ask, trial).map(|()| true);
        }
        if self.brief.cites(Rule::TCP_LEN_RX) && self.brief.author == Author::Specification {
            self.check_stream(trial)?;
        }
        let is_malformed = !prediction.is_whole && !self.session.gate.is_in_step();
        // With a read between two unusual steps, there is no doubt which of them a crash follows.
        let is_separated =
            self.brief.is_of_steps && !ask.read_back && !self.oracle.is_counting() && self.session.tape.is_none();
        let is_odd_refusal = matches!(heard.outcome, Outcome::Refused(_))
            && (judgement.violation.is_some()
                || judgement.doubt.is_some()
                || self.brief.author == Author::Specification && (is_separated || judgement.lacks.is_some()));
        if !heard.outcome.is_missing() && !is_malformed && !is_odd_refusal {
            return Ok(true);
        }
        let is_serial = self.framing().is_serial();
        let quiet = self.session.settings.quiet();
        if is_repeat && is_serial {
            // A device that needs just about the usual quiet must not pass in one run and fail in the next.
            self.session.sleep((observation.sent + quiet * 3 / 2).saturating_sub(self.session.now()));
        }
        let Service { trial: follow_up, silences } = self.expect_service()?;
        if is_serial
            && heard.outcome == Outcome::Silence
            && Kind::of(prediction).is_plain()
            && judgement.violation.is_some()
        {
            // It may need more rest after some replies than after the probe's, which must not fail case after case.
            let gap = &mut self.session.settings.frame_gap;
            *gap = (2 * *gap).min(6 * self.session.settings.line.t35()).max(*gap);
        }
        if silences == 0 {
            self.judge_follow_up(ask, trial, &follow_up)?;
            self.slow_recoveries += u32::from(is_repeat && is_serial);
            if is_repeat && !is_serial && is_odd_refusal && !is_malformed {
                let lost = self
                    .session
                    .transcript
                    .iter()
                    .rposition(|exchange| exchange.observed == Outcome::Silence.to_string());
                self.report(Violation::new(Rule::PDU_REPLY_ONE, "a normal reply", Outcome::Silence.to_string()), lost);
            } else if is_repeat {
                let note = "A valid read after an unusual request got no reply. It got one when both were sent again, with a longer pause.";
                self.session.notes.insert(note.to_owned());
            }
            return Ok(true);
        }
        // An unanswered valid request has been reported already.
        if prediction.delivery == Delivery::Served && prediction.is_valid {
            return Ok(true);
        }
        if is_repeat {
            let rule = self.recovery_rule(prediction);
            // An intact request leaves nothing behind that could spoil a new connection.
            if !is_serial && prediction.delivery == Delivery::Served
                || !self.broken_rules.contains(&rule) && self.was_only_away(ask)?
            {
                self.report_short_outage(trial);
                return Ok(true);
            }
            let observed = "the next valid request gets no reply, though a later one does";
            self.find(Violation::new(rule, "the next valid request is served", observed), trial);
        }
        Ok(is_repeat)
    }

    /// A receiver that is out of step misses the next request however late it comes. One that was away does not.
    fn was_only_away(&mut self, ask: &Ask) -> Result<bool, Stop> {
        if !self.session.gate.allowed().disruptive || self.brief.author != Author::Specification {
            return Ok(false);
        }
        self.attempt(ask, Purpose::Step, Some(Wait::Full))?;
        self.listen_for(3 * self.session.settings.quiet(), |_, _| {})?;
        Ok(self.expect_service()?.silences == 0)
    }

    /// The request was refused. If the server has not taken all of it out of the stream, the next one is spoilt.
    fn check_stream(&mut self, cause: &Trial) -> Result<(), Stop> {
        // The server may close the connection after its exception, which is another rule's matter.
        self.session.listen(self.session.silence())?;
        if !matches!(cause.heard.outcome, Outcome::Refused(_))
            || !self.session.is_connected()
            || self.session.most_requests.is_some()
        {
            return Ok(());
        }
        self.session.gate.require(Permissions::BOTH, "it leaves the stream out of step")?;
        self.session.gate.on_resynchronised();
        let next = self.attempt(&Ask::pdu(self.probe.clone()), Purpose::FollowUp, Some(Wait::Owed))?.heard;
        self.session.gate.on_doubt();
        let control = self.expect_service()?.trial.heard;
        if let Outcome::Refused(code @ Exception(4..)) = next.outcome {
            self.record.doubt = Some(Doubt::new(format!("the device answered with {code}"), Some("run again")));
        } else if next.outcome != control.outcome || next.defects.len() > control.defects.len() {
            let observed = format!("at the next request on the connection: {}", next.outcome);
            self.find(
                Violation::new(Rule::TCP_LEN_RX, "the next request on the connection is served", observed),
                cause,
            );
        }
        Ok(())
    }

    /// A new connection was closed unanswered, and a later one served. The first time, we may have been too quick.
    pub(super) fn note_turned_away(&mut self, exchange: usize) {
        let had_time = self.session.before_connect >= TIME_TO_FREE;
        self.session.before_connect = self.session.before_connect.max(TIME_TO_FREE);
        self.session.refusals += 1;
        if had_time && self.brief.cites(Rule::TCP_RECONNECT) {
            let observed = "a new connection is closed without a reply, though the next is served";
            self.report(Violation::new(Rule::TCP_RECONNECT, "each new connection is served", observed), Some(exchange));
        }
    }

    /// If the line carries one device, and that has been answering, it is the one that does not fall quiet.
    pub(super) fn halted(&mut self, halt: Halt) -> Stop {
        if matches!(halt, Halt::Babbling) && self.oracle.setting.is_alone && self.session.fastest_reply.is_some() {
            let violation =
                Violation::new(Rule::SER_UNSOLICITED, "nothing until the next request", "bytes keep coming");
            self.report(violation, self.session.transcript.len().checked_sub(1));
        }
        halt.into()
    }

    /// No later request would show that the last one has brought the target down.
    pub(super) fn confirm_survival(&mut self) -> Result<(), Stop> {
        if self.health.is_confirmed || self.health.usual.is_none() || self.oracle.is_listening_only {
            return Ok(());
        }
        self.brief = Brief::default();
        self.session.transcript.clear();
        // The user's last step may have told the device to go.
        if self.suspects.has_just_commanded(self.session.now()) {
            self.suspects.take();
        }
        let end = self.confirm_alive().or_else(Stop::unless_skip);
        self.get_over(end)
    }

    /// A reply that came after the wait for silence is charged to the step, not to the follow-up.
    fn judge_follow_up(&mut self, ask: &Ask, cause: &Trial, follow_up: &Trial) -> Result<(), Stop> {
        let may_come_late = self.framing().is_serial() && cause.heard.outcome == Outcome::Silence;
        let after = if may_come_late { self.session.listen(self.session.turnaround())? } else { Vec::new() };
        let is_reply = |bytes: &[u8]| self.oracle.holds_a_reply(bytes);
        let came_late = may_come_late
            && (follow_up.heard.has_second_reply || is_reply(&follow_up.observation.stray) || is_reply(&after))
            && !self.replies_twice()?;
        let judgement = self.oracle.judge(&follow_up.prediction, &follow_up.heard);
        if came_late && cause.observation.waited_fully {
            self.allow_for(self.session.now() - cause.observation.sent);
        }
        let must_be_silent = match ask.expect[..] {
            [] => !cause.prediction.accepted.contains(Outcome::Normal),
            _ => ask.expect == [Expected::Silence],
        };
        if self.has_leftovers(ask, cause, follow_up)? {
            let observed = "what was left of this request spoils the next connection";
            self.find(Violation::new(Rule::TCP_RECONNECT, "the next connection is served as usual", observed), cause);
        } else if !came_late {
            judgement.defects.into_iter().for_each(|defect| self.find(defect, follow_up));
        } else if must_be_silent {
            let rule = if ask.expect.is_empty() { cause.prediction.rule } else { self.rule_of(ask, None) };
            self.find(Violation::new(rule, "no reply", "a late reply, which came with the next exchange"), cause);
        }
        Ok(())
    }

    /// The control for a second reply on a serial line: whether the probe draws one by itself. If so, each request
    /// waits for it from now on.
    pub(super) fn replies_twice(&mut self) -> Result<bool, Stop> {
        self.session.listen(self.session.silence())?;
        let trial = self.attempt(&Ask::pdu(self.probe.clone()), Purpose::FollowUp, Some(Wait::Long))?;
        let pause = self.session.silence();
        let after = self.session.listen(pause)?;
        let is_late = self.oracle.holds_a_reply(&after);
        if is_late && self.session.settings.between_requests < pause / 2 {
            self.session.settings.between_requests = pause;
            self.health.upsets += 1;
        }
        Ok(is_late || trial.heard.has_second_reply)
    }

    /// Whether only the first connections after a malformed request get a faulty reply.
    fn has_leftovers(&mut self, ask: &Ask, cause: &Trial, follow_up: &Trial) -> Result<bool, Stop> {
        if self.framing().is_serial() || cause.prediction.is_whole || follow_up.heard.defects.is_empty() {
            return Ok(false);
        }
        for _ in 0..RETRIES {
            if self.expect_service()?.trial.heard.defects.is_empty() {
                if self.brief.author != Author::Specification {
                    return Ok(true);
                }
                self.attempt(ask, Purpose::Setup, None)?;
                let is_spoilt_again = !self.expect_service()?.trial.heard.defects.is_empty();
                self.session.disconnect();
                return self.confirm_alive().map(|()| is_spoilt_again);
            }
        }
        Ok(false)
    }

    pub(super) fn recovery_rule(&self, cause: &Prediction) -> Rule {
        match (self.framing(), cause.delivery) {
            (Framing::Tcp, _) => Rule::TCP_RECONNECT,
            (_, Delivery::Foreign) => Rule::SER_FOREIGN_TRAFFIC,
            (Framing::Rtu, _) => Rule::RTU_RESYNC,
            (Framing::Ascii, _) => Rule::ASCII_RESTART,
        }
    }

    fn await_restart(&mut self, ask: &Ask, cause: &Trial) -> Result<(), Stop> {
        self.session.disconnect();
        self.session.sleep(RESTART_BEGINS_WITHIN);
        let give_up = self.session.now() + RESTART_ENDS_WITHIN;
        let (mut was_away, mut ask_again) = (false, self.session.now() + RESTART_IS_LOST_AFTER);
        while self.session.now() < give_up {
            self.relaunch_if_ended()?;
            // Nothing acknowledges the end of listen-only mode, so the request may have been lost.
            if cause.prediction.rule == Rule::PDU_FC08_LISTEN_EXIT && self.session.now() > ask_again {
                _ = self.attempt(ask, Purpose::Setup, Some(Wait::Full));
                ask_again = self.session.now() + RESTART_IS_LOST_AFTER;
                self.record.doubt = Some(Doubt::new("the restart had to be asked for again", None));
            }
            match self.attempt(&Ask::pdu(self.probe.clone()), Purpose::Setup, Some(Wait::Full)) {
                Ok(trial) if self.serves(&trial.heard) => {
                    self.record.choose(
                        Rule::PDU_FC08_RESTART_TIME,
                        if was_away { "away for a while" } else { "back at once" }.to_owned(),
                    );
                    return Ok(());
                }
                Ok(_) | Err(Stop::Lost(_)) => was_away = true,
                Err(stop) => return Err(stop),
            }
            self.session.sleep(RESTART_BEGINS_WITHIN);
        }
        let observed = format!("no reply for {} s after the restart", RESTART_ENDS_WITHIN.as_secs());
        let rule =
            if cause.heard.outcome == Outcome::Normal { Rule::PDU_FC08_RESTART } else { Rule::PDU_FC08_LISTEN_EXIT };
        self.find(Violation::new(rule, "the device comes back", observed), cause);
        Err(Stop::Lost("the device has not come back from a restart. Switch it off and on.".to_owned()))
    }
}
