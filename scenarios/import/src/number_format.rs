//! The number formats that change what an address reads as: `"4"0000` shows 1 as 40001, and a CSV holds what is shown.

#[derive(Debug, Default)]
pub(super) struct NumberFormat {
    before: String,
    digits: usize,
    /// `0.00` tells bit 10 in 40001.10 from bit 1.
    has_two_places: bool,
    after: String,
}

impl NumberFormat {
    /// `None` for a format that adds nothing, or is more than digits between two texts.
    pub fn parse(code: &str) -> Option<Self> {
        const LONGEST_CODE: usize = 64;
        let code = code.split(';').next().filter(|code| code.len() <= LONGEST_CODE)?;
        if code == "0.00" {
            return Some(Self { has_two_places: true, ..Self::default() });
        }
        let (mut format, mut has_number, mut chars) = (Self::default(), false, code.chars());
        while let Some(c) = chars.next() {
            let text = if has_number { &mut format.after } else { &mut format.before };
            match c {
                '"' => text.extend(chars.by_ref().take_while(|c| *c != '"')),
                '\\' => text.extend(chars.next()),
                '1'..='9' | 'x' | '$' | ' ' | ':' => text.push(c),
                '_' => _ = chars.next(),
                '0' | '#' if format.after.is_empty() => {
                    has_number = true;
                    format.digits += usize::from(c == '0');
                }
                _ => return None,
            }
        }
        (has_number && (format.digits > 1 || !format.before.is_empty() || !format.after.is_empty())).then_some(format)
    }

    /// `None` where the number is to stay as it is stored: nothing is rounded.
    pub fn show(&self, number: &str) -> Option<String> {
        let Self { before, digits, has_two_places, after } = self;
        match number.split_once('.') {
            Some((_, places)) => (*has_two_places && places.len() == 1).then(|| format!("{number}0")),
            None => number.parse::<u32>().ok().map(|number| format!("{before}{number:0digits$}{after}")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_read_as_they_are_shown() {
        let shown = |code, number| NumberFormat::parse(code)?.show(number);
        for (code, number, expected) in [
            ("\"4\"0000", "108", "40108"),
            ("\\30000", "1", "30001"),
            ("00000", "3", "00003"),
            ("\"0x\"0000", "10", "0x0010"),
            ("0000\"h\";@", "10", "0010h"),
            ("0.00", "40001.1", "40001.10"),
        ] {
            assert_eq!(shown(code, number).as_deref(), Some(expected), "{code}");
        }
        for (code, number) in [("General", "1"), ("#,##0", "40001"), ("0.00", "0.001"), ("000", "0.1"), ("0%", "1")] {
            assert_eq!(shown(code, number), None, "{code}");
        }
    }
}
