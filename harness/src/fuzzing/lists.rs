use mbspec_import::{self as import, ImportError, Options};
use mbspec_scenarios::profile::Numbering;
use mbspec_scenarios::{Profile, Source};
use mbspec_wire::Table;

const HEADINGS: &[u8] = b"Address;Name;Type;Access;Scale;Unit;Length;Function;Min;Max\n";

/// Register lists, whole and below known headings, so that the addresses are reached.
pub fn lists(data: &[u8]) {
    let choice = data.len() % 8;
    let numbering = [None, Some(Numbering::Wire), Some(Numbering::OneBased), Some(Numbering::Modicon)][choice % 4];
    let options =
        Options { numbering, hex: choice == 5, table: (choice != 3).then_some(Table::Holding), ..Options::default() };
    for list in [data, &[HEADINGS, data].concat()] {
        match import::import(list, &options) {
            Ok(imported) => unlocks_nothing(&imported.profile),
            Err(error) => assert!(!matches!(error, ImportError::BadProfile(_)), "{error}"),
        }
    }
}

/// The list's text stays text: it cannot add a key.
fn unlocks_nothing(text: &str) {
    assert_eq!(Profile::parse(&Source::new("imported", text)).unwrap().name, "imported");
    let keys: toml::Table = text.parse().unwrap();
    for block in keys["block"].as_array().unwrap() {
        assert!(
            block.get("scratch").is_none() && block.get("access").and_then(|a| a.as_str()) != Some("scratch"),
            "{text}"
        );
    }
}
