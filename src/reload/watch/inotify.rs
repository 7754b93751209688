//! Receives the changes in a set of folders from Linux's inotify.
//!
//! The `notify` crate is not used. It adds a watch by sending a message to its reading thread, and
//! that thread looks at messages only when it finds the kernel's queue empty. While a program wrote
//! to a watched folder without pause, the caller waited for as long as the writing lasted. Here,
//! adding a watch is one system call, which does not depend on the reading thread.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsStr;
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use rustix::fs::inotify::{self, CreateFlags, ReadFlags, WatchFlags};
use rustix::io::Errno;

use crate::reload::writers::FileEvent;

/// One read takes up to about 2,000 events. The kernel's queue holds 16,384 by default.
const BUFFER_BYTES: usize = 64 * 1024;
/// The queue is read at most this often in each [`READ_PERIOD`].
///
/// The kernel merges equal events while they wait. Without the limit, a program that writes without
/// pause would keep one of our cores busy, reading one event at a time.
const READS_PER_PERIOD: u32 = 16;
const READ_PERIOD: Duration = Duration::from_millis(4);

/// What [`FolderWatches::read_events`] reports.
pub enum Notification<'a> {
    /// Something happened to a watched folder, or to an entry in it.
    Event(FileEvent, &'a Path),
    /// The kernel's queue was full, and it has dropped events.
    EventsLost,
}

/// An inotify instance, and the folders that it watches.
pub struct FolderWatches {
    inotify: OwnedFd,
    /// The paths of each watch descriptor. With a bind mount, one folder can have several paths.
    folders: Mutex<BTreeMap<i32, Vec<PathBuf>>>,
}

impl FolderWatches {
    pub fn new() -> io::Result<Self> {
        Ok(Self { inotify: inotify::init(CreateFlags::CLOEXEC)?, folders: Mutex::default() })
    }

    fn folders(&self) -> MutexGuard<'_, BTreeMap<i32, Vec<PathBuf>>> {
        self.folders.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Watches exactly these folders. Each is added again, because one may have been replaced under
    /// its old name.
    pub fn watch(&self, wanted: &BTreeSet<PathBuf>) {
        let kinds = WatchFlags::ALL_EVENTS - WatchFlags::ACCESS;
        // The lock is held throughout, so that the reader knows the path of every event.
        let mut folders = self.folders();
        let old = std::mem::take(&mut *folders);
        for folder in wanted {
            match inotify::add_watch(&self.inotify, folder, kinds) {
                Ok(descriptor) => folders.entry(descriptor).or_default().push(folder.clone()),
                Err(error) => tracing::debug!(folder = %folder.display(), %error, "cannot watch"),
            }
        }
        for unused in old.keys().filter(|descriptor| !folders.contains_key(descriptor)) {
            // This fails if the folder was deleted, because the kernel has then removed the watch.
            inotify::remove_watch(&self.inotify, *unused).ok();
        }
    }

    /// Passes every notification to `report`. It blocks, and returns only if reading fails.
    pub fn read_events(&self, mut report: impl FnMut(Notification<'_>)) -> io::Error {
        let mut buffer = vec![MaybeUninit::uninit(); BUFFER_BYTES];
        let mut reader = inotify::Reader::new(&self.inotify, &mut buffer);
        loop {
            let period_end = Instant::now() + READ_PERIOD;
            let mut reads = 0;
            while reads < READS_PER_PERIOD {
                match reader.next() {
                    Ok(event) => self.pass_on(&event, &mut report),
                    Err(Errno::INTR) => {}
                    Err(error) => return error.into(),
                }
                reads += u32::from(reader.is_buffer_empty());
            }
            std::thread::sleep(period_end.saturating_duration_since(Instant::now()));
        }
    }

    fn pass_on(&self, event: &inotify::Event<'_>, report: &mut impl FnMut(Notification<'_>)) {
        if event.events().contains(ReadFlags::QUEUE_OVERFLOW) {
            return report(Notification::EventsLost);
        }
        let Some(kind) = kind_of(event.events()) else { return };
        let paths = self.folders().get(&event.wd()).cloned().unwrap_or_default();
        for mut path in paths {
            // An event without a name is about the folder itself.
            path.extend(event.file_name().map(|name| OsStr::from_bytes(name.to_bytes())));
            report(Notification::Event(kind, &path));
        }
    }
}

fn kind_of(flags: ReadFlags) -> Option<FileEvent> {
    Some(match flags - ReadFlags::ISDIR {
        ReadFlags::IGNORED => return None,
        ReadFlags::OPEN => FileEvent::Opened,
        ReadFlags::MODIFY => FileEvent::Modified,
        ReadFlags::ATTRIB => FileEvent::AttributesChanged,
        ReadFlags::CLOSE_WRITE => FileEvent::ClosedByWriter,
        ReadFlags::CLOSE_NOWRITE => FileEvent::ClosedByReader,
        _ => FileEvent::Replaced,
    })
}
