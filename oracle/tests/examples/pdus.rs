//! Examples of the "Modbus Application Protocol Specification V1.1b3", on every framing. A case's name has the section.

use mbspec_scenarios::Rule;
use mbspec_scenarios::stimulus::frame;
use mbspec_wire::{Framing, Header};
use rstest::rstest;

use crate::support::{broken, hex};

const READ_FILE: &str = "14 0E 06 0004 0001 0002 06 0003 0009 0002";
const WRITE_FILE: &str = "15 0D 06 0004 0007 0003 06AF 04BE 100D";
const READ_WRITE: &str = "17 0003 0006 000E 0003 06 00FF 00FF 00FF";

/// The last request of `requests` passes with the reply `right`, and breaks only `rule` with the reply `wrong`.
#[track_caller]
fn check(requests: &str, right: &str, wrong: &str, rule: Rule) {
    let header = Header { unit: 17, transaction: 0x1501 };
    for framing in Framing::ALL {
        let to_bytes = |pdu: &str| frame(framing, header, &hex(pdu));
        let judge = |reply| broken(framing, header.unit, &format!("{requests} > {reply}"), to_bytes);
        assert_eq!((judge(right), judge(wrong)), (vec![], vec![rule]), "{framing}");
    }
}

#[rstest]
#[case::s6_1_count("01 0013 0013", "01 03 CD 6B 05", "01 02 CD 6B", Rule::PDU_FC01_FORM)]
#[case::s6_1_padding("01 0013 0013", "01 03 CD 6B 05", "01 03 CD 6B 0D", Rule::PDU_FC01_PADDING)]
#[case::s6_2_count("02 00C4 0016", "02 03 AC DB 35", "02 04 AC DB 35 00", Rule::PDU_FC02_FORM)]
#[case::s6_2_padding("02 00C4 0016", "02 03 AC DB 35", "02 03 AC DB 75", Rule::PDU_FC02_PADDING)]
#[case::s6_3_count("03 006B 0003", "03 06 022B 0000 0064", "03 03 022B 0000 0064", Rule::PDU_FC03_FORM)]
#[case::s6_3_function("03 006B 0003", "03 06 022B 0000 0064", "04 06 022B 0000 0064", Rule::PDU_FC_ECHO)]
#[case::s6_3_silence("03 006B 0003", "03 06 022B 0000 0064", "", Rule::PDU_REPLY_ONE)]
#[case::s6_4_count("04 0008 0001", "04 02 000A", "04 04 000A 0000", Rule::PDU_FC04_FORM)]
#[case::s6_4_refused("04 0008 0001", "04 02 000A", "84 02", Rule::PDU_FC04_ADDR)]
#[case::s6_4_missing("04 0008 0001", "04 02 000A", "84 01", Rule::PROFILE_FUNCTION)]
#[case::s6_5_value("05 00AC FF00", "05 00AC FF00", "05 00AC 0001", Rule::PDU_FC05_ECHO)]
#[case::s6_6_address("06 0001 0003", "06 0001 0003", "06 0002 0003", Rule::PDU_FC06_ECHO)]
#[case::s6_7_length("07", "07 6D", "07 00 6D", Rule::PDU_FC07_FORM)]
#[case::s6_8_2_data("08 0000 A537", "08 0000 A537", "08 0000 37A5", Rule::PDU_FC08_QUERY)]
#[case::s6_8_2_sub_function("08 0000 A537", "08 0000 A537", "08 0002 A537", Rule::PDU_FC08_SUB_ECHO)]
#[case::s6_9_status("0B", "0B FFFF 0108", "0B 0001 0108", Rule::PDU_FC11_FORM)]
#[case::s6_10_count("0C", "0C 08 0000 0108 0121 20 00", "0C 02 0000 0108 0121 20 00", Rule::PDU_FC12_FORM)]
#[case::s6_11_quantity("0F 0013 000A 02 CD 01", "0F 0013 000A", "0F 0013 0010", Rule::PDU_FC15_FORM)]
#[case::s6_12_data("10 0001 0002 04 000A 0102", "10 0001 0002", "10 0001 0002 04 000A 0102", Rule::PDU_FC16_FORM)]
#[case::s6_14_reference(
    READ_FILE,
    "14 0C 05 06 0DFE 0020 05 06 33CD 0040",
    "14 0C 05 06 0DFE 0020 05 00 33CD 0040",
    Rule::PDU_FC20_FORM
)]
#[case::s6_15_data(WRITE_FILE, WRITE_FILE, "15 0D 06 0004 0007 0003 06AF 04BE 0000", Rule::PDU_FC21_ECHO)]
#[case::s6_16_result("16 0004 00F2 0025", "16 0004 00F2 0025", "16 0004 00F2 0017", Rule::PDU_FC22_ECHO)]
#[case::s6_17_count(READ_WRITE, "17 0C 00FE 0ACD 0001 0003 000D 00FF", "17 06 00FE 0ACD 0001", Rule::PDU_FC23_FORM)]
#[case::s6_18_count("18 04DE", "18 0006 0002 01B8 1284", "18 0004 0002 01B8 1284", Rule::PDU_FC24_FORM)]
#[case::s7_served("01 04A1 0001", "81 02", "01 01 00", Rule::PDU_FC01_ADDR)]
#[case::s7_code("01 04A1 0001", "81 02", "81 03", Rule::PDU_FC01_ADDR)]
#[case::s7_no_flag("01 04A1 0001", "81 02", "01 02", Rule::PDU_EXC_FORM)]
#[case::s7_length("01 04A1 0001", "81 02", "81 02 00", Rule::PDU_EXC_FORM)]
// These sections give a layout and no usable bytes.
#[case::s6_13_count("11", "11 02 2A FF", "11 03 2A FF", Rule::PDU_FC17_FORM)]
#[case::s6_13_run_indicator("11", "11 02 2A FF", "11 02 2A 01", Rule::PDU_FC17_RUN)]
#[case::s6_21_length(
    "2B 0E 04 00",
    "2B 0E 04 81 00 00 01 00 01 41",
    "2B 0E 04 81 00 00 01 00 02 41",
    Rule::PDU_FC43_FORM
)]
fn a_reply_has_the_form_of_the_example(
    #[case] request: &str,
    #[case] right: &str,
    #[case] wrong: &str,
    #[case] rule: Rule,
) {
    check(request, right, wrong, rule);
}

