//! Where a profile lets the run read.

use mbspec_scenarios::Profile;
use mbspec_scenarios::profile::Block;
use mbspec_wire::request::read_pdu;
use mbspec_wire::{Span, Table};

pub(crate) fn largest_block(profile: &Profile, table: Table) -> Option<&Block> {
    profile.blocks_of(table).iter().filter(|block| !block.changed_by_read).rev().max_by_key(|block| block.count)
}

pub(crate) fn may_read(profile: &Profile, table: Table) -> bool {
    profile.functions.is_empty() || profile.claims(table.read_function())
}

/// The table to read when any will do.
pub(crate) fn probe_table(profile: &Profile) -> Table {
    let tables = [Table::Holding, Table::Input, Table::Coils, Table::Discrete];
    let rank = |table: &Table| {
        (!may_read(profile, *table), largest_block(profile, *table).map_or(2, |block| u8::from(block.guessed)))
    };
    tables.into_iter().min_by_key(rank).unwrap_or(Table::Holding)
}

pub(crate) fn probe_pdu(profile: &Profile, table: Table) -> Vec<u8> {
    let span = largest_block(profile, table).map_or(Span::new(0, 1), |block| Span::new(block.start, block.width()));
    read_pdu(table, span).to_vec()
}
