//! Reading a project's `mbspec.toml` into the settings of each command.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use mbspec_scenarios::{FileError, Source, suggestion};
use schemars::{JsonSchema, schema_for};
use serde::Deserialize;
use serde::de::value::MapDeserializer;
use toml::{Spanned, Value};

use super::explore::ExploreSettings;
use super::load::LoadSettings;
use super::paths::anchored;
use super::run::RunSettings;
use super::setting::Setting;

/// The keys at the top that are no options.
const STRUCTURE: [&str; 4] = ["format", "run", "load", "explore"];
/// What a person decides for one run. The settings skip these, and this list is for the advice.
const ONLY_TYPED: [&str; 5] = ["dry_run", "restore", "operator", "others", "help"];
/// A file has one target, so that it is plain what its permissions are for.
pub(crate) const ONLY_AT_THE_TOP: [&str; 2] = ["target", "spawn"];

type Table = BTreeMap<Spanned<String>, Value>;

#[derive(Default, Deserialize)]
#[serde(default)]
struct Tables {
    run: Table,
    load: Table,
    explore: Table,
}

/// Each command's own table over the keys at the top, with paths counted from the working directory.
#[derive(Debug)]
pub(crate) struct ProjectFile {
    pub(super) path: PathBuf,
    pub(super) run: RunSettings,
    pub(super) load: LoadSettings,
    pub(super) explore: ExploreSettings,
}

impl ProjectFile {
    /// Every setting is validated, whichever command it is for.
    pub fn read(path: &Path) -> Result<Self, FileError> {
        let source = Source::read(path)?;
        let (top, tables): (Table, Tables) = (source.parse()?, source.parse()?);
        let options = [keys::<RunSettings>(), keys::<LoadSettings>(), keys::<ExploreSettings>()];
        refuse_unknown(&source, &top, &options.into_iter().flatten().chain(STRUCTURE.map(str::to_owned)).collect())?;
        let folder = path.parent().unwrap_or(Path::new(""));
        Ok(Self {
            path: path.to_owned(),
            run: settings(&source, &top, &tables.run, folder)?,
            load: settings(&source, &top, &tables.load, folder)?,
            explore: settings(&source, &top, &tables.explore, folder)?,
        })
    }
}

fn keys<T: JsonSchema>() -> BTreeSet<String> {
    let schema = schema_for!(T).to_value();
    schema["properties"].as_object().into_iter().flat_map(|properties| properties.keys().cloned()).collect()
}

fn refuse_unknown(source: &Source, table: &Table, valid: &BTreeSet<String>) -> Result<(), FileError> {
    let Some(key) = table.keys().find(|key| !valid.contains(key.get_ref().as_str())) else { return Ok(()) };
    let advice = match key.get_ref().as_str() {
        word if ONLY_TYPED.contains(&word) => "Give it on the command line.".to_owned(),
        word => suggestion(word, valid.iter().map(String::as_str)),
    };
    Err(source.error_at(key.span(), format!("unknown key `{key}`. {advice}")))
}

/// The settings of one command, from the keys that it may inherit and from its own table.
fn settings<T: Setting + JsonSchema>(source: &Source, top: &Table, own: &Table, folder: &Path) -> Result<T, FileError> {
    if let Some(key) = own.keys().find(|key| ONLY_AT_THE_TOP.contains(&key.get_ref().as_str())) {
        return Err(
            source.error_at(key.span(), format!("`{key}` is for the whole file. Move it above the first table."))
        );
    }
    let valid = keys::<T>();
    refuse_unknown(source, own, &valid)?;
    // `false` and `[]` set nothing, and must still override the top.
    let inherited = top.iter().filter(|(key, _)| key.get_ref() == "meta" || !own.contains_key(*key));
    let mut settings = T::default();
    // Key by key, since serde loses the place of a fault in a flattened group.
    for (key, value) in own.iter().chain(inherited).filter(|(key, _)| valid.contains(key.get_ref())) {
        let one = setting(key.get_ref(), value, folder);
        settings.fill_from(one.map_err(|why| source.error_at(key.span(), format!("`{key}` {why}.")))?);
    }
    Ok(settings)
}

fn setting<T: Setting>(key: &str, value: &Value, folder: &Path) -> Result<T, String> {
    if key == "target" && value.as_str().is_some_and(|target| target.starts_with('-')) {
        return Err("begins with its link, as in tcp://127.0.0.1:1502".to_owned());
    }
    if has_date(value) {
        return Err("takes no value of the type datetime. Put it in quotes".to_owned());
    }
    let entry = MapDeserializer::new(std::iter::once((key, anchored(key, value, folder))));
    T::read(entry).map_err(|error: toml::de::Error| error.message().trim_end_matches('.').to_owned())
}

/// serde would take it for a text, and not for the one that was written.
fn has_date(value: &Value) -> bool {
    match value {
        Value::Array(items) => items.iter().any(has_date),
        Value::Table(table) => table.values().any(has_date),
        _ => value.is_datetime(),
    }
}
