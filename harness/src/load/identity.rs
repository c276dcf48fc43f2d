//! Who the device under load is, for the report.

use mbspec_oracle::Outcome;
use mbspec_reports::Fact;
use mbspec_wire::function::{ENCAPSULATED, MEI_DEVICE_ID};
use mbspec_wire::reply::DeviceId;

use crate::master::unit::OBJECT_NAMES;
use crate::master::{Master, Stop};

const BASIC_OBJECTS: [u8; 4] = [ENCAPSULATED, MEI_DEVICE_ID, 1, 0];

/// Only the profile's word counts: a function that the device lacks may upset it, and a load is no test of that.
pub(super) fn read_identity(master: &mut Master) -> Result<(), Stop> {
    let is_known = master.unit.identity.iter().any(|fact| OBJECT_NAMES.contains(&fact.name.as_str()));
    if is_known || !master.unit.profile.claims(ENCAPSULATED) {
        return Ok(());
    }
    let reply = match master.fetch(&BASIC_OBJECTS) {
        Ok(heard) if heard.outcome == Outcome::Normal => heard.pdu,
        Ok(_) | Err(Stop::Skip(_)) => return Ok(()),
        Err(stop) => return Err(stop),
    };
    let fact = |(id, value): (u8, &[u8])| {
        let name = (*OBJECT_NAMES.get(usize::from(id))?).to_owned();
        Some(Fact { name, value: String::from_utf8_lossy(value).into_owned() })
    };
    master.unit.identity.extend(DeviceId::parse(&reply).iter().flat_map(|id| id.objects()).filter_map(fact));
    Ok(())
}
