//! A gateway as its TCP clients see it.

use mbspec_scenarios::Rule;
use mbspec_wire::Exception;
use mbspec_wire::frame::MBAP_LEN;

use super::tap::Event;
use super::tcp_stream::gather;
use super::{TCP, tcp_refusal};
use crate::quirks::{Draft, Quirk, fault, oddity};

const GATEWAY: &str = "gateway = { absent_unit = 9, unrouted_unit = 10 }";

/// Where a request names its unit.
const UNIT: usize = MBAP_LEN - 1;

pub(super) fn quirks() -> Vec<Quirk> {
    let mut asked = 0;
    vec![
        fault("gateway-own-unit-id", Rule::GW_ROUTE, "Replies are passed on under unit id 255")
            .with_profile(GATEWAY)
            .heads(|head| head[UNIT] = 0xFF),
        fault("gateway-one-target", Rule::GW_NO_TARGET, "Every request goes to unit 1, whatever its unit id")
            .on(TCP)
            .with_profile(GATEWAY)
            .events(move |tap, event| match event {
                Event::Arrived(bytes) => {
                    for mut request in gather(tap, bytes) {
                        request.get_mut(UNIT).into_iter().for_each(|unit| asked = std::mem::replace(unit, 1));
                        tap.pass(&request);
                    }
                }
                Event::Replied(mut reply) => {
                    reply.get_mut(UNIT).into_iter().for_each(|unit| *unit = asked);
                    tap.send(reply);
                }
                other => tap.carry_on(other),
            }),
        fault("gateway-hides-exceptions", Rule::GW_EXC_PASS, "A device's exception is passed on as 04")
            .recodes(|_, code| Some(if code < 0x0A { 0x04 } else { code })),
        fault("gateway-silent-timeout", Rule::GW_NO_TARGET, "A request for a silent device gets no reply")
            .recodes(|_, code| (code != 0x0B).then_some(code)),
        fault("gateway-no-path-as-0b", Rule::GW_NO_PATH, "A unit id without a route draws exception 0B")
            .recodes(|_, code| Some(if code == 0x0A { 0x0B } else { code })),
        oddity("gateway-drops-reserved", Rule::GW_UNIT_HIGH, "Unit ids 0 and 248 to 255 get no reply")
            .recodes(|unit, code| (1..=247).contains(&unit).then_some(code)),
    ]
}

impl Draft {
    /// `code` gets the unit id and code of an exception, and returns the code that the client gets, if any.
    fn recodes(self, code: fn(u8, u8) -> Option<u8>) -> Quirk {
        self.on(TCP).with_profile(GATEWAY).spoils(move |reply| {
            if let Some(&[unit, 0x80..=0xFF, old]) = reply.get(UNIT..) {
                *reply = code(unit, old).and_then(|new| tcp_refusal(reply, Exception(new))).unwrap_or_default();
            }
        })
    }
}
