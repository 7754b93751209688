//! Decides how traces are exported, from the `[rack]` table and the `OTEL_` variables.
//!
//! Where a key and a variable give the same setting, the key is used.

#[cfg(test)]
mod tests;

use std::time::Duration;

use opentelemetry::KeyValue;
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::resource::TelemetryResourceDetector;
use ureq::http::{HeaderMap, HeaderName, HeaderValue, Uri};

use super::variables::{Variable, Variables};
use crate::configuration::Settings;

/// What is added to a collector's base URL.
const TRACES_PATH: &str = "/v1/traces";
/// The standard's collector, which is used if the exporter is switched on without an endpoint.
const DEFAULT_ENDPOINT: &str = "http://localhost:4318";
/// The time limit for one whole export. A collector normally answers in milliseconds, and the queue
/// of spans fills while an export waits.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(5);
/// This queue takes about 4 MB, and has room for a reload that touches several hundred modules.
const DEFAULT_QUEUE_LENGTH: usize = 4096;
/// The most spans that a variable may allow in the queue or in a batch.
const MAX_SPANS: usize = 65_536;
/// This is OpenTelemetry's default.
const DEFAULT_MAX_BATCH: usize = 512;
const DEFAULT_BATCH_DELAY: Duration = Duration::from_millis(250);
const MILLISECONDS_ADVICE: &str = "write a whole number of milliseconds, such as 5000";

/// Where spans are sent, and how.
#[derive(Debug)]
pub struct ExportOptions {
    pub url: Uri,
    pub headers: HeaderMap,
    /// The time limit for one export, if there is one.
    pub timeout: Option<Duration>,
    /// The attributes that describe this process.
    pub resource: Resource,
    /// The share of requests and commands that is traced.
    pub ratio: f64,
    pub batching: Batching,
}

/// How spans are collected into exports.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Batching {
    /// How many spans can wait for the exporting thread.
    pub queue_length: usize,
    /// The most spans in one export.
    pub max_batch: usize,
    /// How long a span waits for others to share its export.
    pub delay: Duration,
}

/// The reason why no traces are exported.
#[derive(Debug, thiserror::Error)]
pub enum TracesOff {
    #[error(
        "traces are off; to export them, set rack.otlp_endpoint or OTEL_EXPORTER_OTLP_ENDPOINT"
    )]
    NoEndpoint,
    #[error("traces are off, because {0} turns them off")]
    Disabled(&'static str),
    #[error("traces are off, because {source_name} {problem}")]
    BadEndpoint { source_name: String, problem: &'static str },
}

impl ExportOptions {
    /// Takes the options from `settings` and `variables`, and leaves its warnings in `variables`.
    pub fn choose(settings: &Settings, variables: &mut Variables) -> Result<Self, TracesOff> {
        let disabled =
            variables.read("OTEL_SDK_DISABLED", "write true or false", |v| v.parse().ok());
        if disabled == Some(true) {
            return Err(TracesOff::Disabled("OTEL_SDK_DISABLED"));
        }
        let exporter_is_named = exporter_is_named(variables)?;
        let ratio = ratio(settings, variables)?;
        let url = url(settings, exporter_is_named, variables)?;
        let options = Self {
            url,
            headers: headers(variables),
            timeout: timeout(variables),
            resource: resource(variables),
            ratio,
            batching: batching(variables),
        };
        check_the_rest(variables);
        Ok(options)
    }
}

/// Whether `OTEL_TRACES_EXPORTER` asks for the OTLP exporter. It can list several exporters.
fn exporter_is_named(variables: &mut Variables) -> Result<bool, TracesOff> {
    const NAME: &str = "OTEL_TRACES_EXPORTER";
    let Some(Variable { value, .. }) = variables.take(NAME) else { return Ok(false) };
    let mut is_named = false;
    for exporter in value.to_ascii_lowercase().split(',').map(str::trim) {
        match exporter {
            "none" => return Err(TracesOff::Disabled(NAME)),
            "otlp" => is_named = true,
            "" => {}
            other => variables.ignore(&format!("{other:?} in {NAME}"), "write otlp or none"),
        }
    }
    Ok(is_named)
}

fn ratio(settings: &Settings, variables: &mut Variables) -> Result<f64, TracesOff> {
    const NAME: &str = "OTEL_TRACES_SAMPLER";
    #[derive(PartialEq)]
    enum Sampler {
        Off,
        On,
        Ratio,
    }
    let advice = "write always_on, always_off or traceidratio, with or without parentbased_";
    // No trace has a parent in another process, so a parent-based sampler acts as its root sampler.
    let sampler =
        variables.read(NAME, advice, |name| match name.trim_start_matches("parentbased_") {
            "always_off" => Some(Sampler::Off),
            "always_on" => Some(Sampler::On),
            "traceidratio" => Some(Sampler::Ratio),
            _ => None,
        });
    let argument = variables.take("OTEL_TRACES_SAMPLER_ARG");
    if let Some(argument) = argument.as_ref().filter(|_| sampler != Some(Sampler::Ratio)) {
        variables.ignore(&argument.name, "it needs OTEL_TRACES_SAMPLER=traceidratio");
    }
    match sampler {
        None => Ok(settings.trace_ratio),
        Some(Sampler::Off) => Err(TracesOff::Disabled(NAME)),
        Some(_) if settings.trace_ratio != Settings::default().trace_ratio => {
            variables.ignore(NAME, "rack.trace_ratio is set, and has priority");
            Ok(settings.trace_ratio)
        }
        Some(Sampler::On) => Ok(1.0),
        Some(Sampler::Ratio) => {
            let is_given = argument.is_some();
            let share = |text: &str| text.parse().ok().filter(|share| (0.0..=1.0).contains(share));
            let ratio = variables.parse(argument, "write a number from 0 to 1", share);
            // The standard's default is 1, but a typing error should not trace everything.
            Ok(ratio.unwrap_or(if is_given { settings.trace_ratio } else { 1.0 }))
        }
    }
}

fn url(
    settings: &Settings,
    exporter_is_named: bool,
    variables: &mut Variables,
) -> Result<Uri, TracesOff> {
    let whole_url = |name: &str, base: &str| Variable {
        name: name.to_owned(),
        value: format!("{}{TRACES_PATH}", base.trim_end_matches('/')),
    };
    let from_variable = variables.take_otlp("ENDPOINT");
    let Variable { name, value } = match (&settings.otlp_endpoint, from_variable) {
        (Some(base), unused) => {
            if let Some(unused) = unused {
                variables.ignore(&unused.name, "rack.otlp_endpoint is set, and has priority");
            }
            whole_url("rack.otlp_endpoint", base)
        }
        // The variable for traces alone has the whole URL.
        (None, Some(variable)) if variable.name.contains("TRACES") => variable,
        (None, Some(base)) => whole_url(&base.name, &base.value),
        (None, None) if exporter_is_named => whole_url("the default endpoint", DEFAULT_ENDPOINT),
        (None, None) => return Err(TracesOff::NoEndpoint),
    };
    parse_url(&value).map_err(|problem| TracesOff::BadEndpoint { source_name: name, problem })
}

/// Checks a collector's URL. The error does not quote it, because it may contain a secret.
fn parse_url(text: &str) -> Result<Uri, &'static str> {
    const NOT_A_URL: &str = "is not an HTTP URL; write it like http://127.0.0.1:4318";
    let url: Uri = text.parse().map_err(|_| NOT_A_URL)?;
    let authority = url.authority().ok_or(NOT_A_URL)?;
    // `Uri` gives no port for one that is invalid, such as 99999.
    let port_fits = url.port_u16().map_or(authority == authority.host(), |port| port > 0);
    match url.scheme_str() {
        Some("https") => Err("is an https URL, and modrack sends traces only over plain HTTP; \
                              use a collector nearby that forwards them over TLS"),
        _ if authority.as_str().contains('@') => {
            Err("has a user name; put the credentials in OTEL_EXPORTER_OTLP_HEADERS")
        }
        Some("http") if port_fits && !authority.host().is_empty() => Ok(url),
        _ => Err(NOT_A_URL),
    }
}

