//! Requests that are given by their fields or by a typed value.

use std::ops::Range;

use mbspec_wire::function::*;
use mbspec_wire::{MAX_PDU, Table};

use super::file::{Field, PlaceDecl, RequestDecl};
use super::scope::{Scope, Stop, lacking};
use crate::Encoding;
use crate::error::Problem;
use crate::profile::Place;

fn pdu_of(function: u8, words: &[u16]) -> Vec<u8> {
    std::iter::once(function).chain(words.iter().flat_map(|word| word.to_be_bytes())).collect()
}

/// Any field may be illegal. Those that are left out make a small valid request.
pub(super) fn from_fields(decl: &RequestDecl, scope: &Scope<'_>, span: &Range<usize>) -> Result<Vec<u8>, Stop> {
    let function = scope.byte(&decl.function)?.unwrap_or(scope.function);
    let or_name =
        |field: &Field, name| scope.word(field)?.map_or_else(|| Ok::<_, Stop>(scope.builtin(name)? as u16), Ok);
    if is_write(function) && decl.address.is_none() && !scope.wants_scratch {
        let help = "give `address`, or set the case's `function` so that a scratch block is chosen";
        return Err(Problem::new(span.clone(), "a write needs an address").help(help).into());
    }
    let address = or_name(&decl.address, "spot")?;
    let listed = decl.values.as_ref().map(|values| values.len().min(0xFFFF) as u16);
    let quantity = |field: &Field| listed.filter(|_| field.is_none()).map_or_else(|| or_name(field, "width"), Ok);
    let first_item = || item(decl, scope, Table::of(function), 0);

    Ok(match function {
        WRITE_COIL if decl.value.is_none() => pdu_of(function, &[address, if first_item()? == 0 { 0 } else { 0xFF00 }]),
        WRITE_COIL | WRITE_REGISTER => pdu_of(function, &[address, first_item()?]),
        MASK_WRITE => {
            let or_mask = scope.word(&decl.or_mask)?.map_or_else(first_item, Ok)?;
            pdu_of(function, &[address, scope.word(&decl.and_mask)?.unwrap_or(0), or_mask])
        }
        WRITE_COILS | WRITE_REGISTERS => {
            let quantity = quantity(&decl.quantity)?;
            with_data(pdu_of(function, &[address, quantity]), quantity, decl, scope)?
        }
        READ_WRITE => {
            let read_quantity = or_name(&decl.quantity, "width")?;
            let write_address = scope.word(&decl.write_address)?.unwrap_or(address);
            let written = quantity(&decl.write_quantity)?;
            with_data(pdu_of(function, &[address, read_quantity, write_address, written]), written, decl, scope)?
        }
        _ => pdu_of(function, &[address, or_name(&decl.quantity, "width")?]),
    })
}

/// The value of the item at `index`. `fill` is an expression in `i`, cut to the item's size.
fn item(decl: &RequestDecl, scope: &Scope<'_>, table: Option<Table>, index: usize) -> Result<u16, Stop> {
    match (decl.values.as_ref().and_then(|values| values.get(index)).or(decl.value.as_ref()), &decl.fill) {
        (Some(value), _) => scope.register(value),
        (None, Some(fill)) => {
            let bits = if table == Some(Table::Coils) { 1 } else { 0xFFFF };
            Ok(scope.with("i", index as i64).eval(fill.get_ref(), &fill.span())? as u16 & bits)
        }
        (None, None) => Ok(0),
    }
}

/// Appends the byte count and as much data as it announces. A quantity too large for a PDU gets the data of one item.
fn with_data(mut pdu: Vec<u8>, quantity: u16, decl: &RequestDecl, scope: &Scope<'_>) -> Result<Vec<u8>, Stop> {
    let table = if pdu[0] == WRITE_COILS { Table::Coils } else { Table::Holding };
    let fitting = Some(table.byte_count(quantity)).filter(|count| pdu.len() + 1 + count <= MAX_PDU);
    let count = scope.byte(&decl.byte_count)?.map(usize::from).or(fitting).unwrap_or(table.byte_count(1));
    let spare = scope.word(&decl.spare_bits)?;
    pdu.push(count as u8);
    for byte in 0..count {
        pdu.push(if table.holds_bits() {
            let bit = |bit: usize| {
                let index = 8 * byte + bit;
                let is_spare = index >= quantity.into() && byte < table.byte_count(quantity);
                let value = if is_spare { spare.unwrap_or(0) } else { item(decl, scope, Some(table), index)? };
                Ok::<u8, Stop>(u8::from(value != 0) << bit)
            };
            (0..8).map(bit).sum::<Result<u8, Stop>>()?
        } else {
            item(decl, scope, Some(table), byte / 2)?.to_be_bytes()[byte % 2]
        });
    }
    Ok(pdu)
}

pub(super) fn read_place(decl: &PlaceDecl, scope: &Scope<'_>, span: &Range<usize>) -> Result<Place, Stop> {
    if decl.value.is_some() {
        return Err(Problem::new(span.clone(), "a read has no `value`").help("use expect.value").into());
    }
    place(decl, scope, span)
}

fn place(decl: &PlaceDecl, scope: &Scope<'_>, span: &Range<usize>) -> Result<Place, Stop> {
    let profile = scope.bench.profile;
    let problem = |why: String| Stop::from(Problem::new(span.clone(), why));
    if let Some(name) = &decl.name {
        return match profile.values.iter().find(|value| value.name == *name.get_ref()) {
            Some(value) => profile.place(value).map_err(problem),
            None if !scope.values_must_exist => Err(lacking("the value is named by a profile", None)),
            None if profile.values.is_empty() => {
                let problem = Problem::unknown(name.span(), "value", name.get_ref(), &[]);
                Err(problem.help("pass a profile that names it, with --profile").into())
            }
            None => {
                let names: Vec<_> = profile.values.iter().map(|value| value.name.as_str()).collect();
                Err(Problem::unknown(name.span(), "value", name.get_ref(), &names).into())
            }
        };
    }
    let table = decl.table.as_ref().map_or(Table::Holding, |table| table.0);
    let numbering = decl.numbering.unwrap_or(profile.numbering);
    let start = numbering.resolve(table, scope.word(&decl.address)?, decl.number).map_err(problem)?;
    let encoding = Encoding::new(decl.kind, decl.order.unwrap_or(profile.word_order), decl.scale, decl.length);
    Place::new(table, start, encoding.map_err(|why| problem(why.to_owned()))?).map_err(problem)
}

pub(super) fn write_value(decl: &PlaceDecl, scope: &Scope<'_>, span: &Range<usize>) -> Result<Vec<u8>, Stop> {
    let problem = |why: String| Stop::from(Problem::new(span.clone(), why));
    let value = decl.value.as_ref().ok_or_else(|| problem("a write needs a `value`".to_owned()))?;
    let place = place(decl, scope, span)?;
    if !place.table.is_writable() {
        return Err(problem(format!("no function writes a {}", place.table.item())));
    }
    let items = place.items(value).ok_or_else(|| problem(format!("{value} does not fit the type")))?;
    Ok(scope.bench.profile.write_pdu(place.table, place.span.start, &items))
}
