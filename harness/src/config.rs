//! What a command is told to do, as typed values.
//!
//! An option is a field of a group of settings. The command line, `mbspec.toml` and `Suite` each fill such a group,
//! `merge` lays the command line's over the file's, and the group's `options` adds the defaults and gives [`Options`].

mod common;
mod device;
mod explore;
mod file;
mod load;
mod merge;
mod options;
mod paths;
mod run;
mod setting;
mod value;
mod waivers;

pub(crate) use self::common::{Allow, CommonSettings, DEFAULT_TIMEOUT, parse_timeout, usual_file};
pub(crate) use self::device::{DeviceSettings, load_profile};
pub(crate) use self::explore::ExploreSettings;
pub(crate) use self::file::{ONLY_AT_THE_TOP, ProjectFile};
pub(crate) use self::load::LoadSettings;
pub(crate) use self::options::Options;
pub(crate) use self::run::RunSettings;
pub(crate) use self::setting::Setting;
pub(crate) use self::waivers::is_named;
