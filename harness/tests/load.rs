//! `mbspec load` on real sockets and ptys. How fast anything is, is left to the benchmarks.

use mbspec_reports::Level;
use mbspec_reports::load::{ErrorKind, Split};
use rstest::rstest;

use crate::support::mbspec::{Finished, Served, TomlFile, mbspec};
use crate::support::mock::{Mock, Reaction, plain_reply};
use crate::support::peers::{Peer, Stack, profile, snapshot};

/// The timeout is one that no busy machine reaches.
fn load(args: &[&str]) -> Finished {
    mbspec(&[&["load", "--timeout", "20s"], args].concat())
}

#[test]
fn without_a_target_it_loads_the_reference_device_and_writes_every_file() {
    let run = load(&["--duration", "300ms"]).assert_exit(0);
    let result = run.result();
    let figures = result.load.as_ref().unwrap();
    assert!(result.setup.target.starts_with("tcp://127.0.0.1:") && result.is_load_test(), "{run}");
    assert!(figures.ok > 0 && figures.ok == figures.sent && figures.latency_us.max >= figures.latency_us.p50, "{run}");
    assert_eq!(result.cases[0].repeat, "mbspec load --timeout 20s --duration 300ms");
    for file in ["report.html", "junit.xml", "latency.hlog"] {
        assert!(!run.report(file).is_empty());
    }
}

#[rstest]
fn an_open_loop_sends_its_count_on_every_link(#[values("tcp", "rtu+tcp", "ascii+tcp", "rtu", "ascii")] link: &str) {
    if cfg!(unix) || link.ends_with("tcp") {
        let served = Served::on(link);
        let run =
            load(&[&served.target, "--read", "holding:0:10", "--rate", "40", "--duration", "500ms"]).assert_exit(0);
        let figures = run.result().load.unwrap();
        assert_eq!((figures.sent, figures.ok, figures.line.is_some()), (20, 20, link != "tcp"), "{run}");
    }
}

#[test]
fn the_count_of_requests_is_what_the_server_has_seen_and_all_of_them_are_reads() {
    let served = Served::on("tcp");
    let tap = Mock::tap(&served.target);
    let run = load(&[&tap.target("tcp"), "--pipeline", "8", "--duration", "300ms"]).assert_exit(0);
    let connections = tap.received();
    let busiest = connections.iter().max_by_key(|bytes| bytes.len()).unwrap();
    assert_eq!(busiest.len() as u64, 12 * run.result().load.unwrap().sent);
    assert!(connections.concat().chunks(12).all(|request| (1..=4).contains(&request[7])));
}

#[test]
fn several_targets_give_one_result_in_which_each_has_its_part() {
    let (good, bad) = (Served::on("tcp"), Served::start(&["tcp://127.0.0.1:0", "--fault", "reply-twice"]));
    let args = [
        &good.target,
        &bad.target,
        "--read",
        "holding:0:1",
        "--rate",
        "100",
        "--duration",
        "200ms",
        "--connections",
        "3",
    ];
    let run = load(&args).assert_exit(1);
    let figures = run.result().load.unwrap();
    let parts: Vec<_> =
        figures.parts.iter().filter(|part| part.by == Split::Source).map(|part| (&part.name, part.sent)).collect();
    assert_eq!(parts, [(&good.target, 20), (&bad.target, 20)]);
    assert_eq!(run.findings(Level::Must), ["PDU-REPLY-ONE".to_owned()].into());
}

#[test]
fn a_server_that_dies_under_load_fails_and_its_figures_are_kept() {
    let mut served = 0;
    let mock = Mock::start(move |request| {
        served += 1;
        if served > 50 { Reaction::Die } else { Reaction::Send(plain_reply(request)) }
    });
    let run = mbspec(&["load", &mock.target("tcp"), "--read", "holding:0:1", "--duration", "2s"]).assert_exit(1);
    let figures = run.result().load.unwrap();
    assert!(figures.ok > 40 && figures.errors.iter().any(|errors| errors.kind == ErrorKind::Connect), "{run}");
    assert!(run.findings(Level::Must).contains("LOAD-LOST"), "{run}");
}

#[test]
fn a_rate_that_no_generator_reaches_is_not_blamed_on_the_device() {
    let run = mbspec(&["load", "--rate", "100000000", "--duration", "100ms"]);
    assert!(run.findings(Level::Should).is_empty(), "{run}");
    assert!(run.result().load.unwrap().notes[0].starts_with("The generator could not keep the rate"), "{run}");
}

#[test]
fn a_slow_device_is_blamed_however_long_its_backlog_is() {
    let mock = Mock::start(|request| {
        std::thread::sleep(std::time::Duration::from_millis(20));
        Reaction::Send(plain_reply(request))
    });
    let args = ["--read", "holding:0:1", "--rate", "2000", "--duration", "1s", "--strict"];
    let run = mbspec(&[&["load", &mock.target("tcp")], &args[..]].concat()).assert_exit(1);
    assert!(run.findings(Level::Should).contains("LOAD-RATE"), "{run}");
}

