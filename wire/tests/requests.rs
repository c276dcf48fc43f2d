//! Requests of every function, with the layouts and limits of the application protocol's section 6.

mod common;

use common::hex;
use mbspec_wire::request::{self, FileGroup, Length};
use mbspec_wire::{Request, RequestError, Span, Table};
use rstest::rstest;

fn span(start: u16, quantity: u16) -> Span {
    Span { start, quantity }
}

/// `head`, followed by `count` data bytes.
fn padded(head: &str, count: usize) -> Vec<u8> {
    [hex(head), vec![0; count]].concat()
}

#[rstest]
#[case::fc01("01 00 13 00 13", Table::Coils, span(19, 19))]
#[case::fc02("02 00 C4 00 16", Table::Discrete, span(196, 22))]
#[case::fc03("03 00 6B 00 03", Table::Holding, span(107, 3))]
#[case::fc04("04 12 34 00 01", Table::Input, span(0x1234, 1))]
#[case::most_bits("01 00 00 07 D0", Table::Coils, span(0, 2000))]
// Exception 02 is due here, not 03, so the request must get as far as the device.
#[case::past_the_last_address("03 FF FF 00 02", Table::Holding, span(65_535, 2))]
fn reads_parse_and_build(#[case] pdu: &str, #[case] table: Table, #[case] span: Span) {
    assert_eq!(Request::parse(&hex(pdu)), Ok(Request::Read { table, span }));
    assert_eq!(request::read_pdu(table, span).to_vec(), hex(pdu));
}

#[rstest]
#[case::fc05_on("05 00 AC FF 00", Request::WriteCoil { address: 172, on: true })]
#[case::fc05_off("05 00 AC 00 00", Request::WriteCoil { address: 172, on: false })]
#[case::fc06("06 08 00 11 22", Request::WriteRegister { address: 0x0800, value: 0x1122 })]
#[case::fc07("07", Request::ExceptionStatus)]
#[case::fc08_loopback("08 00 00 A5 37", Request::Diagnostic { sub: 0, data: &[0xA5, 0x37] })]
#[case::fc08_empty_loopback("08 00 00", Request::Diagnostic { sub: 0, data: &[] })]
#[case::fc08_long_loopback("08 00 00 01 02 03", Request::Diagnostic { sub: 0, data: &[1, 2, 3] })]
#[case::fc08_counter("08 00 0B 00 00", Request::Diagnostic { sub: 11, data: &[0, 0] })]
#[case::fc08_reserved("08 01 00 09", Request::Diagnostic { sub: 256, data: &[9] })]
#[case::fc11("0B", Request::EventCounter)]
#[case::fc12("0C", Request::EventLog)]
#[case::fc15("0F 00 13 00 0A 02 CD 01", Request::WriteCoils { span: span(19, 10), data: &[0xCD, 0x01] })]
#[case::fc16("10 00 01 00 02 04 00 0A 01 02", Request::WriteRegisters { span: span(1, 2), data: &[0, 10, 1, 2] })]
#[case::fc17("11", Request::ServerId)]
#[case::fc22("16 00 04 00 F2 00 25", Request::MaskWrite { address: 4, and: 0xF2, or: 0x25 })]
#[case::fc23(
    "17 00 03 00 06 00 0E 00 01 02 00 FF",
    Request::ReadWrite { read: span(3, 6), write: span(14, 1), data: &[0x00, 0xFF] }
)]
#[case::fc24("18 04 DE", Request::ReadFifo { address: 1246 })]
#[case::fc43_stream("2B 0E 01 00", Request::DeviceId { code: 1, object: 0 })]
#[case::fc43_one("2B 0E 04 80", Request::DeviceId { code: 4, object: 0x80 })]
fn other_functions_parse(#[case] pdu: &str, #[case] expected: Request<'static>) {
    assert_eq!(Request::parse(&hex(pdu)), Ok(expected));
}

fn group(reference: u8, file: u16, records: Span, data: &[u8]) -> FileGroup<'_> {
    FileGroup { reference, file, records, data }
}

#[test]
fn file_read_lists_its_groups() {
    let pdu = hex("14 0E 06 00 04 00 01 00 02 06 00 03 00 09 00 02");
    let Ok(Request::ReadFile(groups)) = Request::parse(&pdu) else { panic!("not a file read") };
    assert_eq!(groups.collect::<Vec<_>>(), [group(6, 4, span(1, 2), &[]), group(6, 3, span(9, 2), &[])]);
}

