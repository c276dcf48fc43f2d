//! What a run is told: its target, what it may do, and whom it may ask.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use mbspec_gate::Permissions;
use mbspec_link::guest::Guest;
use mbspec_link::target::{Target, Turn};
use mbspec_scenarios::Profile;

use super::waivers::Waivers;

#[derive(Debug, Clone)]
pub(crate) struct Options {
    pub target: Target,
    pub profile: Profile,
    pub waivers: Waivers,
    pub unit: u8,
    pub timeout: Duration,
    pub allowed: Permissions,
    pub strict: bool,
    pub min_pass: usize,
    pub wait_ready: Duration,
    /// Asks a person to change the device's physical side, and tells whether they did.
    pub operator: Option<fn(&str) -> bool>,
    /// Put back what an earlier run has left changed.
    pub restore: bool,
    /// Asks a person a question, and tells whether they said yes.
    pub confirm: Option<fn(&str) -> bool>,
    /// A shell command that power-cycles the device.
    pub reset_command: Option<String>,
    /// The child process that is the target.
    pub guest: Option<Arc<Guest>>,
    /// Keeps other runs from the target. It comes after `guest`, so that it is dropped after that has ended.
    pub turn: Option<Arc<Turn>>,
    /// The command that repeats this run, without its selection of cases.
    pub command: Vec<String>,
    /// The user's labels for the report.
    pub meta: BTreeMap<String, String>,
    /// The project file that gave options, in words.
    pub config: Option<String>,
}

impl Options {
    /// Read-only, and with nobody to ask.
    pub fn plain(target: Target, profile: Profile, unit: u8, timeout: Duration) -> Self {
        Self {
            target,
            waivers: Waivers::of(&profile),
            profile,
            unit,
            timeout,
            allowed: Permissions::NONE,
            strict: false,
            min_pass: 0,
            wait_ready: Duration::ZERO,
            operator: None,
            restore: false,
            confirm: None,
            reset_command: None,
            guest: None,
            turn: None,
            command: Vec::new(),
            meta: BTreeMap::new(),
            config: None,
        }
    }
}
