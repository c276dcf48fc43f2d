//! The telegrams are those of Camille Bauer's Modbus-Grundlagen, 1.7 and 2.4.

use mbspec_scenarios::Source;
use mbspec_scenarios::stimulus::{frame, from_hex_digits};
use mbspec_wire::Header;
use mbspec_wire::line::Line;
use rstest::rstest;

use super::*;

const READ: &str = "03 006B 0002";
const DATA: &str = "03 04 CCCD 428D";
const SERIAL_REPLY: &str = "11 03 04 CC CD 42 8D B5 98";

type Spoiler = fn(usize, u8) -> Option<u8>;

/// Logs the line, and may change or drop each character that the devices send, by its position among them all.
struct Tap {
    devices: Devices,
    spoil: Spoiler,
    sent: Vec<(Duration, Vec<u8>)>,
    heard: Vec<(Duration, u8)>,
}

impl Bus for Tap {
    fn send(&mut self, frame: &[u8], now: Duration) {
        self.sent.push((now, frame.to_vec()));
        self.devices.send(frame, now);
    }

    fn poll(&mut self, now: Duration) -> Option<u8> {
        let byte = self.devices.poll(now)?;
        self.heard.push((now, byte));
        (self.spoil)(self.heard.len() - 1, byte)
    }

    fn next_event(&self) -> Option<Duration> {
        self.devices.next_event()
    }

    fn model(&mut self, now: Duration) -> &mut dyn Model {
        self.devices.model(now)
    }

    fn set_input(&mut self, name: &str, value: i32, now: Duration) -> Result<(), SimulatorError> {
        self.devices.set_input(name, value, now)
    }
}

fn hex(text: &str) -> Vec<u8> {
    from_hex_digits(text.as_bytes())
}

fn tcp(transaction: u16, unit: u8, pdu: &str) -> Vec<u8> {
    frame(Framing::Tcp, Header { unit, transaction }, &hex(pdu))
}

fn profile(settings: &str) -> Profile {
    let block = "table = 'holding'\nstart = 107\ncount = 125\naccess = 'write'\ninitial = [0xCCCD, 0x428D]";
    Profile::parse(&Source::new("t.toml", format!("name = 't'\n{settings}\n[[block]]\n{block}"))).unwrap()
}

fn gateway(settings: &str, units: &[u8]) -> Gateway<Tap> {
    let profile = profile(settings);
    let devices = Devices::new(&profile, units, 17).unwrap();
    let tap = Tap { devices, spoil: |_, byte| Some(byte), sent: Vec::new(), heard: Vec::new() };
    Gateway::new(tap, &profile, &profile.gateway.clone().unwrap_or_default())
}

impl Gateway<Tap> {
    fn try_connect(&mut self) -> Option<PortId> {
        self.open(PortKind { framing: Framing::Tcp, line: Line::default_for(Framing::Tcp), batched: true }, self.now)
    }

    fn request(&mut self, bytes: &[u8]) -> PortId {
        let port = self.try_connect().unwrap();
        self.on_bytes(port, bytes, self.now);
        port
    }

    /// Waits until nothing more is owed to the connection. Closing it shows as an empty reply.
    fn replies(&mut self, port: PortId) -> Vec<Vec<u8>> {
        let mut replies = Vec::new();
        while let Some(due) = self.next_output(port) {
            replies.extend(self.poll(port, due).map(|output| match output {
                Output::Bytes(bytes) => bytes,
                Output::Close => Vec::new(),
            }));
        }
        replies
    }

    fn ask(&mut self, bytes: &[u8]) -> Vec<u8> {
        let port = self.request(bytes);
        self.replies(port).concat()
    }

    fn assert_time(&self, millis: f64) {
        assert!((self.now.as_secs_f64() * 1000.0 - millis).abs() < 0.01, "{:?} is not {millis} ms", self.now);
    }
}

#[test]
fn each_leg_of_a_read_has_the_right_bytes() {
    let mut gateway = gateway("", &[17]);
    let request = hex("00 00 00 00 00 06 11 03 00 6B 00 02");
    assert_eq!(gateway.ask(&request), hex("00 00 00 00 00 07 11 03 04 CC CD 42 8D"));
    assert_eq!(gateway.bus.sent, [(Duration::ZERO, hex("11 03 00 6B 00 02 B7 47"))]);
    assert_eq!(gateway.bus.heard.iter().map(|(_, byte)| *byte).collect::<Vec<_>>(), hex(SERIAL_REPLY));
    gateway.set_input("unit.17.power", 0, gateway.now).unwrap();
    assert_eq!(gateway.ask(&request), hex("00 00 00 00 00 03 11 83 0B"));
    gateway.set_input("power", 1, gateway.now).unwrap();
    assert_eq!(gateway.ask(&request), tcp(0, 17, DATA));
}

