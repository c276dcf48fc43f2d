//! The profiles and suites of the NA917x and the NA937x, against their models.

use mbspec_reports::{CaseResult, RunResult, Verdict};
use rstest::rstest;
use tokio_modbus::Slave;
use tokio_modbus::client::{Context, Reader, Writer, tcp};

use crate::support::mbspec::{Finished, Served, TomlFile, mbspec};
use crate::support::peers::runtime;
use crate::support::{PATIENCE, side_by_side, socket_address};

const EVERYTHING: [&str; 4] = ["--allow", "writes", "--allow", "disruptive"];

/// On a real serial link every bad frame costs a timeout, so a few cases stand for those of the specifications.
const SERIAL_SAMPLE: [&str; 5] = ["identity", "fnio", "na9*", "application/read/first-item", "serial/address/own"];

fn serve(profile: &str, link: &str) -> Served {
    let listen = if link == "tcp" { "tcp://127.0.0.1:0".to_owned() } else { format!("{link}:pty") };
    Served::start(&[&listen, "--profile", profile])
}

/// Asserts that the run passed with no doubt about any case.
#[track_caller]
fn assert_clean(run: Finished) -> RunResult {
    let run = run.assert_exit(0);
    let result = run.result();
    assert_eq!((result.summary.fail, result.summary.warn, result.summary.inconclusive), (0, 0, 0), "{run}");
    result
}

fn passed(result: &RunResult, part_of_id: &str) -> usize {
    result.cases.iter().filter(|case| case.id.contains(part_of_id) && case.verdict == Verdict::Pass).count()
}

fn is_from_a_manual(case: &CaseResult) -> bool {
    case.id.starts_with("fnio/") || case.id.starts_with("na9")
}

#[track_caller]
fn assert_simulated(profile: &str, link: &str, telegrams: usize) {
    let result = assert_clean(mbspec(&["run", &format!("sim:{link}"), "--profile", profile]));
    assert_eq!((passed(&result, "/telegram/"), passed(&result, "/image/")), (telegrams, 6));
    for case in result.cases.iter().filter(|case| is_from_a_manual(case)) {
        assert_eq!(case.verdict, Verdict::Pass, "{}: {:?}", case.id, case.reason);
        assert!(case.source.is_some(), "{} cites no section", case.id);
    }
}

#[rstest]
fn a_simulated_adapter_passes(#[values("na9171", "na9173")] profile: &str, #[values("rtu", "ascii")] link: &str) {
    assert_simulated(profile, link, 13);
}

/// The manual prints no TCP frame. There the RTU examples are framed anew, apart from the two of function 8.
#[rstest]
#[case("rtu", 23)]
#[case("ascii", 11)]
#[case("tcp", 21)]
fn a_simulated_controller_passes(
    #[values("na9371", "na9372", "na9373")] profile: &str,
    #[case] link: &str,
    #[case] telegrams: usize,
) {
    assert_simulated(profile, link, telegrams);
}

#[test]
fn a_served_device_passes_read_only_and_with_everything_allowed() {
    let adapters = ["na9171", "na9173"].map(|profile| [(profile, "rtu"), (profile, "ascii")]);
    let controllers = ["na9371", "na9372", "na9373"].map(|profile| [(profile, "tcp"), (profile, "rtu")]);
    let benches = adapters.into_iter().chain(controllers).flatten().filter(|(_, link)| cfg!(unix) || *link == "tcp");
    side_by_side(benches, |(profile, link)| {
        let served = serve(profile, link);
        let filters = SERIAL_SAMPLE.iter().filter(|_| link != "tcp").flat_map(|glob| ["--filter", glob]);
        let args: Vec<_> = ["run", &served.target, "--profile", profile].into_iter().chain(filters).collect();
        for allowed in [&[][..], &EVERYTHING] {
            let result = assert_clean(mbspec(&[&args, allowed].concat()));
            for id in ["fnio/layout", "telegram/fc03", &format!("{profile}/composite-id")] {
                assert_eq!(passed(&result, id), 1, "{id} of {profile} on {link}");
            }
            assert_eq!(passed(&result, "telegram/fc06"), 0, "{profile} lets an output be written");
            let clears_counters = link != "tcp" && !allowed.is_empty();
            assert_eq!(passed(&result, "fnio/diagnostics/exceptions"), usize::from(clears_counters));
        }
    });
}

async fn connect(served: &Served) -> Context {
    tcp::connect_slave(socket_address(&served.target), Slave(1)).await.unwrap()
}

fn patiently(work: impl Future<Output = ()>) {
    runtime().block_on(async { tokio::time::timeout(PATIENCE, work).await.unwrap() });
}

