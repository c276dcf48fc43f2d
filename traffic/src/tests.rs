//! The frames come from the serial line guide, from device manuals, and from libmodbus and pymodbus.

use etherparse::PacketBuilder;
use mbspec_scenarios::Pattern;
use mbspec_scenarios::stimulus::frame;
use mbspec_wire::{Framing, Header, Hex};
use proptest::prelude::*;
use rstest::rstest;

use super::*;

const READ: &str = "01 03 00 00 00 0A C5 CD";

fn read(input: impl AsRef<[u8]>) -> Recording {
    Recording::read(input.as_ref(), None).unwrap()
}

fn frames(recording: &Recording) -> Vec<String> {
    let spelt = |telegram: &Telegram| match telegram.form {
        Form::Ascii => String::from_utf8_lossy(&telegram.chunk.bytes).trim_end().to_owned(),
        _ => Hex(&telegram.chunk.bytes).to_string(),
    };
    recording.telegrams.iter().map(spelt).collect()
}

fn partners(recording: &Recording) -> Vec<Option<usize>> {
    recording.telegrams.iter().map(|telegram| telegram.partner).collect()
}

fn bytes(hex: &str) -> Vec<u8> {
    hex.parse::<Pattern>().unwrap().literal().unwrap()
}

#[test]
fn every_style_gives_the_same_bytes() {
    for text in [
        READ,
        "01030000000ac5cd",
        "01 03 0000 000A C5CD",
        "[01][03][00][00][00][0A][C5][CD]",
        "<01><03><00><00><00><0A><C5><CD>",
        "0x1 0x3 0x0 0x0 0x0 0xa 0xc5 0xcd",
        "01.03.00.00.00.0A.C5.CD",
        "01-03-00-00-00-0A-C5-CD",
        "01:03:00:00:00:0a:c5:cd",
        "<Buffer 01 03 00 00 00 0a c5 cd>",
        "1-3-0-0-0-10-197-205",
        "01H 03H 00H 00H 00H 0AH 0C5H 0CDH",
        "01 <sub>H</sub> 03<sub>H</sub> 00<sub>H</sub> 00<sub>H</sub> 00<sub>H</sub> 0A<sub>H</sub> C5h <b>CDh</b>",
        "| 01 | 03 | 00 00 | 00 0A | C5 CD |",
        "01 03 00 00 00 0A (CRC: C5 CD)",
        "01 03 00 00 00 0A CRC-16 = 0xCDC5",
        "2024-01-02 12:34:56.789 TX: 01 03 00 00 00 0A C5 CD",
        "12:34:56 01 03 00 00 00 0A C5 CD",
        "Tx:000123-01 03 00 00 00 0A C5 CD",
        "00000000: 0103 0000 000a c5cd                      ........",
        "00000000  01 03 00 00 00 0a c5 cd                           |........|\n00000008",
        "0000000 0301 0000 0a00 cdc5\n0000008",
        "uint8_t request[8] = {0x01, 0x03, 0x00, 0x00, 0x00, 0x0A, 0xC5, 0xCD}; // 10 registers",
        "{1, 3, 0, 0, 0, 10, 0xC5, 0xCD}",
        "{\n  0x01, /* unit 1 */\n  0x03, // function 3\n  0x00, 0x00,\n  0x00, 0x0A,\n  0xC5, 0xCD\n}",
        "new byte[] { (byte) 0x01, 0x03, 0x00, 0x00, 0x00, 0x0A, (byte)0xC5, (byte)0xCD }",
        r#"const char *request = "\x01\x03\x00\x00" "\x00\x0A\xC5\xCD";"#,
        r"port.write(b'\x01\x03\x00\x00\x00\n\xc5\xcd')",
        "let request: [u8; 8] = [1u8, 3, 0, 0, 0, 10, 197, 205];",
        "byte[] request = {1, 3, 0, 0, 0, 10, -59, -51};",
        "a[0] = 1; a[1] = 3;\na[2] = 0; // start\na[3] = 0;\na[4] = 0x00;\na[5] = 10;\na[16] = (byte) 0xC5;\na[n++] = -51;",
        "s := #$01#$03#$00#$00#$00#$0A#$C5#$CD;",
        "\x1B[32m01 03 00 00 00 0A C5 CD\x1B[0m",
        "{01}{03}{00}{00}{00}{0A}{C5}{CD}",
        "发送：01，03，00，00，00，0A，C5，CD",
        r"Writing: '\x01\x03\x00\x00\x00\n\xc5\xcd' (01 03 00 00 00 0A C5 CD)",
        "01.03.00.00.00.0A.C5.CD 12:00:01",
        "Address 01\nFunction 03\nStart Hi 00\nStart Lo 00\nCount Hi 00\nCount Lo 0A\nCRC Lo C5\nCRC Hi CD",
        "Address 0x01\nFunction 0x03\nStart 0x00 0x00\nCount 0x00 0x0A\nChecksum 0xC5 0xCD",
    ] {
        let recording = Recording::read(text.as_bytes(), None).unwrap_or_else(|error| panic!("{text}: {error}"));
        assert_eq!((frames(&recording), recording.wrong()), (vec![READ.to_owned()], 0), "{text}");
    }
}

