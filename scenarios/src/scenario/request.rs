//! Requests that are given by their fields or by a typed value.

use std::ops::Range;

use mbspec_wire::function::*;
use mbspec_wire::{MAX_PDU, Table};

use super::file::{Field, PlaceDecl, RequestDecl};
use super::scope::{Scope, Stop, lacking};
use crate::Encoding;
use crate::error::Problem;
use crate::profile::Place;
use crate::value::Order;

fn pdu_of(function: u8, words: &[u16]) -> Vec<u8> {
    std::iter::once(function).chain(words.iter().flat_map(|word| word.to_be_bytes())).collect()
}

pub(super) fn function_of(decl: &RequestDecl, scope: &Scope<'_>) -> Result<u8, Stop> {
    Ok(scope.byte(&decl.function)?.unwrap_or(scope.function))
}

/// The first key that has no effect for any of the functions that the step is tried with.
pub(super) fn idle_key(decl: &RequestDecl, functions: &[u8]) -> Option<&'static str> {
    let any = |takes: &dyn Fn(u8) -> bool| functions.iter().any(|code| takes(*code));
    let is_counted = |code| matches!(code, WRITE_COILS | WRITE_REGISTERS | READ_WRITE);
    let is_single = |code| matches!(code, WRITE_COIL | WRITE_REGISTER | MASK_WRITE);
    let has_data = |code| is_counted(code) || is_single(code) && (code != MASK_WRITE || decl.or_mask.is_none());
    let listed = decl.values.as_ref().map(Vec::len);
    let pads = |code| is_counted(code) || has_data(code) && listed.is_none();
    let keys = [
        ("quantity", decl.quantity.is_some(), any(&|code| !is_single(code))),
        ("write_address", decl.write_address.is_some(), functions.contains(&READ_WRITE)),
        ("write_quantity", decl.write_quantity.is_some(), functions.contains(&READ_WRITE)),
        ("byte_count", decl.byte_count.is_some(), any(&is_counted)),
        ("value", decl.value.is_some(), any(&pads)),
        ("values", listed.is_some(), any(&has_data)),
        ("fill", decl.fill.is_some(), any(&pads)),
        ("spare_bits", decl.spare_bits.is_some(), functions.contains(&WRITE_COILS)),
        ("and_mask", decl.and_mask.is_some(), functions.contains(&MASK_WRITE)),
        ("or_mask", decl.or_mask.is_some(), functions.contains(&MASK_WRITE)),
    ];
    keys.into_iter().find(|(_, is_given, has_effect)| *is_given && !has_effect).map(|(key, ..)| key)
}

