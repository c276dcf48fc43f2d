//! How requests are cut out of one TCP stream, and how several of them are handled at once.

use mbspec_scenarios::Rule;
use mbspec_wire::frame::{MBAP_LEN, mbap_frame_len};
use mbspec_wire::{Exception, Framing, MAX_PDU};

use super::tap::{Event, Tap};
use super::{TCP, ms, tcp_refusal};
use crate::quirks::{Draft, Quirk, fault, oddity};

pub(super) fn quirks() -> Vec<Quirk> {
    [segments(), bad_headers(), pipelines()].into_iter().flatten().collect()
}

fn segments() -> Vec<Quirk> {
    vec![
        fault("one-read-one-request", Rule::TCP_SPLIT, "A request that does not arrive whole is dropped")
            .on(TCP)
            .arrivals(|tap, bytes| {
                if mbap_frame_len(bytes).is_some_and(|length| length <= bytes.len()) {
                    tap.pass(bytes);
                }
            }),
        fault("two-reads-at-most", Rule::TCP_SPLIT, "A request in more than two pieces is dropped").on(TCP).arrivals(
            |tap, bytes| {
                let is_second = !tap.peer.held.is_empty();
                gather(tap, bytes).iter().for_each(|request| tap.pass(request));
                if is_second {
                    tap.peer.held.clear();
                }
            },
        ),
        fault("piece-taken-for-request", Rule::TCP_SPLIT, "Each piece of a request draws an exception of its own")
            .on(TCP)
            .arrivals(|tap, bytes| match mbap_frame_len(bytes) {
                Some(length) if length <= bytes.len() => tap.pass(bytes),
                _ => tap.send(tcp_refusal(&[bytes, &[0; 8]].concat(), Exception::ILLEGAL_FUNCTION).unwrap_or_default()),
            }),
        oddity("fragment-dropped", Rule::TCP_SPLIT_SLOW, "An unfinished request is dropped after 200 ms")
            .on(TCP)
            .arrivals(|tap, bytes| {
                if tap.pause() > ms(200) {
                    tap.peer.held.clear();
                }
                gather(tap, bytes).iter().for_each(|request| tap.pass(request));
            }),
        oddity("last-byte-apart", Rule::TCP_REPLY_SPLIT, "A reply's last byte follows 40 ms later").on(TCP).replies(
            |tap, mut reply| {
                let last = reply.split_off(reply.len().saturating_sub(1));
                tap.send_in_turn(ms(0), reply);
                tap.send_in_turn(ms(40), last);
            },
        ),
        oddity("first-of-segment-only", Rule::TCP_COALESCED, "Only the first request of a segment is served")
            .on(TCP)
            .arrivals(|tap, bytes| {
                if let Some(first) = gather(tap, bytes).first() {
                    tap.peer.held.clear();
                    tap.pass(first);
                }
            }),
    ]
}

fn bad_headers() -> Vec<Quirk> {
    vec![
        fault(
            "framed-by-function",
            Rule::PDU_LEN_LONG,
            "A read ends after 12 bytes, and any surplus stays in the stream",
        )
        .ends_early(|function| matches!(function, 1..=4), 6),
        fault("unknown-data-left", Rule::TCP_LEN_RX, "The data of an unknown function stays in the stream")
            .ends_early(|function| function == 0x2C, 2),
        oddity("bad-protocol-closes", Rule::TCP_PROTO_ID_AFTER, "Another protocol id closes the connection")
            .on_bad_header(|tap, _| tap.hang_up()),
        oddity("bad-header-flushed", Rule::TCP_LEN_HUGE, "After a bad header, what has arrived is dropped in silence")
            .on_bad_header(|_, _| {}),
        oddity("bad-length-refused", Rule::TCP_LEN_EMPTY, "An impossible length draws exception 03").on_bad_header(
            |tap, bytes| {
                if bytes[2..4] == [0, 0] {
                    tap.send(tcp_refusal(bytes, Exception::ILLEGAL_VALUE).unwrap_or_default());
                }
            },
        ),
    ]
}

