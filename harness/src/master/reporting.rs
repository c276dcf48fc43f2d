//! Entering a violation in the record of the present case.

use std::time::Duration;

use mbspec_oracle::{Doubt, Violation, stray_byte};
use mbspec_scenarios::Rule;

use super::record::expected_frame;
use super::{Master, Trial};

const APART: Duration = Duration::from_millis(700);

impl Master<'_> {
    /// Records a finding, with the trial as its evidence.
    pub fn find(&mut self, mut violation: Violation, trial: &Trial) {
        if trial.is_spoilt {
            return;
        }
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
        if is_about_connections && self.unit.health.is_lost_by_chance {
            self.record.doubt = Some(Doubt::new("the target loses its connections by chance", None));
        } else if !violation.is_wiring || !std::mem::replace(&mut self.has_reported_wiring, true) {
            self.record.add(violation, exchange);
        }
    }

    pub fn note_stray(&mut self, bytes: &[u8], after: Option<usize>) {
        if self.session.adapter.stray_bytes > 0 && !self.has_reported_wiring {
            self.report(stray_byte(self.framing()), self.session.transcript.len().checked_sub(1));
        }
        if bytes.is_empty() {
            return;
        }
        let is_reply = self.unit.oracle.holds_a_reply(bytes);
        // Bytes that come long after a reply are no part of it.
        let entries =
            after.and_then(|after| self.session.transcript.get(after)).map_or(&[][..], |before| &before.entries);
        let is_apart = matches!(entries, [.., reply, stray] if stray.at - reply.at > APART);
        let violation = self.unit.oracle.stray(bytes, after.is_some() && (is_reply || !is_apart));
        // What follows no exchange is no fault of the case that happens to hear it.
        if after.is_none() && !violation.is_wiring && !is_reply {
            self.late_findings.against_the_run(violation, None);
        } else {
            self.report(violation, after);
        }
    }
}
