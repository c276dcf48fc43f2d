//! Finding the bytes on one line, among time stamps, counters, labels and code.
//!
//! Nothing here knows a tool's layout. Every stretch that could be bytes is tried, and the best frame wins.

use std::ops::Range;

use mbspec_scenarios::stimulus::from_hex_digits;
use mbspec_scenarios::styles::{self, Word};
use mbspec_wire::frame::{MBAP_LEN, hex_value};

use super::shape::{self, Fit, Form};
use super::{Way, marks};

/// How many changes of style at either end of a stretch are tried as its start or end.
const MOST_TRIMS: usize = 4;

#[derive(Debug, Clone)]
pub(super) struct Reading {
    pub bytes: Vec<Option<u8>>,
    pub fit: Fit,
    pub way: Option<Way>,
    /// Whether the line has words other than bytes, stamps and marks.
    pub is_among_words: bool,
    /// Numbers without padding that make no frame. They may be anything.
    pub is_doubtful: bool,
    span: Range<usize>,
}

/// Open bytes become 0, except the first: an open unit is no broadcast.
pub fn filled(bytes: &[Option<u8>]) -> Vec<u8> {
    bytes.iter().enumerate().map(|(at, byte)| byte.unwrap_or((at == 0).into())).collect()
}

/// The frames on a line, in order. Failing that, its longest stretch of bytes.
pub(super) fn read(line: &str, form: Option<Form>) -> Vec<Reading> {
    let line = without_comment(line);
    let words: Vec<_> = styles::words(line).collect();
    let is_stamp = marks::stamps(&words);
    let mut readings = Vec::new();
    let mut offer = |span: Range<usize>, bytes: Vec<Option<u8>>, least: Fit| {
        let fit = fit(&filled(&bytes), form);
        let is_doubtful = fit < least;
        if !bytes.is_empty() && (!is_doubtful || least == Fit::Bare) {
            readings.push(Reading { bytes, fit, way: None, is_among_words: false, is_doubtful, span });
        }
    };
    let strings = byte_strings(line);
    let mut is_taken = vec![false; line.len()];
    for (span, bytes) in strings.into_iter().chain(ascii_frames(line, form)) {
        is_taken[span.clone()].fill(true);
        offer(span, bytes.into_iter().map(Some).collect(), Fit::Loose);
    }
    let free: Vec<_> = words.iter().zip(&is_stamp).map(|(word, is_stamp)| !is_stamp && !is_taken[word.at]).collect();
    for stretch in stretches(&words, &free).into_iter().flat_map(trimmed) {
        let span = stretch[0].at..stretch[stretch.len() - 1].end();
        let is_padded = stretch.iter().all(|word| word.is_marked() || word.text.len() % 2 == 0);
        let is_list = stretch.len() > 4;
        let hex = stretch.iter().map(hex).collect::<Option<Vec<_>>>().filter(|_| is_padded || is_list);
        let hex = hex.map(|bytes| bytes.concat());
        // Bytes in pairs are hex, unless only decimal makes a sound frame of them.
        let is_in_pairs = hex.is_some() && stretch.iter().all(|word| word.text.len() % 2 == 0 && !word.is_marked());
        let is_surely_hex = is_in_pairs && hex.as_ref().is_some_and(|hex| fit(&filled(hex), form) >= Fit::Shaped);
        let is_all_marked = stretch.iter().all(|word| word.is_marked() && word.decimal().is_none());
        let decimal = stretch.iter().map(literal).collect::<Option<Vec<_>>>();
        if let Some(bytes) = decimal.filter(|_| is_list && !is_surely_hex && !is_all_marked) {
            offer(
                span.clone(),
                bytes.into_iter().map(Some).collect(),
                if is_in_pairs { Fit::Sound } else { Fit::Bare },
            );
        }
        if let Some(mut bytes) = hex {
            let mut span = span;
            if let Some((crc, end)) = named_crc(&filled(&bytes), &words, span.end) {
                bytes.extend(crc);
                span.end = end;
            }
            offer(span, bytes, if is_padded { Fit::Loose } else { Fit::Bare });
        }
    }
    let mut readings = best(readings, line.len());
    // minimalmodbus prints a string, and the same in hex.
    readings.dedup_by(|hex, string| hex.bytes == string.bytes && line[string.span.end..hex.span.start].trim() == "(");
    let mut from = 0;
    for reading in &mut readings {
        reading.way = marks::way(line, from, &reading.span);
        let is_outside = |word: &Word| !reading.span.contains(&word.at);
        reading.is_among_words = reading.is_doubtful
            || reading.fit < Fit::Shaped
                && words
                    .iter()
                    .zip(&is_stamp)
                    .any(|(word, is_stamp)| !is_stamp && is_outside(word) && marks::is_prose(word));
        from = reading.span.end;
    }
    readings
}

