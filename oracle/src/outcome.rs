use std::fmt;
use std::ops::BitOr;

use mbspec_wire::Exception;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Normal,
    Refused(Exception),
    Silence,
    Closed,
    /// Bytes in which no reply can be made out.
    Garbled,
}

impl Outcome {
    pub fn is_missing(self) -> bool {
        matches!(self, Self::Silence | Self::Closed)
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Normal => f.write_str("a normal reply"),
            Self::Refused(exception) => exception.fmt(f),
            Self::Silence => f.write_str("no reply"),
            Self::Closed => f.write_str("the connection is closed"),
            Self::Garbled => f.write_str("a garbled reply"),
        }
    }
}

/// A set of outcomes. Bits 0 to 15 are the exception codes, the last of them standing for all higher ones.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Outcomes(u32);

impl Outcomes {
    pub(crate) const NONE: Self = Self(0);
    pub(crate) const EXCEPTIONS: Self = Self(0xFFFF);
    pub(crate) const NORMAL: Self = Self(1 << 16);
    pub(crate) const SILENCE: Self = Self(1 << 17);
    pub(crate) const CLOSED: Self = Self(1 << 18);
    pub(crate) const NOTHING: Self = Self(Self::SILENCE.0 | Self::CLOSED.0);
    pub(crate) const ANY: Self = Self(!0);

    pub(crate) fn exceptions(codes: &[u8]) -> Self {
        Self(codes.iter().fold(0, |bits, code| bits | 1 << code.min(&15)))
    }

    pub(crate) fn only_if(self, condition: bool) -> Self {
        if condition { self } else { Self::NONE }
    }

    pub fn contains(self, outcome: Outcome) -> bool {
        let wanted = match outcome {
            Outcome::Normal => Self::NORMAL,
            Outcome::Refused(code) => Self::exceptions(&[code.0]),
            Outcome::Silence => Self::SILENCE,
            Outcome::Closed => Self::CLOSED,
            Outcome::Garbled => Self::ANY,
        };
        self | wanted == self
    }

    pub(crate) fn in_words(self) -> Vec<String> {
        let takes_every_exception = self | Self::EXCEPTIONS == self;
        let exceptions = (1..15).filter(|_| !takes_every_exception).map(|code| Outcome::Refused(Exception(code)));
        let outcomes = [Outcome::Normal].into_iter().chain(exceptions).chain([Outcome::Silence, Outcome::Closed]);
        let words = outcomes.filter(|outcome| self.contains(*outcome)).map(|outcome| outcome.to_string());
        words.chain(takes_every_exception.then(|| "any exception".to_owned())).collect()
    }
}

impl BitOr for Outcomes {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}
