//! Noise on a serial line: the evidence for it, and whether it explains what went wrong only once.

use mbspec_oracle::Violation;
use mbspec_scenarios::{Rule, counted};
use mbspec_wire::Framing;
use mbspec_wire::line::Parity;

use super::late_findings::{LateFinding, WHOLE_RUN};
use crate::session::{Exchange, Settings};

/// What noise would bring about less often than this is not laid to it.
const UNLIKELY: f64 = 1e-5;

/// The same for one exchange, of which a run has thousands.
const NEGLIGIBLE: f64 = 1e-8;

pub(super) const MOST_TRIES: usize = 8;

#[derive(Debug, Default)]
pub(crate) struct Noise {
    /// Characters each way, and those of the replies' checksums.
    sent: u64,
    received: u64,
    in_checksums: u64,
    /// Frames that were changed on their way, and the first of them.
    hits: u32,
    evidence: Option<Exchange>,
    mishaps: Vec<Mishap>,
    /// How often a request has drawn the same damaged reply twice.
    pub repeated_damage: u32,
}

/// Something that went right when it was repeated, and that the device or the line may have caused.
#[derive(Debug)]
struct Mishap {
    finding: LateFinding,
    kind: Kind,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Kind {
    /// Nothing was wrong but the checksum of a reply.
    Checksum,
    /// A damaged reply whose end is lost, or whose data had changed by the repeat, so that the damage cannot be found.
    Unplaced,
    /// Noise could have caused it only by destroying a request.
    Other,
}

/// With the end of an ASCII frame.
fn checksum_length(framing: Framing) -> usize {
    if framing == Framing::Ascii { 4 } else { 2 }
}

/// The chance of at least `least` events in `count` tries that each have the chance `each`.
fn binomial_tail(least: u32, count: u32, each: f64) -> f64 {
    let ways =
        |events: u32| (0..events).map(|index| (f64::from(count - index) / f64::from(index + 1)).ln()).sum::<f64>();
    let chance = |events| ways(events) + f64::from(events) * each.ln() + f64::from(count - events) * (1.0 - each).ln();
    (least..=count).map(|events| chance(events).exp()).sum()
}

impl Noise {
    pub fn is_proven(&self) -> bool {
        // Data that always changes leaves only damage that cannot be placed. A faulty sender also repeats its own.
        self.hits > 0 || self.count_of(Kind::Unplaced) >= 3 + 3 * self.repeated_damage
    }

    /// It rises with each exchange that is laid to noise, or may be.
    pub fn events(&self) -> usize {
        self.hits as usize + self.mishaps.len()
    }

    pub fn count(&mut self, Settings { framing, line, .. }: Settings, sent: &[u8], received: &[u8]) {
        // A character with wrong parity is read as a zero, so a hit on a zero goes unseen.
        let can_show = |byte: &&u8| **byte != 0 || line.format.parity == Parity::None;
        let showing = received.iter().filter(can_show).count();
        self.sent += sent.len() as u64;
        self.received += showing as u64;
        self.in_checksums += showing.min(checksum_length(framing)) as u64;
    }

    pub fn add_hit(&mut self, evidence: &Exchange) {
        self.hits += 1;
        self.evidence.get_or_insert_with(|| evidence.clone());
    }

    pub fn add_mishap(&mut self, finding: LateFinding) {
        self.mishaps.push(Mishap { finding, kind: Kind::Other });
    }

    /// A reply was `damaged` or missing, and `right` when it was asked for again. If both have one checksum, the device sent
    /// the same bytes twice, and they were changed on their way.
    pub fn compare(&mut self, framing: Framing, damaged: &[u8], right: &[u8], finding: LateFinding) {
        let (body, checksum) = right.split_at(right.len().saturating_sub(checksum_length(framing)));
        let kind = match &finding.evidence {
            _ if damaged.is_empty() => Kind::Other,
            _ if damaged.len() >= right.len() && damaged.starts_with(body) => Kind::Checksum,
            Some(evidence)
                if damaged.ends_with(checksum)
                    || damaged.get(body.len()..).is_some_and(|rest| rest.starts_with(checksum)) =>
            {
                return self.add_hit(evidence);
            }
            _ => Kind::Unplaced,
        };
        self.mishaps.push(Mishap { finding, kind });
    }

    fn count_of(&self, kind: Kind) -> u32 {
        self.mishaps.iter().filter(|mishap| mishap.kind == kind).count() as u32
    }

    /// How often in a row something must go wrong that a hit on any of so many characters could cause.
    pub fn tries(&self, characters: usize) -> usize {
        let rate = f64::from(self.hits + self.count_of(Kind::Unplaced) + 1) / self.received.max(1) as f64;
        let chance = (rate * characters as f64).min(0.5);
        if self.is_proven() { ((NEGLIGIBLE.ln() / chance.ln()).ceil() as usize).clamp(2, MOST_TRIES) } else { 2 }
    }

    /// Noise hits every character alike, so beside these mishaps it would have changed the bodies of many replies.
    fn explains(&self, mishap: &Mishap) -> bool {
        let kind = |other: &Mishap| (other.finding.violation.rule, other.kind);
        let count = self.mishaps.iter().filter(|other| kind(other) == kind(mishap)).count() as u32;
        let exposed = if mishap.kind == Kind::Checksum { self.in_checksums } else { self.sent };
        let share = exposed as f64 / (exposed + self.received - self.in_checksums).max(1) as f64;
        let in_bodies = self.hits + self.count_of(Kind::Unplaced);
        mishap.kind == Kind::Unplaced || binomial_tail(count, count + in_bodies, share) > UNLIKELY
    }

