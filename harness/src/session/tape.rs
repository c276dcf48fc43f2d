//! Traffic as plain bytes, for a caller that seldom needs to show any of it.

use std::ops::Range;
use std::time::Duration;

use mbspec_reports::{Direction, Transfer};
use mbspec_wire::Hex;

#[derive(Debug, Default)]
pub(crate) struct Tape {
    bytes: Vec<u8>,
    bursts: Vec<Burst>,
}

#[derive(Debug)]
struct Burst {
    /// An index into the transcript.
    exchange: usize,
    direction: Direction,
    at: Duration,
    bytes: Range<usize>,
}

impl Tape {
    /// Received bytes that `follow` the last ones without a gap stay together with them.
    pub(super) fn add(&mut self, exchange: usize, direction: Direction, bytes: &[u8], at: Duration, follow: bool) {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(bytes);
        match self.bursts.last_mut() {
            Some(last) if follow && direction == Direction::Received && last.direction == direction => {
                last.bytes.end = self.bytes.len();
            }
            _ => self.bursts.push(Burst { exchange, direction, at, bytes: start..self.bytes.len() }),
        }
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.bursts.clear();
    }

    fn of(&self, exchange: usize) -> impl Iterator<Item = (&Burst, &[u8])> {
        let bursts = self.bursts.iter().filter(move |burst| burst.exchange == exchange);
        bursts.map(|burst| (burst, &self.bytes[burst.bytes.clone()]))
    }

    pub fn bytes(&self, exchange: usize, direction: Direction) -> Vec<u8> {
        self.of(exchange)
            .filter(|(burst, _)| burst.direction == direction)
            .flat_map(|(_, bytes)| bytes)
            .copied()
            .collect()
    }

    pub fn traffic(&self, exchange: usize) -> Vec<Transfer> {
        let transfer = |(burst, bytes): (&Burst, &[u8])| Transfer {
            at_ns: burst.at.as_nanos() as u64,
            direction: burst.direction,
            bytes: Hex(bytes).to_string(),
        };
        self.of(exchange).map(transfer).collect()
    }
}
