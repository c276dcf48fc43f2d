//! The controls for wrong data: whether the read is to blame, or a memory that does not even keep a plain write.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use mbspec_oracle::{Doubt, Mismatch, Outcome, Violation, items, written_spans};
use mbspec_scenarios::profile::write_pdu;
use mbspec_scenarios::scenario::Ask;
use mbspec_scenarios::{Aspect, Rule};
use mbspec_wire::function::{WRITE_COIL, WRITE_COILS, WRITE_REGISTER, WRITE_REGISTERS};
use mbspec_wire::request::read_pdu;
use mbspec_wire::{Span, Table};

use super::case::skip;
use super::late_findings::LateFinding;
use super::tester::{Stop, Tester};
use super::timing::spell_time;

/// How long a plain write is watched, once for each table, and the longest time between two reads of it.
const WATCH: Duration = Duration::from_secs(3);
const GLANCE: Duration = Duration::from_millis(50);

const NOT_KEPT: &str = "the device does not keep every plain write";

const WRITES_KEPT: usize = 8;

/// What the run knows of the device's memory.
#[derive(Debug, Default)]
pub(super) struct Storage {
    /// The last writes of the case, with their places in the transcript.
    writes: VecDeque<(usize, Vec<u8>)>,
    /// When the last write went out.
    pub written: Option<Duration>,
    /// What the writes that were not refused have named, by table, start and end.
    accepted: BTreeSet<(Table, u16, u32)>,
    /// Data changes up to this long after a write, so no read-back proves anything.
    pub unsteady: Option<(Duration, Doubt)>,
    misread: Vec<Table>,
    /// A plain write to these has been reported as not kept.
    faulty: Vec<Table>,
    watched: Vec<Table>,
}

/// What became of a plain write.
enum Course {
    Kept,
    Late(Duration),
    Reverted(Duration, u16),
    Spoilt(u16),
}

/// Whom the controls blame for wrong data.
pub(super) enum Blame {
    /// With the exchange that caused it, if that is not the read.
    Finding(Box<Violation>, Option<usize>),
    Known(Doubt),
}

/// Wrong data, as the oracle sees it.
struct Accusation {
    violation: Violation,
    mismatch: Mismatch,
    /// The function of the write before it, and that write's exchange if it is the suspect.
    writer: Option<u8>,
    cause: Option<usize>,
}

impl Accusation {
    fn stands(&self) -> Blame {
        Blame::Finding(Box::new(self.violation.clone()), self.cause)
    }
}

impl Storage {
    /// Why wrong data from the table is nothing new.
    fn distrust(&self, table: Table) -> Option<Doubt> {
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
    fn last_write(&self, item: Option<(Table, u16)>) -> Option<&(usize, Vec<u8>)> {
        let names_it = |(_, pdu): &&(usize, Vec<u8>)| {
            written_spans(pdu).zip(item).is_some_and(|((own, spans), (table, address))| {
                own == table && spans.iter().any(|span| span.start <= address && u32::from(address) < span.end())
            })
        };
        self.writes.iter().find(names_it).or(self.writes.front())
    }
}

impl Tester<'_> {
    /// Gives the last write the time that the device needs to show it.
    pub(super) fn let_settle(&mut self) -> Result<(), Stop> {
        let measured = self.storage.unsteady.as_ref().filter(|_| self.is_tidying).map(|(time, _)| *time);
        match self.storage.written.zip(self.profile.pauses.write_settles.max(measured)) {
            Some((written, settles)) if self.session.now() < written + settles => {
                self.idle(written + settles - self.session.now())
            }
            _ => Ok(()),
        }
    }

    pub(super) fn trace(&mut self, violation: Violation, mismatch: Mismatch) -> Result<Blame, Stop> {
        let Mismatch { table, address, follows_a_write, .. } = mismatch;
        if let Some(doubt) = self.storage.distrust(table) {
            return Ok(Blame::Known(doubt));
        }
        let is_plain = violation.rule.is(Aspect::Effect);
        if !is_plain && self.storage.faulty.contains(&table) {
            return Ok(Blame::Known(Doubt::new(NOT_KEPT, None)));
        }
        let write = self.storage.last_write(is_plain.then_some((table, address))).cloned();
        let cause = write.as_ref().filter(|_| follows_a_write).map(|(exchange, _)| *exchange);
        // Nothing is written for a control where the run has not written anyway.
        if !self.originals.contains_key(&(table, address)) {
            return Ok(Blame::Finding(Box::new(violation), cause));
        }
        let accusation = Accusation { violation, mismatch, writer: write.map(|(_, pdu)| pdu[0]), cause };
        let blame = self.run_controls(&accusation);
        self.oracle.forget_data();
        blame.or_else(|stop| match stop {
            // A plain write needs no other to show that it was not kept.
            Stop::Skip(_) if is_plain => Ok(accusation.stands()),
            Stop::Skip(why) => Ok(Blame::Known(why)),
            stop => Err(stop),
        })
    }

