//! Timing verdicts in simulated time: devices whose timers are a tenth off, and benches that must not be blamed on them.

use std::collections::BTreeSet;

use mbspec_scenarios::bundled;
use rstest::rstest;

use super::simulated::options;
use crate::events::UNWATCHED;
use crate::run::*;

const TIMING_CASES: [&str; 6] = [
    "serial/rtu/gap",
    "serial/rtu/silence-before-reply",
    "serial/rtu/gaps-in-reply",
    "serial/rtu/ready-after-reply",
    "serial/ascii/pause*",
    "serial/ascii/timeout*",
];

fn run_on(target: &str, filters: &[&str]) -> RunResult {
    let options = options(target, bundled::profile(bundled::GENERIC).unwrap().unwrap());
    let selection =
        Selection { filters: filters.iter().map(|filter| (*filter).to_owned()).collect(), ..Selection::default() };
    let plan = Plan::new(selection, &options.profile, options.target.framing, options.unit).unwrap();
    run(&options, &plan, &AtomicBool::new(false), UNWATCHED).unwrap()
}

fn broken(result: &RunResult) -> BTreeSet<&str> {
    result.cases.iter().flat_map(|case| &case.findings).map(|finding| finding.rule.as_str()).collect()
}

/// The rule is the one up to 19200 baud, then the one above.
#[rstest]
#[case::t15_too_long("rtu", "timer-t15-110", ["RTU-T15", "RTU-T15-FAST"])]
#[case::t15_too_short("rtu", "timer-t15-90", ["RTU-T15-NEAR", "RTU-T15-FAST"])]
#[case::reply_too_soon("rtu", "timer-reply-90", ["RTU-T35-REPLY", "RTU-T35-FAST"])]
#[case::gap_in_reply_too_long("rtu", "timer-reply-gap-110", ["RTU-T15-TX"; 2])]
#[case::ready_too_late("rtu", "timer-ready-110", ["RTU-T35-READY"; 2])]
#[case::ascii_timeout_too_short("ascii", "timer-ascii-90", ["ASCII-GAP-OK"; 2])]
#[case::ascii_timeout_too_long("ascii", "timer-ascii-110", ["ASCII-TIMEOUT"; 2])]
fn a_timer_a_tenth_on_the_wrong_side_is_caught(
    #[case] framing: &str,
    #[case] fault: &str,
    #[case] rules: [&str; 2],
    #[values(1200, 9600, 19_200, 115_200)] baud: u32,
) {
    let result = run_on(&format!("sim:{framing}?baud={baud}&fault={fault}"), &TIMING_CASES);
    assert_eq!(broken(&result), BTreeSet::from([rules[usize::from(baud > 19_200)]]));
}

#[rstest]
fn a_timer_a_tenth_on_the_right_side_passes(
    #[values("timer-reply-110", "timer-reply-gap-90", "timer-ready-90")] oddity: &str,
    #[values(1200, 9600, 19_200, 115_200)] baud: u32,
) {
    let result = run_on(&format!("sim:rtu?baud={baud}&fault={oddity}"), &TIMING_CASES);
    assert_eq!(result.summary.pass, result.cases.len(), "{:?}", broken(&result));
}

#[rstest]
fn no_bench_makes_a_correct_device_fail(
    #[values("rtu", "ascii")] framing: &str,
    #[values(
        "baud=1200&latency=16ms",
        "baud=9600&latency=16ms&echo=on",
        "latency=16ms&neighbours=2,17",
        "baud=38400&latency=16ms&echo=on",
        "baud=115200&latency=16ms"
    )]
    bench: &str,
) {
    let result = run_on(&format!("sim:{framing}?{bench}"), &[]);
    assert_eq!((result.outcome, broken(&result)), (Outcome::Passed, BTreeSet::new()), "{:?}", result.reason);
    assert!(result.summary.pass > 200 && result.summary.inconclusive > 0, "{:?}", result.summary);
}

#[test]
fn a_latency_timer_hides_fine_gaps_and_not_long_ones() {
    let result = run_on("sim:rtu?latency=16ms", &["serial/rtu/gap/above-t1.5", "serial/rtu/gap/long"]);
    assert_eq!(
        result.cases.iter().map(|case| case.verdict).collect::<Vec<_>>(),
        [Verdict::Inconclusive, Verdict::Pass]
    );
    assert!(result.setup.link.contains("within 17.0ms"), "{}", result.setup.link);
}

#[test]
fn the_sweep_brackets_the_devices_own_threshold() {
    // 1.1 x 1.719 ms is 1.891 ms, and the sweep ends in steps of 0.125 ms.
    let result = run_on("sim:rtu?baud=9600&fault=timer-t15-110", &["serial/rtu/gap/threshold"]);
    assert!(result.setup.notes[0].contains("between 1.88 ms and 2.01 ms"), "{:?}", result.setup.notes);
}

#[rstest]
fn another_master_stops_the_run_and_nothing_is_blamed_on_the_device(
    #[values("rtu", "ascii")] framing: &str,
    #[values("100ms", "1s", "7s")] period: &str,
) {
    let result = run_on(&format!("sim:{framing}?poller={period}"), &[]);
    assert_eq!((result.outcome, result.summary.fail), (Outcome::Unreachable, 0));
    assert!(result.reason.as_ref().unwrap().contains("another master"), "{:?}", result.reason);
}

/// At 9600 baud t3.5 is 4 ms, which a timer of 1 ms leaves room to judge.
#[rstest]
#[case::at_once("&fault=reply-at-once", Verdict::Fail)]
#[case::at_once_behind_an_echo_and_batches("&fault=reply-at-once&echo=on&batch=1", Verdict::Fail)]
#[case::just_in_time("", Verdict::Inconclusive)]
#[case::slow("&fault=slow-replies", Verdict::Pass)]
fn a_fine_adapter_gives_the_verdict_that_its_evidence_allows(#[case] more: &str, #[case] verdict: Verdict) {
    let result = run_on(&format!("sim:rtu?baud=9600&latency=1ms{more}"), &["serial/rtu/silence-before-reply"]);
    assert_eq!(result.cases[0].verdict, verdict, "{:?}", result.cases[0].findings);
}

#[rstest]
fn the_line_time_of_a_batch_is_no_gap(#[values(32, 64)] batch: u32, #[values(1200, 9600)] baud: u32) {
    let result = run_on(&format!("sim:rtu?baud={baud}&batch={batch}&latency=1ms"), &["serial/rtu/gaps-in-reply"]);
    assert_eq!(broken(&result), BTreeSet::new());
}
