//! Whole load tests in simulated time, against a server whose every reply is scripted.

mod outages;
mod reference;
mod scripted;

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use mbspec_gate::Permissions;
use mbspec_link::SimLink;
use mbspec_reports::load::{self as report, ErrorKind};
use mbspec_reports::{Outcome, RunResult, Verdict};
use mbspec_scenarios::{Profile, Scenario, Source, bundled};
use mbspec_simulator::{self as device, Output};
use rstest::rstest;

use self::scripted::Scripted;
use crate::config::Options;
use crate::events::UNWATCHED;
use crate::master::Master;
use crate::run::tests::simulated::options;
use crate::run::{Plan, Runner, run};

const MS: Duration = Duration::from_millis(1);

/// There and back, and twelve bytes at 10 Mbit/s.
const NETWORK_US: f64 = 209.6;

const PROFILE: &str = "name = 'p'\nfunctions = [3, 4, 6, 16]\nblock = [
    { table = 'holding', start = 0, count = 100, access = 'scratch' },
    { table = 'input', start = 0, count = 100 },
]";

fn plan(load: &str, options: &Options) -> Plan {
    let scenario = Scenario::parse(Source::new("s", format!("[[case]]\nid = 'c'\n[case.load]\n{load}"))).unwrap();
    Plan::around("s".as_ref(), Some(scenario), &options.profile, options.target.framing, options.unit).unwrap()
}

fn against(
    load: &str,
    script: impl FnMut(u64, Duration, Vec<u8>) -> Vec<(Duration, Output)> + Send + 'static,
) -> (RunResult, report::Load) {
    against_one_that_refuses(Range::default(), load, script)
}

fn against_one_that_refuses(
    refusing: Range<Duration>,
    load: &str,
    script: impl FnMut(u64, Duration, Vec<u8>) -> Vec<(Duration, Output)> + Send + 'static,
) -> (RunResult, report::Load) {
    let options =
        Options { timeout: 2000 * MS, ..options("sim:tcp", Profile::parse(&Source::new("p", PROFILE)).unwrap()) };
    let read = if load.contains("request") { "" } else { "request = [{ read = 'holding:0:10' }]\n" };
    let (plan, never) = (plan(&format!("{read}{load}"), &options), AtomicBool::new(false));
    let correct = device::build(&options.profile, 1, &[]).unwrap();
    let device = Scripted::new(correct, Box::new(script), refusing);
    let link = SimLink::new(&options.target, &options.profile, 1).unwrap().with_device(Box::new(device));
    let mut runner = Runner::new(Master::on(Box::new(link), &options, &never));
    let result = runner.run(&plan).unwrap();
    let figures = result.load.clone().unwrap();
    (result, figures)
}

fn after(delay: Duration, reply: Vec<u8>) -> Vec<(Duration, Output)> {
    vec![(delay, Output::Bytes(reply))]
}

#[track_caller]
fn assert_near(found: impl TryInto<u32>, right: f64, share: f64) {
    let found = f64::from(found.try_into().ok().unwrap());
    assert!((found - right).abs() <= share * right, "{found} is not within {share} of {right}");
}

fn frozen_for_the_third_second(_: u64, at: Duration, reply: Vec<u8>) -> Vec<(Duration, Output)> {
    after(if (2000 * MS..3000 * MS).contains(&at) { 3000 * MS - at } else { Duration::ZERO }, reply)
}

#[test]
fn a_freeze_of_one_second_in_five_gives_a_p99_near_950_ms() {
    // A fifth of the requests wait evenly from 1 s down to 0, so a hundredth wait 950 ms or more.
    let (result, load) = against("rate = 200\nduration = '5s'\nmax_p99 = '20ms'", frozen_for_the_third_second);
    assert_eq!((load.sent, load.ok, load.unsent), (1000, 1000, 0));
    assert_near(load.latency_us.p99, 950_000.0, 0.01);
    assert_near(load.service_us.p99, NETWORK_US, 0.01);
    assert_near(load.service_us.max, 1_000_000.0, 0.01);
    assert_eq!((result.outcome, &result.cases[0].broken[..]), (Outcome::Failed, &["LOAD-THRESHOLD".to_owned()][..]));
}

