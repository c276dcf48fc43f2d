//! Listen-only mode, the counters and the event log of APP 6.8 to 6.10. A request is counted on arrival, as in SER 6.1.

use std::time::Duration;

use mbspec_device::wire::{BROADCAST, Framing};
use mbspec_device::{Event, Responder, Server};
use rstest::rstest;

use crate::support::{Device, UNIT, ask, assert_reply, contents, hex, server};

/// Two good requests, three refused ones, a broadcast, two requests for another unit and a bad CRC.
fn after_traffic() -> Server<Device> {
    let mut server = server();
    for request in ["03 0000 0001", "06 0000 0001", "03 1000 0001", "06 0FFF 0006", "06 0FFF 0007"] {
        assert!(ask(&mut server, UNIT, request).is_some());
    }
    for unit in [BROADCAST, 1, 247] {
        assert_eq!(ask(&mut server, unit, "06 0000 0001"), None);
    }
    assert_eq!(server.on_frame(Framing::Rtu, &hex("07 03 0800 0002 0000"), Duration::ZERO), None);
    server
}

#[rstest]
#[case::bus_messages("000B", "0009", "0001")]
#[case::bus_errors("000C", "0001", "0000")]
#[case::exceptions("000D", "0003", "0000")]
#[case::server_messages("000E", "0007", "0001")]
#[case::no_responses("000F", "0001", "0000")]
#[case::naks("0010", "0001", "0000")]
#[case::busy("0011", "0001", "0000")]
#[case::overruns("0012", "0000", "0000")]
fn a_counter_counts_until_it_is_cleared(#[case] sub: &str, #[case] count: &str, #[case] cleared: &str) {
    for clear in ["08 000A 0000", "08 0001 0000", "08 0001 FF00"] {
        let server = &mut after_traffic();
        assert_reply(server, &format!("08 {sub} 0000"), &format!("08 {sub} {count}"));
        assert_reply(server, clear, clear);
        assert_reply(server, &format!("08 {sub} 0000"), &format!("08 {sub} {cleared}"));
    }
}

#[rstest]
fn the_register_is_zero_and_the_overrun_clear_is_echoed(#[values("08 0002 0000", "08 0014 0000")] request: &str) {
    assert_reply(&mut server(), request, request);
}

#[test]
fn a_counter_wraps() {
    let server = &mut server();
    for _ in 0..=0xFFFF {
        server.on_request(Framing::Rtu, UNIT, &[7], Duration::ZERO);
    }
    assert_reply(server, "08 000B 0000", "08 000B 0001");
}

#[test]
fn the_event_counter_leaves_out_refusals_and_itself() {
    let server = &mut after_traffic();
    assert_reply(server, "0B", "0B 0000 0003");
    assert_reply(server, "0B", "0B 0000 0003");
    assert_reply(server, "08 000A 0000", "08 000A 0000");
    assert_reply(server, "0B", "0B 0000 0000");
}

#[test]
fn the_log_has_the_newest_event_first() {
    assert_reply(&mut after_traffic(), "0C", "0C 13 0000 0003 0009 80 40 C0 48 80 44 80 41 80 40 80 40 80");
}

#[test]
fn the_log_keeps_64_events() {
    let server = &mut server();
    (0..100).for_each(|_| assert_reply(server, "07", "07 6D"));
    assert_reply(server, "0C", &format!("0C 46 0000 0064 0065 {}", "80 40".repeat(32)));
}

#[rstest]
#[case("08 0001 0000", "0C 0A 0000 0000 0001 80 00 40 80")]
#[case("08 0001 FF00", "0C 08 0000 0000 0001 80 00")]
fn a_restart_keeps_or_clears_the_log(#[case] restart: &str, #[case] log: &str) {
    let server = &mut server();
    assert_reply(server, restart, restart);
    assert_reply(server, "0C", log);
}

#[test]
fn only_a_restart_ends_listen_only_mode() {
    let server = &mut server();
    let before = contents(server);
    for request in ["08 0004 0000", "07", "2C", "06 0000 FFFF", "08 000A 0000", "08 0001 1234", "07"] {
        assert_eq!(ask(server, UNIT, request), None, "{request}");
    }
    assert_eq!(ask(server, BROADCAST, "06 0000 FFFF"), None);
    assert_eq!(ask(server, UNIT + 1, "08 0001 0000"), None);
    assert_eq!(ask(server, UNIT, "07"), None);
    assert!(contents(server) == before);
    assert_eq!(ask(server, UNIT, "08 0001 0000"), None);
    assert_reply(server, "07", "07 6D");
}

#[test]
fn the_model_hears_of_each_event() {
    let server = &mut server();
    server.on_frame(Framing::Rtu, &hex("07 07 0000"), Duration::ZERO);
    ask(server, UNIT + 1, "07");
    ask(server, UNIT, "08 000A 0000");
    ask(server, UNIT, "08 0001 0000");
    use Event::*;
    let events = [BadChecksum, IntactFrame, IntactFrame, Addressed, CountersCleared, IntactFrame, Addressed, Restarted];
    assert_eq!(server.model().events, events);
}
