//! A recording in words: each telegram field by field, and each line that held none.

use std::io::{self, Write};

use crate::telegram::{Checksum, Telegram};
use crate::values::{Items, Names};
use crate::{Form, Recording, Sender, line, pairing};
use mbspec_reports::terminal::printable;
use mbspec_reports::{self as reports, Direction, fields};
use mbspec_scenarios::stimulus::{frame, from_hex_digits};
use mbspec_scenarios::{Pattern, Profile};
use mbspec_wire::frame::MAX_FRAME;
use mbspec_wire::function::{self, EXCEPTION_FLAG, diagnostic};
use mbspec_wire::{Exception, Framing, Request, Table, reply};

const OBJECTS: [&str; 7] =
    ["vendor name", "product code", "revision", "vendor URL", "product name", "model name", "application name"];

/// Writes each telegram with its fields and faults. `profile` names and converts the values.
pub fn explain(recording: &Recording, profile: &Profile, out: &mut impl Write) -> io::Result<()> {
    let (names, telegrams) = (Names::of(profile), &recording.telegrams);
    let mut passed_over = recording.passed_over.iter().peekable();
    let has_replies = telegrams.iter().any(|telegram| telegram.sender == Sender::Server);
    let is_alone = telegrams.len() == 1 && recording.passed_over.is_empty();
    let mut unanswered = 0;
    for telegram in telegrams {
        while let Some((spot, text)) = passed_over.next_if(|(spot, _)| *spot < telegram.chunk.spot) {
            writeln!(out, "{spot}: passed over: {}", printable(text))?;
        }
        let partner = telegram.partner.map(|index| &telegrams[index]);
        let spot = if is_alone { String::new() } else { format!("{}: ", telegram.chunk.spot) };
        writeln!(out, "{spot}{}", heading(telegram, partner))?;
        write_fields(telegram, out)?;
        for line in contents(telegram, partner, &names) {
            writeln!(out, "  {}", printable(&line))?;
        }
        telegram.notes.iter().try_for_each(|note| writeln!(out, "  note: {note}"))?;
        if has_replies && telegram.sender == Sender::Client && partner.is_none() && !pairing::is_broadcast(telegram) {
            unanswered += 1;
            writeln!(out, "  note: no reply follows")?;
        }
        telegram.faults.iter().try_for_each(|fault| writeln!(out, "  WRONG: {fault}"))?;
        if !is_alone {
            writeln!(out)?;
        }
    }
    passed_over.try_for_each(|(spot, text)| writeln!(out, "{spot}: passed over: {}", printable(text)))?;
    recording.remarks.iter().try_for_each(|remark| writeln!(out, "{remark}"))?;
    if !is_alone {
        let (all, wrong, passed_over) = (telegrams.len(), recording.wrong(), recording.passed_over.len());
        writeln!(out, "Telegrams: {all}. Wrong: {wrong}. Unanswered: {unanswered}. Lines passed over: {passed_over}.")?;
    }
    out.flush()
}

fn heading(telegram: &Telegram, partner: Option<&Telegram>) -> String {
    let form = match telegram.form {
        Form::Tcp => "TCP",
        Form::Rtu => "RTU",
        Form::Ascii => "ASCII",
        Form::Pdu => "Bare PDU,",
    };
    let sender = match (telegram.sender, partner) {
        (Sender::Server, Some(request)) => format!("reply to {}", request.chunk.spot),
        (Sender::Server, None) => "reply".to_owned(),
        (Sender::Client, _) if telegram.is_sender_guessed => "request or reply".to_owned(),
        (Sender::Client, _) => "request".to_owned(),
    };
    let ends = telegram.chunk.ends.map_or(String::new(), |(from, to)| format!(" from {from} to {to}"));
    format!("{form} {sender}{ends}: {}", spelt(telegram.form, &bytes(telegram)))
}

fn bytes(telegram: &Telegram) -> Vec<Option<u8>> {
    let mut bytes: Vec<_> = telegram.chunk.bytes.iter().copied().map(Some).collect();
    telegram.chunk.blanks.iter().for_each(|at| bytes[*at] = None);
    bytes
}

