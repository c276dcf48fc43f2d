//! The `qemu:` target against the reference firmware. The runs mostly wait, so each test has several going at once.

use std::collections::BTreeSet;
use std::process::Command;

use mbspec_reports::Verdict::{Fail, Pass, Skip};
use mbspec_reports::{CaseResult, Level};

use crate::support::mbspec::{Finished, TomlFile, mbspec};
use crate::support::side_by_side;

/// The path of the image that `ci/firmware` builds with these options.
fn image(options: &[&str]) -> String {
    let built = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../ci/firmware")).args(options).output().unwrap();
    assert!(built.status.success(), "{}", String::from_utf8_lossy(&built.stderr));
    String::from_utf8(built.stdout).unwrap().lines().last().unwrap().to_owned()
}

fn on_qemu(command: &str, target: &str, options: &[&str]) -> Finished {
    mbspec(&[&[command, &format!("qemu:{target}"), "--profile", "na9173"], options].concat())
}

fn rules(names: &[&str]) -> BTreeSet<String> {
    names.iter().map(|name| (*name).to_owned()).collect()
}

fn both_framings() -> [(&'static str, String); 2] {
    [("rtu", image(&[])), ("ascii", format!("{}?framing=ascii", image(&["--ascii"])))]
}

fn is_from_the_manual(case: &CaseResult) -> bool {
    ["fnio/", "na917x/", "na9173/"].iter().any(|suite| case.id.starts_with(suite))
}

#[test]
#[ignore = "needs QEMU and the firmware; run ci/test"]
fn it_passes_the_suites_and_a_load_in_both_framings() {
    side_by_side(both_framings(), |(framing, target)| {
        let run = on_qemu("run", &target, &["--strict"]).assert_exit(0);
        let (result, simulated) = (run.result(), mbspec(&["run", &format!("sim:{framing}"), "--profile", "na9173"]));
        // QEMU's line keeps no gaps, but whatever else the simulator can be asked, the firmware can.
        for case in simulated.result().cases.iter().filter(|case| case.verdict == Pass) {
            let own = result.cases.iter().find(|own| own.id == case.id).unwrap();
            let is_judged = own.verdict == Pass || !is_from_the_manual(case) && own.verdict != Skip;
            assert!(is_judged, "{} is {:?} in {framing}: {:?}", own.id, own.verdict, own.reason);
        }
        assert!(result.cases.iter().any(|case| case.id == "na917x/watchdog/expiry" && case.verdict == Pass));

        let output = result.setup.output.unwrap();
        assert_eq!(output.matches(&format!("NA9173, unit 7, {framing}")).count(), 1, "it boots once: {output}");
        let stack = output.lines().rev().find_map(|line| line.strip_prefix("stack: ")?.strip_suffix(" bytes")).unwrap();
        let (peak, size) = stack.split_once(" of ").unwrap();
        assert!(peak.parse::<u32>().unwrap() + 2048 <= size.parse().unwrap(), "the stack has grown to {stack}");

        let load = on_qemu("load", &target, &["--duration", "2s"]).assert_exit(0).result().load.unwrap();
        assert!(load.ok > 0 && load.ok == load.sent, "{} of {} in {framing}", load.ok, load.sent);
    });
}

const ORDINARY_CASES: [&str; 6] = [
    "--filter",
    "application/function/unassigned",
    "--filter",
    "application/diagnostics/loopback",
    "--filter",
    "application/read/first-item",
];

#[test]
#[ignore = "needs QEMU and the firmware; run ci/test"]
fn each_fault_fails_under_its_rule_unless_the_baseline_has_it() {
    let faulty = image(&["--fault", "wrong-exception"]);
    let first = on_qemu("run", &faulty, &ORDINARY_CASES).assert_exit(1);
    assert_eq!(first.findings(Level::Must), rules(&["PDU-FC-UNSUPPORTED"]), "{first}");

    let baseline = first.path("mbspec-report/result.json");
    let gated = [&ORDINARY_CASES[..], &["--baseline", baseline.to_str().unwrap()]].concat();
    on_qemu("run", &faulty, &gated).assert_exit(0);

    let both = image(&["--fault", "wrong-exception", "--fault", "wrong-loopback"]);
    let second = on_qemu("run", &both, &gated).assert_exit(1);
    assert_eq!(second.findings(Level::Must), rules(&["PDU-FC-UNSUPPORTED", "PDU-FC08-QUERY"]), "{second}");
}

#[test]
#[ignore = "needs QEMU and the firmware; run ci/test"]
fn a_death_is_charged_to_its_request_and_the_run_goes_on() {
    let image = image(&["--fault", "hang", "--fault", "crash"]);
    let deaths = [
        ("01 1000 0000", "", "1s", &["reset", "panicked at", "index out of bounds"][..]),
        ("03 0000 0000", "?args=-action watchdog=none", "1s", &["it hangs"]),
        // The chip's watchdog acts before mbspec gives up.
        ("03 0000 0000", "", "20s", &["reset"]),
    ];
    side_by_side(deaths, |(fatal, settings, timeout, phrases)| {
        let scenario = TomlFile::new(&format!(
            "[[case]]\nid = 'fatal'\nstep = [{{ send.pdu = '04 0000 0001' }}, {{ send.pdu = '{fatal}' }}]
            [[case]]\nid = 'after'\ngiven.holding.0x0800 = [5]
            step = [{{ send.pdu = '03 0800 0001', expect.pdu = '03 02 0005' }}]"
        ));
        let options = ["--scenarios", scenario.path(), "--timeout", timeout];
        let run = on_qemu("run", &format!("{image}{settings}"), &options).assert_exit(1);
        assert_eq!(run.verdicts(), [Fail, Pass], "{run}");

        let result = run.result();
        let death = result.cases[0].findings.iter().find(|finding| finding.rule == "TARGET-ALIVE").unwrap();
        let sent = result.cases[0].exchanges[death.exchange.unwrap()].traffic[0].bytes.replace(' ', "");
        assert!(sent.starts_with(&format!("07{}", fatal.replace(' ', ""))), "{run}");
        assert!(phrases.iter().all(|phrase| death.hint.as_ref().unwrap().contains(phrase)), "{run}");
        assert_eq!(result.setup.output.unwrap().matches("mbspec reference firmware").count(), 2, "{run}");
    });
}

#[test]
#[ignore = "needs QEMU and the firmware; run ci/test"]
fn a_case_that_the_panel_cannot_set_up_is_skipped_and_an_unmet_one_fails() {
    let scenario = TomlFile::new(
        r#"[[case]]
        id = 'unknown-input'
        step = [{ set.colour = 1 }, { send.pdu = '04 0000 0001' }]
        [[case]]
        id = 'two-commands'
        step = [{ set."field_power 1\nreset" = 9 }, { send.pdu = '04 0000 0001' }]
        [[case]]
        id = 'no-expiry-with-the-switch-off'
        given.holding.0x1020 = [1]
        step = [{ wait = '300ms' }, { send.pdu = '03 1022 0001', expect.pdu = '03 02 0001' }]"#,
    );
    let run = on_qemu("run", &image(&[]), &["--scenarios", scenario.path()]).assert_exit(1);
    assert_eq!(run.verdicts(), [Skip, Skip, Fail], "{run}");
    assert!(run.result().cases[0].reason.as_ref().unwrap().contains("`set colour`: the device has no such input"));
}

#[cfg(target_os = "linux")]
#[test]
#[ignore = "needs QEMU and the firmware; run ci/test"]
fn no_qemu_outlives_a_run_that_is_killed() {
    use std::fs;

    use crate::support::mbspec::Running;
    use crate::support::{PATIENCE, eventually};

    let folder = tempfile::TempDir::new().unwrap();
    let pid_file = folder.path().join("pid");
    let target = format!("qemu:{}?args=-pidfile '{}'", image(&[]), pid_file.display());
    let run = Running::mbspec(&["load", &target, "--profile", "na9173", "--rate", "1", "--duration", "10min"]);
    let pid = || fs::read_to_string(&pid_file).ok()?.strip_suffix('\n')?.parse::<u32>().ok();
    assert!(eventually(PATIENCE, || pid().is_some()));
    let arguments = format!("/proc/{}/cmdline", pid().unwrap());
    // A process that has ended and not been reaped yet has no arguments.
    let is_running = || fs::read_to_string(&arguments).is_ok_and(|arguments| arguments.contains("-pidfile"));
    assert!(is_running());
    drop(run);
    assert!(eventually(PATIENCE, || !is_running()));
}

#[test]
#[ignore = "needs QEMU and the firmware; run ci/test"]
fn firmware_that_does_not_come_up_gets_its_own_message() {
    let image = image(&[]);
    let failures = [
        ("framing=ascii", 3, ["the firmware has not answered within 3s", "framing", "NA9173, unit 7, rtu"]),
        ("machine=toaster", 2, ["QEMU ended at once", "?machine=NAME", "unsupported machine"]),
    ];
    side_by_side(failures, |(settings, code, phrases)| {
        on_qemu("run", &format!("{image}?{settings}"), &["--wait-ready", "3s"]).assert_error(code, &phrases);
    });
}
