//! Who the device under load is, for the report.

use mbspec_oracle::Outcome;
use mbspec_reports::Fact;
use mbspec_wire::function::{ENCAPSULATED, MEI_DEVICE_ID};
use mbspec_wire::reply::DeviceId;

use crate::run::procedures::device_id::NAMES;
use crate::run::tester::{Stop, Tester};

const BASIC_OBJECTS: [u8; 4] = [ENCAPSULATED, MEI_DEVICE_ID, 1, 0];

impl Tester<'_> {
    /// Only the profile's word counts: a function that the device lacks may upset it, and a load is no test of that.
    pub(super) fn read_identity(&mut self) -> Result<(), Stop> {
        let is_known = self.identity.iter().any(|fact| NAMES.contains(&fact.name.as_str()));
        if is_known || !self.profile.claims(ENCAPSULATED) {
            return Ok(());
        }
        let reply = match self.fetch(&BASIC_OBJECTS) {
            Ok(heard) if heard.outcome == Outcome::Normal => heard.pdu,
            Ok(_) | Err(Stop::Skip(_)) => return Ok(()),
            Err(stop) => return Err(stop),
        };
        let fact = |(id, value): (u8, &[u8])| {
            let name = (*NAMES.get(usize::from(id))?).to_owned();
            Some(Fact { name, value: String::from_utf8_lossy(value).into_owned() })
        };
        self.identity.extend(DeviceId::parse(&reply).iter().flat_map(|id| id.objects()).filter_map(fact));
        Ok(())
    }
}
