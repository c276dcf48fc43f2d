//! Setting what was heard against what was predicted, and learning from it.

use mbspec_scenarios::{Aspect, Pattern, Rule};
use mbspec_wire::function::{self, diagnostic, *};
use mbspec_wire::{Exception, Hex, Request};

use super::check::{self, form_rule};
use super::{Delivery, Doubt, Gaps, Heard, Judgement, Oracle, Outcome, Outcomes, Prediction, Sent, Setting, Violation};

const SERIAL_ONLY: [u8; 5] = [EXCEPTION_STATUS, DIAGNOSTICS, EVENT_COUNTER, EVENT_LOG, SERVER_ID];

fn feature_in_words(sent: &Sent) -> String {
    match sent.feature() {
        (_, Some(sub)) if sub != diagnostic::LOOPBACK => format!("diagnostic sub-function {sub:02X}"),
        (code, _) => format!("function {code}"),
    }
}

impl Oracle {
    pub fn judge(&mut self, prediction: &Prediction, heard: &Heard) -> Judgement {
        if self.is_mode_unknown {
            return self.judge_after_hole(prediction, heard);
        }
        let mut judgement = Judgement { doubt: prediction.doubt.clone(), ..Judgement::default() };
        if let Some(rule) = prediction.open.filter(|_| prediction.accepted.contains(heard.outcome)) {
            judgement.choice = Some((rule, heard.outcome.to_string()));
        }
        let takes_silence_only = prediction.accepted == Outcomes::SILENCE || prediction.accepted == Outcomes::NOTHING;
        // What follows a frame of doubtful length may answer any part of it.
        if prediction.is_whole && !takes_silence_only
            || prediction.delivery == Delivery::Served && !heard.has_second_reply
        {
            judgement.defects.clone_from(&heard.defects);
        } else if !heard.has_second_reply && !may_collide(&self.setting, prediction) {
            judgement.defects.extend(heard.defects.iter().filter(|defect| defect.rule.is(Aspect::Frame)).cloned());
        }
        match &prediction.sent {
            Some(sent) if prediction.delivery == Delivery::Served => {
                self.judge_served(prediction, sent, heard, &mut judgement)
            }
            sent => {
                judge_unserved(&self.setting, prediction, heard, &mut judgement);
                if let Some(sent) = sent {
                    self.follow_data(prediction, sent, heard.outcome);
                }
            }
        }
        if let Outcome::Refused(code) = heard.outcome {
            judge_code(&self.setting, prediction, code, &mut judgement);
        }
        judgement
    }

    fn judge_served(&mut self, prediction: &Prediction, sent: &Sent, heard: &Heard, judgement: &mut Judgement) {
        let outcome = heard.outcome;
        let is_accepted = prediction.accepted.contains(outcome);
        let is_public = function::name(sent.pdu[0]).is_some();
        let is_unproven_claim = prediction.is_valid && self.is_claimed(sent) && !self.has_served(sent.pdu[0]);
        let canonical = self.follow_data(prediction, sent, outcome);
        self.follow_mode(sent, outcome);
        match outcome {
            Outcome::Normal if is_accepted && prediction.is_valid => {
                self.judge_normal(sent, heard, canonical.clone(), judgement)
            }
            Outcome::Normal if prediction.rule == Rule::PDU_LEN_SHORT && is_write(sent.pdu[0]) => {
                judgement.violation =
                    Some(Violation { rule: Rule::PDU_LEN_SHORT_NOEXEC, ..unexpected(prediction, outcome) });
            }
            // Too long for a PDU, it still shows that a request for too much was served.
            Outcome::Garbled
                if prediction.rule.limits_a_quantity()
                    && judgement.defects.iter().any(|defect| defect.rule == Rule::PDU_MAX_SIZE) =>
            {
                judgement.violation = Some(unexpected(prediction, Outcome::Normal));
            }
            Outcome::Garbled if !judgement.defects.is_empty() => {}
            Outcome::Garbled if heard.has_second_reply && !is_accepted => {
                judgement.doubt = Some(Doubt::new("several replies came, and the first cannot be made out", None));
            }
            Outcome::Refused(code) if is_public && self.says_it_lacks(prediction, sent, code) => {
                self.judge_lack(prediction, sent, outcome, judgement);
            }
            _ if is_accepted => {}
            Outcome::Refused(Exception::DEVICE_FAILURE | Exception::NEGATIVE_ACKNOWLEDGE) if prediction.is_valid => {
                judgement.doubt = Some(Doubt::new(format!("the device answered a valid request with {outcome}"), None));
                judgement.has_failed_a_claim = is_unproven_claim;
            }
            Outcome::Refused(
                Exception::ACKNOWLEDGE | Exception::BUSY | Exception::NO_PATH | Exception::TARGET_SILENT,
            ) => {
                judgement.doubt = Some(Doubt::new(format!("the device answered with {outcome}"), Some("run again")));
                judgement.has_failed_a_claim = is_unproven_claim;
            }
            Outcome::Silence | Outcome::Closed if is_public && prediction.is_whole && self.is_untried(sent) => {
                self.features.note_lack(sent);
                let rule = if self.has_served(sent.pdu[0]) {
                    Rule::PDU_FC08_SUB_UNSUPPORTED
                } else {
                    Rule::PDU_FC_UNSUPPORTED
                };
                let accepted = prediction.accepted | Outcomes::exceptions(&[1]);
                let prediction = Prediction { accepted, reply_rule: Some(rule), ..prediction.clone() };
                judgement.violation = Some(unexpected(&prediction, outcome));
            }
            _ => judgement.violation = Some(self.refused_wrongly(prediction, sent, outcome)),
        }
        for violation in judgement
            .defects
            .iter_mut()
            .chain(&mut judgement.violation)
            .filter(|violation| violation.expected.is_none())
        {
            violation.expected = canonical.clone().or_else(|| {
                matches!(outcome, Outcome::Refused(_)).then(|| Pattern::exactly(&heard.pdu)).filter(|_| is_accepted)
            });
        }
    }

