//! The words of [`Suite::args`](super::Suite::args), which are all that a suite parses.

use std::ffi::OsString;

use clap::Parser;

use crate::config::{RunSettings, Setting};
use crate::error::Error;

#[derive(Parser)]
#[command(name = "mbspec run", no_binary_name = true, about = None)]
struct Words {
    #[command(flatten)]
    settings: RunSettings,
}

pub(super) const SECOND_PROFILE: &str = "a suite has one profile. Leave out the others, or make a suite for each.";

/// The methods of a suite and its words are equals: lists add up, and nothing overrides.
pub(super) fn add_to(mut settings: RunSettings, words: &[OsString]) -> Result<RunSettings, Error> {
    let bad_word = |error: clap::Error| Error::Usage(error.to_string().trim_start_matches("error: ").trim().to_owned());
    let mut more = Words::try_parse_from(words).map_err(bad_word)?.settings;
    if let Some(word) = more.common.target {
        return Err(Error::Usage(format!(
            "`{word}` is no option, and the suite has its target already. Leave it out."
        )));
    }
    if settings.common.device.profile.is_set() && more.common.device.profile.is_set() {
        return Err(Error::Usage(SECOND_PROFILE.to_owned()));
    }
    settings.scenarios.append(&mut more.scenarios);
    settings.common.allow.append(&mut more.common.allow);
    settings.fill_from(more);
    Ok(settings)
}
