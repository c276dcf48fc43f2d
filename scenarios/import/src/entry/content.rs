//! What a row says about its value, apart from where it lies.

use crate::columns::Columns;
use crate::headings::{DENIES_WRITING, Role};
use crate::notes::quoted;
use crate::rights::{Rights, says_read_clears, says_write_only};
use crate::scale;
use crate::sheet::Row;
use crate::types;
use crate::words::{self, Words};

pub(super) fn functions(columns: &Columns, row: &Row) -> Result<Vec<u8>, String> {
    let mut codes = Vec::new();
    for column in columns.all(Role::Function) {
        let text = row.cell(column);
        // Some lists have a column for each function, with crosses.
        match (words::yes_or_no(text), words::functions(columns.heading(column))) {
            (Some(false), _) => {}
            (Some(true), Some(own)) => codes.extend(own),
            _ => codes.extend(words::functions(text).ok_or_else(|| {
                format!("{} names no function that reads or writes one of the four tables", quoted(text))
            })?),
        }
    }
    codes.sort_unstable();
    codes.dedup();
    Ok(codes)
}

/// For a row whose access cell does not say it.
pub(super) fn rights(columns: &Columns, row: &Row, codes: &[u8], remarks: &mut Vec<String>) -> Rights {
    let text = columns.cell(row, Role::Access);
    let heading = |role| columns.first(role).map_or("", |column| columns.heading(column));
    // A cross under "R/W".
    if words::yes_or_no(text) == Some(true)
        && let Some(rights) = Rights::parse(heading(Role::Access))
    {
        return rights;
    }
    if !codes.is_empty() {
        return Rights::of_functions(codes);
    }
    if !text.is_empty() {
        remarks.push(format!("the access {} is not understood, and taken as read-only", quoted(text)));
    }
    if let Some(cell) = row.texts().find(|cell| text.is_empty() && says_write_only(cell)) {
        let warning = "If that holds for the rows below too, give the list a column for access";
        remarks.push(format!("taken as write-only, since it says {}. {warning}", quoted(cell)));
        return Rights { read: false, write: true, clears: false };
    }
    let mut is_marked = |role| {
        let text = row.cell(columns.first(role)?);
        let mark = words::yes_or_no(text);
        if mark.is_none() {
            remarks.push(format!("{} under {} is neither yes nor no", quoted(text), quoted(heading(role))));
        }
        // An R under "Writable" is a no.
        mark.map(|mark| mark && !(role == Role::Writable && text.eq_ignore_ascii_case("r")))
    };
    let (read, write) = (is_marked(Role::Readable), is_marked(Role::Writable));
    let says = |words| write.is_some() && Words::of(heading(Role::Writable)).matches(words);
    let is_write_only = write == Some(true) && says("=writeonly|=nurschreiben");
    let write = write.is_some_and(|mark| mark != says(DENIES_WRITING));
    Rights { read: read != Some(false) && !is_write_only, write, ..Rights::READ_ONLY }
}

/// Any cell may say it, even in a column that is not used.
pub(super) fn is_cleared_by_read(columns: &Columns, row: &Row, remarks: &mut Vec<String>) -> bool {
    if let Some(text) = row.texts().find(|text| says_read_clears(text)) {
        remarks.push(format!("marked `changed_by_read`, so that no case reads it, since it says {}", quoted(text)));
        return true;
    }
    columns.clearing.is_some_and(|column| words::yes_or_no(row.cell(column)) != Some(false))
}

pub(super) fn scale(columns: &Columns, row: &Row, has_exponents: bool, remarks: &mut Vec<String>) -> Option<f64> {
    let cells = [Role::Scale, Role::Divisor, Role::Decimals].map(|role| (role, columns.cell(row, role)));
    let (role, text) = cells.into_iter().find(|(_, text)| !text.is_empty())?;
    let (exponent, unit) = (scale::exponent(text), columns.cell(row, Role::Unit));
    let scale = match role {
        // The other formats beside FIX2.
        Role::Decimals if text.starts_with(char::is_alphabetic) && !text.starts_with("FIX") && text != "TEMP" => {
            return None;
        }
        Role::Decimals => scale::of_decimals(text),
        Role::Scale if has_exponents => exponent.and_then(|exponent| format!("1e{exponent}").parse().ok()),
        _ if exponent.is_some_and(|exponent| exponent < 0) => {
            remarks.push(format!(
                "imported without a scale: {} may be a factor or a power of ten. Write {text}.0 or 10^{text}",
                quoted(text)
            ));
            return None;
        }
        _ if !unit.is_empty()
            && scale::unit(text).is_some_and(|own| own != unit && (own.ends_with(unit) || unit.ends_with(own))) =>
        {
            remarks.push(format!("imported without a scale: {} is not in {}", quoted(text), quoted(unit)));
            return None;
        }
        Role::Divisor => scale::parse(text).map(f64::recip).filter(|scale| scale.is_normal()),
        _ => scale::parse(text),
    };
    if scale.is_none() {
        remarks.push(format!("imported without a scale: {} is not one clear factor, such as 0.1", quoted(text)));
    }
    scale.filter(|scale| *scale != 1.0)
}

pub(super) fn order(columns: &Columns, row: &Row, remarks: &mut Vec<String>) -> Option<&'static str> {
    let (own, kind) = (columns.cell(row, Role::Order), columns.cell(row, Role::Type));
    // The shortest way to say it is "f CDAB".
    let text = if own.is_empty() && kind.len() > 5 { kind } else { own };
    let order = Some(text).filter(|text| !text.is_empty()).and_then(types::order);
    let hints = || Words::of(text).matches("swap*|invers*|revers*|little|le|sw");
    if order.is_none() && !text.is_empty() && (!own.is_empty() || hints()) {
        remarks.push(format!("{} does not fix the order of the bytes: set the value's `order`", quoted(text)));
    }
    order.filter(|order| *order != "ABCD")
}
