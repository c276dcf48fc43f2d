//! A serial port, which is one connection.

use std::time::Duration;

use mbspec_link::{Arrival, Channel, Link, LinkError};

use super::{Input, Transport};
use crate::load::engine::nanos;

/// A port's timeout counts in milliseconds, so a shorter wait is slept in pieces this long.
const NAP: Duration = Duration::from_micros(400);
const TIMEOUT_STEP: Duration = Duration::from_millis(1);

pub(crate) struct Port {
    link: Box<dyn Link>,
    channel: Channel,
    input: Option<Input>,
    bytes: Vec<u8>,
}

impl Port {
    pub fn new(link: Box<dyn Link>) -> Self {
        Self { link, channel: Channel(0), input: None, bytes: Vec::new() }
    }

    fn note(&mut self, result: Result<Option<Input>, LinkError>) {
        self.input = result.unwrap_or_else(|error| Some(Input::Failed(error)));
    }

    fn receive(&mut self, deadline: Duration) -> Result<Option<Input>, LinkError> {
        loop {
            match self.link.receive(self.channel, deadline.saturating_sub(TIMEOUT_STEP))? {
                Arrival::Bytes(bytes) => {
                    self.bytes = bytes;
                    return Ok(Some(Input::Bytes(self.bytes.len())));
                }
                _ if self.link.now() >= deadline => return Ok(None),
                _ => self.link.sleep_until(deadline.min(self.link.now() + NAP)),
            }
        }
    }
}

impl Transport for Port {
    fn now(&self) -> u64 {
        nanos(self.link.now())
    }

    fn run_delay(&self) -> Option<mbspec_link::os::RunDelay> {
        Some(mbspec_link::os::RunDelay::of_this_thread())
    }

    fn open(&mut self, _lane: usize) {
        let opened = self.link.connect(Duration::ZERO).map(|channel| self.channel = channel);
        self.note(opened.map(|()| Some(Input::Opened)));
    }

    fn close(&mut self, _lane: usize) {
        self.link.release();
    }

    fn send(&mut self, _lane: usize, bytes: &[u8]) {
        let sent = self.link.send(self.channel, bytes);
        self.note(sent.map(|()| None));
    }

    fn wait(&mut self, deadline: u64, _awaited: usize) {
        if self.input.is_none() {
            let received = self.receive(Duration::from_nanos(deadline));
            self.note(received);
        }
    }

    fn next(&mut self, buffer: &mut [u8]) -> Option<(usize, Input)> {
        buffer.iter_mut().zip(self.bytes.drain(..)).for_each(|(place, byte)| *place = byte);
        self.input.take().map(|input| (0, input))
    }
}
