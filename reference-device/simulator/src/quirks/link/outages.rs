//! Devices that go away in the middle of a run, for a while or for good.

use std::collections::VecDeque;
use std::time::Duration;

use mbspec_scenarios::Rule;
use mbspec_wire::frame::{MAX_FRAME, mbap_frame_len};
use mbspec_wire::{Exception, Request, RequestError};

use super::tap::{Event, Tap};
use super::{TCP, exception, ms};
use crate::Output;
use crate::quirks::triggers::{is_short, once_in};
use crate::quirks::{Draft, Quirk, fault, oddity};

/// A number after this names the request at which the device is away for `OUTAGE`.
pub(in crate::quirks) const OUTAGE_AT: &str = "outage-at-request-";

/// Long enough to cost a serial line several requests.
const OUTAGE: Duration = Duration::from_secs(5);

pub(super) fn quirks() -> Vec<Quirk> {
    [reboots(), deaths(), slots()].into_iter().flatten().collect()
}

pub(in crate::quirks) fn outage_at(request: u32) -> Quirk {
    let mut requests = 0_u32;
    fault(
        format!("{OUTAGE_AT}{request}"),
        Rule::TARGET_ALIVE,
        "The device is away for 5 s at this request. Any number will do",
    )
    .reboots(ms(0), OUTAGE, move |_| {
        requests = requests.saturating_add(1);
        requests == request
    })
}

fn reboots() -> Vec<Quirk> {
    let reboot = |name: &str, about: &str| fault(format!("reboots-{name}"), Rule::TARGET_ALIVE, about);
    let mut is_due = once_in(100);
    vec![
        reboot("on-short-pdu", "A request that lacks bytes takes the device away for 2 s").reboots(
            ms(0),
            ms(2000),
            is_short,
        ),
        reboot("after-zero-quantity", "20 ms after it has refused a quantity of 0, the device is away for 5 s")
            .reboots(ms(20), OUTAGE, |pdu| matches!(Request::parse(pdu), Err(RequestError::Quantity { found: 0, .. }))),
        reboot("every-100th", "Every 100th request takes the device away for 5 s")
            .reboots(ms(0), OUTAGE, move |_| is_due()),
        reboot("in-three-ways", "A short request, a quantity of 0 and an unknown function each take it away for 5 s")
            .reboots(ms(0), OUTAGE, |pdu| {
                is_short(pdu)
                    || matches!(
                        Request::parse(pdu),
                        Err(RequestError::Quantity { found: 0, .. } | RequestError::UnknownFunction(0x2C))
                    )
            }),
        reboot("quickly-every-100th", "Every 100th request takes the device away for 0.3 s").on(TCP).reboots(
            ms(0),
            ms(300),
            {
                let mut is_due = once_in(100);
                move |_| is_due()
            },
        ),
        outage_at(500),
    ]
}

fn deaths() -> Vec<Quirk> {
    let (mut requests, mut connects, mut is_dead) = (0_u32, VecDeque::new(), false);
    vec![
        fault("exception-0b-after-20", Rule::TARGET_ALIVE, "After 20 requests everything draws exception 0B")
            .on(TCP)
            .pdu(move |call| {
                requests = requests.saturating_add(1);
                if requests > 20 { Some(exception(call.pdu[0], Exception::TARGET_SILENT)) } else { call.serve() }
            }),
        fault("dies-of-quick-reconnects", Rule::TCP_RECONNECT, "Five connections within 100 ms stop the server")
            .on_connect(move |tap| {
                connects.retain(|earlier| *earlier + ms(100) > tap.now);
                connects.push_back(tap.now);
                is_dead |= connects.len() >= 5;
                if is_dead {
                    tap.refuse();
                }
            }),
        fault("dies-of-a-split", Rule::TCP_SPLIT, "A request that does not arrive whole stops the server")
            .on(TCP)
            .events(move |tap, event| match event {
                Event::Opened if is_dead => tap.refuse(),
                Event::Arrived(bytes) if bytes.len() < 6 && mbap_frame_len(bytes).is_none() => {
                    is_dead = true;
                    tap.hang_up();
                }
                other => tap.carry_on(other),
            }),
    ]
}

fn slots() -> Vec<Quirk> {
    let slow = |name, about, turn_away: fn(&mut Tap<'_>)| {
        let (mut taken, mut free_at) = (None, Duration::ZERO);
        oddity(name, Rule::TCP_CONN_COUNT, about).on(TCP).events(move |tap, event| match event {
            Event::Opened if taken.is_some() || tap.now < free_at => turn_away(tap),
            Event::Opened => taken = Some(tap.port),
            Event::Closed if taken == Some(tap.port) => (taken, free_at) = (None, tap.now + ms(1500)),
            other => tap.carry_on(other),
        })
    };
    vec![
        slow("one-connection-slow-refusing", "For 1.5 s after its one connection, it refuses the next", |tap| {
            tap.refuse()
        }),
        slow("one-connection-slow-closing", "For 1.5 s after its one connection, it closes the next", |tap| {
            tap.hang_up()
        }),
    ]
}

impl Tap<'_> {
    /// The PDU of the intact request that this event completes.
    fn completed_pdu(&mut self, event: &Event<'_>) -> Option<Vec<u8>> {
        let frame = match event {
            Event::Arrived(bytes) if self.kind.framing.is_serial() => {
                self.peer.held.extend(*bytes);
                self.peer.held.truncate(MAX_FRAME);
                self.wake_after(self.kind.line.chars(2));
                return None;
            }
            Event::Arrived(bytes) => bytes.to_vec(),
            Event::Alarm => self.take_held(),
            _ => return None,
        };
        Some(self.kind.framing.decode(&frame).ok()?.pdu.to_vec())
    }
}

impl Draft {
    /// `delay` after a fatal request the device hears nothing for `time`, and has no connections.
    fn reboots(
        self,
        delay: Duration,
        time: Duration,
        mut is_fatal: impl FnMut(&[u8]) -> bool + Send + 'static,
    ) -> Quirk {
        let mut away = Duration::ZERO..Duration::ZERO;
        self.events(move |tap, event| {
            if tap.completed_pdu(&event).is_some_and(|pdu| tap.now >= away.end && is_fatal(&pdu)) {
                away = tap.now + delay..tap.now + delay + time;
            }
            match event {
                _ if !away.contains(&tap.now) => tap.carry_on(event),
                _ if tap.kind.framing.is_serial() => {}
                Event::Opened => tap.refuse(),
                Event::Arrived(_) => {
                    tap.others.values_mut().for_each(|other| other.queue(tap.now, Output::Close));
                    tap.hang_up();
                }
                _ => {}
            }
        })
    }
}
