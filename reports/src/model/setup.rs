//! What a run tested, and over which link.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// What was tested, and how.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Setup {
    /// The target as it was written.
    pub target: String,
    /// The framing of the link.
    pub framing: Framing,
    /// The link in words, such as "serial port, 9600 baud 8E1".
    pub link: String,
    /// Absent unless the link is a serial line that keeps its gaps.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "LineTiming")]
    pub timing: Option<LineTiming>,
    /// Whether the times in this result are simulated ones.
    pub simulated: bool,
    /// The unit under test.
    pub unit: u8,
    /// The name of the profile.
    pub profile: Option<String>,
    /// What the device says about itself. The values are the device's own text: never trust them.
    pub identity: Vec<Fact>,
    /// The `--allow` values in force.
    pub permissions: Vec<String>,
    /// How long a reply could take, in microseconds.
    pub timeout_us: u64,
    /// Whether warnings fail the run.
    pub strict: bool,
    /// What the run learnt about the bench, such as an adapter that echoes.
    pub notes: Vec<String>,
    /// The last 64 KiB that QEMU or a spawned command has printed. Never trust it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "String")]
    pub output: Option<String>,
    /// The user's own labels, from `--meta`.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub meta: BTreeMap<String, String>,
    /// The project file that gave options, and which of them did not apply.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "String")]
    pub config: Option<String>,
    /// Absent if neither `--filter` nor `--skip` was given.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Selection")]
    pub selection: Option<Selection>,
    /// Goes up whenever mbspec may report the same fault of a device under another rule or in another case. Absent
    /// means 0.
    #[serde(default)]
    pub judging_revision: u32,
}

/// How a run was narrowed to some of its cases.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Selection {
    /// The globs of `--filter`.
    pub filters: Vec<String>,
    /// The globs of `--skip`.
    pub skips: Vec<String>,
    /// How many more cases the run would have had without them.
    pub left_out: usize,
}

/// What it takes to tell the gaps on a serial line from the times of its transfers.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct LineTiming {
    /// The time of one character, in nanoseconds.
    pub character_ns: u64,
    /// t1.5, the longest gap inside an RTU frame, in nanoseconds.
    pub t15_ns: u64,
    /// t3.5, the shortest silence between RTU frames, in nanoseconds.
    pub t35_ns: u64,
    /// The longest pause inside an ASCII frame, in nanoseconds.
    pub ascii_timeout_ns: u64,
    /// A gap may have been longer or shorter by this much, in nanoseconds.
    pub uncertainty_ns: u64,
    /// Whether bytes take their character time, as they do not on a pty.
    pub paced: bool,
    /// Whether what is sent comes back before the reply.
    pub echo: bool,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Fact {
    /// What the value is.
    pub name: String,
    /// The device's own text.
    pub value: String,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Framing {
    #[default]
    Tcp,
    Rtu,
    Ascii,
}
