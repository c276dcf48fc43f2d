//! Where the rows of a list lie: beside each other, under titles, in merged cells, among other tables.

use mbspec_import::Options;
use mbspec_scenarios::profile::Numbering::{Modicon, Wire};
use mbspec_wire::Table;
use rstest::rstest;

use super::xlsx::{sheet, workbook};
use super::{assert_noted, blocks, imported, numbered, refusal, values};

#[rstest]
#[case::with_a_gap("Address,Name,,Address,Name\n0,a,,100,x\n1,b", "holding 0+2, holding 100+1")]
#[case::three("Name,Address,Name,Address,Name,Address\na,0,b,5,c,9", "holding 0+1, holding 5+1, holding 9+1")]
#[case::titled("Input registers,,,Coils\nAddress,Name,,Address,Name\n0,a,,7,x", "coils 7+1, input 0+1")]
#[case::one_title("Input registers\nAddress,Name,,Address,Name\n0,a,,7,x", "input 0+1, input 7+1")]
#[case::headed("Coil,Name,,Input register,Name\n0,a,,7,x", "coils 0+1, input 7+1")]
#[case::two_columns_each("Dec,Hex,Name,Dec,Hex,Name\n16,10,a,32,20,x", "holding 16+1, holding 32+1")]
#[case::then_one(
    "Address,Name,Address,Name\n0,a,7,x\nName,Unit,Address\nb,V,9",
    "holding 0+1, holding 7+1, holding 9+1"
)]
#[case::read_and_write(
    "Name,Read address,Write address\na,0,100\nb,1,1\nc,,101",
    "holding 0+1, holding 1+1w, holding 100+2w!"
)]
fn lists_side_by_side(#[case] list: &str, #[case] expected: &str) {
    assert_eq!(blocks(&imported(list, &numbered(Wire))), expected);
}

#[test]
fn addresses_that_are_not_read_are_named() {
    let list = imported("Address,Name,Register\n0,a,70\n1,b,90", &Options::default());
    assert_noted(&list, "warning: the addresses under `Register`", "--column address=");
    let list = imported("Address,Name\n0,a,,Address,Name\n1,b,,7,x", &Options::default());
    assert_noted(&list, "row 2", "from column 4 on have no heading");
    let rows: String = (0..20).map(|n| format!("{},{}\n", 40_001 + n, if n == 19 { 91 } else { n })).collect();
    let list = imported(format!("Register,Offset\n{rows}"), &Options::default());
    assert_eq!(blocks(&list), "holding 0+19");
    assert_noted(&list, "row 21", "`40020` and `91` disagree");
}

#[rstest]
#[case("Coils (read/write bits)", "bool", "coils")]
#[case("Coils (Ausgänge)", "", "coils")]
#[case("3.2 Coil Register", "", "coils")]
#[case("Relays (0xxxx)", "", "coils")]
#[case("Digital outputs", "bool", "coils")]
#[case("Digitale Eingänge", "bit", "discrete")]
#[case("Digital inputs (FC02)", "", "discrete")]
#[case("Input registers (FC03)", "int16", "holding")]
#[case("4;Holding registers", "int16", "holding")]
#[case("Discrete Register", "", "discrete")]
#[case("Discrete Register (0x02)", "", "discrete")]
#[case("Settings (read 0x03 / write 0x06)", "int16", "holding")]
#[case("Settings (read 3, write 16)", "int16", "holding")]
#[case("Parameter (Funktion 3 und 16)", "int16", "holding")]
#[case("Leseregister (Funktion 3)", "int16", "holding")]
#[case("Read only (0x03)", "int16", "holding")]
#[case("5.1 Read-only bits (02H)", "", "discrete")]
#[case("Settings (Address type: 4X)", "int16", "holding")]
#[case("Settings (writable, address type 4X)", "int16", "holding")]
#[case("Readings (03)", "int16", "input")]
#[case("Function 3", "int16", "input")]
#[case("Timer (function 1)", "int16", "input")]
#[case("Control register (0x03)", "int16", "input")]
#[case("Read only (0x01 - 0x05)", "int16", "input")]
#[case("Read only (address 0x03)", "int16", "input")]
#[case("Read only (0x0003)", "int16", "input")]
#[case("Meter type 4x 230 V", "int16", "input")]
#[case("Digital inputs", "uint16", "input")]
#[case("Cooling coil", "bool", "input")]
fn a_title_names_the_table(#[case] title: &str, #[case] kind: &str, #[case] table: &str) {
    for header in ["", "Address;Name;Type\n"] {
        let list = format!("Input registers\nAddress;Name;Type\n0;a;int16\n{title}\n{header}20;b;{kind}");
        let values = values(&imported(list, &Options::default()));
        assert!(values.contains(&format!("b {table} 20+1")), "{values:?}");
    }
}

