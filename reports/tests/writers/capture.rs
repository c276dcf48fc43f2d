//! Serial frames in `traffic.pcapng`, as tshark reads them with no setting.

use std::process::Command;

use mbspec_reports::{CaseResult, Direction, Exchange, Framing, LineTiming, OutDir, Outcome, Transfer};

use crate::fixtures::*;

/// For each packet: query or response, the unit, and the function. Or else its bytes.
fn dissected(framing: Framing, exchanges: &[(&str, &str)]) -> Vec<String> {
    let exchanges = exchanges.iter().map(|(sent, received)| exchange("", sent, "", received)).collect();
    dissected_on(framing, LineTiming::default(), exchanges)
}

fn dissected_on(framing: Framing, timing: LineTiming, exchanges: Vec<Exchange>) -> Vec<String> {
    let mut result = run(Outcome::Passed, vec![CaseResult { exchanges, ..passing("a", "R") }]);
    (result.setup.framing, result.setup.timing) = (framing, Some(timing));
    let folder = tempfile::tempdir().unwrap();
    OutDir::prepare(folder.path()).unwrap().write(&result).unwrap();
    let fields = ["_ws.col.Info", "mbtcp.unit_id", "modbus.func_code", "data.data", "_ws.malformed"];
    let mut tshark = Command::new("tshark");
    tshark.env("WIRESHARK_CONFIG_DIR", folder.path()).current_dir(folder.path());
    tshark.args(["-r", "traffic.pcapng", "-T", "fields"]).args(fields.iter().flat_map(|field| ["-e", field]));
    let output = tshark.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let summary = |line: &str| {
        let (info, fields) = line.split_once('\t').unwrap();
        let kind = info.split_once(':').map(|(kind, _)| kind.trim());
        kind.into_iter().chain(fields.split_whitespace()).collect::<Vec<_>>().join(" ")
    };
    String::from_utf8(output.stdout).unwrap().lines().map(summary).collect()
}

#[test]
#[ignore = "needs ci/test"]
fn a_frame_has_the_right_direction_where_its_bytes_do_not_tell() {
    let exchanges = [
        ("01 06 00 01 00 03 98 0B", "01 06 00 01 00 03 98 0B"),
        ("01 01 03 00 00 18 3C 44", "01 01 03 00 00 18 3C 44"),
        ("02 07 41 12", "02 07 6D 13 DD"),
        ("00 06 00 01 00 03 99 DA", ""),
    ];
    let expected = ["Query 1 6", "Response 1 6", "Query 1 1", "Response 1 1", "Query 2 7", "Response 2 7", "Query 0 6"];
    assert_eq!(dissected(Framing::Rtu, &exchanges), expected);

    let frame = ascii(":010600010003F5\r\n");
    assert_eq!(dissected(Framing::Ascii, &[(&frame, &frame)]), expected[..2]);
}

#[test]
#[ignore = "needs ci/test"]
fn stray_bytes_and_broken_frames_are_plain_data() {
    let exchanges = [("02 07 41 13", "FF 02 07 6D 13 DD"), ("02 07 41 12", "02 07 6D 13 DD FE")];
    let expected = ["02074113", "ff", "Response 2 7", "Query 2 7", "Response 2 7", "fe"];
    assert_eq!(dissected(Framing::Rtu, &exchanges), expected);
}

#[test]
#[ignore = "needs ci/test"]
fn an_echo_is_no_response_and_only_a_long_pause_breaks_a_frame() {
    let timing = LineTiming { character_ns: 1000, t15_ns: 1500, paced: true, echo: true, ..LineTiming::default() };
    let with_pause = |pause: u64| {
        let transfer = |at_ns, direction, bytes: &str| Transfer { at_ns, direction, bytes: bytes.into() };
        let traffic = vec![
            transfer(0, Direction::Sent, "02 07"),
            transfer(2000 + pause, Direction::Sent, "41 12"),
            transfer(9000, Direction::Received, "02 07 41 12"),
        ];
        Exchange { traffic, ..exchange("", "", "", "") }
    };
    assert_eq!(
        dissected_on(Framing::Rtu, timing, vec![with_pause(1400), with_pause(1600)]),
        ["Query 2 7", "0207", "4112"]
    );
}
