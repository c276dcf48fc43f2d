//! The diagnostic counters and the event counter: between two readings, each may rise by only so much.

use std::collections::HashMap;
use std::ops::RangeInclusive;

use mbspec_scenarios::Rule;
use mbspec_wire::function::{self, diagnostic::*};
use mbspec_wire::{Exception, Table, word_at};

use super::{Delivery, Gaps, Heard, Oracle, Outcome, Prediction, Setting, Violation};

/// The counter of function 11, which has no sub-function of its own.
const EVENTS: u16 = 0;

/// How far a counter may rise for one stimulus.
type Rise = RangeInclusive<u32>;

const NOT: Rise = 0..=0;
const ONCE: Rise = 1..=1;
const MAYBE: Rise = 0..=1;
/// A malformed stimulus may be taken for several frames.
const SOME: Rise = 0..=8;

#[derive(Debug, Clone)]
struct Tally {
    last_reading: u16,
    must: Rise,
    should: Rise,
    /// The rule that has set the counter to zero since the last reading.
    cleared_by: Option<Rule>,
}

/// The counters that this case has read or cleared, by sub-function.
#[derive(Debug, Default)]
pub(super) struct Counters(HashMap<u16, Tally>);

/// A stimulus, as far as the counters tell stimuli apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Traffic {
    /// A valid request on a table, with its normal reply.
    Access,
    EventFetch,
    OtherServed,
    Refused(Exception),
    BroadcastWrite,
    OtherBroadcast,
    Foreign,
    BadCrc,
    OtherBadChecksum,
    Runt,
    Unclear,
}

impl Traffic {
    fn of(prediction: &Prediction, outcome: Outcome, own_unit: u8) -> Self {
        let Some(sent) = prediction.sent.as_ref().filter(|_| prediction.is_whole) else {
            return if prediction.rule == Rule::RTU_RUNT { Self::Runt } else { Self::Unclear };
        };
        let code = sent.pdu[0];
        match (prediction.delivery, outcome) {
            (Delivery::Served, Outcome::Normal) if !prediction.is_valid => Self::Unclear,
            (Delivery::Served, Outcome::Normal) if Table::of(code).is_some() => Self::Access,
            (Delivery::Served, Outcome::Normal) if code == function::EVENT_COUNTER => Self::EventFetch,
            (Delivery::Served, Outcome::Normal) => Self::OtherServed,
            (Delivery::Served, Outcome::Refused(exception)) => Self::Refused(exception),
            (Delivery::Broadcast, Outcome::Silence) if prediction.is_valid && matches!(code, 5 | 6 | 15 | 16) => {
                Self::BroadcastWrite
            }
            (Delivery::Broadcast, Outcome::Silence) => Self::OtherBroadcast,
            (Delivery::Foreign, Outcome::Silence) => Self::Foreign,
            (Delivery::Ignored, Outcome::Silence) => match prediction.rule {
                Rule::RTU_CRC_BAD if sent.header.unit == own_unit => Self::BadCrc,
                Rule::RTU_CRC_BAD | Rule::ASCII_LRC_BAD => Self::OtherBadChecksum,
                Rule::RTU_RUNT => Self::Runt,
                _ => Self::Unclear,
            },
            _ => Self::Unclear,
        }
    }
}

/// What must and what should happen to a counter.
fn rise(counter: u16, traffic: Traffic) -> (Rise, Rise) {
    use Traffic::*;
    let both = |rise: Rise| (rise.clone(), rise);
    match (counter, traffic) {
        (_, Unclear) | (OVERRUNS, _) => both(SOME),
        (BUS_MESSAGES, Access | Refused(_) | BroadcastWrite | OtherBroadcast) => both(ONCE),
        (BUS_MESSAGES, Foreign) => (MAYBE, ONCE),
        (BUS_MESSAGES, BadCrc) => (MAYBE, NOT),
        (BUS_MESSAGES, _) => both(MAYBE),
        (BUS_ERRORS, BadCrc) => both(ONCE),
        (BUS_ERRORS, Runt) => (MAYBE, ONCE),
        (BUS_ERRORS, OtherBadChecksum) => both(MAYBE),
        (EXCEPTIONS, Refused(_))
        | (NAKS, Refused(Exception::NEGATIVE_ACKNOWLEDGE))
        | (BUSY, Refused(Exception::BUSY)) => both(ONCE),
        (EXCEPTIONS, OtherBroadcast) => both(MAYBE),
        (SERVER_MESSAGES, Access | BroadcastWrite) => both(ONCE),
        (SERVER_MESSAGES, Foreign) => both(NOT),
        (SERVER_MESSAGES, _) => both(MAYBE),
        (NO_RESPONSES, BroadcastWrite) => (MAYBE, ONCE),
        (NO_RESPONSES, OtherBroadcast | BadCrc | OtherBadChecksum | Runt) => both(MAYBE),
        (EVENTS, Access) => both(ONCE),
        (EVENTS, OtherServed | BroadcastWrite | OtherBroadcast) => both(MAYBE),
        _ => both(NOT),
    }
}

