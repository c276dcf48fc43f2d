//! TCP requests that are answered or passed on before any server sees them.

use mbspec_scenarios::stimulus::frame;
use mbspec_wire::frame::{Adu, mbap_frame_len};
use mbspec_wire::function::EXCEPTION_FLAG;
use mbspec_wire::{Exception, Framing, MAX_PDU};

use super::Output;

/// Cuts a stream into requests by the MBAP length. Frames of another protocol are dropped.
#[derive(Default)]
pub(super) struct Splitter {
    frame: Vec<u8>,
}

pub(super) enum Piece {
    Request(Box<Adu>),
    /// The stream cannot be followed any further.
    OutOfStep,
}

impl Splitter {
    pub fn is_between_frames(&self) -> bool {
        self.frame.is_empty()
    }

    pub fn on_byte(&mut self, byte: u8) -> Option<Piece> {
        self.frame.push(byte);
        let length = mbap_frame_len(&self.frame)?;
        let piece = if !(Framing::Tcp.frame_len(1)..=Framing::Tcp.frame_len(MAX_PDU)).contains(&length) {
            Some(Piece::OutOfStep)
        } else if self.frame.len() == length {
            Framing::Tcp.decode(&self.frame).ok().map(|request| Piece::Request(Box::new(request)))
        } else {
            return None;
        };
        self.frame.clear();
        piece
    }
}

pub(super) fn reply(request: &Adu, pdu: &[u8]) -> Output {
    Output::Bytes(frame(Framing::Tcp, request.header, pdu))
}

pub(super) fn refusal(request: &Adu, Exception(code): Exception) -> Output {
    reply(request, &[request.pdu[0] | EXCEPTION_FLAG, code])
}