#[test]
fn the_units_need_not_include_the_first() {
    let served = Served::start(&["rtu+tcp://127.0.0.1:0", "--unit", "9"]);
    load(&[&served.target, "--units", "9", "--duration", "100ms"]).assert_exit(0);
}

#[test]
fn a_threshold_sets_the_exit_code() {
    let run = load(&["sim:rtu", "--duration", "1s", "--max-p99", "2ms"]).assert_exit(1);
    assert_eq!(run.findings(Level::Must), ["LOAD-THRESHOLD".to_owned()].into());
    load(&["sim:rtu", "--duration", "1s", "--max-p99", "1s", "--min-rate", "10"]).assert_exit(0);
}

#[test]
fn a_scenarios_load_is_a_case_of_run_and_of_load() {
    let scenario = TomlFile::new(
        "[[case]]\nid = 'plain'\nstep = [{ send.pdu = '03 0000 0001' }]
        [[case]]\nid = 'masters'\nload = { connections = 15, rate = 1500, duration = '1s', max_p99 = '20ms' }",
    );
    for (command, cases) in [("run", 2), ("load", 1)] {
        let result = mbspec(&[command, "sim:tcp", "--scenarios", scenario.path()]).assert_exit(0).result();
        assert_eq!((result.cases.len(), result.cases[cases - 1].load.as_ref().unwrap().ok), (cases, 1500));
    }
}

#[rstest]
#[case(&["--read", "holdings:0:10"], "did you mean `holding`")]
#[case(&["--read", "holding:0:126"], "from 1 to 125")]
#[case(&["--read", "holding:65535:2"], "past address 65535")]
#[case(&["--write", "input:0:1"], "cannot be written")]
#[case(&["--rate", "0"], "more than 0")]
#[case(&["--rate", "NaN"], "more than 0")]
#[case(&["--connections", "0"], "from 1 to 10000")]
#[case(&["--duration", "0s"], "at least 10ms")]
#[case(&["--stage", "1s@5", "--rate", "5"], "leave out `rate`")]
#[case(&["--stage", "1s@0..100", "--min-rate", "60"], "could never be reached")]
#[case(&["tcp://127.0.0.1:1", "tcp://127.0.0.1:1"], "named twice")]
#[case(&["sim:rtu", "--pipeline", "2"], "one request at a time")]
fn a_bad_load_says_what_to_change(#[case] args: &[&str], #[case] advice: &str) {
    load(args).assert_error(2, &[advice]);
}

#[test]
fn a_write_without_permission_never_leaves() {
    let served = Served::on("tcp");
    let tap = Mock::tap(&served.target);
    let run = load(&[&tap.target("tcp"), "--profile", &profile(), "--write", "holding:0:1"]).assert_exit(2);
    assert!(run.stdout.contains("--allow writes"), "{run}");
    assert!(tap.received().concat().chunks(12).all(|request| request[7] == 3));
}

#[cfg(unix)]
#[test]
fn ctrl_c_puts_the_data_back_and_still_writes_the_report() {
    use mbspec_reports::Outcome;

    use crate::support::mbspec::Running;
    use crate::support::{PATIENCE, eventually};

    let served = Served::start(&["tcp://127.0.0.1:0", "--profile", &profile()]);
    let before = snapshot(&served.target);
    let args = ["load", &served.target, "--profile", &profile(), "--allow", "writes", "--timeout", "20s"];
    let run =
        Running::mbspec(&[&args[..], &["--write", "holding:0:8", "--rate", "0.1", "--duration", "10min"]].concat());
    assert!(eventually(PATIENCE, || snapshot(&served.target) != before));
    run.interrupt();
    let result = run.finish().assert_exit(3).result();
    assert_eq!((result.outcome, result.load.unwrap().ok), (Outcome::Interrupted, 1));
    assert_eq!(snapshot(&served.target), before);
}

#[rstest]
#[ignore = "needs ci/test"]
fn third_party_servers_pass_a_mixed_load_and_keep_their_data(
    #[values(Stack::Libmodbus, Stack::Pymodbus)] stack: Stack,
) {
    let peer = Peer::start(stack, "tcp");
    let (target, before) = (peer.target(), snapshot(&peer.target()));
    let mix = ["--read", "holding:0:20@3", "--write", "holding:5:10", "--write", "coils:0:16", "--read", "coils:0:40"];
    let shape = ["--connections", "4", "--reconnect-every", "200", "--duration", "500ms", "--allow", "writes"];
    load(&[&[&target, "--profile", &profile()], &mix[..], &shape].concat()).assert_exit(0);
    assert_eq!(snapshot(&target), before);
}
