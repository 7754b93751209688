//! The thread of one open device. It opens the device, switches RTS, watches the driver, and closes
//! the device. Its jobs run in the order in which they were given.

use std::io;
use std::os::fd::AsFd;
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::Duration;

use modrack_protocol::basics::Moment;
use modrack_protocol::basics::serial_line::{Keying, LineSettings};
use modrack_protocol::counters::{DriverReport, FaultCause};
use rustix::fs::FlockOperation;
use rustix::io::Errno;
use rustix::termios::{self, QueueSelector};
use tokio::sync::oneshot;
use tokio_serial::{DataBits, SerialStream, StopBits};

use super::attempts::{DeviceFile, in_use, not_serial};
use super::driver::{Driver, Tty};
use super::line_setup::{LineSetup, Purpose};
use super::shared::SharedDevice;
use super::transmitter::{Correction, Transmitter, Written};
use crate::{clock, sys};

/// Linux does not tell a program that another has changed a device, so the thread looks this often.
/// It reads the driver's counts of errors at the same time.
const CHECK_EVERY: Duration = Duration::from_secs(1);
/// How often RTS is looked at while modrack switches it. Another program's open jams the line for
/// at most this long.
const CHECK_RTS_EVERY: Duration = Duration::from_millis(100);

/// Something that the thread found, for the port to count and log.
#[derive(Debug, PartialEq, Eq)]
pub struct DriverFault {
    pub cause: FaultCause,
    pub count: u64,
    pub detail: String,
}

pub enum Job {
    RaiseRts(oneshot::Sender<io::Result<()>>),
    LowerRts(Option<Written>, oneshot::Sender<io::Result<()>>),
    ReadCts(oneshot::Sender<io::Result<bool>>),
    /// Closing can block too, so the port gives up its share of the device on this thread.
    Close(Arc<SharedDevice>, Option<Written>),
}

/// An open device, as its thread sees it. Dropping it switches the transmitter off.
pub struct OpenDevice {
    tty: Tty,
    transmitter: Transmitter,
    setup: LineSetup,
    /// The driver's counts when they were last read. They do not start from 0 at an open.
    error_counts: Option<[u32; 4]>,
}

impl OpenDevice {
    /// Opens and locks the device, and sets it up. It must run within a tokio runtime's context.
    pub fn open(
        path: &Path,
        file: &DeviceFile,
        line: &LineSettings,
        purpose: Purpose,
    ) -> io::Result<Self> {
        let device =
            open_stream(path, line).and_then(|stream| Self::set_up(stream, file, line, purpose));
        device.inspect_err(|error| file.remember(line, error))
    }

    fn set_up(
        stream: SerialStream,
        file: &DeviceFile,
        line: &LineSettings,
        purpose: Purpose,
    ) -> io::Result<Self> {
        let fd = Arc::new(SharedDevice::new(stream));
        match rustix::fs::flock(&fd, FlockOperation::NonBlockingLockExclusive) {
            Err(Errno::WOULDBLOCK) => return Err(in_use("another program")),
            locked => locked?,
        }
        let tty = Tty { fd, hardware: file.hardware.clone() };
        // A lock is on a file, and a container may have its own file for the same device. Exclusive
        // mode is on the device. It stops every open but root's, so root has to look for itself.
        if sys::is_exclusive(tty.fd.as_fd()).unwrap_or(false) && !tty.hardware.is_pseudo_terminal {
            return Err(in_use("another program"));
        }
        tty.make_exclusive();
        // Until it was made raw, the terminal echoed what it received. Some of that may be unsent.
        tty.discard_output();
        let mut transmitter = Transmitter::set_up(&tty, line)?;
        let setup =
            LineSetup::apply(&tty, line, purpose).inspect_err(|_| transmitter.close(&tty))?;
        // Bytes that came before the line was set would be mistaken for new ones.
        termios::tcflush(&tty.fd, QueueSelector::IFlush).ok();
        let error_counts = sys::error_counts(tty.fd.as_fd()).ok();
        Ok(Self { tty, transmitter, setup, error_counts })
    }

    /// The device, for its port to read and write.
    pub fn share(&self) -> Arc<SharedDevice> {
        self.tty.fd.clone()
    }

    pub fn report(&self) -> DriverReport {
        DriverReport {
            name: self.tty.hardware.driver.clone(),
            actual_baud: self.setup.actual_baud,
            keying: self.transmitter.keying(),
            transmitter: self.transmitter.describe(),
            counts_errors: self.error_counts.is_some(),
            differences: [self.setup.differences.clone(), self.transmitter.differences()].concat(),
            is_pseudo_terminal: self.tty.hardware.is_pseudo_terminal,
        }
    }

