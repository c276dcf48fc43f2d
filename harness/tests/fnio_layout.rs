//! The procedure that checks an FnIO adapter's layout, against adapters that misreport theirs.

use mbspec_reports::Verdict::{self, Fail, Inconclusive, Pass};
use rstest::rstest;

use crate::support::mbspec::{Finished, TomlFile, mbspec};

/// `state` is further keys of the case.
fn check(profile: &str, state: &str) -> Finished {
    let case = "[[case]]\nid = 'layout'\ntitle = 'The layout'\nprocedure = 'fnio-layout'\ngiven.state = 'A rack'\n";
    let scenario = TomlFile::new(&format!("{case}{state}"));
    mbspec(&["run", "sim:rtu", "--profile", profile, "--scenarios", scenario.path()])
}

#[rstest]
#[case::factory("", Pass)]
#[case::compressed_with_status("given.holding = { 0x1114 = [1], 0x1115 = [1] }", Pass)]
#[case::no_slots("given.set.slots = 0", Pass)]
#[case::inactive_slot("given.holding.0x1116 = [2]", Pass)]
#[case::mask_pending("step = [{ send.pdu = '06 1116 0002' }]", Pass)]
#[case::status_word_not_counted("given.holding = { 0x1114 = [0], 0x1104 = [5], 0x1108 = [80] }", Pass)]
#[case::output_without_its_base("given.holding.0x2084 = [1]", Pass)]
#[case::wrong_register("given.holding.0x2042 = [2]", Fail)]
#[case::wrong_bit("given.holding.0x20A5 = [0]", Fail)]
#[case::wrong_bit_address("given.holding.0x2087 = [0x1008]", Fail)]
#[case::wrong_slot_size("given.holding.0x2008 = [8]", Fail)]
#[case::wrong_words("given.holding.0x1105 = [5]", Fail)]
#[case::wrong_bits("given.holding.0x1108 = [96]", Fail)]
#[case::wrong_when_compressed(
    "given.set.'slot.2.module' = 0x122F\ngiven.holding = { 0x1114 = [3], 0x2003 = [8] }",
    Fail
)]
#[case::after_an_odd_byte("given.holding = { 0x1114 = [3], 0x2003 = [0] }", Inconclusive)]
#[case::special_module(
    "given.set.'slot.2.module' = 0x5101\ngiven.holding = { 0x1114 = [3], 0x2022 = [0] }",
    Inconclusive
)]
#[case::mode_pending("step = [{ send.pdu = '06 1114 0001' }]", Inconclusive)]
#[case::beside_an_inactive_slot("given.holding = { 0x1116 = [2], 0x2042 = [3] }", Inconclusive)]
#[case::bus_fault("given.set.fnbus_status = 2\ngiven.holding.0x1104 = [0]", Inconclusive)]
#[case::not_a_count("given.holding.0x1110 = [5]", Inconclusive)]
fn both_families_are_judged(#[case] state: &str, #[case] verdict: Verdict) {
    for profile in ["na9173", "na9373"] {
        let run = check(profile, state);
        assert_eq!(run.verdicts().last(), Some(&verdict), "{run}");
    }
}

#[test]
fn a_wrong_offset_is_named_with_the_right_one() {
    let run = check("na9173", "given.holding.0x2042 = [2]").assert_exit(1);
    let case = run.result().cases.pop().unwrap();
    let finding = &case.findings[0];
    assert_eq!(finding.observed, "0x0002 in register 0x2042");
    assert_eq!(finding.accepted, ["0x0001, the first register of the inputs of slot 3"]);
    assert!(case.exchanges[finding.exchange.unwrap()].request.contains("8258"), "{case:?}");
}

#[rstest]
#[case("na9373", Pass)]
#[case("na9173", Fail)]
fn only_a_controller_may_report_its_full_image(#[case] profile: &str, #[case] verdict: Verdict) {
    let run = check(profile, "given.holding = { 0x1104 = [2048], 0x1108 = [32768] }");
    assert_eq!(run.verdicts().last(), Some(&verdict), "{run}");
}

/// Plain storage that plays an NA9373 with one 4-point input, and has no mode registers.
#[rstest]
#[case::default_mode(0, Pass)]
#[case::another_mode(1, Inconclusive)]
fn unreadable_modes_never_fail(#[case] register: u16, #[case] verdict: Verdict) {
    let blocks = [
        (0x1002, vec![0x1008]),
        (0x1104, vec![1 + register, 0, 0, 0x1000, 16 + 16 * register, 0]),
        (0x1110, vec![1, 1, 0]),
        (0x1116, vec![0; 4]),
        (0x2001, vec![0x00C4, register, 0]),
        (0x2006, vec![16 * register]),
        (0x2008, vec![4]),
    ];
    let blocks = blocks.map(|(start, words)| {
        format!("[[block]]\ntable = 'holding'\nstart = {start}\ncount = {}\ninitial = {words:?}\n", words.len())
    });
    let profile = TomlFile::new(&format!("name = 'modeless'\n{}", blocks.concat()));
    let run = check(profile.path(), "");
    assert_eq!(run.verdicts(), [verdict], "{run}");
}