    fn refused_wrongly(&self, prediction: &Prediction, sent: &Sent, outcome: Outcome) -> Violation {
        let violation = unexpected(prediction, outcome);
        match outcome {
            Outcome::Refused(code)
                if prediction.is_valid && violation.rule.is(Aspect::Address) && code != Exception::ILLEGAL_ADDRESS =>
            {
                Violation { rule: form_rule(&sent.pdu), ..violation }
            }
            // A function that has never worked shows nothing about the form of its replies.
            Outcome::Refused(Exception::ILLEGAL_ADDRESS)
                if prediction.is_valid && violation.rule.is(Aspect::Form) && !self.has_served(sent.pdu[0]) =>
            {
                Violation { rule: Rule::of(sent.pdu[0], Aspect::Address).unwrap_or(violation.rule), ..violation }
            }
            Outcome::Refused(_) if prediction.is_valid && violation.rule.is(Aspect::Address) => {
                violation.hint("The profile says that this range is mapped. Check its start and count too.")
            }
            Outcome::Refused(_) if violation.rule.is(Aspect::Largest) => violation
                .hint("If the device documents a smaller limit, state it in the profile under [limits.quantity]."),
            Outcome::Silence if prediction.is_valid && violation.rule == Rule::PDU_REPLY_ONE => {
                violation.hint("If the device needs a rest between requests, state it in the profile under [pauses].")
            }
            _ => violation,
        }
    }

    /// Nothing says that the device has the feature.
    fn is_untried(&self, sent: &Sent) -> bool {
        !self.features.has_worked(sent) && !self.is_claimed(sent)
    }

    fn is_claimed(&self, sent: &Sent) -> bool {
        let (code, sub) = sent.feature();
        let is_listed =
            |sub| self.profile.diagnostics.as_ref().map_or(sub == diagnostic::LOOPBACK, |subs| subs.contains(&sub));
        let is_for_this_link = self.setting.framing.is_serial() || !SERIAL_ONLY.contains(&code);
        self.profile.claims(code) && is_for_this_link && sub.is_none_or(is_listed)
    }

    /// Whether the refusal means that the feature is missing, rather than that the request is wrong.
    fn says_it_lacks(&self, prediction: &Prediction, sent: &Sent, code: Exception) -> bool {
        let has_worked = self.features.has_worked(sent);
        let is_optional_diagnostic = sent.feature().1.is_some_and(|sub| sub != diagnostic::LOOPBACK);
        match code {
            Exception::ILLEGAL_FUNCTION if prediction.accepted.contains(Outcome::Refused(code)) => {
                !has_worked
                    && !self.is_claimed(sent)
                    && prediction.is_whole
                    && prediction.rule != Rule::PDU_ORDER_01_FIRST
            }
            Exception::ILLEGAL_FUNCTION => !has_worked || prediction.is_valid && prediction.is_whole,
            Exception::ILLEGAL_VALUE => {
                is_optional_diagnostic
                    && prediction.is_valid
                    && self.is_untried(sent)
                    && prediction.rule != Rule::PDU_FC08_SUB_UNSUPPORTED
            }
            _ => false,
        }
    }

