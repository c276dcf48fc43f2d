//! The settings that all commands which judge a target share, and the [`Options`] that they come to.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::ValueEnum;
use mbspec_gate::Permissions;
use mbspec_link::guest::PORT_PLACEHOLDER;
use mbspec_link::target::Target;
use mbspec_scenarios::{CONFIG_NAME, Profile, bundled, parse_duration};
use mbspec_wire::Framing;
use schemars::{JsonSchema, Schema, json_schema};

use super::device::DeviceSettings;
use super::options::Options;
use super::setting::settings;
use super::value::{Value, parsed, text_of};
use crate::error::Error;

pub(crate) const DEFAULT_TIMEOUT: &str = "1s";
const DEFAULT_OUT: &str = "mbspec-report";

settings! {
    /// The target, what may be done to it, and where the report goes.
    struct CommonSettings {
        /// tcp://HOST[:502], rtu:PORT?baud=9600&format=8E1, ascii:PORT, rtu+tcp://HOST:PORT,
        /// ascii+tcp://HOST:PORT, qemu:FILE.elf?machine=NAME, sim:tcp, sim:rtu or sim:ascii [default: the built-in
        /// reference device]
        target: Option<String>,
        #[command(flatten)]
        #[serde(flatten)]
        device: DeviceSettings,
        /// What the run may do beyond reading (repeatable)
        #[arg(long, value_name = "WHAT", value_delimiter = ',')]
        allow: Vec<Allow>,
        /// How long a reply may take [default: 1s]
        #[arg(long, value_name = "TIME")]
        #[schemars(with = "Option<Duration>")]
        timeout: Option<String>,
        /// A shell command that is the target, such as a simulator. It is started, restarted after a crash, and ended.
        /// In it and in TARGET, {port} stands for a free port
        #[arg(long, value_name = "COMMAND")]
        spawn: Option<String>,
        /// Where report.html, result.json, junit.xml, summary.md and traffic.pcapng go [default: mbspec-report]
        #[arg(long, value_name = "DIR")]
        out: Option<PathBuf>,
        /// A label for the report, such as firmware=2.4.1 (repeatable)
        #[arg(long, value_name = "KEY=VALUE", value_parser = Label::from_text)]
        #[schemars(with = "Vec<String>", extend("anyOf" = [Label::table_schema()]))]
        meta: Vec<Label>,
        /// The project file that gave some of these, in words.
        #[arg(skip)]
        #[serde(skip)]
        file_note: Option<String>,
        /// The baseline that it names, which no command may overwrite.
        #[arg(skip)]
        #[serde(skip)]
        project_baseline: Option<PathBuf>,
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Label(String, String);

impl Label {
    fn table_schema() -> Schema {
        json_schema!({ "type": "object", "additionalProperties": { "type": ["string", "integer"] } })
    }
}

impl Value for Label {
    const ADDS_UP: bool = true;

    fn from_text(text: &str) -> Result<Self, String> {
        const LONGEST_KEY: usize = 64;
        const LONGEST_VALUE: usize = 1000;
        match text.split_once('=').map(|(key, value)| (key.trim(), value)) {
            None | Some(("", _)) => Err("write KEY=VALUE, as in firmware=2.4.1".to_owned()),
            Some((key, value)) if key.chars().count() > LONGEST_KEY || value.chars().count() > LONGEST_VALUE => {
                Err(format!("a key has at most {LONGEST_KEY} characters, and a value {LONGEST_VALUE}"))
            }
            Some((key, value)) => Ok(Self(key.to_owned(), value.to_owned())),
        }
    }

    fn several(item: &toml::Value) -> Result<Vec<Self>, String> {
        // As a number, the version 1.10 would become 1.1.
        let text = |value: &toml::Value| {
            text_of(value).ok().filter(|_| !value.is_float()).ok_or("takes a text as a value. Put it in quotes")
        };
        match item.as_table() {
            Some(labels) => labels.iter().map(|(key, value)| parsed(&format!("{key}={}", text(value)?))).collect(),
            None => Ok(vec![parsed(&text(item)?)?]),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum, JsonSchema)]
#[schemars(rename_all = "lowercase", transform = Allow::add_commas)]
pub(crate) enum Allow {
    /// Write to the profile's scratch blocks, and put them back afterwards
    Writes,
    /// The device is alone on its line and drives nothing: restart it, silence it, open many connections
    Disruptive,
}

impl Allow {
    fn names() -> Vec<String> {
        Self::value_variants()
            .iter()
            .filter_map(Self::to_possible_value)
            .map(|word| word.get_name().to_owned())
            .collect()
    }

    fn add_commas(schema: &mut Schema) {
        let several = format!("^({0})(,({0}))+$", Self::names().join("|"));
        *schema = json_schema!({ "anyOf": [schema, { "type": "string", "pattern": several }] });
    }
}

impl Value for Allow {
    const TAKES_COMMAS: bool = true;

    fn from_text(text: &str) -> Result<Self, String> {
        Self::from_str(text, false).map_err(|_| format!("use one of {}", Self::names().join(", ")))
    }
}

impl CommonSettings {
    /// The options of a `run` that has no further arguments.
    pub fn options(&self) -> Result<Options, Error> {
        self.options_for(self.target.as_deref())
    }

    /// Nothing is started or opened.
    pub fn options_for(&self, target: Option<&str>) -> Result<Options, Error> {
        let given = parse_target(target, self.spawn.as_deref())?;
        let profile =
            self.device.profile(given.as_ref().is_none_or(Target::is_simulated).then_some(bundled::GENERIC))?;
        let target = given.map_or_else(|| format!("sim:{}", first_link(&profile)).parse(), Ok)?;
        let profile = if target.is_simulated() { profile } else { profile.for_real_device() };
        let (unit, timeout) = (self.device.unit(&profile, target.framing.is_serial())?, parse_timeout(self.timeout())?);
        Ok(Options {
            command: self.command("run", &target),
            allowed: self.allowed(),
            meta: self.meta.iter().cloned().map(|Label(key, value)| (key, value)).collect(),
            config: self.file_note.clone(),
            ..Options::plain(target, profile, unit, timeout)
        })
    }

    pub fn out(&self) -> &Path {
        self.out.as_deref().unwrap_or(Path::new(DEFAULT_OUT))
    }

    fn timeout(&self) -> &str {
        self.timeout.as_deref().unwrap_or(DEFAULT_TIMEOUT)
    }

    fn allowed(&self) -> Permissions {
        Permissions { writes: self.allow.contains(&Allow::Writes), disruptive: self.allow.contains(&Allow::Disruptive) }
    }

    /// The words that give the command `name` the same target and permissions.
    pub fn command(&self, name: &str, target: &Target) -> Vec<String> {
        let mut words = vec!["mbspec".to_owned(), name.to_owned(), target.text.clone()];
        let mut add = |flag: &str, value: String| words.extend([flag.to_owned(), value]);
        self.device.profile.iter().for_each(|profile| add("--profile", profile.clone()));
        self.device.unit.iter().for_each(|unit| add("--unit", unit.to_string()));
        self.spawn.iter().for_each(|command| add("--spawn", command.clone()));
        if self.timeout() != DEFAULT_TIMEOUT {
            add("--timeout", self.timeout().to_owned());
        }
        self.allowed().names().into_iter().for_each(|name| add("--allow", name.to_owned()));
        // The words are complete, and the file could add a --skip or a baseline to them.
        words.extend(usual_file().map(|_| "--no-config".to_owned()));
        words
    }
}

pub(crate) fn parse_timeout(text: &str) -> Result<Duration, Error> {
    match parse_duration(text) {
        Ok(Duration::ZERO) => Err(Error::Usage("--timeout must be more than 0.".to_owned())),
        other => other.map_err(|error| Error::Usage(format!("--timeout: {error}."))),
    }
}

/// The project file that a command reads here unless it is told otherwise.
pub(crate) fn usual_file() -> Option<&'static Path> {
    Some(Path::new(CONFIG_NAME)).filter(|path| path.symlink_metadata().is_ok())
}

/// The target as given. Where it has a placeholder, its port is 0 until the command is started.
fn parse_target(text: Option<&str>, spawn: Option<&str>) -> Result<Option<Target>, Error> {
    let Some(command) = spawn else { return Ok(text.map(str::parse).transpose()?) };
    let usual = format!("tcp://127.0.0.1:{PORT_PLACEHOLDER}");
    let text = text.or(command.contains(PORT_PLACEHOLDER).then_some(&usual)).ok_or_else(|| {
        Error::Usage(format!("--spawn needs the TARGET that reaches the command, or {PORT_PLACEHOLDER} where the command takes its TCP port."))
    })?;
    let mut target: Target = text.replace(PORT_PLACEHOLDER, "0").parse()?;
    target.text = text.to_owned();
    match target.is_virtual() {
        true => Err(Error::Usage(format!(
            "{text} needs no command. Leave out --spawn, or give the TARGET that reaches the command."
        ))),
        false => Ok(Some(target)),
    }
}

fn first_link(profile: &Profile) -> Framing {
    profile.links.iter().flatten().next().copied().unwrap_or(Framing::Tcp)
}
