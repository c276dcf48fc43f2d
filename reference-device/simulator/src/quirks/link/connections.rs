//! TCP connections: how many, for how long, and what they share.

use std::mem::take;

use mbspec_scenarios::Rule;
use mbspec_wire::Framing;

use super::tap::{Event, Tap};
use super::tcp_stream::gather;
use super::{TCP, is_exception, ms};
use crate::Output;
use crate::quirks::triggers::once_in;
use crate::quirks::{Draft, Quirk, fault, oddity};

pub(super) fn quirks() -> Vec<Quirk> {
    [sharing(), lifetimes(), reconnects(), limits()].into_iter().flatten().collect()
}

fn sharing() -> Vec<Quirk> {
    let mut last_asker = None;
    vec![
        fault("reply-to-newest", Rule::TCP_SAME_CONNECTION, "Replies go to the newest connection").on(TCP).replies(
            |tap, reply| match tap.others.last_entry().filter(|newest| *newest.key() > tap.port) {
                Some(mut newest) => newest.get_mut().queue(tap.now, Output::Bytes(reply)),
                None => tap.send(reply),
            },
        ),
        fault("reply-to-last-asker", Rule::TCP_SAME_CONNECTION, "A reply takes 5 ms, and goes to whoever asked last")
            .on(TCP)
            .events(move |tap, event| match event {
                Event::Replied(reply) => {
                    last_asker = Some(tap.port);
                    tap.peer.held.extend(reply);
                    tap.wake_after(ms(5));
                }
                Event::Alarm => {
                    let replies = tap.take_held();
                    match last_asker.and_then(|port| tap.others.get_mut(&port)) {
                        Some(other) => other.queue(tap.now, Output::Bytes(replies)),
                        None => tap.send(replies),
                    }
                }
                other => tap.carry_on(other),
            }),
    ]
}

fn lifetimes() -> Vec<Quirk> {
    let mut served = (None, 0);
    vec![
        fault("close-after-exception", Rule::TCP_KEEP_OPEN, "The connection is closed after an exception")
            .closes_after(|_, reply| is_exception(Framing::Tcp, reply)),
        fault("close-after-100", Rule::TCP_KEEP_OPEN, "The connection is closed after 100 replies").closes_after(
            move |tap, _| {
                served = (Some(tap.port), if served.0 == Some(tap.port) { served.1 + 1 } else { 1 });
                served.1 == 100
            },
        ),
        fault("close-after-each-reply", Rule::TCP_KEEP_OPEN, "The connection is closed after each reply")
            .closes_after(|_, _| true),
        fault("first-request-only", Rule::PDU_REPLY_ONE, "Only the first request of a connection is answered")
            .answers_only(1),
        fault("first-3-requests-only", Rule::PDU_REPLY_ONE, "Only three requests on a connection are answered")
            .answers_only(3),
        fault("greets-on-connect", Rule::TCP_LEN_TX, "A line of text goes out on each new connection")
            .on_connect(|tap| tap.send(b"Welcome to the PLC\r\n".to_vec())),
        fault("idle-byte", Rule::TCP_LEN_TX, "A byte goes out whenever a connection has idled for a second")
            .on(TCP)
            .events(|tap, event| {
                if matches!(event, Event::Alarm) {
                    tap.send(vec![0x55]);
                }
                tap.wake_after(ms(1000));
                tap.carry_on(event);
            }),
        oddity("idle-close", Rule::TCP_IDLE, "A connection is closed after 300 ms without traffic").on(TCP).events(
            |tap, event| match event {
                Event::Alarm => tap.hang_up(),
                other => {
                    tap.wake_after(ms(300));
                    tap.carry_on(other);
                }
            },
        ),
        oddity(
            "deaf-after-connect",
            Rule::TCP_RESPONSE_TIME,
            "Requests are lost for the documented second after connecting",
        )
        .on(TCP)
        .with_profile("pauses.after_connect = '1s'")
        .events(|tap, event| match event {
            Event::Opened => tap.wake_after(ms(990)),
            Event::Arrived(_) if tap.peer.alarm.is_some() => {}
            other => tap.carry_on(other),
        }),
        oddity("closes-for-restart", Rule::TCP_IDLE, "A restart of communications closes the connection")
            .closes_after(|_, reply| matches!(reply.get(7..), Some([8, 0, 1, ..]))),
    ]
}

