//! Frames that silence delimits: SER 2.5.1.1.

use std::time::Duration;

use mbspec_device::wire::line::Line;
use mbspec_device::wire::{Framing, checksum};
use mbspec_device::{Action, Port};
use rstest::rstest;

use crate::support::{Wire, assert_reply, hex};

// NA9171/9173 Benutzerhandbuch, 8.2.3.
const REQUEST: &[u8] = &[0x07, 0x03, 0x08, 0x00, 0x00, 0x02, 0xC6, 0x0D];
const REPLY: &[u8] = &[0x07, 0x03, 0x04, 0x11, 0x22, 0x33, 0x44, 0x2D, 0xC6];

fn wire(port: fn(Framing, Line) -> Port, baud: u32) -> Wire {
    let line = Line { baud: baud.try_into().unwrap(), ..Line::default_for(Framing::Rtu) };
    Wire::new(port(Framing::Rtu, line), Duration::from_secs(11) / baud)
}

fn us(micros: u64) -> Duration {
    Duration::from_micros(micros)
}

/// The times are 1.5 and 3.5 characters of 11 bits, and fixed above 19200 baud.
#[rstest]
#[case(1200, 13_750, 32_083)]
#[case(9600, 1719, 4010)]
#[case(19_200, 859, 2005)]
#[case(115_200, 750, 1750)]
fn gaps_decide_where_a_frame_ends(#[case] baud: u32, #[case] t15: u64, #[case] t35: u64) {
    let wire = &mut wire(Port::serial, baud);
    assert_eq!(wire.port.next_deadline(), None);
    assert_eq!(wire.send(REQUEST).pause(us(t35 - 1)).actions(), []);
    assert_eq!(wire.port.on_time(&mut wire.server, wire.now), None);
    assert_eq!(wire.pause(us(2)).actions(), [Action::Send(REPLY.try_into().unwrap())]);

    for at in 1..REQUEST.len() {
        for (gap, replies) in [(t15 - 1, 1), (t15 + 1, 0), (t35 + 1, 0)] {
            assert_eq!(wire.send(&REQUEST[..at]).pause(us(gap)).send(&REQUEST[at..]).replies(), vec![REPLY; replies]);
        }
    }
    for (gap, replies) in [(0, 0), (t35 - 1, 0), (t35 + 1, 1)] {
        assert_eq!(wire.send(&[0xFF]).pause(us(gap)).send(REQUEST).replies(), vec![REPLY; replies]);
    }
}

#[test]
fn a_late_timer_loses_no_frame() {
    let wire = &mut wire(Port::serial, 9600);
    wire.send(REQUEST).now += us(5000);
    assert_eq!(wire.send(REQUEST).replies(), [REPLY, REPLY]);
}

#[test]
fn any_flipped_bit_is_met_with_silence_and_counted() {
    let wire = &mut wire(Port::serial, 9600);
    for bit in 0..64 {
        let mut request = REQUEST.to_vec();
        request[bit / 8] ^= 1 << (bit % 8);
        assert!(wire.send(&request).replies().is_empty());
    }
    assert_reply(&mut wire.server, "08 000C 0000", "08 000C 0040");
    assert_eq!(wire.send(REQUEST).replies(), [REPLY]);
}

#[test]
fn a_frame_has_4_to_256_bytes() {
    let framed = |bytes: Vec<u8>| [&bytes[..], &checksum::crc(&bytes)].concat();
    let loopback = |data| framed([hex("07 08 0000"), vec![0xA5; data]].concat());
    let wire = &mut wire(Port::serial, 9600);
    assert_eq!(wire.send(&loopback(250)).replies(), [loopback(250)]);
    for frame in [vec![7], framed(vec![7]), loopback(251), [loopback(250), vec![0]].concat(), loopback(2000)] {
        assert!(wire.send(&frame).replies().is_empty());
    }
    assert_eq!(wire.send(REQUEST).replies(), [REPLY]);
}

#[test]
fn a_batched_line_waits_only_for_an_unfinished_frame() {
    let wire = &mut wire(Port::batched, 9600);
    assert_eq!(wire.send(&REQUEST[..3]).pause(us(25_000)).send(&REQUEST[3..]).pause(us(4011)).actions().len(), 1);
    assert!(wire.send(&REQUEST[..3]).pause(us(30_000)).send(&REQUEST[3..]).replies().is_empty());
    assert_eq!(wire.send(&REQUEST[..3]).pause(us(30_000)).send(REQUEST).replies(), [REPLY]);
}
