//! Files that are too large, or no register list.

use mbspec_import::Options;
use rstest::rstest;

use super::xlsx::{sheet, workbook};
use super::{imported, refusal, values};

/// The central directory of a zip file gives a part's size 24 bytes into its entry.
fn swollen() -> Vec<u8> {
    let mut file = workbook(&[sheet("S", "Address\n0", &[])]);
    let entry = file.windows(4).position(|bytes| bytes == b"PK\x01\x02").unwrap();
    file[entry + 24..][..4].copy_from_slice(&(300u32 << 20).to_le_bytes());
    file
}

#[rstest]
#[case::large(vec![b'\n'; (32 << 20) + 1], "limit of 32 MiB")]
#[case::long("1\n".repeat(300_001).into(), "limit of 300000 filled rows")]
#[case::wide(format!("Address,Name\n0{}x", ",".repeat(1024)).into(), "limit of 1024 columns")]
#[case::swollen(swollen(), "limit of 256 MiB when unpacked")]
#[case::cut_short(swollen()[..200].into(), "not a readable XLSX workbook")]
#[case::old_excel(b"\xD0\xCF\x11\xE0\xA1".into(), "Save the register list as CSV or XLSX")]
#[case::binary(b"\x89PNG\0\0".into(), "neither text nor a workbook")]
#[case::empty(Vec::new(), "no row that can be imported")]
#[case::open_quote(b"Address,Name\n0,\"a\n1,b\n".into(), "quotation mark in line 2")]
#[case::two_open_quotes(b"Address,Name\n0,\"a\n1,b\n2,\"c\n".into(), "quotation mark in line 2")]
fn a_refusal_names_its_cause(#[case] file: Vec<u8>, #[case] cause: &str) {
    let message = refusal(file, &Options::default());
    assert!(message.contains(cause), "{message}");
}

#[test]
fn a_merge_down_the_whole_sheet_costs_only_its_filled_rows() {
    let file = workbook(&[sheet("S", "Address;Name;Type\n0;a;u32\n2;b", &["C2:XFD1048576"])]);
    assert_eq!(values(&imported(file, &Options::default())), ["a holding 0+2", "b holding 2+2"]);
}

#[test]
fn many_rows_with_one_name_and_one_address() {
    let rows: String = (0..20_000).map(|n| format!("0,{}\n", if n == 0 { "first" } else { "same" })).collect();
    assert_eq!(values(&imported(format!("Address,Name\n{rows}"), &Options::default())).len(), 20_000);
}
