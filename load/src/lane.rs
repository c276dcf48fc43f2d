//! One connection of a load, over all the times that it is made anew.

use std::collections::VecDeque;

use mbspec_wire::frame::mbap_frame_len;
use mbspec_wire::{Framing, MAX_PDU, word_at};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum State {
    #[default]
    Closed,
    Connecting,
    Open,
    /// It takes no more requests, and is closed once the pending ones have their outcome.
    Leaving,
    /// A serial line that is out of step. Whatever arrives is dropped, until it has been quiet for a timeout.
    Settling,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Pending {
    pub id: u16,
    pub request: u16,
    pub due: u64,
    pub sent: u64,
    pub lateness: u64,
    /// The worker's stalls until it was sent.
    pub stalled: u64,
}

#[derive(Debug, Default)]
pub(super) struct Lane {
    pub state: State,
    /// The oldest first.
    pub pending: VecDeque<Pending>,
    /// The beginning of a frame.
    pub inbox: Vec<u8>,
    /// The inbox has held a whole serial frame that is malformed, so no more of a reply is owed.
    pub is_spoilt: bool,
    /// Bytes of our own that the adapter has yet to hand back.
    pub echo: usize,
    /// A lone byte that has come since the last serial reply.
    pub stray_byte: Option<u8>,
    /// The ids of the latest requests that have had their outcome, and whether that was a reply.
    pub settled: VecDeque<(u16, bool)>,
    pub last_id: u16,
    pub sent_on_connection: u64,
    /// The end of a rest, or of the patience for a connection.
    pub not_before: u64,
    pub last_activity: u64,
    /// For how long the connection had been idle before the pending requests, until the server shows life.
    pub idle_before: Option<u64>,
    /// Nothing has come on this connection, and it was made just after we closed the last.
    pub is_hasty: bool,
    /// The pause that the server needs to free one connection before it takes the next.
    pub handover: u64,
    /// It is in the worker's queue of connections that can take a request.
    pub is_queued: bool,
    /// Connections in a row that have failed, or that ended without a right reply.
    pub failures: u32,
}

/// Whether `bytes` begin with protocol id 0 and a length that a TCP frame can have.
pub(super) fn has_sound_header(bytes: &[u8]) -> bool {
    let lengths = Framing::Tcp.frame_len(1)..=Framing::Tcp.frame_len(MAX_PDU);
    word_at(bytes, 2) == Some(0) && mbap_frame_len(bytes).is_some_and(|length| lengths.contains(&length))
}

impl Lane {
    /// Whether `bytes` begin with as much as they hold of an id whose reply may still come.
    fn is_owed(&self, bytes: &[u8]) -> bool {
        let overdue = self.settled.iter().filter(|(_, was_answered)| !was_answered).map(|(id, _)| *id);
        let mut ids = self.pending.iter().map(|pending| pending.id).chain(overdue);
        ids.any(|id| id.to_be_bytes().starts_with(&bytes[..bytes.len().min(2)]))
    }

    /// Whether the bytes `after` a TCP frame can begin another. If not, they are a surplus of that frame.
    pub fn may_follow(&self, frame: &[u8], after: &[u8]) -> bool {
        has_sound_header(after) || self.is_owed(after) && word_at(after, 0) != word_at(frame, 0)
    }

    /// Where a reply that is owed begins, after the first byte.
    pub fn next_reply_in(&self, bytes: &[u8]) -> Option<usize> {
        (1..bytes.len()).find(|at| has_sound_header(&bytes[*at..]) && self.is_owed(&bytes[*at..]))
    }

    pub fn settle(&mut self, id: u16, was_answered: bool, pipeline: usize) {
        const REMEMBERED: usize = 16;
        if self.settled.len() >= pipeline + REMEMBERED {
            self.settled.pop_front();
        }
        self.settled.push_back((id, was_answered));
    }

    /// The pause before the next connection. It grows, so that a device in trouble is not stormed.
    pub fn backoff(&self) -> u64 {
        const FIRST: u64 = 1_000_000;
        const MOST_DOUBLINGS: u32 = 8;
        self.failures.checked_sub(1).map_or(0, |doublings| FIRST << doublings.min(MOST_DOUBLINGS))
    }
}
