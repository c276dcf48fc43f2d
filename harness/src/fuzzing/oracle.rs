use std::time::Duration;

use mbspec_oracle::{Gaps, Oracle, Outcome, Setting, describe_stimulus};
use mbspec_scenarios::Profile;
use mbspec_scenarios::stimulus::{Stimulus, frame};
use mbspec_simulator::{PortKind, build};
use mbspec_wire::{Framing, Header};

use super::{Choices, PROFILES};
use crate::session::Observation;

/// The oracle with any stimulus and any reply: it cites only rules that exist, and no broken frame goes unremarked.
pub fn oracle(data: &[u8]) {
    let mut choices = Choices(data);
    let profile = choices.one_of(&PROFILES);
    let framing = *choices.one_of(profile.links.as_deref().unwrap_or(&Framing::ALL));
    let header = Header { unit: profile.unit.unwrap_or(1), transaction: u16::from(framing == Framing::Tcp) };
    let gaps = *choices.one_of(&[Gaps::Exact, Gaps::Coarse, Gaps::Lost]);
    let (line, blur) = (profile.line(framing), Duration::ZERO);
    let mut oracle = Oracle::new(profile, Setting { framing, line, unit: header.unit, gaps, blur, is_alone: true });
    while choices.are_left() {
        let bytes = match choices.byte() % 8 {
            0 => choices.bytes().to_vec(),
            1 => frame(framing, Header { unit: choices.byte(), ..header }, choices.bytes()),
            _ => frame(framing, header, choices.bytes()),
        };
        let stimulus = Stimulus { bytes, ..Stimulus::default() };
        let bytes = match choices.byte() % 4 {
            0 => choices.bytes().to_vec(),
            1 => frame(framing, header, choices.bytes()),
            2 => right_reply(profile, framing, &stimulus),
            _ => spliced(right_reply(profile, framing, &stimulus), &mut choices),
        };
        if !stimulus.bytes.is_empty() {
            let closed = framing == Framing::Tcp && choices.flag();
            judge(&mut oracle, &stimulus, &Observation { bytes, closed, ..Observation::default() });
        }
    }
}

fn judge(oracle: &mut Oracle, stimulus: &Stimulus, observation: &Observation) {
    let (framing, bytes) = (oracle.setting.framing, &observation.bytes);
    let prediction = oracle.predict(stimulus);
    assert!(!describe_stimulus(&prediction, oracle.setting.unit).is_empty());
    let heard = oracle.hear(prediction.sent.as_ref(), observation);
    let is_remarked = !heard.defects.is_empty() || heard.has_second_reply || heard.outcome == Outcome::Garbled;
    // Function 8 can give ASCII frames another last character.
    let may_end_otherwise = framing == Framing::Ascii && !bytes.ends_with(b"\r\n");
    assert!(bytes.is_empty() || framing.decode(bytes).is_ok() || may_end_otherwise || is_remarked, "{bytes:02X?}");
    let miscount = oracle.count(&prediction, &heard);
    let judgement = oracle.judge(&prediction, &heard);
    for violation in judgement.defects.iter().chain(&judgement.violation).chain(&miscount) {
        assert!(!violation.observed.is_empty(), "{violation:?}");
    }
}

/// What a fresh reference device answers. Random bytes would seldom get past the checks of form.
fn right_reply(profile: &Profile, framing: Framing, stimulus: &Stimulus) -> Vec<u8> {
    let mut device = build(profile, profile.unit.unwrap_or(1), &[]).unwrap();
    let port = device.open(PortKind { framing, line: profile.line(framing), batched: true }, Duration::ZERO).unwrap();
    let mut reply = Vec::new();
    device.on_bytes(port, &stimulus.bytes, Duration::ZERO);
    for seconds in 1..3 {
        _ = device.exchange(port, &[], Duration::from_secs(seconds), &mut reply);
    }
    reply
}

fn spliced(mut bytes: Vec<u8>, choices: &mut Choices<'_>) -> Vec<u8> {
    let start = usize::from(choices.byte()).min(bytes.len());
    let end = bytes.len().min(start + usize::from(choices.byte() % 4));
    bytes.splice(start..end, choices.bytes().iter().copied());
    bytes
}
