//! The controls for wrong data: whether the read is to blame, or a memory that does not even keep a plain write.

use std::time::Duration;

use mbspec_oracle::{Doubt, Mismatch, Outcome, Violation, items};
use mbspec_scenarios::profile::write_pdu;
use mbspec_scenarios::scenario::Ask;
use mbspec_scenarios::{Aspect, Rule};
use mbspec_wire::function::{WRITE_COIL, WRITE_COILS, WRITE_REGISTER, WRITE_REGISTERS};
use mbspec_wire::request::read_pdu;
use mbspec_wire::{Framing, Span, Table};

use crate::events::spell_time;
use crate::master::late_findings::LateFinding;
use crate::master::{Master, Stop, skip};
use crate::restore;

/// How long a plain write is watched, once for each table, and the longest time between two reads of it.
const WATCH: Duration = Duration::from_secs(3);

const GLANCE: Duration = Duration::from_millis(50);

const NOT_KEPT: &str = "the device does not keep every plain write";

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

pub(super) fn trace(master: &mut Master, violation: Violation, mismatch: Mismatch) -> Result<Blame, Stop> {
    let Mismatch { table, address, follows_a_write, .. } = mismatch;
    if let Some(doubt) = master.unit.memory.distrust(table) {
        return Ok(Blame::Known(doubt));
    }
    let is_plain = violation.rule.is(Aspect::Effect);
    if !is_plain && master.unit.memory.faulty.contains(&table) {
        return Ok(Blame::Known(Doubt::new(NOT_KEPT, None)));
    }
    let write = master.unit.memory.last_write(is_plain.then_some((table, address))).cloned();
    let cause = write.as_ref().filter(|_| follows_a_write).map(|(exchange, _)| *exchange);
    // Nothing is written for a control where the run has not written anyway.
    if !master.backup.items.contains_key(&(table, address)) {
        return Ok(Blame::Finding(Box::new(violation), cause));
    }
    let accusation = Accusation { violation, mismatch, writer: write.map(|(_, pdu)| pdu[0]), cause };
    let blame = run_controls(master, &accusation);
    master.unit.oracle.forget_data();
    blame.or_else(|stop| match stop {
        // A plain write needs no other to show that it was not kept.
        Stop::Skip(_) if is_plain => Ok(accusation.stands()),
        Stop::Skip(why) => Ok(Blame::Known(why)),
        stop => Err(stop),
    })
}

