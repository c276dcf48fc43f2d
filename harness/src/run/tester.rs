//! The session and the oracle together, and all that a run has learnt so far.

mod judging;
mod sending;
mod stop;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use mbspec_link::{self as link, Link};
use mbspec_oracle::{Gaps, Heard, Oracle, Prediction, Setting, Violation};
use mbspec_reports::Fact;
use mbspec_scenarios::scenario::{Ask, Payload};
use mbspec_scenarios::stimulus::Stimulus;
use mbspec_scenarios::{Profile, rules::Rule};
use mbspec_wire::{Framing, Table};

pub(super) use self::judging::LATE;
pub(super) use self::stop::{Stop, is_lost};
use super::Options;
use super::absence::Health;
use super::late_findings::{LateFinding, LateFindings, WHOLE_RUN};
use super::load::Flaw;
use super::record::Record;
use super::recovery::Journals;
use super::scratch::Originals;
use super::scratch_files::FileOriginals;
use super::staging::Staging;
use super::storage::Storage;
use super::survey::{probe_pdu, probe_table};
use super::suspects::Suspects;
use super::unmapped::Unmapped;
use super::watchdog::Watchdog;
use crate::error::Error;
use crate::events::{Events, UNWATCHED};
use crate::gate::{Author, Gate};
use crate::session::{Observation, Session, Settings};

/// How long a device may keep an unfinished frame has nothing to do with how soon it answers: libmodbus takes 500 ms.
pub(super) fn after_bad_frame(profile: &Profile) -> Duration {
    profile.pauses.after_bad_frame.unwrap_or(Duration::from_secs(1))
}

/// After this many slow recoveries, every silence gets the full timeout.
const PATIENT_AFTER: u32 = 2;

/// What the present case asks of its steps.
#[derive(Debug, Clone)]
pub(super) struct Brief {
    pub case: String,
    /// The case has no procedure, so each of its stimuli can be repeated alone.
    pub is_of_steps: bool,
    /// A step of the present round has not gone as planned.
    pub is_derailed: bool,
    /// How many connections had been opened when it began.
    pub connects: u32,
    pub author: Author,
    /// A step's `opt_in` counts: the user wrote it.
    pub may_opt_in: bool,
    /// The user has asked for the connections of a load on the command line, which is permission enough.
    pub may_open_many: bool,
    pub rules: Vec<Rule>,
    /// The case does not apply to a device that lacks this function.
    pub function: Option<u8>,
    /// The case is a manual's example on a device whose state is not known.
    pub is_relaxed: bool,
}

impl Default for Brief {
    fn default() -> Self {
        Self {
            case: WHOLE_RUN.to_owned(),
            is_of_steps: true,
            is_derailed: false,
            connects: 0,
            author: Author::Specification,
            may_opt_in: false,
            may_open_many: false,
            rules: Vec::new(),
            function: None,
            is_relaxed: false,
        }
    }
}

impl Brief {
    pub fn cites(&self, rule: Rule) -> bool {
        self.rules.contains(&rule)
    }
}

/// One stimulus and its outcome, not yet judged.
pub(super) struct Trial {
    pub prediction: Prediction,
    pub observation: Observation,
    pub heard: Heard,
    /// A counter in the reply does not fit the traffic so far.
    miscount: Option<Violation>,
}

pub(super) struct Tester<'a> {
    pub options: Options,
    pub session: Session,
    pub oracle: Oracle,
    /// The user's profile, with what the survey has added.
    pub profile: Profile,
    pub probe_table: Table,
    /// A read that the device is known to answer.
    pub probe: Vec<u8>,
    pub health: Health,
    pub suspects: Suspects,
    pub late_findings: LateFindings,
    pub storage: Storage,
    /// For each listed function that has only failed so far: how often, and the finding for the first time.
    pub failed_claims: BTreeMap<u8, (u32, LateFinding)>,
    /// How often the target has been started or reset again, and lost with no proven cause.
    pub restarts: usize,
    pub unexplained_losses: u32,
    pub is_lost_by_chance: bool,
    pub is_given_up: bool,
    /// The device counts from 1, so the profile's blocks are not used.
    pub has_dropped_map: bool,
    pub broken_rules: BTreeSet<Rule>,
    /// A serial request has gone unanswered for a whole timeout since the device's pace was last checked.
    pub has_met_silence: bool,
    /// Wrong replies to the run's own requests, which a load answers for.
    pub flaws: Vec<Flaw>,
    pub identity: Vec<Fact>,
    /// How exactly the link keeps gaps, in words.
    pub resolution: Option<String>,
    pub originals: Originals,
    pub file_originals: FileOriginals,
    pub journals: Journals,
    pub writes_sent: usize,
    pub watchdog: Watchdog,
    pub unmapped: Unmapped,
    pub brief: Brief,
    pub record: Record,
    /// How often the device has needed a full timeout, not just a short silence, to get over a bad frame.
    pub slow_recoveries: u32,
    /// The rules under which the same request has gone unanswered twice.
    pub silent_rules: Vec<Rule>,
    /// The read that may come a short silence after a malformed serial frame, as long as the device has missed none.
    pub early_probe: Option<Vec<u8>>,
    /// When a serial request last went out that was taken as unanswered before the timeout.
    pub hasty_silence: Option<Duration>,
    /// While the device is being put back, an interrupt must wait.
    pub is_tidying: bool,
    /// Serial bytes take their time.
    pub has_wire: bool,
    pub staging: Staging,
    pub events: Events<'a>,
    pub interrupted: &'a AtomicBool,
}

