//! TCP segments put back in order, and cut into frames.

use std::collections::{BTreeMap, HashMap};
use std::net::SocketAddr;

use etherparse::TcpSlice;
use mbspec_wire::frame::{MAX_FRAME, MBAP_LEN};

use crate::{Chunk, DecodeError, Form, Found, Sender, Spot, Way, shape};

const MODBUS_PORT: u16 = 502;

/// How many segments wait for a missing one before it counts as lost.
const MOST_WAITING: usize = 64;

/// How much of a connection may pass without a frame before it counts as another protocol's.
const MOST_FOREIGN_BYTES: usize = 16 << 10;

type Ends = (SocketAddr, SocketAddr);

/// One direction of a connection.
#[derive(Debug, Default)]
struct Flow {
    /// The sequence number of the next byte, and how many bytes came before it.
    next: Option<u32>,
    position: i64,
    /// Segments that came early, by position, with their packet numbers.
    waiting: BTreeMap<i64, (usize, Vec<u8>)>,
    /// The start of a frame, and its packet.
    unfinished: Vec<u8>,
    began: usize,
}

#[derive(Debug)]
struct Connection {
    /// The likely client comes first.
    ends: Ends,
    is_client_known: bool,
    flows: [Flow; 2],
    form: Option<Form>,
    is_modbus: bool,
    /// What was cut, as direction, packet and bytes.
    pieces: Vec<(usize, usize, Vec<u8>)>,
    bytes: usize,
    gaps: usize,
}

#[derive(Debug, Default)]
pub(super) struct Streams {
    form: Option<Form>,
    connections: Vec<Connection>,
    open: HashMap<Ends, usize>,
    found: Found,
    pieces: usize,
    repeated: usize,
}

impl Streams {
    pub fn new(form: Option<Form>) -> Self {
        Self { form, ..Self::default() }
    }

    pub fn add_frame(&mut self, chunk: Chunk) -> Result<(), DecodeError> {
        self.found.push(Chunk { form: self.form, ..chunk })
    }

    pub fn add(&mut self, packet: usize, (from, to): Ends, segment: &TcpSlice) -> Result<(), DecodeError> {
        let (key, is_opening) = ((from.min(to), from.max(to)), segment.syn() && !segment.ack());
        let is_current = |index: &usize| !is_opening || self.connections[*index].bytes == 0;
        let index = self.open.get(&key).copied().filter(is_current).unwrap_or_else(|| {
            let is_from_server = if segment.syn() { segment.ack() } else { from.port() == MODBUS_PORT };
            self.open.insert(key, self.connections.len());
            self.connections.push(Connection {
                ends: if is_from_server { (to, from) } else { (from, to) },
                is_client_known: segment.syn() || (from.port() == MODBUS_PORT) != (to.port() == MODBUS_PORT),
                flows: Default::default(),
                form: self.form,
                is_modbus: false,
                pieces: Vec::new(),
                bytes: 0,
                gaps: 0,
            });
            self.connections.len() - 1
        });
        let connection = &mut self.connections[index];
        let (side, before) = (usize::from(from != connection.ends.0), connection.pieces.len());
        if segment.ack() {
            connection.acknowledge(1 - side, segment.acknowledgment_number());
        }
        let sequence = segment.sequence_number().wrapping_add(segment.syn().into());
        if segment.syn() && connection.flows[side].position == 0 {
            connection.flows[side].next = Some(sequence);
        }
        let is_foreign = !connection.is_modbus && connection.bytes > MOST_FOREIGN_BYTES;
        if !segment.payload().is_empty() && !segment.rst() && !is_foreign {
            self.repeated += usize::from(!connection.receive(side, packet, sequence, segment.payload()));
        }
        self.pieces += connection.pieces.len() - before;
        let limit = crate::MAX_TELEGRAMS;
        if self.pieces > limit { Err(DecodeError::Limit(limit, "telegrams")) } else { Ok(()) }
    }

    pub fn finish(mut self) -> Result<Found, DecodeError> {
        let (mut foreign, mut gaps) = (0, 0);
        for (channel, mut connection) in self.connections.into_iter().enumerate() {
            for side in 0..2 {
                while connection.skip_gap(side) {}
                connection.give_up(side);
            }
            let (client, server) = connection.ends;
            if !connection.is_modbus && server.port() != MODBUS_PORT {
                foreign += usize::from(connection.bytes > 0);
                continue;
            }
            gaps += connection.gaps;
            for (side, packet, bytes) in connection.pieces {
                let (way, sender, ends) =
                    [(Way::Out, Sender::Client, (client, server)), (Way::In, Sender::Server, (server, client))][side];
                self.found.push(Chunk {
                    way: Some(way),
                    sender: connection.is_client_known.then_some(sender),
                    form: connection.form,
                    channel,
                    ends: Some(ends),
                    ..Chunk::new(Spot::Packet(packet), bytes)
                })?;
            }
        }
        self.found.chunks.sort_by_key(|chunk| chunk.spot);
        let counts = [
            ("Connections without Modbus", foreign),
            ("Retransmitted segments", self.repeated),
            ("Gaps where the capture lacks bytes", gaps),
        ];
        self.found.remarks.extend(counts.iter().filter(|(_, n)| *n > 0).map(|(what, n)| format!("{what}: {n}.")));
        Ok(self.found)
    }
}

