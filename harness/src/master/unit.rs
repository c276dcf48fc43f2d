//! All that a run has learnt of one unit, which is a device at one address.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use mbspec_oracle::{Delivery, Oracle, Prediction, Setting};
use mbspec_reports::Fact;
use mbspec_scenarios::profile::Access;
use mbspec_scenarios::scenario::Ask;
use mbspec_scenarios::{Profile, Rule};
use mbspec_wire::{Framing, Table};

use super::bad_replies::BadReply;
use super::health::Health;
use super::late_findings::LateFinding;
use super::memory::Memory;
use super::reads::{probe_pdu, probe_table};
use super::suspects::Suspects;

/// The names of the standard objects of function 43, by id.
pub(crate) const OBJECT_NAMES: [&str; 7] =
    ["vendor", "product code", "revision", "vendor URL", "product name", "model", "application"];

/// A listed function contradicts the profile once it has failed so often, and never worked.
pub(crate) const LEAST_FAILURES: u32 = 3;

/// After this many slow recoveries, every silence gets the full timeout.
const PATIENT_AFTER: u32 = 2;

/// The share of a watchdog's time that may pass, which leaves room for a late wake-up.
const WATCHDOG_SHARE: f64 = 0.8;

pub(crate) struct Unit {
    /// The user's profile, with what the survey has added.
    pub profile: Profile,
    /// The device counts from 1, so the profile's blocks are not used.
    pub has_dropped_map: bool,
    pub oracle: Oracle,
    pub probe_table: Table,
    /// A read that the device is known to answer.
    pub probe: Vec<u8>,
    pub identity: Vec<Fact>,
    pub health: Health,
    pub suspects: Suspects,
    pub memory: Memory,
    pub haste: Haste,
    pub watchdog: Watchdog,
    pub staging: Staging,
    pub broken_rules: BTreeSet<Rule>,
    /// For each listed function that has only failed so far: how often, and the finding for the first time.
    pub failed_claims: BTreeMap<u8, (u32, LateFinding)>,
    /// Wrong replies to the run's own requests. A load reports them with its findings.
    pub bad_replies: Vec<BadReply>,
}

/// How far the waits for silence may be cut short.
#[derive(Debug, Default)]
pub(crate) struct Haste {
    /// How often the device has needed a full timeout, not just a short silence, to get over a bad frame.
    pub slow_recoveries: u32,
    /// The read that may come a short silence after a malformed serial frame, as long as the device has missed none.
    pub early_probe: Option<Vec<u8>>,
    /// When a serial request last went out that was taken as unanswered before the timeout.
    pub hasty_silence: Option<Duration>,
    /// A serial request has gone unanswered for a whole timeout since the device's pace was last checked.
    pub has_met_silence: bool,
}

impl Haste {
    pub fn is_over(&self) -> bool {
        self.slow_recoveries >= PATIENT_AFTER
    }

    /// From now on every silence gets the full timeout.
    pub fn end(&mut self) {
        (self.slow_recoveries, self.early_probe) = (PATIENT_AFTER, None);
    }
}

#[derive(Debug, Default)]
pub(crate) struct Watchdog {
    /// When the device last served a valid request.
    pub fed: Duration,
    pub is_feeding: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Staging {
    /// The device is in a state of the case's own, which is thrown away afterwards.
    pub is_staged: bool,
    /// The firmware's panel has not answered, and each further try would cost a timeout.
    pub is_panel_mute: bool,
}

impl Unit {
    pub fn new(profile: &Profile, setting: Setting) -> Self {
        let probe_table = probe_table(profile);
        Self {
            profile: profile.clone(),
            has_dropped_map: false,
            oracle: Oracle::new(profile, setting),
            probe_table,
            probe: probe_pdu(profile, probe_table),
            identity: Vec::new(),
            health: Health::default(),
            suspects: Suspects::default(),
            memory: Memory::default(),
            haste: Haste::default(),
            watchdog: Watchdog::default(),
            staging: Staging::default(),
            broken_rules: BTreeSet::new(),
            failed_claims: BTreeMap::new(),
            bad_replies: Vec::new(),
        }
    }

    pub fn address(&self) -> u8 {
        self.oracle.setting.unit
    }

    pub fn ask_probe(&self) -> Ask {
        Ask::pdu(self.probe.clone())
    }

    /// Whether the function has failed often enough to contradict the profile, so that waiting for it is in vain.
    pub fn never_serves(&self, code: u8) -> bool {
        self.failed_claims.get(&code).is_some_and(|(count, _)| *count >= LEAST_FAILURES)
            && !self.oracle.has_served(code)
    }

    /// A finding for each listed function that has never worked.
    pub fn take_failed_claims(&mut self) -> Vec<LateFinding> {
        let codes: Vec<u8> = self.failed_claims.keys().copied().filter(|code| self.never_serves(*code)).collect();
        let claims = std::mem::take(&mut self.failed_claims).into_iter();
        claims.filter(|(code, _)| codes.contains(code)).map(|(_, (_, finding))| finding).collect()
    }

    /// How long the device may go without a valid request. One that drives nothing may go for ever.
    pub fn longest_silence(&self) -> Option<Duration> {
        self.profile
            .watchdog
            .filter(|_| !self.staging.is_staged && !self.oracle.is_listening_only)
            .map(|timeout| timeout.mul_f64(WATCHDOG_SHARE))
    }

    pub fn recovery_rule(&self, cause: &Prediction) -> Rule {
        match (self.oracle.setting.framing, cause.delivery) {
            (Framing::Tcp, _) => Rule::TCP_RECONNECT,
            (_, Delivery::Foreign) => Rule::SER_FOREIGN_TRAFFIC,
            (Framing::Rtu, _) => Rule::RTU_RESYNC,
            (Framing::Ascii, _) => Rule::ASCII_RESTART,
        }
    }

    pub fn is_scratch_record(&self, number: u16, record: u16) -> bool {
        self.profile.file(number).is_some_and(|file| file.access == Access::Scratch && record < file.records.get())
    }
}
