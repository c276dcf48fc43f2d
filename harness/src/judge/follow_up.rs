//! Silence proves something only if the device is alive, so a valid request follows it.

use mbspec_gate::Permissions;
use mbspec_oracle::{Delivery, Doubt, Judgement, Outcome, Violation};
use mbspec_reports::Purpose;
use mbspec_scenarios::Rule;
use mbspec_scenarios::scenario::{Ask, Expected};
use mbspec_wire::Exception;

use super::restart;
use crate::master::liveness::Service;
use crate::master::suspects::Kind;
use crate::master::{Master, Stop, Trial};
use crate::session::Wait;

const RETRIES: usize = 2;

/// What came of the read that may follow a malformed serial frame after a short silence.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum EarlyProbe {
    NotSent,
    Served,
    /// The device may need its full timeout, and gets it from now on. The step must be sent again.
    Missed,
}

pub(crate) fn probe_early(master: &mut Master, ask: &Ask, cause: &Trial) -> Result<EarlyProbe, Stop> {
    // A scenario of the user's may count requests, so it gets no read that it would not get anyway.
    let is_due = cause.heard.outcome.is_missing() || !cause.prediction.is_whole || master.case.is_generic();
    let saves_time = master.session.gate.is_open_to_probe() && !cause.observation.waited_fully;
    let Some(probe) =
        master.unit.haste.early_probe.clone().filter(|_| is_due && saves_time && !master.unit.oracle.is_listening_only)
    else {
        return Ok(EarlyProbe::NotSent);
    };
    master.session.prepare_early_probe()?;
    let follow_up = master.attempt(&Ask::pdu(probe), Purpose::FollowUp, Some(Wait::Full))?;
    let Trial { heard, observation, .. } = &follow_up;
    if heard.outcome == Outcome::Normal
        && heard.defects.iter().all(|defect| defect.is_wiring)
        && !heard.has_second_reply
        && observation.stray.is_empty()
    {
        return judge_follow_up(master, ask, cause, &follow_up).map(|()| EarlyProbe::Served);
    }
    master.unit.haste.early_probe = None;
    master.session.gate.on_doubt();
    Ok(EarlyProbe::Missed)
}

/// Returns `false` if the step must be sent again, with a longer quiet after it, before it can be judged.
pub(super) fn check_alive(
    master: &mut Master,
    ask: &Ask,
    trial: &Trial,
    judgement: &Judgement,
    is_repeat: bool,
) -> Result<bool, Stop> {
    let Trial { prediction, observation, heard, .. } = trial;
    if master.unit.oracle.is_listening_only {
        // A device that answers the request to listen only may have obeyed it or not.
        if prediction.rule == Rule::PDU_FC08_LISTEN_ENTER && !heard.outcome.is_missing() {
            let probe = master.probe(Purpose::FollowUp, Wait::Full)?;
            master.unit.oracle.is_listening_only = probe.heard.outcome.is_missing();
        }
        return Ok(true);
    }
    if prediction.restarts() && !matches!(heard.outcome, Outcome::Refused(_)) {
        return restart::await_restart(master, ask, trial).map(|()| true);
    }
    if master.case.cites(Rule::TCP_LEN_RX) && master.case.is_generic() {
        check_stream(master, trial)?;
    }
    let is_malformed = !prediction.is_whole && !master.session.gate.is_in_step();
    // With a read between two unusual steps, there is no doubt which of them a crash follows.
    let is_separated =
        master.case.is_of_steps && !ask.read_back && !master.unit.oracle.is_counting() && !master.case.is_exploring;
    let is_odd_refusal = matches!(heard.outcome, Outcome::Refused(_))
        && (judgement.violation.is_some()
            || judgement.doubt.is_some()
            || master.case.is_generic() && (is_separated || judgement.lacks.is_some()));
    if !heard.outcome.is_missing() && !is_malformed && !is_odd_refusal {
        return Ok(true);
    }
    let is_serial = master.framing().is_serial();
    let quiet = master.session.settings.quiet();
    if is_repeat && is_serial {
        // A device that needs just about the usual quiet must not pass in one run and fail in the next.
        master.session.sleep((observation.sent + quiet * 3 / 2).saturating_sub(master.session.now()));
    }
    let Service { trial: follow_up, silences } = master.expect_service()?;
    if is_serial
        && heard.outcome == Outcome::Silence
        && Kind::of(prediction).is_plain()
        && judgement.violation.is_some()
    {
        // It may need more rest after some replies than after the probe's, which must not fail case after case.
        let gap = &mut master.session.settings.frame_gap;
        *gap = (2 * *gap).min(6 * master.session.settings.line.t35()).max(*gap);
    }
    if silences == 0 {
        judge_follow_up(master, ask, trial, &follow_up)?;
        master.unit.haste.slow_recoveries += u32::from(is_repeat && is_serial);
        if is_repeat && !is_serial && is_odd_refusal && !is_malformed {
            let lost =
                master.session.transcript.iter().rposition(|exchange| exchange.outcome() == Some(Outcome::Silence));
            master.report(Violation::new(Rule::PDU_REPLY_ONE, "a normal reply", Outcome::Silence.to_string()), lost);
        } else if is_repeat {
            let note = "A valid read after an unusual request got no reply. It got one when both were sent again, with a longer pause.";
            master.session.notes.insert(note.to_owned());
        }
        return Ok(true);
    }
    // An unanswered valid request has been reported already.
    if prediction.delivery == Delivery::Served && prediction.is_valid {
        return Ok(true);
    }
    if is_repeat {
        let rule = master.unit.recovery_rule(prediction);
        // An intact request leaves nothing behind that could spoil a new connection.
        if !is_serial && prediction.delivery == Delivery::Served
            || !master.unit.broken_rules.contains(&rule) && was_only_away(master, ask)?
        {
            report_short_outage(master, trial);
            return Ok(true);
        }
        let observed = "the next valid request gets no reply, though a later one does";
        master.find(Violation::new(rule, "the next valid request is served", observed), trial);
    }
    Ok(is_repeat)
}

