//! A lock that holds between all threads, processes and users of a machine, and ends with its process.

use std::collections::BTreeSet;
use std::env;
use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// The variable that lists the locks which a waiting parent has lent to this process.
const LENT: &str = "MBSPEC_LENT_LOCKS";

fn held() -> MutexGuard<'static, BTreeSet<PathBuf>> {
    static HELD: Mutex<BTreeSet<PathBuf>> = Mutex::new(BTreeSet::new());
    HELD.lock().unwrap_or_else(PoisonError::into_inner)
}

#[derive(Debug)]
pub(crate) struct LockFile {
    path: PathBuf,
    _file: File,
}

impl LockFile {
    /// `/tmp` where that can be written, since TMPDIR differs between users and between the jobs of a CI system.
    pub fn folder() -> PathBuf {
        #[cfg(unix)]
        if rustix::fs::access("/tmp", rustix::fs::Access::WRITE_OK).is_ok() {
            return "/tmp".into();
        }
        env::temp_dir()
    }

    /// For a command that this process waits for. If that runs mbspec, the two would else wait for each other.
    pub(super) fn lend_all_to(command: &mut Command) {
        command.envs(env::join_paths(&*held()).map(|paths| (LENT, paths)));
    }

    pub fn is_lent(path: &Path) -> bool {
        env::var_os(LENT).is_some_and(|paths| env::split_paths(&paths).any(|lent| lent == path))
    }

    /// `None` while somebody else has it.
    pub fn try_take(path: &Path) -> io::Result<Option<Self>> {
        let file = match File::create_new(path) {
            // Another user's file can be locked without the right to write it.
            Err(error) if error.kind() == ErrorKind::AlreadyExists => match File::open(path) {
                Err(error) if error.kind() == ErrorKind::NotFound && !path.is_symlink() => return Ok(None),
                opened => opened?,
            },
            created => created.inspect(let_all_read)?,
        };
        match file.try_lock() {
            Ok(()) if is_still_at(&file, path) => {
                held().insert(path.to_owned());
                Ok(Some(Self { path: path.to_owned(), _file: file }))
            }
            Ok(()) | Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }
}

impl Drop for LockFile {
    fn drop(&mut self) {
        held().remove(&self.path);
        // Elsewhere the next holder could not tell that it has locked a file which is gone.
        if cfg!(unix) {
            _ = fs::remove_file(&self.path);
        }
    }
}

/// A strict umask would keep other users from opening it.
fn let_all_read(_file: &File) {
    #[cfg(unix)]
    let _ = _file.set_permissions(std::os::unix::fs::PermissionsExt::from_mode(0o644));
}

/// The last holder may have removed the file between our opening and our locking it.
#[cfg(unix)]
fn is_still_at(file: &File, path: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;
    matches!((file.metadata(), fs::metadata(path)), (Ok(locked), Ok(named)) if locked.ino() == named.ino())
}

#[cfg(not(unix))]
fn is_still_at(_file: &File, _path: &Path) -> bool {
    true
}
