use mbspec_reports::Outcome::{Failed, Interrupted, NothingJudged, Passed, Unreachable};
use mbspec_reports::*;

use crate::fixtures::*;

const MUST: &str = "PDU-FC03-QTY";
const SHOULD: &str = "PDU-LEN-SHORT";

fn breaks(rules: &[&str]) -> CaseResult {
    let mut case = breaking("a", rules[0], "silence");
    for rule in &rules[1..] {
        case.findings.extend(breaking("a", rule, "silence").findings);
        case.broken.push((*rule).into());
    }
    case
}

fn skipped(id: &str) -> CaseResult {
    unjudged(id, Verdict::Skip, "the case writes", None)
}

fn held(was: Vec<CaseResult>, is: Vec<CaseResult>, change: impl Fn(&mut RunResult)) -> RunResult {
    let mut result = run(Failed, is);
    change(&mut result);
    hold_against(&run(Failed, was), "base.json", Scope::Whole, &mut result);
    result
}

#[test]
fn only_what_is_new_or_worse_fails() {
    let mut mild = CaseResult { verdict: Verdict::Warn, ..breaks(&[MUST]) };
    mild.findings[0].level = Level::Should;
    let general = CaseResult { broken: vec![MUST.into(), "TCP-RECONNECT".into()], ..breaks(&[MUST]) };
    let (pass, doubt) = (passing("a", MUST), unjudged("a", Verdict::Inconclusive, "a neighbour", None));
    // The case before and now, and the outcome without and with --strict.
    let table = [
        (breaks(&[MUST]), breaks(&[MUST]), Passed, Passed),
        (breaks(&[SHOULD]), breaks(&[SHOULD]), Passed, Passed),
        (breaks(&[MUST, SHOULD]), breaks(&[SHOULD]), Passed, Passed),
        (waived(breaks(&[MUST])), breaks(&[MUST]), Passed, Passed),
        (pass.clone(), waived(breaks(&[MUST])), Passed, Passed),
        (breaks(&[MUST]), skipped("a"), Passed, Passed),
        (pass.clone(), breaks(&[SHOULD]), Passed, Failed),
        (breaks(&[MUST]), breaks(&[MUST, SHOULD]), Passed, Failed),
        (breaks(&[MUST]), breaks(&[MUST, "TCP-PROTO-ID"]), Failed, Failed),
        (breaks(&[MUST]), general, Failed, Failed),
        (mild, breaks(&[MUST]), Failed, Failed),
        (skipped("a"), breaks(&[MUST]), Failed, Failed),
        (pass.clone(), skipped("a"), Failed, Failed),
        (pass.clone(), doubt, Failed, Failed),
        (pass, passing("renamed", MUST), Failed, Failed),
        (breaks(&["PROFILE-IDENTITY"]), breaks(&["PROFILE-IDENTITY"]), Failed, Failed),
    ];
    for (row, (was, is, lenient, strict)) in table.into_iter().enumerate() {
        let outcomes = [false, true].map(|strict| {
            held(vec![was.clone()], vec![is.clone(), passing("b", MUST)], |result| result.setup.strict = strict).outcome
        });
        assert_eq!(outcomes, [lenient, strict], "row {row}");
    }
}

#[test]
fn a_sweep_that_fails_at_an_earlier_step_is_new() {
    let sweep = |steps: usize| {
        let mut case = breaks(&[MUST]);
        case.exchanges = (0..steps).map(|step| exchange(&format!("read at {step}"), "", "", "")).collect();
        case.findings[0].exchange = Some(steps - 1);
        case
    };
    assert_eq!(
        [2, 3, 4].map(|steps| held(vec![sweep(3)], vec![sweep(steps)], |_| {}).outcome),
        [Failed, Passed, Passed]
    );
}

#[test]
fn a_known_fault_excuses_no_setback_but_its_own_crash() {
    for (rule, setback, outcome) in [
        (MUST, Failed, Failed),
        (MUST, Unreachable, Unreachable),
        ("TARGET-ALIVE", Interrupted, Interrupted),
        ("TARGET-ALIVE", Unreachable, Passed),
    ] {
        let cases = vec![breaks(&[rule]), skipped("b")];
        assert_eq!(held(cases.clone(), cases, |result| result.setback = Some(setback)).outcome, outcome);
    }
    assert_eq!(held(vec![breaks(&[MUST])], vec![skipped("a")], |_| {}).outcome, NothingJudged);
    let unreached = held(vec![passing("a", MUST)], Vec::new(), |result| result.setback = Some(Unreachable));
    assert_eq!((unreached.outcome, unreached.cases.len()), (Unreachable, 0));
}

#[test]
fn a_known_crash_does_not_excuse_data_left_changed() {
    let cases = vec![breaks(&["TARGET-ALIVE"])];
    let result = held(cases.clone(), cases, |result| {
        (result.setback, result.left_changed) = (Some(Unreachable), Some("Register 7 differs.".into()));
    });
    assert_eq!(result.outcome, Unreachable);
}