    /// Does the jobs until the port closes the device or is gone.
    pub fn serve(mut self, jobs: &Receiver<Job>, report: impl Fn(DriverFault)) {
        let keys_rts = self.transmitter.keying() == Keying::Modrack;
        let mut next_check = clock::now().next_multiple_of(CHECK_EVERY);
        let mut next_rts_check = if keys_rts { Moment::ORIGIN } else { next_check };
        loop {
            match jobs.recv_timeout(clock::until(next_check.min(next_rts_check))) {
                Ok(Job::RaiseRts(done)) => drop(done.send(self.transmitter.raise(&self.tty))),
                Ok(Job::LowerRts(written, done)) => {
                    done.send(self.transmitter.lower(&self.tty, written)).ok();
                }
                Ok(Job::ReadCts(done)) => {
                    done.send(self.tty.cts()).ok();
                    self.transmitter.keep_up(&self.tty);
                }
                Ok(Job::Close(_share, written)) => {
                    if let Some(written) = written {
                        self.transmitter.finish(&self.tty, written);
                    }
                    return self.read_error_counts(&report);
                }
                Err(RecvTimeoutError::Disconnected) => return,
                Err(RecvTimeoutError::Timeout) => {}
            }
            if clock::now() >= next_check {
                self.read_error_counts(&report);
                self.undo_changes(&report);
                next_check = clock::now().next_multiple_of(CHECK_EVERY);
            }
            if clock::now() >= next_rts_check {
                self.check_rts(&report);
                next_rts_check = if keys_rts { clock::now() + CHECK_RTS_EVERY } else { next_check };
            }
        }
    }

    fn read_error_counts(&mut self, report: &impl Fn(DriverFault)) {
        let Some(before) = &mut self.error_counts else { return };
        let Ok(counts) = sys::error_counts(self.tty.fd.as_fd()) else { return };
        let before = std::mem::replace(before, counts);
        for (index, cause) in FaultCause::COUNTED_BY_DRIVER.into_iter().enumerate() {
            let count = u64::from(counts[index].wrapping_sub(before[index]));
            if count > 0 {
                let detail = format!("at {} baud", self.setup.actual_baud);
                report(DriverFault { cause, count, detail });
            }
        }
    }

    /// Sets the device again if another program, such as `stty`, has changed it.
    fn undo_changes(&self, report: &impl Fn(DriverFault)) {
        // A rack that runs as root ends exclusive mode as it gives up on a device that is in use.
        self.tty.make_exclusive();
        let cause = FaultCause::OtherProgram;
        if let Some(detail) = self.setup.change(&self.tty) {
            self.tty.fd.change_settings(|| self.setup.set_again(&self.tty));
            report(DriverFault { cause, count: 1, detail });
        }
        if let Some(mode) = self.transmitter.rs485_mode().filter(|mode| mode.was_changed(&self.tty))
        {
            self.tty.fd.change_settings(|| mode.set_again(&self.tty));
            report(DriverFault { cause, count: 1, detail: "RS-485 mode had been changed".into() });
        }
    }

    fn check_rts(&mut self, report: &impl Fn(DriverFault)) {
        match self.transmitter.check(&self.tty) {
            Some(Correction::RtsWasOn) => {
                let detail = "RTS had been turned on".to_owned();
                report(DriverFault { cause: FaultCause::OtherProgram, count: 1, detail });
            }
            Some(Correction::PortWasLate) => {
                tracing::warn!(
                    "a serial port raised RTS and then sent nothing, so RTS was lowered"
                );
            }
            None => {}
        }
    }
}

impl Drop for OpenDevice {
    fn drop(&mut self) {
        self.transmitter.close(&self.tty);
        self.setup.undo(&self.tty);
        // Closing would not release the lock while a child process, between fork and exec, has a
        // copy of the descriptor.
        rustix::fs::flock(&self.tty.fd, FlockOperation::Unlock).ok();
    }
}

/// The one open of the device. tokio-serial takes a shared lock before it changes anything, and
/// then makes the terminal raw at once, which stops its echo.
fn open_stream(path: &Path, line: &LineSettings) -> io::Result<SerialStream> {
    let builder = tokio_serial::new(path.to_string_lossy(), line.baud.get())
        .data_bits(DataBits::try_from(line.data_bits).unwrap_or(DataBits::Eight))
        .stop_bits(if line.stop_bits == 2 { StopBits::Two } else { StopBits::One })
        // See `Tty::make_exclusive`.
        .exclusive(false);
    // Its errors keep only the description of the system's error number.
    SerialStream::open(&builder).map_err(|error| match (error.kind, error.description.as_str()) {
        (tokio_serial::ErrorKind::NoDevice, _) => in_use("another program"),
        (_, "Not a typewriter") => not_serial(),
        (_, "I/O error") => {
            io::Error::other("no serial hardware answers; `modrack ports` lists this PC's devices")
        }
        _ => error.into(),
    })
}
