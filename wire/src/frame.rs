//! RTU, ASCII and MBAP framing around a PDU.

use core::fmt;

use crate::{Hex, MAX_PDU, Pdu, checksum, word_at};

/// The bytes of an MBAP header, unit id included.
pub const MBAP_LEN: usize = 7;

/// The longest frame of any framing, which is an ASCII one.
pub const MAX_FRAME: usize = 513;

/// A frame in a buffer of its own.
pub type Frame = heapless::Vec<u8, MAX_FRAME>;

/// How a PDU is wrapped for its link.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Framing {
    /// An MBAP header before the PDU, and no checksum.
    Tcp,
    /// Address, PDU and CRC in binary, delimited by silence.
    Rtu,
    /// A colon, then address, PDU and LRC as hex digits, then CR LF.
    Ascii,
}

/// What a frame carries beside its PDU. Serial frames have no transaction id, and decode with 0.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Header {
    /// The serial address, or the unit id of an MBAP header.
    pub unit: u8,
    /// Chosen by a TCP client, and repeated in the reply.
    pub transaction: u16,
}

/// An intact frame, taken apart.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Adu {
    /// The unit and the transaction.
    pub header: Header,
    /// The function code and its data. Never empty after decoding.
    pub pdu: Pdu,
}

/// Why bytes are not a frame. Offsets count from 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FrameError {
    /// There is no room for a function code.
    #[error("the frame has {length} bytes, and the shortest has {least}")]
    TooShort {
        /// The bytes given.
        length: usize,
        /// The shortest frame of this framing.
        least: usize,
    },
    /// The PDU would be longer than [`MAX_PDU`].
    #[error("the frame has {length} bytes, and the longest has {most}")]
    TooLong {
        /// The bytes given.
        length: usize,
        /// The longest frame of this framing.
        most: usize,
    },
    /// The CRC of an RTU frame does not fit its bytes.
    #[error("the CRC at byte {offset} is {}, and should be {}", Hex(.found), Hex(.right))]
    Crc {
        /// Where the CRC begins.
        offset: usize,
        /// The CRC in the frame, low byte first.
        found: [u8; 2],
        /// The CRC that would fit, low byte first.
        right: [u8; 2],
    },
    /// The LRC of an ASCII frame does not fit its bytes.
    #[error("the LRC at character {offset} is {found:02X}, and should be {right:02X}")]
    Lrc {
        /// Where its first digit is.
        offset: usize,
        /// The LRC in the frame.
        found: u8,
        /// The LRC that would fit.
        right: u8,
    },
    /// An ASCII frame does not begin with a colon.
    #[error("character 0 is {found:#04X}, and should be a colon")]
    NoColon {
        /// Its first character.
        found: u8,
    },
    /// An ASCII frame does not end in CR LF.
    #[error("the frame should end in CR LF at character {offset}")]
    NoTerminator {
        /// Where the CR should be.
        offset: usize,
    },
    /// An ASCII frame holds something other than 0-9 and A-F.
    #[error("character {offset} is {found:#04X}, and should be 0-9 or a capital A-F")]
    NotHex {
        /// Where the first such character is.
        offset: usize,
        /// That character.
        found: u8,
    },
    /// An ASCII frame has an odd number of digits.
    #[error("the digit at character {offset} has no partner")]
    OddDigits {
        /// Where the last one is.
        offset: usize,
    },
    /// An MBAP header names another protocol than Modbus.
    #[error("the protocol id at byte 2 is {found}, and should be 0")]
    ProtocolId {
        /// Its protocol id.
        found: u16,
    },
    /// The length in an MBAP header does not fit the frame.
    #[error("the length at byte 4 is {declared}, but {actual} bytes follow it")]
    Length {
        /// The length field.
        declared: u16,
        /// The bytes that follow that field.
        actual: usize,
    },
}

impl Framing {
    /// Every framing.
    pub const ALL: [Self; 3] = [Self::Tcp, Self::Rtu, Self::Ascii];

