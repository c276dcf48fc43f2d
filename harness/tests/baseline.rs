//! `--baseline`, `--meta`, and waivers that are no longer needed.

use std::fs;

use mbspec_reports::Versus;
use rstest::rstest;

use crate::support::mbspec::{Finished, TomlFile, mbspec};

const GOOD: &str = "sim:tcp";
const ONE_FAULT: &str = "sim:tcp?fault=protocol-id-unchecked";
const TWO_FAULTS: &str = "sim:tcp?fault=protocol-id-unchecked,protocol-id-in-exceptions";

fn run(target: &str, options: &[&str]) -> Finished {
    mbspec(&[&["run", target, "--filter", "tcp/header"], options].concat())
}

fn folder(run: &Finished) -> String {
    run.path("mbspec-report").display().to_string()
}

#[test]
fn a_known_fault_passes_a_second_fails_and_a_fix_is_reported() {
    let first = run(ONE_FAULT, &[]).assert_exit(1);
    let against = |target| run(target, &["--baseline", &folder(&first)]);
    let same = against(ONE_FAULT).assert_exit(0);
    assert!(same.stdout.contains("Known from the baseline\n  TCP-PROTO-ID") && !same.stdout.contains("FAIL"), "{same}");
    assert!(!same.report("junit.xml").contains("<failure"));
    assert_eq!(same.verdicts(), first.verdicts());
    let worse = against(TWO_FAULTS).assert_exit(1);
    assert!(worse.stdout.contains("FAIL  TCP-PROTO-TX"), "{worse}");
    assert_eq!(against(GOOD).assert_exit(0).result().baseline.unwrap().fixed_rules, ["TCP-PROTO-ID"]);
    run(ONE_FAULT, &["--baseline", &folder(&first), "--min-pass", "1000"]).assert_exit(1);
}

#[test]
fn a_case_that_is_left_out_is_lost_unless_that_is_meant() {
    let first = run(GOOD, &[]).assert_exit(0);
    let options = ["--baseline", &folder(&first), "--skip", "tcp/header/protocol-id"];
    let cases = run(GOOD, &options).assert_exit(1).result().cases;
    let lost: Vec<_> = cases.iter().filter(|case| case.baseline == Some(Versus::Lost)).collect();
    assert!(!lost.is_empty() && lost.iter().all(|case| case.id.starts_with("tcp/header/protocol-id")));
    run(GOOD, &[&options[..], &["--partial"]].concat()).assert_exit(0);
}

#[test]
fn the_baseline_is_never_overwritten() {
    let first = run(ONE_FAULT, &[]);
    let (file, before) = (first.path("mbspec-report/result.json"), first.report("result.json"));
    #[cfg_attr(not(unix), expect(unused_mut))]
    let mut names = vec![file.clone(), first.path("mbspec-report/../mbspec-report")];
    #[cfg(unix)]
    names.extend(std::os::unix::fs::symlink(&file, first.path("link.json")).map(|()| first.path("link.json")));
    for name in names {
        let again = run(GOOD, &["--baseline", name.to_str().unwrap(), "--out", &folder(&first)]).assert_exit(0);
        assert!(again.stdout.contains("result.new.json"), "{again}");
        assert_eq!(first.report("result.json"), before);
        assert!(first.report("result.new.json").contains(r#""baseline": "fixed""#));
    }
    let view = first.path("mbspec-report/summary.md");
    fs::copy(file, &view).unwrap();
    run(GOOD, &["--baseline", view.to_str().unwrap(), "--out", &folder(&first)]).assert_error(2, &["its baseline"]);
}

#[test]
fn an_interrupted_baseline_is_named_before_the_run() {
    let first = run(GOOD, &[]);
    let interrupted = first.report("result.json").replace(r#""outcome": "passed""#, r#""outcome": "interrupted""#);
    let run = run(GOOD, &["--baseline", TomlFile::new(&interrupted).path(), "--dry-run"]).assert_exit(0);
    assert!(run.stderr.contains("was interrupted"), "{run}");
}

#[test]
fn a_fault_that_the_release_gave_another_rule_is_known() {
    let stored = run(ONE_FAULT, &[]).report("result.json").replace("TCP-PROTO-ID", "PDU-FC03-FORM");
    run(ONE_FAULT, &["--baseline", TomlFile::new(&stored).path()]).assert_exit(1);
    let of_the_release = TomlFile::new(&stored.replace("judging_revision", "unknown"));
    let moved = run(ONE_FAULT, &["--baseline", of_the_release.path()]).assert_exit(0);
    assert!(moved.stdout.contains("judged differently") && !moved.stdout.contains("FAIL"), "{moved}");
    run(TWO_FAULTS, &["--baseline", of_the_release.path()]).assert_exit(1);
}

#[test]
fn a_bad_baseline_is_found_before_the_run() {
    run(GOOD, &["--baseline", "missing.json"]).assert_error(2, &["cannot read missing.json"]);
    run(GOOD, &["--baseline", TomlFile::new("{}").path()]).assert_error(2, &["not a result"]);
    let first = run(GOOD, &[]);
    mbspec(&["run", "sim:rtu", "--baseline", &folder(&first)]).assert_error(2, &["Modbus TCP", "Modbus RTU"]);
}

#[rstest]
#[case::mended(GOOD, "case = 'tcp/header/protocol-id*'\nrule = 'TCP-PROTO-ID'", true)]
#[case::still_there(ONE_FAULT, "case = 'tcp/header/protocol-id*'\nrule = 'TCP-PROTO-ID'", false)]
#[case::partly_left_out(GOOD, "case = 'tcp'", false)]
#[case::not_run(GOOD, "rule = 'PDU-FC03-QTY'", false)]
fn a_waiver_is_flagged_once_its_cases_pass(#[case] target: &str, #[case] waiver: &str, #[case] is_flagged: bool) {
    let block = "[[block]]\ntable = 'holding'\nstart = 0\ncount = 200\naccess = 'scratch'";
    let profile = TomlFile::new(&format!("name = 'p'\n{block}\n[[waiver]]\n{waiver}\nreason = 'an old stack'"));
    let run = run(target, &["--profile", profile.path()]).assert_exit(0);
    assert_eq!(run.result().unneeded_waivers.len(), usize::from(is_flagged), "{run}");
    for text in [&run.stdout, &run.report("report.html"), &run.report("summary.md")] {
        assert_eq!(text.contains("Waivers that are no longer needed"), is_flagged, "{run}");
    }
}

#[rstest]
#[case(&["run", "--filter", "tcp/header"])]
#[case(&["load", "sim:tcp", "--duration", "10ms"])]
#[case(&["explore", "--steps", "5"])]
fn meta_reaches_every_output_as_text(#[case] command: &[&str]) {
    let run = mbspec(&[command, &["--meta", "commit=abc123=x", "--meta", "<b>\x1b=<b>\n"]].concat()).assert_exit(0);
    assert_eq!(run.result().setup.meta["<b>\x1b"], "<b>\n");
    for text in [&run.stdout, &run.report("report.html"), &run.report("junit.xml"), &run.report("summary.md")] {
        assert!(text.contains("abc123=x") && !text.contains('\x1b'), "{text}");
    }
    let capture = fs::read(run.path("mbspec-report/traffic.pcapng")).unwrap();
    assert!(String::from_utf8_lossy(&capture).contains("commit=abc123=x"));
    assert!(!run.report("report.html").contains("<b>\\") && !run.report("junit.xml").contains("<b>"));
}