    fn run_controls(&mut self, accusation: &Accusation) -> Result<Blame, Stop> {
        let Accusation { ref violation, mismatch, writer, cause } = *accusation;
        let Mismatch { table, address, right, found, follows_a_write, .. } = mismatch;
        let (is_own, holds) = (violation.rule.is(Aspect::Effect), |value| mismatch.in_words(value));
        let of_the_read = |hint| Violation::new(mismatch.read_rule(), holds(right), holds(found)).hint(hint);
        let elapsed = self.storage.written.map(|written| self.session.now() - written).unwrap_or_default();

        let wrong_read = self.session.transcript.len() + 1;
        let (views, again) = (self.views(mismatch)?, self.views(mismatch)?);
        if views == again && views.iter().any(|view| *view != views[0]) {
            self.storage.misread.push(table);
            let violation = of_the_read("Reads of other ranges show another value for it, so the read is at fault.");
            return Ok(self.once(violation, Some(wrong_read), table));
        }

        let has_mended = again[0] == right;
        let code = self.control_function(table, address, writer, is_own)?;
        let (effect, value) =
            (Rule::of(code, Aspect::Effect).unwrap_or(violation.rule), if has_mended { found } else { right });
        let control = Some(self.session.transcript.len() + 1);
        // A plain write that is under suspicion is its own evidence.
        let (rule, evidence, written) = if is_own { (violation.rule, cause, right) } else { (effect, control, value) };
        let first_write = self.storage.written.filter(|_| is_own && !has_mended);
        let course = self.watch(mismatch, code, value)?;
        // If both wrote the same, it is the first that shows.
        let head_start =
            self.storage.written.zip(first_write).map(|(control, first)| control - first).unwrap_or_default();
        Ok(match course {
            Course::Kept if has_mended && is_own => {
                self.late(Violation::new(rule, holds(written), ""), elapsed, evidence, table)
            }
            Course::Late(delay) => {
                self.late(Violation::new(rule, holds(written), ""), delay + head_start, evidence, table)
            }
            Course::Kept if has_mended && violation.rule != Rule::PDU_FC23_ORDER => {
                Blame::Finding(Box::new(of_the_read("The next read was right.")), None)
            }
            Course::Kept if follows_a_write || violation.rule != mismatch.read_rule() => accusation.stands(),
            Course::Kept => {
                let observed = format!("{}, with no write in between", holds(found));
                Blame::Finding(Box::new(Violation::new(effect, holds(right), observed)), None)
            }
            Course::Reverted(time, other) => {
                self.storage.unsteady = Some((time * 5 / 4, Doubt::new("written data does not stay", None)));
                let observed = format!("the write shows, but after about {}, {}", spell_time(time), holds(other));
                self.once(Violation::new(effect, holds(value), observed), control, table)
            }
            Course::Spoilt(_) if self.storage.faulty.contains(&table) => Blame::Known(Doubt::new(NOT_KEPT, None)),
            Course::Spoilt(other) if self.follows_the_first_item(mismatch, code, other)? => {
                self.storage.misread.push(table);
                self.once(
                    of_the_read("It reads as the first item of its block does, so the read is at fault."),
                    Some(wrong_read),
                    table,
                )
            }
            Course::Spoilt(other) => {
                self.storage.faulty.push(table);
                let violation = Violation::new(rule, holds(written), holds(if is_own { found } else { other }));
                let violation = match () {
                    () if !table.holds_bits() && other == value.swap_bytes() => {
                        Violation { rule: Rule::PDU_BYTE_ORDER, ..violation }
                            .hint("The two bytes are swapped: the high byte goes first.")
                    }
                    () if is_own && writer != Some(code) => {
                        violation.hint(format!("A write with function {code} is not kept either."))
                    }
                    () => violation,
                };
                self.once(violation, evidence, table)
            }
        })
    }

    fn late(&mut self, violation: Violation, delay: Duration, evidence: Option<usize>, table: Table) -> Blame {
        let allowance = (delay * 5 / 4).as_millis().div_ceil(100).max(1) * 100;
        let key = format!("`pauses.write_settles = \"{allowance}ms\"`");
        let unlock = format!("if the device documents the delay, state {key} in the profile");
        self.storage.unsteady =
            Some((delay * 3 / 2 + GLANCE, Doubt::new("writes show only after a delay", Some(&unlock))));
        let observed = format!("the write shows only after about {}", spell_time(delay));
        let hint = format!("If the device documents such a delay, {key} makes it legal.");
        self.once(Violation { observed, ..violation }.hint(hint), evidence, table)
    }

    /// A fault of the whole memory is reported once, so its finding must outlast a repeat of the case.
    fn once(&mut self, violation: Violation, evidence: Option<usize>, table: Table) -> Blame {
        if self.session.tape.is_some() {
            return Blame::Finding(Box::new(violation), evidence);
        }
        let evidence = evidence.and_then(|at| self.session.transcript.get(at)).cloned();
        self.late_findings.add(LateFinding { case: self.brief.case.clone(), violation, evidence });
        Blame::Known(self.storage.distrust(table).unwrap_or(Doubt::new(NOT_KEPT, None)))
    }

