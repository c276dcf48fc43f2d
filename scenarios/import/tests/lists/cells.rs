//! What the cells of a row say about its access, size and scale.

use mbspec_import::Options;
use rstest::rstest;

use super::{assert_noted, blocks, imported, values};

#[rstest]
#[case("!", "Read/Clear|R/C|RC|read to clear|R (clear on read)|COR|Lesen/Löschen|lesen (wird beim Lesen gelöscht)")]
#[case("w!", "W|write only|R/W, cleared by reading|write, not readable")]
#[case("w", "R(W)|R (W)|R/WC|RW (read only while running)|read, write 1 to clear|writable")]
#[case("", "read only, not writable|nicht schreibbar|lesbar, nicht beschreibbar|R (write protected)|R (no write)|R/O")]
fn access(#[case] marks: &str, #[case] spellings: &str) {
    for text in spellings.split('|') {
        let list = imported(format!("Address;Name;Access\n0;a;{text}"), &Options::default());
        assert_eq!(blocks(&list), format!("holding 0+1{marks}"), "{text}");
    }
}

#[rstest]
#[case("Write protected", "yes", "no", "w")]
#[case("Read only", "x", "", "w")]
#[case("Schreibschutz", "ja", "nein", "w")]
#[case("Writable", "R", "W", "w")]
#[case("Schreiben/Lesen (w/r)", "r", "r/w", "w")]
#[case("Clear on read", "no", "yes", "!")]
#[case("Access (RC: clear on read)", "R", "RC", "!")]
#[case("Remark", "Write 1 to reset the reading", "Reset after each read", "!")]
#[case("Hinweis", "Zähler lesen", "Wird nach dem Auslesen zurückgesetzt", "!")]
fn access_in_other_columns(#[case] heading: &str, #[case] plain: &str, #[case] marked: &str, #[case] marks: &str) {
    let list = imported(format!("Address;Name;{heading}\n0;a;{plain}\n1;b;{marked}"), &Options::default());
    assert_eq!(blocks(&list), format!("holding 0+1, holding 1+1{marks}"));
}

#[rstest]
#[case(
    1,
    "Reserved (do not use)|Reserved for internal use|Not available|P12 (not used)|reserviert für Service|(reserved)"
)]
#[case(2, "Reserve power|Reserve (%)|Reserved capacity|Grid not available|Pump (spare)|Mode (0: not used)")]
fn reserved_names(#[case] rows: usize, #[case] names: &str) {
    for name in names.split('|') {
        assert_eq!(
            values(&imported(format!("Address;Name\n0;a\n1;{name}"), &Options::default())).len(),
            rows,
            "{name}"
        );
    }
}

#[rstest]
#[case::bytes_by_the_steps("Size", "0;a;int;4\n2;b;unsigned;2", [2, 1])]
#[case::registers_by_the_steps("Size", "0;a;int;4\n4;b;unsigned;2", [4, 2])]
#[case::bytes_by_the_floats("Size", "0;a;float;4\n10;b;int;2", [2, 1])]
#[case::words("CNT (WORD)", "0;a;STR32;12\n20;b;U32;2", [12, 2])]
#[case::words_of_16_bits("Size (16-bit words)", "0;a;int;2\n20;b;string;8", [2, 8])]
#[case::widths("Bit", "0;a;uint16;16\n1;b;int;32", [1, 2])]
#[case::a_type_of_the_vendor("Note", "0;a;T1\n1;b;T1", [1, 1])]
fn sizes(#[case] heading: &str, #[case] rows: &str, #[case] expected: [u8; 2]) {
    let values = values(&imported(format!("Address;Name;Type;{heading}\n{rows}"), &Options::default()));
    assert_eq!(values.len(), 2);
    for ((value, name), size) in values.iter().zip(["a ", "b "]).zip(expected) {
        assert!(value.starts_with(name) && value.ends_with(&format!("+{size}")), "{values:?}");
    }
}

#[rstest]
#[case::exponents("Scale", "-1|-2|0|1", "0.1 0.01 10.0", "powers of ten")]
#[case::by_the_heading("Exponent", "0|3", "1000.0", "powers of ten")]
#[case::a_sign_or_an_exponent("Scale", "1|-1", "", "a factor or a power of ten")]
#[case::among_factors("Scale", "0.1|-2|-0.5", "0.1 -0.5", "a factor or a power of ten")]
#[case::upside_down("Scale factor", "10|100", "10.0 100.0", "--column divisor=")]
#[case::division("Division factor", "10|1", "0.1", "divisor = ")]
#[case::fixed("Format", "ENUM|FIX2|FIX0", "0.01", "decimals = ")]
#[case::another_unit("Resolution", "100 mV|0.1 V", "0.1", "is not in `V`")]
fn scales(#[case] heading: &str, #[case] cells: &str, #[case] expected: &str, #[case] note: &str) {
    let rows: String = cells.split('|').enumerate().map(|(n, cell)| format!("{n};V;{cell}\n")).collect();
    let list = imported(format!("Address;Unit;{heading}\n{rows}"), &Options::default());
    let scales: Vec<_> = list.profile.lines().filter_map(|line| line.strip_prefix("scale = ")).collect();
    assert_eq!(scales.join(" "), expected);
    assert_noted(&list, "", note);
}

#[rstest]
#[case::wider("0;int\n2;int\n4;short", Some("`int` is taken as 1 register, but the address after row 2 is 2 further"))]
#[case::text("0;string[6]\n6;short", Some("`string[6]` is taken as 3 registers, but the address after row 2 is 6"))]
#[case::narrower("0;real;a\n1;real;b", Some("`real` is taken as 2 registers, but the address after row 2 is 1"))]
#[case::a_gap_after_a_float("0;float\n4;float", None)]
#[case::a_gap("0;int\n1;int\n3;int", None)]
#[case::far_apart("0;int\n10;string[6]\n20;short", None)]
#[case::fixed("0;int16\n2;string (6 registers)\n8;short", None)]
fn steps_against_an_open_size(#[case] rows: &str, #[case] warning: Option<&str>) {
    let list = imported(format!("Address;Type;Name\n{rows}"), &Options::default());
    match warning {
        Some(warning) => assert_noted(&list, "warning", warning),
        None => assert!(list.notes.iter().all(|note| !note.contains("is taken as")), "{:?}", list.notes),
    }
}
