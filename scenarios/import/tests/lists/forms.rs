//! One register list, saved in each form, gives one and the same profile.

use mbspec_import::Options;
use mbspec_scenarios::profile::Numbering::{self, Modicon, OneBased, Wire};
use rstest::rstest;

use super::xlsx::{Sheet, sheet, workbook};
use super::{assert_noted, imported, numbered, refusal};

const LIST: &str = "Address;Name;Type;Access;Scale;Unit
00003;Pump;bool;R/W;;
30001;Voltage;float32;R;;V
40108;Kühlung;int16;R/W;0.1;°C
40109;Energy;uint32;R;;Wh
";

const PROFILE: &str = r#"format = 1
name = "imported"
map = "partial"

[[block]]
table = "coils"
start = 2
count = 1
access = "write"

[[block]]
table = "holding"
start = 107
count = 1
access = "write"

[[block]]
table = "holding"
start = 108
count = 2
width = 2

[[block]]
table = "input"
start = 0
count = 2
width = 2

[[value]]
name = "Pump"
table = "coils"
address = 2

[[value]]
name = "Kühlung"
table = "holding"
address = 107
type = "i16"
scale = 0.1
# unit: °C

[[value]]
name = "Energy"
table = "holding"
address = 108
type = "u32"
# unit: Wh

[[value]]
name = "Voltage"
table = "input"
address = 0
type = "f32"
# unit: V
"#;

#[track_caller]
fn assert_same(file: impl AsRef<[u8]>, options: &Options) {
    let profile = imported(file, options).profile;
    assert_eq!(&profile[profile.find("format = ").unwrap()..], PROFILE);
}

#[test]
fn delimiters_encodings_and_line_ends() {
    for delimiter in [",", ";", "\t", "|"] {
        for first in [String::new(), format!("sep={delimiter}\n"), format!("\"sep={delimiter}\"\n")] {
            for end in ["\n", "\r\n", "\r"] {
                let text = format!("{first}{}", LIST.replace(';', delimiter)).replace('\n', end);
                let marked = format!("\u{FEFF}{text}");
                let files: [Vec<u8>; 6] = [
                    text.clone().into(),
                    marked.clone().into(),
                    marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                    marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                    text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                    text.chars().map(|latin| latin as u8).collect(),
                ];
                files.iter().for_each(|file| assert_same(file, &numbered(Modicon)));
            }
        }
    }
}

#[rstest]
#[case::six_digits(None, "000003|300001|400108|400109")]
#[case::six_digits_without_zeros(None, "3|300001|400108|400109")]
#[case::prefixes(None, "0x0003|3x0001|4x0108|4X00109")]
#[case::thousands(Some(Modicon), "3|30.001|40.108|40.109")]
#[case::fractions(Some(Modicon), "3.0|30001.0|40108.0|40109.0")]
#[case::kept_as_text(Some(Modicon), "=\"00003\"|'30001|40108|40109")]
#[case::ranges(Some(Modicon), "00003|30001-30002|40108|40109..40110")]
#[case::hex(None, "0x0002|0x0000|0x006B|0x006C")]
#[case::hex_suffix(None, "2h|0h|6Bh|6Ch - 6Dh")]
#[case::bare_hex(None, "0002|0000|006B|006C")]
#[case::from_zero(None, "2|0|107|108")]
#[case::from_one(Some(OneBased), "3|1|108|109")]
#[case::both(None, "3 (0x02)|30001 (0x00)|40108 (0x6B)|40109 (0x6C)")]
fn spellings_of_addresses(#[case] numbering: Option<Numbering>, #[case] addresses: &str) {
    let tables = ["Coil", "Input Register", "4x", "holding"];
    let row = |((line, address), table): ((&str, &str), &str)| format!("{table};{address}{}\n", &line[5..]);
    let rows: String = LIST.lines().skip(1).zip(addresses.split('|')).zip(tables).map(row).collect();
    assert_same(
        format!("Table;Address;Name;Type;Access;Scale;Unit\n{rows}"),
        &Options { numbering, ..Options::default() },
    );
}

#[test]
fn german_with_titles_sections_and_another_order() {
    let list = "Registerliste, Stand Mai;;;;;\nGeräteadresse:;1\n\nEingangsregister\n\
        EINHEIT;Bezeichnung;Zugriff;Faktor;Datentyp;Registeradresse\nV;Voltage;Lesen;1;REAL;0\n;;;;;\n\
        Halteregister;;;;;\nWh;Energy;nur lesen;-;UDINT;108\nKältekreis\n°C;Kühlung;Lesen/Schreiben;0,1;INT;107\n\
        Spulen\nAdresse;Name;R/W\n2;Pump;L/S\n";
    assert_same(list, &Options::default());
}

#[test]
fn a_header_of_two_lines_and_a_merged_table_column() {
    let list = "Type;Address;;Name;Format;Length (bytes);R/W;Divisor;Unit\n;Dec;Hex;;;;;;\nCoil;3;2;Pump;;;RW\n\
        Input;1;0;Voltage;float;4;RO;;V\nHolding;108;6B;Kühlung;signed;2;RW;10;°C\n;109;6C;Energy;unsigned;4;RO;1;Wh";
    assert_same(list, &Options::default());
    assert_same(workbook(&[sheet("Map", list, &["A1:A2", "B1:C1", "D1:D2", "A5:A6"])]), &Options::default());
}

#[test]
fn columns_that_the_user_names() {
    let named = |columns: &[&str]| Options {
        columns: columns.iter().map(|column| column.parse().unwrap()).collect(),
        ..numbered(Modicon)
    };
    let french = LIST.replace("Address;Name;Type;Access;Scale;Unit", "Registre;Nom;Type;Accès;Échelle;Unité");
    assert!(refusal(&french, &numbered(Modicon)).contains("--column address=A"));
    assert_same(&french, &named(&["address=registre", "name=Nom", "access=D", "scale=Échelle", "unit=6"]));
    let bare = LIST.split_once('\n').unwrap().1;
    assert_same(bare, &named(&["address=A", "name=B", "type=C", "access=D", "scale=E", "unit=F"]));
    assert!(refusal(LIST, &named(&["name=Label"])).starts_with("has no column `Label`"));
}

#[test]
fn workbooks() {
    assert_same(workbook(&[sheet("Tabelle1", LIST, &[])]), &numbered(Modicon));
    let header = "Address;Name;Type;Access;Scale;Unit";
    let file = workbook(&[
        sheet("Cover", "Chiller\nRevision;3", &[]),
        sheet("Coils", &format!("{header}\n2;Pump;bit;rw"), &[]),
        Sheet { state: "hidden", ..sheet("Old", &format!("{header}\n9;Gone"), &[]) },
        sheet("Input Registers", &format!("Chiller\n\n{header}\n0;Voltage;f32;r;;V"), &["A1:F1"]),
        sheet("FC03", &format!("{header}\n107;Kühlung;s16;rw;0.1;°C\n108;Energy;u32;r;;Wh"), &[]),
    ]);
    assert_same(&file, &Options::default());
    let all = imported(&file, &Options::default());
    assert_noted(&all, "sheet `Cover`", "left out, with 2 rows");
    assert_noted(&all, "sheet `Old`", "hidden");
    let old = imported(&file, &Options { sheets: vec!["old".into()], ..numbered(Wire) });
    assert_eq!(super::values(&old), ["Gone holding 9+1"]);
}
