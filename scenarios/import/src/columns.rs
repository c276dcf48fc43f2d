//! Which column holds what. A heading proposes, and the cells under it decide: "Type" may be a table or a data type.

use std::collections::BTreeMap;
use std::fmt;

use mbspec_scenarios::profile::Numbering;

use super::address::{Address, Form, Style, resolve};
use super::headings::{self, Role, Trust};
use super::notes::quoted;
use super::rights::Rights;
use super::sheet::Row;
use super::types::{self, Type};
use super::words::{self, Words};
use super::{Options, scale, titles};

/// Enough to tell what a column holds.
const SAMPLE_ROWS: usize = 200;
const MOST_ADDRESS_COLUMNS: usize = 4;

#[derive(Debug)]
pub(super) struct Columns {
    headings: BTreeMap<usize, String>,
    /// By role, the surest first.
    roles: Vec<(Role, Trust, usize)>,
    /// It has a yes for each value that a read clears.
    pub clearing: Option<usize>,
    /// Which of the user's columns were found.
    pub found_named: Vec<usize>,
}

/// An address, and what follows it in brackets or after `=`.
pub(super) fn split_address(text: &str) -> (&str, &str) {
    match text.split_once(['(', '[']) {
        Some((own, other)) => (own.trim(), other.trim_matches([')', ']', ' '])),
        None => equation(text).unwrap_or((text, "")),
    }
}

/// `16#2135 = 8501` and `40108 = 0x6B`. `1 = 9600` and `0x01 = 9600` explain a value.
fn equation(text: &str) -> Option<(&str, &str)> {
    let (left, right) = text.split_once('=').map(|(left, right)| (left.trim(), right.trim()))?;
    let parse = |side| Address::parse(side, Style::default()).ok();
    let (one, other) = (parse(left)?, parse(right)?);
    let (hex, manual) = if one.form == Form::Hex { (one, other) } else { (other, one) };
    let agrees = |numbering| resolve(manual, numbering, None).is_ok_and(|(_, wire)| u32::from(wire) == hex.number);
    let numberings = [Numbering::Wire, Numbering::OneBased, Numbering::Modicon];
    (hex.form == Form::Hex && numberings.into_iter().any(agrees)).then_some((left, right))
}

/// The number that a cell begins with.
pub(super) fn leading_number(text: &str) -> Option<u32> {
    text.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
}

fn fits(role: Role, text: &str, heading: &str) -> bool {
    match role {
        Role::Address | Role::End => {
            let is_hex = text.len() == 4 || text.contains(|c: char| c.is_ascii_digit());
            let parses = |is_hex| Address::parse(split_address(text).0, Style { is_hex, ..Style::default() }).is_ok();
            parses(false) || is_hex && parses(true) || text.starts_with('=')
        }
        Role::Bit => leading_number(text.trim_start_matches(['B', 'b', 'i', 't', ' '])).is_some_and(|bit| bit < 64),
        Role::Length => leading_number(text).is_some_and(|length| (1..=256).contains(&length)),
        // A bare digit is refused row by row, which is better than to overlook the column.
        Role::Table if words::is_table_digit(text) => Words::of(heading).matches("table|tabelle|reg*|obje*"),
        Role::Table => titles::table_in_cell(text).is_some() || words::is_any_register(text),
        Role::Function if words::yes_or_no(text) == Some(true) && words::functions(heading).is_some() => true,
        // A 1 under "Write" is a yes.
        Role::Function if text == "1" => Words::of(heading).matches("f*|code"),
        Role::Function => {
            let is_about_codes = text.len() <= 24 && !text.contains(char::is_lowercase) || text.contains("0x");
            let is_named = titles::table_in_cell(text).is_some() || text.to_lowercase().starts_with("fc");
            words::functions(text).is_some() && (is_about_codes || is_named || leading_number(text).is_some())
        }
        Role::Type => Type::parse(text).is_some(),
        Role::Access => text.len() <= 24 && Rights::parse(text).is_some(),
        Role::Readable | Role::Writable => words::yes_or_no(text).is_some(),
        Role::Decimals => scale::of_decimals(text).is_some(),
        Role::Order => types::order(text).is_some(),
        Role::Name => text.contains(char::is_alphabetic),
        Role::Description | Role::Scale | Role::Divisor | Role::Unit | Role::Ignore => true,
    }
}

