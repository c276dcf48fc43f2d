//! Putting the device back after Ctrl-C, a lost link or a crash.

#[cfg(unix)]
mod signals;
mod turns;

use std::fs;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use rstest::rstest;
use tempfile::TempDir;

use crate::support::mbspec::{Finished, Running, TomlFile};
use crate::support::mock::{Mock, Reaction, reply};
use crate::support::{eventually, socket_address};

const ORIGINAL: [u8; 8] = [0x11, 0x11, 0x22, 0x22, 0x33, 0x33, 0x44, 0x44];

const PROFILE: &str = r#"
name = "four-registers"
functions = [3, 16]
block = [{ table = "holding", start = 0, count = 4, access = "scratch" }]
"#;

const WRITE_THEN_WAIT: &str = r#"
[[case]]
id = "write"
step = [{ send.pdu = "10 0001 0002 04 AAAA BBBB" }, { wait = "10min" }]
"#;

const READ: &str = "[[case]]\nid = 'read'\nstep = [{ send.pdu = '03 0000 0001' }]";

/// A device with four holding registers, and the files that the runs against it share.
struct Fixture {
    /// While a test has this locked, the device keeps a request waiting.
    registers: Arc<Mutex<[u8; 8]>>,
    #[cfg_attr(not(unix), expect(dead_code))]
    requests: Arc<AtomicUsize>,
    /// After its next write it answers nothing.
    will_hang: Arc<AtomicBool>,
    mock: Mock,
    state: TempDir,
    profile: TomlFile,
}

impl Fixture {
    fn new() -> Self {
        let (registers, will_hang) = (Arc::new(Mutex::new(ORIGINAL)), Arc::new(AtomicBool::new(false)));
        let requests = Arc::new(AtomicUsize::new(0));
        let (shared, hangs, count) = (registers.clone(), will_hang.clone(), requests.clone());
        let mock = Mock::start(move |request| {
            count.fetch_add(1, Ordering::SeqCst);
            let mut registers = shared.lock().unwrap();
            let bytes = |start: u8, count: u8| 2 * usize::from(start)..2 * usize::from(start + count);
            Reaction::Send(match request[7..] {
                _ if hangs.load(Ordering::SeqCst) && *registers != ORIGINAL => return Reaction::Ignore,
                [3, 0, start, 0, count] => reply(request, &[&[3, 2 * count], &registers[bytes(start, count)]].concat()),
                [16, 0, start, 0, count, _, ref data @ ..] => {
                    registers[bytes(start, count)].copy_from_slice(data);
                    reply(request, &request[7..12])
                }
                _ => reply(request, &[request[7] | 0x80, 1]),
            })
        });
        Self { registers, requests, will_hang, mock, state: TempDir::new().unwrap(), profile: TomlFile::new(PROFILE) }
    }

    fn start(&self, scenario: &TomlFile, options: &[&str]) -> Running {
        self.start_at(&self.mock.target("tcp"), &self.state, scenario, options)
    }

    fn start_at(&self, target: &str, state: &TempDir, scenario: &TomlFile, options: &[&str]) -> Running {
        let args = ["run", target, "--profile", self.profile.path(), "--scenarios", scenario.path()];
        Running::with_state(state, &[&args, options].concat())
    }

    fn read(&self, options: &[&str]) -> Finished {
        self.start(&TomlFile::new(READ), options).finish().assert_exit(0)
    }

    /// A run that has written, and now waits.
    fn start_writing(&self) -> Running {
        let scenario = TomlFile::new(WRITE_THEN_WAIT);
        let run = self.start(&scenario, &["--allow", "writes"]);
        assert!(eventually(crate::support::PATIENCE, || !self.is_as_it_was()));
        run
    }

    /// `target` with the device's port in place of `PORT`.
    fn spelt(&self, target: &str) -> String {
        target.replace("PORT", &socket_address(&self.mock.target("tcp")).port().to_string())
    }

    fn is_as_it_was(&self) -> bool {
        *self.registers.lock().unwrap() == ORIGINAL
    }

    fn journals(&self) -> usize {
        fs::read_dir(&self.state)
            .unwrap()
            .filter(|entry| entry.as_ref().unwrap().path().extension().is_some_and(|end| end == "json"))
            .count()
    }
}

fn notes(run: &Finished) -> String {
    run.result().setup.notes.join("\n")
}

#[test]
fn after_a_crash_the_next_run_offers_the_restore_and_does_it_only_when_told() {
    let fixture = Fixture::new();
    drop(fixture.start_writing());

    for options in [&[][..], &["--allow", "writes"], &["--restore"]] {
        let offer = notes(&fixture.read(options));
        assert!(offer.contains("2 items differ") && offer.contains("--restore --allow writes"), "{offer}");
        assert!(!fixture.is_as_it_was());
    }
    assert!(notes(&fixture.read(&["--restore", "--allow", "writes"])).contains("has now been restored"));
    assert!(fixture.is_as_it_was());
    assert_eq!((fixture.journals(), notes(&fixture.read(&[]))), (0, String::new()));
}

