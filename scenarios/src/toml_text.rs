//! Writing a profile or a scenario, a line at a time. Text from a user or a device stays text.

use std::fmt::{self, Display, Write};

pub use toml_writer::WriteTomlValue as TomlValue;
use toml_writer::{ToTomlValue, TomlStringBuilder};

/// A TOML file in the making. Keys and table names are mbspec's own, and are written as they are.
#[derive(Debug, Default)]
pub struct TomlText(String);

/// Control characters, and those that reorder or break a line on the screen.
fn is_unprintable(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{200E}' | '\u{200F}' | '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}' | '\u{FEFF}')
}

/// A string on one line. `escape` spells what TOML itself would let stand.
fn string(text: &str, escape: impl Fn(char) -> Option<String>) -> String {
    let string = TomlStringBuilder::new(text).as_basic().to_toml_value();
    string.chars().map(|c| escape(c).unwrap_or_else(|| c.into())).collect()
}

impl TomlText {
    /// Begins with each line of `heading` as a comment.
    pub fn new(heading: &str) -> Self {
        let mut text = Self::default();
        heading.lines().for_each(|line| _ = text.comment(line));
        text
    }

    fn line(&mut self, line: fmt::Arguments<'_>) -> &mut Self {
        // Writing to a string cannot fail.
        _ = writeln!(self.0, "{line}");
        self
    }

    pub fn blank_line(&mut self) -> &mut Self {
        self.line(format_args!(""))
    }

    pub fn comment(&mut self, text: impl Display) -> &mut Self {
        self.line(format_args!("# {}", text.to_string().replace(is_unprintable, "\u{FFFD}")))
    }

    /// A comment at the end of the last line, after `gap` spaces.
    pub fn remark(&mut self, gap: usize, text: impl Display) -> &mut Self {
        self.0.pop();
        self.0 += &" ".repeat(gap);
        self.comment(text)
    }

    pub fn table(&mut self, name: &str) -> &mut Self {
        self.line(format_args!("\n[{name}]"))
    }

    /// The next table of an array of tables.
    pub fn item(&mut self, name: &str) -> &mut Self {
        self.line(format_args!("\n[[{name}]]"))
    }

    /// A number, a truth value, or a list or a map. Foreign text goes through [`Self::text`].
    pub fn value(&mut self, key: &str, value: impl TomlValue) -> &mut Self {
        self.line(format_args!("{key} = {}", value.to_toml_value()))
    }

    pub fn hex(&mut self, key: &str, word: u16) -> &mut Self {
        self.line(format_args!("{key} = {word:#06X}"))
    }

    /// A finite number, with an exponent if it is very small or large.
    pub fn real(&mut self, key: &str, number: f64) -> &mut Self {
        self.line(format_args!("{key} = {number:?}"))
    }

    pub fn text(&mut self, key: &str, text: impl Display) -> &mut Self {
        let escape = |c| is_unprintable(c).then(|| format!("\\u{:04X}", u32::from(c)));
        self.line(format_args!("{key} = {}", string(&text.to_string(), escape)))
    }

    /// A text of which every character beyond ASCII is escaped, so that it shows what a device sent.
    pub fn ascii(&mut self, key: &str, text: &str) -> &mut Self {
        let escape = |c: char| (!c.is_ascii()).then(|| format!("\\U{:08X}", u32::from(c)));
        self.line(format_args!("{key} = {}", string(text, escape)))
    }

    pub fn append(&mut self, more: Self) {
        self.0 += &more.0;
    }

    pub fn finish(self) -> String {
        self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    proptest::proptest! {
        #[test]
        fn any_text_stays_text(text in "(?s)([\\x00-\\xA0\u{202E}]|.)*") {
            let mut out = TomlText::new(&text);
            out.text("a", &text).remark(1, &text).comment(&text).ascii("b", &text);
            let out = out.finish();
            assert!(!out.contains(|c| c != '\n' && is_unprintable(c)));
            let values: Vec<_> = out.parse::<toml::Table>().unwrap().into_iter().map(|(_, value)| value).collect();
            assert_eq!(values, [text.clone().into(), toml::Value::from(text)]);
        }
    }
}
