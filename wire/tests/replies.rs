//! Replies of every function, with the layouts of the application protocol's sections 6 and 7.

mod common;

use common::hex;
use mbspec_wire::reply::{self, DeviceId, Reply, ReplyError, check_form, classify};
use mbspec_wire::request::Length;
use mbspec_wire::{Exception, Request};
use rstest::rstest;

const READ_FILE: &str = "14 0E 06 00 04 00 01 00 02 06 00 03 00 09 00 01";
const WRITE_FILE: &str = "15 0D 06 00 04 00 07 00 03 06 AF 04 BE 10 0D";
const IDENTIFY: &str = "2B 0E 01 00";

#[track_caller]
fn form(request: &str, reply: &[u8]) -> Result<(), ReplyError> {
    let request = hex(request);
    // Any reply fits a malformed request, so a slip in the test's own request would pass unseen.
    assert_eq!(Request::parse(&request).err(), None);
    check_form(&request, reply)
}

#[rstest]
// "Benutzerhandbuch MODBUS-Feldbusknoten NA9171/9173", 8.2.1 to 8.2.10.
#[case::fc01("01 10 00 00 0A", "01 02 55 02")]
#[case::fc02("02 00 00 00 0A", "02 02 80 00")]
#[case::fc03("03 08 00 00 02", "03 04 11 22 33 44")]
#[case::fc04("04 00 00 00 02", "04 04 00 80 00 00")]
#[case::fc05("05 10 01 FF 00", "05 10 01 FF 00")]
#[case::fc06("06 08 00 11 22", "06 08 00 11 22")]
#[case::fc08("08 00 00 11 22", "08 00 00 11 22")]
#[case::fc15("0F 10 00 00 0A 02 55 01", "0F 10 00 00 0A")]
#[case::fc23("17 08 00 00 02 08 00 00 02 04 11 22 33 44", "17 04 11 22 33 44")]
// "TR600 RS485 Schnittstelle mit Modbus Kommunikationsprotokoll", 5.2.
#[case::fc16("10 00 07 00 04 08 00 5A FF FB 00 0A 00 14", "10 00 07 00 04")]
// No manual prints the rest.
#[case::fc01_full_byte("01 00 00 00 08", "01 01 FF")]
#[case::fc07("07", "07 6D")]
#[case::fc08_restart("08 00 01 FF 00", "08 00 01 FF 00")]
#[case::fc08_register("08 00 02 00 00", "08 00 02 12 34")]
#[case::fc08_first_counter("08 00 0B 00 00", "08 00 0B 01 08")]
#[case::fc08_last_counter("08 00 12 00 00", "08 00 12 01 08")]
#[case::fc11_idle("0B", "0B 00 00 01 08")]
#[case::fc11_busy("0B", "0B FF FF 01 08")]
#[case::fc12("0C", "0C 08 00 00 01 08 01 21 20 00")]
#[case::fc12_no_events("0C", "0C 06 FF FF 00 00 00 00")]
#[case::fc17("11", "11 02 2A FF")]
#[case::fc20(READ_FILE, "14 0A 05 06 0D FE 00 20 03 06 33 CD")]
#[case::fc21(WRITE_FILE, WRITE_FILE)]
#[case::fc22("16 00 04 00 F2 00 25", "16 00 04 00 F2 00 25")]
#[case::fc24("18 04 DE", "18 00 06 00 02 01 B8 12 84")]
#[case::fc24_empty("18 04 DE", "18 00 02 00 00")]
#[case::fc43(IDENTIFY, "2B 0E 01 01 00 00 01 00 02 41 42")]
fn good_reply_passes_only_at_its_own_length(#[case] request: &str, #[case] reply: &str) {
    let reply = hex(reply);
    assert_eq!(classify(hex(request)[0], &reply), Ok(Reply::Normal));
    assert_eq!(form(request, &reply), Ok(()));
    assert_ne!(form(request, &reply[..reply.len() - 1]), Ok(()));
    assert_ne!(form(request, &[&reply[..], &[0]].concat()), Ok(()));
}

#[rstest]
#[case::fc03("03 00 00 00 02", "03 04 11 22 33", 5, 6)]
#[case::fc03_no_count("03 00 00 00 02", "03", 1, 6)]
#[case::fc06("06 08 00 11 22", "06 08 00 11 22 00", 6, 5)]
#[case::fc07("07", "07", 1, 2)]
#[case::fc08_counter("08 00 0B 00 00", "08 00 0B 01", 4, 5)]
#[case::fc08_reserved("08 00 15 00 00", "08 00", 2, 3)]
#[case::fc11("0B", "0B 00 00", 3, 5)]
#[case::fc12("0C", "0C", 1, 2)]
#[case::fc16_echoes_data("10 00 00 00 01 02 12 34", "10 00 00 00 01 02 12 34", 8, 5)]
#[case::fc20(READ_FILE, "14 0A 05 06 0D FE 00 20", 8, 12)]
#[case::fc24_no_count("18 04 DE", "18 00 02", 3, 5)]
#[case::fc24("18 04 DE", "18 00 06 00 02 01 B8", 7, 9)]
#[case::fc43_header(IDENTIFY, "2B 0E 01 01 00 00", 6, 7)]
#[case::fc43_object(IDENTIFY, "2B 0E 01 01 00 00 01 00 03 41", 10, 12)]
fn wrong_length(#[case] request: &str, #[case] reply: &str, #[case] found: usize, #[case] right: usize) {
    assert_eq!(form(request, &hex(reply)), Err(ReplyError::Length { found, right }));
}

