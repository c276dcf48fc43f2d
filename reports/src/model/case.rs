//! One case of a run: its verdict, its findings and its bytes.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Level, Versus};
use crate::load::Load;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Pass,
    Warn,
    Fail,
    Inconclusive,
    #[default]
    Skip,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct CaseResult {
    /// A name with `/` between its groups, such as `application/read/quantity/function=3,quantity=0`.
    pub id: String,
    /// The case in words.
    pub title: String,
    /// Neither a waiver nor a baseline changes it.
    pub verdict: Verdict,
    /// The rules that the case saw violated.
    pub broken: Vec<String>,
    /// Whether the profile excuses every finding of this case, so that it does not fail the run.
    pub waived: bool,
    /// How it compares with the baseline. new: it fails or warns in a new way. known: it is no worse. lost: it passed
    /// there and was not judged here.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Versus")]
    pub baseline: Option<Versus>,
    /// Why the case was skipped or inconclusive, or the reason that its waiver gives.
    pub reason: Option<String>,
    /// What would let a skipped or inconclusive case be judged, such as "add --allow writes".
    pub unlock: Option<String>,
    /// The rules that the case tests.
    pub rules: Vec<String>,
    /// The manual or specification section that the case comes from.
    pub source: Option<String>,
    /// Where the case is written, as `file:line`.
    pub location: String,
    /// The command that repeats this case alone.
    pub repeat: String,
    /// How long the case took, in microseconds.
    pub duration_us: u64,
    /// The evidence for each cause.
    pub findings: Vec<Finding>,
    /// What the device chose where the specifications leave it free.
    pub choices: Vec<Choice>,
    /// Each stimulus, and whatever came back.
    pub exchanges: Vec<Exchange>,
    /// The load test of a scenario's case.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Load")]
    pub load: Option<Load>,
}

impl CaseResult {
    /// Whether the case fails its run.
    pub fn fails(&self, strict: bool) -> bool {
        match self.baseline {
            Some(Versus::Lost) => true,
            Some(Versus::Known) => false,
            _ => !self.waived && (self.verdict == Verdict::Fail || strict && self.verdict == Verdict::Warn),
        }
    }
}

/// One violation of one rule.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Finding {
    /// The id of the rule that was broken.
    pub rule: String,
    /// `MUST` fails the case and `SHOULD` warns. It can be milder than the rule's own level.
    pub level: Level,
    /// Every outcome that would have passed, in words.
    pub accepted: Vec<String>,
    /// What happened instead, in words.
    pub observed: String,
    /// A whole frame that would have passed, as hex pairs with `??` for a byte that may be anything.
    pub expected: Option<String>,
    /// The likely cause.
    pub hint: Option<String>,
    /// What tells this finding from others under its rule, such as the kind of request that brought the target down.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "String")]
    pub cause: Option<String>,
    /// The evidence: an index into the case's `exchanges`.
    pub exchange: Option<usize>,
    /// Whether the same case had it in the baseline.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub known: bool,
}

/// What the device chose where the specifications leave it free.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Choice {
    /// The id of the open rule.
    pub rule: String,
    /// The choice in words.
    pub outcome: String,
}

/// One stimulus and whatever came back.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Exchange {
    /// step: the case spells it out. read-back: it shows what a write did. follow-up: it shows that a silent device is
    /// alive. setup: it prepares or restores the device.
    pub purpose: Purpose,
    /// Counts the connections of the run from 1. A serial port is one connection.
    pub connection: u32,
    /// The stimulus in words.
    pub request: String,
    /// The outcome in words.
    pub observed: String,
    /// Each write to the link, and each read from it.
    pub traffic: Vec<Transfer>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Purpose {
    /// A step that the case spells out.
    Step,
    /// A read that shows what a write did, or that it did nothing.
    ReadBack,
    /// A valid request that shows that a silent device is still alive.
    FollowUp,
    /// Preparing the device, or putting it back.
    Setup,
}

/// The bytes of one write to the link or one read from it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Transfer {
    /// Since the start of the run: when the write began, or when the first byte had arrived.
    pub at_ns: u64,
    /// As mbspec saw it.
    pub direction: Direction,
    /// Hex pairs with spaces between them, in every framing.
    pub bytes: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Direction {
    Sent,
    Received,
}
