//! Request PDUs. A [`Request`] is well formed; whether its addresses exist is the device's business.

use crate::function::{self, *};
use crate::{Span, Table, word_at};

/// A request of a public function, with its lengths, counts and quantities checked.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Request<'a> {
    /// Functions 1 to 4.
    Read {
        /// The table, which the function code selects.
        table: Table,
        /// The items to read.
        span: Span,
    },
    /// Function 5.
    WriteCoil {
        /// The coil.
        address: u16,
        /// True for `FF00`, false for `0000`.
        on: bool,
    },
    /// Function 6.
    WriteRegister {
        /// The holding register.
        address: u16,
        /// Its new content.
        value: u16,
    },
    /// Function 15.
    WriteCoils {
        /// The coils to write.
        span: Span,
        /// Their packed states, as [`bit_at`](crate::bit_at) reads them.
        data: &'a [u8],
    },
    /// Function 16.
    WriteRegisters {
        /// The holding registers to write.
        span: Span,
        /// Two bytes for each, the high byte first.
        data: &'a [u8],
    },
    /// Function 22.
    MaskWrite {
        /// The holding register.
        address: u16,
        /// The bits that keep their value.
        and: u16,
        /// The values of the other bits.
        or: u16,
    },
    /// Function 23. The write comes first.
    ReadWrite {
        /// The holding registers to read.
        read: Span,
        /// The holding registers to write.
        write: Span,
        /// Two bytes for each one written, the high byte first.
        data: &'a [u8],
    },
    /// Function 7.
    ExceptionStatus,
    /// Function 8.
    Diagnostic {
        /// The sub-function, which may be a reserved one.
        sub: u16,
        /// All that follows it.
        data: &'a [u8],
    },
    /// Function 11.
    EventCounter,
    /// Function 12.
    EventLog,
    /// Function 17.
    ServerId,
    /// Function 20.
    ReadFile(FileGroups<'a>),
    /// Function 21.
    WriteFile(FileGroups<'a>),
    /// Function 24.
    ReadFifo {
        /// The queue's pointer address.
        address: u16,
    },
    /// Function 43 with interface type 14.
    DeviceId {
        /// 1 to 3 reads the basic, regular or extended objects, and 4 a single one.
        code: u8,
        /// The object to begin with.
        object: u8,
    },
}

/// Why a PDU is not a request. Offsets count from the function code, which is byte 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RequestError {
    /// There are no bytes.
    #[error("the PDU is empty")]
    Empty,
    /// This function code is a vendor's, reserved or unassigned.
    #[error("{0:#04X} at byte 0 is not a public function")]
    UnknownFunction(u8),
    /// Function 43 has this interface type, not 14.
    #[error("interface type {0} at byte 1 is not the device identification")]
    UnknownInterface(u8),
    /// The PDU ends before its function's fields do.
    #[error("the PDU has {length} bytes, and needs {needed}")]
    Short {
        /// The bytes given.
        length: usize,
        /// The least that those bytes call for.
        needed: usize,
    },
    /// Bytes follow the function's last field.
    #[error("the PDU has {length} bytes, and needs only {needed}")]
    Long {
        /// The bytes given.
        length: usize,
        /// The bytes that the fields take.
        needed: usize,
    },
    /// A quantity is 0, or above the protocol's limit.
    #[error("the quantity at byte {offset} is {found}, outside 1 to {most}")]
    Quantity {
        /// Where the quantity begins.
        offset: usize,
        /// Its value.
        found: u16,
        /// The limit.
        most: u16,
    },
    /// A byte count fits the data, but not the quantity.
    #[error("the byte count at byte {offset} is {found}, and the quantity needs {right}")]
    ByteCount {
        /// Where the count is.
        offset: usize,
        /// Its value.
        found: u8,
        /// The count that the quantity calls for.
        right: usize,
    },
    /// Function 5 has this value, which is neither on nor off.
    #[error("the coil value at byte 3 is {0:04X}, and must be FF00 or 0000")]
    CoilValue(u16),
    /// Function 20 or 21 has this byte count, which is out of range.
    #[error("the byte count at byte 1 is {0}, outside what the function allows")]
    FileByteCount(u8),
    /// The last group of function 20 or 21 is incomplete.
    #[error("the group at byte {offset} does not fit the byte count")]
    FileGroup {
        /// Where that group begins.
        offset: usize,
    },
    /// The device identification is asked for with this undefined read code.
    #[error("the read code at byte 2 is {0}, outside 1 to 4")]
    ReadCode(u8),
}

