use mbspec_reports::load::{ErrorKind, Interval, Load, Outage};
use mbspec_reports::{Comparison, OutDir, Outcome, merge};

use crate::fixtures::*;
use crate::loads::*;

fn page(load: Load) -> String {
    written(&load_test(Outcome::Failed, load), "report.html")
}

fn chart<'a>(page: &'a str, title: &str) -> &'a str {
    page.split("<figure>").skip(1).find(|figure| figure.contains(title)).unwrap().split_once("</figure>").unwrap().0
}

/// The value of the last `attribute` before `text`.
fn attribute<'a>(chart: &'a str, attribute: &str, text: &str) -> &'a str {
    let before = chart.split_once(text).unwrap().0;
    before.rsplit_once(&format!(" {attribute}=\"")).unwrap().1.split_once('"').unwrap().0
}

fn tick(chart: &str, axis: &str, label: &str) -> f64 {
    attribute(chart, axis, &format!(">{label}</text>")).trim_end_matches('%').parse().unwrap()
}

fn numbers(chart: &str, series: &str) -> Vec<f64> {
    let path = attribute(chart, "d", &format!("<title>{series}</title>"));
    path.split(|letter: char| letter.is_alphabetic() || letter == ' ')
        .filter_map(|number| number.parse().ok())
        .collect()
}

/// 98 % of the requests take 1 ms, and the others 100 ms.
fn two_speeds() -> Load {
    load(5, 0, SECOND, |due| if due % 50_000 == 0 { 100_000 } else { 1_000 })
}

#[test]
fn the_curve_meets_the_ticks_of_its_percentiles() {
    let page = page(two_speeds());
    let chart = chart(&page, "Latency by percentile");
    let points = numbers(chart, "latency");
    for (percentile, time) in [("p90", "1 ms"), ("p99", "100 ms")] {
        let [_, y] = points.as_chunks().0.iter().find(|[x, _]| *x >= tick(chart, "x", percentile)).unwrap();
        assert!((y - tick(chart, "y", time)).abs() < 0.1, "{percentile} is at {y}");
    }
}

#[test]
fn the_bars_stand_at_their_times_and_reach_their_counts() {
    let page = page(two_speeds());
    let chart = chart(&page, "Latency histogram");
    let numbers = numbers(chart, "requests");
    let [_, [from, _, top, to, _]] = numbers.as_chunks().0 else { panic!("not two bars: {numbers:?}") };
    assert!((from - 0.1..to + 0.1).contains(&tick(chart, "x", "100 ms")), "{numbers:?}");
    assert_eq!(*top, tick(chart, "y", "100"));
}

#[test]
fn a_steady_rate_is_level_even_if_the_run_ends_in_a_sliver() {
    let mut load = load(4, SECOND, SECOND, |_| 100);
    load.timeline.push(Interval { start_us: 4 * SECOND, duration_us: 100, ok: 1, due: Some(0), ..Interval::default() });
    let page = page(load);
    let chart = chart(&page, "Rate over time");
    let heights = numbers(chart, "good replies").into_iter().skip(1).collect::<Vec<_>>();
    assert!(heights.iter().step_by(2).all(|y| (y - tick(chart, "y", "1,000/s")).abs() < 0.1), "{heights:?}");
    assert_eq!(attribute(chart, "width", ">warm-up<"), format!("{}%", tick(chart, "x", "1 s")));
    assert!(!page.contains("Errors over time"));
}

#[test]
fn a_load_test_has_its_title_and_every_table() {
    let page = page(eventful());
    for phrase in [
        "<h1>Modbus load test report",
        "6,000 requests at 1,000/s, p99 95",
        "Errors over time",
        "<title>service time</title>",
        "04 B0 00 00 00 03 01 83 06",
        "at most 20 ms",
        "By stage",
        "80 %",
        "Search for the highest rate",
        "fell behind",
    ] {
        assert!(page.contains(phrase), "{phrase}");
    }
    assert!(!page.contains("judged case"));
}

#[test]
fn a_run_shows_each_load_once() {
    let result = run_with(vec![("soak", steady(100)), ("spike", steady(200))]);
    let page = written(&result, "report.html");
    assert_eq!(page.matches("<h3>Latency histogram").count(), 2);
    assert!(page.contains("<h1>Modbus conformance report"));
    assert_eq!(plain_summary(&result).matches("Load").count(), 2);
}

#[test]
fn sources_have_curves_of_their_own_and_their_names_stay_text() {
    let sources = [("<script>\x1b[2J", 100), ("b", 200)];
    let result = merge(sources.map(|(name, micros)| (name.into(), load_test(Outcome::Passed, steady(micros)))).into());
    let (page, text) = (written(result.as_ref().unwrap(), "report.html"), plain_summary(&result.unwrap()));
    assert!(page.contains("<title>&#60;script&#62;\\x1B[2J</title>") && page.contains("<title>b</title>"));
    assert!(text.contains("<script>\\x1B[2J") && !text.contains('\x1b'));
}

#[test]
fn compared_loads_share_one_scale() {
    let [earlier, later] =
        [("v1", 1_000), ("v2", 4_000)].map(|(name, micros)| (name.into(), load_test(Outcome::Passed, steady(micros))));
    let dir = tempfile::tempdir().unwrap();
    let page = OutDir::prepare(dir.path()).unwrap().write_views(&later.1, &[Comparison::of(&earlier, &later)]);
    let page = std::fs::read_to_string(page.unwrap()).unwrap();
    let chart = chart(&page, "<title>v1</title>");
    for (name, time) in [("v1", "1 ms"), ("v2", "4 ms")] {
        assert!((numbers(chart, name)[1] - tick(chart, "y", time)).abs() < 0.1, "{chart}");
    }
    assert!(!page.contains("The loads differ"));
}

#[test]
fn a_long_timeline_makes_a_short_page_that_keeps_its_peak() {
    let mut load = steady(100);
    let quiet = |index| Interval { start_us: index * SECOND, duration_us: SECOND, ok: 1000, ..Interval::default() };
    load.timeline = (0..20_000).map(quiet).collect();
    load.timeline[12_345].errors = 1;
    let page = page(load);
    assert!(page.len() < 60_000, "{}", page.len());
    assert_eq!(numbers(chart(&page, "Errors over time"), "errors").len(), 5);
}

#[test]
fn a_load_that_measured_nothing_claims_no_latency() {
    let result = load_test(Outcome::Interrupted, Load::default());
    for text in [written(&result, "report.html"), plain_summary(&result)] {
        assert!(text.contains("0 requests at 0/s") && !text.contains("p99"), "{text}");
    }
}

#[test]
fn the_terminal_has_the_same_figures() {
    insta::assert_snapshot!(plain_summary(&load_test(Outcome::Failed, eventful())));
}

#[test]
fn an_outage_is_told_with_its_last_error() {
    let (kind, exception) = (ErrorKind::Connect, None);
    let outage =
        Outage { start_us: SECOND, duration_us: SECOND, recovered: false, kind, exception, held_up: 0, source: None };
    let page = page(Load { outages: vec![outage], ..steady(100) });
    assert!(
        page.contains("Longest outage") && page.contains("into the load to its end. The last error: no connection.")
    );
}
