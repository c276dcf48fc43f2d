//! A manual's table with a field in each row, and a telegram in each column.

use mbspec_scenarios::styles::{self, Word};
use mbspec_wire::frame::hex_digits;

use super::shape::{self, Fit, Form};
use super::{line, marks};

/// Text that is copied from a PDF spreads one row's label over several lines.
const MOST_LINES_BETWEEN_ROWS: usize = 10;
const MOST_COLUMNS: usize = 6;
const QUOTES: [char; 4] = ['"', '“', '”', '„'];

#[derive(Debug, Clone, Default)]
struct Cell {
    bytes: Vec<u8>,
    /// Quoted digits are the characters of an ASCII frame.
    is_quoted: bool,
}

#[derive(Debug)]
struct Row {
    /// Only its letters, since rows may be numbered.
    label: String,
    cells: Vec<Cell>,
}

#[derive(Debug)]
pub(super) struct Table {
    /// The indices of the lines of its first and last row.
    pub first: usize,
    pub last: usize,
    pub telegrams: Vec<Vec<u8>>,
}

pub(super) fn find(lines: &[&str], form: Option<Form>) -> Vec<Table> {
    let (mut tables, mut first) = (Vec::new(), 0);
    while first < lines.len() {
        let Some(head) = row(lines[first]).filter(|row| row.cells.len() > 1 && !row.label.is_empty()) else {
            first += 1;
            continue;
        };
        let (mut rows, mut last, mut between) = (vec![head], first, 0);
        for (index, line) in lines.iter().enumerate().skip(first + 1) {
            match row(line) {
                _ if between > MOST_LINES_BETWEEN_ROWS => break,
                Some(row) if row.label == rows[0].label || row.is_end_of_frame() => break,
                Some(row) => {
                    rows.push(row);
                    (last, between) = (index, 0);
                }
                None if marks::label(line).is_some() => break,
                None => between += usize::from(!line.trim().is_empty()),
            }
        }
        let telegrams = telegrams(&rows, form);
        tables.extend((!telegrams.is_empty()).then_some(Table { first, last, telegrams }));
        first = last + 1;
    }
    tables
}

impl Row {
    fn is_end_of_frame(&self) -> bool {
        matches!(&self.cells[..], [cell] if cell.bytes == b"\r\n")
    }
}

/// The cells that a line ends with. Bytes with a comma between them share a cell, and a dash is an empty one.
fn row(line: &str) -> Option<Row> {
    let line = line.trim_end_matches(|c: char| c.is_whitespace() || c == '|');
    let mut tokens =
        line.split(|c: char| c.is_whitespace() || c == '|').filter(|token| !token.is_empty()).rev().peekable();
    let mut cells = Vec::<Cell>::new();
    while let Some((token, cell)) = tokens.peek().and_then(|token| Some((*token, cell(token)?))) {
        tokens.next();
        match cells.last_mut().filter(|_| token.ends_with(',')) {
            Some(next) if next.bytes.len() < MOST_COLUMNS => _ = next.bytes.splice(..0, cell.bytes),
            Some(_) => return None,
            None => cells.push(cell),
        }
    }
    cells.reverse();
    let is_row = cells.len() <= MOST_COLUMNS && cells.iter().any(|cell| !cell.bytes.is_empty());
    is_row.then(|| Row { label: tokens.flat_map(str::chars).filter(|c| c.is_alphabetic()).collect(), cells })
}

fn cell(token: &str) -> Option<Cell> {
    if matches!(token, "-" | "–" | "—") {
        return Some(Cell::default());
    }
    let (is_quoted, text) = (token.starts_with(QUOTES), token.trim_end_matches(',').trim_matches(QUOTES));
    let word = styles::words(text).next().filter(|word: &Word| word.text == text && word.is_marked() != is_quoted)?;
    Some(Cell { bytes: line::filled(&word.bytes().ok()?), is_quoted })
}

fn telegrams(rows: &[Row], form: Option<Form>) -> Vec<Vec<u8>> {
    // A table that is read row by row has one byte for the unit, and one for the function.
    let width = rows[0].cells.len();
    if rows.len() < 3 || rows[1].cells.len() != width {
        return Vec::new();
    }
    let column = |index: usize| {
        let bytes = rows.iter().filter_map(|row| row.cells.get(index)).flat_map(|cell| cell.bytes.iter().copied());
        let head = &rows[0].cells[index];
        if head.is_quoted {
            [b':'].into_iter().chain(bytes.flat_map(hex_digits)).chain(*b"\r\n").collect()
        } else if head.bytes.len() == 2 && head.bytes.iter().all(u8::is_ascii_hexdigit) {
            [b':'].into_iter().chain(bytes).chain(*b"\r\n").collect()
        } else {
            bytes.collect::<Vec<_>>()
        }
    };
    let columns: Vec<_> = (0..width).map(column).collect();
    let fit = |bytes: &[u8]| shape::detect(bytes, form).1;
    if columns.iter().all(|bytes| fit(bytes) < Fit::Shaped) {
        return Vec::new();
    }
    // One column may repeat another, or show its values without a frame.
    let is_repeated = |index: usize| {
        let own = &columns[index];
        let is_framed = |other: &Vec<u8>| other.get(..2) == own.get(..2) && fit(other) >= Fit::Shaped;
        let is_extended = |other: &Vec<u8>| other.len() > own.len() && other.starts_with(own);
        columns[..index].contains(own)
            || columns.iter().any(is_extended)
            || fit(own) < Fit::Shaped && !own.starts_with(b":") && columns.iter().any(is_framed)
    };
    let is_wanted = |index: &usize| !is_repeated(*index) && (form.is_none() || fit(&columns[*index]) > Fit::Loose);
    (0..width).filter(is_wanted).map(|index| columns[index].clone()).collect()
}
