//! Frames that the MBAP length delimits.

use std::time::Duration;

use mbspec_device::{Action, Port};
use proptest::prelude::*;
use rstest::rstest;

use crate::support::{Wire, hex};

/// The PDUs are those of APP 6.3, 6.7 and 6.4.
const EXCHANGES: [(&str, &str); 4] = [
    ("0000 0000 0006 FF 03 006B 0003", "0000 0000 0009 FF 03 06 022B 0000 0064"),
    ("FFFF 0000 0002 00 07", "FFFF 0000 0003 00 07 6D"),
    ("1234 0000 0004 63 03 0000", "1234 0000 0003 63 83 03"),
    ("1234 0000 0006 07 04 0008 0001", "1234 0000 0005 07 04 02 000A"),
];

fn wire() -> Wire {
    Wire::new(Port::tcp(), Duration::ZERO)
}

proptest! {
    #[test]
    fn any_chunking_gives_the_same_replies(chunks in prop::collection::vec((1..30usize, 0..100_000u64), 42)) {
        let stream = EXCHANGES.map(|(request, _)| hex(request)).concat();
        let (mut wire, mut rest) = (wire(), &stream[..]);
        for (length, millis) in chunks {
            wire.send(rest.split_off(..length.min(rest.len())).unwrap()).pause(Duration::from_millis(millis));
        }
        prop_assert_eq!(wire.replies(), EXCHANGES.map(|(_, reply)| hex(reply)));
    }
}

#[test]
fn each_connection_has_its_own_stream() {
    let (mut wire, (request, reply)) = (wire(), EXCHANGES[0]);
    wire.send(&hex(request)[..11]);
    let first = std::mem::replace(&mut wire.port, Port::tcp());
    assert_eq!(wire.send(&hex(EXCHANGES[1].0)).replies(), [hex(EXCHANGES[1].1)]);
    wire.port = first;
    assert_eq!(wire.send(&hex(request)[11..]).replies(), [hex(reply)]);
}

#[test]
fn another_protocol_is_passed_over() {
    let (request, reply) = EXCHANGES[0];
    assert_eq!(wire().send(&hex("0001 0001 0006 FF 06 006B FFFF")).send(&hex(request)).replies(), [hex(reply)]);
}

#[test]
fn the_longest_frame_is_served() {
    let loopback = [hex("0001 0000 00FE FF 08 0000"), vec![0xA5; 250]].concat();
    assert_eq!(wire().send(&loopback).replies(), [loopback]);
}

#[rstest]
fn an_impossible_length_closes_the_connection(#[values("0000", "0001", "00FF", "FFFF")] length: &str) {
    assert_eq!(wire().send(&hex(&format!("0001 0000 {length}"))).actions(), [Action::Close]);
}
