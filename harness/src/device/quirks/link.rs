//! Quirks of framing, timing, addressing and connections.

use mbspec_wire::Framing;

use super::{Quirk, fault};

pub(super) fn quirks() -> Vec<Quirk> {
    vec![fault("crc-swapped", "RTU-CRC-TX", "The two CRC bytes of a reply are swapped").on(&[Framing::Rtu]).frame(
        |call| {
            let mut reply = call.serve()?;
            reply.last_chunk_mut::<2>()?.reverse();
            Some(reply)
        },
    )]
}