#[test]
fn a_closed_loop_sees_that_freeze_only_in_its_maximum() {
    let load = against("duration = '5s'", frozen_for_the_third_second).1;
    assert_near(load.latency_us.p99, NETWORK_US, 0.01);
    assert_near(load.latency_us.max, 1_000_000.0, 0.01);
}

#[rstest]
fn a_known_distribution_is_reported_within_a_hundredth(
    #[values("rate = 50", "rate = 50\nconnections = 5")] pace: &str,
) {
    // Each of 10, 20, ... 10,000 microseconds ten times, in a scrambled order.
    let delay = |number: u64| Duration::from_micros(10 * (number * 387 % 1000 + 1));
    let load = against(&format!("{pace}\nduration = '200s'"), move |number, _, reply| after(delay(number), reply)).1;
    let report::Percentiles { min, mean, p50, p90, p99, p999, max } = load.latency_us;
    for (found, right) in [(min, 10), (mean, 5005), (p50, 5000), (p90, 9000), (p99, 9900), (p999, 9990), (max, 10_000)]
    {
        assert_near(found, f64::from(right) + NETWORK_US, 0.01);
    }
    assert_eq!((load.ok, load.rate.round()), (10_000, 50.0));
    assert_eq!(load.timeline.iter().map(|interval| interval.ok).sum::<u64>(), 10_000);
}

fn with_surplus(reply: Vec<u8>, surplus: &[u8]) -> Vec<(Duration, Output)> {
    after(Duration::ZERO, [&reply, surplus].concat())
}

fn with_byte(mut reply: Vec<u8>, at: usize, flipped: u8) -> Vec<(Duration, Output)> {
    reply[at] ^= flipped;
    after(Duration::ZERO, reply)
}

#[rstest]
#[case::data(|reply| with_byte(reply, 20, 0x10), ErrorKind::WrongData, "LOAD-DATA")]
#[case::transaction(|reply| with_byte(reply, 0, 0x80), ErrorKind::WrongId, "TCP-TID-ECHO")]
#[case::unit(|reply| with_byte(reply, 6, 0x02), ErrorKind::WrongId, "TCP-UNIT-ECHO")]
#[case::protocol(|reply| with_byte(reply, 3, 0x01), ErrorKind::Malformed, "TCP-PROTO-TX")]
#[case::byte_count(|reply| with_byte(reply, 8, 0x02), ErrorKind::Malformed, "PDU-FC03-FORM")]
#[case::length_too_long(|reply| with_byte(reply, 5, 0x20), ErrorKind::Malformed, "TCP-LEN-TX")]
#[case::one_byte_more(|reply| with_surplus(reply, &[0]), ErrorKind::Malformed, "TCP-LEN-TX")]
#[case::a_checksum(|reply| with_surplus(reply, &[0xF9, 0x86]), ErrorKind::Malformed, "TCP-LEN-TX")]
#[case::a_whole_buffer(|reply| with_surplus(reply, &[0; 40]), ErrorKind::Malformed, "TCP-LEN-TX")]
#[case::silence(|_| Vec::new(), ErrorKind::Timeout, "LOAD-LOST")]
#[case::too_late(|reply| after(2500 * MS, reply), ErrorKind::Timeout, "LOAD-LOST")]
#[case::hang_up(|_| vec![(Duration::ZERO, Output::Close)], ErrorKind::Disconnect, "LOAD-LOST")]
#[case::twice(|reply: Vec<u8>| after(Duration::ZERO, reply.repeat(2)), ErrorKind::Duplicate, "PDU-REPLY-ONE")]
#[case::busy(|reply: Vec<u8>| after(Duration::ZERO, [&reply[..5], &[3, 1, 0x83, 6]].concat()), ErrorKind::Exception, "LOAD-REFUSED")]
fn one_wrong_reply_in_ten_thousand_is_counted_under_its_kind(
    #[case] spoil: fn(Vec<u8>) -> Vec<(Duration, Output)>,
    #[case] kind: ErrorKind,
    #[case] rule: &str,
) {
    let script = move |number, _, reply| if number == 4321 { spoil(reply) } else { after(Duration::ZERO, reply) };
    let (result, load) = against("rate = 1000\nduration = '10s'", script);
    let errors: Vec<_> = load.errors.iter().map(|errors| (errors.kind, errors.count, errors.samples.len())).collect();
    assert_eq!(errors, [(kind, 1, 1)]);
    assert_eq!((load.sent, load.ok), (10_000, if kind == ErrorKind::Duplicate { 10_000 } else { 9999 }));
    assert_eq!((result.outcome, result.cases[0].findings[0].rule.as_str()), (Outcome::Failed, rule));
}

