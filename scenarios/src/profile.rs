//! What is known about one kind of device. A profile drives the choice of cases, the oracle and the simulator.

mod map;
mod numbering;
mod validate;

use std::collections::BTreeMap;
use std::num::{NonZeroU16, NonZeroU32};
use std::time::Duration;

use mbspec_wire::line::{CharFormat, Line};
use mbspec_wire::{Framing, Span, Table, function};
use schemars::JsonSchema;
use serde::Deserialize;

pub use self::map::{Access, Block, Extent, Mapping};
pub use self::numbering::Numbering;
pub use crate::syntax::NumberKey;
use crate::syntax::{self, TableWord};
use crate::value::{Kind, Order};
use crate::{Encoding, FileError, Pattern, Scalar, Source, schema};

/// One kind of Modbus device. `mbspec check` also finds what a schema cannot, such as blocks that overlap.
// The default is the profile of a device that nothing is known about.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a profile")]
#[schemars(title = "mbspec profile", extend("required" = ["name"]))]
pub struct Profile {
    /// The version of the file format.
    #[serde(rename = "format")]
    #[schemars(extend("const" = 1))]
    _format: u32,
    /// Shown in reports and lists.
    pub name: String,
    /// Shown in reports and lists.
    pub description: Option<String>,
    /// The serial address or unit id. By default 1.
    pub unit: Option<u8>,
    /// The functions, map and limits are made up, and only the simulator is held to them.
    example: bool,
    /// The function codes that the device claims. Exception 01 to one of them is a finding; any other function is
    /// optional.
    #[schemars(inner(range(min = 1, max = 127)))]
    pub functions: Vec<u8>,
    /// The sub-functions of function 8, if the manual lists them all.
    pub diagnostics: Option<Vec<u16>>,
    /// complete: addresses outside the blocks are unmapped. partial, the default: nothing is claimed about them.
    pub map: Extent,
    /// The framings that the device speaks. By default all. A run without a target simulates the first.
    #[serde(deserialize_with = "syntax::framings")]
    #[schemars(with = "Vec<syntax::FramingWord>", length(min = 1))]
    pub links: Option<Vec<Framing>>,
    /// Bundled device suites to run before the specification's.
    #[schemars(extend("uniqueItems" = true))]
    pub suites: Vec<String>,
    /// A device's behaviour for the simulator, in place of plain storage.
    pub model: Option<ModelName>,
    /// The physical side that the model starts with, by input name.
    pub inputs: BTreeMap<String, i32>,
    /// The target is a TCP-to-RTU gateway, and the rest of the profile describes the devices behind it.
    pub gateway: Option<Gateway>,
    /// How a `number` counts: wire from 0, which is the default, one-based from 1, modicon as 40001 or 400001.
    pub numbering: Numbering,
    /// The default `order` of values. By default ABCD.
    pub word_order: Order,
    /// The device's serial settings.
    pub serial: Serial,
    /// The device's own limits.
    pub limits: Limits,
    /// Pauses that the device needs.
    pub pauses: Pauses,
    /// The time without a valid request after which the device acts.
    #[serde(deserialize_with = "syntax::some_duration")]
    pub watchdog: Option<Duration>,
    /// Runs of mapped addresses. Blocks of one table must not overlap. mbspec sorts them by table and address.
    #[serde(rename = "block")]
    blocks: Vec<Block>,
    /// Typed values, which a scenario can read and write by name.
    #[serde(rename = "value")]
    pub values: Vec<Value>,
    /// Where the values of several registers lie, sorted by table and address.
    #[serde(skip)]
    wide_values: Vec<(Table, Span)>,
    /// Files, for functions 20 and 21.
    #[serde(rename = "file")]
    pub files: Vec<File>,
    /// Queues, for function 24.
    #[serde(rename = "fifo")]
    pub fifos: Vec<Fifo>,
    /// The bytes that function 17 returns before the run indicator, in hex. At most 250.
    pub server_id: Option<Pattern>,
    /// The objects of function 43 by id, for the simulator.
    pub identification: BTreeMap<NumberKey<u8>, String>,
    /// What must not reach a real device without an opt-in.
    #[serde(rename = "hazard")]
    pub hazards: Vec<Hazard>,
    /// Vendors' requests and hazards that may be sent, given both permissions.
    #[serde(rename = "opt_in")]
    pub opt_ins: Vec<OptIn>,
    /// Known faults, which stay in the report and do not fail the run.
    #[serde(rename = "waiver")]
    pub waivers: Vec<Waiver>,
}