#[test]
fn the_journal_is_found_when_the_target_is_written_in_another_way() {
    let (fixture, read) = (Fixture::new(), TomlFile::new(READ));
    drop(fixture.start_writing());
    let target = fixture.spelt("tcp://localhost:PORT/");
    fixture.start_at(&target, &fixture.state, &read, &["--restore", "--allow", "writes"]).finish().assert_exit(0);
    assert!(fixture.is_as_it_was() && fixture.journals() == 0);
}

#[test]
fn a_journal_is_not_applied_under_another_profile_or_map() {
    let mut fixture = Fixture::new();
    drop(fixture.start_writing());

    fixture.profile = TomlFile::new(&PROFILE.replace("four-registers", "another"));
    let remark = notes(&fixture.read(&["--restore", "--allow", "writes"]));
    assert!(remark.contains("the profile `four-registers`, and only a run with the same") && !fixture.is_as_it_was());
    fixture.profile = TomlFile::new(&PROFILE.replace("scratch", "write"));
    assert!(notes(&fixture.read(&["--restore", "--allow", "writes,disruptive"])).contains("nothing is restored"));
    assert!(!fixture.is_as_it_was());
    assert_eq!(fixture.journals(), 1);
}

#[rstest]
fn a_journal_of_format_1_is_restored_however_its_target_was_written(
    #[values("tcp://127.0.0.1:PORT", "tcp://127.0.0.1:PORT/", "TCP://LocalHost:PORT")] address: &str,
) {
    let fixture = Fixture::new();
    let owner = format!(r#"{{"address": "{}", "unit": 1, "profile": "four-registers"}}"#, fixture.spelt(address));
    let journal = format!(
        r#"{{"format": 1, "started": "2026-12-21T12:00:00Z", "owner": {owner}, "identity": [], "coils": [],
            "holding": [[3, 258]], "files": [], "listen_only": false, "delimiter": null}}"#
    );
    fs::write(fixture.state.path().join("restore-1-1.json"), journal).unwrap();
    fs::write(fixture.state.path().join("restore-2-2.json"), r#"{"format": 2}"#).unwrap();

    assert!(notes(&fixture.read(&["--restore", "--allow", "writes"])).contains("it has format 2"));
    assert_eq!(fixture.registers.lock().unwrap()[6..], [1, 2]);
}

#[test]
fn a_lost_device_keeps_its_journal_until_it_is_back() {
    let fixture = Fixture::new();
    fixture.will_hang.store(true, Ordering::SeqCst);
    let scenario = TomlFile::new(&WRITE_THEN_WAIT.replace(r#"{ wait = "10min" }"#, r#"{ send.pdu = "03 0000 0001" }"#));
    let lost = fixture.start(&scenario, &["--allow", "writes", "--timeout", "500ms"]).finish().assert_exit(1);
    assert!(lost.result().left_changed.unwrap().contains("The next run will offer to restore it"), "{lost}");

    fixture.will_hang.store(false, Ordering::SeqCst);
    fixture.read(&["--restore", "--allow", "writes"]);
    assert!(fixture.is_as_it_was());
}

#[cfg(unix)]
mod unix {
    use super::*;
    use crate::support::mbspec::Served;
    use crate::support::peers::{Peer, Stack, profile, snapshot};

    #[test]
    fn ctrl_c_puts_the_data_back_and_leaves_no_journal() {
        let fixture = Fixture::new();
        let run = fixture.start_writing();
        assert_eq!(fixture.journals(), 1);
        run.interrupt();
        run.finish().assert_exit(3);
        assert!(fixture.is_as_it_was());
        assert_eq!(fixture.journals(), 0);
    }

    #[test]
    #[ignore = "needs ci/test"]
    fn an_interrupted_run_leaves_pymodbus_as_it_was() {
        let (peer, state, scenario) =
            (Peer::start(Stack::Pymodbus, "tcp"), TempDir::new().unwrap(), TomlFile::new(WRITE_THEN_WAIT));
        let (target, profile) = (peer.target(), profile());
        let before = snapshot(&target);
        let args = ["run", &target, "--profile", &profile, "--scenarios", scenario.path(), "--allow", "writes"];
        let run = Running::with_state(&state, &args);
        assert!(eventually(crate::support::PATIENCE, || snapshot(&target) != before));
        run.interrupt();
        run.finish().assert_exit(3);
        assert_eq!(snapshot(&target), before);
    }

    #[test]
    fn a_device_that_a_crash_has_left_listening_is_woken() {
        let (served, state) = (Served::on("tcp"), TempDir::new().unwrap());
        let silence =
            TomlFile::new("[[case]]\nid = 'silence'\nstep = [{ send.pdu = '08 0004 0000' }, { wait = '10min' }]");
        let read = TomlFile::new(READ);
        let start = |scenario: &TomlFile, options: &[&str]| {
            let args = ["run", &served.target, "--timeout", "300ms", "--scenarios", scenario.path()];
            Running::with_state(&state, &[&args, options].concat())
        };
        let crashing = start(&silence, &["--allow", "disruptive"]);
        assert!(eventually(crate::support::PATIENCE, || start(&read, &[]).finish().code == Some(3)));
        drop(crashing);

        start(&read, &[]).finish().assert_error(3, &["listen-only", "--restore --allow disruptive"]);
        start(&read, &["--restore", "--allow", "disruptive"]).finish().assert_exit(0);
    }
}
