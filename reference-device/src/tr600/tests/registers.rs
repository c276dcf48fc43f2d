use mbspec_wire::{Exception, Table};
use proptest::prelude::*;
use rstest::rstest;

use super::std::format;
use super::{Duration, Fixture};
use crate::{InputError, Model};

#[rstest]
#[case::connection(0x00, 0x05, -2, 999)]
#[case::limit(0x06, 0x0B, -199, 860)]
#[case::source(0x0C, 0x11, 0, 12)]
#[case::hysteresis(0x12, 0x17, 1, 99)]
#[case::on_delay(0x18, 0x1D, 1, 999)]
#[case::off_delay(0x1E, 0x23, 0, 999)]
#[case::latching(0x24, 0x29, 0, 1)]
#[case::function(0x2A, 0x2F, 1, 4)]
#[case::fault_function(0x30, 0x30, 1, 2)]
#[case::code_lock(0x31, 0x31, 0, 1)]
fn a_setting_keeps_to_its_range(#[case] first: u8, #[case] last: u8, #[case] least: i16, #[case] most: i16) {
    let mut fixture = Fixture::new();
    for address in first..=last {
        assert!((least..=most).contains(&fixture.get(address)));
        for (edge, beyond) in [(least, least - 1), (most, most + 1)] {
            fixture.put(address, edge);
            assert_eq!(fixture.try_write(address, &[beyond]), Err(Exception::ILLEGAL_VALUE));
            assert_eq!(fixture.get(address), edge);
        }
    }
}

#[test]
fn the_map_ends_at_0x67_and_its_writable_part_at_0x4b() {
    let mut fixture = Fixture::new();
    assert_eq!(fixture.read(0, 104).len(), 104);
    assert_eq!(fixture.try_read(0, 105), Err(Exception::ILLEGAL_ADDRESS));
    assert_eq!(fixture.try_write(0x4B, &[1]), Ok(()));
    assert_eq!(fixture.try_write(0x4B, &[1, 1]), Err(Exception::ILLEGAL_ADDRESS));
}

#[test]
fn one_bad_value_stores_nothing() {
    let mut fixture = Fixture::new();
    fixture.set("sensor.1", 50);
    fixture.set("sensor.1", 30);
    let before = fixture.read(0, 104);
    assert_eq!(fixture.try_write(0x30, &[2, 1, 1, 0]), Err(Exception::ILLEGAL_VALUE));
    assert_eq!(fixture.read(0, 104), before);
}

#[test]
fn without_range_checks_a_setting_takes_anything_and_an_extreme_ignores_it() {
    let mut fixture = Fixture::new();
    fixture.set("range_checks", 0);
    assert_eq!(fixture.try_write(0x31, &[602, 77]), Ok(()));
    assert_eq!(fixture.read(0x31, 2), [602, 20]);
}

#[rstest]
#[case(0x52, &[1, 2, 3])]
#[case(0x53, &[4, 5])]
#[case(0x54, &[4, 5, 6])]
#[case(0x55, &[1, 2, 3, 4, 5, 6])]
#[case(0x56, &[1, 2])]
#[case(0x57, &[3, 4])]
#[case(0x58, &[5, 6])]
fn a_group_reads_as_its_warmest_sensor(#[case] address: u8, #[case] members: &[u8]) {
    for sensor in 1..=6 {
        let mut fixture = Fixture::new();
        fixture.set(&format!("sensor.{sensor}"), 70);
        assert_eq!(fixture.get(0x4B + sensor), 70);
        assert_eq!(fixture.get(address), if members.contains(&sensor) { 70 } else { 20 }, "sensor {sensor}");
    }
}

