//! A run as JUnit XML, for CI systems.

use std::collections::BTreeMap;
use std::time::Duration;

use quick_junit::{NonSuccessKind, Report, SerializeError, TestCase, TestCaseStatus, TestSuite};

use crate::conclusion::Headline;
use crate::findings::Findings;
use crate::text::{clip, printable};
use crate::{CaseResult, Finding, Outcome, RunResult, Verdict, Versus, conclusion, traffic};

/// The suite of the case that stands for the run as a whole.
const RUN_SUITE: &str = "mbspec";
const MOST_BYTES: usize = 64;
const MOST_MESSAGE_CHARACTERS: usize = 300;

pub(crate) fn render(result: &RunResult) -> Result<String, SerializeError> {
    let mut suites: BTreeMap<&str, Vec<TestCase>> = BTreeMap::new();
    for case in &result.cases {
        suites.entry(case.id.split('/').next().unwrap_or_default()).or_default().push(test_case(result, case));
    }
    let left_changed = result.left_changed.as_ref().map(|what| error("restore", Headline::LeftChanged, what));
    for error in run_error(result).into_iter().chain(left_changed) {
        suites.entry(RUN_SUITE).or_default().push(error);
    }
    let mut report = Report::new("mbspec");
    report.set_time(Duration::from_micros(result.duration_us));
    report.add_test_suites(suites.into_iter().map(|(name, cases)| test_suite(result, &printable(name), cases)));
    // The schema of Jenkins xUnit has no such attribute on the root, which comes first.
    Ok(report.to_string()?.replacen(&format!(r#" skipped="{}""#, report.skipped), "", 1))
}

fn test_suite(result: &RunResult, name: &str, cases: Vec<TestCase>) -> TestSuite {
    let mut suite = TestSuite::new(name);
    suite.timestamp = result.started.parse().ok();
    suite.set_time(cases.iter().filter_map(|case| case.time).fold(Duration::ZERO, Duration::saturating_add));
    for fact in result.setup.facts() {
        suite.add_property((printable(&fact.name), printable(&fact.value)));
    }
    for mut case in cases {
        case.set_classname(name);
        suite.add_test_case(case);
    }
    suite
}

fn test_case(result: &RunResult, case: &CaseResult) -> TestCase {
    let mut test = TestCase::new(printable(&case.id), TestCaseStatus::success());
    test.set_time(Duration::from_micros(case.duration_us));
    if case.baseline == Some(Versus::Lost) {
        let message = format!("it passed in the baseline, and was not judged now: {}", case.why_unjudged());
        test.status = TestCaseStatus::non_success(NonSuccessKind::Failure);
        test.status.set_type("lost coverage").set_message(printable(&message)).set_description(printable(&message));
    } else if case.fails(result.setup.strict) {
        let worst = case.findings.iter().min_by_key(|finding| (finding.known, finding.level));
        let message = worst.map_or_else(|| case.remark(), |finding| format!("{}: {}", finding.rule, finding.observed));
        test.status = TestCaseStatus::non_success(NonSuccessKind::Failure);
        test.status
            .set_type(printable(worst.map_or(case.verdict.name(), |finding| &finding.rule)))
            .set_message(printable(&clip(&message, MOST_MESSAGE_CHARACTERS)))
            .set_description(explanation(result, case));
    } else if !case.verdict.is_judged() {
        test.status = TestCaseStatus::skipped();
        test.status.set_message(printable(&case.why_unjudged()));
    } else if case.verdict != Verdict::Pass || case.waived {
        test.set_system_out(explanation(result, case));
    }
    test
}

fn explanation(result: &RunResult, case: &CaseResult) -> String {
    let mut lines = vec![format!("{}: {}", case.standing(), case.title)];
    lines.extend(case.reason.iter().map(|reason| format!("reason: {reason}")));
    for finding in &case.findings {
        lines.push(String::new());
        lines.extend(finding_lines(result, case, finding));
    }
    lines.extend([String::new(), format!("repeat: {}", case.repeat)]);
    lines.iter().map(|line| printable(line)).collect::<Vec<_>>().join("\n")
}

fn finding_lines(result: &RunResult, case: &CaseResult, finding: &Finding) -> Vec<String> {
    let known = if finding.known { ", known from the baseline" } else { "" };
    let mut lines = vec![format!("rule: {} ({}){known}", finding.rule, finding.level.name())];
    if let Some(rule) = result.rules.get(&finding.rule) {
        lines.extend([rule.text.clone(), format!("source: {}", rule.source)]);
    }
    lines.push(format!("accepted: {}", finding.accepted.join("; or ")));
    lines.push(format!("observed: {}", finding.observed));
    let evidence = finding.exchange.and_then(|index| case.exchanges.get(index));
    for burst in evidence.into_iter().flat_map(traffic::bursts) {
        lines.push(format!(
            "{}: {}",
            burst.direction.name(),
            traffic::spell(result.setup.framing, &burst.bytes, MOST_BYTES)
        ));
    }
    lines.extend(finding.hint.iter().map(|hint| format!("hint: {hint}")));
    lines
}

/// An error for a run that did not pass although its cases might show green.
fn run_error(result: &RunResult) -> Option<TestCase> {
    let shown_by_a_case =
        result.outcome == Outcome::Failed && result.cases.iter().any(|case| case.fails(result.setup.strict));
    if result.outcome == Outcome::Passed || shown_by_a_case || result.is_only_left_changed() {
        return None;
    }
    let reason = result.reason.clone().unwrap_or_else(|| conclusion::sentence(result, &Findings::of(result)));
    Some(error("run", result.headline(), &reason))
}

fn error(name: &str, kind: Headline, reason: &str) -> TestCase {
    let lines: Vec<_> = reason.lines().map(printable).collect();
    let mut status = TestCaseStatus::non_success(NonSuccessKind::Error);
    status.set_type(kind.name()).set_message(lines.join(" ")).set_description(lines.join("\n"));
    TestCase::new(name, status)
}
