//! Sets up the log on standard error, and the runtime that a logged command runs in.

mod journal;

use std::io::IsTerminal;

use anyhow::Context;
use tracing::Level;
use tracing_subscriber::EnvFilter;
use tracing_subscriber::filter::{FilterExt, filter_fn};
use tracing_subscriber::fmt::writer::BoxMakeWriter;
use tracing_subscriber::prelude::*;

use crate::traces;

/// How many lines may wait for a slow reader of the log. Further lines are dropped, because a full
/// pipe must never stop a port.
const MAX_LINES_WAITING: usize = 8192;

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

#[derive(Debug, clap::Args)]
pub struct LogOptions {
    /// How log lines are written
    #[arg(long, env = "MODRACK_LOG_FORMAT", default_value = "text")]
    log_format: LogFormat,
    /// The least severe level to log: error, warn, info or debug
    #[arg(long, env = "MODRACK_LOG", value_name = "LEVEL")]
    log: Option<String>,
}

impl LogOptions {
    /// Runs `work` in an actix system, with logging set up around it. `default_level` applies if
    /// the user has chosen no level.
    ///
    /// An error does not go through the log, which could filter it out or drop it. The caller
    /// prints it, and its text is ready for the journal if that is where it will go.
    pub fn run(
        self,
        default_level: &str,
        work: impl Future<Output = anyhow::Result<()>>,
    ) -> anyhow::Result<()> {
        let to_journal = journal::is_connected();
        match self.run_logged(default_level, to_journal, work) {
            Err(error) if to_journal => {
                let lines = journal::with_priority(Level::ERROR, &format!("{error:#}"));
                Err(anyhow::anyhow!("{}", lines.trim_end()))
            }
            done => done,
        }
    }

    fn run_logged(
        self,
        default_level: &str,
        to_journal: bool,
        work: impl Future<Output = anyhow::Result<()>>,
    ) -> anyhow::Result<()> {
        let filter =
            EnvFilter::try_new(self.log.as_deref().unwrap_or(default_level)).context("--log")?;
        let (writer, _flushes_when_dropped) =
            tracing_appender::non_blocking::NonBlockingBuilder::default()
                .buffered_lines_limit(MAX_LINES_WAITING)
                .thread_name("log")
                .finish(std::io::stderr());
        let writer = if to_journal {
            BoxMakeWriter::new(journal::JournalOutput(writer))
        } else {
            BoxMakeWriter::new(writer)
        };
        let log = tracing_subscriber::fmt::layer().with_writer(writer).with_target(false);
        let log = match self.log_format {
            // The journal shows its own time before each line. JSON keeps its `timestamp` field,
            // because the programs that read it expect the same fields everywhere.
            LogFormat::Text if to_journal => log.with_ansi(false).without_time().boxed(),
            LogFormat::Text => log.with_ansi(std::io::stderr().is_terminal()).boxed(),
            LogFormat::Json => log.json().flatten_event(true).boxed(),
        };
        // Each layer has its own filter, so the log gets no spans, and the log level does not
        // affect the traces.
        let log = log.with_filter(filter_fn(|metadata| metadata.is_event()).and(filter));
        tracing_subscriber::registry().with(log).with(traces::layer()).init();
        // The default hook writes to standard error from the failing thread, outside the log's
        // format.
        std::panic::set_hook(Box::new(|panic| tracing::error!(panic = panic.to_string(), "panic")));
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .on_thread_start(lower_thread_priority)
            .build()?;
        let done = run_last_work(runtime, work);
        traces::flush();
        done
    }
}

/// Runs `work` in an actix system that is never taken down, because the process ends afterwards.
fn run_last_work<T>(runtime: tokio::runtime::Runtime, work: impl Future<Output = T>) -> T {
    let runner = actix::System::with_tokio_rt(|| runtime);
    let done = runner.block_on(work);
    // Dropping the runtime would wait for a name lookup or a file read that may never return.
    std::mem::forget(runner);
    // Each thread keeps a handle to the system in a thread-local value. Dropping the last handle
    // wakes the system's task, and tokio aborts the process if a thread does that while it ends.
    // One handle therefore stays for ever, so that no thread has the last one.
    std::mem::forget(actix::System::current());
    done
}

/// Lowers the priority of the calling thread, which on Linux leaves the other threads alone.
///
/// It runs on each of the runtime's blocking threads, which encode the metrics and read the files.
/// A port that is due then does not have to wait behind them for a core.
fn lower_thread_priority() {
    const NICENESS: i32 = 10;
    rustix::process::nice(NICENESS).ok();
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;
    use std::sync::mpsc;

    use tokio::sync::oneshot;

    use super::*;

    /// Pauses a thread that is ending, just before its other thread-local values are dropped.
    struct PauseAtExit {
        paused: Option<oneshot::Sender<()>>,
        resumed: mpsc::Receiver<()>,
    }

    impl Drop for PauseAtExit {
        fn drop(&mut self) {
            drop(self.paused.take());
            self.resumed.recv().ok();
        }
    }

    thread_local! {
        static PAUSE: Cell<Option<PauseAtExit>> = const { Cell::new(None) };
    }

    /// If this test fails, it aborts the whole test program.
    #[test]
    fn a_module_thread_may_end_after_the_main_thread() {
        let (paused, is_paused) = oneshot::channel();
        let (resume, resumed) = mpsc::channel();
        let pause = PauseAtExit { paused: Some(paused), resumed };
        let main_thread = std::thread::spawn(|| {
            let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
            run_last_work(runtime, async {
                let arbiter = actix::Arbiter::new();
                arbiter.spawn_fn(|| {
                    PAUSE.set(Some(pause));
                    actix::Arbiter::current().stop();
                });
                is_paused.await.ok();
                // This lets the system's own task handle the arbiter's last message, and wait
                // again.
                tokio::task::yield_now().await;
                arbiter
            })
        });
        let arbiter = main_thread.join().unwrap();
        drop(resume);
        assert!(arbiter.join().is_ok());
    }
}
