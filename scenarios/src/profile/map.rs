//! Which addresses exist, and what may be done with them.

use std::num::NonZeroU16;

use mbspec_wire::{Span, Table};
use schemars::JsonSchema;
use serde::Deserialize;

use super::Profile;
use crate::syntax::TableWord;

/// In registers: the longest text.
const WIDEST_VALUE: u32 = 125;

/// What the blocks say about the addresses outside them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Extent {
    /// They are unmapped.
    Complete,
    /// Nothing.
    #[default]
    Partial,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Access {
    #[default]
    Read,
    /// A write has an effect, so no case from the specifications writes it.
    Write,
    /// Plain storage that is safe to overwrite.
    Scratch,
}

#[derive(Debug, Clone, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a block")]
pub struct Block {
    /// A label.
    pub name: Option<String>,
    /// The table that holds the block.
    #[serde(with = "TableWord")]
    pub table: Table,
    /// The first wire address, counted from 0.
    pub start: u16,
    /// The number of items.
    #[schemars(range(min = 1, max = 0x1_0000))]
    pub count: u32,
    /// read is the default. write: a write has an effect, so no case from the specifications writes it. scratch: plain
    /// storage that is safe to overwrite.
    #[serde(default)]
    pub access: Access,
    /// The block holds values of this many items, which the device may refuse to split. It divides `count`.
    #[schemars(range(max = 121))]
    width: Option<NonZeroU16>,
    /// The device refuses a read that splits one of the block's values, or that reaches into another block. So does the
    /// simulator.
    #[serde(default)]
    pub strict_reads: bool,
    /// The only functions that may write the block.
    pub write_functions: Option<Vec<u8>>,
    /// A read changes it, as with a latch. Cases from the specifications leave it alone.
    #[serde(default)]
    pub changed_by_read: bool,
    /// The simulator's first items. By default zeros.
    #[serde(default, deserialize_with = "registers")]
    #[schemars(with = "Vec<i32>", inner(range(min = -0x8000, max = 0xFFFF)))]
    pub initial: Vec<u16>,
    /// A few reads found it, so nothing is claimed about it.
    #[serde(skip)]
    pub guessed: bool,
}

/// A negative number stands for its two's complement.
fn registers<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Vec<u16>, D::Error> {
    let register = |value: i64| match value {
        -0x8000..=0xFFFF => Ok(value as u16),
        _ => Err(serde::de::Error::custom(format!("{value} does not fit a register"))),
    };
    Vec::deserialize(deserializer)?.into_iter().map(register).collect()
}

impl Block {
    /// A range that has been read once.
    pub fn guess(table: Table, span: Span, width: NonZeroU16) -> Self {
        Self {
            name: None,
            table,
            start: span.start,
            count: span.quantity.into(),
            access: Access::Read,
            width: Some(width),
            strict_reads: false,
            write_functions: None,
            changed_by_read: false,
            initial: Vec::new(),
            guessed: true,
        }
    }

    /// One past the last address.
    pub fn end(&self) -> u32 {
        u32::from(self.start).saturating_add(self.count)
    }

    pub fn width(&self) -> u16 {
        self.width.map_or(1, NonZeroU16::get)
    }

    fn has_a_value_split_by(&self, span: Span) -> bool {
        let splits = |edge: u32| {
            (self.start.into()..self.end()).contains(&edge)
                && !(edge - u32::from(self.start)).is_multiple_of(self.width().into())
        };
        splits(span.start.into()) || splits(span.end())
    }

    pub fn takes_write(&self, function: u8) -> bool {
        self.access != Access::Read
            && self.write_functions.as_ref().is_none_or(|functions| functions.contains(&function))
    }
}

/// What the profile says about a range of addresses.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mapping {
    Mapped,
    /// At least one of them does not exist.
    Unmapped,
    Unknown,
}

impl Profile {
    /// Every block, by table and address.
    pub fn blocks(&self) -> &[Block] {
        &self.blocks
    }

    pub fn blocks_of(&self, table: Table) -> &[Block] {
        let [from, to] =
            [false, true].map(|own| self.blocks.partition_point(|b| b.table < table || own && b.table == table));
        &self.blocks[from..to]
    }

    /// The profile of a device whose map is not known.
    pub fn without_blocks(self) -> Self {
        Self { blocks: Vec::new(), map: Extent::Partial, ..self }
    }

    /// Adds a block that overlaps no other.
    pub fn add_block(&mut self, block: Block) {
        let at = self.blocks.partition_point(|other| (other.table, other.start) < (block.table, block.start));
        self.blocks.insert(at, block);
    }

    /// The blocks that share an address with `span`, up to address 65535.
    pub fn blocks_in(&self, table: Table, span: Span) -> &[Block] {
        let blocks = self.blocks_of(table);
        let blocks = &blocks[blocks.partition_point(|block| block.end() <= span.start.into())..];
        &blocks[..blocks.partition_point(|block| u32::from(block.start) < span.end())]
    }

    pub fn block_at(&self, table: Table, address: u16) -> Option<&Block> {
        self.blocks_in(table, Span::new(address, 1)).first()
    }

    pub fn is_scratch(&self, table: Table, address: u16) -> bool {
        self.block_at(table, address).is_some_and(|block| block.access == Access::Scratch && !block.changed_by_read)
    }

    pub fn mapping(&self, table: Table, span: Span) -> Mapping {
        let declared = self.blocks_in(table, span).iter().filter(|block| !block.guessed);
        let covered: u32 =
            declared.map(|block| block.end().min(span.end()) - u32::from(block.start.max(span.start))).sum();
        if covered == u32::from(span.quantity) {
            Mapping::Mapped
        } else if span.wraps() || self.map == Extent::Complete {
            Mapping::Unmapped
        } else {
            Mapping::Unknown
        }
    }

    /// Whether a block with `strict_reads` refuses `span`.
    pub fn refuses_read(&self, table: Table, span: Span) -> bool {
        let blocks = self.blocks_in(table, span);
        blocks.iter().any(|block| block.strict_reads && (blocks.len() > 1 || block.has_a_value_split_by(span)))
    }

    /// Whether `span` begins or ends inside a value of several items, or crosses the edge of a strict block.
    pub fn splits_a_value(&self, table: Table, span: Span) -> bool {
        let edges = [span.start.into(), span.end()];
        let splits_value = |edge: &u32| {
            let before = &self.wide_values
                [..self.wide_values.partition_point(|(own, value)| (*own, value.start.into()) < (table, *edge))];
            let in_reach = before
                .iter()
                .rev()
                .take_while(|(own, value)| *own == table && edge - u32::from(value.start) < WIDEST_VALUE);
            in_reach.into_iter().any(|(_, value)| *edge < value.end())
        };
        self.blocks_in(table, span).iter().any(|block| block.has_a_value_split_by(span))
            || self.refuses_read(table, span)
            || edges.iter().any(splits_value)
    }
}
