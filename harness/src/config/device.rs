//! Which device is meant: its profile and its unit.

use std::path::Path;

use mbspec_scenarios::{Profile, Source, bundled, suggestion};

use super::setting::settings;
use crate::error::Error;

settings! {
    /// The options that say which device is meant.
    struct DeviceSettings {
        /// A bundled profile or a profile file
        #[arg(long, value_name = "NAME|FILE")]
        profile: Option<String>,
        /// The unit id [default: the profile's, else 1]
        #[arg(long, value_name = "N")]
        unit: Option<u8>,
    }
}

impl DeviceSettings {
    /// The profile, or the bundled one named `fallback`, or one that claims nothing.
    pub fn profile(&self, fallback: Option<&str>) -> Result<Profile, Error> {
        self.profile.as_deref().or(fallback).map_or(Ok(Profile::default()), load_profile)
    }

    pub fn unit(&self, profile: &Profile, is_serial: bool) -> Result<u8, Error> {
        match self.unit.or(profile.unit).unwrap_or(1) {
            0 if is_serial => Err(Error::Usage(
                "unit 0 is the broadcast address of a serial line. Pass --unit with 1 to 247.".to_owned(),
            )),
            _ if is_serial && profile.gateway.is_some() => Err(Error::Usage(format!(
                "the profile {} describes a gateway, which speaks Modbus TCP. Use a TCP link, or the profile of the device behind it.",
                profile.name
            ))),
            unit => Ok(unit),
        }
    }
}

pub(crate) fn load_profile(name: &str) -> Result<Profile, Error> {
    let path = Path::new(name);
    match bundled::profile(name) {
        Some(profile) => Ok(profile?),
        None if path.exists() || path.extension().is_some() || path.components().count() > 1 => {
            Ok(Profile::parse(&Source::read(path)?)?)
        }
        None if path.with_extension("toml").exists() => {
            Err(Error::Usage(format!("`{name}` is no bundled profile. Did you mean `{name}.toml`?")))
        }
        None => Err(Error::Usage(format!(
            "`{name}` is neither a file nor a bundled profile. {}",
            suggestion(name, bundled::profile_names())
        ))),
    }
}