#[rstest]
#[case::fc01_rounded_down("01 00 00 00 09", "01 01 FF", 1, 1, 2)]
#[case::fc02_spare_byte("02 00 00 00 08", "02 02 FF 00", 1, 2, 1)]
#[case::fc04_counts_registers("04 00 00 00 02", "04 02 11 22 33 44", 1, 2, 4)]
#[case::fc12("0C", "0C 07 00 00 00 00 00 00", 1, 7, 6)]
#[case::fc17("11", "11 03 2A FF", 1, 3, 2)]
#[case::fc20_total(READ_FILE, "14 08 05 06 0D FE 00 20 03 06 33 CD", 1, 8, 10)]
#[case::fc20_second_group(READ_FILE, "14 0A 05 06 0D FE 00 20 02 06 33 CD", 8, 2, 3)]
#[case::fc23_write_quantity("17 00 00 00 02 00 00 00 01 02 00 00", "17 02 00 00", 1, 2, 4)]
#[case::fc24("18 04 DE", "18 00 04 00 02 01 B8 12 84", 1, 4, 6)]
fn wrong_count(
    #[case] request: &str,
    #[case] reply: &str,
    #[case] offset: usize,
    #[case] found: usize,
    #[case] right: usize,
) {
    assert_eq!(form(request, &hex(reply)), Err(ReplyError::Count { offset, found, right }));
}

#[rstest]
#[case::fc05("05 10 01 FF 00", "05 10 01 00 00", 3, 0x00, 0xFF)]
#[case::fc06("06 08 00 11 22", "06 08 01 11 22", 2, 0x01, 0x00)]
#[case::fc08_loopback("08 00 00 11 22", "08 00 00 11 23", 4, 0x23, 0x22)]
#[case::fc08_clear("08 00 0A 00 00", "08 00 0A 00 01", 4, 0x01, 0x00)]
#[case::fc08_counter("08 00 0B 00 00", "08 00 0C 00 00", 2, 0x0C, 0x0B)]
#[case::fc08_reserved("08 00 15 00 00", "08 00 00 00 00", 2, 0x00, 0x15)]
#[case::fc15("0F 10 00 00 0A 02 55 01", "0F 10 00 00 10", 4, 0x10, 0x0A)]
// The reply as misprinted in "TR600 RS485 Schnittstelle mit Modbus Kommunikationsprotokoll", 5.2, example 2.
#[case::fc16("10 00 10 00 02 04 00 00 00 64", "10 00 10 02 02", 3, 0x02, 0x00)]
#[case::fc21(WRITE_FILE, "15 0D 06 00 04 00 07 00 03 06 AF 04 BE 10 0E", 14, 0x0E, 0x0D)]
#[case::fc22("16 00 04 00 F2 00 25", "16 00 04 00 F2 00 17", 6, 0x17, 0x25)]
#[case::fc43(IDENTIFY, "2B 0D 01 01 00 00 00", 1, 0x0D, 0x0E)]
fn wrong_echo(#[case] request: &str, #[case] reply: &str, #[case] offset: usize, #[case] found: u8, #[case] right: u8) {
    assert_eq!(form(request, &hex(reply)), Err(ReplyError::Echo { offset, found, right }));
}

#[rstest]
#[case::lowest_spare_bit("01 00 00 00 0A", "01 02 55 04", 0x04, 6)]
#[case::highest_spare_bit("02 00 00 00 07", "02 01 80", 0x80, 1)]
fn spare_bits_set(#[case] request: &str, #[case] reply: &str, #[case] found: u8, #[case] spare: u32) {
    assert_eq!(form(request, &hex(reply)), Err(ReplyError::Padding { found, spare }));
}

fn faulty_field(result: Result<(), ReplyError>) -> Option<(usize, u8)> {
    match result {
        Err(ReplyError::Field { offset, found, .. }) => Some((offset, found)),
        _ => None,
    }
}