/// What the first bytes of a PDU say about its length.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Length {
    /// The whole PDU has this many bytes.
    Exactly(usize),
    /// The field that decides has not arrived yet.
    AtLeast(usize),
    /// The function does not fix a length.
    Unknown,
}

impl Length {
    /// The length of a PDU that has a byte count at `offset`.
    pub(crate) fn counted(prefix: &[u8], offset: usize) -> Self {
        prefix.get(offset).map_or(Self::AtLeast(offset + 1), |count| Self::Exactly(offset + 1 + usize::from(*count)))
    }
}

/// The length that a receiver expects if it frames requests by their function code.
pub fn length(prefix: &[u8]) -> Length {
    let Some(&code) = prefix.first() else { return Length::AtLeast(1) };
    match code {
        READ_COILS..=WRITE_REGISTER => Length::Exactly(5),
        EXCEPTION_STATUS | EVENT_COUNTER | EVENT_LOG | SERVER_ID => Length::Exactly(1),
        DIAGNOSTICS => match word_at(prefix, 1) {
            None => Length::AtLeast(3),
            Some(sub) if sub != diagnostic::LOOPBACK && diagnostic::is_defined(sub) => Length::Exactly(5),
            Some(_) => Length::Unknown,
        },
        WRITE_COILS | WRITE_REGISTERS => Length::counted(prefix, 5),
        READ_FILE | WRITE_FILE => Length::counted(prefix, 1),
        MASK_WRITE => Length::Exactly(7),
        READ_WRITE => Length::counted(prefix, 9),
        READ_FIFO => Length::Exactly(3),
        ENCAPSULATED => match prefix.get(1) {
            None => Length::AtLeast(2),
            Some(&MEI_DEVICE_ID) => Length::Exactly(4),
            Some(_) => Length::Unknown,
        },
        _ => Length::Unknown,
    }
}

impl<'a> Request<'a> {
    /// Takes exactly one PDU apart. Its length is checked before its fields.
    pub fn parse(pdu: &'a [u8]) -> Result<Self, RequestError> {
        let &code = pdu.first().ok_or(RequestError::Empty)?;
        check_length(pdu)?;
        // The length is right, so every field below is there.
        let word = |offset| word_at(pdu, offset).unwrap_or_default();
        let most = function::max_quantity(code).unwrap_or_default();
        Ok(match (code, Table::of(code)) {
            (READ_COILS..=READ_INPUT, Some(table)) => Self::Read { table, span: span(pdu, 1, most)? },
            (WRITE_COIL, _) => match word(3) {
                value @ (0x0000 | 0xFF00) => Self::WriteCoil { address: word(1), on: value != 0 },
                value => return Err(RequestError::CoilValue(value)),
            },
            (WRITE_REGISTER, _) => Self::WriteRegister { address: word(1), value: word(3) },
            (WRITE_COILS, _) => {
                let span = span(pdu, 1, most)?;
                Self::WriteCoils { span, data: counted_data(pdu, 5, Table::Coils, span)? }
            }
            (WRITE_REGISTERS, _) => {
                let span = span(pdu, 1, most)?;
                Self::WriteRegisters { span, data: counted_data(pdu, 5, Table::Holding, span)? }
            }
            (MASK_WRITE, _) => Self::MaskWrite { address: word(1), and: word(3), or: word(5) },
            (READ_WRITE, _) => {
                let (read, write) = (span(pdu, 1, most)?, span(pdu, 5, MAX_READ_WRITE)?);
                Self::ReadWrite { read, write, data: counted_data(pdu, 9, Table::Holding, write)? }
            }
            (EXCEPTION_STATUS, _) => Self::ExceptionStatus,
            (DIAGNOSTICS, _) => Self::Diagnostic { sub: word(1), data: &pdu[3..] },
            (EVENT_COUNTER, _) => Self::EventCounter,
            (EVENT_LOG, _) => Self::EventLog,
            (SERVER_ID, _) => Self::ServerId,
            (READ_FILE, _) => Self::ReadFile(FileGroups::parse(pdu, false)?),
            (WRITE_FILE, _) => Self::WriteFile(FileGroups::parse(pdu, true)?),
            (READ_FIFO, _) => Self::ReadFifo { address: word(1) },
            (ENCAPSULATED, _) => match *pdu {
                [_, MEI_DEVICE_ID, code @ 1..=4, object] => Self::DeviceId { code, object },
                [_, MEI_DEVICE_ID, code, _] => return Err(RequestError::ReadCode(code)),
                _ => return Err(RequestError::UnknownInterface(pdu[1])),
            },
            _ => return Err(RequestError::UnknownFunction(code)),
        })
    }

