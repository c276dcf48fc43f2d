//! Modbus as bytes: PDUs, the three framings, checksums and character times.
//!
//! Nothing here holds protocol state, allocates or panics. Decoding is strict and says which byte is wrong.
#![warn(missing_debug_implementations, missing_docs)]
#![no_std]

pub mod checksum;
pub mod frame;
pub mod function;
pub mod line;
pub mod reply;
pub mod request;

mod exception;
mod hex;
mod table;

pub use exception::Exception;
pub use frame::{Adu, FrameError, Framing, Header};
pub use hex::Hex;
pub use request::{Request, RequestError};
pub use table::{Span, Table};

/// The longest PDU: the 256 bytes of an RTU frame, less address and CRC.
pub const MAX_PDU: usize = 253;

/// The serial address that every device obeys and none answers.
pub const BROADCAST: u8 = 0;

/// A PDU in a buffer of its own.
pub type Pdu = heapless::Vec<u8, MAX_PDU>;

/// The big-endian 16-bit field at `offset`, if `bytes` reach that far.
pub fn word_at(bytes: &[u8], offset: usize) -> Option<u16> {
    bytes.get(offset..)?.first_chunk().map(|pair| u16::from_be_bytes(*pair))
}

/// Bit `index` of packed coil data, if `bytes` reach that far. The first item is the lowest bit of the first byte.
pub fn bit_at(bytes: &[u8], index: usize) -> Option<bool> {
    bytes.get(index / 8).map(|byte| byte >> (index % 8) & 1 == 1)
}
