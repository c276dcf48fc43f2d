//! Hex dumps: rows of an offset, bytes and perhaps a text column, as xxd, hexdump, od and Wireshark print them.

use mbspec_scenarios::stimulus::from_hex_digits;

use super::shape::{self, Fit, Form};

/// The bytes of the dump that `lines` begin with, and how many lines it has.
pub(super) fn read(lines: &[&str]) -> Option<(Vec<u8>, usize)> {
    let (offset, rest) =
        split_offset(lines.first()?).filter(|(offset, _)| offset.bytes().all(|digit| digit == b'0'))?;
    // The zeros may be the transaction id of a frame that is printed in groups.
    let is_frame = shape::detect(&from_hex_digits(lines[0].as_bytes()), Some(Form::Tcp)).1 >= Fit::Shaped;
    if is_frame && offset.len() == 4 && !rest.starts_with([':', '\t']) && !rest.starts_with("  ") {
        return None;
    }
    let mut bytes = row(offset, rest);
    let (width, mut count) = (bytes.len(), 1);
    while let Some(line) = lines.get(count).filter(|_| width > 0) {
        // A star stands for rows that repeat the one before.
        let is_star = line.trim() == "*";
        let Some((offset, rest)) = lines.get(count + usize::from(is_star)).and_then(|line| split_offset(line)) else {
            break;
        };
        let offsets = [16, 8, 10].map(|radix| usize::from_str_radix(offset, radix).ok());
        let is_near = |end: &usize| (bytes.len()..bytes.len() + 16 * width).contains(end) && end.is_multiple_of(width);
        if let Some(end) = offsets.into_iter().flatten().find(is_near).filter(|_| is_star && width <= 32) {
            (bytes.len()..end).for_each(|at| bytes.push(bytes[at - width]));
        }
        let is_padded = rest.trim().is_empty() && bytes.last() == Some(&0) && offsets.contains(&Some(bytes.len() - 1));
        if is_padded {
            bytes.pop();
        }
        if !offsets.contains(&Some(bytes.len())) {
            break;
        }
        bytes.extend(row(offset, rest));
        count += 1 + usize::from(is_star);
    }
    (width > 0).then_some((bytes, count))
}

fn split_offset(line: &str) -> Option<(&str, &str)> {
    let line = line.trim();
    let line = line.strip_prefix("0x").unwrap_or(line);
    let (offset, rest) = line.split_at(line.find(|c: char| !c.is_ascii_hexdigit()).unwrap_or(line.len()));
    let rest = rest.strip_prefix('h').unwrap_or(rest);
    let is_set_off = rest.is_empty() || rest.starts_with([':', ' ', '\t']);
    ((4..=16).contains(&offset.len()) && is_set_off).then_some((offset, rest))
}

fn row(offset: &str, text: &str) -> Vec<u8> {
    // Plain hexdump and `od -x` print 16-bit words, low byte last.
    let is_swapped = offset.len() == 7 && !text.starts_with(':');
    let (mut bytes, mut rest) = (Vec::new(), text.trim_start_matches([':', '|', ' ', '\t']));
    while !rest.is_empty() && !is_text_column(rest, &bytes) {
        let (group, tail) = rest.split_at(rest.find([' ', '\t', '-']).unwrap_or(rest.len()));
        if !matches!(group.len(), 2 | 4 | 8) || !group.bytes().all(|digit| digit.is_ascii_hexdigit()) {
            break;
        }
        let mut group = from_hex_digits(group.as_bytes());
        if is_swapped {
            group.reverse();
        }
        bytes.extend(group);
        rest = tail.trim_start_matches([' ', '\t', '-']);
    }
    bytes
}

/// A text column can look like hex, but it spells the bytes before it.
fn is_text_column(text: &str, bytes: &[u8]) -> bool {
    let spelt =
        bytes.iter().filter(|byte| **byte != b' ').map(|byte| if byte.is_ascii_graphic() { *byte } else { b'.' });
    !bytes.is_empty() && bytes.len() <= 64 && text.bytes().filter(|byte| *byte != b' ').eq(spelt)
}
