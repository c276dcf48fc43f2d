use std::collections::{BTreeMap, VecDeque};
use std::ops::ControlFlow;
use std::time::Duration;

use mbspec_device::{Action, Event, Model, Port};
use mbspec_scenarios::Profile;
use mbspec_wire::Exception;

use super::layers::Layers;
use super::mbap::{Piece, Splitter, refusal};
use super::{DEFAULT_CONNECTIONS, Device, Output, PortId, PortKind, collect_due};

/// A server and its ports. At its limit, a new connection displaces the one that has been unused for longest.
pub(super) struct Station {
    layers: Layers,
    ports: BTreeMap<PortId, Attached>,
    most_connections: usize,
    /// The requests that may be pending on one TCP connection.
    most_pending: Option<usize>,
    opened: u64,
    has_displaced: bool,
}

struct Attached {
    port: Port,
    /// A TCP connection that the device still serves.
    takes_a_slot: bool,
    last_used: Duration,
    outbox: VecDeque<(Duration, Output)>,
    limiter: Option<Limiter>,
}

/// Follows a TCP stream, to keep the requests beyond the transaction limit from the server.
struct Limiter {
    most_pending: usize,
    splitter: Splitter,
    /// The request that is arriving began when the limit had been reached.
    is_surplus: bool,
}

impl Attached {
    /// Takes the byte if it belongs to a request beyond the limit, and answers that request with exception 06.
    fn turns_away(&mut self, byte: u8, now: Duration) -> bool {
        let Some(limiter) = &mut self.limiter else { return false };
        if limiter.splitter.is_between_frames() {
            limiter.is_surplus = self.outbox.len() >= limiter.most_pending;
        }
        let piece = limiter.splitter.on_byte(byte);
        if !limiter.is_surplus {
            return false;
        }
        match piece {
            Some(Piece::Request(request)) => self.outbox.push_back((now, refusal(&request, Exception::BUSY))),
            Some(Piece::OutOfStep) => self.hang_up(now),
            None => {}
        }
        true
    }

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
    pub fn new(layers: Layers, profile: &Profile) -> Self {
        let most_connections = profile.limits.connections.map_or(DEFAULT_CONNECTIONS, |limit| limit.get().into());
        let most_pending = profile.limits.pipeline.map(|limit| limit.get().into());
        Self { layers, ports: BTreeMap::new(), most_connections, most_pending, opened: 0, has_displaced: false }
    }

    fn make_room(&mut self, now: Duration) {
        if self.ports.len() >= self.most_connections
            && self.ports.values().filter(|port| port.takes_a_slot).count() >= self.most_connections
            && let Some(oldest) =
                self.ports.values_mut().filter(|port| port.takes_a_slot).min_by_key(|port| port.last_used)
        {
            oldest.hang_up(now);
            self.has_displaced = true;
        }
    }
}

impl Device for Station {
    fn open(&mut self, kind: PortKind, now: Duration) -> Option<PortId> {
        let takes_a_slot = !kind.framing.is_serial();
        if takes_a_slot {
            self.make_room(now);
        } else {
            self.layers.server.model_mut().on_event(Event::Attached(kind.framing, kind.line));
        }
        let port = if kind.batched { Port::batched } else { Port::serial }(kind.framing, kind.line);
        let limiter = self.most_pending.filter(|_| takes_a_slot).map(|most_pending| Limiter {
            most_pending,
            splitter: Splitter::default(),
            is_surplus: false,
        });
        self.opened += 1;
        self.ports.insert(
            PortId(self.opened),
            Attached { port, takes_a_slot, last_used: now, outbox: VecDeque::new(), limiter },
        );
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
            if !attached.turns_away(*byte, now) {
                let action = attached.port.on_byte(&mut self.layers, *byte, now);
                attached.queue(action, now);
            }
        }
    }

    fn poll(&mut self, port: PortId, now: Duration) -> Option<Output> {
        let attached = self.ports.get_mut(&port)?;
        let action = attached.port.on_time(&mut self.layers, now);
        attached.queue(action, now);
        attached.outbox.pop_front_if(|(due, _)| *due <= now).map(|(_, output)| output)
    }

    fn exchange(&mut self, port: PortId, bytes: &[u8], now: Duration, replies: &mut Vec<u8>) -> ControlFlow<()> {
        match self.ports.get_mut(&port) {
            _ if bytes.is_empty() => {}
            // Nothing waits and nothing is counted, so the replies can bypass the outbox.
            Some(attached) if attached.takes_a_slot && attached.limiter.is_none() && attached.outbox.is_empty() => {
                attached.last_used = now;
                return attached.port.on_bytes(&mut self.layers, bytes, now, |reply| replies.extend_from_slice(reply));
            }
            _ => self.on_bytes(port, bytes, now),
        }
        collect_due(self, port, now, replies)
    }

    fn take_crosstalk(&mut self) -> bool {
        std::mem::take(&mut self.has_displaced)
    }

    fn next_deadline(&self, port: PortId) -> Option<Duration> {
        self.ports.get(&port)?.port.next_deadline().into_iter().chain(self.next_output(port)).min()
    }

    fn next_output(&self, port: PortId) -> Option<Duration> {
        self.ports.get(&port)?.outbox.front().map(|(due, _)| *due)
    }

    fn model(&mut self, now: Duration) -> &mut dyn Model {
        self.layers.server.model_mut().advance(now);
        self.layers.server.model_mut()
    }
}

