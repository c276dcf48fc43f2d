//! mbspec as the master of a unit: it sends requests, sees to it that they get through, and keeps what the outcomes teach.
//!
//! It decides whether the target is alive. Whether a reply is right is for `judge`, which builds on it.
//! "The probe" is a read that the unit is known to answer, and so the test of whether it still serves.

pub(crate) mod backup;
pub(crate) mod bad_replies;
pub(crate) mod case;
pub(crate) mod contact;
pub(crate) mod diagnosis;
pub(crate) mod health;
pub(crate) mod journal;
pub(crate) mod late_findings;
pub(crate) mod liveness;
pub(crate) mod memory;
mod noise;
pub(crate) mod reads;
pub(crate) mod record;
mod reporting;
mod retry;
mod sending;
pub(crate) mod spans;
mod stop;
pub(crate) mod suspects;
pub(crate) mod unit;
mod waiting;

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use mbspec_gate::Gate;
use mbspec_link::{self as link, Link};
use mbspec_oracle::{Gaps, Heard, Prediction, Setting, Violation};
use mbspec_scenarios::Profile;
use mbspec_scenarios::scenario::{Ask, Payload};
use mbspec_scenarios::stimulus::Stimulus;
use mbspec_wire::{Framing, Header};

use self::backup::Backup;
use self::case::PresentCase;
use self::late_findings::LateFindings;
use self::noise::Noise;
use self::record::Record;
pub(crate) use self::stop::{Stop, is_lost, skip};
use self::unit::Unit;
use crate::config::Options;
use crate::error::Error;
use crate::events::{Events, UNWATCHED};
use crate::session::{Observation, Session, Settings};

/// How long a device may keep an unfinished frame has nothing to do with how soon it answers: libmodbus takes 500 ms.
pub(crate) fn after_bad_frame(profile: &Profile) -> Duration {
    profile.pauses.after_bad_frame.unwrap_or(Duration::from_secs(1))
}

/// One stimulus and its outcome, not yet judged.
pub(crate) struct Trial {
    pub prediction: Prediction,
    pub observation: Observation,
    pub heard: Heard,
    /// A counter in the reply does not fit the traffic so far.
    pub miscount: Option<Violation>,
    /// The reply is damaged and the line is noisy, so it says nothing about the device.
    pub is_spoilt: bool,
}

pub(crate) struct Master<'a> {
    pub options: Options,
    pub session: Session,
    pub noise: Noise,
    /// The unit that requests go to.
    pub unit: Unit,
    pub backup: Backup,
    pub case: PresentCase,
    /// What the present case has seen.
    pub record: Record,
    pub late_findings: LateFindings,
    /// While the device is being put back, an interrupt must wait.
    pub is_tidying: bool,
    /// A fault of the wiring is reported only once in a run.
    has_reported_wiring: bool,
    pub events: Events<'a>,
    pub interrupted: &'a AtomicBool,
}

impl<'a> Master<'a> {
    pub fn new(options: &Options, interrupted: &'a AtomicBool) -> Result<Self, Error> {
        let link = link::new(&options.target, &options.profile, options.unit, options.turn.as_deref())?;
        Ok(Self::on(link, options, interrupted))
    }

    pub fn on(link: Box<dyn Link>, options: &Options, interrupted: &'a AtomicBool) -> Self {
        let Options { ref target, ref profile, unit, timeout, .. } = *options;
        let (framing, line) = (target.framing, target.line(profile));
        let gate = Gate::new(profile, framing, unit, options.allowed, target.is_virtual());
        let is_alone = gate.allowed().disruptive && target.conditions.neighbours.is_empty();
        // Until the link is open, nothing is known of its gaps.
        let setting = Setting { framing, line, unit, gaps: Gaps::Lost, blur: Duration::ZERO, is_alone };
        let settings = Settings {
            framing,
            line,
            timeout,
            after_connect: profile.pauses.after_connect.unwrap_or_default(),
            between_requests: profile.pauses.between_requests.unwrap_or_default(),
            after_bad_frame: after_bad_frame(profile),
            // A margin over t3.5, since a device's timer is not exact either.
            frame_gap: if framing.is_serial() { line.t35() * 3 / 2 } else { Duration::ZERO },
        };
        Self {
            options: options.clone(),
            session: Session::new(link, gate, settings),
            noise: Noise::default(),
            unit: Unit::new(profile, setting),
            backup: Backup::default(),
            case: PresentCase::default(),
            record: Record::default(),
            late_findings: LateFindings::default(),
            is_tidying: false,
            has_reported_wiring: false,
            events: UNWATCHED,
            interrupted,
        }
    }

    pub fn telling(self, events: Events<'a>) -> Self {
        Self { events, ..self }
    }

    pub fn next_header(&mut self) -> Header {
        Header { unit: self.unit.address(), transaction: self.session.next_transaction() }
    }

    pub fn framing(&self) -> Framing {
        self.session.settings.framing
    }
}

impl Master<'_> {
    pub fn check_interrupt(&self) -> Result<(), Stop> {
        if !self.is_tidying && self.interrupted.load(Ordering::Relaxed) { Err(Stop::Interrupted) } else { Ok(()) }
    }

    pub fn stimulus(&mut self, ask: &Ask) -> Stimulus {
        let (header, Settings { framing, line, .. }) = (self.next_header(), self.session.settings);
        let mut stimulus = Stimulus::of(ask, framing, line, header);
        if framing == Framing::Ascii
            && !matches!(ask.payload, Payload::Raw(_))
            && let Some(end @ b'\n') = stimulus.bytes.last_mut()
        {
            *end = self.unit.oracle.delimiter;
        }
        stimulus
    }

    pub fn has_guest_ended(&self) -> bool {
        self.options.guest.as_ref().is_some_and(|guest| guest.exit().is_some())
    }

    pub fn may_disrupt(&self) -> bool {
        self.session.gate.allowed().disruptive || self.options.guest.is_some()
    }
}
