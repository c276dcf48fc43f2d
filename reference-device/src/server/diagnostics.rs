//! Functions 8, 11 and 12, with the counters and the event log that they report.

use heapless::Deque;
use mbspec_wire::function::{self, diagnostic::*};
use mbspec_wire::{Exception, Pdu};

use super::Put;
use crate::{Diagnosis, Event, Model};

const LOG_DEPTH: usize = 64;
const STATUS_READY: u16 = 0;

const EVENT_RESTART: u8 = 0x00;
const EVENT_LISTEN_ONLY: u8 = 0x04;
const EVENT_RECEIVE: u8 = 0x80;
const EVENT_SEND: u8 = 0x40;
const WHILE_LISTENING: u8 = 0x20;
const WAS_BROADCAST: u8 = 0x40;

/// What follows a request once it has been counted and logged.
#[derive(Debug, Clone, Copy)]
enum Aftermath {
    Clear,
    Restart { clear_log: bool },
}

#[derive(Debug)]
pub(super) struct Diagnostics {
    pub(super) listen_only: bool,
    pub(super) delimiter: u8,
    /// By sub-function, from `BUS_MESSAGES` up.
    counters: [u16; 8],
    completed: u16,
    /// Newest first.
    log: Deque<u8, LOG_DEPTH>,
    aftermath: Option<Aftermath>,
}

impl Default for Diagnostics {
    fn default() -> Self {
        Self {
            listen_only: false,
            delimiter: b'\n',
            counters: [0; 8],
            completed: 0,
            log: Deque::new(),
            aftermath: None,
        }
    }
}

impl Diagnostics {
    pub(super) fn count(&mut self, sub: u16) {
        let counter = self.counter(sub);
        *counter = counter.wrapping_add(1);
    }

    fn counter(&mut self, sub: u16) -> &mut u16 {
        &mut self.counters[usize::from(sub - BUS_MESSAGES)]
    }

    fn record(&mut self, event: u8) {
        if self.log.is_full() {
            self.log.pop_back();
        }
        _ = self.log.push_front(event);
    }

    pub(super) fn on_receive(&mut self, broadcast: bool) {
        self.count(SERVER_MESSAGES);
        let listening = if self.listen_only { WHILE_LISTENING } else { 0 };
        self.record(EVENT_RECEIVE | listening | if broadcast { WAS_BROADCAST } else { 0 });
    }

    /// Counts and logs the end of a request, then carries out a clear or restart that it asked for.
    pub(super) fn on_finish(&mut self, code: u8, outcome: Result<(), Exception>, answered: bool) -> Option<Event> {
        if !answered {
            self.count(NO_RESPONSES);
        }
        if outcome.is_ok() && code != function::EVENT_COUNTER {
            self.completed = self.completed.wrapping_add(1);
        }
        let sent = outcome.err().filter(|_| answered);
        sent.into_iter().for_each(|exception| self.count_exception(exception));
        let cause = match sent {
            Some(Exception(1..=3)) => 0x01,
            Some(Exception::DEVICE_FAILURE) => 0x02,
            Some(Exception::ACKNOWLEDGE | Exception::BUSY) => 0x04,
            Some(Exception::NEGATIVE_ACKNOWLEDGE) => 0x08,
            _ => 0,
        };
        self.record(EVENT_SEND | cause | if self.listen_only { WHILE_LISTENING } else { 0 });

        let aftermath = self.aftermath.take()?;
        self.counters = [0; 8];
        self.completed = 0;
        let Aftermath::Restart { clear_log } = aftermath else { return Some(Event::CountersCleared) };
        if clear_log {
            self.log.clear();
        }
        self.listen_only = false;
        self.record(EVENT_RESTART);
        Some(Event::Restarted)
    }

    fn count_exception(&mut self, exception: Exception) {
        self.count(EXCEPTIONS);
        match exception {
            Exception::BUSY => self.count(BUSY),
            Exception::NEGATIVE_ACKNOWLEDGE => self.count(NAKS),
            _ => {}
        }
    }

    pub(super) fn serve<M: Model + ?Sized>(
        &mut self,
        model: &mut M,
        sub: u16,
        data: &[u8],
        reply: &mut Pdu,
    ) -> Result<(), Exception> {
        reply.put_words(&[sub]);
        if sub == LOOPBACK {
            reply.put(data);
            return Ok(());
        }
        let refusal = if is_defined(sub) { Exception::ILLEGAL_VALUE } else { Exception::ILLEGAL_FUNCTION };
        let data = u16::from_be_bytes(data.try_into().map_err(|_| refusal)?);
        let answer = match model.diagnostic(sub, data) {
            Diagnosis::Standard => self.serve_standard(sub, data)?,
            Diagnosis::Reply(answer) => answer,
            Diagnosis::Restart => {
                self.aftermath = Some(Aftermath::Restart { clear_log: true });
                data
            }
            Diagnosis::Refuse(exception) => return Err(exception),
        };
        reply.put_words(&[answer]);
        Ok(())
    }

    fn serve_standard(&mut self, sub: u16, data: u16) -> Result<u16, Exception> {
        match (sub, data) {
            _ if !is_defined(sub) => return Err(Exception::ILLEGAL_FUNCTION),
            (RESTART, 0 | CLEAR_LOG) => self.aftermath = Some(Aftermath::Restart { clear_log: data == CLEAR_LOG }),
            (SET_DELIMITER, _) if data & 0xFF == 0 => self.delimiter = data.to_be_bytes()[0],
            (_, 1..) => return Err(Exception::ILLEGAL_VALUE),
            (LISTEN_ONLY, _) => {
                self.listen_only = true;
                self.record(EVENT_LISTEN_ONLY);
            }
            (CLEAR_COUNTERS, _) => self.aftermath = Some(Aftermath::Clear),
            (CLEAR_OVERRUNS, _) => *self.counter(OVERRUNS) = 0,
            (BUS_MESSAGES..=OVERRUNS, _) => return Ok(*self.counter(sub)),
            _ => {}
        }
        Ok(data)
    }

    pub(super) fn put_event_counter(&self, reply: &mut Pdu) {
        reply.put_words(&[STATUS_READY, self.completed]);
    }

    pub(super) fn put_event_log(&mut self, reply: &mut Pdu) {
        reply.put(&[6 + self.log.len() as u8]);
        reply.put_words(&[STATUS_READY, self.completed, *self.counter(BUS_MESSAGES)]);
        self.log.iter().for_each(|event| reply.put(&[*event]));
    }
}
