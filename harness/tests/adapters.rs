//! Adapters and wiring in real time, on a paced pty that mbspec takes for a real port.

use mbspec_reports::{Level, Verdict};
use rstest::rstest;

use crate::support::mbspec::{Finished, Served, mbspec};

/// `line` holds the settings of the virtual line, and `port` those that the user gives for the port.
fn behind(line: &str, serving: &[&str], port: &str, command: &[&str]) -> Finished {
    let served = Served::start(&[&[&*format!("rtu:pty?pace=on&{line}")], serving].concat());
    mbspec(&[command, &[&format!("{}&pace=on{port}", served.target), "--profile", "generic"]].concat())
}

#[rstest]
fn the_line_time_of_a_batch_is_no_gap(#[values(32, 64)] batch: u32) {
    let run = behind(&format!("baud=9600&batch={batch}"), &[], "", &["run", "--filter", "serial/rtu/gaps-in-reply"]);
    assert!(run.findings(Level::Must).is_empty() && run.findings(Level::Should).is_empty(), "{run}");
    assert_eq!(run.verdicts(), [Verdict::Inconclusive]);
}

#[rstest]
#[case("stray_after=00")]
#[case("stray_before=55&echo=on")]
#[case("stray_before=00&stray_after=5B&latency=16ms")]
fn a_stray_byte_at_either_end_is_one_warning(#[case] line: &str) {
    let line = format!("baud=115200&{line}");
    let filters = ["application/read/first-item", "application/diagnostics/loopback", "serial/rtu/gap/long"];
    let command = [&["run"][..], filters.map(|filter| ["--filter", filter]).as_flattened()].concat();
    let run = behind(&line, &[], "", &command).assert_exit(0);
    let findings: Vec<_> = run.result().cases.into_iter().flat_map(|case| case.findings).collect();
    assert!(matches!(&findings[..], [only] if only.hint.as_ref().unwrap().contains("wiring")), "{run}");
    behind(&line, &[], "", &["load", "--duration", "500ms"]).assert_exit(0);
}

#[test]
fn a_reply_that_comes_at_once_is_caught_behind_a_timer_of_1_ms() {
    let command = ["run", "--filter", "serial/rtu/silence-before-reply"];
    let run = behind("baud=1200&latency=1ms", &["--fault", "reply-at-once"], "&latency=1ms", &command).assert_exit(1);
    assert_eq!(run.findings(Level::Must), ["RTU-T35-REPLY".to_owned()].into());
}

#[test]
fn noise_is_laid_to_the_line() {
    let command = ["run", "--timeout", "300ms", "--filter", "application/read/across-the-map"];
    let run = behind("baud=115200&format=8N1&noise=1000", &[], "", &command).assert_exit(0);
    assert!(run.findings(Level::Should).contains("LINE-NOISE"), "{run}");
}

#[test]
fn a_device_that_answers_inside_a_foreign_frame_is_caught_on_a_plain_pty() {
    let served = Served::start(&["rtu:pty?baud=2400", "--fault", "hunts-for-requests"]);
    let run = mbspec(&["run", &served.target, "--filter", "serial/line/foreign-traffic"]).assert_exit(1);
    assert_eq!(run.findings(Level::Must), ["SER-FOREIGN-TRAFFIC".to_owned()].into());
}

#[test]
fn a_stated_timer_leaves_room_for_the_quiet_before_the_last_batch() {
    let command = ["run", "--filter", "serial/rtu/gaps-in-reply"];
    let run = behind("baud=2400&batch=64", &[], "&latency=1ms", &command);
    assert_eq!(run.verdicts(), [Verdict::Inconclusive], "{run}");
}