fn run_controls(master: &mut Master, accusation: &Accusation) -> Result<Blame, Stop> {
    let Accusation { ref violation, mismatch, writer, cause } = *accusation;
    let Mismatch { table, address, right, found, follows_a_write, .. } = mismatch;
    let (is_own, holds) = (violation.rule.is(Aspect::Effect), |value| mismatch.in_words(value));
    let of_the_read = |hint| Violation::new(mismatch.read_rule(), holds(right), holds(found)).hint(hint);
    let elapsed = master.unit.memory.written.map(|written| master.session.now() - written).unwrap_or_default();

    let wrong_read = master.session.transcript.len() + 1;
    let (views, again) = (views(master, mismatch)?, views(master, mismatch)?);
    if views == again && views.iter().any(|view| *view != views[0]) {
        master.unit.memory.misread.push(table);
        let violation = of_the_read("Reads of other ranges show another value for it, so the read is at fault.");
        return Ok(once(master, violation, Some(wrong_read), table));
    }

    let has_mended = again[0] == right;
    let code = control_function(master, table, address, writer, is_own)?;
    let (effect, value) =
        (Rule::of(code, Aspect::Effect).unwrap_or(violation.rule), if has_mended { found } else { right });
    let control = Some(master.session.transcript.len() + 1);
    // A plain write that is under suspicion is its own evidence.
    let (rule, evidence, written) = if is_own { (violation.rule, cause, right) } else { (effect, control, value) };
    let first_write = master.unit.memory.written.filter(|_| is_own && !has_mended);
    let course = watch(master, mismatch, code, value)?;
    // If the step and the control wrote the same value, it is the step's write that shows.
    let head_start =
        master.unit.memory.written.zip(first_write).map(|(control, first)| control - first).unwrap_or_default();
    Ok(match course {
        // Two hits can cancel in an ASCII checksum, so one wrong read proves nothing on a noisy line.
        Course::Kept if has_mended && master.noise.is_proven() && master.framing() == Framing::Ascii => {
            Blame::Known(Doubt::new("noise on the line may have changed a reply", Some("run again")))
        }
        Course::Kept if has_mended && is_own => {
            late(master, Violation::new(rule, holds(written), ""), elapsed, evidence, table)
        }
        Course::Late(delay) => {
            late(master, Violation::new(rule, holds(written), ""), delay + head_start, evidence, table)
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
            master.unit.memory.unsteady = Some((time * 5 / 4, Doubt::new("written data does not stay", None)));
            let observed = format!("the write shows, but after about {}, {}", spell_time(time), holds(other));
            once(master, Violation::new(effect, holds(value), observed), control, table)
        }
        Course::Spoilt(_) if master.unit.memory.faulty.contains(&table) => Blame::Known(Doubt::new(NOT_KEPT, None)),
        Course::Spoilt(other) if follows_the_first_item(master, mismatch, code, other)? => {
            master.unit.memory.misread.push(table);
            once(
                master,
                of_the_read("It reads as the first item of its block does, so the read is at fault."),
                Some(wrong_read),
                table,
            )
        }
        Course::Spoilt(other) => {
            master.unit.memory.faulty.push(table);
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
            once(master, violation, evidence, table)
        }
    })
}

fn late(master: &mut Master, violation: Violation, delay: Duration, evidence: Option<usize>, table: Table) -> Blame {
    let allowance = (delay * 5 / 4).as_millis().div_ceil(100).max(1) * 100;
    let key = format!("`pauses.write_settles = \"{allowance}ms\"`");
    let unlock = format!("if the device documents the delay, state {key} in the profile");
    master.unit.memory.unsteady =
        Some((delay * 3 / 2 + GLANCE, Doubt::new("writes show only after a delay", Some(&unlock))));
    let observed = format!("the write shows only after about {}", spell_time(delay));
    let hint = format!("If the device documents such a delay, {key} makes it legal.");
    once(master, Violation { observed, ..violation }.hint(hint), evidence, table)
}

/// A fault of the whole memory is reported once, so its finding must outlast a repeat of the case.
fn once(master: &mut Master, violation: Violation, evidence: Option<usize>, table: Table) -> Blame {
    if master.case.is_exploring {
        return Blame::Finding(Box::new(violation), evidence);
    }
    let evidence = evidence.and_then(|at| master.session.transcript.get(at)).cloned();
    master.late_findings.add(LateFinding { case: master.case.id.clone(), violation, evidence });
    Blame::Known(master.unit.memory.distrust(table).unwrap_or(Doubt::new(NOT_KEPT, None)))
}

fn read_span(master: &mut Master, table: Table, span: Span) -> Result<Vec<(u16, u16)>, Stop> {
    let heard = master.fetch(&read_pdu(table, span))?;
    if heard.outcome != Outcome::Normal {
        master.confirm_alive()?;
        return Err(skip("the device does not serve the control's read", None));
    }
    Ok(items(table, span, &heard.pdu).collect())
}

fn read_item(master: &mut Master, table: Table, span: Span, address: u16) -> Result<u16, Stop> {
    let items = read_span(master, table, span)?;
    Ok(items.into_iter().find(|(own, _)| *own == address).map_or(0, |(_, value)| value))
}

