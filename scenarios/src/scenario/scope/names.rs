//! The built-in names of expressions, which the profile gives their values.

use mbspec_wire::{Span, function};

use super::{Scope, Stop, lacking};
use crate::profile::{Block, Extent, File};

pub(in crate::scenario) const NAMES: [&str; 27] = [
    "function",
    "read",
    "write",
    "unit",
    "serial",
    "loopback",
    "max",
    "limit",
    "most",
    "few",
    "first",
    "last",
    "size",
    "width",
    "spot",
    "past",
    "before",
    "unmapped",
    "file",
    "records",
    "absent_file",
    "fifo",
    "long_fifo",
    "gateway",
    "absent_unit",
    "unrouted_unit",
    "pipeline",
];

/// Three bytes of coils.
const FEW: i64 = 24;

impl<'a> Scope<'a> {
    pub fn builtin(&self, name: &str) -> Result<i64, Stop> {
        self.value_of(name).or_else(|stop| if self.is_rehearsal() { Ok(1) } else { Err(stop) })
    }

    fn value_of(&self, name: &str) -> Result<i64, Stop> {
        let (profile, table) = (self.subject.profile, self.table());
        let width = i64::from(self.block.map_or(1, Block::width));
        let quantity = |limit: Option<u16>| i64::from(limit.unwrap_or(1));
        Ok(match name {
            "function" => self.function.into(),
            "read" => table.read_function().into(),
            "write" => if table.holds_bits() { function::WRITE_COILS } else { function::WRITE_REGISTERS }.into(),
            "unit" => self.subject.unit.into(),
            "serial" => self.subject.framing.is_serial().into(),
            "loopback" => {
                let is_listed = |listed: &Vec<u16>| listed.contains(&function::diagnostic::LOOPBACK);
                (profile.claims(function::DIAGNOSTICS) && profile.diagnostics.as_ref().is_none_or(is_listed)).into()
            }
            "max" => quantity(function::max_quantity(self.function)),
            "limit" => quantity(profile.limit(self.function)),
            "most" => (quantity(profile.limit(self.function)).min(self.block()?.count.into()) / width).max(1) * width,
            "few" => {
                let limits =
                    [table.read_function(), self.builtin("write")? as u8].map(|code| quantity(profile.limit(code)));
                (limits.into_iter().fold(FEW, i64::min).min(self.block()?.count.into()) / width).max(1) * width
            }
            "first" => self.block()?.start.into(),
            "last" => i64::from(self.block()?.end()) - 1,
            "size" => self.block()?.count.into(),
            "width" => width,
            "spot" => self.spot()?.into(),
            "past" => self.unmapped_among([self.block()?.end().into()])?,
            "before" => self.unmapped_among([i64::from(self.block()?.start) - 1])?,
            "unmapped" => self.unmapped_among(self.index.unmapped(table).map(i64::from))?,
            "file" => self.file()?.number.get().into(),
            "records" => self.file()?.records.get().into(),
            "absent_file" => {
                self.file()?;
                self.require_complete_map()?;
                self.index.absent_file.into()
            }
            "fifo" => match self.index.fifo {
                Some(address) => address.into(),
                None => return Err(lacking("the profile has no queue", Some("add a [[fifo]] to the profile"))),
            },
            "long_fifo" => match self.index.long_fifo {
                Some(address) => address.into(),
                None => return Err(lacking("the profile has no queue of more than 31 entries", None)),
            },
            "gateway" => profile.gateway.is_some().into(),
            "absent_unit" | "unrouted_unit" => {
                let gateway = profile.gateway.as_ref().ok_or_else(|| lacking("the target is not a gateway", None))?;
                let unit = if name == "absent_unit" { gateway.absent_unit } else { gateway.unrouted_unit };
                unit.ok_or_else(|| lacking(format!("the profile's [gateway] has no `{name}`"), None))?.into()
            }
            _ => profile.limits.pipeline.map_or(1, |depth| depth.get().into()),
        })
    }

    fn block(&self) -> Result<&'a Block, Stop> {
        let table = self.table();
        self.block.ok_or_else(|| {
            if self.wants_scratch {
                let unlock = "if some data is safe to overwrite, give its block access = \"scratch\" in a profile, and run with --allow writes";
                lacking("no scratch block is known for this function", Some(unlock))
            } else {
                lacking(format!("no {}s are known", table.item()), Some("list the device's blocks in a profile, which mbspec probe can make"))
            }
        })
    }

    /// An address in the block whose bytes no receiver can take for a write code, if there is one nearby.
    fn spot(&self) -> Result<u16, Stop> {
        const SEARCHED: usize = 32;
        if self.block.is_none() && !self.wants_scratch {
            return Ok(0);
        }
        let block = self.block()?;
        let is_calm = |address: &u16| !address.to_be_bytes().into_iter().any(function::is_write);
        let addresses = (u32::from(block.start)..block.end()).step_by(block.width().into()).take(SEARCHED);
        Ok(addresses.map(|address| address as u16).find(is_calm).unwrap_or(block.start))
    }

    fn require_complete_map(&self) -> Result<(), Stop> {
        match self.subject.profile.map {
            Extent::Complete => Ok(()),
            Extent::Partial => {
                Err(lacking("no address is known to be unmapped", Some("use a profile with map = \"complete\"")))
            }
        }
    }

    fn unmapped_among(&self, candidates: impl IntoIterator<Item = i64>) -> Result<i64, Stop> {
        self.require_complete_map()?;
        let is_unmapped = |address: &i64| {
            u16::try_from(*address)
                .is_ok_and(|start| self.subject.profile.blocks_in(self.table(), Span::new(start, 1)).is_empty())
        };
        candidates.into_iter().find(is_unmapped).ok_or_else(|| lacking("the map has no such unmapped address", None))
    }

    fn file(&self) -> Result<&'a File, Stop> {
        let kind = if self.wants_scratch { "scratch file" } else { "file" };
        let largest = if self.wants_scratch { self.index.scratch_file } else { self.index.file };
        largest.ok_or_else(|| lacking(format!("the profile has no {kind}"), Some("add a [[file]] to the profile")))
    }
}
