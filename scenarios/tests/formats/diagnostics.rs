//! Each `broken/TOPIC.txt` holds bad files, one after each `## heading`. `broken/TOPIC.snap` holds their messages.

use std::fs;
use std::path::Path;

use mbspec_scenarios::{Profile, Scenario, Source};
use rstest::rstest;

use crate::support::{check, profile};

/// It has no map, so most cases are skipped for it, and their faults must show all the same.
const PROFILE: &str = "name = 'subject'\nvalue = [{ name = 'voltage', table = 'input', address = 0, type = 'f32' }]";

#[rstest]
fn messages(
    #[values("syntax", "profiles", "cases", "expressions", "frames", "steps", "requests", "skipped", "limits")]
    topic: &str,
) {
    let inputs = fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/broken/{topic}.txt")));
    let profile = profile(PROFILE);
    let mut messages = String::new();
    for input in inputs.unwrap().replace('\r', "").split("## ").skip(1) {
        let (heading, text) = input.split_once('\n').unwrap();
        let Err(error) = check(Source::new("bad.toml", text), Some(&profile)) else { panic!("`{heading}` loads") };
        messages += &format!("## {heading}\n{error}\n\n");
    }
    insta::with_settings!({ snapshot_path => "../broken", prepend_module_to_snapshot => false, omit_expression => true }, {
        insta::assert_snapshot!(topic, messages);
    });
}

#[test]
fn a_file_of_the_other_kind_names_the_right_option() {
    let error = Scenario::parse(Source::new("a.toml", PROFILE)).unwrap_err();
    assert_eq!(error.to_string(), "a.toml: is a profile, not a scenario. Pass it with --profile.");
    let error = Profile::parse(&Source::new("a.toml", "[[case]]")).unwrap_err();
    assert_eq!(error.to_string(), "a.toml: is a scenario, not a profile. Pass it with --scenarios.");
}
