//! The word that heads a result must not accuse a device that nothing was found against.

use mbspec_reports::{Comparison, Outcome, RunResult, Verdict, merge};

use crate::fixtures::*;
use crate::loads::{load_test, steady};

fn undecided() -> RunResult {
    let mut result = load_test(Outcome::Failed, steady(100));
    result.cases[0].verdict = Verdict::Inconclusive;
    result
}

#[test]
fn a_load_that_could_not_be_judged_is_headed_inconclusive_in_every_report() {
    let result = undecided();
    assert!(plain_summary(&result).contains("INCONCLUSIVE: 2,000 requests"));
    for file in ["report.html", "summary.md", "junit.xml"] {
        let text = written(&result, file);
        assert!(text.contains("Inconclusive") && !text.contains("Failed"), "{file}");
    }
    let later = ("b".to_owned(), load_test(Outcome::Passed, steady(100)));
    let page = compared(&later.1, &[Comparison::of(&("a".to_owned(), result), &later)]);
    assert!(page.contains("<strong>Inconclusive</strong>") && !page.contains("Failed"));
}

#[test]
fn beside_other_targets_only_a_failed_one_makes_it_failed() {
    for (other, headline) in [(Outcome::Passed, "INCONCLUSIVE: "), (Outcome::Failed, "FAILED: ")] {
        let result = merge(vec![("a".into(), undecided()), ("b".into(), load_test(other, steady(100)))]).unwrap();
        assert!(result.outcome == Outcome::Failed && plain_summary(&result).contains(headline));
    }
}

#[test]
fn a_run_is_inconclusive_only_if_no_case_was_judged() {
    let mut result = RunResult { outcome: Outcome::Failed, ..passed_run() };
    result.cases[0].verdict = Verdict::Inconclusive;
    assert!(plain_summary(&result).contains("FAILED: "));
    result.cases.iter_mut().for_each(|case| case.verdict = Verdict::Inconclusive);
    assert!(plain_summary(&result).contains("INCONCLUSIVE: "));
}

fn left_changed(result: RunResult) -> RunResult {
    RunResult { left_changed: Some("Register 7 differs.".into()), setback: Some(Outcome::Unreachable), ..result }
}

#[test]
fn data_left_changed_is_in_every_report_whatever_else_happened() {
    let mute = RunResult { outcome: Outcome::Unreachable, ..passed_run() };
    let loads = [("a", Outcome::Passed), ("b", Outcome::Unreachable)].map(|(name, outcome)| {
        let result = load_test(outcome, steady(100));
        (name.to_owned(), if outcome == Outcome::Passed { result } else { left_changed(result) })
    });
    for (result, headline, what) in [
        (left_changed(mute), "Left changed", "Register 7 differs."),
        (left_changed(run(Outcome::Unreachable, Vec::new())), "Left changed", "Register 7 differs."),
        (left_changed(failed_run()), "Failed", "Register 7 differs."),
        (merge(loads.into()).unwrap(), "Left changed", "b: Register 7 differs."),
    ] {
        for text in [plain_summary(&result), page(&result), written(&result, "summary.md")] {
            assert!(text.contains(headline) || text.contains(&headline.to_uppercase()), "{text}");
            assert!(text.contains("; the device could not be put back") && text.contains(what), "{text}");
            assert!(!text.contains("the target was lost"), "{text}");
        }
        let junit = written(&result, "junit.xml");
        assert!(junit.matches("<error").count() == 1 && junit.contains(what), "{junit}");
    }
}
