//! What the options of `mbspec run` and a profile's waivers do to a run.

use std::fs;

use mbspec_reports::Setup;
use mbspec_reports::Verdict::{Fail, Pass, Warn};
use rstest::rstest;

use crate::support::mbspec::{Finished, TomlFile, mbspec};
use crate::support::mock::{Mock, Reaction, THREE_READS, is_second_read, plain_reply, reply};

/// Runs [`THREE_READS`] on the built-in device.
fn run_reads(options: &[&str]) -> Finished {
    mbspec(&[&["run", "--scenarios", TomlFile::new(THREE_READS).path()], options].concat())
}

/// Breaks PDU-FC03-FORM, on the second of [`THREE_READS`] only.
fn faulty_server() -> Mock {
    Mock::start(|request| {
        Reaction::Send(if is_second_read(request) { reply(request, &[3, 4, 0, 0, 0, 0]) } else { plain_reply(request) })
    })
}

fn ids(run: &Finished) -> Vec<String> {
    run.result().cases.into_iter().map(|case| case.id).collect()
}

#[rstest]
#[case::one_case(&["--filter", "read/2"], &["read/2"])]
#[case::a_group(&["--filter", "read"], &["read/1", "read/2", "read/3"])]
#[case::two_globs(&["--filter", "*/3", "--filter", "r???/1"], &["read/1", "read/3"])]
#[case::skip(&["--skip", "*2"], &["read/1", "read/3"])]
#[case::skip_beats_filter(&["--filter", "read", "--skip", "read/1", "--skip", "read/3"], &["read/2"])]
fn filter_and_skip_select_cases(#[case] options: &[&str], #[case] selected: &[&str]) {
    assert_eq!(ids(&run_reads(options).assert_exit(0)), selected);
}

#[test]
fn every_output_names_the_selection_and_what_it_left_out() {
    let run = run_reads(&["--filter", "read", "--skip", "read/1", "--skip", "*3"]).assert_exit(0);
    let stored: serde_json::Value = serde_json::from_str(&run.report("result.json")).unwrap();
    let selection = serde_json::json!({"filters": ["read"], "skips": ["read/1", "*3"], "left_out": 2});
    assert_eq!(stored["setup"]["selection"], selection);
    for text in [&run.stdout, &run.report("report.html"), &run.report("summary.md"), &run.report("junit.xml")] {
        assert!(text.contains("--filter read --skip read/1 --skip *3") && text.contains("left out 2 cases"), "{text}");
        assert!(!text.contains("Every case in this report was judged"), "{text}");
    }
    let whole = run_reads(&[]).assert_exit(0);
    assert!(whole.result().setup.selection.is_none() && !whole.stdout.contains("left out"), "{whole}");
}

#[test]
fn min_pass_fails_a_run_with_too_few_passes() {
    run_reads(&["--min-pass", "3"]).assert_exit(0);
    let run = run_reads(&["--min-pass", "4"]).assert_exit(1);
    assert!(run.stdout.contains("--min-pass asks for 4"), "{run}");
}

#[test]
fn out_names_the_report_directory() {
    let run = run_reads(&["--out", "a/b"]).assert_exit(0);
    assert!(fs::read_to_string(run.path("a/b/result.json")).unwrap().contains("read/1"));
    assert!(!run.path("mbspec-report").exists());
}

#[test]
fn strict_makes_a_warning_fail_the_run() {
    // It ignores surplus bytes, which breaks a SHOULD.
    let mock = Mock::start(|request| Reaction::Send(plain_reply(&request[..12])));
    let scenario = TomlFile::new("[[case]]\nid = 'long'\ntitle = 'Long'\nstep = [{ send.pdu = '03 0000 0001 A5 A6' }]");
    for (options, code) in [(&[][..], 0), (&["--strict"], 1)] {
        let run = mbspec(&[&["run", &mock.target("tcp"), "--scenarios", scenario.path()], options].concat());
        assert_eq!(run.assert_exit(code).verdicts(), [Warn]);
    }
}

