//! Decides whether a device may be opened now, without opening it.
//!
//! Linux raises RTS at every open, which switches a transmitter on for a moment. A port that fails
//! tries again ten times a second, and would jam its line if each try opened the device.

use std::fs::{self, Metadata};
use std::io;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;
use std::sync::Mutex;
use std::time::Duration;

use modrack_protocol::basics::Moment;
use modrack_protocol::basics::serial_line::LineSettings;
use tokio::sync::watch;

use super::holders::Locks;
use super::inventory::Hardware;
use crate::clock;
use crate::runtime::with_process_state;

/// How long a device is left alone after it has refused a port's settings. Other settings, or an
/// adapter that has been plugged in again, are tried at once.
const AFTER_REFUSED_SETTINGS: Duration = Duration::from_secs(60);
/// The same, after any other failure that was found only by opening the device.
const AFTER_OTHER_FAILURE: Duration = Duration::from_secs(5);
/// How long a process that is about to exit waits for its devices to be closed.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(3);

/// The device's number, and the inode of its file. An adapter gets a new file each time that it is
/// plugged in.
type DeviceId = (u64, u64);

struct Failure {
    device: DeviceId,
    line: LineSettings,
    error: (io::ErrorKind, String),
    until: Moment,
}

/// These belong to the process, because the next port on a device may be another module's.
static FAILURES: Mutex<Vec<Failure>> = Mutex::new(Vec::new());
/// The devices whose threads have been told to close them. A sender is dropped when that is done.
static CLOSING: Mutex<Vec<(DeviceId, watch::Receiver<()>)>> = Mutex::new(Vec::new());

/// The file of a device that is about to be opened.
#[derive(Clone)]
pub struct DeviceFile {
    metadata: Metadata,
    pub hardware: Hardware,
}

impl DeviceFile {
    /// Follows `path`. This is done for each open, because an adapter that is plugged in again may
    /// come back under another name. It may block.
    pub fn find(path: &Path) -> io::Result<Self> {
        let metadata = fs::metadata(path)?;
        if !metadata.file_type().is_char_device() {
            return Err(not_serial());
        }
        Ok(Self { hardware: Hardware::of(&metadata), metadata })
    }

    fn id(&self) -> DeviceId {
        (self.metadata.rdev(), self.metadata.ino())
    }

    /// Fails if someone has locked the device, or if it has just failed with these settings. It may
    /// block.
    pub fn check(&self, line: &LineSettings) -> io::Result<()> {
        with_process_state(&FAILURES, |failures| {
            failures.retain(|failure| clock::now() < failure.until);
            match failures.iter().find(|f| f.device == self.id() && f.line == *line) {
                Some(Failure { error: (kind, text), .. }) => {
                    Err(io::Error::new(*kind, text.clone()))
                }
                None => Ok(()),
            }
        })?;
        match Locks::read(Path::new("/proc")).holders(&self.metadata).next() {
            None => Ok(()),
            Some(holder) if holder.pid == std::process::id() => Err(in_use("another port")),
            Some(holder) => Err(in_use(holder)),
        }
    }

    /// Records a failure that was found only by opening the device.
    pub fn remember(&self, line: &LineSettings, error: &io::Error) {
        // Opening a pseudo-terminal does no harm, and its numbers soon belong to another one.
        if self.hardware.is_pseudo_terminal {
            return;
        }
        let wait = match error.kind() {
            // These two stop the open before it reaches the driver.
            io::ErrorKind::NotFound | io::ErrorKind::PermissionDenied => return,
            io::ErrorKind::Unsupported => AFTER_REFUSED_SETTINGS,
            _ => AFTER_OTHER_FAILURE,
        };
        let failure = Failure {
            device: self.id(),
            line: line.clone(),
            error: (error.kind(), error.to_string()),
            until: clock::now() + wait,
        };
        with_process_state(&FAILURES, |failures| failures.push(failure));
    }

    /// Records that the device is being closed, until the sender of `closed` is dropped.
    pub fn note_closing(&self, closed: watch::Receiver<()>) {
        with_process_state(&CLOSING, |closing| {
            closing.retain(|(_, closed)| closed.has_changed().is_ok());
            closing.push((self.id(), closed));
        });
    }

    /// Waits until the device's last user in this process has closed it.
    pub async fn until_closed(&self) {
        wait_for_closing(|device| device == self.id()).await;
    }
}

/// Waits until every device that is being closed has its transmitter off and its driver as it was.
/// Call it before the process exits. It gives up on a driver that hangs.
pub async fn all_closed() {
    tokio::time::timeout(CLOSE_TIMEOUT, wait_for_closing(|_| true)).await.ok();
}

async fn wait_for_closing(is_wanted: impl Fn(DeviceId) -> bool) {
    let closing = with_process_state(&CLOSING, |closing| closing.clone());
    for (_, mut closed) in closing.into_iter().filter(|(device, _)| is_wanted(*device)) {
        closed.changed().await.ok();
    }
}

pub fn in_use(holder: impl std::fmt::Display) -> io::Error {
    io::Error::new(io::ErrorKind::ResourceBusy, format!("{holder} has it locked"))
}

pub fn not_serial() -> io::Error {
    io::Error::other("it is not a serial device; `modrack ports` lists those of this PC")
}
