//! Accepts HTTP connections, and limits their number and how long a client may take.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use axum::Router;
use axum::extract::Request;
use axum::http::StatusCode;
use axum::middleware::Next;
use axum::response::Response;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use modrack_actors::Throttle;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio::task::AbortHandle;
use tokio::time::timeout;

use super::console::ConsoleUpgrade;
use super::handshake::{self, Encryption};
use crate::credentials::CredentialStore;
use crate::http::{ApiError, CLIENT_TIMEOUT};

/// A quarter of the usual limit of 1,024 file descriptors, so that the ports keep the rest.
const MAX_CONNECTIONS: usize = 256;
/// The limit on a request's first line and headers. It is twice what common proxies pass on.
const MAX_HEAD_BYTES: usize = 64 << 10;
/// The limit on a whole request. It is enough to upload the largest backup at 50 Mbit/s.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(120);
/// A connection takes new requests for this long. It then has twice `REQUEST_TIMEOUT` more, for the
/// last request to finish and for the client to read the answer.
const REUSE_FOR: Duration = REQUEST_TIMEOUT;
/// How long the server reads and discards input before it closes a connection. Closing with unread
/// data resets the connection, and the client could then lose the error response.
const LINGER: Duration = Duration::from_secs(2);
/// The pause after a failed accept. While the process is out of file descriptors, every accept
/// fails at once, and the loop would spin without it.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Marks a connection as in use. A streaming response holds one, so that its connection neither
/// times out nor is closed to make room for a new client.
#[derive(Clone)]
pub struct KeepOpen {
    _holder: Arc<()>,
}

struct HttpConnection {
    task: AbortHandle,
    /// Only the reference count matters. This struct holds one reference and the task holds
    /// another. Any more belong to a request in progress or to a [`KeepOpen`].
    holders: Arc<()>,
}

impl HttpConnection {
    fn is_idle(&self) -> bool {
        Arc::strong_count(&self.holders) <= 2
    }
}

/// Accepts clients for ever, and serves each in a task of its own.
pub async fn serve(listener: TcpListener, routes: Router, credentials: &CredentialStore) {
    let mut open = VecDeque::<HttpConnection>::new();
    let throttle = Throttle::default();
    loop {
        let (stream, peer) = match listener.accept().await {
            Ok(accepted) => accepted,
            Err(error) if error.kind() == std::io::ErrorKind::ConnectionAborted => continue,
            Err(error) => {
                // Only the log can report this, because Prometheus cannot connect either.
                if throttle.allows("accept") {
                    tracing::error!("cannot accept a client for metrics and the API: {error}");
                }
                tokio::time::sleep(ACCEPT_PAUSE).await;
                continue;
            }
        };
        open.retain(|connection| !connection.task.is_finished());
        if open.len() >= MAX_CONNECTIONS {
            // Close the oldest idle connection, because idle clients could otherwise keep the
            // health probe out. If none is idle, the new client is dropped.
            let oldest =
                open.iter().position(HttpConnection::is_idle).and_then(|at| open.remove(at));
            let Some(oldest) = oldest else { continue };
            oldest.task.abort();
        }
        // This turns on TCP keepalive, which is the only way to notice that a client has vanished
        // while it watches a port that has no traffic.
        modrack_actors::set_socket_options(&stream).ok();
        let holders = Arc::new(());
        let https = credentials.current().https.clone();
        let routes = routes.clone();
        let held_by_task = holders.clone();
        let task = tokio::spawn(async move {
            if let Some((stream, encryption)) = handshake::open(stream, peer, https).await {
                serve_client(stream, peer, encryption, routes, held_by_task).await;
            }
        });
        open.push_back(HttpConnection { task: task.abort_handle(), holders });
    }
}

