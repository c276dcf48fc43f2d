//! Addresses as lists print them, before any numbering is applied.

use mbspec_scenarios::profile::Numbering;
use mbspec_wire::Table;

use super::sheet::NO_RESULT;
use super::superscripts::is_raised;
use super::words::{is_date, table_of_digit};

pub(super) const NO_ADDRESS: &str = "is not an address";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    /// Leading zeros count among the digits.
    Decimal {
        digits: usize,
    },
    Hex,
    /// As `4x0001`.
    Prefixed(Table),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Address {
    pub number: u32,
    pub form: Form,
    /// The number of items, if it is a range.
    pub count: Option<u32>,
    pub bit: Option<u8>,
}

/// What the rest of a column shows about a cell that could be read in two ways.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Style {
    pub is_hex: bool,
    /// Beside `4x0001`, `0x0010` is the tenth coil.
    pub has_prefixes: bool,
}

impl Style {
    pub fn of<'a>(cells: impl Iterator<Item = &'a str>, is_hex: bool) -> Self {
        let (mut has_prefixes, mut lettered, mut has_long, mut has_short) = (false, 0, false, false);
        for cell in cells {
            has_prefixes |= matches!(cell.as_bytes(), [b'1' | b'3' | b'4', b'x' | b'X', b'0'..=b'9', ..]);
            let first = cell.split([' ', '-', '.']).next().unwrap_or(cell);
            if first.bytes().all(|byte| byte.is_ascii_hexdigit()) && !first.is_empty() && !is_date(cell) {
                let is_number = first.starts_with(|c: char| c.is_ascii_digit()) || first.len() == 4;
                lettered += usize::from(is_number && first.bytes().any(|byte| byte.is_ascii_alphabetic()));
                has_long |= first.len() > 4;
                has_short |= first.len() < 4 && is_number;
            }
        }
        // One `12a` among plain numbers is a slip or a footnote.
        Self { is_hex: is_hex || !has_long && (lettered > 1 || lettered == 1 && !has_short), has_prefixes }
    }
}

fn digits(text: &str, radix: u32) -> Option<u32> {
    text.chars().all(|c| c.is_digit(radix)).then(|| u32::from_str_radix(text, radix).ok())?
}

/// One number, in lower case.
fn single(text: &str, style: Style) -> Option<Address> {
    let found = |number, form| Some(Address { number, form, count: None, bit: None });
    let text = text.trim();
    if let [digit @ b'0'..=b'4', mark @ (b'x' | b':' | b' ' | b'-'), rest @ ..] = text.as_bytes()
        && let Some(table) = table_of_digit(u32::from(digit - b'0'))
        && let Some(number) = digits(text[2..].trim(), 10)
        && if *mark == b'x' { *digit != b'0' || style.has_prefixes } else { rest.len() >= 4 && rest[0] == b'0' }
    {
        return found(number, Form::Prefixed(table));
    }
    let prefixed = ["0x", "16#", "&h", "$", "#", "h"].iter().find_map(|mark| text.strip_prefix(mark));
    let marked = prefixed.or(text.strip_suffix("hex")).or(text.strip_suffix('h'));
    if let Some(hex) = marked.or(style.is_hex.then_some(text)) {
        // The two bytes may stand apart.
        let hex = hex.trim().trim_end_matches('h');
        let joined = hex.split_once(' ').filter(|(high, low)| high.len() == 2 && low.len() == 2);
        return found(digits(&joined.map_or(hex.to_owned(), |(high, low)| format!("{high}{low}")), 16)?, Form::Hex);
    }
    let plain = match text.split_once(['.', ',', '\'', '’', ' ']) {
        Some((thousands, rest)) if (1..=3).contains(&thousands.len()) && rest.len() == 3 => {
            format!("{thousands}{rest}")
        }
        _ => text.to_owned(),
    };
    found(digits(&plain, 10)?, Form::Decimal { digits: plain.len() })
}

fn with_bit(text: &str, style: Style) -> Option<Address> {
    let (register, bit) = ["bit", ".", ":", ","].iter().find_map(|mark| text.rsplit_once(mark))?;
    let bit = digits(bit.trim(), 10).filter(|number| *number < 64 && bit.trim().len() <= 2)?;
    Some(Address { bit: Some(bit as u8), ..single(register.trim_end_matches([' ', ',', '.', '/', ':']), style)? })
}

fn range(text: &str, style: Style) -> Option<Address> {
    const SPANS: [&str; 10] = ["...", "..", "…", "-", "–", "—", "~", "～", " to ", " bis "];
    const LISTS: [char; 6] = ['/', ',', '+', '&', ';', ' '];
    if let Some((first, last)) = SPANS.iter().find_map(|mark| text.split_once(mark)) {
        let first = single(first, style)?;
        return first.up_to(last, style);
    }
    // The registers of one value, each by its number.
    let mut parts = text.split(LISTS).filter(|part| !part.is_empty());
    let first = single(parts.next()?, style)?;
    let count = parts.try_fold(1, |count, part| first.up_to(part, style)?.count.filter(|next| *next == count + 1))?;
    Some(Address { count: (count > 1).then_some(count), ..first })
}

