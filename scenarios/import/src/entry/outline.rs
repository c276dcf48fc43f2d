//! Which rows of a list are registers, and which are titles or belong to something else.

use std::collections::HashMap;

use super::addresses::Addresses;
use crate::address::{Address, Form, NO_ADDRESS};
use crate::columns::leading_number;
use crate::header::{List, has_number};
use crate::headings::{self, Role};
use crate::notes::quoted;
use crate::rights::Rights;
use crate::sheet::Row;
use crate::titles;
use crate::types::Type;
use crate::words::{self, Words};

#[derive(Debug)]
pub(super) enum Line<'a> {
    Register(Address, Option<Type>),
    Title(&'a str),
    /// It has only the other of a read and a write address.
    Elsewhere,
    Refused(String),
}

/// One for each row.
pub(super) fn lines<'a>(list: &List<'a>, addresses: &Addresses, other: Option<&Addresses>) -> Vec<Line<'a>> {
    // A list spells its few types over and over.
    let mut types = HashMap::new();
    let (mut lines, mut register, mut appendix) = (Vec::with_capacity(list.rows.len()), None, None);
    for row in list.rows {
        let (text, type_text) = (addresses.text(row), list.columns.cell(row, Role::Type));
        let kind = *types.entry(type_text).or_insert_with(|| Type::parse(type_text));
        let parsed = bit_below(list, row, text, register).map_or_else(|| Address::parse(text, addresses.style), Ok);
        let is_described = || kind.is_some() || Rights::parse(list.columns.cell(row, Role::Access)).is_some();
        if let Some(title) = parsed.ok().and_then(|address| numbered_title(list, row, address, register)) {
            appendix = None;
            lines.push(Line::Title(title));
            continue;
        }
        lines.push(match (parsed, appendix) {
            (Ok(_), Some(number)) if !is_described() => Line::Refused(format!(
                "it stands under row {number}, which begins a table of something else. If not, delete that row"
            )),
            (Ok(address), _) => {
                (register, appendix) = (Some(address), None);
                Line::Register(address, kind)
            }
            _ if words::is_blank(text) && other.is_some_and(|other| other.address(row).is_some()) => Line::Elsewhere,
            (Err(why), _) => match title(row, why == NO_ADDRESS, kind) {
                Some(title) => {
                    appendix = titles::is_appendix(title).then_some(row.number);
                    Line::Title(title)
                }
                None if is_other_header(row, text) => {
                    appendix = Some(row.number);
                    Line::Refused("it heads a table of something else than registers".to_owned())
                }
                None if words::is_blank(text) => Line::Refused("it has no address".to_owned()),
                None => Line::Refused(format!("{} {why}", quoted(text))),
            },
        });
    }
    drop_fractions(list, addresses, &mut lines);
    refuse_enumerations(list, &mut lines);
    lines
}

fn title(row: &Row, is_plain_text: bool, kind: Option<Type>) -> Option<&str> {
    let cells = if row.cells.len() <= 2 { 2 } else { usize::from(kind.is_none()) };
    let named = row.texts().take(cells).find(|text| titles::table(text).is_some());
    let is_lone = row.cells.len() == 1 || row.cells.len() == 2 && kind.is_none();
    let hinted = || row.texts().find(|text| is_lone && titles::names_table(text));
    named.or_else(hinted).or(row.texts().next().filter(|_| row.cells.len() == 1 && is_plain_text))
}

/// "2 | Input registers" and "2.1 | Temperatures", in a list whose registers have more to say.
fn numbered_title<'a>(list: &List<'_>, row: &'a Row, address: Address, above: Option<Address>) -> Option<&'a str> {
    const MOST_CHAPTERS: u32 = 20;
    let [_, (_, title)] = &row.cells[..] else { return None };
    let is_described = [Role::Type, Role::Access].iter().any(|role| list.columns.first(*role).is_some());
    if !is_described || list.columns.cell(row, Role::Type) == &**title {
        return None;
    }
    let is_chapter = address.number < MOST_CHAPTERS;
    let names_table = || {
        !title.ends_with(char::is_numeric)
            && Words::of(title).matches("*register|registers|coils|spulen|inputs")
            && titles::table(title).is_some()
    };
    let is_subchapter = address.bit.is_some() && above.is_some_and(|above| above.number > MOST_CHAPTERS);
    (is_chapter && is_subchapter || (is_chapter || address.count.is_some()) && names_table()).then_some(&**title)
}

