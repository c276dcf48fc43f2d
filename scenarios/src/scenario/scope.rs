//! Working out expressions for one round of one case.

mod names;

use std::cell::Cell;
use std::ops::{Range, RangeInclusive};

use mbspec_wire::{Table, function};

pub(super) use self::names::NAMES;
use super::file::Field;
use super::index::{Index, Usable};
use super::{Obstacle, Subject};
use crate::Pattern;
use crate::error::Problem;
use crate::expr::Expr;
use crate::hex::Template;
use crate::profile::Block;
use crate::syntax::Spanned;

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
    pub subject: Subject<'a>,
    pub index: &'a Index<'a>,
    pub function: u8,
    pub block: Option<&'a Block>,
    /// Whether only a scratch block would have done.
    pub wants_scratch: bool,
    /// If not, another profile stands in for the one that the file is meant for.
    pub has_profile: bool,
    /// Matrix and sweep values. Each can use the names before it.
    pub variables: Vec<(&'a str, Expr)>,
    /// Set in a rehearsal, where a value that is missing or out of range gets a stand-in. It collects a bit for each
    /// variable that is used.
    pub rehearsal: Option<&'a Cell<u16>>,
}

/// What one evaluation has found so far.
struct Memo {
    /// By variable. Working one out at each mention would take exponential time.
    values: Vec<Option<i64>>,
    depends_on_device: bool,
}

impl<'a> Scope<'a> {
    pub fn new(subject: Subject<'a>, index: &'a Index<'a>, has_profile: bool) -> Self {
        let (function, variables) = (subject.probe.read_function(), Vec::new());
        Self { subject, index, function, block: None, wants_scratch: false, has_profile, variables, rehearsal: None }
    }

    pub fn is_rehearsal(&self) -> bool {
        self.rehearsal.is_some()
    }

    pub fn usable(&self) -> &'a Usable<'a> {
        self.index.usable(self.table(), self.function, self.wants_scratch)
    }

    /// For a step whose function has another table than the case's, the names speak of that table.
    pub fn for_function(&self, code: u8) -> Self {
        let mut scope = self.clone();
        if Table::of(code).is_some_and(|table| table != self.table()) {
            (scope.function, scope.wants_scratch) = (code, function::is_write(code));
            scope.block = scope.usable().largest;
        }
        scope
    }

    pub fn with(&self, name: &'a str, value: i64) -> Self {
        let mut scope = self.clone();
        scope.variables.push((name, Expr::number(value)));
        scope
    }

    pub fn table(&self) -> Table {
        Table::of(self.function).unwrap_or(self.subject.probe)
    }

    pub fn eval(&self, expr: &Expr, span: &Range<usize>) -> Result<i64, Stop> {
        Ok(self.trace(expr, span)?.0)
    }

    /// The value, and whether a built-in name went into it.
    pub fn trace(&self, expr: &Expr, span: &Range<usize>) -> Result<(i64, bool), Stop> {
        // A slip must show even if an earlier name has no value on this device.
        self.check_names(expr, span)?;
        let mut memo = Memo { values: vec![None; self.variables.len()], depends_on_device: false };
        let value = self.eval_within(self.variables.len(), expr, span, &mut memo)?;
        Ok((value, memo.depends_on_device))
    }

    pub fn check_names(&self, expr: &Expr, span: &Range<usize>) -> Result<(), Problem> {
        for name in expr.names() {
            match (self.position(self.variables.len(), name), self.rehearsal) {
                (Some(index), Some(used)) => used.set(used.get() | 1 << index),
                (None, _) if !NAMES.contains(&name) => {
                    let valid: Vec<_> = self.variables.iter().map(|(name, _)| *name).chain(NAMES).collect();
                    return Err(Problem::unknown(span.clone(), "name", name, &valid));
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn position(&self, visible: usize, name: &str) -> Option<usize> {
        self.variables[..visible].iter().rposition(|(variable, _)| *variable == name)
    }

    fn eval_within(&self, visible: usize, expr: &Expr, span: &Range<usize>, memo: &mut Memo) -> Result<i64, Stop> {
        let value = expr.eval(&mut |name| {
            let Some(index) = self.position(visible, name) else {
                memo.depends_on_device = true;
                return self.builtin(name);
            };
            let value = match memo.values[index] {
                Some(value) => value,
                None => self.eval_within(index, &self.variables[index].1, span, memo)?,
            };
            Ok(*memo.values[index].insert(value))
        })?;
        match value {
            Ok(value) => Ok(value),
            Err(_) if self.is_rehearsal() && !expr.names().is_empty() => Ok(1),
            Err(_) => Err(Problem::new(span.clone(), format!("`{}` divides by zero or overflows", expr.text())).into()),
        }
    }

    /// A value that must lie in `range`. If the profile put it outside, the step does not apply to this device.
    pub fn bounded(&self, expr: &Expr, span: &Range<usize>, range: RangeInclusive<i64>) -> Result<i64, Stop> {
        let (value, depends_on_device) = self.trace(expr, span)?;
        let (text, least, most) = (expr.text(), *range.start(), *range.end());
        let message = match value {
            _ if range.contains(&value) => return Ok(value),
            _ if expr.names().is_empty() => format!("{value} is outside {least} to {most}"),
            _ if self.is_rehearsal() => return Ok(value.clamp(least, most)),
            _ if !depends_on_device => format!("`{text}` comes to {value}, which is outside {least} to {most}"),
            _ => return Err(lacking(format!("`{text}` is outside {least} to {most} for this device"), None)),
        };
        Err(Problem::new(span.clone(), message).into())
    }

    pub fn pattern(&self, template: &Template, span: &Range<usize>) -> Result<Pattern, Stop> {
        template.fill(|expr, width| {
            let range = if width == 1 { 0..=0xFF } else { -0x8000..=0xFFFF };
            Ok(self.bounded(expr, span, range)? as u16)
        })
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
}
