//! The proof that the suite is worth something: it catches every fault under its own rule, and no legal oddity.

use std::collections::BTreeSet;
use std::sync::Mutex;

use mbspec_scenarios::rules::Level;
use mbspec_scenarios::{Profile, Source, bundled};
use mbspec_simulator::quirks::{Quirk, catalogue};

use super::companions::breaks;
use super::simulated::*;
use crate::events::UNWATCHED;
use crate::run::*;

/// Each quirk with one of its links. `MBSPEC_QUIRKS=GLOB` narrows that to some names, each with all its links.
fn quirks_on_links(is_legal: bool) -> Vec<(Quirk, Vec<Framing>)> {
    let wanted = std::env::var("MBSPEC_QUIRKS").ok();
    let is_wanted = |quirk: &Quirk| {
        quirk.is_legal == is_legal && wanted.as_ref().is_none_or(|glob| crate::config::is_named(&quirk.name, glob))
    };
    let with_links = |quirk: Quirk| {
        // By name, so that a new quirk moves no other to another link.
        let index: usize = quirk.name.bytes().map(usize::from).sum();
        // The first link, which is the quickest to simulate, takes every other turn.
        let turn = if index.is_multiple_of(2) { 0 } else { 1 + index / 2 % (quirk.links.len() - 1).max(1) }
            % quirk.links.len();
        let links = if wanted.is_some() { quirk.links } else { &quirk.links[turn..=turn] };
        (quirk, links.to_vec())
    };
    catalogue().into_iter().filter(is_wanted).map(with_links).collect()
}

fn expected_outcome(quirk: &Quirk) -> Outcome {
    let is_binding = quirk.rule.level() == Level::Must || quirk.name == "dies-of-quick-reconnects";
    match quirk.name.as_str() {
        "exception-0b-after-20" => Outcome::Unreachable,
        // Legal for each request, it contradicts the profile.
        "later-writes-fail" => Outcome::Failed,
        _ if !quirk.is_legal && is_binding => Outcome::Failed,
        _ => Outcome::Passed,
    }
}

fn complaints((quirk, links): (Quirk, Vec<Framing>), digests: &Mutex<Vec<String>>) -> Vec<String> {
    let mut complaints = Vec::new();
    for framing in links {
        let Ran { result, is_alive, is_as_it_began } =
            simulate(&bench(&[&quirk], framing, ""), Selection::default(), |_| {});
        digests.lock().unwrap().push(digest(&result));
        let (seen, expected) = (broken(&result), expected_outcome(&quirk));
        let mut found: Vec<_> =
            seen.iter().filter(|rule| !breaks(&quirk, rule)).map(|rule| sighting(&result, rule)).collect();
        if !quirk.is_legal && expected != Outcome::Unreachable && !seen.contains(quirk.rule.id()) {
            found.push(format!("{} is not among {seen:?}", quirk.rule));
        }
        if result.outcome != expected || expected == Outcome::Passed && !(is_alive && is_as_it_began) {
            found.push(format!(
                "{:?} ({:?}), alive: {is_alive}, unchanged: {is_as_it_began}",
                result.outcome, result.reason
            ));
        }
        complaints.extend(found.into_iter().map(|complaint| format!("{} on {framing}: {complaint}", quirk.name)));
    }
    complaints
}

fn judge_quirks(name: &str, is_legal: bool) {
    let digests = Mutex::default();
    assert!(
        [true, false].iter().any(|is_legal| !quirks_on_links(*is_legal).is_empty()),
        "MBSPEC_QUIRKS names no quirk"
    );
    assert_no_complaints(quirks_on_links(is_legal), |job| complaints(job, &digests));
    if std::env::var_os("MBSPEC_QUIRKS").is_none() {
        assert_golden(name, digests.into_inner().unwrap());
    }
}

#[test]
fn each_bundled_profile_gives_its_golden_result_on_each_link() {
    let mut digests = Vec::new();
    for (name, framing) in
        bundled::profile_names().into_iter().flat_map(|name| Framing::ALL.map(|framing| (name, framing)))
    {
        let profile = Profile::parse(&Source::new(name, bundled::profile_text(name).unwrap())).unwrap();
        let (options, never) = (options(&format!("sim:{framing}"), profile), AtomicBool::new(false));
        let result = Plan::new(Selection::default(), &options.profile, framing, options.unit)
            .and_then(|plan| run(&options, &plan, &never, UNWATCHED));
        digests.push(format!("{} {name}", digest(&result.unwrap())));
    }
    assert_golden("profiles", digests);
}

#[test]
fn every_fault_is_caught_under_the_rules_that_it_breaks_and_no_other() {
    judge_quirks("faults", false);
}

#[test]
fn no_legal_oddity_draws_a_finding_that_it_has_not_declared() {
    judge_quirks("oddities", true);
}

const PAIRS: &str = "name = 'pairs'\nfunctions = [3, 16]
    block = [{ table = 'holding', start = 0, count = 400, width = 2, access = 'scratch' }]";

#[rstest::rstest]
#[case::single_registers(bundled::profile_text(bundled::GENERIC).unwrap())]
#[case::half_of_a_pair(PAIRS)]
fn a_device_that_loses_a_part_of_each_long_write_is_restored_with_short_ones(#[case] profile: &str) {
    let options =
        options("sim:tcp?fault=fc16-long-loses-last", Profile::parse(&Source::new("profile", profile)).unwrap());
    let Ran { result, is_as_it_began, .. } = simulate(&options, Selection::default(), |_| {});
    assert!(result.setup.notes.iter().any(|note| note.contains("as it was, and verified")), "{:?}", result.setup.notes);
    assert!(is_as_it_began && !broken(&result).contains("PDU-FC06-EFFECT"));
}

#[test]
fn each_quirk_has_a_name_of_its_own_and_cites_a_rule() {
    let quirks = catalogue();
    assert_eq!(quirks.iter().map(|quirk| &quirk.name).collect::<BTreeSet<_>>().len(), quirks.len());
    for quirk in quirks {
        let level = quirk.rule.level();
        assert!(quirk.is_legal || level != Level::Open, "{} breaks an open rule", quirk.name);
    }
}

#[test]
fn every_binding_rule_that_a_program_can_test_has_a_fault() {
    let faults: BTreeSet<_> = catalogue().into_iter().filter(|quirk| !quirk.is_legal).map(|quirk| quirk.rule).collect();
    let is_testable =
        |rule: &&Rule| rule.is_from_specification() && rule.level() != Level::Open && rule.manual().is_none();
    let without: Vec<_> = Rule::ALL.iter().filter(is_testable).filter(|rule| !faults.contains(rule)).collect();
    assert!(without.is_empty(), "{without:?}");
}
