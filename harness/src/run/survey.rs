//! A few reads before the cases: somewhere to read where the profile names nothing, and the real quantity limits.

use std::num::NonZeroU16;

use mbspec_oracle::{Oracle, Outcome, Violation};
use mbspec_scenarios::profile::{Block, Extent, NumberKey};
use mbspec_scenarios::{Profile, Rule};
use mbspec_wire::request::read_pdu;
use mbspec_wire::{Exception, Span, Table};

use super::late_findings::{LateFinding, SURVEY};
use super::suspects::Kind;
use super::tester::{Brief, Stop, Tester};

/// Where maps usually begin, with the size of a first read. Some devices refuse to split a 32-bit value.
const USUAL_STARTS: [(u16, u16); 9] =
    [(0, 1), (1, 1), (0, 2), (100, 2), (1000, 2), (0x0800, 1), (0x1000, 1), (30_000, 2), (40_000, 2)];

pub(super) fn largest_block(profile: &Profile, table: Table) -> Option<&Block> {
    profile.blocks_of(table).iter().filter(|block| !block.changed_by_read).rev().max_by_key(|block| block.count)
}

pub(super) fn may_read(profile: &Profile, table: Table) -> bool {
    profile.functions.is_empty() || profile.claims(table.read_function())
}

/// The table to read when any will do.
pub(super) fn probe_table(profile: &Profile) -> Table {
    let tables = [Table::Holding, Table::Input, Table::Coils, Table::Discrete];
    let rank = |table: &Table| {
        (!may_read(profile, *table), largest_block(profile, *table).map_or(2, |block| u8::from(block.guessed)))
    };
    tables.into_iter().min_by_key(rank).unwrap_or(Table::Holding)
}

pub(super) fn probe_pdu(profile: &Profile, table: Table) -> Vec<u8> {
    let span = largest_block(profile, table).map_or(Span::new(0, 1), |block| Span::new(block.start, block.width()));
    read_pdu(table, span).to_vec()
}