#[rstest]
#[case("1", Outcome::Failed)]
#[case("2", Outcome::Passed)]
#[case("'1.9%'", Outcome::Failed)]
#[case("'2%'", Outcome::Passed)]
fn timeouts_stay_in_the_latency_and_a_budget_can_allow_them(#[case] budget: &str, #[case] outcome: Outcome) {
    let script = |number, _, reply| if number % 50 == 7 { Vec::new() } else { after(Duration::ZERO, reply) };
    let (result, load) = against(&format!("rate = 0.25\nduration = '400s'\nmax_errors = {budget}"), script);
    assert_near(load.latency_us.p99, 2_000_000.0, 0.01);
    assert_eq!((load.sent, load.ok, result.outcome), (100, 98, outcome));
}

#[test]
fn the_warm_up_is_left_out_of_the_latency_and_not_of_the_errors() {
    let script = |number, _, reply| match number {
        3 => with_byte(reply, 9, 1),
        ..10 => after(50 * MS, reply),
        _ => after(Duration::ZERO, reply),
    };
    let (result, load) = against("rate = 10\nwarm_up = '1s'\nduration = '2s'", script);
    assert_near(load.latency_us.max, NETWORK_US, 0.01);
    assert_eq!((load.sent, load.ok, load.rate, result.outcome), (30, 29, 10.0, Outcome::Failed));
}

#[test]
fn requests_in_flight_at_the_end_are_waited_for_and_may_come_in_any_order() {
    let script = |number: u64, _, reply| after((900 - 100 * (number % 8) as u32) * MS, reply);
    let (result, load) = against("pipeline = 8\nduration = '100ms'", script);
    assert_eq!((load.sent, load.ok, result.outcome), (8, 8, Outcome::Passed));
}

#[test]
fn data_that_the_profile_does_not_call_steady_may_change() {
    let counting = |number: u64, _, reply| with_byte(reply, 10, number as u8);
    let request = "request = [{ read = 'input:0:2' }]\nrate = 10";
    let (result, load) = against(request, counting);
    assert_eq!(result.outcome, Outcome::Passed);
    assert!(load.notes[0].starts_with("99 replies had other data"), "{:?}", load.notes);
    assert_eq!(against(&format!("{request}\nsteady = true"), counting).1.ok, 1);
}

#[test]
fn a_server_that_closes_idle_connections_just_as_a_request_leaves_is_not_accused() {
    let script = |_, _, reply| vec![(Duration::ZERO, Output::Bytes(reply)), (999_850 * MS / 1000, Output::Close)];
    let (result, load) = against("rate = 1", script);
    assert_eq!((load.ok, load.errors.len(), result.outcome), (10, 0, Outcome::Passed));
    assert!(load.notes[0].contains("sent again"), "{:?}", load.notes);
}

#[test]
fn one_that_never_answers_after_a_pause_does_not_pass() {
    let script = |number, _, reply| {
        if number % 2 == 1 { vec![(Duration::ZERO, Output::Close)] } else { after(Duration::ZERO, reply) }
    };
    assert_eq!(against("rate = 1", script).0.cases[0].verdict, Verdict::Inconclusive);
}

