//! Correct and faulty devices behind adapters as they are: batches, timers, echo, stray bytes, noise and neighbours.
//!
//! `MBSPEC_BENCHES=7,100..200` names the seeds. `ci/cross` runs hundreds; the default is a sample.

use mbspec_simulator::quirks::{Quirk, catalogue, find};
use rstest::rstest;

use super::companions::breaks;
use super::simulated::*;
use crate::config::is_named;
use crate::explore::Random;
use crate::run::*;

const SAMPLE: &str = "0..12";

/// Faults that show only as a gap, or a request that comes too soon, which an adapter hides.
fn rests_on_a_gap(quirk: &Quirk) -> bool {
    ["RTU-T15*", "RTU-T35*"].iter().any(|glob| is_named(quirk.rule.id(), glob)) || is_named(&quirk.name, "timer-*")
}

/// Faults that nobody could tell from a condition of the line: the condition, and globs of the faults.
const HIDDEN: [(&str, &str); 3] = [
    ("noise", "reply-rarely-lost crc-rarely-wrong outage-at-* reboots-every-* reboots-in-three-ways"),
    // The device may hear the stray bytes, and rightly count them.
    ("stray", "error-count-takes-*"),
    // It takes or answers what is meant for a neighbour, which answers too.
    ("neighbours", "any-address address-bit-* function-before-address foreign-write-obeyed server-count-takes-foreign"),
];

/// The framing, and the settings of the line.
fn draw(seed: u64, framings: &[Framing]) -> (Framing, String) {
    let mut random = Random::new(seed);
    let framing = random.pick([Framing::Rtu, Framing::Rtu, Framing::Ascii]);
    let framing = if framings.contains(&framing) { framing } else { framings[framings.len() - 1] };
    let baud = random.pick([1200, 2400, 4800, 9600, 19_200, 38_400, 57_600, 115_200]);
    let format = random.pick(if framing == Framing::Rtu { ["8E1", "8N1", "8N2"] } else { ["7E1", "8N1", "7N2"] });
    let mut settings = format!("&baud={baud}&format={format}&latency={}ms", 1 + random.below(16));
    let byte = |random: &mut Random| random.pick(["00", "00", "FF", "FE", "F8", "80"]);
    let conditions = [
        (3, 4, format!("batch={}", 1 + random.below(64))),
        (1, 3, "echo=on".to_owned()),
        (1, 3, format!("stray_before={}", byte(&mut random))),
        (1, 3, format!("stray_after={}", byte(&mut random))),
        (1, 3, format!("noise={}&seed={seed}", random.pick([1000, 3000, 10_000, 100_000]))),
        (1, 4, format!("neighbours={}", random.pick(["2", "17", "2,3,247"]))),
    ];
    for (chances, of, condition) in conditions {
        if random.below(of) < chances {
            settings += &format!("&{condition}");
        }
    }
    (framing, settings)
}

fn complaints_about_a_correct_device(seed: u64) -> Vec<String> {
    let (framing, settings) = draw(seed, &[Framing::Rtu, Framing::Ascii]);
    let options = bench(&[], framing, &settings);
    let Ran { result, is_alive, is_as_it_began } = simulate(&options, Selection::default(), |_| {});
    let has = |condition| settings.contains(condition);
    // A request that is lost on a line which has shown no noise is a warning that says so.
    let is_due = |rule: &&str| has("noise") || has("stray") && matches!(*rule, "RTU-FRAME" | "ASCII-FRAME");
    let mut found: Vec<_> =
        broken(&result).into_iter().filter(|rule| !is_due(rule)).map(|rule| sighting(&result, rule)).collect();
    let failed = result.cases.iter().filter(|case| case.verdict == Verdict::Fail);
    found.extend(failed.map(|case| format!("{} fails: {:?} {}", case.id, case.broken, case.findings[0].observed)));
    let wiring =
        result.cases.iter().flat_map(|case| &case.findings).filter(|finding| finding.observed.contains("stray"));
    let (passed, warnings) = (result.summary.pass, wiring.count());
    // Noise can leave a byte over too.
    let is_wiring_told = warnings == usize::from(has("stray")) || warnings == 1 && has("noise");
    if result.outcome != Outcome::Passed || !is_alive || !is_as_it_began || passed < 220 || !is_wiring_told {
        found.push(format!(
            "{:?} ({:?}), {passed} passed, {warnings} warnings of stray bytes, alive: {is_alive}, unchanged: {is_as_it_began}",
            result.outcome, result.reason
        ));
    }
    found.into_iter().take(3).map(|complaint| format!("{seed} {}: {complaint}", options.target.text)).collect()
}

