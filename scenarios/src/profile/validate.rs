//! What a profile must satisfy beyond its syntax.

use std::collections::HashSet;
use std::ops::Range;

use mbspec_wire::{Table, function};
use serde::Deserialize;
use serde::de::IgnoredAny;
use toml::Spanned;

use super::{Access, Block, Hazard, Profile, Value};
use crate::error::Problem;
use crate::{bundled, rules};

type Mark = Spanned<IgnoredAny>;

/// Where the parts of a profile stand in its file.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Marks {
    functions: Vec<Mark>,
    suites: Vec<Mark>,
    limits: Option<Mark>,
    server_id: Option<Mark>,
    gateway: Option<Mark>,
    block: Vec<Mark>,
    value: Vec<Mark>,
    file: Vec<Mark>,
    fifo: Vec<Mark>,
    hazard: Vec<Mark>,
    opt_in: Vec<Mark>,
    waiver: Vec<Mark>,
}

fn each<'a, T>(items: &'a [T], marks: &'a [Mark]) -> impl Iterator<Item = (&'a T, Range<usize>)> {
    items.iter().zip(marks.iter().map(Spanned::span).chain(std::iter::repeat(0..0)))
}

fn require(holds: bool, span: &Range<usize>, message: impl Into<String>) -> Result<(), Problem> {
    if holds { Ok(()) } else { Err(Problem::new(span.clone(), message)) }
}

pub(super) fn check(profile: &Profile, marks: &Marks) -> Result<(), Problem> {
    let span_of = |mark: &Option<Mark>| mark.as_ref().map(Spanned::span).unwrap_or_default();
    require(
        !profile.name.trim().is_empty(),
        &(0..0),
        "the key `name` is missing: a profile starts with name = \"...\"",
    )?;
    for (code, span) in each(&profile.functions, &marks.functions) {
        require((1..=127).contains(code), &span, "a function code is a number from 1 to 127")?;
    }
    for (suite, span) in each(&profile.suites, &marks.suites) {
        let mut names = bundled::suite_names();
        names.retain(|name| !bundled::SPECIFICATION_SUITES.contains(name));
        if !names.contains(&suite.as_str()) {
            return Err(Problem::unknown(span, "device suite", suite, &names));
        }
        require(
            profile.suites.iter().filter(|other| *other == suite).count() == 1,
            &span,
            "the suite is listed twice",
        )?;
    }
    for (code, limit) in &profile.limits.quantity {
        let most = function::max_quantity(code.0).unwrap_or(0);
        require(most > 0, &span_of(&marks.limits), format!("function {} has no quantity to limit", code.0))?;
        let message = format!("the protocol allows function {} a quantity of at most {most}, not {limit}", code.0);
        require(limit.get() <= most, &span_of(&marks.limits), message)?;
    }
    let id_fits = profile.server_id.as_ref().is_none_or(|id| !id.open_ended && id.bytes.len() <= 250);
    require(id_fits, &span_of(&marks.server_id), "the server id has a fixed length of at most 250 bytes")?;

    if let Some(gateway) = &profile.gateway {
        let units: HashSet<_> = gateway.units.iter().filter(|unit| (1..=247).contains(*unit)).collect();
        let fits = units.len() == gateway.units.len() && units.len() <= 32;
        require(fits, &span_of(&marks.gateway), "a gateway has at most 32 `units`, each a different one of 1 to 247")?;
    }

    each(&profile.blocks, &marks.block).try_for_each(|(block, span)| check_block(block, &span))?;
    check_overlaps(each(&profile.blocks, &marks.block).collect())?;
    let mut names = HashSet::new();
    for (value, span) in each(&profile.values, &marks.value) {
        require(names.insert(&value.name), &span, format!("a value above is also named `{}`", value.name))?;
        check_value(profile, value, &span)?;
    }
    let mut numbers = HashSet::new();
    for (file, span) in each(&profile.files, &marks.file) {
        require(numbers.insert(file.number), &span, format!("a file above also has the number {}", file.number))?;
        require(file.records.get() <= function::LAST_RECORD + 1, &span, "a file has at most 10000 records")?;
    }
    let mut addresses = HashSet::new();
    for (fifo, span) in each(&profile.fifos, &marks.fifo) {
        require(addresses.insert(fifo.address), &span, format!("a queue above also has the address {}", fifo.address))?;
    }
    each(&profile.hazards, &marks.hazard).try_for_each(|(hazard, span)| check_hazard(hazard, &span))?;
    for (opt_in, span) in each(&profile.opt_ins, &marks.opt_in) {
        require(matches!(opt_in.pdu.bytes.first(), Some(Some(_))), &span, "an opt-in names its function code")?;
    }
    for (waiver, span) in each(&profile.waivers, &marks.waiver) {
        require(waiver.rule.is_some() || waiver.case.is_some(), &span, "a waiver names a `rule`, a `case` or both")?;
        require(!waiver.reason.trim().is_empty(), &span, "a waiver needs a reason")?;
        if let Some(rule) = waiver.rule.as_ref().filter(|rule| rules::Rule::find(rule).is_none()) {
            return Err(Problem::unknown(span, "rule", rule, &rules::ids()));
        }
    }
    Ok(())
}

