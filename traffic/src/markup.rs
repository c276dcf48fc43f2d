//! What source code, typeset manuals and debugging logs put beside the bytes of a line.

use std::borrow::Cow;

use super::code;

/// Casts, the notations of Hercules and Pascal, and the HTML and Markdown that remain in text from a manual.
/// Longer ones come first.
const MARKUP: [(&str, &str); 13] = [
    (" <sub>H</sub>", "h"),
    ("<sub>H</sub>", "h"),
    (" <sub>h</sub>", "h"),
    ("<sub>h</sub>", "h"),
    ("<sub>16</sub>", "h"),
    ("(byte)", ""),
    ("(uint8_t)", ""),
    ("}{", " "),
    ("#$", " $"),
    ("<b>", ""),
    ("</b>", ""),
    ("**", ""),
    ("\\_", "_"),
];

pub(super) fn plain(line: &str) -> Cow<'_, str> {
    // After what has arrived, pymodbus prints what it already had.
    let line =
        [" extra data:", " old_data:"].iter().find_map(|name| line.split_once(name)).map_or(line, |(new, _)| new);
    let mut line = Cow::from(line);
    if line.contains('\x1B') {
        line = String::from_utf8_lossy(&anstream::adapter::strip_bytes(line.as_bytes()).into_vec()).into_owned().into();
    }
    for (markup, text) in MARKUP {
        if line.contains(markup) {
            line = line.replace(markup, text).into();
        }
    }
    if let Some(typo) = typo(&line) {
        line = line.replace(&format!(" {typo} "), " ?? ").into();
    }
    match code::plain(&line) {
        Cow::Owned(rewritten) => rewritten.into(),
        Cow::Borrowed(_) => line,
    }
}

/// A word among pairs of hex digits that is nearly one, such as `O1` with a letter for its zero.
pub(super) fn typo(line: &str) -> Option<&str> {
    const LEAST_PAIRS: usize = 4;
    let is_pair = |word: &str| word.len() == 2 && word.bytes().all(|digit| digit.is_ascii_hexdigit());
    let is_slip = |digit: u8, other: u8| {
        digit.is_ascii_digit() && b"OoIlGSZ".contains(&other) || matches!(digit, b'A'..=b'F') && other == b'O'
    };
    let is_nearly = |word: &str| matches!(*word.as_bytes(), [high, low] if is_slip(high, low) || is_slip(low, high));
    let words = || line.split(' ');
    let mut triples = words().zip(words().skip(1)).zip(words().skip(2));
    let ((_, word), _) =
        triples.find(|((before, word), after)| is_nearly(word) && is_pair(before) && is_pair(after))?;
    (words().filter(|word| is_pair(word)).count() >= LEAST_PAIRS).then_some(word)
}

/// Whether strace has cut a string short.
pub(super) fn is_clipped(line: &str) -> bool {
    line.contains("\"...,")
}
