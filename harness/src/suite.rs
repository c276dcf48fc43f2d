//! Cases as tests of `cargo test` and `cargo nextest`.

mod in_process;
mod ports;
mod prepared;
mod verdict;
mod words;

use std::ffi::{OsStr, OsString};
use std::fmt;
use std::net::TcpListener;
use std::process::ExitCode;
use std::sync::Arc;

use libtest_mimic::{Arguments, Completion, Failed, Trial};
use mbspec_link::target::{Medium, Turn};

use self::in_process::InProcess;
use self::ports::SharedPorts;
use self::prepared::Prepared;
use crate::config::{Allow, RunSettings};
use crate::error::Error;
use crate::output::{Exit, print_error};
use crate::prepare::launch::watch_for_interrupt;

/// The cases of one `mbspec run`, for [`run_tests`].
///
/// Each test is a run of its own: it reaches the target, runs one case, and puts back what it has changed. Relative
/// paths count from the working directory, which Cargo sets to the package's folder.
#[must_use = "a suite does nothing until it is given to `run_tests`"]
pub struct Suite {
    name: Option<String>,
    settings: RunSettings,
    words: Vec<OsString>,
    /// The methods cannot fail, so what is wrong with their arguments waits here for [`run_tests`].
    mistake: Option<String>,
    server: Option<InProcess>,
}

impl fmt::Debug for Suite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Suite")
            .field("name", &self.name)
            .field("settings", &self.settings)
            .field("arguments", &self.words)
            .finish_non_exhaustive()
    }
}

impl Suite {
    /// For any target of `mbspec run`, such as `tcp://127.0.0.1:1502`, `rtu:/dev/ttyUSB0` or `qemu:firmware.elf`.
    ///
    /// Tests that share a socket or a serial port take turns, also across processes.
    pub fn new(target: impl AsRef<OsStr>) -> Self {
        let mut suite =
            Self { name: None, settings: RunSettings::default(), words: Vec::new(), mistake: None, server: None };
        suite.settings.common.target = Some(suite.text(target.as_ref()));
        suite
    }

    /// For a Modbus TCP server in this process.
    ///
    /// `serve` is called on a thread of its own, with a listener on loopback, when the first test needs it. It should
    /// serve for good. If it returns or panics, the next test calls it again.
    pub fn serving(serve: impl Fn(TcpListener) + Send + Sync + 'static) -> Self {
        Self { server: Some(InProcess::new(serve)), ..Self::new("tcp://127.0.0.1:0") }
    }

    /// Puts `name::` before the name of each test, to tell several suites apart.
    pub fn name(self, name: impl Into<String>) -> Self {
        Self { name: Some(name.into()), ..self }
    }

    /// A bundled profile or a profile file.
    pub fn profile(mut self, profile: impl AsRef<OsStr>) -> Self {
        let profile = self.text(profile.as_ref());
        if self.settings.common.device.profile.replace(profile).is_some() {
            self.mistake = Some(words::SECOND_PROFILE.to_owned());
        }
        self
    }

    /// A scenario file, or a folder of them, in place of the bundled suites. It may be given several times.
    pub fn scenarios(mut self, path: impl AsRef<OsStr>) -> Self {
        self.settings.scenarios.push(path.as_ref().into());
        self
    }

    /// Lets cases write to the profile's scratch blocks, as `--allow writes` does.
    pub fn allow_writes(mut self) -> Self {
        self.settings.common.allow.push(Allow::Writes);
        self
    }

    /// Declares that the device is alone on its line and drives nothing, as `--allow disruptive` does.
    pub fn allow_disruptive(mut self) -> Self {
        self.settings.common.allow.push(Allow::Disruptive);
        self
    }

    /// Further options of `mbspec run`, such as `["--unit", "7", "--baseline", "known.json"]`.
    pub fn args(mut self, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.words.extend(args.into_iter().map(|word| word.as_ref().to_owned()));
        self
    }

    fn text(&mut self, word: &OsStr) -> String {
        if word.to_str().is_none() {
            self.mistake = Some(format!("`{}` is not UTF-8. Give it a name that is.", word.display()));
        }
        word.display().to_string()
    }

