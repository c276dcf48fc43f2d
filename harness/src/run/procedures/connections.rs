//! TCP connections: several at once, too many, and ones that stall, idle or end early.

use std::time::Duration;

use mbspec_oracle::Outcome;
use mbspec_reports::Purpose;
use mbspec_scenarios::Rule;
use mbspec_scenarios::scenario::{Ask, Tamper};
use mbspec_scenarios::stimulus::Stimulus;
use mbspec_wire::Exception;

use super::pipeline::whole_frames;
use super::tester::LinkTester;
use crate::master::{Stop, skip};
use crate::session::{Parked, Wait};

/// How many connections are tried on a server whose limit is not known, and the most that are tried on any.
const USUAL_CONNECTIONS: usize = 24;

const MAX_CONNECTIONS: usize = 256;

const SHARED_ID: u16 = 0x4D42;

const IDLE: Duration = Duration::from_millis(1200);

/// Where replies go when two connections are open.
enum Routing {
    Right,
    Wrong,
    OneAtATime,
}

/// Whether the probe is answered on the present connection, or on a new one if there is none. Nothing is judged.
fn is_served(tester: &mut LinkTester, transaction: Option<u16>) -> Result<bool, Stop> {
    let ask = Ask { tamper: Tamper { transaction, ..Tamper::default() }, ..tester.unit().ask_probe() };
    match tester.attempt(&ask, Purpose::Step, Some(Wait::Full)) {
        Ok(trial) => Ok(!trial.heard.outcome.is_missing()),
        Err(Stop::Lost(_)) => Ok(false),
        Err(stop) => Err(stop),
    }
}

fn close_all(tester: &mut LinkTester, parked: impl IntoIterator<Item = Parked>) {
    parked.into_iter().for_each(|connection| tester.session().resume(connection));
    tester.session().disconnect();
}

fn half_a_request(tester: &mut LinkTester) -> Stimulus {
    tester.stimulus(&Ask { tamper: Tamper { keep: Some(9), ..Tamper::default() }, ..tester.unit().ask_probe() })
}

pub(super) fn check_two_connections(tester: &mut LinkTester) -> Result<(), Stop> {
    tester.request_probe()?;
    tester.idle(tester.link().silence())?;
    if tester.has_failed() {
        return Ok(());
    }
    let mut other = tester.session().park()?;
    let routing = watch_routing(tester, &mut other);
    close_all(tester, [other]);
    match routing? {
        Routing::Right => Ok(()),
        Routing::Wrong => {
            let accepted = "the reply returns on the connection that asked";
            tester.violates(Rule::TCP_SAME_CONNECTION, accepted, "it goes to another connection");
            Ok(())
        }
        Routing::OneAtATime => {
            tester.choose(Rule::TCP_CONN_COUNT, "one at a time".to_owned());
            tester.confirm_alive()?;
            Err(skip("the server takes one connection at a time", None))
        }
    }
}

/// Under one transaction id, each connection asks while the other listens, and then both ask at once.
fn watch_routing(tester: &mut LinkTester, other: &mut Parked) -> Result<Routing, Stop> {
    for _ in 0..2 {
        let is_served = is_served(tester, Some(SHARED_ID))?;
        tester.session().swap(other)?;
        if count_replies(tester)? > 0 {
            return Ok(Routing::Wrong);
        }
        if !is_served || !tester.link().is_connected() {
            return Ok(Routing::OneAtATime);
        }
    }
    let tamper = Tamper { transaction: Some(SHARED_ID), ..Tamper::default() };
    let request = tester.stimulus(&Ask { tamper, ..tester.unit().ask_probe() });
    tester.send(&request, "a read")?;
    tester.session().swap(other)?;
    tester.send(&request, "the same read on another connection")?;
    let on_second = count_replies(tester)?;
    tester.session().swap(other)?;
    Ok(if matches!((count_replies(tester)?, on_second), (0, 2) | (2, 0)) { Routing::Wrong } else { Routing::Right })
}

fn count_replies(tester: &mut LinkTester) -> Result<usize, Stop> {
    let heard = tester.listen(tester.link().silence())?;
    Ok(whole_frames(&heard).into_iter().filter(|frame| frame.starts_with(&SHARED_ID.to_be_bytes())).count())
}