/// As "Code | Meaning", with the first where the addresses were.
fn is_other_header(row: &Row, text: &str) -> bool {
    const KEYS: &str =
        "*code|codes|value|wert|bit|no|nr|number|nummer|id|index|version|rev|revision|error|fehler|baud*";
    let is_heading = |other: &str| other != text && headings::roles(other).is_some();
    text.len() < 30 && !has_number(row) && Words::of(text).matches(KEYS) && row.texts().any(is_heading)
}

/// A row such as "Bit 3" under a register, whose address it repeats or leaves out.
fn bit_below(list: &List<'_>, row: &Row, text: &str, register: Option<Address>) -> Option<Address> {
    let register = Address { count: None, bit: None, ..register? };
    let named = |text: &str| {
        let (_, rest) = text.split_at_checked(3).filter(|(word, _)| word.eq_ignore_ascii_case("bit"))?;
        leading_number(rest.trim_start())
    };
    let cell = |role| list.columns.cell(row, role);
    let own = || {
        leading_number(cell(Role::Bit))
            .or([Role::Bit, Role::Name, Role::Description].map(cell).into_iter().find_map(named))
    };
    let is_same = || words::is_blank(text) || text.parse() == Ok(register.number);
    let bit = named(text).or_else(|| own().filter(|_| is_same())).filter(|bit| *bit < 64)?;
    Some(Address { bit: Some(bit as u8), ..register })
}

/// 40001.0 is a whole number from a program that prints fractions, unless other rows name other bits.
fn drop_fractions(list: &List<'_>, addresses: &Addresses, lines: &mut [Line<'_>]) {
    let is_whole = |(line, row): (&Line<'_>, &Row)| match line {
        Line::Register(Address { bit: Some(bit), .. }, _) => *bit == 0 && addresses.text(row).contains(['.', ',']),
        _ => true,
    };
    if list.columns.first(Role::Bit).is_none() && lines.iter().zip(list.rows).all(is_whole) {
        for line in lines {
            if let Line::Register(address, _) = line {
                address.bit = None;
            }
        }
    }
}

/// Rows such as `0 | Off` and `1 | On` under a register: they have only a text, and break the order of the addresses.
fn refuse_enumerations(list: &List<'_>, lines: &mut [Line<'_>]) {
    let is_bare = |row: &Row| {
        use Role::*;
        let roles = [Type, Access, Table, Function, Length, Readable, Writable, End, Bit, Unit, Scale, Divisor];
        roles.iter().all(|role| list.columns.all(*role).all(|column| words::is_blank(row.cell(column))))
    };
    // Each row's number, and whether it is bare. A table's title begins the numbers anew.
    let mut sections = vec![Vec::new()];
    for (at, (line, row)) in lines.iter().zip(list.rows).enumerate() {
        match (line, sections.last_mut()) {
            (Line::Register(Address { number, form, bit: None, .. }, _), Some(section)) => {
                let has_prefix = matches!(form, Form::Prefixed(_) | Form::Decimal { digits: 5.. });
                section.push((at, *number, is_bare(row), has_prefix));
            }
            (Line::Title(title), _) if titles::names_table(title) => sections.push(Vec::new()),
            _ => {}
        }
    }
    for section in sections {
        let mut next = 1;
        while let (Some(&(owner, above, is_owner_bare, _)), Some(&(_, first, ..))) =
            (section.get(next - 1), section.get(next))
        {
            // Where no row says more, only a dip to 0 or 1 shows them.
            let is_possible = !is_owner_bare || first <= 1 && first < above;
            let mut last = None;
            let run = section[next..].iter().take_while(|(_, number, is_bare, has_prefix)| {
                let rises = last.replace(*number).is_none_or(|last| last < *number);
                is_possible && *is_bare && !has_prefix && rises && (!is_owner_bare || *number < above)
            });
            let run = &section[next..next + run.count()];
            let resumed = section.get(next + run.len()).map(|(_, number, ..)| *number).filter(|number| *number > above);
            let is_enumeration = match is_owner_bare {
                true => run.len() > 1 && resumed.is_some(),
                false => first <= above || run.last().zip(resumed).is_some_and(|((_, last, ..), next)| *last >= next),
            };
            for (at, ..) in run.iter().filter(|_| is_enumeration) {
                lines[*at] = Line::Refused(format!(
                    "it breaks the order and has no type, like a value of row {}. If it is a register, give it a type",
                    list.rows[owner].number
                ));
            }
            next += 1 + if is_enumeration { run.len() } else { 0 };
        }
    }
}
