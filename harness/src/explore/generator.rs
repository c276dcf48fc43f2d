//! The endless sequence of a seed. It depends on the map and the framing, never on a reply.
//!
//! Users keep seeds, so every draw here is fixed for good, and so is the order of the draws.

use std::collections::VecDeque;

use mbspec_scenarios::Profile;
use mbspec_scenarios::profile::{Access, Block, Extent};
use mbspec_scenarios::scenario::Checksum;
use mbspec_wire::function::{self, *};
use mbspec_wire::request::read_pdu;
use mbspec_wire::{Framing, MAX_PDU, Span, Table};

use super::random::Random;
use super::script::Step;

/// Each as often as it is to be drawn.
const FUNCTIONS: [u8; 20] = [1, 1, 1, 2, 2, 3, 3, 3, 3, 4, 4, 5, 5, 6, 6, 15, 16, 16, 22, 23];

/// Bytes that mean something to a framing, to a terminal driver or to a signed comparison.
const SPECIAL_BYTES: [u8; 12] = [0x00, 0xFF, b'\r', b'\n', b':', 0x03, 0x11, 0x13, 0x1A, 0x7F, 0x80, 0x01];

/// The writes per table that later steps return to.
const RECENT: usize = 4;

/// Addresses that a step aims at.
#[derive(Debug, Clone, Copy)]
struct Area {
    start: u32,
    count: u32,
    width: u16,
}

impl Area {
    /// For a table of which nothing is known.
    const UNKNOWN: Self = Self { start: 0, count: 16, width: 1 };

    fn of(block: &Block) -> Self {
        Self { start: block.start.into(), count: block.count, width: block.width() }
    }
}

#[derive(Debug)]
struct Terrain {
    readable: Vec<Area>,
    scratch: Vec<Area>,
    recent: Vec<Span>,
}

#[derive(Debug)]
pub(super) struct Generator {
    random: Random,
    profile: Profile,
    framing: Framing,
    /// In the order of `Table::ALL`.
    tables: [Terrain; 4],
    pending: VecDeque<Step>,
}

fn fields(code: u8, words: &[u16]) -> Vec<u8> {
    [code].into_iter().chain(words.iter().flat_map(|word| word.to_be_bytes())).collect()
}

impl Generator {
    pub fn new(seed: u64, profile: &Profile, framing: Framing) -> Self {
        let tables = Table::ALL.map(|table| {
            let blocks = || profile.blocks_of(table).iter().filter(|block| !block.changed_by_read);
            Terrain {
                readable: blocks().map(Area::of).collect(),
                scratch: blocks().filter(|block| block.access == Access::Scratch).map(Area::of).collect(),
                recent: Vec::new(),
            }
        });
        Self { random: Random::new(seed), profile: profile.clone(), framing, tables, pending: VecDeque::new() }
    }

    /// Queues one request. A write comes with the reads that show what it did.
    fn draw(&mut self) {
        let code = self.random.pick(FUNCTIONS);
        let table = Table::of(code).unwrap_or(Table::Holding);
        if !is_write(code) {
            let span = self.span(table, code, false);
            let step = self.dress(read_pdu(table, span).to_vec());
            return self.pending.push_back(step);
        }
        let span = self.span(table, code, true);
        let pdu = self.write(table, code, span);
        let step = self.dress(pdu);
        let read_back =
            self.surroundings(table, span).map(|span| Step { pdu: read_pdu(table, span).to_vec(), ..Step::default() });
        let before = read_back.clone().filter(|_| !self.random.one_in(3));
        self.pending.extend(before.into_iter().chain([step]).chain(read_back));
        if self.profile.is_scratch(table, span.start) {
            let recent = &mut self.tables[table as usize].recent;
            recent.truncate(RECENT - 1);
            recent.insert(0, span);
        }
    }

    fn span(&mut self, table: Table, code: u8, is_written: bool) -> Span {
        let terrain = &self.tables[table as usize];
        let areas = if is_written { &terrain.scratch } else { &terrain.readable };
        let area = self.random.pick_from(areas).unwrap_or(Area::UNKNOWN);
        let most = if is_written && code == READ_WRITE { MAX_READ_WRITE } else { max_quantity(code).unwrap_or(1) };
        let quantity = if most == 1 { 1 } else { self.quantity(table, code, most, area) };
        Span::new(self.start(table, area, quantity.into()), quantity)
    }

