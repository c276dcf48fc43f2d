//! Whether a reply fits its request. A run, a load and the decoder all ask here.
//!
//! It needs no profile and nothing of a unit's state, and it allocates only to put a defect into words.

use mbspec_scenarios::{Aspect, Rule};
use mbspec_wire::frame::split_tcp;
use mbspec_wire::function::diagnostic::*;
use mbspec_wire::function::{self, DIAGNOSTICS, EXCEPTION_FLAG, EXCEPTION_STATUS, READ_FIFO};
use mbspec_wire::reply::{self, Reply, ReplyError};
use mbspec_wire::{FrameError, Framing, Header, Hex, word_at};

use super::Violation;

/// Why some bytes are not the reply to a request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Defect {
    /// The framing or the checksum.
    Frame(FrameError),
    Transaction {
        asked: u16,
        found: u16,
    },
    Unit {
        asked: u8,
        found: u8,
    },
    /// The PDU has an illegal size.
    Size(ReplyError),
    /// It is a normal reply to another function.
    Function(ReplyError),
    /// It is an exception to another function, or has the wrong length.
    Exception(ReplyError),
    /// It is an exception without the flag. If the request fixes a form, this is how it departs from that.
    Unflagged(Option<ReplyError>),
    /// A length, a count or an echoed field of a normal reply.
    Form(ReplyError),
}

/// Takes exactly one frame apart, and hands its header and PDU to `check`. A TCP frame is not copied.
#[inline]
pub fn frame<T>(
    framing: Framing,
    bytes: &[u8],
    check: impl FnOnce(Header, &[u8]) -> Result<T, Defect>,
) -> Result<T, Defect> {
    if framing == Framing::Tcp {
        let (header, pdu) = split_tcp(bytes).map_err(Defect::Frame)?;
        return check(header, pdu);
    }
    let adu = framing.decode(bytes).map_err(Defect::Frame)?;
    check(adu.header, &adu.pdu)
}

/// The first defect of a reply whose frame is sound: in its ids, its function code or its form.
#[inline]
pub fn reply(asked: Header, request: &[u8], found: Header, pdu: &[u8]) -> Result<Reply, Defect> {
    ids(asked, found).next().map_or(Ok(()), Err)?;
    match function_code(request, pdu)? {
        Reply::Normal => form(request, pdu).map(|()| Reply::Normal),
        refused => Ok(refused),
    }
}

/// Each id that the reply does not repeat.
#[inline]
pub fn ids(asked: Header, found: Header) -> impl Iterator<Item = Defect> {
    let transaction = Defect::Transaction { asked: asked.transaction, found: found.transaction };
    let unit = Defect::Unit { asked: asked.unit, found: found.unit };
    let transaction = (found.transaction != asked.transaction).then_some(transaction);
    transaction.into_iter().chain((found.unit != asked.unit).then_some(unit))
}

/// Tells a normal reply from an exception. If `request` is empty, any function will do.
pub fn function_code(request: &[u8], pdu: &[u8]) -> Result<Reply, Defect> {
    let code = pdu.first().copied().unwrap_or_default();
    let asked = request.first().copied().unwrap_or(code & !EXCEPTION_FLAG);
    let can_be_two_bytes = asked == EXCEPTION_STATUS || function::is_user_defined(asked);
    match reply::classify(asked, pdu) {
        Ok(Reply::Normal) if !can_be_two_bytes && matches!(pdu, [_, 1..=11]) => {
            Err(Defect::Unflagged(reply::check_form(request, pdu).err()))
        }
        Ok(reply) => Ok(reply),
        Err(error @ ReplyError::Oversized(_)) => Err(Defect::Size(error)),
        Err(error) if code & EXCEPTION_FLAG != 0 => Err(Defect::Exception(error)),
        Err(error) => Err(Defect::Function(error)),
    }
}

/// Checks a normal reply. A request that is not well formed fixes no form.
pub fn form(request: &[u8], pdu: &[u8]) -> Result<(), Defect> {
    reply::check_form(request, pdu).map_err(Defect::Form)
}

impl Defect {
    /// The rule that it breaks, in a reply to the PDU `request`.
    pub fn rule(self, framing: Framing, request: &[u8]) -> Rule {
        let code = request.first().copied().unwrap_or_default();
        match self {
            Self::Frame(FrameError::ProtocolId { .. }) => Rule::TCP_PROTO_TX,
            Self::Frame(FrameError::Crc { .. }) => Rule::RTU_CRC_TX,
            Self::Frame(FrameError::Lrc { .. }) => Rule::ASCII_LRC_TX,
            Self::Frame(FrameError::NotHex { .. }) => Rule::ASCII_HEX_TX,
            Self::Frame(_) => frame_rule(framing),
            Self::Transaction { .. } => Rule::TCP_TID_ECHO,
            Self::Unit { .. } if framing.is_serial() => Rule::SER_ADDR_ECHO,
            Self::Unit { .. } => Rule::TCP_UNIT_ECHO,
            Self::Size(_) => Rule::PDU_MAX_SIZE,
            Self::Function(_) => Rule::PDU_FC_ECHO,
            Self::Exception(_) | Self::Unflagged(_) => Rule::PDU_EXC_FORM,
            Self::Form(ReplyError::Padding { .. }) => Rule::of(code, Aspect::Padding).unwrap_or(form_rule(request)),
            Self::Form(ReplyError::Echo { offset: ..3, .. }) if code == DIAGNOSTICS => Rule::PDU_FC08_SUB_ECHO,
            Self::Form(ReplyError::Field { .. }) if code == READ_FIFO => Rule::PDU_FC24_OVER,
            Self::Form(_) => form_rule(request),
        }
    }

