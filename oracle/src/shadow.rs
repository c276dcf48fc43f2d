//! The shadow copy: a reference device that sees every request, and knows which of its contents the target shares.

use std::time::Duration;

use mbspec_device::{Block, Map, Model, Server};
use mbspec_scenarios::{Pattern, Profile};
use mbspec_wire::{Framing, Pdu, Request, Span, Table, bit_at, function, word_at};

use super::Rule;

/// Every address is mapped: the profile's map has been consulted before the shadow is.
type Memory = Map<[Block; 4], Vec<u16>>;

pub(super) struct Shadow {
    server: Option<Server<Memory>>,
    /// Scratch items whose content this case has established.
    known: Items,
    /// The rule that the last write, or the last frame that must not write, is being checked against.
    suspect: Option<Rule>,
    /// Items that have differed since then.
    disputed: Vec<(Table, u16)>,
    /// The last read that was served, and the reply from this memory.
    last_read: Option<(Table, Span, Pdu)>,
}

/// A set of items: for each table a bit for each address, up to the highest.
#[derive(Default)]
struct Items([Vec<u64>; 4]);

impl Items {
    fn contains(&self, table: Table, address: u16) -> bool {
        self.0[table as usize].get(usize::from(address / 64)).is_some_and(|word| word >> (address % 64) & 1 == 1)
    }

    fn set(&mut self, table: Table, address: u16, is_in: bool) {
        let (words, index) = (&mut self.0[table as usize], usize::from(address / 64));
        if words.len() <= index {
            words.resize(index + 1, 0);
        }
        words[index] = words[index] & !(1 << (address % 64)) | u64::from(is_in) << (address % 64);
    }

    /// The words that the span reaches, each with the span's bits in it.
    fn masks(span: Span) -> impl Iterator<Item = (usize, u64)> {
        let (start, end) = (usize::from(span.start), (span.end() as usize).min(0x1_0000));
        let bits = move |word: usize| (start.saturating_sub(64 * word), (64 * word + 64).saturating_sub(end));
        (start / 64..end.div_ceil(64)).map(move |word| (word, u64::MAX << bits(word).0 & u64::MAX >> bits(word).1))
    }

    fn contains_all(&self, table: Table, span: Span) -> bool {
        Self::masks(span).all(|(index, mask)| self.0[table as usize].get(index).is_some_and(|word| word & mask == mask))
    }

    fn add_all(&mut self, table: Table, span: Span) {
        let words = &mut self.0[table as usize];
        words.resize(words.len().max((span.end() as usize).div_ceil(64)), 0);
        Self::masks(span).for_each(|(index, mask)| words[index] |= mask);
    }

    fn keep_only(&mut self, kept: Option<Table>) {
        Table::ALL.into_iter().filter(|table| Some(*table) != kept).for_each(|table| self.0[table as usize].clear());
    }
}

/// The parts of `span` that lie in scratch blocks.
fn scratch_parts(profile: &Profile, table: Table, span: Span) -> impl Iterator<Item = Span> {
    let blocks = profile.blocks_in(table, span).iter().filter(move |block| profile.is_scratch(table, block.start));
    blocks.map(move |block| {
        let start = block.start.max(span.start);
        Span::new(start, (block.end().min(span.end()) - u32::from(start)) as u16)
    })
}

/// An item that does not hold what it should.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Mismatch {
    pub table: Table,
    /// The read that shows it.
    pub span: Span,
    pub address: u16,
    pub right: u16,
    pub found: u16,
    /// A write, or a frame that must not write, has come since the item was last read.
    pub follows_a_write: bool,
}

impl Default for Shadow {
    fn default() -> Self {
        let blocks = Table::ALL.map(|table| Block::new(table, 0, 0x1_0000));
        let memory = Map::new(blocks, vec![0; blocks.iter().map(Block::words).sum()]);
        Self {
            server: memory.ok().map(|memory| Server::new(1, memory)),
            known: Items::default(),
            suspect: None,
            disputed: Vec::new(),
            last_read: None,
        }
    }
}

