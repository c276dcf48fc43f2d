//! The safety gate. Every byte that mbspec sends passes it, and it judges those bytes, not what a case meant.
//!
//! It assumes a buggy receiver: one that skips the checksum or the address, frames by function code, or has lost step.

#[cfg(any(test, feature = "careless"))]
pub mod careless;
mod cleared;
mod effect;
mod readings;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::fmt;
use std::ops::BitOr;

use mbspec_scenarios::Profile;
use mbspec_scenarios::stimulus::Stimulus;
use mbspec_wire::Framing;
use mbspec_wire::function::*;
use mbspec_wire::request::{self, Length};

pub use self::cleared::{Cleared, is_harmless_id, next_id};
pub use self::readings::requests;

/// The values of `--allow`, as given or as needed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Permissions {
    pub writes: bool,
    pub disruptive: bool,
}

impl Permissions {
    pub const NONE: Self = Self { writes: false, disruptive: false };
    pub const WRITES: Self = Self { writes: true, disruptive: false };
    pub const DISRUPTIVE: Self = Self { writes: false, disruptive: true };
    pub const BOTH: Self = Self { writes: true, disruptive: true };

    pub fn covers(self, needed: Self) -> bool {
        self | needed == self
    }

    pub fn names(self) -> Vec<&'static str> {
        [(self.writes, "writes"), (self.disruptive, "disruptive")]
            .into_iter()
            .filter_map(|(is, name)| is.then_some(name))
            .collect()
    }
}

impl BitOr for Permissions {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self { writes: self.writes || other.writes, disruptive: self.disruptive || other.disruptive }
    }
}

impl fmt::Display for Permissions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.names().iter().map(|name| format!("--allow {name}")).collect::<Vec<_>>().join(" "))
    }
}

/// Who wants a stimulus sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Author {
    /// A case for any device. It writes only scratch and unmapped addresses, whatever is allowed.
    Specification,
    /// A case that was written for this device.
    Device,
    /// The user's own step, which opts in to this very request.
    OptingIn,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Refusal {
    pub reason: String,
    pub unlock: Option<String>,
}

impl Refusal {
    fn always(reason: impl Into<String>) -> Self {
        Self { reason: reason.into(), unlock: None }
    }
}

/// Permissions that some bytes need, and why.
#[derive(Debug, Clone, Copy, Default)]
struct Need {
    permissions: Permissions,
    because: &'static str,
}

impl Need {
    fn new(permissions: Permissions, because: &'static str) -> Self {
        Self { permissions, because }
    }

    /// Both needs, explained by the greater one.
    fn and(self, other: Self) -> Self {
        let because = if self.permissions.covers(other.permissions) { self.because } else { other.because };
        Self { permissions: self.permissions | other.permissions, because }
    }
}

/// Whether every receiver would find the start of the next frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Stream {
    InStep,
    /// Not every one, but none could find a change in the last frame and the probe together.
    OpenToProbe,
    OutOfStep,
}

#[derive(Debug)]
pub struct Gate {
    profile: Profile,
    framing: Framing,
    unit: u8,
    allowed: Permissions,
    /// No harm can come to the target.
    is_virtual: bool,
    /// Why the permissions were withdrawn.
    withdrawn: Option<&'static str>,
    stream: Stream,
    /// A serial read whose normal reply shows that a receiver is back in step, sooner than a full timeout does.
    probe: Option<Stimulus>,
    /// Functions whose requests the device is known to read to their end.
    understood: BTreeSet<u8>,
    /// Those that it has shown that for, and those that it has refused as unknown instead.
    proven: BTreeSet<u8>,
    lacking: BTreeSet<u8>,
}

