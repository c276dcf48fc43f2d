//! A terminal that is closed, and the signals that may and may not cut a restore short.

use std::os::unix::process::CommandExt;
use std::process::Command;

use mbspec_reports::Outcome;
use rustix::process::{Signal, kill_process_group};

use super::*;
use crate::support::PATIENCE;
use crate::support::cable::Cable;
use crate::support::mbspec::PROGRAM;

/// A job as a shell starts it, in a process group of its own. `line` runs mbspec as `"$@"`.
fn job(fixture: &Fixture, line: &str, scenario: &TomlFile, target: &[&str]) -> Running {
    let mut command = Command::new("sh");
    command.args(["-c", line, "sh", PROGRAM, "run", "--allow", "writes", "--timeout", "30s"]).args(target);
    command.args(["--profile", fixture.profile.path(), "--scenarios", scenario.path()]).process_group(0);
    Running::command_with_state(&fixture.state, &mut command)
}

fn send(job: &Running, signal: Signal) {
    kill_process_group(job.pid(), signal).unwrap();
}

impl Fixture {
    /// Waits for the write and ends the run with `stop`. Then calls `meanwhile`, while the restore waits for a reply.
    fn during_restore(&self, run: &mut Running, stop: impl FnOnce(&Running), meanwhile: impl FnOnce(&mut Running)) {
        assert!(eventually(PATIENCE, || !self.is_as_it_was()));
        let (_held, before) = (self.registers.lock().unwrap(), self.requests.load(Ordering::SeqCst));
        stop(run);
        assert!(eventually(PATIENCE, || self.requests.load(Ordering::SeqCst) > before));
        meanwhile(run);
    }
}

#[rstest]
#[case(Signal::HUP, Signal::HUP)]
#[case(Signal::TERM, Signal::TERM)]
#[case(Signal::INT, Signal::HUP)]
#[case(Signal::HUP, Signal::INT)]
fn with_its_terminal_gone_a_run_still_restores_and_reports(#[case] first: Signal, #[case] second: Signal) {
    let (fixture, terminal, scenario) = (Fixture::new(), Cable::new(), TomlFile::new(WRITE_THEN_WAIT));
    let line = format!(r#"exec "$@" <>{} >&0 2>&0"#, terminal.paths()[0]);
    let mut run = job(&fixture, &line, &scenario, &[&fixture.mock.target("tcp")]);
    let close = |run: &Running| {
        drop(terminal);
        send(run, first);
    };
    fixture.during_restore(&mut run, close, |run| send(run, second));
    assert_eq!(run.finish().assert_exit(3).result().outcome, Outcome::Interrupted);
    assert!(fixture.is_as_it_was() && fixture.journals() == 0);
}

#[test]
fn a_second_ctrl_c_quits_at_once_and_keeps_the_journal() {
    let (fixture, scenario) = (Fixture::new(), TomlFile::new(WRITE_THEN_WAIT));
    let mut run = job(&fixture, r#"exec "$@""#, &scenario, &[&fixture.mock.target("tcp")]);
    fixture.during_restore(&mut run, Running::interrupt, |run| {
        assert!(eventually(PATIENCE / 2, || {
            run.interrupt();
            run.has_ended()
        }));
    });
    run.finish().assert_exit(3);
    assert_eq!(fixture.journals(), 1);
}

#[test]
fn under_nohup_a_closed_terminal_does_not_end_the_run() {
    let (fixture, scenario) = (Fixture::new(), TomlFile::new(READ));
    let held = fixture.registers.lock().unwrap();
    let run = job(&fixture, r#"exec nohup "$@""#, &scenario, &[&fixture.mock.target("tcp")]);
    assert!(eventually(PATIENCE, || fixture.requests.load(Ordering::SeqCst) > 0));
    send(&run, Signal::HUP);
    drop(held);
    run.finish().assert_exit(0);
}

#[rstest]
fn a_spawned_target_lives_until_it_has_been_put_back(#[values(Signal::HUP, Signal::INT)] signal: Signal) {
    let (fixture, scenario) = (Fixture::new(), TomlFile::new(WRITE_THEN_WAIT));
    let serve = format!("'{PROGRAM}' serve tcp://127.0.0.1:{{port}}");
    let run = job(&fixture, r#"exec "$@""#, &scenario, &["--spawn", &serve]);
    assert!(eventually(PATIENCE, || fixture.journals() == 1));
    send(&run, signal);
    let run = run.finish().assert_exit(3);
    assert!(notes(&run).contains("put back as it was, and verified") && fixture.journals() == 0, "{run}");
}
