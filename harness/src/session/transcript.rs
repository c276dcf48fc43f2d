//! The traffic of the present case, exchange by exchange. It is put into words only if it gets into a result.

use std::ops::{Deref, DerefMut};
use std::time::Duration;

use mbspec_oracle::{Entry, Outcome, Prediction, Sender, describe_stimulus};
use mbspec_reports::{self as reports, Direction, Purpose, Transfer};
use mbspec_wire::Hex;

/// One stimulus, and whatever came before the next.
#[derive(Debug, Clone)]
pub(crate) struct Exchange {
    pub purpose: Purpose,
    pub connection: u32,
    pub caption: Caption,
    pub entries: Vec<Entry>,
}

/// What a report says of an exchange.
#[derive(Debug, Clone)]
pub(crate) enum Caption {
    Heard { prediction: Prediction, unit: u8, outcome: Outcome, is_damaged: bool },
    Words { request: String, observed: String },
}

impl Caption {
    pub fn words(request: impl Into<String>, observed: impl Into<String>) -> Self {
        Self::Words { request: request.into(), observed: observed.into() }
    }
}

impl Exchange {
    pub fn outcome(&self) -> Option<Outcome> {
        if let Caption::Heard { outcome, .. } = self.caption { Some(outcome) } else { None }
    }

    pub fn is_damaged(&self) -> bool {
        matches!(self.caption, Caption::Heard { is_damaged: true, .. })
    }

    pub fn report(&self) -> reports::Exchange {
        let (request, observed) = match &self.caption {
            Caption::Heard { prediction, unit, outcome, .. } => {
                (describe_stimulus(prediction, *unit), outcome.to_string())
            }
            Caption::Words { request, observed } => (request.clone(), observed.clone()),
        };
        let transfer = |Entry { at, sender, bytes, .. }: &Entry| Transfer {
            at_ns: at.as_nanos() as u64,
            direction: if *sender == Sender::Client { Direction::Sent } else { Direction::Received },
            bytes: Hex(bytes).to_string(),
        };
        let traffic = self.entries.iter().map(transfer).collect();
        reports::Exchange { purpose: self.purpose, connection: self.connection, request, observed, traffic }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Transcript(Vec<Exchange>);

impl Transcript {
    pub(super) fn begin_exchange(&mut self, connection: u32) {
        self.push(Exchange {
            purpose: Purpose::Step,
            connection,
            caption: Caption::words("", ""),
            entries: Vec::new(),
        });
    }

    /// Adds bytes to the last exchange. Those of the server stay together if they `follow` without a gap.
    pub(super) fn add(&mut self, sender: Sender, bytes: &[u8], at: Duration, follow: bool) {
        let Some(Exchange { connection, entries, .. }) = self.last_mut() else { return };
        match entries.last_mut() {
            Some(last) if follow && sender == Sender::Server && last.sender == sender => last.bytes.extend(bytes),
            _ => entries.push(Entry { at, connection: *connection, sender, bytes: bytes.to_vec() }),
        }
    }

    /// The index of the last exchange that the case spells out.
    pub fn last_step(&self) -> Option<usize> {
        self.iter().rposition(|exchange| exchange.purpose == Purpose::Step)
    }
}

impl Deref for Transcript {
    type Target = Vec<Exchange>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl DerefMut for Transcript {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}
