//! The TR600's profile, model and suite, and the ways to set a model's physical inputs.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::thread;

use mbspec_reports::Verdict;
use rstest::rstest;

use crate::support::mbspec::{Finished, Served, TomlFile, mbspec};
use crate::support::{PATIENCE, eventually, side_by_side, socket_address};

const TUNNEL: &str = "rtu+tcp://127.0.0.1:0";
const EVERYTHING: [&str; 4] = ["--allow", "writes", "--allow", "disruptive"];

const WARM_SENSOR: &str = r#"
[[case]]
id = "warm-sensor"
step = [{ set = { "sensor.3" = 95 } }, { send.read.name = "sensor.3", expect.value = 95 }]
"#;

fn run(target: &str, options: &[&str]) -> Finished {
    mbspec(&[&["run", target, "--profile", "tr600"], options].concat())
}

fn verdicts_in(run: &Finished, group: &str) -> Vec<Verdict> {
    run.result().cases.iter().filter(|case| case.id.starts_with(group)).map(|case| case.verdict).collect()
}

/// Reads holding registers from a `tcp://` listener, without the harness.
fn registers(target: &str, start: u8, quantity: u8) -> Vec<i16> {
    let mut stream = TcpStream::connect(socket_address(target)).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(&[0, 1, 0, 0, 0, 6, 1, 3, 0, start, 0, quantity]).unwrap();
    let mut reply = vec![0; 9 + 2 * usize::from(quantity)];
    stream.read_exact(&mut reply).unwrap();
    reply[9..].as_chunks().0.iter().map(|pair| i16::from_be_bytes(*pair)).collect()
}

/// `mbspec` in a dialogue with the test. It is killed on drop.
struct Dialogue {
    child: Child,
    output: Receiver<u8>,
}

impl Dialogue {
    fn start(args: &[&str], stdin: impl Into<Stdio>) -> Self {
        let mut command = Command::new(env!("CARGO_BIN_EXE_mbspec"));
        let mut child = command.args(args).env("NO_COLOR", "1").stdin(stdin).stdout(Stdio::piped()).spawn().unwrap();
        let stdout = std::io::BufReader::new(child.stdout.take().unwrap());
        let (sender, output) = mpsc::channel();
        thread::spawn(move || stdout.bytes().map_while(Result::ok).try_for_each(|byte| sender.send(byte)));
        Self { child, output }
    }

    /// Serves a TR600 under `--control`. Returns the TARGET of `listen`, and a `tcp://` one for [`registers`].
    fn serve(listen: &str, options: &[&str]) -> (Self, String, String) {
        let args = [&["serve", listen, "tcp://127.0.0.1:0", "--profile", "tr600", "--control"], options].concat();
        let server = Self::start(&args, Stdio::piped());
        let (target, tcp) = (server.read_until("\n"), server.read_until("\n"));
        (server, target, tcp)
    }

    /// What it prints before `end`.
    fn read_until(&self, end: &str) -> String {
        let mut bytes = Vec::new();
        while !bytes.ends_with(end.as_bytes()) {
            let byte = self.output.recv_timeout(PATIENCE);
            bytes.push(byte.unwrap_or_else(|_| panic!("no {end:?} in {:?}", String::from_utf8_lossy(&bytes))));
        }
        String::from_utf8_lossy(&bytes[..bytes.len() - end.len()]).into_owned()
    }

    fn ask(&mut self, line: &str) -> String {
        writeln!(self.child.stdin.as_mut().unwrap(), "{line}").unwrap();
        self.read_until("\n")
    }
}

