use mbspec_scenarios::Profile;
use mbspec_scenarios::profile::Gateway;

use super::Device;
use crate::error::Error;

pub(super) fn build(_profile: &Profile, _settings: &Gateway, _unit: u8) -> Result<Box<dyn Device>, Error> {
    Err(Error::Usage("the gateway model is missing".to_owned()))
}