    /// The items of a table that the request reads.
    pub fn reads(&self) -> Option<(Table, Span)> {
        match *self {
            Self::Read { table, span } => Some((table, span)),
            Self::ReadWrite { read, .. } => Some((Table::Holding, read)),
            _ => None,
        }
    }

    /// The items of a table that the request writes.
    pub fn writes(&self) -> Option<(Table, Span)> {
        match *self {
            Self::WriteCoil { address, .. } => Some((Table::Coils, Span::new(address, 1))),
            Self::WriteCoils { span, .. } => Some((Table::Coils, span)),
            Self::WriteRegister { address, .. } | Self::MaskWrite { address, .. } => {
                Some((Table::Holding, Span::new(address, 1)))
            }
            Self::WriteRegisters { span, .. } | Self::ReadWrite { write: span, .. } => Some((Table::Holding, span)),
            _ => None,
        }
    }
}

/// The PDU that reads `span` from `table`.
pub fn read_pdu(table: Table, span: Span) -> [u8; 5] {
    let ([start_high, start_low], [high, low]) = (span.start.to_be_bytes(), span.quantity.to_be_bytes());
    [table.read_function(), start_high, start_low, high, low]
}

fn check_length(pdu: &[u8]) -> Result<(), RequestError> {
    let found = pdu.len();
    match length(pdu) {
        Length::AtLeast(needed) => Err(RequestError::Short { length: found, needed }),
        Length::Exactly(needed) if found < needed => Err(RequestError::Short { length: found, needed }),
        Length::Exactly(needed) if found > needed => Err(RequestError::Long { length: found, needed }),
        _ => Ok(()),
    }
}

fn span(pdu: &[u8], offset: usize, most: u16) -> Result<Span, RequestError> {
    let [start, found] = [offset, offset + 2].map(|offset| word_at(pdu, offset).unwrap_or_default());
    if (1..=most).contains(&found) {
        Ok(Span::new(start, found))
    } else {
        Err(RequestError::Quantity { offset: offset + 2, found, most })
    }
}

fn counted_data(pdu: &[u8], offset: usize, table: Table, span: Span) -> Result<&[u8], RequestError> {
    let (found, right) = (pdu[offset], table.byte_count(span.quantity));
    if usize::from(found) == right {
        Ok(&pdu[offset + 1..])
    } else {
        Err(RequestError::ByteCount { offset, found, right })
    }
}

/// One run of records in a request of function 20 or 21.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct FileGroup<'a> {
    /// The reference type as sent. Only [`FILE_REFERENCE`] is legal.
    pub reference: u8,
    /// The file's number.
    pub file: u16,
    /// The records, each of which is one register.
    pub records: Span,
    /// Empty in a read.
    pub data: &'a [u8],
}

/// The groups of a request of function 20 or 21.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct FileGroups<'a> {
    rest: &'a [u8],
    with_data: bool,
}

impl<'a> FileGroups<'a> {
    fn parse(pdu: &'a [u8], with_data: bool) -> Result<Self, RequestError> {
        let most = if with_data { 251 } else { 245 };
        if !(7..=most).contains(&pdu[1]) {
            return Err(RequestError::FileByteCount(pdu[1]));
        }
        let groups = Self { rest: &pdu[2..], with_data };
        let mut walk = groups;
        while walk.next().is_some() {}
        if walk.rest.is_empty() {
            Ok(groups)
        } else {
            Err(RequestError::FileGroup { offset: pdu.len() - walk.rest.len() })
        }
    }
}

impl<'a> Iterator for FileGroups<'a> {
    type Item = FileGroup<'a>;

    fn next(&mut self) -> Option<FileGroup<'a>> {
        let (head, tail) = self.rest.split_at_checked(7)?;
        let records = Span::new(word_at(head, 3)?, word_at(head, 5)?);
        let (data, rest) = tail.split_at_checked(if self.with_data { 2 * usize::from(records.quantity) } else { 0 })?;
        self.rest = rest;
        Some(FileGroup { reference: head[0], file: word_at(head, 1)?, records, data })
    }
}