// A wrong reference type draws exception 02, so it is left to the device.
#[test]
fn file_write_lists_its_groups_whatever_their_reference() {
    let pdu = hex("15 14 06 00 04 00 07 00 02 06 AF 04 BE 05 00 01 00 00 00 01 10 0D");
    let Ok(Request::WriteFile(groups)) = Request::parse(&pdu) else { panic!("not a file write") };
    let expected = [group(6, 4, span(7, 2), &[0x06, 0xAF, 0x04, 0xBE]), group(5, 1, span(0, 1), &[0x10, 0x0D])];
    assert_eq!(groups.collect::<Vec<_>>(), expected);
}

#[rstest]
#[case::fc02("02 00 00 07 D0", 0)]
#[case::fc03("03 00 00 00 7D", 0)]
#[case::fc04("04 00 00 00 7D", 0)]
#[case::fc15("0F 00 00 07 B0 F6", 246)]
#[case::fc16("10 00 00 00 7B F6", 246)]
#[case::fc20("14 F5", 245)]
#[case::fc21("15 FB 06 00 01 00 00 00 7A", 244)]
#[case::fc23("17 00 00 00 7D 00 00 00 79 F2", 242)]
fn largest_request_is_accepted(#[case] head: &str, #[case] data: usize) {
    assert_eq!(Request::parse(&padded(head, data)).err(), None);
}

#[rstest]
#[case::fc01_none("01 00 00 00 00", 0, 3, 0, 2000)]
#[case::fc01("01 00 00 07 D1", 0, 3, 2001, 2000)]
#[case::fc02("02 00 00 07 D1", 0, 3, 2001, 2000)]
#[case::fc03("03 00 00 00 7E", 0, 3, 126, 125)]
#[case::fc03_high_byte("03 00 00 01 01", 0, 3, 257, 125)]
#[case::fc04("04 00 00 00 7E", 0, 3, 126, 125)]
#[case::fc15_none("0F 00 00 00 00 00", 0, 3, 0, 1968)]
#[case::fc15("0F 00 00 07 B1 F7", 247, 3, 1969, 1968)]
#[case::fc16_none("10 00 00 00 00 00", 0, 3, 0, 123)]
#[case::fc16("10 00 00 00 7C 02", 2, 3, 124, 123)]
#[case::fc23_read("17 00 00 00 7E 00 00 00 01 02", 2, 3, 126, 125)]
#[case::fc23_no_write("17 00 00 00 01 00 00 00 00 00", 0, 7, 0, 121)]
#[case::fc23_write("17 00 00 00 01 00 00 00 7A 02", 2, 7, 122, 121)]
fn quantity_out_of_range(
    #[case] head: &str,
    #[case] data: usize,
    #[case] offset: usize,
    #[case] found: u16,
    #[case] most: u16,
) {
    assert_eq!(Request::parse(&padded(head, data)), Err(RequestError::Quantity { offset, found, most }));
}

