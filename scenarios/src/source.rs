use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::Path;

use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use toml::de::{DeTable, Deserializer, ValueDeserializer};

use crate::FileError;
use crate::error::Problem;

pub const MAX_FILE_BYTES: u64 = 32 << 20;

/// The newest format of profiles and scenarios.
const FORMAT: u32 = 1;

/// The file that holds a project's target and options.
pub const CONFIG_NAME: &str = "mbspec.toml";

/// The text of a profile or a scenario, with the name that messages use for it.
#[derive(Debug, Clone)]
pub struct Source {
    name: String,
    text: String,
    line_starts: Vec<usize>,
    is_encoding_guessed: bool,
}

/// The keys that tell what a file is.
#[derive(Deserialize)]
struct Outline {
    case: Option<IgnoredAny>,
    name: Option<IgnoredAny>,
    block: Option<IgnoredAny>,
}

/// The text with plain line feeds, and whether Windows-1252 was a guess. `None` for a binary file.
pub fn decode_text(bytes: &[u8]) -> Option<(String, bool)> {
    let encoding = match bytes {
        [1..=255, 0, ..] => encoding_rs::UTF_16LE,
        [0, 1..=255, ..] => encoding_rs::UTF_16BE,
        _ if str::from_utf8(bytes).is_ok() => encoding_rs::UTF_8,
        _ => encoding_rs::WINDOWS_1252,
    };
    let (text, encoding, _) = encoding.decode(bytes);
    let is_guessed = encoding == encoding_rs::WINDOWS_1252;
    (!text.contains('\0')).then(|| (text.replace("\r\n", "\n").replace('\r', "\n"), is_guessed))
}

impl Source {
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Self {
        let text = text.into();
        let line_starts = std::iter::once(0).chain(text.match_indices('\n').map(|(at, _)| at + 1)).collect();
        Self { name: name.into(), text, line_starts, is_encoding_guessed: false }
    }

    /// Reads UTF-8 or UTF-16, with or without a byte-order mark, and failing that Windows-1252.
    pub fn read(path: &Path) -> Result<Self, FileError> {
        let name = path.display().to_string();
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
            .map_err(|error| FileError::about(&name, format!("cannot be read: {error}. Check the path.")))?;
        if bytes.len() as u64 > MAX_FILE_BYTES {
            let limit = MAX_FILE_BYTES >> 20;
            return Err(FileError::about(&name, format!("is larger than the limit of {limit} MiB. Split it.")));
        }
        Self::from_bytes(name, &bytes)
    }

    /// Takes the encodings that [`Self::read`] takes.
    pub fn from_bytes(name: impl Into<String>, bytes: &[u8]) -> Result<Self, FileError> {
        let name = name.into();
        let (text, is_encoding_guessed) = decode_text(bytes)
            .ok_or_else(|| FileError::about(&name, "is not a text file. Profiles and scenarios are TOML."))?;
        Ok(Self { is_encoding_guessed, ..Self::new(name, text) })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// The file is not UTF-8 or UTF-16, and was read as Windows-1252.
    pub fn is_encoding_guessed(&self) -> bool {
        self.is_encoding_guessed
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    /// Whether the file is meant as a profile rather than as a scenario.
    pub fn is_profile(&self) -> Result<bool, FileError> {
        let outline: Outline = self.deserialize()?;
        Ok(outline.case.is_none() && (outline.name.is_some() || outline.block.is_some()))
    }

    /// Whether the file is meant to hold a project's target and options.
    pub fn is_config(&self) -> bool {
        let has_its_keys = |keys: BTreeMap<String, IgnoredAny>| {
            let has_any = |names: &[&str]| names.iter().any(|name| keys.contains_key(*name));
            has_any(&["target", "spawn", "profile", "run", "load", "explore"]) && !has_any(&["case", "name", "block"])
        };
        Path::new(&self.name).ends_with(CONFIG_NAME) || self.deserialize().is_ok_and(has_its_keys)
    }

    /// A fault at these bytes of the text.
    pub fn error_at(&self, span: Range<usize>, message: String) -> FileError {
        Problem::new(span, message).in_file(self)
    }

    pub(crate) fn has_cases(&self) -> bool {
        self.deserialize::<Outline>().is_ok_and(|outline| outline.case.is_some())
    }

    /// `file:line` of a byte offset.
    pub(crate) fn location(&self, offset: usize) -> String {
        format!("{}:{}", self.name, self.line_starts.partition_point(|start| *start <= offset))
    }

    /// Reads the whole file, unless it has a format that this version does not know.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, FileError> {
        let document = DeTable::parse(&self.text).map_err(|error| self.refusal(&error))?;
        if let Some(format) = document.get_ref().get("format") {
            let number =
                u32::deserialize(ValueDeserializer::from(format.clone())).map_err(|error| self.refusal(&error))?;
            if number != FORMAT {
                let message = format!("this mbspec reads format {FORMAT}, not format {number}");
                let help = "use the mbspec that wrote the file, or a newer one";
                return Err(Problem::new(format.span(), message).help(help).in_file(self));
            }
        }
        T::deserialize(Deserializer::from(document)).map_err(|error| self.refusal(&error))
    }

    pub(crate) fn deserialize<T: DeserializeOwned>(&self) -> Result<T, FileError> {
        toml::from_str(&self.text).map_err(|error| self.refusal(&error))
    }

    fn refusal(&self, error: &toml::de::Error) -> FileError {
        let problem = Problem::from_toml(error);
        match error.span().and_then(|span| self.pasting_hint(span.start)) {
            Some(hint) => problem.or_help(hint).in_file(self),
            None => problem.in_file(self),
        }
    }

    /// A cause of a syntax error that cannot be seen on the line at `offset`.
    fn pasting_hint(&self, offset: usize) -> Option<&'static str> {
        let start = self.line_starts[self.line_starts.partition_point(|start| *start <= offset) - 1];
        let line = self.text[start..].lines().next()?;
        // Strings and comments may hold any character.
        let syntax = line.split(['"', '\'', '#']).next()?;
        if syntax.contains(|c: char| c.is_whitespace() && !c.is_ascii()) {
            Some("the line has a no-break or wide space: type a plain one")
        } else if syntax.contains(['“', '”', '„', '‘', '’']) {
            Some("the line has typographic quotes: type plain ones")
        } else {
            (self.is_encoding_guessed && !line.is_ascii())
                .then_some("the file is not UTF-8, and was read as Windows-1252: save it as UTF-8")
        }
    }
}