#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a table of serial settings")]
pub struct Serial {
    /// By default 19200.
    pub baud: Option<NonZeroU32>,
    /// Data bits, parity and stop bits. By default 8E1, and 7E1 for ASCII.
    #[serde(deserialize_with = "syntax::some_parsed")]
    #[schemars(with = "String", pattern("^[78][NEOneo][12]$"), extend("examples" = ["8E1", "8O1", "8N1", "8N2", "7E1"]))]
    pub format: Option<CharFormat>,
    /// How long the device lets an ASCII request pause. By default 1s.
    #[serde(deserialize_with = "syntax::some_duration")]
    pub ascii_timeout: Option<Duration>,
}

#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a table of limits")]
pub struct Limits {
    /// The largest quantity by function, as { 3 = 60, 16 = 20 }.
    #[schemars(with = "BTreeMap<NumberKey<u8>, schema::Quantity>")]
    pub quantity: BTreeMap<NumberKey<u8>, NonZeroU16>,
    /// The connections that the simulator accepts. By default 4096.
    pub connections: Option<NonZeroU16>,
    /// The requests that may be pending on one connection. By default 1.
    pub pipeline: Option<NonZeroU16>,
    /// The most write requests in one run, those that put the data back included.
    pub writes: Option<u32>,
}

#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a table of pauses")]
pub struct Pauses {
    /// Before the first request of a connection.
    #[serde(deserialize_with = "syntax::some_duration")]
    pub after_connect: Option<Duration>,
    /// Before each further request.
    #[serde(deserialize_with = "syntax::some_duration")]
    pub between_requests: Option<Duration>,
    /// The quiet after which a serial device has surely dropped an unfinished frame. By default 1s. Too short a figure
    /// is not safe.
    #[serde(deserialize_with = "syntax::some_duration")]
    pub after_bad_frame: Option<Duration>,
    /// How long a write may take to show in a read. By default it shows at once.
    #[serde(deserialize_with = "syntax::some_duration")]
    pub write_settles: Option<Duration>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum ModelName {
    Na9171,
    Na9173,
    Na9371,
    Na9372,
    Na9373,
    Tr600,
}

/// The target is a TCP-to-RTU gateway, and the rest of the profile describes the devices behind it.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a table of gateway settings")]
pub struct Gateway {
    /// The attached units. By default the one under test.
    #[schemars(inner(range(min = 1, max = 247)), length(max = 32), extend("uniqueItems" = true))]
    pub units: Vec<u8>,
    /// A unit that the gateway routes to, and that nothing answers for.
    pub absent_unit: Option<u8>,
    /// A unit that the gateway has no route to.
    pub unrouted_unit: Option<u8>,
    /// How long the gateway waits for a unit, retries included.
    #[serde(deserialize_with = "syntax::some_duration")]
    pub timeout: Option<Duration>,
}

/// A named, typed value.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a value")]
pub struct Value {
    /// Each name stands once.
    pub name: String,
    /// The table that holds the value.
    #[serde(with = "TableWord")]
    pub table: Table,
    /// The wire address. Give this or `number`.
    address: Option<u16>,
    /// The manual's number, in the profile's `numbering`.
    number: Option<u32>,
    /// By default u16. A bit has none. The first register of a counted-text holds its number of characters.
    #[serde(default, rename = "type")]
    kind: Kind,
    /// Where the bytes go. A is the most significant. By default the profile's `word_order`.
    order: Option<Order>,
    /// The value of one count.
    scale: Option<f64>,
    /// The registers of a text.
    #[schemars(range(min = 1, max = 125))]
    length: Option<u16>,
    /// What the simulator starts with. A block must hold the value.
    pub initial: Option<Scalar>,
    /// What every device of this kind holds. On a mismatch the run loses its permissions.
    pub equals: Option<Scalar>,
}

/// Where a value lies, and how.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Place {
    pub table: Table,
    pub span: Span,
    pub encoding: Encoding,
}

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a file")]
pub struct File {
    /// The file number.
    pub number: NonZeroU16,
    /// Its size in registers.
    #[schemars(range(max = 10_000))]
    pub records: NonZeroU16,
    /// As for a block.
    pub access: Access,
}

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a queue")]
pub struct Fifo {
    /// The pointer address.
    pub address: u16,
    /// What the queue holds while the application is idle.
    pub entries: Vec<u16>,
}