fn pipelines() -> Vec<Quirk> {
    const FOUR_PENDING: &str = "limits.pipeline = 4";
    vec![
        fault("pipeline-shorter-than-stated", Rule::TCP_PIPELINE, "A request is dropped when three are pending")
            .with_profile(FOUR_PENDING)
            .queues(3, None),
        fault("pipeline-shares-header", Rule::TCP_PIPELINE, "Pending requests are all answered under the latest id")
            .on(TCP)
            .with_profile(FOUR_PENDING)
            .events(|tap, event| match event {
                Event::Replied(reply) => {
                    tap.peer.held.extend(reply);
                    tap.wake_after(ms(20));
                }
                Event::Alarm => {
                    let replies = gather(tap, &[]);
                    let latest = replies.last().map(|reply| &reply[..2]).unwrap_or_default();
                    replies.iter().for_each(|reply| tap.send([latest, &reply[2..]].concat()));
                }
                other => tap.carry_on(other),
            }),
        fault("deaf-while-busy", Rule::TCP_PIPELINE_OVER, "A request is dropped while another is pending")
            .queues(1, None),
        oddity("busy-while-busy", Rule::TCP_PIPELINE_OVER, "A request draws exception 06 while another is pending")
            .queues(1, Some(Exception::BUSY)),
        oddity("replies-reordered", Rule::TCP_REPLY_ORDER, "Later requests overtake the pending ones")
            .on(TCP)
            .with_profile(FOUR_PENDING)
            .replies(|tap, reply| tap.send_after(ms(40 / (tap.peer.backlog() as u64 + 1)), reply)),
    ]
}

/// Adds the bytes to the receive buffer, and takes out the frames that are whole.
pub(super) fn gather(tap: &mut Tap<'_>, bytes: &[u8]) -> Vec<Vec<u8>> {
    tap.peer.held.extend(bytes);
    std::iter::from_fn(|| next_request(&mut tap.peer.held)).collect()
}

/// An impossible length ends the frame at once, so that the correct device gets to see it.
fn next_request(buffer: &mut Vec<u8>) -> Option<Vec<u8>> {
    let length = mbap_frame_len(buffer)?;
    let length = if is_possible(length) { length } else { buffer.len() };
    (length <= buffer.len()).then(|| buffer.drain(..length).collect())
}

fn is_possible(frame_len: usize) -> bool {
    (Framing::Tcp.frame_len(1)..=Framing::Tcp.frame_len(MAX_PDU)).contains(&frame_len)
}

impl Draft {
    /// The requests of some functions end after `length`, whatever their header says.
    fn ends_early(self, applies: fn(u8) -> bool, length: u8) -> Quirk {
        self.on(TCP).arrivals(move |tap, bytes| {
            tap.peer.held.extend(bytes);
            while let Some(head) = tap.peer.held.first_chunk_mut::<{ MBAP_LEN + 1 }>() {
                if applies(head[7]) && head[4..6] > [0, length][..] {
                    head[4..6].copy_from_slice(&[0, length]);
                }
                let Some(request) = next_request(&mut tap.peer.held) else { break };
                tap.pass(&request);
            }
        })
    }

    /// `react` gets at least the six bytes up to the end of the length field.
    fn on_bad_header(self, react: fn(&mut Tap<'_>, &[u8])) -> Quirk {
        self.on(TCP).arrivals(move |tap, bytes| {
            for request in gather(tap, bytes) {
                if Framing::Tcp.decode(&request).is_err() {
                    tap.peer.held.clear();
                    return react(tap, &request);
                }
                tap.pass(&request);
            }
        })
    }

    /// A request takes 20 ms, and one that finds `room` others pending gets `answer`.
    fn queues(self, room: usize, answer: Option<Exception>) -> Quirk {
        self.on(TCP).arrivals(move |tap, bytes| {
            for request in gather(tap, bytes) {
                if tap.peer.backlog() >= room {
                    tap.send(answer.and_then(|code| tcp_refusal(&request, code)).unwrap_or_default());
                } else if let Some(reply) = tap.serve(&request) {
                    tap.send_in_turn(ms(20), reply);
                }
            }
        })
    }
}
