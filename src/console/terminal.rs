//! Reads keys from the user's terminal and writes text to it. Only printable ASCII, CR, LF and
//! backspace are ever sent.

use std::collections::VecDeque;
use std::io;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::{Instant, timeout, timeout_at};

use super::keys::{Key, KeyDecoder};

/// An ESC byte that nothing follows for this long is the Esc key. It is the time of one character
/// at 50 baud.
const ESCAPE_TIMEOUT: Duration = Duration::from_millis(220);
/// The size of one read. It is small, so that a long paste gives other tasks a turn often.
const READ_BYTES: usize = 256;

/// Why a session is over. The error's text is the last line that the user sees.
#[derive(Debug, thiserror::Error)]
pub enum SessionEnd {
    /// The user left with a key or a command, or the input ended.
    #[error("Console closed. The module keeps running.")]
    Left,
    #[error("Console closed: no key was pressed for a long time.")]
    Idle,
    #[error("Console closed: the module was removed or replaced.")]
    ModuleGone,
    #[error("Console closed: the rack's token or its access rules have changed.")]
    AccessRevoked,
    #[error(transparent)]
    Lost(#[from] io::Error),
}

/// How long a session waits for the terminal.
#[derive(Clone, Copy)]
pub struct TerminalTimeouts {
    /// How long to wait for a key, while nothing is being shown.
    pub idle: Duration,
    /// How long to wait for the terminal to accept any output.
    pub stall: Duration,
}

/// The connection to a terminal, such as a TCP stream or a serial device.
pub trait ByteStream: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> ByteStream for T {}

/// The user's terminal. Output is buffered until [`Self::flush`] or [`Self::key`] sends it.
pub struct Terminal<'a> {
    stream: &'a mut dyn ByteStream,
    timeouts: TerminalTimeouts,
    decoder: KeyDecoder,
    last_input: Instant,
    keys: VecDeque<Key>,
    output: Vec<u8>,
}

/// Escapes text from a file, a device or the user, so that it is one line of printable ASCII. A
/// terminal that does not use UTF-8 could take the bytes of other characters for control codes.
pub fn escaped_ascii(text: impl ToString) -> String {
    let show = |c: char| match c {
        ' '..='~' => c.to_string(),
        _ => c.escape_default().to_string(),
    };
    text.to_string().chars().map(show).collect()
}

impl<'a> Terminal<'a> {
    /// `early` is what was read from the stream before the session began.
    pub fn new(stream: &'a mut dyn ByteStream, early: &[u8], timeouts: TerminalTimeouts) -> Self {
        let mut decoder = KeyDecoder::default();
        let keys = early.iter().filter_map(|&byte| decoder.take(byte)).collect();
        Self { stream, timeouts, decoder, last_input: Instant::now(), keys, output: Vec::new() }
    }

    /// Writes one or more whole lines.
    pub fn write_line(&mut self, text: impl AsRef<str>) {
        for line in text.as_ref().split('\n') {
            self.write_text(line);
            self.output.extend(b"\r\n");
        }
    }

    /// Writes part of a line.
    pub fn write_text(&mut self, text: &str) {
        self.output.extend(escaped_ascii(text).bytes());
    }

    /// Writes over the line that the cursor is on, and then goes `back` that many columns.
    pub fn overwrite(&mut self, text: &str, back: usize) {
        self.output.push(b'\r');
        self.write_text(text);
        self.output.extend(std::iter::repeat_n(b'\x08', back));
    }

    /// Sends all the buffered output.
    pub async fn flush(&mut self) -> Result<(), SessionEnd> {
        let stalled =
            || io::Error::new(io::ErrorKind::TimedOut, "the terminal has stopped reading");
        while !self.output.is_empty() {
            match timeout(self.timeouts.stall, self.stream.write(&self.output)).await {
                Ok(Ok(0)) | Err(_) => return Err(stalled().into()),
                Ok(written) => {
                    self.output.drain(..written?);
                }
            }
        }
        // A TLS stream may still hold the last bytes.
        Ok(timeout(self.timeouts.stall, self.stream.flush()).await.map_err(|_| stalled())??)
    }

    /// Tells the user why the session is over, unless the terminal is lost. Returns that reason, or
    /// the error if the terminal is lost meanwhile.
    pub async fn end_session(&mut self, ended: SessionEnd) -> SessionEnd {
        if !matches!(ended, SessionEnd::Lost(_)) {
            self.write_line(format!("\n{ended}"));
            if let Err(lost) = self.flush().await {
                return lost;
            }
        }
        ended
    }

    /// Sends what has been written, and waits for a key. Esc ends the session wherever it is
    /// pressed.
    pub async fn key(&mut self) -> Result<Key, SessionEnd> {
        self.flush().await?;
        self.next_key().await
    }

    /// Like [`Self::key`], but it sends nothing. No key is lost if the future is dropped.
    pub async fn next_key(&mut self) -> Result<Key, SessionEnd> {
        loop {
            match self.keys.pop_front() {
                Some(Key::Escape) => return Err(SessionEnd::Left),
                Some(key) => return Ok(key),
                None => self.read().await?,
            }
        }
    }

    /// Reads once from the stream, and queues the keys. The end of the input counts as Esc.
    async fn read(&mut self) -> Result<(), SessionEnd> {
        let mut bytes = [0; READ_BYTES];
        let in_sequence = self.decoder.is_in_sequence();
        let read = self.stream.read(&mut bytes);
        let read = if in_sequence {
            timeout_at(self.last_input + ESCAPE_TIMEOUT, read).await
        } else {
            timeout(self.timeouts.idle, read).await
        };
        match read {
            Err(_) if in_sequence => self.keys.extend(self.decoder.pause()),
            Err(_) => return Err(SessionEnd::Idle),
            Ok(Ok(0)) => self.keys.push_back(Key::Escape),
            Ok(count) => {
                let received = bytes.iter().take(count?);
                self.keys.extend(received.filter_map(|&byte| self.decoder.take(byte)));
                self.last_input = Instant::now();
            }
        }
        Ok(())
    }
}
