use mbspec_scenarios::Profile;
use mbspec_scenarios::profile::ModelName;

use super::AnyServer;
use crate::error::Error;

pub(super) fn server(_name: ModelName, _profile: &Profile, _unit: u8) -> Result<AnyServer, Error> {
    Err(Error::Usage("the FnIO model is missing".to_owned()))
}
