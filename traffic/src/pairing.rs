//! Which telegrams are requests, which reply belongs to which, and whether it fits.

use std::collections::HashMap;

use mbspec_oracle::check::{self, Defect};
use mbspec_wire::function::{self, EXCEPTION_FLAG};
use mbspec_wire::request::Length;
use mbspec_wire::{BROADCAST, Request, RequestError, reply, word_at};

use super::shape::{self, Form};
use super::telegram::Telegram;
use super::{Sender, Way};

/// The sender that the PDU alone shows.
fn evident_sender(pdu: &[u8]) -> Option<Sender> {
    match (shape::suits(Sender::Client, pdu), shape::suits(Sender::Server, pdu)) {
        (true, false) => Some(Sender::Client),
        (false, true) => Some(Sender::Server),
        (true, true) if Request::parse(pdu).is_err() && pdu[0] <= function::READ_INPUT => Some(Sender::Server),
        _ => pdu.first().filter(|code| **code >= EXCEPTION_FLAG).map(|_| Sender::Server),
    }
}

/// How many evident requests and replies went each way on each channel.
struct Votes(HashMap<(usize, Way), [usize; 2]>);

impl Votes {
    fn of(telegrams: &[Telegram]) -> Self {
        let mut votes = HashMap::<_, [usize; 2]>::new();
        for telegram in telegrams.iter().filter(|telegram| telegram.is_intact) {
            if let Some((way, sender)) = telegram.chunk.way.zip(evident_sender(&telegram.pdu)) {
                votes.entry((telegram.chunk.channel, way)).or_default()[sender as usize] += 1;
            }
        }
        Self(votes)
    }

    /// A server's log receives its requests, and a listener's receives everything.
    fn sender(&self, channel: usize, way: Way) -> Option<Sender> {
        let other = if way == Way::Out { Way::In } else { Way::Out };
        let [own, opposite] = [way, other].map(|way| self.0.get(&(channel, way)).copied().unwrap_or_default());
        if opposite == [0, 0] && own[0] > 0 && own[1] > 0 {
            return None;
        }
        let (requests, replies) = (own[0] + opposite[1], own[1] + opposite[0]);
        Some(if requests > replies || requests == replies && way == Way::Out { Sender::Client } else { Sender::Server })
    }
}

pub(super) fn pair(telegrams: &mut [Telegram]) {
    let votes = Votes::of(telegrams);
    // A serial line has no transaction id, and so only its latest request is open.
    let mut open = HashMap::<(usize, u16), usize>::new();
    for index in 0..telegrams.len() {
        let (earlier, [telegram, ..]) = telegrams.split_at_mut(index) else { continue };
        let key = (telegram.chunk.channel, telegram.header.transaction);
        let candidate = open.get(&key).copied().filter(|request| earlier[*request].form == telegram.form);
        let is_answer = candidate.is_some_and(|request| could_answer(&earlier[request], telegram));
        let marked = telegram.chunk.way.and_then(|way| votes.sender(telegram.chunk.channel, way));
        let known = telegram.chunk.sender.or(evident_sender(&telegram.pdu)).or(marked);
        let is_cut_reply = || matches!(telegram.pdu[..], [1..=4, count, ..] if count > 0 && telegram.pdu.len() != 5);
        let is_echo_or_unknown = |request: &Telegram| {
            !shape::suits(Sender::Client, &telegram.pdu) || check::form(&request.pdu, &telegram.pdu).is_ok()
        };
        let follows = is_answer && candidate.is_some_and(|request| is_echo_or_unknown(&earlier[request]));
        telegram.sender = known.unwrap_or(if follows || is_cut_reply() { Sender::Server } else { Sender::Client });
        telegram.is_sender_guessed = known.is_none() && !follows;
        if telegram.sender == Sender::Client {
            open.insert(key, index);
            check_request(telegram);
            continue;
        }
        match candidate.filter(|_| is_answer || is_logged(telegram)) {
            Some(request) => {
                open.remove(&key);
                (telegram.partner, earlier[request].partner) = (Some(request), Some(index));
                earlier[request].is_sender_guessed = false;
                check_reply(telegram, Some(&earlier[request]));
            }
            None => {
                let last = earlier.last().filter(|last| last.sender == Sender::Client && last.form == telegram.form);
                telegram.notes.extend(last.map(|last| {
                    let is_alike = could_answer(last, telegram);
                    let field = if is_alike { "transaction id" } else { "unit or function" };
                    format!("it is no reply to {}, which has another {field}", last.chunk.spot)
                }));
                check_reply(telegram, None);
            }
        }
    }
    check_transactions(telegrams);
}