#[rstest]
#[case::without(&[], 3)]
#[case::with(&["--wait-ready", "60s"], 0)]
fn wait_ready_outlasts_a_boot(#[case] options: &[&str], #[case] code: i32) {
    // Counted in requests, so that the speed of the machine does not matter.
    let mut booting = 0..24;
    let mock = Mock::start(move |request| match booting.next() {
        Some(_) => Reaction::HangUp,
        None => Reaction::Send(plain_reply(request)),
    });
    run_reads(&[&[mock.target("tcp").as_str()], options].concat()).assert_exit(code);
}

#[rstest]
#[case::by_rule("rule = 'PDU-FC03-FORM'", true)]
#[case::by_case("case = 'read/*'", true)]
#[case::another_rule("rule = 'PDU-FC04-FORM'", false)]
#[case::another_case("rule = 'PDU-FC03-FORM'\ncase = 'read/1'", false)]
fn a_waiver_excuses_only_what_it_names(#[case] scope: &str, #[case] is_waived: bool) {
    let mock = faulty_server();
    let profile = TomlFile::new(&format!("name = 'x'\n[[waiver]]\n{scope}\nreason = 'Known since 1.2'"));
    let run = run_reads(&[&mock.target("tcp"), "--profile", profile.path()]).assert_exit(i32::from(!is_waived));
    assert_eq!(run.verdicts(), [Pass, Fail, Pass], "{run}");
    let case = &run.result().cases[1];
    assert_eq!((case.waived, case.reason.as_deref()), (is_waived, is_waived.then_some("Known since 1.2")));
}

#[test]
fn the_printed_command_repeats_the_one_failed_case() {
    // It serves any protocol id. The ids of those cases hold a `=`, which the command has to quote.
    let mock = Mock::start(|request| Reaction::Send(plain_reply(&[&request[..2], &[0, 0], &request[4..]].concat())));
    let options =
        ["--unit", "7", "--timeout", "3s", "--filter", "tcp/header/protocol-id", "--filter", "tcp/header/reply"];
    let first = mbspec(&[&["run", &mock.target("tcp")], &options[..]].concat()).assert_exit(1);
    assert!(ids(&first).len() > 2, "{first}");
    let failed = first.result().cases.into_iter().find(|case| case.verdict == Fail).unwrap();

    let printed = first.stdout.lines().find_map(|line| line.trim().strip_prefix("repeat")).unwrap().trim();
    assert_eq!(printed, failed.repeat);
    let words = shlex::split(printed).unwrap();
    assert_eq!(words[0], "mbspec");
    let again = mbspec(&words[1..].iter().map(String::as_str).collect::<Vec<_>>()).assert_exit(1);
    assert_eq!(ids(&again), [failed.id]);
    assert_eq!(again.result().cases[0].broken, ["TCP-PROTO-ID"]);
    let [again, first] = [again, first].map(|run| Setup { selection: None, ..run.result().setup });
    assert_eq!(again, first);
}

#[cfg(unix)]
#[test]
fn a_folder_is_read_once_however_many_links_lead_to_it() {
    let dir = tempfile::tempdir().unwrap();
    fs::create_dir(dir.path().join("real")).unwrap();
    fs::write(dir.path().join("real/reads.toml"), THREE_READS).unwrap();
    for (link, to) in [("a", "."), ("b", "."), ("c", "real"), ("real/up", "..")] {
        std::os::unix::fs::symlink(to, dir.path().join(link)).unwrap();
    }
    let folder = dir.path().to_str().unwrap();
    let checked = mbspec(&["check", folder]).assert_exit(0);
    assert_eq!(checked.stdout, format!("ok {folder}/real/reads.toml: scenario with 3 cases\n"));
    assert_eq!(mbspec(&["run", "--scenarios", folder]).assert_exit(0).verdicts(), [Pass; 3]);
}