#[test]
fn every_style_of_an_ascii_frame_gives_the_same_characters() {
    for text in [
        ":070100000001F7",
        ":070100000001F7<CR><LF>",
        ": 07 01 00 00 00 01 F7 CR LF",
        r"b':070100000001F7\r\n'",
        "3A 30 37 30 31 30 30 30 30 30 30 30 31 46 37 0D 0A",
    ] {
        assert_eq!((frames(&read(text)), read(text).wrong()), (vec![":070100000001F7".to_owned()], 0), "{text}");
    }
}

/// TCP has no checksum that would rule out the other base.
#[rstest]
#[case("<00><01><00><00><00><03><01><83><02>", "83 02")]
#[case("00 01 00 00 00 06 01 03 00 10 00 20", "03 00 10 00 20")]
#[case("[0, 1, 0, 0, 0, 6, 1, 3, 0, 10, 0, 20]", "03 00 0A 00 14")]
#[case("[0, 1, 0, 0, 0, 3, 1, 83, 2]", "83 02")]
fn digits_alone_are_decimal_only_without_padding(#[case] text: &str, #[case] pdu: &str) {
    assert_eq!(read(text).telegrams[0].pdu, bytes(pdu));
}

#[test]
fn a_fault_is_named_with_its_cause() {
    for (text, words) in [
        ("07 81 02 22 C0", "the right one is 21 90"),
        ("01 03 04 000B 0200 91 8A", "is 8A 91. Likely cause: its two bytes are swapped"),
        ("07 0F 08 00 00 02 43 CE", "it would fit function 0x10, not 0x0F"),
        (":070F08000002DF", "is E0. Likely cause: it would fit function 0x10, not 0x0F"),
        (":0703041122334438", "the right one is 48"),
        ("00 01 03 02 00 0A 38 43", "stray bytes: 00 before it"),
        ("01 06 00 14 00 0D 0A 49 C9", "text mode"),
        ("01 03 00 00 00 0A C5", "it has 7 of 8 bytes. The right CRC is C5 CD"),
        ("Unit 01\nFunction 03\nHi 00\nLo 00\nHi 00\nLo 0A\nCRC CD\nCRC C5", "its two bytes are swapped"),
        ("01 03 04 00 FA", "it has 5 of at least 8 bytes"),
        ("01 03 00 O0 00 0A C5 CD", "`O0` is not hex"),
        ("Send 01 03 00 00 00 01 84 0A, and the meter returns 01 03 02 00 01, or 1", "the right one is 79 84"),
        ("TX: 1 3 0 0 0 A C5 CD\nRX: 1 3 14 0 FA", "cut short"),
        ("data: [1,3,0,0,0,10,197,205]\ndata: [1,3,20,0,250]", "cut short"),
        ("modbus: sending 01 03 00 00 00 0a c5 cd\nmodbus: received fe 7f 3b 9c e0 f8", "the CRC is E0 F8"),
        ("TX 0001 0000 0006 01 03 0000 0001\nRX 0007 0000 0005 01 03 02 0000", "the transaction id is 7"),
        ("01 03 00 00 00 0A", "the CRC is missing, and the right one is C5 CD"),
        ("070100000001F7", "without its colon"),
        ("0001 0000 0006 01 03 02 0007", "is 6, but 5 bytes follow"),
        ("0001 FFFF 0006 01 03 0000 0001", "protocol id"),
        ("TX 01 03 00 00 00 0A C5 CD\nRX 01 03 02 00 0A 38 43", "is 2, and should be 20"),
    ] {
        let faults: Vec<_> = read(text).telegrams.into_iter().flat_map(|telegram| telegram.faults).collect();
        assert!(matches!(&faults[..], [fault] if fault.contains(words)), "{text}: {faults:?}");
    }
}

