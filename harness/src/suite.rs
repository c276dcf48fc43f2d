//! Cases as tests of `cargo test` and `cargo nextest`.

mod in_process;
mod verdict;

use std::ffi::{OsStr, OsString};
use std::fmt;
use std::net::TcpListener;
use std::process::ExitCode;
use std::sync::Arc;

use libtest_mimic::{Arguments, Completion, Failed, Trial};
use mbspec_link::target::{Medium, Turn};

use self::in_process::InProcess;
use crate::cli::{Exit, Prepared, print_error, watch_for_interrupt};
use crate::error::Error;

/// The cases of one `mbspec run`, for [`run_tests`].
///
/// Each test is a run of its own: it reaches the target, runs one case, and puts back what it has changed. Relative
/// paths count from the working directory, which Cargo sets to the package's folder.
#[must_use = "a suite does nothing until it is given to `run_tests`"]
pub struct Suite {
    name: Option<String>,
    words: Vec<OsString>,
    server: Option<InProcess>,
}

impl fmt::Debug for Suite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Suite").field("name", &self.name).field("arguments", &self.words).finish_non_exhaustive()
    }
}

impl Suite {
    /// For any target of `mbspec run`, such as `tcp://127.0.0.1:1502`, `rtu:/dev/ttyUSB0` or `qemu:firmware.elf`.
    ///
    /// Tests that share a socket or a serial port take turns, also across processes.
    pub fn new(target: impl AsRef<OsStr>) -> Self {
        Self { name: None, words: vec![target.as_ref().to_owned()], server: None }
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
    pub fn profile(self, profile: impl AsRef<OsStr>) -> Self {
        self.args([OsStr::new("--profile"), profile.as_ref()])
    }

    /// A scenario file, or a folder of them, in place of the bundled suites. It may be given several times.
    pub fn scenarios(self, path: impl AsRef<OsStr>) -> Self {
        self.args([OsStr::new("--scenarios"), path.as_ref()])
    }

    /// Lets cases write to the profile's scratch blocks, as `--allow writes` does.
    pub fn allow_writes(self) -> Self {
        self.args(["--allow", "writes"])
    }

    /// Declares that the device is alone on its line and drives nothing, as `--allow disruptive` does.
    pub fn allow_disruptive(self) -> Self {
        self.args(["--allow", "disruptive"])
    }

    /// Further options of `mbspec run`, such as `["--unit", "7", "--baseline", "known.json"]`.
    pub fn args(mut self, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.words.extend(args.into_iter().map(|word| word.as_ref().to_owned()));
        self
    }

    /// A listing marks the cases that are sure to be skipped, since `cargo nextest` cannot learn that later.
    fn trials(self, is_listing: bool) -> Result<Vec<Trial>, Error> {
        let prepared = Prepared::parse(self.words)?;
        let skipped = if is_listing { prepared.sure_skips()? } else { Vec::new() };
        let (prefix, ids) = (self.name.map(|name| name + "::").unwrap_or_default(), prepared.case_ids());
        let shared = Arc::new((prepared, self.server));
        let trial = |id: String| {
            let (shared, is_skipped) = (Arc::clone(&shared), skipped.contains(&id));
            Trial::ignorable_test(format!("{prefix}{id}"), move || test(&shared.0, shared.1.as_ref(), &id))
                .with_ignored_flag(is_skipped)
        };
        Ok(ids.into_iter().map(trial).collect())
    }
}

fn test(prepared: &Prepared, server: Option<&InProcess>, id: &str) -> Result<Completion, Failed> {
    let mut options = prepared.options.clone();
    let serving = server.map(InProcess::take_turn).transpose()?;
    if let (Some(serving), Medium::Socket { port, .. }) = (&serving, &mut options.target.medium) {
        *port = serving.port();
    }
    // Even tests that only read take turns, since a device may have room for just one connection.
    let shared = serving.is_none().then_some(&options.target);
    options.turn = Some(Arc::new(Turn::take(shared, watch_for_interrupt(), |_| {})?));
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
    let trials = suites.into_iter().filter(is_wanted).map(|suite| suite.trials(arguments.list));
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
        Prepared::parse(words.iter().map(Into::into).collect()).unwrap()
    }

    /// `None` for an ignored test.
    fn passes(prepared: &Prepared, server: Option<&InProcess>, id: &str) -> Option<Result<(), String>> {
        match test(prepared, server, id) {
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

    #[test]
    fn a_skipped_case_is_ignored_and_a_server_that_is_not_there_fails() {
        assert_eq!(passes(&prepared(&["sim:tcp"]), None, "gateway/route"), None);
        let server = InProcess::new(drop);
        assert!(passes(&prepared(&["tcp://127.0.0.1:0"]), Some(&server), CASE).unwrap().is_err());
    }
}
