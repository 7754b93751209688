//! Manages the state folder: its lock, its marker file, and the swap of one sled database for
//! another. `docs/reference/storage.md` lists the files under "Files".

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Mutex, MutexGuard};

use super::format::{FORMAT, Marker};
use super::sled_files::sync;

/// The folder of the sled database that is in use.
pub const STORE: &str = "store";
/// The file that holds the [`Marker`].
pub const MARKER: &str = "marker";
/// The folder of a complete new sled database that is about to take the place of `store`.
pub const READY: &str = "store.ready";
/// The prefix of temporary files and folders, which can be deleted after a crash.
const SCRATCH: &str = "store.tmp-";
const LOCK: &str = "lock";

/// A locked state folder.
///
/// The current writer shares it with any writers that were abandoned in a stall. Such a writer may
/// continue at any time, and must then not replace newer data. So each writer has a number, and
/// only the latest number may change the marker or swap databases.
pub struct StateFolder {
    pub path: PathBuf,
    /// The number of the current writer.
    writer: AtomicU64,
    /// The highest generation that has been found on the disk or given to a batch.
    generation: AtomicU64,
    /// Locked during each change of the marker or swap. Callers never wait for this mutex, because
    /// the thread that has it may be stuck.
    state: Mutex<FolderState>,
}

struct FolderState {
    /// `None` after the folder has been released.
    lock: Option<FolderLock>,
    /// Set if the present sled database is damaged. The next swap moves it here and does not delete
    /// it.
    quarantine_path: Option<PathBuf>,
}

/// Keeps other processes out of the state folder. It locks both the folder itself and the lock
/// file, because the file may be missing on a read-only disk.
struct FolderLock {
    files: Vec<File>,
    /// Shows whether the folder at the same path is still the one that was locked.
    folder_inode: u64,
}

impl FolderLock {
    /// Takes both locks. One is enough, provided that no other process has the other.
    fn take(folder: &Path) -> io::Result<Self> {
        let path = folder.join(LOCK);
        let file = File::options().append(true).create(true).open(&path);
        let mut lock = Self { files: Vec::new(), folder_inode: fs::metadata(folder)?.ino() };
        let mut failure = None;
        for file in [File::open(folder), file.or_else(|_| File::open(&path))] {
            match file.map_err(TryLockError::Error).and_then(|file| file.try_lock().map(|()| file))
            {
                Ok(file) => lock.files.push(file),
                Err(TryLockError::WouldBlock) => {
                    return Err(io::Error::new(
                        ErrorKind::WouldBlock,
                        "another process is using the folder",
                    ));
                }
                Err(TryLockError::Error(error)) => failure = Some(error),
            }
        }
        match failure {
            Some(error) if lock.files.is_empty() => Err(error),
            _ => Ok(lock),
        }
    }
}

impl Drop for FolderLock {
    fn drop(&mut self) {
        // Closing a file does not unlock it while a child process, between fork and exec, still has
        // a copy of the descriptor.
        for file in &self.files {
            file.unlock().ok();
        }
    }
}

/// Whether the store writes to the entry of the state folder that has this name.
pub fn is_written_by_store(name: &str) -> bool {
    [STORE, MARKER, READY, LOCK].contains(&name) || name.starts_with(SCRATCH)
}

/// Removes a file or a whole folder, and ignores any failure.
pub fn remove(path: &Path) {
    fs::remove_dir_all(path).or_else(|_| fs::remove_file(path)).ok();
}

impl StateFolder {
    /// Creates the folder if necessary, and locks it. Fails with `WouldBlock` if it is in use.
    pub fn lock(path: &Path) -> io::Result<Self> {
        if !path.is_dir() {
            fs::create_dir_all(path)?;
            sync(&path.join("..")).ok();
        }
        Ok(Self {
            path: std::path::absolute(path)?,
            writer: AtomicU64::new(0),
            generation: AtomicU64::new(0),
            state: Mutex::new(FolderState {
                lock: Some(FolderLock::take(path)?),
                quarantine_path: None,
            }),
        })
    }

    /// Returns the number for a new writer. From now on, all earlier writers are refused.
    pub fn next_writer(&self) -> u64 {
        self.writer.fetch_add(1, SeqCst) + 1
    }

    /// Refuses all existing writers, and unlocks the folder. If a writer is stuck in the middle of
    /// a change, the folder stays locked until that writer ends.
    pub fn release(&self) {
        self.next_writer();
        if let Ok(mut state) = self.state.try_lock() {
            state.lock = None;
        }
    }

    /// Makes sure that new generations are higher than this one.
    pub fn continue_from(&self, generation: u64) {
        self.generation.fetch_max(generation, SeqCst);
    }