fn role_of(column: usize, heading: &str, rows: &[Row]) -> Option<(Role, Trust)> {
    // Tables are known by their cells under any heading, since to overlook them moves every row.
    let (roles, trust) = headings::roles(heading).unwrap_or((&[], Trust::Faint));
    // A row of one cell is a section's title.
    let is_narrow = rows.iter().take(SAMPLE_ROWS).all(|row| row.cells.len() == 1);
    let cells = rows.iter().filter(|row| is_narrow || row.cells.len() > 1).map(|row| row.cell(column));
    let sample: Vec<_> = cells.filter(|text| !words::is_blank(text)).take(SAMPLE_ROWS).collect();
    let fitting = |role| sample.iter().filter(|text| fits(role, text, heading)).count();
    if roles.is_empty() {
        let tables = sample.iter().filter(|text| text.len() > 3 && fits(Role::Table, text, heading));
        return (2 * tables.count() > sample.len()).then_some((Role::Table, trust));
    }
    // "Bit" heads positions, or widths.
    if roles == [Role::Length, Role::Bit] {
        let numbers = || sample.iter().filter_map(|text| text.parse::<u32>().ok());
        let is_width = numbers().all(|n| n == 1 || n > 0 && n % 8 == 0) && numbers().any(|n| n >= 16);
        let role = if is_width { Role::Length } else { Role::Bit };
        return (2 * fitting(role) > sample.len()).then_some((role, trust));
    }
    // A "Format" beside the type, with FIX2 for two decimals.
    let is_fixed = |text: &&str| text.starts_with("FIX") && scale::of_decimals(text).is_some();
    if trust == Trust::Likely && sample.iter().any(is_fixed) {
        return Some((Role::Decimals, trust));
    }
    let borne_out = roles.iter().copied().find(|role| 2 * fitting(*role) > sample.len());
    let last =
        roles.last().copied().filter(|role| trust == Trust::Sure && !sample.is_empty() && *role != Role::Address);
    match (borne_out, last) {
        (Some(role), _) => Some((role, trust)),
        (None, Some(role)) => Some((role, Trust::Faint)),
        (None, None) => {
            (roles[0] == Role::Address && fitting(Role::Address) > 0).then_some((Role::Address, Trust::Faint))
        }
    }
}

/// In a list without a column of names, the one that has them under another heading: "Function" beside a mostly empty
/// "Content", or "Variable, eng. unit". Gives its place among the roles.
fn hidden_names(roles: &[(Role, Trust, usize)], headings: &BTreeMap<usize, String>, rows: &[Row]) -> Option<usize> {
    const NAMES: &str =
        "function|functions|funktion|funktionen|variable|parameter|signal|measurement|messwert|messgro*";
    let of = |role| roles.iter().find(|(own, trust, _)| *own == role && *trust != Trust::Faint);
    if of(Role::Name).is_some() {
        return None;
    }
    let sample = || rows.iter().filter(|row| row.cells.len() > 1).take(SAMPLE_ROWS);
    let cells = |column: usize| sample().map(move |row| row.cell(column)).filter(|text| !words::is_blank(text));
    let described = of(Role::Description).map_or(0, |(.., column)| cells(*column).count());
    roles.iter().position(|(role, trust, column)| {
        // Units are short.
        let is_prose = || 2 * cells(*column).filter(|text| text.chars().count() > 3).count() > cells(*column).count();
        (*role == Role::Description || *role == Role::Unit && is_prose())
            && *trust != Trust::Named
            && headings.get(column).is_some_and(|heading| Words::of(heading).matches(NAMES))
            && cells(*column).count() > described
    })
}

