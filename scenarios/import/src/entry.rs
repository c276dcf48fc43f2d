//! What each row of a list says.

mod addresses;
mod content;
mod measures;
mod merged;
mod outline;
mod sections;

use std::collections::HashMap;

use mbspec_scenarios::profile::Numbering;
use mbspec_wire::{Table, function};

use self::addresses::{Addresses, Side};
use self::merged::Source;
use self::outline::Line;
use self::sections::Sections;
use super::address::Address;
use super::columns::leading_number;
use super::header::List;
use super::headings::Role;
use super::notes::{Notes, Origin, quoted};
use super::rights::Rights;
use super::types::Type;
use super::{Options, titles, words};

#[derive(Debug)]
pub(super) struct Entry<'a> {
    pub origin: Origin<'a>,
    pub address: Address,
    pub address_text: &'a str,
    /// What the heading of the addresses says.
    pub announced: Option<Numbering>,
    /// What a second column of addresses bears out.
    pub proven: Option<Numbering>,
    pub is_hex_guessed: bool,
    pub is_also_hex: bool,
    /// The tables that the row's own cells allow.
    pub tables: Vec<Table>,
    /// The table of the rows above, the option, the section or the sheet.
    pub context: Option<Table>,
    /// Why it has no context, and cannot do with the default.
    pub doubt: Option<String>,
    pub is_reserved: bool,
    pub functions: Vec<u8>,
    pub rights: Rights,
    pub name: &'a str,
    pub description: &'a str,
    pub unit: &'a str,
    pub type_text: &'a str,
    pub kind: Option<Type>,
    /// In registers or bits, from a range or a length column.
    pub length: Option<u32>,
    pub scale: Option<f64>,
    pub order: Option<&'static str>,
}

struct Reader<'a, 'l> {
    list: &'l List<'a>,
    addresses: &'l Addresses,
    length_measure: u32,
    has_exponents: bool,
    /// A list spells its few types over and over.
    types: HashMap<&'a str, Option<Type>>,
    rights: HashMap<&'a str, Option<Rights>>,
}

pub(super) fn read<'a>(lists: &[List<'a>], options: &Options, notes: &mut Notes) -> Vec<Entry<'a>> {
    let (mut entries, hex_headings) = (Vec::new(), Addresses::hex_headings(lists));
    for lists in lists.chunk_by(|one, next| one.sheet.index == next.sheet.index) {
        // A header that is printed again goes on with the section above it.
        let mut last = None;
        for list in lists {
            let (all, before) = (Addresses::choose(list, &hex_headings, options, notes), last);
            for (index, addresses) in all.iter().enumerate() {
                let lines = outline::lines(list, addresses, all.iter().find(|other| other.side != addresses.side));
                let mut reader = Reader {
                    list,
                    addresses,
                    length_measure: measures::of_lengths(list, &lines, notes),
                    has_exponents: measures::has_exponents(list, notes),
                    types: HashMap::new(),
                    rights: HashMap::new(),
                };
                last = Some(reader.rows(&lines, before, index == 0, options.table, &mut entries, notes));
            }
        }
    }
    entries
}

