use mbspec_oracle::Outcome;
use mbspec_reports::{Fact, Purpose};
use mbspec_scenarios::Scalar;
use mbspec_scenarios::scenario::{Ask, Expected};
use mbspec_wire::request::read_pdu;

use crate::run::tester::{Stop, Tester};

impl Tester<'_> {
    pub(super) fn check_identity(&mut self) -> Result<(), Stop> {
        for value in self.profile.values.clone() {
            let (Some(wanted), Ok(place)) = (value.equals.clone(), self.profile.place(&value)) else { continue };
            let expect = vec![Expected::Value { place, value: wanted, tolerance: 0.0 }];
            let heard = self.ask(&Ask { expect, ..Ask::pdu(read_pdu(place.table, place.span)) }, Purpose::Step)?;
            let found = place.encoding.decode(&place.data(&heard.pdu)).filter(|_| heard.outcome == Outcome::Normal);
            let in_words = |found| match found {
                Scalar::Integer(code @ 0..) => format!("{code:#06X}"),
                other => other.to_string(),
            };
            self.identity.extend(found.map(|found| Fact { name: value.name, value: in_words(found) }));
        }
        Ok(())
    }
}
