//! Faults crossed with one another, and with the conditions of a bench.
//!
//! `MBSPEC_PAIRS=7,100..200` names the seeds. `ci/cross` runs thousands; the default is a sample.

use mbspec_simulator::quirks::{Quirk, catalogue, find};

use super::companions::breaks;
use super::simulated::*;
use crate::explore::Random;
use crate::run::*;

const SAMPLE: &str = "0..60";

/// Two faults of one link, or a fault and a condition, or two faults and a condition.
fn draw(seed: u64) -> (Vec<Quirk>, Framing, &'static str) {
    let mut random = Random::new(seed);
    let mut pick = |count: usize| random.below(count as _) as usize;
    let framing = [Framing::Tcp, Framing::Tcp, Framing::Rtu, Framing::Ascii][pick(4)];
    // What needs a bench of its own would not show on another's.
    let fits = |quirk: &Quirk| !quirk.is_legal && quirk.links.contains(&framing) && quirk.needs == Default::default();
    let mut faults: Vec<_> = catalogue().into_iter().filter(fits).collect();
    let mut quirks = vec![faults.swap_remove(pick(faults.len()))];
    let is_tcp = framing == Framing::Tcp;
    let (condition, setting) = match pick(10) {
        0 => (Some(if is_tcp { "slow-tcp-replies" } else { "slow-replies" }.to_owned()), ""),
        1 => (Some("write-settles".to_owned()), ""),
        2 => (Some("write-shows-late".to_owned()), ""),
        3 if is_tcp => {
            (Some(format!("one-connection-{}", ["refusing", "closing", "stalling", "slow-refusing"][pick(4)])), "")
        }
        3..=5 => (Some(format!("outage-at-request-{}", 5 + pick(if is_tcp { 6000 } else { 4500 }))), ""),
        6 => (None, "&freeze=2500ms"),
        _ => (None, ""),
    };
    if condition.is_none() && setting.is_empty() || pick(2) == 0 {
        quirks.push(faults.swap_remove(pick(faults.len())));
    }
    quirks.extend(
        condition.filter(|name| quirks.iter().all(|quirk| quirk.name != *name)).map(|name| find(&name).unwrap()),
    );
    (quirks, framing, setting)
}

fn complaints(seed: u64) -> Vec<String> {
    let (quirks, framing, setting) = draw(seed);
    let options = bench(&Vec::from_iter(&quirks), framing, setting);
    let Ran { result, is_alive, is_as_it_began } = simulate(&options, Selection::default(), |_| {});
    let is_kept = |rule: &&str| !quirks.iter().any(|quirk| breaks(quirk, rule));
    let mut found: Vec<_> = broken(&result).into_iter().filter(is_kept).map(|rule| sighting(&result, rule)).collect();
    if result.outcome == Outcome::Passed && !(is_alive && is_as_it_began) {
        found.push(format!("passed, alive: {is_alive}, unchanged: {is_as_it_began}"));
    }
    found.into_iter().map(|complaint| format!("{seed} {}: {complaint}", options.target.text)).collect()
}

#[test]
fn no_kept_rule_is_blamed_and_a_device_that_passes_is_alive_and_unchanged() {
    assert_no_complaints(seeds("MBSPEC_PAIRS", SAMPLE), complaints);
}
