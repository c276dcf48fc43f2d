//! What `mbspec schema` prints, in the hands of an independent validator: Python's jsonschema.

use std::fs;
use std::process::Command;

use mbspec_scenarios::Source;
use rstest::rstest;
use serde_json::{Value, json};

use crate::support::mbspec::{Finished, finish, mbspec};
use crate::support::pages::{blocks, files};
use crate::support::peers::python;

type Named = (String, Value);

/// Exits with 1 and names each fault, if a document or the schema itself has any.
fn validate(format: &str, documents: &[Named]) -> Finished {
    let schema = mbspec(&["schema", format]).assert_exit(0);
    let mut command = Command::new(python());
    command.args(["-m", "jsonschema", "--error-format", "{file_name}: {error.json_path}: {error.message}\n"]);
    for (index, (name, document)) in documents.iter().enumerate() {
        let path = schema.path(&format!("{index}-{name}"));
        fs::write(&path, document.to_string()).unwrap();
        command.arg("--instance").arg(path);
    }
    finish(command.arg(schema.path("stdout")))
}

/// The TOML blocks of the manual, but for Cargo's and loose list items. An excerpt gets the name or the id that it lacks.
fn examples() -> Vec<(String, String)> {
    let mut examples = Vec::new();
    for (page, text) in files(&["README.md", "docs"], "md") {
        for block in blocks(&text, "toml") {
            let head = match block {
                _ if block.starts_with('{') || block.contains("dependencies]") => continue,
                _ if block.starts_with("[[case.") => "[[case]]\nid = 'excerpt'\n",
                _ if format_of(block) == "profile" && !from_toml(block)["name"].is_string() => "name = 'excerpt'\n",
                _ => "",
            };
            examples.push((page.clone(), format!("{head}{block}")));
        }
    }
    examples
}

fn from_toml(text: &str) -> Value {
    toml::from_str(text).unwrap_or_else(|error| panic!("{error}in\n{text}"))
}

fn format_of(text: &str) -> &'static str {
    match from_toml(text).get("case") {
        Some(_) => "scenario",
        None if Source::new("file", text).is_config() => "config",
        None => "profile",
    }
}

#[rstest]
#[case("profile", 15)]
#[case("scenario", 50)]
#[case("config", 1)]
#[ignore = "needs jsonschema: run ci/test"]
fn bundled_files_fixtures_and_examples_are_valid(#[case] format: &str, #[case] at_least: usize) {
    let folders =
        ["scenarios/profiles", "scenarios/suites", "scenarios/tests/data/format-1", "docs/example/device.toml"];
    let texts = files(&folders, "toml").into_iter().chain(examples()).filter(|(_, text)| format_of(text) == format);
    let documents: Vec<_> = texts.map(|(name, text)| (name, from_toml(&text))).collect();
    assert!(documents.len() >= at_least, "only {} were found", documents.len());
    validate(format, &documents).assert_exit(0);
}

#[rstest]
#[case("profile", "name = 'p'\nblock = [{ table = 'coils', start = 0, count = 1, acess = 'read' }]", "'acess'")]
#[case("profile", "name = 'p'\nwatchdog = '5'", "$.watchdog")]
#[case("scenario", "case = [{ id = 'a', step = [{ send.pdu = '07', expect.silense = true }] }]", "'silense'")]
#[case("scenario", "case = [{ id = 'a', load.max_p95 = '1s' }]", "'max_p95'")]
#[case("config", "run.stritc = true", "'stritc'")]
#[case("config", "run.target = 'sim:tcp'", "'target'")]
#[ignore = "needs jsonschema: run ci/test"]
fn a_mistake_is_not_valid(#[case] format: &str, #[case] text: &str, #[case] complaint: &str) {
    let validator = validate(format, &[("mistake".to_owned(), from_toml(text))]).assert_exit(1);
    assert!(validator.stderr.contains(complaint), "{validator}");
}

#[test]
#[ignore = "needs jsonschema: run ci/test"]
fn every_spelling_of_an_option_is_valid_at_the_top_and_in_a_table() {
    let options = [
        "unit = '9'\nallow = 'writes,disruptive'\nmeta = 'board=7'\nunits = '1,2'\nrate = '2.5'\nmax_errors = 0.0",
        "unit = 9\nallow = ['writes']\nmeta = ['board=7']\nunits = [1, '2']\nread = 'holding:0:2'\nout = 5",
        "allow = 'writes'\nmeta.board = 7\nunits = 1\nstage = ['1s@10']\nmax_errors = '1%'\ntimeout = '1s'",
    ];
    let texts = options.into_iter().flat_map(|text| [text.to_owned(), format!("[load]\n{text}")]);
    let documents: Vec<_> = texts.map(|text| ("spellings".to_owned(), from_toml(&text))).collect();
    validate("config", &documents).assert_exit(0);
}

#[test]
#[ignore = "needs jsonschema: run ci/test"]
fn stored_and_fresh_results_are_valid_and_a_misspelt_one_is_not() {
    let run = ["run", "sim:rtu", "--filter", "serial/address", "--meta", "board=B", "--profile", "tr600"];
    let failing_run = ["run", "sim:tcp?fault=protocol-id-unchecked", "--filter", "tcp/header"];
    let load = ["load", "sim:rtu", "--duration", "1s", "--rate", "10", "--max-p99", "1s"];
    let search = ["load", "sim:tcp", "--duration", "100ms", "--search", "--read", "holding:65000:1"];
    let fresh =
        [&run[..], &failing_run, &load, &search].map(|args| (args[0].to_owned(), mbspec(args).report("result.json")));
    let texts = files(&["harness/tests/results"], "json").into_iter().chain(fresh);
    let mut results: Vec<Named> = texts.map(|(name, text)| (name, serde_json::from_str(&text).unwrap())).collect();
    assert!(results.iter().filter(|(_, result)| result["outcome"] == "failed").count() >= 2);
    validate("result", &results).assert_exit(0);

    results[0].1["summary"] = json!({ "pas": 1, "warn": 0, "fail": 0, "inconclusive": 0, "skip": 0 });
    let validator = validate("result", &results[..1]).assert_exit(1);
    assert!(validator.stderr.contains("'pass' is a required property"), "{validator}");
}
