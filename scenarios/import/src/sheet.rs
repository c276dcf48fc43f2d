//! The filled cells of a file, and the limits on them.

use super::ImportError;
use super::notes::Origin;

/// Stands for a formula whose result the workbook does not hold.
pub(super) const NO_RESULT: &str = "=...";

/// All four tables, with room for titles.
const MAX_ROWS: u64 = 300_000;
const MAX_COLUMNS: u64 = 1024;
const MAX_CELLS: u64 = 4_000_000;
/// A workbook can show one stored text in any number of cells.
const MAX_TEXT_BYTES: u64 = 64 << 20;

#[derive(Debug)]
pub(super) struct Sheet {
    pub index: usize,
    /// A text file has none.
    pub name: Option<String>,
    /// Those that are not empty.
    pub rows: Vec<Row>,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Row {
    /// From 1.
    pub number: u32,
    /// By column, from 0.
    pub cells: Vec<(usize, Box<str>)>,
    /// In a text file, the number of fields, the empty ones too.
    pub fields: Option<usize>,
}

impl Sheet {
    pub fn origin(&self, row: &Row) -> Origin<'_> {
        Origin { sheet_index: self.index, sheet: self.name.as_deref(), row: row.number }
    }
}

impl Row {
    pub fn cell(&self, column: usize) -> &str {
        self.cells.binary_search_by_key(&column, |(own, _)| *own).map_or("", |at| &self.cells[at].1)
    }

    pub fn texts(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(|(_, text)| &**text)
    }

    pub fn joined(&self) -> String {
        self.texts().collect::<Vec<_>>().join(" | ")
    }
}

/// A cell on one line, without the spaces and invisible marks that pasting leaves.
pub(super) fn tidy(text: &str) -> Box<str> {
    let mut tidy = String::with_capacity(text.len());
    for word in text.split_whitespace() {
        if !tidy.is_empty() {
            tidy.push(' ');
        }
        tidy.extend(word.chars().filter_map(|c| match c {
            '\u{FEFF}' | '\u{200B}' | '\u{200E}' | '\u{AD}' => None,
            // The wide digits of East Asian keyboards.
            '０'..='９' | '．' => char::from_u32(u32::from(c) - 0xFEE0),
            _ => Some(c),
        }));
    }
    tidy.trim().into()
}

/// A limit in "MiB" is given in bytes.
pub(super) fn within(amount: u64, limit: u64, what: &'static str) -> Result<(), ImportError> {
    let shown = if what.starts_with("MiB") { limit >> 20 } else { limit };
    if amount <= limit { Ok(()) } else { Err(ImportError::TooLarge { limit: shown, what }) }
}

/// What a whole file has used so far.
#[derive(Debug, Default)]
pub(super) struct Budget {
    rows: u64,
    cells: u64,
    text_bytes: u64,
}

impl Budget {
    pub fn row(&mut self) -> Result<(), ImportError> {
        self.rows += 1;
        within(self.rows, MAX_ROWS, "filled rows")
    }

    pub fn cell(&mut self, column: usize, text: &str) -> Result<(), ImportError> {
        self.cells += 1;
        within(column as u64 + 1, MAX_COLUMNS, "columns")?;
        within(self.cells, MAX_CELLS, "filled cells")?;
        self.text(text)
    }

    pub fn text(&mut self, text: &str) -> Result<(), ImportError> {
        self.text_bytes += text.len() as u64;
        within(self.text_bytes, MAX_TEXT_BYTES, "MiB of text")
    }
}