/// The CRC that follows `body` under its name, as in `CRC: 84 0A`, and where it ends. `crc_l crc_h` leaves it open.
fn named_crc(body: &[u8], words: &[Word], from: usize) -> Option<([Option<u8>; 2], usize)> {
    let after = &words[words.partition_point(|word| word.at < from)..];
    let is_name = |word: &&Word| word.text.get(..3).is_some_and(|start| start.eq_ignore_ascii_case("crc"));
    let names = after.iter().take(2).take_while(is_name).count();
    if names == 0 || !shape::is_whole_within(body, 1, 0) || shape::has_crc(body) {
        return None;
    }
    let names = names + usize::from(after.get(names).is_some_and(|word| word.gap == "-" && word.text == "16"));
    let value = |index: usize| after.get(names + index).and_then(hex).unwrap_or_default();
    let (crc, count) = match (&value(0)[..], &value(1)[..]) {
        (&[first], &[second]) => ([first, second], 2),
        // As one number, it may be printed high byte first.
        (&[high, low], _) if [low, high] == mbspec_wire::checksum::crc(body).map(Some) => ([low, high], 1),
        (&[first, second], _) => ([first, second], 1),
        _ => ([None; 2], 0),
    };
    Some((crc, after[names + count - 1].end()))
}

/// Several frames in a row count as sound.
fn fit(bytes: &[u8], form: Option<Form>) -> Fit {
    let (_, fit) = shape::detect(bytes, form);
    if fit == Fit::Loose && shape::first_frame(bytes, form).is_some() { Fit::Shaped } else { fit }
}

fn best(mut readings: Vec<Reading>, line_length: usize) -> Vec<Reading> {
    // Without a checksum, only the PDU can tell decimal from hex.
    let has_whole_pdu = |reading: &Reading| shape::is_whole_within(&filled(&reading.bytes), MBAP_LEN, 0);
    readings.sort_by_cached_key(|reading| {
        std::cmp::Reverse((reading.fit, !reading.is_doubtful, reading.bytes.len(), has_whole_pdu(reading)))
    });
    let (mut chosen, mut is_taken) = (Vec::<Reading>::new(), vec![false; line_length]);
    for reading in readings {
        let begins_alike = || !reading.is_doubtful && chosen[0].bytes.starts_with(&reading.bytes[..2]);
        let is_wanted = chosen.is_empty() || reading.bytes.len() > 4 && (reading.fit >= Fit::Shaped || begins_alike());
        if is_wanted && !is_taken[reading.span.clone()].contains(&true) {
            is_taken[reading.span.clone()].fill(true);
            chosen.push(reading);
        }
    }
    chosen.sort_by_key(|reading| reading.span.start);
    chosen
}

/// A comment after the items of an array may hold numbers of its own.
fn without_comment(line: &str) -> &str {
    let start = ["//", " # "].iter().filter_map(|opener| line.find(opener)).min();
    start.map(|start| &line[..start]).filter(|code| code.contains("0x") && code.contains(',')).unwrap_or(line)
}

fn hex(word: &Word) -> Option<Vec<Option<u8>>> {
    match word.text.as_bytes() {
        b"xx" | b"XX" => Some(vec![None]),
        [digit] => Some(vec![Some(hex_value(*digit)?)]),
        _ if word.digits().bytes().all(|digit| digit.is_ascii_hexdigit() || digit == b'?') => word.bytes().ok(),
        _ => None,
    }
}

/// The byte that a word is in source code: decimal, unless it is marked as hex.
fn literal(word: &Word) -> Option<u8> {
    let is_padded_pair = word.text.len() == 2 && word.text.starts_with('0');
    let marked = || word.bytes().ok().filter(|bytes| word.is_marked() && bytes.len() == 1)?[0];
    word.decimal().filter(|_| !is_padded_pair).or_else(marked)
}

