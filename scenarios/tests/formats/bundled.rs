//! The profiles and suites that are built in.

use std::collections::HashSet;

use mbspec_scenarios::scenario::Subject;
use mbspec_scenarios::{Profile, bundled};
use mbspec_wire::{Framing, Table};

use crate::support::generic;

#[test]
fn each_profile_loads_under_its_own_name() {
    assert!(bundled::profile_names().contains(&bundled::GENERIC));
    for name in bundled::profile_names() {
        assert_eq!(bundled::profile(name).unwrap().unwrap_or_else(|error| panic!("{error}")).name, name);
    }
}

#[test]
fn each_suite_checks_and_belongs_to_a_profile_or_the_specifications() {
    let profiles: Vec<_> =
        bundled::profile_names().into_iter().map(|name| bundled::profile(name).unwrap().unwrap()).collect();
    for suite in bundled::suite_names() {
        let is_named = profiles.iter().any(|profile| profile.suites.iter().any(|name| name == suite));
        assert!(is_named || bundled::SPECIFICATION_SUITES.contains(&suite), "no profile runs {suite}");
        for scenario in bundled::suite(suite).unwrap() {
            assert!(scenario.check(None).unwrap_or_else(|error| panic!("{error}")) > 0);
        }
    }
}

/// The ids of all the cases that a run with `profile` has, which must differ.
fn ids(profile: &Profile, framing: Framing, probe: Table) -> HashSet<String> {
    let mut ids = HashSet::new();
    let suites = profile.suites.iter().map(String::as_str).chain(bundled::SPECIFICATION_SUITES);
    for scenario in suites.flat_map(|suite| bundled::suite(suite).unwrap()) {
        let cases = scenario.cases(Subject { profile, framing, unit: profile.unit.unwrap_or(1), probe });
        for case in cases.unwrap_or_else(|error| panic!("{} on {framing}: {error}", profile.name)) {
            assert!(ids.insert(case.id.clone()), "{} stands twice", case.id);
        }
    }
    ids
}

#[test]
fn every_profile_gets_the_same_specification_cases_on_every_link() {
    let expected = ids(&generic(), Framing::Tcp, Table::Holding);
    for name in bundled::profile_names() {
        let profile = bundled::profile(name).unwrap().unwrap();
        assert!(Framing::ALL.into_iter().all(|framing| ids(&profile, framing, Table::Holding).is_superset(&expected)));
    }
    for probe in Table::ALL {
        assert_eq!(ids(&Profile::default(), Framing::Rtu, probe), expected);
    }
}