impl Flow {
    /// The position of a sequence number, which may have wrapped round.
    fn position_of(&self, sequence: u32) -> i64 {
        self.position + i64::from(sequence.wrapping_sub(self.next.unwrap_or(sequence)) as i32)
    }

    fn advance_to(&mut self, position: i64) {
        self.next = self.next.map(|next| next.wrapping_add((position - self.position) as u32));
        self.position = position;
    }
}

impl Connection {
    /// Returns whether the segment held anything new.
    fn receive(&mut self, side: usize, packet: usize, sequence: u32, payload: &[u8]) -> bool {
        let flow = &mut self.flows[side];
        flow.next.get_or_insert(sequence);
        let start = flow.position_of(sequence);
        let is_held = flow.waiting.get(&start).is_some_and(|(_, held)| held.len() >= payload.len());
        if is_held || start + payload.len() as i64 <= flow.position {
            return false;
        }
        flow.waiting.insert(start, (packet, payload.to_vec()));
        self.bytes += payload.len();
        self.deliver(side, packet);
        if self.flows[side].waiting.len() > MOST_WAITING {
            self.skip_gap(side);
        }
        true
    }

    /// What the peer has acknowledged will not be sent again, so a gap before it stays.
    fn acknowledge(&mut self, side: usize, sequence: u32) {
        let position = self.flows[side].position_of(sequence);
        while self.flows[side].waiting.first_key_value().is_some_and(|(start, _)| *start < position) {
            self.skip_gap(side);
        }
    }

    fn skip_gap(&mut self, side: usize) -> bool {
        let Some(start) = self.flows[side].waiting.keys().next().copied() else { return false };
        self.give_up(side);
        self.gaps += 1;
        self.flows[side].advance_to(start);
        self.deliver(side, 0);
        true
    }

    /// Passes on the segments that are in order, as of packet `now` at the earliest.
    fn deliver(&mut self, side: usize, now: usize) {
        loop {
            let flow = &mut self.flows[side];
            let Some(entry) = flow.waiting.first_entry().filter(|entry| *entry.key() <= flow.position) else { return };
            let (start, (packet, bytes)) = entry.remove_entry();
            if let Some(new) = bytes.get((flow.position - start) as usize..) {
                flow.advance_to(start + bytes.len() as i64);
                self.cut(side, packet.max(now), new);
            }
        }
    }

    fn cut(&mut self, side: usize, packet: usize, bytes: &[u8]) {
        let (form, unfinished) = (self.form, &self.flows[side].unfinished);
        // A segment that is a frame by itself ends a broken one before it, unless the two make a better frame.
        let is_whole = |frame: &[u8], (length, form): (usize, Form)| {
            form != Form::Tcp || shape::is_whole_within(&frame[..length], MBAP_LEN, 0)
        };
        let joined = [unfinished, bytes].concat();
        if !unfinished.is_empty()
            && shape::first_frame(bytes, form).is_some()
            && !shape::first_frame(&joined, form).is_some_and(|first| {
                is_whole(&joined, first) && first.0 >= joined.len().min(unfinished.len() + MBAP_LEN)
            })
        {
            self.give_up(side);
        }
        let flow = &mut self.flows[side];
        if flow.unfinished.is_empty() {
            flow.began = packet;
        }
        flow.unfinished.extend(bytes);
        let mut rest = &flow.unfinished[..];
        while let Some((length, form)) = shape::first_frame(rest, self.form) {
            let code = rest[if form == Form::Tcp { MBAP_LEN } else { 1 }];
            if form == Form::Ascii || shape::is_public(code) && is_whole(rest, (length, form)) || self.form.is_some() {
                (self.is_modbus, self.form) = (true, Some(form));
            }
            self.pieces.push((side, flow.began, rest[..length].to_vec()));
            (rest, flow.began) = (&rest[length..], packet);
        }
        flow.unfinished = rest.to_vec();
        if flow.unfinished.len() > MAX_FRAME {
            self.give_up(side);
        }
    }

    /// Passes on bytes that never became a frame.
    fn give_up(&mut self, side: usize) {
        let flow = &mut self.flows[side];
        if !flow.unfinished.is_empty() {
            self.pieces.push((side, flow.began, std::mem::take(&mut flow.unfinished)));
        }
    }
}
