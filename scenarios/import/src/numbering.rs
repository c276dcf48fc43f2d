//! From the list's numbers to tables and wire addresses. A numbering is taken only where the list shows it.

use mbspec_scenarios::counted;
use mbspec_scenarios::profile::Numbering;
use mbspec_wire::Table;

use super::address::{Form, resolve};
use super::entry::Entry;
use super::notes::{Notes, quoted};
use super::types::Class;
use super::{ImportError, Options};

const CHOICES: [(Numbering, &str); 3] =
    [(Numbering::Wire, "wire"), (Numbering::OneBased, "one-based"), (Numbering::Modicon, "modicon")];

/// A row that has a place.
#[derive(Debug)]
pub(super) struct Item<'a> {
    pub table: Table,
    pub start: u16,
    pub entry: Entry<'a>,
}

/// `None` for the table if nothing names one.
fn locate(entry: &Entry<'_>, numbering: Numbering) -> Result<(Option<Table>, u16), String> {
    let stated = entry.tables.first().copied().or(entry.context);
    let text = || quoted(entry.address_text);
    let (own, start) = resolve(entry.address, numbering, stated).map_err(|why| format!("{} {why}", text()))?;
    // A small number is a coil only for want of a prefix.
    let is_unmarked = matches!(entry.address.form, Form::Decimal { .. });
    let is_short = matches!(entry.address.form, Form::Decimal { digits: ..5 });
    let is_bit = entry.kind.map(|kind| kind.class == Class::Bit);
    // A wide type speaks even against `0x0010`, which may be hexadecimal.
    let is_weak = own == Some(Table::Coils) && (is_short || is_bit.map_or(is_unmarked, |is_bit| !is_bit));
    if let Some(doubt) = entry.doubt.as_ref().filter(|_| own.is_none() || is_weak && is_short) {
        return Err(doubt.clone());
    }
    let Some(own) = own else { return Ok((stated, start)) };
    match stated {
        Some(stated) if stated != own && (is_weak || !entry.tables.is_empty()) && !entry.tables.contains(&own) => {
            Err(format!("{} is a {} in Modicon numbering, but the list says {stated}", text(), own.item()))
        }
        None if is_weak && is_bit == Some(false) => {
            Err(format!("{} is a coil in Modicon numbering, but its type is no bit", text()))
        }
        _ => Ok((Some(own), start)),
    }
}

/// 10001 under a title of coils: a discrete input, or coil 010001 without its zero.
fn is_either_bit(entry: &Entry<'_>) -> bool {
    entry.context == Some(Table::Coils)
        && entry.tables.is_empty()
        && entry.address.form == Form::Decimal { digits: 5 }
        && (10_001..20_000).contains(&entry.address.number)
}

