//! Function 12: what the event log holds after traffic that we know.

use mbspec_oracle::{Doubt, Outcome};
use mbspec_scenarios::Rule;
use mbspec_scenarios::scenario::{Ask, Tamper};
use mbspec_wire::function::{DIAGNOSTICS, EVENT_LOG, diagnostic};
use mbspec_wire::{BROADCAST, Exception, Hex};

use super::tester::Tester;
use crate::master::{Stop, skip};

const RESTART: u8 = 0x00;

/// The specification defines 04 for entering listen-only mode, and its example has 20.
const LISTEN_ONLY: [u8; 2] = [0x04, 0x20];

const SEND: u8 = 0x40;

const SEND_REFUSAL: u8 = 0x41;

/// Line error, overrun, listen-only mode and broadcast.
const RECEIVE_FLAGS: u8 = 0x72;

const LINE_FAULTS: u8 = 0x12;

const WAS_BROADCAST: u8 = 0x40;

/// A log this deep still holds a refusal after a restart and the few requests that follow it.
const DEEP_ENOUGH: usize = 24;

fn is_receive(event: &u8) -> bool {
    event & 0x80 != 0
}

fn is_send(event: &u8) -> bool {
    event & 0xC0 == SEND
}

/// The receive events of intact frames that are newer than the last refusal, if the log reaches back to it.
fn received_since_refusal(events: &[u8]) -> Option<Vec<u8>> {
    let newer = &events[..events.iter().position(|event| *event == SEND_REFUSAL)?];
    Some(newer.iter().copied().filter(|event| is_receive(event) && event & LINE_FAULTS == 0).collect())
}

/// Newest first.
fn events(tester: &mut Tester) -> Result<Vec<u8>, Stop> {
    Ok(tester.answer(&[EVENT_LOG])?.split_off(8))
}

/// Leaves a refusal in the log.
fn draw_refusal(tester: &mut Tester) -> Result<(), Stop> {
    match tester.request(&[tester.unit().probe[0], tester.unit().probe[1], tester.unit().probe[2], 0, 0])?.outcome {
        // The refusals of a probe could not be told from this one.
        Outcome::Refused(Exception(1..=3)) if tester.unit().health.usual == Some(Outcome::Normal) => Ok(()),
        _ => Err(skip("the device refuses no request that the case could look for in its log", None)),
    }
}

fn diagnose(tester: &mut Tester, sub: u16, data: u16) -> Result<Outcome, Stop> {
    let outcome = tester.request(&[&[DIAGNOSTICS][..], &sub.to_be_bytes(), &data.to_be_bytes()].concat())?.outcome;
    match outcome {
        Outcome::Refused(_) => Err(skip(format!("the device has no diagnostic sub-function {sub:02X}"), None)),
        _ => Ok(outcome),
    }
}

pub(super) fn check_event_log(tester: &mut Tester) -> Result<(), Stop> {
    // An older refusal at the far end of the log would look like ours at the near one.
    let earlier = events(tester)?;
    for _ in 0..if earlier.contains(&SEND_REFUSAL) { earlier.len() } else { 0 } {
        tester.answer(&tester.unit().probe.clone())?;
    }
    let exchanges = tester.transcript().len();
    for _ in 0..2 {
        tester.answer(&tester.unit().probe.clone())?;
    }
    draw_refusal(tester)?;
    let events = events(tester)?;
    tester.choose(Rule::PDU_FC12_DEPTH, format!("{} events", events.len()));
    // A request that was sent again puts events of its own between ours.
    if events.len() < 4 || tester.transcript().len() != exchanges + 4 {
        tester.record().doubt.get_or_insert(Doubt::new("the event log does not show the last two requests", None));
        return Ok(());
    }
    let newest = &events[..events.len().min(5)];
    let observed = format!("the log begins {}", Hex(newest));
    let sends: Vec<u8> = events.iter().copied().filter(is_send).collect();
    if !newest.iter().any(is_receive) || newest[..4].iter().any(|event| is_receive(event) && event & RECEIVE_FLAGS != 0)
    {
        tester.violates(
            Rule::PDU_FC12_EVENT_RX,
            "a receive event without flags for each request, such as 80",
            observed.clone(),
        );
    }
    match sends[..] {
        [SEND_REFUSAL] | [SEND_REFUSAL, SEND, ..] => {}
        [.., SEND, SEND_REFUSAL] => tester.violates(Rule::PDU_FC12_ORDER, "the newest event first", "the oldest first"),
        _ if log_stands_still(tester, &events)? => {
            tester.violates(Rule::PDU_FC12_ORDER, "a full log drops its oldest event", "it takes no new ones")
        }
        _ => tester.violates(
            Rule::PDU_FC12_EVENT_TX,
            "send event 41 for the refusal, then 40 for the reply before it",
            observed,
        ),
    }
    match received_since_refusal(&events).filter(|_| !tester.has_failed()) {
        Some(of_the_fetch) => check_broadcast_event(tester, of_the_fetch.len()),
        None => Ok(()),
    }
}

