use mbspec_reports::load::*;
use mbspec_reports::{MergeError, Outcome, RunResult, merge};

use crate::fixtures::*;
use crate::loads::*;

fn merged(one: Load, other: Load) -> RunResult {
    merge(vec![("a".into(), load_test(Outcome::Passed, one)), ("b".into(), load_test(Outcome::Passed, other))]).unwrap()
}

fn unreachable() -> RunResult {
    RunResult { reason: Some("connection refused".into()), ..run(Outcome::Unreachable, Vec::new()) }
}

#[test]
fn counts_add_up_and_percentiles_come_from_the_joint_histogram() {
    let result = merged(load(3, 0, SECOND, |_| 100), load(1, 0, SECOND, |_| 50_000));
    let load = result.load.unwrap();
    assert_eq!((load.sent, load.rate, load.asked_rate, load.connections), (4000, 2000.0, Some(2000.0), 4));
    let expected = histogram([100; 3000].into_iter().chain([50_000; 1000]));
    assert_eq!(load.latency.histogram().unwrap(), expected);
    assert_eq!((load.latency_us.p50, load.latency_us.p90 / 100), (100, 500));
    let parts: Vec<_> = load.parts.iter().map(|part| (part.by, part.name.as_str(), part.sent)).collect();
    assert_eq!(parts, [(Split::Source, "a", 3000), (Split::Source, "b", 1000)]);
    assert_eq!(result.cases.iter().map(|case| &case.id).collect::<Vec<_>>(), ["load/source=a", "load/source=b"]);
}

#[test]
fn timelines_are_regrouped_at_the_edges_that_they_share() {
    let timeline = merged(load(2, 0, 200_000, |_| 100), load(3, 0, 500_000, |_| 100)).load.unwrap().timeline;
    let rows: Vec<_> = timeline
        .iter()
        .map(|each| (each.start_us / 1000, each.duration_us / 1000, each.ok, each.latency.histogram().unwrap().len()))
        .collect();
    assert_eq!(rows, [(0, 1000, 2000, 2000), (1000, 1000, 2000, 2000), (2000, 500, 500, 500), (2500, 500, 500, 500)]);
}

#[test]
fn timelines_that_share_no_edge_keep_their_detail_and_every_request() {
    let timeline = merged(load(4, 0, 101_000, |_| 100), load(4, 0, 97_000, |_| 100)).load.unwrap().timeline;
    assert!(timeline.len() >= 20, "{}", timeline.len());
    assert!(timeline.array_windows().all(|[one, next]| one.start_us + one.duration_us == next.start_us));
    assert_eq!(timeline.iter().map(|interval| interval.ok).sum::<u64>(), 8000);
}

#[test]
fn outages_keep_their_source_and_come_in_the_order_of_time() {
    let down_from = |start_us| {
        let (kind, exception) = (ErrorKind::Exception, Some(0x0B));
        let outage =
            Outage { start_us, duration_us: SECOND, recovered: true, kind, exception, held_up: 0, source: None };
        Load { outages: vec![outage], ..steady(100) }
    };
    let outages = merged(down_from(SECOND), down_from(0)).load.unwrap().outages;
    assert_eq!(outages.iter().map(|outage| outage.source.as_deref()).collect::<Vec<_>>(), [Some("b"), Some("a")]);
}

#[test]
fn errors_join_by_kind_and_code_with_samples_of_every_source() {
    let with = |errors| Load { errors, ..steady(100) };
    let one = with(vec![errors(ErrorKind::Exception, Some(6), 10), errors(ErrorKind::Exception, Some(4), 1)]);
    let errors = merged(one, with(vec![errors(ErrorKind::Exception, Some(6), 5)])).load.unwrap().errors;
    let rows: Vec<_> = errors.iter().map(|each| (each.exception, each.count, each.samples.len())).collect();
    assert_eq!(rows, [(Some(4), 1, 1), (Some(6), 15, 5)]);
    assert!(errors[1].samples.iter().any(|sample| sample.detail.starts_with("b: ") && sample.connection == 4));
}

#[test]
fn thresholds_and_notes_keep_their_source_and_stages_join_by_name() {
    let load = merged(eventful(), eventful()).load.unwrap();
    let names: Vec<_> = load.thresholds.iter().map(|threshold| &threshold.name).collect();
    assert_eq!(names, ["a: p99", "a: rate", "b: p99", "b: rate"]);
    assert!(load.notes.contains(&"b: The generator fell behind for 12 ms.".to_owned()), "{:?}", load.notes);
    let stages: Vec<_> = load.parts[2..].iter().map(|part| (part.name.as_str(), part.sent)).collect();
    assert_eq!(stages, [("ramp", 4000), ("hold", 8000)]);
}

#[test]
fn runs_that_did_not_overlap_get_a_note() {
    let notes = |delay| merged(steady(100), Load { started_us: STARTED_US + delay, ..steady(100) }).load.unwrap().notes;
    assert_eq!(notes(50_000), [""; 0]);
    assert!(notes(SECOND)[0].contains("overlapped for only 1 s of 2 s"));
    assert!(notes(60 * SECOND)[0].contains("did not overlap"));
}

#[test]
fn an_unreachable_source_shows_and_only_a_failure_outweighs_it() {
    for (outcome, worst) in [(Outcome::Passed, Outcome::Unreachable), (Outcome::Failed, Outcome::Failed)] {
        let result = merge(vec![("a".into(), load_test(outcome, steady(100))), ("a".into(), unreachable())]).unwrap();
        assert_eq!(result.outcome, worst);
        for text in [plain_summary(&result), written(&result, "report.html")] {
            assert!(text.contains("a (2): connection refused"), "{text}");
        }
        assert_eq!(result.load.unwrap().parts[1].sent, 0);
    }
    let nobody = merge(vec![("a".into(), unreachable()), ("b".into(), unreachable())]).unwrap();
    assert_eq!((nobody.load, nobody.reason.unwrap().lines().count()), (None, 2));
}

#[test]
fn what_cannot_be_added_up_is_refused_by_name() {
    let with = |other| merge(vec![("a".into(), load_test(Outcome::Passed, steady(100))), ("b".into(), other)]);
    let damaged = Load { service: serde_json::from_str("\"HISTFAAA\"").unwrap(), ..steady(100) };
    assert!(matches!(with(load_test(Outcome::Passed, damaged)), Err(MergeError::Damaged { name }) if name == "b"));
    assert!(matches!(with(run_with(vec![("soak", steady(100))])), Err(MergeError::NotALoad { name }) if name == "b"));
    assert!(matches!(merge(Vec::new()), Err(MergeError::Nothing)));
}
