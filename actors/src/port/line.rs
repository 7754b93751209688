//! Reading from a wire against a deadline, and putting a frame on it with RTS and CTS.

use std::io;
use std::time::Duration;

use futures_util::FutureExt;
use modrack_protocol::basics::Moment;
use modrack_protocol::basics::serial_line::{Keying, LineSettings, LineTiming, SendStep};
use modrack_protocol::port_config::WireConfig;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::CloseReason;
use super::wire::Wire;
use crate::clock::{self, Timer};

/// The most bytes in one read. This is room for many pipelined requests, and it limits the memory
/// that one client can use.
pub const READ_SIZE: usize = 1024;
/// A peer that takes no data for this long has stopped reading.
const WRITE_TIMEOUT: Duration = Duration::from_secs(10);
/// There is no way to wait for a modem line without blocking, so it is looked at this often.
const CTS_POLL: Duration = Duration::from_millis(1);

/// The first `count` bytes of `buffer`, or an error if `count` is 0. An unplugged adapter or a
/// closed pseudo-terminal reads as the end of a file, or as EIO.
pub fn bytes_read(buffer: &[u8], count: usize) -> io::Result<&[u8]> {
    let closed = || io::Error::new(io::ErrorKind::UnexpectedEof, "the other end closed");
    buffer.get(..count).filter(|bytes| !bytes.is_empty()).ok_or_else(closed)
}

/// How the sending of a frame ended.
#[derive(Debug, PartialEq, Eq)]
pub enum SendResult {
    /// The frame was written, and its last byte leaves the wire at this moment.
    Until(Moment),
    /// CTS did not come on in time, so nothing was sent.
    NoCts,
}

/// A wire together with its timer and its timing rules.
pub struct Line<W> {
    wire: W,
    timer: Timer,
    /// The line's settings if RTS or CTS is in use, and otherwise `None`.
    handshake: Option<LineSettings>,
    /// How long the driver waits before it sends, if it switches the transmitter.
    drivers_delay: Duration,
    pub timing: LineTiming,
}

impl<W: Wire> Line<W> {
    pub fn new(wire: W, timer: Timer, config: &WireConfig) -> Self {
        let line = config.line.keyed_by(wire.keying());
        let drivers_delay =
            if wire.keying() == Keying::Driver { line.rts_on } else { Duration::ZERO };
        let handshake = (config.is_serial() && (line.keys_rts() || line.use_cts)).then_some(line);
        Self { wire, timer, handshake, drivers_delay, timing: config.timing() }
    }

    pub fn wire(&mut self) -> &mut W {
        &mut self.wire
    }

    /// The next bytes, or `None` at the deadline. Bytes that are already there come first.
    pub async fn read<'a>(
        &mut self,
        buffer: &'a mut [u8],
        deadline: Option<Moment>,
    ) -> io::Result<Option<&'a [u8]>> {
        let count = match deadline {
            None => self.wire.read(buffer).await?,
            Some(deadline) => tokio::select! {
                biased;
                count = self.wire.read(buffer) => count?,
                slept = self.timer.sleep_until(deadline) => return slept.map(|()| None),
            },
        };
        bytes_read(buffer, count).map(Some)
    }

    pub async fn sleep_until(&self, deadline: Moment) -> io::Result<()> {
        self.timer.sleep_until(deadline).await
    }

    /// Sends `bytes` in one write, waiting up to `cts_timeout` for CTS if it is used.
    pub async fn send(
        &mut self,
        bytes: &[u8],
        cts_timeout: Duration,
    ) -> Result<SendResult, CloseReason> {
        Ok(self.send_if(bytes, cts_timeout, || true).await?.unwrap_or(SendResult::NoCts))
    }

    /// As [`Self::send`], but asks `wanted` after all the waiting, just before the bytes are
    /// written. The result is `None` if they were no longer wanted.
    pub async fn send_if(
        &mut self,
        bytes: &[u8],
        cts_timeout: Duration,
        wanted: impl Fn() -> bool,
    ) -> Result<Option<SendResult>, CloseReason> {
        let Some(settings) = &self.handshake else {
            if !wanted() {
                return Ok(None);
            }
            return Ok(Some(SendResult::Until(self.write(bytes).await?)));
        };
        let mut sent = Some(SendResult::NoCts);
        let mut given_up = false;
        for step in settings.send_steps(bytes.len()) {
            let is_written = matches!(sent, Some(SendResult::Until(_)));
            match step {
                SendStep::Rts(up) => self.wire.set_rts(up).await?,
                // After giving up, only the steps that set RTS are still carried out.
                _ if given_up => {}
                // The wire itself times the end of the frame, so a busy thread cannot delay it.
                SendStep::Wait(_) if is_written && self.wire.keying() == Keying::Modrack => {}
                SendStep::Wait(time) => self.sleep_until(clock::now() + time).await?,
                SendStep::AwaitCts => {
                    given_up = !self.await_cts(clock::now() + cts_timeout).await?
                }
                SendStep::Data if wanted() => {
                    sent = Some(SendResult::Until(self.write(bytes).await?))
                }
                SendStep::Data => {
                    sent = None;
                    given_up = true;
                }
            }
        }
        Ok(sent)
    }

    /// Returns whether CTS came on before `deadline`.
    async fn await_cts(&mut self, deadline: Moment) -> io::Result<bool> {
        while !self.wire.cts().await? {
            if clock::now() >= deadline {
                return Ok(false);
            }
            self.sleep_until(clock::now() + CTS_POLL).await?;
        }
        Ok(true)
    }

    /// Writes `bytes`, and returns when the last of them will have left. That moment is computed,
    /// because tokio-serial's `flush` would block the thread in `tcdrain`.
    async fn write(&mut self, bytes: &[u8]) -> Result<Moment, CloseReason> {
        let mut written = std::pin::pin!(self.wire.write_all(bytes));
        // Nearly every write finishes at once, so a timer is made only for one that does not.
        match written.as_mut().now_or_never() {
            Some(result) => result?,
            None => tokio::time::timeout(WRITE_TIMEOUT, written)
                .await
                .map_err(|_| CloseReason::Stalled)??,
        }
        Ok(clock::now() + self.drivers_delay + self.timing.transmit_time(bytes.len()))
    }
}
