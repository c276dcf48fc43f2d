//! The schema of `mbspec.toml`. Its keys are the commands' options, so it comes from their grammar and their help.

use std::any::TypeId;

use clap::{Arg, ArgAction};
use schemars::{Schema, json_schema};
use serde_json::{Map, Value, json};

use crate::cli::config::file::{COMMANDS, ONLY_AT_THE_TOP, grammar_of, options};

pub(super) fn schema() -> Schema {
    let mut top = Map::new();
    top.insert(
        "format".into(),
        json!({ "description": "The version of the file format.", "type": "integer", "const": 1 }),
    );
    for command in COMMANDS {
        let mut own = Map::new();
        for option in options(&grammar_of(command)) {
            let (key, mut schema) = (option.get_id().as_str(), values(option));
            schema["description"] = description(option).into();
            top.entry(key).or_insert_with(|| schema.clone());
            if !ONLY_AT_THE_TOP.contains(&key) {
                own.insert(key.into(), schema);
            }
        }
        let description = format!("Options for `mbspec {command}` alone.");
        let table =
            json!({ "description": description, "type": "object", "additionalProperties": false, "properties": own });
        top.insert(command.into(), table);
    }
    json_schema!({
        "$schema": schemars::consts::meta_schemas::DRAFT07,
        "title": "mbspec.toml",
        "description": "A project's target and options. A key at the top is for every command that has the option, \
                        and a command's table overrides it.",
        "type": "object",
        "additionalProperties": false,
        "properties": top,
    })
}

fn values(option: &Arg) -> Value {
    let (text, count) =
        (json!({ "type": ["string", "number"] }), json!({ "type": ["integer", "string"], "minimum": 0 }));
    let list = |item: &Value| json!({ "type": "array", "items": item });
    let placeholder = option.get_value_names().and_then(<[_]>::first).map_or("", |name| name.as_str());
    let words: Vec<_> = option.get_possible_values().iter().map(|word| word.get_name().to_owned()).collect();
    let one = match (option.get_id().as_str(), placeholder) {
        _ if matches!(option.get_action(), ArgAction::SetTrue) => json!({ "type": "boolean" }),
        _ if !words.is_empty() => {
            let several = format!("^({0})(,({0}))+$", words.join("|"));
            json!({ "anyOf": [{ "enum": words }, { "type": "string", "pattern": several }] })
        }
        ("target", _) => json!({ "type": "string" }),
        ("meta", _) => {
            let labels = json!({ "type": "object", "additionalProperties": { "type": ["string", "integer"] } });
            return json!({ "anyOf": [labels, text, list(&text)] });
        }
        (_, "N,N") => return json!({ "anyOf": [text, list(&count)] }),
        (_, "N") if option.get_value_parser().type_id() != TypeId::of::<f64>() => count,
        (_, "TIME") => mbspec_scenarios::schema::time().into(),
        _ => text,
    };
    if matches!(option.get_action(), ArgAction::Append) { json!({ "anyOf": [one, list(&one)] }) } else { one }
}

fn description(option: &Arg) -> String {
    let help = option.get_help().map(ToString::to_string).unwrap_or_default();
    // Some help leans on the line above it, which an editor does not show.
    let help = help
        .replace(" (repeatable)", "")
        .replace("The same for", "Fail if the latency is longer for")
        .replace("the same form", "the form of `read`")
        .replace("In place of both", "In place of `rate` and `duration`");
    match (help.split_once(" [default: "), option.get_default_values()) {
        (Some((help, default)), _) => format!("{help}. Default: {}.", default.trim_end_matches(']')),
        (None, [default]) if option.get_action().takes_values() => format!("{help}. Default: {}.", default.display()),
        _ => format!("{help}."),
    }
}
