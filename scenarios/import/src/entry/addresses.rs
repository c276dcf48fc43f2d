//! The address columns of one list. Many lists print the manual's number beside the address on the wire.

use std::collections::HashSet;

use mbspec_scenarios::profile::Numbering;

use crate::Options;
use crate::address::{Address, Form, Style, resolve};
use crate::columns::split_address;
use crate::header::List;
use crate::headings::Role;
use crate::notes::{Notes, quoted};
use crate::sheet::Row;
use crate::words::Words;

/// Some devices are read at one address and written at another.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Both,
    Read,
    Write,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Addresses {
    pub side: Side,
    /// A second column, and the numbering in which this one gives it.
    witness: Option<(Box<Self>, Numbering)>,
    pub column: usize,
    is_in_brackets: bool,
    pub style: Style,
    /// What the heading says.
    pub announced: Option<Numbering>,
    /// What a second column bears out.
    pub proven: Option<Numbering>,
    /// Only the letters in some cells say that the column is hexadecimal.
    pub is_hex_guessed: bool,
    /// A second column has the same numbers, and is marked as hexadecimal.
    pub is_also_hex: bool,
}

impl Addresses {
    fn new(list: &List<'_>, column: usize, is_in_brackets: bool, is_hex: bool) -> Self {
        const ANNOUNCEMENTS: [(Numbering, &str); 3] = [
            (Numbering::Wire, "~0based|~zerobased|~base0|~0basiert|pdu|wire|~protocoladdr|~protokolladr"),
            (Numbering::OneBased, "~1based|~onebased|~base1|~1basiert"),
            (Numbering::Modicon, "modicon"),
        ];
        let heading = Words::of(list.columns.heading(column));
        let is_hex = is_hex || heading.matches("hex*|*hex|h") && !heading.matches("dec*|dez*");
        let announced = ANNOUNCEMENTS.iter().find(|(_, words)| heading.matches(words)).map(|(numbering, _)| *numbering);
        let blank = Self {
            side: Side::Both,
            witness: None,
            column,
            is_in_brackets,
            style: Style::default(),
            announced,
            proven: None,
            is_hex_guessed: false,
            is_also_hex: false,
        };
        let style = Style::of(list.rows.iter().map(|row| blank.text(row)), is_hex);
        Self { style, is_hex_guessed: style.is_hex && !is_hex, ..blank }
    }

