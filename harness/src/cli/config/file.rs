//! Reading the file. Its keys are the commands' long options, so that the two cannot drift apart.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use clap::{Arg, ArgAction, CommandFactory};
use mbspec_scenarios::suggestion;
use mbspec_scenarios::{FileError, Source};
use serde::Deserialize;
use toml::{Spanned, Value};

use super::paths::anchored;
use crate::cli::Cli;

pub(in crate::cli) const COMMANDS: [&str; 3] = ["run", "load", "explore"];

/// What a person decides for one run.
const ONLY_TYPED: [&str; 5] = ["dry_run", "restore", "operator", "others", "help"];
/// A file has one target, so that it is plain what its permissions are for.
pub(in crate::cli) const ONLY_AT_THE_TOP: [&str; 2] = ["target", "spawn"];

type Table = BTreeMap<Spanned<String>, Value>;

#[derive(Default, Deserialize)]
#[serde(default)]
struct Tables {
    run: Table,
    load: Table,
    explore: Table,
}

#[derive(Debug)]
pub(super) struct Setting {
    command: &'static str,
    pub key: String,
    /// As the command line would have them, with paths counted from the working directory.
    pub values: Vec<String>,
    is_switch: bool,
}

impl Setting {
    pub fn words(&self) -> Vec<String> {
        let flag = format!("--{}", self.key.replace('_', "-"));
        match self.key.as_str() {
            "target" => self.values.clone(),
            _ if self.is_switch => self.values.iter().filter(|value| *value == "true").map(|_| flag.clone()).collect(),
            _ => self.values.iter().map(|value| format!("{flag}={value}")).collect(),
        }
    }
}

#[derive(Debug)]
pub(super) struct ConfigFile {
    settings: Vec<Setting>,
}

impl ConfigFile {
    /// Every setting is validated, whichever command it is for.
    pub fn read(path: &Path) -> Result<Self, FileError> {
        let source = Source::read(path)?;
        let (mut top, Tables { run, load, explore }): (Table, _) = (source.parse()?, source.parse()?);
        let grammars = COMMANDS.map(grammar_of);
        let structure = || COMMANDS.into_iter().chain(["format"]);
        top.retain(|key, _| structure().all(|word| word != key.get_ref()));
        refuse_unknown(&source, &top, grammars.iter().flat_map(keys).chain(structure()).collect())?;

        let (folder, mut settings) = (path.parent().unwrap_or(Path::new("")), Vec::new());
        for ((command, grammar), own) in COMMANDS.into_iter().zip(&grammars).zip([run, load, explore]) {
            if let Some(key) = own.keys().find(|key| ONLY_AT_THE_TOP.contains(&key.get_ref().as_str())) {
                return Err(source
                    .error_at(key.span(), format!("`{key}` is for the whole file. Move it above the first table.")));
            }
            refuse_unknown(&source, &own, keys(grammar).collect())?;
            let inherited = top.iter().filter(|(key, _)| key.get_ref() == "meta" || !own.contains_key(*key));
            for (key, value) in inherited.chain(&own) {
                let Some(arg) = grammar.get_arguments().find(|arg| arg.get_id() == key.get_ref()) else { continue };
                let setting = setting(command, grammar, arg, value, folder);
                settings.push(setting.map_err(|why| source.error_at(key.span(), why))?);
            }
        }
        Ok(Self { settings })
    }

    pub fn settings_of(&self, command: &str) -> impl Iterator<Item = &Setting> {
        self.settings.iter().filter(move |setting| setting.command == command)
    }
}

pub(in crate::cli) fn grammar_of(command: &str) -> clap::Command {
    let mut grammar = Cli::command().find_subcommand(command).cloned().unwrap_or_default();
    grammar.build();
    grammar
}

/// The options that a file can give.
pub(in crate::cli) fn options(grammar: &clap::Command) -> impl Iterator<Item = &Arg> {
    grammar.get_arguments().filter(|arg| !ONLY_TYPED.contains(&arg.get_id().as_str()))
}

fn keys(grammar: &clap::Command) -> impl Iterator<Item = &str> {
    options(grammar).map(|arg| arg.get_id().as_str())
}

fn refuse_unknown(source: &Source, table: &Table, valid: BTreeSet<&str>) -> Result<(), FileError> {
    let Some(key) = table.keys().find(|key| !valid.contains(key.get_ref().as_str())) else { return Ok(()) };
    let advice = match key.get_ref().as_str() {
        word if ONLY_TYPED.contains(&word) => "Give it on the command line.".to_owned(),
        word => suggestion(word, valid),
    };
    Err(source.error_at(key.span(), format!("unknown key `{key}`. {advice}")))
}

fn setting(
    command: &'static str,
    grammar: &clap::Command,
    arg: &Arg,
    value: &Value,
    folder: &Path,
) -> Result<Setting, String> {
    let (key, is_switch) = (arg.get_id().as_str(), matches!(arg.get_action(), ArgAction::SetTrue));
    let text = |value: &Value| match value {
        Value::String(text) => Ok(text.clone()),
        Value::Integer(number) => Ok(number.to_string()),
        Value::Float(number) if key != "meta" => Ok(number.to_string()),
        _ if key == "meta" => Err("a value of `meta` is a text. Put it in quotes.".to_owned()),
        other => Err(format!("`{key}` takes a text or a number, not a value of the type {}.", other.type_str())),
    };
    let values: Result<Vec<_>, _> = match value {
        Value::Boolean(is_on) if is_switch => Ok(vec![is_on.to_string()]),
        _ if is_switch => Err(format!("`{key}` is true or false.")),
        Value::Table(labels) if key == "meta" => {
            labels.iter().map(|(name, value)| Ok(format!("{name}={}", text(value)?))).collect()
        }
        Value::Array(items) if matches!(arg.get_action(), ArgAction::Append) => items.iter().map(text).collect(),
        one => text(one).map(|text| vec![text]),
    };
    let values = values?.into_iter().map(|value| anchored(key, value, folder)).collect();
    let setting = Setting { command, key: key.to_owned(), values, is_switch };
    if key == "target" && setting.values.iter().any(|target| target.starts_with('-')) {
        return Err("a target begins with its link, as in tcp://127.0.0.1:1502.".to_owned());
    }
    let words = [command.to_owned()].into_iter().chain(setting.words());
    grammar.clone().try_get_matches_from(words).map_err(|error| complaint(&error))?;
    Ok(setting)
}

/// What clap has against some words, on one line and without its usage.
pub(super) fn complaint(error: &clap::Error) -> String {
    let text = error.to_string();
    let lines: Vec<_> =
        text.trim_start_matches("error: ").lines().take_while(|line| !line.is_empty()).map(str::trim).collect();
    lines.join(" ")
}
