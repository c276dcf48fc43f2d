//! What the numbers in a column of lengths or scales count. One cell cannot show it, the column can.

use super::outline::Line;
use crate::columns::leading_number;
use crate::header::List;
use crate::headings::Role;
use crate::notes::{Notes, quoted};
use crate::scale;
use crate::types::{Class, Type};
use crate::words::Words;

const SAMPLE_ROWS: usize = 1000;

/// How many of what a length column counts make a register: 1, 2 for bytes or 16 for bits.
fn stated_measure(text: &str) -> Option<u32> {
    let words = Words::of(text);
    // "Size (16-bit words)" counts words.
    [(1, "~16bitreg|~16bitwor|=16bit"), (2, "byte*|char*|zeichen"), (16, "bit|bits"), (1, "reg*|word*|wort*")]
        .into_iter()
        .filter(|(_, patterns)| !patterns.starts_with('~') || !text.starts_with("16"))
        .find_map(|(measure, patterns)| words.matches(patterns).then_some(measure))
}

/// By the heading, or else by the types of a known size, or else by the steps between the addresses.
pub(super) fn of_lengths(list: &List<'_>, lines: &[Line<'_>], notes: &mut Notes) -> u32 {
    let Some(column) = list.columns.first(Role::Length) else { return 1 };
    let heading = list.columns.heading(column);
    if let Some(measure) = stated_measure(heading) {
        return measure;
    }
    let rows = lines.iter().zip(list.rows).filter_map(|(line, row)| match line {
        Line::Register(address, kind) if stated_measure(row.cell(column)).is_none() => {
            Some((address.number, *kind, leading_number(row.cell(column))?))
        }
        _ => None,
    });
    let rows: Vec<_> = rows.take(SAMPLE_ROWS).collect();
    let usual = |ratios: Vec<u32>| {
        [1, 2, 16].into_iter().find(|own| 2 * ratios.iter().filter(|ratio| *ratio == own).count() > ratios.len())
    };
    let size = |kind: Option<Type>| {
        let kind = kind.filter(|kind| !matches!(kind.class, Class::Text | Class::Bit))?;
        kind.registers?.checked_mul(kind.elements.unwrap_or(1))
    };
    let by_types = rows.iter().filter_map(|(_, kind, length)| length.checked_div(size(*kind)?));
    // A step that is longer than the row is a gap, and shows nothing.
    let by_steps = rows.windows(2).filter_map(|pair| pair[0].2.checked_div(pair[1].0.checked_sub(pair[0].0)?));
    // Who means a float of 4 registers calls it a double.
    let floats = rows.iter().filter(|(_, kind, _)| kind.is_some_and(|kind| kind.class == Class::Float));
    let measure = usual(by_types.collect())
        .or_else(|| usual(by_steps.filter(|ratio| *ratio > 0).collect()))
        .or_else(|| usual(floats.map(|(.., length)| length / 2).collect()));
    let could_be_bytes = !rows.is_empty() && rows.iter().all(|(.., length)| length % 2 == 0);
    let (word, other) = match measure {
        Some(2) => ("bytes", "registers"),
        Some(16) => ("bits", "registers"),
        None if could_be_bytes => ("registers", "bytes"),
        _ => return 1,
    };
    notes.once(format!("{} is taken to count {word}: if not, add \"({other})\" to that heading", quoted(heading)));
    measure.unwrap_or(1)
}

/// In registers.
pub(super) fn length(text: &str, measure: u32) -> Option<u32> {
    let length = leading_number(text).filter(|length| *length > 0)?;
    Some(length.div_ceil(stated_measure(text).unwrap_or(measure)))
}

/// Whether the scales are powers of ten, so that -1 is 0.1. Also warns of a column that looks upside down.
pub(super) fn has_exponents(list: &List<'_>, notes: &mut Notes) -> bool {
    let role = if list.columns.first(Role::Scale).is_some() { Role::Scale } else { Role::Divisor };
    let Some(column) = list.columns.first(role) else { return false };
    let heading = list.columns.heading(column);
    let cells = || list.rows.iter().map(|row| row.cell(column)).filter(|text| !text.is_empty()).take(SAMPLE_ROWS);
    let (exponents, factors): (Vec<_>, Vec<_>) =
        (cells().filter_map(scale::exponent).collect(), cells().filter_map(scale::parse).collect());
    let is_whole = cells().all(|text| scale::exponent(text).is_some() || scale::parse(text).is_none());
    // With nothing but 1 and -1, it may be a sign.
    let shows_it = exponents.iter().any(|n| *n < 0) && exponents.iter().any(|n| n.abs() != 1);
    let says_it = Words::of(heading).matches("exp|expon*|*potenz|~powerof|~10n|~10x");
    if role == Role::Scale && is_whole && (shows_it || says_it) {
        notes.once(format!("{} is taken to hold powers of ten, so that -1 is a scale of 0.1", quoted(heading)));
        return true;
    }
    let (word, other, is_odd): (_, _, fn(&f64) -> bool) = match role {
        Role::Scale => ("multipliers", "divisor", |factor| *factor >= 1.0),
        _ => ("divisors", "scale", |factor| *factor <= 1.0),
    };
    if factors.iter().all(is_odd) && factors.iter().any(|factor| *factor != 1.0) {
        notes.once(format!("{} is taken to hold {word}: if not, name it with --column {other}=", quoted(heading)));
    }
    false
}
