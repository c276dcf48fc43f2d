use mbspec_reports::load::{Load, Threshold};
use mbspec_reports::{CaseResult, Comparison, Outcome, RunResult, Verdict, terminal};

use crate::fixtures::*;
use crate::loads::*;

pub fn comparison() -> Comparison {
    let earlier = vec![
        passing("breaks", "TCP-PROTO-ID"),
        breaking("mended", "PDU-FC03-QTY", "silence"),
        breaking("stays", "PDU-LEN-SHORT", "silence"),
        breaking("skipped-now", "PDU-FC06-ECHO", "silence"),
        breaking("gone", "PDU-FC01-QTY", "silence"),
        passing("fine", "PDU-FC03-FORM"),
    ];
    let later = vec![
        breaking("breaks", "TCP-PROTO-ID", "a reply"),
        passing("mended", "PDU-FC03-QTY"),
        breaking("stays", "PDU-LEN-SHORT", "silence"),
        unjudged("skipped-now", Verdict::Skip, "the case writes", None),
        passing("fine", "PDU-FC03-FORM"),
        passing("added", "PDU-FC03-FORM"),
    ];
    Comparison::of(&("v1".into(), run(Outcome::Failed, earlier)), &("<v2>".into(), run(Outcome::Failed, later)))
}

#[test]
fn what_was_not_tested_again_is_not_fixed() {
    insta::assert_snapshot!(plain(&terminal::comparison(&comparison())));
}

#[test]
fn a_rule_is_fixed_only_if_it_was_judged_again_and_held() {
    let was = breaking("a", "PDU-LEN-SHORT", "silence");
    let in_part = CaseResult { reason: Some("one block is too small".into()), ..passing("a", "PDU-LEN-SHORT") };
    let mut other_warning = breaking("a", "PDU-FC03-QTY", "silence");
    other_warning.verdict = Verdict::Warn;
    for (is, is_fixed) in [
        (passing("a", "PDU-LEN-SHORT"), true),
        (CaseResult { exchanges: was.exchanges.clone(), ..in_part.clone() }, true),
        (in_part, false),
        (breaking("a", "PDU-FC03-QTY", "silence"), false),
        (other_warning, false),
    ] {
        let [earlier, later] = [was.clone(), is].map(|case| (String::new(), run(Outcome::Failed, vec![case])));
        let text = plain(&terminal::comparison(&Comparison::of(&earlier, &later)));
        assert_eq!(text.contains("FIXED"), is_fixed, "{text}");
        assert_eq!(text.contains("NOT RETESTED  PDU-LEN-SHORT"), !is_fixed, "{text}");
    }
}

#[test]
fn the_page_shows_the_changes() {
    let page = compared(&failed_run(), &[comparison()]);
    assert!(page.contains("From v1 to &#60;v2&#62;"));
    assert!(page.contains("fixed</span><div><code>mended</code>"));
    assert!(!written(&failed_run(), "report.html").contains("Side by side"));
}

fn side_by_side(results: &[(String, RunResult)]) -> String {
    let comparisons: Vec<_> = results.array_windows().map(|[one, next]| Comparison::of(one, next)).collect();
    all_between(&compared(&results.last().unwrap().1, &comparisons), r#"id="changes""#, "</section>").concat()
}

#[test]
fn each_result_has_a_column_with_its_labels_and_its_standing_on_each_broken_rule() {
    let (held, broken) = (passing("a", "R"), breaking("a", "R", "silence"));
    let skipped = unjudged("a", Verdict::Skip, "the case writes", None);
    let results = [held.clone(), broken.clone(), held, broken, skipped].into_iter().zip(1..).map(|(case, build)| {
        let mut result = run(Outcome::Failed, vec![case]);
        result.setup.meta.insert("firmware".into(), format!("2.{build}"));
        (format!("v{build}"), result)
    });
    let table = side_by_side(&results.collect::<Vec<_>>());
    assert!(table.contains("<th>firmware</th><td>2.1</td><td>2.2</td>") && !table.contains("<th>unit"), "{table}");
    let words = |cell: &&str| cell.split(['<', '>']).step_by(2).collect::<String>();
    let cells: Vec<_> = all_between(&table, "<i></i>", "</td>").iter().map(words).collect();
    assert_eq!(cells, ["held", "fail, 1 case new", "held fixed", "fail, 1 case new", "not judged not retested"]);
}

#[test]
fn the_curves_of_all_results_share_one_chart() {
    let results = [100, 200, 300].map(|micros| (format!("v{micros}"), load_test(Outcome::Passed, steady(micros))));
    let changes = side_by_side(&results);
    assert_eq!(changes.matches("<figure>").count(), 1);
    assert_eq!(all_between(&changes, "<title>", "</title>"), ["v100", "v200", "v300"]);
}

#[test]
fn only_the_loads_that_both_have_are_set_side_by_side() {
    let earlier = run_with(vec![("soak", steady(100)), ("gone", steady(100))]);
    let later = run_with(vec![("added", steady(100)), ("soak", Load { connections: 15, ..steady(200) })]);
    let text = plain(&terminal::comparison(&Comparison::of(&("v1".into(), earlier), &("v2".into(), later))));
    let row = |name: &str| text.lines().find(|line| line.starts_with(&format!("  {name} "))).unwrap_or_default();
    assert!(row("soak").contains("p99") && row("v1").contains("100 µs") && row("v2").contains("200 µs"), "{text}");
    assert!(row("gone").is_empty() && row("added").is_empty(), "{text}");
    assert!(row("note").contains("The loads differ"), "{text}");
}

#[test]
fn dropping_a_threshold_fixes_nothing() {
    let mut missed = load_test(Outcome::Failed, eventful());
    missed.cases[0].broken = vec!["LOAD-THRESHOLD".into()];
    let earlier = ("v1".into(), missed);
    let kept = eventful().thresholds.into_iter().map(|set| Threshold { verdict: Verdict::Pass, ..set }).collect();
    for (thresholds, change) in [(kept, "FIXED"), (Vec::new(), "NOT RETESTED")] {
        let later = ("v2".into(), load_test(Outcome::Passed, Load { thresholds, ..steady(100) }));
        let text = plain(&terminal::comparison(&Comparison::of(&earlier, &later)));
        assert_eq!(text.matches(change).count(), 2, "the finding and the case: {text}");
    }
}
