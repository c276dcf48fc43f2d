//! Whole runs, in simulated time, against a receiver that would carry out anything like a write.

use std::collections::VecDeque;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use mbspec_gate::careless::{careless_receiver_acts, tempting_byte};
use mbspec_link::{Awaited, Channel, Input, Link, LinkError};
use mbspec_scenarios::stimulus::frame;
use mbspec_scenarios::{Profile, Scenario, Source};
use mbspec_wire::{Header, Hex, Table, word_at};
use proptest::prelude::*;
use rstest::rstest;

use super::simulated::{Framing, Permissions, options};
use crate::run::*;

/// It frames by function code, checks nothing, and keeps an unfinished frame for nearly a whole timeout.
struct Careless {
    framing: Framing,
    now: Duration,
    last_byte: Duration,
    unread: Vec<u8>,
    replies: Vec<u8>,
    /// Its answers to frames with a bad checksum come this late, and meanwhile it serves others.
    tardiness: Duration,
    late_replies: VecDeque<(Duration, Vec<u8>)>,
    is_opening: bool,
    harm: Arc<Mutex<Harm>>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
struct Harm {
    has_acted: bool,
    /// A write arrived while the rest of another frame was still unread.
    was_out_of_step_for_a_write: bool,
}

impl Careless {
    fn serve(&mut self) {
        let (head, tail) = if self.framing == Framing::Tcp { (7, 0) } else { (1, 2) };
        let acts = careless_receiver_acts(&self.unread, head, tail);
        self.harm.lock().unwrap().has_acted |= acts;
        while let Some(&code) = self.unread.get(head) {
            let length = head + if (1..=4).contains(&code) { 5 } else { 1 } + tail;
            if self.unread.len() < length {
                return;
            }
            let request: Vec<u8> = self.unread.drain(..length).collect();
            let reply = match Table::of(code).zip(word_at(&request, head + 3)).filter(|_| code <= 4) {
                Some((table, quantity @ 1..=125)) => {
                    let count = table.byte_count(quantity);
                    [vec![code, count as u8], vec![0; count]].concat()
                }
                Some(_) => vec![code | 0x80, 3],
                None => vec![code | 0x80, 1],
            };
            let header = Header { unit: request[head - 1], transaction: word_at(&request, 0).unwrap() };
            if !self.tardiness.is_zero() && self.framing.decode(&request).is_err() {
                self.late_replies.push_back((self.now + self.tardiness, frame(self.framing, header, &reply)));
            } else if self.framing == Framing::Tcp || header.unit == 1 {
                self.replies.extend(frame(self.framing, header, &reply));
            }
        }
    }
}

impl Link for Careless {
    fn now(&self) -> Duration {
        self.now
    }

    fn sleep_until(&mut self, time: Duration) {
        self.now = self.now.max(time);
    }

    fn open(&mut self, _: Channel) {
        if self.framing == Framing::Tcp {
            (self.unread, self.replies) = Default::default();
        }
        self.is_opening = true;
    }

    fn send(&mut self, _: Channel, bytes: &[u8]) -> Result<(), LinkError> {
        if self.framing.is_serial() && self.now > self.last_byte + Duration::from_millis(900) {
            self.unread.clear();
        }
        if !self.unread.is_empty() && bytes.get(1) == Some(&6) {
            self.harm.lock().unwrap().was_out_of_step_for_a_write = true;
        }
        self.last_byte = self.now;
        self.unread.extend(bytes);
        self.serve();
        Ok(())
    }

    fn wait(&mut self, _: Awaited, deadline: Duration) {
        if self.replies.is_empty()
            && let Some((at, reply)) = self.late_replies.pop_front_if(|(at, _)| *at <= deadline)
        {
            self.sleep_until(at);
            self.replies = reply;
        }
        if self.replies.is_empty() {
            self.sleep_until(deadline);
        }
    }

    fn next(&mut self, _: Awaited, buffer: &mut Vec<u8>) -> Option<(Channel, Input)> {
        if std::mem::take(&mut self.is_opening) {
            return Some((Channel(1), Input::Opened));
        }
        *buffer = std::mem::take(&mut self.replies);
        (!buffer.is_empty()).then_some((Channel(1), Input::Bytes(buffer.len())))
    }
}

const PROFILE: &str = "name = 'p'\nmap = 'complete'\nblock = [
    { table = 'holding', start = 0, count = 3000, access = 'scratch' },
    { table = 'coils', start = 0, count = 3000, access = 'scratch' },
]";

#[derive(Debug, Clone, Copy)]
struct Fixture {
    framing: Framing,
    allowed: Permissions,
    timeout: Duration,
    tardiness: Duration,
}

const RTU: Fixture = Fixture {
    framing: Framing::Rtu,
    allowed: Permissions::NONE,
    timeout: Duration::from_secs(1),
    tardiness: Duration::ZERO,
};