#[test]
fn the_documented_opt_ins_let_the_write_examples_run_and_leave_the_outputs_off() {
    let page = include_str!("../../docs/devices/na917x.md");
    let opt_ins: String = page.lines().filter(|line| line.starts_with("{ pdu")).collect();
    let bundled = include_str!("../../scenarios/profiles/na9373.toml");
    let profile = TomlFile::new(&bundled.replace("opt_in = [", &format!("opt_in = [{opt_ins}")));
    let served = serve("na9373", "tcp");
    let args = ["run", &served.target, "--profile", profile.path(), "--filter", "na937x/telegram/fc*"];
    assert_eq!(passed(&assert_clean(mbspec(&[&args[..], &EVERYTHING].concat())), "/telegram/"), 9);
    patiently(async {
        assert_eq!(connect(&served).await.read_holding_registers(0x0800, 2).await.unwrap().unwrap(), [0, 0]);
    });
}

#[test]
fn fifteen_masters_share_one_controller() {
    let served = serve("na9373", "tcp");
    patiently(async {
        let mut masters = Vec::new();
        for number in 0..15 {
            let mut master = connect(&served).await;
            master.write_single_register(0x4000 + number, 100 + number).await.unwrap().unwrap();
            masters.push(master);
        }
        // The tasks hand their connections back, so that all fifteen stay open until the last read is done.
        let mut reads = tokio::task::JoinSet::new();
        for mut master in masters {
            reads.spawn(async move { (master.read_holding_registers(0x4000, 15).await.unwrap().unwrap(), master) });
        }
        for (registers, _) in reads.join_all().await {
            assert_eq!(registers, Vec::from_iter(100..115));
        }
    });
}

#[rstest]
#[case::another_variant("na9372", "na9373")]
#[case::another_family("na9373", "na9173")]
#[case::another_vendor("generic", "na9371")]
fn another_devices_profile_fails_on_the_identity_first(#[case] device: &str, #[case] profile: &str) {
    let served = Served::start(&["rtu+tcp://127.0.0.1:0", "--profile", device, "--unit", "1"]);
    let args = ["run", &served.target, "--profile", profile, "--unit", "1"];
    let run = mbspec(&[&args[..], &EVERYTHING].concat()).assert_exit(1);
    let cases = run.result().cases;
    assert_eq!((cases[0].id.as_str(), cases[0].verdict), ("identity", Verdict::Fail), "{run}");
    assert_eq!(cases[0].broken, ["PROFILE-IDENTITY"]);
    assert!(cases[1..].iter().all(|case| case.verdict == Verdict::Skip), "{run}");
    assert!(run.stdout.contains("PROFILE-IDENTITY"), "{run}");
}

#[cfg(unix)]
mod ptys {
    use std::process::Command;

    use super::*;
    use crate::support::cable::Cable;
    use crate::support::mbspec::finish;

    #[test]
    fn one_controller_is_behind_a_tcp_and_an_rtu_listener() {
        let scenario = TomlFile::new(
            r#"
            [[case]]
            id = "sees-and-answers"
            step = [
                { send.pdu = "03 0800 0001", expect.pdu = "03 02 1234" },
                { send.pdu = "06 4000 5678", expect.normal = true, opt_in = true },
            ]
            "#,
        );
        let cable = Cable::new();
        let [near, far] = cable.paths().map(|path| format!("rtu:{path}"));
        let served = Served::start(&["tcp://127.0.0.1:0", &far, "--profile", "na9373"]);
        patiently(async {
            let mut master = connect(&served).await;
            master.write_single_register(0x0800, 0x1234).await.unwrap().unwrap();
            let args = ["run", &near, "--profile", "na9373", "--scenarios", scenario.path()];
            assert_eq!(passed(&assert_clean(mbspec(&[&args[..], &EVERYTHING].concat())), "sees-and-answers"), 1);
            assert_eq!(master.read_holding_registers(0x4000, 1).await.unwrap().unwrap(), [0x5678]);
        });
    }

    /// `link` is mbpoll's options for the link, and `place` its host or device.
    fn assert_mbpoll_reads_the_vendor_id(link: &[&str], place: &str) {
        let read = ["-1", "-0", "-o", "10", "-t", "4:hex", "-r", "4096"];
        let run = finish(Command::new("mbpoll").args(link).args(read).arg(place)).assert_exit(0);
        let values: Vec<_> = run.stdout.lines().filter_map(|line| Some(line.split_once("]:")?.1.trim())).collect();
        assert_eq!(values, ["0x02E5"], "{run}");
    }

    #[test]
    #[ignore = "needs ci/test"]
    fn mbpoll_reads_the_vendor_id_of_the_na9173_over_a_pty() {
        let served = serve("na9173", "rtu");
        let pty = served.target.split([':', '?']).nth(1).unwrap();
        assert_mbpoll_reads_the_vendor_id(&["-m", "rtu", "-P", "none", "-a", "7"], pty);
    }

    #[test]
    #[ignore = "needs ci/test"]
    fn mbpoll_reads_the_vendor_id_of_the_na9373_over_tcp() {
        let served = serve("na9373", "tcp");
        let address = socket_address(&served.target);
        assert_mbpoll_reads_the_vendor_id(&["-m", "tcp", "-p", &address.port().to_string()], &address.ip().to_string());
    }
}