impl Gate {
    pub fn new(profile: &Profile, framing: Framing, unit: u8, allowed: Permissions, is_virtual: bool) -> Self {
        let universal = (READ_COILS..=WRITE_REGISTER).chain([WRITE_COILS, WRITE_REGISTERS]);
        Self {
            profile: profile.clone(),
            framing,
            unit,
            allowed: if is_virtual { Permissions::BOTH } else { allowed },
            is_virtual,
            withdrawn: None,
            stream: Stream::InStep,
            probe: None,
            proven: BTreeSet::new(),
            lacking: BTreeSet::new(),
            understood: universal.chain(profile.functions.iter().copied()).collect(),
        }
    }

    pub fn allowed(&self) -> Permissions {
        self.allowed
    }

    pub fn set_unit(&mut self, unit: u8) {
        self.unit = unit;
    }

    /// Leaves only what needs no permission, for the rest of the run.
    pub fn withdraw(&mut self, reason: &'static str) {
        (self.allowed, self.withdrawn) = (Permissions::NONE, Some(reason));
    }

    pub fn require(&self, needed: Permissions, because: &str) -> Result<(), Refusal> {
        match self.withdrawn {
            _ if self.allowed.covers(needed) => Ok(()),
            Some(reason) => Err(Refusal::always(reason)),
            None => Err(Refusal { reason: because.to_owned(), unlock: Some(format!("run with {needed}")) }),
        }
    }

    /// Whether the stimulus would be admitted on a link that is in step.
    pub fn review(&self, stimulus: &Stimulus, author: Author) -> Result<(), Refusal> {
        self.assess(stimulus, author).and_then(|(need, _)| self.require(need.permissions, need.because))
    }

    /// The least that must be allowed for the stimulus, if anything will do.
    pub fn needs(&self, stimulus: &Stimulus, author: Author) -> Permissions {
        self.assess(stimulus, author).map_or(Permissions::BOTH, |(need, _)| need.permissions)
    }

    /// Whether it needs any permission, given or not.
    pub fn can_change(&self, stimulus: &Stimulus) -> bool {
        self.needs(stimulus, Author::Specification) != Permissions::NONE
    }

    /// What the stimulus needs, and whether it is plain.
    fn assess(&self, stimulus: &Stimulus, author: Author) -> Result<(Need, bool), Refusal> {
        let requests = readings::requests(self.framing, stimulus);
        let mut need = Need::default();
        for request in &requests {
            need = need.and(self.need_of(request, author)?);
        }
        let is_plain = self.is_plain(stimulus, &requests);
        if !is_plain {
            for request in
                readings::misreadings(self.framing, stimulus).filter(|request| effect::is_harmful(&request.pdu))
            {
                need = need
                    .and(Need::new(Permissions::BOTH, "a device that loses step could take part of it for a write"));
                if !self.is_virtual {
                    need = need.and(self.need_of(&request, author)?);
                }
            }
        }
        Ok((need, is_plain))
    }

    /// Clears the stimulus for sending now. After one that is not plain, nothing passes until the link is resynchronised.
    pub fn admit(&mut self, stimulus: &Stimulus, author: Author) -> Result<(), Refusal> {
        if !self.is_in_step() && !self.takes_as_probe(stimulus) {
            self.require(Permissions::BOTH, "it leaves the stream out of step")?;
        }
        let (need, is_plain) = self.assess(stimulus, author)?;
        self.require(need.permissions, need.because)?;
        self.stream = match self.stream {
            Stream::InStep if is_plain => Stream::InStep,
            Stream::InStep if self.is_harmless_before_probe(stimulus) => Stream::OpenToProbe,
            _ => Stream::OutOfStep,
        };
        Ok(())
    }

    /// Names the read that may follow the next serial frame early, if that is malformed. `None` leaves only the full timeout.
    pub fn set_probe(&mut self, probe: Option<Stimulus>) {
        // Bytes that are read at a wrong offset could address any block.
        let is_touchy = || self.profile.blocks().iter().any(|block| block.changed_by_read);
        if probe != self.probe {
            self.probe = probe.filter(|_| self.framing.is_serial() && !is_touchy());
            // Only the old one has been checked against the last frame.
            if self.is_open_to_probe() {
                self.stream = Stream::OutOfStep;
            }
        }
    }

