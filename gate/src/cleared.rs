//! Requests that a load test sends over and over. The gate judges each once, and only a transaction id varies.

use mbspec_scenarios::stimulus::Stimulus;
use mbspec_wire::Framing;
use mbspec_wire::function::{DIAGNOSTICS, is_write};

use super::{Author, Gate, Refusal, requests};

/// Whether no receiver that has lost step can take a byte of this transaction id for a change.
pub fn is_harmless_id(id: u16) -> bool {
    !id.to_be_bytes().into_iter().any(|byte| is_write(byte) || byte == DIAGNOSTICS)
}

/// The first harmless id after `id`.
pub fn next_id(mut id: u16) -> u16 {
    loop {
        id = id.wrapping_add(1);
        if is_harmless_id(id) {
            return id;
        }
    }
}

/// One whole frame that leaves every receiver in step. Only the gate makes these.
#[derive(Debug, Clone)]
pub struct Cleared {
    frame: Vec<u8>,
    has_id: bool,
}

impl Cleared {
    /// Serial frames have no id.
    pub fn append_to(&self, bytes: &mut Vec<u8>, id: u16) {
        let start = bytes.len();
        bytes.extend_from_slice(&self.frame);
        if self.has_id {
            bytes[start..start + 2].copy_from_slice(&id.to_be_bytes());
        }
    }

    pub fn length(&self) -> usize {
        self.frame.len()
    }
}

impl Gate {
    /// Whoever sends it must still stop after an outcome that puts the stream in doubt, and resynchronise.
    pub fn clear_for_repetition(&self, stimulus: &Stimulus, is_pipelined: bool) -> Result<Cleared, Refusal> {
        let (need, is_plain) = self.assess(stimulus, Author::Specification)?;
        self.require(need.permissions, need.because)?;
        let is_proven = requests(self.framing, stimulus).iter().all(|request| self.proven.contains(&request.pdu[0]));
        if !is_plain || is_pipelined && !is_proven {
            return Err(Refusal::always(
                "the device has not served this function, so it may lose step if another request follows at once",
            ));
        }
        Ok(Cleared { frame: stimulus.bytes.clone(), has_id: self.framing == Framing::Tcp })
    }
}
