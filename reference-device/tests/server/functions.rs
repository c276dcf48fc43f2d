//! Each function's normal reply and its refusals.

use mbspec_device::wire::BROADCAST;
use rstest::rstest;

use crate::support::{UNIT, ask, assert_reply, contents, hex, server};

fn zeros(head: &str, count: usize) -> String {
    format!("{head} {}", "00".repeat(count))
}

#[rstest]
#[case::app_6_1("01 0013 0013", "01 03 CD 6B 05")]
#[case::app_6_2("02 00C4 0016", "02 03 AC DB 35")]
#[case::app_6_3("03 006B 0003", "03 06 022B 0000 0064")]
#[case::app_6_4("04 0008 0001", "04 02 000A")]
#[case::app_6_7("07", "07 6D")]
#[case::app_6_8("08 0000 A537", "08 0000 A537")]
#[case::app_6_14("14 0E 06 0004 0001 0002 06 0003 0009 0002", "14 0C 05 06 0DFE 0020 05 06 33CD 0040")]
#[case::app_6_18("18 04DE", "18 0006 0002 01B8 1284")]
#[case::server_id("11", "11 02 2A FF")]
#[case::last_address("03 FFFF 0001", "03 02 0000")]
#[case::last_record("14 07 06 0003 270F 0001", "14 04 03 06 0000")]
#[case::empty_queue("18 0000", "18 0002 0000")]
#[case::most_coils("01 0100 07D0", &zeros("01 FA", 250))]
#[case::most_inputs("02 0100 07D0", &zeros("02 FA", 250))]
#[case::most_holding_registers("03 0100 007D", &zeros("03 FA", 250))]
#[case::most_input_registers("04 0100 007D", &zeros("04 FA", 250))]
#[case::most_records("14 07 06 0003 0100 007C", &zeros("14 FA F9 06", 248))]
#[case::longest_queue("18 001F", &zeros("18 0040 001F", 62))]
#[case::longest_loopback(&zeros("08 0000", 250), &zeros("08 0000", 250))]
#[case::basic_objects("2B 0E 01 00", "2B 0E 01 82 00 00 03 00 01 56 01 01 50 02 03 312E30")]
#[case::from_an_unknown_object("2B 0E 01 50", "2B 0E 01 82 00 00 03 00 01 56 01 01 50 02 03 312E30")]
#[case::regular_objects("2B 0E 02 02", "2B 0E 02 82 00 00 02 02 03 312E30 04 01 4E")]
#[case::above_the_level("2B 0E 03 04", "2B 0E 03 82 00 00 01 04 01 4E")]
#[case::one_object("2B 0E 04 01", "2B 0E 04 82 00 00 01 01 01 50")]
fn a_read_is_answered_and_changes_nothing(#[case] request: &str, #[case] reply: &str) {
    let mut server = server();
    let before = contents(&server);
    assert_reply(&mut server, request, reply);
    assert_eq!(ask(&mut server, BROADCAST, request), None);
    assert!(contents(&server) == before);
}

/// Each read-back takes in a neighbour on either side.
#[rstest]
#[case::app_6_5("05 00AC FF00", "05 00AC FF00", "01 00AB 0003", "01 01 02")]
#[case::coil_off("05 0015 0000", "05 0015 0000", "01 0013 0004", "01 01 09")]
#[case::app_6_6("06 0001 0003", "06 0001 0003", "03 0000 0003", "03 06 0000 0003 0000")]
#[case::app_6_11("0F 0013 000A 02 CD01", "0F 0013 000A", "01 0012 000D", "01 02 9A 13")]
#[case::spare_bits("0F 0100 0002 01 FF", "0F 0100 0002", "01 00FF 0008", "01 01 06")]
#[case::app_6_12("10 0001 0002 04 000A 0102", "10 0001 0002", "03 0000 0004", "03 08 0000 000A 0102 00FE")]
#[case::app_6_15(
    "15 0D 06 0004 0007 0003 06AF 04BE 100D",
    "15 0D 06 0004 0007 0003 06AF 04BE 100D",
    "14 07 06 0004 0006 0005",
    "14 0C 0B 06 0000 06AF 04BE 100D 0000"
)]
#[case::mask("16 0004 FF00 1234", "16 0004 FF00 1234", "03 0003 0003", "03 06 00FE 0A34 0001")]
fn a_write_takes_effect_also_as_a_broadcast(
    #[case] write: &str,
    #[case] reply: &str,
    #[case] read: &str,
    #[case] data: &str,
) {
    let (mut addressed, mut listening) = (server(), server());
    assert_reply(&mut addressed, write, reply);
    assert_reply(&mut addressed, read, data);

    let before = contents(&listening);
    assert_eq!(ask(&mut listening, UNIT + 1, write), None);
    assert!(contents(&listening) == before);
    assert_eq!(ask(&mut listening, BROADCAST, write), None);
    assert_reply(&mut listening, read, data);
}

#[rstest]
#[case(&zeros("0F 0000 07B0 F6", 246), "0F 0000 07B0")]
#[case(&zeros("10 0000 007B F6", 246), "10 0000 007B")]
#[case(&zeros("17 0100 007D 0100 0079 F2", 242), &zeros("17 FA", 250))]
fn the_largest_write_is_served(#[case] request: &str, #[case] reply: &str) {
    assert_reply(&mut server(), request, reply);
}

#[test]
fn the_mask_of_app_6_16() {
    let server = &mut server();
    assert_reply(server, "06 0004 0012", "06 0004 0012");
    assert_reply(server, "16 0004 00F2 0025", "16 0004 00F2 0025");
    assert_reply(server, "03 0004 0001", "03 02 0017");
}

