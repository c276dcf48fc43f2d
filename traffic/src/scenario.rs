//! A recording as a scenario.
//!
//! Each distinct request that changes no data is a case. The writes stay together in one case, in their order, so
//! that they run whole or not at all. The file never opts in to anything: the gate judges it like any other.

mod expectation;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::net::SocketAddr;

use mbspec_scenarios::{Profile, TomlText};
use mbspec_wire::function::{self, is_write};
use mbspec_wire::{Hex, Request};

pub use self::expectation::Data;
use self::expectation::{Item, Memory};
use crate::telegram::{NO_CRC, Telegram};
use crate::{DecodeError, Form, Recording, Sender, pairing};

const MAX_STEPS: usize = 20_000;
const MAX_FILE_BYTES: usize = 32 << 20;

#[derive(Debug, Clone, Copy, Default)]
pub struct Recipe {
    pub data: Data,
    /// Whether a request that was never answered has to stay unanswered.
    pub expects_silence: bool,
    pub unit: Option<u8>,
    pub server: Option<SocketAddr>,
}

#[derive(Debug)]
pub struct Scenario {
    pub text: String,
    /// What was left out, and what to know before running it.
    pub remarks: Vec<String>,
}

/// A request, and the PDU of its reply.
#[derive(Debug, Clone, Copy)]
struct Exchange<'a> {
    request: &'a Telegram,
    reply: Option<&'a [u8]>,
}

impl<'a> Exchange<'a> {
    fn key(&self) -> (u8, &'a [u8]) {
        (self.request.header.unit, &self.request.pdu)
    }
}

struct Writer<'a> {
    recipe: Recipe,
    memory: Memory<'a>,
    /// The unit that steps need not name, since a run goes to it anyway.
    implied_unit: Option<u8>,
    steps: usize,
}

pub fn scenario(recording: &Recording, profile: &Profile, recipe: Recipe) -> Result<Scenario, DecodeError> {
    let mut remarks = recording.remarks.clone();
    remarks.extend(recording.passed_over.iter().map(|(spot, text)| format!("{spot}: passed over: {text}")));
    let requests = chosen_requests(recording, recipe, &mut remarks)?;
    let exchanges = usable(recording, &requests, recipe, &mut remarks);
    let units: BTreeSet<_> =
        exchanges.iter().filter(|e| !pairing::is_broadcast(e.request)).map(|e| e.key().0).collect();
    let Some(&first_unit) = units.first() else {
        let is_filtered = recipe.unit.is_some() || recipe.server.is_some();
        return Err(DecodeError::NoExchange(if is_filtered { " for that unit or server" } else { "" }));
    };
    let implied_unit = recipe.unit.or(profile.unit).or(Some(1)).filter(|unit| units.len() == 1 && *unit == first_unit);
    let mut writer = Writer { recipe, memory: Memory::of(&requests, &exchanges, profile), implied_unit, steps: 0 };
    let mut out = TomlText::new(&format!("Made by `mbspec decode --scenario`. Run it with --unit {first_unit}."));
    writer.single_cases(&exchanges, out.value("format", 1));
    if let Some(case) = writer.case_of_writes(&exchanges) {
        out.append(case);
        remarks.push(
            "The case recorded/writes repeats the writes. It is skipped unless --allow permits them all.".to_owned(),
        );
    }
    if writer.steps > MAX_STEPS {
        return Err(DecodeError::Limit(MAX_STEPS, "steps for one scenario"));
    }
    let text = out.finish();
    if text.len() > MAX_FILE_BYTES {
        return Err(DecodeError::Limit(MAX_FILE_BYTES >> 20, "MiB for one scenario"));
    }
    remarks.push(format!("Requests: {}. Steps: {}. Run it with --unit {first_unit}.", requests.len(), writer.steps));
    Ok(Scenario { text, remarks })
}

/// The requests to the one server, and to the unit if one is chosen.
fn chosen_requests<'a>(
    recording: &'a Recording,
    recipe: Recipe,
    remarks: &mut Vec<String>,
) -> Result<Vec<&'a Telegram>, DecodeError> {
    let (all, replies): (Vec<_>, Vec<_>) = recording.telegrams.iter().partition(|one| one.sender == Sender::Client);
    let orphans = replies.iter().filter(|reply| reply.partner.is_none());
    remarks.extend(orphans.map(|reply| format!("{}: left out: a reply without its request", reply.chunk.spot)));
    let server = |request: &Telegram| request.chunk.ends.map(|(_, to)| to);
    let is_chosen = |request: &&Telegram| {
        recipe.server.is_none_or(|chosen| server(request) == Some(chosen))
            && recipe.unit.is_none_or(|unit| unit == request.header.unit || request.form == Form::Pdu)
    };
    let requests: Vec<_> = all.iter().copied().filter(is_chosen).collect();
    let servers: BTreeSet<_> = requests.iter().filter_map(|request| server(request)).collect();
    if servers.len() > 1 {
        return Err(DecodeError::Servers(
            servers.iter().take(20).map(ToString::to_string).collect::<Vec<_>>().join(", "),
        ));
    }
    if requests.len() < all.len() {
        remarks.push(format!("Requests to other units or servers: {}.", all.len() - requests.len()));
    }
    Ok(requests)
}

