//! Tracks which configuration files are being written.
//!
//! Linux also reports a file as modified when only its time was set, as by `touch -cm`, or when it
//! was truncated by its path without being opened. No close event follows in those cases. So a
//! modified file counts as being written only while some program has it open.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::time::Duration;

use tokio::sync::watch;

/// How long an explicit reload waits for a writer to finish.
const WRITER_TIMEOUT: Duration = Duration::from_secs(2);

/// What has happened to a file.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum FileEvent {
    Opened,
    Modified,
    AttributesChanged,
    ClosedByWriter,
    ClosedByReader,
    /// The path was created, renamed or removed, so it now names another file or none.
    Replaced,
}

/// What other programs are doing to the configuration files.
#[derive(Default)]
pub(super) struct WriteActivity {
    /// The files that have been written to and not yet closed.
    open: BTreeSet<PathBuf>,
    last_changed: PathBuf,
}

impl WriteActivity {
    pub fn all_closed(&self) -> bool {
        self.open.is_empty()
    }

    /// The file that a reload is waiting for: one that is open, or else the one that changed last.
    pub fn blocking_file(&self) -> &Path {
        self.open.first().unwrap_or(&self.last_changed)
    }
}

/// Publishes the [`WriteActivity`]. Subscribers are woken by every event that may have changed a
/// file, even if the activity stays the same.
#[derive(Default)]
pub(super) struct OpenWriters(watch::Sender<WriteActivity>);

impl OpenWriters {
    /// Waits a little for the writers to finish, and names a file if they do not.
    pub async fn still_writing(&self) -> Option<PathBuf> {
        let mut activity = self.0.subscribe();
        let all_closed = activity.wait_for(WriteActivity::all_closed);
        let closed = tokio::time::timeout(WRITER_TIMEOUT, all_closed).await.is_ok();
        self.0.borrow().open.first().filter(|_| !closed).cloned()
    }

    pub fn subscribe(&self) -> watch::Receiver<WriteActivity> {
        self.0.subscribe()
    }

    pub fn tracker(&self) -> WriterTracker {
        WriterTracker { activity: self.0.clone(), opens: BTreeMap::new() }
    }
}

/// Keeps [`OpenWriters`] up to date from the file system's events.
pub(super) struct WriterTracker {
    activity: watch::Sender<WriteActivity>,
    /// How many times each file is open, for reading or for writing.
    opens: BTreeMap<PathBuf, u32>,
}

impl WriterTracker {
    /// Forgets every open file. Call this when events were lost, since a close may be among them.
    /// `changed` says whether a file may have changed meanwhile.
    pub fn forget_all(&mut self, changed: bool) {
        self.opens.clear();
        self.activity
            .send_if_modified(|activity| !std::mem::take(&mut activity.open).is_empty() || changed);
    }

    /// Takes account of one event for `path`.
    pub fn note(&mut self, event: FileEvent, path: &Path) {
        match event {
            FileEvent::Opened => *self.opens.entry(path.to_owned()).or_default() += 1,
            FileEvent::ClosedByWriter | FileEvent::ClosedByReader => {
                if let Some(more @ 2..) = self.opens.remove(path) {
                    self.opens.insert(path.to_owned(), more - 1);
                }
                // A reader's close must not count as a change, or each reload would cause another.
                if event == FileEvent::ClosedByWriter {
                    self.note_change(path, |open| open.retain(|file| file != path));
                } else if !self.opens.contains_key(path) {
                    self.activity.send_if_modified(|activity| activity.open.remove(path));
                }
            }
            FileEvent::Modified if self.opens.contains_key(path) => {
                self.note_change(path, |open| open.extend([path.to_owned()]));
            }
            FileEvent::Modified | FileEvent::AttributesChanged => self.note_change(path, |_| {}),
            FileEvent::Replaced => {
                self.opens.retain(|file, _| !file.starts_with(path));
                self.note_change(path, |open| open.retain(|file| !file.starts_with(path)));
            }
        }
    }

    /// Updates the set of open files, and wakes the subscribers even if it stays the same.
    fn note_change(&self, path: &Path, update: impl FnOnce(&mut BTreeSet<PathBuf>)) {
        self.activity.send_modify(|activity| {
            update(&mut activity.open);
            path.clone_into(&mut activity.last_changed);
        });
    }
}

#[cfg(test)]
mod tests {
    use super::FileEvent::*;
    use super::*;

    #[test]
    fn lost_events_count_as_a_change_only_if_a_file_changed_or_was_being_written() {
        let cases: [(&[FileEvent], bool, bool); 3] =
            [(&[], false, false), (&[], true, true), (&[Opened, Modified], false, true)];
        for (events, file_changed, woken) in cases {
            let writers = OpenWriters::default();
            let mut tracker = writers.tracker();
            events.iter().for_each(|&event| tracker.note(event, Path::new("/rack.toml")));
            let seen = writers.subscribe();
            tracker.forget_all(file_changed);
            assert_eq!(seen.has_changed().unwrap(), woken, "{events:?}");
            assert!(seen.borrow().all_closed());
        }
    }

    #[test]
    fn a_file_is_being_written_only_while_it_is_modified_and_open() {
        // Each case has the events, whether they count as a change, and whether a write is open.
        let cases: [(&[FileEvent], bool, bool); 8] = [
            (&[Opened, ClosedByReader], false, false),
            (&[Modified], true, false),
            (&[Opened, Modified], true, true),
            (&[Opened, Modified, ClosedByWriter], true, false),
            (&[Opened, Modified, Opened, ClosedByReader], true, true),
            (&[Opened, Modified, ClosedByReader], true, false),
            (&[Opened, Opened, ClosedByWriter, Modified], true, true),
            (&[Opened, Modified, Replaced, Modified], true, false),
        ];
        for (events, changed, writing) in cases {
            let writers = OpenWriters::default();
            let seen = writers.subscribe();
            let mut tracker = writers.tracker();
            events.iter().for_each(|&kind| tracker.note(kind, Path::new("/rack.toml")));
            let found = (seen.has_changed().unwrap(), !seen.borrow().all_closed());
            assert_eq!(found, (changed, writing), "{events:?}");
        }
    }
}
