//! One request of the mix, and whether a reply to it is right.

use mbspec_gate::Cleared;
use mbspec_oracle::check::{self, Defect};
use mbspec_reports::load::ErrorKind;
use mbspec_wire::reply::Reply;
use mbspec_wire::{Framing, Header};

use super::Failure;

#[derive(Debug, Clone)]
pub struct Request {
    pub frame: Cleared,
    pub unit: u8,
    pub pdu: Vec<u8>,
    /// The part of the result that it counts in.
    pub part: usize,
    pub baseline: Option<Baseline>,
}

/// The PDU of a flawless reply from before the load.
#[derive(Debug, Clone)]
pub struct Baseline {
    pub pdu: Vec<u8>,
    /// For each byte, the bits that must stay as they are.
    pub steady: Vec<u8>,
}

/// A right reply.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Data {
    AsBefore,
    /// It differs in bits that may change.
    Changed,
}

impl Baseline {
    /// The first byte whose steady bits differ.
    pub fn first_difference(&self, pdu: &[u8]) -> Option<usize> {
        pdu.iter().zip(&self.pdu).zip(&self.steady).position(|((found, right), steady)| (found ^ right) & steady != 0)
    }
}

impl Request {
    /// `frame` is as long as its framing says, and its transaction id has been matched.
    pub(super) fn check(&self, framing: Framing, frame: &[u8]) -> Result<Data, Failure> {
        let outcome = check::frame(framing, frame, |found, pdu| {
            let asked = Header { unit: self.unit, ..found };
            if found == asked && self.baseline.as_ref().is_some_and(|baseline| baseline.pdu == pdu) {
                return Ok(Ok(Data::AsBefore));
            }
            check::reply(asked, &self.pdu, found, pdu).map(|reply| self.compare(reply, pdu))
        });
        outcome.unwrap_or_else(|defect| match defect {
            Defect::Transaction { .. } | Defect::Unit { .. } => Err(Failure::of(ErrorKind::WrongId)),
            _ => Err(Failure::of(ErrorKind::Malformed)),
        })
    }

    /// Sets a reply without a defect against a baseline that it does not equal.
    fn compare(&self, reply: Reply, pdu: &[u8]) -> Result<Data, Failure> {
        match (reply, &self.baseline) {
            (Reply::Refused(code), _) => Err(Failure { kind: ErrorKind::Exception, exception: Some(code.0) }),
            (_, Some(baseline)) if baseline.first_difference(pdu).is_some() => Err(Failure::of(ErrorKind::WrongData)),
            (_, Some(_)) => Ok(Data::Changed),
            (_, None) => Ok(Data::AsBefore),
        }
    }
}

/// A cycle that holds each index as often as its weight says, spread as evenly as they can be.
pub fn interleave(weights: &[u32]) -> Vec<u16> {
    let places = |(index, weight): (u16, &u32)| {
        let weight = *weight;
        (0..weight).map(move |turn| ((f64::from(turn) + 0.5) / f64::from(weight), index))
    };
    let mut cycle: Vec<_> = (0..).zip(weights).flat_map(places).collect();
    cycle.sort_by(|a, b| a.0.total_cmp(&b.0));
    cycle.into_iter().map(|(_, index)| index).collect()
}
