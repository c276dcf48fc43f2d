use crate::Responder;
use mbspec_wire::Framing;
use mbspec_wire::line::Line;

use super::{Fixture, Na917x, Na937x, adapter, controller};
use crate::{Event, Model};

const READ_VENDOR: [u8; 5] = [3, 0x10, 0, 0, 1];

/// With the watchdog's switch on, and slot 4 driving 0x00FF.
fn guarded() -> Fixture<Na917x> {
    let mut fixture = adapter();
    fixture.set("dip", 0x08);
    fixture.set("power_cycle", 1);
    fixture.write(0x800, &[0x00FF]).unwrap();
    fixture
}

fn slot_4(fixture: &Fixture<Na917x>) -> u16 {
    fixture.server.model().driven_output(4, 0).unwrap()
}

fn send_bad_checksums<M: Model>(fixture: &mut Fixture<M>, count: usize) {
    for _ in 0..count {
        assert_eq!(fixture.server.on_frame(Framing::Rtu, &[7, 3, 8, 0, 0, 2, 0xC6, 0x0E], fixture.now), None);
    }
}

#[test]
fn the_watchdog_trips_after_five_seconds_and_the_next_request_lifts_it() {
    let mut fixture = guarded();
    fixture.wait(4999);
    assert_eq!(slot_4(&fixture), 0x00FF);
    fixture.wait(1);
    assert_eq!(slot_4(&fixture), 0);
    fixture.wait(20_000);
    assert_eq!([0x800, 0x1021, 0x1022, 0x1119].map(|address| fixture.word(address)), [0x00FF, 50, 1, 0x8000]);
    assert_eq!(slot_4(&fixture), 0x00FF);
    fixture.diagnose(0x0A, 0).unwrap();
    assert_eq!((fixture.diagnose(0x64, 0), fixture.diagnose(0x65, 0)), (Ok(0), Ok(0)));
}

#[test]
fn only_requests_for_the_device_feed_the_watchdog() {
    let mut fixture = guarded();
    for (unit, driven) in [(7, 0x00FF), (0, 0x00FF), (8, 0)] {
        fixture.unit = unit;
        fixture.wait(1500);
        fixture.send(&[6, 0x08, 0x02, 0, 0]);
        fixture.wait(3000);
        assert_eq!(slot_4(&fixture), driven);
    }
}

#[test]
fn without_recovery_the_outputs_stay_in_their_configured_fault_state() {
    let mut fixture = guarded();
    fixture.write(0x1023, &[0]).unwrap();
    fixture.write(0x2071, &[0x000F, 0x0300]).unwrap();
    fixture.wait(5000);
    fixture.write(0x800, &[0x1000]).unwrap();
    fixture.write(0x1020, &[50]).unwrap();
    assert_eq!((slot_4(&fixture), fixture.word(0x1022)), (0x030F, 0));
    fixture.write(0x1020, &[60]).unwrap();
    assert_eq!(slot_4(&fixture), 0x1000);
}

#[test]
fn the_watchdog_needs_its_switch_at_power_up_or_on_a_controller_a_timeout() {
    let (mut small, mut large) = (adapter(), controller());
    small.set("dip", 0x08);
    small.restart();
    large.word(0x1000);
    small.wait(60_000);
    large.wait(60_000);
    assert_eq!([small.word(0x1022), large.word(0x1022)], [0, 0]);
    large.write(0x1020, &[2]).unwrap();
    large.wait(200);
    assert_eq!(large.diagnose(0x65, 0), Ok(1));
}

#[test]
fn the_outputs_follow_the_commanded_state_and_the_field_power() {
    let mut fixture = guarded();
    fixture.write(0x2071, &[0, 0x8001]).unwrap();
    for (state, driven) in [(1, 0), (4, 0x00FF), (7, 0x8001), (3, 0), (0, 0x00FF)] {
        assert_eq!(fixture.diagnose(0x66, state), Ok(state));
        assert_eq!((fixture.word(0x800), slot_4(&fixture)), (0x00FF, driven));
    }
    fixture.set("fnbus_status", 2);
    assert_eq!((slot_4(&fixture), fixture.word(0x1117), fixture.word(0x1118)), (0x8001, 0, 0x3F));
    fixture.set("field_power", 0);
    assert_eq!((slot_4(&fixture), fixture.word(0x1119)), (0, 0x0082));
}

#[test]
fn only_the_listed_sub_functions_and_data_are_served() {
    let mut fixture = adapter();
    assert_eq!([2, 3, 4, 0x10, 0x14, 0x67].map(|sub| fixture.diagnose(sub, 0)), [Err(1); 6]);
    assert_eq!([1, 0x0B, 0x64, 0x65, 0x66].map(|sub| fixture.diagnose(sub, 8)), [Err(3); 5]);
}

