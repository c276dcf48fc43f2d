//! What a unit has shown that it can do. It stays true from case to case, and across traffic that was missed.

use std::collections::{BTreeMap, BTreeSet};

use mbspec_wire::function::{DIAGNOSTICS, diagnostic};
use mbspec_wire::{Request, Table};

use super::prediction::{Feature, Sent};

#[derive(Debug, Default)]
pub(super) struct Features {
    works: BTreeMap<Feature, bool>,
    /// The largest quantity that each function has served.
    largest_served: BTreeMap<u8, u16>,
    /// Addresses at which a read has begun and succeeded.
    pub readable: BTreeSet<(Table, u16)>,
}

impl Features {
    pub fn lacks(&self, code: u8) -> bool {
        let loopback = (code == DIAGNOSTICS).then_some(diagnostic::LOOPBACK);
        self.works.get(&(code, loopback)) == Some(&false) && !self.has_served(code)
    }

    pub fn has_served(&self, code: u8) -> bool {
        self.works.iter().any(|((function, _), works)| *function == code && *works)
    }

    pub fn has_worked(&self, sent: &Sent) -> bool {
        self.works.get(&sent.feature()) == Some(&true)
    }

    pub fn largest_served(&self, code: u8) -> u16 {
        self.largest_served.get(&code).copied().unwrap_or(1)
    }

    pub fn note_served(&mut self, sent: &Sent) {
        self.works.insert(sent.feature(), true);
        let spans = Request::parse(&sent.pdu).into_iter().flat_map(|request| [request.reads(), request.writes()]);
        let largest = self.largest_served.entry(sent.pdu[0]).or_insert(1);
        *largest = spans.flatten().fold(*largest, |largest, (_, span)| largest.max(span.quantity));
    }

    /// What has worked once is not lacking.
    pub fn note_lack(&mut self, sent: &Sent) {
        self.works.entry(sent.feature()).or_insert(false);
    }

    pub fn forget_lack(&mut self, sent: &Sent) {
        self.works.retain(|feature, works| *works || *feature != sent.feature());
    }
}