    /// Illegal quantities are rare, since some stacks sleep for half a second over each.
    fn quantity(&mut self, table: Table, code: u8, most: u16, area: Area) -> u16 {
        let limit = self.profile.limit(code).unwrap_or(most).min(most);
        let legal = match self.random.below(100) {
            0 => return limit + 1,
            1 => return self.random.pick([0, 0, 0, most + 1, 0x0100, 0x0101, 0x0102, 0x8000, 0xFFFF]),
            2..4 => limit - self.random.pick([0, 0, 1]),
            4..6 => 1 + self.random.below(limit.into()) as u16,
            6..18 => self.random.pick([8, 16, 32]) + self.random.pick([0, 1, 2]) - 1,
            18..70 => 1 + self.random.below(if table.holds_bits() { 20 } else { 8 }) as u16,
            _ => 1,
        };
        let legal = legal.clamp(1, limit);
        if self.random.one_in(8) {
            return legal;
        }
        (u32::from(legal).min(area.count) as u16 / area.width).max(1) * area.width
    }

    /// A read of an unknown address can have an effect, so only a complete map is left far behind.
    fn start(&mut self, table: Table, area: Area, quantity: u32) -> u16 {
        let (end, room) = (area.start + area.count, area.count.saturating_sub(quantity));
        let recent = self.random.pick_from(&self.tables[table as usize].recent);
        let start = match (self.random.below(32), recent) {
            (0..10, Some(span)) => {
                let start = u32::from(span.start);
                let end = start + u32::from(span.quantity).min(area.count);
                self.random.pick([start, start, start + 1, start.saturating_sub(1), end - end.min(1), end])
            }
            (10..12, Some(span)) => u32::from(span.start).saturating_sub(quantity),
            (12..15, _) => area.start,
            (15..18, _) => area.start + room,
            (18..20, _) => self.random.pick([area.start + room + 1, end - 1, end, area.start.wrapping_sub(1)]),
            (20, _) => self.random.pick([0, 0xFFFF, 0x1_0000 - quantity, 0x1_0001 - quantity]),
            // Across a carry into the high byte of the address.
            (21..23, _) => {
                let carry = (area.start + self.random.below(area.count)) & !0xFF;
                carry.saturating_sub(self.random.below(quantity + 1)).max(area.start)
            }
            // An alias of the block, for a device that drops a high bit.
            (23, _) if self.profile.map == Extent::Complete => {
                (area.start + self.random.below(room + 1)) ^ self.random.pick([0x1000, 0x2000, 0x4000, 0x8000])
            }
            _ => area.start + self.random.below(room + 1) / u32::from(area.width) * u32::from(area.width),
        };
        start as u16
    }

    fn write(&mut self, table: Table, code: u8, span: Span) -> Vec<u8> {
        let mut pdu = match code {
            WRITE_COIL if self.random.one_in(16) => {
                let any = self.word();
                return fields(code, &[span.start, self.random.pick([0x0001, 0x00FF, 0xFF01, 0xFFFF, 0x0100, any])]);
            }
            WRITE_COIL => return fields(code, &[span.start, self.random.pick([0x0000, 0xFF00])]),
            WRITE_REGISTER => return fields(code, &[span.start, self.word()]),
            MASK_WRITE => return fields(code, &[span.start, self.word(), self.word()]),
            READ_WRITE => {
                let read = if self.random.one_in(2) { span } else { self.span(table, code, false) };
                fields(code, &[read.start, read.quantity, span.start, span.quantity])
            }
            _ => fields(code, &[span.start, span.quantity]),
        };
        // The data is as long as the byte count says, so that no receiver waits for more.
        let right = table.byte_count(span.quantity);
        let count = match self.random.one_in(24) {
            // It suits a device that reads only the low byte of the quantity.
            false if right > MAX_PDU => table.byte_count(span.quantity & 0xFF),
            true => self.random.pick([right + 1, right + 2, right.saturating_sub(1), right.saturating_sub(2)]),
            false => right,
        };
        let count = count.min(MAX_PDU - 1 - pdu.len());
        pdu.push(count as u8);
        let style = self.random.below(8);
        pdu.extend((0..count).map(|_| self.byte(style)));
        if let (true, used @ 1.., Some(last)) =
            (table.holds_bits() && count == right, span.quantity % 8, pdu.last_mut())
        {
            *last &= (1 << used) - 1;
        }
        pdu
    }

