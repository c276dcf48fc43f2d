//! Judging a step: the oracle's word on its outcome, and the follow-ups and controls that an accusation needs.

mod control;
mod data;
mod expectation;
pub(crate) mod follow_up;
pub(crate) mod pauses;
pub(crate) mod read_back;
mod restart;

use mbspec_oracle::{Doubt, DoubtKind, Heard, Judgement, Outcome, Violation};
use mbspec_reports::Purpose;
use mbspec_scenarios::rules::Level;
use mbspec_scenarios::scenario::{Ask, Tamper};
use mbspec_scenarios::{Aspect, Rule};
use mbspec_wire::Exception;

use self::data::Blame;
use self::follow_up::EarlyProbe;
use crate::master::health::Sign;
use crate::master::late_findings::LateFinding;
use crate::master::unit::LEAST_FAILURES;
use crate::master::{Master, Stop, Trial};
use crate::session::Wait;

/// Sends the step, judges its outcome, and makes sure that the device is still there.
pub(crate) fn ask(master: &mut Master, ask: &Ask, purpose: Purpose) -> Result<Heard, Stop> {
    ask_for_trial(master, ask, purpose).map(|trial| trial.heard)
}

pub(crate) fn ask_for_trial(master: &mut Master, ask: &Ask, purpose: Purpose) -> Result<Trial, Stop> {
    let mut wait = None;
    loop {
        let trial = master.trial(ask, purpose, wait)?;
        let mut judgement = judge(master, ask, &trial);
        let is_settled = match follow_up::probe_early(master, ask, &trial) {
            Ok(EarlyProbe::NotSent) => follow_up::check_alive(master, ask, &trial, &judgement, wait.is_some()),
            early => early.map(|early| early == EarlyProbe::Served),
        };
        if is_settled.is_err() {
            excuse_by_loss(master, &trial, &mut judgement);
        }
        let control = if let Ok(true) = is_settled { control::run(master, ask, &trial, &mut judgement)? } else { None };
        let (lacks, has_failed_a_claim) = (judgement.lacks.clone(), judgement.has_failed_a_claim);
        enter(master, judgement, control.as_ref().unwrap_or(&trial))?;
        if !is_settled? {
            wait = Some(Wait::Full);
        } else if !(has_failed_a_claim && note_failed_claim(master, &trial)) {
            let is_under_test =
                trial.prediction.sent.as_ref().is_some_and(|sent| Some(sent.pdu[0]) == master.case.function);
            return match lacks.filter(|_| is_under_test) {
                Some(feature) => Err(Stop::Skip(Doubt::new(format!("the device has no {feature}"), None))),
                None => Ok(trial),
            };
        }
    }
}

fn judge(master: &mut Master, ask: &Ask, trial: &Trial) -> Judgement {
    let Trial { prediction, observation, heard, miscount, .. } = trial;
    master.note_stray(&observation.stray, observation.exchange.checked_sub(1).filter(|_| !observation.is_first()));
    let mut judgement = master.unit.oracle.judge(prediction, heard);
    if trial.is_spoilt {
        master.unit.oracle.forget_data();
        return Judgement {
            doubt: Some(Doubt::new("noise on the line damaged a reply", Some("run again"))),
            ..Judgement::default()
        };
    }
    match miscount.clone().filter(|_| judgement.defects.is_empty()) {
        Some(miscount) if miscount.is_wiring => {
            judgement.doubt =
                Some(Doubt::new("stray bytes on the line may have raised the error counter", Some("mend the line")))
        }
        miscount => judgement.violation = judgement.violation.or(miscount),
    }
    // A plain request that is not served breaks its own rule, whatever the step was to show.
    let is_plainly_unserved =
        prediction.is_valid && heard.outcome != Outcome::Normal && ask.tamper == Tamper::default();
    if !ask.expect.is_empty() {
        expectation::compare(&master.case, ask, trial, &mut judgement);
    } else if let (Some(rule), Some(violation)) = (ask.rule, &mut judgement.violation)
        && !(is_plainly_unserved && master.case.is_generic())
    {
        violation.recharge(rule);
    }
    if master.unit.oracle.is_behind_gateway()
        && heard.outcome == Outcome::Refused(Exception::DEVICE_FAILURE)
        && let Some(violation) = &mut judgement.violation
    {
        (violation.rule, violation.also) = (Rule::GW_EXC_PASS, Vec::new());
        violation.hint =
            Some("Some gateways turn every exception into 04. Test the device on its own line too.".into());
    }
    // In a bundled case, `within` only lengthens the wait for silence.
    judgement.defects.extend(expectation::too_slow(ask, observation).filter(|_| !master.case.is_generic()));
    if observation.latency.is_some_and(|latency| latency > master.options.timeout) {
        let why = Doubt::new("a reply came only after the timeout", Some("run with a longer --timeout"));
        judgement.doubt = Some(Doubt { kind: DoubtKind::Late, ..why });
    }
    judgement
}

