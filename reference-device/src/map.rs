//! Plain storage: the model of a device that only holds what it is given.

use mbspec_wire::{Exception, Span, Table, function};

use crate::Model;

/// A run of mapped addresses.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Block {
    table: Table,
    start: u16,
    count: u32,
    writable: bool,
    /// Where its words begin in the storage.
    offset: usize,
}

impl Block {
    /// `count` items from `start`. Coils and holding registers are writable.
    pub const fn new(table: Table, start: u16, count: u32) -> Self {
        Self { table, start, count, writable: true, offset: 0 }
    }

    /// The same block, which requests can no longer write.
    pub const fn read_only(self) -> Self {
        Self { writable: false, ..self }
    }

    /// The words of storage that the block takes. Bits are packed 16 to a word.
    pub fn words(&self) -> usize {
        (if self.table.holds_bits() { self.count.div_ceil(16) } else { self.count }) as usize
    }

    fn end(&self) -> u32 {
        u32::from(self.start).saturating_add(self.count)
    }
}

/// Why blocks and storage do not make a [`Map`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum MapError {
    /// A block is empty, or reaches past address 65535.
    #[error("the {table} block at {start} is empty or reaches past address 65535")]
    Range {
        /// The block's table.
        table: Table,
        /// Its first address.
        start: u16,
    },
    /// Two blocks share an address.
    #[error("the {table} block at {start} overlaps the one before it")]
    Overlap {
        /// Their table.
        table: Table,
        /// The first address of the later one.
        start: u16,
    },
    /// The storage is too small.
    #[error("the blocks need {needed} words of storage, and {given} were given")]
    Storage {
        /// The sum of [`Block::words`].
        needed: usize,
        /// The words that it has.
        given: usize,
    },
}

/// Blocks over storage that the caller provides, as borrowed slices or owned buffers.
#[derive(Debug, Clone)]
pub struct Map<B, S> {
    blocks: B,
    storage: S,
}

impl<B: AsRef<[Block]> + AsMut<[Block]>, S: AsRef<[u16]> + AsMut<[u16]>> Map<B, S> {
    /// Sorts the blocks by table and address, and lays them into `storage` in that order.
    pub fn new(mut blocks: B, storage: S) -> Result<Self, MapError> {
        blocks.as_mut().sort_unstable_by_key(|block| (block.table, block.start));
        let mut needed = 0;
        let mut previous_end = None;
        for block in blocks.as_mut() {
            let Block { table, start, .. } = *block;
            if block.count == 0 || block.end() > 0x1_0000 {
                return Err(MapError::Range { table, start });
            }
            if previous_end > Some((table, start.into())) {
                return Err(MapError::Overlap { table, start });
            }
            previous_end = Some((table, block.end()));
            block.offset = needed;
            needed += block.words();
        }
        let given = storage.as_ref().len();
        if given < needed { Err(MapError::Storage { needed, given }) } else { Ok(Self { blocks, storage }) }
    }

    fn block(&self, table: Table, address: u16) -> Option<&Block> {
        let blocks = self.blocks.as_ref();
        let after = blocks.partition_point(|block| (block.table, block.start) <= (table, address));
        blocks[..after].last().filter(|block| block.table == table && u32::from(address) < block.end())
    }

    fn check(&self, table: Option<Table>, start: u16, end: u32, writing: bool) -> Result<(), Exception> {
        let mut next = u32::from(start);
        while next < end {
            let block = table.zip(u16::try_from(next).ok()).and_then(|(table, address)| self.block(table, address));
            next = block.filter(|block| block.writable || !writing).ok_or(Exception::ILLEGAL_ADDRESS)?.end();
        }
        Ok(())
    }

    /// The word that holds an item, and the item's bits in that word.
    fn cell(&self, table: Table, address: u16) -> Option<(usize, u16)> {
        let block = self.block(table, address)?;
        let index = usize::from(address - block.start);
        Some(if table.holds_bits() {
            (block.offset + index / 16, 1 << (index % 16))
        } else {
            (block.offset + index, !0)
        })
    }

    /// A register, or a bit as 0 or 1. An unmapped item reads as 0.
    pub fn item(&self, table: Table, address: u16) -> u16 {
        self.cell(table, address)
            .map_or(0, |(word, bits)| (self.storage.as_ref()[word] & bits) >> bits.trailing_zeros())
    }

    fn set(&mut self, table: Table, address: u16, value: u16) {
        if let Some((word, bits)) = self.cell(table, address) {
            let value = if table.holds_bits() && value != 0 { bits } else { value };
            let word = &mut self.storage.as_mut()[word];
            *word = *word & !bits | value;
        }
    }
}

impl<B: AsRef<[Block]> + AsMut<[Block]>, S: AsRef<[u16]> + AsMut<[u16]>> Model for Map<B, S> {
    fn supports(&self, code: u8) -> bool {
        Table::of(code).is_some() || code == function::DIAGNOSTICS
    }

    fn check_read(&self, function: u8, span: Span) -> Result<(), Exception> {
        self.check(Table::of(function), span.start, span.end(), false)
    }

    fn check_write(&self, function: u8, span: Span) -> Result<(), Exception> {
        self.check(Table::of(function), span.start, span.end(), true)
    }

    fn read_bit(&self, table: Table, address: u16) -> bool {
        self.item(table, address) != 0
    }

    fn write_bit(&mut self, address: u16, on: bool) {
        self.set(Table::Coils, address, on.into());
    }

    fn read_registers(&mut self, function: u8, start: u16, values: &mut [u16]) {
        let table = Table::of(function).unwrap_or(Table::Holding);
        let holds_all = |block: &&Block| usize::from(start) + values.len() <= block.end() as usize;
        if let Some(block) = self.block(table, start).filter(holds_all).filter(|_| !table.holds_bits()) {
            let first = block.offset + usize::from(start - block.start);
            return values.copy_from_slice(&self.storage.as_ref()[first..][..values.len()]);
        }
        for (value, address) in values.iter_mut().zip(start..=u16::MAX) {
            *value = self.item(table, address);
        }
    }

    fn write_registers(&mut self, start: u16, values: &[u16]) -> Result<(), Exception> {
        self.preload(Table::Holding, start, values)
    }

    fn preload(&mut self, table: Table, start: u16, values: &[u16]) -> Result<(), Exception> {
        let end = u32::try_from(usize::from(start) + values.len()).unwrap_or(u32::MAX);
        self.check(Some(table), start, end, false)?;
        for (value, address) in values.iter().zip(start..=u16::MAX) {
            self.set(table, address, *value);
        }
        Ok(())
    }
}