#[test]
fn what_only_the_program_knows_is_left_open() {
    let recording = read("uint8_t request[] = {UNIT, 0x03, 0x00, 0x00, 0x00, 0x0A, 0xC5, 0xCD};");
    assert_eq!((&recording.telegrams[0].chunk.blanks, recording.wrong()), (&vec![0], 0));
    assert_eq!(recording.telegrams[0].pdu, bytes("03 0000 000A"));
}

#[rstest]
#[case::values_after_a_reply("RX 01 03 02 00 0A 38 43\nReceived values: 10 20 30 40")]
#[case::a_row_of_numbers("01 03 00 00 00 0A C5 CD\n1 2 3 4 5")]
fn other_numbers_are_passed_over(#[case] text: &str) {
    assert_eq!((read(text).telegrams.len(), read(text).passed_over.len()), (1, 1));
}

#[test]
fn each_column_of_a_table_is_a_telegram() {
    let links = "Start - t1-t2-t3 “:” 0x3A\nUnit 0x07 0x07 “07” 0x30, 0x37\nFunction 0x81 0x81 “81” 0x38, 0x31\n\
        Code 0x02 0x02 “02” 0x30, 0x32\nCheck - 0x21, 0x90 “76” 0x37, 0x36\nEnd - t1-t2-t3 CR, LF 0x0D, 0xA";
    assert_eq!(frames(&read(links)), ["07 81 02 21 90", ":07810276"]);
    let examples = "1 Unit  0x01 0x0A\n\n2 Function  0x81 0x90\n\n3 Code  0x02 0x03\n\n4 Check\nCRC-16\n\n\
        Low 0xC1 0x7D\n\n5 High 0x91 0xC3";
    assert_eq!(frames(&read(examples)), ["01 81 02 C1 91", "0A 90 03 7D C3"]);
}

#[rstest]
#[case::mbpoll(include_str!("../../harness/tests/data/decode/mbpoll-rtu.log"), 3, 1)]
#[case::libmodbus_server(include_str!("../../harness/tests/data/decode/libmodbus-server.log"), 3, 0)]
#[case::pymodbus(include_str!("../../harness/tests/data/decode/pymodbus-rtu.log"), 5, 0)]
#[case::in_pieces(
    "send: 0x1 0x3 0x0 0x14 0x0 0x1 0xc4 0xe\nrecv: 0x1 0x3 0x2 extra data: \nProcessing: 0x1 0x3 0x2\n\
    recv: 0x0 0xa 0x38 0x43 extra data: 0x1 0x3 0x2\nProcessing: 0x1 0x3 0x2 0x0 0xa 0x38 0x43",
    1,
    0
)]
fn a_log_gives_its_exchanges(#[case] log: &str, #[case] answered: usize, #[case] unanswered: usize) {
    let recording = read(log);
    let expected: Vec<_> = (0..2 * answered).map(|index| Some(index ^ 1)).chain(vec![None; unanswered]).collect();
    assert_eq!((partners(&recording), recording.wrong()), (expected, 0), "{:?}", frames(&recording));
    let utf_16: Vec<_> =
        format!("\u{FEFF}{}", log.replace('\n', "\r\n")).encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(frames(&read(utf_16)), frames(&recording));
}

/// A pcap file of raw IP. Each segment has its direction, its sequence number and its payload.
fn pcap(segments: &[(bool, u32, &str)]) -> Vec<u8> {
    let mut file = bytes("A1B2C3D4 0002 0004 00000000 00000000 0000FFFF 00000065");
    for (is_request, sequence, payload) in segments {
        let (from, to) = if *is_request { (40_000, 502) } else { (502, 40_000) };
        let (builder, mut packet) = (PacketBuilder::ipv4([127, 0, 0, 1], [127, 0, 0, 1], 1), Vec::new());
        builder.tcp(from, to, *sequence, 0).write(&mut packet, &bytes(payload)).unwrap();
        let length = (packet.len() as u32).to_be_bytes();
        file.extend([&[0; 8][..], &length, &length, &packet].concat());
    }
    file
}

