//! Typed requests and expected frames, against literal bytes.

use mbspec_scenarios::scenario::{Ask, Expected};
use mbspec_wire::Framing;
use rstest::rstest;

use crate::support::{asks, bytes_of, cases, one_case, pattern, profile};

const PROFILE: &str = "name = 'a'\nfunctions = [1, 3, 5, 16]\nnumbering = 'modicon'\nword_order = 'DCBA'";

fn ask(keys: &str, step: &str, framing: Framing) -> Ask {
    asks(&cases(&one_case(&format!("{keys}\n[[case.step]]\n{step}")), &profile(PROFILE), framing)[0])[0].clone()
}

#[rstest]
// The worked examples of the Modbus Application Protocol V1.1b3, section 6.
#[case("function = 1, address = 19, quantity = 19", "01 00 13 00 13")]
#[case("function = 2, address = 196, quantity = 22", "02 00 C4 00 16")]
#[case("function = 3, address = 107, quantity = 3", "03 00 6B 00 03")]
#[case("function = 4, address = 8", "04 00 08 00 01")]
#[case("function = 5, address = 172, values = [1]", "05 00 AC FF 00")]
#[case("function = 6, address = 1, value = 3", "06 00 01 00 03")]
#[case("function = 15, address = 19, values = [1, 0, 1, 1, 0, 0, 1, 1, 1, 0]", "0F 00 13 00 0A 02 CD 01")]
#[case("function = 16, address = 1, values = [0x000A, 0x0102]", "10 00 01 00 02 04 00 0A 01 02")]
#[case("function = 22, address = 4, and_mask = 0xF2, or_mask = 0x25", "16 00 04 00 F2 00 25")]
#[case(
    "function = 23, address = 3, quantity = 6, write_address = 14, write_quantity = 3, value = 0xFF",
    "17 00 03 00 06 00 0E 00 03 06 00 FF 00 FF 00 FF"
)]
// Defaults, and requests that are wrong on purpose.
#[case("", "03 00 00 00 01")]
#[case("function = 0x2C", "2C 00 00 00 01")]
#[case("function = 5, address = 0, value = 1", "05 00 00 00 01")]
#[case("function = 6, address = 0, value = -5", "06 00 00 FF FB")]
#[case("function = 15, address = 0, quantity = 4, fill = 'i'", "0F 00 00 00 04 01 0A")]
#[case("function = 15, address = 0, quantity = 4, spare_bits = 1", "0F 00 00 00 04 01 F0")]
#[case("function = 16, address = 0, quantity = 0", "10 00 00 00 00 00")]
#[case("function = 16, address = 0, quantity = 124, fill = 0x11234", "10 00 00 00 7C 02 12 34")]
#[case(
    "function = 16, address = 0, quantity = 1, byte_count = 3, values = [0x0102, 0x0304]",
    "10 00 00 00 01 03 01 02 03"
)]
fn a_request_from_its_fields(#[case] fields: &str, #[case] pdu: &str) {
    assert_eq!(bytes_of(&ask("", &format!("send.request = {{ {fields} }}"), Framing::Tcp)), pdu);
}

#[rstest]
// Camille Bauer, Modbus-Grundlagen, 1.7.
#[case("read = { number = 40108, type = 'f32' }", "03 00 6B 00 02")]
#[case("write = { number = 40302, type = 'u32', order = 'CDAB', value = 16908298 }", "10 01 2D 00 02 04 00 0A 01 02")]
// No manual prints the rest.
#[case("write = { address = 0, type = 'u32', value = 0x11223344 }", "10 00 00 00 02 04 44 33 22 11")]
#[case("write = { address = 0, type = 'i16', order = 'AB', scale = 0.1, value = -0.5 }", "10 00 00 00 01 02 FF FB")]
#[case("write = { table = 'coils', address = 172, value = 1 }", "05 00 AC FF 00")]
#[case("read = { table = 'input', address = 8, type = 'text', length = 9 }", "04 00 08 00 09")]
#[case("pdu = '0x03,006b {-5} {unit:byte}'", "03 00 6B FF FB 11")]
fn a_request_from_a_typed_value(#[case] send: &str, #[case] pdu: &str) {
    assert_eq!(bytes_of(&ask("", &format!("send.{send}"), Framing::Tcp)), pdu);
}

#[rstest]
#[case(Framing::Rtu, "rtu = '01 03 02 12 ?? ?? ??'", "03 02 12 ??", Some(1), None)]
#[case(Framing::Rtu, "rtu = '?? 03 ...'", "03 ...", None, None)]
#[case(Framing::Ascii, "ascii = \":070202800075\\r\\n\"", "02 02 80 00", Some(7), None)]
#[case(Framing::Tcp, "tcp = '1234 0000 0005 FF 03 02 ????'", "03 02 ?? ??", Some(255), Some(0x1234))]
#[case(Framing::Tcp, "tcp = '???? ???? ???? FF 03 ...'", "03 ...", Some(255), None)]
#[case::the_length_closes_an_open_end(Framing::Tcp, "tcp = '???? 0000 0005 FF 03 ...'", "03 ?? ?? ??", Some(255), None)]
#[case::a_serial_line_has_no_transaction(Framing::Rtu, "tcp = '1234 0000 0003 FF 83 02'", "83 02", Some(255), None)]
fn an_expected_frame(
    #[case] framing: Framing,
    #[case] expect: &str,
    #[case] pdu: &str,
    #[case] unit: Option<u8>,
    #[case] transaction: Option<u16>,
) {
    let step = format!("send.tcp = '1234 0000 0006 FF 03 0000 0001'\nexpect.{expect}");
    let expected = Expected::Pdu { pattern: pattern(pdu), unit, transaction };
    assert_eq!(ask("given.state = 'Any'", &step, framing).expect, [expected]);
}

#[rstest]
#[case("03 ??", &[3, 9], true)]
#[case("03 ??", &[3], false)]
#[case("03 ??", &[3, 9, 9], false)]
#[case("03 ??", &[4, 9], false)]
#[case("03 ...", &[3], true)]
#[case("03 ...", &[3, 9, 9], true)]
#[case("03 ...", &[], false)]
fn a_pattern_matches(#[case] text: &str, #[case] bytes: &[u8], #[case] matches: bool) {
    assert_eq!(pattern(text).matches(bytes), matches);
}