    fn judge_lack(&mut self, prediction: &Prediction, sent: &Sent, outcome: Outcome, judgement: &mut Judgement) {
        let feature = feature_in_words(sent);
        if prediction.is_valid && self.is_claimed(sent) {
            let hint = format!("If the device has no {feature}, take it out of the profile.");
            judgement.violation =
                Some(Violation::new(Rule::PROFILE_FUNCTION, "a normal reply", outcome.to_string()).hint(hint));
        } else {
            let is_off_its_line = !self.setting.framing.is_serial() && SERIAL_ONLY.contains(&sent.pdu[0]);
            let rule = if is_off_its_line { Rule::PDU_FC_SERIAL_ONLY } else { Rule::PDU_FC_OPTIONAL };
            judgement.choice = Some((rule, format!("no {feature}")));
            judgement.lacks = Some(feature);
        }
        if prediction.is_valid {
            self.features.note_lack(sent);
        }
    }

    fn judge_normal(&mut self, sent: &Sent, heard: &Heard, canonical: Option<Pattern>, judgement: &mut Judgement) {
        let (code, request) = (sent.pdu[0], Request::parse(&sent.pdu).ok());
        self.features.note_served(sent);
        let (read, written) =
            (request.and_then(|request| request.reads()), request.and_then(|request| request.writes()));

        if let Err(defect) = check::form(&sent.pdu, &heard.pdu) {
            let mut violation = defect.violation(self.setting.framing, &sent.pdu);
            if let Some(reply) = canonical.filter(|reply| reply.bytes.len() <= 12) {
                violation.accepted = vec![format!("the reply {reply}")];
            }
            judgement.defects.push(violation);
        } else if let Some(Request::ReadFifo { address }) = request {
            let earlier =
                self.queues.insert(address, heard.pdu.clone()).filter(|earlier| heard.pdu.len() < earlier.len());
            let is_declared = self.profile.fifos.iter().any(|fifo| fifo.address == address);
            judgement.violation = earlier
                .filter(|_| is_declared)
                .map(|_| Violation::new(Rule::PDU_FC24_KEEP, "the same entries again", "the queue has shrunk"));
        } else if code == SERVER_ID {
            judgement.choice = Some((Rule::PDU_FC17_CONTENT, Hex(&heard.pdu[2..]).to_string()));
            let indicator = self.profile.server_id.as_ref().map(|id| heard.pdu.get(2 + id.bytes.len()));
            judgement.violation = indicator.filter(|byte| !matches!(byte, Some(0x00 | 0xFF))).map(|byte| {
                let observed =
                    byte.map_or("the reply ends before it".to_owned(), |byte| format!("run indicator {byte:02X}"));
                Violation::new(Rule::PDU_FC17_RUN, "run indicator 00 or FF after the server id", observed)
            });
        } else if let Some((table, span)) = read {
            self.features.readable.insert((table, span.start));
            if !self.is_settling {
                let mismatch = self.shadow.compare(table, span, &heard.pdu, &self.profile);
                judgement.violation =
                    mismatch.map(|mismatch| mismatch.violation(written.is_some(), self.shadow.suspect()));
            }
        }
    }
}

