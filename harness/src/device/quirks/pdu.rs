//! Quirks of the application layer.

use super::{Quirk, fault};

pub(super) fn quirks() -> Vec<Quirk> {
    vec![fault("exception-without-high-bit", "PDU-EXC-FORM", "Exception replies lack the 0x80").pdu(|call| {
        let mut reply = call.serve()?;
        reply[0] &= 0x7F;
        Some(reply)
    })]
}