#[test]
fn segments_are_put_in_order_and_replies_found_by_transaction() {
    let recording = read(pcap(&[
        (true, 0, "0001 0000 0006 01 03 0000 0001  0002 0000 0006 01 04 0000 0001"),
        (false, u32::MAX - 3, "0002 0000 0005 01 04"),
        (false, 7, "0001 0000 0003 01 83 02"),
        (false, 4, "02 1234"),
        (false, 4, "02 1234"),
    ]));
    assert_eq!(partners(&recording), [Some(3), Some(2), Some(1), Some(0)]);
    assert_eq!((&recording.telegrams[2].pdu, recording.wrong()), (&bytes("04 02 1234"), 0));
    assert_eq!(recording.remarks, ["Retransmitted segments: 1."]);
}

#[test]
fn a_capture_that_is_cut_short_gives_what_it_has_and_says_so() {
    let file = include_bytes!("../../harness/tests/data/decode/mbpoll.pcap");
    let recording = read(&file[..file.len() - 10]);
    assert_eq!(recording.telegrams.len(), 4);
    assert!(recording.remarks.concat().contains("cut short"), "{:?}", recording.remarks);
}

#[test]
fn a_short_snapshot_length_is_named() {
    let mut file = pcap(&[(true, 0, "0001 0000 0006 01 03 0000 0001")]);
    // The low byte of the captured length.
    file[35] -= 4;
    let recording = read(&file[..file.len() - 4]);
    assert!(recording.remarks.concat().contains("snapshot length"));
    assert_eq!((recording.telegrams.len(), recording.wrong()), (1, 0));
}

#[test]
fn what_cannot_be_read_says_why() {
    for (input, words) in [
        (b"01030000000AC5C".to_vec(), "odd number of digits"),
        (Vec::new(), "no telegram"),
        (b"\x1F\x8B\x08\0\0\0".to_vec(), "unpack it"),
        (b"\xD4\xC3\xB2\xA1\x02".to_vec(), "header is damaged"),
        (vec![b'0'; MAX_LINE_BYTES + 1], "64 KiB a line"),
        (vec![b'\n'; MAX_LINES + 1], "1000000 lines"),
    ] {
        let error = Recording::read(&input[..], None).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
}

proptest! {
    #[test]
    fn any_exchange_is_found_in_any_style(
        framing in prop::sample::select(&Framing::ALL[..]),
        (unit, transaction, address) in (1..=247u8, any::<u16>(), 0..60_000u16),
        registers in prop::collection::vec(prop_oneof![any::<u16>(), 0..10u16], 1..20),
        prefix in prop::sample::select(&["", "12:00:01.250 ", "2024-05-06 07:08:09,010 DEBUG bus:12 ", "COM3: "][..]),
        style in 0..8usize,
    ) {
        let count = registers.len() as u8;
        let request = [&[3][..], &address.to_be_bytes(), &[0, count]].concat();
        let reply: Vec<_> = [3, 2 * count].into_iter().chain(registers.iter().flat_map(|word| word.to_be_bytes())).collect();
        let sent = [request, reply].map(|pdu| frame(framing, Header { unit, transaction }, &pdu));
        let line = |frame: &Vec<u8>| {
            let joint = [" ", "", ".", ":", "-", "", " ", ", "][style];
            let spelt = |byte: &u8| match style {
                5 => format!("<{byte:02X}>"),
                6 => format!("{byte:#x}"),
                7 => format!("{byte:02X}h"),
                _ => format!("{byte:02X}"),
            };
            format!("{prefix}{}\n", Vec::from_iter(frame.iter().map(spelt)).join(joint))
        };
        let log: String = sent.iter().map(line).collect();
        let recording = read(&log);
        let found: Vec<_> = recording.telegrams.iter().map(|telegram| telegram.chunk.bytes.clone()).collect();
        prop_assert_eq!((found, recording.wrong()), (sent.to_vec(), 0), "{}", log);
    }
}