#[test]
fn the_read_and_write_of_app_6_17_and_the_write_comes_first() {
    let server = &mut server();
    assert_reply(server, "17 0003 0006 000E 0003 06 00FF 00FF 00FF", "17 0C 00FE 0ACD 0001 0003 000D 00FF");
    assert_reply(server, "17 000D 0005 000F 0001 02 1234", "17 0A 0000 00FF 1234 00FF 0000");
}

#[test]
fn objects_that_do_not_fit_follow_in_the_next_reply() {
    let server = &mut server();
    server.model_mut().objects.push((0x80, vec![0; 300]));
    assert_reply(server, "2B 0E 03 04", "2B 0E 03 83 FF 80 01 04 01 4E");
    assert_reply(server, "2B 0E 03 80", &zeros("2B 0E 03 83 00 00 01 80 F4", 244));
}

#[rstest]
#[case::function(1, &["00", "2C", "41 0000", "83 0000 0001", "2B 0D 00", "08 0005 0000", "08 0015 0000"])]
#[case::sub_function_before_length(1, &["08 0015", "08 0015 0000 00"])]
#[case::no_items(3, &["01 0000 0000", "02 0000 0000", "03 0000 0000", "04 0000 0000", "0F 0000 0000 00", "10 0000 0000 00"])]
#[case::too_many_items(3, &["01 0000 07D1", "02 0000 07D1", "03 0000 007E", "04 0000 007E", "03 0000 0101"])]
#[case::too_many_written(3, &[&*zeros("0F 0000 07B1 F7", 247), "10 0000 007C 02 FFFF", "17 0000 0001 0000 007A 02 FFFF"])]
#[case::read_write_quantity(3, &["17 0000 0000 0000 0001 02 FFFF", "17 0000 007E 0000 0001 02 FFFF", "17 0000 0001 0000 0000 00"])]
#[case::byte_count(3, &["0F 0000 0009 01 FF", "0F 0000 0008 02 FFFF", "10 0000 0002 02 FFFF", "17 0000 0001 0000 0001 01 FF"])]
#[case::coil_value(3, &["05 0000 0001", "05 0000 00FF", "05 0013 FF01", "05 0000 FFFF"])]
#[case::short(3, &["03", "03 0000 00", "06 0000 FF", "10 0000 0001 02 FF", "16 0000 0000", "08 00", "08 000B", "18 04", "2B 0E 01"])]
#[case::long(3, &["03 0000 0001 00", "06 0000 FFFF 00", "07 00", "0B 00", "0C 00", "11 00", &*zeros("08 0000", 251)])]
#[case::diagnostic_data(3, &["08 0001 1234", "08 0003 0A01", "08 0004 0001", "08 000A FF00", "08 000B 0001"])]
#[case::file_form(3, &["14 00", "14 08 06 0004 0001 0001 00", "14 07 06 0003 0000 007D", "15 09 06 0004 0000 0002 FFFF"])]
#[case::long_queue(3, &["18 0020"])]
#[case::read_code(3, &["2B 0E 00 00", "2B 0E 05 00"])]
#[case::value_before_address(3, &["03 5000 007E", "05 5000 1234", "10 5000 0002 02 FFFF", "17 5000 0001 0000 0000 00"])]
#[case::unmapped(2, &["01 1000 0001", "02 1000 0001", "03 1000 0001", "04 1000 0001", "05 1000 FF00", "06 1000 FFFF", "16 1000 0000 FFFF"])]
#[case::over_the_edge(2, &["01 0FFF 0002", "04 0FFF 0002", "0F 0FFF 0002 01 03", "10 0FFE 0003 06 FFFF FFFF FFFF"])]
#[case::wrap(2, &["01 FFFF 0002", "03 FFFF 0002", "0F FFFF 0002 01 03", "10 FFFF 0002 04 FFFF FFFF"])]
#[case::read_only(2, &["06 2000 FFFF", "16 2000 0000 FFFF", "17 0000 0001 2000 0001 02 FFFF"])]
#[case::good_write_and_bad_read(2, &["17 1000 0001 0000 0001 02 FFFF", "17 FFFF 0002 0000 0001 02 FFFF"])]
#[case::file_address(2, &["14 07 05 0004 0001 0001", "14 07 06 0000 0001 0001", "14 07 06 0003 2710 0001", "14 07 06 0004 00C7 0002"])]
#[case::good_group_and_bad_group(2, &["15 12 06 0004 0000 0001 FFFF 06 0005 0000 0001 FFFF"])]
#[case::no_such_queue_or_object(2, &["18 1000", "2B 0E 04 03"])]
#[case::address_before_execution(2, &["10 0FFF 0002 04 0004 0004"])]
#[case::execution(4, &["06 0FFF 0004", "10 0FFF 0001 02 0004", "17 0000 0001 0FFF 0001 02 0004"])]
fn a_refusal_changes_nothing_and_is_never_sent_to_a_broadcast(#[case] code: u8, #[case] requests: &[&str]) {
    let mut server = server();
    let before = contents(&server);
    for request in requests {
        assert_reply(&mut server, request, &format!("{:02X} {code:02X}", hex(request)[0] | 0x80));
        assert_eq!(ask(&mut server, BROADCAST, request), None);
        assert!(contents(&server) == before, "{request}");
    }
}

#[rstest]
fn a_missing_function_comes_before_any_other_fault(#[values("03 0000 0001", "03 5000 007E", "03")] request: &str) {
    let mut server = server();
    server.model_mut().lacks = Some(3);
    assert_reply(&mut server, request, "83 01");
}
