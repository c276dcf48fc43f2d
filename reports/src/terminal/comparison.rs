//! What changed between two results, as text.

use super::load::{prose, table};
use super::{BOLD, DIM, WIDTH, paint, style_of};
use crate::Comparison;
use crate::comparison::Entry;
use crate::load::Part;
use crate::text::{clip, printable};

const MOST_CASES_OF_A_CHANGE: usize = 5;

/// Every finding and the first cases of each change. Every line ends in a newline.
pub fn comparison(comparison: &Comparison) -> String {
    let mut text =
        format!("\n{}\n", paint(BOLD, &format!("From {} to {}", comparison.earlier.name, comparison.later.name)));
    if !comparison.findings.is_empty() {
        text += &format!("  {}\n", paint(DIM, "findings"));
        text.extend(comparison.findings.iter().map(line));
    }
    if !comparison.changed_cases().is_empty() {
        text += &format!("  {}\n", paint(DIM, "cases"));
    }
    for cases in comparison.changed_cases().chunk_by(|one, next| one.change == next.change) {
        text.extend(cases.iter().take(MOST_CASES_OF_A_CHANGE).map(line));
        if let more @ 1.. = cases.len().saturating_sub(MOST_CASES_OF_A_CHANGE) {
            text += &format!("{:18}and {more} more, which the report lists\n", "");
        }
    }
    for pair in &comparison.loads {
        let rows = pair.sides.iter().map(|side| (side.name.clone(), side.cells()));
        text += &table(&clip(&printable(&pair.id), WIDTH / 2), Part::COLUMNS, rows.collect());
        text.extend(pair.caveat.iter().map(|caveat| prose("note", caveat)));
    }
    text.extend(comparison.notes.iter().map(|note| prose("note", note)));
    text + &format!("  {}\n", comparison.sentence())
}

fn line(entry: &Entry) -> String {
    let change = paint(style_of(entry.change.tone()), &format!("{:<12}", entry.change.name().to_uppercase()));
    format!("    {change}  {}  {}\n", printable(&entry.id), paint(DIM, &clip(&entry.remark, WIDTH)))
}
