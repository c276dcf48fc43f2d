//! Reply PDUs: how long they are, and whether they have the form that their request calls for.

use crate::function::*;
use crate::request::{FileGroups, Length};
use crate::{Exception, MAX_PDU, Request, Span, Table, word_at};

/// A reply whose function code fits its request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reply {
    /// It repeats the function code. [`check_form`] checks the rest.
    Normal,
    /// It is an exception reply with this code.
    Refused(Exception),
}

/// Why a PDU is not the reply to a request. Offsets count from the function code, which is byte 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ReplyError {
    /// There are no bytes.
    #[error("the reply has no function code")]
    Empty,
    /// It has this many bytes, more than [`MAX_PDU`].
    #[error("the PDU has {0} bytes, and the longest has 253")]
    Oversized(usize),
    /// It answers another function.
    #[error("the function code is {found:02X}, and the request's was {asked:02X}")]
    Function {
        /// The reply's function code.
        found: u8,
        /// The request's.
        asked: u8,
    },
    /// An exception reply has this many bytes, not 2.
    #[error("the exception PDU has {0} bytes, and should have 2")]
    ExceptionLength(usize),
    /// It is shorter or longer than the request or its own counts call for.
    #[error("the PDU has {found} bytes, and should have {right}")]
    Length {
        /// Its length in bytes.
        found: usize,
        /// The length called for.
        right: usize,
    },
    /// A byte count does not fit the request or the data.
    #[error("the count at byte {offset} of the PDU is {found}, and should be {right}")]
    Count {
        /// Where the count begins.
        offset: usize,
        /// Its value.
        found: usize,
        /// The value that would fit.
        right: usize,
    },
    /// A field that must repeat the request differs from it.
    #[error("byte {offset} of the PDU is {found:02X}, and should repeat the request's {right:02X}")]
    Echo {
        /// Where the first difference is.
        offset: usize,
        /// The reply's byte.
        found: u8,
        /// The request's.
        right: u8,
    },
    /// A bit is set beyond the last coil or discrete input.
    #[error("the last data byte is {found:02X}, and its {spare} spare high bits should be 0")]
    Padding {
        /// The last data byte.
        found: u8,
        /// How many of its high bits are unused.
        spare: u32,
    },
    /// A field has a value that the specification does not allow.
    #[error("byte {offset} of the PDU is {found:02X}, and should be {allowed}")]
    Field {
        /// Where the wrong byte is.
        offset: usize,
        /// That byte.
        found: u8,
        /// What may stand there, in words.
        allowed: &'static str,
    },
}

/// The length of the reply that `prefix` begins, as far as the reply itself tells.
pub fn length(prefix: &[u8]) -> Length {
    let Some(&code) = prefix.first() else { return Length::AtLeast(1) };
    match code {
        EXCEPTION_FLAG.. | EXCEPTION_STATUS => Length::Exactly(2),
        READ_COILS..=READ_INPUT | EVENT_LOG | SERVER_ID | READ_FILE | WRITE_FILE | READ_WRITE => {
            Length::counted(prefix, 1)
        }
        WRITE_COIL | WRITE_REGISTER | EVENT_COUNTER | WRITE_COILS | WRITE_REGISTERS => Length::Exactly(5),
        MASK_WRITE => Length::Exactly(7),
        READ_FIFO => word_at(prefix, 1).map_or(Length::AtLeast(3), |count| Length::Exactly(3 + usize::from(count))),
        _ => Length::Unknown,
    }
}

/// Tells a normal reply from an exception, for a request with function code `asked`.
pub fn classify(asked: u8, reply: &[u8]) -> Result<Reply, ReplyError> {
    match *reply {
        [] => Err(ReplyError::Empty),
        _ if reply.len() > MAX_PDU => Err(ReplyError::Oversized(reply.len())),
        [found, code] if found == asked | EXCEPTION_FLAG => Ok(Reply::Refused(Exception(code))),
        // A server that adds the flag, rather than setting it, wraps a code above 127 round.
        [found, code] if found == asked.wrapping_add(EXCEPTION_FLAG) => Ok(Reply::Refused(Exception(code))),
        [found, ..] if found == asked | EXCEPTION_FLAG => Err(ReplyError::ExceptionLength(reply.len())),
        [found, ..] if found == asked => Ok(Reply::Normal),
        [found, ..] => Err(ReplyError::Function { found, asked }),
    }
}

/// Checks every length, count and echoed field of a normal reply. A request that is not well formed fixes no form.
pub fn check_form(request_pdu: &[u8], reply: &[u8]) -> Result<(), ReplyError> {
    let Ok(request) = Request::parse(request_pdu) else { return Ok(()) };
    match request {
        Request::Read { table, span } => check_data(reply, table, span),
        Request::ReadWrite { read, .. } => check_data(reply, Table::Holding, read),
        Request::WriteCoils { .. } | Request::WriteRegisters { .. } => check_echo(reply, &request_pdu[..5], 5),
        Request::WriteCoil { .. }
        | Request::WriteRegister { .. }
        | Request::MaskWrite { .. }
        | Request::WriteFile(_) => check_echo(reply, request_pdu, request_pdu.len()),
        Request::ExceptionStatus => check_length(reply, 2),
        Request::Diagnostic { sub, .. } if sub == diagnostic::REGISTER || diagnostic::is_counter(sub) => {
            check_echo(reply, &request_pdu[..3], 5)
        }
        Request::Diagnostic { sub, .. } if diagnostic::is_defined(sub) => {
            check_echo(reply, request_pdu, request_pdu.len())
        }
        Request::Diagnostic { .. } => check_echo(reply, &request_pdu[..3], reply.len().max(3)),
        Request::EventCounter => check_length(reply, 5).and_then(|()| check_status(reply, 1)),
        Request::EventLog => check_event_log(reply),
        Request::ServerId => check_counted(reply),
        Request::ReadFile(groups) => check_file(reply, groups),
        Request::ReadFifo { .. } => check_fifo(reply),
        Request::DeviceId { .. } => DeviceId::parse(reply).map(|_| ()),
    }
}

