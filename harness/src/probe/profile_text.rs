//! A probe's findings as a profile. It depends on nothing but the device, so that two probes can be compared.

use std::collections::{BTreeMap, BTreeSet};

use mbspec_reports::load::many;
use mbspec_scenarios::{Profile, TomlText};
use mbspec_wire::{Hex, Table};

use super::{Findings, GAP, TABLES, TableFindings, map, precautions};

const PRODUCT_CODE: u8 = 1;
const MOST_NAMED_RANGES: usize = 12;

const CAUTION: &str = "Made by `mbspec probe`, which only reads. It has not established:
- What can be written. To test writes, add the write functions to `functions`, and give `access = \"scratch\"` to a
  block that is plain storage and safe to overwrite.
- That nothing lies outside the blocks: an address that refuses reads may still take writes. If the manual says that
  there is nothing, set `map = \"complete\"`, and the edges are tested too.
- Whether a read changes anything, and the names and types of the values.
";

fn as_text(bytes: &[u8]) -> Option<&str> {
    str::from_utf8(bytes).ok().filter(|text| !text.is_empty())
}

pub(super) fn list<T: ToString>(items: impl IntoIterator<Item = T>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

pub(super) fn of(findings: &Findings, given: &Profile) -> String {
    let mut out = TomlText::new(CAUTION);
    if findings.is_cut_short {
        out.comment("- Anything that is missing below: the probe was stopped before its end.");
    } else if !findings.is_exhaustive {
        out.comment("- Blocks at unusual addresses: only the usual ones were tried. `mbspec probe --full` tries all.");
    }
    findings.malformed.write_comments(&mut out);
    let objects = &findings.identification.objects;
    let name = objects.get(&PRODUCT_CODE).filter(|code| !code.trim_ascii().is_empty()).and_then(|code| as_text(code));
    out.blank_line().value("format", 1).ascii("name", name.unwrap_or("probed")).value("unit", findings.unit);
    let with_blocks = findings.tables.iter().filter(|(_, found)| !found.map.runs().is_empty());
    let functions: BTreeSet<_> =
        with_blocks.map(|(table, _)| table.read_function()).chain(findings.functions.clone()).collect();
    out.value("functions", Vec::from_iter(&functions)).text("map", "partial");
    if let Some((framing, line)) = findings.line {
        out.value("serial.baud", line.baud.get()).remark(GAP, format_args!("it answers as {framing}:"));
        out.text("serial.format", line.format);
    }
    let limits: BTreeMap<_, _> = findings
        .tables
        .iter()
        .filter_map(|(table, found)| Some((table.read_function().to_string(), found.limit?)))
        .collect();
    if !limits.is_empty() {
        out.value("limits.quantity", limits);
    }
    if let Some(id) = &findings.identification.server_id {
        out.text("server_id", Hex(id)).remark(GAP, "up to the first FF, which is taken for the run indicator");
    }
    precautions::write_keys(given, &mut out);
    if !objects.is_empty() {
        out.table("identification");
    }
    for (id, value) in objects {
        match as_text(value) {
            Some(value) => out.ascii(&id.to_string(), value),
            None => out.comment(format_args!("Object {id} is no text: {}", Hex(value))),
        };
    }
    TABLES
        .into_iter()
        .filter_map(|table| Some((table, findings.tables.get(&table)?)))
        .filter(|(table, _)| functions.contains(&table.read_function()))
        .for_each(|(table, found)| write_table(table, found, &mut out));
    precautions::write_tables(given, findings, &mut out);
    out.finish()
}

fn write_table(table: Table, found: &TableFindings, out: &mut TomlText) {
    let (code, largest) = (table.read_function(), found.map.runs().iter().map(|run| run.count).max());
    let mut note = |text: String| _ = out.blank_line().comment(text);
    match largest {
        None => note(format!("Function {code} has read no {}.", table.item())),
        Some(0x10000) => note(format!("Function {code} serves every address, so it may not check them at all.")),
        Some(largest) if found.limit.is_none() && largest < map::most_items(table).into() => {
            let items = many(largest.into(), "item");
            note(format!("No block is long enough to show whether function {code} reads more than {items} at once."));
        }
        Some(_) => {}
    }
    if found.is_partly_watched {
        note(format!("Only the first part of each {table} block was watched for values that change."));
    }
    for (index, run) in found.map.runs().iter().enumerate() {
        let (start, last) = (run.start, (run.end() - 1) as u16);
        out.item("block").remark(GAP, format_args!("{start:#06X} to {last:#06X}"));
        out.text("table", table).value("start", start).value("count", run.count);
        if run.width > 1 {
            out.value("width", run.width).remark(GAP, "shorter reads are refused");
        }
        if found.map.is_strict(index) {
            out.value("strict_reads", true);
        }
        let changing: Vec<_> = found.changing.range(start..=last).copied().collect();
        let ranges: Vec<_> = changing.chunk_by(|low, high| low + 1 == *high).collect();
        if !ranges.is_empty() {
            let words = |range: &&[u16]| match range {
                [first, .., last] => format!("{first} to {last}"),
                other => list(*other),
            };
            let more = if ranges.len() > MOST_NAMED_RANGES { ", and more" } else { "" };
            let named = list(ranges.iter().take(MOST_NAMED_RANGES).map(words));
            out.comment(format_args!("These change by themselves: {named}{more}"));
        }
    }
}