#[test]
fn a_request_that_is_dropped_after_a_pause_is_no_idle_close() {
    let script = |number, _, reply| {
        if number == 7 { vec![(Duration::ZERO, Output::Close)] } else { after(Duration::ZERO, reply) }
    };
    let (result, load) = against("rate = 1", script);
    assert_eq!(
        (load.sent, load.ok, load.errors[0].kind, result.outcome),
        (11, 10, ErrorKind::Disconnect, Outcome::Failed)
    );
}

#[test]
fn bytes_after_the_last_reply_of_a_connection_are_counted() {
    let script = |number, _, reply: Vec<u8>| {
        after(Duration::ZERO, [&reply[..], if number % 5 == 4 { &[0xDE, 0xAD] } else { &[] }].concat())
    };
    let load = against("rate = 1\nreconnect_every = 1", script).1;
    assert_eq!((load.errors[0].kind, load.errors[0].count), (ErrorKind::Malformed, 2));
}

#[test]
fn a_server_that_needs_a_moment_between_connections_gets_it() {
    let mut last = Duration::ZERO;
    let script = move |number, at, reply| match number == 0 || at - last > 2 * MS {
        true => {
            last = at;
            after(Duration::ZERO, reply)
        }
        false => vec![(Duration::ZERO, Output::Close)],
    };
    let (result, load) = against("reconnect_every = 1\nduration = '1s'", script);
    assert!(result.outcome == Outcome::Passed && load.notes[0].contains("turned away"), "{load:?}");
}

#[test]
fn a_function_that_the_device_lacks_is_sent_only_one_at_a_time() {
    let profile = Profile::parse(&Source::new("p", PROFILE)).unwrap();
    let verdict = |pipeline: u8| {
        let options = options("sim:tcp", profile.clone());
        let plan = plan(&format!("pipeline = {pipeline}\nrequest = [{{ read = 'coils:0:6' }}]"), &options);
        run(&options, &plan, &AtomicBool::new(false), UNWATCHED).unwrap().cases[0].verdict
    };
    assert_eq!([1, 4].map(verdict), [Verdict::Fail, Verdict::Skip]);
}

#[test]
fn a_slow_reply_does_not_pass_for_the_rate_that_was_asked() {
    let result = against("rate = 2\nduration = '1s'\nmin_rate = 2", |_, _, reply| after(900 * MS, reply)).0;
    assert_eq!(result.outcome, Outcome::Failed);
}

#[test]
fn one_lost_reply_does_not_lower_the_bound_of_a_search() {
    let script = |number, _, reply| if number == 5 { Vec::new() } else { after(2 * MS, reply) };
    let load = against("search = true", script).1;
    assert!(load.rate > 440.0 && load.notes[0].contains("1 × timeout"), "{:?} {:?}", load.search, load.notes);
}

#[test]
fn a_rate_that_the_device_cannot_keep_warns_and_shows_in_the_latency() {
    let (result, load) = against("rate = 200\nduration = '10s'", |_, _, reply| after(10 * MS, reply));
    // 12 s of sending, at 10.21 ms each.
    assert_eq!((load.sent, load.unsent), (1176, 824));
    assert!(load.latency_us.p50 > 3_000_000, "{:?}", load.latency_us);
    assert_eq!((result.cases[0].verdict, &result.cases[0].broken[..]), (Verdict::Warn, &["LOAD-RATE".to_owned()][..]));
}

#[test]
fn weights_stages_and_churn_come_out_as_asked() {
    let load = "request = [{ read = 'holding:0:1', weight = 3 }, { read = 'input:0:1' }]
        connections = 2\nreconnect_every = 50
        stage = [{ duration = '2s', rate = 0, to = 200 }, { name = 'hold', duration = '3s', rate = 200 }]";
    let load = against(load, |_, _, reply| after(MS, reply)).1;
    let parts: Vec<_> = load.parts.iter().map(|part| (part.name.as_str(), part.ok)).collect();
    assert_eq!(
        parts,
        [("1. 2s at 0 to 200/s", 200), ("2. hold", 600), ("read holding:0:1", 600), ("read input:0:1", 200)]
    );
    assert!((16..=18).contains(&load.connects), "{}", load.connects);
}

