//! The shadow copy: a reference device that sees every request, and knows which of its contents the target shares.

use std::collections::HashSet;
use std::time::Duration;

use mbspec_device::{Block, Map, Model, Server};
use mbspec_scenarios::{Pattern, Profile};
use mbspec_wire::{Framing, Request, Span, Table, bit_at, function, word_at};

use super::RuleId;

/// Every address is mapped: the profile's map has been consulted before the shadow is.
type Memory = Map<[Block; 4], Vec<u16>>;

pub(super) struct Shadow {
    server: Option<Server<Memory>>,
    /// Scratch items whose content this case has established.
    known: HashSet<(Table, u16)>,
    /// The rule that the last write, or the last frame that must not write, is being checked against.
    suspect: Option<RuleId>,
    /// Items that have differed since then.
    disputed: Vec<(Table, u16)>,
}

/// An item that does not hold what it should.
#[derive(Debug, Clone, Copy)]
pub(super) struct Mismatch {
    pub address: u16,
    pub right: u16,
    pub found: u16,
}

impl Default for Shadow {
    fn default() -> Self {
        let blocks = Table::ALL.map(|table| Block::new(table, 0, 0x1_0000));
        let memory = Map::new(blocks, vec![0; blocks.iter().map(Block::words).sum()]);
        Self {
            server: memory.ok().map(|memory| Server::new(1, memory)),
            known: HashSet::new(),
            suspect: None,
            disputed: Vec::new(),
        }
    }
}

/// The items in the normal reply to a read of `span`.
pub(crate) fn items(table: Table, span: Span, reply: &[u8]) -> impl Iterator<Item = (u16, u16)> {
    let data = reply.get(2..).unwrap_or_default();
    let item =
        move |index| if table.holds_bits() { bit_at(data, index).map(u16::from) } else { word_at(data, 2 * index) };
    span.addresses().enumerate().filter_map(move |(index, address)| Some((address, item(index)?)))
}

impl Shadow {
    pub fn forget_all(&mut self) {
        self.known.clear();
        self.charge(None);
    }

    pub fn suspect(&self) -> Option<RuleId> {
        self.suspect
    }

    /// Holds the differences from now on against `suspect`. The earlier ones are not its fault.
    pub fn charge(&mut self, suspect: Option<RuleId>) {
        self.disputed.drain(..).for_each(|item| _ = self.known.remove(&item));
        self.suspect = suspect;
    }

    pub fn forget(&mut self, table: Table, span: Span) {
        self.known.retain(|(own, address)| *own == table && address.wrapping_sub(span.start) >= span.quantity);
    }

    pub fn known(&self, table: Table, address: u16) -> Option<u16> {
        let memory = self.server.as_ref().filter(|_| self.known.contains(&(table, address)))?.model();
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
            let is_plain = span.addresses().all(|address| profile.is_scratch(table, address));
            self.known.retain(|(own, _)| *own == table && is_plain);
            if is_plain && !matches!(request, Request::MaskWrite { and: 1.., .. }) {
                self.known.extend(span.addresses().map(|address| (table, address)));
            }
        }
        let mut pattern = Pattern::exactly(&reply);
        if let Some((table, span)) = request.reads() {
            for (index, _) in
                span.addresses().enumerate().filter(|(_, address)| !self.known.contains(&(table, *address)))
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
        let mut first = None;
        for (address, found) in items(table, span, reply).filter(|(address, _)| profile.is_scratch(table, *address)) {
            let right = self.known(table, address).filter(|right| *right != found);
            first = first.or(right.map(|right| Mismatch { address, right, found }));
            if right.is_some() && self.suspect.is_some() {
                self.disputed.push((table, address));
                continue;
            }
            _ = self.server.as_mut()?.model_mut().preload(table, address, &[found]);
            self.known.insert((table, address));
        }
        first
    }
}