impl<'a> Reader<'a, '_> {
    /// A list with a read and a write address is gone through twice. Its titles are noted the first time.
    fn rows(
        &mut self,
        lines: &[Line<'a>],
        before: Option<Sections<'a>>,
        is_first_pass: bool,
        asked: Option<Table>,
        entries: &mut Vec<Entry<'a>>,
        notes: &mut Notes,
    ) -> Sections<'a> {
        let (list, columns, ahead) = (self.list, &self.list.columns, sections::ahead(self.list, lines));
        let mut sections = before.unwrap_or_default();
        if let (None, Some(name)) = (before, list.sheet.name.as_deref().filter(|name| titles::names_table(name))) {
            let meaning = sections.title(name, ahead[0], asked);
            notes.once(format!("the name of sheet {} is read as {meaning}", quoted(name)));
        }
        for row in list.titles {
            let named = row.texts().find(|text| row.cells.len() <= 2 && titles::names_table(text));
            // Under a sheet's name, the first titles are the document's.
            let is_heeded = |text: &&str| before.is_some() || sections::speaks_of_access(text);
            let title = named.or(row.texts().next().filter(is_heeded));
            let meaning = title.map(|title| sections.title(title, ahead[0], asked));
            if is_first_pass {
                let reason = meaning.as_deref().unwrap_or("it stands above the header");
                notes.leave_out(list.sheet.origin(row), &row.joined(), reason);
            }
        }
        sections.heading(columns.heading(self.addresses.column), ahead[0]);

        let mut registers = lines.iter().zip(list.rows).filter(|(line, _)| matches!(line, Line::Register(..)));
        // Where the first row leaves a cell empty, that is how the list says nothing.
        let first = registers.next().map(|(_, row)| row);
        let may_be_merged = |role| first.is_some_and(|first| !merged::is_empty(columns, first, role));
        // The last row that is no bit, and its place among the entries.
        let mut above: Option<(Source<'a>, usize)> = None;
        for (at, (line, row)) in lines.iter().zip(list.rows).enumerate() {
            let origin = list.sheet.origin(row);
            let (address, kind) = match line {
                Line::Register(address, kind) => (*address, *kind),
                Line::Elsewhere => continue,
                Line::Title(title) => {
                    above = above.filter(|_| !titles::names_table(title));
                    let meaning = sections.title(title, ahead[at + 1], asked);
                    if is_first_pass {
                        notes.leave_out(origin, &row.joined(), meaning);
                    }
                    continue;
                }
                Line::Refused(reason) => {
                    if is_first_pass || !words::is_blank(self.addresses.text(row)) {
                        notes.leave_out(origin, &row.joined(), reason);
                    }
                    continue;
                }
            };
            let (mut source, mut remarks) = (Source::own(row), Vec::new());
            if let Some((from, index)) = above.filter(|_| address.bit.is_none()) {
                let last = &mut entries[index];
                if merged::continues(columns, row, address, last) {
                    last.rights.clears |= content::is_cleared_by_read(columns, row, &mut remarks);
                    notes.leave_out(origin, &row.joined(), format_args!("it is a part of row {}", last.origin.row));
                    continue;
                }
                let room = match lines.get(at + 1) {
                    Some(Line::Register(next, _)) => next.number.checked_sub(address.number).filter(|room| *room > 0),
                    _ => None,
                };
                // Another ten thousand may be another table.
                let is_near = address.number / 10_000 == last.address.number / 10_000;
                let step = address.number.abs_diff(last.address.number);
                let may_be_merged = |role| may_be_merged(role) && (is_near || role != Role::Function);
                source = from.below(last, (row, kind), (step, room), columns, may_be_merged, &mut remarks);
            }
            match self.entry(source, address, sections.rights(), &mut remarks) {
                Ok(mut entry) => {
                    sections.place(&mut entry, words::is_any_register(columns.cell(row, Role::Table)), asked);
                    remarks.iter().filter(|_| !entry.is_reserved).for_each(|remark| notes.remark(origin, remark));
                    if source.is_borrowed() && !entry.is_reserved && row.fields.is_some() {
                        notes.once("a CSV does not show merged cells. Empty names, scales and units stay empty: if they were merged, import the XLSX".to_owned());
                    }
                    if entry.address.bit.is_none() {
                        above = Some((source, entries.len()));
                    }
                    entries.push(entry);
                }
                Err(reason) => notes.leave_out(origin, &row.joined(), reason),
            }
        }
        sections
    }

    fn entry(
        &mut self,
        source: Source<'a>,
        mut address: Address,
        titled: Option<Rights>,
        remarks: &mut Vec<String>,
    ) -> Result<Entry<'a>, String> {
        let (columns, row) = (&self.list.columns, source.row);
        let cell = |role| columns.cell(row, role);
        self.addresses.check(row)?;
        if let Some(fields) = self.list.header.and_then(|header| header.fields)
            && row.cells.last().is_some_and(|(column, _)| *column >= fields)
        {
            remarks.push("it has more cells than the header: check for a delimiter or decimal comma in a cell".into());
        }
        let end = cell(Role::End);
        if !end.is_empty() {
            address = (address.up_to(end, self.addresses.style))
                .ok_or_else(|| format!("{} is not the end of a range from this address", quoted(end)))?;
        }
        let bits = cell(Role::Bit).trim_start_matches(['B', 'b', 'i', 't', ' ']);
        let is_whole = ["0-15", "0..15", "15-0", "15..0", "0-31", "0..31"].contains(&bits);
        address.bit = address.bit.or(leading_number(bits).filter(|_| !is_whole).and_then(|bit| bit.try_into().ok()));

        let mut functions = content::functions(columns, source.functions)?;
        let access = columns.cell(source.access, Role::Access);
        let stated = *self.rights.entry(access).or_insert_with(|| Rights::parse(access));
        let mut rights = (stated.or(titled.filter(|_| functions.is_empty())))
            .unwrap_or_else(|| content::rights(columns, source.access, &functions, remarks));
        rights.clears = rights.clears || content::is_cleared_by_read(columns, row, remarks);
        if self.addresses.side != Side::Both {
            let write = self.addresses.side == Side::Write;
            if write && !rights.write && !cell(Role::Access).is_empty() {
                return Err("it has a write address, but its access allows no write".to_owned());
            }
            rights = Rights { read: !write && rights.read, write, ..rights };
            functions.retain(|code| function::is_write(*code) == write);
        }
        let mut tables: Vec<_> = functions.iter().filter_map(|code| Table::of(*code)).collect();
        let text = cell(Role::Table);
        if words::is_table_digit(text) {
            return Err(format!(
                "the table {text} may be a function or a prefix: pass --column function=, or write 4x"
            ));
        } else if !text.is_empty() && !words::is_any_register(text) {
            let table =
                titles::table_in_cell(text).ok_or_else(|| format!("{} is none of the four tables", quoted(text)))?;
            if !tables.is_empty() && !tables.contains(&table) {
                return Err(format!("its functions are not those of the {table} table"));
            }
            tables = vec![table];
        }
        let (name, description) = match (cell(Role::Name), cell(Role::Description)) {
            ("", description) => (description, ""),
            both => both,
        };
        let type_text = columns.cell(source.kind, Role::Type);
        let kind = *self.types.entry(type_text).or_insert_with(|| Type::parse(type_text));
        let label = columns.naming().map(|column| row.cell(column));
        if let (Some(label), "", None) = (label, name, address.bit) {
            let is_described = [Role::Type, Role::Access].iter().any(|role| columns.first(*role).is_some());
            if !label.is_empty() || is_described && cell(Role::Type).is_empty() && cell(Role::Access).is_empty() {
                return Err("it names nothing, so the address may be unused. If it is used, give it a name".to_owned());
            }
            remarks.push("it has no name, and is named by its address".to_owned());
        }
        let is_reserved = address.bit.is_none() && (words::is_reserved(name) || says_only_reserved(description))
            || kind.is_none() && words::is_reserved(type_text)
            || stated.is_none() && says_only_reserved(access);
        Ok(Entry {
            origin: self.list.sheet.origin(row),
            address,
            address_text: self.addresses.text(row),
            announced: self.addresses.announced,
            proven: self.addresses.proven,
            is_hex_guessed: self.addresses.is_hex_guessed,
            is_also_hex: self.addresses.is_also_hex,
            tables,
            context: None,
            doubt: None,
            is_reserved,
            rights,
            functions,
            name,
            description,
            unit: cell(Role::Unit),
            type_text,
            kind,
            length: address
                .count
                .or_else(|| measures::length(columns.cell(source.length, Role::Length), self.length_measure)),
            scale: content::scale(columns, row, self.has_exponents, remarks),
            order: content::order(columns, row, remarks),
        })
    }
}

/// For cells other than the name, where "Not used: 0" and "Reserve" tell of a value.
fn says_only_reserved(text: &str) -> bool {
    (6..40).contains(&text.len())
        && !text.contains(|c: char| c.is_ascii_digit())
        && !text.eq_ignore_ascii_case("reserve")
        && words::is_reserved(text)
}
