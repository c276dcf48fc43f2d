//! Wrong replies to the requests that the run sends for its own needs.

use mbspec_oracle::{Oracle, Outcome, Violation};
use mbspec_scenarios::rules::Level;
use mbspec_wire::reply;

use super::{Master, Trial};
use crate::session::Exchange;

/// Only a load reports and clears the list, so in any other run it would grow without end.
const MOST_KEPT: usize = 1000;

#[derive(Debug)]
pub(crate) struct BadReply {
    /// The PDU of the request.
    pub asked: Vec<u8>,
    pub violation: Violation,
    pub exchange: Exchange,
}

/// What is wrong with the frame or the form of a reply, whatever the device's map and data are.
pub(crate) fn malformation(oracle: &mut Oracle, asked: &[u8], trial: &Trial) -> Option<Violation> {
    let Trial { prediction, heard, .. } = trial;
    let is_misshapen = heard.outcome == Outcome::Normal && reply::check_form(asked, &heard.pdu).is_err();
    let defects = if is_misshapen { oracle.judge(prediction, heard).defects } else { heard.defects.clone() };
    defects.into_iter().find(|defect| defect.level() == Level::Must)
}

pub(super) fn keep(master: &mut Master, asked: &[u8], trial: &Trial) {
    let (stray, at) = (&trial.observation.stray, trial.observation.exchange);
    // A second copy of the reply before this one may turn up only now.
    let repeat = at.checked_sub(1).filter(|_| !stray.is_empty() && master.unit.oracle.holds_a_reply(stray));
    let repeat = repeat.map(|before| (&[][..], master.unit.oracle.stray(stray, true), before));
    let own = malformation(&mut master.unit.oracle, asked, trial).map(|violation| (asked, violation, at));
    for (asked, violation, at) in repeat.into_iter().chain(own) {
        let exchange = master.session.transcript.get(at).filter(|_| master.unit.bad_replies.len() < MOST_KEPT).cloned();
        master.unit.bad_replies.extend(exchange.map(|exchange| BadReply {
            asked: asked.to_vec(),
            violation,
            exchange,
        }));
    }
}
