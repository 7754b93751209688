//! Turns a new connection into a TLS stream, while HTTPS is on.
//!
//! A connection in its handshake counts as an idle one in the server's limit. So their number is
//! bounded, and the oldest makes way for a new client.

use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};

use modrack_actors::Throttle;
use rustls::ServerConfig;
use tokio::net::TcpStream;
use tokio::runtime::Handle;
use tokio::sync::oneshot;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use crate::console::ByteStream;
use crate::credentials::Https;
use crate::http::CLIENT_TIMEOUT;

/// The first byte that a TLS client sends: the record type "handshake" (RFC 8446, section 5.1).
const TLS_HANDSHAKE: u8 = 22;
/// The handshakes' thread has this lower priority, so a port that is due gets a core before it.
const NICENESS: i32 = 10;

/// How a connection is protected. Each of its requests carries this as an extension.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Encryption {
    /// Plain HTTP.
    None,
    /// TLS with the certificate of `rack.tls`.
    Tls,
    /// TLS with the placeholder that stands in for an unusable certificate.
    Placeholder,
}

/// Returns the stream to speak HTTP on, or `None` if the handshake failed or took too long.
///
/// A client that starts in plain HTTP gets a plain stream even while HTTPS is on. The access check
/// then refuses each of its requests, and tells it to use HTTPS.
pub async fn open(
    stream: TcpStream,
    peer: SocketAddr,
    https: Https,
) -> Option<(Box<dyn ByteStream>, Encryption)> {
    let (config, encryption) = match https {
        Https::Off => return Some((Box::new(stream), Encryption::None)),
        Https::On(certificate) => (Some(certificate.config.clone()), Encryption::Tls),
        Https::NoCertificate(placeholder) => (placeholder, Encryption::Placeholder),
    };
    let open = async {
        let mut first = [0];
        stream.peek(&mut first).await.ok()?;
        if first != [TLS_HANDSHAKE] {
            return Some((Box::new(stream) as Box<dyn ByteStream>, Encryption::None));
        }
        Some((Box::new(accept(stream, peer, config?).await?), encryption))
    };
    timeout(CLIENT_TIMEOUT, open).await.ok()?
}

/// Runs the handshake on the thread for handshakes. Dropping the future ends the handshake.
async fn accept(
    stream: TcpStream,
    peer: SocketAddr,
    config: Arc<ServerConfig>,
) -> Option<TlsStream<TcpStream>> {
    let thread = handshake_thread().inspect_err(|error| log_failure(peer, error)).ok()?;
    let (mut done, outcome) = oneshot::channel();
    thread.spawn(async move {
        tokio::select! {
            biased;
            () = done.closed() => {}
            accepted = TlsAcceptor::from(config).accept(stream) => {
                done.send(accepted).ok();
            }
        }
    });
    outcome.await.ok()?.inspect_err(|error| log_failure(peer, error)).ok()
}

/// The one thread that runs every handshake. It is started when it is first needed.
///
/// A signature with a large RSA key takes milliseconds. The server's own thread also runs the
/// supervisor and the store, which must not wait for that.
fn handshake_thread() -> io::Result<&'static Handle> {
    static THREAD: OnceLock<Handle> = OnceLock::new();
    if let Some(thread) = THREAD.get() {
        return Ok(thread);
    }
    let runtime = tokio::runtime::Builder::new_current_thread().build()?;
    let handle = runtime.handle().clone();
    let run = move || {
        rustix::process::nice(NICENESS).ok();
        runtime.block_on(std::future::pending::<()>());
    };
    std::thread::Builder::new().name("tls-handshakes".into()).spawn(run)?;
    Ok(THREAD.get_or_init(|| handle))
}

/// Logs a failed handshake now and then. A client that only hangs up is not logged.
fn log_failure(peer: SocketAddr, error: &io::Error) {
    thread_local!(static THROTTLE: Throttle = Throttle::default());
    let cause = match error.get_ref().and_then(|inner| inner.downcast_ref()) {
        Some(rustls::Error::AlertReceived(alert)) => {
            format!("the client gave up ({alert:?}); it may not trust the certificate")
        }
        Some(rustls::Error::PeerIncompatible(why)) => {
            format!("the client is too old ({why:?}); it needs TLS 1.2 or later, with ECDHE")
        }
        _ if error.kind() == io::ErrorKind::UnexpectedEof => return,
        _ if error.kind() == io::ErrorKind::ConnectionReset => return,
        _ => error.to_string(),
    };
    if THROTTLE.with(|throttle| throttle.allows("handshake")) {
        tracing::warn!(client = %peer, "a TLS handshake failed: {cause}");
    }
}
