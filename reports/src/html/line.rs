//! A timing case as a picture: the bytes and gaps in their order, and the gaps that matter to scale against the limits.

mod trace;

use mbspec_scenarios::rules::{Gap, Rule};

use self::trace::{Piece, Place};
use crate::wording::{counted, duration};
use crate::{CaseResult, Direction, Finding, Framing, LineTiming, Purpose, Setup, traffic};

const MOST_PIECES: usize = 8;
/// The bytes that a row has room for. A piece beyond its part of them shows only its ends.
const MOST_BYTES: usize = 27;
const END_BYTES: usize = 2;
/// The scale goes on beyond the longest time, to leave room for a label.
const HEADROOM: f64 = 1.4;

pub(super) struct Drawing {
    pub stretches: Vec<Stretch>,
    pub limits: Vec<Limit>,
    pub bars: Vec<Bar>,
    pub caption: String,
}

/// Bytes, or the gap between them.
pub(super) struct Stretch {
    pub class: &'static str,
    pub text: String,
    pub label: String,
    /// Its part of the whole time, in thousandths.
    pub share: u32,
}

/// Positions here and in a `Bar` are percentages of the scale.
pub(super) struct Limit {
    pub name: &'static str,
    pub time: String,
    pub at: f64,
}

pub(super) struct Bar {
    pub label: &'static str,
    pub time: String,
    pub end: f64,
    /// Where the uncertainty begins, and its width.
    pub doubt: Option<(f64, f64)>,
}

/// The gap that a rule is about, unless it is a pause that the case makes itself.
fn place_judged_by(rule: &str) -> Option<Place> {
    Some(match Rule::find(rule)?.gap()? {
        Gap::BeforeReply => Place::BeforeReply,
        Gap::InReply => Place::InReply,
        Gap::AfterReply => Place::AfterReply,
    })
}

fn time(nanos: u64) -> String {
    duration(nanos.saturating_add(500) / 1_000)
}

impl Drawing {
    /// Nothing unless the finding is about a gap, or its request has one.
    pub fn of_finding(setup: &Setup, case: &CaseResult, finding: &Finding) -> Option<Self> {
        Self::of_exchange(setup, case, finding.exchange?, place_judged_by(&finding.rule))
    }

    /// The evidence of a timing finding, or else the last step that is about a gap.
    pub fn of_case(setup: &Setup, case: &CaseResult) -> Option<Self> {
        case.findings.iter().find_map(|finding| Self::of_finding(setup, case, finding)).or_else(|| {
            let place = case.rules.iter().find_map(|rule| place_judged_by(rule));
            let steps = case.exchanges.iter().enumerate().filter(|(_, exchange)| exchange.purpose == Purpose::Step);
            steps.rev().find_map(|(index, _)| Self::of_exchange(setup, case, index, place))
        })
    }

    fn of_exchange(setup: &Setup, case: &CaseResult, index: usize, place: Option<Place>) -> Option<Self> {
        let timing = setup.timing?;
        let pieces_of = |index: usize| Some(trace::pieces(case.exchanges.get(index)?, timing));
        let mut pieces = pieces_of(index)?;
        let is_answered = pieces.iter().any(|piece| piece.direction == Direction::Received);
        let has_pause = pieces.array_windows().any(|[one, next]| one.gap_to(next).0 == Place::InRequest);
        let place = place.or(has_pause.then_some(Place::InRequest)).filter(|_| !pieces.is_empty())?;
        if place == Place::AfterReply {
            pieces.splice(..0, index.checked_sub(1).and_then(pieces_of).and_then(|mut earlier| earlier.pop()));
        }

        let shown = around_longest_gap(&pieces, place);
        let limits = match setup.framing {
            Framing::Ascii => vec![("limit", timing.ascii_timeout_ns)],
            _ => vec![("t1.5", timing.t15_ns), ("t3.5", timing.t35_ns)],
        };
        let gaps = shown.array_windows().map(|[one, next]| one.gap_to(next));
        let mut gaps: Vec<_> = gaps.filter(|gap| gap.0 == place).map(|(_, nanos)| nanos).collect();
        // A host reads a reply in many pieces. Of the gaps within the limit, only the longest says anything.
        let longest = gaps.iter().copied().max().unwrap_or_default();
        let is_judged = |nanos: u64| place != Place::InReply || nanos == longest || nanos > limits[0].1;
        gaps.retain(|nanos| is_judged(*nanos));
        gaps.dedup_by_key(|nanos| time(*nanos));
        let mut stretches = stretches(shown, |gap| gap.0 == place && is_judged(gap.1), setup.framing);
        if !is_answered {
            stretches.push(Stretch { class: "gap", text: "no reply".into(), label: String::new(), share: 200 });
        }
        let ends = gaps.iter().map(|gap| gap.saturating_add(timing.uncertainty_ns));
        let scale = ends.chain(limits.iter().map(|limit| limit.1)).fold(1, u64::max) as f64 * HEADROOM;
        let at = |nanos: u64| (nanos as f64 / scale * 1e3).round() / 10.0;
        let bar = |&gap: &u64| {
            let (least, most) = (gap.saturating_sub(timing.uncertainty_ns), gap.saturating_add(timing.uncertainty_ns));
            let doubt = (least < most).then(|| (at(least), at(most - least)));
            let margin = doubt.map(|_| format!(" ± {}", time(timing.uncertainty_ns))).unwrap_or_default();
            Bar { label: place.name(), time: time(gap) + &margin, end: at(gap), doubt }
        };
        Some(Self {
            stretches,
            limits: limits.iter().map(|&(name, nanos)| Limit { name, time: time(nanos), at: at(nanos) }).collect(),
            bars: gaps.iter().map(bar).collect(),
            caption: caption(timing, index, pieces.len() - shown.len(), !gaps.is_empty()),
        })
    }
}

