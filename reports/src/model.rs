//! What a run found. `result.json` is this model, and every other output is derived from it.
//!
//! Stored results must keep opening: a new field needs `#[serde(default)]`, and none is ever renamed or removed.
//! The doc comments are the descriptions in the schema.

mod case;
mod setup;

use std::collections::BTreeMap;

use mbspec_scenarios::rules::{Role, Rule};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use self::case::*;
pub use self::setup::*;
use crate::load::Load;

/// The newest `result.json` format, which is the one written.
pub const FORMAT: u32 = 1;

/// Goes up whenever mbspec may report the same fault of a device under another rule or in another case.
pub const JUDGING_REVISION: u32 = 1;

/// The role that the catalogue gives a rule. A stored result may cite a rule that it lacks.
pub(crate) fn role_of(id: &str) -> Option<Role> {
    Rule::find(id)?.role()
}

/// What a run found. Later versions add fields, and neither rename nor remove any, so unknown fields are valid.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(title = "mbspec result.json")]
pub struct RunResult {
    /// The version of this format.
    #[schemars(extend("const" = FORMAT))]
    pub format: u32,
    /// The version of mbspec that made the run.
    pub version: String,
    /// RFC 3339, in UTC.
    pub started: String,
    /// How long the run took, in microseconds.
    pub duration_us: u64,
    /// What was tested, and how.
    pub setup: Setup,
    /// How the run ended. nothing-judged: every selected case was skipped. unreachable: the target was unreachable,
    /// mute or lost.
    pub outcome: Outcome,
    /// What the outcome would be if no case had failed, unless that is `passed`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Outcome")]
    pub setback: Option<Outcome>,
    /// Why the run ended as it did, where the cases alone do not say, and what to try next.
    pub reason: Option<String>,
    /// What the run has changed on the device and could not put back, and what to do about it. Such a run never passes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "String")]
    pub left_changed: Option<String>,
    /// The number of cases with each verdict.
    pub summary: Summary,
    /// Every selected case.
    pub cases: Vec<CaseResult>,
    /// The load test of `mbspec load`, or the last one among the cases.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Load")]
    pub load: Option<Load>,
    /// The text of every rule that a case cites, by id.
    pub rules: BTreeMap<String, RuleText>,
    /// The earlier result that the run was held against.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Baseline")]
    pub baseline: Option<Baseline>,
    /// The profile's waivers whose cases all ran and passed.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unneeded_waivers: Vec<UnneededWaiver>,
}

/// The earlier result that a run was held against. Each case tells how it compares.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Baseline {
    /// The file that it was read from.
    pub file: String,
    /// When that run began.
    pub started: String,
    /// Broken there and not here, and held in every case that saw them.
    pub fixed_rules: Vec<String>,
    /// The cases that failed or warned there, and were not judged here.
    pub not_retested: Vec<String>,
    /// How its setup differs, and what else limits the comparison.
    pub notes: Vec<String>,
}

/// How a case compares with the baseline.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Versus {
    /// It fails or warns in a way that it did not there.
    New,
    /// It is no worse than it was there, and does not fail the run.
    Known,
    /// It passed there and was not judged here, which fails the run.
    Lost,
    Fixed,
}

/// A waiver of the profile whose cases all ran and passed.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct UnneededWaiver {
    /// The rule that it names.
    pub rule: Option<String>,
    /// The cases that it names.
    pub case: Option<String>,
    /// The reason that it gives.
    pub reason: String,
    /// The number of those cases.
    pub passed: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Outcome {
    Passed,
    /// A check or a threshold failed.
    Failed,
    /// Every selected case was skipped.
    NothingJudged,
    /// The target was unreachable, mute or lost.
    Unreachable,
    Interrupted,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Summary {
    /// Nothing was broken.
    pub pass: usize,
    /// A SHOULD rule was broken.
    pub warn: usize,
    /// A MUST rule was broken, or an expectation was not met.
    pub fail: usize,
    /// The outcome proves nothing.
    pub inconclusive: usize,
    /// A permission, a function or a fact was missing.
    pub skip: usize,
}

impl Summary {
    pub fn of(cases: &[CaseResult]) -> Self {
        let count = |verdict| cases.iter().filter(|case| case.verdict == verdict).count();
        Self {
            pass: count(Verdict::Pass),
            warn: count(Verdict::Warn),
            fail: count(Verdict::Fail),
            inconclusive: count(Verdict::Inconclusive),
            skip: count(Verdict::Skip),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct RuleText {
    /// MUST fails a case, SHOULD warns, and OPEN records a choice.
    pub level: Level,
    /// The part of the catalogue that holds the rule, such as "Reads".
    pub section: String,
    /// The rule in plain words.
    pub text: String,
    /// The document and section that it rests on, by full title.
    pub source: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "UPPERCASE")]
pub enum Level {
    Must,
    Should,
    Open,
}