/// The numbering that the rows leave no doubt about, and why.
fn evident(entries: &[&Entry<'_>]) -> Option<(Numbering, &'static str)> {
    let fits = |numbering| entries.iter().all(|entry| locate(entry, numbering).is_ok());
    let count = |is: &dyn Fn(&Entry<'_>) -> bool| entries.iter().filter(|entry| is(entry)).count();
    let is_beyond_doubt = |entry: &Entry<'_>| match entry.address.form {
        Form::Prefixed(_) => true,
        Form::Decimal { .. } => entry.address.number > 100_000,
        Form::Hex => false,
    };
    let counts_from_zero = count(&|entry| is_beyond_doubt(entry) && entry.address.number % 100_000 == 0) > 0;
    let (marked, plain) = (count(&is_beyond_doubt), count(&|entry| entry.address.form != Form::Hex));
    let is_mostly_modicon = 2 * count(&|entry| (30_001..50_000).contains(&entry.address.number)) > entries.len();
    if marked > 0 && !counts_from_zero && (2 * marked > plain || marked > 1 && fits(Numbering::Modicon)) {
        Some((Numbering::Modicon, "the numbers have a table's prefix"))
    } else if count(&|entry| entry.address.number == 0) > 0 && !is_mostly_modicon {
        Some((Numbering::Wire, "the list has an address 0"))
    } else if plain == 0 && count(&|entry| entry.is_hex_guessed) == 0 {
        Some((Numbering::Wire, "the addresses are hexadecimal, as in a telegram"))
    } else if count(&|entry| !entry.is_also_hex && (entry.address.form != Form::Hex || entry.is_hex_guessed)) == 0
        && !is_mostly_modicon
    {
        Some((Numbering::Wire, "the addresses are also given in hexadecimal, as in a telegram"))
    } else {
        None
    }
}

fn meaning(entry: &Entry<'_>, numbering: Numbering) -> String {
    match locate(entry, numbering) {
        Ok((table, start)) => {
            let item = table.unwrap_or(Table::Holding).item();
            format!("{} is the {item} at wire address {start} (0x{start:04X})", quoted(entry.address_text))
        }
        Err(why) => format!("left out: {why}"),
    }
}

fn choices(entries: &[&Entry<'_>]) -> String {
    let choice = |(numbering, word): (Numbering, &str)| {
        let rows =
            entries.iter().take(3).map(|entry| format!("\n      {}: {}", entry.origin, meaning(entry, numbering)));
        let misfits = entries.iter().filter(|entry| locate(entry, numbering).is_err()).count();
        let warning =
            if misfits > 0 { format!(", which leaves out {}", counted(misfits, "row")) } else { String::new() };
        format!("  --numbering {word}{warning}{}", rows.collect::<String>())
    };
    CHOICES.map(choice).join("\n")
}

pub(super) fn place<'a>(
    entries: Vec<Entry<'a>>,
    options: &Options,
    notes: &mut Notes,
) -> Result<Vec<Item<'a>>, ImportError> {
    let known = |entry: &Entry<'_>| {
        // "Address (1-based)" may stand over 40001.
        let is_plain = matches!(entry.address.form, Form::Decimal { .. } | Form::Hex) && entry.address.number < 30_000;
        let announced = entry.announced.filter(|numbering| *numbering != Numbering::OneBased || is_plain);
        (entry.proven.map(|numbering| (numbering, "two columns of addresses agree on it")))
            .or(options.numbering.map(|numbering| (numbering, "as asked")))
            .or(announced.map(|numbering| (numbering, "as the heading says")))
    };
    let open: Vec<_> = entries.iter().filter(|entry| known(entry).is_none()).collect();
    let fallback = evident(&open).ok_or_else(|| ImportError::AmbiguousNumbering(choices(&open)))?;

    let (mut items, mut told, mut assumed) = (Vec::with_capacity(entries.len()), Vec::new(), 0);
    // A list with 00001 or 40001 has five digits throughout.
    let has_five_digits = entries.iter().any(|Entry { address, .. }| {
        address.form == Form::Decimal { digits: 5 } && !(10_000..30_000).contains(&address.number)
    });
    let mut long_coil = None;
    for mut entry in entries {
        let (numbering, why) = known(&entry).unwrap_or(fallback);
        if numbering == Numbering::Modicon && is_either_bit(&entry) {
            match has_five_digits {
                true => entry.context = Some(Table::Discrete),
                false => long_coil = long_coil.or(Some((entry.origin, entry.address_text))),
            }
        }
        match locate(&entry, numbering) {
            Ok((table, start)) => {
                if !told.contains(&(numbering, why)) {
                    told.push((numbering, why));
                    let word = CHOICES.iter().find(|(own, _)| *own == numbering).map_or("", |(_, word)| word);
                    notes.general(format!("numbering: {word} ({why}), so {}", meaning(&entry, numbering)));
                }
                assumed += usize::from(table.is_none());
                let is_short = matches!(entry.address.form, Form::Decimal { digits: ..5 });
                if table == Some(Table::Coils) && is_short && entry.context.is_none() && entry.kind.is_none() {
                    notes.once(
                        "warning: numbers below 10000 are taken for coils: for registers, pass --numbering one-based"
                            .to_owned(),
                    );
                }
                items.push(Item { table: table.unwrap_or(Table::Holding), start, entry });
            }
            Err(reason) => notes.leave_out(entry.origin, entry.name, reason),
        }
    }
    if let Some((origin, text)) = long_coil {
        notes.general(format!(
            "warning: numbers such as {} in {origin} are taken for coils: if not, put the title \"Discrete inputs\" above them",
            quoted(text)
        ));
    }
    if assumed > 0 {
        let rows = counted(assumed, "row");
        notes.general(format!(
            "warning: holding registers are assumed for {rows} without a table: --table says otherwise"
        ));
    }
    Ok(items)
}
