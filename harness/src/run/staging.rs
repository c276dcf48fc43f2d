//! Putting the device into the state that a case presumes, and changing its physical side.

use mbspec_scenarios::scenario::{Ask, Case, Given, Payload};
use mbspec_wire::{BROADCAST, Span};

use super::case::{asks, skip};
use super::tester::{Stop, Tester};

impl Tester<'_> {
    /// The simulator takes the values as they are. On hardware the operator is asked.
    pub(super) fn set_inputs(&mut self, inputs: &[(String, i32)]) -> Result<(), Stop> {
        let now = self.session.now();
        let Some(simulator) = self.session.simulator() else {
            let wishes: Vec<_> = inputs.iter().map(|(name, value)| format!("{name} = {value}")).collect();
            let is_done = self.operator.is_some_and(|ask| ask(&wishes.join(", ")));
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

    /// Gives the case a simulated device of its own, in the presumed state and at the printed address.
    pub(super) fn stage(&mut self, case: &Case, given: &Given) -> Result<(), Stop> {
        let printed = case.rounds.iter().flat_map(|round| asks(round)).find_map(|ask| match ask.payload {
            Payload::Frame(header, _) if header.unit != BROADCAST => Some(header.unit),
            _ => None,
        });
        let unit = printed.unwrap_or(self.session.settings.unit);
        self.session.resynchronise()?;
        self.session.disconnect();
        self.set_unit(unit);
        if let Some(simulator) = self.session.simulator() {
            simulator.stage(unit).map_err(|error| skip(error.to_string(), None))?;
        }
        self.set_inputs(&given.inputs)?;
        let now = self.session.now();
        let Some(simulator) = self.session.simulator() else { return Ok(()) };
        given.contents.iter().try_for_each(|(table, start, values)| {
            let missing =
                |_| skip(format!("it presumes {}s from {start}, which this device lacks", table.item()), None);
            simulator.device().model(now).preload(*table, *start, values).map_err(missing)
        })
    }

    pub(super) fn unstage(&mut self, case: &Case, unit: u8) {
        if case.given.is_some() && !self.brief.is_relaxed {
            self.session.disconnect();
            self.session.simulator().into_iter().for_each(|simulator| simulator.unstage());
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