    /// The whole value that the item is part of.
    pub(super) fn value_around(&self, table: Table, address: u16) -> Span {
        let (start, width) =
            self.profile.block_at(table, address).map_or((address, 1), |block| (block.start, block.width()));
        Span::new(address - (address - start) % width, width)
    }

    fn read_span(&mut self, table: Table, span: Span) -> Result<Vec<(u16, u16)>, Stop> {
        let heard = self.fetch(&read_pdu(table, span))?;
        if heard.outcome != Outcome::Normal {
            self.confirm_alive()?;
            return Err(skip("the device does not serve the control's read", None));
        }
        Ok(items(table, span, &heard.pdu).collect())
    }

    fn read_item(&mut self, table: Table, span: Span, address: u16) -> Result<u16, Stop> {
        let items = self.read_span(table, span)?;
        Ok(items.into_iter().find(|(own, _)| *own == address).map_or(0, |(_, value)| value))
    }

    /// The item as it reads alone, in the read that was wrong, and in a read from further ahead.
    fn views(&mut self, Mismatch { table, span, address, .. }: Mismatch) -> Result<Vec<u16>, Stop> {
        let alone = self.value_around(table, address);
        let first = self.profile.block_at(table, address).map_or(address, |block| block.start);
        let from = |start: u16| Span::new(start, alone.start - start + alone.quantity);
        let is_short =
            alone.start - first < self.oracle.largest_served(table.read_function()).saturating_sub(alone.quantity);
        let aligned = if table.holds_bits() {
            (address & !7).max(first)
        } else {
            alone.start - (alone.start - first).min(8 * alone.quantity)
        };
        [alone, span, from(if is_short { first } else { aligned })]
            .into_iter()
            .map(|span| self.read_item(table, span, address))
            .collect()
    }

    /// Whether the item, which reads as `value`, changes with a write to the start of its block.
    fn follows_the_first_item(&mut self, mismatch: Mismatch, code: u8, value: u16) -> Result<bool, Stop> {
        let Mismatch { table, address, .. } = mismatch;
        let (alone, first) = (
            self.value_around(table, address),
            self.profile.block_at(table, address).map_or(address, |block| block.start),
        );
        if alone.start == first {
            return Ok(false);
        }
        let is_kept = matches!(
            self.watch(Mismatch { address: first + (address - alone.start), ..mismatch }, code, value ^ 1)?,
            Course::Kept
        );
        Ok(is_kept && self.read_item(table, alone, address)? == value ^ 1)
    }

    /// A plain write that is under suspicion is checked against the other function, and any other against its own.
    fn control_function(&self, table: Table, address: u16, writer: Option<u8>, is_plain: bool) -> Result<u8, Stop> {
        let codes = if table.holds_bits() { [WRITE_COILS, WRITE_COIL] } else { [WRITE_REGISTERS, WRITE_REGISTER] };
        let fits = |code: &u8| {
            self.can_write(*code, table, address)
                && (*code == codes[0] || self.value_around(table, address).quantity == 1)
        };
        let best = codes.into_iter().filter(fits).min_by_key(|code| (Some(*code) == writer) == is_plain);
        best.ok_or_else(|| skip("no plain write reaches the item", None))
    }

    /// Reads the value, writes it with `item` in place of the disputed item, and follows what it holds then.
    fn watch(&mut self, Mismatch { table, address, .. }: Mismatch, code: u8, item: u16) -> Result<Course, Stop> {
        let span = self.value_around(table, address);
        let old = self.read_span(table, span)?;
        let items: Vec<_> = old.into_iter().map(|(own, old)| if own == address { item } else { old }).collect();
        let write = write_pdu(code, span.start, &items);
        self.review_and_save(&Ask::pdu(write.clone()))?;
        if self.fetch(&write)?.outcome != Outcome::Normal {
            self.confirm_alive()?;
            return Err(skip("the device does not take the control's write", None));
        }
        // The device's time may stand still while ours does.
        let clock = |tester: &Self| tester.session.now() - tester.session.stalled;
        let written = clock(self);
        let until = if self.storage.watched.contains(&table) { written } else { written + WATCH };
        // When it last changed between right and wrong.
        let (mut value, mut changed) = (self.read_item(table, span, address)?, None);
        while clock(self) < until {
            self.idle((clock(self).saturating_sub(written) / 10).clamp(Duration::from_millis(1), GLANCE))?;
            let last = std::mem::replace(&mut value, self.read_item(table, span, address)?);
            if (last == item) != (value == item) {
                changed = Some(clock(self).saturating_sub(written));
            }
        }
        self.storage.watched.push(table);
        Ok(match changed {
            None if value == item => Course::Kept,
            None => Course::Spoilt(value),
            Some(time) if value == item => Course::Late(time),
            Some(time) => Course::Reverted(time, value),
        })
    }
}