/// Something that must not reach a real device by accident: a request, or a write to some holding registers or coils.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a hazard")]
pub struct Hazard {
    /// Requests that begin with these bytes, in hex. ?? is any byte.
    pub pdu: Option<Pattern>,
    /// Writes to these registers: [first, last].
    pub holding: Option<[u16; 2]>,
    /// Writes to these coils: [first, last].
    pub coils: Option<[u16; 2]>,
    /// What such a request would do.
    pub reason: String,
}

/// A vendor's request or a hazard that may go to the real device after all.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "an opt-in")]
pub struct OptIn {
    /// The whole PDU in hex, with its function code spelt out. ?? is any byte, and ... any rest.
    pub pdu: Pattern,
    /// `--allow disruptive` is enough for this vendor's request.
    #[serde(default)]
    pub reads_only: bool,
    /// Why it is safe to send.
    pub reason: String,
}

/// A known fault or a documented deviation. It stays in the report, and does not fail the run.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a waiver")]
pub struct Waiver {
    /// A rule id: see `mbspec list rules`. Give this, `case` or both.
    pub rule: Option<String>,
    /// A case id, a group or a glob.
    pub case: Option<String>,
    /// Why the finding is accepted.
    pub reason: String,
}

impl Profile {
    pub fn parse(source: &Source) -> Result<Self, FileError> {
        let mut profile: Self = source.parse().map_err(|error| match source.has_cases() {
            true => FileError::about(source.name(), "is a scenario, not a profile. Pass it with --scenarios."),
            false => error,
        })?;
        // Finding where things stand in the file takes another pass, which only an error needs.
        if validate::check(&profile, &validate::Marks::default()).is_err() {
            validate::check(&profile, &source.deserialize()?).map_err(|problem| problem.in_file(source))?;
        }
        profile.blocks.sort_by_key(|block| (block.table, block.start));
        let places = profile.values.iter().filter_map(|value| profile.place(value).ok());
        profile.wide_values =
            places.filter(|place| place.span.quantity > 1).map(|place| (place.table, place.span)).collect();
        profile.wide_values.sort_by_key(|(table, span)| (*table, span.start));
        Ok(profile)
    }

    /// What the profile claims of a device other than the simulator.
    pub fn for_real_device(self) -> Self {
        if !self.example {
            return self;
        }
        Self {
            functions: Vec::new(),
            diagnostics: None,
            map: Extent::Partial,
            limits: Limits::default(),
            blocks: Vec::new(),
            files: Vec::new(),
            fifos: Vec::new(),
            ..self
        }
    }

    pub fn claims(&self, function: u8) -> bool {
        self.functions.contains(&function)
    }

    /// The device's serial settings, or else the specification's.
    pub fn line(&self, framing: Framing) -> Line {
        let default = Line::default_for(framing);
        let format = self.serial.format.filter(|format| framing == Framing::Ascii || format.data_bits == 8);
        Line { baud: self.serial.baud.unwrap_or(default.baud), format: format.unwrap_or(default.format) }
    }

