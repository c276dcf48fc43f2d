//! The JSON Schemas of the files, derived from the types that read them. `harness/schemas/` holds copies.

mod config;
#[cfg(test)]
mod tests;

use clap::{Args, ValueEnum};
use mbspec_reports::RunResult;
use mbspec_scenarios::Profile;
use mbspec_scenarios::scenario::ScenarioDecl;
use schemars::generate::SchemaSettings;
use schemars::transform::RecursiveTransform;
use schemars::{JsonSchema, Schema};
use serde_json::{Value, json};

use super::{Exit, print};

#[derive(Debug, Args)]
pub(super) struct SchemaArgs {
    /// The kind of file
    format: Format,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum Format {
    Profile,
    Scenario,
    /// mbspec.toml
    Config,
    /// result.json
    Result,
}

impl Format {
    fn schema(self) -> Schema {
        match self {
            Self::Profile => of_toml::<Profile>(),
            Self::Scenario => of_toml::<ScenarioDecl>(),
            Self::Config => of_toml::<config::Layout>(),
            Self::Result => settings().into_generator().into_root_schema_for::<RunResult>(),
        }
    }
}

/// Draft 7 is the one that editors know best.
fn settings() -> SchemaSettings {
    SchemaSettings::draft07().with_transform(RecursiveTransform(|schema: &mut Schema| {
        // These speak of Rust's types. A description tells what a missing key means.
        schema.remove("default");
        schema.remove("format");
        if let Some(Value::String(text)) = schema.get_mut("description") {
            *text = text.replace('\n', " ");
        }
    }))
}

fn of_toml<T: JsonSchema>() -> Schema {
    let mut settings = settings();
    settings.transforms.insert(0, Box::new(RecursiveTransform(fit_to_toml)));
    let mut schema = settings.into_generator().into_root_schema_for::<T>();
    if let Some(duration) = schema.pointer_mut("/definitions/Duration") {
        *duration = mbspec_scenarios::schema::time().into();
    }
    schema
}

/// TOML has no null, and schemars gives no upper bound to numbers of 32 bits.
fn fit_to_toml(schema: &mut Schema) {
    let Some(keywords) = schema.as_object_mut() else { return };
    if let Some(Value::Array(types)) = keywords.get("type")
        && let [only, null] = &types[..]
        && null == "null"
    {
        keywords.insert("type".into(), only.clone());
    }
    if let Some(Value::Array(forms)) = keywords.get("anyOf")
        && let [Value::Object(only), null] = &forms.clone()[..]
        && null["type"] == "null"
    {
        keywords.remove("anyOf");
        keywords.extend(only.clone());
    }
    if let Some(Value::Array(forms)) = keywords.get_mut("anyOf") {
        forms.retain(|form| form["type"] != "null");
    }
    let (least, most) = match keywords.get("format").and_then(Value::as_str) {
        Some("int32") => (json!(i32::MIN), json!(i32::MAX)),
        Some("uint32") => (json!(0), json!(u32::MAX)),
        _ => return,
    };
    keywords.entry("minimum").or_insert(least);
    keywords.entry("maximum").or_insert(most);
}

pub(super) fn schema(args: SchemaArgs) -> Exit {
    // A schema is JSON already, so this cannot fail. Unlike `Display`, it puts the keywords in their usual order.
    print(&(serde_json::to_string_pretty(&args.format.schema()).unwrap_or_default() + "\n"));
    Exit::Passed
}