#[test]
fn three_bad_checksums_in_a_row_set_ec_on_an_adapter_only() {
    let (mut small, mut large) = (adapter(), controller());
    for (count, status) in [(2, 0), (2, 0), (3, 0x4000), (0, 0x4000)] {
        send_bad_checksums(&mut small, count);
        assert_eq!(small.word(0x1119), status);
    }
    assert_eq!(small.diagnose(0x0C, 0), Ok(7));
    send_bad_checksums(&mut large, 3);
    assert_eq!(large.word(0x1119), 0);
}

#[test]
fn a_power_cycle_clears_the_counters_the_flags_and_the_outputs() {
    let mut fixture = guarded();
    send_bad_checksums(&mut fixture, 3);
    fixture.set("power_cycle", 1);
    send_bad_checksums(&mut fixture, 1);
    assert_eq!((fixture.diagnose(0x0C, 0), fixture.word(0x1119), fixture.word(0x800)), (Ok(1), 0, 0));
}

#[test]
fn the_dip_switches_suit_the_line_until_they_are_moved() {
    let mut fixture = adapter();
    fixture.server.model_mut().on_event(Event::Attached(Framing::Ascii, Line::default_for(Framing::Ascii)));
    assert_eq!(fixture.word(0x1101), 0xD4D4);
    fixture.set("dip", 0x63);
    assert_eq!([fixture.word(0x1101), fixture.word(0x1119)], [0x63D4, 0]);
    fixture.set("power_cycle", 1);
    assert_eq!([fixture.word(0x1101), fixture.word(0x1119)], [0x6363, 0x0100]);
    let (framing, line) = fixture.server.model().serial_setup();
    assert_eq!((framing, line.baud.get(), Ok(line.format)), (Framing::Rtu, 9600, "7O1".parse()));
}

#[test]
fn the_software_sets_the_address_only_with_the_rotary_switches_at_zero() {
    let mut fixture = adapter();
    fixture.set("rotary", 0);
    assert_eq!(fixture.write(0x1100, &[200]), Err(3));
    fixture.set("power_cycle", 1);
    assert_eq!((fixture.word(0x1100), fixture.write(0x1100, &[248])), (7, Err(3)));
    fixture.write(0x1100, &[200]).unwrap();
    assert_eq!(fixture.send(&READ_VENDOR), None);
    fixture.set("power_cycle", 1);
    assert_eq!(fixture.server.unit(), 200);
    fixture.set("rotary", 42);
    fixture.set("power_cycle", 1);
    fixture.unit = 42;
    assert_eq!(fixture.word(0x1100), 0x2A2A);
}

#[test]
fn a_station_number_waits_for_the_restart_and_means_nothing_over_tcp() {
    let mut fixture = controller();
    fixture.write(0x160A, &[0x0809]).unwrap();
    fixture.restart();
    assert_eq!(fixture.server.unit(), 9);
    for unit in [0, 1, 255] {
        assert_eq!(
            fixture.server.on_request(Framing::Tcp, unit, &READ_VENDOR, fixture.now).unwrap(),
            [3, 2, 0x02, 0xE5]
        );
    }
    assert_eq!(Fixture::new(Na937x::na9371(7)).read(0x1614, 1), Err(2));
}

#[test]
fn a_slot_is_inactive_from_the_restart_until_the_rack_changes() {
    let mut fixture = adapter();
    let counts = |fixture: &mut Fixture<Na917x>| [0x1111, 0x1112, 0x1117].map(|address| fixture.word(address));
    fixture.write(0x202C, &[1]).unwrap();
    fixture.write(0x2071, &[1, 2]).unwrap();
    assert_eq!((fixture.word(0x1116), counts(&mut fixture)), (0b10, [6, 0, 0x3F]));
    fixture.restart();
    assert_eq!((counts(&mut fixture), fixture.word(0x2046), fixture.word(0x2071)), ([5, 1, 0x3D], 8, 1));
    fixture.set("slots", 5);
    assert_eq!((counts(&mut fixture), fixture.word(0x2046), fixture.word(0x2071)), ([5, 0, 0x1F], 16, 0));
}

#[test]
fn only_the_factory_reset_erases_the_settings() {
    let mut fixture = adapter();
    let (addresses, changed) = ([0x1023, 0x1114, 0x1115, 0x1116, 0x2071], [0, 3, 1, 1, 5]);
    addresses.into_iter().zip(changed).for_each(|(address, value)| fixture.write(address, &[value]).unwrap());
    fixture.diagnose(1, 0xFF00).unwrap();
    fixture.set("power_cycle", 1);
    assert_eq!(addresses.map(|address| fixture.word(address)), changed);
    assert_eq!(fixture.diagnose(1, 0x55AA), Ok(0x55AA));
    assert_eq!((addresses.map(|address| fixture.word(address)), fixture.word(0x1112)), ([1, 2, 0, 0, 0], 0));
}
