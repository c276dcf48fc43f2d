use insta::assert_snapshot;
use mbspec_reports::{Outcome, RunResult};
use quick_junit::Report;

use crate::fixtures::*;

fn failures_and_errors(result: &RunResult) -> (usize, usize) {
    let report = Report::deserialize_from_str(&written(result, "junit.xml")).unwrap();
    (report.failures, report.errors)
}

#[test]
fn a_failed_run() {
    assert_snapshot!(written(&failed_run(), "junit.xml"));
}

#[test]
fn a_warning_fails_only_a_strict_run() {
    let mut result = run(Outcome::Passed, vec![breaking("a", "PDU-LEN-SHORT", "silence")]);
    assert_eq!(failures_and_errors(&result), (0, 0));
    (result.setup.strict, result.outcome) = (true, Outcome::Failed);
    assert_eq!(failures_and_errors(&result), (1, 0));
}

#[test]
fn a_waived_case_does_not_fail_even_a_strict_run() {
    let cases = [breaking("a", "R", "silence"), breaking("b", "PDU-LEN-SHORT", "silence")];
    let mut result = run(Outcome::Passed, cases.map(waived).into());
    result.setup.strict = true;
    assert_eq!(failures_and_errors(&result), (0, 0));
}

#[test]
fn a_run_that_did_not_pass_is_never_green() {
    for outcome in [Outcome::Unreachable, Outcome::Interrupted, Outcome::NothingJudged, Outcome::Failed] {
        let mut result = run(outcome, vec![waived(breaking("a", "R", "silence"))]);
        assert_eq!(failures_and_errors(&result), (0, 1), "{outcome:?}");
        result.reason = Some("the cable fell out".into());
        assert!(written(&result, "junit.xml").contains(r#"<error message="the cable fell out""#), "{outcome:?}");
    }
}

/// The attributes that Jenkins xUnit's junit-10.xsd allows on each element that the file has.
#[test]
fn jenkins_xunit_knows_every_attribute() {
    let allowed = |element: &str| match element {
        "testsuites" => "name time tests failures errors",
        "testsuite" => {
            "name time tests failures errors skipped timestamp group hostname id package file log url version"
        }
        "testcase" => "name time classname group",
        "failure" | "error" | "skipped" => "type message",
        "property" => "name value",
        "properties" | "system-out" => "",
        _ => panic!("the element {element} is unknown"),
    };
    for result in [failed_run(), run(Outcome::Unreachable, Vec::new())] {
        let file = written(&result, "junit.xml");
        let tags: Vec<_> =
            all_between(&file, "<", ">").into_iter().filter(|tag| !tag.starts_with(['?', '/'])).collect();
        assert!(tags.len() >= 4, "{file}");
        for tag in tags {
            let (element, attributes) = tag.split_once(' ').unwrap_or((tag, ""));
            let names = attributes.split('"').step_by(2).filter_map(|text| text.trim().strip_suffix('='));
            let unknown: Vec<_> =
                names.filter(|name| !allowed(element).split(' ').any(|known| known == *name)).collect();
            assert!(unknown.is_empty(), "{unknown:?} in <{tag}>");
        }
    }
}
