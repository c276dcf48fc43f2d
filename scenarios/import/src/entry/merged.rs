//! A cell that is merged downwards is empty in all rows but its first once the list is saved as CSV. Such rows are
//! read by the same rules in every form of file, so that the forms agree.

use mbspec_wire::Table;

use super::{Entry, content};
use crate::address::Address;
use crate::columns::Columns;
use crate::headings::Role;
use crate::notes::quoted;
use crate::sheet::Row;
use crate::types::{Class, Type};

/// The rows that hold a row's cells.
#[derive(Debug, Clone, Copy)]
pub(super) struct Source<'a> {
    pub row: &'a Row,
    pub kind: &'a Row,
    pub length: &'a Row,
    pub access: &'a Row,
    pub functions: &'a Row,
}

pub(super) fn is_empty(columns: &Columns, row: &Row, role: Role) -> bool {
    columns.all(role).all(|column| row.cell(column).is_empty())
}

/// The registers of a row, if it shows them.
fn span(entry: &Entry<'_>) -> Option<u32> {
    let of_type = |kind: Type| Some(kind.width(None)?.saturating_mul(kind.elements.unwrap_or(1)));
    entry.length.or_else(|| entry.kind.map_or(Some(1), of_type))
}

/// Whether a row only numbers a further register of the value above. A text without a length grows by it.
pub(super) fn continues(columns: &Columns, row: &Row, address: Address, above: &mut Entry<'_>) -> bool {
    let cell = |role| columns.cell(row, role);
    let name = if cell(Role::Name).is_empty() && above.description.is_empty() { Role::Description } else { Role::Name };
    let is_same = ["", above.name].contains(&cell(name)) && ["", above.type_text].contains(&cell(Role::Type));
    let offset = address.number.checked_sub(above.address.number).filter(|offset| is_same && *offset > 0);
    let Some(offset) = offset.filter(|_| address.count.is_none()) else { return false };
    let is_open = above.kind.is_some_and(|kind| kind.class == Class::Text && kind.registers.is_none())
        && above.address.count.is_none()
        && columns.first(Role::Length).is_none();
    if is_open && offset == above.length.unwrap_or(1) {
        above.length = Some(offset.saturating_add(1));
    }
    span(above).is_some_and(|span| offset < span)
}

impl<'a> Source<'a> {
    pub fn own(row: &'a Row) -> Self {
        Self { row, kind: row, length: row, access: row, functions: row }
    }

    /// The cells of the row under this one. `step` is how far it lies from this one, and `room` how far from the next.
    pub fn below(
        self,
        above: &Entry<'_>,
        (row, kind): (&'a Row, Option<Type>),
        (step, room): (u32, Option<u32>),
        columns: &Columns,
        may_be_merged: impl Fn(Role) -> bool,
        remarks: &mut Vec<String>,
    ) -> Self {
        let lacks = |role, from| may_be_merged(role) && is_empty(columns, row, role) && !is_empty(columns, from, role);
        let (mut source, mut taken) = (Self::own(row), Vec::new());
        let mut take = |role: Role, from: &'a Row| {
            taken.push(format!("the {} of row {}", role.word(), from.number));
            from
        };
        let fits = span(above).is_some_and(|span| span == 1 || step == span && room.is_none_or(|room| room >= span));
        if lacks(Role::Type, self.kind) && fits {
            source.kind = take(Role::Type, self.kind);
        } else if lacks(Role::Type, self.kind) {
            remarks.push(format!(
                "it has no type, and the addresses do not bear out the {} above: if that is meant, fill it in",
                quoted(above.type_text)
            ));
        }
        if lacks(Role::Length, self.length) && fits && columns.cell(source.kind, Role::Type) == above.type_text {
            source.length = take(Role::Length, self.length);
        }
        let is_of_bits = || {
            let codes = content::functions(columns, self.functions).unwrap_or_default();
            codes.into_iter().filter_map(Table::of).any(Table::holds_bits)
        };
        if lacks(Role::Function, self.functions)
            && is_empty(columns, row, Role::Table)
            && !(kind.is_some_and(|kind| kind.class != Class::Bit) && is_of_bits())
        {
            source.functions = take(Role::Function, self.functions);
        }
        if lacks(Role::Access, self.access) && is_empty(columns, row, Role::Function) {
            source.access = take(Role::Access, self.access);
        }
        if !taken.is_empty() {
            remarks.push(format!("it takes {}, as from a merged cell: if not, fill in its own", taken.join(" and ")));
        }
        source
    }

    pub fn is_borrowed(&self) -> bool {
        [self.kind, self.length, self.access, self.functions].iter().any(|from| from.number != self.row.number)
    }
}