/// The counter's name, and the rules that a rise outside `must` and outside `should` breaks.
fn about(counter: u16, rise: u32, tally: &Tally) -> (&'static str, Rule, Rule) {
    match counter {
        BUS_MESSAGES if rise < *tally.should.start() => ("bus message", Rule::CNT_BUS_MSG, Rule::CNT_BUS_MSG_FOREIGN),
        BUS_MESSAGES => ("bus message", Rule::CNT_BUS_MSG, Rule::CNT_BUS_MSG_BAD),
        BUS_ERRORS => ("bus error", Rule::CNT_COMM_ERR, Rule::CNT_COMM_ERR_CHAR),
        EXCEPTIONS => ("exception", Rule::CNT_EXC, Rule::CNT_EXC),
        SERVER_MESSAGES => ("server message", Rule::CNT_SERVER_MSG, Rule::CNT_SERVER_MSG),
        NO_RESPONSES => ("no-response", Rule::CNT_NO_RESP, Rule::CNT_NO_RESP),
        NAKS => ("NAK", Rule::CNT_NAK, Rule::CNT_NAK),
        BUSY => ("busy", Rule::CNT_BUSY, Rule::CNT_BUSY),
        OVERRUNS => ("overrun", Rule::PDU_FC08_OVERRUN_CLEAR, Rule::PDU_FC08_OVERRUN_CLEAR),
        // A counter that goes down has not counted too much.
        _ if *tally.must.start() == 0 && rise <= i16::MAX as u32 => {
            ("event", Rule::PDU_FC11_EXCLUDED, Rule::PDU_FC11_EXCLUDED)
        }
        _ => ("event", Rule::PDU_FC11_COUNT, Rule::PDU_FC11_COUNT),
    }
}

fn in_words(rise: &Rise) -> String {
    if rise.start() == rise.end() { rise.start().to_string() } else { format!("{} to {}", rise.start(), rise.end()) }
}

impl Counters {
    fn add(&mut self, traffic: Traffic) {
        let sum = |a: &Rise, b: Rise| a.start() + b.start()..=a.end() + b.end();
        for (counter, tally) in &mut self.0 {
            let (must, should) = rise(*counter, traffic);
            (tally.must, tally.should) = (sum(&tally.must, must), sum(&tally.should, should));
        }
    }

    /// The clearing request may itself be counted, and one that goes unanswered too.
    fn clear(&mut self, counters: impl IntoIterator<Item = u16>, rule: Rule) {
        for counter in counters {
            let cleared_by = Some(if counter == EVENTS { Rule::PDU_FC11_RESET } else { rule });
            let own =
                if matches!(counter, EVENTS | BUS_MESSAGES | SERVER_MESSAGES | NO_RESPONSES) { MAYBE } else { NOT };
            self.0.insert(counter, Tally { last_reading: 0, must: own.clone(), should: own, cleared_by });
        }
    }

    /// The log need only agree with the counter, right or wrong, so it is judged only straight after a reading of that.
    fn compare_log(&self, counter: u16, value: u16) -> Option<Violation> {
        let tally = self.0.get(&counter).filter(|tally| *tally.must.start() == 0 && tally.cleared_by.is_none())?;
        // Either of the two fetches may count itself.
        let agrees = u32::from(value.wrapping_sub(tally.last_reading)) <= tally.must.end() + 1;
        let accepted = format!("the {} count of {} that was just read", about(counter, 0, tally).0, tally.last_reading);
        (!agrees).then(|| Violation::new(Rule::PDU_FC12_COUNTS, accepted, format!("the log gives {value}")))
    }

