//! Matrices, sweeps, names and links.

use mbspec_scenarios::scenario::{Case, Obstacle};
use mbspec_scenarios::{Profile, Scenario, Source};
use mbspec_wire::Framing::{self, Ascii, Rtu, Tcp};
use rstest::rstest;

use crate::support::{cases, generic, one_case, profile, sent};

const MAP: &str = r#"
name = "map"
map = "complete"
limits = { quantity = { 3 = 51, 16 = 11 }, pipeline = 4 }
block = [
    { table = "holding", start = 6, count = 40, width = 2, access = "scratch", write_functions = [16] },
    { table = "holding", start = 100, count = 200 },
    { table = "holding", start = 300, count = 500, changed_by_read = true },
    { table = "coils", start = 0, count = 10, access = "scratch" },
    { table = "input", start = 1000, count = 4 },
]
file = [{ number = 1, records = 90, access = "read" }, { number = 2, records = 30, access = "scratch" }]
gateway = { absent_unit = 19, unrouted_unit = 200 }

[[fifo]]
address = 76
entries = [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]

[[fifo]]
address = 77
entries = []
"#;

fn expand(keys: &str, profile: &Profile) -> Vec<Case> {
    cases(&one_case(keys), profile, Tcp)
}

fn with_name(function: u8, name: &str, profile: &Profile) -> Case {
    expand(&format!("function = {function}\nstep = [{{ send.pdu = '{{{name}}}' }}]"), profile).remove(0)
}

#[rstest]
#[case(3, &[("function", 3), ("read", 3), ("write", 16), ("unit", 17), ("pipeline", 4), ("fifo", 77)])]
#[case(3, &[("max", 125), ("limit", 51), ("most", 51), ("few", 11)])]
#[case(3, &[("first", 100), ("last", 299), ("size", 200), ("width", 1), ("spot", 100), ("before", 99), ("unmapped", 46)])]
#[case(16, &[("max", 123), ("limit", 11), ("most", 10), ("few", 10)])]
#[case(16, &[("first", 6), ("last", 45), ("size", 40), ("width", 2), ("spot", 8), ("past", 46), ("before", 5)])]
#[case(5, &[("read", 1), ("write", 15), ("max", 1), ("few", 10), ("past", 10)])]
#[case(2, &[("read", 2), ("max", 2000), ("spot", 0), ("width", 1), ("unmapped", 0)])]
#[case(20, &[("file", 1), ("records", 90), ("absent_file", 3)])]
#[case(24, &[("long_fifo", 76), ("gateway", 1), ("absent_unit", 19), ("unrouted_unit", 200)])]
#[case(21, &[("file", 2), ("records", 30)])]
fn names_take_their_values_from_the_profile(#[case] function: u8, #[case] names: &[(&str, u16)]) {
    for (name, value) in names {
        let [high, low] = value.to_be_bytes();
        assert_eq!(sent(&with_name(function, name, &profile(MAP))), [format!("{high:02X} {low:02X}")], "{name}");
    }
}

#[rstest]
#[case(MAP, 3, "past", "the map has no such unmapped address")]
#[case(MAP, 1, "before", "the map has no such unmapped address")]
#[case(MAP, 2, "first", "no discrete inputs are known")]
#[case(MAP, 6, "spot", "no scratch block is known for this function")]
#[case(MAP, 3, "size * 1000", "`size * 1000` is outside -32768 to 65535 for this device")]
#[case("name = 'bare'", 3, "unmapped", "no address is known to be unmapped")]
#[case("name = 'bare'", 20, "file", "the profile has no file")]
#[case("name = 'bare'", 24, "fifo", "the profile has no queue")]
fn a_name_without_a_value_skips_the_case(
    #[case] map: &str,
    #[case] function: u8,
    #[case] name: &str,
    #[case] why: &str,
) {
    let Some(Obstacle::Profile { reason, .. }) = with_name(function, name, &profile(map)).obstacle else {
        panic!("it runs")
    };
    assert_eq!(reason, why);
}

#[test]
fn a_matrix_adds_its_values_to_the_id_the_title_and_the_rules() {
    let keys = "title = 'FC{function} with {count}'
        rules = ['PDU-FC{function}-QTY']
        matrix = { count = [0, 'max + 1'], function = [1, 3] }
        step = [{ send.request.quantity = 'count' }]";
    let line = |case: &Case| format!("{} | {} | {} | {}", case.id, case.title, case.rules[0], sent(case)[0]);
    let expected = [
        "a/function=1,count=0 | FC1 with 0 | PDU-FC01-QTY | 01 00 00 00 00",
        "a/function=1,count=max+1 | FC1 with max + 1 | PDU-FC01-QTY | 01 00 00 07 D1",
        "a/function=3,count=0 | FC3 with 0 | PDU-FC03-QTY | 03 00 00 00 00",
        "a/function=3,count=max+1 | FC3 with max + 1 | PDU-FC03-QTY | 03 00 00 00 7E",
    ];
    assert_eq!(expand(keys, &generic()).iter().map(line).collect::<Vec<_>>(), expected);
}