    fn prepare(&self) -> Result<Prepared, Error> {
        match &self.mistake {
            Some(mistake) => Err(Error::Usage(mistake.clone())),
            None => Prepared::new(words::add_to(self.settings.clone(), &self.words)?),
        }
    }

    /// A listing marks the cases that are sure to be skipped, since `cargo nextest` cannot learn that later.
    fn trials(self, is_listing: bool, ports: &Arc<SharedPorts>) -> Result<Vec<Trial>, Error> {
        let prepared = self.prepare()?;
        ports.add(&prepared.options.target);
        let skipped = if is_listing { prepared.sure_skips()? } else { Vec::new() };
        let (prefix, ids) = (self.name.map(|name| name + "::").unwrap_or_default(), prepared.case_ids());
        let shared = Arc::new((prepared, self.server, Arc::clone(ports)));
        let trial = |id: String| {
            let (shared, is_skipped) = (Arc::clone(&shared), skipped.contains(&id));
            Trial::ignorable_test(format!("{prefix}{id}"), move || test(&shared.0, shared.1.as_ref(), &shared.2, &id))
                .with_ignored_flag(is_skipped)
        };
        Ok(ids.into_iter().map(trial).collect())
    }
}

fn test(prepared: &Prepared, server: Option<&InProcess>, ports: &SharedPorts, id: &str) -> Result<Completion, Failed> {
    let mut options = prepared.options.clone();
    let serving = server.map(InProcess::take_turn).transpose()?;
    if let (Some(serving), Medium::Socket { port, .. }) = (&serving, &mut options.target.medium) {
        *port = serving.port();
    }
    // Even tests that only read take turns, since a device may have room for just one connection.
    let shared = serving.is_none().then_some(&options.target);
    let mut ports = options.target.is_serial_port().then(|| ports.lock());
    options.turn = Some(match &mut ports {
        Some(ports) => ports.turn()?,
        None => Arc::new(Turn::take(shared, watch_for_interrupt(), |_| {})?),
    });
    verdict::of(&prepared.run_case(options, id)?, id, server.is_none())
}

