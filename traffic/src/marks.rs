//! What a log puts around its bytes: time stamps, counts, and marks of direction.

use std::ops::Range;

use mbspec_scenarios::styles::{self, Word};

use super::Way;

const OUT: &[&str] = &[
    "tx", "txd", "send", "sent", "sending", "transmit", "write", "wrote", "out", "request", "req", "query", "anfrage",
    "abfrage", "gesendet", "senden", "发送",
];
const IN: &[&str] = &[
    "rx",
    "rxd",
    "recv",
    "rcv",
    "rcvd",
    "receive",
    "received",
    "read",
    "in",
    "response",
    "resp",
    "rsp",
    "reply",
    "answer",
    "antwort",
    "empfangen",
    "接收",
    "返回",
];
/// These also occur in prose, so they count only right before the bytes.
const WEAK: &[&str] = &["in", "out", "read", "write"];
const UNITS: &[&str] = &["byte", "bytes", "ms", "us", "µs", "s", "sec", "baud", "bits", "registers", "chars"];
const COUNTS: &[&str] = &["len", "length", "size", "port", "pid"];
const FILLERS: &[&str] =
    &["debug", "info", "trace", "hex", "data", "am", "pm", "cr", "lf", "crc", "buffer", "rtu", "tcp"];

fn is_one_of(list: &[&str], word: &str) -> bool {
    list.iter().any(|known| known.eq_ignore_ascii_case(word))
}

/// Whether the word suggests that numbers beside it are part of a sentence.
pub(super) fn is_prose(word: &Word) -> bool {
    word.text.contains(char::is_alphabetic) && ![OUT, IN, UNITS, FILLERS].iter().any(|list| is_one_of(list, word.text))
}

/// For each word, whether it belongs to a date, a time, an IP address or a count.
pub(super) fn stamps(words: &[Word]) -> Vec<bool> {
    let mut is_stamp = vec![false; words.len()];
    let digits = |index: usize| {
        let text = words.get(index).map_or("", |word| word.text.trim_end_matches('Z'));
        // In 2024-01-02T12:34:56, the day and the hour are one word.
        let text = text.split_once('T').filter(|(day, _)| day.len() == 2).map_or(text, |(_, hour)| hour);
        if text.bytes().all(|digit| digit.is_ascii_digit()) { text.len() } else { 0 }
    };
    let gap = |index: usize| words.get(index).map_or("", |word| word.gap);
    for index in 0..words.len() {
        let joint = gap(index + 1);
        let is_first =
            gap(index) != joint || index == 0 || digits(index - 1) == 0 || digits(index - 1) > 2 && joint == ":";
        let is_triple = is_first && gap(index + 2) == joint;
        let goes_on = |after: usize| {
            gap(index + after) == joint
                && words.get(index + after).is_some_and(|word| word.bytes().is_ok() || word.decimal().is_some())
        };
        let length = match (joint, digits(index), digits(index + 1), digits(index + 2)) {
            (":", 1 | 2, 2, 2) if is_triple && !(goes_on(3) && goes_on(4)) => {
                let has_fraction = digits(index + 3) > 0
                    && (gap(index + 3) == "." || matches!(gap(index + 3), "," | ":") && digits(index + 3) > 2);
                3 + usize::from(has_fraction)
            }
            ("-" | "/" | ".", 4, 2, 2) | ("-" | "/" | ".", 1 | 2, 1 | 2, 4) if is_triple => 3,
            ("-" | "/" | ".", 2, 2, 2) if is_triple && !goes_on(3) => 3,
            (".", 1..=3, 1..=3, 1..=3) if is_triple && goes_on(3) && !goes_on(4) => {
                4 + usize::from(gap(index + 4) == ":")
            }
            (".", 1.., 1.., _) if is_first && gap(index + 2) != "." => 2,
            (_, 1.., ..)
                if joint.trim().is_empty() && words.get(index + 1).is_some_and(|next| is_one_of(UNITS, next.text)) =>
            {
                1
            }
            (_, 1.., ..) if index > 0 && gap(index) == "=" && is_one_of(COUNTS, words[index - 1].text) => 1,
            _ => 0,
        };
        is_stamp[index..(index + length).min(words.len())].fill(true);
    }
    // No stamp has five pairs with one kind of joint, and a part of `F7.03.50.00.01` is none either.
    let is_pair = |word: &Word| word.text.len() == 2 && word.bytes().is_ok();
    for (index, five) in words.windows(5).enumerate() {
        let joint = five[1].gap;
        if matches!(joint, "." | ":" | "-")
            && five[2..].iter().all(|word| word.gap == joint)
            && five.iter().all(is_pair)
        {
            is_stamp[index..index + 5].fill(false);
        }
    }
    is_stamp
}

/// The direction that the text from `from` up to the bytes gives, or else their brackets.
pub(super) fn way(line: &str, from: usize, bytes: &Range<usize>) -> Option<Way> {
    let before = &line[from..bytes.start];
    // libmodbus prints what it sends as [01][03], and what it receives as <01><03>.
    if line[bytes.clone()].contains("><") {
        return Some(Way::In);
    }
    let brackets = line[bytes.clone()].contains("][").then_some(Way::Out);
    label(before).or(brackets)
}

/// The direction that a label names.
pub(super) fn label(text: &str) -> Option<Way> {
    let words: Vec<_> = styles::words(text).flat_map(|word| word.text.split('_')).collect();
    let named = words.iter().rev().enumerate().find_map(|(distance, word)| {
        let way = [(OUT, Way::Out), (IN, Way::In)].into_iter().find(|(list, _)| is_one_of(list, word))?.1;
        (distance == 0 || !is_one_of(WEAK, word)).then_some(way)
    });
    let arrow = |sign: &str| match sign.trim_matches([':', '[', ']']) {
        ">" | ">>" | ">>>" | ">>>>" | "->" | "-->" | "=>" | "→" => Some(Way::Out),
        "<" | "<<" | "<<<" | "<<<<" | "<-" | "<--" | "<=" | "←" => Some(Way::In),
        _ => None,
    };
    named.or_else(|| text.split_whitespace().rev().find_map(arrow))
}
