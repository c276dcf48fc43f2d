//! The serial side of the gateway: a line that carries one character after another, and the devices on it.

use std::collections::VecDeque;
use std::time::Duration;

use mbspec_device::{Action, Event, InputError, Model, Port};
use mbspec_scenarios::Profile;
use mbspec_wire::Framing;
use mbspec_wire::line::Line;

use crate::SimulatorError;
use crate::{AnyServer, bad_input, server};

/// All that the gateway knows of its serial side. A wrapper around one can watch or spoil the traffic.
pub(super) trait Bus: Send {
    /// The gateway starts to send a frame.
    fn send(&mut self, frame: &[u8], now: Duration);

    /// Does what is due, up to the next character that reaches the gateway.
    fn poll(&mut self, now: Duration) -> Option<u8>;

    /// When `poll` must next be called.
    fn next_event(&self) -> Option<Duration>;

    /// The data of the unit under test.
    fn model(&mut self, now: Duration) -> &mut dyn Model;

    fn set_input(&mut self, name: &str, value: i32, now: Duration) -> Result<(), SimulatorError>;
}

/// Reference devices on a two-wire line, where each hears the others too.
pub(super) struct Devices {
    line: Line,
    /// Never empty.
    nodes: Vec<Node>,
    under_test: usize,
    /// In the order of their ends.
    wire: VecDeque<Character>,
}

struct Node {
    /// The address that it started with, which names its inputs.
    unit: u8,
    server: AnyServer,
    /// `None` while it is switched off.
    port: Option<Port>,
}

struct Character {
    byte: u8,
    end: Duration,
    /// The index of a node, or `None` for the gateway.
    sender: Option<usize>,
}

impl Node {
    fn model(&mut self, now: Duration) -> &mut dyn Model {
        self.server.model_mut().advance(now);
        self.server.model_mut()
    }
}

impl Devices {
    /// `units` is not empty. If `under_test` is not among them, the first stands in for it.
    pub fn new(profile: &Profile, units: &[u8], under_test: u8) -> Result<Self, SimulatorError> {
        let line = profile.line(Framing::Rtu);
        let attach = |&unit| {
            let mut server = server(profile, unit)?;
            server.model_mut().on_event(Event::Attached(Framing::Rtu, line));
            Ok(Node { unit, server, port: Some(Port::serial(Framing::Rtu, line)) })
        };
        Ok(Self {
            line,
            nodes: units.iter().map(attach).collect::<Result<_, SimulatorError>>()?,
            under_test: units.iter().position(|unit| *unit == under_test).unwrap_or(0),
            wire: VecDeque::new(),
        })
    }

    /// Two senders at once spoil each other's frames.
    fn transmit(&mut self, sender: Option<usize>, frame: &[u8], now: Duration) {
        for (index, &byte) in frame.iter().enumerate() {
            let end = now + self.line.chars(index + 1);
            self.wire.insert(self.wire.partition_point(|other| other.end <= end), Character { byte, end, sender });
        }
    }

    fn drive(&mut self, index: usize, now: Duration, step: impl FnOnce(&mut Port, &mut AnyServer) -> Option<Action>) {
        let Node { server, port, .. } = &mut self.nodes[index];
        if let Some(Action::Send(reply)) = port.as_mut().and_then(|port| step(port, server)) {
            self.transmit(Some(index), &reply, now);
        }
    }

    /// Splits `unit.N.NAME`. Any other name is an input of the unit under test.
    fn find_input<'a>(&self, name: &'a str) -> Result<(usize, &'a str), SimulatorError> {
        let Some((unit, input)) = name.strip_prefix("unit.").and_then(|rest| rest.split_once('.')) else {
            return Ok((self.under_test, name));
        };
        let index = self.nodes.iter().position(|node| unit.parse() == Ok(node.unit)).ok_or_else(|| {
            let units: Vec<_> = self.nodes.iter().map(|node| node.unit.to_string()).collect();
            SimulatorError(format!("`{name}` names no device behind the gateway. Its units are: {}.", units.join(", ")))
        })?;
        Ok((index, input))
    }
}

impl Bus for Devices {
    fn send(&mut self, frame: &[u8], now: Duration) {
        self.transmit(None, frame, now);
    }

    fn poll(&mut self, now: Duration) -> Option<u8> {
        while let Some(Character { byte, sender, .. }) = self.wire.pop_front_if(|character| character.end <= now) {
            for index in (0..self.nodes.len()).filter(|index| Some(*index) != sender) {
                self.drive(index, now, |port, server| port.on_byte(server.as_mut(), byte, now));
            }
            if sender.is_some() {
                return Some(byte);
            }
        }
        for index in 0..self.nodes.len() {
            self.drive(index, now, |port, server| port.on_time(server.as_mut(), now));
        }
        None
    }

    fn next_event(&self) -> Option<Duration> {
        let deadlines = self.nodes.iter().filter_map(|node| node.port.as_ref()?.next_deadline());
        deadlines.chain(self.wire.front().map(|character| character.end)).min()
    }

    fn model(&mut self, now: Duration) -> &mut dyn Model {
        self.nodes[self.under_test].model(now)
    }

    fn set_input(&mut self, name: &str, value: i32, now: Duration) -> Result<(), SimulatorError> {
        let (index, input) = self.find_input(name)?;
        let node = &mut self.nodes[index];
        match (input, value) {
            ("power", 0) => {
                node.port = None;
                self.wire.retain(|character| character.sender != Some(index));
                Ok(())
            }
            ("power", 1) => {
                node.port.get_or_insert_with(|| Port::serial(Framing::Rtu, self.line));
                Ok(())
            }
            ("power", _) => Err(InputError::BadValue { allowed: "0 (off) or 1 (on)" }),
            _ => node.model(now).set_input(input, value).map_err(|error| match error {
                InputError::UnknownName { known: "none" } => InputError::UnknownName { known: "power, unit.N.power" },
                other => other,
            }),
        }
        .map_err(|error| bad_input(name, value, error))
    }
}
