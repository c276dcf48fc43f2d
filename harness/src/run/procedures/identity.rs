use mbspec_reports::{Fact, Purpose};
use mbspec_scenarios::scenario::{Ask, Expected};
use mbspec_wire::request::read_pdu;

use crate::oracle::Outcome;
use crate::run::tester::{Stop, Tester};

impl Tester<'_> {
    /// What the profile calls safe holds only for its own device, so nothing is changed on another one.
    pub(super) fn check_identity(&mut self) -> Result<(), Stop> {
        let mut is_confirmed = true;
        for value in self.profile.values.clone() {
            let (Some(wanted), Ok(place)) = (value.equals.clone(), self.profile.place(&value)) else { continue };
            let expect = vec![Expected::Value { place, value: wanted.clone(), tolerance: 0.0 }];
            let heard = self.ask(&Ask { expect, ..Ask::pdu(read_pdu(place.table, place.span)) }, Purpose::Step);
            let data = heard
                .as_ref()
                .ok()
                .filter(|heard| heard.outcome == Outcome::Normal)
                .map(|heard| place.data(&heard.pdu));
            is_confirmed &= data.as_ref().is_some_and(|data| place.encoding.holds(data, &wanted, 0.0));
            if !is_confirmed {
                self.session.gate.withdraw("the device is not the one that the profile describes");
            }
            let found = data.and_then(|data| place.encoding.decode(&data));
            self.identity.extend(found.map(|found| Fact { name: value.name, value: found.to_string() }));
            heard?;
        }
        Ok(())
    }
}