// 8 characters out and 9 back, each frame ended by 3.5 more.
#[rstest]
#[case("", 24.0 * 11.0 / 19.2)]
#[case("serial = { baud = 1200, format = '8N1' }", 24.0 * 10.0 / 1.2)]
#[case("serial.baud = 115200", 17.0 * 11.0 / 115.2 + 2.0 * 1.75)]
fn a_read_takes_its_time_on_the_line(#[case] settings: &str, #[case] millis: f64) {
    let mut gateway = gateway(settings, &[17]);
    assert_eq!(gateway.ask(&tcp(7, 17, READ)), tcp(7, 17, DATA));
    gateway.assert_time(millis);
}

#[rstest]
#[case("", 500.0)]
#[case("gateway.timeout = '80ms'", 80.0)]
fn an_absent_unit_gets_0b_after_the_timeout(#[case] settings: &str, #[case] millis: f64) {
    let mut gateway = gateway(settings, &[17]);
    assert_eq!(gateway.ask(&tcp(7, 18, READ)), tcp(7, 18, "83 0B"));
    gateway.assert_time(8.0 * 11.0 / 19.2 + millis);
}

#[test]
fn a_reply_may_last_longer_than_the_timeout() {
    assert_eq!(gateway("serial.baud = 1200", &[17]).ask(&tcp(1, 17, "03 006B 007D")).len(), 259);
}

#[test]
fn a_late_reply_is_not_passed_off_as_the_next_one() {
    let mut gateway = gateway("gateway.timeout = '1ms'", &[17]);
    assert_eq!(gateway.ask(&tcp(1, 17, READ)), tcp(1, 17, "83 0B"));
    gateway.run_until(gateway.now + Duration::from_millis(3));
    assert_eq!(gateway.ask(&tcp(2, 17, "03 006D 0002")), tcp(2, 17, "83 0B"));
    assert_eq!(gateway.bus.sent.len(), 1, "nothing is sent into the late reply");
}

#[test]
fn an_exception_is_passed_on() {
    assert_eq!(gateway("", &[17]).ask(&tcp(1, 17, "03 0000 0001")), tcp(1, 17, "83 02"));
}

#[rstest]
fn a_unit_without_a_route_gets_0a_at_once(#[values(0, 99, 248, 255)] unit: u8) {
    let mut gateway = gateway("gateway.unrouted_unit = 99", &[17]);
    assert_eq!(gateway.ask(&tcp(1, unit, READ)), tcp(1, unit, "83 0A"));
    assert_eq!((gateway.now, gateway.bus.sent.len()), (Duration::ZERO, 0));
}

fn forged(unit: u8, pdu: &str, index: usize) -> Option<u8> {
    frame(Framing::Rtu, Header { unit, transaction: 0 }, &hex(pdu)).get(index).copied()
}

#[rstest]
#[case::bad_crc(|index, byte| Some(byte ^ u8::from(index == 4)))]
#[case::cut_short(|index, byte| (index < 6).then_some(byte))]
#[case::other_unit(|index, _| forged(18, DATA, index))]
#[case::other_function(|index, _| forged(17, "04 04 CCCD 428D", index))]
#[case::gap(|index, _| (!(2..4).contains(&index)).then(|| forged(17, "83 02", if index < 2 { index } else { index - 2 }))?)]
fn a_bad_reply_is_discarded(#[case] spoil: Spoiler) {
    let mut gateway = gateway("", &[17]);
    gateway.bus.spoil = spoil;
    assert_eq!(gateway.ask(&tcp(1, 17, READ)), tcp(1, 17, "83 0B"));
    gateway.bus.spoil = |_, byte| Some(byte);
    assert_eq!(gateway.ask(&tcp(2, 17, READ)), tcp(2, 17, DATA));
}

