//! XLSX, cell by cell: the dimension that a sheet declares is never allocated.

use std::collections::{BTreeMap, HashSet};
use std::io::{self, Cursor, Read};

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};

use super::ImportError;
use super::notes::{Notes, quoted};
use super::number_format::NumberFormat;
use super::sheet::{Budget, NO_RESULT, Row, Sheet, tidy, within};
use super::superscripts::{self, Finder};

const MAX_UNPACKED_BYTES: u64 = 256 << 20;
const MAX_SHEETS: u64 = 256;

type Workbook<'a> = Xlsx<Cursor<&'a [u8]>>;

fn broken(error: impl std::fmt::Display) -> ImportError {
    ImportError::Workbook(error.to_string())
}

pub(super) fn read(bytes: &[u8], wanted: &[String], notes: &mut Notes) -> Result<Vec<Sheet>, ImportError> {
    let rich = check_archive(bytes)?;
    let spelled = (!rich.is_empty()).then(|| superscripts::spelled_out(bytes, &rich)).transpose().map_err(broken)?;
    let mut workbook = Xlsx::new(Cursor::new(spelled.as_deref().unwrap_or(bytes))).map_err(broken)?;
    let all = workbook.sheets_metadata().to_vec();
    within(all.len() as u64, MAX_SHEETS, "sheets")?;
    let is_same = |one: &str, other: &str| one.trim().to_lowercase() == other.trim().to_lowercase();
    if let Some(name) = wanted.iter().find(|name| !all.iter().any(|sheet| is_same(&sheet.name, name))) {
        let known: Vec<_> = all.iter().map(|sheet| quoted(&sheet.name)).collect();
        return Err(ImportError::NoSheet { name: name.clone(), known: known.join(", ") });
    }
    let (mut sheets, mut budget) = (Vec::new(), Budget::default());
    for (index, sheet) in all.into_iter().enumerate().filter(|(_, sheet)| sheet.typ == SheetType::WorkSheet) {
        if wanted.is_empty() && sheet.visible != SheetVisible::Visible {
            notes.general(format!("sheet {} is hidden, and left out: --sheet reads it", quoted(&sheet.name)));
        } else if wanted.is_empty() || wanted.iter().any(|name| is_same(&sheet.name, name)) {
            let mut rows = rows(&mut workbook, &sheet.name, &mut budget)?;
            fill_merged(&mut workbook, &sheet.name, &mut rows, &mut budget)?;
            let row = |(index, cells): (u32, BTreeMap<_, _>)| Row {
                number: index.saturating_add(1),
                cells: cells.into_iter().collect(),
                fields: None,
            };
            sheets.push(Sheet { index, name: Some(sheet.name), rows: rows.into_iter().map(row).collect() });
        }
    }
    Ok(sheets)
}

/// The declared sizes refuse at once. They may be false, so the parts are also counted as they unpack.
/// Gives the parts with raised or lowered text.
fn check_archive(bytes: &[u8]) -> Result<Vec<usize>, ImportError> {
    let fits = |size| within(size, MAX_UNPACKED_BYTES, "MiB when unpacked");
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).map_err(broken)?;
    if ["content.xml", "xl/workbook.bin"].iter().any(|part| archive.index_for_name(part).is_some()) {
        return Err(ImportError::Format("an ODS or XLSB workbook"));
    }
    let (mut declared, mut unpacked, mut rich) = (0u64, 0, Vec::new());
    for index in 0..archive.len() {
        declared = declared.saturating_add(archive.by_index_raw(index).map_err(broken)?.size());
        fits(declared)?;
    }
    for index in 0..archive.len() {
        let mut part = archive.by_index(index).map_err(broken)?.take(MAX_UNPACKED_BYTES + 1 - unpacked);
        let mut finder = Finder::default();
        unpacked += io::copy(&mut part, &mut finder).map_err(broken)?;
        fits(unpacked)?;
        rich.extend(finder.is_found.then_some(index));
    }
    Ok(rich)
}

