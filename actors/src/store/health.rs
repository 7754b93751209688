//! Reports the condition of the store in the log, in its counters and in the status.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use rustix::io::Errno;
use tokio::time::Instant;

use super::writer::WriteSizes;
use super::{NotSaved, StoreStats, access};
use crate::clock;

/// How often a lasting fault is logged. This is often enough to appear in any excerpt of the log,
/// and seldom enough not to fill a disk.
const LOG_EVERY: Duration = Duration::from_secs(60);

/// What is wrong with the store, and what the log has said about it.
pub struct StoreHealth {
    pub stats: Arc<StoreStats>,
    folder: String,
    /// The message about damage that was found at the start. It stays until the process ends.
    damage: Option<String>,
    /// The present failure or stall. The next successful commit clears it.
    trouble: Option<NotSaved>,
    last_logged: Option<Instant>,
    /// Whether the store's last log line was about a fault, so that the recovery must be logged
    /// too.
    logged_trouble: bool,
}

impl StoreHealth {
    pub fn new(folder: &Path) -> Self {
        Self {
            stats: Arc::default(),
            folder: folder.display().to_string(),
            damage: None,
            trouble: None,
            last_logged: None,
            logged_trouble: false,
        }
    }

    /// The reason why nothing can be saved at present, if there is one.
    pub fn trouble(&self) -> Option<&NotSaved> {
        self.trouble.as_ref()
    }

    /// The present fault and any damage in one message, or `None` if all is well.
    pub fn status(&self) -> Option<String> {
        let trouble = self.trouble.iter().map(|trouble| trouble.0.as_str());
        let parts: Vec<_> = trouble.chain(self.damage.as_deref()).collect();
        (!parts.is_empty()).then(|| parts.join("; also, "))
    }

    /// Reports damage found at the start. `salvaged` counts the owners whose records were intact,
    /// and `moved` says whether the damaged files are already at `quarantine_path`.
    pub fn found_damaged(
        &mut self,
        cause: &str,
        salvaged: usize,
        quarantine_path: Option<&Path>,
        moved: bool,
    ) {
        let kept = match quarantine_path.map(Path::display) {
            Some(quarantine_path) if moved => format!(" and was moved to {quarantine_path}"),
            Some(quarantine_path) => {
                format!(" and goes to {quarantine_path} once the folder can be written")
            }
            None => String::new(),
        };
        let message = format!(
            "the store in {} was found damaged at start ({cause}){kept}; sets of records \
             salvaged: {salvaged}; stored values may be missing or old, so no write is sent until \
             its registers have been written again; check the setpoints and the disk",
            self.folder
        );
        tracing::error!("{message}");
        self.stats.damaged.set(true);
        self.damage = Some(message);
    }

    /// Notes that the folder can be written. The empty commit at the start calls only this, because
    /// it does not count as a save.
    pub fn note_writable(&mut self, written: WriteSizes) {
        self.stats.healthy.set(true);
        self.stats.bytes_written.add(written.bytes);
        self.stats.disk_bytes.store(written.disk_bytes, Relaxed);
    }

    /// Notes a successful commit, which ends any fault.
    pub fn saved(&mut self, written: WriteSizes, took: Duration) {
        self.note_writable(written);
        self.stats.saves.bump();
        self.stats.save_time.record(took, 1);
        self.stats.last_saved.set(clock::now());
        self.trouble = None;
        if self.logged_trouble {
            self.logged_trouble = false;
            tracing::info!("the store in {} is saving again", self.folder);
        }
    }

    /// Notes a failed commit, with advice that fits the error.
    pub fn failed(&mut self, error: &io::Error) {
        self.stats.failures.bump();
        if access::is_explained(error) {
            return self.report(format!("cannot save to {}: {error}", self.folder));
        }
        let remedy = match error.kind() {
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded => "free some space on that disk",
            ErrorKind::ReadOnlyFilesystem => "check the disk and mount it read-write",
            ErrorKind::PermissionDenied => "let this user write to the folder",
            _ if matches!(Errno::from_io_error(error), Some(Errno::MFILE | Errno::NFILE)) => {
                "raise the limit on open files, or lower the ports' max_connections"
            }
            _ => "check that the folder exists and that its disk works and has room",
        };
        self.report(format!("cannot save to {}: {error}; {remedy}", self.folder));
    }

    /// Notes that a commit is still running after this time.
    pub fn stalled(&mut self, after: Duration) {
        self.stats.stalls.bump();
        self.report(format!(
            "a save to {} has stalled for over {} s; check the disk and the kernel log",
            self.folder,
            after.as_secs()
        ));
    }

    fn report(&mut self, message: String) {
        self.stats.healthy.set(false);
        if self.last_logged.is_none_or(|last| last.elapsed() >= LOG_EVERY) {
            tracing::error!("{message}. The rack keeps running, and tries to save again");
            self.last_logged = Some(Instant::now());
            self.logged_trouble = true;
        }
        self.trouble = Some(NotSaved(message));
    }
}
