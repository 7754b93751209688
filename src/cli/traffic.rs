//! `watch` and `capture`: a port's traffic as it happens.

use std::fs::File;
use std::io::{BufRead, BufReader, ErrorKind, IsTerminal, Read, Write};
use std::num::NonZeroU64;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Context;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::mpsc;

use super::pcapng::Pcapng;
use crate::api::TrafficEntry;
use crate::client::{Client, port_path};
use crate::output::exit::Exit;
use crate::output::{escaped, lines};

/// The limit on one line of JSON from the rack. The longest frame makes a much shorter line.
const MAX_LINE: u64 = 64 << 10;
/// How many entries are read ahead. It is few, so that any backlog stays in the rack, which reports
/// the entries that it has to drop.
const LINES_AHEAD: usize = 64;

#[derive(clap::Args)]
struct TrafficSource {
    /// The module's name
    module: String,
    /// The port's name
    port: String,
    /// Stop after this many frames and events
    #[arg(long, short = 'n')]
    count: Option<NonZeroU64>,
    /// Stop after this long, such as 30s or 8h
    #[arg(long = "for", value_name = "TIME", value_parser = humantime::parse_duration)]
    span: Option<Duration>,
    #[command(flatten)]
    client: Client,
}

fn print_notice(notice: String) {
    write!(std::io::stderr(), "{}", lines([notice])).ok();
}

/// Reads the entries on a thread of its own, so that a quiet port does not delay `--for` or Ctrl-C.
fn entries(stream: impl Read + Send + 'static) -> mpsc::Receiver<std::io::Result<TrafficEntry>> {
    let (sender, receiver) = mpsc::channel(LINES_AHEAD);
    let mut stream = BufReader::new(stream);
    std::thread::spawn(move || {
        loop {
            let mut line = String::new();
            let entry = match stream.by_ref().take(MAX_LINE).read_line(&mut line) {
                Ok(0) => return,
                read => read.and_then(|_| Ok(serde_json::from_str(&line)?)),
            };
            if sender.blocking_send(entry).is_err() {
                return;
            }
        }
    });
    receiver
}

impl TrafficSource {
    fn open(&self) -> anyhow::Result<impl Read + Send + 'static> {
        self.client.stream(&format!("{}/traffic", port_path(&self.module, &self.port)))
    }

    /// Renders each entry and writes it to `out` in one piece, until a limit, a signal or the end
    /// of the stream. Returns how many entries were written.
    fn follow(
        &self,
        stream: impl Read + Send + 'static,
        mut out: File,
        mut render: impl FnMut(&TrafficEntry) -> anyhow::Result<Vec<u8>>,
    ) -> anyhow::Result<u64> {
        // Signals are caught only when writing to a file. A write to a pipe can block for ever, and
        // the signals must then still be able to kill the process.
        let to_file = out.metadata()?.is_file();
        tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
            let mut signals = Vec::new();
            if to_file {
                signals.push(signal(SignalKind::interrupt())?);
                signals.push(signal(SignalKind::terminate())?);
            }
            let mut interrupted = std::future::poll_fn(|cx| {
                let came = signals.iter_mut().any(|signal| signal.poll_recv(cx).is_ready());
                if came { std::task::Poll::Ready(()) } else { std::task::Poll::Pending }
            });
            let mut over = std::pin::pin!(tokio::time::sleep(self.span.unwrap_or(Duration::MAX)));
            let mut entries = entries(stream);
            let mut count = 0;
            print_notice(format!("watching {}/{}", self.module, self.port));
            while self.count.is_none_or(|limit| count < limit.get()) {
                let entry = tokio::select! {
                    () = &mut interrupted => break,
                    () = &mut over => break,
                    entry = entries.recv() => entry,
                };
                let Some(entry) = entry else {
                    print_notice(
                        "the port was removed, or the rack has stopped or wants another token"
                            .to_owned(),
                    );
                    break;
                };
                let entry = entry.map_err(|error| {
                    Exit::Unreachable.because(escaped(&format!("the watch broke off: {error}")))
                })?;
                match out.write_all(&render(&entry)?) {
                    Err(error) if error.kind() == ErrorKind::BrokenPipe => break,
                    written => written.context("cannot write the traffic")?,
                }
                count += 1;
            }
            Ok(count)
        })
    }
}

/// Standard output without its line buffer, which would split a packet at a line feed byte.
fn standard_output() -> std::io::Result<File> {
    Ok(std::io::stdout().as_fd().try_clone_to_owned()?.into())
}

#[derive(clap::Args)]
pub struct WatchCommand {
    /// Show bytes as characters [default: on an ASCII port]
    #[arg(long, conflicts_with = "hex")]
    ascii: bool,
    /// Show bytes in hex [default: on any other]
    #[arg(long)]
    hex: bool,
    #[command(flatten)]
    source: TrafficSource,
}

impl WatchCommand {
    pub fn run(self) -> anyhow::Result<()> {
        let render = |entry: &TrafficEntry| {
            let json = self.source.client.wants_json();
            let line = if json { serde_json::to_string(entry)? } else { self.line(entry) };
            Ok(lines([line]).into_bytes())
        };
        self.source.follow(self.source.open()?, standard_output()?, render).map(drop)
    }

    /// One entry as a line of text: the time, the direction, `!` for a fault, and the details.
    fn line(&self, entry: &TrafficEntry) -> String {
        let TrafficEntry { time, kind, text, .. } = entry;
        let time = time.split_once('T').map_or(time.as_str(), |(_date, time)| time);
        let direction = if entry.content.is_some() { kind.to_uppercase() } else { "--".to_owned() };
        let as_characters = self.ascii || !self.hex && entry.protocol.as_deref() == Some("ascii");
        let bytes = if as_characters { &entry.ascii } else { &entry.hex };
        // On a text port the description can be the same as the characters. Show them only once.
        let bytes = Some(bytes).filter(|&bytes| !bytes.is_empty() && bytes != text);
        let client = entry.client.as_ref().filter(|_| entry.content.is_some());
        let columns = Vec::from_iter(client.into_iter().chain(bytes).chain([text]).cloned());
        format!("{time} {direction} {} {}", if entry.fault { '!' } else { ' ' }, columns.join("  "))
    }
}

#[derive(clap::Args)]
pub struct CaptureCommand {
    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    source: TrafficSource,
    /// The pcapng file to write, or - for standard output
    file: PathBuf,
}

impl CaptureCommand {
    pub fn run(self) -> anyhow::Result<()> {
        let source = &self.source;
        let name = escaped(&self.file.to_string_lossy());
        let piped = self.file == Path::new("-");
        if source.client.wants_json() {
            return Err(Exit::Usage.because("a capture is pcapng; for JSON, use `watch --json`"));
        } else if piped && std::io::stdout().is_terminal() {
            return Err(Exit::Usage.because("a capture is binary; name a file, or pipe it"));
        } else if !piped {
            super::stored::may_replace(&self.file, self.force)?;
        }
        // Connect before opening the file, so that a wrong port name does not erase an earlier
        // capture.
        let stream = source.open()?;
        let mut options = File::options();
        options.write(true).create(true).truncate(true).create_new(!self.force);
        let out = if piped { standard_output() } else { options.open(&self.file) };
        let mut out = out.with_context(|| format!("cannot write {name}"))?;
        let mut pcapng = Pcapng::new(&format!("{}/{}", source.module, source.port))?;
        out.write_all(&pcapng.take()).with_context(|| format!("cannot write {name}"))?;
        let count = source.follow(stream, out, |entry| pcapng.packet(entry))?;
        print_notice(format!("packets captured: {count}"));
        Ok(())
    }
}
