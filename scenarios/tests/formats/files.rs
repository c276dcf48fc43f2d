//! Files as editors save them.

use std::fs;

use mbspec_scenarios::{FileError, Profile, Source};
use rstest::rstest;

const TEXT: &str = "name = \"Kühlung\"\r\nunit = 7\r\n";

fn load(bytes: &[u8]) -> Result<Profile, FileError> {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    Profile::parse(&Source::read(file.path())?)
}

fn utf16(mark: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    format!("{mark}{TEXT}").encode_utf16().flat_map(order).collect()
}

#[rstest]
#[case::utf8(TEXT.into())]
#[case::utf8_marked(format!("\u{FEFF}{TEXT}").into())]
#[case::utf16le(utf16("", u16::to_le_bytes))]
#[case::utf16le_marked(utf16("\u{FEFF}", u16::to_le_bytes))]
#[case::utf16be(utf16("", u16::to_be_bytes))]
#[case::utf16be_marked(utf16("\u{FEFF}", u16::to_be_bytes))]
#[case::windows_1252_with_bare_returns(b"name = \"K\xFChlung\"\runit = 7\r".into())]
fn every_encoding_gives_the_same_profile(#[case] bytes: Vec<u8>) {
    let profile = load(&bytes).unwrap();
    assert_eq!((profile.name.as_str(), profile.unit), ("Kühlung", Some(7)));
}

#[rstest]
#[case::a_workbook(b"PK\x03\x04\x00\x00".into(), "is not a text file. Profiles and scenarios are TOML.")]
#[case::shift_jis(b"name = \"\x95\x5C\x8E\xA6\"".into(), "was read as Windows-1252: save it as UTF-8")]
#[case::too_large(vec![b' '; (32 << 20) + 1], "is larger than the limit of 32 MiB. Split it.")]
fn an_unusable_file_says_why(#[case] bytes: Vec<u8>, #[case] end: &str) {
    let message = load(&bytes).unwrap_err().to_string();
    assert!(message.ends_with(end), "{message}");
}

#[test]
fn a_missing_file_is_named() {
    let message = Source::read("absent.toml".as_ref()).unwrap_err().to_string();
    assert!(message.starts_with("absent.toml: cannot be read: "), "{message}");
}
