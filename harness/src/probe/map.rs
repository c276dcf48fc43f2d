//! Finding the blocks of one table, given only whether a read is served.
//!
//! A read that holds one unmapped address fails as a whole, so only the shortest reads can show that nothing is there.
//! Long ones show that a block goes on, and that the device reads across each step of it.

use std::collections::{BTreeMap, BTreeSet};

use mbspec_wire::{Span, Table, function};

use super::samples;
use crate::master::Stop;

const ADDRESSES: u32 = 1 << 16;

/// Of a value in registers. A device may refuse to split one.
const WIDEST_VALUE: u16 = 4;

/// Of a record that can be read only whole. A scan looks for one at the most prominent addresses.
const WIDEST_RECORD: u16 = 16;

/// In a block of up to this many values, every possible read is tried.
const FEW_VALUES: u32 = 8;

/// Short of a scan, each value of a block is read by itself only until the block has this many.
const CHECKED_VALUES: u32 = 32;

/// So that sampling ends on a device with thousands of blocks.
const MOST_SAMPLED_RUNS: usize = 2000;

pub(super) type Read<'a> = &'a mut dyn FnMut(Span) -> Result<bool, Stop>;

pub(super) fn most_items(table: Table) -> u16 {
    function::max_quantity(table.read_function()).unwrap_or(1)
}

/// Values of one width, which can be read together.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Run {
    pub start: u16,
    pub count: u32,
    pub width: u16,
}

impl Run {
    pub fn end(self) -> u32 {
        u32::from(self.start) + self.count
    }

    /// The reads of several values, none longer than `most` items, on which the cases will rely.
    fn trials(self, most: u16) -> Vec<Span> {
        let width = u32::from(self.width);
        let (values, longest) = (self.count / width, (u32::from(most) / width).max(1));
        let windows: Vec<_> = if values <= FEW_VALUES {
            (0..values).flat_map(|first| (1..=values - first).map(move |length| (first, length))).collect()
        } else {
            let tiles = (0..values).step_by(longest as usize).map(|first| (first, longest.min(values - first)));
            let at_the_ends =
                [3, FEW_VALUES, longest.min(values)].map(|length| [(0, length), (values - length, length)]);
            tiles.chain(at_the_ends.into_iter().flatten()).collect()
        };
        let span = |(first, length)| Span::new(self.start + (first * width) as u16, (length * width) as u16);
        windows.into_iter().filter(|(_, length)| (2..=longest).contains(length)).map(span).collect()
    }

    /// Two parts, neither of which holds all of `span`.
    fn split_around(self, span: Span) -> [Self; 2] {
        let half = span.quantity / self.width / 2 * self.width;
        let start = if span.start > self.start { span.start } else { span.start + half };
        let count = u32::from(start - self.start);
        [Self { count, ..self }, Self { start, count: self.count - count, ..self }]
    }
}

#[derive(Debug, Default)]
pub(super) struct Map {
    most: u16,
    has_registers: bool,
    /// In the order of their addresses.
    runs: Vec<Run>,
    /// What the reads of single values have shown, by address and quantity.
    known: BTreeMap<(u16, u16), bool>,
    has_wide_values: bool,
    is_scanning: bool,
}

impl Map {
    pub fn new(table: Table) -> Self {
        Self { most: most_items(table), has_registers: !table.holds_bits(), ..Self::default() }
    }

    pub fn runs(&self) -> &[Run] {
        &self.runs
    }

    /// Tries the usual addresses, and those near each block that it finds.
    pub fn sample(&mut self, read: Read<'_>) -> Result<(), Stop> {
        let mut pending = samples::usual();
        while let Some(address) = pending.pop_first().filter(|_| self.runs.len() < MOST_SAMPLED_RUNS) {
            let is_at_an_edge = self.runs.iter().any(|run| run.end() == u32::from(address));
            let usual = 1 + u16::from(self.has_wide_values || samples::is_prominent(address));
            let widest = if is_at_an_edge { WIDEST_VALUE } else { usual };
            if let Some(run) = self.try_at(address, widest, read)? {
                let near = samples::nearby()
                    .flat_map(|gap| [Some(run.end() + gap), u32::from(run.start).checked_sub(gap + 1)]);
                pending.extend(near.flatten().filter_map(|address| u16::try_from(address).ok()));
            }
        }
        Ok(())
    }

    pub fn reads_for_the_rest(&self) -> u64 {
        u64::from(ADDRESSES) * u64::from(self.scanned_width())
    }

    fn scanned_width(&self) -> u16 {
        1 + u16::from(self.has_wide_values)
    }