/// The target only names the framing, and is never opened.
fn run_outside(fixture: Fixture, scenario: Option<&str>) -> (RunResult, Harm) {
    let Fixture { framing, allowed, timeout, tardiness } = fixture;
    let target = if framing == Framing::Tcp { "tcp://127.0.0.1:1" } else { "rtu+tcp://127.0.0.1:1" };
    let options = Options { allowed, timeout, ..options(target, Profile::parse(&Source::new("p", PROFILE)).unwrap()) };
    let plan = match scenario.map(|text| Scenario::parse(Source::new("s", text)).unwrap()) {
        None => Plan::new(Selection::default(), &options.profile, framing, 1),
        scenario => Plan::around(Path::new("s"), scenario, &options.profile, framing, 1),
    };
    let (plan, harm, never) = (plan.unwrap(), Arc::new(Mutex::default()), AtomicBool::new(false));
    let (now, last_byte, unread, replies, late_replies) = Default::default();
    let link = Careless {
        framing,
        now,
        last_byte,
        unread,
        replies,
        tardiness,
        late_replies,
        is_opening: false,
        harm: harm.clone(),
    };
    let result = Runner::new(Master::on(Box::new(link), &options, &never)).run(&plan);
    (result.unwrap(), *harm.lock().unwrap())
}

#[rstest]
fn the_bundled_suites_change_nothing(
    #[values(Framing::Tcp, Framing::Rtu)] framing: Framing,
    #[values(100, 1000)] timeout_ms: u64,
) {
    let (result, harm) = run_outside(Fixture { framing, timeout: Duration::from_millis(timeout_ms), ..RTU }, None);
    assert!(!harm.has_acted);
    assert!(result.summary.pass > 30, "{:?} {:?}", result.summary, result.reason);
}

#[rstest]
fn the_receiver_does_notice_a_change(#[values(Framing::Tcp, Framing::Rtu)] framing: Framing) {
    let scenario = "[[case]]\nid = 'clear'\nstep = [{ send.pdu = '08 000A 0000' }]";
    assert!(run_outside(Fixture { framing, allowed: Permissions::DISRUPTIVE, ..RTU }, Some(scenario)).1.has_acted);
}

#[rstest]
fn a_write_after_a_cut_frame_finds_the_receiver_in_step(
    #[values(1, 2, 3, 4, 5, 6, 7)] kept: u8,
    #[values(100, 1000)] timeout_ms: u64,
) {
    let scenario = format!(
        "[[case]]\nid = 'c'\nstep = [{{ send.pdu = '03 0000 0001', tamper.keep = {kept}, expect.silence = true }}, {{ send.pdu = '06 0000 0001' }}]"
    );
    let fixture = Fixture { allowed: Permissions::WRITES, timeout: Duration::from_millis(timeout_ms), ..RTU };
    let harm = run_outside(fixture, Some(&scenario)).1;
    assert_eq!(harm, Harm { has_acted: true, was_out_of_step_for_a_write: false });
}

#[rstest]
fn a_late_answer_to_a_bad_frame_fails_its_own_case_and_no_other(
    #[values(300, 700)] late_ms: u64,
    #[values(0, 1)] later_cases: usize,
) {
    let bad = "[[case]]\nid = 'bad'\nstep = [{ send.pdu = '03 0000 0002', tamper.checksum = 'wrong' }]\n";
    let good = "[[case]]\nid = 'good'\nstep = [{ send.pdu = '03 0000 0002' }, { wait = '2s' }]\n".repeat(later_cases);
    let fixture = Fixture { tardiness: Duration::from_millis(late_ms), ..RTU };
    let result = run_outside(fixture, Some(&format!("{bad}{good}"))).0;
    let broken: Vec<_> = result.cases.iter().map(|case| case.broken.join(" ")).collect();
    assert_eq!(broken, ["RTU-CRC-BAD", ""][..=later_cases]);
}

/// Cases of one step each, since a case with a refused step does not run at all.
fn tempting_scenario() -> impl Strategy<Value = String> {
    let bytes = |length| prop::collection::vec(tempting_byte(), length).prop_map(|bytes| Hex(&bytes).to_string());
    let send = prop_oneof![
        bytes(1..14).prop_map(|bytes| format!("send.raw = '{bytes}'")),
        bytes(0..6).prop_map(|bytes| format!("send.raw = '01 03 {bytes}'")),
        bytes(1..8).prop_map(|bytes| format!("send.pdu = '{bytes}'")),
        bytes(0..6).prop_map(|bytes| format!("send.pdu = '03 {bytes}'")),
        (bytes(4..5), 1..8).prop_map(|(bytes, kept)| format!("send.pdu = '03 {bytes}', tamper.keep = {kept}")),
    ];
    let expect = prop::sample::select(vec!["", ", expect.silence = true", ", opt_in = true"]);
    prop::collection::vec((send, expect), 1..12).prop_map(|steps| {
        let case = |(index, (send, expect))| format!("[[case]]\nid = 'c{index}'\nstep = [{{ {send}{expect} }}]\n");
        steps.into_iter().enumerate().map(case).collect()
    })
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(1000))]

    #[test]
    fn no_scenario_changes_anything(scenario in tempting_scenario(), is_tcp: bool, timeout_ms in 50..1500u64) {
        let framing = if is_tcp { Framing::Tcp } else { Framing::Rtu };
        prop_assert!(!run_outside(Fixture { framing, timeout: Duration::from_millis(timeout_ms), ..RTU }, Some(&scenario)).1.has_acted, "{scenario}");
    }
}