fn reconnects() -> Vec<Quirk> {
    let (mut leftover, mut is_unlucky, mut accepted) = (Vec::new(), once_in(40), 0_u32);
    vec![
        fault("leftover-bytes", Rule::TCP_RECONNECT, "An unfinished request is carried into the next connection")
            .on(TCP)
            .events(move |tap, event| match event {
                Event::Opened => tap.peer.held = take(&mut leftover),
                Event::Arrived(bytes) => gather(tap, bytes).iter().for_each(|request| tap.pass(request)),
                Event::Closed => leftover = tap.take_held(),
                other => tap.carry_on(other),
            }),
        fault("rare-connection-dropped", Rule::TCP_RECONNECT, "One connection in 40 is closed at once").on_connect(
            move |tap| {
                if is_unlucky() {
                    tap.hang_up();
                }
            },
        ),
        fault("connections-leak", Rule::TCP_CONN_LIMIT, "Closed connections are never released, and there are 1020")
            .on_connect(move |tap| {
                accepted = accepted.saturating_add(1);
                if accepted > 1020 {
                    tap.refuse();
                }
            }),
    ]
}

fn limits() -> Vec<Quirk> {
    let mut has_crashed = false;
    vec![
        fault("fifth-connection-crashes", Rule::TCP_CONN_LIMIT, "A fifth connection stops the server").on(TCP).events(
            move |tap, event| {
                has_crashed |= tap.others.len() >= 4;
                if !has_crashed {
                    tap.carry_on(event);
                }
            },
        ),
        fault("newcomer-refused", Rule::TCP_CONN_EVICT, "With four connections open, a new one is refused").on_connect(
            |tap| {
                if tap.others.len() >= 4 {
                    tap.refuse();
                }
            },
        ),
        oddity("one-connection-refusing", Rule::TCP_CONN_COUNT, "A second connection is refused").on_connect(|tap| {
            if !tap.others.is_empty() {
                tap.refuse();
            }
        }),
        oddity("one-connection-closing", Rule::TCP_CONN_COUNT, "A second connection is accepted and closed")
            .on_connect(|tap| {
                if !tap.others.is_empty() {
                    tap.hang_up();
                }
            }),
        oddity("one-connection-evicting", Rule::TCP_CONN_COUNT, "A second connection displaces the first")
            .on_connect(|tap| tap.others.values_mut().for_each(|other| other.queue(tap.now, Output::Close))),
        oddity("one-connection-stalling", Rule::TCP_CONN_COUNT, "A second connection waits until the first is closed")
            .on(TCP)
            .events(|tap, event| {
                let is_first = tap.others.keys().all(|other| *other > tap.port);
                match event {
                    Event::Arrived(bytes) if !is_first => {
                        tap.peer.held.extend(bytes.iter().take(BACKLOG_BYTES.saturating_sub(tap.peer.held.len())));
                    }
                    Event::Closed if is_first => {
                        if let Some((port, next)) = tap.others.iter_mut().next() {
                            tap.device.on_bytes(*port, &take(&mut next.held), tap.now);
                        }
                    }
                    other => tap.carry_on(other),
                }
            }),
    ]
}

/// What the network stack keeps for a connection that has not been accepted yet.
const BACKLOG_BYTES: usize = 4096;

impl Draft {
    pub(super) fn on_connect(self, mut hook: impl FnMut(&mut Tap<'_>) + Send + 'static) -> Quirk {
        self.on(TCP).events(move |tap, event| match event {
            Event::Opened => hook(tap),
            other => tap.carry_on(other),
        })
    }

    fn answers_only(self, count: usize) -> Quirk {
        self.on(TCP).replies(move |tap, reply| {
            if tap.peer.held.len() < count {
                tap.peer.held.push(0);
                tap.send(reply);
            }
        })
    }

    fn closes_after(self, mut is_last: impl FnMut(&Tap<'_>, &[u8]) -> bool + Send + 'static) -> Quirk {
        self.on(TCP).replies(move |tap, reply| {
            let is_last = is_last(tap, &reply);
            tap.send(reply);
            if is_last {
                tap.hang_up();
            }
        })
    }
}
