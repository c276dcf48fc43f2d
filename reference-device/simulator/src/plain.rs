//! The device that a profile describes: storage for its blocks and files, with its functions and limits.

use std::collections::BTreeMap;

use mbspec_device::{Block, Diagnosis, Map, Model};
use mbspec_scenarios::Profile;
use mbspec_scenarios::profile::{Access, NumberKey};
use mbspec_wire::{Exception, Span, Table};

use crate::SimulatorError;

pub(super) struct PlainModel {
    profile: Profile,
    map: Map<Vec<Block>, Vec<u16>>,
    files: BTreeMap<u16, Vec<u16>>,
    server_id: Vec<u8>,
}

impl PlainModel {
    pub fn new(profile: &Profile) -> Result<Self, SimulatorError> {
        let to_storage = |block: &mbspec_scenarios::profile::Block| {
            let storage = Block::new(block.table, block.start, block.count);
            if block.access == Access::Read { storage.read_only() } else { storage }
        };
        let blocks: Vec<_> = profile.blocks().iter().map(to_storage).collect();
        let storage = vec![0; blocks.iter().map(Block::words).sum()];
        Ok(Self {
            map: Map::new(blocks, storage).map_err(|error| SimulatorError(error.to_string()))?,
            files: profile.files.iter().map(|file| (file.number.get(), vec![0; file.records.get().into()])).collect(),
            server_id: profile.server_id.iter().flat_map(|id| &id.bytes).map(|byte| byte.unwrap_or(0)).collect(),
            profile: profile.clone(),
        })
    }

    fn check_limit(&self, function: u8, span: Span) -> Result<(), Exception> {
        let is_within = self.profile.limit(function).is_none_or(|limit| span.quantity <= limit);
        if is_within { Ok(()) } else { Err(Exception::ILLEGAL_VALUE) }
    }
}

impl Model for PlainModel {
    fn supports(&self, function: u8) -> bool {
        if self.profile.functions.is_empty() { self.map.supports(function) } else { self.profile.claims(function) }
    }

    fn check_read(&self, function: u8, span: Span) -> Result<(), Exception> {
        self.check_limit(function, span)?;
        if Table::of(function).is_some_and(|table| self.profile.refuses_read(table, span)) {
            return Err(Exception::ILLEGAL_ADDRESS);
        }
        self.map.check_read(function, span)
    }

    fn check_write(&self, function: u8, span: Span) -> Result<(), Exception> {
        self.check_limit(function, span)?;
        self.map.check_write(function, span)?;
        let blocks = Table::of(function).map(|table| self.profile.blocks_in(table, span)).unwrap_or_default();
        if blocks.iter().all(|block| block.takes_write(function)) { Ok(()) } else { Err(Exception::ILLEGAL_ADDRESS) }
    }

    fn read_bit(&self, table: Table, address: u16) -> bool {
        self.map.read_bit(table, address)
    }

    fn write_bit(&mut self, address: u16, on: bool) {
        self.map.write_bit(address, on);
    }

    fn read_registers(&mut self, function: u8, start: u16, values: &mut [u16]) {
        self.map.read_registers(function, start, values);
    }

    fn write_registers(&mut self, start: u16, values: &[u16]) -> Result<(), Exception> {
        self.map.write_registers(start, values)
    }

    fn preload(&mut self, table: Table, start: u16, values: &[u16]) -> Result<(), Exception> {
        // A block can have one item more than a quantity can count.
        let (head, tail) = values.split_at(values.len() / 2);
        self.map.preload(table, start, head)?;
        let middle = u16::try_from(usize::from(start) + head.len()).map_err(|_| Exception::ILLEGAL_ADDRESS)?;
        self.map.preload(table, middle, tail)
    }

    fn diagnostic(&mut self, sub: u16, _data: u16) -> Diagnosis {
        match &self.profile.diagnostics {
            Some(listed) if !listed.contains(&sub) => Diagnosis::Refuse(Exception::ILLEGAL_FUNCTION),
            _ => Diagnosis::Standard,
        }
    }

    fn server_id(&self) -> &[u8] {
        &self.server_id
    }

    fn identification(&self, object: u8) -> Option<&[u8]> {
        // The three basic objects are compulsory.
        let basic = ["mbspec", &self.profile.name, env!("CARGO_PKG_VERSION")].get(usize::from(object)).copied();
        self.profile.identification.get(&NumberKey(object)).map(String::as_str).or(basic).map(str::as_bytes)
    }

    fn file(&mut self, number: u16) -> Option<&mut [u16]> {
        self.files.get_mut(&number).map(Vec::as_mut_slice)
    }

    fn fifo(&self, address: u16) -> Option<&[u16]> {
        self.profile.fifos.iter().find(|fifo| fifo.address == address).map(|fifo| fifo.entries.as_slice())
    }
}
