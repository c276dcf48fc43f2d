//! Finding the lists in a sheet: each is a header and the rows under it.

use std::collections::{BTreeMap, BTreeSet};

use mbspec_scenarios::counted;

use super::address::{Address, Style};
use super::columns::{Columns, split_address};
use super::headings::{self, NamedColumn, Role};
use super::notes::{Notes, quoted};
use super::sheet::{Row, Sheet};
use super::words::{Words, is_date};
use super::{ImportError, Options};

#[derive(Debug)]
pub(super) struct List<'a> {
    pub sheet: &'a Sheet,
    /// The rows between the header and the list before it.
    pub titles: &'a [Row],
    pub header: Option<&'a Row>,
    pub columns: Columns,
    pub rows: &'a [Row],
}

pub(super) fn has_number(row: &Row) -> bool {
    let is_number = |text: &str| {
        text.starts_with('=')
            || text.starts_with(|c: char| c.is_ascii_digit())
                && (is_date(text) || Address::parse(text, Style::default()).is_ok())
    };
    row.texts().any(is_number)
}

pub(super) fn may_have_address(row: &Row) -> bool {
    let hex = Style { is_hex: true, ..Style::default() };
    has_number(row) || row.texts().any(|text| Address::parse(split_address(text).0, hex).is_ok())
}

/// The number of different headings in a row that could be a header.
pub(super) fn known_headings(row: &Row, options: &Options) -> Option<usize> {
    let named = |text: &str| options.columns.iter().find(|named| named.is_heading(text)).map(|named| [named.role]);
    let names_address = row.texts().any(|text| named(text) == Some([Role::Address]));
    if !names_address && has_number(row) {
        return None;
    }
    let roles = |text| named(text).map(Vec::from).or_else(|| Some(headings::roles(text)?.0.to_vec()));
    let known: BTreeSet<_> = row.texts().filter_map(roles).collect();
    let has_position = options.columns.iter().any(|named| named.role == Role::Address && named.position().is_some());
    let has_address = has_position && known.len() > 1 || known.iter().any(|roles| roles.contains(&Role::Address));
    has_address.then_some(known.len())
}

/// As "Dec" and "Hex" under "Address".
fn is_second_line(row: &Row, above: &Row) -> bool {
    const PARTS: &str = "dec|dez|decimal|dezimal|hex|hexadecimal|hexadezimal|start|end|ende|from|to|von|bis|hi|lo|\
        high|low|read|write|lesen|schreiben|min|max|bytes|words";
    let is_part = |(column, text): &&(usize, Box<str>)| {
        above.cell(*column) == &**text || text.len() < 20 && Words::of(text).matches(PARTS)
    };
    row.cells.len() > 1 && !has_number(row) && 2 * row.cells.iter().filter(is_part).count() > row.cells.len()
}

fn headings_of(first: &Row, second: Option<&Row>) -> BTreeMap<usize, String> {
    let mut headings: BTreeMap<_, _> = first.cells.iter().map(|(column, text)| (*column, text.to_string())).collect();
    for (column, part) in second.iter().flat_map(|row| &row.cells).filter(|(at, part)| first.cell(*at) != &**part) {
        let above = first.cells[..first.cells.partition_point(|(own, _)| own <= column)].last();
        headings.insert(*column, above.map_or(part.to_string(), |(_, above)| format!("{above} {part}")));
    }
    headings
}

/// A row that reads like a header. The cells under it decide whether it is one.
#[derive(Debug, Clone, Copy)]
struct Candidate {
    at: usize,
    /// Where its rows begin.
    body: usize,
    known: usize,
}

fn candidates(rows: &[Row], options: &Options) -> Vec<Candidate> {
    let mut candidates: Vec<Candidate> = Vec::new();
    for (at, row) in rows.iter().enumerate() {
        // Under a full header, "Holding registers | Read/Write" is a section's title.
        let (free, least) = candidates.last().map_or((0, 1), |last| (last.body, last.known.min(3)));
        let is_enough = |known: &usize| *known >= least || *known > 1 && row.cells.len() > 2;
        if let Some(known) = known_headings(row, options).filter(|known| at >= free && is_enough(known)) {
            let has_two_lines = row.cells.len() > 1 && rows.get(at + 1).is_some_and(|next| is_second_line(next, row));
            candidates.push(Candidate { at, body: at + 1 + usize::from(has_two_lines), known });
        }
    }
    candidates
}

