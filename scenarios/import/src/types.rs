//! The spellings of data types and byte orders.

use super::words::Words;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Class {
    Bit,
    Unsigned,
    Signed,
    Float,
    Text,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Type {
    pub class: Class,
    /// `None` where the word leaves the size to the row's length, as "integer" and "string" do.
    pub registers: Option<u32>,
    /// As in `uint16[8]`.
    pub elements: Option<u32>,
}

const WORDS: [(&str, Class, Option<u32>); 13] = [
    ("string|str|text|ascii|char|chars|utf|zeichen*|character*", Class::Text, None),
    ("double|lreal|~longreal", Class::Float, Some(4)),
    ("float*|real|f|fp|flt|ieee|single|gleitkomma*|fliesskomma*", Class::Float, None),
    ("ulint|lword|qword|ulonglong|~longlong", Class::Unsigned, Some(4)),
    ("lint", Class::Signed, Some(4)),
    ("udint|dword|ulong|doppelwort|udword", Class::Unsigned, Some(2)),
    ("dint|long|slong", Class::Signed, Some(2)),
    ("word|wort|uword|ushort|usint|byte|ubyte|uchar", Class::Unsigned, Some(1)),
    ("short|sshort|sword", Class::Signed, Some(1)),
    ("u|ui|uint|unsigned|uns|enum*|bitmap|bitmask*|bitfield|bitfeld|bits|flags|bcd|hex|acc|pad", Class::Unsigned, None),
    ("i|s|si|int|sint|signed|integer|ganzzahl|sunssf|vorzeichen*", Class::Signed, None),
    ("bool*|=bit|=1bit|binary|binar|digital|flag", Class::Bit, Some(1)),
    ("bit", Class::Unsigned, None),
];

/// `2 x uint16` and `uint16 x 2`.
fn without_times(text: &str) -> (&str, Option<u32>) {
    let count = |text: &str| text.trim().parse().ok().filter(|count| *count > 0);
    let before = text.split_once(['x', '×', '*']).and_then(|(times, rest)| Some((rest, Some(count(times)?))));
    // The x of `hex16` is none.
    let after = text.rsplit_once('x').filter(|(rest, _)| !rest.ends_with(char::is_alphabetic));
    before.or_else(|| after.and_then(|(rest, times)| Some((rest, Some(count(times)?))))).unwrap_or((text, None))
}

/// `signed (2 words)` and `integer, 2 registers`. The 32 of `int32 word swapped` counts none.
fn without_registers(text: &str) -> (String, Option<u32>) {
    let found = ["word", "wort", "wört", "reg"].iter().find_map(|unit| {
        let (before, after) = text.split_once(unit)?;
        let number = before.trim_end_matches([' ', '-']);
        let rest = number.trim_end_matches(|c: char| c.is_ascii_digit());
        let count = number[rest.len()..].parse().ok().filter(|count| *count > 0)?;
        let after = after.trim_start_matches(char::is_alphabetic);
        (rest.ends_with(['(', '[']) || count < 8 && !rest.ends_with(char::is_alphabetic))
            .then(|| (format!("{rest} {after}"), Some(count)))
    });
    match found {
        Some((rest, count)) if rest.trim().is_empty() => ("unsigned".to_owned(), count),
        found => found.unwrap_or_else(|| (text.to_owned(), None)),
    }
}

impl Type {
    pub fn parse(text: &str) -> Option<Self> {
        let lower = text.to_lowercase();
        let (text, times) = without_times(&lower);
        let (text, registers) = without_registers(text);
        let mut kind = Self::parse_one(&text)?;
        match (kind.class, kind.registers, registers) {
            (_, _, None) => {}
            (Class::Text, ..) | (Class::Float, None, Some(2 | 4)) => kind.registers = registers,
            (Class::Signed | Class::Unsigned, None, Some(1 | 2 | 4)) => kind.registers = registers,
            (_, Some(own), Some(all)) if all.is_multiple_of(own) => kind.elements = Some(all / own).filter(|n| *n > 1),
            _ => return None,
        }
        Some(match (kind.class, times) {
            (_, None) => kind,
            (Class::Text, Some(times)) => Self { registers: Some(times.div_ceil(2)), ..kind },
            (_, Some(times)) if Words::of(&text).matches("8|byte|bytes") => {
                Self { elements: Some(times.div_ceil(2)), ..kind }
            }
            _ => Self { elements: times, ..kind },
        })
    }

    fn parse_one(text: &str) -> Option<Self> {
        let all = Words::of(text);
        let (name, bracketed) = text.split_once(['[', '(', '*', '×']).unwrap_or((text, ""));
        let words = Words::of(&name.to_lowercase().replace("double word", "dword").replace("754", ""));
        let (_, mut class, mut registers) = *WORDS.iter().find(|(patterns, ..)| words.matches(patterns))?;
        if words.matches("~longdouble|~longfloat") {
            return None;
        }
        // A double integer is twice an integer.
        if words.matches("double") && all.matches("int|uint|integer|long|signed|unsigned|word|vorzeichen*") {
            (class, registers) = (if all.matches("uint|word") { Class::Unsigned } else { Class::Signed }, Some(2));
        }
        let numbers = |words: &Words| words.iter().filter_map(|word| word.parse::<u32>().ok()).last();
        if class == Class::Text {
            let size = numbers(&Words::of(&text.to_lowercase().replace("utf-8", "").replace("utf8", "")));
            let per_register = if all.matches("reg*|word*") { 1 } else { 2 };
            let registers = size.filter(|size| *size > 0).map(|size| size.div_ceil(per_register));
            return Some(Self { class, registers, elements: None });
        }
        if matches!(class, Class::Signed | Class::Unsigned) {
            if all.matches("unsigned|u|uns|ohne|vorzeichenlos*|~nichtvorz|~notsign|~nonsign|~nosign|~withoutsign") {
                class = Class::Unsigned;
            } else if all.matches("signed|sign|vorzeichen*|=longlong|*complement|*komplement")
 // The word of "int32 word swapped" and the byte of "4 byte int" are no types.
 || words.matches("int|sint|integer") && words.matches("word|byte")
            {
                class = Class::Signed;
            }
        }
        let bracket = Words::of(bracketed);
        // As in `UINT (Unsigned32)`.
        let is_sized_type = || {
            bracket.iter().count() == 2
                && bracket.iter().last().is_some_and(|bits| ["16", "32", "64"].contains(&bits))
                && bracket.matches("u|s|i|int|uint|sint|integer|signed|unsigned|float|real|bitstring")
        };
        let is_size = bracket.matches("bit|bits|byte|bytes") || is_sized_type();
        let size = numbers(&words).or(numbers(&bracket).filter(|_| is_size));
        let in_bytes = all.matches("byte|bytes");
        match size.map(|size| if in_bytes { size.saturating_mul(8) } else { size }) {
            _ if class == Class::Bit => {}
            Some(8 | 16) if class != Class::Float => registers = Some(1),
            Some(32) => registers = Some(2),
            Some(64) => registers = Some(4),
            Some(_) => return None,
            None => {}
        }
        let elements = bracket.compact.parse().ok().filter(|count| *count > 0);
        match elements {
            // UINT(32) is a size, and `byte[8]` is packed.
            Some(bits @ (16 | 32 | 64)) if registers.is_none() && text.contains('(') => {
                Some(Self { class, registers: Some(bits / 16), elements: None })
            }
            Some(bytes) if size == Some(8) || size.is_none() && in_bytes => {
                Some(Self { class, registers, elements: Some(u32::div_ceil(bytes, 2)) })
            }
            _ => Some(Self { class, registers, elements }),
        }
    }

    /// The registers of one value, in a row of `length` registers.
    pub fn width(self, length: Option<u32>) -> Option<u32> {
        match (self.class, self.registers, length) {
            // STRING(16) counts characters for one vendor and registers for the next.
            (Class::Text, own, _) => length.or(own),
            (_, Some(own), _) => Some(own),
            (_, None, Some(length @ (2 | 4))) if self.elements.is_none() => Some(length),
            (Class::Float, None, _) => Some(2),
            _ => Some(1),
        }
    }

    /// The profile's word.
    pub fn word(self, width: u32) -> String {
        match self.class {
            Class::Text => "text".to_owned(),
            Class::Bit | Class::Unsigned => format!("u{}", width * 16),
            Class::Signed => format!("i{}", width * 16),
            Class::Float => format!("f{}", width * 16),
        }
    }
}

/// Only what is beyond doubt: vendors disagree on what "little endian" and "swapped" mean.
pub(super) fn order(text: &str) -> Option<&'static str> {
    const ORDERS: [(&str, &str); 4] = [
        ("CDAB", "~cdab|~lswfirst|~lowwordfirst|~wordswap|~lswmsw"),
        ("BADC", "~badc"),
        ("DCBA", "~dcba"),
        ("ABCD", "~abcd|~mswfirst|~highwordfirst|=bigendian|=big|~mswlsw"),
    ];
    let words = Words::of(text);
    ORDERS.iter().find(|(_, patterns)| words.matches(patterns)).map(|(order, _)| *order)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn word(text: &str) -> Option<String> {
        let kind = Type::parse(text)?;
        Some(kind.word(kind.width(None)?))
    }

    // The sizes of the capitalised names are those of IEC 61131-3.
    #[test]
    fn names_without_a_size() {
        for (expected, names) in [
            ("u16", "UINT|WORD|BOOL|unsigned short|Unsigned Integer|enum|16 bit|Ganzzahl ohne Vorzeichen"),
            ("i16", "INT|short|signed word"),
            ("u32", "UDINT|DWORD|unsigned long|double word|4 byte unsigned|UINT(32)|bitfield32|UINT (Unsigned32)"),
            ("i32", "DINT|long|Integer (32 bit)"),
            ("u64", "ULINT|LWORD|unsigned long long"),
            ("f32", "REAL|Float|IEEE 754|IEEE-754 float|4 byte float|Gleitkommazahl|float CDAB"),
            ("f64", "LREAL|double|Long Real|double precision float"),
            (
                "i32",
                "Double Integer|double int|Signed (2 words)|Integer 2 words|Signed Double Word|int32 word swapped|4 byte int",
            ),
            ("u32", "Unsigned Double|UINT (2 Register)|2 words|hex32|vorzeichenlos 32 Bit|32 bit without sign"),
            ("u16", "nicht vorzeichenbehaftet 16 Bit|integer, not signed|2 x uint16|uint16 x 2|uint16 (4 registers)"),
            ("i16", "16 Bit mit Vorzeichen|16 bit two's complement|2xINT16|Signed (1 word)"),
            ("f32", "Float (2 registers)"),
            ("text", "STRING(16)|char[8]|ASCII 20"),
        ] {
            for name in names.split('|') {
                assert_eq!(word(name).as_deref(), Some(expected), "{name}");
            }
        }
        assert_eq!(["long double", "int (3 words)", "int32 (1 word)"].map(word), [const { None }; 3]);
        let elements = |text| Type::parse(text).and_then(|kind| kind.elements);
        assert_eq!(["3 x uint16", "uint16 x 3", "int32 (6 words)", "6 x byte"].map(elements), [Some(3); 4]);
        assert_eq!(["int48", "float16", "DateTime", "T5", ""].map(word), [const { None }; 5]);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(8), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn case_and_punctuation_do_not_matter(bits in "16|32|64", gap in "[ _-]?", is_upper: bool) {
            for (letter, names) in [("u", "u uint unsigned"), ("i", "i s int sint signed"), ("f", "f float real")] {
                for name in names.split(' ').filter(|_| letter != "f" || bits != "16") {
                    for text in [format!("{name}{gap}{bits}"), format!("{bits}{gap}bit {name}"), format!("{name}{bits}_t")] {
                        let text = if is_upper { text.to_uppercase() } else { text };
                        prop_assert_eq!(word(&text), Some(format!("{letter}{bits}")), "{}", text);
                    }
                }
            }
        }

        #[test]
        fn any_text_gives_a_type_of_the_profile_or_none(text in "(u|int|float|byte|bit|long|str|[0-9]{1,11}|[ (\\[*]|\\PC){0,5}") {
            let known = ["u16", "i16", "u32", "i32", "u64", "i64", "f32", "f64", "text"];
            prop_assert!(word(&text).is_none_or(|word| known.contains(&word.as_str())), "{:?}", word(&text));
        }
    }
}
