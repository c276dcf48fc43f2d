//! A bad option or file gives exit code 2, before anything is sent.

use rstest::rstest;

use crate::support::mbspec::{Finished, TomlFile, mbspec};
use crate::support::mock::{Mock, Reaction, THREE_READS};

#[track_caller]
fn assert_refused(options: &[&str], phrases: &[&str]) -> Finished {
    let mock = Mock::start(|_| Reaction::HangUp);
    let run = mbspec(&[&["run", &mock.target("tcp")], options].concat()).assert_error(2, phrases);
    assert!(mock.received().is_empty(), "the target was connected to by {run}");
    run
}

#[rstest]
#[case::unknown_option(&["--stirct"], "--strict")]
#[case::unknown_permission(&["--allow", "write"], "writes")]
#[case::unit_out_of_range(&["--unit", "256"], "--unit")]
#[case::timeout_without_a_number(&["--timeout", "soon"], "--timeout")]
#[case::timeout_of_zero(&["--timeout", "0s"], "more than 0")]
#[case::unknown_profile(&["--profile", "tr60"], "`tr600`")]
#[case::missing_profile(&["--profile", "absent.toml"], "absent.toml")]
#[case::missing_scenario(&["--scenarios", "absent.toml"], "absent.toml")]
#[case::filter_that_matches_nothing(&["--filter", "tcp/heder"], "--filter tcp/header")]
#[case::filter_for_another_link(&["--filter", "serial/rtu"], "no case is selected")]
#[case::everything_skipped(&["--skip", "*"], "no case is selected")]
fn a_bad_option(#[case] options: &[&str], #[case] advice: &str) {
    assert_refused(options, &[advice]);
}

#[test]
fn a_report_directory_that_cannot_be_made() {
    let file = TomlFile::new("");
    assert_refused(&["--out", file.path()], &[file.path(), "--out"]);
}

#[rstest]
#[case::misspelt_key("--profile", "name = \"x\"\nfunktions = [3]\n", ":2:1", "`functions`")]
#[case::not_toml("--profile", "name = \"x\"\nunit = = 1\n", ":2:", "unit")]
#[case::misspelt_step(
    "--scenarios",
    "[[case]]\nid = \"a\"\ntitle = \"A\"\n[[case.step]]\nsend.pdu = \"03 0000 0001\"\nexpcet.silence = true\n",
    ":6:1",
    "`expect`"
)]
#[case::wrong_crc_in_a_case_for_another_link(
    "--scenarios",
    "[[case]]\nid = \"a\"\ntitle = \"A\"\n[[case.step]]\nsend.rtu = \"01 03 00 01 00 04 15 C8\"\n",
    ":5:12",
    "15 C9"
)]
fn a_bad_file(#[case] option: &str, #[case] text: &str, #[case] position: &str, #[case] advice: &str) {
    let file = TomlFile::new(text);
    let phrases = [&format!("{}{position}", file.path()), advice];
    assert_refused(&[option, file.path()], &phrases);
    mbspec(&["check", file.path()]).assert_error(2, &phrases);
}

#[test]
fn a_scenario_given_as_the_profile() {
    let file = TomlFile::new(THREE_READS);
    assert_refused(&["--profile", file.path()], &["--scenarios"]);
}

#[test]
fn a_bad_target() {
    let mock = Mock::start(|_| Reaction::HangUp);
    mbspec(&["run", &mock.target("tpc")]).assert_error(2, &["is not a target", "tcp"]);
    assert!(mock.received().is_empty());
}
