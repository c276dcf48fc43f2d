//! Recording what a step shows.

use std::time::Duration;

use mbspec_oracle::{Doubt, Heard, Judgement, Outcome, Violation};
use mbspec_reports::Purpose;
use mbspec_scenarios::rules::Level;
use mbspec_scenarios::scenario::{Ask, Tamper};
use mbspec_scenarios::{Aspect, Rule};
use mbspec_wire::Exception;

use super::{Stop, Tester, Trial};
use crate::gate::Author;
use crate::run::absence::Sign;
use crate::run::late_findings::LateFinding;
use crate::run::liveness::EarlyProbe;
use crate::run::record::expected_frame;
use crate::run::storage::Blame;
use crate::session::Wait;

pub(in crate::run) const LATE: &str = "a reply came only after the timeout";

/// A listed function contradicts the profile once it has failed so often, and never worked.
pub(super) const LEAST_FAILURES: u32 = 3;

const APART: Duration = Duration::from_millis(700);

impl Tester<'_> {
    /// Sends the step, judges its outcome, and makes sure that the device is still there.
    pub fn ask(&mut self, ask: &Ask, purpose: Purpose) -> Result<Heard, Stop> {
        self.ask_for_trial(ask, purpose).map(|trial| trial.heard)
    }

    pub fn ask_for_trial(&mut self, ask: &Ask, purpose: Purpose) -> Result<Trial, Stop> {
        let mut wait = None;
        loop {
            let trial = self.trial(ask, purpose, wait)?;
            let mut judgement = self.judge(ask, &trial);
            let is_settled = match self.probe_early(ask, &trial) {
                Ok(EarlyProbe::NotSent) => self.check_alive(ask, &trial, &judgement, wait.is_some()),
                early => early.map(|early| early == EarlyProbe::Served),
            };
            if is_settled.is_err() {
                self.excuse_by_loss(&trial, &mut judgement);
            }
            let control = if let Ok(true) = is_settled { self.control(ask, &trial, &mut judgement)? } else { None };
            let (lacks, has_failed_a_claim) = (judgement.lacks.clone(), judgement.has_failed_a_claim);
            self.enter(judgement, control.as_ref().unwrap_or(&trial))?;
            if !is_settled? {
                wait = Some(Wait::Full);
            } else if !(has_failed_a_claim && self.note_failed_claim(&trial)) {
                let is_under_test =
                    trial.prediction.sent.as_ref().is_some_and(|sent| Some(sent.pdu[0]) == self.brief.function);
                return match lacks.filter(|_| is_under_test) {
                    Some(feature) => Err(Stop::Skip(Doubt::new(format!("the device has no {feature}"), None))),
                    None => Ok(trial),
                };
            }
        }
    }

    pub fn judge(&mut self, ask: &Ask, trial: &Trial) -> Judgement {
        let Trial { prediction, observation, heard, miscount } = trial;
        self.note_stray(&observation.stray, observation.exchange.checked_sub(1).filter(|_| !observation.is_first()));
        let mut judgement = self.oracle.judge(prediction, heard);
        judgement.violation = judgement.violation.or(miscount.clone().filter(|_| judgement.defects.is_empty()));
        // A plain request that is not served breaks its own rule, whatever the step was to show.
        let is_plainly_unserved =
            prediction.is_valid && heard.outcome != Outcome::Normal && ask.tamper == Tamper::default();
        if !ask.expect.is_empty() {
            self.compare(ask, trial, &mut judgement);
        } else if let (Some(rule), Some(violation)) = (ask.rule, &mut judgement.violation)
            && !(is_plainly_unserved && self.brief.author == Author::Specification)
        {
            violation.recharge(rule);
        }
        if self.oracle.is_behind_gateway()
            && heard.outcome == Outcome::Refused(Exception::DEVICE_FAILURE)
            && let Some(violation) = &mut judgement.violation
        {
            (violation.rule, violation.also) = (Rule::GW_EXC_PASS, Vec::new());
            violation.hint =
                Some("Some gateways turn every exception into 04. Test the device on its own line too.".into());
        }
        // In a bundled case, `within` only lengthens the wait for silence.
        judgement
            .defects
            .extend(self.too_slow(ask, observation).filter(|_| self.brief.author != Author::Specification));
        if observation.latency.is_some_and(|latency| latency > self.options.timeout) {
            judgement.doubt = Some(Doubt::new(LATE, Some("run with a longer --timeout")));
        }
        judgement
    }

    /// What a target does as it goes down is part of that fault, and not a second one.
    fn excuse_by_loss(&mut self, Trial { prediction, heard, .. }: &Trial, judgement: &mut Judgement) {
        let Some(loss) = &self.health.loss else { return };
        if heard.outcome.is_missing() || matches!(loss.sign, Sign::Refusal(_)) {
            *judgement = Judgement::default();
            prediction.sent.iter().for_each(|sent| self.oracle.disregard(sent));
        }
    }

    fn enter(&mut self, judgement: Judgement, trial: &Trial) -> Result<(), Stop> {
        let Judgement { defects, mut violation, choice, mut doubt, lacks, .. } = judgement;
        // A step that went wrong leaves the device in a state that the rest of its round does not reckon with.
        let is_derailed =
            self.brief.is_derailed && self.brief.is_of_steps && self.brief.author == Author::Specification;
        let has_failed = violation.as_ref().is_some_and(|violation| violation.level() == Level::Must);
        self.brief.is_derailed |= self.session.tape.is_none() && (has_failed || doubt.is_some() || lacks.is_some());
        // Wrong data has controls of its own, and only a later step can show what has ended a mode.
        if violation
            .take_if(|violation| is_derailed && violation.mismatch.is_none() && !violation.rule.is(Aspect::ListenOnly))
            .is_some()
        {
            doubt = Some(Doubt::new("a step that the case builds on was not carried out", None));
        }
        defects.into_iter().for_each(|defect| self.find(defect, trial));
        match violation.as_ref().and_then(|violation| Some((violation.clone(), violation.mismatch?))) {
            None => violation.into_iter().for_each(|violation| self.find(violation, trial)),
            Some((violation, mismatch)) => match self.trace(violation, mismatch)? {
                Blame::Known(why) => doubt = Some(why),
                Blame::Finding(violation, None) => self.find(*violation, trial),
                Blame::Finding(violation, cause) => self.report(Violation { expected: None, ..*violation }, cause),
            },
        }
        choice.into_iter().for_each(|(rule, outcome)| self.record.choose(rule, outcome));
        self.record.doubt = self.record.doubt.take().or(doubt);
        Ok(())
    }

    /// Returns whether the request is to be sent again, since a device may fail one now and then.
    fn note_failed_claim(&mut self, trial: &Trial) -> bool {
        let Some(code) = trial.prediction.sent.as_ref().map(|sent| sent.pdu[0]) else { return false };
        let (count, _) = self.failed_claims.entry(code).or_insert_with(|| {
            let observed = format!("{} to every valid request", trial.heard.outcome);
            let violation = Violation::new(Rule::PROFILE_FUNCTION, "a normal reply", observed)
                .hint(format!("The profile lists function {code}, and it has not worked once in this run."));
            let evidence = self.session.transcript.get(trial.observation.exchange).cloned();
            (0, LateFinding { case: self.brief.case.clone(), violation, evidence })
        });
        *count += 1;
        *count < LEAST_FAILURES && self.brief.author == Author::Specification && self.session.tape.is_none()
    }

    pub fn charge_failed_claims(&mut self) {
        for (code, (count, charge)) in std::mem::take(&mut self.failed_claims) {
            if count >= LEAST_FAILURES && !self.oracle.has_served(code) {
                self.late_findings.add(charge);
            }
        }
    }

    /// Records a finding, with the trial as its evidence.
    pub fn find(&mut self, mut violation: Violation, trial: &Trial) {
        let header = trial.prediction.sent.as_ref().map(|sent| sent.header);
        let expected = violation.expected.take().filter(|pdu| !pdu.open_ended);
        violation.expected = expected.zip(header).map(|(pdu, header)| expected_frame(self.framing(), header, &pdu));
        self.report(violation, Some(trial.observation.exchange));
    }

    /// A fault of the bench rather than of a case is reported once.
    pub fn report(&mut self, violation: Violation, exchange: Option<usize>) {
        let is_about_connections = matches!(
            violation.rule,
            Rule::TCP_KEEP_OPEN | Rule::TCP_RECONNECT | Rule::TCP_CONN_EVICT | Rule::TCP_PIPELINE_OVER
        );
        if is_about_connections && self.is_lost_by_chance {
            self.record.doubt = Some(Doubt::new("the target loses its connections by chance", None));
        } else if !violation.is_wiring
            || self.session.notes.insert(format!("The link shows {}. It is reported once.", violation.observed))
        {
            self.record.add(violation, exchange);
        }
    }

    pub fn note_stray(&mut self, bytes: &[u8], after: Option<usize>) {
        if bytes.is_empty() {
            return;
        }
        let is_reply = self.oracle.holds_a_reply(bytes);
        // Bytes that come long after a reply are no part of it.
        let traffic =
            after.and_then(|after| self.session.transcript.get(after)).map_or(&[][..], |before| &before.traffic);
        let is_apart = matches!(traffic, [.., reply, stray] if stray.at_ns - reply.at_ns > APART.as_nanos() as u64);
        let violation = self.oracle.stray(bytes, after.is_some() && (is_reply || !is_apart));
        // What follows no exchange is no fault of the case that happens to hear it.
        if after.is_none() && !violation.is_wiring && !is_reply {
            self.late_findings.against_the_run(violation, None);
        } else {
            self.report(violation, after);
        }
    }
}
