//! Comparing an outcome with what its step spells out.

use mbspec_oracle::{Doubt, Heard, Judgement, Outcome, Violation};
use mbspec_scenarios::Rule;
use mbspec_scenarios::scenario::{Ask, Expected};
use mbspec_wire::{Exception, Hex, function};

use crate::master::Trial;
use crate::master::case::PresentCase;
use crate::session::Observation;

fn is_met(expected: &Expected, heard: &Heard) -> bool {
    match expected {
        Expected::Pdu { pattern, unit, transaction } => {
            let has_header = unit.is_none_or(|unit| unit == heard.header.unit)
                && transaction.is_none_or(|id| id == heard.header.transaction);
            !heard.pdu.is_empty() && has_header && pattern.matches(&heard.pdu)
        }
        Expected::Value { place, value, tolerance } => {
            heard.outcome == Outcome::Normal && place.encoding.holds(&place.data(&heard.pdu), value, *tolerance)
        }
        _ => is_of_its_kind(expected, heard.outcome),
    }
}

/// Whether the outcome is the expected one, its data aside.
fn is_of_its_kind(expected: &Expected, outcome: Outcome) -> bool {
    match expected {
        Expected::Pdu { pattern, .. } => match pattern.bytes[..] {
            [Some(function::EXCEPTION_FLAG..=0xFF), Some(code)] => outcome == Outcome::Refused(Exception(code)),
            [Some(function::EXCEPTION_FLAG..=0xFF), ..] => matches!(outcome, Outcome::Refused(_)),
            _ => outcome == Outcome::Normal,
        },
        Expected::Normal | Expected::Value { .. } => outcome == Outcome::Normal,
        Expected::Exception(code) => outcome == Outcome::Refused(Exception(*code)),
        Expected::Silence => outcome.is_missing(),
        Expected::Closed => outcome == Outcome::Closed,
    }
}

fn in_words(expected: &Expected) -> String {
    match expected {
        Expected::Pdu { pattern, unit: Some(unit), .. } => format!("the reply {pattern} from unit {unit}"),
        Expected::Pdu { pattern, .. } => format!("the reply {pattern}"),
        Expected::Value { value, tolerance: 0.0, .. } => format!("the value {value}"),
        Expected::Value { value, tolerance, .. } => format!("the value {value}, give or take {tolerance}"),
        Expected::Exception(code) => Exception(*code).to_string(),
        Expected::Normal => Outcome::Normal.to_string(),
        Expected::Silence => Outcome::Silence.to_string(),
        Expected::Closed => Outcome::Closed.to_string(),
    }
}

fn observed(expect: &[Expected], heard: &Heard) -> String {
    let shows_it = |expected: &Expected| match expected {
        Expected::Value { place, .. } => {
            place.encoding.decode(&place.data(&heard.pdu)).map(|value| format!("the value {value}"))
        }
        Expected::Pdu { unit: Some(_), .. } => {
            Some(format!("the reply {} from unit {}", Hex(&heard.pdu), heard.header.unit))
        }
        Expected::Pdu { .. } => Some(format!("the reply {}", Hex(&heard.pdu))),
        _ => None,
    };
    expect.iter().filter(|_| heard.outcome == Outcome::Normal).find_map(shows_it).unwrap_or(heard.outcome.to_string())
}

/// Puts the step's own expectation in place of the oracle's. The reply is still checked in full.
pub(super) fn compare(case: &PresentCase, ask: &Ask, trial: &Trial, judgement: &mut Judgement) {
    let heard = &trial.heard;
    if case.is_relaxed {
        let is_as_printed = ask.expect.iter().any(|expected| is_of_its_kind(expected, heard.outcome));
        if !is_as_printed && judgement.violation.is_none() {
            judgement.doubt.get_or_insert(Doubt::new("the device is not in the state that the example presumes", None));
        }
        return;
    }
    let is_met = ask.expect.iter().any(|expected| is_met(expected, heard));
    // A case for any device holds only for the functions that the device has, and an outcome in doubt proves nothing.
    let is_excused = case.is_generic() && (judgement.lacks.is_some() || judgement.doubt.is_some());
    if is_excused {
        return;
    }
    if judgement.defects.is_empty()
        && ask.expect.iter().any(|expected| !matches!(expected, Expected::Silence | Expected::Closed))
    {
        judgement.defects.clone_from(&heard.defects);
    }
    let is_explained = heard.outcome == Outcome::Garbled && !judgement.defects.is_empty();
    let suspected = judgement.violation.take();
    (judgement.lacks, judgement.doubt) = (None, None);
    judgement.violation = (!is_met && !is_explained).then(|| Violation {
        accepted: ask.expect.iter().map(in_words).collect(),
        observed: observed(&ask.expect, heard),
        outcome: Some(heard.outcome),
        expected: ask.expect.iter().find_map(|expected| {
            if let Expected::Pdu { pattern, .. } = expected { Some(pattern.clone()) } else { None }
        }),
        hint: case.may_opt_in.then(|| format!("The step is at {}.", ask.location)),
        ..Violation::of(case.rule_of(ask, suspected.as_ref().map(|violation| violation.rule)))
    });
}

pub(super) fn too_slow(ask: &Ask, observation: &Observation) -> Option<Violation> {
    let (bound, latency) = ask.within.zip(observation.latency).filter(|(bound, latency)| latency > bound)?;
    Some(Violation::new(Rule::CASE_EXPECT, format!("a reply within {bound:?}"), format!("a reply after {latency:.1?}")))
}
