//! Reading what a write did, or that it did nothing.

use mbspec_oracle::{Doubt, Outcome};
use mbspec_reports::Purpose;
use mbspec_scenarios::scenario::Ask;
use mbspec_wire::request::read_pdu;

use crate::master::spans::Item;
use crate::master::{Master, Stop};
use crate::restore::tables;

/// Sends the step between two reads of the items that it could change.
pub(crate) fn around(master: &mut Master, ask: &Ask) -> Result<(), Stop> {
    let window = tables::window(master, ask);
    // What an earlier write has left must not be blamed on this one.
    let is_unproven = |(table, address): &Item| {
        master.unit.oracle.awaits_read_back() || master.unit.oracle.known(*table, *address).is_none()
    };
    let unproven: Vec<_> = window.iter().copied().filter(is_unproven).collect();
    read_back(master, unproven)?;
    super::ask(master, ask, Purpose::Step)?;
    if !master.unit.oracle.is_listening_only {
        read_back(master, window)?;
        master.unit.oracle.acquit();
    }
    if let Some((_, doubt)) = &master.unit.memory.unsteady {
        master.record.doubt.get_or_insert(doubt.clone());
    }
    Ok(())
}

fn read_back(master: &mut Master, items: impl IntoIterator<Item = Item>) -> Result<(), Stop> {
    for (table, span) in master.unit.reads(items) {
        if !master.unit.oracle.is_listening_only
            && super::ask(master, &Ask::pdu(read_pdu(table, span)), Purpose::ReadBack)?.outcome != Outcome::Normal
        {
            let reason = format!("function {} does not read the data back", table.read_function());
            master.record.doubt.get_or_insert(Doubt::new(reason, None));
            break;
        }
    }
    Ok(())
}
