//! Addressing, broadcast and listen-only mode, and the dispatch of a request to its function.

mod data;
mod diagnostics;
mod files;
mod identification;

use core::time::Duration;

use mbspec_wire::frame::{Frame, split_tcp};
use mbspec_wire::function::{self, diagnostic};
use mbspec_wire::{BROADCAST, Exception, FrameError, Framing, Header, MAX_PDU, Pdu, Request, RequestError, word_at};

use self::diagnostics::Diagnostics;
use crate::{Event, Model, Responder};

/// One device. Any number of [`Port`](crate::Port)s can share it.
///
/// It checks a request in the order function (01), quantity and value (03), address (02), execution (04). Over TCP it
/// answers every unit id.
#[derive(Debug)]
pub struct Server<M: ?Sized> {
    unit: u8,
    diagnostics: Diagnostics,
    model: M,
}

impl<M: Model> Server<M> {
    /// A server at serial address `unit`, unless [`Model::unit`] gives another.
    pub fn new(unit: u8, model: M) -> Self {
        Self { unit, diagnostics: Diagnostics::default(), model }
    }
}

impl<M: Model + ?Sized> Server<M> {
    /// The device's data.
    pub fn model(&self) -> &M {
        &self.model
    }

    /// The device's data, to change it between requests.
    pub fn model_mut(&mut self) -> &mut M {
        &mut self.model
    }

    /// The serial address that the device answers to.
    pub fn unit(&self) -> u8 {
        self.model.unit().unwrap_or(self.unit)
    }

    /// Serves the PDU of an intact frame. `None` is silence.
    pub fn on_request(&mut self, framing: Framing, unit: u8, pdu: &[u8], now: Duration) -> Option<Pdu> {
        let mut reply = Pdu::new();
        self.serve(framing, unit, pdu, now, &mut reply).then_some(reply)
    }

    fn answer(&mut self, framing: Framing, header: Header, pdu: &[u8], now: Duration) -> Option<Frame> {
        let mut reply = Pdu::new();
        self.serve(framing, header.unit, pdu, now, &mut reply).then(|| framing.frame(header, &reply))
    }

    /// Tells whether `reply` is to be sent.
    fn serve(&mut self, framing: Framing, unit: u8, pdu: &[u8], now: Duration, reply: &mut Pdu) -> bool {
        let Some(&code) = pdu.first() else { return false };
        self.model.advance(now);
        self.notice_power_cycle();
        self.model.on_event(Event::IntactFrame);
        self.diagnostics.count(diagnostic::BUS_MESSAGES);
        let broadcast = framing.is_serial() && unit == BROADCAST;
        if framing.is_serial() && !broadcast && unit != self.unit() {
            return false;
        }
        self.model.on_event(Event::Addressed);
        self.diagnostics.on_receive(broadcast);

        let is_restart = code == function::DIAGNOSTICS && word_at(pdu, 1) == Some(diagnostic::RESTART);
        let was_listening = self.diagnostics.listen_only;
        let unicast_only = !function::is_write(code) || code == function::READ_WRITE;
        if (was_listening && !is_restart) || (broadcast && unicast_only) {
            self.diagnostics.count(diagnostic::NO_RESPONSES);
            return false;
        }

        reply.put(&[code]);
        let outcome = self.execute(pdu, reply);
        if let Err(Exception(exception)) = outcome {
            reply.clear();
            reply.put(&[code | function::EXCEPTION_FLAG, exception]);
        }
        let answered = !broadcast && !was_listening && !self.diagnostics.listen_only;
        if let Some(event) = self.diagnostics.on_finish(code, outcome, answered) {
            self.model.on_event(event);
        }
        answered
    }

    fn notice_power_cycle(&mut self) {
        if self.model.take_power_cycle() {
            self.diagnostics = Diagnostics::default();
        }
    }

    /// Appends what follows the function code in the normal reply.
    fn execute(&mut self, pdu: &[u8], reply: &mut Pdu) -> Result<(), Exception> {
        let code = pdu[0];
        if !self.model.supports(code) {
            return Err(Exception::ILLEGAL_FUNCTION);
        }
        let request = Request::parse(pdu).map_err(|error| match error {
            RequestError::UnknownFunction(_) | RequestError::UnknownInterface(_) => Exception::ILLEGAL_FUNCTION,
            _ => Exception::ILLEGAL_VALUE,
        })?;
        // No frame holds such a PDU, but a caller can pass one, and its echo would not fit.
        if pdu.len() > MAX_PDU {
            return Err(Exception::ILLEGAL_VALUE);
        }
        let model = &mut self.model;
        match request {
            Request::Diagnostic { sub, data } => self.diagnostics.serve(model, sub, data, reply)?,
            Request::EventCounter => self.diagnostics.put_event_counter(reply),
            Request::EventLog => self.diagnostics.put_event_log(reply),
            Request::ExceptionStatus => reply.put(&[model.exception_status()]),
            Request::ServerId => identification::put_server_id(model, reply),
            Request::DeviceId { code, object } => identification::read(model, code, object, reply)?,
            Request::ReadFile(groups) => files::read(model, groups, reply)?,
            Request::WriteFile(groups) => {
                files::write(model, groups)?;
                reply.put(&pdu[1..]);
            }
            Request::ReadFifo { address } => files::read_fifo(model, address, reply)?,
            _ => data::serve(model, pdu, request, reply)?,
        }
        Ok(())
    }
}

impl<M: Model + ?Sized> Responder for Server<M> {
    fn delimiter(&self) -> u8 {
        self.diagnostics.delimiter
    }

    fn on_frame(&mut self, framing: Framing, bytes: &[u8], now: Duration) -> Option<Frame> {
        if framing == Framing::Tcp
            && let Ok((header, pdu)) = split_tcp(bytes)
        {
            return self.answer(framing, header, pdu, now);
        }
        match framing.decode(bytes) {
            Ok(adu) => self.answer(framing, adu.header, &adu.pdu, now),
            Err(error) => {
                self.model.advance(now);
                if matches!(error, FrameError::Crc { .. } | FrameError::Lrc { .. }) {
                    self.model.on_event(Event::BadChecksum);
                }
                if framing.is_serial() {
                    self.on_damaged_frame();
                }
                None
            }
        }
    }

    fn on_damaged_frame(&mut self) {
        self.notice_power_cycle();
        self.diagnostics.count(diagnostic::BUS_ERRORS);
    }
}

/// Appending to a reply. Each function checks its limits first, so that its reply fits.
trait Put {
    fn put(&mut self, bytes: &[u8]);

    fn put_words(&mut self, words: &[u16]);
}

impl Put for Pdu {
    #[inline]
    fn put(&mut self, bytes: &[u8]) {
        _ = self.extend_from_slice(bytes);
    }

    #[inline]
    fn put_words(&mut self, words: &[u16]) {
        words.iter().for_each(|word| self.put(&word.to_be_bytes()));
    }
}

fn words(data: &[u8]) -> impl Iterator<Item = u16> {
    data.as_chunks().0.iter().map(|pair| u16::from_be_bytes(*pair))
}