    /// The findings for the whole run. Without evidence, noise is reckoned with only if the link `may_be_noisy`.
    pub fn conclude(&mut self, may_be_noisy: bool) -> Vec<LateFinding> {
        let is_proven = self.is_proven();
        let is_excused = |mishap| (may_be_noisy || is_proven) && self.explains(mishap);
        let excused: Vec<_> = self.mishaps.iter().map(is_excused).collect();
        let mut findings = Vec::from_iter(self.warning(
            self.mishaps.iter().zip(&excused).filter(|(mishap, is)| **is && mishap.kind == Kind::Other).count(),
        ));
        let rules: Vec<_> = self.mishaps.iter().map(|mishap| mishap.finding.violation.rule).collect();
        for (Mishap { mut finding, .. }, is_excused) in std::mem::take(&mut self.mishaps).into_iter().zip(excused) {
            let rule = finding.violation.rule;
            finding.violation = match is_excused {
                true if is_proven || findings.iter().any(|earlier| earlier.violation.rule == rule) => continue,
                true => {
                    let times = counted(rules.iter().filter(|other| **other == rule).count(), "time");
                    let hint = format!(
                        "This happened {times}, and never in the repeat. Noise on the line or a second master could explain it."
                    );
                    Violation { is_mild: true, ..finding.violation }.hint(hint)
                }
                false => finding.violation.advise("It did not happen again when that was repeated."),
            };
            findings.push(finding);
        }
        findings
    }

    fn warning(&self, mishaps: usize) -> Option<LateFinding> {
        let hits = self.hits + self.count_of(Kind::Checksum) + self.count_of(Kind::Unplaced);
        let one_in = self.received.checked_div(hits.into()).filter(|_| self.is_proven())?;
        let observed = format!("about one character in {one_in} arrives changed");
        let hint = format!(
            "Noise damaged {}, and explains {} that went wrong. All were repeated where that is safe, and none is laid to the device. Check the termination, the shield and the ground.",
            counted(hits, "frame"),
            counted(mishaps, "other exchange"),
        );
        let violation = Violation::new(Rule::LINE_NOISE, "a line without errors", observed).hint(hint);
        let evidence = self.evidence.clone().or_else(|| self.mishaps.first()?.finding.evidence.clone());
        Some(LateFinding { case: WHOLE_RUN.to_owned(), violation, evidence })
    }
}

#[cfg(test)]
mod tests {
    use mbspec_reports::Purpose;
    use mbspec_scenarios::rules::Level;
    use rstest::rstest;

    use super::*;
    use crate::session::Caption;

    fn after(damaged: &[u8], times: usize) -> Vec<(Rule, Level)> {
        // TR600 interface description, 5.1, example 1.
        const RIGHT: [u8; 13] = [0x01, 0x03, 0x08, 0x00, 0x32, 0x00, 0x3C, 0x00, 0x46, 0x00, 0x50, 0x37, 0xF8];
        let mut noise = Noise { sent: 8000, received: 13_000, in_checksums: 2000, ..Noise::default() };
        for _ in 0..times {
            let exchange = Exchange {
                purpose: Purpose::Step,
                connection: 1,
                caption: Caption::words("", ""),
                entries: Vec::new(),
            };
            let finding = LateFinding {
                case: String::new(),
                violation: Violation::of(Rule::RTU_CRC_TX),
                evidence: Some(exchange),
            };
            noise.compare(Framing::Rtu, damaged, &RIGHT, finding);
        }
        let mut found: Vec<_> =
            noise.conclude(true).iter().map(|each| (each.violation.rule, each.violation.level())).collect();
        found.dedup();
        found
    }

    #[rstest]
    #[case::a_flipped_bit(&[1, 3, 8, 0, 0x33, 0, 0x3C, 0, 0x46, 0, 0x50, 0x37, 0xF8], 1, Rule::LINE_NOISE, Level::Should)]
    #[case::a_dropped_byte(&[1, 3, 8, 0, 0, 0x3C, 0, 0x46, 0, 0x50, 0x37, 0xF8], 20, Rule::LINE_NOISE, Level::Should)]
    #[case::changing_data(&[1, 3, 8, 0, 0x31, 0, 0x3D, 0, 0x46, 0, 0x50, 0x12, 0x34], 20, Rule::LINE_NOISE, Level::Should)]
    #[case::one_wrong_crc(&[1, 3, 8, 0, 0x32, 0, 0x3C, 0, 0x46, 0, 0x50, 0x36, 0xF8], 1, Rule::RTU_CRC_TX, Level::Should)]
    #[case::only_ever_the_crc(&[1, 3, 8, 0, 0x32, 0, 0x3C, 0, 0x46, 0, 0x50, 0x36, 0xF8], 20, Rule::RTU_CRC_TX, Level::Must)]
    fn damage_is_laid_to_the_line_or_the_device(
        #[case] damaged: &[u8],
        #[case] times: usize,
        #[case] rule: Rule,
        #[case] level: Level,
    ) {
        assert_eq!(after(damaged, times), [(rule, level)]);
    }

    #[test]
    fn the_tail_is_that_of_the_binomial_distribution() {
        // Eight heads or more in ten tosses: (45 + 10 + 1) / 1024.
        assert!((binomial_tail(8, 10, 0.5) - 56.0 / 1024.0).abs() < 1e-12);
    }
}
