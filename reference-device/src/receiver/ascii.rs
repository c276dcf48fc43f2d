use core::time::Duration;

use mbspec_wire::frame::Frame;

use super::Received;

/// Delimits requests by their colon and their two end characters.
#[derive(Debug)]
pub(crate) struct AsciiReceiver {
    /// A longer pause drops the frame.
    pub(crate) timeout: Duration,
    /// Empty between frames.
    frame: Frame,
    last_byte: Duration,
}

impl Default for AsciiReceiver {
    fn default() -> Self {
        Self { timeout: Duration::from_secs(1), frame: Frame::new(), last_byte: Duration::ZERO }
    }
}

impl AsciiReceiver {
    pub(crate) fn on_byte(&mut self, byte: u8, now: Duration, delimiter: u8) -> Option<Received> {
        if now.saturating_sub(core::mem::replace(&mut self.last_byte, now)) > self.timeout {
            self.frame.clear();
        }
        let at_end = self.frame.last() == Some(&b'\r');
        if at_end && byte == delimiter {
            let mut frame = core::mem::take(&mut self.frame);
            return Some(if frame.push(b'\n').is_ok() { Received::Frame(frame) } else { Received::Damaged });
        }
        if byte == b':' {
            self.frame.clear();
        } else if self.frame.is_empty() {
            return None;
        } else if at_end || self.frame.is_full() {
            self.frame.clear();
            return Some(Received::Damaged);
        }
        _ = self.frame.push(byte);
        None
    }
}
