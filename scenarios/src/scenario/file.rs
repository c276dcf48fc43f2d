//! The syntax of a scenario file.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use mbspec_wire::{Framing, Table};
use schemars::JsonSchema;
use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{self, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

use crate::expr::Expr;
use crate::hex::Template;
use crate::load::Load;
use crate::profile::Numbering;
use crate::syntax::{self, OneOrMany, Spanned, TableWord};
use crate::value::{Kind, Order};
use crate::{Pause, Scalar};

const VARIABLE_NAME: &str = "^[A-Za-z_][A-Za-z0-9_]*$";

pub(super) type Field = Option<Spanned<Expr>>;

/// Cases for a Modbus device. `mbspec check` also finds what a schema cannot, such as a wrong checksum.
#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a scenario")]
#[schemars(title = "mbspec scenario", extend("required" = ["case"]))]
pub struct ScenarioDecl {
    /// The version of the file format.
    #[serde(rename = "format")]
    #[schemars(extend("const" = 1))]
    _format: u32,
    /// The cases, in the order in which they run.
    #[schemars(length(min = 1))]
    pub(super) case: Vec<Spanned<CaseDecl>>,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a case")]
pub(super) struct CaseDecl {
    /// A name without spaces, * or ?, used once in a run. / makes groups for --filter.
    #[schemars(pattern(r"^[^\s*?]+$"))]
    pub id: Spanned<String>,
    /// By default the id. {name} shows a matrix value or {function}.
    pub title: Option<Spanned<String>>,
    /// The framings that it runs on. By default all that suit the steps.
    #[serde(default, deserialize_with = "syntax::framings")]
    #[schemars(with = "Vec<syntax::FramingWord>", length(min = 1))]
    pub links: Option<Vec<Framing>>,
    /// The ids of the rules that it tests: see `mbspec list rules`.
    #[serde(default)]
    pub rules: Vec<Spanned<String>>,
    /// Where the case comes from.
    pub source: Option<String>,
    /// Permissions beyond what the bytes themselves need.
    #[serde(default)]
    pub needs: Vec<Permission>,
    /// The function under test. The case is skipped on a device that lacks it.
    pub function: Field,
    /// The block that `first`, `last` and `size` speak of. By default the largest.
    #[serde(default)]
    pub block: BlockChoice,
    /// A case for each value of each variable.
    #[serde(default)]
    #[schemars(extend("propertyNames" = { "pattern": VARIABLE_NAME }))]
    pub matrix: Dimensions,
    /// A round of the steps for each value of each variable, within one case.
    #[serde(default)]
    #[schemars(extend("propertyNames" = { "pattern": VARIABLE_NAME }))]
    pub sweep: Dimensions,
    /// Rounds for which this is 0 are left out.
    pub when: Field,
    /// The reason to show if `when` leaves no round.
    pub otherwise: Option<Spanned<String>>,
    /// The state that a printed example presumes.
    pub given: Option<GivenDecl>,
    /// A built-in check that needs logic. It runs after the steps.
    pub procedure: Option<Procedure>,
    /// A load test, which runs after the steps.
    pub load: Option<Spanned<Load>>,
    /// The steps. Each has exactly one of `send`, `wait`, `set` and `reconnect`.
    #[serde(default)]
    pub step: Vec<Spanned<StepDecl>>,
    /// Steps that run once at the end, even after a failure.
    #[serde(default)]
    pub cleanup: Vec<Spanned<StepDecl>>,
}

/// A value of `--allow`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Permission {
    Writes,
    Disruptive,
}

/// A check that needs logic, and so is written in Rust.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Procedure {
    /// Compares the values that the profile marks with `equals`.
    Identity,
    /// Reads an FnIO adapter's slot arrangement, and checks its image sizes and slot offsets against it.
    FnioLayout,
    SteadyWindows,
    TableOverlay,
    CountersPresent,
    EventLog,
    EventLogRestart,
    EventLogListenOnly,
    IdentificationStreams,
    IdentificationObjects,
    ResponseTime,
    SilenceBeforeReply,
    GapThreshold,
    GapsInReply,
    ReadyAfterReply,
    ForeignExchange,
    ForeignTraffic,
    GluedRequests,
    OverlappingRequests,
    Turnaround,
    Pipeline,
    PipelineOver,
    Coalesced,
    DuplicateIds,
    TwoConnections,
    ManyConnections,
    StalledPeer,
    HalfClose,
    Abandon,
    Idle,
    StockClientReads,
    StockClientWrites,
}

/// The block that `first`, `last` and `size` speak of. For a write function only scratch blocks count.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(super) enum BlockChoice {
    #[default]
    Largest,
    /// The largest scratch block.
    Scratch,
    /// Every block in turn.
    Each,
}

