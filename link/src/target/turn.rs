//! One run at a time for each socket address and serial port, whichever process it is in.
//!
//! A turn covers every unit there, since many servers ignore the unit id, and a broadcast reaches them all.

use std::collections::BTreeMap;
use std::io;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use super::Target;
use crate::os::LockFile;
use crate::port::IdlePorts;

const POLL: Duration = Duration::from_millis(20);

#[derive(Debug, thiserror::Error)]
pub enum TurnError {
    #[error("the run was interrupted while it waited for {0}. Nothing was sent.")]
    Interrupted(String),
    #[error(
        "cannot lock {}, which keeps two runs from changing one device: {cause}. Remove that file if it is there. If its folder cannot be written, set TMPDIR to one that can.",
        path.display()
    )]
    Lock { path: PathBuf, cause: io::Error },
}

/// It ends when it is dropped, or when the process dies.
#[derive(Debug)]
pub struct Turn {
    /// A serial port stays open for the whole turn. It comes first, so that it is closed before the next turn begins.
    pub(crate) ports: IdlePorts,
    _locks: Vec<LockFile>,
}

impl Turn {
    /// Waits until all the targets are free. `on_wait` hears of each one that is not.
    pub fn take<'a>(
        targets: impl IntoIterator<Item = &'a Target>,
        interrupted: &AtomicBool,
        mut on_wait: impl FnMut(&Target),
    ) -> Result<Self, TurnError> {
        let paths = |target: &'a Target| target.names().into_iter().map(move |name| (lock_path(&name), target));
        // In one order and each once, so that nobody waits in a circle or for itself.
        let paths: BTreeMap<_, _> =
            targets.into_iter().flat_map(paths).filter(|(path, _)| !LockFile::is_lent(path)).collect();
        let (mut locks, mut awaited) = (Vec::new(), None);
        for (path, target) in paths {
            locks.push(loop {
                match LockFile::try_take(&path) {
                    Ok(Some(lock)) => break lock,
                    Ok(None) if interrupted.load(Ordering::Relaxed) => {
                        return Err(TurnError::Interrupted(target.text.clone()));
                    }
                    Ok(None) if awaited.replace(target) != Some(target) => on_wait(target),
                    Ok(None) => std::thread::sleep(POLL),
                    Err(cause) => return Err(TurnError::Lock { path, cause }),
                }
            });
        }
        Ok(Self { ports: IdlePorts::default(), _locks: locks })
    }
}

/// In lower case, since some file systems take two cases for one file.
fn lock_path(name: &str) -> PathBuf {
    const LONGEST_NAME: usize = 200;
    let plain: String =
        name.chars().map(|c| if c.is_ascii_alphanumeric() { c.to_ascii_lowercase() } else { '-' }).collect();
    LockFile::folder().join(format!("mbspec-{}.lock", &plain[plain.len().saturating_sub(LONGEST_NAME)..]))
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::*;

    /// The listener keeps other tests away from the port.
    fn targets<const N: usize>(hosts: [&str; N]) -> (TcpListener, [Target; N]) {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        (listener, hosts.map(|host| format!("tcp://{host}:{port}").parse().unwrap()))
    }

    fn without_waiting<const N: usize>(targets: [&Target; N]) -> Result<Turn, TurnError> {
        Turn::take(targets, &AtomicBool::new(true), |_| {})
    }

    #[test]
    fn two_names_of_one_target_take_turns_and_other_targets_do_not_wait() {
        let (_listener, [one, same, other]) = targets(["127.0.0.1", "localhost", "127.0.0.2"]);
        let mut first = Some(without_waiting([&one]).unwrap());
        assert!(matches!(without_waiting([&same]), Err(TurnError::Interrupted(_))));
        without_waiting([&other]).unwrap();
        Turn::take([&same], &AtomicBool::new(false), |_| first = None).unwrap();
        assert!(first.is_none());
    }

    #[test]
    fn a_turn_does_not_wait_for_itself_and_leaves_no_file() {
        let (_listener, [one, same]) = targets(["127.0.0.1", "localhost"]);
        without_waiting([&one, &same, &one]).unwrap();
        assert!(cfg!(windows) || same.names().iter().all(|name| !lock_path(name).exists()));
    }

    #[test]
    fn runs_that_name_their_targets_in_any_order_all_get_them_alone() {
        let (_listener, [one, other]) = targets(["127.0.0.1", "127.0.0.2"]);
        let (never, is_taken) = (&AtomicBool::new(false), &AtomicBool::new(false));
        std::thread::scope(|scope| {
            for pair in [[&one, &other], [&other, &one], [&one, &one]] {
                scope.spawn(move || {
                    for _ in 0..200 {
                        let _turn = Turn::take(pair, never, |_| {}).unwrap();
                        assert!(!is_taken.swap(true, Ordering::SeqCst));
                        std::thread::yield_now();
                        is_taken.store(false, Ordering::SeqCst);
                    }
                });
            }
        });
    }
}
