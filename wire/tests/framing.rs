//! Each framing against literal bytes, and each way in which a frame can be wrong.

mod common;

use common::hex;
use mbspec_wire::frame::mbap_frame_len;
use mbspec_wire::{FrameError, Framing, Header};
use rstest::rstest;

fn encoded(framing: Framing, header: Header, pdu: &[u8]) -> Vec<u8> {
    let mut frame = Vec::new();
    framing.encode(header, pdu, |byte| frame.push(byte));
    frame
}

fn unit(unit: u8) -> Header {
    Header { unit, transaction: 0 }
}

#[track_caller]
fn assert_both_ways(framing: Framing, header: Header, pdu: &[u8], frame: &[u8]) {
    assert_eq!(encoded(framing, header, pdu), frame);
    assert_eq!(framing.decode(frame).map(|adu| (adu.header, adu.pdu.to_vec())), Ok((header, pdu.to_vec())));
    assert_eq!(framing.frame_len(pdu.len()), frame.len());
}

// "Benutzerhandbuch MODBUS-Feldbusknoten NA9171/9173" prints each telegram in both modes.
#[rstest]
#[case::s8_2_1_request("01 10 00 00 0A", "07 01 10 00 00 0A B8 AB", ":07011000000ADE\r\n")]
#[case::s8_2_1_reply("01 02 55 02", "07 01 02 55 02 8F 6D", ":07010255029F\r\n")]
#[case::s8_2_2_reply("02 02 80 00", "07 02 02 80 00 50 78", ":070202800075\r\n")]
#[case::s8_2_3_request("03 08 00 00 02", "07 03 08 00 00 02 C6 0D", ":070308000002EC\r\n")]
#[case::s8_2_4_reply("04 04 00 80 00 00", "07 04 04 00 80 00 00 9C 6C", ":0704040080000071\r\n")]
#[case::s8_2_5("05 10 01 FF 00", "07 05 10 01 FF 00 D9 5C", ":07051001FF00E4\r\n")]
#[case::s8_2_6("06 08 00 11 22", "07 06 08 00 11 22 07 85", ":070608001122B8\r\n")]
#[case::s8_2_7("08 00 00 11 22", "07 08 00 00 11 22 6C 24", ":070800001122BE\r\n")]
#[case::s8_2_8_request("0F 10 00 00 0A 02 55 01", "07 0F 10 00 00 0A 02 55 01 21 C9", ":070F1000000A02550178\r\n")]
#[case::s8_2_10_reply("17 04 11 22 33 44", "07 17 04 11 22 33 44 2E D2", ":0717041122334434\r\n")]
fn na917x_telegrams(#[case] pdu: &str, #[case] rtu: &str, #[case] ascii: &str) {
    assert_both_ways(Framing::Rtu, unit(7), &hex(pdu), &hex(rtu));
    assert_both_ways(Framing::Ascii, unit(7), &hex(pdu), ascii.as_bytes());
}

// "TR600 RS485 Schnittstelle mit Modbus Kommunikationsprotokoll".
#[rstest]
#[case::s5_1_request(1, "03 00 01 00 04", "01 03 00 01 00 04 15 C9")]
#[case::s5_1_reply(10, "03 04 02 5A FF FB", "0A 03 04 02 5A FF FB 61 2B")]
#[case::s5_2_request(10, "10 00 10 00 02 04 00 00 00 64", "0A 10 00 10 00 02 04 00 00 00 64 D6 6C")]
#[case::s6_exception(10, "90 03", "0A 90 03 7D C3")]
fn tr600_telegrams(#[case] address: u8, #[case] pdu: &str, #[case] frame: &str) {
    assert_both_ways(Framing::Rtu, unit(address), &hex(pdu), &hex(frame));
}

// Camille Bauer, "Modbus-Grundlagen", 2.4.
#[rstest]
#[case::read("03 00 6B 00 02", "00 00 00 00 00 06 FF 03 00 6B 00 02")]
#[case::read_reply("03 04 CC CD 42 8D", "00 00 00 00 00 07 FF 03 04 CC CD 42 8D")]
#[case::loopback("08 00 00 AA 55", "00 00 00 00 00 06 FF 08 00 00 AA 55")]
#[case::write_reply("10 01 8F 00 02", "00 00 00 00 00 06 FF 10 01 8F 00 02")]
fn camille_bauer_telegrams(#[case] pdu: &str, #[case] frame: &str) {
    assert_both_ways(Framing::Tcp, unit(0xFF), &hex(pdu), &hex(frame));
}

#[test]
fn transaction_id_is_big_endian() {
    assert_both_ways(Framing::Tcp, Header { unit: 9, transaction: 0x1234 }, &[7], &hex("12 34 00 00 00 02 09 07"));
}

#[test]
fn shortest_serial_frames_hold_one_pdu_byte() {
    assert_both_ways(Framing::Rtu, unit(2), &[7], &hex("02 07 41 12"));
    assert_both_ways(Framing::Ascii, unit(2), &[7], b":0207F7\r\n");
}

