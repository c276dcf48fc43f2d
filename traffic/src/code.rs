//! Bytes as source code spells them, rewritten as hex. What only the program knows is left open.

use std::borrow::Cow;

use mbspec_scenarios::styles;

const OPEN: &str = "0x??";

pub(super) fn plain(line: &str) -> Cow<'_, str> {
    match without_block_comments(line) {
        Cow::Borrowed(line) => rewritten(line).map_or(line.into(), Cow::Owned),
        Cow::Owned(line) => rewritten(&line).unwrap_or(line).into(),
    }
}

fn rewritten(line: &str) -> Option<String> {
    assigned(line).or_else(|| listed(line))
}

fn without_block_comments(line: &str) -> Cow<'_, str> {
    let Some((code, comments)) = line.split_once("/*").filter(|(code, _)| code.contains(['{', ',', ';'])) else {
        return line.into();
    };
    let after_comments = comments.split("/*").map(|part| part.split_once("*/").map_or("", |(_, after)| after));
    after_comments.fold(code.to_owned(), |code, after| code + " " + after).into()
}

fn is_name(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
        && text.chars().all(|c| c.is_ascii_alphanumeric() || "_.->".contains(c))
}

/// Java's bytes are signed.
fn negative(item: &str) -> Option<u8> {
    item.parse::<i8>().ok().filter(|number| *number < 0).map(i8::cast_unsigned)
}

/// The values of statements such as `frame[10] = 0x02;`, whose indexes are no bytes.
fn assigned(line: &str) -> Option<String> {
    let code = line.split("//").next()?.split(" # ").next()?;
    let value = |statement: &str| {
        let (array, rest) = statement.split_once('[')?;
        let value = rest.split_once(']')?.1.trim_start().strip_prefix('=')?.trim();
        let word = styles::words(value).next().filter(|word| word.text == value);
        (is_name(array.trim()) && !value.contains(['{', '[', '"', '\'', ','])).then(|| {
            match (word.and_then(|word| word.decimal()).or_else(|| negative(value)), word) {
                (Some(byte), _) => format!("{byte:#04x}"),
                (None, Some(word)) if word.is_marked() && word.bytes().is_ok() => value.to_owned(),
                _ => OPEN.to_owned(),
            }
        })
    };
    let statements = code.split(';').filter(|statement| !statement.trim().is_empty());
    statements.map(value).collect::<Option<Vec<_>>>().filter(|values| !values.is_empty()).map(|values| values.join(" "))
}

/// A list of numbers in brackets, if some are negative or have names.
fn listed(line: &str) -> Option<String> {
    const LEAST_NUMBERS: usize = 4;
    let first_comma = line.find(',')?;
    let start = line[..first_comma].rfind(['{', '[', '('])? + 1;
    let end = first_comma + line[first_comma..].find(['}', ']', ')'])?;
    let items: Vec<_> = line[start..end].split(',').map(str::trim).collect();
    let is_number = |item: &&&str| item.starts_with(|c: char| c.is_ascii_digit()) || negative(item).is_some();
    let is_symbol = |item: &str| is_name(item) && (item.len() > 3 || u8::from_str_radix(item, 16).is_err());
    let is_hex = items.iter().filter(|item| item.starts_with("0x")).count() >= LEAST_NUMBERS;
    let rewrite = |item: &str| match negative(item) {
        Some(byte) if is_hex => Some(format!("{byte:#04x}")),
        Some(byte) => Some(byte.to_string()),
        None => (is_hex && is_symbol(item)).then(|| OPEN.to_owned()),
    };
    if items.iter().filter(is_number).count() < LEAST_NUMBERS || items.iter().all(|item| rewrite(item).is_none()) {
        return None;
    }
    let items: Vec<_> = items.iter().map(|item| rewrite(item).unwrap_or_else(|| (*item).to_owned())).collect();
    Some(format!("{}{}{}", &line[..start], items.join(", "), &line[end..]))
}
