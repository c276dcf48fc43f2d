//! The control for a valid request in an unusual form: the same request in its plainest.

use mbspec_oracle::{Delivery, Judgement, Outcome, Violation};
use mbspec_reports::Purpose;
use mbspec_scenarios::profile::write_pdu;
use mbspec_scenarios::scenario::{Ask, Tamper};
use mbspec_scenarios::{Aspect, Rule};
use mbspec_wire::Request;
use mbspec_wire::function::{WRITE_COILS, WRITE_REGISTERS};
use mbspec_wire::request::read_pdu;

use crate::master::{Master, Stop, Trial};

/// If the plain request fails in the same way, the form is not to blame. Returns its trial then, and puts its
/// judgement in place of the step's.
pub(super) fn run(
    master: &mut Master,
    ask: &Ask,
    trial: &Trial,
    judgement: &mut Judgement,
) -> Result<Option<Trial>, Stop> {
    let Trial { prediction, heard, .. } = trial;
    let is_objected_to = judgement.violation.is_some() || judgement.lacks.is_some() || !judgement.defects.is_empty();
    let is_generic = master.case.is_generic() && !master.case.is_exploring;
    let has_a_plain_form =
        prediction.delivery == Delivery::Served && (prediction.is_valid || ask.tamper.transaction.is_some());
    let answers_something_else =
        prediction.shape.is_some() && judgement.defects.iter().any(|defect| defect.rule.is(Aspect::Form));
    let is_due = (heard.outcome != Outcome::Normal || answers_something_else)
        && is_objected_to
        && is_generic
        && has_a_plain_form;
    let Some(sent) = prediction.sent.as_ref().filter(|_| is_due) else { return Ok(None) };
    let is_too_much = judgement
        .violation
        .as_ref()
        .is_some_and(|violation| violation.rule.is(Aspect::Largest) || violation.rule.is(Aspect::LongestFrame));
    let plain = match Request::parse(&sent.pdu) {
        Ok(Request::Read { table, span }) if is_too_much => {
            read_pdu(table, master.unit.value_around(table, span.start)).to_vec()
        }
        Ok(request) if is_too_much && matches!(sent.pdu[0], WRITE_COILS | WRITE_REGISTERS) => {
            let Some((table, span)) = request.writes() else { return Ok(None) };
            write_pdu(sent.pdu[0], span.start, &vec![0; master.unit.value_around(table, span.start).quantity.into()])
        }
        _ if ask.tamper != Tamper::default() => sent.pdu.clone(),
        _ => return Ok(None),
    };
    let plain = Ask::pdu(plain);
    let control = master.trial(&plain, Purpose::Setup, None)?;
    let verdict = super::judge(master, &plain, &control);
    if control.heard.outcome == heard.outcome && !(answers_something_else && verdict.defects.is_empty()) {
        *judgement = verdict;
        return Ok(Some(control));
    }
    if let Some(violation) =
        judgement.violation.as_mut().filter(|_| ask.tamper.transaction.is_some() && heard.outcome.is_missing())
    {
        (violation.rule, violation.also) = (Rule::TCP_TID_ECHO, vec![Rule::PDU_REPLY_ONE]);
    }
    // A receiver that has lost the frame answers with whatever it has made of the pieces.
    if let Some(rule) = prediction.shape.filter(|_| !is_too_much && !heard.outcome.is_missing()) {
        let details = judgement.defects.first().map(|defect| format!(": {}", defect.observed)).unwrap_or_default();
        let violation = Violation::new(rule, "a normal reply", format!("{}{details}", heard.outcome));
        *judgement = Judgement { violation: Some(violation), ..Judgement::default() };
    }
    Ok(None)
}
