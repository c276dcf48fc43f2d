//! `traffic.pcapng`, as Wireshark reads it.

use std::process::Command;

use rstest::rstest;

use crate::support::mbspec::{TomlFile, finish, mbspec};

const SCENARIO: &str = r#"
[[case]]
id = "write-then-read"
step = [{ send.pdu = "10 0002 0001 02 04D2" }, { send.pdu = "03 0002 0001" }]

[[case]]
id = "refused"
step = [{ send.pdu = "03 0000 0000" }]
"#;

#[rstest]
#[ignore = "needs ci/test"]
fn tshark_dissects_each_packet_as_modbus_and_shows_its_case(#[values("sim:tcp", "sim:rtu", "sim:ascii")] target: &str) {
    let scenario = TomlFile::new(SCENARIO);
    let run = mbspec(&["run", target, "--scenarios", scenario.path()]).assert_exit(0);
    let fields = ["frame.comment", "modbus.func_code", "modbus.regval_uint16", "modbus.exception_code"];
    let mut tshark = Command::new("tshark");
    tshark.arg("-r").arg(run.path("mbspec-report/traffic.pcapng")).args(["-T", "fields", "-E", "occurrence=f"]);
    let dissected = finish(tshark.args(fields.iter().flat_map(|field| ["-e", field]))).assert_exit(0);

    let packets: Vec<_> = dissected.stdout.lines().map(|line| line.replace('\t', "|")).collect();
    let expected = [
        "write-then-read|16|1234|",
        "write-then-read|16||",
        "write-then-read|3||",
        "write-then-read|3|1234|",
        "refused|3||",
        "refused|3||3",
    ];
    // The first exchange saves the scratch data.
    assert_eq!(packets[2..], expected, "{dissected}");
}
