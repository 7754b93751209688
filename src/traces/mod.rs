//! Sends the actors' spans to an OpenTelemetry collector.
//!
//! The log is set up before the configuration is read, so the layer is always there. No span is
//! made and no thread runs until [`start`] finds an endpoint.

mod client;
mod export;
mod options;
mod variables;

use modrack_actors::trace;
use opentelemetry::trace::TracerProvider;
use opentelemetry_sdk::trace::{Sampler, SdkTracerProvider};
use tracing::{Level, Subscriber};
use tracing_subscriber::Layer;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::registry::LookupSpan;

pub use export::{COUNTS, flush};

use self::options::{ExportOptions, TracesOff};
use self::variables::Variables;
use crate::configuration::Settings;

/// The `tracing` layer that passes the actors' spans to the export queue.
pub fn layer<S: Subscriber + for<'a> LookupSpan<'a>>() -> impl Layer<S> {
    // The actors do the sampling before they make a span, so every span here is exported.
    let provider = SdkTracerProvider::builder()
        .with_sampler(Sampler::AlwaysOn)
        .with_span_processor(export::Enqueue)
        .build();
    tracing_opentelemetry::layer()
        .with_tracer(provider.tracer("modrack"))
        .with_location(false)
        .with_target(false)
        .with_threads(false)
        .with_tracked_inactivity(false)
        .with_filter(Targets::new().with_target(trace::TARGET, Level::ERROR))
}

/// Starts the export if `settings` or the `OTEL_` variables name a collector. A failure is only
/// logged, because the rack must run whether or not it can be traced.
pub fn start(settings: &Settings) {
    let mut variables = Variables::new(std::env::vars_os());
    let any_variable_is_set = !variables.is_empty();
    let options = ExportOptions::choose(settings, &mut variables);
    for warning in variables.warnings() {
        tracing::warn!("{warning}");
    }
    match options {
        Ok(options) => {
            let ratio = options.ratio;
            match export::start(options) {
                Ok(()) => trace::enable(ratio),
                Err(error) => tracing::error!(%error, "cannot export traces; running without them"),
            }
        }
        Err(off @ TracesOff::BadEndpoint { .. }) => tracing::error!("{off}"),
        Err(off) if any_variable_is_set => tracing::info!("{off}"),
        Err(_) => {}
    }
}