impl Address {
    /// The error says why a row is left out.
    pub fn parse(text: &str, style: Style) -> Result<Self, &'static str> {
        let marked = text.strip_suffix([')', '⁾']).filter(|rest| rest.ends_with(is_raised)).unwrap_or(text);
        let is_footnote = |c| c == '*' || c == ' ' || is_raised(c);
        let lower = marked.trim_start_matches('\'').trim_end_matches(is_footnote).to_lowercase();
        if let Some(address) = single(&lower, style) {
            return Ok(address);
        }
        if is_date(text) {
            return Err("is a date: a spreadsheet has changed it. Format the column as text, and type it again");
        }
        with_bit(&lower, style).or_else(|| range(&lower, style)).ok_or(match () {
            _ if text == NO_RESULT || text.starts_with('=') => {
                "is a formula without a stored result. Open the file in a spreadsheet program, and save it"
            }
            _ if lower.contains("e+") => "is a number that a spreadsheet has changed. Format the column as text",
            _ if lower.len() <= 4 && digits(&lower, 16).is_some() => "is not decimal. If all are hex, pass --hex",
            _ => NO_ADDRESS,
        })
    }

    /// The range that ends at `last`, which may be cut short as in `40001-02`.
    pub fn up_to(self, last: &str, style: Style) -> Option<Self> {
        let style = Style { is_hex: style.is_hex || self.form == Form::Hex, ..style };
        let last = single(&last.to_lowercase(), style)?;
        let end = match (self.form, last.form) {
            (Form::Decimal { digits: all }, Form::Decimal { digits: few @ 1..=3 }) if few < all => {
                (self.number - self.number % 10u32.pow(few as u32)).checked_add(last.number)?
            }
            (Form::Prefixed(one), Form::Prefixed(other)) if one != other => return None,
            _ => last.number,
        };
        Some(Self { count: Some(end.checked_sub(self.number)?.checked_add(1)?), ..self })
    }
}

/// The table that the number itself names, and the wire address. `stated` tells coil 010001 without its zero from 10001.
pub(super) fn resolve(
    address: Address,
    numbering: Numbering,
    stated: Option<Table>,
) -> Result<(Option<Table>, u16), &'static str> {
    let number = address.number;
    let (table, number, first) = match (address.form, numbering) {
        (Form::Prefixed(table), _) => (Some(table), number, u32::from(numbering != Numbering::Wire)),
        (_, Numbering::OneBased) => (None, number, 1),
        (_, Numbering::Wire) | (Form::Hex, Numbering::Modicon) => (None, number, 0),
        (Form::Decimal { digits }, Numbering::Modicon) => {
            let is_long = digits > 5 || stated == Some(Table::Coils) && number < 30_000;
            let size = if is_long { 100_000 } else { 10_000 };
            (Some(table_of_digit(number / size).ok_or("does not begin with 0, 1, 3 or 4")?), number % size, 1)
        }
    };
    let address = number.checked_sub(first).ok_or("lies before the first item: the list may count from 0")?;
    Ok((table, address.try_into().map_err(|_| "lies beyond address 65535")?))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn parts(text: &str) -> Option<(u32, Option<u32>, Option<u8>)> {
        Address::parse(text, Style::default()).ok().map(|address| (address.number, address.count, address.bit))
    }

    #[test]
    fn what_spreadsheets_make_of_addresses() {
        for text in ["40.001", "40,001", "40 001", "40'001", "'40001", "40001*"] {
            assert_eq!(parts(text), Some((40_001, None, None)), "{text}");
        }
        for text in ["40001-02", "40001/2", "40001, 40002", "40001 + 40002"] {
            assert_eq!(parts(text), Some((40_001, Some(2), None)), "{text}");
        }
        for text in ["2024-01-02", "02.01.2024", "2-Jan", "1,00E+03", "-5", "+", "9-3", "40001/40007", "#REF!", "h"] {
            assert_eq!(parts(text), None, "{text}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(8), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn every_spelling_gives_its_number(n in 0..=0xFFFFu32, more in 0..200u32, bit in 0..16u8) {
            let spellings: [fn(u32) -> String; 7] = [
                |n| format!("{n}"), |n| format!("{n:06}"), |n| format!("0x{n:04X}"), |n| format!("{n:X}h"),
                |n| format!("16#{n:x}"), |n| format!("${n:04X}"), |n| format!("4x{n:04}"),
            ];
            for spell in spellings {
                prop_assert_eq!(parts(&spell(n)), Some((n, None, None)));
                for mark in ["-", " – ", "..", " ... ", "~", " to ", " bis "] {
                    let text = format!("{}{mark}{}", spell(n + 5), spell(n + 5 + more));
                    prop_assert_eq!(parts(&text), Some((n + 5, Some(more + 1), None)), "{}", text);
                }
                prop_assert_eq!(parts(&format!("{} Bit {bit}", spell(n))), Some((n, None, Some(bit))));
                prop_assert_eq!(parts(&format!("{}.{bit}", spell(n))), Some((n, None, Some(bit))));
            }
        }

        #[test]
        fn any_text_is_refused_or_holds_an_item(text in "[0-9a-fxh#$.,:/ ~–İß-]{0,24}|\\PC{0,12}", is_hex: bool, has_prefixes: bool) {
            if let Ok(address) = Address::parse(&text, Style { is_hex, has_prefixes }) {
                prop_assert_ne!(address.count, Some(0));
                prop_assert!(text.chars().any(|c| c.is_ascii_hexdigit()));
            }
        }
    }
}