/// The item as it reads alone, in the read that was wrong, and in a read from further ahead.
fn views(master: &mut Master, Mismatch { table, span, address, .. }: Mismatch) -> Result<Vec<u16>, Stop> {
    let alone = master.unit.value_around(table, address);
    let first = master.unit.profile.block_at(table, address).map_or(address, |block| block.start);
    let from = |start: u16| Span::new(start, alone.start - start + alone.quantity);
    let is_short =
        alone.start - first < master.unit.oracle.largest_served(table.read_function()).saturating_sub(alone.quantity);
    let aligned = if table.holds_bits() {
        (address & !7).max(first)
    } else {
        alone.start - (alone.start - first).min(8 * alone.quantity)
    };
    [alone, span, from(if is_short { first } else { aligned })]
        .into_iter()
        .map(|span| read_item(master, table, span, address))
        .collect()
}

/// Whether the item, which reads as `value`, changes with a write to the start of its block.
fn follows_the_first_item(master: &mut Master, mismatch: Mismatch, code: u8, value: u16) -> Result<bool, Stop> {
    let Mismatch { table, address, .. } = mismatch;
    let (alone, first) = (
        master.unit.value_around(table, address),
        master.unit.profile.block_at(table, address).map_or(address, |block| block.start),
    );
    if alone.start == first {
        return Ok(false);
    }
    let is_kept = matches!(
        watch(master, Mismatch { address: first + (address - alone.start), ..mismatch }, code, value ^ 1)?,
        Course::Kept
    );
    Ok(is_kept && read_item(master, table, alone, address)? == value ^ 1)
}

/// A plain write that is under suspicion is checked against the other function, and any other against its own.
fn control_function(
    master: &Master,
    table: Table,
    address: u16,
    writer: Option<u8>,
    is_plain: bool,
) -> Result<u8, Stop> {
    let codes = if table.holds_bits() { [WRITE_COILS, WRITE_COIL] } else { [WRITE_REGISTERS, WRITE_REGISTER] };
    let fits = |code: &u8| {
        master.unit.can_write(*code, table, address)
            && (*code == codes[0] || master.unit.value_around(table, address).quantity == 1)
    };
    let best = codes.into_iter().filter(fits).min_by_key(|code| (Some(*code) == writer) == is_plain);
    best.ok_or_else(|| skip("no plain write reaches the item", None))
}

/// Reads the value, writes it with `item` in place of the disputed item, and follows what it holds then.
fn watch(master: &mut Master, Mismatch { table, address, .. }: Mismatch, code: u8, item: u16) -> Result<Course, Stop> {
    let span = master.unit.value_around(table, address);
    let old = read_span(master, table, span)?;
    let items: Vec<_> = old.into_iter().map(|(own, old)| if own == address { item } else { old }).collect();
    let write = write_pdu(code, span.start, &items);
    restore::review_and_save(master, &Ask::pdu(write.clone()))?;
    if master.fetch(&write)?.outcome != Outcome::Normal {
        master.confirm_alive()?;
        return Err(skip("the device does not take the control's write", None));
    }
    // The device's time may stand still while ours does.
    let clock = |master: &Master| master.session.now() - master.session.stalled();
    let written = clock(master);
    let until = if master.unit.memory.watched.contains(&table) { written } else { written + WATCH };
    // When it last changed between right and wrong.
    let (mut value, mut changed) = (read_item(master, table, span, address)?, None);
    while clock(master) < until {
        master.idle((clock(master).saturating_sub(written) / 10).clamp(Duration::from_millis(1), GLANCE))?;
        let last = std::mem::replace(&mut value, read_item(master, table, span, address)?);
        if (last == item) != (value == item) {
            changed = Some(clock(master).saturating_sub(written));
        }
    }
    master.unit.memory.watched.push(table);
    Ok(match changed {
        None if value == item => Course::Kept,
        None => Course::Spoilt(value),
        Some(time) if value == item => Course::Late(time),
        Some(time) => Course::Reverted(time, value),
    })
}
