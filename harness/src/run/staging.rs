//! Putting the device into the state that a case presumes, and changing its physical side.

use mbspec_link::guest::{Panel, PanelError};
use mbspec_scenarios::scenario::{Ask, Case, Given, Payload, Step};
use mbspec_wire::{BROADCAST, Span};

use super::case::{asks, skip};
use super::tester::{Stop, Tester};

#[derive(Debug, Default)]
pub(super) struct Staging {
    /// The device is in a state of the case's own, which is thrown away afterwards.
    pub is_staged: bool,
    /// Each further try would cost a timeout.
    pub is_panel_mute: bool,
}

impl Tester<'_> {
    fn panel(&self) -> Option<Panel> {
        self.options.guest.as_ref()?.panel()
    }

    pub(super) fn can_stage(&mut self) -> bool {
        self.session.simulator().is_some() || self.panel().is_some()
    }

    /// Such a case compares the host's clock with QEMU's, and a busy host can hold either up.
    pub(super) fn is_timed_by_firmware(&self, case: &Case) -> bool {
        let waits = case.rounds.iter().flatten().any(|step| matches!(step, Step::Wait(_)));
        waits && case.given.is_some() && self.panel().is_some()
    }

    /// Does nothing to a target without a panel.
    fn on_panel(&mut self, work: impl FnOnce(Panel) -> Result<(), PanelError>) -> Result<(), Stop> {
        let Some(panel) = self.panel() else { return Ok(()) };
        let done = if self.staging.is_panel_mute { Err(PanelError::Mute) } else { work(panel) };
        self.staging.is_panel_mute = matches!(done, Err(PanelError::Mute));
        done.map_err(|error| match self.has_guest_ended() {
            true => Stop::Lost("the target's process has ended.".to_owned()),
            false => skip(error.to_string(), None),
        })
    }

    /// The simulator and a panel take the values as they are. On hardware the operator is asked.
    pub(super) fn set_inputs(&mut self, inputs: &[(String, i32)]) -> Result<(), Stop> {
        if self.panel().is_some() {
            return self.on_panel(|panel| inputs.iter().try_for_each(|(name, value)| panel.set(name, *value)));
        }
        let now = self.session.now();
        let Some(simulator) = self.session.simulator() else {
            let wishes: Vec<_> = inputs.iter().map(|(name, value)| format!("{name} = {value}")).collect();
            let is_done = self.options.operator.is_some_and(|ask| ask(&wishes.join(", ")));
            return if is_done { Ok(()) } else { Err(skip("the operator did not change the inputs", None)) };
        };
        inputs.iter().try_for_each(|(name, value)| {
            simulator.device().set_input(name, *value, now).map_err(|error| skip(error.to_string(), None))
        })
    }

    fn set_unit(&mut self, unit: u8) {
        self.session.settings.unit = unit;
        self.session.gate.set_unit(unit);
        self.oracle.setting.unit = unit;
    }

    /// Gives the case a fresh device of its own, in the presumed state and at the printed address.
    pub(super) fn stage(&mut self, case: &Case, given: &Given) -> Result<(), Stop> {
        let printed = case.rounds.iter().flat_map(|round| asks(round)).find_map(|ask| match ask.payload {
            Payload::Frame(header, _) if header.unit != BROADCAST => Some(header.unit),
            _ => None,
        });
        let unit = printed.unwrap_or(self.session.settings.unit);
        self.session.resynchronise()?;
        self.session.disconnect();
        self.set_unit(unit);
        self.staging.is_staged = true;
        self.on_panel(|panel| panel.reset(unit))?;
        if let Some(simulator) = self.session.simulator() {
            simulator.stage(unit).map_err(|error| skip(error.to_string(), None))?;
        }
        self.set_inputs(&given.inputs)?;
        self.on_panel(|panel| {
            given.contents.iter().try_for_each(|(table, start, values)| panel.put(*table, *start, values))
        })?;
        let now = self.session.now();
        let Some(simulator) = self.session.simulator() else { return Ok(()) };
        given.contents.iter().try_for_each(|(table, start, values)| {
            let missing =
                |_| skip(format!("it presumes {}s from {start}, which this device lacks", table.item()), None);
            simulator.device().model(now).preload(*table, *start, values).map_err(missing)
        })
    }

    pub(super) fn unstage(&mut self, unit: u8) {
        if std::mem::take(&mut self.staging.is_staged) {
            self.session.disconnect();
            self.session.simulator().into_iter().for_each(|simulator| simulator.unstage());
            // Firmware that has died is started anew before the next case.
            _ = self.on_panel(|panel| panel.reset(unit));
            self.set_unit(unit);
        }
    }

    /// Writes the part of a presumed state that lies in scratch blocks, if that is allowed.
    pub(super) fn establish(&mut self, given: &Given) -> Result<(), Stop> {
        for (table, start, values) in
            given.contents.iter().filter(|_| self.session.gate.allowed().writes).cloned().collect::<Vec<_>>()
        {
            let addresses = Span::new(start, values.len().min(0xFFFF) as u16).addresses();
            let items: Vec<_> =
                addresses.zip(values).filter(|(address, _)| self.profile.is_scratch(table, *address)).collect();
            for pdu in self.write_pdus(table, &items) {
                self.review_and_save(&Ask::pdu(pdu.clone()))?;
                self.fetch(&pdu)?;
            }
        }
        Ok(())
    }
}
