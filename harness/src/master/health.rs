//! What the run knows of whether the target serves.

use std::time::Duration;

use mbspec_oracle::{Outcome, Violation};
use mbspec_scenarios::Rule;
use mbspec_wire::Exception;

use crate::events::spell_time;

#[derive(Debug, Default)]
pub(crate) struct Health {
    /// What the probe drew at first contact. `None` until then.
    pub usual: Option<Outcome>,
    /// The most requests that the target has answered on one connection.
    pub most_answered: u32,
    /// The server has closed a connection in place of a reply, and has answered nothing since.
    pub hang_up: Option<HangUp>,
    /// Nothing has been sent since a probe showed that the target serves.
    pub is_confirmed: bool,
    /// How often the run has had to adapt to the target, which casts doubt on what it saw just before.
    pub upsets: u32,
    /// A loss that has ended a case, and has not been accounted for yet.
    pub loss: Option<Loss>,
    /// It has been lost though no stimulus was the cause.
    pub is_lost_by_chance: bool,
    /// An ASCII delimiter that was asked for, until the device has shown that it is back at LF.
    pub other_delimiter: Option<u8>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum HangUp {
    /// At a plain request on a busy connection.
    Causeless,
    Provoked,
}

/// How a probe fails.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Sign {
    TurnedAway,
    Silence,
    Refusal(Exception),
}

/// A time in which the target served nothing.
#[derive(Debug, Clone)]
pub(crate) struct Loss {
    pub sign: Sign,
    /// `None` if it has not come back.
    pub lasted: Option<Duration>,
    /// What has become of the child process, and a short form that tells one crash from another.
    pub exit_report: Option<(String, String)>,
}

impl Loss {
    pub fn violation(&self, after: &str, cause: String) -> Violation {
        let observed = match self.lasted {
            Some(lasted) => format!("after {after} it serves nothing for about {}", spell_time(lasted)),
            None => format!("after {after} it serves nothing any more"),
        };
        let (hint, crash) = self.exit_report.clone().unzip();
        let cause = Some(crash.into_iter().fold(cause, |cause, crash| format!("{cause}; {crash}")));
        Violation { hint, cause, ..Violation::new(Rule::TARGET_ALIVE, "the device goes on serving", observed) }
    }

    /// A refusal is a legal reply, so a target that ends in one is lost, and is not accused.
    pub fn is_a_fault(&self) -> bool {
        self.lasted.is_some() || !matches!(self.sign, Sign::Refusal(_))
    }

    /// The violation for a loss that no single stimulus has caused.
    pub fn by_chance(&self) -> Violation {
        self.violation("some requests", "no single stimulus".to_owned())
    }
}
