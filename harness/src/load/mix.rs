//! The requests of a load: which they are, the gate's word on each, and the replies that they must draw.

use mbspec_gate::Author;
use mbspec_load::{Baseline, Request, Schedule, interleave};
use mbspec_oracle::Outcome;
use mbspec_scenarios::load::{self, Items, Load};
use mbspec_scenarios::profile::Block;
use mbspec_scenarios::scenario::{Ask, Tamper};
use mbspec_wire::request::read_pdu;
use mbspec_wire::{BROADCAST, Exception, Hex, Span, Table, function};

use crate::master::reads::may_read;
use crate::master::{Master, Stop, skip};
use crate::restore;

/// Of the profile's blocks, where the load names no request.
const MOST_BLOCKS_A_TABLE: usize = 4;

const USUAL_QUANTITY: u16 = 10;

#[derive(Debug, Default)]
pub(super) struct Mix {
    pub requests: Vec<Request>,
    pub order: Vec<u16>,
    /// Of the parts that the requests count in.
    pub names: Vec<String>,
}

impl Mix {
    /// At most this many of `sent` requests were writes.
    pub fn writes_among(&self, sent: u64) -> usize {
        let is_write = |index: &&u16| function::is_write(self.requests[usize::from(**index)].pdu[0]);
        let in_a_cycle = self.order.iter().filter(is_write).count();
        (sent.div_ceil(self.order.len().max(1) as u64) as usize).saturating_mul(in_a_cycle)
    }

    /// A closed loop has no bound.
    pub fn writes_in(&self, schedule: &Schedule) -> usize {
        self.writes_among(if schedule.is_open() { schedule.total } else { u32::MAX.into() })
    }
}

/// What a request draws before the load.
enum Drawn {
    Flawless(Baseline),
    Malformed,
    /// A refusal, or no reply.
    NoData(Outcome),
}

/// One request for one unit.
#[derive(Clone)]
struct Entry {
    request: load::Request,
    unit: u8,
}

impl Entry {
    fn ask(&self, pdu: Vec<u8>) -> Ask {
        Ask { tamper: Tamper { unit: Some(self.unit), ..Tamper::default() }, ..Ask::pdu(pdu) }
    }

    fn name(&self, has_several_units: bool) -> String {
        let what = match &self.request {
            load::Request { read: Some(items), .. } => format!("read {items}"),
            load::Request { write: Some(items), .. } => format!("write {items}"),
            other => format!("pdu {}", Hex(&other.literal_pdu())),
        };
        if has_several_units { format!("unit {} {what}", self.unit) } else { what }
    }
}

fn entries(master: &Master, load: &Load) -> Vec<Entry> {
    let own = [master.unit.address()];
    let requests = if load.requests.is_empty() { reads_of_profile(master) } else { load.requests.clone() };
    let for_each_unit = |request: load::Request| {
        let units = match request.unit {
            Some(unit) => vec![unit],
            None if load.units.is_empty() || request.write.is_some() => own.to_vec(),
            None => load.units.clone(),
        };
        units.into_iter().map(move |unit| Entry { request: request.clone(), unit })
    };
    requests.into_iter().flat_map(for_each_unit).collect()
}

fn reads_of_profile(master: &Master) -> Vec<load::Request> {
    let profile = &master.unit.profile;
    let first_items = |block: &Block| {
        let most = USUAL_QUANTITY.max(block.width()).min(profile.limit(block.table.read_function())?);
        let mut spans = (1..=u32::from(most).min(block.count) as u16).rev().map(|count| Span::new(block.start, count));
        let span = spans.find(|span| !profile.splits_a_value(block.table, *span))?;
        Some(load::Request { read: Some(Items { table: block.table, span }), ..load::Request::default() })
    };
    let of_table = |table: Table| {
        let blocks = profile.blocks_of(table).iter().filter(|block| !block.changed_by_read);
        blocks.filter_map(first_items).take(MOST_BLOCKS_A_TABLE)
    };
    let tables = [Table::Holding, Table::Input, Table::Coils, Table::Discrete];
    // The survey finds no block in a table whose replies are malformed.
    let flawed = |table: Table| {
        let read = master.unit.bad_replies.iter().find_map(|bad| match mbspec_wire::Request::parse(&bad.asked) {
            Ok(mbspec_wire::Request::Read { table: own, span }) if own == table => Some(Items { table, span }),
            _ => None,
        });
        read.filter(|_| profile.blocks_of(table).is_empty())
            .map(|read| load::Request { read: Some(read), ..load::Request::default() })
    };
    let tables = tables.into_iter().filter(|table| may_read(profile, *table));
    tables.flat_map(|table| of_table(table).chain(flawed(table))).collect()
}

