//! The directory that receives the files of a run.

use std::convert::Infallible;
use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::{fmt, fs};

use tempfile::NamedTempFile;

use crate::{Comparison, RunResult, capture, html, interval_log, junit, markdown};

const HTML: &str = "report.html";
pub(crate) const JSON: &str = "result.json";
const CAPTURE: &str = "traffic.pcapng";
const JUNIT: &str = "junit.xml";
const INTERVAL_LOG: &str = "latency.hlog";
const SUMMARY: &str = "summary.md";
const SPARE_JSON: &str = "result.new.json";
const LOCK: &str = ".mbspec.lock";
const FILES: [&str; 6] = [JSON, JUNIT, SUMMARY, CAPTURE, INTERVAL_LOG, HTML];
/// More than the files of a full run take.
const LEAST_ROOM: usize = 6_000_000;

/// A directory that was writable when the run began.
#[derive(Debug)]
pub struct OutDir {
    path: PathBuf,
    json: &'static str,
}

/// Why a result could not be stored.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum WriteError {
    #[error("cannot use {} for the report: {cause}. {}", path.display(), next_step(cause))]
    Directory { path: PathBuf, cause: io::Error },
    #[error("cannot write {}: {cause}. {}", path.display(), next_step(cause))]
    File { path: PathBuf, cause: io::Error },
    #[error("cannot render {}: {cause}. This is a defect in mbspec: please report it", path.display())]
    Render { path: PathBuf, cause: String },
}

fn next_step(cause: &io::Error) -> &'static str {
    match cause.kind() {
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded => "Free some space, or choose another directory with --out",
        ErrorKind::PermissionDenied => "Change its permissions, or choose another directory with --out",
        ErrorKind::AlreadyExists | ErrorKind::NotADirectory => {
            "A file is in the way: move it, or choose another directory with --out"
        }
        ErrorKind::IsADirectory => "Move that directory, or choose another one with --out",
        _ => "Choose another directory with --out",
    }
}

impl OutDir {
    /// Creates the directory and proves that it has room, so that a long run does not end with nowhere to go.
    pub fn prepare(path: &Path) -> Result<Self, WriteError> {
        let dir = Self { path: path.to_owned(), json: JSON };
        fs::create_dir_all(path)
            .and_then(|()| dir.stage(&vec![0; LEAST_ROOM]))
            .map_err(|cause| WriteError::Directory { path: path.to_owned(), cause })?;
        match FILES.map(|name| path.join(name)).into_iter().find(|file| file.is_dir()) {
            Some(path) => Err(WriteError::File { path, cause: ErrorKind::IsADirectory.into() }),
            None => Ok(dir),
        }
    }

    /// Writes `result.json` and the files that are made from it, each atomically, and returns `report.html`.
    pub fn write(&self, result: &RunResult) -> Result<PathBuf, WriteError> {
        self.write_compared(result, &[])
    }

    /// The same, with a `report.html` that also shows the `comparisons`.
    pub fn write_compared(&self, result: &RunResult, comparisons: &[Comparison]) -> Result<PathBuf, WriteError> {
        let _turn = self.take_turn();
        self.files().iter().for_each(|file| discard(file));
        // The JSON goes first: the others can be made again from it.
        let json = self.replace(self.json, serde_json::to_string_pretty(result).map(|json| json + "\n"));
        json.and(self.views(result, comparisons))
    }

    /// The same, but `result.json` stays as it is.
    pub fn write_views(&self, result: &RunResult, comparisons: &[Comparison]) -> Result<PathBuf, WriteError> {
        let _turn = self.take_turn();
        let [_, views @ ..] = self.files();
        views.iter().for_each(|file| discard(file));
        self.views(result, comparisons)
    }

    /// Goes on after an error, and returns the first.
    fn views(&self, result: &RunResult, comparisons: &[Comparison]) -> Result<PathBuf, WriteError> {
        let page = self.replace(HTML, html::render(result, comparisons));
        let others = [
            self.replace(JUNIT, junit::render(result)).err(),
            self.replace(SUMMARY, Ok::<_, Infallible>(markdown::render(result))).err(),
            self.replace(CAPTURE, capture::render(result)).err(),
            interval_log::render(result).transpose().and_then(|log| self.replace(INTERVAL_LOG, log).err()),
        ];
        page.and_then(|page| others.into_iter().flatten().next().map_or(Ok(page), Err))
    }

    /// Waits until no other run writes here, and keeps them out until the file is closed. On a file system without
    /// locks the report is still written.
    fn take_turn(&self) -> Option<File> {
        // Windows cannot lock a directory.
        let file = if cfg!(windows) { File::create(self.path.join(LOCK)) } else { File::open(&self.path) };
        file.ok().filter(|file| file.lock().is_ok())
    }

    /// Where `result.json` goes, and then the other files.
    pub fn files(&self) -> [PathBuf; FILES.len()] {
        FILES.map(|name| self.path.join(if name == JSON { self.json } else { name }))
    }

    /// Leaves the `result.json` that is there alone, and returns where the new one goes instead.
    pub fn spare_json(&mut self) -> PathBuf {
        self.json = SPARE_JSON;
        self.path.join(self.json)
    }

    fn replace(
        &self,
        name: &str,
        rendered: Result<impl AsRef<[u8]>, impl fmt::Display>,
    ) -> Result<PathBuf, WriteError> {
        let path = self.path.join(name);
        let content = rendered.map_err(|cause| WriteError::Render { path: path.clone(), cause: cause.to_string() })?;
        match self.stage(content.as_ref()).and_then(|staged| Ok(staged.persist(&path)?)) {
            Ok(_) => Ok(path),
            Err(cause) => Err(WriteError::File { path, cause }),
        }
    }

    /// Puts `content` on the disk in a file that is removed again unless it is persisted.
    fn stage(&self, content: &[u8]) -> io::Result<NamedTempFile> {
        // Opened here because tempfile's own files are private to their owner, and its errors name them.
        let mut staged =
            tempfile::Builder::new().prefix(".mbspec-").make_in(&self.path, |path| File::create_new(path))?;
        staged.as_file_mut().write_all(content)?;
        staged.as_file().sync_all()?;
        Ok(staged)
    }
}

/// The earlier run's files go before any is written, so that none outlasts a failure or a crash to speak for this run.
fn discard(file: &Path) {
    // In a directory that has become read-only, a file can still be emptied.
    if fs::remove_file(file).is_err() && file.symlink_metadata().is_ok_and(|about| about.is_file()) {
        _ = fs::write(file, "");
    }
}
