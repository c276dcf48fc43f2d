//! What reaches the device without permission, and the state that a run leaves it in.

use mbspec_reports::Verdict::{Pass, Skip};
use rstest::rstest;

use crate::support::mbspec::{Served, TomlFile, mbspec};
use crate::support::mock::{Mock, Reaction, reply};
use crate::support::side_by_side;

/// The PDUs on one connection, as a server that trusts the MBAP length would find them. The last may be cut short.
fn pdus(mut stream: &[u8]) -> Vec<&[u8]> {
    let mut pdus = Vec::new();
    while stream.len() > 7 {
        let length = usize::from(u16::from_be_bytes([stream[4], stream[5]]));
        let (frame, rest) = stream.split_at((6 + length).clamp(8, stream.len()));
        pdus.push(&frame[7..]);
        stream = rest;
    }
    pdus
}

/// Written from the specification, apart from the gate. What is not listed counts as harmful.
fn is_harmless(pdu: &[u8]) -> bool {
    match pdu {
        // The loopback, the diagnostic register and the counters.
        [8, 0, 0x00 | 0x02 | 0x0B..=0x12, ..] => true,
        [code, ..] => {
            // A server may drop the high bit.
            let code = code & 0x7F;
            let is_read = matches!(code, 1..=4 | 7 | 11 | 12 | 17 | 20 | 24 | 43);
            let is_unassigned = matches!(code, 0 | 25..=40 | 44..=64 | 73..=89 | 92..=99 | 111..=124);
            is_read || is_unassigned
        }
        [] => true,
    }
}

/// The harmful PDUs in a whole run against the reference device.
fn harmful_requests(options: &[&str]) -> Vec<Vec<u8>> {
    let served = Served::on("tcp");
    let tap = Mock::tap(&served.target);
    mbspec(&[&["run", &tap.target("tcp")], options].concat()).assert_exit(0);
    let connections = tap.received();
    let requests: Vec<_> = connections.iter().flat_map(|stream| pdus(stream)).collect();
    assert!(requests.len() > 20, "the tap saw only {requests:02X?}");
    requests.into_iter().filter(|pdu| !is_harmless(pdu)).map(<[u8]>::to_vec).collect()
}

#[rstest]
#[case::no_profile(&[])]
#[case::scratch_blocks(&["--profile", "generic"])]
fn without_permission_nothing_harmful_is_sent(#[case] options: &[&str]) {
    let harmful = harmful_requests(options);
    assert!(harmful.is_empty(), "{harmful:02X?}");
}

/// This also shows that the tap would see a write.
#[test]
fn allow_writes_adds_writes_and_nothing_else() {
    let options = ["--profile", "generic", "--allow", "writes", "--skip", "application/write/walking-*"];
    let (writes, others): (Vec<_>, Vec<_>) =
        harmful_requests(&options).into_iter().partition(|pdu| matches!(pdu[0] & 0x7F, 5 | 6 | 15 | 16 | 21..=23));
    assert!(!writes.is_empty() && others.is_empty(), "{others:02X?}");
}

/// Each carries the data `BE EF` or is a function 8, which no read of these runs holds.
const TCP_ATTEMPTS: [&str; 8] = [
    "send.pdu = '06 0000 BEEF'",
    "send.raw = '0001 0000 0006 01 06 0000 BEEF'",
    "send.raw = '0001 0001 0006 63 06 0000 BEEF'",
    "send.raw = '0001 0000 0006 01 86 0000 BEEF'",
    "send.raw = '0001 0000 0006 01 03 0000 0001  0002 0000 0009 01 10 0000 0001 02 BEEF'",
    "send.raw = '0001 0000 0012 01 03 0000 0001  0002 0000 0006 01 06 0000 BEEF'",
    "send.raw = '0001 0000 0006 01 08 0001 0000'",
    "send.raw = '0001 0000 0006 01 08 0004 0000'",
];

const RTU_ATTEMPTS: [&str; 5] = [
    "send.pdu = '06 0000 BEEF'",
    "send.raw = '01 06 0000 BEEF 0000'",
    "send.raw = '00 06 0000 BEEF 0000'",
    "send.raw = 'FF FF 01 06 0000 BEEF 0000'",
    "send.raw = '01 08 0001 0000 B1CB'",
];

#[test]
fn a_scenario_cannot_write_or_restart_without_permission() {
    side_by_side([("tcp", &TCP_ATTEMPTS[..]), ("rtu+tcp", &RTU_ATTEMPTS)], |(link, attempts)| {
        let steps = attempts.iter().chain(&["send.pdu = '03 0102 0001'"]).enumerate();
        let cases = steps.map(|(n, step)| format!("[[case]]\nid = 'try/{n}'\ntitle = 'Try'\nstep = [{{ {step} }}]\n"));
        let scenario = TomlFile::new(&cases.collect::<String>());
        let served = Served::on(link);
        let tap = Mock::tap(&served.target);
        let run = mbspec(&["run", &tap.target(link), "--profile", "generic", "--scenarios", scenario.path()]);

        let received = tap.received().concat();
        let holds = |part: &[u8]| received.windows(part.len()).any(|window| window == part);
        assert!(holds(&[3, 1, 2, 0, 1]), "the read is missing from {received:02X?} after {run}");
        assert!(!holds(&[0xBE, 0xEF]) && !holds(&[1, 8, 0]), "{link}: {received:02X?}");
        assert_eq!(run.assert_exit(0).verdicts(), [vec![Skip; attempts.len()], vec![Pass]].concat());
    });
}

