//! Reads a sled database that may be damaged. sled writes to every database that it opens, so the
//! check reads a copy whenever it can make one.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::time::Duration;
use std::{env, fs, thread};

use rustix::io::Errno;

use super::access;
use super::folder::{self, StateFolder};
use super::format::DecodedEntries;
use super::sled_files::SledFiles;

/// The longest wait for sled's next entry. Opening the largest rack takes about a second.
const READ_TIMEOUT: Duration = Duration::from_secs(30);

/// What could be read from a sled database.
pub struct CheckResult {
    pub decoded: DecodedEntries,
    /// How the database is damaged, in words for the user, or `None` if it is sound.
    pub damage: Option<String>,
}

/// Reads the database in `sled_files`. Damage is part of the result. An error means that the
/// machine could not read the files, for example for lack of memory, and they may be sound.
pub fn check_files(folder: &StateFolder, sled_files: &Path) -> io::Result<CheckResult> {
    if !sled_files.is_dir() {
        return Ok(CheckResult {
            decoded: DecodedEntries::default(),
            damage: Some("it is not a folder".into()),
        });
    }
    // sled could take a file that it may not read for damage, or start again without that file.
    access::require_readable(sled_files)?;
    // The original is read only if no copy could be made and read.
    let mut checked = read_copy(folder, sled_files, |_| true).or_else(|_| read(sled_files))?;
    if checked.damage.is_some() {
        // sled refuses a database with a bad snapshot or settings file, even if its log is whole. A
        // copy without those files may give more owners.
        let log_only =
            read_copy(folder, sled_files, |name| name != "conf" && !name.starts_with("snap."));
        for (owner, records) in log_only.map(|second| second.decoded.intact).unwrap_or_default() {
            checked.decoded.intact.entry(owner).or_insert(records);
        }
    }
    Ok(checked)
}

/// Copies the files whose names are `wanted` to a temporary folder, and reads them there.
fn read_copy(
    folder: &StateFolder,
    sled_files: &Path,
    wanted: fn(&str) -> bool,
) -> io::Result<CheckResult> {
    let read_in = |parent: &Path| {
        fs::create_dir_all(parent)?;
        let scratch = tempfile::Builder::new().prefix("modrack-check-").tempdir_in(parent)?;
        copy(sled_files, scratch.path(), wanted)?;
        read(scratch.path())
    };
    // The state folder is tried first, because the next start removes a copy that a crash has left
    // there.
    let beside = folder.scratch("check");
    let mut checked = read_in(&beside);
    folder::remove(&beside);
    for parent in [env::temp_dir(), PathBuf::from("/dev/shm")] {
        if checked.is_err() && parent.is_dir() {
            checked = read_in(&parent);
        }
    }
    checked
}

fn copy(from: &Path, to: &Path, wanted: fn(&str) -> bool) -> io::Result<()> {
    for entry in fs::read_dir(from)? {
        let entry = entry?;
        let source = entry.path();
        let target = to.join(entry.file_name());
        if entry.file_type()?.is_dir() {
            fs::create_dir(&target)?;
            copy(&source, &target, wanted)?;
        } else if source.is_file() && wanted(&entry.file_name().to_string_lossy()) {
            // `fs::copy` would also copy a read-only mode, and sled must write to the copy.
            io::copy(&mut fs::File::open(source)?, &mut fs::File::create(target)?)?;
        }
    }
    Ok(())
}

/// What the reading thread reports.
enum ScanProgress {
    KeyValue(Vec<u8>, Vec<u8>),
    Ended(io::Result<()>),
}

/// Reads every entry that can be reached. Damage can send sled into an endless loop, so it runs on
/// its own thread, which is left behind after [`READ_TIMEOUT`].
fn read(path: &Path) -> io::Result<CheckResult> {
    let (report, progress) = mpsc::channel();
    let path = path.to_owned();
    thread::Builder::new().name("store-check".into()).spawn(move || {
        let visit = |key: &[u8], value: &[u8]| {
            report.send(ScanProgress::KeyValue(key.into(), value.into())).ok();
        };
        let ended = SledFiles::open(&path).and_then(|sled_files| {
            let forward = sled_files.scan(false, visit);
            if forward.is_err() {
                // The entries after an unreadable page can be reached from the other end.
                sled_files.scan(true, visit).ok();
            }
            forward
        });
        report.send(ScanProgress::Ended(ended)).ok();
    })?;
    let mut entries = BTreeMap::new();
    let failure = loop {
        match progress.recv_timeout(READ_TIMEOUT) {
            Ok(ScanProgress::KeyValue(key, value)) => {
                entries.insert(key, value);
            }
            Ok(ScanProgress::Ended(Err(error))) if is_the_machines_fault(&error) => {
                return Err(error);
            }
            Ok(ScanProgress::Ended(ended)) => break ended.err().map(|error| error.to_string()),
            Err(_) => break Some("reading it never ends".to_owned()),
        }
    };
    let decoded = DecodedEntries::new(entries);
    Ok(CheckResult { damage: failure.or_else(|| decoded.flaw()), decoded })
}

/// Whether the error comes from the disk or the system, and so does not show that the files are
/// damaged.
fn is_the_machines_fault(error: &io::Error) -> bool {
    use ErrorKind::*;
    matches!(
        error.kind(),
        StorageFull
            | QuotaExceeded
            | FileTooLarge
            | ReadOnlyFilesystem
            | PermissionDenied
            | OutOfMemory
    ) || matches!(Errno::from_io_error(error), Some(Errno::MFILE | Errno::NFILE | Errno::IO))
}
