//! What a recorded request can be expected to draw another day.

use std::collections::{BTreeSet, HashMap, HashSet};

use mbspec_scenarios::{Pattern, Profile, TomlText, TomlValue};
use mbspec_wire::function::*;
use mbspec_wire::{Request, Table, word_at};

use super::Exchange;
use crate::pairing::is_broadcast;
use crate::telegram::Telegram;
use crate::values::{Items, Names};

/// How much of the recorded data a scenario holds the device to.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Data {
    /// Keep what neither changed nor was written during the recording, and wildcard the rest
    #[default]
    Stable,
    /// Keep every byte: any of the recorded replies passes
    Keep,
    /// Wildcard all data: only the form of each reply counts
    Wildcard,
}

/// A unit, a table and an address.
pub(super) type Item = (u8, Table, u16);

/// What the whole recording shows about the device's data.
#[derive(Debug)]
pub(super) struct Memory<'a> {
    /// Items that changed without a write.
    restless: HashSet<Item>,
    /// Items that any request may have written. A broadcast's unit is `None`.
    written: HashSet<(Option<u8>, Table, u16)>,
    has_file_writes: bool,
    names: Names<'a>,
}

fn targets(pdu: &[u8]) -> impl Iterator<Item = (Table, u16)> + use<> {
    let target = Request::parse(pdu).ok().and_then(|request| request.writes());
    target.into_iter().flat_map(|(table, span)| span.addresses().map(move |address| (table, address)))
}

fn is_refused(reply: Option<&[u8]>) -> bool {
    reply.is_some_and(|reply| reply[0] >= EXCEPTION_FLAG)
}

fn items_read(exchange: &Exchange) -> Option<Items> {
    Items::read(Some(&exchange.request.pdu), exchange.reply?).filter(|items| items.start.is_some())
}

/// Notes in `written` what a write leaves behind.
pub(super) fn apply(write: &Exchange, written: &mut HashMap<Item, u16>) {
    let (unit, pdu) = write.key();
    if !is_refused(write.reply) {
        targets(pdu).for_each(|(table, address)| _ = written.remove(&(unit, table, address)));
        if let Some(items) = Items::written(pdu) {
            written.extend(items.addressed().map(|(address, value)| ((unit, items.table, address), value)));
        }
    }
}

/// Whether a read gave back any of the `written` values.
pub(super) fn shows(read: &Exchange, written: &HashMap<Item, u16>) -> bool {
    items_read(read).is_some_and(|items| {
        items.addressed().any(|(address, value)| written.get(&(read.key().0, items.table, address)) == Some(&value))
    })
}

impl<'a> Memory<'a> {
    /// `requests` include those without a usable reply, since they may still have been carried out.
    pub fn of(requests: &[&Telegram], exchanges: &[Exchange], profile: &'a Profile) -> Self {
        let (mut restless, mut last_seen) = (HashSet::new(), HashMap::new());
        let mut refused = HashSet::new();
        for exchange in exchanges {
            let (unit, pdu) = exchange.key();
            if is_refused(exchange.reply) {
                refused.insert(std::ptr::from_ref(exchange.request));
                continue;
            }
            targets(pdu).for_each(|(table, address)| _ = last_seen.remove(&(unit, table, address)));
            let Some(items) = items_read(exchange) else { continue };
            for (address, value) in items.addressed() {
                let item = (unit, items.table, address);
                if last_seen.insert(item, value).is_some_and(|before| before != value) {
                    restless.insert(item);
                }
            }
        }
        let mut written = HashSet::new();
        for request in requests.iter().filter(|request| !refused.contains(&std::ptr::from_ref(**request))) {
            let unit = (!is_broadcast(request)).then_some(request.header.unit);
            written.extend(targets(&request.pdu).map(|(table, address)| (unit, table, address)));
        }
        let has_file_writes = requests.iter().any(|request| request.pdu.first() == Some(&WRITE_FILE));
        Self { restless, written, has_file_writes, names: Names::of(profile) }
    }

