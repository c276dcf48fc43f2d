//! Quirks of framing, timing, addressing and connections.

mod addressing;
mod ascii;
mod connections;
mod gateway;
mod mbap;
mod outages;
mod replies;
mod rtu_frames;
mod rtu_timing;
mod tap;
mod tcp_stream;

use std::time::Duration;

use mbspec_scenarios::stimulus::frame;
use mbspec_wire::function::EXCEPTION_FLAG;
use mbspec_wire::{Exception, Framing, Header};

pub(super) use self::outages::{OUTAGE_AT, outage_at};
use super::{Draft, Needs, Quirk};

const TCP: &[Framing] = &[Framing::Tcp];
const RTU: &[Framing] = &[Framing::Rtu];
const ASCII: &[Framing] = &[Framing::Ascii];
const SERIAL: &[Framing] = &[Framing::Rtu, Framing::Ascii];

pub(super) fn quirks() -> Vec<Quirk> {
    let topics = [
        addressing::quirks,
        replies::quirks,
        rtu_frames::quirks,
        rtu_timing::quirks,
        ascii::quirks,
        mbap::quirks,
        tcp_stream::quirks,
        connections::quirks,
        outages::quirks,
        gateway::quirks,
    ];
    topics.iter().flat_map(|topic| topic()).collect()
}

impl Draft {
    fn with_profile(self, lines: &'static str) -> Self {
        self.needs(Needs { profile_lines: Some(lines), ..Needs::default() })
    }

    /// Changes the bytes of each reply.
    fn spoils(self, mut change: impl FnMut(&mut Vec<u8>) + Send + 'static) -> Quirk {
        self.replies(move |tap, mut reply| {
            change(&mut reply);
            tap.send(reply);
        })
    }
}

const fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

fn is_exception(framing: Framing, reply: &[u8]) -> bool {
    framing.decode(reply).is_ok_and(|reply| reply.pdu[0] & EXCEPTION_FLAG != 0)
}

fn exception(function: u8, Exception(code): Exception) -> Vec<u8> {
    vec![function | EXCEPTION_FLAG, code]
}

fn serial_frame(framing: Framing, unit: u8, pdu: &[u8]) -> Vec<u8> {
    frame(framing, Header { unit, transaction: 0 }, pdu)
}

/// The exception reply to the TCP request, or in place of the TCP reply, that `bytes` begins with.
fn tcp_refusal(bytes: &[u8], code: Exception) -> Option<Vec<u8>> {
    let &[high, low, _, _, _, _, unit, function] = bytes.first_chunk()?;
    Some(frame(Framing::Tcp, Header { unit, transaction: u16::from_be_bytes([high, low]) }, &exception(function, code)))
}
