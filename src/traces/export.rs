//! The bounded queue of finished spans, and the thread that exports them.
//!
//! The SDK's own batch processor is not used, because it does not say how many spans it drops, and
//! it wakes up while there is nothing to do.

use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::sync::{LazyLock, OnceLock};
use std::time::{Duration, Instant};

use modrack_protocol::counters::Counter;
use opentelemetry::Context;
use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::trace::{Span, SpanData, SpanProcessor};

use super::client::{CollectorClient, Rejection};
use super::options::{Batching, ExportOptions};

/// The longest that a collector which does not answer can delay a shutdown.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);
/// Failed exports are logged at most this often, as the faults of a port are.
const LOG_EVERY: Duration = Duration::from_secs(60);

/// What has become of the finished spans, for the metrics.
#[derive(Default)]
pub struct SpanCounts {
    /// Spans that the collector has accepted.
    pub exported: Counter,
    /// Spans that were lost, because the queue was full or the collector did not accept them.
    pub dropped: Counter,
}

pub static COUNTS: LazyLock<SpanCounts> = LazyLock::new(SpanCounts::default);
static QUEUE: OnceLock<SyncSender<QueueItem>> = OnceLock::new();

enum QueueItem {
    Span(Box<SpanData>),
    /// A request to export now. The worker drops the sender once it has tried all earlier spans,
    /// and that wakes [`flush`].
    Flush(SyncSender<()>),
}

/// Hands each finished span to the thread, and never waits.
#[derive(Debug)]
pub struct Enqueue;

impl SpanProcessor for Enqueue {
    fn on_start(&self, _: &mut Span, _: &Context) {}

    fn on_end(&self, span: SpanData) {
        let queued = match QUEUE.get() {
            Some(queue) => queue.try_send(QueueItem::Span(span.into())).is_ok(),
            None => false,
        };
        if !queued {
            COUNTS.dropped.bump();
        }
    }

    fn force_flush(&self) -> OTelSdkResult {
        flush();
        Ok(())
    }

    fn shutdown_with_timeout(&self, _: Duration) -> OTelSdkResult {
        self.force_flush()
    }
}

/// Exports the spans that are in the queue, and waits up to [`FLUSH_TIMEOUT`] for that.
pub fn flush() {
    let Some(queue) = QUEUE.get() else { return };
    let (done, flushed) = sync_channel(0);
    if queue.try_send(QueueItem::Flush(done)).is_ok() {
        flushed.recv_timeout(FLUSH_TIMEOUT).ok();
    }
}

/// Starts the thread that posts spans to the collector. This can be done once in a process.
pub fn start(options: ExportOptions) -> anyhow::Result<()> {
    let batching = options.batching;
    let (queue, waiting) = sync_channel(batching.queue_length);
    let worker = Worker { client: CollectorClient::new(options), batching, logged: None };
    std::thread::Builder::new().name("traces".to_owned()).spawn(move || worker.run(&waiting))?;
    QUEUE.set(queue).map_err(|_| anyhow::anyhow!("traces are already being exported"))
}

/// The state of the thread that exports the spans.
struct Worker {
    client: CollectorClient,
    batching: Batching,
    /// When a failure was last logged.
    logged: Option<Instant>,
}

impl Worker {
    /// Exports a batch when it is full, when its first span has waited long enough, or on a flush.
    fn run(mut self, waiting: &Receiver<QueueItem>) {
        while let Ok(first) = waiting.recv() {
            let due = Instant::now() + self.batching.delay;
            let more = || waiting.recv_timeout(due.saturating_duration_since(Instant::now())).ok();
            let mut batch = Vec::new();
            let mut flush = None;
            let items = std::iter::once(first).chain(std::iter::from_fn(more));
            for item in items.take(self.batching.max_batch) {
                match item {
                    QueueItem::Span(span) => batch.push(*span),
                    QueueItem::Flush(done) => {
                        flush = Some(done);
                        break;
                    }
                }
            }
            if !batch.is_empty() {
                self.export(batch);
            }
            drop(flush);
        }
    }

    fn export(&mut self, batch: Vec<SpanData>) {
        let spans = batch.len() as u64;
        let Err(Rejection { dropped, reason }) = self.client.export(batch) else {
            return COUNTS.exported.add(spans);
        };
        COUNTS.exported.add(spans - dropped);
        COUNTS.dropped.add(dropped);
        if self.logged.is_none_or(|last| last.elapsed() >= LOG_EVERY) {
            self.logged = Some(Instant::now());
            tracing::warn!(
                url = self.client.address(),
                error = reason,
                total = COUNTS.dropped.total(),
                "spans were dropped; check the collector and its address"
            );
        }
    }
}
