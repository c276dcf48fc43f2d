//! Types that leave their size open, in a list whose addresses speak against the size that is taken.

use std::collections::BTreeMap;

use mbspec_scenarios::counted;

use super::notes::{Notes, Origin, quoted};
use super::numbering::Item;
use super::types::Class;

#[derive(Debug, Default)]
struct Evidence<'a> {
    /// A row is followed at once by the next, so longer steps are gaps.
    is_borne_out: bool,
    /// The first row with another likely size: its width, and that size.
    against: Option<(Origin<'a>, u32, u32)>,
}

/// By the type's spelling: a vendor's `int` has one size throughout.
#[derive(Debug, Default)]
pub(super) struct Widths<'a>(BTreeMap<&'a str, Evidence<'a>>);

impl<'a> Widths<'a> {
    /// `step` leads to the next address of the table.
    pub fn add(&mut self, item: &Item<'a>, width: u32, step: Option<u32>) {
        let entry = &item.entry;
        let Some(kind) = entry.kind.filter(|kind| kind.elements.is_none()) else { return };
        let is_text = kind.class == Class::Text;
        let is_open = (is_text || kind.registers.is_none()) && entry.length.is_none_or(|length| length < width);
        if !is_open || item.table.holds_bits() || entry.address.bit.is_some() {
            return;
        }
        let is_likely = |step: &u32| match kind.class {
            // The size may count registers instead of characters.
            Class::Text => step.div_ceil(2) == width,
            // Who means a float of 4 registers calls it a double.
            Class::Float => *step == 1,
            _ => matches!(step, 1 | 2 | 4),
        };
        let other = step.filter(|step| *step != width).filter(is_likely);
        let evidence = self.0.entry(entry.type_text).or_default();
        evidence.is_borne_out |= step == Some(width);
        evidence.against = evidence.against.or(other.map(|other| (entry.origin, width, other)));
    }

    /// The width stays: a step may be a gap, which a device need not serve.
    pub fn warn(self, notes: &mut Notes) {
        for (text, evidence) in self.0.into_iter().filter(|(_, evidence)| !evidence.is_borne_out) {
            if let Some((origin, width, step)) = evidence.against {
                notes.general(format!(
                    "warning: {} is taken as {}, but the address after {origin} is {step} further. If that is its \
                     size, write a type such as `int32`, `int16` or `string (6 registers)`",
                    quoted(text),
                    counted(width as usize, "register")
                ));
            }
        }
    }
}