/// The `main` of a test with `harness = false`: makes each case a test, and runs those that the command line selects.
///
/// A case that fails is a failed test, and so is one whose target cannot be reached. One that is skipped or inconclusive
/// is an ignored test, and one that only warns passes.
///
/// ```no_run
/// use mbspec::{Suite, run_tests};
///
/// fn main() -> std::process::ExitCode {
///     run_tests([Suite::new("tcp://127.0.0.1:1502").profile("device.toml").allow_writes()])
/// }
/// ```
#[allow(clippy::needless_doctest_main)]
pub fn run_tests(suites: impl IntoIterator<Item = Suite>) -> ExitCode {
    let arguments = Arguments::from_args();
    // `cargo nextest` starts a process for each test, which should not load every suite.
    let is_wanted = |suite: &Suite| match (&suite.name, arguments.filter.as_ref().filter(|_| arguments.exact)) {
        (Some(name), Some(test)) => test.starts_with(&format!("{name}::")),
        _ => true,
    };
    let ports = Arc::default();
    let trials = suites.into_iter().filter(is_wanted).map(|suite| suite.trials(arguments.list, &ports));
    match trials.collect::<Result<Vec<_>, _>>() {
        Ok(trials) => libtest_mimic::run(&arguments, trials.into_iter().flatten().collect()).exit_code(),
        Err(error) => {
            print_error(&error);
            ExitCode::from(Exit::Usage as u8)
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use rstest::rstest;

    use super::*;

    const CASE: &str = "tcp/header/protocol-id/protocol=1";

    fn prepared(words: &[&str]) -> Prepared {
        Suite::new(words[0]).args(&words[1..]).prepare().unwrap()
    }

    #[test]
    fn methods_and_words_add_up() {
        let suite = Suite::new("sim:rtu").args(["--unit"]).profile("tr600").allow_writes();
        let options = suite.args(["7", "--allow", "disruptive"]).prepare().unwrap().options;
        let repeat = "mbspec run sim:rtu --profile tr600 --unit 7 --allow writes --allow disruptive";
        assert_eq!(options.command.join(" "), repeat);
    }

    #[rstest]
    #[case(Suite::new("sim:tcp").profile("generic").profile("tr600"), "one profile")]
    #[case(Suite::new("sim:tcp").profile("generic").args(["--profile", "tr600"]), "one profile")]
    #[case(Suite::new("sim:tcp").args(["sim:rtu"]), "sim:rtu")]
    #[case(Suite::new("sim:tcp").args(["--no-config"]), "--no-config")]
    #[case(Suite::new("sim:tcp").args(["--dry-run"]), "--dry-run")]
    #[case(Suite::new("sim:tcp").scenarios("absent.toml"), "absent.toml")]
    fn a_mistake_is_refused(#[case] suite: Suite, #[case] phrase: &str) {
        let complaint = suite.prepare().err().unwrap().to_string();
        assert!(complaint.contains(phrase), "{complaint}");
    }

    /// `None` for an ignored test.
    fn passes(prepared: &Prepared, server: Option<&InProcess>, id: &str) -> Option<Result<(), String>> {
        match test(prepared, server, &SharedPorts::default(), id) {
            Ok(Completion::Completed) => Some(Ok(())),
            Ok(_) => None,
            Err(failed) => Some(Err(failed.message().unwrap().to_owned())),
        }
    }

    #[test]
    fn a_fault_fails_its_test_with_the_rule_and_the_bytes_unless_the_baseline_knows_it() {
        let (target, id) = ("sim:tcp?fault=reply-twice", "tcp/header/reply");
        let faulty = prepared(&[target, "--filter", id]);
        let message = passes(&faulty, None, id).unwrap().unwrap_err();
        assert!(
            message.contains("PDU-REPLY-ONE") && message.contains("01 04 FA 01 02 03 04") && !message.contains('\x1b'),
            "{message}"
        );

        let mut file = tempfile::NamedTempFile::new().unwrap();
        file.write_all(&serde_json::to_vec(&faulty.run_case(faulty.options.clone(), id).unwrap()).unwrap()).unwrap();
        let gated = prepared(&[target, "--filter", id, "--baseline", file.path().to_str().unwrap()]);
        assert_eq!(passes(&gated, None, id), Some(Ok(())));
    }

    #[rstest]
    fn a_case_that_has_passed_in_the_baseline_may_not_go_missing(#[values("--filter", "--skip")] selection: &str) {
        let (whole, mut file) = (prepared(&["sim:tcp"]), tempfile::NamedTempFile::new().unwrap());
        file.write_all(&serde_json::to_vec(&whole.run_case(whole.options.clone(), CASE).unwrap()).unwrap()).unwrap();
        let gated = prepared(&["sim:tcp", selection, CASE, "--baseline", file.path().to_str().unwrap()]);
        assert!(gated.case_ids().iter().any(|id| id == CASE));
        assert_eq!(passes(&gated, None, CASE).unwrap().is_ok(), selection == "--filter");
    }

    #[cfg(unix)]
    #[test]
    fn a_serial_port_stays_open_from_one_test_to_the_next() {
        use mbspec_link::serve::{Listener, Shared, serve};
        let profile = mbspec_scenarios::Profile::default();
        let listener = Listener::open(&"rtu:pty".parse().unwrap(), &profile).unwrap();
        let folder = tempfile::tempdir().unwrap();
        let name = folder.path().join("port");
        std::os::unix::fs::symlink(listener.target.split([':', '?']).nth(1).unwrap(), &name).unwrap();
        let device = Shared::new(mbspec_simulator::build(&profile, 1, &[]).unwrap());
        std::thread::spawn(move || serve(vec![listener], &device));

        let (prepared, ports) = (prepared(&[&format!("rtu:{}", name.display())]), SharedPorts::default());
        ports.add(&prepared.options.target);
        let reaches_it = || test(&prepared, None, &ports, "application/diagnostics/loopback").is_ok();
        assert!(reaches_it());
        // From here on it cannot be opened again.
        std::fs::remove_file(&name).unwrap();
        assert!(reaches_it());
    }

    #[test]
    fn a_skipped_case_is_ignored_and_a_server_that_is_not_there_fails() {
        assert_eq!(passes(&prepared(&["sim:tcp"]), None, "gateway/route"), None);
        let server = InProcess::new(drop);
        assert!(passes(&prepared(&["tcp://127.0.0.1:0"]), Some(&server), CASE).unwrap().is_err());
    }
}