fn check_block(block: &Block, span: &Range<usize>) -> Result<(), Problem> {
    require(block.count > 0, span, "the block is empty: `count` is at least 1")?;
    let last = block.end() - 1;
    require(last <= 0xFFFF, span, format!("the block ends at address {last}, and the last there is is 65535"))?;
    let is_writable = block.table.is_writable() || block.access == Access::Read;
    require(is_writable, span, format!("no function writes {}s: use access = \"read\"", block.table.item()))?;
    let is_whole = block.count.is_multiple_of(block.width().into()) && block.width() <= function::MAX_READ_WRITE;
    require(is_whole, span, "`count` must be a multiple of `width`, which is at most 121")?;
    let writes_it = |code: &u8| function::is_write(*code) && Table::of(*code) == Some(block.table);
    let has_only_writes = block.write_functions.iter().flatten().all(writes_it);
    require(
        has_only_writes,
        span,
        format!("`write_functions` may list only functions that write {}s", block.table.item()),
    )?;
    require(
        !block.table.holds_bits() || block.initial.iter().all(|bit| *bit <= 1),
        span,
        "the `initial` value of a bit is 0 or 1",
    )?;
    require(block.initial.len() <= block.count as usize, span, "`initial` has more values than the block has items")
}

fn check_overlaps(mut blocks: Vec<(&Block, Range<usize>)>) -> Result<(), Problem> {
    blocks.sort_by_key(|(block, _)| (block.table, block.start));
    for [(before, _), (block, span)] in blocks.array_windows() {
        let is_apart = before.table != block.table || before.end() <= block.start.into();
        let (table, first, last) = (block.table, before.start, before.end() - 1);
        require(is_apart, span, format!("the block overlaps the {table} block from {first} to {last}"))?;
    }
    Ok(())
}

fn check_value(profile: &Profile, value: &Value, span: &Range<usize>) -> Result<(), Problem> {
    let place = profile.place(value).map_err(|why| Problem::new(span.clone(), why))?;
    let mut scalars = value.initial.iter().chain(&value.equals);
    scalars.try_for_each(|scalar| {
        require(place.items(scalar).is_some(), span, format!("{scalar} does not fit the value's type"))
    })
}

fn check_hazard(hazard: &Hazard, span: &Range<usize>) -> Result<(), Problem> {
    let ranges = [hazard.holding, hazard.coils];
    let is_whole = hazard.pdu.as_ref().is_none_or(|pdu| !pdu.bytes.is_empty());
    require(is_whole, span, "a hazard's `pdu` has at least its function code")?;
    let names_something = hazard.pdu.is_some() || ranges.iter().any(Option::is_some);
    require(
        names_something,
        span,
        "a hazard names a `pdu`, or the first and last of some `holding` registers or `coils`",
    )?;
    require(ranges.iter().flatten().all(|[first, last]| first <= last), span, "a range is [first, last], in that order")
}
