//! Awkward rows: each is imported, or named with its reason.

use mbspec_import::Options;
use mbspec_scenarios::profile::Access;
use mbspec_scenarios::profile::Numbering::{Modicon, Wire};
use mbspec_wire::Table;
use rstest::rstest;

use super::xlsx::{sheet, workbook};
use super::{assert_noted, imported, numbered, refusal, values};
use crate::profile;

#[rstest]
#[case::small("1\n2", "`1` is the holding register at wire address 0")]
#[case::sunspec_or_modicon("40001\n40002", "`40001` is the holding register at wire address 40001")]
#[case::modicon_from_zero("400000\n400001", "`400000` lies before the first item")]
#[case::one_slip("1\n2\n400003", "--numbering wire, which leaves out 1 row")]
#[case::bare_hex("006B\n006C", "`006B` is the holding register at wire address 106")]
fn a_numbering_in_doubt_is_asked_for(#[case] rows: &str, #[case] meaning: &str) {
    let message = refusal(format!("Address\n{rows}"), &Options::default());
    for phrase in ["--numbering wire", "--numbering one-based", "--numbering modicon", meaning] {
        assert!(message.contains(phrase), "{message}");
    }
}

#[test]
fn no_row_is_dropped_silently() {
    let list = "Address,Name,Type\n40001,a,u32\n\n40002,b,u32\n40003,Reserved,u16\n,c,u16\n2-Jan,d,u16\n20001,e,u16\n\
        465536,f,u32\n40010,g,T5\n40020,h,string\n40030-40040,i,\n40031,j,\n40001,a,u32\n40050-40052,k,u32\n7,l,u16\n";
    let list = imported(list, &numbered(Modicon));
    assert_eq!(values(&list), ["a holding 0+2", "j holding 30+1"]);
    for (row, reason) in [
        (4, "overlaps the end of row 2"),
        (5, "reserved"),
        (6, "no address"),
        (7, "is a date"),
        (8, "does not begin with 0, 1, 3 or 4"),
        (9, "past address 65535"),
        (10, "`T5` is not known"),
        (11, "without a length"),
        (12, "only heads"),
        (14, "repeats row 2"),
        (15, "no whole number"),
        (16, "its type is no bit"),
    ] {
        assert_noted(&list, &format!("row {row}:"), reason);
    }
    assert_noted(&list, "imported 3 rows", "left out 11 rows");
}

#[test]
fn dates_and_formulas_in_a_workbook_are_no_addresses() {
    let list = imported(workbook(&[sheet("S", "Address;Name\n5;a\n=A2+1;b\n@45293;c\n9;d", &[])]), &numbered(Wire));
    assert_eq!(values(&list), ["a holding 5+1", "d holding 9+1"]);
    assert_noted(&list, "sheet `S`, row 3", "formula without a stored result");
    assert_noted(&list, "sheet `S`, row 4", "`2024-01-02` is a date");
}

#[test]
fn bits_share_their_register_and_names_become_unique() {
    let list = "Address;Name\n0.1;Warm\n0;Status\n0.0;On\n1 bit 4;Door\n2;Temp\n3;Temp\n3;Temp\n3;Alias\n4;";
    let list = imported(list, &Options::default());
    let expected = ["Status", "holding_1", "Temp (holding 2)", "Temp (holding 3)", "Alias", "holding_4"];
    assert_eq!(profile(&list.profile).values.iter().map(|value| &value.name).collect::<Vec<_>>(), expected);
    assert!(list.profile.contains("# bit 0: On\n# bit 1: Warm\n"), "{}", list.profile);
}

#[test]
fn only_the_listed_functions_are_claimed_and_nothing_is_scratch() {
    let list = "Function;Address;Name\n04;0;a\n03/06/16;0;b\n0x03, 0x10;1;c\n6;2;d\n3;3;e\n6;3;e\n43;4;f";
    let profile = profile(&imported(list, &Options::default()).profile);
    assert_eq!(profile.functions, [3, 4, 6, 16]);
    let blocks = profile.blocks_of(Table::Holding).iter();
    let blocks: Vec<_> = blocks.map(|b| (b.start, b.access, b.write_functions.clone(), b.changed_by_read)).collect();
    let write = Access::Write;
    let only = |code| Some(vec![code]);
    assert_eq!(
        blocks,
        [(0, write, None, false), (1, write, only(16), false), (2, write, only(6), true), (3, write, only(6), false)]
    );
    assert_eq!(profile.blocks_of(Table::Input)[0].access, Access::Read);
}

#[rstest]
#[case("0,01", Some("0.01"))]
#[case("x 10", Some("10.0"))]
#[case("1/100", Some("0.01"))]
#[case("10^-3", Some("0.001"))]
#[case("1,00E-02", Some("0.01"))]
#[case("0.5 V", Some("0.5"))]
#[case("10³", Some("1000.0"))]
#[case("10⁻² m³", Some("0.01"))]
#[case("0.5 m³", Some("0.5"))]
#[case("10²)", None)]
#[case("2⁸", None)]
#[case("1.000", None)]
#[case("A_SF", None)]
#[case("0", None)]
#[case("1e999", None)]
fn scales(#[case] text: &str, #[case] expected: Option<&str>) {
    let list = imported(format!("Address;Scale\n0;{text}"), &Options::default());
    assert_eq!(list.profile.lines().find_map(|line| line.strip_prefix("scale = ")), expected);
    assert_eq!(list.notes.iter().any(|note| note.contains("without a scale")), expected.is_none());
}

