//! Two runs that want to change one device.

use super::*;
use crate::support::PATIENCE;

const WRITE: &str = "[[case]]\nid = 'write'\nstep = [{ send.pdu = '10 0001 0001 02 CCCC' }]";

/// A second run that writes, with a state folder and a spelling of its own, once it has said that it waits.
fn waiting(fixture: &Fixture, state: &TempDir, scenario: &TomlFile) -> Running {
    let mut run = fixture.start_at(&fixture.spelt("tcp://localhost:PORT/"), state, scenario, &["--allow", "writes"]);
    assert!(eventually(PATIENCE, || run.stderr_so_far().contains("another run is using")));
    assert!(!run.has_ended());
    run
}

#[test]
fn a_run_that_has_crashed_keeps_nobody_waiting() {
    let (fixture, state, scenario) = (Fixture::new(), TempDir::new().unwrap(), TomlFile::new(WRITE));
    let (first, second) = (fixture.start_writing(), waiting(&fixture, &state, &scenario));
    drop(first);
    second.finish().assert_exit(0);
}

#[cfg(unix)]
mod unix {
    use super::*;
    use crate::support::mbspec::PROGRAM;

    #[test]
    fn the_second_run_begins_when_the_first_has_put_the_data_back() {
        let (fixture, state, scenario) = (Fixture::new(), TempDir::new().unwrap(), TomlFile::new(WRITE));
        let (first, second) = (fixture.start_writing(), waiting(&fixture, &state, &scenario));
        first.interrupt();
        first.finish().assert_exit(3);
        second.finish().assert_exit(0);
        assert!(fixture.is_as_it_was());
    }

    #[test]
    fn ctrl_c_ends_the_wait() {
        let (fixture, state, scenario) = (Fixture::new(), TempDir::new().unwrap(), TomlFile::new(WRITE));
        let (_first, second) = (fixture.start_writing(), waiting(&fixture, &state, &scenario));
        second.interrupt();
        second.finish().assert_error(3, &["while it waited", "Nothing was sent"]);
    }

    /// The relay that cuts a device's power may sit behind the same gateway.
    #[test]
    fn a_reset_command_does_not_wait_for_the_run_that_has_started_it() {
        let fixture = Fixture::new();
        fixture.will_hang.store(true, Ordering::SeqCst);
        // A device is reset only for a case that is still to come.
        let hang = TomlFile::new(&format!("{WRITE}\n{READ}\n{}", READ.replace("'read'", "'last'")));
        let read = TomlFile::new(READ);
        let (target, read) = (fixture.mock.target("tcp"), read.path());
        let reset = format!("'{PROGRAM}' run {target} --scenarios {read} --allow writes --timeout 50ms; exit 7");
        let run = fixture.start(&hang, &["--allow", "writes", "--timeout", "500ms", "--reset-cmd", &reset]).finish();
        assert!(run.report("result.json").contains("exit status: 7") && !run.stderr.contains("another run"), "{run}");
    }
}