#[rstest]
#[case::heading("Coil address,Name\n0,a", "coils 0+1")]
#[case::module(
    "Address,Type\nDigital inputs\n0,bool\nAnalog inputs\n0,int\nAnalog outputs\n0,int",
    "discrete 0+1, holding 0+1, input 0+1"
)]
#[case::sides_of_an_inverter("Address,Name\nInput\n0,a\nOutput\n1,b", "holding 0+2")]
#[case::coil_or_register("Address,Name,COIL/REG\n0,a,Coil\n1,b,Register", "coils 0+1, holding 1+1")]
#[case::any_heading("Address,Name,Objet\n0,a,Coil\n1,b,Input register", "coils 0+1, input 1+1")]
#[case::hex_throughout(
    "Address,Name\n0010,a\nCoils\nAddress,Name\n000A,b\n001B,c\nAddress,Name\n0020,d",
    "coils 10+1, coils 27+1, coils 32+1, holding 16+1"
)]
#[case::write_only(
    "Address,Name\n0,a\nCommands (write only)\n1,b\nStatus\n2,c",
    "holding 0+1, holding 1+1w!, holding 2+1"
)]
#[case::cleared("Address,Name\nEvents (cleared on read)\n0,a\nStatus\n1,b", "holding 0+1!, holding 1+1")]
fn tables_and_access_from_above(#[case] list: &str, #[case] expected: &str) {
    assert_eq!(blocks(&imported(list, &numbered(Wire))), expected);
}

#[rstest]
#[case::titled("00001,a\nDiscrete Register\n10001,b", "coils 0+1, discrete 0+1")]
#[case::five_digits("00001,a\nFlags\n10001,b", "coils 0+1, discrete 0+1")]
#[case::six_digits("10001,a\nHolding registers\n400001,b", "coils 10000+1, holding 0+1")]
fn a_discrete_input_after_coils(#[case] rows: &str, #[case] expected: &str) {
    let list = imported(format!("Register,Name\nCoil Register\n{rows}"), &numbered(Modicon));
    assert_eq!(blocks(&list), expected);
    assert_eq!(list.notes.iter().any(|note| note.contains("taken for coils")), expected.contains("10000"));
}

#[test]
fn a_table_in_doubt_is_not_claimed() {
    let list = "Address;Name\n0;a\nDigital inputs\n5;b";
    assert_eq!(blocks(&imported(list, &Options::default())), "holding 0+1");
    assert_noted(&imported(list, &Options::default()), "row 4", "pass --table");
    let asked = Options { table: Some(Table::Holding), ..Options::default() };
    assert_eq!(blocks(&imported(list, &asked)), "holding 0+1, holding 5+1");
    for list in ["Address;Type\nCoils\n0;bool\nSettings\n5;float", "Address;Type;FC\n0;bool;1\n\n5;float;"] {
        let list = imported(list, &Options::default());
        assert_eq!(blocks(&list), "coils 0+1");
        assert_noted(&list, "row ", "`float` is no bit");
    }
}

