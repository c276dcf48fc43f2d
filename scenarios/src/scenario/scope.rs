//! The names that expressions can use, and their values for one round of one case.

use std::ops::{Range, RangeInclusive};

use mbspec_wire::{Span, Table, function};
use toml::Spanned;

use super::file::Field;
use super::{Bench, Obstacle};
use crate::error::Problem;
use crate::expr::Expr;
use crate::profile::{Access, Block, Extent, File};

const NAMES: [&str; 25] = [
    "function",
    "read",
    "write",
    "unit",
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

/// Why a step has no value.
#[derive(Debug)]
pub(super) enum Stop {
    /// The file is wrong.
    Problem(Problem),
    /// The file is right, and this device or link has nothing to try it on.
    Obstacle(Obstacle),
}

impl From<Problem> for Stop {
    fn from(problem: Problem) -> Self {
        Self::Problem(problem)
    }
}

pub(super) fn lacking(reason: impl Into<String>, unlock: Option<&str>) -> Stop {
    Stop::Obstacle(Obstacle::Profile { reason: reason.into(), unlock: unlock.map(str::to_owned) })
}

#[derive(Debug, Clone)]
pub(super) struct Scope<'a> {
    pub bench: Bench<'a>,
    pub function: u8,
    pub block: Option<&'a Block>,
    /// Whether only a scratch block would have done.
    pub wants_scratch: bool,
    pub values_must_exist: bool,
    /// Matrix and sweep values. Each can use the names before it.
    pub variables: Vec<(&'a str, Expr)>,
}

impl<'a> Scope<'a> {
    pub fn with(&self, name: &'a str, value: i64) -> Self {
        let mut scope = self.clone();
        scope.variables.push((name, Expr::number(value)));
        scope
    }

    pub fn table(&self) -> Table {
        Table::of(self.function).unwrap_or(self.bench.probe)
    }

    pub fn eval(&self, expr: &Expr, span: &Range<usize>) -> Result<i64, Stop> {
        self.eval_within(self.variables.len(), expr, span)
    }

    fn eval_within(&self, visible: usize, expr: &Expr, span: &Range<usize>) -> Result<i64, Stop> {
        let variables = &self.variables[..visible];
        let position = |name: &str| variables.iter().rposition(|(variable, _)| *variable == name);
        // A slip must show even if an earlier name has no value on this device.
        if let Some(name) = expr.names().into_iter().find(|name| position(name).is_none() && !NAMES.contains(name)) {
            let valid: Vec<_> = variables.iter().map(|(name, _)| *name).chain(NAMES).collect();
            return Err(Problem::unknown(span.clone(), "name", name, &valid).into());
        }
        let value = expr.eval(&|name| match position(name) {
            Some(index) => self.eval_within(index, &variables[index].1, span),
            None => self.builtin(name),
        })?;
        value.map_err(|_| Problem::new(span.clone(), format!("`{}` divides by zero or overflows", expr.text())).into())
    }

    /// A value that must lie in `range`. If the profile put it outside, the step does not apply to this device.
    pub fn bounded(&self, expr: &Expr, span: &Range<usize>, range: RangeInclusive<i64>) -> Result<i64, Stop> {
        let value = self.eval(expr, span)?;
        let (least, most) = (range.start(), range.end());
        match value {
            _ if range.contains(&value) => Ok(value),
            _ if expr.names().is_empty() => {
                Err(Problem::new(span.clone(), format!("{value} is outside {least} to {most}")).into())
            }
            _ => Err(lacking(format!("`{}` is outside {least} to {most} for this device", expr.text()), None)),
        }
    }

    pub fn word(&self, field: &Field) -> Result<Option<u16>, Stop> {
        field.as_ref().map(|expr| Ok(self.bounded(expr.get_ref(), &expr.span(), 0..=0xFFFF)? as u16)).transpose()
    }

    pub fn byte(&self, field: &Field) -> Result<Option<u8>, Stop> {
        field.as_ref().map(|expr| Ok(self.bounded(expr.get_ref(), &expr.span(), 0..=0xFF)? as u8)).transpose()
    }

    /// The content of a register, where a negative number is its two's complement.
    pub fn register(&self, expr: &Spanned<Expr>) -> Result<u16, Stop> {
        Ok(self.bounded(expr.get_ref(), &expr.span(), -0x8000..=0xFFFF)? as u16)
    }

    pub fn builtin(&self, name: &str) -> Result<i64, Stop> {
        let (profile, table) = (self.bench.profile, self.table());
        let width = i64::from(self.block.map_or(1, Block::width));
        let quantity = |limit: Option<u16>| i64::from(limit.unwrap_or(1));
        Ok(match name {
            "function" => self.function.into(),
            "read" => table.read_function().into(),
            "write" => if table.holds_bits() { function::WRITE_COILS } else { function::WRITE_REGISTERS }.into(),
            "unit" => self.bench.unit.into(),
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
            "unmapped" => {
                self.unmapped_among(profile.blocks_of(table).iter().map(|block| block.end().into()).chain([0]))?
            }
            "file" => self.file()?.number.get().into(),
            "records" => self.file()?.records.get().into(),
            "absent_file" => {
                self.file()?;
                self.require_complete_map()?;
                (1..=u16::MAX).find(|number| profile.file(*number).is_none()).unwrap_or(0).into()
            }
            "fifo" => match profile.fifos.iter().find(|fifo| fifo.entries.len() <= function::MAX_FIFO) {
                Some(fifo) => fifo.address.into(),
                None => return Err(lacking("the profile has no queue", Some("add a [[fifo]] to the profile"))),
            },
            "long_fifo" => match profile.fifos.iter().find(|fifo| fifo.entries.len() > function::MAX_FIFO) {
                Some(fifo) => fifo.address.into(),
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
                let unlock = "give the profile a block with access = \"scratch\", if some data is safe to overwrite";
                lacking("no scratch block is known for this function", Some(unlock))
            } else {
                lacking(format!("no {}s are known", table.item()), Some("list the device's blocks in a profile"))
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
        match self.bench.profile.map {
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
                .is_ok_and(|start| self.bench.profile.blocks_in(self.table(), Span::new(start, 1)).is_empty())
        };
        candidates.into_iter().find(is_unmapped).ok_or_else(|| lacking("the map has no such unmapped address", None))
    }

    fn file(&self) -> Result<&'a File, Stop> {
        let usable =
            self.bench.profile.files.iter().filter(|file| !self.wants_scratch || file.access == Access::Scratch);
        let kind = if self.wants_scratch { "scratch file" } else { "file" };
        let largest = usable.max_by_key(|file| file.records);
        largest.ok_or_else(|| lacking(format!("the profile has no {kind}"), Some("add a [[file]] to the profile")))
    }
}
