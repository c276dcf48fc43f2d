//! The words for tables, functions and unused addresses.

use mbspec_wire::Table;

use super::superscripts::is_raised;

/// A footnote's mark is no part of the word before it.
fn is_in_word(c: char) -> bool {
    c.is_alphanumeric() && !is_raised(c)
}

/// A text as lower-case words and numbers, without umlauts or punctuation.
#[derive(Debug)]
pub(super) struct Words {
    /// With one space between two.
    spaced: String,
    pub compact: String,
}

impl Words {
    pub fn of(text: &str) -> Self {
        let (mut spaced, mut last) = (String::new(), ' ');
        for c in text.chars() {
            let is_new = !is_in_word(last) || last.is_ascii_digit() != c.is_ascii_digit();
            last = c;
            if !is_in_word(c) {
                continue;
            }
            if is_new && !spaced.is_empty() {
                spaced.push(' ');
            }
            match c {
                'ä' | 'Ä' => spaced.push('a'),
                'ö' | 'Ö' => spaced.push('o'),
                'ü' | 'Ü' => spaced.push('u'),
                'ß' => spaced.push_str("ss"),
                _ => spaced.extend(c.to_lowercase()),
            }
        }
        Self { compact: spaced.replace(' ', ""), spaced }
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        self.spaced.split(' ')
    }

    /// Patterns are separated by `|`: a `word`, its `start*` or `*end`, the `=wholetext`, or a `~partofit`.
    pub fn matches(&self, patterns: &str) -> bool {
        let words = || pieces(&self.spaced, b' ');
        pieces(patterns, b'|').any(|pattern| match pattern {
            [b'=', whole @ ..] => self.compact.as_bytes() == whole,
            [b'~', part @ ..] => self.compact.as_bytes().windows(part.len().max(1)).any(|window| window == part),
            [b'*', end @ ..] => words().any(|word| word.ends_with(end)),
            [start @ .., b'*'] => words().any(|word| word.starts_with(start)),
            _ => words().any(|word| word == pattern),
        })
    }

    fn is_one_of(&self, texts: &str) -> bool {
        is_among(&self.compact, texts)
    }
}

/// For pieces this short, `str::split` takes a tenth of a large import's time.
fn pieces(text: &str, separator: u8) -> impl Iterator<Item = &[u8]> {
    text.as_bytes().split(move |byte| *byte == separator)
}

pub(super) fn is_among(text: &str, texts: &str) -> bool {
    pieces(texts, b'|').any(|own| own == text.as_bytes())
}

/// What people write for nothing.
pub(super) fn is_blank(text: &str) -> bool {
    text.chars().all(|c| "-–—/. ".contains(c))
        || ["n/a", "n.a.", "none", "null"].iter().any(|blank| text.eq_ignore_ascii_case(blank))
}

/// "Reserved for internal use" and "P12 (not used)" are, "Reserve power" and "Grid not available" are not.
pub(super) fn is_reserved(text: &str) -> bool {
    const WORDS: &str = "reserved|reserve|reserviert|res|rsvd|rsv|spare|unused|notused|notinuse|frei|unbenutzt|unbelegt|\
        nichtbelegt|nichtbenutzt|nichtverwendet|notimplemented|notsupported|notavailable|notassigned|unassigned|\
        undefined|notdefined|nichtverfugbar|nichtimplementiert|nichtunterstutzt|donotuse|donotread|dontuse|\
        nichtverwenden|nichtbenutzen|internaluse|internaluseonly|forinternaluse|forinternaluseonly|futureuse|\
        forfutureuse|factoryuse|factoryuseonly|placeholder|platzhalter";
    const SEQUELS: &str = "for|fur|fuer|by|do|not|register|registers|word|words|area|range|block|bereich|address|\
        addresses|internal|intern|future";
    let text = text.trim_start_matches(['(', '[', '<']);
    let is_word = |word: &str| is_among(word, WORDS);
    let is_part = |(at, part): (usize, &str)| {
        let words = Words::of(part);
        let mut all = words.iter();
        let letters = words.compact.trim_end_matches(|c: char| c.is_ascii_digit());
        // "Reserve (%)" is a battery's, and "Pump (spare)" a standby.
        is_word(letters) && (part.len() == text.len() || !words.is_one_of("reserve|res|spare|frei"))
            || at == 0 && all.next().is_some_and(is_word) && all.next().is_some_and(|word| is_among(word, SEQUELS))
    };
    let first = text.split([',', ':', ';', '–']).next().and_then(|first| first.split(" - ").next()).unwrap_or(text);
    first.split(['(', '[']).take(2).enumerate().any(is_part)
}