    /// The headings over addresses with letters. A short section under the same heading may happen to have none.
    pub fn hex_headings<'l>(lists: &'l [List<'_>]) -> HashSet<&'l str> {
        let heading = |list: &'l List<'_>| {
            let column = list.columns.first(Role::Address)?;
            Self::new(list, column, false, false).is_hex_guessed.then(|| list.columns.heading(column))
        };
        lists.iter().filter(|_| lists.len() > 1).filter_map(heading).collect()
    }

    /// One column, or one to read and one to write.
    pub fn choose(list: &List<'_>, hex_headings: &HashSet<&str>, options: &Options, notes: &mut Notes) -> Vec<Self> {
        let says = |column: usize, words| Words::of(list.columns.heading(column)).matches(words);
        let (writes, others): (Vec<_>, Vec<_>) = (list.columns.all(Role::Address))
            .partition(|column| says(*column, "writ*|schreib*|w") && !says(*column, "read*|les*|r"));
        let side = if writes.is_empty() { Side::Both } else { Side::Read };
        let mut chosen = Vec::new();
        for (side, columns) in [(side, others), (Side::Write, writes)] {
            let Some(mut own) = Self::best(list, &columns, options) else { continue };
            let is_short = |row| own.address(row).is_none_or(|own| matches!(own.form, Form::Decimal { digits: ..5 }));
            if hex_headings.contains(list.columns.heading(own.column))
                && own.witness.is_none()
                && !own.style.is_hex
                && list.rows.iter().all(is_short)
            {
                (own.style.is_hex, own.is_hex_guessed) = (true, true);
            }
            let heading = |column| quoted(list.columns.heading(column));
            if own.is_hex_guessed {
                let heading = heading(own.column);
                notes.once(format!("the addresses under {heading} are read as hexadecimal, since some have letters"));
            }
            for other in columns.into_iter().filter(|column| *column != own.column) {
                let other = Self::new(list, other, false, false);
                let agrees =
                    |numbering| own.agrees(&other, numbering, list.rows) || other.agrees(&own, numbering, list.rows);
                let is_witness = own.witness.as_ref().is_some_and(|(witness, _)| witness.column == other.column);
                if !is_witness && ![Numbering::Wire, Numbering::OneBased, Numbering::Modicon].into_iter().any(agrees) {
                    notes.once(format!(
                        "warning: the addresses under {} (column {}) are not those under {}, and are not read: \
                         --column address= chooses",
                        heading(other.column),
                        other.column + 1,
                        heading(own.column)
                    ));
                }
            }
            chosen.push(Self { side, ..own });
        }
        chosen
    }

    fn best(list: &List<'_>, columns: &[usize], options: &Options) -> Option<Self> {
        let first = *columns.first()?;
        let columns = columns.iter().map(|column| (*column, false)).chain([(first, true)]);
        let all: Vec<_> =
            columns.map(|(at, inner)| Self::new(list, at, inner, options.hex && at == first && !inner)).collect();
        let pairs =
            all.iter().flat_map(|one| all.iter().filter(move |other| one != *other).map(move |other| (one, other)));
        let mut proofs = [Numbering::Modicon, Numbering::OneBased]
            .into_iter()
            .flat_map(|numbering| pairs.clone().map(move |pair| (numbering, pair)));
        // `--numbering wire` speaks of the second column, and so comes to the same.
        let is_allowed =
            |numbering| options.numbering.is_none_or(|asked| asked == numbering || asked == Numbering::Wire);
        if let Some((numbering, (manual, wire))) = proofs
            .find(|(numbering, (manual, wire))| is_allowed(*numbering) && manual.agrees(wire, *numbering, list.rows))
        {
            let witness = Some((Box::new(wire.clone()), numbering));
            return Some(Self { proven: Some(numbering), witness, ..manual.clone() });
        }
        // The same number in hex proves no numbering, but says as much as it would alone.
        let decimal = all.iter().find(|other| !other.style.is_hex && other.agrees(&all[0], Numbering::Wire, list.rows));
        let own = decimal.unwrap_or(&all[0]);
        let twin = all.iter().find(|other| *other != own && own.agrees(other, Numbering::Wire, list.rows));
        let is_hex = |twin: &Self| {
            let first = list.rows.iter().find_map(|row| twin.address(row));
            !twin.is_hex_guessed && first.is_some_and(|first| first.form == Form::Hex)
        };
        Some(Self {
            witness: twin.map(|twin| (Box::new(twin.clone()), Numbering::Wire)),
            announced: own.announced.or(twin.and_then(|twin| twin.announced)),
            is_also_hex: twin.is_some_and(is_hex),
            ..own.clone()
        })
    }

    /// The error is a misprint: nothing shows which of the row's two addresses is right.
    pub fn check(&self, row: &Row) -> Result<(), String> {
        let Some((witness, numbering)) = &self.witness else { return Ok(()) };
        let own = self.address(row).and_then(|own| resolve(own, *numbering, None).ok());
        match (own, witness.address(row)) {
            (Some((_, own)), Some(other)) if u32::from(own) != other.number => Err(format!(
                "its addresses {} and {} disagree: correct one, or choose with --column address=",
                quoted(self.text(row)),
                quoted(witness.text(row))
            )),
            _ => Ok(()),
        }
    }

    pub fn text<'a>(&self, row: &'a Row) -> &'a str {
        let (own, in_brackets) = split_address(row.cell(self.column));
        if self.is_in_brackets { in_brackets } else { own }
    }

    pub fn address(&self, row: &Row) -> Option<Address> {
        Some(self.text(row)).filter(|text| !text.is_empty()).and_then(|text| Address::parse(text, self.style).ok())
    }

    /// Whether this column in that numbering gives the other, in nine rows of ten: manuals have misprints.
    fn agrees(&self, wire: &Self, numbering: Numbering, rows: &[Row]) -> bool {
        let (mut same, mut all, mut has_prefix) = (0, 0, false);
        for row in rows.iter().take(1000) {
            let (manual, wire) = (self.address(row), wire.address(row));
            all += usize::from(manual.is_some() || wire.is_some());
            if let (Some(manual), Some(wire)) = (manual, wire)
                && (manual.form != Form::Hex || numbering == Numbering::OneBased)
                && let Ok((_, address)) = resolve(manual, numbering, None)
            {
                same += usize::from(u32::from(address) == wire.number);
                has_prefix |= !matches!(manual.form, Form::Decimal { digits: ..5 });
            }
        }
        same > 0 && 10 * same >= 9 * all && (has_prefix || numbering != Numbering::Modicon)
    }
}
