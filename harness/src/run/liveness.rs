//! Silence proves something only if the device is alive, so a valid request follows it.

use std::time::Duration;

use mbspec_reports::Purpose;
use mbspec_scenarios::scenario::{Ask, Expected};
use mbspec_wire::Framing;

use super::tester::{Stop, Tester, Trial};
use crate::oracle::{Breach, Fate, Outcome, RuleId};
use crate::session::Wait;

const RETRIES: usize = 2;

/// A device may still answer for a moment before its restart begins.
const RESTART_BEGINS_WITHIN: Duration = Duration::from_millis(500);
const RESTART_ENDS_WITHIN: Duration = Duration::from_secs(30);

const STOPPED: &str = "the device has stopped answering. Restart it.";

fn lost(why: &str) -> Stop {
    Stop::Lost(format!("the target was lost, so the remaining cases did not run: {why}"))
}

impl Tester<'_> {
    /// Returns `false` if the step must be sent again, with a full timeout after it, before it can be judged.
    pub(super) fn check_alive(&mut self, ask: &Ask, trial: &Trial, is_repeat: bool) -> Result<bool, Stop> {
        let Trial { prediction, observation, heard, .. } = trial;
        if self.oracle.is_listening_only {
            return Ok(true);
        }
        if prediction.restarts() && !matches!(heard.outcome, Outcome::Refused(_)) {
            return self.await_restart(trial).map(|()| true);
        }
        let is_malformed = !prediction.is_whole && !self.session.gate.is_in_step();
        if !heard.outcome.is_missing() && !is_malformed {
            return Ok(true);
        }
        if let Some(follow_up) = self.follow_up(trial)? {
            self.judge_follow_up(ask, trial, &follow_up)?;
            self.slow_recoveries += u32::from(is_repeat && self.framing().is_serial());
            return Ok(true);
        }
        for _ in 0..RETRIES {
            if self.follow_up(trial)?.is_none() {
                continue;
            }
            // An unanswered valid request has been reported already.
            if prediction.fate == Fate::Served && prediction.is_valid && observation.waited_fully {
                return Ok(true);
            }
            if is_repeat {
                let observed = "the next valid request gets no reply, though a later one does";
                self.find(Breach::new(self.recovery_rule(trial), "the next valid request is served", observed), trial);
            }
            return Ok(is_repeat);
        }
        Err(self.died(trial, STOPPED))
    }

    /// After a stimulus of a procedure's own.
    pub(super) fn confirm_alive(&mut self) -> Result<(), Stop> {
        let mut why = STOPPED.to_owned();
        for _ in 0..=RETRIES {
            match self.trial(&Ask::pdu(self.probe.clone()), Purpose::FollowUp, Some(Wait::Full)) {
                Ok(trial) if trial.heard.outcome.is_missing() => {}
                Err(Stop::Lost(reason)) => why = reason,
                other => return other.map(drop),
            }
        }
        self.charge_death();
        Err(lost(&why))
    }

    /// The case has sent something, and the device has been gone since.
    pub(super) fn charge_death(&mut self) {
        let cause = self.session.transcript.iter().rposition(|exchange| exchange.purpose == Purpose::Step);
        if cause.is_some() {
            self.report(self.death(None), cause);
        }
    }

    fn death(&self, recovery_rule: Option<RuleId>) -> Breach {
        let cited = self.brief.rules.iter().map(|rule| rule.id.as_str()).find(|rule| *rule == "TCP-RECONNECT");
        let breach =
            Breach::new("TARGET-ALIVE", "the device goes on serving", "after this stimulus it serves nothing any more");
        Breach { also: recovery_rule.or(cited).into_iter().collect(), ..breach }
    }

    /// The probe's trial, if it was answered.
    fn follow_up(&mut self, cause: &Trial) -> Result<Option<Trial>, Stop> {
        match self.trial(&Ask::pdu(self.probe.clone()), Purpose::FollowUp, Some(Wait::Full)) {
            Ok(trial) => Ok(Some(trial).filter(|trial| !trial.heard.outcome.is_missing())),
            Err(Stop::Lost(why)) if !self.framing().is_serial() => Err(self.died(cause, &why)),
            Err(stop) => Err(stop),
        }
    }

    /// A reply that came after the wait for silence is charged to the step, not to the follow-up.
    fn judge_follow_up(&mut self, ask: &Ask, cause: &Trial, follow_up: &Trial) -> Result<(), Stop> {
        let may_come_late =
            self.framing().is_serial() && cause.heard.outcome == Outcome::Silence && !cause.observation.waited_fully;
        let after = if may_come_late { self.session.listen(self.session.turnaround())? } else { Vec::new() };
        let is_reply = |bytes: &[u8]| self.oracle.holds_a_reply(bytes);
        let came_late = may_come_late
            && (follow_up.heard.has_second_reply || is_reply(&follow_up.observation.stray) || is_reply(&after));
        let judgement = self.oracle.judge(&follow_up.prediction, &follow_up.heard);
        let must_be_silent = match ask.expect[..] {
            [] => !cause.prediction.accepted.contains(Outcome::Normal),
            _ => ask.expect == [Expected::Silence],
        };
        if !came_late {
            judgement.defects.into_iter().for_each(|defect| self.find(defect, follow_up));
        } else if must_be_silent {
            let rule = if ask.expect.is_empty() { cause.prediction.rule } else { self.rule_of(ask, None) };
            self.find(Breach::new(rule, "no reply", "a late reply, which came with the next exchange"), cause);
        }
        Ok(())
    }

    fn recovery_rule(&self, cause: &Trial) -> RuleId {
        match (self.framing(), cause.prediction.fate) {
            (Framing::Tcp, _) => "TCP-RECONNECT",
            (_, Fate::Foreign) => "SER-FOREIGN-TRAFFIC",
            (Framing::Rtu, _) => "RTU-RESYNC",
            (Framing::Ascii, _) => "ASCII-RESTART",
        }
    }

    fn died(&mut self, cause: &Trial, why: &str) -> Stop {
        let is_bad_frame = self.framing().is_serial() && cause.prediction.fate != Fate::Served;
        self.find(self.death(is_bad_frame.then(|| self.recovery_rule(cause))), cause);
        lost(why)
    }

    fn await_restart(&mut self, cause: &Trial) -> Result<(), Stop> {
        self.session.disconnect();
        self.session.sleep(RESTART_BEGINS_WITHIN);
        let give_up = self.session.now() + RESTART_ENDS_WITHIN;
        let mut was_away = false;
        while self.session.now() < give_up {
            match self.fetch(&self.probe.clone()) {
                Ok(heard) if !heard.outcome.is_missing() => {
                    self.record.choose(
                        "PDU-FC08-RESTART-TIME",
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
        let rule = if cause.heard.outcome == Outcome::Normal { "PDU-FC08-RESTART" } else { "PDU-FC08-LISTEN-EXIT" };
        self.find(Breach::new(rule, "the device comes back", observed), cause);
        Err(Stop::Lost("the device has not come back from a restart. Switch it off and on.".to_owned()))
    }
}
