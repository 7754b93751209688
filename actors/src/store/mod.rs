//! Keeps the records of the rack and its modules across restarts. A record is a name with some
//! bytes, such as one page of registers. `docs/reference/storage.md` describes the files.
//!
//! ```text
//! Store (actor) ─ WriteBackCache ─ WriterThread ┄ StoreWriter ─ SledFiles, StateFolder
//! ```
//!
//! A *save* changes one owner's records in memory. A *commit* writes every save that is waiting to
//! the disk, on another thread.
//!
//! While the process runs, memory has the complete and current copy of every record. So the store
//! recovers from every disk fault in the same way: it builds a new sled database from memory,
//! beside the old one, and then swaps the two.

mod access;
mod actor;
mod cache;
mod check;
pub(crate) mod damage;
mod folder;
mod format;
mod health;
mod open;
mod simulated_disk;
mod sled_files;
#[cfg(test)]
mod tests;
mod writer;
mod writer_thread;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use modrack_protocol::counters::{Counter, Flag, Gauge, Histogram, Timestamp};
use modrack_protocol::module::memory::Records;

pub use access::why_unreadable;
pub(crate) use actor::{
    Close, Dump, GetStatus, Load, LoadedRecords, Replace, Save, Store, StoreFactory,
};
pub use open::{OpenError, OpenedStore};
pub use simulated_disk::MemoryDisk;

/// The part of the rack that a set of records belongs to. After a crash, a save of one owner is
/// either on the disk whole or not there at all.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Owner {
    /// The rack itself. Its records include the last good configuration files.
    Rack,
    /// The module with this name.
    Module(String),
}

/// The records of several owners. The actor and its writer share each set, and the actor copies a
/// set only when it changes it.
pub(crate) type RecordsByOwner = BTreeMap<Owner, Arc<Records>>;

/// The reason why records did not reach the disk, as a message for the user.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct NotSaved(pub String);

/// The store's counters, which the status and the metrics show.
#[derive(Debug, Default)]
pub struct StoreStats {
    /// Whether the last commit succeeded and no commit is stalled.
    pub healthy: Flag,
    /// Whether the store was found damaged when this process started.
    pub damaged: Flag,
    /// Commits that reached the disk. Many saves may share one.
    pub saves: Counter,
    /// Commits that failed or were abandoned.
    pub failures: Counter,
    /// Commits that were still running after 5 s.
    pub stalls: Counter,
    /// The bytes of the keys and values that were given to sled. sled writes a few times as much to
    /// the disk.
    pub bytes_written: Counter,
    /// Restarts of the store's actor.
    pub restarts: Counter,
    /// Records that have changed in memory and are not yet on the disk. A record that changes again
    /// while it is being committed counts twice.
    pub unsaved_records: Gauge,
    /// How long each successful commit took.
    pub save_time: Histogram,
    /// When the last successful commit ended.
    pub last_saved: Timestamp,
    /// The size of sled's main file, in bytes.
    pub disk_bytes: AtomicU64,
}