    /// The `expect` keys for all the times that one request was sent. `written` is what its case has written so far.
    pub fn write_expectation(&self, group: &[Exchange], written: &HashMap<Item, u16>, data: Data, out: &mut TomlText) {
        let (mut patterns, mut exceptions) = (Vec::<Pattern>::new(), BTreeSet::new());
        let mut seen = HashSet::new();
        for (exchange, reply) in group.iter().filter_map(|exchange| Some((exchange, exchange.reply?))) {
            match *reply {
                _ if !seen.insert(reply) => {}
                [EXCEPTION_FLAG..=0xFF, code] => _ = exceptions.insert(code),
                _ if data == Data::Keep => patterns.push(Pattern::exactly(reply)),
                _ => merge(&mut patterns, self.pattern(exchange, reply, written, data)),
            }
        }
        if seen.is_empty() {
            out.value("expect.silence", true);
        }
        one_or_many(out, "expect.pdu", patterns.iter().map(Pattern::to_string).collect());
        one_or_many(out, "expect.exception", Vec::from_iter(exceptions));
    }

    fn pattern(&self, exchange: &Exchange, reply: &[u8], written: &HashMap<Item, u16>, data: Data) -> Pattern {
        let mut pattern = Pattern::exactly(reply);
        let is_all = data == Data::Wildcard;
        let is_count = |sub| diagnostic::is_counter(sub) || is_all && sub == diagnostic::REGISTER;
        let any_rest = |head: usize| Pattern { open_ended: true, ..Pattern::exactly(&reply[..head.min(reply.len())]) };
        match (reply[0], items_read(exchange)) {
            (_, Some(items)) => {
                let is_open = self.open_items(exchange.key().0, &items, written);
                for index in (0..is_open.len()).filter(|index| is_all || is_open[*index]) {
                    let bytes =
                        if items.table.holds_bits() { index / 8..index / 8 + 1 } else { 2 * index..2 * index + 2 };
                    pattern.bytes[2..][bytes].fill(None);
                }
            }
            (EVENT_COUNTER, _) => pattern.bytes[1..].fill(None),
            (DIAGNOSTICS, _) if word_at(reply, 1).is_some_and(is_count) => pattern.bytes[3..].fill(None),
            (EVENT_LOG | READ_FIFO, _) => return any_rest(1),
            (READ_FILE, _) if is_all || self.has_file_writes => return any_rest(2),
            (code, _) if is_all && !is_write(code) && code != DIAGNOSTICS => return any_rest(1),
            _ => {}
        }
        pattern
    }

    /// For each item, whether it may hold something else another day.
    fn open_items(&self, unit: u8, items: &Items, written: &HashMap<Item, u16>) -> Vec<bool> {
        let table = items.table;
        let is_open = |(address, value): (u16, u16)| {
            let is_ever_written = [Some(unit), None].iter().any(|unit| self.written.contains(&(*unit, table, address)));
            let is_read_back = written.get(&(unit, table, address)) == Some(&value);
            self.restless.contains(&(unit, table, address)) || is_ever_written && !is_read_back
        };
        let mut is_open: Vec<_> = items.addressed().map(is_open).collect();
        // If a value's low word moves, its high word will in time.
        for (span, (place, _)) in
            items.span().into_iter().flat_map(|span| self.names.within(table, span).map(move |value| (span, value)))
        {
            let registers = &mut is_open[usize::from(place.span.start - span.start)..][..place.span.quantity.into()];
            registers.fill(registers.contains(&true));
        }
        is_open
    }
}

fn one_or_many(out: &mut TomlText, key: &str, values: Vec<impl TomlValue>) {
    match &values[..] {
        [] => {}
        [one] => _ = out.value(key, one),
        _ => _ = out.value(key, values),
    }
}

/// Replies of one length become one pattern, with a wildcard wherever they differ.
fn merge(patterns: &mut Vec<Pattern>, new: Pattern) {
    match patterns.iter_mut().find(|old| old.bytes.len() == new.bytes.len() && old.open_ended == new.open_ended) {
        Some(old) => {
            old.bytes.iter_mut().zip(new.bytes).for_each(|(old, new)| *old = old.filter(|old| Some(*old) == new))
        }
        None => patterns.push(new),
    }
}
