//! A target that is down for a while, and one that only looks so.

use super::*;

const LIMITS: &str = "duration = '8s'\nmax_latency = '100ms'\nmax_errors = '1%'";

#[derive(Debug, Clone, Copy, PartialEq)]
enum Down {
    Refusing,
    HangingUp,
    Mute,
    /// A gateway answers for it, with exception 0B.
    BehindGateway,
}

fn exception(code: u8, reply: &[u8]) -> Vec<u8> {
    [&reply[..5], &[3, 1, reply[7] | 0x80, code]].concat()
}

fn down_for(time: Range<Duration>, how: Down, load: &str) -> (RunResult, report::Load) {
    let refusing = if how == Down::Refusing { time.clone() } else { Range::default() };
    against_one_that_refuses(refusing, load, move |_, at, reply| match how {
        _ if !time.contains(&at) => after(Duration::ZERO, reply),
        Down::Refusing | Down::HangingUp => vec![(Duration::ZERO, Output::Close)],
        Down::Mute => Vec::new(),
        Down::BehindGateway => after(Duration::ZERO, exception(0x0B, &reply)),
    })
}

fn verdicts(load: &report::Load) -> Vec<Verdict> {
    load.thresholds.iter().map(|threshold| threshold.verdict).collect()
}

#[rstest]
fn five_seconds_down_of_eight_are_reported_and_miss_both_limits(
    #[values(Down::Refusing, Down::HangingUp, Down::Mute, Down::BehindGateway)] how: Down,
    #[values("", "connections = 4", "pipeline = 4", "rate = 100")] shape: &str,
) {
    let (result, load) = down_for(1000 * MS..6000 * MS, how, &format!("{LIMITS}\n{shape}"));
    let [outage] = &load.outages[..] else { panic!("{:?}", load.outages) };
    assert_near(outage.start_us, 1_000_000.0, 0.02);
    // The last request that is lost takes its timeout of 2 s.
    assert_near(outage.duration_us, if how == Down::Mute { 6_000_000.0 } else { 5_000_000.0 }, 0.06);
    assert_eq!((outage.recovered, verdicts(&load), result.outcome), (true, vec![Verdict::Fail; 2], Outcome::Failed));
    assert!(mbspec_reports::terminal::summary(&result).contains("No good reply for"));
}

#[test]
fn an_outage_lasts_to_the_end_of_the_load_if_the_target_does_not_come_back() {
    let load = down_for(3000 * MS..Duration::MAX, Down::Refusing, LIMITS).1;
    assert_near(load.outages[0].duration_us, 5_000_000.0, 0.01);
    assert_eq!((load.outages[0].recovered, verdicts(&load)), (false, vec![Verdict::Fail; 2]));
}

#[rstest]
#[case("max_errors = '5%'\nmax_p90 = '1ms'\nmax_latency = '1s'", Outcome::Passed)]
#[case("max_errors = '1%'", Outcome::Failed)]
#[case("max_errors = '5%'\nmax_p99 = '1ms'", Outcome::Failed)]
fn an_outage_counts_by_its_share_of_the_time(#[case] limits: &str, #[case] outcome: Outcome) {
    let (result, load) = down_for(1000 * MS..1250 * MS, Down::Refusing, &format!("duration = '8s'\n{limits}"));
    assert_eq!((load.outages.len(), result.outcome), (1, outcome), "{:?}", load.thresholds);
}

#[rstest]
#[case::lost(|_| Vec::new())]
#[case::hung_up_on(|_| vec![(Duration::ZERO, Output::Close)])]
#[case::busy(|reply: Vec<u8>| after(Duration::ZERO, exception(6, &reply)))]
fn errors_here_and_there_are_no_outage(#[case] spoil: fn(Vec<u8>) -> Vec<(Duration, Output)>) {
    let script = move |number, _, reply| if number % 1000 > 997 { spoil(reply) } else { after(Duration::ZERO, reply) };
    let (result, load) = against("duration = '8s'\nmax_errors = '1%'", script);
    assert_eq!((load.errors.len(), load.outages, result.outcome), (1, Vec::new(), Outcome::Passed));
}

#[test]
fn a_target_that_keeps_one_connection_and_refuses_another_is_not_down() {
    let script = |number, _, reply| if number == 0 { vec![(Duration::ZERO, Output::Close)] } else { after(MS, reply) };
    let load = against_one_that_refuses(Duration::ZERO..Duration::MAX, "rate = 1\nconnections = 2", script).1;
    assert!(load.ok >= 9 && load.errors.iter().any(|errors| errors.kind == ErrorKind::Connect), "{:?}", load.errors);
    assert_eq!(load.outages, []);
}

#[test]
fn quick_exceptions_do_not_improve_the_percentiles() {
    let script = |number, _, reply: Vec<u8>| match number % 3 {
        0 => after(50 * MS, reply),
        _ => after(Duration::ZERO, exception(6, &reply)),
    };
    let load = against("max_p50 = '10ms'\nmax_errors = '70%'", script).1;
    assert_near(load.latency_us.min, 50_000.0, 0.01);
    assert_eq!(verdicts(&load), [Verdict::Fail, Verdict::Pass]);
}

#[test]
fn a_slow_exception_still_misses_a_latency_limit() {
    let script = |number, _, reply: Vec<u8>| match number {
        5 => after(500 * MS, exception(6, &reply)),
        _ => after(Duration::ZERO, reply),
    };
    assert_eq!(verdicts(&against(LIMITS, script).1), [Verdict::Fail, Verdict::Pass]);
}

#[test]
fn a_latency_limit_is_not_kept_by_exceptions_alone() {
    let script = |_, _, reply: Vec<u8>| after(Duration::ZERO, exception(6, &reply));
    let (result, load) = against("duration = '1s'\nmax_p99 = '5s'\nmax_errors = '100%'", script);
    assert_eq!((verdicts(&load)[0], result.cases[0].verdict), (Verdict::Inconclusive, Verdict::Inconclusive));
}