    /// The defect as a finding, with its rule and in words.
    pub fn violation(self, framing: Framing, request: &[u8]) -> Violation {
        const EXCEPTION_FORM: &str = "two bytes: the function code plus 0x80, then the exception code";
        let (accepted, observed) = match self {
            Self::Frame(error) => frame_in_words(framing, error),
            Self::Transaction { asked, found } => {
                (format!("transaction id {asked:04X}, as in the request"), format!("transaction id {found:04X}"))
            }
            Self::Unit { asked, found } => (format!("unit {asked}, as in the request"), format!("unit {found}")),
            Self::Size(error) => ("a PDU of at most 253 bytes".into(), error.to_string()),
            Self::Function(error) => ("a reply that opens with the request's function code".into(), error.to_string()),
            Self::Exception(error) => (EXCEPTION_FORM.into(), error.to_string()),
            Self::Unflagged(_) => {
                (EXCEPTION_FORM.into(), "an exception code after a function code that lacks the 0x80".into())
            }
            Self::Form(error) => ("a reply of the right form".into(), error.to_string()),
        };
        Violation::new(self.rule(framing, request), accepted, observed)
    }
}

fn frame_in_words(framing: Framing, error: FrameError) -> (String, String) {
    let accepted = match (error, framing) {
        (FrameError::ProtocolId { found }, _) => return ("protocol id 0".into(), format!("protocol id {found}")),
        (FrameError::Crc { found, right, .. }, _) => {
            return (format!("CRC {}", Hex(&right)), format!("CRC {}", Hex(&found)));
        }
        (FrameError::Lrc { found, right, .. }, _) => return (format!("LRC {right:02X}"), format!("LRC {found:02X}")),
        (FrameError::TooShort { length, .. }, Framing::Tcp) => {
            return ("a header of 7 bytes and a PDU".into(), format!("only {length} bytes"));
        }
        (FrameError::NotHex { .. }, _) => "only 0-9 and capital A-F",
        (_, Framing::Tcp) => "a length field that counts the unit id and the PDU, and nothing after them",
        (_, Framing::Rtu) => "address, PDU and CRC",
        (_, Framing::Ascii) => "a colon, hex pairs, then CR LF",
    };
    (accepted.into(), error.to_string())
}

/// The rule that says where a frame begins and ends.
pub(super) fn frame_rule(framing: Framing) -> Rule {
    match framing {
        Framing::Tcp => Rule::TCP_LEN_TX,
        Framing::Rtu => Rule::RTU_FRAME,
        Framing::Ascii => Rule::ASCII_FRAME,
    }
}

/// The rule that governs the normal reply to `pdu`.
pub(super) fn form_rule(pdu: &[u8]) -> Rule {
    match (pdu.first().copied().unwrap_or_default(), word_at(pdu, 1)) {
        (DIAGNOSTICS, Some(LOOPBACK)) if pdu.len() == 5 => Rule::PDU_FC08_QUERY,
        (DIAGNOSTICS, Some(LOOPBACK)) => Rule::PDU_FC08_QUERY_LONG,
        (DIAGNOSTICS, Some(RESTART)) => Rule::PDU_FC08_RESTART,
        (DIAGNOSTICS, Some(REGISTER)) => Rule::PDU_FC08_REGISTER,
        (DIAGNOSTICS, Some(SET_DELIMITER)) => Rule::PDU_FC08_DELIMITER,
        (DIAGNOSTICS, Some(CLEAR_COUNTERS)) => Rule::PDU_FC08_CLEAR,
        (DIAGNOSTICS, Some(CLEAR_OVERRUNS)) => Rule::PDU_FC08_OVERRUN_CLEAR,
        (DIAGNOSTICS, Some(BUS_MESSAGES..=OVERRUNS)) => Rule::PDU_FC08_COUNTER_FORM,
        (DIAGNOSTICS, _) => Rule::PDU_FC08_SUB_ECHO,
        (code, _) => Rule::of(code, Aspect::Form).or_else(|| Rule::of(code, Aspect::Echo)).unwrap_or(Rule::PDU_FC_ECHO),
    }
}