/// Any field may be illegal. Those that are left out make a small valid request.
pub(super) fn from_fields(decl: &RequestDecl, scope: &Scope<'_>, span: &Range<usize>) -> Result<Vec<u8>, Stop> {
    let function = function_of(decl, scope)?;
    if is_write(function) && decl.address.is_none() && !scope.wants_scratch {
        let help = "give `address`, or set the case's `function` so that a scratch block is chosen";
        return Err(Problem::new(span.clone(), "a write needs an address").help(help).into());
    }
    if let (Some(_), Some(fill)) = (&decl.value, &decl.fill) {
        return Err(Problem::new(fill.span(), "give either `value` or `fill`").into());
    }
    let scope = &scope.for_function(function);
    decl.fill.iter().try_for_each(|fill| scope.with("i", 0).check_names(fill.get_ref(), &fill.span()))?;
    let or_name =
        |field: &Field, name| scope.word(field)?.map_or_else(|| Ok::<_, Stop>(scope.builtin(name)? as u16), Ok);
    let address = or_name(&decl.address, "spot")?;
    let listed = decl.values.as_ref().map(|values| values.len().min(0xFFFF) as u16);
    let quantity = |field: &Field| listed.filter(|_| field.is_none()).map_or_else(|| or_name(field, "width"), Ok);
    let first_item = || check_room(decl, 1).and_then(|()| item(decl, scope, Table::of(function), 0));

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

/// No listed value may be left out of a request that has `room` for so many.
fn check_room(decl: &RequestDecl, room: usize) -> Result<(), Stop> {
    let values = decl.values.as_deref().unwrap_or_default();
    let Some(surplus) = values.get(room) else { return Ok(()) };
    let message = format!("`values` has {} items, and the request has room for {room}", values.len());
    Err(Problem::new(surplus.span(), message).help("for more data than the fields announce, use send.pdu").into())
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
    // A size that varies may take only the first values.
    let written = if pdu[0] == READ_WRITE { &decl.write_quantity } else { &decl.quantity };
    if [written, &decl.byte_count].into_iter().flatten().all(|size| size.get_ref().names().is_empty()) {
        let room = if table.holds_bits() { 8 * count } else { count.div_ceil(2) };
        let has_spare_bits = table.holds_bits() && count == table.byte_count(quantity);
        check_room(decl, if has_spare_bits { quantity.into() } else { room })?;
    }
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
    let profile = scope.subject.profile;
    let problem = |why: String| Stop::from(Problem::new(span.clone(), why));
    if decl.numbering.is_some() && decl.number.is_none() {
        return Err(problem("`numbering` says how `number` counts, and the step has none".to_owned()));
    }
    let has_type = decl.kind.is_some() || decl.order.is_some() || decl.scale.is_some() || decl.length.is_some();
    if let Some(name) = &decl.name {
        if has_type || decl.table.is_some() || decl.address.is_some() || decl.number.is_some() {
            let problem = Problem::new(name.span(), "a named value has its place and its type from the profile");
            return Err(problem.help("leave out either `name` or those keys").into());
        }
        return match scope.index.values.get(name.get_ref().as_str()) {
            Some(value) => profile.place(value).map_err(problem),
            None if !scope.has_profile => Err(lacking("the value is named by a profile", None)),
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
    if table.holds_bits() && has_type {
        return Err(problem(format!("a {} is one bit, and has no `type`, `order`, `scale` or `length`", table.item())));
    }
    let is_on_trust = !scope.has_profile && decl.numbering.is_none();
    let number = decl.number.map(|number| if is_on_trust { 0 } else { number });
    let numbering = decl.numbering.unwrap_or(profile.numbering);
    let start = numbering.resolve(table, scope.word(&decl.address)?, number).map_err(problem)?;
    // A stand-in address must not push the value past the end.
    let varies = decl.address.as_ref().is_some_and(|address| !address.get_ref().names().is_empty());
    let start = if scope.is_rehearsal() && varies { 0 } else { start };
    let order = decl.order.unwrap_or(if table.holds_bits() { Order::Abcd } else { profile.word_order });
    let encoding = Encoding::new(decl.kind.unwrap_or_default(), order, decl.scale, decl.length);
    Place::new(table, start, encoding.map_err(|why| problem(why.to_owned()))?).map_err(problem)
}

pub(super) fn write_value(decl: &PlaceDecl, scope: &Scope<'_>, span: &Range<usize>) -> Result<Vec<u8>, Stop> {
    let problem = |why: String| Stop::from(Problem::new(span.clone(), why));
    let value = decl.value.as_ref().ok_or_else(|| problem("a write needs a `value`".to_owned()))?;
    let place = place(decl, scope, span)?;
    if !place.table.is_writable() {
        return Err(problem(format!("no function writes {}s", place.table.item())));
    }
    if let Some(most) = max_quantity(WRITE_REGISTERS).filter(|most| place.span.quantity > *most) {
        return Err(problem(format!("one request writes at most {most} registers, not {}", place.span.quantity)));
    }
    let items = place.items(value).ok_or_else(|| problem(format!("{value} does not fit the type")))?;
    Ok(scope.subject.profile.write_pdu(place.table, place.span.start, &items))
}
