//! An open serial device, as its port sees it. Nothing here blocks.

use std::io;
use std::path::Path;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::mpsc::{self, Sender};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use modrack_protocol::basics::serial_line::{Keying, LineSettings};
use modrack_protocol::counters::DriverReport;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::{oneshot, watch};
use tokio_serial::SerialStream;

use super::attempts::DeviceFile;
use super::device_thread::{DriverFault, Job, OpenDevice};
use super::error_marks::MarkedInput;
use super::line_setup::Purpose;
use super::shared::SharedDevice;
use super::transmitter::Written;
use crate::{clock, runtime};

/// The port fails if a call to the driver takes this much longer than it should. A USB driver gives
/// up on its adapter after 5 s.
const DRIVER_TIMEOUT: Duration = Duration::from_secs(15);
/// The device's thread only makes system calls and logs.
const STACK_SIZE: usize = 256 * 1024;

/// The way to a device's thread. Dropping it makes the thread close the device.
struct ThreadHandle {
    /// The port waits for each job before it gives the next, so at most two are in the queue.
    jobs: Sender<Job>,
    file: DeviceFile,
    closed: watch::Receiver<()>,
}

impl Drop for ThreadHandle {
    fn drop(&mut self) {
        self.file.note_closing(self.closed.clone());
    }
}

/// An open and locked serial device.
pub struct SerialDevice {
    /// This is `None` only while the device is being dropped.
    shared: Option<Arc<SharedDevice>>,
    thread: ThreadHandle,
    line: LineSettings,
    /// The latest bytes that were written, unless RTS has been lowered after them.
    written: Option<Written>,
    /// Only on a device for text.
    marked_input: Option<MarkedInput>,
    pub report: DriverReport,
}

impl SerialDevice {
    /// Opens the device and sets it up. The device's thread calls `on_fault` for what it finds.
    pub async fn open(
        path: &Path,
        line: &LineSettings,
        purpose: Purpose,
        on_fault: impl Fn(DriverFault) + Send + 'static,
    ) -> io::Result<Self> {
        let path = path.to_owned();
        let (path, file) =
            runtime::run_blocking(|| DeviceFile::find(&path).map(|file| (path, file))).await??;
        in_time(Duration::ZERO, file.until_closed()).await?;
        let (checked, settings) = (file.clone(), line.clone());
        runtime::run_blocking(move || checked.check(&settings)).await??;

        let (jobs, waiting) = mpsc::channel();
        let (until_closed, closed) = watch::channel(());
        let (opened, result) = oneshot::channel();
        let thread = ThreadHandle { jobs, file: file.clone(), closed };
        let settings = line.clone();
        let runtime = tokio::runtime::Handle::current();
        let work = move || {
            let _until_closed = until_closed;
            let device = {
                let _context = runtime.enter();
                OpenDevice::open(&path, &file, &settings, purpose)
            };
            match device {
                Ok(device) => {
                    opened.send(Ok((device.share(), device.report()))).ok();
                    device.serve(&waiting, on_fault);
                }
                Err(error) => drop(opened.send(Err(error))),
            }
        };
        std::thread::Builder::new().name("serial".into()).stack_size(STACK_SIZE).spawn(work)?;
        let (shared, report) = answer(Duration::ZERO, result).await?;
        Ok(Self {
            shared: Some(shared),
            thread,
            line: line.clone(),
            written: None,
            marked_input: (purpose == Purpose::Text).then(MarkedInput::default),
            report,
        })
    }

    /// Raises RTS, or lowers it once everything that was written has gone and `rts_off` has passed.
    /// It does nothing unless modrack switches the transmitter.
    pub async fn set_rts(&mut self, up: bool) -> io::Result<()> {
        if self.report.keying != Keying::Modrack {
            return Ok(());
        }
        if up {
            return self.ask(Duration::ZERO, Job::RaiseRts).await;
        }
        let written = self.written.take();
        let sending = written.map_or(Duration::ZERO, |written| clock::until(written.ends_at));
        self.ask(sending + self.line.rts_off, |done| Job::LowerRts(written, done)).await
    }

    pub async fn cts(&self) -> io::Result<bool> {
        self.ask(Duration::ZERO, Job::ReadCts).await
    }

    /// Gives the thread a job that should take `expected`, and waits for its result.
    async fn ask<T>(
        &self,
        expected: Duration,
        job: impl FnOnce(oneshot::Sender<io::Result<T>>) -> Job,
    ) -> io::Result<T> {
        let (done, result) = oneshot::channel();
        self.thread.jobs.send(job(done)).ok();
        answer(expected, result).await
    }

    fn poll_stream<T>(
        &self,
        cx: &mut Context,
        poll: impl FnOnce(Pin<&mut SerialStream>, &mut Context) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        self.shared.as_ref().map_or(Poll::Pending, |shared| shared.poll(cx, poll))
    }
}

async fn in_time<T>(expected: Duration, work: impl Future<Output = T>) -> io::Result<T> {
    let message = "the driver does not answer; unplug the adapter and plug it in again";
    let result = tokio::time::timeout(expected + DRIVER_TIMEOUT, work).await;
    result.map_err(|_| io::Error::new(io::ErrorKind::TimedOut, message))
}

async fn answer<T>(expected: Duration, result: oneshot::Receiver<io::Result<T>>) -> io::Result<T> {
    in_time(expected, result).await?.map_err(|_| io::Error::other("the device's thread failed"))?
}

impl Drop for SerialDevice {
    fn drop(&mut self) {
        if let Some(shared) = self.shared.take() {
            self.thread.jobs.send(Job::Close(shared, self.written)).ok();
        }
    }
}

impl AsyncRead for SerialDevice {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        loop {
            let Some(input) = &mut self.marked_input else {
                return self.poll_stream(cx, |stream, cx| stream.poll_read(cx, buffer));
            };
            if let Some(result) = input.take(buffer) {
                return Poll::Ready(result);
            }
            let mut room = [0; 256];
            let mut marked = ReadBuf::new(&mut room);
            ready!(self.poll_stream(cx, |stream, cx| stream.poll_read(cx, &mut marked)))?;
            match &mut self.marked_input {
                Some(input) if !marked.filled().is_empty() => input.push(marked.filled()),
                _ => return Poll::Ready(Ok(())),
            }
        }
    }
}

impl AsyncWrite for SerialDevice {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let length = ready!(self.poll_stream(cx, |stream, cx| stream.poll_write(cx, bytes)))?;
        if !self.report.is_pseudo_terminal || self.report.keying == Keying::Modrack {
            let is_delayed = self.report.keying == Keying::Driver;
            let earliest =
                clock::now() + if is_delayed { self.line.rts_on } else { Duration::ZERO };
            let start = self.written.unwrap_or_default().ends_at.max(earliest);
            let ends_at = start + self.line.timing().transmit_time(length);
            self.written = Some(Written { length, ends_at });
        }
        Poll::Ready(Ok(length))
    }

    /// The stream's own flush blocks the thread.
    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