    fn read(&mut self, counter: u16, value: u16, has_stray_bytes: bool) -> Option<Violation> {
        let tally = self.0.insert(counter, Tally { last_reading: value, must: NOT, should: NOT, cleared_by: None })?;
        let rise = u32::from(value.wrapping_sub(tally.last_reading));
        // A counter may stop at its top, and an overrun cannot be foreseen.
        if tally.should.contains(&rise) || value == u16::MAX || counter == OVERRUNS && tally.cleared_by.is_none() {
            return None;
        }

        let (name, must_rule, should_rule) = about(counter, rise, &tally);
        let (rule, allowed) = match tally.cleared_by {
            _ if tally.must.contains(&rise) => (should_rule, &tally.should),
            Some(rule) if rise > *tally.must.end() => (rule, &tally.must),
            _ => (must_rule, &tally.must),
        };
        let (from, accepted) = (tally.last_reading, format!("the {name} counter rises by {}", in_words(allowed)));
        // The device may hear the stray bytes too. They add errors, and take none away.
        let is_wiring = has_stray_bytes
            && counter == BUS_ERRORS
            && (tally.should.end() + 1..=i16::MAX as u32).contains(&rise)
            && tally.cleared_by.is_none();
        Some(Violation { is_wiring, ..Violation::new(rule, accepted, format!("it goes from {from} to {value}")) })
    }

    /// Only a serial line has a single client, and so counters that can be foreseen.
    fn count(
        &mut self,
        prediction: &Prediction,
        heard: &Heard,
        setting: &Setting,
        has_stray_bytes: bool,
    ) -> Option<Violation> {
        let traffic =
            Traffic::of(prediction, if heard.is_damaged { Outcome::Garbled } else { heard.outcome }, setting.unit);
        self.add(traffic);
        let is_served = matches!(traffic, Traffic::OtherServed | Traffic::EventFetch) && setting.framing.is_serial();
        let every_counter = (BUS_MESSAGES..=OVERRUNS).chain([EVENTS]);
        let word = |offset| word_at(&heard.pdu, offset);
        match prediction.sent.as_ref()?.feature() {
            (function::DIAGNOSTICS, Some(sub)) if !is_served && !is_counter(sub) => self.0.clear(),
            _ if !is_served => {}
            (_, Some(RESTART)) => self.clear(every_counter, Rule::PDU_FC08_RESTART_COUNTERS),
            (_, Some(CLEAR_COUNTERS)) => self.clear(every_counter, Rule::PDU_FC08_CLEAR),
            (_, Some(CLEAR_OVERRUNS)) => self.clear([OVERRUNS], Rule::PDU_FC08_OVERRUN_CLEAR),
            (_, Some(OVERRUNS)) => {
                let was_cleared = self.0.remove(&OVERRUNS).and_then(|tally| tally.cleared_by);
                let (rule, count) = was_cleared.zip(word(3)).filter(|(_, count)| *count != 0)?;
                return Some(Violation::new(rule, "the overrun counter reads 0", format!("it reads {count}")));
            }
            (_, Some(sub)) if is_counter(sub) => return self.read(sub, word(3)?, has_stray_bytes),
            (function::EVENT_COUNTER, _) => return self.read(EVENTS, word(3)?, has_stray_bytes),
            (function::EVENT_LOG, _) => {
                return self.compare_log(EVENTS, word(4)?).or(self.compare_log(BUS_MESSAGES, word(6)?));
            }
            _ => {}
        }
        None
    }
}

impl Oracle {
    /// Whether a counter has been read or cleared, so that any further request adds to it.
    pub fn is_counting(&self) -> bool {
        !self.counters.0.is_empty()
    }

    /// Counts an exchange, and checks any counter that its reply reports.
    pub fn count(&mut self, prediction: &Prediction, heard: &Heard) -> Option<Violation> {
        let has_stray_bytes = self.setting.gaps != Gaps::Exact && self.has_seen_noise;
        self.counters.count(prediction, heard, &self.setting, has_stray_bytes)
    }
}