pub(super) fn exceed_connection_limit(tester: &mut LinkTester) -> Result<(), Stop> {
    let wanted =
        tester.unit().profile.limits.connections.map_or(USUAL_CONNECTIONS, |limit| usize::from(limit.get()) + 1);
    let mut parked = Vec::new();
    let opened = open_many(tester, wanted.min(MAX_CONNECTIONS), &mut parked);
    let (served, mut still_open) = (parked.len(), 0);
    for connection in parked {
        tester.session().resume(connection);
        _ = tester.listen(Duration::ZERO);
        still_open += usize::from(tester.link().is_connected());
    }
    tester.session().disconnect();
    let is_newcomer_served = opened?;
    tester.confirm_alive()?;
    let at_least = if is_newcomer_served && still_open == served { "at least " } else { "" };
    tester.choose(Rule::TCP_CONN_COUNT, format!("{at_least}{still_open} at once"));
    // A server that has dropped them all has not clung to the old ones.
    if !is_newcomer_served && still_open > 0 {
        let observed = format!("connection {} is not served", served + 1);
        tester.violates(
            Rule::TCP_CONN_EVICT,
            "the oldest unused connection is closed, and the new one served",
            observed,
        );
    }
    Ok(())
}

/// Returns whether every one of them was served.
fn open_many(tester: &mut LinkTester, count: usize, parked: &mut Vec<Parked>) -> Result<bool, Stop> {
    tester.request_probe()?;
    parked.push(tester.session().park()?);
    while parked.len() < count {
        // One connection may be lost by chance.
        if !is_served(tester, None)? && !is_served(tester, None)? {
            return Ok(false);
        }
        parked.push(tester.session().park()?);
    }
    Ok(true)
}

pub(super) fn stall_one_connection(tester: &mut LinkTester) -> Result<(), Stop> {
    let half = half_a_request(tester);
    tester.send(&half, "half a request, on a connection that stays open")?;
    let stalled = tester.session().park()?;
    let is_served = is_served(tester, None);
    close_all(tester, [stalled]);
    tester.choose(
        Rule::TCP_STALLED_PEER,
        if is_served? { "another client is served" } else { "another client is held up" }.to_owned(),
    );
    tester.confirm_alive()
}

pub(super) fn ask_and_half_close(tester: &mut LinkTester) -> Result<(), Stop> {
    let request = tester.stimulus(&tester.unit().ask_probe());
    tester.send(&request, "a read, then the end of the stream")?;
    let heard = tester.session().half_close()?;
    tester.choose(Rule::TCP_HALF_CLOSE, if heard.is_empty() { "no reply" } else { "the reply still comes" }.to_owned());
    tester.confirm_alive()
}

/// A client vanishes in the middle of a request, politely and then with a reset. Nothing of it may carry over.
pub(super) fn abandon_requests(tester: &mut LinkTester) -> Result<(), Stop> {
    let usual = tester.request_probe()?;
    for with_reset in [false, true] {
        let half = half_a_request(tester);
        tester.send(&half, "half a request, then the client is gone")?;
        tester.session().sleep(Duration::from_millis(10));
        if with_reset {
            tester.session().abort()
        } else {
            tester.session().disconnect()
        }
        let heard = tester.trial(&tester.unit().ask_probe(), Purpose::Step, Some(Wait::Full))?.heard;
        let is_misread = matches!(heard.outcome, Outcome::Refused(Exception(1..=3)) | Outcome::Garbled)
            || heard.outcome.is_missing();
        if usual.outcome == Outcome::Normal && is_misread || heard.defects.len() > usual.defects.len() {
            let observed = heard.defects.first().map_or(heard.outcome.to_string(), |defect| defect.observed.clone());
            tester.violates(Rule::TCP_RECONNECT, "the next connection is served as usual", observed);
            tester.confirm_alive()?;
        }
    }
    Ok(())
}

pub(super) fn leave_idle(tester: &mut LinkTester) -> Result<(), Stop> {
    tester.request_probe()?;
    tester.idle(IDLE)?;
    let state = if tester.link().is_connected() { "kept for" } else { "closed within" };
    tester.choose(Rule::TCP_IDLE, format!("an unused connection is {state} {IDLE:?}"));
    tester.request_probe().map(drop)
}