impl Columns {
    /// `None` without a column of addresses.
    pub fn choose(headings: BTreeMap<usize, String>, rows: &[Row], options: &Options) -> Option<Self> {
        let (mut roles, mut found_named) = (Vec::new(), Vec::new());
        for (index, named) in options.columns.iter().enumerate() {
            let by_heading = headings.iter().find(|(_, heading)| named.is_heading(heading)).map(|(column, _)| *column);
            let is_filled = |column: &usize| rows.iter().any(|row| !row.cell(*column).is_empty());
            if let Some(column) = by_heading.or(named.position().filter(is_filled)) {
                roles.push((named.role, Trust::Named, column));
                found_named.push(index);
            }
        }
        let named = roles.clone();
        for (column, heading) in headings.iter().filter(|(column, _)| named.iter().all(|(.., own)| own != *column)) {
            let found = role_of(*column, heading, rows).filter(|(role, _)| named.iter().all(|(own, ..)| own != role));
            // Half an address is none.
            let is_half =
                |role| role == Role::Address && Words::of(heading).matches("~hibyte|~lobyte|~highbyte|~lowbyte");
            roles.extend(found.filter(|(role, _)| !is_half(*role)).map(|(role, trust)| (role, trust, *column)));
        }
        roles.sort();
        if let Some(names) = hidden_names(&roles, &headings, rows).and_then(|at| roles.get_mut(at)) {
            (names.0, names.1) = (Role::Name, Trust::Likely);
            roles.sort();
        }
        let has_description = roles.iter().any(|(role, trust, _)| *role == Role::Description && *trust != Trust::Faint);
        roles.retain(|(role, trust, _)| !has_description || (*role, *trust) != (Role::Name, Trust::Faint));
        let mut kept: Vec<(Role, Trust, usize)> = Vec::new();
        for entry @ (role, ..) in roles {
            let most = match role {
                Role::Address => MOST_ADDRESS_COLUMNS,
                Role::Function => 10,
                _ => 1,
            };
            if role != Role::Ignore && kept.iter().filter(|(own, ..)| *own == role).count() < most {
                kept.push(entry);
            }
        }
        let clearing = headings.iter().find(|(_, heading)| headings::is_clearing(heading)).map(|(column, _)| *column);
        let columns = Self { headings, roles: kept, clearing, found_named };
        columns.first(Role::Address).map(|_| columns)
    }

    pub fn all(&self, role: Role) -> impl Iterator<Item = usize> {
        self.roles.iter().filter(move |(own, ..)| *own == role).map(|(.., column)| *column)
    }

    pub fn first(&self, role: Role) -> Option<usize> {
        self.all(role).next()
    }

    /// The column that names the rows. One of remarks is mostly empty, and does not.
    pub fn naming(&self) -> Option<usize> {
        let names =
            |role: &Role, trust: &Trust| matches!(role, Role::Name | Role::Description) && *trust != Trust::Faint;
        self.roles.iter().find(|(role, trust, _)| names(role, trust)).map(|(.., column)| *column)
    }

    pub fn has(&self, column: usize) -> bool {
        self.headings.contains_key(&column) || self.roles.iter().any(|(.., own)| *own == column)
    }

    pub fn heading(&self, column: usize) -> &str {
        self.headings.get(&column).map_or("", String::as_str)
    }

    /// Empty if the list has no such column, or the cell stands for nothing.
    pub fn cell<'a>(&self, row: &'a Row, role: Role) -> &'a str {
        self.first(role).map(|column| row.cell(column)).filter(|text| !words::is_blank(text)).unwrap_or("")
    }
}

impl fmt::Display for Columns {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let label = |column: usize| self.headings.get(&column).map_or(format!("column {}", column + 1), |h| quoted(h));
        let used = self.roles.iter().map(|(role, _, column)| format!("{} = {}", role.word(), label(*column)));
        f.write_str(&used.collect::<Vec<_>>().join(", "))?;
        if let Some(column) = self.clearing {
            write!(f, ", cleared by a read = {}", label(column))?;
        }
        let is_unused = |column| self.clearing != Some(column) && self.roles.iter().all(|(.., own)| *own != column);
        let unused = self.headings.keys().filter(|column| is_unused(**column));
        match unused.map(|column| label(*column)).collect::<Vec<_>>() {
            unused if unused.is_empty() => Ok(()),
            unused => write!(f, "; not used: {}", unused.join(", ")),
        }
    }
}