#[test]
fn every_writer_tells_known_from_lost_and_fixed() {
    let was = vec![breaks(&[MUST]), breaking("mended", "TCP-PROTO-ID", "a reply"), passing("write", MUST)];
    let is = vec![breaks(&[MUST]), passing("mended", "TCP-PROTO-ID"), skipped("write")];
    let result = held(was, is, |_| {});
    for text in [plain_summary(&result), written(&result, "report.html"), written(&result, "summary.md")] {
        for phrase in ["0 new, 1 lost, 1 known, 1 fixed", "Fixed rules: TCP-PROTO-ID", "the case writes: write", MUST] {
            assert!(text.contains(phrase), "{phrase} is missing from {text}");
        }
    }
    let junit = written(&result, "junit.xml");
    assert_eq!(junit.matches("<failure").count(), 1, "{junit}");
    assert!(junit.contains("lost coverage") && junit.contains("known from the baseline"), "{junit}");
}

#[test]
fn a_result_that_was_held_against_a_baseline_can_be_one() {
    let is = vec![breaks(&[MUST]), skipped("write")];
    let first = held(vec![passing("a", MUST), passing("write", MUST), passing("gone", MUST)], is.clone(), |_| {});
    assert_eq!(first.outcome, Failed);
    assert_eq!(held(first.cases.clone(), is, |_| {}).outcome, Passed);
    assert_eq!(held(first.cases, vec![breaking("write", MUST, "silence")], |_| {}).outcome, Failed);
}

/// A case whose one step is `sent`, and which breaks `rule`.
fn breaks_on(id: &str, rule: &str, sent: &str) -> CaseResult {
    CaseResult { exchanges: vec![exchange("a request", sent, "silence", "")], ..breaking(id, rule, "silence") }
}

#[test]
fn only_against_an_older_revision_may_a_known_fault_move() {
    let (request, again, other) = ("00 01 00 00 00 02 01 07", "00 09 00 00 00 02 01 07", "00 01 00 00 00 02 01 0B");
    let doubt = unjudged("b", Verdict::Inconclusive, "a plain write does not read back", None);
    // The rule that `a` broke on `request` while `b` passed, what has changed, and the outcome under a later revision.
    let table = [
        (SHOULD, breaks_on("a", "TARGET-ALIVE", other), Passed),
        (MUST, breaks_on("b", MUST, other), Passed),
        (MUST, breaks_on("b", "TCP-PROTO-ID", again), Passed),
        (MUST, doubt.clone(), Passed),
        (MUST, breaks_on("b", "TCP-PROTO-ID", other), Failed),
        (MUST, skipped("b"), Failed),
        (MUST, breaks_on("a", "PROFILE-IDENTITY", request), Failed),
        ("CASE-EXPECT", breaks_on("b", "CASE-EXPECT", other), Failed),
    ];
    for (row, (rule, changed, outcome)) in table.into_iter().enumerate() {
        let was = vec![breaks_on("a", rule, request), passing("b", MUST)];
        let is = vec![passing(if changed.id == "a" { "b" } else { "a" }, MUST), changed];
        let [same, later] =
            [0, 1].map(|revision| held(was.clone(), is.clone(), |result| result.setup.judging_revision = revision));
        assert_eq!([same.outcome, later.outcome], [Failed, outcome], "row {row}");
        let notes = later.baseline.unwrap().notes;
        assert!(notes[0].contains("revision 0, and now 1"), "row {row}: {notes:?}");
        assert_eq!(notes.len(), if outcome == Passed { 2 } else { 1 }, "row {row}: {notes:?}");
    }
    let (was, is) = (vec![passing("a", MUST), passing("b", MUST)], vec![passing("a", MUST), doubt]);
    assert_eq!(held(was, is, |result| result.setup.judging_revision = 1).outcome, Failed, "no fault explains it");
}

#[test]
fn a_baseline_that_ended_early_is_said_to() {
    for (setback, how) in [(Interrupted, "was interrupted"), (Unreachable, "lost its target")] {
        let earlier = RunResult { setback: Some(setback), ..run(Failed, vec![breaks(&[MUST]), skipped("b")]) };
        let mut result = run(Failed, vec![breaks(&[MUST]), passing("b", MUST)]);
        let comparison = Comparison::of(&("base".into(), earlier.clone()), &("now".into(), result.clone()));
        let mut texts = vec![plain(&terminal::comparison(&comparison)), compared(&result, &[comparison])];
        hold_against(&earlier, "base", Scope::Whole, &mut result);
        texts.extend([plain_summary(&result), page(&result), written(&result, "summary.md")]);
        for text in texts {
            assert!(text.contains(&format!("The run of base {how}, and judged 1 of its 2 cases.")), "{text}");
        }
    }
}
