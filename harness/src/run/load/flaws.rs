//! Wrong replies to the requests that prepare a load. The load itself may never draw them again.

use mbspec_oracle::{Outcome, Violation};
use mbspec_reports::Exchange;
use mbspec_reports::load::ErrorKind;
use mbspec_scenarios::Rule;
use mbspec_scenarios::load::Load;
use mbspec_scenarios::rules::Level;
use mbspec_wire::reply;

use super::Measurement;
use crate::load::engine::Failure;
use crate::run::tester::{Tester, Trial};

/// A run without a load never takes them out.
const MOST_KEPT: usize = 1000;

#[derive(Debug)]
pub(in crate::run) struct Flaw {
    /// The PDU of the request.
    pub asked: Vec<u8>,
    violation: Violation,
    exchange: Exchange,
}

impl Flaw {
    fn kind(&self) -> ErrorKind {
        match self.violation.rule {
            Rule::TCP_TID_ECHO | Rule::TCP_UNIT_ECHO | Rule::SER_ADDR_ECHO => ErrorKind::WrongId,
            Rule::PDU_REPLY_ONE => ErrorKind::Duplicate,
            _ => ErrorKind::Malformed,
        }
    }
}

impl Tester<'_> {
    /// What is wrong with the frame or the form of a reply, whatever the device's map and data are.
    pub(in crate::run) fn malformation(&mut self, asked: &[u8], trial: &Trial) -> Option<Violation> {
        let Trial { prediction, heard, .. } = trial;
        let is_misshapen = heard.outcome == Outcome::Normal && reply::check_form(asked, &heard.pdu).is_err();
        let defects = if is_misshapen { self.oracle.judge(prediction, heard).defects } else { heard.defects.clone() };
        defects.into_iter().find(|defect| defect.level() == Level::Must)
    }

    pub(in crate::run) fn keep_flaws(&mut self, asked: &[u8], trial: &Trial) {
        let (stray, at) = (&trial.observation.stray, trial.observation.exchange);
        // A second copy of the reply before this one may turn up only now.
        let repeat = at.checked_sub(1).filter(|_| !stray.is_empty() && self.oracle.holds_a_reply(stray));
        let repeat = repeat.map(|before| (&[][..], self.oracle.stray(stray, true), before));
        let own = self.malformation(asked, trial).map(|violation| (asked, violation, at));
        for (asked, violation, at) in repeat.into_iter().chain(own) {
            let exchange = self.session.transcript.get(at).filter(|_| self.flaws.len() < MOST_KEPT).cloned();
            self.flaws.extend(exchange.map(|exchange| Flaw { asked: asked.to_vec(), violation, exchange }));
        }
    }

    /// They count against the error budget, unless the load has spent that by itself.
    pub(super) fn count_flaws(&mut self, load: &Load, measurement: &mut Measurement) -> Option<String> {
        let Violation { rule, observed, .. } =
            &self.flaws.first().filter(|_| measurement.is_within_budget(load))?.violation;
        for flaw in &self.flaws {
            measurement.tally.sent += 1;
            measurement.tally.errors.entry(Failure::of(flaw.kind())).or_default().0 += 1;
        }
        let count = self.flaws.len();
        Some(format!(
            "Wrong replies to the requests that prepared the load count among its requests and errors: {count}. The first breaks {rule}: {observed}."
        ))
    }

    /// Makes a finding of the first under each rule.
    pub(super) fn charge_flaws(&mut self) {
        for Flaw { violation, exchange, .. } in std::mem::take(&mut self.flaws) {
            let known = self.session.transcript.iter().position(|known| *known == exchange);
            let (at, before) = (known.unwrap_or(self.session.transcript.len()), self.record.checkpoint());
            let origin = "It came before the load, in reply to a request that prepared it.".to_owned();
            let hint = violation.hint.iter().fold(origin, |origin, hint| format!("{origin} {hint}"));
            self.record.add(Violation { expected: None, ..violation.hint(hint) }, Some(at));
            if known.is_none() && self.record.checkpoint() != before {
                self.session.transcript.push(exchange);
            }
        }
    }
}