/// A write stores what its items held, with `flip` toggled.
fn pdu_of(master: &Master, request: &load::Request, flip: u16) -> Vec<u8> {
    match (request.read, request.write) {
        (Some(read), _) => read_pdu(read.table, read.span).to_vec(),
        (_, Some(Items { table, span })) => {
            let value = |address| master.backup.items.get(&(table, address)).copied().flatten().unwrap_or(0) ^ flip;
            master.unit.profile.write_pdu(table, span.start, &span.addresses().map(value).collect::<Vec<_>>())
        }
        _ => request.literal_pdu(),
    }
}

pub(super) fn review_requests(master: &mut Master, load: &Load) -> Result<(), Stop> {
    for entry in entries(master, load).into_iter().filter(|_| !load.requests.is_empty()) {
        if entry.unit == BROADCAST && master.framing().is_serial() {
            return Err(skip("unit 0 is the broadcast address, which never answers", Some("name units from 1 to 247")));
        }
        if let Some(items) = entry.request.write {
            let is_scratch = items.span.addresses().all(|address| master.unit.profile.is_scratch(items.table, address));
            if !is_scratch || entry.unit != master.unit.address() {
                let reason = format!("a load writes only scratch blocks of the unit under test, and {items} is none");
                return Err(skip(reason, Some("give a profile in which it has `access = \"scratch\"`")));
            }
        }
        let stimulus = master.stimulus(&entry.ask(pdu_of(master, &entry.request, 0)));
        master.session.gate.review(&stimulus, Author::Specification)?;
        if entry.request.pdu.is_some() && master.session.gate.can_change(&stimulus) {
            return Err(skip("a load's `pdu` must be one that changes nothing", None));
        }
    }
    Ok(())
}

pub(super) fn prepare_mix(master: &mut Master, load: &Load) -> Result<Mix, Stop> {
    let entries = entries(master, load);
    let written: Vec<_> = entries.iter().filter_map(|entry| entry.request.write).collect();
    save_written(master, &entries)?;
    let has_several_units = entries.iter().any(|entry| entry.unit != master.unit.address());
    let (mut mix, mut weights) = (Mix::default(), Vec::new());
    for entry in &entries {
        let flips: &[u16] = if entry.request.write.is_some() { &[1, 0] } else { &[0] };
        // What the profile lists need not be readable. What the user asks for is sent whatever it draws.
        let is_optional = load.requests.is_empty() && entry.unit == master.unit.address();
        let baseline = match baseline(master, load, entry, &written) {
            Ok(Drawn::Flawless(baseline)) => Some(baseline),
            Ok(Drawn::NoData(outcome)) if is_optional => {
                let name = entry.name(false);
                master.session.notes.insert(format!("The load leaves out `{name}`, which draws {outcome}."));
                continue;
            }
            Ok(Drawn::NoData(_) | Drawn::Malformed) => None,
            Err(Stop::Skip(_)) if is_optional => continue,
            Err(stop) => return Err(stop),
        };
        for flip in flips {
            let pdu = pdu_of(master, &entry.request, *flip);
            let stimulus = master.stimulus(&entry.ask(pdu.clone()));
            let frame = master.session.gate.clear_for_repetition(&stimulus, load.pipeline() > 1)?;
            mix.requests.push(Request {
                frame,
                unit: entry.unit,
                pdu,
                part: mix.names.len(),
                baseline: baseline.clone(),
            });
            weights.push(entry.request.weight() * 2 / flips.len() as u32);
        }
        mix.names.push(entry.name(has_several_units));
    }
    if mix.requests.is_empty() {
        return Err(skip("no address was found that the device reads", Some("name one, as in --read holding:0:10")));
    }
    mix.order = interleave(&weights);
    Ok(mix)
}