#[test]
fn the_search_finds_the_rate_above_which_a_device_slows_down() {
    // Quick if it has had 2.5 ms since the last request, so up to 400 a second.
    let mut last = Duration::ZERO;
    let script = move |number, at: Duration, reply| {
        let is_rested = number == 0 || at - std::mem::replace(&mut last, at) >= 2500 * MS / 1000;
        after(if is_rested { Duration::ZERO } else { MS }, reply)
    };
    let (result, load) = against("search = true\nmax_p99 = '1ms'\nduration = '8s'", script);
    assert!((392.0..=401.0).contains(&load.rate), "{:?}", load.search);
    assert_eq!((load.search.len(), result.outcome), (8, Outcome::Passed));
}

#[test]
fn a_search_that_no_rate_satisfies_fails() {
    let result = against("search = true\nmax_p99 = '1ms'", |_, _, reply| after(2 * MS, reply)).0;
    assert_eq!(result.outcome, Outcome::Failed);
}

#[rstest]
fn a_surplus_that_comes_later_is_not_held_against_the_next_reply(#[values(1, 2, 4, 9)] length: usize) {
    let script = move |number, _, reply| {
        let surplus = (number == 5).then(|| (MS, Output::Bytes(vec![0xEE; length])));
        after(Duration::ZERO, reply).into_iter().chain(surplus).collect()
    };
    let (result, load) = against("rate = 10", script);
    assert_eq!((load.ok, &result.cases[0].broken[..]), (100, &["TCP-LEN-TX".to_owned()][..]));
}

#[rstest]
#[case::surplus(|reply: Vec<u8>| [&reply[..], &[0xF9, 0x86]].concat(), "TCP-LEN-TX")]
#[case::length(|mut reply: Vec<u8>| { reply[5] += 1; reply }, "TCP-LEN-TX")]
#[case::byte_count(|mut reply: Vec<u8>| { reply[8] = 10; reply }, "PDU-FC03-FORM")]
fn a_malformed_reply_in_a_pipeline_is_one_error(#[case] spoil: fn(Vec<u8>) -> Vec<u8>, #[case] rule: &str) {
    let mut held = Vec::new();
    let script = move |number, _, reply| {
        held.extend(if number == 1 { spoil(reply) } else { reply });
        if number < 3 { Vec::new() } else { after(MS, std::mem::take(&mut held)) }
    };
    let (result, load) = against("pipeline = 4\nduration = '100ms'", script);
    assert_eq!((load.sent - load.ok, &result.cases[0].broken[..]), (1, &[rule.to_owned()][..]));
}

#[test]
fn pipelined_replies_may_be_cut_anywhere() {
    let mut held = Vec::new();
    let script = move |number: u64, _, reply: Vec<u8>| {
        held.extend(reply);
        if number.is_multiple_of(2) {
            return vec![];
        }
        let rest = held.split_off(1 + number as usize / 2 % (held.len() - 1));
        vec![(MS, Output::Bytes(std::mem::take(&mut held))), (MS + MS / 100, Output::Bytes(rest))]
    };
    let (result, load) = against("pipeline = 2\nrate = 100\nduration = '2s'", script);
    assert_eq!((load.ok, result.outcome), (200, Outcome::Passed));
}

#[test]
fn a_busy_device_is_told_that_its_answer_is_legal_and_how_to_allow_it() {
    let busy = |_, _, reply: Vec<u8>| after(Duration::ZERO, [&reply[..5], &[3, 1, 0x83, 6]].concat());
    let hint = against("rate = 1\nduration = '1s'", busy).0.cases[0].findings[0].hint.clone().unwrap();
    assert!(hint.contains("1 in 1 request. Exception 06 is a legal answer") && hint.contains("--max-errors"), "{hint}");
}