    /// Returns the generation for the next batch.
    pub fn next_generation(&self) -> u64 {
        self.generation.fetch_add(1, SeqCst) + 1
    }

    /// Allows one change of the folder, if `writer` is the current writer and no other change is
    /// running.
    fn lock_for_writer(&self, writer: u64) -> io::Result<MutexGuard<'_, FolderState>> {
        let stuck = |_| io::Error::other("an earlier write to the disk has still not finished");
        let state = self.state.try_lock().map_err(stuck)?;
        if self.writer.load(SeqCst) != writer {
            return Err(io::Error::other("this write was cancelled"));
        }
        Ok(state)
    }

    /// Makes the next swap keep the present sled database under an unused name, and returns that
    /// path.
    pub fn quarantine(&mut self) -> Option<PathBuf> {
        let mut names = (1..u64::MAX).map(|n| self.path.join(format!("store.damaged-{n}")));
        let quarantine_path = names.find(|path| path.symlink_metadata().is_err());
        self.state.get_mut().ok()?.quarantine_path.clone_from(&quarantine_path);
        quarantine_path
    }

    /// The path for a temporary file or folder.
    pub fn scratch(&self, name: &str) -> PathBuf {
        self.path.join(format!("{SCRATCH}{name}"))
    }

    /// Removes every temporary file and folder.
    pub fn clear_scratch(&self) {
        let Ok(entries) = fs::read_dir(&self.path) else { return };
        for entry in entries.flatten() {
            if entry.file_name().to_string_lossy().starts_with(SCRATCH) {
                remove(&entry.path());
            }
        }
    }

    /// The path of the sled database, if there is one. It is still at [`READY`] if a crash
    /// interrupted a swap.
    pub fn sled_path(&self) -> io::Result<Option<PathBuf>> {
        for path in [STORE, READY].map(|name| self.path.join(name)) {
            if path.try_exists()? {
                return Ok(Some(path));
            }
        }
        Ok(None)
    }

    /// Writes to the marker a generation that is already on the disk. There is no sync, because the
    /// marker is allowed to be behind the database.
    pub fn mark(&self, writer: u64, generation: u64) -> io::Result<()> {
        let _state = self.lock_for_writer(writer)?;
        let line = Marker { format: FORMAT, generation }.line();
        File::options().write(true).open(self.path.join(MARKER))?.write_all(line.as_bytes())
    }

    /// Creates or replaces the marker in one step, and syncs it.
    fn replace_marker(&self, generation: u64) -> io::Result<()> {
        let new = self.scratch(MARKER);
        fs::write(&new, Marker { format: FORMAT, generation }.line())?;
        sync(&new)?;
        self.rename(&new, &self.path.join(MARKER))
    }

    /// Renames, and syncs the folder so that the new name survives a power cut.
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)?;
        sync(&self.path)
    }

    /// Prepares the folder for a new sled database, and returns the path at which to build it.
    pub fn prepare(&self, writer: u64) -> io::Result<PathBuf> {
        let mut state = self.lock_for_writer(writer)?;
        let inode = fs::metadata(&self.path)?.ino();
        if state.lock.as_ref().is_none_or(|lock| lock.folder_inode != inode) {
            // The folder was deleted and made again, perhaps by another process.
            state.lock = Some(FolderLock::take(&self.path)?);
        }
        self.clear_scratch();
        Ok(self.scratch(&writer.to_string()))
    }

    /// Puts the sled database at `built` in place. After a crash at any step, the next start finds
    /// either the old database or the new one.
    pub fn swap(&self, writer: u64, built: &Path, generation: u64) -> io::Result<()> {
        let mut state = self.lock_for_writer(writer)?;
        let [store, ready, marker] = [STORE, READY, MARKER].map(|name| self.path.join(name));
        let old = self.scratch("old");
        match self.sled_path()? {
            // An earlier swap was interrupted, so finish it first.
            Some(path) if path == ready => self.rename(&ready, &store)?,
            Some(_) => remove(&ready),
            // A new folder gets its marker first, so that a sled database without a marker is
            // always a sign of damage.
            None if !marker.try_exists()? => self.replace_marker(0)?,
            None => {}
        }
        self.rename(built, &ready)?;
        if store.try_exists()? {
            self.rename(&store, state.quarantine_path.as_ref().unwrap_or(&old))?;
        }
        if let Some(quarantine_path) = state.quarantine_path.take() {
            fs::copy(&marker, quarantine_path.join(MARKER)).ok();
        }
        self.rename(&ready, &store)?;
        self.replace_marker(generation)?;
        remove(&old);
        Ok(())
    }
}
