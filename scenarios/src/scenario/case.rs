//! A case with every name and matrix value worked out.

use std::time::Duration;

use mbspec_wire::{Header, Table};

use super::{Checksum, Permission, Procedure};
use crate::load::Load;
use crate::profile::Place;
use crate::rules::Rule;
use crate::{Pattern, Pause, Scalar};

#[derive(Debug, Clone, Default)]
pub struct Case {
    pub id: String,
    pub title: String,
    pub rules: Vec<Rule>,
    pub source: Option<String>,
    /// `file:line`.
    pub location: String,
    /// Permissions that the case needs whatever its bytes are.
    pub needs: Vec<Permission>,
    /// The function under test. If the device lacks it, the case does not apply.
    pub function: Option<u8>,
    /// Only a case that presumes a state is relaxed on another device.
    pub given: Option<Given>,
    pub procedure: Option<Procedure>,
    /// It runs after the steps.
    pub load: Option<Load>,
    /// The steps, once for each value of the sweep and each block.
    pub rounds: Vec<Vec<Step>>,
    /// Steps that run at the end even after a failure.
    pub cleanup: Vec<Step>,
    pub obstacle: Option<Obstacle>,
}

/// Why a case cannot run.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Obstacle {
    /// It is for other framings.
    Link,
    /// The profile does not offer what it needs.
    Profile { reason: String, unlock: Option<String> },
}

/// The state that a manual's example presumes.
#[derive(Debug, Clone, Default)]
pub struct Given {
    pub state: Option<String>,
    pub contents: Vec<(Table, u16, Vec<u16>)>,
    pub inputs: Vec<(String, i32)>,
    /// Why no real device is held to the case.
    pub simulator_only: Option<String>,
}

#[derive(Debug, Clone)]
pub enum Step {
    Ask(Box<Ask>),
    Wait(Pause),
    /// Change the device's physical side.
    Set(Vec<(String, i32)>),
    Reconnect,
}

/// A stimulus, and how its outcome is judged.
#[derive(Debug, Clone)]
pub struct Ask {
    pub payload: Payload,
    pub tamper: Tamper,
    /// The outcomes that pass. If there are none, the oracle decides.
    pub expect: Vec<Expected>,
    pub within: Option<Duration>,
    /// The rule that an unexpected outcome breaks.
    pub rule: Option<Rule>,
    /// Read the addressed scratch items and their neighbours before and after.
    pub read_back: bool,
    /// The author wants this very request sent, though it is a vendor's or a hazard.
    pub opt_in: bool,
    /// `file:line`.
    pub location: String,
}

impl Ask {
    /// An untampered request for the oracle to judge.
    pub fn pdu(pdu: impl Into<Vec<u8>>) -> Self {
        Self {
            payload: Payload::Pdu(pdu.into()),
            tamper: Tamper::default(),
            expect: Vec::new(),
            within: None,
            rule: None,
            read_back: false,
            opt_in: false,
            location: String::new(),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Payload {
    /// Framed for the link and unit in use.
    Pdu(Vec<u8>),
    /// A printed frame. Its checksum has been verified, so framing it again gives the same bytes.
    Frame(Header, Vec<u8>),
    /// These very bytes.
    Raw(Vec<u8>),
}

/// Changes to a frame, applied in the order of the fields.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Tamper {
    pub unit: Option<u8>,
    pub transaction: Option<u16>,
    pub protocol: Option<u16>,
    pub mbap_length: Option<u16>,
    pub checksum: Option<Checksum>,
    pub lowercase: bool,
    /// Bit 0 is the lowest bit of the first byte.
    pub flip_bit: Option<usize>,
    pub remove_byte: Option<usize>,
    /// Send only this many bytes of the frame.
    pub keep: Option<usize>,
    pub before: Vec<u8>,
    pub after: Vec<u8>,
    /// The offsets at which sending pauses.
    pub splits: Vec<usize>,
    pub pause: Option<Pause>,
}

/// One outcome that passes.
#[derive(Debug, Clone, PartialEq)]
pub enum Expected {
    /// A reply with this PDU. A printed frame also gives its unit and transaction id, where they are not wildcards.
    Pdu {
        pattern: Pattern,
        unit: Option<u8>,
        transaction: Option<u16>,
    },
    Exception(u8),
    /// Any reply that is not an exception.
    Normal,
    Value {
        place: Place,
        value: Scalar,
        tolerance: f64,
    },
    Silence,
    Closed,
}