#[test]
fn sheets_and_number_formats() {
    let list = "Address;Name;Type\n0;a;bool";
    let file = workbook(&[sheet("Coil Register", list, &[]), sheet("Digital Inputs", list, &[])]);
    assert_eq!(blocks(&imported(file, &Options::default())), "coils 0+1, discrete 0+1");
    let file = workbook(&[sheet("S", "Address;Name\n~1;a\n~108;b", &[])]);
    assert_eq!(values(&imported(file, &numbered(Modicon))), ["a holding 0+1", "b holding 107+1"]);
    let file = workbook(&[sheet("Holding registers", "Address;Name\n1;a\n'00002;b", &[])]);
    assert!(refusal(file, &numbered(Modicon)).contains("but the list says holding"));
    assert_noted(&imported("Address;Name\n1;a", &numbered(Modicon)), "warning", "taken for coils");
}

#[rstest]
#[case::type_and_access("40001;a;float32;WO\n40003;b\n40005;c", &["C2:C4", "D2:D4"], "holding 0+6w!")]
#[case::access("40001;a;int16;RW\n40009;b;int16\n40010;c;int16;R", &["D2:D3"], "holding 0+1w, holding 8+1w, holding 9+1")]
#[case::a_row_a_register("40001;a;uint32;RW\n40002\n40003;b;int16;R", &["B2:B3", "C2:C3", "D2:D3"], "holding 0+2w, holding 2+1")]
#[case::text("40001;a;string;R\n40002\n40003\n40004;b;int16;R", &["B2:B4", "C2:C4", "D2:D4"], "holding 0+3, holding 3+1")]
fn merged_cells_give_one_profile(#[case] rows: &str, #[case] merged: &[&str], #[case] expected: &str) {
    let list = format!("Address;Name;Type;Access\n{rows}");
    let text = imported(&list, &numbered(Modicon));
    assert_eq!(blocks(&text), expected);
    assert_noted(&text, "row 3", "row 2");
    for merged in [merged, &[]] {
        assert_eq!(imported(workbook(&[sheet("S", &list, merged)]), &numbered(Modicon)).profile, text.profile);
    }
}

#[test]
fn an_empty_cell_that_is_no_merge() {
    let list = imported("Address;Name;Type\n0;a;float\n2;b\n3;c;int", &Options::default());
    assert_eq!(values(&list), ["a holding 0+2", "b holding 2+1", "c holding 3+1"]);
    assert_noted(&list, "row 3", "it has no type");
    let marks = imported("Address;Name;Access\n0;a\n1;b;W\n2;c", &Options::default());
    assert_eq!(blocks(&marks), "holding 0+1, holding 1+1w!, holding 2+1");
}

#[rstest]
#[case::exception_codes("1,a,u16\n2,b,u16\n\nException codes\n03,Illegal value\n04,Failure", "holding 1+2", 3)]
#[case::other_header("1,a,u16\nCode,Meaning\n7,Overheated\n9,b,u16", "holding 1+1, holding 9+1", 2)]
#[case::values("100,a,u16\n0,Off\n1,On\n101,b,u16", "holding 100+2", 2)]
#[case::values_of_the_first("0,a,u16\n1,Slow\n2,Fast\n1,b,u16", "holding 0+2", 2)]
#[case::values_without_types("100,a\n0,Off\n1,On\n101,b", "holding 100+2", 2)]
#[case::chapter("100,a,u16\n2.1,Temperatures\n101,b,u16", "holding 100+2", 1)]
#[case::only_an_address("0,a,u16\n1\n2,-,u16\n3,n/a,u16", "holding 0+1", 3)]
#[case::out_of_order("100,a,u16\n0,b,u16\n1,c,u16\n101,d,u16", "holding 0+2, holding 100+2", 0)]
fn rows_that_are_no_registers(#[case] rows: &str, #[case] expected: &str, #[case] left_out: usize) {
    let list = imported(format!("Address,Name,Type\n{rows}"), &numbered(Wire));
    assert_eq!(blocks(&list), expected);
    assert_noted(&list, "imported", &format!("left out {left_out} row"));
}

#[test]
fn a_value_of_0_does_not_show_the_numbering() {
    let list = "Address,Name,Type\n100,Mode,u16\n0,Off\n1,On";
    assert!(refusal(list, &Options::default()).contains("pass --numbering"));
}
