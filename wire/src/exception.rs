use core::fmt;

/// The code in an exception reply. Any byte can arrive, so this is not an enum.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Exception(pub u8);

impl Exception {
    /// The server lacks the function, or cannot serve it in its present state.
    pub const ILLEGAL_FUNCTION: Self = Self(0x01);
    /// Some of the range does not exist.
    pub const ILLEGAL_ADDRESS: Self = Self(0x02);
    /// A quantity, a count or the request's structure is wrong.
    pub const ILLEGAL_VALUE: Self = Self(0x03);
    /// The request was valid, and failed while it was carried out.
    pub const DEVICE_FAILURE: Self = Self(0x04);
    /// The request was accepted, and will take long.
    pub const ACKNOWLEDGE: Self = Self(0x05);
    /// The server is occupied, and the client should ask again later.
    pub const BUSY: Self = Self(0x06);
    /// A legacy code. The specification counts it, but no longer lists it.
    pub const NEGATIVE_ACKNOWLEDGE: Self = Self(0x07);
    /// A file of function 20 or 21 has failed its consistency check.
    pub const MEMORY_PARITY: Self = Self(0x08);
    /// A gateway has no route to the unit.
    pub const NO_PATH: Self = Self(0x0A);
    /// A gateway has had no reply from the unit.
    pub const TARGET_SILENT: Self = Self(0x0B);

    /// The specification's name for the code, if it has one.
    pub fn name(self) -> Option<&'static str> {
        Some(match self {
            Self::ILLEGAL_FUNCTION => "illegal function",
            Self::ILLEGAL_ADDRESS => "illegal data address",
            Self::ILLEGAL_VALUE => "illegal data value",
            Self::DEVICE_FAILURE => "server device failure",
            Self::ACKNOWLEDGE => "acknowledge",
            Self::BUSY => "server device busy",
            Self::NEGATIVE_ACKNOWLEDGE => "negative acknowledge",
            Self::MEMORY_PARITY => "memory parity error",
            Self::NO_PATH => "gateway path unavailable",
            Self::TARGET_SILENT => "gateway target failed to respond",
            _ => return None,
        })
    }
}

impl fmt::Display for Exception {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "exception {:02X} ({})", self.0, self.name().unwrap_or("not a defined code"))
    }
}