#[cfg(test)]
mod tests {
    use mbspec_scenarios::Source;
    use mbspec_wire::{Framing, Header};
    use proptest::prelude::*;

    use super::*;
    use crate::build;
    use mbspec_scenarios::stimulus::frame;

    const READ: [u8; 5] = [3, 0, 0, 0, 1];

    fn connect(limits: &str) -> (Box<dyn Device>, [PortId; 2]) {
        let text =
            format!("name = 't'\n{limits}\n[[block]]\ntable = 'holding'\nstart = 0\ncount = 1\naccess = 'write'");
        let profile = Profile::parse(&Source::new("t.toml", text)).unwrap();
        let kind = PortKind { framing: Framing::Tcp, line: profile.line(Framing::Tcp), batched: true };
        let mut device = build(&profile, 1, &[]).unwrap();
        let ports = [(); 2].map(|()| device.open(kind, Duration::ZERO).unwrap());
        (device, ports)
    }

    fn tcp(transaction: u16, pdu: &[u8]) -> Vec<u8> {
        frame(Framing::Tcp, Header { unit: 0xFF, transaction }, pdu)
    }

    fn answers(device: &mut dyn Device, port: PortId, requests: &[Vec<u8>]) -> Vec<Output> {
        device.on_bytes(port, &requests.concat(), Duration::ZERO);
        std::iter::from_fn(|| device.poll(port, Duration::ZERO)).collect()
    }

    #[test]
    fn a_request_beyond_the_limit_gets_06_and_is_not_carried_out() {
        let (mut device, [port, other]) = connect("limits.pipeline = 2");
        let zero = |id| Output::Bytes(tcp(id, &[3, 2, 0, 0]));
        device.on_bytes(port, &[tcp(1, &READ), tcp(2, &READ)].concat(), Duration::ZERO);
        assert_eq!(answers(device.as_mut(), other, &[tcp(9, &READ)]), [zero(9)]);
        let busy = Output::Bytes(vec![0, 3, 0, 0, 0, 3, 0xFF, 0x86, 0x06]);
        assert_eq!(answers(device.as_mut(), port, &[tcp(3, &[6, 0, 0, 0, 7])]), [zero(1), zero(2), busy]);
        assert_eq!(answers(device.as_mut(), port, &[tcp(4, &READ)]), [zero(4)]);
    }

    proptest! {
        #[test]
        fn an_exchange_gives_what_single_bytes_give(
            pieces in prop::collection::vec(prop_oneof![
                8 => any::<u16>().prop_map(|id| tcp(id, &READ)),
                4 => any::<u8>().prop_map(|value| tcp(1, &[6, 0, 0, 0, value])),
                4 => prop::collection::vec(any::<u8>(), 0..=254).prop_map(|pdu| tcp(2, &pdu)),
                1 => Just(vec![0, 3, 0, 1, 0, 2, 0xFF, 7]),
                1 => prop::collection::vec(0..4u8, 1..9),
            ], 1..20),
            chunk in 1..400usize,
        ) {
            let ((mut slow, [port, _]), (mut fast, _)) = (connect(""), connect(""));
            for bytes in pieces.concat().chunks(chunk) {
                let (mut expected, mut replies) = (Vec::new(), Vec::new());
                slow.on_bytes(port, bytes, Duration::ZERO);
                let flow = collect_due(slow.as_mut(), port, Duration::ZERO, &mut expected);
                prop_assert_eq!(fast.exchange(port, bytes, Duration::ZERO, &mut replies), flow);
                prop_assert_eq!(replies, expected);
                if flow.is_break() {
                    break;
                }
            }
        }
    }

    #[test]
    fn without_a_limit_every_request_is_served() {
        let (mut device, [port, _]) = connect("");
        let requests: Vec<_> = (0..300).map(|id| tcp(id, &READ)).collect();
        let replies: Vec<_> = (0..300).map(|id| Output::Bytes(tcp(id, &[3, 2, 0, 0]))).collect();
        assert_eq!(answers(device.as_mut(), port, &requests), replies);
    }
}
