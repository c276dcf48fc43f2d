//! Serial line settings and the times that follow from them.

use core::{fmt, num::NonZeroU32, str::FromStr, time::Duration};

use crate::Framing;

/// Above this rate the RTU gaps stop shrinking with the character time.
pub const FIXED_GAPS_ABOVE_BAUD: u32 = 19_200;

/// The check bit after the data bits of a character.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Parity {
    /// There is none.
    None,
    /// It makes the number of ones even. This is the specification's default.
    Even,
    /// It makes the number of ones odd.
    Odd,
}

/// The shape of one character, written as in `8E1`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct CharFormat {
    /// 8, or 7 for ASCII.
    pub data_bits: u8,
    /// Whether a check bit follows them, and which.
    pub parity: Parity,
    /// 1 or 2.
    pub stop_bits: u8,
}

/// The text is not a [`CharFormat`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("a format is 7 or 8 data bits, parity N, E or O, and 1 or 2 stop bits, as in 8E1")]
pub struct CharFormatError;

impl FromStr for CharFormat {
    type Err = CharFormatError;

    fn from_str(text: &str) -> Result<Self, CharFormatError> {
        let &[data @ (b'7' | b'8'), parity, stop @ (b'1' | b'2')] = text.as_bytes() else {
            return Err(CharFormatError);
        };
        let parity = match parity.to_ascii_uppercase() {
            b'N' => Parity::None,
            b'E' => Parity::Even,
            b'O' => Parity::Odd,
            _ => return Err(CharFormatError),
        };
        Ok(Self { data_bits: data - b'0', parity, stop_bits: stop - b'0' })
    }
}

impl fmt::Display for CharFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parity = match self.parity {
            Parity::None => 'N',
            Parity::Even => 'E',
            Parity::Odd => 'O',
        };
        write!(f, "{}{parity}{}", self.data_bits, self.stop_bits)
    }
}

/// The settings of a serial line.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Line {
    /// Bits a second.
    pub baud: NonZeroU32,
    /// The bits of each character.
    pub format: CharFormat,
}

impl Line {
    /// The specification's default: 19200 baud with 8E1, or 7E1 for ASCII.
    pub fn default_for(framing: Framing) -> Self {
        const BAUD: NonZeroU32 = NonZeroU32::new(19_200).unwrap();
        let data_bits = if framing == Framing::Ascii { 7 } else { 8 };
        Self { baud: BAUD, format: CharFormat { data_bits, parity: Parity::Even, stop_bits: 1 } }
    }

    /// How long `count` characters occupy the line.
    pub fn chars(&self, count: usize) -> Duration {
        self.half_chars((count as u64).saturating_mul(2))
    }

    /// The longest silence that may lie inside an RTU frame.
    pub fn t15(&self) -> Duration {
        if self.has_fixed_gaps() { Duration::from_micros(750) } else { self.half_chars(3) }
    }

    /// The shortest silence between two RTU frames.
    pub fn t35(&self) -> Duration {
        if self.has_fixed_gaps() { Duration::from_micros(1750) } else { self.half_chars(7) }
    }

    /// Whether the rate is above [`FIXED_GAPS_ABOVE_BAUD`].
    pub fn has_fixed_gaps(&self) -> bool {
        self.baud.get() > FIXED_GAPS_ABOVE_BAUD
    }

    fn half_chars(&self, halves: u64) -> Duration {
        let CharFormat { data_bits, parity, stop_bits } = self.format;
        let bits = 1 + u64::from(data_bits) + u64::from(parity != Parity::None) + u64::from(stop_bits);
        Duration::from_nanos(halves.saturating_mul(bits * 500_000_000) / u64::from(self.baud.get()))
    }
}

impl fmt::Display for Line {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} baud {}", self.baud, self.format)
    }
}