#[rstest]
#[case(Framing::Tcp, 260)]
#[case(Framing::Rtu, 256)]
#[case(Framing::Ascii, 513)]
fn longest_frame_holds_253_pdu_bytes(#[case] framing: Framing, #[case] most: usize) {
    let longest = encoded(framing, unit(1), &[0x55; 253]);
    assert_eq!(longest.len(), most);
    let pdu = framing.decode(&longest).unwrap().pdu;
    assert_eq!(pdu.as_slice(), [0x55; 253]);
    assert_eq!(framing.frame(unit(1), &pdu).as_slice(), longest);

    let over = encoded(framing, unit(1), &[0x55; 254]);
    assert_eq!(framing.decode(&over), Err(FrameError::TooLong { length: over.len(), most }));
}

#[rstest]
#[case(Framing::Tcp, b"\0\0\0\0\0\x01\x01", 8)]
#[case(Framing::Rtu, b"\x01\x7E\x80", 4)]
#[case(Framing::Ascii, b":01FF\r\n", 9)]
fn empty_pdu_can_be_sent_but_is_no_frame(#[case] framing: Framing, #[case] frame: &[u8], #[case] least: usize) {
    assert_eq!(encoded(framing, unit(1), &[]), frame);
    assert_eq!(framing.decode(frame), Err(FrameError::TooShort { length: frame.len(), least }));
    assert_eq!(framing.decode(&[]), Err(FrameError::TooShort { length: 0, least }));
}

#[test]
fn oversized_pdu_is_sent_with_its_true_length() {
    assert_eq!(encoded(Framing::Tcp, unit(1), &[0; 300])[..7], hex("00 00 00 00 01 2D 01"));
}

#[rstest]
#[case::swapped("01 03 00 01 00 04 C9 15", 6, [0xC9, 0x15], [0x15, 0xC9])]
#[case::low_byte("02 07 40 12", 2, [0x40, 0x12], [0x41, 0x12])]
#[case::high_byte("02 07 41 13", 2, [0x41, 0x13], [0x41, 0x12])]
// A misprint in "SPS-Programmierbarer I/O-Controller NA9371/NA9372/NA9373", 13.2.10.
#[case::misprint("07 0F 10 00 00 0A 02 55 01 6C 24", 9, [0x6C, 0x24], [0x21, 0xC9])]
fn wrong_crc(#[case] frame: &str, #[case] offset: usize, #[case] found: [u8; 2], #[case] right: [u8; 2]) {
    assert_eq!(Framing::Rtu.decode(&hex(frame)), Err(FrameError::Crc { offset, found, right }));
}

#[rstest]
// A misprint in "Benutzerhandbuch MODBUS-Feldbusknoten NA9171/9173", 8.2.3.
#[case::lrc(":0703041122334438\r\n", FrameError::Lrc { offset: 15, found: 0x38, right: 0x48 })]
#[case::no_colon("07011000000ADE\r\n", FrameError::NoColon { found: b'0' })]
#[case::no_terminator(":07011000000ADE", FrameError::NoTerminator { offset: 13 })]
#[case::reversed_terminator(":07011000000ADE\n\r", FrameError::NoTerminator { offset: 15 })]
#[case::no_cr(":07011000000ADE \n", FrameError::NoTerminator { offset: 15 })]
#[case::high_digit(":07G11000000ADE\r\n", FrameError::NotHex { offset: 3, found: b'G' })]
#[case::low_digit(":070 1000000ADE\r\n", FrameError::NotHex { offset: 4, found: b' ' })]
#[case::lower_case(":07011000000aDE\r\n", FrameError::NotHex { offset: 12, found: b'a' })]
#[case::odd_digits(":07011000000AD\r\n", FrameError::OddDigits { offset: 13 })]
fn wrong_ascii_frame(#[case] frame: &str, #[case] error: FrameError) {
    assert_eq!(Framing::Ascii.decode(frame.as_bytes()), Err(error));
}

#[rstest]
#[case::protocol_low("00 00 00 01 00 06 FF 03 00 6B 00 02", FrameError::ProtocolId { found: 1 })]
#[case::protocol_high("00 00 01 00 00 06 FF 03 00 6B 00 02", FrameError::ProtocolId { found: 256 })]
#[case::length_omits_unit("00 00 00 00 00 05 FF 03 00 6B 00 02", FrameError::Length { declared: 5, actual: 6 })]
#[case::length_high_byte("00 00 00 00 01 06 FF 03 00 6B 00 02", FrameError::Length { declared: 262, actual: 6 })]
#[case::trailer("00 00 00 00 00 06 FF 03 00 6B 00 02 00 00", FrameError::Length { declared: 6, actual: 8 })]
fn wrong_tcp_frame(#[case] frame: &str, #[case] error: FrameError) {
    assert_eq!(Framing::Tcp.decode(&hex(frame)), Err(error));
}

#[test]
fn checksum_errors_give_the_right_value() {
    let message = |framing: Framing, frame: &[u8]| framing.decode(frame).unwrap_err().to_string();
    assert_eq!(message(Framing::Rtu, &hex("02 07 12 41")), "the CRC at byte 2 is 12 41, and should be 41 12");
    assert_eq!(message(Framing::Ascii, b":020700\r\n"), "the LRC at character 5 is 00, and should be F7");
}

#[rstest]
#[case("00 00 00 00 00", None)]
#[case("00 00 00 00 00 06", Some(12))]
#[case("00 00 00 00 FF FF 01", Some(65_541))]
fn mbap_length_is_known_after_six_bytes(#[case] prefix: &str, #[case] expected: Option<usize>) {
    assert_eq!(mbap_frame_len(&hex(prefix)), expected);
}
