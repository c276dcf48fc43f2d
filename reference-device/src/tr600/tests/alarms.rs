use proptest::prelude::*;
use rstest::rstest;

use super::std::format;
use super::{Duration, Fixture};
use crate::Model;

const ON_DELAY: Duration = Duration::from_millis(2500);
const OFF_DELAY: Duration = Duration::from_secs(4);
const INSTANT: Duration = Duration::from_nanos(1);

/// Alarm 1 watches sensor 3, with a limit of 90 °C, a hysteresis of 5 °C and the delays above.
fn watching() -> Fixture {
    let mut fixture = Fixture::new();
    for (address, value) in [(0x06, 90), (0x0C, 2), (0x12, 5), (0x18, 25), (0x1E, 4)] {
        fixture.put(address, value);
    }
    fixture
}

impl Fixture {
    /// The state of alarm 1 and of relay K1.
    fn alarm(&mut self) -> (i16, i16) {
        (self.get(0x59), self.get(0x60))
    }

    fn hold(&mut self, degrees: i32, time: Duration) -> (i16, i16) {
        self.set("sensor.3", degrees);
        self.wait(time);
        self.alarm()
    }
}

#[test]
fn both_delays_are_exact() {
    let mut fixture = watching();
    fixture.wait(Duration::from_secs(1000));
    assert_eq!(fixture.hold(95, ON_DELAY - INSTANT), (1, 0));
    assert_eq!(fixture.hold(96, INSTANT), (2, 1));
    assert_eq!(fixture.hold(20, OFF_DELAY - INSTANT), (3, 1));
    assert_eq!(fixture.hold(21, INSTANT), (0, 0));
}

#[rstest]
#[case::above_relay_on(1, [90, 91, 86, 85], [0, 1])]
#[case::above_relay_off(2, [90, 91, 86, 85], [1, 0])]
#[case::below_relay_on(3, [90, 89, 94, 95], [0, 1])]
#[case::below_relay_off(4, [90, 89, 94, 95], [1, 0])]
fn the_function_gives_direction_and_polarity(#[case] function: i16, #[case] course: [i32; 4], #[case] relay: [i16; 2]) {
    let mut fixture = watching();
    fixture.put(0x2A, function);
    let (rest, alarm) = ((0, relay[0]), (2, relay[1]));
    assert_eq!(course.map(|degrees| fixture.hold(degrees, OFF_DELAY)), [rest, alarm, alarm, rest]);
}

#[test]
fn an_interrupted_delay_starts_afresh() {
    let mut fixture = watching();
    fixture.hold(95, ON_DELAY - INSTANT);
    assert_eq!(fixture.hold(90, INSTANT), (0, 0));
    assert_eq!(fixture.hold(95, ON_DELAY - INSTANT), (1, 0));
    fixture.wait(INSTANT);
    fixture.hold(20, OFF_DELAY - INSTANT);
    assert_eq!(fixture.hold(95, Duration::ZERO), (2, 1));
    assert_eq!(fixture.hold(20, OFF_DELAY - INSTANT), (3, 1));
}

#[test]
fn a_shortened_delay_counts_from_its_start() {
    let mut fixture = watching();
    fixture.hold(95, Duration::from_secs(1));
    fixture.put(0x18, 10);
    assert_eq!(fixture.alarm(), (2, 1));
}

#[test]
fn only_the_key_releases_a_latch_and_only_once_the_alarm_is_over() {
    let mut fixture = watching();
    fixture.put(0x24, 1);
    fixture.hold(95, ON_DELAY);
    fixture.set("reset", 1);
    assert_eq!(fixture.alarm(), (2, 1));
    assert_eq!(fixture.hold(20, OFF_DELAY), (4, 1));
    assert_eq!(fixture.hold(95, Duration::ZERO), (2, 1));
    fixture.hold(20, OFF_DELAY);
    fixture.put(0x24, 0);
    fixture.set("reset", 0);
    assert_eq!(fixture.alarm(), (4, 1));
    fixture.set("reset", 1);
    assert_eq!(fixture.alarm(), (0, 0));
}

#[test]
fn a_failing_sensor_neither_trips_nor_clears_an_alarm() {
    let mut fixture = watching();
    fixture.set("sensor.3.short", 1);
    assert_eq!(fixture.hold(95, ON_DELAY), (0, 0));
    fixture.set("sensor.3.short", 0);
    fixture.wait(ON_DELAY);
    fixture.set("sensor.3.open", 1);
    assert_eq!(fixture.hold(20, OFF_DELAY), (2, 1));
}

#[test]
fn each_alarm_drives_its_own_relay() {
    for alarm in 0..6 {
        let mut fixture = Fixture::new();
        fixture.set(&format!("sensor.{}", alarm + 1), 101);
        fixture.wait(Duration::from_millis(100));
        let only = |code| core::array::from_fn::<i16, 7, _>(|index| if index == alarm { code } else { 0 });
        assert_eq!(fixture.read(0x59, 14), [only(2), only(1)].concat());
    }
}

#[rstest]
#[case::relay_on(1, [0, 1])]
#[case::relay_off(2, [1, 0])]
fn a_fault_on_a_sensor_in_use_raises_alarm_7(
    #[case] function: i16,
    #[case] relay: [i16; 2],
    #[values("sensor.6.short", "sensor.6.open")] fault: &str,
) {
    let mut fixture = Fixture::new();
    fixture.put(0x30, function);
    fixture.set(fault, 1);
    assert_eq!((fixture.get(0x5F), fixture.get(0x66)), (1, relay[1]));
    fixture.put(0x05, -1);
    assert_eq!((fixture.get(0x5F), fixture.get(0x66)), (0, relay[0]));
}

proptest! {
    #[test]
    fn it_does_not_matter_how_often_time_advances(
        latches in 0..=1_i16,
        course in prop::collection::vec((80..100, 0..60_u32), 1..30),
    ) {
        const TICK: Duration = Duration::from_millis(100);
        let [mut rarely, mut often] = [watching(), watching()];
        rarely.put(0x24, latches);
        often.put(0x24, latches);
        for (degrees, ticks) in course {
            rarely.set("sensor.3", degrees);
            rarely.wait(TICK * ticks);
            often.set("sensor.3", degrees);
            for _ in 0..ticks {
                often.wait(TICK);
                often.server.model_mut().advance(often.now);
            }
        }
        prop_assert_eq!(rarely.read(0, 104), often.read(0, 104));
    }
}
