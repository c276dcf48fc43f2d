use core::fmt;

use crate::function;

/// The four address spaces of the Modbus data model.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Table {
    /// Bits that can be read and written.
    Coils,
    /// Discrete inputs: bits that can only be read.
    Discrete,
    /// Holding registers: 16-bit words that can be read and written.
    Holding,
    /// Input registers: 16-bit words that can only be read.
    Input,
}

impl Table {
    /// Every table, in the order of the functions that read them.
    pub const ALL: [Self; 4] = [Self::Coils, Self::Discrete, Self::Holding, Self::Input];

    /// The table that a function reads or writes.
    pub fn of(code: u8) -> Option<Self> {
        use function::*;
        match code {
            READ_COILS | WRITE_COIL | WRITE_COILS => Some(Self::Coils),
            READ_DISCRETE => Some(Self::Discrete),
            READ_HOLDING | WRITE_REGISTER | WRITE_REGISTERS | MASK_WRITE | READ_WRITE => Some(Self::Holding),
            READ_INPUT => Some(Self::Input),
            _ => None,
        }
    }

    /// The function that reads the table: 1 to 4.
    pub fn read_function(self) -> u8 {
        match self {
            Self::Coils => function::READ_COILS,
            Self::Discrete => function::READ_DISCRETE,
            Self::Holding => function::READ_HOLDING,
            Self::Input => function::READ_INPUT,
        }
    }

    /// Whether its items are bits rather than registers.
    pub fn holds_bits(self) -> bool {
        matches!(self, Self::Coils | Self::Discrete)
    }

    /// Whether any function writes it.
    pub fn is_writable(self) -> bool {
        matches!(self, Self::Coils | Self::Holding)
    }

    /// The number of data bytes that `quantity` items take in a PDU.
    pub fn byte_count(self, quantity: u16) -> usize {
        if self.holds_bits() { usize::from(quantity).div_ceil(8) } else { usize::from(quantity) * 2 }
    }

    /// The word that profiles use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Coils => "coils",
            Self::Discrete => "discrete",
            Self::Holding => "holding",
            Self::Input => "input",
        }
    }

    /// What one item is called.
    pub fn item(self) -> &'static str {
        match self {
            Self::Coils => "coil",
            Self::Discrete => "discrete input",
            Self::Holding => "holding register",
            Self::Input => "input register",
        }
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// A run of items as a request names it. It may be empty, or reach past address 65535.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Span {
    /// The first address as it is on the wire, counted from 0.
    pub start: u16,
    /// The number of items.
    pub quantity: u16,
}

impl Span {
    /// `quantity` items from `start`. Neither is checked.
    pub fn new(start: u16, quantity: u16) -> Self {
        Self { start, quantity }
    }

    /// One past the last address.
    pub fn end(self) -> u32 {
        u32::from(self.start) + u32::from(self.quantity)
    }

    /// Whether it reaches past address 65535.
    pub fn wraps(self) -> bool {
        self.end() > 0x1_0000
    }

    /// The addresses in order. Past 65535 they start again from 0, as they would on a careless device.
    pub fn addresses(self) -> impl Iterator<Item = u16> + Clone {
        (0..self.quantity).map(move |offset| self.start.wrapping_add(offset))
    }
}