/// In a list of examples, a reply need not belong to the request before it. In a log it does.
fn is_logged(reply: &Telegram) -> bool {
    reply.chunk.way.is_some() || reply.chunk.sender.is_some()
}

/// A reply to nothing, right after a request that nothing else answers, has the wrong transaction id.
fn check_transactions(telegrams: &mut [Telegram]) {
    let mut latest = HashMap::new();
    for index in 0..telegrams.len() {
        let Some(before) = latest.insert(telegrams[index].chunk.channel, index) else { continue };
        let Ok([request, reply]) = telegrams.get_disjoint_mut([before, index]) else { continue };
        let is_lone = |one: &Telegram, sender| {
            one.sender == sender && one.form == Form::Tcp && one.is_intact && one.partner.is_none()
        };
        if is_lone(request, Sender::Client)
            && is_lone(reply, Sender::Server)
            && is_logged(reply)
            && could_answer(request, reply)
        {
            reply.faults.extend(check::ids(request.header, reply.header).filter_map(in_words));
        }
    }
}

pub(super) fn is_broadcast(telegram: &Telegram) -> bool {
    matches!(telegram.form, Form::Rtu | Form::Ascii) && telegram.header.unit == BROADCAST
}

fn could_answer(request: &Telegram, reply: &Telegram) -> bool {
    let code = |telegram: &Telegram| telegram.pdu.first().map(|code| code & !EXCEPTION_FLAG);
    request.header.unit == reply.header.unit && code(request) == code(reply) && !is_broadcast(request)
}

/// A value out of range leaves the frame right: a tester sends those on purpose.
fn check_request(request: &mut Telegram) {
    if !request.is_intact || request.has_blanks() {
        return;
    }
    match Request::parse(&request.pdu) {
        Ok(parsed) if parsed.reads().into_iter().chain(parsed.writes()).any(|(_, span)| span.wraps()) => {
            request.notes.push("a server refuses it, since it reaches past address 65535".to_owned());
        }
        Ok(_) | Err(RequestError::UnknownFunction(_) | RequestError::UnknownInterface(_)) => {}
        Err(error @ (RequestError::Quantity { .. } | RequestError::CoilValue(_) | RequestError::ReadCode(_))) => {
            request.notes.push(format!("a server refuses it: in the PDU, {error}"));
        }
        Err(error) => request.faults.push(format!("as a request, {error}")),
    }
}

/// An exception without its flag is told by the form that it lacks.
fn in_words(defect: Defect) -> Option<String> {
    Some(match defect {
        Defect::Frame(error) => error.to_string(),
        Defect::Transaction { asked, found } => {
            format!("the transaction id is {found}, and the open request's is {asked}")
        }
        Defect::Unit { asked, found } => format!("the unit is {found}, and the request's was {asked}"),
        Defect::Size(error) | Defect::Function(error) | Defect::Exception(error) | Defect::Form(error) => {
            error.to_string()
        }
        Defect::Unflagged(error) => error?.to_string(),
    })
}

fn check_reply(reply: &mut Telegram, request: Option<&Telegram>) {
    if !reply.is_intact || reply.has_blanks() {
        return;
    }
    let pdu = &reply.pdu[..];
    let fault = match request.filter(|request| request.is_intact && !request.has_blanks() && !request.pdu.is_empty()) {
        Some(request) if is_broadcast(request) => Some("a broadcast must not be answered".to_owned()),
        Some(request) => check::reply(request.header, &request.pdu, reply.header, pdu).err().and_then(in_words),
        None => None,
    };
    let alone = || match reply::length(pdu) {
        Length::Exactly(right) | Length::AtLeast(right) if right != pdu.len() => {
            Some(format!("as a reply, the PDU has {} bytes, and should have {right}", pdu.len()))
        }
        Length::Exactly(_) if shape::is_public(pdu[0]) && !shape::suits(Sender::Server, pdu) => {
            Some("the byte count is odd, and a register has two bytes".to_owned())
        }
        _ if pdu.starts_with(&[function::ENCAPSULATED, function::MEI_DEVICE_ID]) => {
            reply::DeviceId::parse(pdu).err().map(|error| error.to_string())
        }
        _ => None,
    };
    let fault = fault.or_else(alone);
    if let [code @ (function::WRITE_COILS | function::WRITE_REGISTERS), ..] = *pdu
        && let Some((quantity, most)) = word_at(pdu, 3).zip(function::max_quantity(code))
        && fault.is_none()
        && !(1..=most).contains(&quantity)
    {
        reply.notes.push(format!("no request can have this quantity, which is outside 1 to {most}"));
    }
    reply.faults.extend(fault);
}