pub(super) fn yes_or_no(text: &str) -> Option<bool> {
    let words = Words::of(text);
    if words.is_one_of("x|y|yes|j|ja|true|wahr|1|r|w") || ["✓", "✔", "√", "•", "●", "+", "*"].contains(&text)
    {
        Some(true)
    } else {
        (is_blank(text) || words.is_one_of("n|no|nein|false|falsch|0")).then_some(false)
    }
}

/// The table of a Modicon prefix.
pub(super) fn table_of_digit(digit: u32) -> Option<Table> {
    [(0, Table::Coils), (1, Table::Discrete), (3, Table::Input), (4, Table::Holding)]
        .into_iter()
        .find_map(|(own, table)| (own == digit).then_some(table))
}

/// A 3 is the function for holding registers, and the prefix of input registers.
pub(super) fn is_table_digit(text: &str) -> bool {
    matches!(text.as_bytes(), [b'0'..=b'4'] | [b'0', b'1'..=b'4'])
}

/// A cell of a table column that says only that the row is no coil.
pub(super) fn is_any_register(text: &str) -> bool {
    ["register", "reg"].iter().any(|word| text.eq_ignore_ascii_case(word))
}

/// The functions for the four tables in `3`, `03/06/16`, `FC3, FC16` or `0x03 0x10`.
pub(super) fn functions(text: &str) -> Option<Vec<u8>> {
    if is_date(text) {
        return None;
    }
    let lower = text.to_lowercase();
    let is_hex = lower.contains("0x") || lower.contains("0f");
    let code = |word: &str| {
        let word = word.trim_start_matches("fc").trim_start_matches('f');
        match word.strip_prefix("0x").or(word.strip_suffix('h')) {
            Some(digits) => u8::from_str_radix(digits, 16).ok(),
            // No function 10 is assigned, so it is hexadecimal.
            None if word == "10" || is_hex && word == "0f" => u8::from_str_radix(word, 16).ok(),
            None => word.parse().ok(),
        }
    };
    let codes = lower.split(|c| !is_in_word(c)).filter_map(code);
    let mut codes: Vec<_> = codes.filter(|code| Table::of(*code).is_some()).collect();
    codes.sort_unstable();
    codes.dedup();
    (!codes.is_empty()).then_some(codes)
}

/// As a spreadsheet shows what it took for a date: `2024-03-06`, `06.03.2024`, `6-Mar`, `06. Mrz`.
pub(super) fn is_date(text: &str) -> bool {
    const MONTHS: &str = "jan feb mar mär mrz apr may mai jun jul aug sep oct okt nov dec dez";
    let parts: Vec<_> = text.split(['-', '.', '/', ' ', 'T']).filter(|part| !part.is_empty()).take(3).collect();
    let is_number = |part: &str, most| part.len() <= most && part.bytes().all(|byte| byte.is_ascii_digit());
    let is_year = |part: &str| part.len() == 4 && part.parse().is_ok_and(|year: u16| (1899..2200).contains(&year));
    let is_month = |part: &str| MONTHS.split(' ').any(|month| part.to_lowercase() == month);
    match parts[..] {
        [a, b, c] => is_number(b, 2) && (is_year(a) && is_number(c, 2) || is_number(a, 2) && is_year(c)),
        [a, b] => is_number(a, 2) && is_month(b) || is_number(b, 4) && is_month(a),
        _ => false,
    }
}