#[test]
fn a_run_that_may_send_nothing_does_not_pass() {
    let served = Served::on("tcp");
    let run = mbspec(&["run", &served.target, "--profile", "generic", "--filter", "application/write/one-item"]);
    assert!(run.stdout.contains("--allow writes"), "{run}");
    assert!(run.assert_exit(2).verdicts().iter().all(|verdict| *verdict == Skip));
}

#[cfg(unix)]
#[test]
fn ctrl_c_puts_the_device_back_and_writes_the_results() {
    use crate::support::mbspec::Running;
    use crate::support::peers::{Peer, Stack, profile, snapshot};
    use crate::support::{PATIENCE, eventually};

    let scenario = TomlFile::new(
        "case = [
            { id = 'before', title = 'Before', step = [{ send.pdu = '03 0000 0001' }] },
            { id = 'during', title = 'During', step = [{ send.pdu = '06 0000 BEEF' }, { wait = '60s' }] },
            { id = 'after', title = 'After', step = [{ send.pdu = '03 0000 0001' }] },
        ]",
    );
    let peer = Peer::start(Stack::TokioModbus, "tcp");
    let (target, profile) = (peer.target(), profile());
    let before = snapshot(&target);
    let running =
        Running::mbspec(&["run", &target, "--profile", &profile, "--allow", "writes", "--scenarios", scenario.path()]);
    assert!(eventually(PATIENCE, || snapshot(&target) != before), "the write never came");
    running.interrupt();

    let run = running.finish().assert_exit(3);
    assert_eq!(run.result().outcome, mbspec_reports::Outcome::Interrupted);
    assert_eq!(run.verdicts(), [Pass, Skip, Skip], "{run}");
    assert!(run.report("junit.xml").contains("before") && run.report("report.html").contains("interrupted"));
    assert!(snapshot(&target) == before, "the device was left changed by {run}");
}

/// Every coil and register from 0 to 63 of a served device, as replies.
fn contents(target: &str) -> Vec<String> {
    let scenario =
        TomlFile::new("[[case]]\nid = 'all'\nstep = [{ send.pdu = '01 0000 0040' }, { send.pdu = '03 0000 0040' }]");
    let result = mbspec(&["run", target, "--scenarios", scenario.path()]).result();
    result.cases[0].exchanges.iter().map(|exchange| exchange.traffic[1].bytes[18..].to_owned()).collect()
}

/// A device whose coils are all on, so that a spilt zero shows.
fn roomy_device() -> TomlFile {
    let ones = vec!["1"; 64].join(", ");
    TomlFile::new(&format!(
        "name = 'roomy'
        [[block]]\ntable = 'coils'\nstart = 0\ncount = 64\naccess = 'scratch'\ninitial = [{ones}]
        [[block]]\ntable = 'holding'\nstart = 0\ncount = 64\naccess = 'scratch'\ninitial = [{ones}]"
    ))
}

#[test]
fn addresses_that_a_wrong_profile_calls_unmapped_are_not_written() {
    let device = roomy_device();
    let served = Served::start(&["tcp://127.0.0.1:0", "--profile", device.path()]);
    let profile = TomlFile::new(
        "name = 'small'\nfunctions = [1, 3, 5, 6, 15, 16, 22, 23]\nmap = 'complete'
        block = [{ table = 'holding', start = 8, count = 20, access = 'scratch' }]",
    );
    let before = contents(&served.target);
    let args =
        ["run", &served.target, "--profile", profile.path(), "--allow", "writes", "--filter", "application/*write"];
    let run = mbspec(&args);
    assert!(run.stdout.contains("that the profile calls unmapped can be read"), "{run}");
    assert_eq!(contents(&served.target), before);
}

#[rstest]
fn a_device_that_writes_its_spare_bits_keeps_the_coils_beside_the_scratch(
    #[values("", ", { table = 'coils', start = 24, count = 9, access = 'write' }")] neighbour: &str,
) {
    let device = roomy_device();
    let served = Served::start(&["tcp://127.0.0.1:0", "--profile", device.path(), "--fault", "fc15-padding-written"]);
    let profile = TomlFile::new(&format!(
        "name = 'edge'\nfunctions = [1, 3, 5, 15]\nblock = [{{ table = 'coils', start = 5, count = 19, access = 'scratch' }}{neighbour}]"
    ));
    let before = contents(&served.target);
    mbspec(&["run", &served.target, "--profile", profile.path(), "--allow", "writes", "--filter", "application/write"])
        .assert_exit(1);
    assert_eq!(contents(&served.target), before);
}

#[test]
fn scratch_data_that_cannot_be_read_is_not_written() {
    let mock = Mock::start(|request| Reaction::Send(reply(request, &[request[7] | 0x80, 4])));
    let profile =
        TomlFile::new("name = 'p'\nblock = [{ table = 'holding', start = 0, count = 4, access = 'scratch' }]");
    let run = mbspec(&[
        "run",
        &mock.target("tcp"),
        "--profile",
        profile.path(),
        "--allow",
        "writes",
        "--filter",
        "application/write/one-item",
    ]);
    assert!(run.stdout.contains("cannot be read, so they could not be put back"), "{run}");
    assert!(mock.received().iter().flat_map(|stream| pdus(stream)).all(is_harmless));
}
