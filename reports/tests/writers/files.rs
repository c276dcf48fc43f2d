use std::fs;

use mbspec_reports::OutDir;
use serde_json::{Value, json};

use crate::fixtures::*;

#[test]
fn the_files_replace_those_of_an_earlier_run() {
    let root = tempfile::tempdir().unwrap();
    let path = root.path().join("new/report");
    let out = OutDir::prepare(&path).unwrap();
    assert_eq!(fs::read_dir(&path).unwrap().count(), 0);
    out.write(&failed_run()).unwrap();
    let page = out.write(&passed_run()).unwrap();

    assert_eq!(page, path.join("report.html"));
    assert!(fs::read_to_string(page).unwrap().contains("<title>Passed"));
    let mut names: Vec<_> = fs::read_dir(&path).unwrap().map(|entry| entry.unwrap().file_name()).collect();
    names.sort();
    assert_eq!(names, ["junit.xml", "report.html", "result.json", "summary.md", "traffic.pcapng"]);
}

#[test]
fn the_files_have_the_permissions_of_any_other() {
    let dir = tempfile::tempdir().unwrap();
    let page = OutDir::prepare(dir.path()).unwrap().write(&passed_run()).unwrap();
    let ordinary = fs::File::create(dir.path().join("ordinary")).unwrap();
    assert_eq!(fs::metadata(page).unwrap().permissions(), ordinary.metadata().unwrap().permissions());
}

// A file in the way stops root too, which permissions do not.
#[test]
fn an_unusable_directory_is_found_before_the_run() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let path = file.path().join("report");
    let message = OutDir::prepare(&path).unwrap_err().to_string();
    assert!(message.contains(path.to_str().unwrap()) && message.contains("--out"), "{message}");
}

#[test]
fn a_directory_in_the_place_of_a_file_is_found_before_the_run() {
    let dir = tempfile::tempdir().unwrap();
    fs::create_dir(dir.path().join("junit.xml")).unwrap();
    let message = OutDir::prepare(dir.path()).unwrap_err().to_string();
    assert!(message.contains("junit.xml") && message.contains("Move that directory"), "{message}");
}

#[test]
fn a_directory_that_vanishes_during_the_run_is_an_error_that_names_the_file() {
    let dir = tempfile::tempdir().unwrap();
    let out = OutDir::prepare(dir.path()).unwrap();
    dir.close().unwrap();
    let message = out.write(&passed_run()).unwrap_err().to_string();
    assert!(message.contains("result.json") && message.contains("--out"), "{message}");
}

#[test]
fn a_file_that_cannot_be_written_keeps_no_other_at_an_earlier_run() {
    for name in ["junit.xml", "result.json"] {
        let dir = tempfile::tempdir().unwrap();
        let out = OutDir::prepare(dir.path()).unwrap();
        out.write(&passed_run()).unwrap();
        let blocked = dir.path().join(name);
        fs::remove_file(&blocked).and_then(|()| fs::create_dir(&blocked)).unwrap();
        assert!(out.write(&failed_run()).unwrap_err().to_string().contains(name));
        for name in ["report.html", "summary.md"] {
            assert!(fs::read_to_string(dir.path().join(name)).unwrap().contains("Failed"), "{name}");
        }
    }
}

#[test]
fn runs_that_end_together_leave_the_files_of_one() {
    let dir = tempfile::tempdir().unwrap();
    let outs = [(); 4].map(|()| OutDir::prepare(dir.path()).unwrap());
    for _ in 0..20 {
        std::thread::scope(|scope| {
            for (number, out) in outs.iter().enumerate() {
                let mut result = failed_run();
                result.setup.target = format!("device-{number}");
                scope.spawn(move || out.write(&result).unwrap());
            }
        });
        let target = mbspec_reports::read(dir.path()).unwrap().setup.target;
        for name in ["report.html", "junit.xml", "summary.md"] {
            assert!(fs::read_to_string(dir.path().join(name)).unwrap().contains(&target), "{name}");
        }
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_is_named_with_the_next_step() {
    let cause = fs::write("/dev/full", "x").unwrap_err();
    let message = mbspec_reports::WriteError::File { path: "out/result.json".into(), cause }.to_string();
    assert!(message.starts_with("cannot write out/result.json: No space left"), "{message}");
    assert!(message.contains("Free some space"), "{message}");
}

#[test]
fn the_json_has_the_fields_that_scripts_rely_on() {
    let stored: Value = serde_json::from_str(&written(&failed_run(), "result.json")).unwrap();
    assert_eq!(stored["format"], 1);
    assert_eq!(stored["summary"], json!({"pass": 3, "warn": 1, "fail": 5, "inconclusive": 1, "skip": 2}));
    let case = ["id", "verdict", "broken", "waived"].map(|field| &stored["cases"][1][field]);
    assert_eq!(json!(case), json!(["tcp/header/protocol-id", "fail", ["TCP-PROTO-ID"], false]));
}