/// The items in the normal reply to a read of `span`.
pub fn items(table: Table, span: Span, reply: &[u8]) -> impl Iterator<Item = (u16, u16)> {
    let data = reply.get(2..).unwrap_or_default();
    let item =
        move |index| if table.holds_bits() { bit_at(data, index).map(u16::from) } else { word_at(data, 2 * index) };
    span.addresses().enumerate().filter_map(move |(index, address)| Some((address, item(index)?)))
}

impl Shadow {
    pub fn forget_all(&mut self) {
        self.known.keep_only(None);
        self.charge(None);
    }

    pub fn suspect(&self) -> Option<Rule> {
        self.suspect
    }

    /// Holds the differences from now on against `suspect`. The earlier ones are not its fault.
    pub fn charge(&mut self, suspect: Option<Rule>) {
        self.disputed.drain(..).for_each(|(table, address)| self.known.set(table, address, false));
        self.suspect = suspect;
    }

    pub fn forget(&mut self, table: Table, span: Span) {
        self.known.keep_only(Some(table));
        span.addresses().for_each(|address| self.known.set(table, address, false));
    }

    pub fn known(&self, table: Table, address: u16) -> Option<u16> {
        let memory = self.server.as_ref().filter(|_| self.known.contains(table, address))?.model();
        Some(memory.item(table, address))
    }

    /// Carries out a valid request and returns the canonical reply, with wildcards for the data that is not known.
    pub fn serve(&mut self, pdu: &[u8], profile: &Profile) -> Option<Pattern> {
        let request = Request::parse(pdu).ok()?;
        let is_loopback = matches!(request, Request::Diagnostic { sub: function::diagnostic::LOOPBACK, .. });
        if request.reads().or(request.writes()).is_none() && !is_loopback {
            return None;
        }
        let reply = self.server.as_mut()?.on_request(Framing::Tcp, 1, pdu, Duration::ZERO)?;
        if let Some((table, span)) = request.writes() {
            // Tables may share storage, and a write with an effect may change anything.
            let is_plain = scratch_parts(profile, table, span).map(|part| part.quantity).sum::<u16>() == span.quantity;
            self.known.keep_only(is_plain.then_some(table));
            if is_plain && !matches!(request, Request::MaskWrite { and: 1.., .. }) {
                self.known.add_all(table, span);
            }
        }
        let mut pattern = Pattern::exactly(&reply);
        self.last_read = request.reads().map(|(table, span)| (table, span, reply));
        if let Some((table, span)) = request.reads().filter(|(table, span)| !self.known.contains_all(*table, *span)) {
            for (index, _) in span.addresses().enumerate().filter(|(_, address)| !self.known.contains(table, *address))
            {
                let bytes =
                    if table.holds_bits() { 2 + index / 8..3 + index / 8 } else { 2 + 2 * index..4 + 2 * index };
                pattern.bytes.get_mut(bytes).unwrap_or_default().fill(None);
            }
        }
        Some(pattern)
    }

    /// Compares the target's data with what is known, and takes it over, so that one fault is found once.
    /// Under a suspect a difference stands, or a read that only shows the device alive would hide it from the read-back.
    pub fn compare(&mut self, table: Table, span: Span, reply: &[u8], profile: &Profile) -> Option<Mismatch> {
        if self.last_read.take().is_some_and(|last| (last.0, last.1, &last.2[..]) == (table, span, reply)) {
            scratch_parts(profile, table, span).for_each(|part| self.known.add_all(table, part));
            return None;
        }
        let mut first = None;
        let (memory, values) = (self.server.as_mut()?.model_mut(), &mut items(table, span, reply));
        for part in scratch_parts(profile, table, span) {
            for (address, found) in values.skip_while(|(address, _)| *address < part.start).take(part.quantity.into()) {
                let right = memory.item(table, address);
                let is_wrong = right != found && self.known.contains(table, address);
                let follows_a_write = self.suspect.is_some();
                first = first.or(is_wrong.then_some(Mismatch { table, span, address, right, found, follows_a_write }));
                if is_wrong && self.suspect.is_some() {
                    self.disputed.push((table, address));
                } else if right != found {
                    _ = memory.preload(table, address, &[found]);
                }
                self.known.set(table, address, true);
            }
        }
        first
    }
}
