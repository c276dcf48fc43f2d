//! Finding where a request ends, in each framing. Checksums and addresses are the server's business.

mod ascii;
mod rtu;
mod tcp;

use core::time::Duration;

use mbspec_wire::Framing;
use mbspec_wire::frame::Frame;

pub(crate) use self::{ascii::AsciiReceiver, rtu::RtuReceiver, tcp::TcpReceiver};

#[derive(Debug)]
#[expect(clippy::large_enum_variant, reason = "there is no heap to box the frame on")]
pub(crate) enum Received {
    Frame(Frame),
    /// A serial frame that was too long, broken by a gap, or wrongly ended.
    Damaged,
    /// The TCP stream cannot be followed any further.
    OutOfStep,
}

#[derive(Debug)]
pub(crate) enum Receiver {
    Tcp(TcpReceiver),
    Rtu(RtuReceiver),
    Ascii(AsciiReceiver),
}

impl Receiver {
    pub(crate) fn framing(&self) -> Framing {
        match self {
            Self::Tcp(_) => Framing::Tcp,
            Self::Rtu(_) => Framing::Rtu,
            Self::Ascii(_) => Framing::Ascii,
        }
    }

    pub(crate) fn on_byte(&mut self, byte: u8, now: Duration, delimiter: u8) -> Option<Received> {
        match self {
            Self::Tcp(receiver) => receiver.on_byte(byte),
            Self::Rtu(receiver) => receiver.on_byte(byte, now),
            Self::Ascii(receiver) => receiver.on_byte(byte, now, delimiter),
        }
    }

    pub(crate) fn on_time(&mut self, now: Duration) -> Option<Received> {
        if let Self::Rtu(receiver) = self { receiver.on_time(now) } else { None }
    }

    pub(crate) fn next_deadline(&self) -> Option<Duration> {
        if let Self::Rtu(receiver) = self { receiver.next_deadline() } else { None }
    }
}
