//! What expressions ask of a profile, looked up once so that a large map does not slow every step.

use std::collections::{HashMap, HashSet};

use mbspec_wire::{Span, Table, function};

use crate::Profile;
use crate::profile::{Access, Block, File, Value};

/// The blocks that a case can be tried on.
#[derive(Debug)]
pub(super) struct Usable<'a> {
    pub all: Vec<&'a Block>,
    /// The first of them, if several are as large.
    pub largest: Option<&'a Block>,
}

/// What a case asks of a block.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum Need {
    Readable,
    Scratch,
    WrittenBy(u8),
}

#[derive(Debug)]
pub(super) struct Index<'a> {
    usable: HashMap<(Table, Need), Usable<'a>>,
    unmapped: HashMap<Table, u16>,
    pub values: HashMap<&'a str, &'a Value>,
    /// The largest one.
    pub file: Option<&'a File>,
    pub scratch_file: Option<&'a File>,
    pub absent_file: u16,
    /// The first queue that is short enough to be read.
    pub fifo: Option<u16>,
    pub long_fifo: Option<u16>,
}

impl<'a> Index<'a> {
    pub fn new(profile: &'a Profile) -> Self {
        let (mut usable, mut unmapped) = (HashMap::new(), HashMap::new());
        for table in Table::ALL {
            let blocks = profile.blocks_of(table);
            let writes = (0..=u8::MAX).filter(|code| function::is_write(*code) && Table::of(*code) == Some(table));
            for need in writes.map(Need::WrittenBy).chain([Need::Readable, Need::Scratch]) {
                let all: Vec<_> = blocks.iter().filter(|block| need.is_met_by(block)).collect();
                let largest = all.iter().copied().rev().max_by_key(|block| block.count);
                usable.insert((table, need), Usable { all, largest });
            }
            let mut candidates = blocks.iter().filter_map(|block| u16::try_from(block.end()).ok()).chain([0]);
            let gap = candidates.find(|address| profile.blocks_in(table, Span::new(*address, 1)).is_empty());
            unmapped.extend(gap.map(|address| (table, address)));
        }
        let numbers: HashSet<_> = profile.files.iter().map(|file| file.number.get()).collect();
        let scratch_files = profile.files.iter().filter(|file| file.access == Access::Scratch);
        Self {
            usable,
            unmapped,
            values: profile.values.iter().map(|value| (value.name.as_str(), value)).collect(),
            file: profile.files.iter().max_by_key(|file| file.records),
            scratch_file: scratch_files.max_by_key(|file| file.records),
            absent_file: (1..=u16::MAX).find(|number| !numbers.contains(number)).unwrap_or(0),
            fifo: profile.fifos.iter().find(|fifo| fifo.entries.len() <= function::MAX_FIFO).map(|fifo| fifo.address),
            long_fifo: profile
                .fifos
                .iter()
                .find(|fifo| fifo.entries.len() > function::MAX_FIFO)
                .map(|fifo| fifo.address),
        }
    }

    pub fn usable(&self, table: Table, code: u8, wants_scratch: bool) -> &Usable<'a> {
        let need = match wants_scratch {
            true if function::is_write(code) && Table::of(code) == Some(table) => Need::WrittenBy(code),
            true => Need::Scratch,
            false => Need::Readable,
        };
        &self.usable[&(table, need)]
    }

    /// The first address after a block that no block holds, or else 0 if that is free.
    pub fn unmapped(&self, table: Table) -> Option<u16> {
        self.unmapped.get(&table).copied()
    }
}

impl Need {
    fn is_met_by(self, block: &Block) -> bool {
        let has_access = match self {
            Self::Readable => true,
            Self::Scratch => block.access == Access::Scratch,
            Self::WrittenBy(code) => block.access == Access::Scratch && block.takes_write(code),
        };
        has_access && !block.changed_by_read
    }
}
