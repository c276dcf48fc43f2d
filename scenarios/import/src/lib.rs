//! A vendor's register list, in CSV or XLSX, as a profile.
//!
//! File → `sheet` → `panes` → `header` → `entry` (what each row says) → `numbering` (where it lies) → `layout` → `render`.

mod address;
mod columns;
mod delimited;
mod entry;
mod header;
mod headings;
mod layout;
mod notes;
mod number_format;
mod numbering;
mod panes;
mod render;
mod rights;
mod scale;
mod sheet;
mod superscripts;
mod titles;
mod types;
mod widths;
mod words;
mod workbook;

use std::fs::File;
use std::io::Read;
use std::path::Path;

use mbspec_scenarios::MAX_FILE_BYTES;
use mbspec_scenarios::profile::Numbering;
use mbspec_scenarios::{Profile, Source};
use mbspec_wire::Table;

pub use self::headings::{NamedColumn, Role};
use self::notes::Notes;

/// What the user knows and the list does not say.
#[derive(Debug, Clone, Default)]
pub struct Options {
    /// The profile's name. It does not come from the file's, so that a list gives one profile however it is saved.
    pub name: Option<String>,
    pub numbering: Option<Numbering>,
    /// For rows that name no table.
    pub table: Option<Table>,
    /// Addresses are hexadecimal even without a mark.
    pub hex: bool,
    pub columns: Vec<NamedColumn>,
    /// By default, all that are visible.
    pub sheets: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Imported {
    /// The text of a profile that loads.
    pub profile: String,
    /// How the list was read, each row that was left out or changed, and a summary. They may hold any character.
    pub notes: Vec<String>,
}

/// Each reads on from the name of the file.
#[derive(Debug, thiserror::Error)]
pub enum ImportError {
    #[error("cannot be read: {0}. Check the path.")]
    Unreadable(#[from] std::io::Error),
    #[error("has more than the limit of {limit} {what}. Save only the register list, or a part of it, as CSV.")]
    TooLarge { limit: u64, what: &'static str },
    #[error("is {0}. Save the register list as CSV or XLSX.")]
    Format(&'static str),
    #[error("is not a readable XLSX workbook: {0}. Save it again, as CSV or XLSX.")]
    Workbook(String),
    #[error("has a quotation mark in line {0} that is not closed, and would swallow the rows after it. Remove it.")]
    OpenQuote(u32),
    #[error("has no sheet `{name}`. Use one of: {known}.")]
    NoSheet { name: String, known: String },
    #[error("has no column `{0}`. Give --column a heading as the file spells it, or a letter.")]
    NoColumn(String),
    #[error(
        "has no heading above a column of addresses. Name the columns by heading or letter, as in \
         --column address=A --column name=B{0}"
    )]
    NoHeader(String),
    #[error("does not show how its addresses are counted. Look it up in the manual, and pass --numbering:\n{0}")]
    AmbiguousNumbering(String),
    #[error("has no row that can be imported.{0}")]
    NoRows(String),
    #[error("gives a profile that does not load: {0}")]
    BadProfile(#[from] mbspec_scenarios::FileError),
}

pub fn import_file(path: &Path, options: &Options) -> Result<Imported, ImportError> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)?;
    import(&bytes, options)
}

/// The content tells the format, whatever the file was called.
pub fn import(bytes: &[u8], options: &Options) -> Result<Imported, ImportError> {
    sheet::within(bytes.len() as u64, MAX_FILE_BYTES, "MiB")?;
    let mut notes = Notes::default();
    let sheets = match bytes {
        [b'P', b'K', 3, 4, ..] => workbook::read(bytes, &options.sheets, &mut notes)?,
        [0xD0, 0xCF, 0x11, 0xE0, ..] => return Err(ImportError::Format("an XLS workbook, or has a password")),
        [b'%', b'P', b'D', b'F', ..] => return Err(ImportError::Format("a PDF document")),
        _ if !options.sheets.is_empty() => {
            return Err(ImportError::Format("not a workbook, so --sheet does not apply"));
        }
        _ => vec![delimited::read(bytes, options, &mut notes)?],
    };
    let sheets = panes::split(sheets, options);
    let entries = entry::read(&header::find_lists(&sheets, options, &mut notes)?, options, &mut notes);
    let items = numbering::place(entries, options, &mut notes)?;
    let map = layout::arrange(items, &mut notes);
    if map.blocks.is_empty() {
        return Err(ImportError::NoRows(notes.first_reasons()));
    }
    let profile = render::profile(&map, options.name.as_deref().unwrap_or("imported"));
    sheet::within(profile.len() as u64, MAX_FILE_BYTES, "MiB as a profile")?;
    let notes = notes.finish(map.rows.len(), map.values.len(), map.blocks.len());
    drop(map);
    drop(sheets);
    Profile::parse(&Source::new("the profile", profile.as_str()))?;
    Ok(Imported { profile, notes })
}
