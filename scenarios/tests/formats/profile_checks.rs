use mbspec_scenarios::{Profile, Scalar, Source};
use mbspec_wire::{Span, Table};
use rstest::rstest;

fn profile(text: &str) -> Result<Profile, String> {
    Profile::parse(&Source::new("p.toml", format!("name = 'p'\n{text}"))).map_err(|error| error.to_string())
}

#[rstest]
#[case("block = [{ table = 'coils', start = 0, count = 2, initial = [7] }]", "is 0 or 1")]
#[case("block = [{ table = 'holding', start = 0, count = 2, initial = [70000] }]", "does not fit a register")]
#[case("block = [{ table = 'holding', start = 0, count = 2, write_functions = [3] }]", "only functions that write")]
#[case("value = [{ name = 'v', table = 'coils', address = 0, scale = 0.1 }]", "is one bit")]
#[case("fifo = [{ address = 1, entries = [] }, { address = 1, entries = [] }]", "also has the address 1")]
#[case("suites = ['tcp']", "unknown device suite")]
#[case("suites = ['tr600', 'tr600']", "listed twice")]
#[case("limits.quantity.7 = 1", "no quantity to limit")]
#[case("hazard = [{ pdu = '', reason = 'r' }]", "at least its function code")]
fn what_could_have_no_effect_is_refused(#[case] text: &str, #[case] phrase: &str) {
    let message = profile(text).unwrap_err();
    assert!(message.contains(phrase), "{message}");
}

#[test]
fn a_negative_initial_value_is_its_twos_complement() {
    let profile = profile("block = [{ table = 'holding', start = 0, count = 1, initial = [-5] }]").unwrap();
    assert_eq!(profile.blocks()[0].initial, [0xFFFB]);
}

#[test]
fn the_word_order_does_not_apply_to_a_bit() {
    let profile =
        profile("word_order = 'DCBA'\nvalue = [{ name = 'v', table = 'coils', address = 0, equals = 1 }]").unwrap();
    assert_eq!(profile.place(&profile.values[0]).unwrap().items(&Scalar::Integer(1)), Some(vec![1]));
}

#[rstest]
#[case(Table::Holding, 10, 4, false)]
#[case(Table::Holding, 8, 2, false)]
#[case(Table::Holding, 14, 1, false)]
#[case(Table::Holding, 9, 2, true)]
#[case(Table::Holding, 13, 5, true)]
#[case(Table::Input, 13, 5, false)]
fn a_range_splits_a_value_if_an_edge_lies_inside_it(
    #[case] table: Table,
    #[case] start: u16,
    #[case] quantity: u16,
    #[case] splits: bool,
) {
    let profile = profile("value = [{ name = 'v', table = 'holding', address = 10, type = 'f64' }]").unwrap();
    assert_eq!(profile.splits_a_value(table, Span::new(start, quantity)), splits);
}
