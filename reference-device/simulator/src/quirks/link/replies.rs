//! When replies come and how many, and what a bench adds to them.

use std::time::Duration;

use mbspec_scenarios::Rule;

use super::tap::Event;
use super::{RTU, SERIAL, TCP, is_exception, ms};
use crate::quirks::triggers::once_in;
use crate::quirks::{Draft, Quirk, fault, oddity};

pub(super) fn quirks() -> Vec<Quirk> {
    [surplus(), slow(), benches()].into_iter().flatten().collect()
}

fn surplus() -> Vec<Quirk> {
    let mut is_lost = once_in(200);
    vec![
        fault(
            "idle-chatter",
            Rule::SER_UNSOLICITED,
            "A debug message goes out whenever the line has idled for a second",
        )
        .on(SERIAL)
        .events(|tap, event| {
            if matches!(event, Event::Alarm) {
                tap.send(b"idle\r\n".to_vec());
            }
            tap.wake_after(ms(1000));
            tap.carry_on(event);
        }),
        fault("reply-twice", Rule::PDU_REPLY_ONE, "Each reply is sent twice in a row").replies(|tap, reply| {
            tap.send(reply.clone());
            tap.send(reply);
        }),
        fault("reply-repeated-later", Rule::PDU_REPLY_ONE, "A reply is sent again after 200 ms without a request")
            .events(|tap, event| match event {
                Event::Replied(reply) => {
                    tap.peer.held.clone_from(&reply);
                    tap.wake_after(tap.kind.line.chars(reply.len()) + ms(200));
                    tap.send(reply);
                }
                Event::Alarm => {
                    let reply = tap.take_held();
                    tap.send(reply);
                }
                other => {
                    tap.peer.alarm = None;
                    tap.carry_on(other);
                }
            }),
        fault("reply-rarely-lost", Rule::PDU_REPLY_ONE, "One reply in 200 is not sent").spoils(move |reply| {
            if is_lost() {
                reply.clear();
            }
        }),
    ]
}

fn slow() -> Vec<Quirk> {
    let (mut replies, mut is_held_up, mut back_at) = (0_u64, once_in(150), ms(0));
    vec![
        oddity("slow-replies", Rule::SER_RESPONSE_TIME, "Replies take 300 to 600 ms").on(SERIAL).replies(
            move |tap, reply| {
                replies += 1;
                tap.send_after(ms(300 + replies * 97 % 301), reply);
            },
        ),
        oddity("slow-tcp-replies", Rule::TCP_RESPONSE_TIME, "Replies take 300 to 600 ms each").on(TCP).replies(
            move |tap, reply| {
                replies += 1;
                tap.send_in_turn(ms(300 + replies * 97 % 301), reply);
            },
        ),
        oddity("slow-exceptions", Rule::TCP_RESPONSE_TIME, "Exceptions take 500 ms, and other replies no time")
            .replies(|tap, reply| {
                tap.send_in_turn(ms(if is_exception(tap.kind.framing, &reply) { 500 } else { 0 }), reply)
            }),
        oddity("rare-slow-reply", Rule::SER_RESPONSE_TIME, "One reply in 150 takes 800 ms")
            .replies(move |tap, reply| tap.send_in_turn(ms(if is_held_up() { 800 } else { 0 }), reply)),
        oddity("turns-slow", Rule::SER_RESPONSE_TIME, "After 200 replies, each takes 1.5 s").replies(
            move |tap, reply| {
                replies += 1;
                tap.send_in_turn(ms(if replies > 200 { 1500 } else { 0 }), reply);
            },
        ),
        oddity("slow-restart", Rule::SER_RESPONSE_TIME, "The device is deaf for 3 s after a restart of communications")
            .on(SERIAL)
            .pdu(move |call| {
                if call.now < back_at {
                    return None;
                }
                if call.unit == call.server.unit() && matches!(call.pdu, [8, 0, 1, 0 | 0xFF, 0]) {
                    back_at = call.now + ms(3000);
                }
                call.serve()
            }),
    ]
}

fn benches() -> Vec<Quirk> {
    vec![
        oddity("unbiased-bus", Rule::RTU_FRAME, "The adapter reads a zero byte before each reply")
            .on(RTU)
            .spoils(|reply| reply.insert(0, 0)),
        oddity(
            "needs-a-rest",
            Rule::SER_RESPONSE_TIME,
            "A request within the documented 20 ms after a reply is missed",
        )
        .on(SERIAL)
        .with_profile("pauses.between_requests = '20ms'")
        .rests(ms(20)),
    ]
}

impl Draft {
    /// The device hears nothing until `rest` after the end of its reply.
    pub(super) fn rests(self, rest: Duration) -> Quirk {
        let mut deaf_until = Duration::ZERO;
        self.events(move |tap, event| match event {
            Event::Replied(reply) => {
                deaf_until = tap.now + tap.kind.line.chars(reply.len()) + rest;
                tap.send(reply);
            }
            Event::Arrived(_) if tap.now < deaf_until => {}
            other => tap.carry_on(other),
        })
    }
}
