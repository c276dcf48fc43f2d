//! Whether the device is the one that the profile describes: each value that has `equals` must read so.

use mbspec_oracle::Outcome;
use mbspec_reports::Fact;
use mbspec_scenarios::Scalar;
use mbspec_scenarios::scenario::{Ask, Expected};
use mbspec_wire::request::read_pdu;

use super::tester::Tester;
use crate::master::Stop;

pub(super) fn check_identity(tester: &mut Tester) -> Result<(), Stop> {
    for value in tester.unit().profile.values.clone() {
        let (Some(wanted), Ok(place)) = (value.equals.clone(), tester.unit().profile.place(&value)) else { continue };
        let expect = vec![Expected::Value { place, value: wanted, tolerance: 0.0 }];
        let heard = tester.ask(&Ask { expect, ..Ask::pdu(read_pdu(place.table, place.span)) })?;
        let found = place.encoding.decode(&place.data(&heard.pdu)).filter(|_| heard.outcome == Outcome::Normal);
        let in_words = |found| match found {
            Scalar::Integer(code @ 0..) => format!("{code:#06X}"),
            other => other.to_string(),
        };
        tester.identity().extend(found.map(|found| Fact { name: value.name, value: in_words(found) }));
    }
    Ok(())
}
