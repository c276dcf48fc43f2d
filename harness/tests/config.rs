//! A project's `mbspec.toml`.

use std::fs;
use std::process::Command;

use rstest::rstest;
use tempfile::TempDir;

use crate::support::mbspec::{Finished, PROGRAM, Served, mbspec};
use crate::support::mock::THREE_READS;

/// A folder with the file and a scenario.
struct Project(TempDir);

impl Project {
    fn new(config: impl AsRef<[u8]>) -> Self {
        let project = Self(TempDir::new().unwrap());
        fs::write(project.path("mbspec.toml"), config).unwrap();
        fs::write(project.path("reads.toml"), THREE_READS).unwrap();
        project
    }

    fn path(&self, name: &str) -> String {
        self.0.path().join(name).display().to_string()
    }

    /// From another folder.
    fn mbspec(&self, args: &[&str]) -> Finished {
        mbspec(&[args, &["--config", &self.path("mbspec.toml")]].concat())
    }

    /// The exit code and standard output of a command in the project's own folder.
    fn inside(&self, args: &[&str]) -> (Option<i32>, String) {
        let mut command = Command::new(PROGRAM);
        command.args(args).current_dir(&self.0).env("NO_COLOR", "1").env("MBSPEC_STATE_DIR", self.path("state"));
        let output = command.output().unwrap();
        (output.status.code(), String::from_utf8(output.stdout).unwrap())
    }
}

#[test]
fn the_file_gives_options_and_the_command_line_wins() {
    let text = "\u{FEFF}format = 1\r\ntarget = 'sim:rtu'\r\nunit = 9\r\n[meta]\r\nboard = 'B'\r\nrev = 1\r\n\
                [run]\r\nscenarios = ['.']\r\nfilter = 'read/1'\r\nstrict = true\r\n[explore]\r\nunit = 8\r\nsteps = 3\r\n\
                [load]\r\nduration = '100ms'\r\nread = ['holding:0:2']\r\n";
    let project = Project::new(text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    let run = project.mbspec(&["run"]).assert_exit(0);
    let setup = run.result().setup;
    assert_eq!((setup.target.as_str(), setup.unit, setup.strict, run.verdicts().len()), ("sim:rtu", 9, true, 1));
    assert!(run.stdout.contains(&format!("config       {}\n", project.path("mbspec.toml"))), "{run}");

    let result = project.mbspec(&["run", "sim:tcp", "--filter", "read/2", "--meta", "rev=2"]).assert_exit(0).result();
    assert_eq!(
        (result.setup.target.as_str(), result.cases.len(), result.cases[0].id.as_str()),
        ("sim:tcp", 1, "read/2")
    );
    assert_eq!(result.setup.meta.values().collect::<Vec<_>>(), ["B", "2"]);
    assert_eq!(project.mbspec(&["explore"]).assert_exit(0).result().setup.unit, 8);
    assert!(project.mbspec(&["load"]).assert_exit(0).result().duration_us < 2_000_000);
    project.mbspec(&["load", "--stage", "100ms@20"]).assert_exit(0);
    project.mbspec(&["load", "--scenarios", &project.path("reads.toml")]).assert_error(2, &["[case.load]"]);
    let check = mbspec(&["check", &project.path("")]).assert_exit(0);
    assert!(check.stdout.contains("mbspec.toml: project file"), "{check}");
}

#[cfg_attr(windows, ignore = "it splits a command as sh does")]
#[test]
fn the_file_of_the_working_directory_is_read_unless_a_case_is_repeated() {
    let project = Project::new("scenarios = 'reads.toml'\nmin_pass = 3\nout = 'out'");
    let (code, stdout) = project.inside(&["run"]);
    assert!(code == Some(0) && stdout.contains("config       mbspec.toml\n"), "{stdout}");
    let repeat = shlex::split(&mbspec_reports::read(project.path("out")).unwrap().cases[0].repeat).unwrap();
    let (code, stdout) = project.inside(&repeat.iter().skip(1).map(String::as_str).collect::<Vec<_>>());
    assert!(code == Some(0) && stdout.contains("1 case in") && !stdout.contains("mbspec.toml"), "{stdout}");
}

#[test]
fn permissions_and_commands_stay_with_their_own_device() {
    let (own, other) = (Served::on("tcp"), Served::on("tcp"));
    let project =
        Project::new(format!("target = '{}'\nallow = ['writes']\n[run]\nscenarios = 'reads.toml'", own.target));
    let permissions = |args: &[&str]| project.mbspec(args).result().setup.permissions.len();
    assert_eq!([permissions(&["run"]), permissions(&["run", &own.target])], [1, 1]);
    assert_eq!(permissions(&["run", &other.target]), 0);
    assert_eq!(permissions(&["run", "--profile", "generic"]), 0);
    assert_eq!(permissions(&["run", "--unit", "255"]), 0);
    assert_eq!(permissions(&["load", &own.target, &other.target, "--duration", "50ms", "--rate", "100"]), 0);

    let project = Project::new("spawn = 'echo {port} > spawned'\nreset_cmd = 'true'\n[run]\nscenarios = 'reads.toml'");
    let run = project.mbspec(&["run", &other.target]).assert_exit(0);
    assert!(run.stdout.contains("its own device: reset_cmd, spawn"), "{run}");
    assert!(!fs::exists(project.path("spawned")).unwrap());
    project.mbspec(&["run"]).assert_error(3, &["spawned command", "mbspec.toml"]);
    assert!(fs::exists(project.path("spawned")).unwrap());
}

#[rstest]
#[case("unit = '9'\nallow = 'writes,disruptive'\nmeta = 'board=7'\nskip = 2\nmin_pass = '1'")]
#[case("unit = 9.0\nallow = ['writes,disruptive']\nmeta = ['board=6', ' board =7']\nskip = [2, 2.5]")]
#[case("unit = 0x9\nallow = ['disruptive', 'writes']\nmeta.board = 7")]
#[case(
    "unit = 8\nstrict = true\nskip = '*'\nmeta.board = 7\n[run]\nunit = 9\nstrict = false\nskip = []\nmeta = []\n\
        allow = 'writes,disruptive'"
)]
fn a_value_has_several_spellings(#[case] text: &str) {
    let project = Project::new(format!("scenarios = 'reads.toml'\n{text}"));
    let setup = project.mbspec(&["run"]).assert_exit(0).result().setup;
    assert_eq!((setup.unit, setup.strict, setup.permissions.len()), (9, false, 2));
    assert_eq!(Vec::from_iter(setup.meta), [("board".to_owned(), "7".to_owned())]);
}

