//! What a command does to a serial port, and what it tells of a line on which nothing answers.

use std::os::fd::OwnedFd;

use mbspec_reports::Level;
use rstest::rstest;
use rustix::fs::{Mode, OFlags, inotify, open};
use rustix::termios::{ControlModes, InputModes, OptionalActions, tcgetattr, tcsetattr};

use crate::support::cable::Cable;
use crate::support::mbspec::{Running, Served, TomlFile, mbspec};
use crate::support::{PATIENCE, eventually};

const SMALL: &str = "name = 'p'\nfunctions = [3]\nblock = [{ table = 'holding', start = 0, count = 9 }]";

fn path_of(served: &Served) -> &str {
    served.target.split([':', '?']).nth(1).unwrap()
}

#[rstest]
fn a_board_that_restarts_on_each_opening_passes(
    #[values(&["run", "--filter", "application/read/first-item"][..], &["load", "--duration", "300ms"])]
    command: &[&str],
    #[values(false, true)] is_real: bool,
) {
    let served = is_real.then(|| Served::start(&["rtu:pty?reset=1500ms&baud=115200"]));
    let target = served.as_ref().map_or("sim:rtu?reset=1500ms", |served| &served.target);
    let run = mbspec(&[command, &[target, "--profile", "generic"]].concat()).assert_exit(0);
    assert!(run.findings(Level::Should).is_empty() && run.result().duration_us > 1_500_000, "{run}");
}

#[test]
fn the_paced_board_is_deaf_after_each_opening() {
    let served = Served::start(&["rtu:pty?reset=1500ms"]);
    for _ in 0..2 {
        let run = mbspec(&["run", &served.target, "--filter", "application/read/first-item"]);
        assert!(run.result().duration_us > 1_500_000, "{run}");
    }
}

#[test]
fn probe_finds_a_board_that_restarts_on_each_opening() {
    let profile = TomlFile::new(SMALL);
    let served = Served::start(&["rtu:pty?reset=1500ms&baud=115200", "--unit", "247", "--profile", profile.path()]);
    let probe = Running::mbspec(&["probe", &served.target, "--quick"]);
    assert!(eventually(PATIENCE, || probe.stderr_so_far().contains("Unit 247 answers")), "{}", probe.stderr_so_far());
    mbspec(&["probe", "sim:rtu?reset=1500ms", "--quick"]).assert_exit(0);
}

#[test]
fn shrinking_keeps_the_port_open() {
    let served = Served::start(&["rtu:pty?baud=115200", "--fault", "exception-without-high-bit"]);
    let closings = inotify::init(inotify::CreateFlags::NONBLOCK).unwrap();
    inotify::add_watch(&closings, path_of(&served), inotify::WatchFlags::OPEN | inotify::WatchFlags::CLOSE).unwrap();
    let run =
        mbspec(&["explore", &served.target, "--profile", "generic", "--seed", "1", "--steps", "20"]).assert_exit(1);
    assert!(run.stdout.contains("--scenarios"), "{run}");
    let mut buffer = [std::mem::MaybeUninit::uninit(); 4096];
    let mut events = inotify::Reader::new(closings, &mut buffer);
    let mut is_opening: Vec<_> =
        std::iter::from_fn(|| Some(events.next().ok()?.events().contains(inotify::ReadFlags::OPEN))).collect();
    is_opening.dedup();
    assert_eq!(is_opening, [true, false]);
}

/// A port whose settings are none that mbspec would choose.
fn unusual(path: &str) -> OwnedFd {
    let port = open(path, OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC, Mode::empty()).unwrap();
    let mut settings = tcgetattr(&port).unwrap();
    settings.set_speed(4800).unwrap();
    settings.control_modes |= ControlModes::CSTOPB | ControlModes::HUPCL;
    settings.input_modes |= InputModes::ICRNL;
    tcsetattr(&port, OptionalActions::Now, &settings).unwrap();
    port
}

#[rstest]
#[case("run", false, 3)]
#[case("run", true, 3)]
#[case("probe", true, 3)]
#[case("serve", true, 0)]
fn the_port_is_left_as_it_was_found(#[case] command: &str, #[case] is_interrupted: bool, #[case] code: i32) {
    let cable = Cable::new();
    let port = unusual(cable.paths()[0]);
    let settings = || format!("{:?}", tcgetattr(&port).unwrap());
    let found = settings();
    let running = Running::mbspec(&[command, &format!("rtu:{}", cable.paths()[0])]);
    assert!(eventually(PATIENCE, || settings() != found));
    if is_interrupted {
        running.interrupt();
    }
    running.finish().assert_exit(code);
    assert_eq!(settings(), found);
}

#[test]
fn a_pty_has_no_pins_to_set() {
    let served = Served::on("rtu");
    mbspec(&["run", &format!("{}&dtr=on", served.target)]).assert_error(3, &["cannot set DTR"]);
}

#[test]
fn a_paced_pty_is_taken_for_a_real_port() {
    let served = Served::start(&["rtu:pty?pace=on"]);
    let run = mbspec(&["load", &format!("{}&pace=on&latency=50ms", served.target), "--duration", "100ms"]);
    assert!(run.report("result.json").contains("a latency timer of 50ms"), "{run}");
}

#[test]
fn an_echo_and_no_device_is_named() {
    let served = Served::start(&["rtu:pty?echo=on", "--unit", "9"]);
    mbspec(&["run", &served.target, "--timeout", "300ms"]).assert_error(3, &["Only our own request comes back"]);
}

#[test]
fn probe_names_another_master_and_its_settings() {
    let served = Served::start(&["rtu:pty?poller=100ms"]);
    mbspec(&["probe", &served.target]).assert_error(3, &["another master", "RTU at 19200 baud"]);
}