/// The seeds go through the faults in turn.
fn complaints_about_a_fault(seed: u64) -> Vec<String> {
    let is_wanted = |quirk: &Quirk| {
        let is_serial = quirk.links.iter().any(|framing| framing.is_serial());
        !quirk.is_legal
            && is_serial
            && quirk.needs.baud.is_none()
            && !rests_on_a_gap(quirk)
            && quirk.name != "exception-0b-after-20"
    };
    let faults: Vec<_> = catalogue().into_iter().filter(is_wanted).collect();
    let fault = &faults[seed as usize * STRIDE % faults.len()];
    assert!(!faults.len().is_multiple_of(STRIDE), "the stride must reach every fault");
    let (framing, settings) = draw(seed, fault.links);
    let options = bench(&[fault], framing, &settings);
    let result = simulate(&options, Selection::default(), |_| {}).result;
    let hides_it = |(condition, globs): &(&str, &str)| {
        settings.contains(condition) && globs.split(' ').any(|glob| is_named(&fault.name, glob))
    };
    let is_hidden = HIDDEN.iter().any(hides_it);
    // Noise makes bad frames too, and a device that hangs on one may do so before its case.
    let has_hung =
        settings.contains("noise") && breaks(fault, "TARGET-ALIVE") && broken(&result).contains("TARGET-ALIVE");
    let is_caught = broken(&result).contains(fault.rule.id()) || has_hung;
    let complaint = format!(
        "{seed} {}: {} is not among {:?} ({:?})",
        options.target.text,
        fault.rule,
        broken(&result),
        result.reason
    );
    Vec::from_iter((!is_caught && !is_hidden).then_some(complaint))
}

/// A prime, so that even a few seeds meet faults of every topic.
const STRIDE: usize = 37;

#[test]
fn no_correct_device_fails() {
    assert_no_complaints(seeds("MBSPEC_BENCHES", SAMPLE), complaints_about_a_correct_device);
}

#[test]
fn each_fault_that_does_not_rest_on_a_gap_is_still_caught() {
    assert_no_complaints(seeds("MBSPEC_BENCHES", SAMPLE), complaints_about_a_fault);
}

#[rstest]
fn noise_is_one_warning_with_its_rate(#[values(Framing::Rtu, Framing::Ascii)] framing: Framing) {
    let result = simulate(&bench(&[], framing, "&noise=2000"), Selection::default(), |_| {}).result;
    let findings: Vec<_> = result.cases.iter().flat_map(|case| &case.findings).collect();
    assert_eq!(Vec::from_iter(findings.iter().map(|finding| &finding.rule)), ["LINE-NOISE"]);
    let one_in: u32 = findings[0].observed.split(' ').find_map(|word| word.parse().ok()).unwrap();
    assert!((1000..4000).contains(&one_in), "{one_in}");
}

#[test]
fn a_driver_that_lets_go_too_late_ends_the_run_and_accuses_nobody() {
    let result = simulate(&bench(&[], Framing::Rtu, "&release=4ms"), Selection::default(), |_| {}).result;
    assert_eq!((result.outcome, broken(&result).len()), (Outcome::Unreachable, 0));
    assert!(result.reason.as_ref().unwrap().contains("drove the line"), "{:?}", result.reason);
}

#[rstest]
#[case::one_byte_is_the_wiring("unbiased-bus", Outcome::Passed)]
#[case::two_are_the_device("bytes-before-reply", Outcome::Failed)]
fn stray_bytes_are_told_apart_behind_an_adapter(#[case] quirk: &str, #[case] outcome: Outcome) {
    let options = bench(&[&find(quirk).unwrap()], Framing::Rtu, "&latency=16ms&stray_after=FF");
    let selection = Selection { filters: vec!["application/read".to_owned()], ..Selection::default() };
    let result = simulate(&options, selection, |_| {}).result;
    assert_eq!((result.outcome, broken(&result)), (outcome, ["RTU-FRAME"].into()));
}
