//! What a command is told to do, as typed values.

mod options;
mod waivers;

pub(crate) use self::options::Options;
pub(crate) use self::waivers::is_named;
