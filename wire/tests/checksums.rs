//! The CRC and the LRC against published values.

mod common;

use common::hex;
use mbspec_wire::checksum::{crc, lrc};
use proptest::{collection::vec, prelude::*};
use rstest::rstest;

#[rstest]
#[case::initial_value("", [0xFF, 0xFF])]
#[case::serial_line_guide_6_2_2("02 07", [0x41, 0x12])]
#[case::standard_check_string("31 32 33 34 35 36 37 38 39", [0x37, 0x4B])]
// "TR600 RS485 Schnittstelle mit Modbus Kommunikationsprotokoll", 5.1 and 5.2.
#[case::tr600_read("01 03 00 01 00 04", [0x15, 0xC9])]
#[case::tr600_write("01 10 00 07 00 04 08 00 5A FF FB 00 0A 00 14", [0x68, 0x62])]
fn crc_is_sent_low_byte_first(#[case] bytes: &str, #[case] expected: [u8; 2]) {
    assert_eq!(crc(&hex(bytes)), expected);
}

#[rstest]
#[case::nothing("", 0x00)]
#[case::sum_of_256("80 80", 0x00)]
// "Benutzerhandbuch MODBUS-Feldbusknoten NA9171/9173", 8.2.1 and 8.2.5.
#[case::na917x_read("07 01 10 00 00 0A", 0xDE)]
#[case::na917x_write_with_carry("07 05 10 01 FF 00", 0xE4)]
fn lrc_is_the_negated_sum(#[case] bytes: &str, #[case] expected: u8) {
    assert_eq!(lrc(&hex(bytes)), expected);
}

/// The shift-and-xor procedure of the serial line guide, which shares nothing with the table-driven one.
fn crc_bit_by_bit(bytes: &[u8]) -> u16 {
    let shift = |register: u16, _| if register & 1 == 1 { register >> 1 ^ 0xA001 } else { register >> 1 };
    bytes.iter().fold(0xFFFF, |register, byte| (0..8).fold(register ^ u16::from(*byte), shift))
}

proptest! {
    #[test]
    fn crc_agrees_with_the_bitwise_procedure(bytes in vec(any::<u8>(), 0..300)) {
        prop_assert_eq!(crc(&bytes), crc_bit_by_bit(&bytes).to_le_bytes());
    }

    #[test]
    fn bytes_and_their_lrc_sum_to_zero(bytes in vec(any::<u8>(), 0..300)) {
        let sum: u32 = bytes.iter().copied().map(u32::from).sum();
        prop_assert_eq!((sum + u32::from(lrc(&bytes))) % 256, 0);
    }
}