fn spelt(form: Form, bytes: &[Option<u8>]) -> String {
    let (shown, is_cut) = (&bytes[..bytes.len().min(MAX_FRAME)], bytes.len() > MAX_FRAME);
    match form {
        Form::Ascii => line::filled(shown).escape_ascii().to_string() + if is_cut { "..." } else { "" },
        _ => Pattern { bytes: shown.to_vec(), open_ended: is_cut }.to_string(),
    }
}

fn write_fields(telegram: &Telegram, out: &mut impl Write) -> io::Result<()> {
    let direction = if telegram.sender == Sender::Client { Direction::Sent } else { Direction::Received };
    let is_bare = telegram.checksum == Checksum::Absent && telegram.pdu.len() + 1 >= telegram.chunk.bytes.len();
    let (framing, bytes, hidden): (_, _, &[&str]) = match telegram.form {
        Form::Tcp => (reports::Framing::Tcp, bytes(telegram), &[]),
        Form::Ascii => (reports::Framing::Ascii, bytes(telegram), &[]),
        // What has no checksum is labelled in a frame that needs none.
        form if is_bare => {
            let whole = frame(Framing::Tcp, telegram.header, &telegram.pdu).into_iter().map(Some).collect();
            let header = &["transaction", "protocol", "length", "unit"];
            (reports::Framing::Tcp, whole, &header[..if form == Form::Pdu { 4 } else { 3 }])
        }
        _ => (reports::Framing::Rtu, bytes(telegram), &[]),
    };
    for field in fields::label(framing, direction, &bytes).iter().filter(|field| !hidden.contains(&field.label)) {
        let bytes = &bytes[field.range.clone()];
        let known: Option<Vec<u8>> = bytes.iter().copied().collect();
        let known = known.map(|bytes| if telegram.form == Form::Ascii { from_hex_digits(&bytes) } else { bytes });
        let meaning = known.and_then(|bytes| meaning(telegram, field.label, &bytes)).unwrap_or_default();
        writeln!(out, "{}", format!("  {:<14} {:<6} {meaning}", field.label, spelt(telegram.form, bytes)).trim_end())?;
    }
    Ok(())
}

fn meaning(telegram: &Telegram, label: &str, bytes: &[u8]) -> Option<String> {
    let number = match *bytes {
        [byte] => byte.into(),
        [high, low] => u16::from_be_bytes([high, low]),
        _ => return None,
    };
    let code = telegram.pdu.first().copied().unwrap_or_default();
    let named = |name: Option<&str>| name.map_or(number.to_string(), |name| format!("{number}, {name}"));
    Some(match label {
        "CRC" | "LRC" if telegram.checksum == Checksum::Right => "right".to_owned(),
        "CRC" | "LRC" if telegram.checksum == Checksum::Wrong => "wrong".to_owned(),
        "unit" => named(pairing::is_broadcast(telegram).then_some("broadcast")),
        "function" if code >= EXCEPTION_FLAG => format!("exception to {}", function_name(code & !EXCEPTION_FLAG)),
        "function" => function_name(code),
        "exception" => named(Exception(bytes[0]).name().or(Some("not a defined code"))),
        "sub-function" => named(sub_function(number)),
        "object" => named(OBJECTS.get(usize::from(number)).copied()),
        "read code" => {
            named(["basic", "regular", "extended", "one object"].get(usize::from(number).wrapping_sub(1)).copied())
        }
        "value" if code == function::WRITE_COIL => match number {
            0xFF00 => "on".to_owned(),
            0 => "off".to_owned(),
            _ => "neither on nor off".to_owned(),
        },
        "address" | "read address" | "write address" => match Table::of(code) {
            Some(table) => {
                format!("{number}, which manuals may call {} or {}", u32::from(number) + 1, modicon(table, number))
            }
            None => number.to_string(),
        },
        "data" if code == function::DIAGNOSTICS => number.to_string(),
        "CRC" | "LRC" | "data" | "surplus" | "noise" | "events" | "objects" | "AND mask" | "OR mask" | "no frame"
        | "beyond the length" => return None,
        _ => number.to_string(),
    })
}

