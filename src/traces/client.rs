//! Posts spans to a collector with OTLP over HTTP, and finds out how many it has accepted.
//!
//! The exporter of `opentelemetry-otlp` is not used. It reports success for every 2xx status, even
//! if the answer says that spans were rejected, or is a web page.

use opentelemetry_proto::tonic::collector::trace::v1::{
    ExportTracePartialSuccess, ExportTraceServiceRequest, ExportTraceServiceResponse,
};
use opentelemetry_proto::transform::common::tonic::ResourceAttributesWithSchema;
use opentelemetry_proto::transform::trace::tonic::group_spans_by_resource_and_scope;
use opentelemetry_sdk::trace::SpanData;
use prost::Message;
use serde_json::Value;
use ureq::Agent;
use ureq::http::{HeaderMap, HeaderValue, Request, Uri, header};

use super::options::ExportOptions;

const PROTOBUF: &str = "application/x-protobuf";
/// The longest answer that is read. A real one holds only a count and a message.
const MAX_ANSWER_BYTES: u64 = 64 * 1024;
/// The most characters of a reason that are logged. The collector chooses part of its text.
const MAX_REASON_CHARACTERS: usize = 300;

/// Says that the collector has not accepted some or all of a batch.
#[derive(Debug)]
pub struct Rejection {
    /// How many spans were lost. It is at least 1, and at most the size of the batch.
    pub dropped: u64,
    pub reason: String,
}

/// Posts batches of spans. It blocks, uses no proxy and follows no redirect.
pub struct CollectorClient {
    agent: Agent,
    url: Uri,
    headers: HeaderMap,
    resource: ResourceAttributesWithSchema,
}

impl CollectorClient {
    pub fn new(options: ExportOptions) -> Self {
        let config = Agent::config_builder()
            .proxy(None)
            .max_redirects(0)
            .http_status_as_error(false)
            .user_agent(concat!("modrack/", env!("CARGO_PKG_VERSION")))
            .timeout_global(options.timeout);
        let ExportOptions { url, mut headers, resource, .. } = options;
        headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(PROTOBUF));
        Self { agent: config.build().into(), url, headers, resource: (&resource).into() }
    }

    /// The collector's URL for the log. The path is left out, because it may contain a secret.
    pub fn address(&self) -> String {
        let authority = self.url.authority().map_or("", |authority| authority.as_str());
        format!("{}://{authority}", self.url.scheme_str().unwrap_or_default())
    }

    /// Sends one batch, and does not retry.
    pub fn export(&self, batch: Vec<SpanData>) -> Result<(), Rejection> {
        let spans = batch.len() as u64;
        let resource_spans = group_spans_by_resource_and_scope(batch, &self.resource);
        let (dropped, reason) = match self.post(&ExportTraceServiceRequest { resource_spans }) {
            Ok(answer) if answer.rejected_spans <= 0 => return Ok(()),
            Ok(answer) => (
                answer.rejected_spans.unsigned_abs().min(spans),
                format!("the collector rejected spans: {}", answer.error_message),
            ),
            Err(error) => (spans, error.to_string()),
        };
        Err(Rejection { dropped, reason: reason.chars().take(MAX_REASON_CHARACTERS).collect() })
    }

    fn post(&self, spans: &ExportTraceServiceRequest) -> anyhow::Result<ExportTracePartialSuccess> {
        let mut request = Request::post(&self.url).body(spans.encode_to_vec())?;
        request.headers_mut().clone_from(&self.headers);
        let (head, mut body) = self.agent.run(request)?.into_parts();
        anyhow::ensure!(head.status.is_success(), "the answer has HTTP status {}", head.status);
        let media_type = body.mime_type().unwrap_or(PROTOBUF).trim().to_ascii_lowercase();
        let body = body.with_config().limit(MAX_ANSWER_BYTES).read_to_vec()?;
        parse_answer(&media_type, &body).ok_or_else(|| {
            anyhow::anyhow!("the answer ({media_type}) is not OTLP, so this may not be a collector")
        })
    }
}

/// Reads the body of a successful answer. Returns `None` if it is not a collector's answer.
fn parse_answer(media_type: &str, body: &[u8]) -> Option<ExportTracePartialSuccess> {
    // Full success is an empty message in protobuf, whatever type the server gives it.
    if body.is_empty() || media_type.contains("protobuf") || media_type.ends_with("octet-stream") {
        let answer = ExportTraceServiceResponse::decode(body).ok()?;
        return Some(answer.partial_success.unwrap_or_default());
    }
    // The standard asks for an answer in the request's encoding, but a JSON one is just as clear.
    let Value::Object(mut answer) = serde_json::from_slice(body).ok()? else { return None };
    let partial = answer.remove("partialSuccess").unwrap_or_default();
    let rejected_spans = match &partial["rejectedSpans"] {
        Value::Null => 0,
        Value::String(number) => number.parse().ok()?,
        number => number.as_i64()?,
    };
    let error_message = partial["errorMessage"].as_str().unwrap_or_default().to_owned();
    answer.is_empty().then_some(ExportTracePartialSuccess { rejected_spans, error_message })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_collectors_answer_counts() {
        let json = "application/json";
        let cases: [(&str, &[u8], Option<i64>); 10] = [
            (PROTOBUF, b"", Some(0)),
            ("text/plain", b"", Some(0)),
            (PROTOBUF, b"\x0a\x02\x08\x03", Some(3)),
            (PROTOBUF, b"<html></html>", None),
            ("text/html", b"<html></html>", None),
            ("text/plain", b"OK", None),
            (json, b"{}", Some(0)),
            (json, br#"{"partialSuccess": {"rejectedSpans": "2"}}"#, Some(2)),
            (json, br#"{"partialSuccess": {"rejectedSpans": 2}}"#, Some(2)),
            (json, br#"{"error": "sign in"}"#, None),
        ];
        for (media_type, body, rejected) in cases {
            let answer = parse_answer(media_type, body);
            assert_eq!(answer.map(|answer| answer.rejected_spans), rejected, "{body:?}");
        }
    }
}