impl Tester<'_> {
    /// The survey, begun anew whenever it has lost the target and that is back.
    pub(super) fn survey_to_its_end(&mut self) -> Result<(), Stop> {
        const TRIES: usize = 8;
        for _ in 0..TRIES {
            self.brief = Brief { case: SURVEY.to_owned(), ..Brief::default() };
            self.session.transcript.clear();
            let end = self.survey();
            if self.health.loss.is_none() {
                return end;
            }
            self.get_over(end)?;
        }
        Ok(())
    }

    /// A read that has brought the target down is not sent again.
    fn try_read(&mut self, pdu: &[u8]) -> Result<Outcome, Stop> {
        if self.suspects.guilty.contains(&Kind::Plain(pdu.to_vec())) {
            return Ok(Outcome::Silence);
        }
        match self.fetch(pdu).map(|heard| heard.outcome) {
            Ok(outcome @ (Outcome::Normal | Outcome::Refused(Exception(1..=3)))) => Ok(outcome),
            Ok(outcome) => self.confirm_alive().map(|()| outcome),
            Err(stop) => stop.unless_skip().map(|()| Outcome::Silence),
        }
    }

    /// A device that counts from 1 refuses the first item of a block, and serves the one after its last. Each address
    /// of the profile then means another item, so the run does without the map, and writes nothing.
    fn check_numbering(&mut self) -> Result<(), Stop> {
        let blocks = Table::ALL
            .map(|table| largest_block(&self.profile, table).filter(|_| may_read(&self.profile, table)).cloned());
        for block in blocks.into_iter().flatten().filter(|block| !block.guessed) {
            let read = |start: u16| read_pdu(block.table, Span::new(start, block.width()));
            if self.try_read(&read(block.start))? != Outcome::Refused(Exception::ILLEGAL_ADDRESS) {
                continue;
            }
            let evidence = self.session.transcript.last().cloned();
            let last = (block.end() - u32::from(block.width())) as u16;
            if self.try_read(&read(block.start.saturating_add(1)))? == Outcome::Normal
                && self.try_read(&read(last.saturating_add(1)))? == Outcome::Normal
            {
                let (item, start, end) = (block.table.item(), block.start, block.end());
                let observed = format!("it is refused, and {item}s {} to {end} are served", u32::from(start) + 1);
                let violation = Violation::new(Rule::PDU_ADDR_ZERO, format!("{item} {start}, the first of its block, is served"), observed)
                    .hint("The device counts from 1, or the profile's addresses are 1 too low. The other cases have run without the profile's blocks.");
                self.late_findings.add(LateFinding { case: SURVEY.to_owned(), violation, evidence });
                (self.profile, self.has_dropped_map) = (self.profile.clone().without_blocks(), true);
                self.oracle = Oracle::new(&self.profile, self.oracle.setting);
                break;
            }
        }
        Ok(())
    }

    fn survey(&mut self) -> Result<(), Stop> {
        self.find_rest()?;
        self.check_numbering()?;
        for table in Table::ALL.into_iter().filter(|table| may_read(&self.profile, *table)).collect::<Vec<_>>() {
            match largest_block(&self.profile, table).cloned() {
                Some(block) => self.find_limit(&block)?,
                None if self.profile.map == Extent::Partial && self.profile.blocks_of(table).is_empty() => {
                    self.find_block(table)?
                }
                None => {}
            }
        }
        self.probe_table = probe_table(&self.profile);
        let probe = probe_pdu(&self.profile, self.probe_table);
        if probe != self.probe && self.try_read(&probe)? == Outcome::Normal {
            (self.probe, self.health.usual) = (probe, Some(Outcome::Normal));
        }
        self.widen_early_probe()
    }

    /// Most malformed frames are made from the probe. The reply to a longer read cannot be taken for an answer to them.
    fn widen_early_probe(&mut self) -> Result<(), Stop> {
        let table = self.probe_table;
        let wider = largest_block(&self.profile, table).filter(|_| self.early_probe.is_some()).and_then(|block| {
            let quantity = block.width().checked_mul(if table.holds_bits() { 9 } else { 2 })?;
            let fits =
                u32::from(quantity) <= block.count && Some(quantity) <= self.profile.limit(table.read_function());
            fits.then(|| read_pdu(table, Span::new(block.start, quantity)).to_vec())
        });
        if let Some(wider) = wider
            && self.try_read(&wider)? == Outcome::Normal
        {
            self.early_probe = Some(wider);
        }
        Ok(())
    }

    /// The most values of `width` items, up to `most` items, that one read from `start` gets. One is known to work.
    fn longest_read(&mut self, table: Table, start: u16, width: u16, most: u16) -> Result<Option<u16>, Stop> {
        let (mut works, mut fails) = (1, most / width + 1);
        let mut next = fails - 1;
        while next > works {
            match self.try_read(&read_pdu(table, Span::new(start, next * width)))? {
                Outcome::Normal => works = next,
                Outcome::Refused(Exception(..=4)) => fails = next,
                // That is a fault, not a limit, and a case will report it.
                _ => return Ok(None),
            }
            next = works.midpoint(fails);
        }
        Ok(Some(works * width))
    }

    fn find_limit(&mut self, block: &Block) -> Result<(), Stop> {
        let (table, code) = (block.table, block.table.read_function());
        let most =
            u32::from(self.profile.limit(code).unwrap_or(1)).min(block.count) as u16 / block.width() * block.width();
        if self.try_read(&read_pdu(table, Span::new(block.start, block.width())))? == Outcome::Normal
            && let Some(limit) = self.longest_read(table, block.start, block.width(), most)?.and_then(NonZeroU16::new)
            && limit.get() < most
        {
            self.profile.limits.quantity.insert(NumberKey(code), limit);
            self.session
                .notes
                .insert(format!("Function {code} takes at most {limit} items, so the cases keep to that."));
        }
        Ok(())
    }

    fn find_block(&mut self, table: Table) -> Result<(), Stop> {
        for (start, width) in USUAL_STARTS {
            match self.try_read(&read_pdu(table, Span::new(start, width)))? {
                Outcome::Normal => {
                    let most = self.profile.limit(table.read_function()).unwrap_or(1);
                    let quantity = self.longest_read(table, start, width, most)?.unwrap_or(most.max(width));
                    let width = NonZeroU16::new(width).unwrap_or(NonZeroU16::MIN);
                    self.profile.add_block(Block::guess(table, Span::new(start, quantity), width));
                    break;
                }
                Outcome::Refused(code) if code != Exception::ILLEGAL_FUNCTION => {}
                _ => break,
            }
        }
        Ok(())
    }
}
