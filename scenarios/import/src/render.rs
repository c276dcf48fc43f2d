//! The profile as TOML. It depends on what the list says, and not on the file or the order of its rows.

use std::collections::{BTreeSet, HashMap, HashSet};

use mbspec_scenarios::TomlText;
use mbspec_wire::{Table, function};

use super::layout::{Block, Map, Value};
use super::notes::shortened;
use super::types::Class;

const LONGEST_TEXT: usize = 200;

const PREAMBLE: &str = "\
Imported from a register list. Addresses are wire addresses, from 0.
A list cannot show what is safe to overwrite: change `write` to `scratch` only for plain storage.
If values of 32 bits have their low word first, add word_order = \"CDAB\".
";

fn comment(out: &mut TomlText, label: &str, text: &str) {
    if !text.is_empty() {
        out.comment(format_args!("{label}{}", shortened(text, LONGEST_TEXT)));
    }
}

pub(super) fn profile(map: &Map<'_>, name: &str) -> String {
    let mut out = TomlText::new(PREAMBLE);
    out.value("format", 1).text("name", name).text("map", "partial");
    let mut functions = map.functions.clone();
    if !functions.is_empty() {
        // A run reads only the tables whose function is claimed.
        functions.extend(map.blocks.iter().filter(|block| block.rights.read).map(|block| block.table.read_function()));
        out.value("functions", Vec::from_iter(&functions));
    }
    map.blocks.iter().for_each(|block| write_block(&mut out, block, &functions));
    map.values.iter().zip(names(&map.values)).for_each(|(value, name)| write_value(&mut out, value, &name));
    out.finish()
}

fn write_block(out: &mut TomlText, block: &Block, functions: &BTreeSet<u8>) {
    let Block { table, start, count, width, rights, write_functions } = block;
    out.item("block").text("table", table.name()).value("start", start).value("count", count);
    if *width > 1 {
        out.value("width", width);
    }
    if rights.write {
        out.text("access", "write");
    }
    let claimed = functions.iter().filter(|code| function::is_write(**code) && Table::of(**code) == Some(*table));
    if !write_functions.is_empty() && !claimed.eq(write_functions) {
        out.value("write_functions", Vec::from_iter(write_functions));
    }
    if !rights.read {
        out.value("changed_by_read", true).remark(1, "write-only: this keeps every case from reading it");
    } else if rights.clears {
        out.value("changed_by_read", true).remark(1, "a read clears it");
    }
}

/// A name that stands more than once gets its place added.
fn names(values: &[Value<'_>]) -> Vec<String> {
    let own = |value: &Value<'_>| match value.entry.name {
        name if name.is_empty() || value.entry.address.bit.is_some() && !value.bits.is_empty() => {
            format!("{}_{}", value.table.name(), value.start)
        }
        name => shortened(name, LONGEST_TEXT),
    };
    let mut names: Vec<_> = values.iter().map(own).collect();
    let (mut seen, mut repeated) = (HashSet::new(), HashMap::new());
    for name in &names {
        if !seen.insert(name.clone()) {
            repeated.insert(name.clone(), 1);
        }
    }
    for (name, value) in names.iter_mut().zip(values) {
        if let Some(serial) = repeated.get_mut(name) {
            let placed = format!("{name} ({} {})", value.table.name(), value.start);
            name.clone_from(&placed);
            while !seen.insert(name.clone()) {
                *serial += 1;
                *name = format!("{placed} {serial}");
            }
        }
    }
    names
}

fn write_value(out: &mut TomlText, value: &Value<'_>, name: &str) {
    let (entry, table) = (&value.entry, value.table);
    out.item("value").text("name", name).text("table", table.name()).value("address", value.start);
    if !table.holds_bits() {
        let is_text = value.kind.is_some_and(|kind| kind.class == Class::Text);
        out.text("type", value.kind.map_or("u16".to_owned(), |kind| kind.word(value.width)));
        if is_text {
            out.value("length", value.width);
        }
        if let Some(order) = entry.order {
            out.text("order", order);
        }
        if let Some(scale) = entry.scale.filter(|_| !is_text) {
            out.real("scale", scale);
        }
        if value.kind.is_none() && entry.address.bit.is_none() {
            comment(out, "type in the list: ", entry.type_text);
        }
    }
    if value.count > value.kind.map_or(1, |_| value.width) {
        out.comment(format_args!("the row covers {} {}s", value.count, table.item()));
    }
    comment(out, "unit: ", entry.unit);
    comment(out, "", entry.description);
    value.bits.iter().for_each(|(bit, name)| comment(out, &format!("bit {bit}: "), name));
}
