use std::time::Duration;

use mbspec_oracle::{Gaps, Observation, Oracle, Setting};
use mbspec_scenarios::stimulus::{Stimulus, from_hex_digits};
use mbspec_scenarios::{Profile, Rule, Source};
use mbspec_wire::Framing;
use mbspec_wire::line::Line;

/// A device that has all that the examples use, and no coil 1185.
const PROFILE: &str = r#"
name = "examples"
functions = [1, 2, 3, 4, 5, 6, 7, 8, 11, 12, 15, 16, 17, 20, 21, 22, 23, 24, 43]
map = "complete"
server_id = "2A"
block = [
    { table = "coils", start = 0, count = 1000, access = "scratch" },
    { table = "coils", start = 0x1000, count = 16, access = "scratch" },
    { table = "discrete", start = 0, count = 1000 },
    { table = "holding", start = 0, count = 0x1000, access = "scratch" },
    { table = "input", start = 0, count = 1000 },
]
file = [{ number = 3, records = 20, access = "scratch" }, { number = 4, records = 20, access = "scratch" }]
fifo = [{ address = 0x04DE, entries = [0x01B8, 0x1284] }]
"#;

pub fn hex(text: &str) -> Vec<u8> {
    from_hex_digits(text.as_bytes())
}

pub fn oracle(framing: Framing, unit: u8) -> Oracle {
    let line = Line::default_for(framing);
    let setting = Setting { framing, line, unit, gaps: Gaps::Exact, blur: Duration::ZERO, is_alone: true };
    Oracle::new(&Profile::parse(&Source::new("examples", PROFILE)).unwrap(), setting)
}

/// The rules that the last reply breaks. `exchanges` is `request > reply`, or several of those parted by `;`.
///
/// Every reply before the last must pass, and none may be left in doubt.
#[track_caller]
pub fn broken(framing: Framing, unit: u8, exchanges: &str, to_bytes: impl Fn(&str) -> Vec<u8>) -> Vec<Rule> {
    let mut oracle = oracle(framing, unit);
    let mut rules = Vec::new();
    for exchange in exchanges.split(';') {
        assert_eq!(rules, [], "{framing}: before {exchange}");
        let (request, reply) = exchange.split_once('>').unwrap();
        let [request, reply] =
            [request, reply].map(|text| if text.trim().is_empty() { Vec::new() } else { to_bytes(text.trim()) });
        let prediction = oracle.predict(&Stimulus { bytes: request, ..Stimulus::default() });
        let heard = oracle.hear(prediction.sent.as_ref(), &Observation { bytes: reply, ..Observation::default() });
        let miscount = oracle.count(&prediction, &heard);
        let judgement = oracle.judge(&prediction, &heard);
        assert_eq!((judgement.doubt, judgement.lacks), (None, None), "{framing}: {exchange}");
        rules.extend(
            judgement.defects.into_iter().chain(judgement.violation).chain(miscount).map(|violation| violation.rule),
        );
    }
    rules
}
