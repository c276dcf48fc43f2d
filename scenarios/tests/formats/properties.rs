//! No text panics a reader, and every refusal names its file.

use std::sync::LazyLock;

use mbspec_scenarios::{Pattern, Pause, Profile, Source, parse_duration};
use mbspec_wire::Framing;
use mbspec_wire::line::Line;
use proptest::prelude::*;
use proptest::sample::{Index, select};

use crate::format_1::{EVERY_KEY_PROFILE, EVERY_KEY_SCENARIO};
use crate::support::{cases, check, one_case, profile, sent, try_cases};

static PROFILE: LazyLock<Profile> = LazyLock::new(|| profile(EVERY_KEY_PROFILE));

const EDGES: &[&str] =
    &["0", "1", "-1", "2", "125", "255", "256", "65535", "65536", "4294967295", "nan", "1e300", "é", ""];

fn loads_or_names_the_file(text: &str) -> bool {
    check(Source::new("any.toml", text), Some(&PROFILE))
        .err()
        .is_none_or(|error| error.to_string().contains("any.toml"))
}

/// `text` with one of its numbers replaced.
fn with_number(text: &str, which: Index, number: &str) -> String {
    let is_start = |at: &usize| text[..*at].ends_with([' ', '[', '"', '.']);
    let starts: Vec<_> = text.match_indices(|c: char| c.is_ascii_digit()).map(|(at, _)| at).filter(is_start).collect();
    let (head, tail) = text.split_at(*which.get(&starts));
    format!("{head}{number}{}", tail.trim_start_matches(|c: char| c.is_ascii_alphanumeric()))
}

proptest! {
    #[test]
    fn any_text(text in "(\\PC|[\\[\\]=\"\n\r\t\0.{}]|name|case){0,60}") {
        prop_assert!(loads_or_names_the_file(&text));
    }

    #[test]
    fn a_file_with_a_piece_replaced(
        text in select(&[EVERY_KEY_PROFILE, EVERY_KEY_SCENARIO][..]), at: Index, length in 0..12usize, piece in "\\PC{0,3}",
    ) {
        let (head, tail) = text.split_at(at.index(text.len()));
        let changed = [head, &piece, tail.get(length..).unwrap_or_default()].concat();
        prop_assert!(loads_or_names_the_file(&changed));
    }

    #[test]
    fn a_scenario_with_an_extreme_number(which: Index, number in select(EDGES)) {
        prop_assert!(loads_or_names_the_file(&with_number(EVERY_KEY_SCENARIO, which, number)));
    }

    #[test]
    fn a_profile_with_an_extreme_number(which: Index, number in select(EDGES)) {
        let outcome = Profile::parse(&Source::new("profile.toml", with_number(EVERY_KEY_PROFILE, which, number)))
            .and_then(|profile| try_cases(EVERY_KEY_SCENARIO, &profile, Framing::Tcp));
        prop_assert!(outcome.err().is_none_or(|error| error.to_string().contains(".toml")));
    }

    #[test]
    fn any_expression(text in "([-+*/%()<>=!&|^, ]|<<|min\\(|0|1|63|0x7FFFFFFFFFFFFFFF|last|é){0,16}") {
        let scenario = one_case(&format!("step = [{{ send.request.address = '{text}' }}]"));
        prop_assert!(loads_or_names_the_file(&scenario));
    }

    #[test]
    fn arithmetic_agrees_with_rust(a in 0..999i64, b in 0..999i64, c in 1..999i64) {
        let scenario = one_case(&format!("step = [{{ send.pdu = '{{{a} - {b} * {c} / 7 << 2 & 0xFF:byte}}' }}]"));
        let value = ((a - b * c / 7) << 2) & 0xFF;
        prop_assert_eq!(sent(&cases(&scenario, &PROFILE, Framing::Tcp)[0]), [format!("{value:02X}")]);
    }

    #[test]
    fn hex_that_is_read_prints_as_the_same_pattern(text in "([0-9a-fA-F]{2}|[ ,?{}.x0é]|\\?\\?|\\.\\.\\.){0,8}") {
        if let Ok(pattern) = text.parse::<Pattern>() {
            prop_assert_eq!(pattern.to_string().parse(), Ok(pattern));
        }
    }

    #[test]
    fn any_pause(text in "[0-9.]{0,24} ?(us|ms|s|min|h|chars|t1\\.5|t3\\.5|\\PC)") {
        let time = text.parse::<Pause>().map(|pause| pause.on(Line::default_for(Framing::Rtu)));
        prop_assert!(time.as_ref().ok().is_none_or(|time| time.as_secs() <= 7 * 24 * 3600));
        prop_assert!(parse_duration(&text).ok().is_none_or(|duration| time == Ok(duration)));
    }
}
