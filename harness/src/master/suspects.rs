//! The last stimuli: any of them may be why the target is lost next.

use std::collections::HashSet;
use std::time::Duration;

use mbspec_oracle::{Delivery, Prediction};
use mbspec_scenarios::Rule;
use mbspec_scenarios::scenario::Ask;

use crate::session::Exchange;

/// How long after a stimulus a crash is still looked for in it.
const AFTERMATH: Duration = Duration::from_secs(1);

/// How long after a command a device may still restart because of it.
const COMMAND_AFTERMATH: Duration = Duration::from_secs(10);

const MOST_KEPT: usize = 256;

/// What stimuli have in common that would bring a device down in the same way.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum Kind {
    /// A valid request in an ordinary frame, by its PDU.
    Plain(Vec<u8>),
    /// Any other, by the family of its rule, such as `PDU-QTY`.
    Unusual(&'static str),
}

#[derive(Debug, Clone)]
pub(crate) struct Suspect {
    pub kind: Kind,
    pub ask: Ask,
    /// Sending it again changes nothing that the run would not put back.
    pub is_repeatable: bool,
    pub case: String,
    pub exchange: Exchange,
    pub sent: Duration,
    /// The rules that it breaks if the target dies of it.
    pub rules: Vec<Rule>,
}

#[derive(Debug, Default)]
pub(crate) struct Suspects {
    /// Oldest first.
    recent: Vec<Suspect>,
    /// When a valid request was last served.
    served: Duration,
    /// Valid requests that the target has outlived.
    survived: HashSet<Kind>,
    /// When the user last had a request sent that may change how the device behaves.
    last_command: Option<Duration>,
    /// Kinds that have been held responsible for a loss.
    pub guilty: HashSet<Kind>,
}

impl Kind {
    pub fn of(prediction: &Prediction) -> Self {
        match (&prediction.sent, prediction.shape) {
            (Some(sent), None) if prediction.is_valid && prediction.delivery == Delivery::Served => {
                Self::Plain(sent.pdu.clone())
            }
            (_, shape) => Self::Unusual(shape.unwrap_or(prediction.rule).family()),
        }
    }

    pub fn is_plain(&self) -> bool {
        matches!(self, Self::Plain(_))
    }

    pub fn in_words(&self) -> String {
        match self {
            Self::Plain(pdu) => format!("a valid request of function {}", pdu[0]),
            Self::Unusual(rule) => format!("a stimulus for {rule}"),
        }
    }
}

impl Suspect {
    pub fn is_plain(&self) -> bool {
        self.kind.is_plain()
    }
}

impl Suspects {
    /// Of the valid requests, only the last of each function is kept.
    pub fn add(&mut self, suspect: Suspect) {
        let is_like_it = |old: &Suspect| matches!((&old.kind, &suspect.kind), (Kind::Plain(old), Kind::Plain(new)) if old[0] == new[0]);
        if let Some(old) = self.recent.iter().rposition(is_like_it).map(|at| self.recent.remove(at))
            && old.sent < self.served
        {
            self.survived.insert(old.kind);
        }
        self.recent.push(suspect);
        self.recent.drain(..self.recent.len().saturating_sub(MOST_KEPT));
    }

    pub fn on_served(&mut self, sent: Duration) {
        self.served = sent;
    }

    pub fn on_command(&mut self, sent: Duration) {
        self.last_command = Some(sent);
    }

    pub fn has_commanded(&self) -> bool {
        self.last_command.is_some()
    }

    pub fn has_commanded_since(&self, time: Duration) -> bool {
        self.last_command >= Some(time)
    }

    pub fn has_just_commanded(&self, now: Duration) -> bool {
        self.has_commanded_since(now.saturating_sub(COMMAND_AFTERMATH))
    }

    pub fn last(&self) -> Option<&Suspect> {
        self.recent.last()
    }

    /// Takes them out, the likeliest first: the first unusual one that no service has followed, then those of a kind
    /// that is guilty already, then the newest that the target has not outlived before.
    pub fn take(&mut self) -> Vec<Suspect> {
        let mut suspects = std::mem::take(&mut self.recent);
        let newest = suspects.last().map(|suspect| suspect.sent).unwrap_or_default();
        suspects.retain(|suspect| suspect.sent > self.served || suspect.sent + AFTERMATH >= newest);
        suspects.sort_by_key(|suspect| {
            let is_open = !suspect.is_plain() && suspect.sent > self.served;
            let age = if is_open { suspect.sent } else { newest - suspect.sent };
            (!is_open, !self.guilty.contains(&suspect.kind), self.survived.contains(&suspect.kind), age)
        });
        suspects
    }
}