pub(super) type Dimensions = BTreeMap<String, Spanned<Values>>;

/// The variables from the slowest to the fastest: `function`, then the rest by name. Each can use those before it.
pub(super) fn in_order(dimensions: &Dimensions) -> impl Iterator<Item = (&String, &Spanned<Values>)> {
    dimensions.get_key_value("function").into_iter().chain(dimensions.iter().filter(|(name, _)| *name != "function"))
}

#[derive(Debug, JsonSchema)]
#[schemars(untagged)]
pub(super) enum Values {
    List(#[schemars(length(min = 1))] Vec<Expr>),
    Range(Box<RangeDecl>),
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct RangeDecl {
    /// The first value.
    pub from: Expr,
    /// The last value, which is included.
    pub to: Expr,
    /// By default 1.
    pub step: Option<Expr>,
}

impl Values {
    /// There is at least one, and the first is the first value.
    pub fn expressions(&self) -> Vec<&Expr> {
        match self {
            Self::List(list) => list.iter().collect(),
            Self::Range(range) => [&range.from, &range.to].into_iter().chain(&range.step).collect(),
        }
    }
}

impl<'de> Deserialize<'de> for Values {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct ListOrRange;

        impl<'de> Visitor<'de> for ListOrRange {
            type Value = Values;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a list of values, or { from = .., to = .. }")
            }

            fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Values, A::Error> {
                let values = Vec::deserialize(SeqAccessDeserializer::new(list))?;
                if values.is_empty() { Err(de::Error::custom("the list is empty")) } else { Ok(Values::List(values)) }
            }

            fn visit_map<A: MapAccess<'de>>(self, range: A) -> Result<Values, A::Error> {
                Deserialize::deserialize(MapAccessDeserializer::new(range)).map(Values::Range)
            }
        }

        deserializer.deserialize_any(ListOrRange)
    }
}

pub(super) type Contents = BTreeMap<Spanned<String>, Vec<Spanned<Expr>>>;

#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "the state that the case presumes")]
pub(super) struct GivenDecl {
    /// The state in words.
    pub state: Option<String>,
    /// Coils by their first address.
    pub coils: Contents,
    /// Discrete inputs by their first address.
    pub discrete: Contents,
    /// Holding registers by their first address.
    pub holding: Contents,
    /// Input registers by their first address.
    pub input: Contents,
    /// The model's physical inputs by name.
    pub set: BTreeMap<String, i32>,
    /// Why the case is skipped on a real device.
    pub simulator_only: Option<String>,
}

#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a step")]
pub(super) struct StepDecl {
    /// What to send.
    pub send: Option<SendDecl>,
    /// Changes to the frame.
    pub tamper: Option<TamperDecl>,
    /// The outcomes that pass. Without it the oracle judges by the specifications and the profile.
    pub expect: Option<ExpectDecl>,
    /// The rule that a wrong outcome breaks.
    pub rule: Option<Spanned<String>>,
    /// Reads the scratch items around the write, before and after, and judges what changed.
    pub read_back: bool,
    /// Lets this very request reach a real device, though it is a vendor's or a hazard. It needs both permissions.
    pub opt_in: bool,
    /// A time in which the device must stay silent.
    #[serde(deserialize_with = "syntax::some_parsed")]
    pub wait: Option<Pause>,
    /// Changes physical inputs by name. Outside sim: it needs --operator.
    pub set: Option<BTreeMap<String, i32>>,
    /// Closes the connection. The next request opens a new one.
    pub reconnect: bool,
}

#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a table such as send.pdu = \"03 0000 0001\"")]
pub(super) struct SendDecl {
    /// A whole RTU frame as printed.
    pub rtu: Option<Spanned<String>>,
    /// A whole ASCII frame as printed.
    pub ascii: Option<Spanned<String>>,
    /// A whole TCP frame as printed.
    pub tcp: Option<Spanned<String>>,
    /// Bytes in hex, framed for the link and unit in use. {expression} is two bytes, and {expression:byte} one.
    pub pdu: Option<Spanned<Template>>,
    /// These very bytes, in hex.
    pub raw: Option<Spanned<Template>>,
    /// A request from its fields, any of which may be illegal.
    pub request: Option<RequestDecl>,
    /// Reads a typed value.
    pub read: Option<PlaceDecl>,
    /// Writes a typed value.
    pub write: Option<PlaceDecl>,
}

