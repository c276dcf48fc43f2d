//! What `decode` makes of a recording: an explanation, or a scenario.

mod explain;
mod scenario;
#[cfg(test)]
mod tests;
mod values;

pub(crate) use self::explain::explain;
pub(crate) use self::scenario::{Data, Recipe, scenario};
