//! What a correct device may do with a stimulus, and whether the target did. It does no I/O and reads no clock.
//!
//! An exchange takes three steps: [`Oracle::predict`] gives the legal outcomes of the bytes sent, [`Oracle::hear`] makes
//! out the reply in the bytes received, and [`Oracle::judge`] names the rules that it breaks.
//! [`Oracle::judge_entries`] takes all three from a transcript. What one frame shows by itself is in [`check`].
//!
//! A shadow copy of the reference device gives the canonical reply. The rules widen that to every legal outcome.

mod adapter;
pub mod check;
mod completion;
mod counters;
mod delivery;
mod describe;
mod effects;
mod features;
mod heard;
mod judge;
mod legal;
mod observation;
mod other_master;
mod outcome;
mod prediction;
mod shadow;
mod transcript;
mod watch;
mod writes;

use std::collections::BTreeMap;
use std::time::Duration;

use mbspec_scenarios::rules::Level;
use mbspec_scenarios::{Pattern, Profile, Rule};
use mbspec_wire::line::Line;
use mbspec_wire::{Framing, Table};

pub use self::adapter::{Adapter, Lead};
pub use self::completion::{Completion, completion};
use self::counters::Counters;
pub use self::describe::describe_stimulus;
use self::features::Features;
pub use self::heard::{Heard, stray_byte};
pub use self::observation::{MAX_REPLY_BYTES, Observation};
pub use self::other_master::is_other_master;
pub use self::outcome::{Outcome, Outcomes};
pub use self::prediction::{Delivery, Prediction, Sent};
use self::shadow::Shadow;
pub use self::shadow::{Mismatch, items};
pub use self::transcript::{Entry, Sender};
pub use self::writes::{spans, written_spans};

/// One violation of a rule.
#[derive(Debug, Clone, PartialEq)]
pub struct Violation {
    pub rule: Rule,
    /// It only warns, whatever the rule's level.
    pub is_mild: bool,
    /// The bench is its likelier cause.
    pub is_wiring: bool,
    /// More general rules that the same outcome breaks.
    pub also: Vec<Rule>,
    pub accepted: Vec<String>,
    pub observed: String,
    /// The outcome, if the violation is that it was not among the accepted ones.
    pub outcome: Option<Outcome>,
    /// A PDU that would have passed.
    pub expected: Option<Pattern>,
    pub hint: Option<String>,
    /// What sets it apart from other violations of its rule.
    pub cause: Option<String>,
    /// The data that was read, if the violation is inferred from that.
    pub mismatch: Option<Mismatch>,
}

impl Violation {
    pub fn new(rule: Rule, accepted: impl Into<String>, observed: impl Into<String>) -> Self {
        Self { accepted: vec![accepted.into()], observed: observed.into(), ..Self::of(rule) }
    }

    /// A violation without its description.
    pub fn of(rule: Rule) -> Self {
        let (also, accepted, observed) = Default::default();
        Self {
            rule,
            is_mild: false,
            is_wiring: false,
            also,
            accepted,
            observed,
            outcome: None,
            expected: None,
            hint: None,
            cause: None,
            mismatch: None,
        }
    }

    pub fn hint(self, hint: impl Into<String>) -> Self {
        Self { hint: Some(hint.into()), ..self }
    }

    /// Adds to the hint.
    pub fn advise(self, advice: &str) -> Self {
        let hint = self.hint.as_ref().map_or(advice.to_owned(), |hint| format!("{advice} {hint}"));
        self.hint(hint)
    }

    /// Charges the violation to the rule that its step names, and keeps the oracle's own beside it.
    pub fn recharge(&mut self, rule: Rule) {
        let own = std::mem::replace(&mut self.rule, rule);
        // The rule for wrong data is only inferred, and the step knows better.
        self.also.extend(Some(own).filter(|own| *own != rule && self.mismatch.is_none()));
    }

    pub fn level(&self) -> Level {
        if self.is_mild || self.rule.level() == Level::Should { Level::Should } else { Level::Must }
    }
}

/// Why an outcome proves nothing, and what would settle it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Doubt {
    pub reason: String,
    pub unlock: Option<String>,
    pub kind: DoubtKind,
}

/// The doubts on which a run acts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DoubtKind {
    /// The reply came after the timeout.
    Late,
    /// The stimulus was held back, since its like has brought the target down.
    Spared,
    Other,
}

impl Doubt {
    pub fn too_coarse() -> Self {
        let unlock = "use a lower baud rate, an adapter with a shorter latency timer, or a sim: target";
        Self::new("the link cannot resolve such gaps", Some(unlock))
    }