fn check_length(reply: &[u8], right: usize) -> Result<(), ReplyError> {
    if reply.len() == right { Ok(()) } else { Err(ReplyError::Length { found: reply.len(), right }) }
}

fn check_count(reply: &[u8], offset: usize, right: usize) -> Result<(), ReplyError> {
    match reply.get(offset).map(|count| usize::from(*count)) {
        Some(found) if found != right => Err(ReplyError::Count { offset, found, right }),
        _ => Ok(()),
    }
}

fn check_counted(reply: &[u8]) -> Result<(), ReplyError> {
    check_length(reply, reply.len().max(2))?;
    check_count(reply, 1, reply.len() - 2)
}

fn check_echo(reply: &[u8], echoed: &[u8], length: usize) -> Result<(), ReplyError> {
    match reply.iter().zip(echoed).position(|(found, right)| found != right) {
        Some(offset) => Err(ReplyError::Echo { offset, found: reply[offset], right: echoed[offset] }),
        None => check_length(reply, length),
    }
}

fn check_data(reply: &[u8], table: Table, span: Span) -> Result<(), ReplyError> {
    let count = table.byte_count(span.quantity);
    check_count(reply, 1, count)?;
    check_length(reply, 2 + count)?;
    let used = u32::from(span.quantity % 8);
    match reply.last() {
        Some(&found) if table.holds_bits() && used != 0 && found >> used != 0 => {
            Err(ReplyError::Padding { found, spare: 8 - used })
        }
        _ => Ok(()),
    }
}

fn check_status(reply: &[u8], offset: usize) -> Result<(), ReplyError> {
    let (offset, allowed) = match word_at(reply, offset).map(u16::to_be_bytes) {
        Some([0x00, 0x00] | [0xFF, 0xFF]) | None => return Ok(()),
        Some([0x00 | 0xFF, _]) => (offset + 1, "the end of status 0000 or FFFF"),
        Some(_) => (offset, "the start of status 0000 or FFFF"),
    };
    Err(ReplyError::Field { offset, found: reply[offset], allowed })
}

fn check_event_log(reply: &[u8]) -> Result<(), ReplyError> {
    check_counted(reply)?;
    if !(6..=70).contains(&reply[1]) {
        return Err(ReplyError::Field { offset: 1, found: reply[1], allowed: "a byte count of 6 to 70" });
    }
    check_status(reply, 2)
}

fn check_file(reply: &[u8], groups: FileGroups<'_>) -> Result<(), ReplyError> {
    let total = groups.map(|group| 2 + 2 * usize::from(group.records.quantity)).sum();
    check_count(reply, 1, total)?;
    check_length(reply, 2 + total)?;
    let mut offset = 2;
    for group in groups {
        let length = 1 + 2 * usize::from(group.records.quantity);
        check_count(reply, offset, length)?;
        let found = reply[offset + 1];
        if found != FILE_REFERENCE {
            return Err(ReplyError::Field { offset: offset + 1, found, allowed: "reference type 06" });
        }
        offset += 1 + length;
    }
    Ok(())
}

fn check_fifo(reply: &[u8]) -> Result<(), ReplyError> {
    let (Some(bytes), Some(entries)) = (word_at(reply, 1), word_at(reply, 3)) else { return check_length(reply, 5) };
    let right = 2 + 2 * usize::from(entries);
    if usize::from(bytes) != right {
        return Err(ReplyError::Count { offset: 1, found: bytes.into(), right });
    }
    check_length(reply, 3 + right)?;
    if usize::from(entries) > MAX_FIFO {
        return Err(ReplyError::Field { offset: 4, found: reply[4], allowed: "a count of at most 31 entries" });
    }
    Ok(())
}

/// A reply to function 43, interface type 14.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct DeviceId<'a> {
    /// The read code: 1 to 3 for a category, 4 for one object.
    pub code: u8,
    /// The conformity level: the highest category, plus 0x80 if objects can be read singly.
    pub level: u8,
    /// 0xFF if the list goes on in another reply, or else 0.
    pub more: u8,
    /// The object to ask for next, if it does.
    pub next: u8,
    /// The number of objects that the reply states, which may not be the number that it holds.
    pub count: u8,
    list: &'a [u8],
}

impl<'a> DeviceId<'a> {
    /// Checks the layout alone: the header is whole, and the objects end with the PDU.
    pub fn parse(reply: &'a [u8]) -> Result<Self, ReplyError> {
        let [_, interface, code, level, more, next, count, ref list @ ..] = *reply else {
            return Err(ReplyError::Length { found: reply.len(), right: 7 });
        };
        if interface != MEI_DEVICE_ID {
            return Err(ReplyError::Echo { offset: 1, found: interface, right: MEI_DEVICE_ID });
        }
        let mut end = 7;
        while end < reply.len() {
            end += 2 + reply.get(end + 1).map_or(0, |length| usize::from(*length));
        }
        check_length(reply, end)?;
        Ok(Self { code, level, more, next, count, list })
    }

    /// Each object's id and value.
    pub fn objects(&self) -> impl Iterator<Item = (u8, &'a [u8])> + use<'a> {
        let mut rest = self.list;
        core::iter::from_fn(move || {
            let ([id, length], tail) = rest.split_first_chunk()?;
            let (value, tail) = tail.split_at_checked(usize::from(*length))?;
            rest = tail;
            Some((*id, value))
        })
    }
}