fn function_name(code: u8) -> String {
    let other = if function::is_user_defined(code) { "a vendor's function" } else { "not a public function" };
    format!("{code}, {}", function::name(code).unwrap_or(other))
}

fn modicon(table: Table, address: u16) -> String {
    let digit = match table {
        Table::Coils => 0,
        Table::Discrete => 1,
        Table::Input => 3,
        Table::Holding => 4,
    };
    format!("{digit}{:04}", u32::from(address) + 1)
}

fn sub_function(sub: u16) -> Option<&'static str> {
    Some(match sub {
        diagnostic::LOOPBACK => "return query data",
        diagnostic::RESTART => "restart communications",
        diagnostic::REGISTER => "diagnostic register",
        diagnostic::SET_DELIMITER => "change ASCII delimiter",
        diagnostic::LISTEN_ONLY => "force listen-only mode",
        diagnostic::CLEAR_COUNTERS => "clear counters",
        diagnostic::BUS_MESSAGES => "bus message count",
        diagnostic::BUS_ERRORS => "bus error count",
        diagnostic::EXCEPTIONS => "exception count",
        diagnostic::SERVER_MESSAGES => "server message count",
        diagnostic::NO_RESPONSES => "no-response count",
        diagnostic::NAKS => "NAK count",
        diagnostic::BUSY => "busy count",
        diagnostic::OVERRUNS => "overrun count",
        diagnostic::CLEAR_OVERRUNS => "clear overrun count",
        _ => return None,
    })
}

/// What the data means.
fn contents(telegram: &Telegram, partner: Option<&Telegram>, names: &Names) -> Vec<String> {
    let pdu = &telegram.pdu[..];
    if telegram.has_blanks() || pdu.len() > mbspec_wire::MAX_PDU {
        return Vec::new();
    }
    let (items, mut lines) = match telegram.sender {
        Sender::Client => (Items::written(pdu), asked_for(pdu, names)),
        Sender::Server => (Items::read(partner.map(|request| &request.pdu[..]), pdu), objects(pdu)),
    };
    if let Some(items) = items.filter(|items| !items.values.is_empty()) {
        let value = |value: &u16| match *value as i16 {
            signed @ ..0 => format!("{value} ({signed})"),
            _ => value.to_string(),
        };
        let values: Vec<_> = items.values.iter().map(value).collect();
        let from = items.start.map_or(String::new(), |start| format!(" from {start}"));
        let separator = if items.table.holds_bits() { " " } else { ", " };
        lines.push(format!("{}s{from}: {}", items.table.item(), values.join(separator)));
        lines.extend(names.convert(&items));
    }
    lines
}

fn asked_for(pdu: &[u8], names: &Names) -> Vec<String> {
    let Ok(request) = Request::parse(pdu) else { return Vec::new() };
    if let Request::ReadFile(groups) | Request::WriteFile(groups) = request {
        let describe = |group: mbspec_wire::request::FileGroup| {
            format!("file {}: {} records from {}", group.file, group.records.quantity, group.records.start)
        };
        return groups.map(describe).collect();
    }
    let read = request.reads().into_iter().flat_map(|(table, span)| names.within(table, span));
    let read: Vec<_> = read.map(|(_, name)| *name).collect();
    if read.is_empty() { Vec::new() } else { vec![format!("reads {}", read.join(", "))] }
}

fn objects(pdu: &[u8]) -> Vec<String> {
    let identification = reply::DeviceId::parse(pdu).ok().filter(|_| pdu[0] == function::ENCAPSULATED);
    let describe = |(id, value): (u8, &[u8])| {
        let name = OBJECTS.get(usize::from(id)).map_or(format!("object {id}"), |name| (*name).to_owned());
        format!("{name} = \"{}\"", value.escape_ascii())
    };
    identification.iter().flat_map(reply::DeviceId::objects).map(describe).collect()
}
