//! CSV, with whatever delimiter.

use mbspec_scenarios::decode_text;

use super::notes::Notes;
use super::sheet::{Budget, Row, Sheet, tidy};
use super::{ImportError, Options, header};

/// In a tie the later wins: a comma is the likeliest to be part of a cell.
const DELIMITERS: [u8; 4] = *b"|,;\t";
const SAMPLE_BYTES: usize = 1 << 16;
const SAMPLE_COLUMNS: usize = 256;

pub(super) fn read(bytes: &[u8], options: &Options, notes: &mut Notes) -> Result<Sheet, ImportError> {
    let (text, is_guessed) = decode_text(bytes).ok_or(ImportError::Format("neither text nor a workbook"))?;
    if is_guessed {
        notes.general("the file is not UTF-8, and was read as Windows-1252: if names look wrong, save it as UTF-8");
    }
    // DOS programs end a file with Ctrl-Z.
    let text = text.trim_start_matches('\u{FEFF}').trim_end_matches('\u{1A}');
    let (first, rest) = text.split_once('\n').unwrap_or((text, ""));
    let rows = match announced(first) {
        Some(delimiter) => rows(rest, delimiter, 2, true)?,
        None => rows(text, likeliest(text, options), 1, true)?,
    };
    Ok(Sheet { index: 0, name: None, rows })
}

/// Excel's `sep=;`.
fn announced(line: &str) -> Option<u8> {
    let (key, rest) = line.trim_start_matches([' ', '"']).split_at_checked(4)?;
    let delimiter = if rest.starts_with("\\t") { b'\t' } else { *rest.as_bytes().first()? };
    (key.eq_ignore_ascii_case("sep=") && delimiter.is_ascii() && delimiter != b'"').then_some(delimiter)
}

/// The one that shows the most headings, and failing that splits the most rows.
fn likeliest(text: &str, options: &Options) -> u8 {
    let sample = &text[..text.floor_char_boundary(SAMPLE_BYTES)];
    let score = |delimiter: &u8| {
        let rows = rows(sample, *delimiter, 1, false).unwrap_or_default();
        // A whole line such as "Coil,1,Pump" is no heading, though it has the word of one.
        let is_unsplit =
            |row: &&Row| matches!(&row.cells[..], [(_, text)] if text.bytes().any(|byte| DELIMITERS.contains(&byte)));
        let headings =
            rows.iter().filter(|row| !is_unsplit(row)).filter_map(|row| header::known_headings(row, options)).max();
        (headings, rows.iter().filter(|row| row.cells.len() > 1).count())
    };
    DELIMITERS.into_iter().max_by_key(score).unwrap_or(b',')
}

fn rows(text: &str, delimiter: u8, mut line: u32, is_whole: bool) -> Result<Vec<Row>, ImportError> {
    let mut reader =
        csv::ReaderBuilder::new().delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes());
    let (mut rows, mut budget, mut record) = (Vec::new(), Budget::default(), csv::StringRecord::new());
    let breaks = |text: &str| text.bytes().filter(|byte| *byte == b'\n').count() as u32;
    let mut start = 0;
    while reader.read_record(&mut record).map_err(std::io::Error::other)? {
        let end = reader.position().byte() as usize;
        let raw = text.get(start..end).unwrap_or_default();
        let own = raw.trim_start_matches('\n');
        let number = line + (raw.len() - own.len()) as u32;
        (start, line) = (end, line + breaks(raw));
        if is_whole && own.trim_end().contains('\n') && has_stray_quote(own, delimiter) {
            return Err(ImportError::OpenQuote(number));
        }
        let mut cells = Vec::new();
        // A sample must not fail on a limit, or the wrong delimiter would win.
        let columns = if is_whole { usize::MAX } else { SAMPLE_COLUMNS };
        for (column, field) in record.iter().take(columns).enumerate().filter(|(_, field)| !field.is_empty()) {
            let text = tidy(unwrapped(field));
            if !text.is_empty() {
                budget.cell(column, &text)?;
                cells.push((column, text));
            }
        }
        if !cells.is_empty() {
            budget.row()?;
            rows.push(Row { number, cells, fields: Some(record.len()) });
        }
    }
    Ok(rows)
}

/// Whether a quoted field ends anywhere but at a delimiter or the end of the line, which the CSV reader forgives.
fn has_stray_quote(record: &str, delimiter: u8) -> bool {
    let (mut is_quoted, mut is_at_start) = (false, true);
    let mut bytes = record.bytes().peekable();
    while let Some(byte) = bytes.next() {
        if byte == b'"' && !is_quoted {
            is_quoted = is_at_start;
        } else if byte == b'"' && bytes.next_if_eq(&b'"').is_none() {
            if bytes.peek().is_some_and(|next| ![delimiter, b'\n', b' '].contains(next)) {
                return true;
            }
            is_quoted = false;
        }
        is_at_start = byte == delimiter;
    }
    is_quoted
}

/// Exporters write `="00001"` to keep zeros, and people put a space before a quoted field.
fn unwrapped(field: &str) -> &str {
    let inner = field.strip_prefix("=\"").or(field.strip_prefix(" \""));
    inner.and_then(|inner| inner.trim_end().strip_suffix('"')).unwrap_or(field)
}