#[test]
fn a_sensor_without_a_temperature_shows_its_code_and_drops_out_of_its_groups() {
    let mut fixture = Fixture::new();
    fixture.set("sensor.1.short", 1);
    fixture.set("sensor.2.open", 1);
    fixture.set("sensor.3", -40);
    fixture.try_write(0x04, &[-1, -1]).unwrap();
    assert_eq!(fixture.read(0x4C, 6), [32767, 32766, -40, 20, 32748, 32748]);
    assert_eq!(fixture.read(0x52, 7), [-40, 20, 20, 20, 32767, 20, 32748]);
    assert_eq!(fixture.read(0x32, 13), [20; 13]);
    fixture.set("sensor.1.short", 0);
    assert_eq!(fixture.get(0x4C), 20);
}

#[test]
fn extremes_miss_nothing_between_reads_and_reset_singly() {
    let mut fixture = Fixture::new();
    [95, -10, 40].into_iter().for_each(|degrees| fixture.set("sensor.3", degrees));
    assert_eq!(fixture.read(0x32, 13), [20, 20, 95, 20, 20, 20, 95, 20, 20, 95, 20, 95, 20]);
    assert_eq!(fixture.read(0x3F, 13), [20, 20, -10, 20, 20, 20, 20, 20, 20, 20, 20, 20, 20]);
    fixture.put(0x34, 1);
    assert_eq!([0x34, 0x38, 0x41].map(|address| fixture.get(address)), [40, 95, -10]);
    fixture.put(0x41, 1);
    assert_eq!(fixture.get(0x41), 40);
}

#[test]
fn an_extreme_that_is_reset_during_a_fault_starts_from_the_next_temperature() {
    let mut fixture = Fixture::new();
    fixture.set("sensor.1.open", 1);
    fixture.put(0x32, 1);
    assert_eq!(fixture.get(0x32), 32766);
    fixture.set("sensor.1", 5);
    fixture.set("sensor.1.open", 0);
    assert_eq!(fixture.get(0x32), 5);
}

#[test]
fn a_preload_sets_the_causes_and_refuses_their_effects() {
    let mut fixture = Fixture::new();
    let model = fixture.server.model_mut();
    for (start, values) in [(0x32, &[300][..]), (0x4C, &[55, 32767, 32748]), (0x59, &[4]), (0x67, &[0x0105])] {
        assert_eq!(model.preload(Table::Holding, start, values), Ok(()));
    }
    for (table, start) in [(Table::Holding, 0x52), (Table::Holding, 0x60), (Table::Holding, 0x68), (Table::Input, 0)] {
        assert_eq!(model.preload(table, start, &[1]), Err(Exception::ILLEGAL_ADDRESS));
    }
    assert_eq!(fixture.read(0x4C, 3), [55, 32767, 32748]);
    assert_eq!([0x02, 0x32, 0x52, 0x5F, 0x60, 0x67].map(|address| fixture.get(address)), [-1, 300, 55, 1, 1, 0x0105]);
}

#[test]
fn a_bad_input_is_refused() {
    let mut fixture = Fixture::new();
    let model = fixture.server.model_mut();
    for name in ["", "sensor.", "sensor.0", "sensor.7", "sensor.11", "sensor.1.", "sensor.é", "relay.1"] {
        assert!(matches!(model.set_input(name, 1), Err(InputError::UnknownName { .. })), "{name}");
    }
    for (name, value) in [("sensor.1", 1000), ("sensor.1", -271), ("sensor.1.open", 2), ("reset", -1)] {
        assert!(matches!(model.set_input(name, value), Err(InputError::BadValue { .. })), "{name}");
    }
}

proptest! {
    #[test]
    fn whatever_the_settings_hold_the_states_are_codes_of_the_manual(
        settings in prop::collection::vec(prop_oneof![any::<i16>(), -2..14_i16], 50),
        temperatures in prop::collection::vec(-270..=999, 1..8),
    ) {
        let mut fixture = Fixture::new();
        fixture.set("range_checks", 0);
        fixture.try_write(0, &settings).unwrap();
        for degrees in temperatures {
            fixture.set("sensor.1", degrees);
            fixture.wait(Duration::from_secs(1));
            prop_assert!(fixture.read(0x59, 6).iter().all(|state| (0..=4).contains(state)));
        }
        prop_assert_eq!(fixture.read(0, 50), settings);
    }
}
