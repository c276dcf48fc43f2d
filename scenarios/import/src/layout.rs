//! From rows to blocks that do not overlap. Nothing is claimed about an address that a correct device might not serve.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use mbspec_wire::{Table, function};

use super::entry::Entry;
use super::notes::{Notes, Origin, quoted};
use super::numbering::Item;
use super::rights::Rights;
use super::types::{Class, Type};
use super::widths::Widths;

const LONGEST_TEXT: u32 = 125;

#[derive(Debug)]
pub(super) struct Value<'a> {
    pub table: Table,
    pub start: u32,
    /// The items of the row, and of one value in it.
    pub count: u32,
    pub width: u32,
    /// `None` for a bit table, and where the profile has no such type.
    pub kind: Option<Type>,
    pub entry: Entry<'a>,
    /// The rows that name its bits.
    pub bits: Vec<(u8, &'a str)>,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Block {
    pub table: Table,
    pub start: u32,
    pub count: u32,
    pub width: u32,
    pub rights: Rights,
    /// Empty if the list names none.
    pub write_functions: BTreeSet<u8>,
}

#[derive(Debug, Default)]
pub(super) struct Map<'a> {
    pub blocks: Vec<Block>,
    pub values: Vec<Value<'a>>,
    /// Those that the list names.
    pub functions: BTreeSet<u8>,
    pub rows: BTreeSet<Origin<'a>>,
}

impl Value<'_> {
    fn end(&self) -> u32 {
        self.start + self.count
    }
}

/// `is_single` says that the next address has a row of its own, after this row or another of its unknown type.
fn measure(item: &Item<'_>, is_single: bool, notes: &mut Notes) -> Result<(u32, u32, Option<Type>), String> {
    let entry = &item.entry;
    if entry.is_reserved {
        return Err("it is reserved, and a device may refuse to read it".to_owned());
    }
    if !entry.rights.read && !entry.rights.write {
        return Err("the list allows neither to read nor to write it".to_owned());
    }
    let is_bit = entry.kind.is_none_or(|kind| kind.class == Class::Bit);
    let (count, width, kind) = if item.table.holds_bits() {
        if !is_bit {
            notes.remark(
                entry.origin,
                format_args!("a {} is one bit, not {}", item.table.item(), quoted(entry.type_text)),
            );
        }
        (entry.length.unwrap_or(1), 1, None)
    } else if entry.address.bit.is_some()
        && entry.kind.is_none_or(|kind| kind.width(None).is_none_or(|width| width == 1))
    {
        (1, 1, None)
    } else if let Some(kind) = entry.kind {
        let width = kind
            .width(entry.length)
            .or(is_single.then_some(1))
            .ok_or("it is a text without a length: --column length= names the lengths")?;
        let count = entry.length.unwrap_or(width.saturating_mul(kind.elements.unwrap_or(1))).max(width);
        if !count.is_multiple_of(width) {
            return Err(format!("{count} registers hold no whole number of {}", quoted(entry.type_text)));
        }
        (count, width, Some(kind).filter(|_| width <= LONGEST_TEXT))
    } else {
        let is_untyped = entry.type_text.is_empty();
        let count = entry.length.or((is_untyped || is_single).then_some(1)).ok_or_else(|| {
            format!("the type {} is not known, and nothing shows its length", quoted(entry.type_text))
        })?;
        if !is_untyped {
            notes.remark(
                entry.origin,
                format_args!("the type {} is not known: imported as plain registers", quoted(entry.type_text)),
            );
        }
        // So few registers are most likely one value, which the device may refuse to split.
        (count, if count <= 4 || !is_untyped { count } else { 1 }, None)
    };
    match u32::from(item.start).checked_add(count) {
        Some(..=0x1_0000) => Ok((count, width, kind)),
        _ => Err("it reaches past address 65535".to_owned()),
    }
}

