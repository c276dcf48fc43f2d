//! The bytes of an exchange, cut into packets.

use mbspec_wire as wire;
use mbspec_wire::frame::{Adu, MAX_FRAME};

use crate::traffic::{Burst, bursts};
use crate::{Direction, Exchange, Framing, LineTiming, Setup};

/// The longest payload of one made-up packet.
const MOST_BYTES: usize = 16_384;

pub(super) struct Packet {
    pub at_ns: u64,
    pub direction: Direction,
    pub bytes: Vec<u8>,
}

/// Wireshark reassembles a TCP stream by itself, but needs each serial frame in a packet of its own.
pub(super) fn packets(setup: &Setup, exchange: &Exchange) -> Vec<Packet> {
    let (framing, mut packets) = (setup.framing, Vec::new());
    for Packet { at_ns, direction, bytes } in transmissions(framing, setup.timing.unwrap_or_default(), exchange) {
        // Only silence ends an RTU frame, and where we sent none, there was none.
        let is_cut = framing == Framing::Ascii || framing == Framing::Rtu && direction == Direction::Received;
        let mut rest = &bytes[..bytes.len().min(MOST_BYTES)];
        while !rest.is_empty() {
            let (first, others) = rest.split_at(if is_cut { first_part(framing, rest) } else { rest.len() });
            packets.push(Packet { at_ns, direction, bytes: first.to_vec() });
            rest = others;
        }
    }
    packets
}

/// The bursts without the adapter's echo, joined where the pause between them is one that a frame may have.
fn transmissions(framing: Framing, timing: LineTiming, exchange: &Exchange) -> Vec<Packet> {
    let longest_pause = if framing == Framing::Ascii { timing.ascii_timeout_ns } else { timing.t15_ns };
    let character_ns = if timing.paced { timing.character_ns } else { 0 };
    let (mut joined, mut echo, mut open_until) = (Vec::<Packet>::new(), Vec::<u8>::new(), 0);
    for Burst { at_ns, direction, bytes } in bursts(exchange) {
        let mut bytes: Vec<u8> = bytes.into_iter().flatten().collect();
        let is_in_time = at_ns < open_until;
        open_until = 0;
        if direction == Direction::Sent {
            echo.extend(bytes.iter().filter(|_| timing.echo));
            let ends_ns = at_ns.saturating_add(character_ns.saturating_mul(bytes.len() as u64));
            open_until = ends_ns.saturating_add(longest_pause);
        } else {
            let echoed = echo.iter().zip(&bytes).take_while(|(sent, heard)| sent == heard).count();
            echo.drain(..echoed);
            bytes.drain(..echoed);
        }
        match joined.last_mut() {
            Some(last) if is_in_time && direction == Direction::Sent && intact(framing, &last.bytes).is_none() => {
                last.bytes.extend(bytes);
            }
            _ => joined.push(Packet { at_ns, direction, bytes }),
        }
    }
    joined
}

/// The length of the frame with which the bytes begin, or else of what comes before the frame with which they end.
fn first_part(framing: Framing, bytes: &[u8]) -> usize {
    let (is_frame, all) = (|bytes: &[u8]| intact(framing, bytes).is_some(), bytes.len());
    let frame_ends = [all].into_iter().chain(1..all.min(MAX_FRAME + 1)).find(|end| is_frame(&bytes[..*end]));
    let frame_starts = || (all.saturating_sub(MAX_FRAME)..all).find(|start| is_frame(&bytes[*start..]));
    frame_ends.or_else(frame_starts).unwrap_or(all)
}

/// The serial frame that the bytes are, if they are one.
pub(super) fn intact(framing: Framing, bytes: &[u8]) -> Option<Adu> {
    if framing == Framing::Ascii { wire::Framing::Ascii } else { wire::Framing::Rtu }.decode(bytes).ok()
}