impl<'a> Tester<'a> {
    pub fn new(options: &Options, interrupted: &'a AtomicBool) -> Result<Self, Error> {
        Ok(Self::on(link::new(&options.target, &options.profile, options.unit)?, options, interrupted))
    }

    pub fn on(link: Box<dyn Link>, options: &Options, interrupted: &'a AtomicBool) -> Self {
        let Options { target, profile, unit, timeout, .. } = options.clone();
        let (framing, line) = (target.framing, target.line(&profile));
        let gate = Gate::new(&profile, framing, unit, options.allowed, target.is_virtual());
        let is_alone = gate.allowed().disruptive && target.conditions.neighbours.is_empty();
        // Until the link is open, nothing is known of its gaps.
        let oracle =
            Oracle::new(&profile, Setting { framing, line, unit, gaps: Gaps::Lost, blur: Duration::ZERO, is_alone });
        let (after_connect, between_requests) =
            (profile.pauses.after_connect.unwrap_or_default(), profile.pauses.between_requests.unwrap_or_default());
        // A margin over t3.5, since a device's timer is not exact either.
        let frame_gap = if framing.is_serial() { line.t35() * 3 / 2 } else { Duration::ZERO };
        let after_bad_frame = after_bad_frame(&profile);
        let settings =
            Settings { framing, line, unit, timeout, after_connect, between_requests, after_bad_frame, frame_gap };
        let probe_table = probe_table(&profile);
        Self {
            options: options.clone(),
            session: Session::new(link, gate, settings),
            oracle,
            probe_table,
            probe: probe_pdu(&profile, probe_table),
            profile,
            health: Health::default(),
            suspects: Suspects::default(),
            late_findings: LateFindings::default(),
            storage: Storage::default(),
            failed_claims: BTreeMap::new(),
            restarts: 0,
            unexplained_losses: 0,
            is_lost_by_chance: false,
            is_given_up: false,
            has_dropped_map: false,
            broken_rules: BTreeSet::new(),
            has_met_silence: false,
            flaws: Vec::new(),
            identity: Vec::new(),
            resolution: None,
            originals: Originals::default(),
            file_originals: FileOriginals::default(),
            journals: Journals::default(),
            writes_sent: 0,
            watchdog: Watchdog::default(),
            unmapped: Unmapped::default(),
            brief: Brief::default(),
            record: Record::default(),
            slow_recoveries: 0,
            silent_rules: Vec::new(),
            early_probe: None,
            hasty_silence: None,
            is_tidying: false,
            has_wire: false,
            staging: Staging::default(),
            events: UNWATCHED,
            interrupted,
        }
    }

    pub fn telling(self, events: Events<'a>) -> Self {
        Self { events, ..self }
    }

    pub fn framing(&self) -> Framing {
        self.session.settings.framing
    }

    /// From now on every silence gets the full timeout, and so does whatever is still on its way.
    pub fn stop_hurrying(&mut self) {
        (self.slow_recoveries, self.early_probe) = (PATIENT_AFTER, None);
        self.session.gate.on_doubt();
    }

    pub fn check_interrupt(&self) -> Result<(), Stop> {
        if !self.is_tidying && self.interrupted.load(Ordering::Relaxed) { Err(Stop::Interrupted) } else { Ok(()) }
    }

    pub fn author_of(&self, ask: &Ask) -> Author {
        if ask.opt_in && self.brief.may_opt_in { Author::OptingIn } else { self.brief.author }
    }

    pub fn stimulus(&mut self, ask: &Ask) -> Stimulus {
        let (header, Settings { framing, line, .. }) = (self.session.next_header(), self.session.settings);
        let mut stimulus = Stimulus::of(ask, framing, line, header);
        if framing == Framing::Ascii
            && !matches!(ask.payload, Payload::Raw(_))
            && let Some(end @ b'\n') = stimulus.bytes.last_mut()
        {
            *end = self.oracle.delimiter;
        }
        stimulus
    }
}