    /// Tries every address, and reads every value by itself. If it is stopped, what was known beyond that point stays.
    pub fn scan(&mut self, read: Read<'_>) -> Result<(), Stop> {
        let sampled = std::mem::take(&mut self.runs);
        let starts: BTreeSet<_> = sampled.iter().map(|run| run.start).collect();
        self.is_scanning = true;
        let end = (0..=u16::MAX).try_for_each(|address| {
            let is_likely =
                starts.contains(&address) || self.runs.last().is_some_and(|run| run.end() == u32::from(address));
            let usual = if is_likely { WIDEST_VALUE } else { self.scanned_width() };
            self.try_at(address, if samples::is_prominent(address) { WIDEST_RECORD } else { usual }, read).map(drop)
        });
        let reached = self.runs.last().map_or(0, |run| run.end());
        self.runs.extend(sampled.into_iter().filter(|run| end.is_err() && u32::from(run.start) >= reached));
        end
    }

    /// The new block that holds a value at `address`, if there is one.
    fn try_at(&mut self, address: u16, widest: u16, read: Read<'_>) -> Result<Option<Run>, Stop> {
        let place = self.runs.partition_point(|run| run.end() <= address.into());
        let free = place.checked_sub(1).map_or(0, |before| self.runs[before].end())
            ..self.runs.get(place).map_or(ADDRESSES, |after| after.start.into());
        let widest = u32::from(widest).min(free.end.saturating_sub(address.into())) as u16;
        let Some(width) = self.width_at(address.into(), widest, read)? else { return Ok(None) };
        self.has_wide_values |= width > 1;
        let mut run = Run { start: address, count: width.into(), width };
        for is_upward in [true, false] {
            self.grow(&mut run, is_upward, if is_upward { free.end } else { free.start }, read)?;
        }
        self.runs.insert(place, run);
        Ok(Some(run))
    }

    /// The shortest read from `address` that is served.
    fn width_at(&mut self, address: u32, widest: u16, read: Read<'_>) -> Result<Option<u16>, Stop> {
        let widest = if self.has_registers { widest } else { widest.min(1) };
        for width in (1..=widest).filter(|width| address + u32::from(*width) <= ADDRESSES) {
            let key = (address as u16, width);
            let is_served = match self.known.get(&key) {
                Some(known) => *known,
                None => read(Span::new(key.0, width))?,
            };
            self.known.insert(key, is_served);
            if is_served {
                return Ok(Some(width));
            }
        }
        Ok(None)
    }

    /// Takes steps that double until one fails, and then halve. Each read begins with the last value that is known.
    fn grow(&mut self, run: &mut Run, is_upward: bool, bound: u32, read: Read<'_>) -> Result<(), Stop> {
        let width = u32::from(run.width);
        let (mut step, mut longest) = (1, u32::from(self.most) / width - 1);
        loop {
            let room = (if is_upward { bound - run.end() } else { u32::from(run.start) - bound }) / width;
            step = step.min(longest).min(room);
            if step == 0 {
                return Ok(());
            }
            let first_new = if is_upward { run.end() } else { u32::from(run.start) - step * width };
            let span =
                Span::new((if is_upward { first_new - width } else { first_new }) as u16, ((step + 1) * width) as u16);
            // A device that checks only where a read starts serves long reads beyond its last address.
            let checks_all = self.is_scanning || run.count < CHECKED_VALUES * width;
            let farthest = if is_upward { step - 1 } else { 0 };
            let mut goes_on = read(span)?;
            for index in (0..step).filter(|index| checks_all || *index == farthest) {
                goes_on = goes_on && self.width_at(first_new + index * width, run.width, read)? == Some(run.width);
            }
            if goes_on {
                (run.start, run.count) = (run.start.min(first_new as u16), run.count + step * width);
                step *= 2;
            } else {
                longest = step / 2;
            }
        }
    }

    /// Overlapping reads have made each block. Where the device refuses another read of one, it is split.
    pub fn confirm(&mut self, limit: Option<u16>, read: Read<'_>) -> Result<(), Stop> {
        let mut index = 0;
        'runs: while let Some(&run) = self.runs.get(index) {
            for span in run.trials(limit.unwrap_or(self.most)) {
                if !read(span)? {
                    self.runs.splice(index..=index, run.split_around(span));
                    continue 'runs;
                }
            }
            index += 1;
        }
        Ok(())
    }

    /// Whether the device refuses some read that lies wholly on mapped addresses, and touches this block.
    pub fn is_strict(&self, index: usize) -> bool {
        let around = &self.runs[index.saturating_sub(1)..self.runs.len().min(index + 2)];
        self.runs[index].width > 1 || around.array_windows().any(|[low, high]| low.end() == u32::from(high.start))
    }

    /// A device that reads only one value at a time shows each as a block. Joins them, and returns that limit.
    pub fn join_if_read_singly(&mut self) -> Option<u16> {
        let width = self.runs.first()?.width;
        let are_single = self.runs.iter().all(|run| run.width == width && run.count == u32::from(width));
        let touch = self.runs.array_windows().any(|[low, high]| low.end() == u32::from(high.start));
        (are_single && touch).then(|| {
            self.runs.dedup_by(|high, low| {
                let is_next = low.end() == u32::from(high.start);
                low.count += if is_next { high.count } else { 0 };
                is_next
            });
            width
        })
    }
}