#[test]
fn text_stays_text() {
    let text = "\"a\"\"\\\n[[block]]\u{1B}[2J\u{7F}\u{202E}\naccess = \"\"scratch\"\"\"";
    let options = Options { name: Some("\"\nunit = 9".into()), ..Options::default() };
    let list = imported(format!("Address,Name,Unit,Description\n0,{text},{text},{text}\n"), &options);
    let profile = profile(&list.profile);
    assert_eq!(profile.values[0].name, "a\"\\ [[block]]\u{1B}[2J\u{7F}\u{202E} access = \"scratch\"");
    assert_eq!((profile.unit, profile.blocks().len(), profile.blocks()[0].access), (None, 1, Access::Read));
    assert!(!list.profile.contains(['\u{1B}', '\u{7F}', '\u{202E}']));
}

#[rstest]
#[case::small_numbers_are_no_coils("Addr. (hex),Reg. No.,Value\n0010,17,a", "a holding 16+1")]
#[case::title_above_a_year("Register map\n2024\nAddress,Name\n0,a", "a holding 0+1")]
#[case::section_like_a_header("Address,Name,Type\nInput registers,Read only\n0,a,u32", "a input 0+2")]
#[case::a_coil_that_cools("Address,Name\nCooling coil\n0,a", "a holding 0+1")]
#[case::model_columns("Address,Name,3P4W\n0,a,x", "a holding 0+1")]
#[case::start_and_end("Start,End,Name,Type\n0,7,a,String", "a holding 0+8")]
#[case::crosses("Register,Offset,Parameter,FC03,FC04\n30003,2,a,,x", "a input 2+1")]
#[case::wide_digits("Offset (0-based),Name\n１２,a", "a holding 12+1")]
#[case::hex_and_decimal("Addr (hex),Addr (dec),Name\n0x0E,14,a", "a holding 14+1")]
#[case::hex_from_one("Hex (1-based),Dec,Name\n0x0E,14,a", "a holding 13+1")]
#[case::equation("Name,Logic address,Type\na,16#0C80 = 3200,UINT (Unsigned32)", "a holding 3200+2")]
#[case::modicon_equation("Name,Address\na,30108 = 0x6B", "a input 107+1")]
#[case::a_value_is_no_equation("Address,Name\n0x10,a\n0x01 = 9600,Fast", "a holding 16+1")]
#[case::index("Types,Index,Variable Name\nCoil,0,a", "a coils 0+1")]
#[case::index_that_counts("Index,Address,Name\n0,0x01,a", "a holding 1+1")]
#[case::name_and_unit("Address,VARIABLE ENG. UNIT,Notes\n0,V L1-N,Volt*10", "V L1-N holding 0+1")]
#[case::only_a_unit("Address,Variable unit\n0,kWh", "holding_0 holding 0+1")]
fn headers(#[case] list: &str, #[case] value: &str) {
    assert_eq!(values(&imported(list, &Options::default())), [value]);
}

#[test]
fn names_under_function() {
    let list = imported("Content,Address,Function\nCommands,2000H,Run\n,2001H,Speed", &Options::default());
    assert_eq!(values(&list), ["Run holding 8192+1", "Speed holding 8193+1"]);
}

#[test]
fn a_cell_outside_the_access_column_may_say_write_only() {
    let list = "Content,Address,Name\nCommand (write only),2000H,Run\nWrite only when stopped,2100H,Mode";
    let list = imported(list, &Options::default());
    assert_eq!(list.profile.matches("changed_by_read").count(), 1, "{}", list.profile);
    assert_noted(&list, "row 2", "taken as write-only");
}

#[test]
fn headers_in_doubt() {
    assert_noted(&imported("Index,Name\n0,a", &Options::default()), "warning", "index is taken for the address");
    assert!(refusal("Types,Place,Name\nCoil,1,a", &Options::default()).contains("`Coil | 1 | a`"));
    assert!(refusal("Dec,Hex,Name\n40001,0x9C41,a", &Options::default()).contains("pass --numbering"));
}

#[test]
fn bit_rows_under_a_merged_address() {
    let list = "Address;Name\n0;Status\n;Bit 0: On\n;Bit 1: Warm\n1;Next";
    let text = imported(list, &Options::default());
    assert_eq!(values(&text), ["Status holding 0+1", "Next holding 1+1"]);
    assert!(text.profile.contains("Warm\n"), "{}", text.profile);
    assert_eq!(imported(workbook(&[sheet("S", list, &["A2:A4"])]), &Options::default()).profile, text.profile);
}