    /// The largest quantity that the device takes for `function`.
    pub fn limit(&self, function: u8) -> Option<u16> {
        self.limits.quantity.get(&NumberKey(function)).map(|limit| limit.get()).or(function::max_quantity(function))
    }

    /// The function that writes many items at `address`, unless only the one for a single item can.
    pub fn write_function(&self, table: Table, address: u16) -> u8 {
        let (single, many) = if table.holds_bits() {
            (function::WRITE_COIL, function::WRITE_COILS)
        } else {
            (function::WRITE_REGISTER, function::WRITE_REGISTERS)
        };
        let can = |code| self.claims(code) && self.block_at(table, address).is_none_or(|block| block.takes_write(code));
        if can(single) && !can(many) { single } else { many }
    }

    /// The request that writes `items`, which must fit one PDU, from `start`.
    pub fn write_pdu(&self, table: Table, start: u16, items: &[u16]) -> Vec<u8> {
        let many = if table.holds_bits() { function::WRITE_COILS } else { function::WRITE_REGISTERS };
        write_pdu(if items.len() == 1 { self.write_function(table, start) } else { many }, start, items)
    }

    pub fn file(&self, number: u16) -> Option<&File> {
        self.files.iter().find(|file| file.number.get() == number)
    }

    /// Where a named value lies. A profile that was parsed has a place for each of its values.
    pub fn place(&self, value: &Value) -> Result<Place, String> {
        let start = self.numbering.resolve(value.table, value.address, value.number)?;
        let encoding = Encoding::new(value.kind, value.order.unwrap_or(self.word_order), value.scale, value.length)?;
        Place::new(value.table, start, encoding)
    }
}

/// The request of function 5, 6, 15 or 16 that writes `items`, which must fit it, from `start`.
pub fn write_pdu(code: u8, start: u16, items: &[u16]) -> Vec<u8> {
    let head = |word: u16| [code].into_iter().chain(start.to_be_bytes()).chain(word.to_be_bytes());
    let counted = |data: Vec<u8>| head(items.len() as u16).chain([data.len() as u8]).chain(data).collect();
    let pack = |bits: &[u16]| bits.iter().enumerate().map(|(bit, on)| u8::from(*on != 0) << bit).sum();
    match (code, items) {
        (function::WRITE_COIL, [on]) => head(if *on == 0 { 0 } else { 0xFF00 }).collect(),
        (function::WRITE_REGISTER, [value]) => head(*value).collect(),
        (function::WRITE_COILS, _) => counted(items.chunks(8).map(pack).collect()),
        _ => counted(items.iter().flat_map(|item| item.to_be_bytes()).collect()),
    }
}

impl Place {
    pub(crate) fn new(table: Table, start: u16, encoding: Encoding) -> Result<Self, String> {
        let span = Span::new(start, encoding.registers());
        let encoding = match table.holds_bits() {
            true => encoding.as_bit().ok_or(format!("a {} is one bit, and has no `type` or `scale`", table.item()))?,
            false => encoding,
        };
        if span.wraps() {
            return Err("the value reaches past address 65535".to_owned());
        }
        Ok(Self { table, span, encoding })
    }

    /// The items that hold `value`: registers, or one bit as 0 or 1.
    pub fn items(&self, value: &Scalar) -> Option<Vec<u16>> {
        let bytes = self.encoding.encode(value)?;
        let items: Vec<u16> = bytes.as_chunks().0.iter().map(|pair| u16::from_be_bytes(*pair)).collect();
        (!self.table.holds_bits() || items[..] <= [1][..]).then_some(items)
    }

    /// The data of a normal reply to a read of this place, with a bit widened to a register.
    pub fn data(&self, reply: &[u8]) -> Vec<u8> {
        match reply.get(2..).unwrap_or_default() {
            [bits] if self.table.holds_bits() => vec![0, bits & 1],
            data => data.to_vec(),
        }
    }
}