/// Saves and journals what will be written. An earlier case may have changed it, so it is also put back first.
fn save_written(master: &mut Master, entries: &[Entry]) -> Result<(), Stop> {
    for entry in entries.iter().filter(|entry| entry.request.write.is_some()) {
        restore::review_and_save(master, &entry.ask(pdu_of(master, &entry.request, 0)))?;
        master.fetch(&pdu_of(master, &entry.request, 0))?;
    }
    Ok(())
}

/// A flawless reply, if there is one. One that a second confirms is preferred, lest a rare fault become the measure.
fn baseline(master: &mut Master, load: &Load, entry: &Entry, written: &[Items]) -> Result<Drawn, Stop> {
    const READS: usize = 3;
    let (mut seen, ask) = (Vec::<Baseline>::new(), entry.ask(pdu_of(master, &entry.request, 0)));
    let mut otherwise = Drawn::NoData(Outcome::Silence);
    for _ in (0..READS).filter(|_| entry.request.write.is_none()) {
        let heard = master.fetch_as(&ask, &pdu_of(master, &entry.request, 0))?;
        match heard.outcome {
            Outcome::Normal
                if mbspec_wire::reply::check_form(&pdu_of(master, &entry.request, 0), &heard.pdu).is_ok() =>
            {
                if let Some(index) = seen.iter().position(|earlier| earlier.first_difference(&heard.pdu).is_none()) {
                    return Ok(Drawn::Flawless(seen.swap_remove(index)));
                }
                seen.push(Baseline {
                    steady: steady_bits(master, load, entry, written, heard.pdu.len()),
                    pdu: heard.pdu,
                });
            }
            Outcome::Refused(code) => {
                if matches!(code, Exception::ILLEGAL_ADDRESS | Exception::ILLEGAL_VALUE) {
                    master.session.gate.on_understood(pdu_of(master, &entry.request, 0)[0]);
                }
                otherwise = Drawn::NoData(heard.outcome);
                break;
            }
            Outcome::Normal | Outcome::Garbled => otherwise = Drawn::Malformed,
            _ => {}
        }
    }
    Ok(seen.pop().map_or(otherwise, Drawn::Flawless))
}

/// For each byte of a reply, the bits that nothing changes.
fn steady_bits(master: &Master, load: &Load, entry: &Entry, written: &[Items], length: usize) -> Vec<u8> {
    let is_echo = entry.request.literal_pdu().starts_with(&[function::DIAGNOSTICS, 0, 0]);
    let Some(Items { table, span }) = entry.request.read else {
        return vec![if load.steady || is_echo { 0xFF } else { 0 }; length];
    };
    let is_own = entry.unit == master.unit.address();
    let fixed = master.unit.profile.values.iter().filter(|value| value.equals.is_some());
    let fixed: Vec<_> = fixed
        .filter_map(|value| master.unit.profile.place(value).ok())
        .map(|place| (place.table, place.span))
        .collect();
    let mut bits = vec![0; length];
    for (index, address) in span.addresses().enumerate() {
        let holds = |own: Table, span: Span| own == table && (span.start.into()..span.end()).contains(&address.into());
        let is_known =
            master.unit.profile.is_scratch(table, address) || fixed.iter().any(|(table, span)| holds(*table, *span));
        let toggled = u16::from(written.iter().any(|items| holds(items.table, items.span)));
        let steady = if load.steady || is_own && is_known { !toggled } else { 0 };
        match table.holds_bits() {
            true => bits[2 + index / 8] |= (steady as u8 & 1) << (index % 8),
            false => bits[2 + 2 * index..][..2].copy_from_slice(&steady.to_be_bytes()),
        }
    }
    bits
}