/// Runs of words that could be bytes, with only separators between them.
fn stretches<'a>(words: &'a [Word<'a>], free: &[bool]) -> Vec<&'a [Word<'a>]> {
    let is_byte = |index: usize| free[index] && (hex(&words[index]).is_some() || words[index].decimal().is_some());
    let separates = |gap: &str| {
        let between = gap.trim_matches(styles::is_spacing);
        between.is_empty() || between.chars().count() == 1 && between.starts_with(styles::is_joint)
    };
    let (mut stretches, mut start) = (Vec::new(), 0);
    for index in 0..=words.len() {
        let is_in = index < words.len() && is_byte(index);
        if !is_in || !separates(words[index].gap) {
            stretches.extend((start < index).then(|| &words[start..index]));
            start = index + usize::from(!is_in);
        }
    }
    stretches
}

/// The stretch, and its parts without a counter, an offset or a length at either end. Those differ in style from the
/// bytes. What has the same style is never trimmed: it is a stray byte, and has to be reported.
fn trimmed<'a>(stretch: &'a [Word<'a>]) -> Vec<&'a [Word<'a>]> {
    let style = |word: &Word| (word.is_marked(), if word.is_marked() { 0 } else { word.text.len() });
    let usual_gap = stretch[stretch.len() / 2].gap.trim();
    let is_padded = stretch.iter().filter(|word| word.text.len() == 2).count() * 4 >= stretch.len() * 3;
    let is_seam = |index: &usize| {
        let (before, word) = (&stretch[index - 1], &stretch[*index]);
        let has_other_style = style(before) != style(word)
            && (before.is_marked() != word.is_marked() || is_padded || before.text.len().max(word.text.len()) > 3);
        // A logger's line number, as in `transport:87`.
        let is_after_place =
            *index == 1 && before.gap == ":" && before.decimal().is_some() && !before.text.starts_with('0');
        has_other_style
            || is_after_place
            || word.gap.trim() != usual_gap
            || word.gap.contains('\t') != stretch[stretch.len() / 2].gap.contains('\t')
    };
    let seams: Vec<_> = (1..stretch.len()).filter(is_seam).collect();
    let starts = std::iter::once(0).chain(seams.iter().copied().take(MOST_TRIMS));
    let ends = || std::iter::once(stretch.len()).chain(seams.iter().copied().rev().take(MOST_TRIMS));
    let is_most_of_it = |part: &&[Word]| {
        let letters = |words: &[Word]| words.iter().map(|word| word.text.len()).sum::<usize>();
        part.len() == stretch.len() || letters(part) >= 10 || 2 * part.len() >= stretch.len()
    };
    let parts = starts.flat_map(|start| ends().filter(move |end| start < *end).map(move |end| &stretch[start..end]));
    parts.filter(is_most_of_it).collect()
}

/// Quoted strings with numeric escapes.
fn byte_strings(line: &str) -> Vec<(Range<usize>, Vec<u8>)> {
    const MOST_FALSE_STARTS: usize = 16;
    let (mut strings, mut from, mut false_starts) = (Vec::<(Range<usize>, Vec<u8>)>::new(), 0, 0);
    while let Some(start) =
        line[from..].find(['"', '\'']).map(|at| from + at).filter(|_| false_starts < MOST_FALSE_STARTS)
    {
        let has_number =
            |end: usize| line.as_bytes()[start..end].windows(2).any(|pair| matches!(pair, [b'\\', b'x' | b'0'..=b'7']));
        // An apostrophe, or the quote around a whole message, opens no string.
        let is_opening = |end: usize| {
            (line[..start].ends_with('b') || !line[start + 1..end].contains("b'\\"))
                && !line[..start].ends_with(|c: char| c.is_alphanumeric() && c != 'b')
        };
        let string = styles::byte_string(&line[start..]).map(|(bytes, rest)| (bytes, line.len() - rest.len()));
        match string.filter(|(_, end)| has_number(*end) && is_opening(*end)) {
            Some((bytes, end)) => {
                let start = start - usize::from(line[..start].ends_with('b') && start > from);
                // C and Python join strings that stand side by side.
                match strings.last_mut().filter(|(span, _)| line[span.end..start].trim().is_empty()) {
                    Some((span, before)) => {
                        span.end = end;
                        before.extend(bytes);
                    }
                    None => strings.push((start..end, bytes)),
                }
                from = end;
            }
            None => (from, false_starts) = (start + 1, false_starts + 1),
        }
    }
    strings
}

/// ASCII frames printed as text, as their characters. The end of the line stands for CR LF.
fn ascii_frames(line: &str, form: Option<Form>) -> Vec<(Range<usize>, Vec<u8>)> {
    if form.is_some_and(|form| form != Form::Ascii) {
        return Vec::new();
    }
    let frame = |colon: usize| {
        let rest = &line[colon + 1..];
        let rest = &rest[..rest.find(':').unwrap_or(rest.len())];
        let mut words = styles::words(rest);
        let first = words.next().filter(|word| word.gap.trim().is_empty())?;
        let (mut digits, mut end) =
            (first.text.trim_end_matches("CRLF").trim_end_matches("CR").to_owned(), first.end());
        let is_group = |word: &Word| {
            word.gap.trim().is_empty()
                && word.text.len().is_multiple_of(2)
                && word.text.bytes().all(|c| c.is_ascii_hexdigit())
        };
        for word in words.take_while(is_group).filter(|_| first.text.len() <= 4) {
            digits += word.text;
            end = word.end();
        }
        let characters = format!(":{digits}\r\n").into_bytes();
        let bytes = from_hex_digits(&characters);
        // After a label or a time stamp the colon may be mere punctuation, so the frame has to prove itself.
        let is_alone = !line[..colon].ends_with(|c: char| c.is_alphanumeric() || matches!(c, ')' | ']'))
            && first.gap.is_empty()
            || line[..colon].trim().is_empty();
        let is_proven = shape::is_whole_within(&bytes, 1, 1) && mbspec_wire::checksum::lrc(&bytes) == 0;
        let is_binary = || shape::detect(&bytes, None).1 == Fit::Sound && !is_proven;
        let is_frame = shape::looks_ascii(&characters) && (is_alone || is_proven) && (form.is_some() || !is_binary());
        is_frame.then(|| (colon..colon + 1 + end, characters))
    };
    line.match_indices(':').filter_map(|(colon, _)| frame(colon)).collect()
}