type Rows = BTreeMap<u32, BTreeMap<usize, Box<str>>>;

fn rows(workbook: &mut Workbook<'_>, name: &str, budget: &mut Budget) -> Result<Rows, ImportError> {
    let mut reader = workbook.worksheet_cells_reader(name).map_err(broken)?;
    let (mut rows, mut formulas, mut has_results) = (Rows::new(), Vec::new(), false);
    let mut numbers = HashSet::new();
    let formats = reader.styles().iter().map(|style| NumberFormat::parse(&style.number_format.as_ref()?.format_code));
    let formats: Vec<_> = formats.collect();
    let has_formats = formats.iter().any(Option::is_some);
    while let Some(cell) = reader.next_cell_with_formula_metadata().map_err(broken)? {
        let (row, column) = (cell.pos.0, cell.pos.1 as usize);
        let is_formula = cell.formula.is_some();
        let text = if is_formula && cell.value == DataRef::Empty { NO_RESULT.into() } else { text_of(&cell.value) };
        if text.is_empty() {
            continue;
        }
        if is_formula {
            formulas.push((row, column));
            has_results |= &*text != "0";
        }
        if has_formats && matches!(cell.value, DataRef::Int(_) | DataRef::Float(_)) {
            numbers.insert(cell.pos);
        }
        budget.cell(column, &text)?;
        if !rows.contains_key(&row) {
            budget.row()?;
        }
        rows.entry(row).or_default().insert(column, text);
    }
    drop(reader);
    if !numbers.is_empty() {
        let mut reader = workbook.worksheet_cells_reader(name).map_err(broken)?;
        while let Some((row, column, style)) = reader.next_style_id().map_err(broken)? {
            if let Some(Some(format)) = formats.get(style)
                && numbers.remove(&(row, column))
                && let Some(text) = rows.get_mut(&row).and_then(|cells| cells.get_mut(&(column as usize)))
                && let Some(shown) = format.show(text)
            {
                budget.text(&shown)?;
                *text = tidy(&shown);
            }
        }
    }
    // Some libraries store 0 as the result of every formula, which must not pass for address 0.
    for (row, column) in formulas.into_iter().filter(|_| !has_results) {
        rows.entry(row).or_default().insert(column, NO_RESULT.into());
    }
    Ok(rows)
}

fn text_of(value: &DataRef<'_>) -> Box<str> {
    match value {
        DataRef::Empty => "".into(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => tidy(text),
        DataRef::SharedString(text) => tidy(text),
        DataRef::Int(number) => number.to_string().into(),
        // Excel shows 15 digits, and so hides the noise of binary fractions.
        DataRef::Float(number) => format!("{number:.14e}").parse().unwrap_or(*number).to_string().into(),
        DataRef::Bool(truth) => truth.to_string().into(),
        DataRef::Error(error) => error.to_string().into(),
        DataRef::DateTime(time) if !(0.0..3e6).contains(&time.as_f64()) => "#VALUE!".into(),
        DataRef::DateTime(time) => {
            let (year, month, day, ..) = time.to_ymd_hms_milli();
            format!("{year}-{month:02}-{day:02}").into()
        }
    }
}

/// A cell that is merged downwards holds for each of its rows. One that is merged across is a title, and stays one cell.
fn fill_merged(
    workbook: &mut Workbook<'_>,
    name: &str,
    rows: &mut Rows,
    budget: &mut Budget,
) -> Result<(), ImportError> {
    for region in workbook.merge_cells_by_sheet_name(name).map_err(broken)? {
        let (top, bottom, column) = (region.start.0, region.end.0, region.start.1 as usize);
        let Some(text) = rows.get(&top).and_then(|cells| cells.get(&column)).filter(|_| top < bottom).cloned() else {
            continue;
        };
        for (_, cells) in rows.range_mut(top + 1..=bottom) {
            budget.cell(column, &text)?;
            cells.insert(column, text.clone());
        }
    }
    Ok(())
}
