//! Why a case, or the run, ends early.

use mbspec_gate::Refusal;
use mbspec_oracle::Doubt;

use crate::session::{Halt, MAX_REPLY_BYTES};

const OTHER_MASTER: &str =
    "another master is talking on this line, so nothing can be judged. Stop it, or take the device off its line.";

#[derive(Debug, Clone)]
pub(crate) enum Stop {
    Skip(Doubt),
    /// With the message for the user.
    Lost(String),
    OtherMaster,
    Interrupted,
}

impl Stop {
    /// For work that may be left out.
    pub fn unless_skip(self) -> Result<(), Self> {
        if let Self::Skip(_) = self { Ok(()) } else { Err(self) }
    }

    /// Why the target cannot be talked to any more, if that is so.
    pub fn loss(&self) -> Option<&str> {
        match self {
            Self::Lost(why) => Some(why),
            Self::OtherMaster => Some(OTHER_MASTER),
            Self::Skip(_) | Self::Interrupted => None,
        }
    }
}

pub(crate) fn is_lost<T>(end: &Result<T, Stop>) -> bool {
    end.as_ref().is_err_and(|stop| stop.loss().is_some())
}

impl From<Refusal> for Stop {
    fn from(refusal: Refusal) -> Self {
        Self::Skip(Doubt::new(refusal.reason, refusal.unlock.as_deref()))
    }
}

impl From<Halt> for Stop {
    fn from(halt: Halt) -> Self {
        match halt {
            Halt::Refused(refusal) => refusal.into(),
            Halt::Link(error) => Self::Lost(error.to_string()),
            Halt::OtherMaster => Self::OtherMaster,
            Halt::Collision(why) => {
                Self::Lost(format!("a reply was missing or damaged, and may have collided with us. {why}"))
            }
            Halt::Babbling => Self::Lost(format!(
                "the line never falls quiet, and was cut off after at most {MAX_REPLY_BYTES} bytes. Check the baud rate and the wiring, and that no other master is talking."
            )),
        }
    }
}

pub(crate) fn skip(reason: impl Into<String>, unlock: Option<&str>) -> Stop {
    Stop::Skip(Doubt::new(reason, unlock))
}