/// One field of each example's request is spoilt. The exception is that of the section's state diagram.
#[rstest]
#[case::s6_1_quantity("01 0013 0000", "81 03", "81 02", Rule::PDU_FC01_QTY)]
#[case::s6_3_quantity("03 006B 007E", "83 03", "83 02", Rule::PDU_FC03_QTY)]
#[case::s6_3_wrap("03 FFFF 0002", "83 02", "03 04 022B 0000", Rule::PDU_FC03_WRAP)]
#[case::s6_5_value("05 00AC 0001", "85 03", "05 00AC 0001", Rule::PDU_FC05_VALUE)]
#[case::s6_6_address("06 1000 0003", "86 02", "06 1000 0003", Rule::PDU_FC06_ADDR)]
#[case::s6_11_byte_count("0F 0013 000A 01 CD", "8F 03", "0F 0013 000A", Rule::PDU_FC15_BYTECOUNT)]
#[case::s6_12_byte_count("10 0001 0002 02 000A", "90 03", "10 0001 0002", Rule::PDU_FC16_BYTECOUNT)]
#[case::s6_14_reference("14 07 05 0004 0001 0001", "94 02", "14 04 03 06 0DFE", Rule::PDU_FC20_REFTYPE)]
#[case::s6_17_quantity("17 0003 0000 000E 0001 02 00FF", "97 03", "17 00", Rule::PDU_FC23_QTY_READ)]
#[case::s6_21_read_code("2B 0E 00 00", "AB 03", "AB 02", Rule::PDU_FC43_CODE)]
#[case::s7_function("19 04A1 0001", "99 01", "", Rule::PDU_FC_UNSUPPORTED)]
fn a_bad_request_gets_its_exception(
    #[case] request: &str,
    #[case] right: &str,
    #[case] wrong: &str,
    #[case] rule: Rule,
) {
    check(request, right, wrong, rule);
}

#[rstest]
#[case::s6_3_unchanged("03 006B 0001 > 03 02 022B; 03 006B 0001", "03 02 022B", "03 02 0000", Rule::PDU_FC03_FORM)]
#[case::s6_5("05 00AC FF00 > 05 00AC FF00; 01 00AC 0001", "01 01 01", "01 01 00", Rule::PDU_FC05_EFFECT)]
#[case::s6_5_refused(
    "01 00AC 0001 > 01 01 00; 05 00AC 0001 > 85 03; 01 00AC 0001",
    "01 01 00",
    "01 01 01",
    Rule::PDU_FC05_VALUE
)]
#[case::s6_6("06 0001 0003 > 06 0001 0003; 03 0001 0001", "03 02 0003", "03 02 0300", Rule::PDU_FC06_EFFECT)]
#[case::s6_8_1_listen_only("08 0004 0000 > ; 04 0008 0001", "", "04 02 000A", Rule::PDU_FC08_LISTEN_MUTE)]
#[case::s6_11(
    "0F 0013 000A 02 CD 01 > 0F 0013 000A; 01 0013 000A",
    "01 02 CD 01",
    "01 02 B3 01",
    Rule::PDU_FC15_EFFECT
)]
#[case::s6_12(
    "10 0001 0002 04 000A 0102 > 10 0001 0002; 03 0001 0002",
    "03 04 000A 0102",
    "03 04 0102 000A",
    Rule::PDU_FC16_EFFECT
)]
#[case::s6_12_refused(
    "03 0001 0001 > 03 02 0000; 10 0001 0002 02 000A > 90 03; 03 0001 0001",
    "03 02 0000",
    "03 02 000A",
    Rule::PDU_ORDER_NO_EFFECT
)]
#[case::s6_16(
    "03 0004 0001 > 03 02 0012; 16 0004 00F2 0025 > 16 0004 00F2 0025; 03 0004 0001",
    "03 02 0017",
    "03 02 0037",
    Rule::PDU_FC22_EFFECT
)]
#[case::s6_17_write_first("17 000E 0001 000E 0001 02 00FF", "17 02 00FF", "17 02 0000", Rule::PDU_FC23_ORDER)]
#[case::s6_18_not_drained(
    "18 04DE > 18 0006 0002 01B8 1284; 18 04DE",
    "18 0006 0002 01B8 1284",
    "18 0002 0000",
    Rule::PDU_FC24_KEEP
)]
fn a_read_shows_what_went_before(#[case] requests: &str, #[case] right: &str, #[case] wrong: &str, #[case] rule: Rule) {
    check(requests, right, wrong, rule);
}
