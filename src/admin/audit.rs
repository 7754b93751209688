//! The audit log: one line for each request to change something, whether it succeeds or not.

use std::net::SocketAddr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::Response;

use super::AdminState;
use crate::credentials::Credentials;
use crate::http::audit::{AuditDetails, AuditOutcome};

/// The length at which a logged field is cut. It is enough for the largest write that one Modbus
/// request can make.
const MAX_CHARACTERS: usize = 1000;

/// The log line for one request. It is written when it is dropped, so a client cannot avoid it by
/// closing the connection.
struct AuditLine {
    credentials: Arc<Credentials>,
    client: String,
    /// The header `X-Forwarded-For`, in which a proxy names its own client.
    forwarded_for: Option<String>,
    /// The method and the path.
    request: String,
    asked: AuditDetails,
    /// The HTTP status, or `None` if the client left before the answer.
    status: Option<u16>,
    outcome: String,
}

impl Drop for AuditLine {
    fn drop(&mut self) {
        let loggable = |text: &str| {
            let mut text = self.credentials.tokens.redact(text);
            if let Some((end, _)) = text.char_indices().nth(MAX_CHARACTERS) {
                text.replace_range(end.., "...");
            }
            text
        };
        let client = self.client.as_str();
        let forwarded_for = self.forwarded_for.as_deref().map(loggable);
        let status = self.status;
        let request = loggable(&self.request);
        let outcome = loggable(&self.outcome);
        let asked = self.asked.0.get().map(|asked| loggable(asked));
        if status.is_some_and(|status| status < 400) {
            tracing::info!(client, forwarded_for, request, asked, status, outcome, "audit");
        } else {
            tracing::warn!(client, forwarded_for, request, asked, status, outcome, "audit");
        }
    }
}

/// The middleware that logs each request whose method can change something.
pub(super) async fn record(
    State(admin): State<AdminState>,
    mut request: Request,
    next: Next,
) -> Response {
    if request.method().is_safe() {
        return next.run(request).await;
    }
    let forwarded_for = request.headers().get("x-forwarded-for");
    let mut line = AuditLine {
        credentials: admin.credentials.current(),
        forwarded_for: forwarded_for.map(|value| String::from_utf8_lossy(value.as_bytes()).into()),
        client: request.extensions().get().map(SocketAddr::to_string).unwrap_or_default(),
        request: format!("{} {}", request.method(), request.uri().path()),
        asked: AuditDetails::default(),
        status: None,
        outcome: "unknown: the client left before the answer".to_owned(),
    };
    request.extensions_mut().insert(line.asked.clone());
    let response = next.run(request).await;
    line.status = Some(response.status().as_u16());
    line.outcome = response.extensions().get().map_or("done", |AuditOutcome(text)| text).to_owned();
    response
}
