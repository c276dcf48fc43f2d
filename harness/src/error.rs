use mbspec_reports::{MergeError, ReadError, WriteError};
use mbspec_scenarios::FileError;

use crate::link::LinkError;
use crate::target::{TargetError, TurnError};

/// Why a command could not do its job.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("{0}")]
    Usage(String),
    #[error(transparent)]
    Target(#[from] TargetError),
    #[error(transparent)]
    File(#[from] FileError),
    #[error(transparent)]
    Write(#[from] WriteError),
    #[error(transparent)]
    Read(#[from] ReadError),
    #[error(transparent)]
    Merge(#[from] MergeError),
    #[error(transparent)]
    Link(#[from] LinkError),
    #[error("standard output cannot be written: {0}. What was printed is not complete.")]
    Output(std::io::Error),
    #[error(transparent)]
    Turn(#[from] TurnError),
}

/// The end of a sentence about a word that is not one of `valid`.
pub(crate) fn suggestion<'a>(word: &str, valid: impl IntoIterator<Item = &'a str> + Clone) -> String {
    match mbspec_scenarios::nearest(word, valid.clone()) {
        Some(nearest) => format!("Did you mean `{nearest}`?"),
        None => format!("Use one of: {}.", valid.into_iter().collect::<Vec<_>>().join(", ")),
    }
}
