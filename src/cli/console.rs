//! `modrack console`, which passes keys to the rack and prints what comes back. The rack draws the
//! menus.

use std::io::{self, IsTerminal, Read, Write};
use std::os::unix::net::UnixStream;

use anyhow::Context;
use futures_util::future::select_all;
use rustix::process::Signal;
use rustix::termios::{self, InputModes, OptionalActions, QueueSelector, Termios};
use tokio::io::AsyncWriteExt;
use tokio::signal::unix::{SignalKind, signal};

use crate::api::console::{END_OF_SESSION, PROTOCOL};
use crate::client::{Client, module_path};
use crate::console::ByteStream;
use crate::output::exit::Exit;

/// The signals that are sent to end a program and can be caught. They are caught so that the
/// terminal's settings can be put back first.
const SIGNALS: [Signal; 7] = [
    Signal::HUP,
    Signal::INT,
    Signal::QUIT,
    Signal::TERM,
    Signal::USR1,
    Signal::USR2,
    Signal::ALARM,
];
/// A shell reports a program that a signal ended as this exit code plus the signal's number.
const SIGNALLED: i32 = 128;
/// The Esc key twice, which ends a session at once. Closing half of the connection would end it
/// too, but a proxy then closes the other half, and the last output is lost.
const LEAVE: &[u8] = b"\x1b\x1b";

#[derive(clap::Args)]
pub struct ConsoleCommand {
    /// The module's name
    module: String,
    #[command(flatten)]
    client: Client,
}

/// Holds the settings that the terminal had, and puts them back when dropped.
struct RawMode(Termios);

impl RawMode {
    /// Puts the terminal in raw mode. Returns `None` if standard input is not a terminal.
    fn enter() -> io::Result<Option<Self>> {
        if !io::stdin().is_terminal() {
            return Ok(None);
        }
        let before = termios::tcgetattr(io::stdin())?;
        let mut raw = before.clone();
        raw.make_raw();
        // Keep flow control, so that Ctrl-S and Ctrl-Q still stop and resume the screen. Keep the
        // output modes too, so that lines printed through `tee` or `less` still start at the left.
        raw.input_modes |= before.input_modes & InputModes::IXON;
        raw.output_modes = before.output_modes;
        termios::tcsetattr(io::stdin(), OptionalActions::Now, &raw)?;
        Ok(Some(Self(before)))
    }
}

impl Drop for RawMode {
    fn drop(&mut self) {
        // Discard unread input, so that the shell does not run the rest of a paste as commands.
        termios::tcflush(io::stdin(), QueueSelector::IFlush).ok();
        termios::tcsetattr(io::stdin(), OptionalActions::Now, &self.0).ok();
    }
}

impl ConsoleCommand {
    pub fn run(self) -> anyhow::Result<()> {
        let path = format!("{}/console", module_path(&self.module));
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let ended = runtime.block_on(async {
            relay(with_blocking_end(self.client.upgrade(&path, PROTOCOL).await?)?).await
        });
        // Do not wait for the output thread, which may be blocked on a stopped terminal.
        runtime.shutdown_background();
        match ended? {
            Some(signal) => std::process::exit(SIGNALLED + signal.as_raw()),
            None => Ok(()),
        }
    }
}

/// Joins the connection to a socket that two threads can read and write at the same time, which a
/// TLS stream does not allow. The terminal needs those threads, because it blocks.
fn with_blocking_end(rack: Box<dyn ByteStream>) -> io::Result<UnixStream> {
    let (blocking, ours) = UnixStream::pair()?;
    ours.set_nonblocking(true)?;
    let (mut keys, mut screen) = tokio::net::UnixStream::from_std(ours)?.into_split();
    let (mut from_rack, mut to_rack) = tokio::io::split(rack);
    // Each direction has its own task, so that a failed write does not lose the last output.
    tokio::spawn(async move { tokio::io::copy(&mut keys, &mut to_rack).await });
    tokio::spawn(async move {
        tokio::io::copy(&mut from_rack, &mut screen).await.ok();
        screen.shutdown().await
    });
    Ok(blocking)
}

/// Passes bytes both ways until the session ends. Returns the signal that ended it, if one did.
async fn relay(rack: UnixStream) -> anyhow::Result<Option<Signal>> {
    // Catch the signals before the terminal is changed, so that no signal can leave it in raw mode.
    let listeners = SIGNALS.iter().map(|which| signal(SignalKind::from_raw(which.as_raw())));
    let mut listeners = listeners.collect::<io::Result<Vec<_>>>()?;
    let _raw = RawMode::enter().context("cannot set up the terminal")?;
    let mut keys = rack.try_clone()?;
    std::thread::spawn(move || {
        io::copy(&mut io::stdin(), &mut keys).ok();
        // At the end of the input, the rack acts on what it has received and ends the session.
        keys.write_all(LEAVE).ok();
    });
    let signalled = select_all(listeners.iter_mut().map(|listener| Box::pin(listener.recv())));
    tokio::select! {
        shown = tokio::task::spawn_blocking(|| show(rack)) => shown?.map(|()| None),
        (_, index, _) = signalled => Ok(SIGNALS.get(index).copied()),
    }
}

/// Copies the rack's output to the screen. The CR of each CR LF is left out, because the terminal's
/// driver adds its own and a file needs none.
fn show(mut rack: UnixStream) -> anyhow::Result<()> {
    let mut buffer = [0; 4096];
    let mut screen = io::stdout();
    let mut after_return = false;
    loop {
        let count = match rack.read(&mut buffer) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            Ok(0) | Err(_) => {
                return Err(Exit::Unreachable.because("\nthe rack closed the console"));
            }
            Ok(count) => count,
        };
        let bytes = &buffer[..count];
        let mut text = Vec::new();
        for &byte in bytes {
            // A CR is printed one byte late, when it is known that no line feed follows it.
            if after_return && byte != b'\n' {
                text.push(b'\r');
            }
            after_return = byte == b'\r';
            // Other control codes are dropped, so that the server cannot send escape sequences.
            if matches!(byte, b' '..=b'~' | b'\n' | b'\x08') {
                text.push(byte);
            }
        }
        match screen.write_all(&text).and_then(|()| screen.flush()) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => return Ok(()),
            written => written.context("cannot write to standard output")?,
        }
        if bytes.contains(&END_OF_SESSION) {
            return Ok(());
        }
    }
}
