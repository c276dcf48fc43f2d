//! Register lists, from the bytes of a file to the profile that they give.
#![cfg(test)]

mod cells;
mod forms;
mod layouts;
mod limits;
mod rows;
mod superscripts;
mod xlsx;

use mbspec_import::{Imported, Options, import};
use mbspec_scenarios::profile::{Access, Block, Numbering};
use mbspec_scenarios::{Profile, Source};

fn profile(text: &str) -> Profile {
    Profile::parse(&Source::new("profile.toml", text)).unwrap()
}

fn numbered(numbering: Numbering) -> Options {
    Options { numbering: Some(numbering), ..Options::default() }
}

#[track_caller]
fn imported(file: impl AsRef<[u8]>, options: &Options) -> Imported {
    import(file.as_ref(), options).unwrap_or_else(|error| panic!("{error}"))
}

#[track_caller]
fn refusal(file: impl AsRef<[u8]>, options: &Options) -> String {
    import(file.as_ref(), options).unwrap_err().to_string()
}

/// Each value as `name table address+items`.
fn values(imported: &Imported) -> Vec<String> {
    let profile = crate::profile(&imported.profile);
    let line = |value| {
        let place = profile.place(value).unwrap();
        format!("{} {} {}+{}", value.name, place.table.name(), place.span.start, place.span.quantity)
    };
    profile.values.iter().map(line).collect()
}

/// Each block as `table start+count`, with `w` if it is writable and `!` if no case may read it.
fn blocks(imported: &Imported) -> String {
    let profile = crate::profile(&imported.profile);
    let line = |block: &Block| {
        let write = if block.access == Access::Write { "w" } else { "" };
        let unread = if block.changed_by_read { "!" } else { "" };
        format!("{} {}+{}{write}{unread}", block.table.name(), block.start, block.count)
    };
    profile.blocks().iter().map(line).collect::<Vec<_>>().join(", ")
}

#[track_caller]
fn assert_noted(imported: &Imported, start: &str, phrase: &str) {
    let is_there = imported.notes.iter().any(|note| note.starts_with(start) && note.contains(phrase));
    assert!(is_there, "no `{start}` with `{phrase}` in {:#?}", imported.notes);
}
