//! Putting the device into the state that a case presumes, and setting its physical inputs. For firmware under QEMU, a
//! side channel called the panel does both.

use mbspec_link::guest::{Panel, PanelError};
use mbspec_scenarios::scenario::{Ask, Case, Given, Payload, Step};
use mbspec_wire::{BROADCAST, Span};

use super::plan::asks;
use crate::master::{Master, Stop, skip};
use crate::restore;

fn panel(master: &Master) -> Option<Panel> {
    master.options.guest.as_ref()?.panel()
}

pub(super) fn can_stage(master: &mut Master) -> bool {
    master.session.simulator().is_some() || panel(master).is_some()
}

/// Such a case compares the host's clock with QEMU's, and a busy host can hold either up.
pub(super) fn is_timed_by_firmware(master: &Master, case: &Case) -> bool {
    let waits = case.rounds.iter().flatten().any(|step| matches!(step, Step::Wait(_)));
    waits && case.given.is_some() && panel(master).is_some()
}

/// Does nothing to a target without a panel.
fn on_panel(master: &mut Master, work: impl FnOnce(Panel) -> Result<(), PanelError>) -> Result<(), Stop> {
    let Some(panel) = panel(master) else { return Ok(()) };
    let done = if master.unit.staging.is_panel_mute { Err(PanelError::Mute) } else { work(panel) };
    master.unit.staging.is_panel_mute = matches!(done, Err(PanelError::Mute));
    done.map_err(|error| match master.has_guest_ended() {
        true => Stop::Lost("the target's process has ended.".to_owned()),
        false => skip(error.to_string(), None),
    })
}

/// The simulator and a panel take the values as they are. On hardware the operator is asked.
pub(super) fn set_inputs(master: &mut Master, inputs: &[(String, i32)]) -> Result<(), Stop> {
    if panel(master).is_some() {
        return on_panel(master, |panel| inputs.iter().try_for_each(|(name, value)| panel.set(name, *value)));
    }
    let now = master.session.now();
    let Some(simulator) = master.session.simulator() else {
        let wishes: Vec<_> = inputs.iter().map(|(name, value)| format!("{name} = {value}")).collect();
        let is_done = master.options.operator.is_some_and(|ask| ask(&wishes.join(", ")));
        return if is_done { Ok(()) } else { Err(skip("the operator did not change the inputs", None)) };
    };
    inputs.iter().try_for_each(|(name, value)| {
        simulator.device().set_input(name, *value, now).map_err(|error| skip(error.to_string(), None))
    })
}

fn set_unit(master: &mut Master, unit: u8) {
    master.session.gate.set_unit(unit);
    master.unit.oracle.setting.unit = unit;
}

/// Gives the case a fresh device of its own, in the presumed state and at the printed address.
pub(super) fn stage(master: &mut Master, case: &Case, given: &Given) -> Result<(), Stop> {
    let printed = case.rounds.iter().flat_map(|round| asks(round)).find_map(|ask| match ask.payload {
        Payload::Frame(header, _) if header.unit != BROADCAST => Some(header.unit),
        _ => None,
    });
    let unit = printed.unwrap_or(master.unit.address());
    master.session.resynchronise()?;
    master.session.disconnect();
    set_unit(master, unit);
    master.unit.staging.is_staged = true;
    on_panel(master, |panel| panel.reset(unit))?;
    if let Some(simulator) = master.session.simulator() {
        simulator.stage(unit).map_err(|error| skip(error.to_string(), None))?;
    }
    set_inputs(master, &given.inputs)?;
    on_panel(master, |panel| {
        given.contents.iter().try_for_each(|(table, start, values)| panel.put(*table, *start, values))
    })?;
    let now = master.session.now();
    let Some(simulator) = master.session.simulator() else { return Ok(()) };
    given.contents.iter().try_for_each(|(table, start, values)| {
        let missing = |_| skip(format!("it presumes {}s from {start}, which this device lacks", table.item()), None);
        simulator.device().model(now).preload(*table, *start, values).map_err(missing)
    })
}

pub(super) fn unstage(master: &mut Master, unit: u8) {
    if std::mem::take(&mut master.unit.staging.is_staged) {
        master.session.disconnect();
        master.session.simulator().into_iter().for_each(|simulator| simulator.unstage());
        // Firmware that has died is started anew before the next case.
        _ = on_panel(master, |panel| panel.reset(unit));
        set_unit(master, unit);
    }
}

/// Writes the part of a presumed state that lies in scratch blocks, if that is allowed.
pub(super) fn establish(master: &mut Master, given: &Given) -> Result<(), Stop> {
    for (table, start, values) in
        given.contents.iter().filter(|_| master.session.gate.allowed().writes).cloned().collect::<Vec<_>>()
    {
        let addresses = Span::new(start, values.len().min(0xFFFF) as u16).addresses();
        let items: Vec<_> =
            addresses.zip(values).filter(|(address, _)| master.unit.profile.is_scratch(table, *address)).collect();
        for pdu in master.unit.write_pdus(table, &items) {
            restore::review_and_save(master, &Ask::pdu(pdu.clone()))?;
            master.fetch(&pdu)?;
        }
    }
    Ok(())
}