fn usable<'a>(
    recording: &'a Recording,
    requests: &[&'a Telegram],
    recipe: Recipe,
    remarks: &mut Vec<String>,
) -> Vec<Exchange<'a>> {
    let is_good = |telegram: &Telegram| {
        let is_missing_crc_only = telegram.faults.iter().all(|fault| fault.starts_with(NO_CRC));
        telegram.is_intact
            && is_missing_crc_only
            && !telegram.has_blanks()
            && (1..=mbspec_wire::MAX_PDU).contains(&telegram.pdu.len())
    };
    let answered: HashSet<_> =
        requests.iter().filter(|one| one.partner.is_some()).map(|one| (one.header.unit, &one.pdu)).collect();
    let mut exchanges = Vec::new();
    for request in requests {
        let reply = request.partner.map(|index| &recording.telegrams[index]);
        let obstacle = match reply {
            _ if !is_good(request) => Some("the request is wrong or incomplete"),
            Some(reply) if !is_good(reply) => Some("its reply is wrong or incomplete"),
            Some(_) => None,
            None if pairing::is_broadcast(request) => None,
            None if answered.contains(&(request.header.unit, &request.pdu)) => Some("no reply follows this time"),
            None => (!recipe.expects_silence).then_some("no reply follows. --expect-silence keeps such requests"),
        };
        match obstacle {
            Some(why) => remarks.push(format!("{}: left out: {why}", request.chunk.spot)),
            None => exchanges.push(Exchange { request, reply: reply.map(|reply| &reply.pdu[..]) }),
        }
    }
    exchanges
}

impl Writer<'_> {
    fn single_cases(&mut self, exchanges: &[Exchange], out: &mut TomlText) {
        let (mut groups, mut index_of) = (Vec::<Vec<Exchange>>::new(), HashMap::new());
        for exchange in exchanges.iter().filter(|exchange| !is_write(exchange.request.pdu[0])) {
            let index = *index_of.entry(exchange.key()).or_insert_with(|| {
                groups.push(Vec::new());
                groups.len() - 1
            });
            groups[index].push(*exchange);
        }
        for group in &groups {
            let (request, (unit, pdu)) = (group[0].request, group[0].key());
            let (name, title) = match Request::parse(pdu) {
                Ok(Request::Read { table, span }) => (
                    format!("{table}-{}-{}", span.start, span.quantity),
                    format!("Reading {} from {} {} gives what was recorded", span.quantity, table.item(), span.start),
                ),
                _ => (
                    format!("pdu-{}", Hex(pdu).to_string().replace(' ', "")),
                    format!(
                        "Function {} ({}) gives what was recorded",
                        pdu[0],
                        function::name(pdu[0]).unwrap_or("not public")
                    ),
                ),
            };
            let unit = if self.implied_unit == Some(unit) { String::new() } else { format!("unit-{unit}/") };
            let again = if group.len() > 1 { format!(", and {} more", group.len() - 1) } else { String::new() };
            let source = format!("{}{again}", request.chunk.spot);
            out.append(head(&format!("{unit}{name}"), &title, &source, pairing::is_broadcast(request)));
            self.step(group, &HashMap::new(), out);
        }
    }

    /// The writes, each followed by the reads that showed its effect.
    fn case_of_writes(&mut self, exchanges: &[Exchange]) -> Option<TomlText> {
        let first = exchanges.iter().find(|exchange| is_write(exchange.request.pdu[0]))?;
        let (mut steps, mut has_broadcast) = (TomlText::default(), false);
        let (mut written, mut since_write, mut last_write) = (HashMap::<Item, u16>::new(), HashSet::new(), None);
        for exchange in exchanges {
            if is_write(exchange.request.pdu[0]) {
                if last_write.replace((exchange.key(), exchange.reply)) == Some((exchange.key(), exchange.reply)) {
                    continue;
                }
                has_broadcast |= pairing::is_broadcast(exchange.request);
                since_write = HashSet::new();
                expectation::apply(exchange, &mut written);
            } else if !expectation::shows(exchange, &written) || !since_write.insert(exchange.key()) {
                continue;
            }
            self.step(&[*exchange], &written, &mut steps);
        }
        let source = format!("from {}", first.request.chunk.spot);
        let mut case = head("writes", "The recorded writes have the recorded effect", &source, has_broadcast);
        case.append(steps);
        Some(case)
    }

    fn step(&mut self, group: &[Exchange], written: &HashMap<Item, u16>, out: &mut TomlText) {
        self.steps += 1;
        if self.steps > MAX_STEPS {
            return;
        }
        let (unit, pdu) = group[0].key();
        out.item("case.step").text("send.pdu", Hex(pdu));
        if self.implied_unit != Some(unit) && group[0].request.form != Form::Pdu {
            out.value("tamper.unit", unit);
        }
        self.memory.write_expectation(group, written, self.recipe.data, out);
    }
}

fn head(name: &str, title: &str, source: &str, is_serial: bool) -> TomlText {
    let mut out = TomlText::default();
    out.item("case").text("id", format_args!("recorded/{name}")).text("title", title);
    out.text("source", format_args!("The recording, {source}"));
    if is_serial {
        out.value("links", ["rtu", "ascii"]);
    }
    out
}