#[rstest]
#[case("units = '1,2'\nrate = '2.5'\nmax_errors = '0.1%'\nread = 'holding:0:2@3'\nseed = '18446744073709551615'")]
#[case("units = ['1,2', 3]\nrate = 2\nmax_errors = 5\nconnections = '2'\nwarm_up = '1s'\nsteps = '7'")]
#[case("units = 1\nstage = '1s@10..20'\nreconnect_every = 2.0\nout = 5")]
#[case("scenarios = []\nsteady = true")]
fn the_keys_of_load_and_explore_have_them_too(#[case] text: &str) {
    mbspec(&["check", &Project::new(text).path("mbspec.toml")]).assert_exit(0);
}

#[test]
fn a_load_comes_from_scenarios_or_from_options_and_the_command_line_decides() {
    let project = Project::new("target = 'sim:tcp'\nscenarios = 'reads.toml'\n[load]\nstage = '1h@1'\nsteady = false");
    project.mbspec(&["load"]).assert_error(2, &["mbspec.toml", "scenarios", "stage", "Leave one of them out"]);
    assert!(project.mbspec(&["load", "--duration", "50ms"]).assert_exit(0).result().duration_us < 2_000_000);
}

#[test]
fn a_value_that_equals_the_default_still_wins() {
    let project = Project::new("scenarios = 'reads.toml'\ntimeout = '2s'\nmin_pass = 99");
    let repeat = |args: &[&str], exit| project.mbspec(args).assert_exit(exit).result().cases[0].repeat.clone();
    assert!(repeat(&["run"], 1).contains("--timeout 2s"));
    assert!(!repeat(&["run", "--timeout", "1s", "--min-pass", "0"], 0).contains("--timeout"));
}

#[rstest]
#[case("tagret = 'sim:tcp'", "Did you mean `target`?")]
#[case("[load]\nmax-p99 = '1ms'", "Did you mean `max_p99`?")]
#[case("[rnu]\nstrict = true", "Did you mean `run`?")]
#[case("[run]\ntarget = 'sim:tcp'", "above the first table")]
#[case("restore = true", "on the command line")]
#[case("format = 2", "not format 2")]
#[case("strict = 'yes'", "true or false")]
#[case("unit = 300", "300")]
#[case("allow = ['all']", "writes, disruptive")]
#[case("meta.version = 1.10", "in quotes")]
#[case("target = 'tpc://127.0.0.1'", "Did you mean `tcp`?")]
#[case("timeout = 5", "--timeout")]
#[case("unit = [1]", "array")]
#[case("unit = 1.5", "1.5")]
#[case("filter = true", "boolean")]
#[case("filter = [['a']]", "array")]
#[case("skip = 2026-01-01", "datetime")]
#[case("meta.day = 2026-01-01", "in quotes")]
#[case("meta = ['board']", "KEY=VALUE")]
#[case("out = ''", "out")]
#[case("target = '--strict'", "begins with its link")]
#[case("[run]\nseed = 1", "unknown key `seed`")]
#[case("[load]\nwarmup = '1s'", "Did you mean `warm_up`?")]
#[case("[load]\nread = 'holding:0:1@x'", "whole number")]
#[case("[explore]\nsteps = 0", "steps")]
fn a_bad_file_is_refused(#[case] text: &str, #[case] phrase: &str) {
    let project = Project::new(text);
    project.mbspec(&["run"]).assert_error(2, &["mbspec.toml", phrase]);
    mbspec(&["check", &project.path("mbspec.toml")]).assert_error(2, &["mbspec.toml", phrase]);
}

#[test]
fn another_command_does_not_inherit_the_files_device() {
    let project = Project::new("target = 'rtu:/dev/no-such-port'\nscenarios = 'reads.toml'");
    let command = mbspec_link::os::command_line([PROGRAM, "serve", "tcp://127.0.0.1:{port}"]);
    let run = project.mbspec(&["run", "--spawn", &command]).assert_exit(0);
    assert_eq!(run.result().setup.target, "tcp://127.0.0.1:{port}");
}

#[test]
fn no_command_overwrites_the_projects_baseline() {
    let project = Project::new("[run]\nbaseline = 'mbspec-report'\nscenarios = 'reads.toml'");
    assert_eq!(project.inside(&["run", "--no-config", "--scenarios", "reads.toml"]).0, Some(0));
    let baseline = fs::read(project.path("mbspec-report/result.json")).unwrap();
    for args in [["load", "--duration", "100ms"], ["explore", "--steps", "1"]] {
        assert_eq!(project.inside(&args).0, Some(0));
        assert_eq!(fs::read(project.path("mbspec-report/result.json")).unwrap(), baseline);
    }
    let explored = project.path("mbspec-report/result.new.json");
    project.mbspec(&["run", "--baseline", &explored]).assert_error(2, &["result of an exploration"]);
}
