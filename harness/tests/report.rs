//! `mbspec report`. The files in `results/` stand for those that users have stored: never write them anew.

use std::fs;

use mbspec_reports::{Outcome, read};
use serde_json::Value;
use tempfile::TempDir;

use crate::support::mbspec::mbspec;

/// Three cases that broke TCP-PROTO-ID.
const RUN: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/results/format-1-run.json");
/// A made-up load with every field filled: 6,000 requests to a device that freezes for a second.
const LOAD: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/results/format-1-load.json");

fn path(dir: &TempDir, name: &str) -> String {
    dir.path().join(name).display().to_string()
}

/// A copy of a stored result with a change.
fn changed(stored: &str, dir: &TempDir, name: &str, change: impl Fn(&mut Value)) -> String {
    let mut result = serde_json::from_slice(&fs::read(stored).unwrap()).unwrap();
    change(&mut result);
    fs::write(path(dir, name), result.to_string()).unwrap();
    path(dir, name)
}

fn second_load(dir: &TempDir) -> String {
    changed(LOAD, dir, "second.json", |result| result["load"]["rate"] = 500.into())
}

#[test]
fn a_result_gives_the_files_of_its_run_again() {
    let run = mbspec(&["run", "sim:rtu", "--filter", "application/read/quantity"]).assert_exit(0);
    let again = mbspec(&["report", run.path("mbspec-report").to_str().unwrap()]).assert_exit(0);
    for name in ["report.html", "result.json", "junit.xml", "traffic.pcapng"] {
        let [first, second] = [&run, &again].map(|each| fs::read(each.path("mbspec-report").join(name)).unwrap());
        assert!(first == second, "{name} differs");
    }
}

#[test]
fn results_of_format_1_keep_rendering() {
    let run = mbspec(&["report", RUN]).assert_exit(0);
    assert!(run.stdout.contains("FAILED: 1 failure, seen in 3 of 3 judged cases"), "{run}");
    assert!(run.report("report.html").contains("TCP-PROTO-ID"));
    assert_eq!(run.report("junit.xml").matches("<failure").count(), 3);

    let load = mbspec(&["report", LOAD]).assert_exit(0);
    assert!(load.stdout.contains("6,000 requests at 1,000/s, p99 951 ms, 13 errors"), "{load}");
    assert_eq!(load.report("report.html").matches("<figure>").count(), 5);
    assert!(load.report("latency.hlog").contains(",HISTF"));
}

#[test]
fn runs_are_compared_in_their_order() {
    let mended = mbspec(&["run", "sim:tcp", "--filter", "tcp/header/protocol-id"]).assert_exit(0);
    let mended = mended.path("mbspec-report/result.json").display().to_string();
    for (files, findings, outcome) in
        [([RUN, &mended], "0 new, 1 fixed", Outcome::Passed), ([&mended, RUN], "1 new, 0 fixed", Outcome::Failed)]
    {
        let report = mbspec(&["report", files[0], files[1]]).assert_exit(0);
        let findings = format!("Findings: {findings}");
        assert!(report.stdout.contains(&findings) && report.report("report.html").contains(&findings), "{report}");
        assert_eq!(report.result().outcome, outcome);
    }
}

#[test]
fn a_fault_that_a_worse_one_hides_is_not_fixed() {
    let runs = ["exception-with-surplus", "exception-without-high-bit"]
        .map(|fault| mbspec(&["run", &format!("sim:tcp?fault={fault}"), "--filter", "application"]));
    let [earlier, later] = runs.each_ref().map(|run| run.path("mbspec-report").display().to_string());
    let report = mbspec(&["report", &earlier, &later]).assert_exit(0);
    assert!(report.stdout.contains("NOT RETESTED") && !report.stdout.contains("FIXED"), "{report}");
}

#[test]
fn loads_are_added_up_unless_they_are_to_be_compared() {
    let dir = TempDir::new().unwrap();
    let second = second_load(&dir);
    for (options, sent, rate) in [(&[][..], 12_000, 1500.0), (&["--compare"], 6000, 500.0)] {
        let report = mbspec(&[&["report", LOAD, &second], options].concat()).assert_exit(0);
        let load = report.result().load.unwrap();
        assert_eq!((load.sent, load.rate), (sent, rate));
        assert_eq!(report.report("report.html").matches(".json</title></path>").count(), 2, "a curve for each");
    }
}

#[test]
fn bad_input_is_named_and_nothing_is_written() {
    let dir = TempDir::new().unwrap();
    let newer = changed(RUN, &dir, "newer.json", |result| result["format"] = 2.into());
    let damaged = changed(RUN, &dir, "damaged.json", |result| result["cases"] = "none".into());
    for (files, phrases) in [
        (&["missing.json"][..], ["missing.json", "cannot read"]),
        (&[RUN, &newer], ["newer.json has format 2", "Use a newer mbspec"]),
        (&[&damaged], ["damaged.json", "not a result of mbspec"]),
        (&[LOAD, RUN], ["format-1-run.json is not a result of `mbspec load`", "--compare"]),
        (&[LOAD, LOAD], ["format-1-load.json", "the same result"]),
    ] {
        let report = mbspec(&[&["report"], files].concat()).assert_error(2, &phrases);
        assert!(!report.path("mbspec-report").exists(), "{report}");
    }
}

#[test]
fn no_input_is_overwritten() {
    let dir = TempDir::new().unwrap();
    let (out, second) = (path(&dir, "."), second_load(&dir));
    let inputs =
        ["result.json", "report.html"].map(|name| changed(LOAD, &dir, name, |result| result["later"] = 1.into()));
    let before = fs::read(&inputs[0]).unwrap();
    for files in [&[&*inputs[1]][..], &[&second, &inputs[0]], &[&inputs[0], &second, "--compare"]] {
        mbspec(&[&["report", "--out", &out], files].concat()).assert_error(2, &["overwrite", "--out"]);
    }
    assert_eq!(read(&inputs[1]).unwrap(), read(LOAD).unwrap());

    mbspec(&["report", &out, "--out", &out]).assert_exit(0);
    assert!(fs::read_to_string(&inputs[1]).unwrap().starts_with("<!doctype html>"));
    assert!(fs::read(&inputs[0]).unwrap() == before, "result.json was written anew");
}
