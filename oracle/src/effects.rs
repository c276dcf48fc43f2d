//! What a request has done to the device's data and mode, and which rule a wrong read-back breaks.

use mbspec_scenarios::{Aspect, Pattern, Profile, Rule};
use mbspec_wire::function::{MASK_WRITE, READ_WRITE, diagnostic, is_write};
use mbspec_wire::{Request, Table, word_at};

use super::prediction::is_restart;
use super::shadow::Mismatch;
use super::{Delivery, Oracle, Outcome, Outcomes, Prediction, Sent, Violation};
use crate::written_spans;

impl Mismatch {
    /// The rule that is broken if the data is right and the read is not.
    pub fn read_rule(&self) -> Rule {
        let aspect = if self.table.holds_bits() { Aspect::BitOrder } else { Aspect::Form };
        Rule::of(self.table.read_function(), aspect).unwrap_or(Rule::PDU_FC03_FORM)
    }

    pub fn in_words(&self, value: u16) -> String {
        let (item, address) = (self.table.item(), self.address);
        match (self.table.holds_bits(), value) {
            (true, 0) => format!("{item} {address} is off"),
            (true, _) => format!("{item} {address} is on"),
            _ => format!("{item} {address} holds 0x{value:04X}"),
        }
    }

    pub(super) fn violation(self, also_wrote: bool, suspect: Option<Rule>) -> Violation {
        let Mismatch { table, right, found, .. } = self;
        let rule = if also_wrote { Rule::PDU_FC23_ORDER } else { suspect.unwrap_or(self.read_rule()) };
        let mut violation = Violation::new(rule, self.in_words(right), self.in_words(found));
        violation.mismatch = Some(self);
        if rule == Rule::PDU_FC05_VALUE || rule.is(Aspect::Wrap) {
            violation.also.push(Rule::PDU_ORDER_NO_EFFECT);
        }
        if !table.holds_bits() && found == right.swap_bytes() {
            violation.also.push(Rule::PDU_BYTE_ORDER);
            violation.hint("The two bytes are swapped: the high byte goes first.")
        } else if self.follows_a_write {
            violation
        } else {
            violation.hint("If the application changes this item too, its block is not scratch: correct the profile.")
        }
    }
}

impl Oracle {
    /// Whether something has been written that no read-back has confirmed.
    pub fn awaits_read_back(&self) -> bool {
        self.shadow.suspect().is_some()
    }

    pub fn forget_data(&mut self) {
        self.shadow.forget_all();
    }

    /// A read-back has ended, so a later difference is the fault of the read that shows it.
    pub fn acquit(&mut self) {
        self.shadow.charge(None);
    }

    /// Keeps the shadow in step with the target, and returns the canonical reply to a valid request.
    pub(super) fn follow_data(&mut self, prediction: &Prediction, sent: &Sent, outcome: Outcome) -> Option<Pattern> {
        let code = sent.pdu[0];
        let is_carried_out =
            prediction.is_valid && matches!(prediction.delivery, Delivery::Served | Delivery::Broadcast);
        if is_write(code) {
            self.acquit();
        }
        let canonical = is_carried_out.then(|| self.shadow.serve(&sent.pdu, &self.profile)).flatten();
        if !is_write(code) {
            return canonical;
        }
        let suspect: Option<Rule> = match prediction.delivery {
            Delivery::Served if is_carried_out && outcome == Outcome::Normal => {
                Rule::of(code, Aspect::Effect).or(Some(Rule::PDU_FC23_ORDER))
            }
            Delivery::Broadcast if is_carried_out && code == MASK_WRITE => Some(Rule::SER_BCAST_WRITE_OTHER),
            Delivery::Broadcast if is_carried_out && code != READ_WRITE => Some(Rule::SER_BCAST_WRITE),
            _ if is_carried_out || prediction.accepted == Outcomes::ANY || prediction.rule == Rule::PDU_LEN_LONG => {
                None
            }
            // A wrong reply has been reported already, and its effect is the same fault.
            _ if outcome == Outcome::Normal => None,
            Delivery::Open => None,
            Delivery::Ignored if self.is_listening_only => Some(Rule::PDU_FC08_LISTEN_NOEXEC),
            Delivery::Ignored | Delivery::Foreign => Some(prediction.rule),
            _ if prediction.rule == Rule::PDU_LEN_SHORT => Some(Rule::PDU_LEN_SHORT_NOEXEC),
            _ if prediction.rule == Rule::PDU_FC05_VALUE || prediction.rule.is(Aspect::Wrap) => Some(prediction.rule),
            _ if prediction.rule == Rule::PDU_FC23_QTY_READ || has_only_bad_read_range(&self.profile, sent) => {
                Some(Rule::PDU_FC23_NO_PARTIAL)
            }
            _ => Some(Rule::PDU_ORDER_NO_EFFECT),
        };
        self.shadow.charge(suspect);
        match written_spans(&sent.pdu) {
            _ if suspect.is_some() => {}
            Some((table, spans)) if prediction.is_whole => {
                spans.into_iter().for_each(|span| self.shadow.forget(table, span))
            }
            _ => self.shadow.forget_all(),
        }
        canonical
    }

    pub(super) fn follow_mode(&mut self, sent: &Sent, outcome: Outcome) {
        match sent.feature() {
            _ if is_restart(&sent.pdu) && !matches!(outcome, Outcome::Refused(_)) => {
                // Some devices restart as a whole, and lose their data.
                let was_listening = std::mem::take(&mut self.is_listening_only);
                if !was_listening {
                    self.shadow.forget_all();
                }
            }
            (_, Some(diagnostic::LISTEN_ONLY)) => self.is_listening_only = !matches!(outcome, Outcome::Refused(_)),
            (_, Some(diagnostic::SET_DELIMITER)) if outcome == Outcome::Normal => {
                self.delimiter = word_at(&sent.pdu, 3).map_or(b'\n', |data| data.to_be_bytes()[0]);
            }
            _ => {}
        }
    }
}

fn has_only_bad_read_range(profile: &Profile, sent: &Sent) -> bool {
    matches!(Request::parse(&sent.pdu), Ok(Request::ReadWrite { write, .. })
            if !write.wraps() && write.addresses().all(|address| profile.is_scratch(Table::Holding, address)))
}