/// A receiver that is out of step misses the next request however late it comes. One that was away does not.
fn was_only_away(master: &mut Master, ask: &Ask) -> Result<bool, Stop> {
    if !master.session.gate.allowed().disruptive || !master.case.is_generic() {
        return Ok(false);
    }
    master.attempt(ask, Purpose::Step, Some(Wait::Full))?;
    master.listen_for(3 * master.session.settings.quiet(), |_, _| {})?;
    Ok(master.expect_service()?.silences == 0)
}

/// The probe after this stimulus has been missed each time that it was sent.
fn report_short_outage(master: &mut Master, cause: &Trial) {
    let kind = Kind::of(&cause.prediction);
    let observed = "after this stimulus it serves nothing for a second or two";
    let violation = Violation::new(Rule::TARGET_ALIVE, "the device goes on serving", observed);
    master.find(Violation { cause: Some(kind.in_words()), ..violation }, cause);
    master.unit.suspects.guilty.insert(kind);
}

/// The request was refused. If the server has not taken all of it out of the stream, the next one is spoilt.
fn check_stream(master: &mut Master, cause: &Trial) -> Result<(), Stop> {
    // The server may close the connection after its exception, which is another rule's matter.
    master.session.listen(master.session.silence())?;
    if !matches!(cause.heard.outcome, Outcome::Refused(_))
        || !master.session.is_connected()
        || master.session.most_requests.is_some()
    {
        return Ok(());
    }
    master.session.gate.require(Permissions::BOTH, "it leaves the stream out of step")?;
    master.session.gate.on_resynchronised();
    let next = master.probe(Purpose::FollowUp, Wait::Owed)?.heard;
    master.session.gate.on_doubt();
    let control = master.expect_service()?.trial.heard;
    if let Outcome::Refused(code @ Exception(4..)) = next.outcome {
        master.record.doubt = Some(Doubt::new(format!("the device answered with {code}"), Some("run again")));
    } else if next.outcome != control.outcome || next.defects.len() > control.defects.len() {
        let observed = format!("at the next request on the connection: {}", next.outcome);
        master.find(Violation::new(Rule::TCP_LEN_RX, "the next request on the connection is served", observed), cause);
    }
    Ok(())
}

/// A reply that came after the wait for silence is blamed on the step, not on the follow-up.
fn judge_follow_up(master: &mut Master, ask: &Ask, cause: &Trial, follow_up: &Trial) -> Result<(), Stop> {
    let may_come_late = master.framing().is_serial() && cause.heard.outcome == Outcome::Silence;
    let after = if may_come_late { master.session.listen(master.session.turnaround())? } else { Vec::new() };
    let is_reply = |bytes: &[u8]| master.unit.oracle.holds_a_reply(bytes);
    let came_late = may_come_late
        && (follow_up.heard.has_second_reply || is_reply(&follow_up.observation.stray) || is_reply(&after))
        && !replies_twice(master)?;
    let judgement = master.unit.oracle.judge(&follow_up.prediction, &follow_up.heard);
    if follow_up.is_spoilt {
        master.unit.oracle.forget_data();
    }
    if came_late && cause.observation.waited_fully {
        master.allow_for(master.session.now() - cause.observation.sent);
    }
    let must_be_silent = match ask.expect[..] {
        [] => !cause.prediction.accepted.contains(Outcome::Normal),
        _ => ask.expect == [Expected::Silence],
    };
    if has_leftovers(master, ask, cause, follow_up)? {
        let observed = "what was left of this request spoils the next connection";
        master.find(Violation::new(Rule::TCP_RECONNECT, "the next connection is served as usual", observed), cause);
    } else if !came_late {
        judgement.defects.into_iter().for_each(|defect| master.find(defect, follow_up));
    } else if must_be_silent {
        let rule = if ask.expect.is_empty() { cause.prediction.rule } else { master.case.rule_of(ask, None) };
        master.find(Violation::new(rule, "no reply", "a late reply, which came with the next exchange"), cause);
    }
    Ok(())
}

/// The control for a second reply on a serial line: whether the probe draws one by itself. If so, each request
/// waits for it from now on.
pub(crate) fn replies_twice(master: &mut Master) -> Result<bool, Stop> {
    master.session.listen(master.session.silence())?;
    let trial = master.probe(Purpose::FollowUp, Wait::Long)?;
    let pause = master.session.silence();
    let after = master.session.listen(pause)?;
    let is_late = master.unit.oracle.holds_a_reply(&after);
    if is_late && master.session.settings.between_requests < pause / 2 {
        master.session.settings.between_requests = pause;
        master.unit.health.upsets += 1;
    }
    Ok(is_late || trial.heard.has_second_reply)
}

/// Whether only the first connections after a malformed request get a faulty reply.
fn has_leftovers(master: &mut Master, ask: &Ask, cause: &Trial, follow_up: &Trial) -> Result<bool, Stop> {
    if master.framing().is_serial() || cause.prediction.is_whole || follow_up.heard.defects.is_empty() {
        return Ok(false);
    }
    for _ in 0..RETRIES {
        if master.expect_service()?.trial.heard.defects.is_empty() {
            if !master.case.is_generic() {
                return Ok(true);
            }
            master.attempt(ask, Purpose::Setup, None)?;
            let is_spoilt_again = !master.expect_service()?.trial.heard.defects.is_empty();
            master.session.disconnect();
            return master.confirm_alive().map(|()| is_spoilt_again);
        }
    }
    Ok(false)
}