#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "the fields of a request")]
pub(super) struct RequestDecl {
    /// By default the case's.
    pub function: Field,
    /// The wire address. By default `spot`.
    pub address: Field,
    /// By default `width`, or the number of `values`. For function 23, the quantity read.
    pub quantity: Field,
    /// For function 23. By default `address`.
    pub write_address: Field,
    /// For function 23. By default `width`, or the number of `values`.
    pub write_quantity: Field,
    /// That much data follows. By default what fits the quantity.
    pub byte_count: Field,
    /// Every other item. For function 5 it is the field itself, so on is 0xFF00.
    pub value: Field,
    /// The first items. A coil is 0 or 1; a register may be negative.
    pub values: Option<Vec<Spanned<Expr>>>,
    /// In place of `value`: an expression in the item's index `i`.
    pub fill: Field,
    /// For function 15: the unused bits of the last byte.
    pub spare_bits: Field,
    /// For function 22. By default 0.
    pub and_mask: Field,
    /// For function 22. By default the first item.
    pub or_mask: Field,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(transparent)]
pub(super) struct TableDecl(#[serde(with = "TableWord")] pub Table);

/// A value of the profile by `name`, or one that is spelt out.
#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a table such as { name = \"temperature\" }")]
pub(super) struct PlaceDecl {
    /// The name of one of the profile's values.
    pub name: Option<Spanned<String>>,
    /// By default holding.
    pub table: Option<TableDecl>,
    /// The wire address.
    pub address: Field,
    /// The manual's number.
    pub number: Option<u32>,
    /// How `number` counts, if not as the profile does.
    pub numbering: Option<Numbering>,
    /// By default u16. A bit has none. The first register of a counted-text holds its number of characters.
    #[serde(rename = "type")]
    pub kind: Option<Kind>,
    /// Where the bytes go. A is the most significant. By default the profile's `word_order`.
    pub order: Option<Order>,
    /// The value of one count.
    pub scale: Option<f64>,
    /// The registers of a text.
    #[schemars(range(min = 1, max = 125))]
    pub length: Option<u16>,
    /// What a write stores.
    pub value: Option<Scalar>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Checksum {
    /// Every bit inverted.
    Wrong,
    /// The two bytes of a CRC, or the two digits of an LRC, exchanged.
    Swapped,
    Zero,
}

#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a table of changes to the frame")]
pub(super) struct TamperDecl {
    /// Cuts the PDU, or pads it. The checksum and the MBAP length stay right.
    pub pdu_length: Field,
    /// Another address.
    pub unit: Field,
    /// Another transaction id.
    pub transaction: Field,
    /// Another protocol id.
    pub protocol: Field,
    /// Another MBAP length.
    pub mbap_length: Field,
    /// Spoils the checksum.
    pub checksum: Option<Checksum>,
    /// Small letters in an ASCII frame.
    pub lowercase: bool,
    /// Inverts a bit. Bit 0 is the lowest of the first byte.
    pub flip_bit: Field,
    /// Leaves out the byte at this offset.
    pub remove_byte: Field,
    /// Sends only this many bytes.
    pub keep: Field,
    /// Bytes before the frame, in hex.
    pub before: Option<Spanned<Template>>,
    /// Bytes after the frame, in hex.
    pub after: Option<Spanned<Template>>,
    /// Pauses at this offset.
    pub split_at: Field,
    /// Pauses after every so many bytes.
    pub split_every: Field,
    /// How long each such pause is.
    #[serde(deserialize_with = "syntax::some_parsed")]
    pub pause: Option<Pause>,
}

#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a table such as expect.pdu = \"03 02 ?? ??\"")]
pub(super) struct ExpectDecl {
    /// This whole RTU frame.
    pub rtu: Option<Spanned<String>>,
    /// This whole ASCII frame.
    pub ascii: Option<Spanned<String>>,
    /// This whole TCP frame.
    pub tcp: Option<Spanned<String>>,
    /// A reply with these bytes, or with any of a list. ?? is any byte, and ... any rest.
    pub pdu: Option<Spanned<OneOrMany<Template>>>,
    /// This exception code, or any of a list.
    pub exception: Option<OneOrMany<u8>>,
    /// Any reply that is not an exception.
    pub normal: bool,
    /// No reply, or a closed connection. The device must then answer a valid request.
    pub silence: bool,
    /// The device closes the connection.
    pub closed: bool,
    /// This value, after `send.read`.
    pub value: Option<Scalar>,
    /// Widens `value` either way.
    #[schemars(range(min = 0))]
    pub tolerance: Option<Spanned<f64>>,
    /// A later reply fails. With `silence` alone, the least time to listen.
    #[serde(deserialize_with = "syntax::some_duration")]
    pub within: Option<Duration>,
}
