//! The settings of `mbspec run` and of a `Suite`.

use std::path::PathBuf;
use std::time::Duration;

use mbspec_scenarios::parse_duration;

use super::common::CommonSettings;
use super::options::Options;
use super::setting::settings;
use crate::error::Error;

settings! {
    /// What a conformance run is told.
    struct RunSettings {
        #[command(flatten)]
        #[serde(flatten)]
        common: CommonSettings,
        /// A scenario file, or a folder of them, in place of the bundled suites (repeatable)
        #[arg(long, value_name = "PATH")]
        scenarios: Vec<PathBuf>,
        /// Run only the cases whose id or group matches (repeatable)
        #[arg(long, value_name = "GLOB")]
        filter: Vec<String>,
        /// Leave out the cases whose id or group matches (repeatable)
        #[arg(long, value_name = "GLOB")]
        skip: Vec<String>,
        /// Fail on warnings too
        #[arg(long)]
        strict: bool,
        /// Fail only on what is new since this result.json: a broken rule, or a case that passed there and is not
        /// judged now
        #[arg(long, value_name = "RESULT")]
        baseline: Option<PathBuf>,
        /// The baseline's cases that this run does not select are left out on purpose
        #[arg(long)]
        partial: bool,
        /// Fail unless at least this many cases pass [default: 0]
        #[arg(long, value_name = "N")]
        min_pass: Option<usize>,
        /// Keep trying for this long to reach a device that is still booting
        #[arg(long, value_name = "TIME", value_parser = parse_duration)]
        wait_ready: Option<Duration>,
        /// Ask at the terminal when a case needs a physical input changed, instead of skipping it
        #[arg(long)]
        #[serde(skip)]
        operator: bool,
        /// List the cases and the changes that the run would make, and send nothing
        #[arg(long)]
        #[serde(skip)]
        dry_run: bool,
        /// First put back what an earlier run on this target has left changed
        #[arg(long)]
        #[serde(skip)]
        restore: bool,
        /// A shell command that power-cycles the device if it hangs, so that the run can go on
        #[arg(long, value_name = "COMMAND")]
        reset_cmd: Option<String>,
        /// Print a line for every case
        #[arg(long, short)]
        verbose: bool,
    }
}

impl RunSettings {
    pub fn options(&self) -> Result<Options, Error> {
        let mut options = Options {
            restore: self.restore,
            reset_command: self.reset_cmd.clone(),
            strict: self.strict,
            min_pass: self.min_pass.unwrap_or_default(),
            wait_ready: self.wait_ready.unwrap_or_default(),
            ..self.common.options()?
        };
        let scenarios = self.scenarios.iter().flat_map(|path| ["--scenarios".to_owned(), path.display().to_string()]);
        let flags = [(self.strict, "--strict"), (self.operator, "--operator")].into_iter().filter(|flag| flag.0);
        options.command.extend(scenarios.chain(flags.map(|flag| flag.1.to_owned())));
        Ok(options)
    }
}
