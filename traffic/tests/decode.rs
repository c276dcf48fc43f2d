//! What is made of a recording: an explanation, or a scenario.
#![cfg(test)]

use mbspec_scenarios::{Profile, Source};
use mbspec_traffic::{Data, Recipe, Recording, explain, scenario};
use rstest::rstest;

const READ: &str = "01 03 00 00 00 0A C5 CD";

fn read(input: impl AsRef<[u8]>) -> Recording {
    Recording::read(input.as_ref(), None).unwrap()
}

fn explained(text: &str, profile: &Profile) -> String {
    let mut words = Vec::new();
    explain(&read(text), profile, &mut words).unwrap();
    String::from_utf8(words).unwrap()
}

#[test]
fn a_string_that_strace_has_cut_is_not_judged() {
    let words = explained(r#"recvfrom(3, "\0\1\0\0\0S\1\3P\0\0\0\7"..., 4096, 0) = 89\n"#, &Profile::default());
    assert!(words.contains("lacks its end") && !words.contains("WRONG"), "{words}");
}

#[test]
fn a_crc_that_is_left_open_is_worked_out() {
    let text = "Hex: >>>> 11 01 00 01 00 0A crc\\_l crc\\_h\n\n<<<< 11 01 02 11 01 ?? ??";
    let words = explained(text, &Profile::default());
    assert!(words.contains("is EF 5D") && words.contains("is B5 AF") && words.contains("Wrong: 0"), "{words}");
    assert!(words.contains("coils from 1: 1 0 0 0 1 0 0 0 1 0"), "{words}");
}

#[test]
fn a_profile_names_and_scales_values() {
    let profile = "name = 'p'\n[[block]]\ntable = 'holding'\nstart = 107\ncount = 2\n\
        [[value]]\nname = 'power'\ntable = 'holding'\naddress = 107\ntype = 'i16'\nscale = 0.1";
    let profile = Profile::parse(&Source::new("p", profile)).unwrap();
    let words = explained("0000 0000 0006 FF 03 006B 0001\n0000 0000 0005 FF 03 02 FD3B", &profile);
    assert!(words.contains("reads power") && words.contains("power = -70.9\n"), "{words}");
}

#[rstest]
#[case(Data::Stable, "expect.pdu = \"03 04 00 07 ?? ??\"")]
#[case(Data::Keep, "expect.pdu = [\"03 04 00 07 00 01\", \"03 04 00 07 00 02\"]")]
#[case(Data::Wildcard, "expect.pdu = \"03 04 ?? ?? ?? ??\"")]
fn a_value_that_moves_is_left_open(#[case] data: Data, #[case] expectation: &str) {
    let log: String =
        (1..=2).map(|n| format!("0001 0000 0006 01 03 0000 0002\n0001 0000 0007 01 03 04 0007 000{n}\n")).collect();
    let text = scenario(&read(log), &Profile::default(), Recipe { data, ..Recipe::default() }).unwrap().text;
    assert!(text.contains(expectation) && text.matches("[[case]]").count() == 1, "{text}");
}

#[test]
fn a_wrong_telegram_is_left_out_of_a_scenario_by_name() {
    let log = format!("TX {READ}\nRX 01 83 02 C0 F2\nTX 01 04 9C 40 00 01 1E 4E\nRX 01 84 02 C2 C1");
    let made = scenario(&read(log), &Profile::default(), Recipe::default()).unwrap();
    assert!(made.text.contains("04 9C 40 00 01") && !made.text.contains("03 00 00 00 0A"), "{}", made.text);
    assert_eq!(made.remarks[0], "line 1: left out: its reply is wrong or incomplete");
}
