//! What the user is told beside the profile.

use std::collections::HashSet;
use std::fmt;

use mbspec_scenarios::counted;

/// Where a row stands: its line in a text file, or its row in a sheet.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Origin<'a> {
    pub sheet_index: usize,
    pub sheet: Option<&'a str>,
    pub row: u32,
}

impl fmt::Display for Origin<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.sheet {
            Some(sheet) => write!(f, "sheet {}, row {}", quoted(sheet), self.row),
            None => write!(f, "row {}", self.row),
        }
    }
}

/// The start of a text, and a mark if there is more.
pub(super) fn shortened(text: &str, characters: usize) -> String {
    text.char_indices().nth(characters).map_or_else(|| text.to_owned(), |(end, _)| format!("{}...", &text[..end]))
}

pub(super) fn quoted(text: &str) -> String {
    format!("`{}`", shortened(text, 60))
}

#[derive(Debug, Default)]
pub(super) struct Notes {
    general: Vec<String>,
    /// By sheet and row.
    rows: Vec<((usize, u32), String)>,
    left_out: usize,
    told: HashSet<String>,
}

impl Notes {
    pub fn general(&mut self, text: impl Into<String>) {
        self.general.push(text.into());
    }

    /// For what every list of a file may give cause to say.
    pub fn once(&mut self, text: String) {
        if self.told.insert(text.clone()) {
            self.general(text);
        }
    }

    pub fn remark(&mut self, origin: Origin<'_>, text: impl fmt::Display) {
        self.rows.push(((origin.sheet_index, origin.row), format!("{origin}: {text}")));
    }

    pub fn leave_out(&mut self, origin: Origin<'_>, name: &str, reason: impl fmt::Display) {
        self.left_out += 1;
        match name {
            "" => self.remark(origin, format_args!("left out: {reason}")),
            _ => self.remark(origin, format_args!("left out {}: {reason}", quoted(name))),
        }
    }

    fn lines(mut self) -> Vec<String> {
        self.rows.sort_by_key(|(place, _)| *place);
        self.general.into_iter().chain(self.rows.into_iter().map(|(_, text)| text)).collect()
    }

    /// For the end of an error.
    pub fn first_reasons(self) -> String {
        self.lines().iter().take(15).map(|line| format!("\n  {line}")).collect()
    }

    pub fn finish(self, rows: usize, values: usize, blocks: usize) -> Vec<String> {
        let summary = format!(
            "imported {} as {} in {}; left out {}",
            counted(rows, "row"),
            counted(values, "value"),
            counted(blocks, "block"),
            counted(self.left_out, "row")
        );
        self.lines().into_iter().chain([summary]).collect()
    }
}
