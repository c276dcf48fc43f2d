//! The profiles and suites that are built into the program.

use include_dir::{Dir, include_dir};

use crate::{FileError, Profile, Scenario, Source};

static PROFILES: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/profiles");
static SUITES: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/suites");

/// The suites that come from the specifications and apply to every device, in the order in which they run.
pub const SPECIFICATION_SUITES: [&str; 5] = ["application", "serial", "tcp", "gateway", "interop"];

/// The reference device's own profile.
pub const GENERIC: &str = "generic";

fn sources(folder: &str, dir: &Dir<'_>) -> Vec<Source> {
    let mut files: Vec<_> = dir.files().collect();
    files.sort_by_key(|file| file.path());
    let source = |file: &include_dir::File<'_>| {
        Source::new(format!("{folder}/{}", file.path().display()), String::from_utf8_lossy(file.contents()))
    };
    files.into_iter().map(source).collect()
}

pub fn profile_names() -> Vec<&'static str> {
    let mut names: Vec<_> = PROFILES.files().filter_map(|file| file.path().file_stem()?.to_str()).collect();
    names.sort_unstable();
    names
}

pub fn profile_text(name: &str) -> Option<&'static str> {
    PROFILES.get_file(format!("{name}.toml"))?.contents_utf8()
}

pub fn profile(name: &str) -> Option<Result<Profile, FileError>> {
    let text = profile_text(name)?;
    Some(Profile::parse(&Source::new(format!("profiles/{name}.toml"), text)))
}

pub fn suite_names() -> Vec<&'static str> {
    SUITES.dirs().filter_map(|dir| dir.path().to_str()).collect()
}

/// The scenarios of one suite, in the order of their file names.
pub fn suite(name: &str) -> Result<Vec<Scenario>, FileError> {
    SUITES
        .get_dir(name)
        .map(|dir| sources("suites", dir))
        .unwrap_or_default()
        .into_iter()
        .map(Scenario::parse)
        .collect()
}
