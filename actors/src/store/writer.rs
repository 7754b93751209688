//! Writes changed records to the sled database, or builds a new one. All these functions block.

use std::path::Path;
use std::sync::Arc;
use std::{io, mem};

use modrack_protocol::module::memory::Records;

use super::folder::{self, MARKER, STORE, StateFolder};
use super::format::{self, CommitHeader, KeyEdit};
use super::sled_files::{SledFiles, sync};
use super::{RecordsByOwner, access};

/// A commit is split into batches of at most this size, unless one owner alone needs more. It is
/// the largest batch that sled was seen to take 200,000 times without a deadlock.
const BATCH_BYTES: usize = 1_000_000;
/// sled's file grows by segments of this size.
const SEGMENT_BYTES: u64 = 512 << 10;

/// The sizes that a successful commit reports.
#[derive(Clone, Copy, Debug, Default)]
pub struct WriteSizes {
    /// The bytes of the keys and values that were given to sled.
    pub bytes: u64,
    /// The size of sled's main file after the commit.
    pub disk_bytes: u64,
}

/// Keeps a sled database equal to its own copy of the records.
pub struct StoreWriter {
    folder: Arc<StateFolder>,
    /// This writer's number, from [`StateFolder::next_writer`].
    number: u64,
    contents: RecordsByOwner,
    /// A database that is known to hold `contents`. There is none after a failure, so the next
    /// commit builds a new one. The old one cannot be trusted: sled refuses further writes, and
    /// after a failed fsync the file may return data that never reached the disk.
    live: Option<(SledFiles, CommitHeader)>,
}

impl StoreWriter {
    /// Takes over from any earlier writer. Its first commit builds a new sled database.
    pub fn new(folder: Arc<StateFolder>, contents: RecordsByOwner) -> Self {
        Self { number: folder.next_writer(), folder, contents, live: None }
    }

    /// Continues with the existing sled database, if it opens and still has the header that was
    /// checked.
    pub fn resume(&mut self, head: CommitHeader) {
        self.live = match SledFiles::open(&self.folder.path.join(STORE)) {
            Ok(sled_files) if sled_files.contains(&head.edit()).unwrap_or(false) => {
                Some((sled_files, head))
            }
            _ => None,
        };
    }

    /// Stores the owners in `changed`, each of which comes with all its records. An owner without
    /// records is removed.
    pub fn commit(&mut self, changed: RecordsByOwner) -> io::Result<WriteSizes> {
        // The cause is looked for on this thread, because the store's actor must not block.
        self.try_commit(changed).map_err(|error| access::explain(&self.folder.path, error))
    }

    fn try_commit(&mut self, changed: RecordsByOwner) -> io::Result<WriteSizes> {
        let mut before = RecordsByOwner::new();
        for (owner, records) in &changed {
            let old = if records.is_empty() {
                self.contents.remove(owner)
            } else {
                self.contents.insert(owner.clone(), records.clone())
            };
            if let Some(old) = old {
                before.insert(owner.clone(), old);
            }
        }
        let (sled_files, head, bytes) = match self.live.take() {
            Some((sled_files, mut head)) => {
                let mark = |generation| self.folder.mark(self.number, generation);
                let bytes = self.write(&sled_files, &mut head, &before, &changed, mark)?;
                (sled_files, head, bytes)
            }
            None => self.rebuild()?,
        };
        let written = WriteSizes { bytes, disk_bytes: sled_files.size() };
        self.live = Some((sled_files, head));
        Ok(written)
    }

    /// Writes the differences between `before` and `after`, and returns the number of bytes.
    ///
    /// An owner is never split between batches, so a crash cannot leave half of its save. `synced`
    /// is called with each batch's generation once that batch is on the disk.
    fn write(
        &self,
        sled_files: &SledFiles,
        head: &mut CommitHeader,
        before: &RecordsByOwner,
        after: &RecordsByOwner,
        synced: impl Fn(u64) -> io::Result<()>,
    ) -> io::Result<u64> {
        let mut total = 0;
        let mut send = |mut batch: Vec<KeyEdit>, seals| {
            let head = CommitHeader { generation: self.folder.next_generation(), seals };
            batch.push(head.edit());
            total += size(&batch) as u64;
            sled_files.write(batch)?;
            synced(head.generation).map(|()| head)
        };
        let mut batch = Vec::new();
        let mut batch_bytes = 0;
        let nothing = Records::new();
        for (owner, new) in after {
            // If this owner does not fit, the batch goes out with the sum from before its edits.
            let seals_without = head.seals;
            let edits =
                format::edits(owner, before.get(owner).map_or(&nothing, |old| old), new, head);
            if !batch.is_empty() && batch_bytes + size(&edits) > BATCH_BYTES {
                send(mem::take(&mut batch), seals_without)?;
                batch_bytes = 0;
            }
            batch_bytes += size(&edits);
            batch.extend(edits);
        }
        *head = send(batch, head.seals)?;
        Ok(total)
    }

    /// Builds a new sled database from `contents`, swaps it in and opens it.
    fn rebuild(&self) -> io::Result<(SledFiles, CommitHeader, u64)> {
        let path = self.folder.prepare(self.number)?;
        let built = self.build(&path).and_then(|(head, bytes)| {
            self.folder.swap(self.number, &path, head.generation)?;
            Ok((SledFiles::open(&self.folder.path.join(STORE))?, head, bytes))
        });
        if built.is_err() {
            // An unfinished database would only take up room on a disk that may be full.
            folder::remove(&path);
        }
        built
    }

    /// Writes all of `contents` to a new database at `path`, and closes and syncs it.
    fn build(&self, path: &Path) -> io::Result<(CommitHeader, u64)> {
        self.check_room()?;
        let sled_files = SledFiles::open(path)?;
        let mut head = CommitHeader::default();
        let bytes =
            self.write(&sled_files, &mut head, &RecordsByOwner::new(), &self.contents, |_| Ok(()))?;
        drop(sled_files);
        sync(&path.join("conf"))?;
        sync(path)?;
        Ok((head, bytes))
    }

    /// Fails if a new database cannot fit on the disk. Without this check, a retry every few
    /// seconds would wear out flash memory with writes that cannot succeed.
    fn check_room(&self) -> io::Result<()> {
        let values = self.contents.values().flat_map(|records| records.values());
        let least = SEGMENT_BYTES + values.map(|value| value.len() as u64).sum::<u64>();
        match rustix::fs::statvfs(&self.folder.path) {
            Ok(disk) if disk.f_blocks > 0 && disk.f_bfree.saturating_mul(disk.f_frsize) < least => {
                Err(rustix::io::Errno::NOSPC.into())
            }
            _ => Ok(()),
        }
    }

    /// Closes sled and syncs the marker, so that the next start would notice the loss of even the
    /// last commit.
    pub fn close(self) {
        if self.live.is_some() {
            sync(&self.folder.path.join(MARKER)).ok();
        }
    }
}

fn size(edits: &[KeyEdit]) -> usize {
    edits.iter().map(|(key, value)| key.len() + value.as_ref().map_or(0, Vec::len)).sum()
}