#[test]
fn thirty_two_devices_have_their_own_data_and_take_turns() {
    let units: Vec<u8> = (1..=32).collect();
    let mut gateway = gateway("", &units);
    let write = |unit: &u8| gateway.request(&tcp(1, *unit, &format!("10 006B 0001 02 00{unit:02X}")));
    let ports: Vec<_> = units.iter().map(write).collect();
    for (unit, port) in units.iter().zip(&ports) {
        gateway.on_bytes(*port, &tcp(2, *unit, "03 006B 0001"), Duration::ZERO);
    }
    // One late call does the work of many.
    gateway.run_until(Duration::from_secs(5));
    for (unit, port) in units.into_iter().zip(ports) {
        let data = format!("03 02 00{unit:02X}");
        assert_eq!(gateway.replies(port), [tcp(1, unit, "10 006B 0001"), tcp(2, unit, &data)]);
    }
    let (line, Tap { sent, heard, .. }) = (Line::default_for(Framing::Rtu), &gateway.bus);
    assert_eq!(sent.len(), 64);
    for [(began, request), (next, _)] in sent.array_windows() {
        let reply: Vec<_> = heard.iter().filter(|(time, _)| (began..next).contains(&time)).collect();
        assert_eq!(reply.len(), if request[1] == 3 { 7 } else { 8 });
        assert!(*next - reply[reply.len() - 1].0 >= line.t35());
    }
}

#[rstest]
#[case::queue("", 65)]
#[case::connection("limits.pipeline = 3", 3)]
fn a_request_beyond_a_limit_gets_06(#[case] settings: &str, #[case] taken: u16) {
    let mut gateway = gateway(settings, &[17]);
    let port = gateway.request(&(0..=taken).flat_map(|id| tcp(id, 17, READ)).collect::<Vec<_>>());
    let expected: Vec<_> =
        [tcp(taken, 17, "83 06")].into_iter().chain((0..taken).map(|id| tcp(id, 17, DATA))).collect();
    assert_eq!(gateway.replies(port), expected);
    gateway.on_bytes(port, &tcp(0, 17, READ), gateway.now);
    assert_eq!(gateway.replies(port), [tcp(0, 17, DATA)]);
}

#[test]
fn a_closed_connection_loses_its_queued_requests_and_its_reply() {
    let mut gateway = gateway("", &[17]);
    let gone = gateway.request(&[tcp(1, 17, "03 006D 0002"), tcp(2, 17, "10 006B 0001 02 0000")].concat());
    let stays = gateway.request(&tcp(1, 17, READ));
    gateway.close(gone);
    assert_eq!(gateway.replies(stays), [tcp(1, 17, DATA)]);
    assert_eq!(gateway.bus.sent.len(), 2);
}

#[test]
fn another_protocol_is_dropped_and_an_impossible_length_ends_the_connection() {
    let mut gateway = gateway("", &[17]);
    assert_eq!(gateway.ask(&[hex("0001 0001 0006 11 03 006B 0002"), tcp(2, 17, READ)].concat()), tcp(2, 17, DATA));
    let port = gateway.request(&[tcp(3, 17, READ), tcp(4, 17, READ), hex("0005 0000 0100"), tcp(6, 17, READ)].concat());
    gateway.run_until(Duration::from_secs(5));
    assert_eq!(gateway.replies(port), [Vec::<u8>::new()]);
    assert_eq!(gateway.bus.sent.len(), 2);
}

#[test]
fn a_connection_beyond_the_limit_is_refused() {
    let mut gateway = gateway("limits.connections = 1", &[17]);
    let first = gateway.try_connect().unwrap();
    assert_eq!(gateway.try_connect(), None);
    gateway.close(first);
    assert!(gateway.try_connect().is_some());
}

#[test]
fn a_device_that_is_switched_off_stops_in_the_middle_of_its_reply() {
    let mut gateway = gateway("", &[5, 17]);
    let port = gateway.request(&[tcp(1, 17, READ), tcp(2, 5, READ)].concat());
    gateway.set_input("power", 0, Duration::from_millis(9)).unwrap();
    assert_eq!(gateway.bus.heard.len(), 4);
    assert_eq!(gateway.replies(port), [tcp(1, 17, "83 0B"), tcp(2, 5, DATA)]);
}

#[rstest]
#[case("unit.18.power", 0, "Its units are: 5, 17.")]
#[case("unit.5.power", 2, "0 (off) or 1 (on)")]
#[case("voltage", 1, "unit.N.power")]
fn a_bad_input_is_explained(#[case] name: &str, #[case] value: i32, #[case] phrase: &str) {
    let error = gateway("", &[5, 17]).set_input(name, value, Duration::ZERO).unwrap_err().to_string();
    assert!(error.contains(phrase), "{error}");
}

#[rstest]
#[case("[gateway]", 255, "1 to 247")]
#[case("gateway.absent_unit = 17", 17, "is attached")]
#[case("gateway = { units = [3, 4], unrouted_unit = 4 }", 3, "is attached")]
fn an_impossible_unit_is_explained(#[case] settings: &str, #[case] unit: u8, #[case] phrase: &str) {
    let error = crate::build(&profile(settings), unit, &[]).err().unwrap().to_string();
    assert!(error.contains(phrase), "{error}");
}
