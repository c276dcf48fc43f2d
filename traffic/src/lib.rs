//! Modbus frames out of recorded traffic: a pasted telegram, a log or a capture.
//!
//! [`Recording::read`] finds the bytes, opens each frame, pairs requests with replies and names their faults.
//! [`explain()`] puts a recording into words, and [`scenario()`] writes a scenario from it. Nothing is ever sent.

mod capture;
mod causes;
mod code;
mod columns;
mod dump;
mod explain;
mod line;
mod log;
mod marks;
mod markup;
mod pairing;
mod scenario;
mod shape;
pub mod telegram;
#[cfg(test)]
mod tests;
mod values;

use std::fmt;
use std::io::Read;
use std::net::SocketAddr;

use mbspec_oracle::Sender;
use mbspec_scenarios::Source;

pub use self::explain::explain;
pub use self::scenario::{Data, Recipe, Scenario, scenario};
use self::shape::Fit;
pub use self::shape::Form;
use self::telegram::Telegram;

const MAX_TEXT_BYTES: usize = 32 << 20;
const MAX_CAPTURE_BYTES: usize = 256 << 20;
const MAX_LINES: usize = 1_000_000;
const MAX_LINE_BYTES: usize = 64 << 10;
const MAX_TELEGRAMS: usize = 1_000_000;

#[derive(Debug, thiserror::Error)]
pub enum DecodeError {
    #[error("it cannot be read: {0}. Check the path.")]
    Unreadable(#[from] std::io::Error),
    #[error("it is beyond the limit of {0} {1}. Split it.")]
    Limit(usize, &'static str),
    #[error("it is neither text nor a pcap or pcapng capture. If it is compressed, unpack it.")]
    Binary,
    #[error("the capture's header is damaged: {0}. Save it again with Wireshark.")]
    Capture(String),
    #[error(
        "it holds no telegram.{0} Give the bytes in hex, such as \"01 03 00 00 00 01 84 0A\", or a log or capture."
    )]
    Empty(String),
    #[error("it holds several servers: {0}. Choose one with --server.")]
    Servers(String),
    #[error("it holds no intact request with its reply{0}. Decode it without --scenario to see what it holds.")]
    NoExchange(&'static str),
}

/// Where something stands in the input.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Spot {
    Lines(usize, usize),
    Packet(usize),
    Offset(usize),
}

impl fmt::Display for Spot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Lines(first, last) if first == last => write!(f, "line {first}"),
            Self::Lines(first, last) => write!(f, "lines {first}-{last}"),
            Self::Packet(number) => write!(f, "packet {number}"),
            Self::Offset(offset) => write!(f, "offset {offset}"),
        }
    }
}

/// What the input says about the way that bytes went. Which way requests go depends on who wrote the log.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum Way {
    Out,
    In,
}

/// What is amiss with the record of a frame, whatever was on the wire.
#[derive(Debug, Clone, PartialEq, Eq)]
enum Damage {
    /// The recording tool kept only the beginning.
    Clipped,
    /// This word stands for one of the blanks.
    Typo(String),
}

/// The bytes of what may be one frame.
#[derive(Debug, Clone)]
pub struct Chunk {
    pub spot: Spot,
    pub bytes: Vec<u8>,
    /// The offsets of bytes that were printed as placeholders, ascending.
    pub blanks: Vec<usize>,
    damage: Option<Damage>,
    way: Option<Way>,
    /// Set where the input leaves no doubt.
    sender: Option<Sender>,
    form: Option<Form>,
    /// Tells apart the connections of a capture, and the columns of a table.
    channel: usize,
    /// From and to.
    pub ends: Option<(SocketAddr, SocketAddr)>,
}

impl Chunk {
    fn new(spot: Spot, bytes: Vec<u8>) -> Self {
        Self {
            spot,
            bytes,
            blanks: Vec::new(),
            damage: None,
            way: None,
            sender: None,
            form: None,
            channel: 0,
            ends: None,
        }
    }
}

/// What a reader found.
#[derive(Debug, Default)]
struct Found {
    chunks: Vec<Chunk>,
    /// Lines without a telegram, each with the reason.
    passed_over: Vec<(Spot, String)>,
    remarks: Vec<String>,
}

impl Found {
    fn push(&mut self, chunk: Chunk) -> Result<(), DecodeError> {
        self.chunks.push(chunk);
        if self.chunks.len() > MAX_TELEGRAMS { Err(DecodeError::Limit(MAX_TELEGRAMS, "telegrams")) } else { Ok(()) }
    }
}

#[derive(Debug)]
pub struct Recording {
    pub telegrams: Vec<Telegram>,
    pub passed_over: Vec<(Spot, String)>,
    pub remarks: Vec<String>,
}

impl Recording {
    /// Reads a log, a capture, or frames as they were on the wire.
    pub fn read(mut input: impl Read, form: Option<Form>) -> Result<Self, DecodeError> {
        let mut bytes = Vec::new();
        input.by_ref().take(4).read_to_end(&mut bytes)?;
        let is_capture = capture::is_capture(&bytes);
        let limit = if is_capture { MAX_CAPTURE_BYTES } else { MAX_TEXT_BYTES };
        if input.take(limit as u64).read_to_end(&mut bytes)? + 4 > limit {
            return Err(DecodeError::Limit(limit >> 20, "MiB"));
        }
        if is_capture {
            return Self::of(capture::read(&bytes, form)?);
        }
        if let Some(found) = raw_frames(&bytes, form)? {
            return Self::of(found);
        }
        let source = Source::from_bytes("", &bytes).map_err(|_| DecodeError::Binary)?;
        Self::of(log::read(source.text(), form)?)
    }

    /// Arguments are lines if any is a telegram by itself, and otherwise the words of one.
    pub fn from_arguments(arguments: &[String], form: Option<Form>) -> Result<Self, DecodeError> {
        let is_whole = |text: &String| line::read(text, form).iter().any(|reading| reading.fit >= Fit::Shaped);
        Self::of(log::read(&arguments.join(if arguments.iter().any(is_whole) { "\n" } else { " " }), form)?)
    }

    fn of(Found { chunks, passed_over, remarks }: Found) -> Result<Self, DecodeError> {
        if chunks.is_empty() {
            return Err(DecodeError::Empty(remarks.iter().map(|remark| format!(" {remark}")).collect()));
        }
        let mut telegrams = telegram::open_all(chunks);
        pairing::pair(&mut telegrams);
        Ok(Self { telegrams, passed_over, remarks })
    }

    /// How many telegrams are wrong.
    pub fn wrong(&self) -> usize {
        self.telegrams.iter().filter(|telegram| !telegram.faults.is_empty()).count()
    }
}

/// The frames of a file that begins with a binary one.
fn raw_frames(bytes: &[u8], form: Option<Form>) -> Result<Option<Found>, DecodeError> {
    let is_binary = |(length, form): &(usize, Form)| {
        *form != Form::Ascii && bytes[..*length].iter().any(|byte| *byte < b'\t' && *byte > 0)
    };
    let Some((_, form)) = shape::first_frame(bytes, form).filter(is_binary) else { return Ok(None) };
    let (mut found, mut offset) = (Found::default(), 0);
    for piece in shape::split(bytes, form) {
        found.push(Chunk { form: Some(form), ..Chunk::new(Spot::Offset(offset), piece.to_vec()) })?;
        offset += piece.len();
    }
    Ok(Some(found))
}
