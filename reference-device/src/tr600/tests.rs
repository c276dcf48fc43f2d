//! The model behind a server, in simulated time. Addresses, ranges and codes are those of the manual's section 5.3.

extern crate std;

mod alarms;
mod registers;

use core::time::Duration;
use std::vec::Vec;

use mbspec_wire::{Exception, Framing};

use super::Tr600;
use crate::{Model, Server};

struct Fixture {
    server: Server<Tr600>,
    now: Duration,
}

impl Fixture {
    fn new() -> Self {
        Self { server: Server::new(1, Tr600::default()), now: Duration::ZERO }
    }

    /// The model learns of it only with the next request or input.
    fn wait(&mut self, time: Duration) {
        self.now += time;
    }

    fn set(&mut self, name: &str, value: i32) {
        self.server.model_mut().advance(self.now);
        self.server.model_mut().set_input(name, value).unwrap();
    }

    fn ask(&mut self, pdu: &[u8]) -> Result<Vec<u8>, Exception> {
        let reply = self.server.on_request(Framing::Rtu, 1, pdu, self.now).unwrap();
        if reply[0] == pdu[0] { Ok(reply.to_vec()) } else { Err(Exception(reply[1])) }
    }

    fn try_read(&mut self, start: u8, quantity: u8) -> Result<Vec<i16>, Exception> {
        let reply = self.ask(&[3, 0, start, 0, quantity])?;
        Ok(reply[2..].as_chunks().0.iter().map(|pair| i16::from_be_bytes(*pair)).collect())
    }

    fn read(&mut self, start: u8, quantity: u8) -> Vec<i16> {
        self.try_read(start, quantity).unwrap()
    }

    fn get(&mut self, address: u8) -> i16 {
        self.read(address, 1)[0]
    }

    fn try_write(&mut self, start: u8, values: &[i16]) -> Result<(), Exception> {
        let head = [16, 0, start, 0, values.len() as u8, 2 * values.len() as u8];
        let pdu: Vec<_> = head.into_iter().chain(values.iter().flat_map(|value| value.to_be_bytes())).collect();
        self.ask(&pdu).map(drop)
    }

    fn put(&mut self, address: u8, value: i16) {
        self.try_write(address, &[value]).unwrap();
    }
}
