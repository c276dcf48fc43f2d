//! Reading a stored result, which may come from another version, another machine or a stranger.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use serde::Deserialize;

use crate::load::Load;
use crate::text::clip;
use crate::{FORMAT, RunResult};

/// The limit for a file that does not begin as mbspec begins a result. A result may have any size.
const MOST_MIB: u64 = 128;
const MOST_RATE: f64 = 1e12;
/// A parser's message may quote the file.
const MOST_CAUSE_CHARACTERS: usize = 300;

/// Why a stored result could not be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ReadError {
    #[error("cannot read {}: {cause}. Name a result.json, or the folder that holds one", path.display())]
    Io { path: PathBuf, cause: io::Error },
    #[error("{} is larger than {MOST_MIB} MiB, and does not begin like a result. Name a result.json as mbspec wrote it", path.display())]
    TooLarge { path: PathBuf },
    #[error("{} has format {format}, and this mbspec reads up to format {FORMAT}. Use a newer mbspec", path.display())]
    Newer { path: PathBuf, format: u64 },
    #[error("{} is damaged, or not a result of mbspec: {cause}. Name a result.json as mbspec wrote it", path.display())]
    Damaged { path: PathBuf, cause: String },
}

/// Reads a `result.json`, or the one in the folder `path`. It may be UTF-8 or UTF-16.
pub fn read(path: impl AsRef<Path>) -> Result<RunResult, ReadError> {
    #[derive(Deserialize)]
    #[serde(expecting = "a result")]
    struct Version {
        format: u64,
    }

    let path = result_file(path.as_ref());
    let damaged = |cause: String| ReadError::Damaged { path: path.clone(), cause: clip(&cause, MOST_CAUSE_CHARACTERS) };
    let text = decode(bytes(&path)?).ok_or_else(|| damaged("it is neither UTF-8 nor UTF-16 text".to_owned()))?;
    let text = text.trim_start_matches('\u{FEFF}');
    // A newer format may not fit the model, so its number is looked at alone.
    let Version { format } = serde_json::from_str(text).map_err(|cause| damaged(cause.to_string()))?;
    if format > FORMAT.into() {
        return Err(ReadError::Newer { path, format });
    }
    let result: RunResult = serde_json::from_str(text).map_err(|cause| damaged(cause.to_string()))?;
    let loads = result.load.iter().chain(result.cases.iter().filter_map(|case| case.load.as_ref()));
    let absurd = loads.flat_map(rates).find(|rate| !(0.0..=MOST_RATE).contains(rate));
    match absurd {
        Some(rate) => Err(damaged(format!("no load has a rate of {rate:e}"))),
        None => Ok(result),
    }
}

/// The file that [`read`] opens for `path`.
pub fn result_file(path: &Path) -> PathBuf {
    if path.is_dir() { path.join(crate::out_dir::JSON) } else { path.to_owned() }
}

fn bytes(path: &Path) -> Result<Vec<u8>, ReadError> {
    const MOST_BYTES: u64 = MOST_MIB << 20;
    let io = |cause| ReadError::Io { path: path.to_owned(), cause };
    let (mut file, mut bytes) = (File::open(path).map_err(io)?, Vec::new());
    // A pipe has no size to look up, so it is the read that is bounded.
    if file.by_ref().take(MOST_BYTES + 1).read_to_end(&mut bytes).map_err(io)? as u64 > MOST_BYTES {
        if !begins_like_a_result(&bytes) {
            return Err(ReadError::TooLarge { path: path.to_owned() });
        }
        file.read_to_end(&mut bytes).map_err(io)?;
    }
    Ok(bytes)
}

/// In any encoding: white space, a byte-order mark and the zeros of UTF-16 do not count.
fn begins_like_a_result(bytes: &[u8]) -> bool {
    let head: Vec<_> = bytes.iter().take(64).copied().filter(u8::is_ascii_graphic).collect();
    head.starts_with(br#"{"format":"#)
}

/// Windows PowerShell writes UTF-16. Without a byte-order mark, the zero half of the first character gives it away.
fn decode(bytes: Vec<u8>) -> Option<String> {
    let unit: fn([u8; 2]) -> u16 = match bytes[..] {
        [0xFF, 0xFE, ..] | [_, 0, ..] => u16::from_le_bytes,
        [0xFE, 0xFF, ..] | [0, _, ..] => u16::from_be_bytes,
        _ => return String::from_utf8(bytes).ok(),
    };
    char::decode_utf16(bytes.as_chunks().0.iter().copied().map(unit)).collect::<Result<_, _>>().ok()
}

fn rates(load: &Load) -> impl Iterator<Item = f64> {
    let trials = load.search.iter().flat_map(|trial| trial.asked_rate.into_iter().chain([trial.rate]));
    let line = load.line.iter().flat_map(|line| [line.capacity, line.share]);
    [load.rate]
        .into_iter()
        .chain(load.asked_rate)
        .chain(load.parts.iter().map(|part| part.rate))
        .chain(trials)
        .chain(line)
}