/// What a target does as it goes down is part of that fault, and not a second one.
fn excuse_by_loss(master: &mut Master, Trial { prediction, heard, .. }: &Trial, judgement: &mut Judgement) {
    let Some(loss) = &master.unit.health.loss else { return };
    if heard.outcome.is_missing() || matches!(loss.sign, Sign::Refusal(_)) {
        *judgement = Judgement::default();
        prediction.sent.iter().for_each(|sent| master.unit.oracle.disregard(sent));
    }
}

fn enter(master: &mut Master, judgement: Judgement, trial: &Trial) -> Result<(), Stop> {
    let Judgement { defects, mut violation, choice, mut doubt, lacks, .. } = judgement;
    // A step that went wrong leaves the device in a state that the rest of its round does not reckon with.
    let is_derailed = master.case.is_derailed && master.case.is_of_steps && master.case.is_generic();
    let has_failed = violation.as_ref().is_some_and(|violation| violation.level() == Level::Must);
    master.case.is_derailed |= !master.case.is_exploring && (has_failed || doubt.is_some() || lacks.is_some());
    // Wrong data has controls of its own, and only a later step can show what has ended a mode.
    if violation
        .take_if(|violation| is_derailed && violation.mismatch.is_none() && !violation.rule.is(Aspect::ListenOnly))
        .is_some()
    {
        doubt = Some(Doubt::new("a step that the case builds on was not carried out", None));
    }
    defects.into_iter().for_each(|defect| master.find(defect, trial));
    match violation.as_ref().and_then(|violation| Some((violation.clone(), violation.mismatch?))) {
        None => violation.into_iter().for_each(|violation| master.find(violation, trial)),
        Some((violation, mismatch)) => match data::trace(master, violation, mismatch)? {
            Blame::Known(why) => doubt = Some(why),
            Blame::Finding(violation, None) => master.find(*violation, trial),
            Blame::Finding(violation, cause) => master.report(Violation { expected: None, ..*violation }, cause),
        },
    }
    choice.into_iter().for_each(|(rule, outcome)| master.record.choose(rule, outcome));
    master.record.doubt = master.record.doubt.take().or(doubt);
    Ok(())
}

/// Returns whether the request is to be sent again, since a device may fail one now and then.
fn note_failed_claim(master: &mut Master, trial: &Trial) -> bool {
    let Some(code) = trial.prediction.sent.as_ref().map(|sent| sent.pdu[0]) else { return false };
    let (count, _) = master.unit.failed_claims.entry(code).or_insert_with(|| {
        let observed = format!("{} to every valid request", trial.heard.outcome);
        let violation = Violation::new(Rule::PROFILE_FUNCTION, "a normal reply", observed)
            .hint(format!("The profile lists function {code}, and it has not worked once in this run."));
        let evidence = master.session.transcript.get(trial.observation.exchange).cloned();
        (0, LateFinding { case: master.case.id.clone(), violation, evidence })
    });
    *count += 1;
    *count < LEAST_FAILURES && master.case.is_generic() && !master.case.is_exploring
}
