//! Character formats, and the RTU gaps of the serial line guide's section 2.5.1.1.

use std::{num::NonZeroU32, time::Duration};

use mbspec_wire::Framing;
use mbspec_wire::line::{CharFormat, CharFormatError, Line, Parity};
use rstest::rstest;

fn line(baud: u32, format: &str) -> Option<Line> {
    Some(Line { baud: NonZeroU32::new(baud)?, format: format.parse().ok()? })
}

fn nearest_micros(time: Duration) -> u128 {
    (time.as_nanos() + 500) / 1000
}

#[rstest]
#[case(1200, [9167, 13_750, 32_083])]
#[case(2400, [4583, 6875, 16_042])]
#[case(4800, [2292, 3438, 8021])]
#[case(9600, [1146, 1719, 4010])]
#[case(19_200, [573, 859, 2005])]
#[case(19_201, [573, 750, 1750])]
#[case(38_400, [286, 750, 1750])]
#[case(115_200, [95, 750, 1750])]
fn character_t15_and_t35(#[case] baud: u32, #[case] micros: [u128; 3], #[values("8E1", "8O1", "8N2")] format: &str) {
    let line = line(baud, format).unwrap();
    assert_eq!([line.chars(1), line.t15(), line.t35()].map(nearest_micros), micros);
}

#[rstest]
#[case("7N1", 9)]
#[case("7E1", 10)]
#[case("8N1", 10)]
#[case("8E2", 12)]
fn every_bit_of_the_format_takes_time(#[case] format: &str, #[case] bits: u64) {
    assert_eq!(line(1000, format).unwrap().chars(1), Duration::from_millis(bits));
}

#[test]
fn rounding_does_not_add_up_over_many_characters() {
    assert_eq!(line(9600, "8E1").unwrap().chars(9600), Duration::from_secs(11));
}

#[test]
fn defaults_are_19200_baud_and_even_parity() {
    assert_eq!(Line::default_for(Framing::Rtu).to_string(), "19200 baud 8E1");
    assert_eq!(Line::default_for(Framing::Ascii).to_string(), "19200 baud 7E1");
}

#[rstest]
#[case("8E1", 8, Parity::Even, 1)]
#[case("7O2", 7, Parity::Odd, 2)]
#[case("8n2", 8, Parity::None, 2)]
fn format_is_read_and_shown(#[case] text: &str, #[case] data_bits: u8, #[case] parity: Parity, #[case] stop_bits: u8) {
    let format = CharFormat { data_bits, parity, stop_bits };
    assert_eq!(text.parse(), Ok(format));
    assert_eq!(format.to_string(), text.to_uppercase());
}

#[rstest]
fn bad_format_is_refused(#[values("", "8E", "8E11", "6E1", "9E1", "8M1", "8E0", "8E3", "8é")] text: &str) {
    assert_eq!(text.parse::<CharFormat>(), Err(CharFormatError));
}