/// A device need not log a broadcast read. If it does, the event says that it was one.
fn check_broadcast_event(tester: &mut Tester, events_of_a_fetch: usize) -> Result<(), Stop> {
    draw_refusal(tester)?;
    let earlier = tester.transcript().len();
    let tamper = Tamper { unit: Some(BROADCAST), ..Tamper::default() };
    tester.ask(&Ask { tamper, ..tester.unit().ask_probe() })?;
    let received = received_since_refusal(&events(tester)?).unwrap_or_default();
    let before_the_fetch = tester.transcript().len() - earlier - 1;
    if received.len() == before_the_fetch + events_of_a_fetch && received.iter().all(|event| event & WAS_BROADCAST == 0)
    {
        let observed = format!("the receive events since then are {}", Hex(&received));
        tester.violates(Rule::PDU_FC12_EVENT_RX, "a receive event with bit 6 for the broadcast", observed);
    }
    Ok(())
}

/// Whether more traffic leaves a log that has shown a refusal as it was.
fn log_stands_still(tester: &mut Tester, before: &[u8]) -> Result<bool, Stop> {
    tester.answer(&tester.unit().probe.clone())?;
    Ok(before.contains(&SEND_REFUSAL) && events(tester)? == before)
}

pub(super) fn check_log_across_restarts(tester: &mut Tester) -> Result<(), Stop> {
    if tester.unit().broken_rules.contains(&Rule::PDU_FC12_ORDER) {
        tester.record().doubt = Some(Doubt::new("the log does not show its newest events first", None));
        return Ok(());
    }
    // An earlier restart may have emptied the log. Each request adds up to two events.
    for _ in events(tester)?.len() / 2..DEEP_ENOUGH / 2 {
        tester.answer(&tester.unit().probe.clone())?;
    }
    for data in [0, diagnostic::CLEAR_LOG] {
        draw_refusal(tester)?;
        let before = events(tester)?;
        let exchanges = tester.transcript().len();
        diagnose(tester, diagnostic::RESTART, data)?;
        let after = events(tester)?;
        let is_in_reach = before.len() >= DEEP_ENOUGH && tester.transcript().len() - exchanges <= 4;
        let is_kept = after.contains(&SEND_REFUSAL);
        if !after.is_empty()
            && (is_in_reach || after.len() < before.len())
            && !after[..after.len().min(DEEP_ENOUGH)].contains(&RESTART)
        {
            tester.violates(
                Rule::PDU_FC12_EVENT_RESTART,
                "an event 00",
                format!("the log begins {}", Hex(&after[..after.len().min(8)])),
            );
        }
        if data == 0 && is_in_reach && before[..4].contains(&SEND_REFUSAL) && !is_kept {
            tester.violates(
                Rule::PDU_FC08_RESTART_LOG,
                "after a restart with 0000 the earlier events remain",
                "they are gone",
            );
        } else if data != 0 && is_kept {
            tester.violates(
                Rule::PDU_FC08_RESTART_LOG,
                "after a restart with FF00 the earlier events are gone",
                "they remain",
            );
        }
    }
    Ok(())
}

pub(super) fn find_listen_only_event(tester: &mut Tester) -> Result<(), Stop> {
    events(tester)?;
    // Only a device that can restart is put into listen-only mode.
    if diagnose(tester, diagnostic::RESTART, diagnostic::CLEAR_LOG)? != Outcome::Normal {
        return Err(skip("the device does not confirm a restart", None));
    }
    diagnose(tester, diagnostic::LISTEN_ONLY, 0)?;
    diagnose(tester, diagnostic::RESTART, 0)?;
    let found = events(tester)?.into_iter().find(|event| LISTEN_ONLY.contains(event));
    tester.choose(
        Rule::PDU_FC12_EVENT_LISTEN,
        found.map_or("not logged".to_owned(), |event| format!("logged as {event:02X}")),
    );
    Ok(())
}
