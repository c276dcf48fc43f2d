//! The reference device on the host: one device state behind any number of ports. It does no I/O and reads no clock.

mod plain;
mod station;

use std::time::Duration;

use mbspec_device::{Model, Server};
use mbspec_scenarios::Profile;
use mbspec_wire::line::Line;
use mbspec_wire::{Framing, Table};

use self::plain::PlainModel;
use self::station::Station;
use crate::error::Error;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct PortId(u64);

#[derive(Debug, Clone, Copy)]
pub(crate) struct PortKind {
    pub framing: Framing,
    pub line: Line,
    /// The link delivers bytes in batches, so its gaps mean nothing.
    pub batched: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Output {
    Bytes(Vec<u8>),
    Close,
}

pub(crate) trait Device: Send {
    /// A new connection or line. `None` refuses it.
    fn open(&mut self, kind: PortKind, now: Duration) -> Option<PortId>;

    fn close(&mut self, port: PortId);

    fn on_bytes(&mut self, port: PortId, bytes: &[u8], now: Duration);

    /// The next thing that is due on the port.
    fn poll(&mut self, port: PortId, now: Duration) -> Option<Output>;

    /// When `poll` should next be called.
    fn next_deadline(&self, port: PortId) -> Option<Duration>;

    /// When the next reply that is already in hand falls due.
    fn next_output(&self, port: PortId) -> Option<Duration>;

    /// The device's data as of `now`.
    fn model(&mut self, now: Duration) -> &mut dyn Model;
}

pub(crate) fn build(profile: &Profile, unit: u8) -> Result<Box<dyn Device>, Error> {
    let mut server = Box::new(Server::new(unit, PlainModel::new(profile)?));
    for (table, start, items) in initial_contents(profile) {
        server.model_mut().preload(table, start, &items).map_err(|_| {
            Error::Usage(format!("the profile gives {} {start} a value, and no block holds it. Add one.", table.item()))
        })?;
    }
    Ok(Box::new(Station::new(server, profile)))
}

fn initial_contents(profile: &Profile) -> impl Iterator<Item = (Table, u16, Vec<u16>)> {
    let blocks = profile.blocks().iter().map(|block| (block.table, block.start, block.initial.clone()));
    blocks.chain(profile.values.iter().filter_map(|value| {
        let place = profile.place(value).ok()?;
        Some((place.table, place.span.start, place.items(value.initial.as_ref().or(value.equals.as_ref())?)?))
    }))
}