#[rstest]
#[case::range("sweep.n = { from = 1, to = 8, step = 3 }", &["01", "04", "07"])]
#[case::alphabetical("sweep.n = ['m', 'm + 1']\nsweep.m = [0x10, 0x20]", &["10", "11", "20", "21"])]
#[case::when("sweep.n = { from = 0, to = 5 }\nwhen = 'n % 2'", &["01", "03", "05"])]
#[case::when_guards_the_first_value("sweep.m = [0, 2, 300]\nsweep.n = ['8 / m + m']\nwhen = 'm && m < 9'", &["06"])]
#[case::each_block("block = 'each'\nsweep.n = ['first']", &["06", "64"])]
#[case::scratch_block("block = 'scratch'\nsweep.n = ['first']", &["06"])]
#[case::rounds_without_a_value_drop_out("block = 'each'\nsweep.n = ['past']", &["2E"])]
#[case::a_variable_hides_a_built_in_name("sweep.first = [9]\nsweep.n = ['first']", &["09"])]
fn a_sweep_gives_the_rounds_of_one_case(#[case] keys: &str, #[case] rounds: &[&str]) {
    let [case] = &expand(&format!("{keys}\nstep = [{{ send.pdu = '{{n:byte}}' }}]"), &profile(MAP))[..] else {
        panic!()
    };
    assert_eq!(case.id, "a");
    assert_eq!(sent(case), rounds);
}

#[rstest]
#[case("", "the device does not meet `size > 200`")]
#[case("otherwise = 'too small'", "too small")]
fn an_unmet_condition_gives_the_reason(#[case] key: &str, #[case] reason: &str) {
    let case = &expand(&format!("when = 'size > 200'\n{key}\nstep = [{{ send.request = {{}} }}]"), &profile(MAP))[0];
    assert_eq!(case.obstacle, Some(Obstacle::Profile { reason: reason.into(), unlock: None }));
}

#[test]
fn a_step_on_another_table_takes_its_names_from_that_table() {
    let keys = "step = [{ send.request.function = 4 }, { send.request = { function = 1, address = 'last' } }]";
    assert_eq!(sent(&expand(keys, &profile(MAP))[0]), ["04 03 E8 00 01", "01 00 09 00 01"]);
}

#[rstest]
#[case("", "send.pdu = '07'", &[Tcp, Rtu, Ascii])]
#[case("links = ['ascii']", "send.raw = '07'", &[Ascii])]
#[case("", "send.rtu = '02 07 41 12'", &[Rtu])]
#[case("given.state = 'Any'", "send.rtu = '02 07 41 12'", &[Tcp, Rtu, Ascii])]
#[case("", "send.pdu = '07', expect.ascii = ':0107????'", &[Ascii])]
#[case("", "send.pdu = '07', tamper.checksum = 'wrong'", &[Rtu, Ascii])]
#[case("", "send.pdu = '07', tamper.lowercase = true", &[Ascii])]
#[case("", "send.pdu = '07', tamper.protocol = 1", &[Tcp])]
#[case("cleanup = [{ send.rtu = '02 07 41 12' }]", "send.pdu = '07'", &[Rtu])]
fn a_case_runs_on_the_links_that_suit_its_steps(#[case] keys: &str, #[case] step: &str, #[case] links: &[Framing]) {
    let text = one_case(&format!("{keys}\nstep = [{{ {step} }}]"));
    for framing in Framing::ALL {
        let obstacle = (!links.contains(&framing)).then_some(Obstacle::Link);
        assert_eq!(cases(&text, &generic(), framing)[0].obstacle, obstacle, "{framing}");
    }
}

#[test]
fn names_and_numbers_of_values_are_taken_on_trust_only_without_a_profile() {
    for place in ["name = 'voltage'", "number = 400108"] {
        let text = one_case(&format!("step = [{{ send.read = {{ {place} }}, expect.value = 1 }}]"));
        let scenario = Scenario::parse(Source::new("a.toml", text)).unwrap();
        assert_eq!(scenario.check(None), Ok(1));
        assert!(scenario.check(Some(&generic())).is_err());
    }
}
