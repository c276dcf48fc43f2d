//! A run as a short Markdown page, for the summary of a CI job.

use crate::findings::{Findings, Group};
use crate::text::{clip, printable};
use crate::{Outcome, RunResult, conclusion, untested, upkeep};

/// GitHub takes 1 MiB as the summary of a step, and 64 KiB as a comment.
const MOST_BYTES: usize = 60_000;
const MOST_ROWS: usize = 20;
const MOST_CHARACTERS: usize = 300;
const CUT: &str = "\nThe summary ends here. `report.html` has the rest.\n";

pub(crate) fn render(result: &RunResult) -> String {
    let findings = Findings::of(result);
    let sign = match result.outcome {
        _ if result.headline() == conclusion::Headline::Inconclusive => "⚠️",
        Outcome::Passed => "✅",
        Outcome::Failed => "❌",
        Outcome::NothingJudged | Outcome::Unreachable | Outcome::Interrupted => "⚠️",
    };
    let sentence = text(&conclusion::sentence(result, &findings));
    let mut page = format!("## {sign} mbspec: {}\n\n{sentence}\n", result.headline().name());
    if !result.is_load_test() && !result.cases.is_empty() {
        let counts: Vec<_> =
            conclusion::counts(result).iter().map(|count| format!("**{}** {}", count.cases, count.label)).collect();
        page += &format!("\n{} in {}\n", counts.join(", "), conclusion::elapsed(result));
    }
    page += &list("The device was left changed", result.left_changed.iter().flat_map(|what| what.lines()).map(text));
    page += &list("How the run ended", result.reason.iter().flat_map(|reason| reason.lines()).map(text));
    let head = "| | Rule | Seen in | Example | Request | Observed | Note |\n|---|---|---|---|---|---|---|\n";
    page += &section("Findings", head, findings.all().map(row));
    for notice in upkeep::notices(result) {
        page += &list(notice.heading, notice.lines.iter().map(|line| text(line)));
    }
    let loads = result.loads().into_iter().filter_map(|(case, load)| Some((case?, load)));
    page += &list("Loads", loads.map(|(case, load)| format!("{}: {}", text(&case.id), text(&load.sentence()))));
    let facts = result.setup.facts().into_iter().chain(result.setup.identity.iter().cloned());
    page += &list("What was tested", facts.map(|fact| format!("{}: {}", text(&fact.name), text(&fact.value))));
    let reasons = untested::by_reason(result).into_iter();
    page += &list("Not tested", reasons.map(|why| format!("{} {}: {}", why.cases, why.label, text(&why.reason))));
    if page.len() > MOST_BYTES {
        let room = page.floor_char_boundary(MOST_BYTES - CUT.len());
        page.truncate(page[..room].rfind('\n').map_or(0, |end| end + 1));
        page += CUT;
    }
    page
}

fn row(group: &Group) -> String {
    let (example, cases) = (group.example, group.cases());
    let request = example.evidence().map_or("", |exchange| &exchange.request);
    let note = group.waiver().or(example.finding.hint.as_deref()).unwrap_or_default();
    let [rules, id, request, observed, note] =
        [&group.rules().join(", "), &example.case.id, request, &example.finding.observed, note].map(text);
    format!("| **{}** | {rules} | {cases} | {id} | {request} | {observed} | {note} |", group.standing())
}

fn list(heading: &str, items: impl Iterator<Item = String>) -> String {
    section(heading, "", items.map(|item| format!("- {item}")))
}

/// Nothing if there are no rows.
fn section(heading: &str, head: &str, mut rows: impl Iterator<Item = String>) -> String {
    let shown: String = rows.by_ref().take(MOST_ROWS).map(|row| row + "\n").collect();
    match rows.count() {
        _ if shown.is_empty() => String::new(),
        0 => format!("\n### {heading}\n\n{head}{shown}"),
        more => format!("\n### {heading}\n\n{head}{shown}\nAnd {more} more, which `report.html` lists.\n"),
    }
}

/// Plain words as they are, and anything else as a code span: only that also stops links, mentions and emoji.
fn text(words: &str) -> String {
    let words = printable(&clip(words.trim(), MOST_CHARACTERS));
    let is_plain =
        |word: &str| word.trim_end_matches(['.', ':']).chars().all(|c| c.is_alphanumeric() || ",;'-".contains(c));
    let opens_a_block =
        words.starts_with('-') || words.trim_start_matches(|c: char| c.is_ascii_digit()).starts_with('.');
    if words.split(' ').all(is_plain) && !opens_a_block {
        return words;
    }
    // Either could end the span or the table's cell, and renderers disagree on how to escape them there.
    format!("`{}`", words.replace('`', "\\x60").replace('|', "\\x7C"))
}
