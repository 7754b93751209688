//! Reloads the rack when its files change.
//!
//! Folders are watched and not files, because editors save by renaming and Kubernetes replaces a
//! symbolic link. Half a file can be valid TOML, so a file is not read while it is open for
//! writing. For the same reason, a change that removes something is applied only after the files
//! have stayed the same for a few seconds.
//!
//! The reloads run on the thread that also serves the API. So the events are read and filtered on a
//! thread of their own, and all work on the file system is done on blocking threads.

mod inotify;
mod paths;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use modrack_actors::runtime::run_blocking;
use tokio::sync::watch;

use self::inotify::{FolderWatches, Notification};
use self::paths::{FileVersions, WatchedPaths};
use super::reloader::{AppliedConfig, Reloader};
use super::writers::{WriteActivity, WriterTracker};
use crate::configuration::RackConfig;

/// How long the files must stay unchanged before a save, or a series of saves by a deployment tool,
/// counts as finished.
const SETTLE: Duration = Duration::from_millis(300);
/// How much longer they must stay unchanged if they are shorter or remove something.
const SETTLE_BEFORE_REMOVING: Duration = Duration::from_secs(3);
/// How long the files may keep changing before the log says why they are not reloaded.
const WARN_AFTER: Duration = Duration::from_secs(10);

/// Passes the file system's events for the watched paths on to a [`WriterTracker`].
struct FileWatcher {
    watches: FolderWatches,
    watched: watch::Sender<Arc<WatchedPaths>>,
}

impl FileWatcher {
    /// Starts the thread that reads the events. It runs until the process ends.
    fn start(tracker: WriterTracker) -> io::Result<Arc<Self>> {
        let watches = FolderWatches::new()?;
        let watcher = Arc::new(Self { watches, watched: watch::Sender::default() });
        let reader = watcher.clone();
        std::thread::Builder::new().name("watcher".into()).spawn(move || reader.track(tracker))?;
        Ok(watcher)
    }

    fn track(&self, mut tracker: WriterTracker) {
        let mut at_last_loss = FileVersions::default();
        let error = self.watches.read_events(|notification| {
            let watched = self.watched.borrow().clone();
            match notification {
                Notification::Event(event, path) if watched.is_relevant(path) => {
                    tracker.note(event, path);
                }
                Notification::Event(..) => {}
                // Other files can fill the queue again and again. If each loss counted as a change,
                // the configuration would never seem to settle.
                Notification::EventsLost => {
                    let versions = watched.versions();
                    tracker.forget_all(versions != at_last_loss);
                    at_last_loss = versions;
                }
            }
        });
        tracker.forget_all(false);
        tracing::error!(%error, "the files are no longer watched; use `modrack reload`");
    }

    /// Returns blocking work that replaces the watched paths with those of `in_force`.
    ///
    /// The work returns whether they differ from before. If they do, a file may have changed at a
    /// path that was not being watched yet.
    fn update(
        self: &Arc<Self>,
        reloader: &Reloader,
        in_force: &AppliedConfig,
    ) -> impl FnOnce() -> bool + use<> {
        let watcher = self.clone();
        let main = reloader.config_lock.path().to_owned();
        let files: Vec<_> = in_force.text.sources.paths().map(ToOwned::to_owned).collect();
        let includes = in_force.includes.clone();
        move || {
            let watched = Arc::new(WatchedPaths::of(&main, &files, &includes));
            let old = watcher.watched.send_replace(watched.clone());
            watcher.watches.watch(&watched.folders);
            old != watched
        }
    }
}

/// Starts watching. Returns a future that reloads on each change while `rack.watch` is on.
pub fn start(reloader: Arc<Reloader>) -> io::Result<impl Future<Output = ()>> {
    let watcher = FileWatcher::start(reloader.config_lock.writers.tracker())?;
    let mut events = reloader.config_lock.writers.subscribe();
    let mut in_force = reloader.in_force.subscribe();
    // This may block, because the API has not started yet.
    watcher.update(&reloader, &in_force.borrow_and_update())();
    Ok(async move {
        loop {
            let changed = tokio::select! {
                _ = events.changed() => true,
                _ = in_force.changed() => false,
            };
            if changed {
                settle(&reloader, &mut events, SETTLE).await;
            }
            let update = watcher.update(&reloader, &in_force.borrow_and_update());
            let may_have_missed_a_change = run_blocking(update).await.unwrap_or(true);
            if (changed || may_have_missed_a_change) && watch_is_on(&reloader) {
                reload(&reloader, &mut events).await;
            }
        }
    })
}

fn watch_is_on(reloader: &Reloader) -> bool {
    reloader.in_force.borrow().settings.watch
}

/// Like [`until_quiet`], and names the file in the log if that takes long.
async fn settle(reloader: &Reloader, events: &mut watch::Receiver<WriteActivity>, quiet: Duration) {
    if tokio::time::timeout(WARN_AFTER, until_quiet(events, quiet)).await.is_ok() {
        return;
    }
    if watch_is_on(reloader) {
        let file = events.borrow().blocking_file().display().to_string();
        tracing::warn!(
            "{file} keeps changing or is still open for writing, so no edit is applied yet; stop \
             the program that writes it, or move its output out of the configuration"
        );
    }
    until_quiet(events, quiet).await;
}

/// Waits until no file is open for writing and nothing has happened for `quiet`.
async fn until_quiet(events: &mut watch::Receiver<WriteActivity>, quiet: Duration) {
    loop {
        events.wait_for(WriteActivity::all_closed).await.ok();
        if !matches!(tokio::time::timeout(quiet, events.changed()).await, Ok(Ok(()))) {
            return;
        }
    }
}

/// Reloads if the files differ from what is running, or were not usable last time. If they look as
/// if they were cut short, it first waits for [`SETTLE_BEFORE_REMOVING`].
async fn reload(reloader: &Reloader, events: &mut watch::Receiver<WriteActivity>) {
    let differs = |config: &RackConfig| {
        !reloader.in_force.borrow().text.is(&config.sources) || !reloader.status.valid.get()
    };
    let mut may_be_cut_short = false;
    let first = reloader.reload_if(|config, plan| {
        let has_shrunk = config.sources.has_shrunk_from(&reloader.in_force.borrow().text.sources);
        may_be_cut_short = plan.removes_something() || has_shrunk;
        !may_be_cut_short && differs(config)
    });
    // A reload logs its own failure, and puts it in the status.
    first.await.ok();
    if may_be_cut_short {
        tracing::info!(
            "something was removed from the files; modrack reloads them when they have not \
             changed for a few seconds"
        );
        settle(reloader, events, SETTLE_BEFORE_REMOVING).await;
        reloader.reload_if(|config, _| differs(config)).await.ok();
    }
}