#[rstest]
#[case::empty("", RequestError::Empty)]
#[case::function_zero("00", RequestError::UnknownFunction(0))]
#[case::unassigned("2C 00 00", RequestError::UnknownFunction(0x2C))]
#[case::exception_flag("83 00 00 00 01", RequestError::UnknownFunction(0x83))]
#[case::canopen("2B 0D 01 00", RequestError::UnknownInterface(13))]
#[case::short_read("03 00 00", RequestError::Short { length: 3, needed: 5 })]
#[case::no_sub_function("08 00", RequestError::Short { length: 2, needed: 3 })]
#[case::no_byte_count("10 00 00 00 01", RequestError::Short { length: 5, needed: 6 })]
#[case::short_data("10 00 00 00 01 02 00", RequestError::Short { length: 7, needed: 8 })]
#[case::no_interface("2B", RequestError::Short { length: 1, needed: 2 })]
#[case::long_read("03 00 00 00 01 00", RequestError::Long { length: 6, needed: 5 })]
#[case::long_status("07 00", RequestError::Long { length: 2, needed: 1 })]
#[case::long_counter("08 00 0B 00 00 00", RequestError::Long { length: 6, needed: 5 })]
#[case::long_data("0F 00 00 00 01 01 01 00", RequestError::Long { length: 8, needed: 7 })]
#[case::nine_coils("0F 00 00 00 09 01 FF", RequestError::ByteCount { offset: 5, found: 1, right: 2 })]
#[case::eight_coils("0F 00 00 00 08 02 FF 00", RequestError::ByteCount { offset: 5, found: 2, right: 1 })]
#[case::registers("10 00 00 00 02 02 00 00", RequestError::ByteCount { offset: 5, found: 2, right: 4 })]
#[case::read_write("17 00 00 00 01 00 00 00 02 02 00 00", RequestError::ByteCount { offset: 9, found: 2, right: 4 })]
#[case::coil_one("05 00 00 00 01", RequestError::CoilValue(0x0001))]
#[case::coil_swapped("05 00 00 00 FF", RequestError::CoilValue(0x00FF))]
#[case::coil_low_byte("05 00 00 FF 01", RequestError::CoilValue(0xFF01))]
#[case::file_read_count("14 06 06 00 01 00 00 00", RequestError::FileByteCount(6))]
#[case::file_write_count("15 00", RequestError::FileByteCount(0))]
#[case::ragged_read("14 08 06 00 01 00 00 00 01 06", RequestError::FileGroup { offset: 9 })]
#[case::ragged_write("15 09 06 00 01 00 00 00 02 12 34", RequestError::FileGroup { offset: 2 })]
#[case::read_code_zero("2B 0E 00 00", RequestError::ReadCode(0))]
#[case::read_code_five("2B 0E 05 00", RequestError::ReadCode(5))]
fn malformed_request(#[case] pdu: &str, #[case] error: RequestError) {
    assert_eq!(Request::parse(&hex(pdu)), Err(error));
}

#[rstest]
#[case::read("14 F6", 246)]
#[case::write("15 FC", 252)]
fn file_byte_count_too_large(#[case] head: &str, #[case] count: u8) {
    assert_eq!(Request::parse(&padded(head, count.into())), Err(RequestError::FileByteCount(count)));
}

#[rstest]
#[case::nothing("", Length::AtLeast(1))]
#[case::fixed("06", Length::Exactly(5))]
#[case::before_byte_count("17 00 00 00 01 00 00 00 01", Length::AtLeast(10))]
#[case::after_byte_count("17 00 00 00 01 00 00 00 01 02", Length::Exactly(12))]
#[case::loopback("08 00 00", Length::Unknown)]
#[case::reserved_sub_function("08 00 13", Length::Unknown)]
#[case::clear_overruns("08 00 14", Length::Exactly(5))]
#[case::identification("2B 0E", Length::Exactly(4))]
#[case::vendor("41", Length::Unknown)]
fn length_from_the_first_bytes(#[case] prefix: &str, #[case] expected: Length) {
    assert_eq!(request::length(&hex(prefix)), expected);
}

#[rstest]
#[case::fc02("02 00 05 00 03", Some((Table::Discrete, span(5, 3))), None)]
#[case::fc05("05 00 05 FF 00", None, Some((Table::Coils, span(5, 1))))]
#[case::fc06("06 00 05 00 03", None, Some((Table::Holding, span(5, 1))))]
#[case::fc15("0F 00 05 00 03 01 07", None, Some((Table::Coils, span(5, 3))))]
#[case::fc16("10 00 05 00 01 02 00 00", None, Some((Table::Holding, span(5, 1))))]
#[case::fc22("16 00 05 00 F2 00 25", None, Some((Table::Holding, span(5, 1))))]
#[case::fc23(
    "17 00 03 00 06 00 0E 00 01 02 00 FF",
    Some((Table::Holding, span(3, 6))),
    Some((Table::Holding, span(14, 1)))
)]
#[case::fc07("07", None, None)]
fn items_touched(#[case] pdu: &str, #[case] reads: Option<(Table, Span)>, #[case] writes: Option<(Table, Span)>) {
    assert_eq!(Request::parse(&hex(pdu)).map(|request| (request.reads(), request.writes())), Ok((reads, writes)));
}

#[test]
fn span_wraps_only_past_the_last_address() {
    assert!(!span(65_535, 1).wraps());
    assert!(span(65_535, 2).wraps());
    assert_eq!(span(65_535, 2).addresses().collect::<Vec<_>>(), [65_535, 0]);
}
