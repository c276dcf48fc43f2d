//! The restore journal: what a run would have to put back, on the disk before the device is changed.
//!
//! A journal of format 1 must keep opening: a new field needs `#[serde(default)]`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU32, Ordering};
use std::{env, fs};

use mbspec_link::os;
use mbspec_link::target::{Medium, Target};
use serde::{Deserialize, Serialize};

const FORMAT: u32 = 1;

/// No journal that mbspec writes is larger.
const MAX_BYTES: u64 = 64 << 20;

/// Which device a journal is about, as far as that can be told from outside.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Owner {
    /// The target without its settings.
    pub address: String,
    pub unit: u8,
    pub profile: String,
}

impl Owner {
    /// The address is looked up now, since a host's name or a link to a port follows a device that has moved.
    fn shares_device_with(&self, other: &Self) -> bool {
        let targets = (self.address.parse::<Target>(), other.address.parse());
        matches!(targets, (Ok(own), Ok(other)) if own.is_same_device(&other))
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Journal {
    pub format: u32,
    /// RFC 3339, in UTC.
    pub started: String,
    pub owner: Owner,
    /// The device's replies to functions 17 and 43 in hex, where its profile lists them.
    pub identity: Vec<String>,
    /// Address and original value.
    pub coils: Vec<(u16, u16)>,
    pub holding: Vec<(u16, u16)>,
    /// File, first record, and the original bytes from there.
    pub files: Vec<(u16, u16, Vec<u8>)>,
    pub listen_only: bool,
    /// The ASCII delimiter, if it is not LF.
    pub delimiter: Option<u8>,
}

/// A journal on the disk. While this value lives, no other run takes it for a leftover.
#[derive(Debug)]
pub(crate) struct JournalFile {
    path: PathBuf,
    _lock: fs::File,
}

/// `MBSPEC_STATE_DIR`, else the user's state folder, else the temporary one. Never `--out`, which users delete.
fn folders() -> Vec<PathBuf> {
    match env::var_os("MBSPEC_STATE_DIR").filter(|folder| !folder.is_empty()) {
        Some(folder) => vec![folder.into()],
        None => dirs::state_dir()
            .or_else(dirs::data_local_dir)
            .into_iter()
            .chain([env::temp_dir()])
            .map(|base| base.join("mbspec"))
            .collect(),
    }
}

impl Journal {
    pub fn new(mut owner: Owner) -> Self {
        // The next run may have another working directory.
        if let Ok(Target { framing, medium: Medium::Serial { path }, .. }) = owner.address.parse() {
            owner.address = format!("{framing}:{}", os::port_name(&path));
        }
        Self { format: FORMAT, started: jiff::Timestamp::now().to_string(), owner, ..Self::default() }
    }

    /// For a run with another unit or profile, which may still have the same device in front of it.
    fn remark(&self, path: &Path) -> String {
        let Owner { unit, profile, .. } = &self.owner;
        let profile = if profile.is_empty() { "no profile".to_owned() } else { format!("the profile `{profile}`") };
        format!(
            "The run of {} UTC did not put this target back as it was. It had unit {unit} and {profile}, and only a run with the same can restore it. Its journal is {}.",
            self.started.get(..19).unwrap_or_default(),
            path.display()
        )
    }

    fn read(path: &Path) -> Result<Self, String> {
        let size = fs::metadata(path).map_err(|error| error.to_string())?.len();
        let text = if size <= MAX_BYTES { fs::read(path).map_err(|error| error.to_string())? } else { Vec::new() };
        match serde_json::from_slice::<Self>(&text).map_err(|error| error.to_string())? {
            journal if journal.format == FORMAT => Ok(journal),
            journal => Err(format!("it has format {}, and this mbspec reads format {FORMAT}", journal.format)),
        }
    }
}

impl JournalFile {
    pub fn create() -> io::Result<Self> {
        // One process can have several runs at once.
        static CREATED: AtomicU32 = AtomicU32::new(0);
        let (now, number) = (jiff::Timestamp::now().as_millisecond(), CREATED.fetch_add(1, Ordering::Relaxed));
        let name = format!("restore-{now}-{}-{number}.json", std::process::id());
        let create_in = |folder: &PathBuf| fs::create_dir_all(folder).and_then(|()| Self::claim(folder.join(&name)));
        let mut failure = io::Error::from(io::ErrorKind::NotFound);
        for folder in folders() {
            match create_in(&folder) {
                Ok(file) => return Ok(file),
                Err(error) => failure = io::Error::new(error.kind(), format!("{}: {error}", folder.display())),
            }
        }
        Err(failure)
    }

    /// The lock is on a file of its own, since each write replaces the journal.
    fn claim(path: PathBuf) -> io::Result<Self> {
        let lock = fs::File::options().create(true).append(true).open(path.with_extension("lock"))?;
        lock.try_lock()?;
        Ok(Self { path, _lock: lock })
    }

    /// The journals that runs on `owner` have left behind, oldest first, and a complaint for each that cannot be read,
    /// or that is for the same address with another unit or profile.
    pub fn leftovers(owner: &Owner) -> (Vec<(Self, Journal)>, Vec<String>) {
        let paths = folders()
            .into_iter()
            .filter_map(|folder| folder.read_dir().ok())
            .flatten()
            .flatten()
            .map(|entry| entry.path());
        let is_journal = |path: &PathBuf| {
            path.file_name()
                .and_then(|name| name.to_str())
                .is_some_and(|name| name.starts_with("restore-") && name.ends_with(".json"))
        };
        let (mut found, mut complaints) = (Vec::new(), Vec::new());
        for path in paths.filter(is_journal) {
            match Journal::read(&path) {
                // A target with a placeholder for its port is known only by its text.
                Ok(journal) if journal.owner == *owner || journal.owner.shares_device_with(owner) => {
                    match Self::claim(path) {
                        // Its run is still going, or has ended since the journal was read.
                        Err(_) => {}
                        Ok(file) if !file.path.exists() => file.remove(),
                        Ok(file) if (journal.owner.unit, &journal.owner.profile) == (owner.unit, &owner.profile) => {
                            found.push((file, journal))
                        }
                        Ok(file) => complaints.push(journal.remark(&file.path)),
                    }
                }
                Err(why) if path.exists() => {
                    complaints.push(format!("The restore journal {} cannot be read: {why}.", path.display()))
                }
                _ => {}
            }
        }
        found.sort_by_key(|(_, journal)| journal.started.parse::<jiff::Timestamp>().ok());
        (found, complaints)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Atomically, and down to the disk.
    pub fn write(&self, journal: &Journal) -> io::Result<()> {
        let mut staged = tempfile::NamedTempFile::new_in(self.path.parent().unwrap_or(Path::new(".")))?;
        staged.write_all(&serde_json::to_vec(journal)?)?;
        staged.as_file().sync_all()?;
        staged.persist(&self.path).map(drop).map_err(|error| error.error)
    }

    pub fn remove(self) {
        let Self { path, _lock: lock } = self;
        _ = fs::remove_file(&path);
        drop(lock);
        _ = fs::remove_file(path.with_extension("lock"));
    }
}
