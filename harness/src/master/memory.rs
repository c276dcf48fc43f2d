//! What the run has written to the device's memory, and how far reads of it can be trusted.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use mbspec_oracle::{Doubt, Outcome, written_spans};
use mbspec_wire::Table;

const WRITES_KEPT: usize = 8;

#[derive(Debug, Default)]
pub(crate) struct Memory {
    /// The last writes of the case, with their places in the transcript.
    writes: VecDeque<(usize, Vec<u8>)>,
    /// When the last write went out.
    pub written: Option<Duration>,
    /// What the writes that were not refused have named, by table, start and end.
    accepted: BTreeSet<(Table, u16, u32)>,
    /// Data changes up to this long after a write, so no read-back proves anything.
    pub unsteady: Option<(Duration, Doubt)>,
    pub misread: Vec<Table>,
    /// A plain write to these has been reported as not kept.
    pub faulty: Vec<Table>,
    pub watched: Vec<Table>,
}

impl Memory {
    /// Why wrong data from the table is nothing new.
    pub fn distrust(&self, table: Table) -> Option<Doubt> {
        let misread = self
            .misread
            .contains(&table)
            .then(|| Doubt::new(format!("the reads of {}s cannot be trusted", table.item()), None));
        self.unsteady.as_ref().map(|(_, doubt)| doubt.clone()).or(misread)
    }

    pub fn begin_case(&mut self) {
        self.writes.clear();
    }

    pub fn on_write(&mut self, exchange: usize, pdu: &[u8], outcome: Outcome, now: Duration) {
        self.writes.retain(|(earlier, _)| *earlier < exchange);
        self.writes.push_front((exchange, pdu.to_vec()));
        self.writes.truncate(WRITES_KEPT);
        self.written = Some(now);
        if let Some((table, spans)) = written_spans(pdu).filter(|_| outcome == Outcome::Normal) {
            self.accepted.extend(spans.into_iter().map(|span| (table, span.start, span.end())));
        }
    }

    /// The items that the device has said it has written, and may not show yet. `has_shown` tells that any write has.
    pub fn maybe_pending(&self, has_shown: bool) -> impl Iterator<Item = (Table, u16)> {
        let is_doubtful = move |(table, ..): &&(Table, u16, u32)| !has_shown || self.faulty.contains(table);
        let items = |&(table, start, end): &(Table, u16, u32)| {
            (u32::from(start)..end).map(move |address| (table, address as u16))
        };
        self.accepted.iter().filter(is_doubtful).flat_map(items)
    }

    /// The last write, or with `item` the last that names that item.
    pub fn last_write(&self, item: Option<(Table, u16)>) -> Option<&(usize, Vec<u8>)> {
        let names_it = |(_, pdu): &&(usize, Vec<u8>)| {
            written_spans(pdu).zip(item).is_some_and(|((own, spans), (table, address))| {
                own == table && spans.iter().any(|span| span.start <= address && u32::from(address) < span.end())
            })
        };
        self.writes.iter().find(names_it).or(self.writes.front())
    }
}
