use std::io::Write;
use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, ValueEnum};
use mbspec_import::{NamedColumn, Options, import_file};
use mbspec_reports::terminal::printable;
use mbspec_scenarios::profile::Numbering;
use mbspec_wire::Table;

use super::{Exit, check_printed, print_with};
use crate::error::Error;

#[derive(Debug, Args)]
pub(super) struct ImportArgs {
    /// A register list, as CSV or XLSX
    file: PathBuf,
    /// How the list counts [default: what the list shows, else it asks]
    #[arg(long)]
    numbering: Option<NumberingWord>,
    /// The table of rows that name none [default: that of the section or sheet, else holding]
    #[arg(long, value_parser = table_parser())]
    table: Option<Table>,
    /// Say what a column holds, by heading or letter: address=Reg, name=B, ignore=Gain
    #[arg(long = "column", value_name = "ROLE=COLUMN")]
    columns: Vec<NamedColumn>,
    /// Read only this sheet, even if it is hidden; may be repeated
    #[arg(long = "sheet", value_name = "NAME")]
    sheets: Vec<String>,
    /// The addresses are hexadecimal, though they have no 0x or h
    #[arg(long)]
    hex: bool,
    /// The profile's name [default: imported]
    #[arg(long)]
    name: Option<String>,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum NumberingWord {
    /// The first item is 0, as in a telegram
    Wire,
    /// The first item is 1
    OneBased,
    /// The first holding register is 40001, 400001 or 4x0001
    Modicon,
}

fn table_parser() -> impl TypedValueParser<Value = Table> {
    PossibleValuesParser::new(Table::ALL.map(Table::name))
        .try_map(|word| Table::ALL.into_iter().find(|table| table.name() == word).ok_or("no such table"))
}

pub(super) fn import(args: ImportArgs) -> Result<Exit, Error> {
    let ImportArgs { file, numbering, table, columns, sheets, hex, name } = args;
    let numbering = numbering.map(|word| match word {
        NumberingWord::Wire => Numbering::Wire,
        NumberingWord::OneBased => Numbering::OneBased,
        NumberingWord::Modicon => Numbering::Modicon,
    });
    let imported = import_file(&file, &Options { name, numbering, table, hex, columns, sheets })
        .map_err(|error| Error::Usage(format!("{} {error}", file.display())))?;
    print_with(|| std::io::stdout().write_all(imported.profile.as_bytes()));
    check_printed()?;
    let notes: String = imported.notes.iter().map(|note| printable(note) + "\n").collect();
    _ = anstream::stderr().write_all(notes.as_bytes());
    Ok(Exit::Passed)
}
