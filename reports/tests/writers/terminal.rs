use insta::assert_snapshot;
use mbspec_reports::{Direction, Framing, Outcome, Transfer, Verdict, terminal};

use crate::fixtures::*;

#[test]
fn header() {
    assert_snapshot!(plain(&terminal::header(&passed_run().setup)));
}

#[test]
fn case_lines() {
    let lines: Vec<_> = failed_run().cases.iter().map(terminal::case_line).collect();
    assert_snapshot!(plain(&lines.join("\n")));
}

#[test]
fn summary_of_a_passed_run() {
    assert_snapshot!(plain_summary(&passed_run()));
}

#[test]
fn summary_of_a_failed_run() {
    assert_snapshot!(plain_summary(&failed_run()));
}

#[test]
fn a_target_that_was_never_reached_has_no_summary() {
    assert_eq!(terminal::summary(&run(Outcome::Unreachable, Vec::new())), "");
}

#[test]
fn a_lost_target_has_its_reason_and_no_word_of_passing() {
    let mut result = run(Outcome::Unreachable, vec![passing("a", "R")]);
    result.reason = Some("the connection was refused".into());
    let summary = plain_summary(&result);
    assert!(summary.contains("the connection was refused\n"), "{summary}");
    assert!(summary.ends_with("UNREACHABLE: no finding in 1 judged case, before the target was lost\n"), "{summary}");
}

#[test]
fn ascii_frames_are_text_and_their_pieces_are_joined() {
    let mut case = breaking("a", "R", "a wrong code");
    case.exchanges = vec![exchange("a read", &ascii(":01030000007E7E\r\n"), "a wrong code", &ascii(":0183"))];
    let rest = Transfer { at_ns: 2_000_000, direction: Direction::Received, bytes: ascii("027A\r\n") };
    case.exchanges[0].traffic.push(rest);
    let mut result = run(Outcome::Failed, vec![case]);
    result.setup.framing = Framing::Ascii;
    let summary = plain_summary(&result);
    assert!(summary.contains("sent      :01030000007E7E\\r\\n\n      received  :0183027A\\r\\n\n"), "{summary}");
}

#[test]
fn many_reasons_for_not_testing_take_few_lines() {
    let skipped = |index| unjudged(&format!("case-{index}"), Verdict::Skip, &format!("cause {index}"), None);
    let summary = plain_summary(&run(Outcome::NothingJudged, (0..30).map(skipped).collect()));
    assert_eq!(summary.matches("skipped: cause").count(), 5, "{summary}");
    assert!(summary.contains("25 more for 25 other reasons"), "{summary}");
}

#[test]
fn a_failure_without_a_rule_is_shown() {
    let case = unjudged("a", Verdict::Fail, "it passed in the baseline", None);
    let summary = plain_summary(&run(Outcome::Failed, vec![case]));
    assert!(summary.contains("FAIL   a  it passed in the baseline\n"), "{summary}");
    assert!(summary.contains("FAILED: 1 failure"), "{summary}");
}
