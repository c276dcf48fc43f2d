use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use mbspec_device::{Action, Event, Model, Port};
use mbspec_scenarios::Profile;

use super::{AnyServer, Device, Output, PortId, PortKind};

/// The connections that a device takes if its profile names no limit.
const DEFAULT_CONNECTIONS: usize = 4096;

/// A server and its ports. At its limit, a new connection displaces the one that has been unused for longest.
pub(super) struct Station {
    server: AnyServer,
    ports: BTreeMap<PortId, Attached>,
    most_connections: usize,
    opened: u64,
}

struct Attached {
    port: Port,
    /// A TCP connection that the device still serves.
    takes_a_slot: bool,
    last_used: Duration,
    outbox: VecDeque<(Duration, Output)>,
}

impl Attached {
    fn queue(&mut self, action: Option<Action>, now: Duration) {
        match action {
            Some(Action::Send(frame)) => self.outbox.push_back((now, Output::Bytes(frame.to_vec()))),
            Some(_) => self.hang_up(now),
            None => {}
        }
    }

    fn hang_up(&mut self, now: Duration) {
        self.takes_a_slot = false;
        self.outbox.push_back((now, Output::Close));
    }

    fn is_closing(&self) -> bool {
        matches!(self.outbox.back(), Some((_, Output::Close)))
    }
}

impl Station {
    pub fn new(server: AnyServer, profile: &Profile) -> Self {
        let most_connections = profile.limits.connections.map_or(DEFAULT_CONNECTIONS, |limit| limit.get().into());
        Self { server, ports: BTreeMap::new(), most_connections, opened: 0 }
    }

    fn make_room(&mut self, now: Duration) {
        if self.ports.values().filter(|port| port.takes_a_slot).count() >= self.most_connections
            && let Some(oldest) =
                self.ports.values_mut().filter(|port| port.takes_a_slot).min_by_key(|port| port.last_used)
        {
            oldest.hang_up(now);
        }
    }
}

impl Device for Station {
    fn open(&mut self, kind: PortKind, now: Duration) -> Option<PortId> {
        let takes_a_slot = !kind.framing.is_serial();
        if takes_a_slot {
            self.make_room(now);
        } else {
            self.server.model_mut().on_event(Event::Attached(kind.framing, kind.line));
        }
        let port = if kind.batched { Port::batched } else { Port::serial }(kind.framing, kind.line);
        self.opened += 1;
        self.ports
            .insert(PortId(self.opened), Attached { port, takes_a_slot, last_used: now, outbox: VecDeque::new() });
        Some(PortId(self.opened))
    }

    fn close(&mut self, port: PortId) {
        self.ports.remove(&port);
    }

    fn on_bytes(&mut self, port: PortId, bytes: &[u8], now: Duration) {
        let Some(attached) = self.ports.get_mut(&port) else { return };
        attached.last_used = now;
        for byte in bytes {
            if attached.is_closing() {
                return;
            }
            let action = attached.port.on_byte(&mut self.server, *byte, now);
            attached.queue(action, now);
        }
    }

    fn poll(&mut self, port: PortId, now: Duration) -> Option<Output> {
        let attached = self.ports.get_mut(&port)?;
        let action = attached.port.on_time(&mut self.server, now);
        attached.queue(action, now);
        attached.outbox.pop_front_if(|(due, _)| *due <= now).map(|(_, output)| output)
    }

    fn next_deadline(&self, port: PortId) -> Option<Duration> {
        self.ports.get(&port)?.port.next_deadline().into_iter().chain(self.next_output(port)).min()
    }

    fn next_output(&self, port: PortId) -> Option<Duration> {
        self.ports.get(&port)?.outbox.front().map(|(due, _)| *due)
    }

    fn model(&mut self, now: Duration) -> &mut dyn Model {
        self.server.model_mut().advance(now);
        self.server.model_mut()
    }
}
