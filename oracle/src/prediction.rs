//! What a stimulus asks, and what a correct device may do with it.

use mbspec_scenarios::Rule;
use mbspec_wire::{Framing, Header, function, word_at};

use super::{Doubt, Outcomes};

/// The request that a reply to a stimulus would answer.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Sent {
    pub header: Header,
    /// Never empty.
    pub pdu: Vec<u8>,
}

impl Sent {
    /// Whether it restarts the device, silences it, or changes its ASCII delimiter.
    pub fn changes_mode(&self) -> bool {
        matches!(self.pdu[..], [function::DIAGNOSTICS, 0, 1 | 3 | 4, ..])
    }

    /// The optional feature that the request uses: its function, and for diagnostics its sub-function.
    pub(super) fn feature(&self) -> Feature {
        (self.pdu[0], word_at(&self.pdu, 1).filter(|_| self.pdu[0] == function::DIAGNOSTICS))
    }
}

pub(super) type Feature = (u8, Option<u16>);

/// How a stimulus reaches a correct device.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Delivery {
    /// As a request for it.
    Served,
    /// As a broadcast.
    Broadcast,
    /// As a request for another unit on the line.
    Foreign,
    /// Not as a request.
    Ignored,
    /// The specifications do not say.
    Open,
}

/// What a correct device may do with a stimulus.
#[derive(Debug, Clone)]
pub struct Prediction {
    pub sent: Option<Sent>,
    pub delivery: Delivery,
    pub accepted: Outcomes,
    /// The rule that any other outcome breaks.
    pub rule: Rule,
    /// The rule that a missing reply breaks instead.
    pub(super) reply_rule: Option<Rule>,
    /// The rule that demands that a frame of this unusual shape be served.
    pub shape: Option<Rule>,
    /// The open rule under which the device's choice is recorded.
    pub(super) open: Option<Rule>,
    /// The request is well formed and within the protocol's limits, and nothing is known against its addresses.
    pub is_valid: bool,
    /// The frame ends where its function code says, so exactly one reply can follow.
    pub is_whole: bool,
    pub(super) is_mild: bool,
    /// The stimulus has pauses inside.
    pub(super) is_in_pieces: bool,
    /// The character after CR that was taken to end an ASCII request.
    pub(super) delimiter: u8,
    /// The link cannot show whether the device is right.
    pub doubt: Option<Doubt>,
}

impl Prediction {
    pub(super) fn new(accepted: Outcomes, rule: Rule) -> Self {
        Self {
            sent: None,
            delivery: Delivery::Served,
            accepted,
            rule,
            reply_rule: None,
            shape: None,
            open: None,
            is_valid: false,
            is_whole: true,
            is_mild: false,
            is_in_pieces: false,
            delimiter: b'\n',
            doubt: None,
        }
    }

    /// Whether both stimuli fall under the same rule.
    pub fn is_like(&self, other: &Self) -> bool {
        (self.delivery, self.rule, self.reply_rule) == (other.delivery, other.rule, other.reply_rule)
    }

    /// Whether the stimulus tells the device to restart.
    pub fn restarts(&self) -> bool {
        matches!(self.delivery, Delivery::Served | Delivery::Broadcast)
            && self.sent.as_ref().is_some_and(|sent| is_restart(&sent.pdu))
    }

    /// Anything may happen.
    pub(super) fn open(rule: Rule) -> Self {
        Self { open: Some(rule), is_whole: false, ..Self::new(Outcomes::ANY, rule) }
    }

    /// No reply may come.
    pub(super) fn unanswered(framing: Framing, delivery: Delivery, rule: Rule) -> Self {
        let accepted = Outcomes::SILENCE | Outcomes::CLOSED.only_if(!framing.is_serial());
        Self { delivery, ..Self::new(accepted, rule) }
    }
}

pub(super) fn is_restart(pdu: &[u8]) -> bool {
    pdu[0] == function::DIAGNOSTICS && word_at(pdu, 1) == Some(function::diagnostic::RESTART)
}
