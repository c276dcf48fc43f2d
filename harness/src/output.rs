//! Standard output, standard error and the exit code.

use std::io::{self, ErrorKind, Write};
use std::sync::{Mutex, PoisonError};

use mbspec_reports::terminal::printable;

use crate::error::Error;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Exit {
    Passed = 0,
    Failed = 1,
    Usage = 2,
    Unreachable = 3,
}

/// A run must go on, and put its device back, whatever becomes of its output. So the failure waits here for its end.
static FAILURE: Mutex<Option<io::Error>> = Mutex::new(None);

/// Prints to standard output. [`check_printed`] tells whether that has worked.
pub(crate) fn print(text: &str) {
    print_with(|| anstream::stdout().lock().write_all(text.as_bytes()));
}

/// For what writes to standard output by itself.
pub(crate) fn print_with(write: impl FnOnce() -> io::Result<()>) {
    // A reader that has gone away, as `head` does, is no error.
    if let Err(error) = write().and_then(|()| io::stdout().flush())
        && error.kind() != ErrorKind::BrokenPipe
    {
        FAILURE.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(error);
    }
}

/// Fails if anything was lost since the last call. A profile that a full disk has cut short may still load.
pub(crate) fn check_printed() -> Result<(), Error> {
    FAILURE.lock().unwrap_or_else(PoisonError::into_inner).take().map_or(Ok(()), |cause| Err(Error::Output(cause)))
}

pub(crate) fn print_error(message: &dyn std::fmt::Display) {
    let lines: Vec<_> = message.to_string().lines().map(printable).collect();
    _ = writeln!(anstream::stderr(), "error: {}", lines.join("\n"));
}

pub(crate) fn print_note(text: &str) {
    _ = writeln!(anstream::stderr(), "note: {}", printable(text));
}
