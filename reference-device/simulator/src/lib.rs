//! The reference device on a host: one device state behind any number of ports. It does no I/O and reads no clock.
//!
//! [`build`] makes a [`Device`] from a profile: a server, or a gateway with servers behind it, inside the faults and
//! oddities of [`quirks`]. [`build_on_line`] puts it on a virtual serial line. The caller brings the bytes and the time.

mod fnio;
mod gateway;
mod layers;
mod mbap;
mod plain;
pub mod quirks;
mod reset;
mod station;
mod tr600;
mod virtual_line;

use std::ops::ControlFlow;
use std::time::Duration;

use mbspec_device::{InputError, Model, Server};
use mbspec_scenarios::Profile;
use mbspec_scenarios::profile::ModelName;
use mbspec_wire::line::Line;
use mbspec_wire::{Framing, Table};

use self::plain::PlainModel;
pub use self::reset::DTR;
use self::reset::Resetting;
use self::virtual_line::VirtualLine;
pub use self::virtual_line::{Conditions, USB_FRAME};

/// The connections that a device takes if its profile names no limit.
pub const DEFAULT_CONNECTIONS: usize = 4096;

/// Why the device cannot be made or changed as asked, in words for the user.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct SimulatorError(String);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct PortId(u64);

#[derive(Debug, Clone, Copy)]
pub struct PortKind {
    pub framing: Framing,
    pub line: Line,
    /// The link delivers bytes in batches, so its gaps mean nothing.
    pub batched: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Output {
    Bytes(Vec<u8>),
    Close,
}

pub trait Device: Send {
    /// A new connection or line. `None` refuses it.
    fn open(&mut self, kind: PortKind, now: Duration) -> Option<PortId>;

    fn close(&mut self, port: PortId);

    fn on_bytes(&mut self, port: PortId, bytes: &[u8], now: Duration);

    /// The next thing that is due on the port.
    fn poll(&mut self, port: PortId, now: Duration) -> Option<Output>;

    /// Takes `bytes`, which may be none, and appends all that is due on the port to `replies`. `Break` closes the port.
    fn exchange(&mut self, port: PortId, bytes: &[u8], now: Duration, replies: &mut Vec<u8>) -> ControlFlow<()> {
        if !bytes.is_empty() {
            self.on_bytes(port, bytes, now);
        }
        collect_due(self, port, now, replies)
    }

    /// Whether a call for one port may have moved another port's deadline since this was last asked.
    fn take_crosstalk(&mut self) -> bool {
        true
    }

    /// When `poll` should next be called.
    fn next_deadline(&self, port: PortId) -> Option<Duration>;

    /// When the next reply that is already in hand falls due.
    fn next_output(&self, port: PortId) -> Option<Duration>;

    /// The device's data as of `now`.
    fn model(&mut self, now: Duration) -> &mut dyn Model;

    /// Changes the device's physical side.
    fn set_input(&mut self, name: &str, value: i32, now: Duration) -> Result<(), SimulatorError> {
        self.model(now).set_input(name, value).map_err(|error| bad_input(name, value, error))
    }
}

fn collect_due<D: Device + ?Sized>(
    device: &mut D,
    port: PortId,
    now: Duration,
    replies: &mut Vec<u8>,
) -> ControlFlow<()> {
    let mut flow = ControlFlow::Continue(());
    while let Some(output) = device.poll(port, now) {
        match output {
            Output::Bytes(bytes) => replies.extend(bytes),
            Output::Close => flow = ControlFlow::Break(()),
        }
    }
    flow
}

type AnyServer = Box<Server<dyn Model + Send>>;

fn bad_input(name: &str, value: i32, error: InputError) -> SimulatorError {
    SimulatorError(format!("`{name}` cannot be set to {value}: {error}."))
}

/// The device, with the named faults and oddities switched on.
pub fn build(profile: &Profile, unit: u8, faults: &[String]) -> Result<Box<dyn Device>, SimulatorError> {
    quirks::build(profile, unit, faults)
}

/// The same on a virtual serial line, beside any neighbours, which are correct devices of the same kind.
pub fn build_on_line(
    profile: &Profile,
    unit: u8,
    faults: &[String],
    conditions: &Conditions,
) -> Result<Box<dyn Device>, SimulatorError> {
    let neighbours = conditions.neighbours.iter().map(|unit| build(profile, *unit, &[]));
    let tested = Resetting::around(build(profile, unit, faults)?, conditions.reset);
    let devices = [Ok(tested)].into_iter().chain(neighbours).collect::<Result<_, _>>()?;
    Ok(Box::new(VirtualLine::new(devices, unit, conditions)))
}

/// One device as the profile describes it, fresh from the factory.
fn server(profile: &Profile, unit: u8) -> Result<AnyServer, SimulatorError> {
    let mut server: AnyServer = match profile.model {
        None => Box::new(Server::new(unit, PlainModel::new(profile)?)),
        Some(ModelName::Tr600) => tr600::server(unit),
        Some(adapter) => fnio::server(adapter, profile, unit)?,
    };
    let model = server.model_mut();
    for (name, value) in &profile.inputs {
        model.set_input(name, *value).map_err(|error| bad_input(name, *value, error))?;
    }
    for (table, start, items) in initial_contents(profile) {
        model.preload(table, start, &items).map_err(|_| {
            SimulatorError(format!(
                "the profile gives {} {start} a value, and no block holds it. Add one.",
                table.item()
            ))
        })?;
    }
    Ok(server)
}

/// A model knows its own identity, so `equals` is an initial value only for plain storage.
fn initial_contents(profile: &Profile) -> impl Iterator<Item = (Table, u16, Vec<u16>)> {
    let blocks = profile.blocks().iter().filter(|block| !block.initial.is_empty());
    blocks.map(|block| (block.table, block.start, block.initial.clone())).chain(profile.values.iter().filter_map(
        |value| {
            let initial = value.initial.as_ref().or(value.equals.as_ref().filter(|_| profile.model.is_none()))?;
            let place = profile.place(value).ok()?;
            Some((place.table, place.span.start, place.items(initial)?))
        },
    ))
}