    /// `tcp`, `rtu` or `ascii`, as in targets and profiles.
    pub fn name(self) -> &'static str {
        match self {
            Self::Tcp => "tcp",
            Self::Rtu => "rtu",
            Self::Ascii => "ascii",
        }
    }

    /// Whether it is RTU or ASCII, which have a checksum and a broadcast address.
    pub fn is_serial(self) -> bool {
        self != Self::Tcp
    }

    /// The length of the frame around a PDU of `pdu_len` bytes.
    pub fn frame_len(self, pdu_len: usize) -> usize {
        match self {
            Self::Tcp => MBAP_LEN + pdu_len,
            Self::Rtu => pdu_len + 3,
            Self::Ascii => 2 * (pdu_len + 2) + 3,
        }
    }

    /// Frames `pdu` and hands each byte to `put`. The PDU may be empty or oversized: a tester sends such frames.
    pub fn encode(self, header: Header, pdu: &[u8], put: impl FnMut(u8)) {
        let unit = [header.unit];
        match self {
            Self::Tcp => mbap(header, pdu).iter().chain(pdu).copied().for_each(put),
            Self::Rtu => unit.iter().chain(pdu).chain(&checksum::crc_of_parts(&[&unit, pdu])).copied().for_each(put),
            Self::Ascii => {
                let lrc = [checksum::lrc(pdu).wrapping_sub(header.unit)];
                let digits = unit.iter().chain(pdu).chain(&lrc).flat_map(|byte| hex_digits(*byte));
                b":".iter().copied().chain(digits).chain(*b"\r\n").for_each(put);
            }
        }
    }

    /// Frames a PDU of legal size.
    #[inline]
    pub fn frame(self, header: Header, pdu: &Pdu) -> Frame {
        let mut frame = Frame::new();
        // The buffer holds the longest frame.
        if self == Self::Tcp {
            _ = frame.extend_from_slice(&mbap(header, pdu));
            _ = frame.extend_from_slice(pdu);
        } else {
            self.encode(header, pdu, |byte| _ = frame.push(byte));
        }
        frame
    }

    /// Takes exactly one frame apart.
    pub fn decode(self, bytes: &[u8]) -> Result<Adu, FrameError> {
        self.check_length(bytes.len())?;
        match self {
            Self::Tcp => split_tcp(bytes).map(|(header, pdu)| adu(header.unit, header.transaction, pdu)),
            Self::Rtu => decode_rtu(bytes),
            Self::Ascii => decode_ascii(bytes),
        }
    }

    #[inline]
    fn check_length(self, length: usize) -> Result<(), FrameError> {
        let (least, most) = (self.frame_len(1), self.frame_len(MAX_PDU));
        if length < least {
            return Err(FrameError::TooShort { length, least });
        }
        if length > most {
            return Err(FrameError::TooLong { length, most });
        }
        Ok(())
    }
}

impl fmt::Display for Framing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

#[inline]
fn mbap(header: Header, pdu: &[u8]) -> [u8; MBAP_LEN] {
    let length = u16::try_from(pdu.len() + 1).unwrap_or(u16::MAX).to_be_bytes();
    let transaction = header.transaction.to_be_bytes();
    [transaction[0], transaction[1], 0, 0, length[0], length[1], header.unit]
}

/// Takes exactly one TCP frame apart like [`Framing::decode`], but leaves the PDU where it is.
#[inline]
pub fn split_tcp(bytes: &[u8]) -> Result<(Header, &[u8]), FrameError> {
    Framing::Tcp.check_length(bytes.len())?;
    let [transaction, protocol, declared] = [0, 2, 4].map(|offset| word_at(bytes, offset).unwrap_or_default());
    if protocol != 0 {
        return Err(FrameError::ProtocolId { found: protocol });
    }
    let actual = bytes.len() - 6;
    if usize::from(declared) != actual {
        return Err(FrameError::Length { declared, actual });
    }
    Ok((Header { unit: bytes[6], transaction }, &bytes[MBAP_LEN..]))
}

/// The length of the whole TCP frame that `prefix` begins, once its length field has arrived.
#[inline]
pub fn mbap_frame_len(prefix: &[u8]) -> Option<usize> {
    word_at(prefix, 4).map(|length| 6 + usize::from(length))
}

/// A byte as two capital hex digits.
pub fn hex_digits(byte: u8) -> [u8; 2] {
    [byte >> 4, byte & 0x0F].map(|nibble| b"0123456789ABCDEF"[usize::from(nibble)])
}

/// The value of a hex digit in either case.
pub fn hex_value(digit: u8) -> Option<u8> {
    char::from(digit).to_digit(16).map(|value| value as u8)
}

// `decode` has checked the length, so the indices below are in range and the PDU fits.

fn adu(unit: u8, transaction: u16, pdu: &[u8]) -> Adu {
    Adu { header: Header { unit, transaction }, pdu: Pdu::from_slice(pdu).unwrap_or_default() }
}

fn decode_rtu(bytes: &[u8]) -> Result<Adu, FrameError> {
    let offset = bytes.len() - 2;
    let (found, right) = ([bytes[offset], bytes[offset + 1]], checksum::crc(&bytes[..offset]));
    if found != right {
        return Err(FrameError::Crc { offset, found, right });
    }
    Ok(adu(bytes[0], 0, &bytes[1..offset]))
}

fn decode_ascii(bytes: &[u8]) -> Result<Adu, FrameError> {
    if bytes[0] != b':' {
        return Err(FrameError::NoColon { found: bytes[0] });
    }
    let end = bytes.len() - 2;
    if !bytes.ends_with(b"\r\n") {
        return Err(FrameError::NoTerminator { offset: end });
    }
    let digit = |offset: usize| {
        let found = bytes[offset];
        hex_value(found).filter(|_| !found.is_ascii_lowercase()).ok_or(FrameError::NotHex { offset, found })
    };
    let mut decoded = heapless::Vec::<u8, { MAX_PDU + 2 }>::new();
    for offset in (1..end).step_by(2) {
        let high = digit(offset)?;
        if offset + 1 == end {
            return Err(FrameError::OddDigits { offset });
        }
        _ = decoded.push(high << 4 | digit(offset + 1)?);
    }
    let found = decoded.pop().unwrap_or_default();
    let right = checksum::lrc(&decoded);
    if found != right {
        return Err(FrameError::Lrc { offset: end - 2, found, right });
    }
    Ok(adu(decoded[0], 0, &decoded[1..]))
}
