//! Whole frames from device manuals, misprints included. A case's name has the section.

use mbspec_scenarios::Rule;
use mbspec_wire::Framing;
use rstest::rstest;

use crate::support::{broken, hex};

/// "Benutzerhandbuch MODBUS-Feldbusknoten NA9171/9173".
#[rstest]
#[case::s8_2_1("07 01 1000 000A B8AB > 07 01 02 55 02 8F6D", &[])]
#[case::s8_2_3("07 03 0800 0002 C60D > 07 03 04 1122 3344 2DC6", &[])]
#[case::s8_2_8("07 0F 1000 000A 02 55 01 21C9 > 07 0F 1000 000A D16A", &[])]
#[case::s8_2_10("07 17 0800 0002 0800 0002 04 1122 3344 883F > 07 17 04 1122 3344 2ED2", &[])]
#[case::s8_2_11_corrected("07 01 3000 0001 F2AC > 07 81 02 2190", &[])]
#[case::s8_2_11_misprinted("07 01 3000 0001 F2AC > 07 81 02 22C0", &[Rule::RTU_CRC_TX])]
#[case::s8_2_9_misprinted_and_ignored("07 0F 0800 0002 04 1122 3344 3B12 >", &[])]
#[case::s8_2_9_misprinted_and_answered("07 0F 0800 0002 04 1122 3344 3B12 > 07 8F 03 E430", &[Rule::RTU_CRC_BAD])]
#[case::crc_swapped("07 01 1000 000A B8AB > 07 01 02 55 02 6D8F", &[Rule::RTU_CRC_TX])]
#[case::byte_after("07 01 1000 000A B8AB > 07 01 02 55 02 8F6D FF", &[Rule::RTU_FRAME])]
#[case::twice("07 01 1000 000A B8AB > 07 01 02 55 02 8F6D 07 01 02 55 02 8F6D", &[Rule::PDU_REPLY_ONE])]
#[case::other_address("07 01 1000 000A B8AB > 08 01 02 55 02 DB6C", &[Rule::SER_ADDR_ECHO])]
#[case::neighbour_asked("08 01 1000 000A B854 > 07 01 02 55 02 8F6D", &[Rule::SER_ADDR_OTHER])]
#[case::broadcast_answered("00 06 0800 1122 0632 > 07 06 0800 1122 0785", &[Rule::SER_BCAST_SILENT])]
#[case::broadcast_lost("00 06 0800 0000 8A7B > ; 07 03 0800 0002 C60D > 07 03 04 1122 3344 2DC6", &[Rule::SER_BCAST_WRITE])]
#[case::broadcast_obeyed("00 06 0800 1122 0632 > ; 07 03 0800 0002 C60D > 07 03 04 1122 3344 2DC6", &[])]
fn rtu(#[case] exchanges: &str, #[case] rules: &[Rule]) {
    assert_eq!(broken(Framing::Rtu, 7, exchanges, hex), rules);
}

/// The same manual. CR LF is added to each frame.
#[rstest]
#[case::s8_2_1(":07011000000ADE > :07010255029F", &[])]
#[case::s8_2_5(":07051001FF00E4 > :07051001FF00E4", &[])]
#[case::s8_2_11(":070130000001C7 > :07810276", &[])]
#[case::s8_2_3_corrected(":070308000002EC > :0703041122334448", &[])]
#[case::s8_2_3_misprinted(":070308000002EC > :0703041122334438", &[Rule::ASCII_LRC_TX])]
#[case::s8_2_9_misprinted_and_ignored(":070F08000002041122334431 >", &[])]
#[case::s8_2_9_misprinted_and_answered(":070F08000002041122334431 > :078F0367", &[Rule::ASCII_LRC_BAD])]
#[case::lower_case(":07011000000ADE > :07010255029f", &[Rule::ASCII_HEX_TX])]
#[case::no_colon(":07011000000ADE > 07010255029F", &[Rule::ASCII_FRAME])]
#[case::other_address(":07011000000ADE > :08010255029E", &[Rule::SER_ADDR_ECHO])]
fn ascii(#[case] exchanges: &str, #[case] rules: &[Rule]) {
    assert_eq!(broken(Framing::Ascii, 7, exchanges, |text| format!("{text}\r\n").into_bytes()), rules);
}

/// Camille Bauer's "Modbus-Grundlagen".
#[rstest]
#[case::s2_4_read("0000 0000 0006 FF 03 006B 0002 > 0000 0000 0007 FF 03 04 CCCD 428D", &[])]
#[case::s2_4_loopback("0000 0000 0006 FF 08 0000 AA55 > 0000 0000 0006 FF 08 0000 AA55", &[])]
#[case::transaction("0000 0000 0006 FF 03 006B 0002 > 0001 0000 0007 FF 03 04 CCCD 428D", &[Rule::TCP_TID_ECHO])]
#[case::protocol("0000 0000 0006 FF 03 006B 0002 > 0000 0001 0007 FF 03 04 CCCD 428D", &[Rule::TCP_PROTO_TX])]
#[case::length("0000 0000 0006 FF 03 006B 0002 > 0000 0000 0006 FF 03 04 CCCD 428D", &[Rule::TCP_LEN_TX])]
#[case::unit("0000 0000 0006 FF 03 006B 0002 > 0000 0000 0007 01 03 04 CCCD 428D", &[Rule::TCP_UNIT_ECHO])]
#[case::other_protocol_ignored("0000 0001 0006 FF 03 006B 0002 >", &[])]
#[case::other_protocol_served("0000 0001 0006 FF 03 006B 0002 > 0000 0000 0007 FF 03 04 CCCD 428D", &[Rule::TCP_PROTO_ID])]
fn tcp(#[case] exchanges: &str, #[case] rules: &[Rule]) {
    assert_eq!(broken(Framing::Tcp, 255, exchanges, hex), rules);
}
