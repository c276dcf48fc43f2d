//! Frames between a colon and CR LF: SER 2.5.2.1.

use std::time::Duration;

use mbspec_device::Port;
use mbspec_device::wire::Framing;
use mbspec_device::wire::line::Line;
use rstest::rstest;

use crate::support::{Wire, assert_reply};

// NA9171/9173 Benutzerhandbuch, 8.2.3.
const REQUEST: &[u8] = b":070308000002EC\r\n";
const REPLY: &[u8] = b":0703041122334448\r\n";

fn wire() -> Wire {
    Wire::new(Port::serial(Framing::Ascii, Line::default_for(Framing::Ascii)), Duration::from_micros(521))
}

#[test]
fn a_colon_starts_the_frame_anew() {
    for length in 0..REQUEST.len() {
        assert_eq!(wire().send(&REQUEST[..length]).send(REQUEST).replies(), [REPLY]);
    }
}

#[rstest]
#[case::noise("\0\r\nxyz\r")]
#[case::wrong_lrc(":070308000002ED\r\n")]
#[case::no_colon("070308000002EC\r\n")]
#[case::small_letters(":070308000002ec\r\n")]
#[case::not_hex(":0703080G0002EC\r\n")]
#[case::odd_digits(":070308000002EC0\r\n")]
#[case::runt(":\r\n:07\r\n:07F9\r\n")]
#[case::line_feed_alone(":070308000002EC\n")]
#[case::wrong_end(":070308000002EC\rX\n")]
#[case::another_unit(":010300000001FB\r\n")]
fn a_bad_frame_is_ignored_and_the_next_is_served(#[case] frame: &str) {
    assert_eq!(wire().send(frame.as_bytes()).send(REQUEST).replies(), [REPLY]);
}

#[rstest]
#[case(999, 1)]
#[case(1001, 0)]
fn a_pause_over_a_second_drops_the_frame(#[case] millis: u64, #[case] replies: usize) {
    let wire = &mut wire();
    for at in 1..REQUEST.len() {
        wire.send(&REQUEST[..at]).pause(Duration::from_millis(millis)).send(&REQUEST[at..]);
        assert_eq!(wire.replies(), vec![REPLY; replies]);
    }
}

#[test]
fn a_frame_has_at_most_513_characters() {
    let loopback = |data| format!(":07080000{}F1\r\n", "00".repeat(data)).into_bytes();
    assert_eq!(loopback(250).len(), 513);
    assert_eq!(wire().send(&loopback(250)).replies(), [loopback(250)]);
    assert_eq!(wire().send(&loopback(251)).send(&loopback(2000)).send(REQUEST).replies(), [REPLY]);
}

#[rstest]
fn another_delimiter_takes_the_place_of_the_line_feed(#[values(b'!', b':', b'\r', 0)] delimiter: u8) {
    let wire = &mut wire();
    let change = format!("08 0003 {delimiter:02X} 00");
    assert_reply(&mut wire.server, &change, &change);
    assert!(wire.send(REQUEST).replies().is_empty());
    assert_eq!(wire.send(&REQUEST[..REQUEST.len() - 1]).send(&[delimiter]).replies(), [REPLY]);
}