    fn byte(&mut self, style: u32) -> u8 {
        match style {
            0 => 0x00,
            1 => 0xFF,
            2 | 3 => self.random.pick(SPECIAL_BYTES),
            _ => self.random.bits() as u8,
        }
    }

    fn word(&mut self) -> u16 {
        let style = self.random.below(8);
        u16::from_be_bytes([self.byte(style), self.byte(style)])
    }

    /// A valid read of what a write reaches in its scratch block, with the neighbours that fit.
    fn surroundings(&self, table: Table, span: Span) -> Option<Span> {
        let reached = self.profile.blocks_in(table, Span::new(span.start, span.quantity.max(1)));
        let area = Area::of(reached.iter().find(|block| block.access == Access::Scratch)?);
        let (width, limit) = (u32::from(area.width), u32::from(self.profile.limit(table.read_function())?));
        let margin = if table.holds_bits() { 8 } else { 2 }.min(limit.saturating_sub(span.quantity.into()) / 2);
        let first = u32::from(span.start).saturating_sub(margin + area.start) / width * width;
        let end = (span.end() + margin - area.start).next_multiple_of(width).min(area.count);
        let quantity = end.saturating_sub(first).min(limit / width * width);
        (quantity > 0).then(|| Span::new((area.start + first) as u16, quantity as u16))
    }

    /// Now and then, an unusual transaction id or a bad checksum. The latter costs a wait for silence.
    fn dress(&mut self, pdu: Vec<u8>) -> Step {
        let mut step = Step { pdu, ..Step::default() };
        if self.framing.is_serial() {
            let checksum = self.random.pick([Checksum::Wrong, Checksum::Swapped, Checksum::Zero]);
            step.checksum = self.random.one_in(64).then_some(checksum);
        } else if self.random.one_in(4) {
            // As with the session's own ids, a device that has lost step must not find a write code in it.
            let is_harmless = |byte: &u8| !function::is_write(*byte) && *byte != DIAGNOSTICS;
            step.transaction = Some(self.word()).filter(|id| id.to_be_bytes().iter().all(is_harmless));
        }
        step
    }
}

impl Iterator for Generator {
    type Item = Step;

    fn next(&mut self) -> Option<Step> {
        if self.pending.is_empty() {
            self.draw();
        }
        self.pending.pop_front()
    }
}

#[cfg(test)]
mod tests {
    use mbspec_scenarios::Source;
    use mbspec_wire::request::{self, Length};
    use proptest::prelude::*;

    use super::*;

    fn profile(start: u32, count: u32, limit: u16) -> Profile {
        let block =
            |table| format!("[[block]]\ntable = '{table}'\nstart = {start}\ncount = {count}\naccess = 'scratch'");
        let text = format!("name = 't'\nlimits.quantity.3 = {limit}\n{}\n{}", block("coils"), block("holding"));
        Profile::parse(&Source::new("t.toml", text)).unwrap()
    }

    /// If this fails, the seeds that users have noted no longer mean what they did.
    #[test]
    fn a_seed_keeps_its_sequence() {
        let fingerprint = |framing| {
            let steps = Generator::new(1, &profile(100, 3000, 100), framing).take(5000);
            mbspec_wire::checksum::crc(steps.map(|step| step.to_string()).collect::<String>().as_bytes())
        };
        assert_eq!([Framing::Tcp, Framing::Rtu].map(fingerprint), [[16, 55], [89, 31]]);
    }

    proptest! {
        #[test]
        fn every_request_ends_where_its_fields_say(
            seed: u64,
            start in prop_oneof![0..3_u32, 0xFFF0..=0xFFFF_u32],
            count in prop_oneof![1..20_u32, Just(0x1_0000)],
            limit in prop_oneof![1..4_u16, Just(125)],
        ) {
            let profile = profile(start, count.min(0x1_0000 - start), limit);
            for Step { pdu, .. } in Generator::new(seed, &profile, Framing::Rtu).take(300) {
                prop_assert!(pdu.len() <= MAX_PDU && request::length(&pdu) == Length::Exactly(pdu.len()), "{pdu:02X?}");
            }
        }
    }
}
