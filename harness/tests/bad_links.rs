//! A target that cannot be talked to gives one message that names the likely cause, and exit code 3.

use std::net::{Ipv4Addr, TcpListener, TcpStream};

use mbspec_reports::Outcome;

use crate::support::mbspec::{Served, mbspec};
use crate::support::mock::{Mock, Reaction};
use crate::support::side_by_side;

/// For a target that never answers, which no load on the machine can change.
const SHORT: &str = "100ms";
/// For a target whose bytes must be heard, however busy the machine is.
const LONG: &str = "5s";

#[track_caller]
fn assert_unreachable(target: &str, timeout: &str, phrases: &[&str]) {
    let run = mbspec(&["run", target, "--timeout", timeout]).assert_error(3, phrases);
    assert_eq!(run.stderr.lines().count(), 1, "{run}");
    let result = run.result();
    assert_eq!((result.outcome, result.cases.len()), (Outcome::Unreachable, 0), "{run}");
}

#[test]
fn a_closed_port() {
    // Nothing listens on the port of a connection's near end, and no other test can take it.
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let connection = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    let address = connection.local_addr().unwrap().to_string();
    assert_unreachable(&format!("tcp://{address}"), LONG, &["nothing listens", &address, "server is running"]);
}

#[test]
fn a_mute_server() {
    let mock = Mock::start(|_| Reaction::Ignore);
    assert_unreachable(&mock.target("tcp"), SHORT, &["does not answer", "--unit"]);
}

#[test]
fn a_server_that_hangs_up() {
    let mock = Mock::start(|_| Reaction::HangUp);
    assert_unreachable(&mock.target("tcp"), LONG, &["closes the connection", "other client"]);
}

#[test]
fn a_server_of_another_protocol() {
    side_by_side(["tcp", "rtu+tcp", "ascii+tcp"], |link| {
        let mock = Mock::start(|_| Reaction::SendAndHangUp(b"HTTP/1.1 400 Bad Request\r\n\r\n".to_vec()));
        assert_unreachable(&mock.target(link), "2s", &["no Modbus reply", "48 54 54 50"]);
    });
}

#[test]
fn endless_garbage_is_cut_off() {
    side_by_side(["tcp", "rtu+tcp", "ascii+tcp"], |link| {
        let mock = Mock::start(|_| Reaction::Flood);
        assert_unreachable(&mock.target(link), LONG, &["cut off", "4096"]);
    });
}

#[test]
fn the_wrong_framing_on_a_socket() {
    let mix_ups =
        [("rtu+tcp", "tcp", "rtu+tcp://"), ("ascii+tcp", "rtu+tcp", "ascii+tcp://"), ("tcp", "rtu+tcp", " tcp://")];
    side_by_side(mix_ups, |(spoken, tried, advice)| {
        let served = Served::on(spoken);
        assert_unreachable(&served.target.replacen(spoken, tried, 1), SHORT, &[advice]);
    });
}

#[cfg(unix)]
mod serial {
    use super::*;
    use crate::support::cable::Cable;

    #[test]
    fn a_missing_port() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("ttyUSB0").display().to_string();
        assert_unreachable(&format!("rtu:{path}"), SHORT, &[&path, "does not exist", "plugged in"]);
    }

    #[test]
    fn a_file_that_is_no_port() {
        let file = tempfile::NamedTempFile::new().unwrap();
        assert_unreachable(&format!("rtu:{}", file.path().display()), SHORT, &["as a serial port"]);
        assert_eq!(file.as_file().metadata().unwrap().len(), 0);
    }

    #[test]
    fn a_busy_port() {
        let cable = Cable::new();
        let target = format!("rtu:{}", cable.paths()[0]);
        let _holder = Served::start(&[&target]);
        assert_unreachable(&target, SHORT, &["is busy", "other program"]);
    }

    #[test]
    fn a_mute_line() {
        let cable = Cable::new();
        assert_unreachable(&format!("rtu:{}", cable.paths()[0]), SHORT, &["does not answer", "baud rate", "wiring"]);
    }

    #[test]
    fn the_wrong_framing() {
        side_by_side([("rtu", "ascii"), ("ascii", "rtu")], |(spoken, tried)| {
            let served = Served::on(spoken);
            let (port, _settings) = served.target.split_once('?').unwrap();
            assert_unreachable(&port.replacen(spoken, tried, 1), SHORT, &[&format!("try {spoken}:")]);
        });
    }

    #[test]
    fn the_wrong_unit() {
        let served = Served::start(&["rtu:pty", "--unit", "9"]);
        assert_unreachable(&served.target, SHORT, &["at unit 1", "--unit"]);
    }
}
