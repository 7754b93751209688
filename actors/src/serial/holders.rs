//! Finds out from `/proc` who has a device open or locked. It never opens the device, because that
//! would raise the RTS of whoever uses it.

use std::collections::BTreeMap;
use std::fmt;
use std::fs::{self, Metadata};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use serde::Serialize;

/// A process that has a device open.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Holder {
    /// The process's number.
    pub pid: u32,
    /// The program's name, or `None` if this user may not see the process.
    pub program: Option<String>,
    /// Whether the process has locked the device with `flock`, as modrack does.
    pub has_lock: bool,
}

impl fmt::Display for Holder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.program {
            Some(program) => write!(f, "{program} (process {})", self.pid),
            None => write!(f, "process {}", self.pid),
        }
    }
}

fn holder(proc: &Path, pid: u32, has_lock: bool) -> Holder {
    let name = fs::read(proc.join(format!("{pid}/comm"))).ok();
    let program = name.map(|name| String::from_utf8_lossy(&name).trim_end().to_owned());
    Holder { pid, program, has_lock }
}

/// The locks of all files, as far as this process can see them. Those of other containers are
/// hidden.
pub struct Locks {
    proc: PathBuf,
    text: String,
}

impl Locks {
    pub fn read(proc: &Path) -> Self {
        let text = fs::read_to_string(proc.join("locks")).unwrap_or_default();
        Self { proc: proc.to_owned(), text }
    }

    /// The processes that have locked the file. A line reads like
    /// `3: FLOCK  ADVISORY  WRITE 612 00:05:93 0 EOF`, with the process and then the file system
    /// and the inode. A process that only waits for a lock has `->` as its second word.
    pub fn holders(&self, file: &Metadata) -> impl Iterator<Item = Holder> {
        let major = rustix::fs::major(file.dev());
        let minor = rustix::fs::minor(file.dev());
        let wanted = format!("{major:02x}:{minor:02x}:{}", file.ino());
        self.text.lines().filter_map(move |line| match *Vec::from_iter(line.split_whitespace()) {
            [_, "FLOCK", _, _, pid, inode, ..] if inode == wanted => {
                Some(holder(&self.proc, pid.parse().ok()?, true))
            }
            _ => None,
        })
    }
}

/// The processes that have each file under `/dev` open. Only root sees those of other users.
pub fn open_devices(proc: &Path) -> BTreeMap<PathBuf, Vec<Holder>> {
    let mut devices = BTreeMap::<PathBuf, Vec<Holder>>::new();
    for process in fs::read_dir(proc).into_iter().flatten().flatten() {
        let Some(pid) = process.file_name().to_str().and_then(|name| name.parse().ok()) else {
            continue;
        };
        let descriptors = fs::read_dir(process.path().join("fd")).into_iter().flatten().flatten();
        let files = descriptors.filter_map(|entry| fs::read_link(entry.path()).ok());
        for file in files.filter(|file| file.starts_with("/dev")) {
            let holders = devices.entry(file).or_default();
            if holders.last().is_none_or(|last| last.pid != pid) {
                holders.push(holder(proc, pid, false));
            }
        }
    }
    devices
}