#[rstest]
#[case::fc11_status_high("0B", "0B 12 00 00 00", 1, 0x12)]
#[case::fc11_status_low("0B", "0B 00 01 00 00", 2, 0x01)]
#[case::fc12_status_low("0C", "0C 06 FF 00 00 00 00 00", 3, 0x00)]
#[case::fc12_too_short("0C", "0C 04 00 00 00 00", 1, 0x04)]
#[case::fc20_reference(READ_FILE, "14 0A 05 06 0D FE 00 20 03 07 33 CD", 9, 0x07)]
fn wrong_field(#[case] request: &str, #[case] reply: &str, #[case] offset: usize, #[case] found: u8) {
    assert_eq!(faulty_field(form(request, &hex(reply))), Some((offset, found)));
}

#[test]
fn event_log_holds_at_most_64_events() {
    let log = |count: u8| [vec![0x0C, count], vec![0; count.into()]].concat();
    assert_eq!(form("0C", &log(70)), Ok(()));
    assert_eq!(faulty_field(form("0C", &log(71))), Some((1, 71)));
}

#[test]
fn fifo_holds_at_most_31_entries() {
    let queue = |count: u8| [vec![0x18, 0, 2 + 2 * count, 0, count], vec![0; 2 * usize::from(count)]].concat();
    assert_eq!(form("18 00 00", &queue(31)), Ok(()));
    assert_eq!(faulty_field(form("18 00 00", &queue(32))), Some((4, 32)));
}

#[test]
fn reserved_sub_function_may_return_any_data() {
    assert_eq!(form("08 00 15 00 00", &hex("08 00 15 01 02 03")), Ok(()));
}

#[rstest]
#[case::no_quantity("03 00 00 00 00")]
#[case::vendor("41 01")]
fn malformed_request_fixes_no_form(#[case] request: &str) {
    assert_eq!(check_form(&hex(request), &hex("03 09 00")), Ok(()));
}

#[test]
fn identification_lists_its_objects() {
    let pdu = hex("2B 0E 02 83 FF 05 03 00 02 41 42 01 00 04 01 43");
    let id = DeviceId::parse(&pdu).unwrap();
    assert_eq!((id.code, id.level, id.more, id.next, id.count), (2, 0x83, 0xFF, 5, 3));
    assert_eq!(id.objects().collect::<Vec<_>>(), [(0, &b"AB"[..]), (1, b""), (4, b"C")]);
}

#[rstest]
#[case::defined(0x10, "90 03", 3)]
#[case::undefined(0x03, "83 55", 0x55)]
#[case::function_zero(0x00, "80 01", 1)]
// A server either sets the flag or adds it, and the two differ for a code that already has it.
#[case::flag_set_again(0x83, "83 01", 1)]
#[case::flag_added_again(0x83, "03 01", 1)]
fn exception_reply(#[case] asked: u8, #[case] reply: &str, #[case] code: u8) {
    assert_eq!(classify(asked, &hex(reply)), Ok(Reply::Refused(Exception(code))));
}

#[rstest]
#[case::empty(3, "", ReplyError::Empty)]
#[case::other_function(3, "04 02 00 00", ReplyError::Function { found: 4, asked: 3 })]
// The reply as misprinted in "TR600 RS485 Schnittstelle mit Modbus Kommunikationsprotokoll", 6, example 1.
#[case::other_exception(3, "81 02", ReplyError::Function { found: 0x81, asked: 3 })]
#[case::flag_ignored(0x83, "03 02 00 00", ReplyError::Function { found: 3, asked: 0x83 })]
#[case::no_code(3, "83", ReplyError::ExceptionLength(1))]
#[case::surplus(3, "83 02 00", ReplyError::ExceptionLength(3))]
fn neither_normal_nor_exception(#[case] asked: u8, #[case] reply: &str, #[case] error: ReplyError) {
    assert_eq!(classify(asked, &hex(reply)), Err(error));
}

#[test]
fn reply_has_at_most_253_bytes() {
    assert_eq!(classify(3, &[3; 253]), Ok(Reply::Normal));
    assert_eq!(classify(3, &[3; 254]), Err(ReplyError::Oversized(254)));
}

#[rstest]
#[case::nothing(&[""], Length::AtLeast(1))]
#[case::two_bytes(&["07", "80", "83", "FF"], Length::Exactly(2))]
#[case::before_byte_count(&["01", "02", "03", "04", "0C", "11", "14", "15", "17"], Length::AtLeast(2))]
#[case::after_byte_count(&["01 FA", "04 FA", "0C FA", "11 FA", "14 FA", "15 FA", "17 FA"], Length::Exactly(252))]
#[case::five_bytes(&["05", "06", "0B", "0F", "10"], Length::Exactly(5))]
#[case::mask_write(&["16"], Length::Exactly(7))]
#[case::fifo_before_count(&["18", "18 00"], Length::AtLeast(3))]
#[case::fifo(&["18 00 06"], Length::Exactly(9))]
#[case::open_ended(&["00", "08 00 00", "2B 0E", "41"], Length::Unknown)]
fn length_from_the_first_bytes(#[case] prefixes: &[&str], #[case] expected: Length) {
    for prefix in prefixes {
        assert_eq!(reply::length(&hex(prefix)), expected, "{prefix}");
    }
}
