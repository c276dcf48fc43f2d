//! The gateway as the client of its serial line: one request, then its reply or a timeout (SER 2.4.1).

use std::time::Duration;

use mbspec_scenarios::stimulus::frame;
use mbspec_wire::function::EXCEPTION_FLAG;
use mbspec_wire::line::Line;
use mbspec_wire::{Framing, Header, MAX_PDU};

use super::bus::Bus;

pub(super) enum Ending {
    Reply(Vec<u8>),
    NoReply,
}

pub(super) struct Master {
    line: Line,
    timeout: Duration,
    transaction: Option<Transaction>,
    /// The frame that is arriving.
    heard: Vec<u8>,
    /// It is too long, has a gap, or answers nothing.
    is_spoilt: bool,
    /// When the last character on the line ended, whoever sent it.
    last_byte: Option<Duration>,
}

struct Transaction {
    /// The RTU frame.
    request: Vec<u8>,
    is_sent: bool,
    /// The line must have fallen quiet by then or, once the request is sent, the reply must have begun.
    give_up: Duration,
}

impl Master {
    pub fn new(line: Line, timeout: Duration) -> Self {
        Self { line, timeout, transaction: None, heard: Vec::new(), is_spoilt: false, last_byte: None }
    }

    /// The transaction before must have ended.
    pub fn begin(&mut self, unit: u8, pdu: &[u8], bus: &mut impl Bus, now: Duration) {
        let request = frame(Framing::Rtu, Header { unit, transaction: 0 }, pdu);
        let give_up = now.max(self.quiet_at()).saturating_add(self.timeout);
        self.transaction = Some(Transaction { request, is_sent: false, give_up });
        self.send_if_quiet(bus, now);
    }

    /// `now` is the end of the character.
    pub fn on_byte(&mut self, byte: u8, now: Duration) {
        let gap = now.saturating_sub(self.line.chars(1)).saturating_sub(self.last_byte.unwrap_or_default());
        if self.heard.is_empty() {
            self.is_spoilt = !self.transaction.as_ref().is_some_and(|transaction| transaction.is_sent);
        } else {
            self.is_spoilt |= gap > self.line.t15();
        }
        if self.heard.len() < Framing::Rtu.frame_len(MAX_PDU) {
            self.heard.push(byte);
        } else {
            self.is_spoilt = true;
        }
        self.last_byte = self.last_byte.max(Some(now));
    }

    pub fn on_time(&mut self, bus: &mut impl Bus, now: Duration) -> Option<Ending> {
        let reply = if now >= self.quiet_at() { self.take_reply() } else { None };
        self.send_if_quiet(bus, now);
        let is_overdue = self.give_up_at().is_some_and(|time| now >= time);
        let ending = reply.map(Ending::Reply).or(is_overdue.then_some(Ending::NoReply))?;
        self.transaction = None;
        Some(ending)
    }

    pub fn next_deadline(&self) -> Option<Duration> {
        let is_unsent = self.transaction.as_ref().is_some_and(|transaction| !transaction.is_sent);
        let awaits_quiet = is_unsent || !self.heard.is_empty();
        awaits_quiet.then(|| self.quiet_at()).into_iter().chain(self.give_up_at()).min()
    }

    fn quiet_at(&self) -> Duration {
        self.last_byte.map_or(Duration::ZERO, |time| time + self.line.t35())
    }

    /// A reply that has begun in time may take as long as the baud rate makes it.
    fn give_up_at(&self) -> Option<Duration> {
        let is_receiving = !self.heard.is_empty() && !self.is_spoilt;
        self.transaction.as_ref().filter(|_| !is_receiving).map(|transaction| transaction.give_up)
    }

    fn send_if_quiet(&mut self, bus: &mut impl Bus, now: Duration) {
        if now >= self.quiet_at()
            && let Some(transaction) = self.transaction.as_mut().filter(|transaction| !transaction.is_sent)
        {
            let end = now + self.line.chars(transaction.request.len());
            bus.send(&transaction.request, now);
            (transaction.is_sent, transaction.give_up) = (true, end.saturating_add(self.timeout));
            self.last_byte = Some(end);
            self.heard.clear();
        }
    }

    /// Ends the frame that was arriving. Any but the awaited reply is discarded, and the timeout runs on.
    fn take_reply(&mut self) -> Option<Vec<u8>> {
        let reply = Framing::Rtu.decode(&std::mem::take(&mut self.heard)).ok().filter(|_| !self.is_spoilt)?;
        let &[unit, function] = self.transaction.as_ref()?.request.first_chunk()?;
        let is_awaited = reply.header.unit == unit && [function, function | EXCEPTION_FLAG].contains(&reply.pdu[0]);
        is_awaited.then(|| reply.pdu.to_vec())
    }
}