fn lists_in<'a>(sheet: &'a Sheet, options: &Options) -> Vec<List<'a>> {
    // So that no row is looked at for more than a few candidates.
    const MOST_FALSE_HEADERS: usize = 4;
    let rows = &sheet.rows[..];
    let candidates = candidates(rows, options);
    let mut found: Vec<(usize, usize, Columns)> = Vec::new();
    for (index, &Candidate { at, body, .. }) in candidates.iter().enumerate().rev() {
        let next = found.last().map_or(rows.len(), |(at, ..)| *at);
        let end = candidates.get(index + MOST_FALSE_HEADERS).map_or(next, |far| far.at.min(next));
        // A lone "Register map" above a real header is a title.
        if rows[at].cells.len() > 1 || found.last().is_none_or(|(next, ..)| rows[*next].cells.len() == 1) {
            let headings = headings_of(&rows[at], rows[at + 1..body].first());
            found.extend(Columns::choose(headings, &rows[body..end], options).map(|columns| (at, body, columns)));
        }
    }
    found.reverse();
    if found.is_empty() {
        let columns = Columns::choose(BTreeMap::new(), rows, options);
        return columns.map(|columns| List { sheet, titles: &[], header: None, columns, rows }).into_iter().collect();
    }
    let bodies: Vec<_> = found.iter().map(|(_, body, _)| *body).collect();
    let (mut lists, mut end) = (Vec::new(), rows.len());
    for (index, (at, body, columns)) in found.into_iter().enumerate().rev() {
        let is_title = |row: &&Row| row.cells.len() <= 2 && !may_have_address(row);
        let titles = |before: usize| rows[bodies[before]..at].iter().rev().take_while(is_title).count();
        let start = index.checked_sub(1).map_or(0, |before| at - titles(before));
        lists.push(List { sheet, titles: &rows[start..at], header: Some(&rows[at]), columns, rows: &rows[body..end] });
        end = start;
    }
    lists.reverse();
    lists
}

/// Filled columns that nothing reads or names, such as a second list whose header stands lower.
fn note_unheaded(list: &List<'_>, notes: &mut Notes) {
    let Some(last) = list.header.and_then(|header| header.cells.last()).map(|(column, _)| *column) else { return };
    let is_unheaded = |column: &usize| *column > last && !list.columns.has(*column);
    let found = list.rows.iter().find_map(|row| {
        let mut cells = row.cells.iter().filter(|(column, _)| is_unheaded(column));
        cells.next().filter(|_| cells.next().is_some()).map(|(column, _)| (row, column + 1))
    });
    if let Some((row, column)) = found {
        let text = format!("the cells from column {column} on have no heading, and are not read: --column names them");
        notes.remark(list.sheet.origin(row), text);
    }
}

/// "Index" mostly counts the rows, so it heads the addresses only in a file where nothing else does.
fn lists_by_sheet<'a>(sheets: &'a [Sheet], options: &Options, notes: &mut Notes) -> Vec<(&'a Sheet, Vec<List<'a>>)> {
    let find = |options: &Options| -> Vec<_> {
        sheets.iter().filter(|sheet| !sheet.rows.is_empty()).map(|sheet| (sheet, lists_in(sheet, options))).collect()
    };
    let is_empty = |all: &[(&Sheet, Vec<List<'_>>)]| all.iter().all(|(_, lists)| lists.is_empty());
    let all = find(options);
    if !is_empty(&all) || options.columns.iter().any(|named| named.role == Role::Address) {
        return all;
    }
    let mut options = options.clone();
    let indexes =
        ["Index", "Idx", "Modbus index"].map(|column| NamedColumn { role: Role::Address, column: column.into() });
    options.columns.extend(indexes);
    let all = find(&options);
    if !is_empty(&all) {
        notes
            .general("warning: the index is taken for the address: if it only counts the rows, pass --column address=");
    }
    all
}

pub(super) fn find_lists<'a>(
    sheets: &'a [Sheet],
    options: &Options,
    notes: &mut Notes,
) -> Result<Vec<List<'a>>, ImportError> {
    let mut lists = Vec::new();
    let all = lists_by_sheet(sheets, options, notes);
    // A cover sheet may have "Register map" above a year.
    let is_full = |list: &List<'_>| list.header.is_none_or(|header| header.cells.len() > 1);
    let has_full = all.iter().flat_map(|(_, found)| found).any(is_full);
    for (sheet, found) in all {
        let found = if has_full && !found.iter().any(is_full) { Vec::new() } else { found };
        if let (Some(name), []) = (&sheet.name, &found[..]) {
            let rows = counted(sheet.rows.len(), "row");
            notes.general(format!("sheet {} is left out, with {rows}: it has no column of addresses", quoted(name)));
        }
        lists.extend(found);
    }
    if lists.is_empty() {
        let first_rows = sheets.iter().flat_map(|sheet| sheet.rows.iter().take(3).map(move |row| (sheet, row))).take(9);
        let shown: String =
            first_rows.map(|(sheet, row)| format!("\n  {}: {}", sheet.origin(row), quoted(&row.joined()))).collect();
        return Err(match shown.is_empty() {
            true => ImportError::NoRows(std::mem::take(notes).first_reasons()),
            false => ImportError::NoHeader(shown),
        });
    }
    let is_missing = |index: &usize| lists.iter().all(|list| !list.columns.found_named.contains(index));
    if let Some(index) = (0..options.columns.len()).find(is_missing) {
        return Err(ImportError::NoColumn(options.columns[index].column.clone()));
    }
    let mut told = BTreeSet::new();
    for list in &lists {
        note_unheaded(list, notes);
        let description = list.columns.to_string();
        if told.insert(description.clone()) {
            let place = list.header.map_or(String::new(), |row| format!(" of {}", list.sheet.origin(row)));
            notes.general(format!("columns{place}: {description}"));
        }
    }
    Ok(lists)
}
