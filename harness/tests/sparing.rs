//! Sparing the device: `--dry-run`, the cap on writes, the watchdog, and `--reset-cmd`.

use mbspec_reports::Verdict::{Pass, Skip};
use mbspec_reports::{Direction, RunResult};

use crate::support::mbspec::{Served, TomlFile, mbspec};
use crate::support::mock::{Mock, Reaction};

const PROFILE: &str = r#"
name = "small"
functions = [3, 6, 16]
map = "complete"
block = [{ table = "holding", start = 0, count = 20, access = "scratch" }]
"#;

#[test]
fn a_dry_run_lists_the_cases_and_their_writes_and_sends_nothing() {
    let (mock, profile) = (Mock::start(|_| Reaction::Ignore), TomlFile::new(PROFILE));
    let dry_run = |options: &[&str]| {
        mbspec(&[&["run", &mock.target("tcp"), "--profile", profile.path(), "--dry-run"], options].concat())
            .assert_exit(0)
    };

    let reading = dry_run(&[]);
    assert!(reading.stdout.contains("run   application/read/first-item/function=3\n"), "{reading}");
    assert!(
        reading.stdout.contains("skip  application/write/one-item/function=6: it writes to the device\n"),
        "{reading}"
    );
    assert!(reading.stdout.contains("with 0 requests that could change the device"), "{reading}");

    let writing = dry_run(&["--allow", "writes", "--filter", "application/write/one-item/function=6"]);
    assert!(writing.stdout.contains("2 x write holding register 19 with function 6\n"), "{writing}");
    assert!(!writing.path("mbspec-report").exists());
    assert!(mock.received().is_empty());
}

#[test]
fn a_run_keeps_to_the_profiles_number_of_writes_and_still_puts_the_data_back() {
    let profile = TomlFile::new(&format!("limits.writes = 60\n{PROFILE}"));
    let served = Served::start(&["tcp://127.0.0.1:0", "--profile", profile.path()]);
    let tap = Mock::tap(&served.target);
    let run = mbspec(&[
        "run",
        &tap.target("tcp"),
        "--profile",
        profile.path(),
        "--allow",
        "writes",
        "--filter",
        "application/write",
    ])
    .assert_exit(0);

    let mut writes = 0;
    for stream in tap.received() {
        let mut rest = &stream[..];
        while let [_, _, _, _, 0, length, _, code, ..] = *rest {
            writes += usize::from(matches!(code, 5 | 6 | 15 | 16 | 22 | 23));
            rest = &rest[6 + usize::from(length)..];
        }
    }
    assert!((20..=60).contains(&writes), "{writes}");
    assert!(
        run.stdout.contains("the profile allows 60 writes a run") && run.stdout.contains("put back as it was"),
        "{run}"
    );
}

/// The longest time in which the device sent no reply, in milliseconds.
fn longest_silence(result: &RunResult) -> u64 {
    let traffic = result.cases.iter().flat_map(|case| &case.exchanges).flat_map(|exchange| &exchange.traffic);
    let replies: Vec<_> =
        traffic.filter(|transfer| transfer.direction == Direction::Received).map(|transfer| transfer.at_ns).collect();
    replies.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap() / 1_000_000
}

#[test]
fn a_watchdog_is_fed_during_long_waits() {
    let bad_frame = r#"{ send.request = {}, tamper.keep = 5 }"#;
    let scenario = TomlFile::new(&format!(
        "[[case]]\nid = 'wait'\nstep = [{{ send.request = {{}} }}, {{ wait = '10s' }}, {bad_frame}, {bad_frame}]"
    ));
    let silence = |lines: &str| {
        let profile = TomlFile::new(&format!("{lines}\n{PROFILE}"));
        longest_silence(
            &mbspec(&["run", "sim:rtu", "--profile", profile.path(), "--scenarios", scenario.path()])
                .assert_exit(0)
                .result(),
        )
    };
    assert!(silence("") > 10_000);
    assert!(silence("watchdog = '1500ms'") < 1500);
}

#[test]
fn a_step_whose_silence_would_trip_the_watchdog_is_skipped() {
    let (served, profile) = (Served::on("rtu+tcp"), TomlFile::new(&format!("watchdog = '500ms'\n{PROFILE}")));
    let cases = ["--filter", "application/read/first-item/function=3", "--filter", "serial/rtu/runt"];
    let run = mbspec(&[&["run", &served.target, "--profile", profile.path()], &cases[..]].concat()).assert_exit(0);
    assert_eq!(run.verdicts(), [Pass, Skip], "{run}");
    assert!(run.stdout.contains("watchdog"), "{run}");
}

#[cfg(unix)]
#[test]
fn the_reset_command_revives_a_hung_device_and_the_run_goes_on() {
    use mbspec_reports::Verdict::Fail;

    use crate::support::mock::{THREE_READS, is_second_read, plain_reply};

    let (folder, scenario) = (tempfile::TempDir::new().unwrap(), TomlFile::new(THREE_READS));
    let hung = folder.path().join("hung");
    let flag = hung.clone();
    let mock = Mock::start(move |request| {
        if is_second_read(request) {
            std::fs::write(&flag, "").unwrap();
        }
        if flag.exists() { Reaction::Ignore } else { Reaction::Send(plain_reply(request)) }
    });
    let run = |command: &str| {
        mbspec(&[
            "run",
            &mock.target("tcp"),
            "--scenarios",
            scenario.path(),
            "--timeout",
            "500ms",
            "--reset-cmd",
            command,
        ])
        .assert_exit(1)
    };
    assert_eq!(run(&format!("rm '{}'", hung.display())).verdicts(), [Pass, Fail, Pass]);

    let failing = run("exit 7");
    assert_eq!(failing.verdicts(), [Pass, Fail, Skip]);
    assert!(failing.result().reason.unwrap().contains("--reset-cmd failed: exit status: 7"));
}
