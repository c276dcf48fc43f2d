//! What is known about one kind of device. A profile drives the choice of cases, the oracle and the simulator.

mod map;
mod numbering;
mod validate;

use std::collections::BTreeMap;
use std::num::{NonZeroU16, NonZeroU32};
use std::time::Duration;

use mbspec_wire::line::{CharFormat, Line};
use mbspec_wire::{Framing, Span, Table, function};
use serde::Deserialize;

pub use self::map::{Access, Block, Extent, Mapping};
pub use self::numbering::Numbering;
pub use crate::syntax::NumberKey;
use crate::syntax::{self, TableWord};
use crate::value::{Kind, Order};
use crate::{Encoding, FileError, Pattern, Scalar, Source};

/// The default is the profile of a device that nothing is known about.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a profile")]
pub struct Profile {
    #[serde(rename = "format")]
    _format: u32,
    pub name: String,
    pub description: Option<String>,
    pub unit: Option<u8>,
    /// The functions, map and limits are those of a made-up device, and only the simulator is held to them.
    example: bool,
    /// The functions that the device claims. It may have others.
    pub functions: Vec<u8>,
    /// The sub-functions of function 8, where the manual lists them all.
    pub diagnostics: Option<Vec<u16>>,
    pub map: Extent,
    #[serde(deserialize_with = "syntax::framings")]
    pub links: Option<Vec<Framing>>,
    /// The bundled device suites that apply.
    pub suites: Vec<String>,
    /// The behaviour that the simulator gives it. Without one it is plain storage.
    pub model: Option<ModelName>,
    /// The physical side that the simulator starts with, by input name.
    pub inputs: BTreeMap<String, i32>,
    pub gateway: Option<Gateway>,
    pub numbering: Numbering,
    pub word_order: Order,
    pub serial: Serial,
    pub limits: Limits,
    pub pauses: Pauses,
    /// The device acts if it gets no valid request for this long.
    #[serde(deserialize_with = "syntax::some_duration")]
    pub watchdog: Option<Duration>,
    /// Sorted by table and address.
    #[serde(rename = "block")]
    blocks: Vec<Block>,
    #[serde(rename = "value")]
    pub values: Vec<Value>,
    /// Where the values of several registers lie, sorted by table and address.
    #[serde(skip)]
    wide_values: Vec<(Table, Span)>,
    #[serde(rename = "file")]
    pub files: Vec<File>,
    #[serde(rename = "fifo")]
    pub fifos: Vec<Fifo>,
    /// What function 17 returns before the run indicator.
    pub server_id: Option<Pattern>,
    /// What the simulator returns for function 43, by object id.
    pub identification: BTreeMap<NumberKey<u8>, String>,
    #[serde(rename = "hazard")]
    pub hazards: Vec<Hazard>,
    #[serde(rename = "opt_in")]
    pub opt_ins: Vec<OptIn>,
    #[serde(rename = "waiver")]
    pub waivers: Vec<Waiver>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table of serial settings")]
pub struct Serial {
    pub baud: Option<NonZeroU32>,
    #[serde(deserialize_with = "syntax::some_parsed")]
    pub format: Option<CharFormat>,
    /// How long the device lets an ASCII request pause.
    #[serde(deserialize_with = "syntax::some_duration")]
    pub ascii_timeout: Option<Duration>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table of limits")]
pub struct Limits {
    /// The device's own largest quantity, by function.
    pub quantity: BTreeMap<NumberKey<u8>, NonZeroU16>,
    pub connections: Option<NonZeroU16>,
    /// Requests that may be pending on one connection.
    pub pipeline: Option<NonZeroU16>,
    /// Write requests in one run, those that put the data back included.
    pub writes: Option<u32>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table of pauses")]
pub struct Pauses {
    #[serde(deserialize_with = "syntax::some_duration")]
    pub after_connect: Option<Duration>,
    #[serde(deserialize_with = "syntax::some_duration")]
    pub between_requests: Option<Duration>,
    /// The quiet after which a serial device has surely dropped an unfinished frame.
    #[serde(deserialize_with = "syntax::some_duration")]
    pub after_bad_frame: Option<Duration>,
    /// How long a write may take to show in a read.
    #[serde(deserialize_with = "syntax::some_duration")]
    pub write_settles: Option<Duration>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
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
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table of gateway settings")]
pub struct Gateway {
    /// The units that are attached. By default the one under test.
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
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a value")]
pub struct Value {
    pub name: String,
    #[serde(with = "TableWord")]
    pub table: Table,
    /// The wire address. Give this or `number`.
    address: Option<u16>,
    /// The manual's number, in the profile's `numbering`.
    number: Option<u32>,
    #[serde(default, rename = "type")]
    kind: Kind,
    order: Option<Order>,
    scale: Option<f64>,
    length: Option<u16>,
    /// What the simulator starts with.
    pub initial: Option<Scalar>,
    /// What every device of this kind holds here, which identifies it.
    pub equals: Option<Scalar>,
}

/// Where a value lies, and how.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Place {
    pub table: Table,
    pub span: Span,
    pub encoding: Encoding,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a file")]
pub struct File {
    pub number: NonZeroU16,
    pub records: NonZeroU16,
    pub access: Access,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a queue")]
pub struct Fifo {
    pub address: u16,
    /// What the queue holds while the application is idle.
    pub entries: Vec<u16>,
}

/// Something that must not reach a real device by accident: a request, or a write to some holding registers or coils.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a hazard")]
pub struct Hazard {
    pub pdu: Option<Pattern>,
    /// The first and the last address.
    pub holding: Option<[u16; 2]>,
    pub coils: Option<[u16; 2]>,
    pub reason: String,
}

/// A vendor's request or a hazard that may go to the real device after all.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields, expecting = "an opt-in")]
pub struct OptIn {
    pub pdu: Pattern,
    /// The request changes nothing, so `--allow disruptive` is enough for it.
    #[serde(default)]
    pub reads_only: bool,
    pub reason: String,
}

/// A known fault or a documented deviation. It stays in the report, and does not fail the run.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a waiver")]
pub struct Waiver {
    pub rule: Option<String>,
    /// A glob over case ids.
    pub case: Option<String>,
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
