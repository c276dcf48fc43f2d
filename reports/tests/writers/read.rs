use std::fs;
use std::io::Write;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use flate2::Compression;
use flate2::write::ZlibEncoder;
use mbspec_reports::load::{Distribution, Load};
use mbspec_reports::{Outcome, ReadError, RunResult, merge, read};
use serde_json::{Value, json};

use crate::fixtures::*;
use crate::loads::*;

fn read_bytes(bytes: impl AsRef<[u8]>) -> Result<RunResult, ReadError> {
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("result.json"), bytes).unwrap();
    read(dir.path())
}

#[test]
fn every_encoding_that_a_shell_writes_is_read() {
    let mut result = load_test(Outcome::Passed, steady(100));
    result.setup.notes = vec!["µs 🔌".into()];
    for mark in ["", "\u{FEFF}"] {
        let text = format!("{mark}{}", serde_json::to_string(&result).unwrap());
        assert_eq!(read_bytes(&text).unwrap(), result);
        for bytes in [u16::to_le_bytes, u16::to_be_bytes] {
            assert_eq!(read_bytes(text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()).unwrap(), result);
        }
    }
}

#[test]
fn a_bad_file_is_named_with_its_cause() {
    let negative = serde_json::to_vec(&load_test(Outcome::Passed, Load { rate: -1.0, ..steady(100) })).unwrap();
    for (bytes, cause) in [
        (&br#"{"format": 2, "cases": "another shape"}"#[..], "has format 2"),
        (br#"{"format": 1, "version": "0.1"#, "EOF"),
        (b"{}", "missing field `format`"),
        (b"\x89PNG", "neither UTF-8 nor UTF-16"),
        (&negative, "a rate of -1"),
    ] {
        let message = read_bytes(bytes).unwrap_err().to_string();
        assert!(message.contains("result.json") && message.contains(cause), "{message}");
    }
}

#[test]
fn a_huge_file_is_refused() {
    let file = tempfile::NamedTempFile::new().unwrap();
    file.as_file().set_len((128 << 20) + 1).unwrap();
    assert!(matches!(read(file.path()), Err(ReadError::TooLarge { .. })));
}

#[test]
fn a_result_of_any_size_is_read() {
    let mut stored = written(&passed_run(), "result.json");
    stored.insert_str(stored.rfind('}').unwrap(), &" ".repeat(128 << 20));
    assert_eq!(read_bytes(stored).unwrap(), passed_run());
}

/// HdrHistogram's compressed V2 encoding, with a header that may lie.
fn crafted(length: u32, digits: u32, counts: &[u8]) -> Distribution {
    let mut zlib = ZlibEncoder::new(Vec::new(), Compression::fast());
    let words = [0x1C84_9313, length, 0, digits].map(u32::to_be_bytes);
    let bounds = [1, u64::MAX, 1f64.to_bits()].map(u64::to_be_bytes);
    zlib.write_all(&[words.as_flattened(), bounds.as_flattened(), counts].concat()).unwrap();
    let body = zlib.finish().unwrap();
    let header = [0x1C84_9314, body.len() as u32].map(u32::to_be_bytes);
    serde_json::from_value(json!(STANDARD.encode([header.as_flattened(), &body].concat()))).unwrap()
}

#[test]
fn a_hostile_histogram_is_left_out() {
    assert_eq!(crafted(2, 3, &[0, 14]).histogram().unwrap().count_at(1), 7);
    for latency in [
        crafted(u32::MAX, 3, &[0, 14]),
        crafted(2, 5, &[0, 14]),
        crafted(9, 3, &[0xFF; 9]),
        crafted(27, 3, &[0xFE; 27]),
        crafted(1 << 22, 3, &vec![0; 1 << 22]),
        crafted(56_320, 3, &[2; 56_320]),
    ] {
        assert_eq!(latency.histogram(), None);
        let page = written(&load_test(Outcome::Passed, Load { latency, ..steady(100) }), "report.html");
        assert!(page.contains("is damaged") && page.contains("Rate over time") && !page.contains("Latency histogram"));
    }
}

/// Replaces every `nth` whole number.
fn replace_numbers(value: &mut Value, with: u64, nth: usize, seen: &mut usize) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(|item| replace_numbers(item, with, nth, seen)),
        Value::Object(fields) => {
            let narrow = ["connection", "connections", "pipeline", "exception"];
            let wide = fields.iter_mut().filter(|(name, _)| !narrow.contains(&name.as_str()));
            wide.for_each(|(_, field)| replace_numbers(field, with, nth, seen));
        }
        Value::Number(number) if number.is_u64() => {
            *seen += 1;
            if seen.is_multiple_of(nth) {
                *number = with.into();
            }
        }
        _ => {}
    }
}

#[test]
fn absurd_numbers_render_and_merge() {
    let sound = load_test(Outcome::Failed, eventful());
    for (number, nth) in [0, u64::MAX].into_iter().flat_map(|number| [1, 2, 3, 7].map(|nth| (number, nth))) {
        let mut stored = json!(sound);
        replace_numbers(&mut stored["load"], number, nth, &mut 0);
        let absurd = read_bytes(stored.to_string()).unwrap();
        let merged = merge(vec![("a".into(), absurd.clone()), ("b".into(), sound.clone())]).unwrap();
        for result in [absurd, merged] {
            let text = written(&result, "report.html") + &plain_summary(&result);
            assert!(text.contains("Latency histogram") && !text.contains("NaN"), "{number} in every {nth}");
        }
    }
}