impl Drop for Dialogue {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[test]
fn the_simulator_passes_every_case_of_the_suite() {
    let run = run("sim:rtu", &["--strict"]).assert_exit(0);
    assert_eq!(verdicts_in(&run, "tr600/telegram/"), [Verdict::Pass; 6]);
    assert_eq!(verdicts_in(&run, "tr600/value/"), [Verdict::Pass; 5]);
    assert_eq!(verdicts_in(&run, "tr600/alarm/on-delay"), [Verdict::Pass]);
    assert!(verdicts_in(&run, "tr600/").iter().all(|verdict| *verdict == Verdict::Pass), "{run}");
    assert_eq!(run.result().summary.inconclusive, 0, "{run}");
}

/// The tunnel takes the specifications' writes too. On a pty each bad frame would cost too long.
#[test]
fn a_served_relay_passes_and_keeps_its_settings_and_extremes() {
    let own = ["--filter", "tr600"];
    let writes = ["--filter", "tr600", "--filter", "*write*", "--filter", "serial/broadcast"];
    let mut runs = vec![(TUNNEL, own.to_vec()), (TUNNEL, [&writes[..], &EVERYTHING].concat())];
    if cfg!(unix) {
        runs.extend([("rtu:pty", own.to_vec()), ("rtu:pty", [&own[..], &EVERYTHING].concat())]);
    }
    side_by_side(runs, |(listen, options)| {
        // Extremes that differ from the temperature, so that a reset would show.
        let history = ["--set", "sensor.3=95", "--set", "sensor.3=-10", "--set", "sensor.3=40"];
        let (_server, target, tcp) = Dialogue::serve(listen, &history);
        let before = registers(&tcp, 0, 104);
        let run = run(&target, &[&options[..], &["--strict"]].concat()).assert_exit(0);
        assert_eq!(verdicts_in(&run, "tr600/identity"), [Verdict::Pass]);
        assert_eq!(verdicts_in(&run, "tr600/range/"), [Verdict::Pass; 10]);
        assert_eq!(verdicts_in(&run, "tr600/write/"), [Verdict::Skip; 11]);
        assert_eq!(registers(&tcp, 0, 104), before);
    });
}

#[test]
fn a_write_to_a_setting_needs_an_opt_in_even_with_everything_allowed() {
    let (_server, target, tcp) = Dialogue::serve(TUNNEL, &[]);
    let scenario = TomlFile::new(
        r#"
        [[case]]
        id = "plain"
        step = [{ send.write = { name = "alarm.1.limit", value = 55 } }]
        [[case]]
        id = "opted-in"
        step = [{ send.write = { name = "alarm.2.on_delay", value = 2.5 }, opt_in = true }]
        "#,
    );
    let run = run(&target, &[&["--scenarios", scenario.path()][..], &EVERYTHING].concat()).assert_exit(0);
    assert_eq!(run.verdicts(), [Verdict::Skip, Verdict::Pass]);
    assert_eq!([registers(&tcp, 0x06, 1), registers(&tcp, 0x19, 1)], [[100], [25]]);
}

#[test]
fn what_the_manual_leaves_open_fails_no_relay() {
    // Another version, a small quantity limit, negative fault codes, and the example's settings out of range.
    let other = TomlFile::new(
        r#"
        name = "other-tr600"
        functions = [3, 16]
        map = "complete"
        limits.quantity.3 = 4
        block = [{ table = "holding", start = 0, count = 104 }]
        value = [
            { name = "source", table = "holding", address = 0x11, initial = 602 },
            { name = "sensor", table = "holding", address = 0x4C, initial = 0x8001 },
            { name = "version", table = "holding", address = 0x67, initial = 0x9912 },
        ]
        "#,
    );
    let served = Served::start(&[TUNNEL, "--profile", other.path()]);
    let run = run(&served.target, &["--filter", "tr600"]).assert_exit(0);
    assert_eq!(verdicts_in(&run, "tr600/range/source"), [Verdict::Warn]);
}

#[rstest]
fn another_device_is_told_first_that_the_identity_does_not_match(#[values("generic", "na9173")] profile: &str) {
    let served = Served::start(&[TUNNEL, "--profile", profile, "--unit", "1"]);
    let run = run(&served.target, &EVERYTHING).assert_exit(1);
    let cases = run.result().cases;
    assert_eq!(cases[0].broken, ["PROFILE-IDENTITY"], "{run}");
    assert!(cases[1..].iter().all(|case| case.verdict == Verdict::Skip), "{run}");
    assert!(run.stdout.contains("PROFILE-IDENTITY"), "{run}");
}

#[test]
fn serve_takes_inputs_at_the_start_and_while_it_runs() {
    let (mut server, _, tcp) = Dialogue::serve(TUNNEL, &["--set", "sensor.3=95", "--set", "sensor.1.short=1"]);
    assert_eq!(registers(&tcp, 0x4C, 3), [32767, 20, 95]);
    for bad in ["sensor.7=1", "sensor.2=5000", "sensor.2"] {
        assert!(server.ask(bad).starts_with("error: "), "{bad}");
    }
    assert_eq!(server.ask("sensor.2 = -5"), "ok");
    assert_eq!(server.ask("sensor.3=120"), "ok");
    assert_eq!(registers(&tcp, 0x4C, 3), [32767, -5, 120]);
    assert!(eventually(PATIENCE, || registers(&tcp, 0x60, 3) == [0, 0, 1]), "relay K3 stays off");
}

#[test]
fn serve_names_the_inputs_when_one_is_unknown() {
    mbspec(&["serve", TUNNEL, "--profile", "tr600", "--set", "sensor.7=1"]).assert_error(2, &["sensor.7", "sensor.N"]);
}

#[test]
fn a_profile_gives_the_model_its_first_inputs() {
    let profile = TomlFile::new("name = \"warm\"\nmodel = \"tr600\"\n[inputs]\n\"sensor.3\" = 95\n\"sensor.4\" = 50");
    let served = Served::start(&["tcp://127.0.0.1:0", "--profile", profile.path(), "--set", "sensor.4=60"]);
    assert_eq!(registers(&served.target, 0x4E, 2), [95, 60]);
}

#[rstest]
#[case::not_asked_for(&[])]
#[case::no_terminal(&["--operator"])]
fn without_an_operator_a_set_step_skips_its_case(#[case] options: &[&str]) {
    let (served, scenario) = (Served::start(&[TUNNEL, "--profile", "tr600"]), TomlFile::new(WARM_SENSOR));
    let run = run(&served.target, &[&["--scenarios", scenario.path()], options].concat()).assert_exit(2);
    assert!(run.stdout.contains("--operator") && !run.stdout.contains("On the device"), "{run}");
}

#[cfg(unix)]
#[rstest]
#[case::done("sensor.3=95", "\n", 0)]
#[case::done_wrongly("sensor.3=60", "\n", 1)]
#[case::declined("sensor.3=95", "s\n", 2)]
fn an_operator_at_a_terminal_is_asked(#[case] deed: &str, #[case] answer: &str, #[case] exit: i32) {
    use rustix::fs::{Mode, OFlags};

    let (mut server, target, _) = Dialogue::serve(TUNNEL, &[]);
    let (scenario, out) = (TomlFile::new(WARM_SENSOR), tempfile::tempdir().unwrap());
    let cable = crate::support::cable::Cable::new();
    let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
    let [terminal, keyboard] = cable.paths().map(|path| rustix::fs::open(path, flags, Mode::empty()).unwrap());
    let options = ["--operator", "--scenarios", scenario.path(), "--out", out.path().to_str().unwrap()];
    let mut run = Dialogue::start(&[&["run", &target, "--profile", "tr600"][..], &options].concat(), terminal);

    assert!(run.read_until("skip the case: ").contains("set sensor.3 = 95"));
    assert_eq!(server.ask(deed), "ok");
    rustix::io::write(&keyboard, answer.as_bytes()).unwrap();
    assert!(eventually(PATIENCE, || run.child.try_wait().unwrap().is_some()), "the run hangs");
    assert_eq!(run.child.wait().unwrap().code(), Some(exit));
}
