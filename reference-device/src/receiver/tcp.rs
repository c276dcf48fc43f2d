use mbspec_wire::frame::{Frame, mbap_frame_len};
use mbspec_wire::{Framing, MAX_PDU};

use super::Received;

/// Delimits requests by the MBAP length alone.
#[derive(Debug, Default)]
pub(crate) struct TcpReceiver {
    frame: Frame,
}

impl TcpReceiver {
    pub(crate) fn on_byte(&mut self, byte: u8) -> Option<Received> {
        _ = self.frame.push(byte);
        let length = mbap_frame_len(&self.frame)?;
        if !(Framing::Tcp.frame_len(1)..=Framing::Tcp.frame_len(MAX_PDU)).contains(&length) {
            self.frame.clear();
            return Some(Received::OutOfStep);
        }
        (self.frame.len() == length).then(|| Received::Frame(core::mem::take(&mut self.frame)))
    }
}
