use clap::ValueEnum;
use serde_json::Value;

use super::Format;

/// The parts of a schema that list keys.
fn tables(node: &Value) -> Vec<&Value> {
    let members = node.as_object().into_iter().flat_map(|object| object.values());
    let inner = members.chain(node.as_array().into_iter().flatten()).flat_map(tables);
    inner.chain(node["properties"].is_object().then_some(node)).collect()
}

#[test]
fn the_copies_are_up_to_date() {
    for format in Format::value_variants() {
        let name = format!("{format:?}").to_lowercase();
        let path = format!("{}/schemas/{name}.schema.json", env!("CARGO_MANIFEST_DIR"));
        let copy: Value = serde_json::from_str(&std::fs::read_to_string(&path).unwrap()).unwrap();
        assert!(copy == format.schema().to_value(), "run `cargo run -p mbspec -- schema {name} > {path}`");
    }
}

#[test]
fn every_key_is_described() {
    for format in Format::value_variants() {
        let schema = format.schema().to_value();
        for (key, node) in tables(&schema).into_iter().flat_map(|table| table["properties"].as_object().unwrap()) {
            let is_described = node["description"].as_str().is_some_and(|text| text.len() > 1);
            assert!(is_described, "`{key}` of {format:?} needs a doc comment");
        }
    }
}

#[test]
fn the_toml_formats_take_no_other_key_and_no_null() {
    for format in [Format::Profile, Format::Scenario, Format::Config] {
        let schema = format.schema().to_value();
        assert!(tables(&schema).iter().all(|table| table["additionalProperties"] == false), "{format:?}");
        assert!(!schema.to_string().contains("null"), "{format:?}");
    }
}

#[test]
fn a_result_of_a_later_version_may_have_more_fields() {
    assert!(tables(Format::Result.schema().as_value()).iter().all(|table| table["additionalProperties"] != false));
}
