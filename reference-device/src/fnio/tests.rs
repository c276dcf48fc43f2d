//! The models as a master sees them. Expected values are those of the manuals, or of docs/devices/fnio-model.md.

extern crate std;

mod behaviour;
mod images;
mod registers;

use core::time::Duration;
use std::vec::Vec;

use mbspec_wire::{Framing, word_at};
use proptest::prelude::*;

use super::{Na917x, Na937x};
use crate::{Model, Server};

/// A device on a serial line, and the master's side of it. An error is an exception code.
struct Fixture<M> {
    server: Server<M>,
    unit: u8,
    now: Duration,
}

fn adapter() -> Fixture<Na917x> {
    Fixture::new(Na917x::na9173(7))
}

fn controller() -> Fixture<Na937x> {
    Fixture::new(Na937x::na9373(7))
}

fn bytes(words: &[u16]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

impl<M: Model> Fixture<M> {
    fn new(model: M) -> Self {
        Self { server: Server::new(7, model), unit: 7, now: Duration::ZERO }
    }

    fn send(&mut self, pdu: &[u8]) -> Option<Vec<u8>> {
        self.server.on_request(Framing::Rtu, self.unit, pdu, self.now).map(|reply| reply.to_vec())
    }

    fn ask(&mut self, function: u8, fields: &[u16], tail: &[u8]) -> Result<Vec<u8>, u8> {
        let reply = self.send(&[&[function], &bytes(fields)[..], tail].concat()).unwrap();
        if reply[0] == function { Ok(reply) } else { Err(reply[1]) }
    }

    fn read_with(&mut self, function: u8, start: u16, count: u16) -> Result<Vec<u16>, u8> {
        let reply = self.ask(function, &[start, count], &[])?;
        Ok(reply[2..].chunks(2).map(|pair| word_at(pair, 0).unwrap()).collect())
    }

    fn read(&mut self, start: u16, count: u16) -> Result<Vec<u16>, u8> {
        self.read_with(3, start, count)
    }

    fn word(&mut self, address: u16) -> u16 {
        self.read(address, 1).unwrap()[0]
    }

    fn write(&mut self, start: u16, values: &[u16]) -> Result<(), u8> {
        let data = [&[2 * values.len() as u8], &bytes(values)[..]].concat();
        self.ask(16, &[start, values.len() as u16], &data).map(drop)
    }

    fn diagnose(&mut self, sub: u16, data: u16) -> Result<u16, u8> {
        self.ask(8, &[sub, data], &[]).map(|reply| word_at(&reply, 3).unwrap())
    }

    fn restart(&mut self) {
        self.diagnose(1, 0).unwrap();
    }

    fn set(&mut self, name: &str, value: i32) {
        self.server.model_mut().set_input(name, value).unwrap();
    }

    fn fit(&mut self, modules: &[i32]) {
        self.set("slots", 0);
        for (slot, number) in (1..).zip(modules) {
            self.set(&std::format!("slot.{slot:02}.module"), *number);
        }
    }

    fn wait(&mut self, milliseconds: u64) {
        self.now += Duration::from_millis(milliseconds);
        self.server.model_mut().advance(self.now);
    }
}

#[test]
fn an_na9173_leaves_half_of_8_kib_for_the_stack_and_the_port() {
    assert!(size_of::<Server<Na917x>>() <= 4096, "{}", size_of::<Server<Na917x>>());
}

fn stays_whole<M: Model>(mut fixture: Fixture<M>, codes: &[u16], accesses: &[(u16, Vec<u16>)]) {
    fixture.set("slots", 0);
    for (slot, code) in (1..).zip(codes) {
        fixture.set(&std::format!("slot.{slot}.io_code"), i32::from(*code));
    }
    for (address, values) in accesses {
        let before = fixture.read(*address, values.len() as u16);
        if fixture.write(*address, values).is_err() {
            assert_eq!(fixture.read(*address, values.len() as u16), before);
        }
        fixture.restart();
        assert_eq!(fixture.word(0x1110), codes.len() as u16);
    }
}

proptest! {
    #[test]
    fn any_rack_survives_any_write_and_a_refused_one_changes_nothing(
        codes in prop::collection::vec(prop_oneof![any::<u16>(), any::<u16>().prop_map(|code| code & 0xC3C3)], 0..=32),
        accesses in prop::collection::vec(
            (
                prop_oneof![0..0x900u16, 0x1020..0x1030u16, 0x1101..0x1120u16, 0x1600..0x160Au16, Just(0x1620), 0x2000..0x2420u16],
                prop::collection::vec(prop_oneof![0..4u16, any::<u16>()], 1..6),
            ),
            1..20,
        ),
    ) {
        stays_whole(adapter(), &codes, &accesses);
        stays_whole(controller(), &codes, &accesses);
    }
}
