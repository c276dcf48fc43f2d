//! From settings to a run that can start, for the command line and for a `Suite`: its plan, baseline and target.

pub(crate) mod baseline;
pub(crate) mod launch;

use crate::config::{Options, RunSettings};
use crate::error::Error;
use crate::run::{Plan, Selection};

pub(crate) fn plan(settings: &RunSettings, options: &Options) -> Result<Plan, Error> {
    let (scenarios, filters, skips) = (settings.scenarios.clone(), settings.filter.clone(), settings.skip.clone());
    mbspec_link::os::raise_file_limit();
    Plan::new(
        Selection { scenarios, filters, skips, only_loads: false },
        &options.profile,
        options.target.framing,
        options.unit,
    )
}
