use mbspec_link::LinkError;
use mbspec_link::guest::GuestError;
use mbspec_link::target::{TargetError, TurnError};
use mbspec_reports::{MergeError, ReadError, WriteError};
use mbspec_scenarios::FileError;
use mbspec_simulator::SimulatorError;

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
    #[error(transparent)]
    Simulator(#[from] SimulatorError),
    #[error(transparent)]
    Guest(#[from] GuestError),
    #[error("standard output cannot be written: {0}. What was printed is not complete.")]
    Output(std::io::Error),
    #[error(transparent)]
    Turn(#[from] TurnError),
}
