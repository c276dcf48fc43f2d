//! The layout of `mbspec.toml`, for its schema. The keys are the fields of the commands' settings.

use schemars::{JsonSchema, Schema};
use serde_json::{Value, json};

use crate::config::{ExploreSettings, LoadSettings, ONLY_AT_THE_TOP, RunSettings};

/// A project's target and options. A key at the top is for every command that has the option, and a command's table
/// overrides it.
#[derive(Default, JsonSchema)]
#[schemars(title = "mbspec.toml", default, deny_unknown_fields, transform = fit_layout)]
#[expect(dead_code, reason = "the file is read key by key")]
pub(super) struct Layout {
    /// The version of the file format.
    #[schemars(extend("const" = 1))]
    format: u8,
    #[schemars(flatten)]
    for_explore: ExploreSettings,
    #[schemars(flatten)]
    for_load: LoadSettings,
    #[schemars(flatten)]
    for_run: RunSettings,
    /// Options for `mbspec run` alone.
    run: RunSettings,
    /// Options for `mbspec load` alone.
    load: LoadSettings,
    /// Options for `mbspec explore` alone.
    explore: ExploreSettings,
}

fn fit_layout(layout: &mut Schema) {
    let Some(Value::Object(top)) = layout.get_mut("properties") else { return };
    for (name, entry) in top {
        if let Some(Value::Object(table)) = entry.get_mut("properties") {
            table.retain(|key, _| !ONLY_AT_THE_TOP.contains(&key.as_str()));
            table.values_mut().for_each(fit_option);
            entry["additionalProperties"] = false.into();
        } else if name != "format" {
            fit_option(entry);
        }
    }
}

/// Its description was written for `--help`.
fn fit_option(key: &mut Value) {
    add_spellings(key);
    let help = key["description"].as_str().unwrap_or_default().replace('\n', " ").replace(" (repeatable)", "");
    key["description"] = match help.split_once(" [default: ") {
        Some((help, default)) => format!("{help}. Default: {}.", default.trim_end_matches(']')).into(),
        None => format!("{help}.").into(),
    };
}

/// A number may have quotes, a text may be a number, and a list of one needs no brackets.
fn add_spellings(key: &mut Value) {
    match key["type"].get(0).unwrap_or(&key["type"]).as_str() {
        Some("integer") => key["type"] = json!(["integer", "string"]),
        Some("number" | "string") => key["type"] = json!(["string", "number"]),
        Some("array") => {
            add_spellings(&mut key["items"]);
            let mut forms = key["anyOf"].as_array().cloned().unwrap_or_default();
            forms.extend([key["items"].clone(), json!({ "type": "array", "items": key["items"] })]);
            *key = json!({ "description": key["description"], "anyOf": forms });
        }
        _ => {}
    }
}