fn measure_all<'a>(items: Vec<Item<'a>>, notes: &mut Notes) -> Vec<Value<'a>> {
    let starts: BTreeSet<_> = items.iter().map(|item| (item.table, u32::from(item.start))).collect();
    // A vendor's own type has one size throughout.
    let is_followed = |item: &&Item<'_>| starts.contains(&(item.table, u32::from(item.start) + 1));
    let unknown = items.iter().filter(|item| item.entry.kind.is_none() && !item.table.holds_bits());
    let single_types: BTreeSet<_> = unknown.filter(is_followed).map(|item| item.entry.type_text).collect();
    let (mut values, mut widths) = (Vec::with_capacity(items.len()), Widths::default());
    for item in items {
        let (table, start) = (item.table, u32::from(item.start));
        let next = starts.range((table, start + 1)..).next().filter(|(own, _)| *own == table).map(|(_, next)| *next);
        match measure(&item, next == Some(start + 1) || single_types.contains(item.entry.type_text), notes) {
            Ok((count, ..))
                if item.entry.type_text.is_empty() && count > 4 && next.is_some_and(|n| n < start + count) =>
            {
                notes.leave_out(item.entry.origin, item.entry.name, "its range only heads the rows that lie in it");
            }
            Ok((count, width, kind)) => {
                widths.add(&item, width, next.map(|next| next - start));
                values.push(Value { table, start, count, width, kind, entry: item.entry, bits: Vec::new() });
            }
            Err(reason) => notes.leave_out(item.entry.origin, item.entry.name, reason),
        }
    }
    widths.warn(notes);
    values
}

pub(super) fn arrange<'a>(items: Vec<Item<'a>>, notes: &mut Notes) -> Map<'a> {
    let mut values = measure_all(items, notes);
    values.sort_by_key(|value| {
        (value.table, value.start, value.entry.address.bit, Reverse(value.count), value.entry.origin)
    });
    let mut map = Map::default();
    // The value that the last block was made for.
    let mut owner = 0;
    for mut value in values {
        let (origin, bit) = (value.entry.origin, value.entry.address.bit.filter(|_| !value.table.holds_bits()));
        let outer = map.values.get(owner).filter(|outer| outer.table == value.table && value.start < outer.end());
        if let Some(outer) = outer.filter(|outer| value.end() > outer.end()) {
            notes.leave_out(origin, value.entry.name, format_args!("it overlaps the end of {}", outer.entry.origin));
            continue;
        }
        let block = block_of(&value, notes);
        // A row may have a read and a write address.
        map.rows.insert(origin);
        map.functions.extend(value.entry.functions.iter().filter(|code| Table::of(**code) == Some(value.table)));
        let (Some(outer), Some(shared)) = (outer, map.blocks.last_mut()) else {
            value.bits.extend(bit.map(|bit| (bit, value.entry.name)));
            owner = map.values.len();
            map.blocks.push(block);
            map.values.push(value);
            continue;
        };
        shared.rights.clears |= block.rights.clears;
        shared.rights.write |= block.rights.write;
        shared.rights.read |= block.rights.read && value.count == outer.count;
        shared.write_functions.extend(block.write_functions);
        let is_repeat = (value.start, value.count) == (outer.start, outer.count)
            && (value.entry.name == outer.entry.name || value.entry.name.is_empty());
        if let Some(bit) = bit {
            map.values[owner].bits.push((bit, value.entry.name));
        } else if is_repeat {
            if origin != outer.entry.origin {
                notes.remark(origin, format_args!("it repeats {}, and is merged with it", outer.entry.origin));
            }
        } else {
            notes.remark(origin, format_args!("it shares its address with {}: both are kept", outer.entry.origin));
            map.values.push(value);
        }
    }
    map.blocks.dedup_by(|next, block| {
        let joins = *next
            == Block {
                start: block.start + block.count,
                count: next.count,
                write_functions: block.write_functions.clone(),
                ..*block
            };
        block.count += if joins { next.count } else { 0 };
        joins
    });
    map
}

fn block_of(value: &Value<'_>, notes: &mut Notes) -> Block {
    let (table, mut rights) = (value.table, value.entry.rights);
    if rights.write && !table.is_writable() {
        notes.remark(value.entry.origin, format_args!("no function writes {}s: imported as read-only", table.item()));
        rights = Rights { read: true, write: false, ..rights };
    }
    let writes = |code: &u8| rights.write && function::is_write(*code) && Table::of(*code) == Some(table);
    let write_functions = value.entry.functions.iter().copied().filter(writes).collect();
    let width = if value.width <= function::MAX_READ_WRITE.into() { value.width } else { 1 };
    Block { table, start: value.start, count: value.count, width, rights, write_functions }
}
