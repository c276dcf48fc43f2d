//! The profile as TOML. It depends on what the list says, and not on the file or the order of its rows.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::fmt::{self, Write};

use mbspec_wire::{Table, function};

use super::layout::{Block, Map, Value};
use super::notes::shortened;
use super::types::Class;

const LONGEST_TEXT: usize = 200;

const PREAMBLE: &str = "\
# Imported from a register list. Addresses are wire addresses, from 0.
# A list cannot show what is safe to overwrite: change `write` to `scratch` only for plain storage.
# If values of 32 bits have their low word first, add word_order = \"CDAB\".
";

/// Control characters, and those that reorder or break a line on the screen.
fn is_unprintable(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{200E}' | '\u{200F}' | '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}' | '\u{FEFF}')
}

fn string(text: &str) -> String {
    let mut string = String::from('"');
    for c in text.chars() {
        match c {
            '"' | '\\' => string.extend(['\\', c]),
            _ if is_unprintable(c) => string.push_str(&format!("\\u{:04X}", u32::from(c))),
            _ => string.push(c),
        }
    }
    string + "\""
}

fn comment(out: &mut String, label: &str, text: &str) -> fmt::Result {
    match text {
        "" => Ok(()),
        _ => writeln!(out, "# {label}{}", shortened(text, LONGEST_TEXT).replace(is_unprintable, "\u{FFFD}")),
    }
}

fn list(codes: &BTreeSet<u8>) -> String {
    format!("{:?}", Vec::from_iter(codes))
}

pub(super) fn profile(map: &Map<'_>, name: &str) -> String {
    let mut out = String::from(PREAMBLE);
    // Writing to a string cannot fail.
    _ = write_profile(&mut out, map, name);
    out
}

fn write_profile(out: &mut String, map: &Map<'_>, name: &str) -> fmt::Result {
    writeln!(out, "format = 1\nname = {}\nmap = \"partial\"", string(name))?;
    let mut functions = map.functions.clone();
    if !functions.is_empty() {
        // A run reads only the tables whose function is claimed.
        functions.extend(map.blocks.iter().filter(|block| block.rights.read).map(|block| block.table.read_function()));
        writeln!(out, "functions = {}", list(&functions))?;
    }
    map.blocks.iter().try_for_each(|block| write_block(out, block, &functions))?;
    map.values.iter().zip(names(&map.values)).try_for_each(|(value, name)| write_value(out, value, &name))
}

fn write_block(out: &mut String, block: &Block, functions: &BTreeSet<u8>) -> fmt::Result {
    let Block { table, start, count, width, rights, write_functions } = block;
    writeln!(out, "\n[[block]]\ntable = \"{}\"\nstart = {start}\ncount = {count}", table.name())?;
    if *width > 1 {
        writeln!(out, "width = {width}")?;
    }
    if rights.write {
        writeln!(out, "access = \"write\"")?;
    }
    let claimed = functions.iter().filter(|code| function::is_write(**code) && Table::of(**code) == Some(*table));
    if !write_functions.is_empty() && !claimed.eq(write_functions) {
        writeln!(out, "write_functions = {}", list(write_functions))?;
    }
    if !rights.read {
        writeln!(out, "changed_by_read = true # write-only: this keeps every case from reading it")?;
    } else if rights.clears {
        writeln!(out, "changed_by_read = true # a read clears it")?;
    }
    Ok(())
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

fn write_value(out: &mut String, value: &Value<'_>, name: &str) -> fmt::Result {
    let (entry, table) = (&value.entry, value.table);
    writeln!(out, "\n[[value]]\nname = {}\ntable = \"{}\"\naddress = {}", string(name), table.name(), value.start)?;
    if !table.holds_bits() {
        let word = value.kind.map_or("u16".to_owned(), |kind| kind.word(value.width));
        let is_text = value.kind.is_some_and(|kind| kind.class == Class::Text);
        writeln!(out, "type = \"{word}\"")?;
        if is_text {
            writeln!(out, "length = {}", value.width)?;
        }
        if let Some(order) = entry.order {
            writeln!(out, "order = \"{order}\"")?;
        }
        if let Some(scale) = entry.scale.filter(|_| !is_text) {
            writeln!(out, "scale = {scale:?}")?;
        }
        if value.kind.is_none() && entry.address.bit.is_none() {
            comment(out, "type in the list: ", entry.type_text)?;
        }
    }
    if value.count > value.kind.map_or(1, |_| value.width) {
        writeln!(out, "# the row covers {} {}s", value.count, table.item())?;
    }
    comment(out, "unit: ", entry.unit)?;
    comment(out, "", entry.description)?;
    value.bits.iter().try_for_each(|(bit, name)| comment(out, &format!("bit {bit}: "), name))
}
