//! Opens the state folder when the process starts.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::{Arc, mpsc};
use std::{fs, thread};

use modrack_protocol::module::memory::Records;

use super::access;
use super::cache::ABANDON_AFTER;
use super::check::{CheckResult, check_files};
use super::folder::{MARKER, STORE, StateFolder};
use super::format::{DecodedEntries, FORMAT, Marker};
use super::health::StoreHealth;
use super::writer::{StoreWriter, WriteSizes};
use super::writer_thread::{StoreDisk, WriterThread};
use super::{Owner, RecordsByOwner, StoreStats};

/// The reason why a state folder could not be opened.
#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    /// Another process has locked the folder at this path.
    #[error(
        "the state folder {0} is in use by another modrack; stop that one, or give this one \
         a --state-dir of its own"
    )]
    InUse(PathBuf),
    /// A newer version of modrack wrote the store, which was left unchanged.
    #[error(
        "the store in {path} has format {found}, and this modrack reads format {FORMAT}; it was \
         left as it is: run the newer modrack, or choose another --state-dir"
    )]
    NewerFormat {
        /// The state folder.
        path: PathBuf,
        /// The format version of the store.
        found: u8,
    },
    /// The folder could not be created, locked or read.
    #[error("cannot use the state folder {path}: {cause}{}", general_remedy(.cause))]
    Unusable {
        /// The state folder.
        path: PathBuf,
        /// The error from the operating system.
        cause: io::Error,
    },
}

/// The advice for an error that does not give its own.
fn general_remedy(cause: &io::Error) -> &'static str {
    if access::is_explained(cause) {
        return "";
    }
    "; check that it is a folder this user may read and write, on a working disk, or choose \
     another --state-dir"
}

/// A state folder that has been locked, checked and read into memory.
pub struct OpenedStore {
    pub(super) contents: RecordsByOwner,
    pub(super) disk: Box<dyn StoreDisk>,
    pub(super) health: StoreHealth,
}

impl OpenedStore {
    /// Locks, checks and reads the state folder, and creates it if necessary. This call blocks.
    ///
    /// A damaged store is not an error, and neither is a folder that can be read but not written.
    /// Both are reported in the log and the status, and the rack can still start.
    pub fn open(state_dir: &Path) -> Result<Self, OpenError> {
        let mut folder = StateFolder::lock(state_dir).map_err(|cause| match cause.kind() {
            ErrorKind::WouldBlock => OpenError::InUse(state_dir.to_owned()),
            _ => OpenError::Unusable {
                path: state_dir.to_owned(),
                cause: access::explain(state_dir, cause),
            },
        })?;
        let CheckResult { decoded, damage } = inspect(&folder)?;
        folder.clear_scratch();
        let in_place = folder.path.join(STORE).exists();
        let has_files = matches!(folder.sled_path(), Ok(Some(_)));
        let quarantine_path =
            if damage.is_some() && has_files { folder.quarantine() } else { None };

        let folder = Arc::new(folder);
        let mut contents = decoded.intact;
        let salvaged = contents.len();
        if damage.is_some() {
            super::damage::mark(&mut contents);
        }
        let mut writer = StoreWriter::new(folder.clone(), contents.clone());
        // Only a sound database in its usual place is used again. Otherwise the first commit builds
        // a new one.
        let head = decoded.head.filter(|_| in_place && damage.is_none());
        // An empty commit shows at once whether the folder can be written.
        let first_commit = with_timeout(move || {
            if let Some(head) = head {
                writer.resume(head);
            }
            writer.commit(RecordsByOwner::new()).map(|written| (writer, written))
        });

        let mut health = StoreHealth::new(&folder.path);
        if let Some(damage) = damage {
            health.found_damaged(
                &damage,
                salvaged,
                quarantine_path.as_deref(),
                first_commit.is_ok(),
            );
        }
        let writer = match first_commit {
            Ok((writer, written)) => {
                health.note_writable(written);
                access::warn_of_later_trouble(&folder.path);
                writer
            }
            Err(error) => {
                health.failed(&error);
                StoreWriter::new(folder.clone(), contents.clone())
            }
        };
        Ok(Self { contents, disk: Box::new(WriterThread::new(folder, writer)), health })
    }

    /// The records that were read for this owner, or `None` if it has none.
    pub fn records(&self, owner: &Owner) -> Option<&Records> {
        self.contents.get(owner).map(|records| &**records)
    }

    /// The store's counters. They keep counting after a rack has taken over the store.
    pub fn stats(&self) -> Arc<StoreStats> {
        self.health.stats.clone()
    }
}

/// Reads the marker and the sled database, and checks one against the other.
fn inspect(folder: &StateFolder) -> Result<CheckResult, OpenError> {
    let unusable = |cause| OpenError::Unusable {
        path: folder.path.clone(),
        cause: access::explain(&folder.path, cause),
    };
    let refuse_newer = |found| match found {
        ..=FORMAT => Ok(()),
        _ => Err(OpenError::NewerFormat { path: folder.path.clone(), found }),
    };
    let line = match fs::read(folder.path.join(MARKER)) {
        Err(error) if error.kind() == ErrorKind::NotFound => None,
        read => Some(read.map_err(unusable)?),
    };
    let marker = line.as_deref().and_then(Marker::parse);
    refuse_newer(marker.map_or(FORMAT, |marker| marker.format))?;
    let marked = marker.map(|marker| marker.generation);

    let mut found = match folder.sled_path().map_err(unusable)? {
        Some(sled_files) => check_files(folder, &sled_files).map_err(unusable)?,
        None => {
            // A new folder has no marker, or has generation 0 if the first start was interrupted.
            let unused = line.is_none() || marked == Some(0);
            folder.continue_from(marked.unwrap_or(0));
            let damage = (!unused).then(|| "the database is gone".to_owned());
            return Ok(CheckResult { decoded: DecodedEntries::default(), damage });
        }
    };
    refuse_newer(found.decoded.format)?;
    let reached = found.decoded.head.map_or(0, |head| head.generation);
    folder.continue_from(reached.max(marked.unwrap_or(0)));
    found.damage = found.damage.or(match marked {
        None => Some("its marker file is missing or unreadable".to_owned()),
        Some(marked) if marked > reached => {
            Some(format!("it ends at save {reached}, but save {marked} was made"))
        }
        Some(_) => None,
    });
    Ok(found)
}

/// Runs `work` on a thread with a time limit, so that a disk that never answers cannot prevent the
/// rack from starting.
fn with_timeout(
    work: impl FnOnce() -> io::Result<(StoreWriter, WriteSizes)> + Send + 'static,
) -> io::Result<(StoreWriter, WriteSizes)> {
    let (answer, outcome) = mpsc::channel();
    let thread = thread::Builder::new().name("store".into()).spawn(move || {
        answer.send(work()).ok();
    })?;
    let outcome = outcome.recv_timeout(ABANDON_AFTER).map_err(io::Error::other)?;
    thread.join().ok();
    outcome
}
