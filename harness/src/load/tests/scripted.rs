//! A Modbus TCP server whose every reply under load is scripted.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use mbspec_device::Model;
use mbspec_simulator::{Device, Output, PortId, PortKind};

/// The requests before a load begins come within this time, and are served at once.
const SET_UP: Duration = Duration::from_millis(20);

/// From the number of a request in the load, the time since the first, and the right reply, to what is sent and when.
type Script = Box<dyn FnMut(u64, Duration, Vec<u8>) -> Vec<(Duration, Output)> + Send>;

pub(super) struct Scripted {
    correct: Box<dyn Device>,
    script: Script,
    /// When it refuses connections, on the script's clock.
    refusing: Range<Duration>,
    began: Option<Duration>,
    count: u64,
    owed: BTreeMap<(PortId, Duration, u64, usize), Output>,
}

impl Scripted {
    pub fn new(correct: Box<dyn Device>, script: Script, refusing: Range<Duration>) -> Self {
        Self { correct, script, refusing, began: None, count: 0, owed: BTreeMap::new() }
    }
}

impl Device for Scripted {
    fn open(&mut self, kind: PortKind, now: Duration) -> Option<PortId> {
        let is_refusing = self.began.is_some_and(|began| self.refusing.contains(&(now - began)));
        if is_refusing { None } else { self.correct.open(kind, now) }
    }

    fn close(&mut self, port: PortId) {
        self.owed.retain(|(own, ..), _| *own != port);
        self.correct.close(port);
    }

    fn on_bytes(&mut self, port: PortId, bytes: &[u8], now: Duration) {
        for request in bytes.chunks(12) {
            let mut reply = Vec::new();
            _ = self.correct.exchange(port, request, now, &mut reply);
            let outputs = if now < SET_UP {
                vec![(Duration::ZERO, Output::Bytes(reply))]
            } else {
                self.count += 1;
                (self.script)(self.count - 1, now - *self.began.get_or_insert(now), reply)
            };
            let outputs = outputs.into_iter().enumerate();
            self.owed.extend(outputs.map(|(index, (delay, output))| ((port, now + delay, self.count, index), output)));
        }
    }

    fn poll(&mut self, port: PortId, now: Duration) -> Option<Output> {
        let key = *self.owed.keys().find(|(own, at, ..)| *own == port && *at <= now)?;
        self.owed.remove(&key)
    }

    fn next_deadline(&self, port: PortId) -> Option<Duration> {
        self.next_output(port)
    }

    fn next_output(&self, port: PortId) -> Option<Duration> {
        self.owed.keys().find(|(own, ..)| *own == port).map(|(_, at, ..)| *at)
    }

    fn model(&mut self, now: Duration) -> &mut dyn Model {
        self.correct.model(now)
    }
}
