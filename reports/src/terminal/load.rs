//! One load as a compact block of text.

use super::{BOLD, DIM, MOST_BYTES, MOST_CHARACTERS, RED, WIDTH, paint, style_of};
use crate::load::wording::rate;
use crate::load::{Load, LoadErrors, Part, Percentiles, Trial};
use crate::text::{clip, printable, wrap};
use crate::wording::grouped;
use crate::{CaseResult, Framing, traffic};

const LABEL_WIDTH: usize = 12;
const MOST_NAME_CHARACTERS: usize = 40;
const MOST_PARTS: usize = 16;
const MOST_OUTAGES: usize = 5;

pub(super) fn block(framing: Framing, case: Option<&CaseResult>, load: &Load) -> String {
    let heading = case.map_or_else(|| "Load".to_owned(), |case| format!("Load of {}", case.id));
    let unsent = if load.unsent > 0 { format!(", {} due but never sent", grouped(load.unsent)) } else { String::new() };
    let asked = load.asked_rate.map(|asked| format!(" of {} asked", rate(asked))).unwrap_or_default();
    let mut text = format!("{}  {}\n", paint(BOLD, &heading), load.shape());
    text += &row("requests", &format!("{} sent, {} ok{unsent}", grouped(load.sent), grouped(load.ok)));
    text += &row("rate", &format!("{}{asked}", paint(BOLD, &rate(load.rate))));
    text.extend(load.line.iter().map(|line| row("line", &line.sentence())));
    let times = load.times().into_iter().map(|(name, _, times)| (name.to_owned(), times.cells()));
    text += &table("", Percentiles::NAMES, times.collect());
    for (split, parts) in load.splits() {
        let shown = parts.iter().take(MOST_PARTS).map(|part| (part.name.clone(), part.cells()));
        text += &table(split.name(), Part::COLUMNS, shown.collect());
        if parts.len() > MOST_PARTS {
            text += &format!("  and {} more, which the report lists\n", parts.len() - MOST_PARTS);
        }
    }
    text += &table("trial", Trial::COLUMNS, load.search.iter().map(|trial| (trial.asked(), trial.cells())).collect());
    text.extend(load.errors.iter().map(|errors| error_rows(framing, errors)));
    text.extend(load.outages.iter().take(MOST_OUTAGES).map(|outage| prose("outage", &outage.sentence())));
    if load.outages.len() > MOST_OUTAGES {
        text += &row("", &format!("and {} more, which the report lists", load.outages.len() - MOST_OUTAGES));
    }
    for threshold in &load.thresholds {
        let verdict = paint(style_of(threshold.verdict), &threshold.verdict.name().to_uppercase());
        let words = format!("{} {}: measured {}", threshold.name, threshold.limit, threshold.measured);
        text += &row("threshold", &format!("{verdict}  {}", printable(&words)));
    }
    text.extend(load.notes.iter().map(|note| prose("note", note)));
    text
}

/// `text` must already be printable.
fn row(label: &str, text: &str) -> String {
    format!("  {}{text}\n", paint(DIM, &format!("{label:<LABEL_WIDTH$}")))
}

pub(super) fn prose(mut label: &str, text: &str) -> String {
    let lines = wrap(&printable(&clip(text, MOST_CHARACTERS)), WIDTH - LABEL_WIDTH - 2);
    lines.iter().map(|line| row(std::mem::take(&mut label), line)).collect()
}

fn error_rows(framing: Framing, errors: &LoadErrors) -> String {
    let mut text = row("errors", &paint(RED, &format!("{} × {}", grouped(errors.count), errors.name())));
    if let Some(sample) = errors.samples.first() {
        text += &prose("  first", &sample.detail);
        for (label, bytes) in [("  sent", &sample.sent), ("  received", &sample.received)] {
            if !bytes.is_empty() {
                text += &row(label, &traffic::spell(framing, &traffic::parse(bytes), MOST_BYTES));
            }
        }
    }
    text
}

/// Named rows of figures under a line of headings, or nothing if there are no rows.
pub(super) fn table<const N: usize>(corner: &str, headings: [&str; N], rows: Vec<(String, [String; N])>) -> String {
    if rows.is_empty() {
        return String::new();
    }
    let mut lines = vec![(corner.to_owned(), headings.map(str::to_owned))];
    lines.extend(rows.into_iter().map(|(name, cells)| (clip(&printable(&name), MOST_NAME_CHARACTERS), cells)));
    let name_width = lines.iter().map(|(name, _)| name.chars().count()).fold(LABEL_WIDTH - 2, usize::max);
    let width = |column: usize| lines.iter().map(|(_, cells)| cells[column].chars().count()).fold(7, usize::max);
    let widths: [usize; N] = std::array::from_fn(width);
    let line = |(index, (name, cells)): (usize, &(String, [String; N]))| {
        let cells: String = cells.iter().zip(widths).map(|(cell, width)| format!("  {cell:>width$}")).collect();
        let line = format!("{name:<name_width$}{cells}");
        format!("  {}\n", if index == 0 { paint(DIM, &line) } else { line })
    };
    lines.iter().enumerate().map(line).collect()
}
