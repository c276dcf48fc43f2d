//! `mbspec run` against the reference device, in process and through `mbspec serve`.

use mbspec_reports::{RunResult, Verdict};
use rstest::rstest;
use serde_json::Value;

use crate::support::mbspec::{Finished, Served, mbspec};
use crate::support::side_by_side;

/// On a real serial link every bad frame costs a timeout, so these stand for the rest.
const SERIAL_SAMPLE: [&str; 7] = [
    "application/read/largest",
    "application/read/quantity",
    "application/write/one-item",
    "application/read-write/largest",
    "serial/address/own",
    "serial/broadcast/read",
    "serial/*/reply-frame",
];

/// Asserts that the run passed with no doubt about any case, and wrote its files.
#[track_caller]
fn assert_clean(run: Finished) -> RunResult {
    let run = run.assert_exit(0);
    let result = run.result();
    let summary = result.summary;
    assert!(summary.pass > 0 && (summary.fail, summary.warn, summary.inconclusive) == (0, 0, 0), "{run}");
    assert!(run.report("report.html").contains("</html>"));
    assert_eq!(run.report("junit.xml").matches("<testcase ").count(), result.cases.len());
    assert!(run.stdout.contains("PASSED") && run.stdout.trim_end().ends_with("report.html"), "{run}");
    assert_eq!(run.stderr, "");
    result
}

#[test]
fn no_target_means_the_built_in_device() {
    let setup = assert_clean(mbspec(&["run"])).setup;
    assert_eq!((setup.target.as_str(), setup.profile.as_deref()), ("sim:tcp", Some("generic")));
}

#[rstest]
fn the_simulator_passes(#[values("sim:tcp", "sim:rtu", "sim:ascii", "sim:rtu?baud=115200")] target: &str) {
    let result = assert_clean(mbspec(&["run", target]));
    assert!(result.setup.simulated && result.summary.pass > 100, "{:?}", result.summary);
}

/// Read as plain JSON, as a user's script would: the model's own types would hide a renamed field.
#[test]
fn result_json_has_the_promised_fields() {
    let run = mbspec(&["run", "--profile", "tr600"]).assert_exit(0);
    let result: Value = serde_json::from_str(&run.report("result.json")).unwrap();
    assert_eq!(result["format"], 1);
    let cases = result["cases"].as_array().unwrap();
    let mut counted = 0;
    for verdict in ["pass", "warn", "fail", "inconclusive", "skip"] {
        let count = cases.iter().filter(|case| case["verdict"] == verdict).count();
        assert_eq!(result["summary"][verdict], count, "{verdict}");
        counted += count;
    }
    assert!(counted > 0 && counted == cases.len());
    for case in cases {
        assert!(case["id"].is_string() && case["broken"].is_array() && case["waived"] == false, "{case}");
    }
}

#[rstest]
#[case("tr600", "sim:rtu", 6)]
#[case("na9173", "sim:rtu", 13)]
#[case("na9173", "sim:ascii", 10)]
fn every_printed_telegram_passes(#[case] profile: &str, #[case] target: &str, #[case] at_least: usize) {
    let result = assert_clean(mbspec(&["run", target, "--profile", profile]));
    let telegrams: Vec<_> = result.cases.iter().filter(|case| case.id.contains("/telegram/")).collect();
    assert!(telegrams.len() >= at_least, "only {} telegrams", telegrams.len());
    for case in telegrams {
        assert_eq!(case.verdict, Verdict::Pass, "{}: {:?}", case.id, case.reason);
    }
}

#[test]
fn the_served_device_passes_over_tcp() {
    let served = Served::on("tcp");
    let run = mbspec(&["run", &served.target, "--profile", "generic", "--allow", "writes", "--allow", "disruptive"]);
    let result = assert_clean(run);
    assert!(!result.setup.simulated && result.summary.pass > 100, "{:?}", result.summary);
}

#[test]
fn the_served_device_passes_without_a_profile() {
    let served = Served::on("tcp");
    assert_eq!(assert_clean(mbspec(&["run", &served.target])).setup.profile, None);
}

fn assert_sample_passes(target: &str) {
    let filters = SERIAL_SAMPLE.map(|group| ["--filter", group]).concat();
    let run = mbspec(&[&["run", target, "--profile", "generic", "--allow", "writes"], &filters[..]].concat());
    let summary = assert_clean(run).summary;
    assert!(summary.pass >= SERIAL_SAMPLE.len() && summary.skip == 0, "{target}: {summary:?}");
}

#[test]
fn the_served_device_passes_through_tunnels() {
    side_by_side(["rtu+tcp", "ascii+tcp"], |link| assert_sample_passes(&Served::on(link).target));
}

#[cfg(unix)]
#[test]
fn the_served_device_passes_on_ptys() {
    side_by_side(["rtu", "ascii"], |link| assert_sample_passes(&Served::on(link).target));
}

#[cfg(unix)]
#[test]
fn the_served_device_passes_on_an_existing_port() {
    side_by_side(["rtu", "ascii"], |link| {
        let cable = crate::support::cable::Cable::new();
        let [near, far] = cable.paths().map(|path| format!("{link}:{path}?baud=38400"));
        let served = Served::start(&[&far]);
        assert!(served.target.starts_with(&far), "{}", served.target);
        assert_sample_passes(&near);
    });
}