/// Serves the requests on one connection, and then a console session if one was opened.
async fn serve_client(
    mut stream: impl AsyncRead + AsyncWrite + Unpin + Send,
    peer: SocketAddr,
    encryption: Encryption,
    routes: Router,
    holders: Arc<()>,
) {
    let routes = TowerToHyperService::new(routes);
    let held = Arc::downgrade(&holders);
    let when_idle = Arc::strong_count(&holders);
    let console_upgrade = OnceLock::<ConsoleUpgrade>::new();
    let holders = &holders;
    let slot = &console_upgrade;
    let service = service_fn(move |mut request: Request<hyper::body::Incoming>| {
        request.extensions_mut().insert(peer);
        request.extensions_mut().insert(encryption);
        request.extensions_mut().insert(KeepOpen { _holder: holders.clone() });
        let busy = holders.clone();
        let answer = routes.call(request);
        async move {
            let answer: Result<Response, Infallible> = answer.await;
            if let Ok(response) = &answer
                && let Some(console_upgrade) = response.extensions().get::<ConsoleUpgrade>()
            {
                slot.get_or_init(|| console_upgrade.clone());
            }
            drop(busy);
            answer
        }
    });
    let early = {
        let mut connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(CLIENT_TIMEOUT)
            // The limit on the buffer alone would let longer headers through.
            .max_header_size(MAX_HEAD_BYTES)
            .max_buf_size(MAX_HEAD_BYTES)
            .serve_connection(TokioIo::new(&mut stream), service);
        if timeout(REUSE_FOR, &mut connection).await.is_err() {
            Pin::new(&mut connection).graceful_shutdown();
            // Keep waiting for as long as a request or a `KeepOpen` holds the connection.
            loop {
                let has_ended = timeout(2 * REQUEST_TIMEOUT, &mut connection).await.is_ok();
                if has_ended || held.strong_count() <= when_idle {
                    break;
                }
            }
        }
        connection.into_parts().read_buf
    };
    // hyper leaves the stream open after status 101 (Switching Protocols). From here on, the
    // console's own timeouts apply.
    if let Some(console_upgrade) = console_upgrade.into_inner() {
        console_upgrade.run(&mut stream, &early).await;
    }
    timeout(LINGER, tokio::io::copy(&mut stream, &mut tokio::io::sink())).await.ok();
}

/// The middleware that answers 503 to a request that takes longer than `REQUEST_TIMEOUT`.
pub async fn deadline(request: Request, next: Next) -> Result<Response, ApiError> {
    timeout(REQUEST_TIMEOUT, next.run(request)).await.map_err(|_| {
        let seconds = REQUEST_TIMEOUT.as_secs();
        let why = format!("not finished after {seconds} s; a change may still take effect");
        ApiError::new(StatusCode::SERVICE_UNAVAILABLE, why)
    })
}

#[cfg(test)]
mod tests {
    use tokio::io::AsyncWriteExt;
    use tokio::time::Instant;

    use super::*;

    /// How long the server keeps a client that sends `sent`, and then neither writes nor reads.
    async fn kept_for(sent: &str) -> Duration {
        let large = axum::routing::get(async || vec![0_u8; 1 << 20]);
        let for_an_hour = axum::routing::get(async |keep_open: axum::Extension<KeepOpen>| {
            axum::body::Body::from_stream(futures_util::stream::once(async move {
                tokio::time::sleep(Duration::from_secs(3600)).await;
                drop(keep_open);
                std::io::Result::Ok("end")
            }))
        });
        let routes = Router::new().route("/large", large).route("/stream", for_an_hour);
        let start = Instant::now();
        let (mut client, server) = tokio::io::duplex(4096);
        client.write_all(sent.as_bytes()).await.unwrap();
        serve_client(server, ([127, 0, 0, 1], 1).into(), Encryption::None, routes, Arc::default())
            .await;
        start.elapsed() - LINGER
    }

    #[tokio::test(start_paused = true)]
    async fn a_stream_outlasts_every_timeout() {
        assert_eq!(kept_for("GET /stream HTTP/1.1\r\n\r\n").await.as_secs(), 3600);
    }

    #[tokio::test(start_paused = true)]
    async fn no_slow_client_stays_for_ever() {
        for sent in ["", "GET / HT", "GET / HTTP/1.1\r\n\r\n"] {
            assert_eq!(kept_for(sent).await.as_secs(), CLIENT_TIMEOUT.as_secs(), "{sent:?}");
        }
        assert!(kept_for("GET /large HTTP/1.1\r\n\r\n").await <= REUSE_FOR + 2 * REQUEST_TIMEOUT);
    }
}