fn unexpected(prediction: &Prediction, outcome: Outcome) -> Violation {
    let is_owed = outcome.is_missing() && prediction.is_whole && prediction.delivery == Delivery::Served;
    let rule = match (outcome, prediction.reply_rule) {
        (Outcome::Silence | Outcome::Closed, Some(rule)) => rule,
        (Outcome::Refused(_), Some(rule))
            if prediction.is_valid && !rule.is(Aspect::LongestFrame) && rule != Rule::PDU_FC08_DELIMITER =>
        {
            rule
        }
        (Outcome::Refused(_), _) if prediction.rule == Rule::PDU_FC08_LISTEN_ENTER => Rule::PDU_FC08_SUB_UNSUPPORTED,
        _ if is_owed && prediction.is_valid => Rule::PDU_REPLY_ONE,
        _ => prediction.rule,
    };
    let is_failure = outcome == Outcome::Refused(Exception::DEVICE_FAILURE) && prediction.delivery == Delivery::Served;
    let has_fields = prediction.sent.as_ref().is_some_and(|sent| sent.pdu.len() > 1);
    let blames_a_field = has_fields && matches!(outcome, Outcome::Refused(Exception(2 | 3)));
    let general = [
        (is_owed, Rule::PDU_REPLY_ONE),
        (is_owed && prediction.is_valid && prediction.restarts(), Rule::PDU_FC08_RESTART),
        (is_failure && prediction.is_whole, Rule::PDU_ORDER_04_LAST),
        (blames_a_field && rule == Rule::PDU_FC_UNSUPPORTED, Rule::PDU_ORDER_01_FIRST),
    ];
    let refusal = (1..=3).find(|code| prediction.accepted == Outcomes::exceptions(&[*code]));
    Violation {
        rule,
        is_mild: prediction.is_mild,
        also: general.into_iter().filter(|(applies, other)| *applies && *other != rule).map(|(_, rule)| rule).collect(),
        accepted: prediction.accepted.in_words(),
        observed: outcome.to_string(),
        outcome: Some(outcome),
        expected: prediction
            .sent
            .as_ref()
            .zip(refusal)
            .map(|(sent, code)| Pattern::exactly(&[sent.pdu[0] | EXCEPTION_FLAG, code])),
        ..Violation::of(rule)
    }
}

/// Whether a reply may be spoilt by our own bytes or a neighbour's, through no fault of the device.
fn may_collide(setting: &Setting, prediction: &Prediction) -> bool {
    setting.framing.is_serial()
        && (prediction.is_in_pieces || matches!(prediction.delivery, Delivery::Open | Delivery::Foreign))
}

fn judge_unserved(setting: &Setting, prediction: &Prediction, heard: &Heard, judgement: &mut Judgement) {
    let asked_unit = prediction.sent.as_ref().map(|sent| sent.header.unit);
    let may_be_neighbour = prediction.delivery == Delivery::Foreign && heard.header.unit != setting.unit;
    match heard.outcome {
        outcome if prediction.accepted.contains(outcome) => {}
        // Bytes that are no reply at all may have come without the stimulus too.
        Outcome::Garbled if !heard.resembles_a_reply && !judgement.defects.is_empty() => {}
        // A tunnel may close its connection whenever it likes.
        Outcome::Closed if prediction.accepted.contains(Outcome::Silence) => {}
        _ if may_be_neighbour && !setting.is_alone => {
            let unlock = "if the device is alone on its line, run with --allow disruptive";
            judgement.doubt = Some(Doubt::new("another unit answered, which may be a neighbour", Some(unlock)));
        }
        Outcome::Refused(Exception::NO_PATH | Exception::TARGET_SILENT)
            if matches!(prediction.rule, Rule::TCP_UNIT_ZERO | Rule::TCP_UNIT_FF)
                && asked_unit != Some(setting.unit) =>
        {
            judgement.doubt = Some(Doubt::new("the server routes by unit id, as a gateway does", None));
        }
        outcome @ Outcome::Refused(Exception(4..=7)) if prediction.delivery == Delivery::Open => {
            judgement.doubt = Some(Doubt::new(format!("the device answered with {outcome}"), Some("run again")));
        }
        outcome => judgement.violation = Some(unexpected(prediction, outcome)),
    }
}

/// The rules on exception codes as such.
fn judge_code(setting: &Setting, prediction: &Prediction, code: Exception, judgement: &mut Judgement) {
    let is_file_access = prediction.sent.as_ref().is_some_and(|sent| matches!(sent.pdu[0], READ_FILE | WRITE_FILE));
    let (rule, accepted) = match code {
        Exception::NEGATIVE_ACKNOWLEDGE => return judgement.choice = Some((Rule::EXC_07, code.to_string())),
        Exception::ACKNOWLEDGE => return judgement.choice = Some((Rule::EXC_05, code.to_string())),
        Exception::MEMORY_PARITY if !is_file_access => (Rule::EXC_08, "code 08 only for functions 20 and 21"),
        Exception::NO_PATH | Exception::TARGET_SILENT if setting.gaps != Gaps::Lost && setting.framing.is_serial() => {
            (Rule::EXC_GATEWAY_CODES, "codes 0A and 0B only from a gateway")
        }
        _ if code.name().is_none() => (Rule::EXC_CODE_SET, "an exception code that the specification defines"),
        _ => return,
    };
    match &mut judgement.violation {
        Some(violation) => violation.also.push(rule),
        None => judgement.defects.push(Violation::new(rule, accepted, code.to_string())),
    }
}