fn headers(variables: &mut Variables) -> HeaderMap {
    let list = variables.take_otlp("HEADERS");
    let header = |name: &str, value: String| {
        Some((HeaderName::try_from(name).ok()?, HeaderValue::try_from(value).ok()?))
    };
    variables.pairs(list, header).into_iter().collect()
}

fn milliseconds(text: &str) -> Option<Duration> {
    text.parse::<u32>().ok().map(|count| Duration::from_millis(count.into()))
}

/// The shorter of the two time limits that the variables can give. A limit of 0 means none.
fn timeout(variables: &mut Variables) -> Option<Duration> {
    let given = [variables.take_otlp("TIMEOUT"), variables.take("OTEL_BSP_EXPORT_TIMEOUT")]
        .map(|variable| variables.parse(variable, MILLISECONDS_ADVICE, milliseconds));
    if given == [None, None] {
        return Some(DEFAULT_TIMEOUT);
    }
    given.into_iter().flatten().filter(|limit| !limit.is_zero()).min()
}

fn resource(variables: &mut Variables) -> Resource {
    let list = variables.take("OTEL_RESOURCE_ATTRIBUTES");
    let given = variables.pairs(list, |key, value| Some(KeyValue::new(key.to_owned(), value)));
    let name = variables.take("OTEL_SERVICE_NAME");
    // A later attribute replaces an earlier one with the same key.
    Resource::builder_empty()
        .with_detector(Box::new(TelemetryResourceDetector))
        .with_service_name("modrack")
        .with_attribute(KeyValue::new("service.version", env!("CARGO_PKG_VERSION")))
        .with_attributes(given)
        .with_attributes(name.map(|name| KeyValue::new("service.name", name.value)))
        .build()
}

fn batching(variables: &mut Variables) -> Batching {
    let advice = format!("write a number from 1 to {MAX_SPANS}");
    let count = |text: &str| text.parse().ok().filter(|count| (1..=MAX_SPANS).contains(count));
    let queue_length = variables.read("OTEL_BSP_MAX_QUEUE_SIZE", &advice, count);
    let max_batch = variables.read("OTEL_BSP_MAX_EXPORT_BATCH_SIZE", &advice, count);
    let delay = variables.read("OTEL_BSP_SCHEDULE_DELAY", MILLISECONDS_ADVICE, milliseconds);
    Batching {
        queue_length: queue_length.unwrap_or(DEFAULT_QUEUE_LENGTH),
        max_batch: max_batch.unwrap_or(DEFAULT_MAX_BATCH),
        delay: delay.unwrap_or(DEFAULT_BATCH_DELAY),
    }
}

/// Checks the variables that allow only one value or that the SDK reads, and warns of all others.
fn check_the_rest(variables: &mut Variables) {
    for (setting, supported, advice) in [
        ("PROTOCOL", "http/protobuf", "modrack sends only http/protobuf, usually to port 4318"),
        ("COMPRESSION", "none", "modrack sends spans without compression"),
    ] {
        let variable = variables.take_otlp(setting);
        variables.parse(variable, advice, |value| (value == supported).then_some(()));
    }
    for limit in ["ATTRIBUTE", "EVENT", "LINK"] {
        let name = format!("OTEL_SPAN_{limit}_COUNT_LIMIT");
        variables.read(&name, "write a whole number", |text| text.parse::<u32>().ok());
    }
    variables.ignore_the_rest();
}
