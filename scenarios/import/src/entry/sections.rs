//! The table of a row that names none, from what stands above it in its sheet.

use mbspec_wire::Table;

use super::Entry;
use super::outline::Line;
use crate::header::List;
use crate::headings::Role;
use crate::notes::quoted;
use crate::rights::{Rights, says_read_clears, says_write_only};
use crate::titles;
use crate::types::Class;
use crate::words::Words;

/// The rows under a title.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Ahead {
    /// Up to the next title.
    has_bits: bool,
    has_registers: bool,
    /// Up to the next title of a table.
    has_later_registers: bool,
    /// Beside "Output", the title "Input" is no table.
    has_output: bool,
}

/// For each line, and for the end.
pub(super) fn ahead(list: &List<'_>, lines: &[Line<'_>]) -> Vec<Ahead> {
    let is_output = |title| titles::is_side(title) && titles::bit_table(title) == Some(Table::Coils);
    let has_output = lines.iter().any(|line| matches!(line, Line::Title(title) if is_output(*title)));
    let blank = Ahead { has_output, ..Ahead::default() };
    let mut all = vec![blank; lines.len() + 1];
    for (at, (line, row)) in lines.iter().zip(list.rows).enumerate().rev() {
        let next = all[at + 1];
        let is_measured = || [Role::Unit, Role::Scale].iter().any(|role| !list.columns.cell(row, *role).is_empty());
        all[at] = match line {
            Line::Title(title) if titles::table(title).is_some() => blank,
            Line::Title(_) => Ahead { has_later_registers: next.has_later_registers, ..blank },
            Line::Register(address, kind)
                if address.bit.is_some() || kind.map_or_else(is_measured, |kind| kind.class != Class::Bit) =>
            {
                Ahead { has_registers: true, has_later_registers: true, ..next }
            }
            Line::Register(_, Some(_)) => Ahead { has_bits: true, ..next },
            _ => next,
        };
    }
    all
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Sections<'a> {
    /// From the last table or function cell: a merged cell that was saved as CSV is empty in all rows but its first.
    above: Option<Table>,
    /// From a title such as "Digital inputs". The error is a title that the rows do not settle.
    hinted: Option<Result<Table, &'a str>>,
    /// From the heading of the addresses.
    headed: Option<Table>,
    titled: Option<Table>,
    /// Another title has come since.
    is_stale: bool,
    /// A title such as "Digital inputs" has been a table.
    has_hints: bool,
    /// What the last title says of the access.
    clears: bool,
    is_write_only: bool,
}

impl<'a> Sections<'a> {
    fn table(&self) -> Option<Table> {
        self.hinted.and_then(Result::ok).or(self.headed).or(self.titled)
    }

    pub fn heading(&mut self, heading: &str, ahead: Ahead) {
        let bits = titles::bit_table(heading).filter(|_| ahead.has_bits && !ahead.has_registers);
        self.headed = bits.or_else(|| titles::table(heading));
        if self.headed.is_some() {
            (self.above, self.hinted, self.is_stale) = (None, None, false);
        }
    }

    /// Gives what the user is told.
    pub fn title(&mut self, title: &'a str, ahead: Ahead, asked: Option<Table>) -> String {
        let meaning = self.follow(title, ahead, asked);
        (self.clears, self.is_write_only) = access(title);
        match self.clears {
            true => {
                format!("{meaning}. The rows up to the next title get `changed_by_read`: check whether others need it")
            }
            false => meaning,
        }
    }

    fn follow(&mut self, title: &'a str, ahead: Ahead, asked: Option<Table>) -> String {
        let (is_bits, is_side) = (ahead.has_bits && !ahead.has_registers, titles::is_side(title));
        let in_bits = self.table().is_some_and(Table::holds_bits);
        let bits = titles::bit_table(title);
        let table = titles::table(title).filter(|_| !(bits.is_some() && is_side && ahead.has_output));
        let bits = bits.filter(|_| is_bits || !ahead.has_registers && table.is_none() && (in_bits || !is_side));
        let analog = titles::analog_table(title).filter(|_| self.has_hints && self.titled.is_none());
        let fresh = Self { titled: self.titled, has_hints: self.has_hints, ..Self::default() };
        match (bits.or(analog), table) {
            (Some(hint), _) => {
                let is_subsection = self.titled.is_some_and(|table| !table.holds_bits()) && ahead.has_later_registers;
                let is_table = analog.is_some() || (in_bits || is_bits) && !is_subsection;
                let hinted = Some(is_table.then_some(hint).ok_or(title));
                *self = Self { hinted, has_hints: self.has_hints || is_table, ..fresh };
            }
            (None, Some(table)) => *self = Self { titled: Some(table), ..fresh },
            (None, None) => {
                self.hinted = self.hinted.filter(|_| is_bits);
                self.is_stale = true;
                return match self.above.or(asked).or(self.table()) {
                    Some(table) => format!("it has no address and names no table, so the {table} table goes on"),
                    None => "it has no address".to_owned(),
                };
            }
        }
        match (asked, self.hinted, self.table()) {
            (None, Some(Ok(table)), _) => format!("a title, taken for the {table} table: --table says otherwise"),
            (None, None, Some(table)) => format!("a title, which puts the rows below in the {table} table"),
            _ => "a title".to_owned(),
        }
    }

    /// For a row that has no access or function of its own.
    pub fn rights(&self) -> Option<Rights> {
        self.is_write_only.then_some(Rights { read: false, write: true, clears: false })
    }

    /// Sets the entry's context, or says why it has none.
    pub fn place(&mut self, entry: &mut Entry<'_>, is_register: bool, asked: Option<Table>) {
        entry.rights.clears |= self.clears;
        self.above = entry.tables.first().copied().or(self.above.filter(|_| !is_register));
        let table = self.above.or(asked).or(self.table()).filter(|table| !(is_register && table.holds_bits()));
        let is_wide = entry.kind.is_some_and(|kind| kind.class != Class::Bit);
        let is_far = self.above.is_some() || self.is_stale && asked.is_none();
        match (self.hinted, table) {
            _ if !entry.tables.is_empty() => entry.context = table,
            (Some(Err(title)), _) if self.above.or(asked).is_none() => {
                entry.doubt = Some(format!(
                    "{} may be a table or a topic: pass --table, or add the function to that title, as in FC02",
                    quoted(title)
                ));
            }
            (_, Some(table)) if table.holds_bits() && is_wide && is_far => {
                entry.doubt = Some(format!(
                    "it follows the {table} table, but {} is no bit: name its table in a title or a column",
                    quoted(entry.type_text)
                ));
            }
            _ => entry.context = table,
        }
    }
}

/// Whether a title says that a read clears its rows, and that they are write-only.
fn access(title: &str) -> (bool, bool) {
    let words = Words::of(title);
    // "RC = clear on read" explains a cell.
    if title.contains('=') || words.matches("rc|wo|c|w") {
        return (false, false);
    }
    (says_read_clears(title), says_write_only(title))
}

pub(super) fn speaks_of_access(title: &str) -> bool {
    access(title) != (false, false)
}
