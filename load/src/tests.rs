//! What only the engine's own link can show: its stalls, and its threads.

use std::time::Duration;

use mbspec_gate::{Gate, Permissions};
use mbspec_link::{Awaited, Channel, Input};
use mbspec_scenarios::Profile;
use mbspec_scenarios::stimulus::{Stimulus, frame};
use mbspec_wire::Header;

use super::*;

const MS: u64 = 1_000_000;

/// A server that answers in a tenth of a millisecond, behind a host that may keep the generator from running.
#[derive(Default)]
struct Host {
    now: u64,
    stall: Option<(u64, u64)>,
    inputs: std::collections::VecDeque<(u64, Channel, Vec<u8>)>,
}

impl Link for Host {
    fn now(&self) -> Duration {
        Duration::from_nanos(self.now)
    }

    fn sleep_until(&mut self, time: Duration) {
        self.now = self.now.max(nanos(time));
    }

    fn sibling(&self) -> Option<Box<dyn Link>> {
        Some(Box::new(Self::default()))
    }

    fn open(&mut self, lane: Channel) {
        self.inputs.push_back((self.now, lane, Vec::new()));
    }

    fn send(&mut self, lane: Channel, bytes: &[u8]) -> Result<(), LinkError> {
        self.inputs.push_back((self.now + MS / 10, lane, [&bytes[..4], &[0, 5, 1, 3, 2, 0, 0]].concat()));
        Ok(())
    }

    fn wait(&mut self, _: Awaited, deadline: Duration) {
        let deadline = nanos(deadline);
        self.now = self.inputs.front().map_or(deadline, |(at, ..)| deadline.min(*at)).max(self.now);
        self.now += self.stall.take_if(|(at, _)| *at <= self.now).map_or(0, |(_, length)| length);
    }

    fn next(&mut self, _: Awaited, buffer: &mut Vec<u8>) -> Option<(Channel, Input)> {
        let (_, lane, bytes) = self.inputs.pop_front_if(|(at, ..)| *at <= self.now)?;
        buffer[..bytes.len()].copy_from_slice(&bytes);
        Some((lane, if bytes.is_empty() { Input::Opened } else { Input::Bytes(bytes.len()) }))
    }
}

fn job(connections: usize) -> Job {
    let (framing, pdu) = (Framing::Tcp, vec![3, 0, 0, 0, 1]);
    let stimulus = Stimulus { bytes: frame(framing, Header { unit: 1, transaction: 1 }, &pdu), ..Stimulus::default() };
    let frame = Gate::new(&Profile::default(), framing, 1, Permissions::NONE, false)
        .clear_for_repetition(&stimulus, false)
        .unwrap();
    Job {
        framing,
        line: Line::default_for(framing),
        requests: vec![Request { frame, unit: 1, pdu, part: 0, baseline: None }],
        order: vec![0],
        schedule: Schedule::open(Duration::ZERO, &["5s@200".parse().unwrap()]),
        connections,
        pipeline: 1,
        reconnect_every: None,
        timeout: 500 * MS,
        recovery: 0,
        silence: 0,
        after_connect: 0,
        rest: 0,
        echoes: false,
        has_wire: false,
    }
}

#[test]
fn a_stall_of_the_generator_is_in_the_latency_and_is_excused_and_times_nothing_out() {
    let mut host = Host { stall: Some((2000 * MS + 1, 1000 * MS)), ..Host::default() };
    let tally = job(1).run(&mut host, &AtomicBool::new(false), &|_| {});
    assert_eq!((tally.ok, tally.error_count()), (1000, 0));
    assert!((940 * MS..960 * MS).contains(&tally.latency.value_at_quantile(0.99)));
    assert!(tally.net_latency.value_at_quantile(0.99) < MS, "{}", tally.net_latency.value_at_quantile(0.99));
    assert!((990 * MS..=1000 * MS).contains(&tally.longest_stall));
}

#[test]
fn threads_share_the_connections_and_the_schedule() {
    let tally = job(7).run_threads(3, &mut Host::default(), &AtomicBool::new(false), &|_| {});
    assert_eq!((tally.connects, tally.sent, tally.ok, tally.latency.len()), (7, 1000, 1000, 1000));
    assert_eq!(tally.timeline.iter().map(|slice| slice.ok).collect::<Vec<_>>(), [20; 50]);
}