/// As many pieces as there is room for. The longest gap in `place` is always among them.
fn around_longest_gap(pieces: &[Piece], place: Place) -> &[Piece] {
    let gaps = pieces.array_windows().map(|[one, next]| one.gap_to(next)).enumerate();
    let longest = gaps.filter(|(_, gap)| gap.0 == place).max_by_key(|(_, gap)| gap.1).map_or(0, |(at, _)| at);
    let first = (longest + 2).saturating_sub(MOST_PIECES);
    &pieces[first..pieces.len().min(first + MOST_PIECES)]
}

fn stretches(pieces: &[Piece], is_judged: impl Fn((Place, u64)) -> bool, framing: Framing) -> Vec<Stretch> {
    let whole = pieces.first().zip(pieces.last()).map_or(0, |(first, last)| last.to_ns.saturating_sub(first.from_ns));
    let share = |nanos: u64| (nanos as f64 / whole.max(1) as f64 * 1e3) as u32;
    let mut stretches = Vec::new();
    for (index, piece) in pieces.iter().enumerate() {
        let class = piece.direction.name();
        let (mut label, nanos) = (class.to_owned(), piece.to_ns - piece.from_ns);
        let spell = |bytes| traffic::spell(framing, bytes, MOST_BYTES);
        let text = match piece.bytes.len() {
            len if len <= (MOST_BYTES / pieces.len()).max(2 * END_BYTES) => spell(&piece.bytes),
            len => {
                label += &format!(" {len} bytes");
                format!("{} … {}", spell(&piece.bytes[..END_BYTES]), spell(&piece.bytes[len - END_BYTES..]))
            }
        };
        if nanos > 0 {
            label += &format!(" in {}", time(nanos));
        }
        stretches.push(Stretch { class, text, label, share: share(nanos) });
        if let Some((place, nanos)) = pieces.get(index + 1).map(|next| piece.gap_to(next)) {
            let class = if is_judged((place, nanos)) { "judged" } else { "gap" };
            stretches.push(Stretch { class, text: time(nanos), label: "gap".into(), share: share(nanos) });
        }
    }
    stretches
}

fn caption(timing: LineTiming, index: usize, omitted: usize, has_bars: bool) -> String {
    let mut caption = format!("Exchange {} of the case. ", index + 1);
    caption += &match timing.paced {
        true => format!("A character takes {}. ", time(timing.character_ns)),
        false => "Characters take no time on this link. ".to_owned(),
    };
    caption += &match (has_bars, timing.uncertainty_ns) {
        (false, _) => "It shows no gap of the kind that the rule limits.".to_owned(),
        (true, 0) => "The gaps are exact.".to_owned(),
        (true, nanos) => format!("The link blurs a gap by up to {} either way, which is hatched.", time(nanos)),
    };
    if omitted > 0 {
        caption += &format!(" result.json has {}.", counted(omitted, "more piece"));
    }
    caption
}
