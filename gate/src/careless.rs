//! The device that the gate's tests protect, and bytes that could lead it astray.

use proptest::prelude::*;

/// A receiver with every vice: it frames by function code, and checks no checksum, length or address. It takes an
/// unknown function to have no data, as libmodbus does. Returns whether it would change anything.
pub fn careless_receiver_acts(mut stream: &[u8], head: usize, tail: usize) -> bool {
    while let Some(pdu) = stream.get(head..).filter(|pdu| !pdu.is_empty()) {
        let length = match *pdu {
            [5 | 6 | 15 | 16 | 21 | 22 | 23, _, _, ..] | [8, 0, 1 | 3 | 4 | 10 | 20, ..] => return true,
            [1..=4, ..] => 5,
            _ => 1,
        };
        stream = stream.get(head + length + tail..).unwrap_or_default();
    }
    false
}

pub fn tempting_byte() -> impl Strategy<Value = u8> {
    prop_oneof![4 => 0u8..9, 2 => prop::sample::select(vec![15, 16, 21, 22, 23, 0x2C]), 1 => any::<u8>()]
}