    pub fn new(reason: impl Into<String>, unlock: Option<&str>) -> Self {
        Self { reason: reason.into(), unlock: unlock.map(str::to_owned), kind: DoubtKind::Other }
    }
}

/// What one exchange has shown.
#[derive(Debug, Clone, Default)]
pub struct Judgement {
    /// Faults of the reply in itself: framing, checksum, echoed fields, form.
    pub defects: Vec<Violation>,
    /// The outcome or the data is not what the rules allow.
    pub violation: Option<Violation>,
    pub choice: Option<(Rule, String)>,
    pub doubt: Option<Doubt>,
    /// The device lacks this optional function, in words.
    pub lacks: Option<String>,
    /// The device has failed a valid request of a function that its profile lists, and that it has not served yet.
    pub has_failed_a_claim: bool,
}

/// How far gaps that we make reach the device as they were made.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Gaps {
    Exact,
    /// Only long ones do, as on a pty or behind a USB adapter.
    Coarse,
    /// A tunnel keeps none.
    Lost,
}

#[derive(Debug, Clone, Copy)]
pub struct Setting {
    pub framing: Framing,
    pub line: Line,
    pub unit: u8,
    pub gaps: Gaps,
    /// By how much a gap can differ between us and the device.
    pub blur: Duration,
    /// No other device shares the line.
    pub is_alone: bool,
}

pub struct Oracle {
    profile: Profile,
    pub setting: Setting,
    features: Features,
    shadow: Shadow,
    counters: Counters,
    /// The last content of each queue that this case has read.
    queues: BTreeMap<u16, Vec<u8>>,
    /// The line has shown stray bytes.
    pub has_seen_noise: bool,
    pub is_listening_only: bool,
    /// A write may not show yet, so the data of a read is neither judged nor learnt.
    pub is_settling: bool,
    /// The character after CR that ends an ASCII request.
    pub delimiter: u8,
    /// Traffic was missed, and the unit has not replied since.
    is_mode_unknown: bool,
}

impl Oracle {
    pub fn new(profile: &Profile, setting: Setting) -> Self {
        Self {
            profile: profile.clone(),
            setting,
            features: Features::default(),
            shadow: Shadow::default(),
            counters: Counters::default(),
            queues: BTreeMap::new(),
            has_seen_noise: false,
            is_listening_only: false,
            is_settling: false,
            delimiter: b'\n',
            is_mode_unknown: false,
        }
    }

    /// Makes out the reply to `sent` in what arrived.
    pub fn hear(&self, sent: Option<&Sent>, observation: &Observation) -> Heard {
        let mut heard = Heard::of(self.setting.framing, self.delimiter_of(&observation.bytes), sent, observation);
        if self.is_behind_gateway() {
            let is_wrong_id = |defect: &&mut Violation| matches!(defect.rule, Rule::TCP_TID_ECHO | Rule::TCP_UNIT_ECHO);
            heard.defects.iter_mut().filter(is_wrong_id).for_each(|defect| defect.also.push(Rule::GW_ROUTE));
        }
        heard
    }

    pub fn holds_a_reply(&self, bytes: &[u8]) -> bool {
        self.hear(None, &Observation { bytes: bytes.to_vec(), ..Observation::default() }).resembles_a_reply
    }

    /// The finding for bytes that no request asked for.
    pub fn stray(&self, bytes: &[u8], follows_a_reply: bool) -> Violation {
        heard::stray(self.setting.framing, bytes, self.holds_a_reply(bytes), follows_a_reply)
    }

    pub fn is_behind_gateway(&self) -> bool {
        self.profile.gateway.is_some() && self.setting.framing == Framing::Tcp
    }

    /// Each case proves its findings by itself, so that it can be repeated alone.
    pub fn begin_case(&mut self) {
        self.shadow.forget_all();
        self.counters = Counters::default();
        self.queues.clear();
    }

    /// Takes back what was concluded from an exchange that fell into an outage.
    pub fn disregard(&mut self, sent: &Sent) {
        self.features.forget_lack(sent);
    }

    /// Whether the device has turned out to lack the function altogether.
    pub fn lacks(&self, code: u8) -> bool {
        self.features.lacks(code)
    }

    pub fn largest_served(&self, code: u8) -> u16 {
        self.features.largest_served(code)
    }

    pub fn has_served(&self, code: u8) -> bool {
        self.features.has_served(code)
    }

    /// The content of a scratch item, if this case has established it.
    pub fn known(&self, table: Table, address: u16) -> Option<u16> {
        self.shadow.known(table, address)
    }
}
