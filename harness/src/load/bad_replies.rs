//! Wrong replies to the requests that prepare a load. The load itself may never draw them again.

use mbspec_load::Failure;
use mbspec_oracle::Violation;
use mbspec_reports::load::ErrorKind;
use mbspec_scenarios::Rule;
use mbspec_scenarios::load::Load;

use super::Measurement;
use crate::master::Master;
use crate::master::bad_replies::BadReply;

fn kind(reply: &BadReply) -> ErrorKind {
    match reply.violation.rule {
        Rule::TCP_TID_ECHO | Rule::TCP_UNIT_ECHO | Rule::SER_ADDR_ECHO => ErrorKind::WrongId,
        Rule::PDU_REPLY_ONE => ErrorKind::Duplicate,
        _ => ErrorKind::Malformed,
    }
}

/// They count against the error budget, unless the load has spent that by itself.
pub(super) fn count(master: &mut Master, load: &Load, measurement: &mut Measurement) -> Option<String> {
    let Violation { rule, observed, .. } =
        &master.unit.bad_replies.first().filter(|_| measurement.is_within_budget(load))?.violation;
    for bad in &master.unit.bad_replies {
        measurement.tally.sent += 1;
        measurement.tally.errors.entry(Failure::of(kind(bad))).or_default().0 += 1;
    }
    let count = master.unit.bad_replies.len();
    Some(format!(
        "Wrong replies to the requests that prepared the load count among its requests and errors: {count}. The first breaks {rule}: {observed}."
    ))
}

/// Makes a finding of the first under each rule.
pub(super) fn charge(master: &mut Master) {
    for BadReply { violation, exchange, .. } in std::mem::take(&mut master.unit.bad_replies) {
        let known = master.session.transcript.iter().position(|known| known.entries == exchange.entries);
        let (at, before) = (known.unwrap_or(master.session.transcript.len()), master.record.checkpoint());
        let origin = "It came before the load, in reply to a request that prepared it.".to_owned();
        let hint = violation.hint.iter().fold(origin, |origin, hint| format!("{origin} {hint}"));
        master.record.add(Violation { expected: None, ..violation.hint(hint) }, Some(at));
        if known.is_none() && master.record.checkpoint() != before {
            master.session.transcript.push(exchange);
        }
    }
}
