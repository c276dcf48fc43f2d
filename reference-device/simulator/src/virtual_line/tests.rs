use mbspec_scenarios::bundled;
use mbspec_wire::Framing;

use super::*;
use crate::build_on_line;

// At 9600 baud a character takes 1145.83 µs and t3.5 is 4010.4 µs (Modbus over Serial Line V1.02, 2.5.1.1).
const READ: [u8; 8] = [0x01, 0x03, 0x00, 0x00, 0x00, 0x01, 0x84, 0x0A];
const REPLY: [u8; 7] = [0x01, 0x03, 0x02, 0x00, 0x00, 0xB8, 0x44];

/// What the client receives within a second of writing `bytes`, with each arrival in microseconds.
fn heard(conditions: Conditions, format: &str, bytes: &[u8]) -> Vec<(u128, Vec<u8>)> {
    let line = Line { baud: 9600.try_into().unwrap(), format: format.parse().unwrap() };
    let profile = bundled::profile(bundled::GENERIC).unwrap().unwrap();
    let mut device = build_on_line(&profile, 1, &[], &conditions).unwrap();
    let port = device.open(PortKind { framing: Framing::Rtu, line, batched: false }, Duration::ZERO).unwrap();
    device.on_bytes(port, bytes, Duration::ZERO);
    let mut heard = Vec::new();
    while let Some(now) = device.next_deadline(port).filter(|now| now.as_secs() < 1) {
        while let Some(Output::Bytes(bytes)) = device.poll(port, now) {
            heard.push((now.as_micros(), bytes));
        }
    }
    heard
}

fn bytes_of(heard: Vec<(u128, Vec<u8>)>) -> Vec<u8> {
    heard.into_iter().flat_map(|(_, bytes)| bytes).collect()
}

#[test]
fn the_reply_follows_the_request_after_t35_one_character_at_a_time() {
    let heard = heard(Conditions::default(), "8E1", &READ);
    // 8 + 3.5 + 1 characters, and 8 + 3.5 + 7.
    assert_eq!((heard[0].0, heard[6].0), (14_322, 21_197));
    assert_eq!(bytes_of(heard), REPLY);
}

#[test]
fn a_latency_timer_hands_the_bytes_over_at_its_ticks() {
    let heard = heard(Conditions { latency: Some(Duration::from_millis(16)), ..Conditions::default() }, "8E1", &READ);
    assert_eq!(heard, [(16_000, REPLY[..2].to_vec()), (32_000, REPLY[2..].to_vec())]);
}

#[test]
fn an_echo_comes_before_the_reply() {
    let heard = heard(Conditions { echo: true, ..Conditions::default() }, "8E1", &READ);
    assert_eq!(bytes_of(heard), [&READ[..], &REPLY].concat());
}

#[test]
fn a_neighbour_answers_for_its_own_unit() {
    let conditions = Conditions { neighbours: vec![2], ..Conditions::default() };
    let heard = heard(conditions, "8E1", &[0x02, 0x03, 0x00, 0x00, 0x00, 0x01, 0x84, 0x39]);
    assert_eq!(bytes_of(heard), [0x02, 0x03, 0x02, 0x00, 0x00, 0xFC, 0x44]);
}

#[test]
fn two_devices_at_one_address_collide() {
    let heard = bytes_of(heard(Conditions { neighbours: vec![1], ..Conditions::default() }, "8E1", &READ));
    assert!(!heard.is_empty() && !heard.windows(REPLY.len()).any(|window| window == REPLY), "{heard:02X?}");
}

#[test]
fn noise_flips_a_bit_or_shows_as_a_parity_error() {
    let always = Conditions { noise: Some(1), echo: true, ..Conditions::default() };
    assert_eq!(bytes_of(heard(always.clone(), "8E1", &READ)), [0; 8]);
    let flips: Vec<_> =
        bytes_of(heard(always, "8N2", &READ)).iter().zip(READ).map(|(byte, sent)| (byte ^ sent).count_ones()).collect();
    assert_eq!(flips, [1; 8]);
}

#[test]
fn a_batch_comes_when_it_is_full_and_the_rest_after_four_quiet_characters() {
    let heard = heard(Conditions { batch: Some(4), ..Conditions::default() }, "8E1", &READ);
    // 8 + 3.5 + 4 characters, and 8 + 3.5 + 7 + 4.
    assert_eq!(heard, [(17_760, REPLY[..4].to_vec()), (25_781, REPLY[4..].to_vec())]);
}

#[test]
fn each_driver_that_lets_go_leaves_a_stray_byte() {
    let conditions = Conditions { stray_before: Some(0xFF), stray_after: Some(0), echo: true, ..Conditions::default() };
    assert_eq!(bytes_of(heard(conditions, "8E1", &READ)), [&READ[..], &[0xFF], &REPLY, &[0]].concat());
}

#[test]
fn a_driver_that_lets_go_late_destroys_the_start_of_the_reply() {
    let late = |ms| Conditions { release: Some(Duration::from_millis(ms)), ..Conditions::default() };
    assert_eq!(bytes_of(heard(late(4), "8E1", &READ)), REPLY);
    // The first character ends after 5.2 ms, and the second after 6.3 ms.
    assert_eq!(bytes_of(heard(late(6), "8E1", &READ)), [&[0x81], &REPLY[2..]].concat());
}

#[test]
fn a_second_master_asks_the_neighbours_for_every_function() {
    let conditions =
        Conditions { neighbours: vec![2], poller: Some(Duration::from_millis(400)), ..Conditions::default() };
    let heard = bytes_of(heard(conditions, "8E1", &[]));
    let has = |head: &[u8]| heard.windows(head.len()).any(|window| window == head);
    assert!(has(&[2, 1, 0, 0, 0, 1]) && has(&[2, 1, 1, 0]) && has(&[2, 2, 0, 0, 0, 0xC0]), "{heard:02X?}");
}
