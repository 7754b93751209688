//! The route that turns its connection into a module's console.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::timeout;

use super::AdminState;
use super::access::Permission;
use super::server::KeepOpen;
use crate::api::console::{END_OF_SESSION, PROTOCOL};
use crate::console::{Console, SessionEnd, Terminal, TerminalTimeouts};
use crate::http::ApiError;
use crate::http::extract::{NoQueryParams, PathParams, QueryParams};
use crate::models::run_console;

/// How many consoles may be open at once. This is more than a crew needs, and only a sixteenth of
/// the server's connections.
pub const MAX_CONSOLES: usize = 16;
/// The idle timeout frees the console of a laptop that was closed without leaving it. The stall
/// timeout gives the user time to read a screen that was stopped with Ctrl-S.
const TIMEOUTS: TerminalTimeouts =
    TerminalTimeouts { idle: Duration::from_secs(30 * 60), stall: Duration::from_secs(60) };

/// A console session that is ready to start. The handler puts it in the response's extensions, and
/// the server runs it on the connection after sending that response.
#[derive(Clone)]
pub struct ConsoleUpgrade {
    console: Console,
    permission: Permission,
    _permit: Arc<OwnedSemaphorePermit>,
    _keep_open: KeepOpen,
}

impl ConsoleUpgrade {
    /// Runs the session to its end. `early` holds the bytes that the server had already read after
    /// the request.
    pub async fn run(
        self,
        stream: &mut (impl AsyncRead + AsyncWrite + Unpin + Send),
        early: &[u8],
    ) {
        let mut terminal = Terminal::new(stream, early, TIMEOUTS);
        let ended = tokio::select! {
            biased;
            () = self.permission.revoked() => terminal.end_session(SessionEnd::AccessRevoked).await,
            ended = run_console(&self.console, &mut terminal) => ended,
        };
        let Console { module, client, .. } = &self.console;
        tracing::info!(module, client, cause = %ended, "a console session has ended");
        if matches!(ended, SessionEnd::Left) {
            timeout(TIMEOUTS.stall, stream.write_u8(END_OF_SESSION)).await.ok();
        }
        timeout(TIMEOUTS.stall, stream.shutdown()).await.ok();
    }
}

/// Open the module's console
///
/// Send the header `Upgrade: modrack-console`. The connection then carries plain bytes in both
/// directions.
#[utoipa::path(post, path = "/api/v1/modules/{name}/console", params(("name" = String, Path)),
    responses((status = 101, description = "The connection is now the console")))]
pub(super) async fn open(
    State(admin): State<AdminState>,
    PathParams(name): PathParams<String>,
    _: QueryParams<NoQueryParams>,
    Extension(peer): Extension<SocketAddr>,
    Extension(keep_open): Extension<KeepOpen>,
    Extension(permission): Extension<Permission>,
    headers: HeaderMap,
) -> Result<Response, ApiError> {
    let model = admin.module(&name)?.file().model;
    let upgrade = headers.get(header::UPGRADE);
    if !upgrade.is_some_and(|asked| asked.as_bytes().eq_ignore_ascii_case(PROTOCOL.as_bytes())) {
        return Err(ApiError::invalid(format!("a console needs `Upgrade: {PROTOCOL}`")));
    }
    let permit = admin.consoles.try_acquire_owned().map_err(|_| {
        let why = format!("{MAX_CONSOLES} consoles are open already; leave one");
        ApiError::new(StatusCode::SERVICE_UNAVAILABLE, why)
    })?;
    let console = Console {
        rack: admin.rack,
        module: name,
        model,
        client: peer.to_string(),
        read_only: false,
        redact: Arc::new(move |text| admin.credentials.current().tokens.redact(text)),
    };
    let console_upgrade = Extension(ConsoleUpgrade {
        console,
        permission,
        _permit: Arc::new(permit),
        _keep_open: keep_open,
    });
    let headers = [(header::CONNECTION, "upgrade"), (header::UPGRADE, PROTOCOL)];
    Ok((StatusCode::SWITCHING_PROTOCOLS, console_upgrade, headers).into_response())
}
