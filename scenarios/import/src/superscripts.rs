//! Raised and lowered digits. The XLSX reader joins the runs of a rich text, and so would make 1011 of 101¹.

use std::borrow::Cow;
use std::io::{self, Cursor, Read, Write};

use zip::result::ZipResult;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

const PLAIN: &str = "0123456789+-−";
const RAISED: &str = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁻";
const LOWERED: &str = "₀₁₂₃₄₅₆₇₈₉₊₋₋";
/// The element that raises or lowers a run.
const ELEMENT: &str = "vertAlign";
/// So that a part cannot grow by much.
const LONGEST_NUMBER: usize = 12;

fn translated(c: char, from: &str, to: &str) -> char {
    from.chars().zip(to.chars()).find(|(own, _)| *own == c).map_or(c, |(_, other)| other)
}

pub(super) fn is_raised(c: char) -> bool {
    !c.is_ascii() && RAISED.contains(c)
}

/// The `-2` of `⁻²`.
pub(super) fn plain(raised: &str) -> String {
    raised.chars().map(|c| translated(c, RAISED, PLAIN)).collect()
}

/// Takes a part as it unpacks, so that a workbook without such runs is not unpacked once more.
#[derive(Debug, Default)]
pub(super) struct Finder {
    /// The element may straddle two writes.
    window: Vec<u8>,
    pub is_found: bool,
}

impl Write for Finder {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.window.drain(..self.window.len().saturating_sub(ELEMENT.len()));
        self.window.extend_from_slice(bytes);
        // The strict check is many times faster than the lossy one.
        let text = str::from_utf8(&self.window).map_or_else(|_| String::from_utf8_lossy(&self.window), Cow::from);
        self.is_found |= text.contains(ELEMENT);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The workbook, with the runs of these parts spelled as in plain text. Their sizes must have been checked.
pub(super) fn spelled_out(bytes: &[u8], parts: &[usize]) -> ZipResult<Vec<u8>> {
    let (mut archive, mut copy) = (ZipArchive::new(Cursor::new(bytes))?, ZipWriter::new(Cursor::new(Vec::new())));
    for index in 0..archive.len() {
        if parts.binary_search(&index).is_err() {
            copy.raw_copy_file(archive.by_index_raw(index)?)?;
            continue;
        }
        let (mut part, mut xml) = (archive.by_index(index)?, Vec::new());
        part.read_to_end(&mut xml)?;
        copy.start_file(part.name()?, SimpleFileOptions::default().compression_method(CompressionMethod::Stored))?;
        match str::from_utf8(&xml) {
            Ok(xml) => copy.write_all(spell(xml).as_bytes())?,
            Err(_) => copy.write_all(&xml)?,
        }
    }
    Ok(copy.finish()?.into_inner())
}

fn spell(xml: &str) -> String {
    let (mut spelled, mut digits) = (String::with_capacity(xml.len()), None);
    // Each piece is a tag, the text after it, and the next `<`.
    for piece in xml.split_inclusive('<') {
        let (tag, text) = piece.split_at(piece.find('>').map_or(0, |end| end + 1));
        let name = tag.split([' ', '\t', '\r', '\n', '>']).next().and_then(|name| name.rsplit(':').next());
        spelled.push_str(tag);
        match (name.filter(|_| !tag.starts_with('/')), digits) {
            (Some(ELEMENT), _) if tag.contains("superscript") => digits = Some(RAISED),
            (Some(ELEMENT), _) if tag.contains("subscript") => digits = Some(LOWERED),
            (Some("r" | "si" | "is"), _) => digits = None,
            (Some("t"), Some(own)) => {
                digits = None;
                if text.len() <= LONGEST_NUMBER && !text.contains(|c: char| c.is_alphabetic() || c == '&') {
                    spelled.extend(text.chars().map(|c| translated(c, PLAIN, own)));
                    continue;
                }
                // A raised letter would pass for a hexadecimal digit. A lowered `hex` reads well as it is.
                if own == RAISED {
                    spelled.push('^');
                }
            }
            _ => {}
        }
        spelled.push_str(text);
    }
    spelled
}
