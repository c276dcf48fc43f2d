//! Juggling TCP connections.

use std::time::Duration;

use mbspec_oracle::Outcome;
use mbspec_reports::Purpose;
use mbspec_scenarios::Rule;
use mbspec_scenarios::scenario::{Ask, Tamper};
use mbspec_scenarios::stimulus::Stimulus;
use mbspec_wire::Exception;

use super::pipeline::whole_frames;
use crate::run::case::skip;
use crate::run::tester::{Stop, Tester};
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

impl Tester<'_> {
    /// Whether the probe is answered on the present connection, or on a new one if there is none. Nothing is judged.
    fn is_served(&mut self, transaction: Option<u16>) -> Result<bool, Stop> {
        let ask = Ask { tamper: Tamper { transaction, ..Tamper::default() }, ..Ask::pdu(self.probe.clone()) };
        match self.attempt(&ask, Purpose::Step, Some(Wait::Full)) {
            Ok(trial) => Ok(!trial.heard.outcome.is_missing()),
            Err(Stop::Lost(_)) => Ok(false),
            Err(stop) => Err(stop),
        }
    }

    fn close_all(&mut self, parked: impl IntoIterator<Item = Parked>) {
        parked.into_iter().for_each(|connection| self.session.resume(connection));
        self.session.disconnect();
    }

    fn half_a_request(&mut self) -> Stimulus {
        self.stimulus(&Ask { tamper: Tamper { keep: Some(9), ..Tamper::default() }, ..Ask::pdu(self.probe.clone()) })
    }

    pub(super) fn check_two_connections(&mut self) -> Result<(), Stop> {
        self.request_probe()?;
        self.idle(self.session.silence())?;
        if self.record.has_failed() {
            return Ok(());
        }
        let mut other = self.session.park()?;
        let routing = self.watch_routing(&mut other);
        self.close_all([other]);
        match routing? {
            Routing::Right => Ok(()),
            Routing::Wrong => {
                let accepted = "the reply returns on the connection that asked";
                self.violates(Rule::TCP_SAME_CONNECTION, accepted, "it goes to another connection");
                Ok(())
            }
            Routing::OneAtATime => {
                self.record.choose(Rule::TCP_CONN_COUNT, "one at a time".to_owned());
                self.confirm_alive()?;
                Err(skip("the server takes one connection at a time", None))
            }
        }
    }

    /// Under one transaction id, each connection asks while the other listens, and then both ask at once.
    fn watch_routing(&mut self, other: &mut Parked) -> Result<Routing, Stop> {
        for _ in 0..2 {
            let is_served = self.is_served(Some(SHARED_ID))?;
            self.session.swap(other)?;
            if self.count_replies()? > 0 {
                return Ok(Routing::Wrong);
            }
            if !is_served || !self.session.is_connected() {
                return Ok(Routing::OneAtATime);
            }
        }
        let tamper = Tamper { transaction: Some(SHARED_ID), ..Tamper::default() };
        let request = self.stimulus(&Ask { tamper, ..Ask::pdu(self.probe.clone()) });
        self.session.send(&request, self.brief.author, "a read")?;
        self.session.swap(other)?;
        self.session.send(&request, self.brief.author, "the same read on another connection")?;
        let on_second = self.count_replies()?;
        self.session.swap(other)?;
        Ok(if matches!((self.count_replies()?, on_second), (0, 2) | (2, 0)) { Routing::Wrong } else { Routing::Right })
    }

    fn count_replies(&mut self) -> Result<usize, Stop> {
        let heard = self.session.listen(self.session.silence())?;
        Ok(whole_frames(&heard).into_iter().filter(|frame| frame.starts_with(&SHARED_ID.to_be_bytes())).count())
    }

    pub(super) fn exceed_connection_limit(&mut self) -> Result<(), Stop> {
        let wanted = self.profile.limits.connections.map_or(USUAL_CONNECTIONS, |limit| usize::from(limit.get()) + 1);
        let mut parked = Vec::new();
        let opened = self.open_many(wanted.min(MAX_CONNECTIONS), &mut parked);
        let (served, mut still_open) = (parked.len(), 0);
        for connection in parked {
            self.session.resume(connection);
            _ = self.session.listen(Duration::ZERO);
            still_open += usize::from(self.session.is_connected());
        }
        self.session.disconnect();
        let is_newcomer_served = opened?;
        self.confirm_alive()?;
        let at_least = if is_newcomer_served && still_open == served { "at least " } else { "" };
        self.record.choose(Rule::TCP_CONN_COUNT, format!("{at_least}{still_open} at once"));
        // A server that has dropped them all has not clung to the old ones.
        if !is_newcomer_served && still_open > 0 {
            let observed = format!("connection {} is not served", served + 1);
            self.violates(
                Rule::TCP_CONN_EVICT,
                "the oldest unused connection is closed, and the new one served",
                observed,
            );
        }
        Ok(())
    }

    /// Returns whether every one of them was served.
    fn open_many(&mut self, count: usize, parked: &mut Vec<Parked>) -> Result<bool, Stop> {
        self.request_probe()?;
        parked.push(self.session.park()?);
        while parked.len() < count {
            // One connection may be lost by chance.
            if !self.is_served(None)? && !self.is_served(None)? {
                return Ok(false);
            }
            parked.push(self.session.park()?);
        }
        Ok(true)
    }

    pub(super) fn stall_one_connection(&mut self) -> Result<(), Stop> {
        let half = self.half_a_request();
        self.session.send(&half, self.brief.author, "half a request, on a connection that stays open")?;
        let stalled = self.session.park()?;
        let is_served = self.is_served(None);
        self.close_all([stalled]);
        self.record.choose(
            Rule::TCP_STALLED_PEER,
            if is_served? { "another client is served" } else { "another client is held up" }.to_owned(),
        );
        self.confirm_alive()
    }

    pub(super) fn ask_and_half_close(&mut self) -> Result<(), Stop> {
        let request = self.stimulus(&Ask::pdu(self.probe.clone()));
        self.session.send(&request, self.brief.author, "a read, then the end of the stream")?;
        let heard = self.session.half_close()?;
        self.record.choose(
            Rule::TCP_HALF_CLOSE,
            if heard.is_empty() { "no reply" } else { "the reply still comes" }.to_owned(),
        );
        self.confirm_alive()
    }

    /// A client vanishes in the middle of a request, politely and then with a reset. Nothing of it may carry over.
    pub(super) fn abandon_requests(&mut self) -> Result<(), Stop> {
        let usual = self.request_probe()?;
        for with_reset in [false, true] {
            let half = self.half_a_request();
            self.session.send(&half, self.brief.author, "half a request, then the client is gone")?;
            self.session.sleep(Duration::from_millis(10));
            if with_reset {
                self.session.abort()
            } else {
                self.session.disconnect()
            }
            let heard = self.trial(&Ask::pdu(self.probe.clone()), Purpose::Step, Some(Wait::Full))?.heard;
            let is_misread = matches!(heard.outcome, Outcome::Refused(Exception(1..=3)) | Outcome::Garbled)
                || heard.outcome.is_missing();
            if usual.outcome == Outcome::Normal && is_misread || heard.defects.len() > usual.defects.len() {
                let observed =
                    heard.defects.first().map_or(heard.outcome.to_string(), |defect| defect.observed.clone());
                self.violates(Rule::TCP_RECONNECT, "the next connection is served as usual", observed);
                self.confirm_alive()?;
            }
        }
        Ok(())
    }

    pub(super) fn leave_idle(&mut self) -> Result<(), Stop> {
        self.request_probe()?;
        self.idle(IDLE)?;
        let state = if self.session.is_connected() { "kept for" } else { "closed within" };
        self.record.choose(Rule::TCP_IDLE, format!("an unused connection is {state} {IDLE:?}"));
        self.request_probe().map(drop)
    }
}