    pub fn is_open_to_probe(&self) -> bool {
        self.stream == Stream::OpenToProbe
    }

    pub fn takes_as_probe(&self, stimulus: &Stimulus) -> bool {
        self.is_open_to_probe() && self.probe.as_ref() == Some(stimulus)
    }

    /// Whether a receiver that runs the stimulus and the probe together finds nothing that needs a permission, and
    /// nothing else that draws the probe's reply.
    fn is_harmless_before_probe(&self, stimulus: &Stimulus) -> bool {
        self.probe.as_ref().is_some_and(|probe| {
            let joined = Stimulus {
                bytes: [&stimulus.bytes[..], &probe.bytes].concat(),
                splits: stimulus.splits.iter().copied().chain([stimulus.bytes.len()]).collect(),
                ..Stimulus::default()
            };
            !self.can_change(&joined) && !readings::can_mimic(self.framing, &stimulus.bytes, &probe.bytes)
        })
    }

    /// Whether every receiver finds the same frame ends in the stimulus.
    fn is_plain(&self, stimulus: &Stimulus, requests: &[readings::Reading]) -> bool {
        // Only its refusal stops what follows such a request, so nothing may leave before that has come.
        if requests.iter().rev().skip(1).any(|request| request.pdu.len() > 1 && self.lacking.contains(&request.pdu[0]))
        {
            return false;
        }
        if !stimulus.splits.is_empty() {
            // Pipelined TCP requests pause only between frames.
            let is_plain = |piece: &[u8]| {
                let piece = Stimulus { bytes: piece.to_vec(), ..Stimulus::default() };
                self.is_plain(&piece, &readings::requests(self.framing, &piece))
            };
            return !self.framing.is_serial() && stimulus.pieces().all(is_plain);
        }
        let is_read_to_its_end = |request: &readings::Reading| {
            request.is_whole && (request.pdu.len() == 1 || self.understood.contains(&request.pdu[0]))
        };
        let is_one_serial_frame = !self.framing.is_serial() || requests.len() == 1;
        is_one_serial_frame && !requests.is_empty() && requests.iter().all(is_read_to_its_end)
    }

    pub fn is_in_step(&self) -> bool {
        self.stream == Stream::InStep
    }

    /// The device gave the normal reply to a whole request, so it has read that request to its end.
    pub fn on_understood(&mut self, function: u8) {
        self.understood.insert(function);
        self.proven.insert(function);
        self.lacking.remove(&function);
        self.stream = Stream::InStep;
    }

    /// The device has refused the stimulus as malformed. If that was one serial frame, too short for a function that the
    /// device knows, a receiver that frames by function would still be waiting. So this one has seen the frame end.
    pub fn on_refused_as_malformed(&mut self, stimulus: &Stimulus) {
        let is_short = |pdu: &[u8]| match request::length(pdu) {
            Length::Exactly(length) => pdu.len() < length,
            Length::AtLeast(_) => true,
            Length::Unknown => false,
        };
        if self.framing.is_serial()
            && stimulus.splits.is_empty()
            && self.framing.decode(&stimulus.bytes).is_ok_and(|adu| is_short(&adu.pdu))
        {
            self.stream = Stream::InStep;
        }
    }

    /// A device that lacks a function may not know where its requests end.
    pub fn on_lacking(&mut self, function: u8) {
        self.lacking.insert(function);
        self.on_doubt();
    }

    /// The device did not answer as one that is in step would.
    pub fn on_doubt(&mut self) {
        if self.is_in_step() {
            self.stream = Stream::OutOfStep;
        }
    }

    /// The connection has been closed, or the line has been quiet for a full timeout.
    pub fn on_resynchronised(&mut self) {
        self.stream = Stream::InStep;
    }
}
