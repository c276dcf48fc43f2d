//! The Camille Bauer profiles: an instrument on its own, and behind a gateway.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::process::Command;
use std::time::{Duration, Instant};

use mbspec_reports::{Level, Verdict};
use rstest::rstest;

use crate::support::mbspec::{Finished, Served, TomlFile, finish, mbspec};
use crate::support::{PATIENCE, side_by_side, socket_address};

const DIRECT: &str = "camille-bauer";
const GATEWAY: &str = "camille-bauer-gateway";
const LOOPBACK: &str = "tcp://127.0.0.1:0";
const EVERYTHING: [&str; 4] = ["--allow", "writes", "--allow", "disruptive"];

fn serve(listen: &str, profile: &str) -> Served {
    Served::start(&[listen, "--profile", profile])
}

fn verdicts_in(run: &Finished, group: &str) -> Vec<Verdict> {
    run.result().cases.iter().filter(|case| case.id.starts_with(group)).map(|case| case.verdict).collect()
}

/// Modbus-Grundlagen 2.4: the read of registers 108 and 109.
fn read_108(transaction: u8, unit: u8) -> Vec<u8> {
    vec![0, transaction, 0, 0, 0, 6, unit, 3, 0, 0x6B, 0, 2]
}

fn reply_108(transaction: u8, unit: u8) -> Vec<u8> {
    vec![0, transaction, 0, 0, 0, 7, unit, 3, 4, 0xCC, 0xCD, 0x42, 0x8D]
}

fn refusal(transaction: u8, unit: u8, code: u8) -> Vec<u8> {
    vec![0, transaction, 0, 0, 0, 3, unit, 0x83, code]
}

/// Sends the requests in one segment, closes the sending side, and returns all that comes back.
fn exchange(served: &Served, requests: &[u8]) -> Vec<u8> {
    let mut stream = TcpStream::connect(socket_address(&served.target)).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(requests).unwrap();
    stream.shutdown(Shutdown::Write).unwrap();
    let mut replies = Vec::new();
    stream.read_to_end(&mut replies).unwrap();
    replies
}

// The manual has six RTU examples, which apply to TCP too, and three for TCP, two of which repeat one of the six.
#[rstest]
#[case("sim:rtu", DIRECT, 6)]
#[case("sim:tcp", DIRECT, 9)]
#[case("sim:tcp", GATEWAY, 7)]
fn the_simulator_passes_with_every_telegram(#[case] target: &str, #[case] profile: &str, #[case] telegrams: usize) {
    let run = mbspec(&["run", target, "--profile", profile, "--strict"]).assert_exit(0);
    assert_eq!(verdicts_in(&run, &format!("{profile}/telegram/")), vec![Verdict::Pass; telegrams], "{run}");
    assert!(verdicts_in(&run, profile).iter().all(|verdict| *verdict == Verdict::Pass), "{run}");
}

#[test]
fn the_served_device_passes_from_outside_without_the_write_examples() {
    let benches =
        [(LOOPBACK, DIRECT), (LOOPBACK, GATEWAY)].into_iter().chain(cfg!(unix).then_some(("rtu:pty", DIRECT)));
    side_by_side(
        benches.flat_map(|bench| [(bench, &[][..]), (bench, &EVERYTHING[..])]),
        |((listen, profile), allow)| {
            let served = serve(listen, profile);
            // On a pty every bad frame of the specifications' suites costs a timeout.
            let filter = if listen == LOOPBACK { "*" } else { profile };
            let args = ["run", &served.target, "--profile", profile, "--strict", "--filter", filter];
            let run = mbspec(&[&args[..], allow].concat()).assert_exit(0);
            for case in run.result().cases.iter().filter(|case| case.id.contains("/telegram/")) {
                assert_eq!(
                    case.verdict,
                    if case.id.contains("write") { Verdict::Skip } else { Verdict::Pass },
                    "{run}"
                );
            }
            assert!(!verdicts_in(&run, profile).contains(&Verdict::Inconclusive), "{run}");
        },
    );
}

#[test]
fn an_instrument_without_the_example_map_is_not_failed() {
    let instrument = TomlFile::new(
        "name = 'meter'\nfunctions = [3, 8, 16]\ndiagnostics = [0]\n[[block]]\ntable = 'holding'\nstart = 1000\ncount = 40",
    );
    let served = serve(LOOPBACK, instrument.path());
    let run =
        mbspec(&[&["run", &served.target, "--profile", DIRECT, "--strict"][..], &EVERYTHING].concat()).assert_exit(0);
    assert_eq!(verdicts_in(&run, "camille-bauer/value/float"), [Verdict::Inconclusive]);
    assert_eq!(verdicts_in(&run, "camille-bauer/identity"), [Verdict::Pass; 2]);
}

#[rstest]
#[case("generic", DIRECT)]
#[case("generic", GATEWAY)]
#[case(GATEWAY, DIRECT)]
fn another_device_fails_on_its_identity(#[case] device: &str, #[case] profile: &str) {
    let served = serve(LOOPBACK, device);
    let run = mbspec(&["run", &served.target, "--profile", profile]).assert_exit(1);
    assert_eq!(Vec::from_iter(run.findings(Level::Must)), ["PROFILE-IDENTITY"]);
}

#[test]
fn the_seventeenth_pending_request_gets_06() {
    let requests: Vec<_> = (0..17).flat_map(|id| read_108(id, 0xFF)).collect();
    let replies: Vec<_> = (0..16).flat_map(|id| reply_108(id, 0xFF)).chain(refusal(16, 0xFF, 0x06)).collect();
    assert_eq!(exchange(&serve(LOOPBACK, DIRECT), &requests), replies);
}

#[test]
fn an_absent_unit_gets_0b_and_the_next_request_waits_for_that() {
    let (served, began) = (serve(LOOPBACK, GATEWAY), Instant::now());
    let replies = exchange(&served, &[read_108(1, 18), read_108(2, 17)].concat());
    assert_eq!(replies, [refusal(1, 18, 0x0B), reply_108(2, 17)].concat());
    // A busy machine can stretch this at will, so the suite checks the upper bound in simulated time.
    assert!(began.elapsed() >= Duration::from_millis(500));
}

#[test]
fn a_gateway_has_no_serial_link() {
    for command in [["run", "sim:rtu"], ["serve", "rtu+tcp://127.0.0.1:0"]] {
        mbspec(&[&command[..], &["--profile", GATEWAY]].concat()).assert_error(2, &["describes a gateway"]);
    }
}

#[test]
#[ignore = "needs ci/test"]
fn mbpoll_reads_the_float_through_the_gateway() {
    let served = serve(LOOPBACK, GATEWAY);
    let port = socket_address(&served.target).port().to_string();
    let mbpoll = |unit| {
        finish(Command::new("mbpoll").args([
            "-1",
            "-o",
            "10",
            "-p",
            &port,
            "-a",
            unit,
            "-r",
            "108",
            "-t",
            "4:float",
            "127.0.0.1",
        ]))
    };
    let present = mbpoll("17").assert_exit(0);
    assert_eq!(present.stdout.lines().find_map(|line| line.strip_prefix("[108]:")).map(str::trim), Some("70.9"));
    let absent = mbpoll("18");
    assert!(absent.stderr.contains("Target device failed to respond"), "{absent}");
}
