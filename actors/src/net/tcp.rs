//! Binding, connecting and setting up TCP sockets.

use std::io;
use std::net::SocketAddr;
use std::os::fd::AsFd;
use std::time::Duration;

use rustix::io::Errno;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::Interest;
use tokio::net::{TcpSocket, TcpStream};

use super::stream::{Listener, Stream};
use crate::{simulated_machine, sys};

/// Long enough for a name to resolve and two lost SYNs to be sent again.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// With this and the next two constants, a pulled cable is noticed within a minute.
const KEEPALIVE_IDLE: Duration = Duration::from_secs(30);
const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(10);
const DEAD_AFTER: Duration = Duration::from_secs(60);
/// How long to wait for a peer's reset. It comes within one round trip of the bytes that the peer
/// refuses.
const RESET_TIMEOUT: Duration = Duration::from_secs(1);
/// How many clients may wait to be accepted, as when they all reconnect at the same moment.
const BACKLOG: u32 = 1024;
/// By default, Linux reserves the ports below this one.
const FIRST_UNPRIVILEGED_PORT: u16 = 1024;

/// Listens on `address`, on the real or the simulated machine.
pub fn bind(address: SocketAddr) -> io::Result<Listener> {
    if let Some(simulated) = simulated_machine::bind(address) {
        return simulated.map(Listener::Simulated);
    }
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address).map_err(|error| explain_bind_error(address, error))?;
    socket.listen(BACKLOG).map(Listener::Real)
}

/// Finds out whether a TCP listener could have `address` now. It needs no runtime.
pub fn try_listen(address: SocketAddr) -> io::Result<()> {
    match simulated_machine::bind(address) {
        Some(simulated) => simulated.map(drop),
        None => std::net::TcpListener::bind(address)
            .map(drop)
            .map_err(|error| explain_bind_error(address, error)),
    }
}

/// Adds the remedy to `error`, if Linux refused `address` because its port is reserved for
/// privileged programs. The error keeps its kind, and any other error is returned as it is.
fn explain_bind_error(address: SocketAddr, error: io::Error) -> io::Error {
    let is_privileged = (1..FIRST_UNPRIVILEGED_PORT).contains(&address.port());
    if !is_privileged || Errno::from_io_error(&error) != Some(Errno::ACCESS) {
        return error;
    }
    let message = format!(
        "{error}; a port below {FIRST_UNPRIVILEGED_PORT} needs a capability: add \
         AmbientCapabilities=CAP_NET_BIND_SERVICE to the systemd unit, or run `setcap \
         cap_net_bind_service=ep` on the modrack program as root, and then restart modrack"
    );
    io::Error::new(error.kind(), message)
}

/// Connects to `peer`, and then pauses for `delay`. A host name is resolved again at each call, on
/// another thread.
pub async fn connect(peer: &str, delay: Duration) -> io::Result<Stream> {
    let stream = match simulated_machine::connect(peer) {
        Some(simulated) => Stream::Simulated(simulated?),
        None => Stream::Real(connect_socket(peer).await?),
    };
    if !delay.is_zero() {
        tokio::time::sleep(delay).await;
    }
    Ok(stream)
}

async fn connect_socket(peer: &str) -> io::Result<TcpStream> {
    let stream = tokio::time::timeout(CONNECT_TIMEOUT, TcpStream::connect(peer)).await??;
    // Retrying a closed port on this host can, by chance, connect a socket to itself.
    if stream.local_addr()? == stream.peer_addr()? {
        return Err(io::ErrorKind::ConnectionRefused.into());
    }
    set_socket_options(&stream)?;
    Ok(stream)
}

/// Whether the peer, whose close has been read, had closed before our last bytes reached it.
///
/// The proof has two parts. The peer's FIN did not acknowledge the bytes, so they came after it.
/// Then a reset followed, which shows that the peer had stopped reading too (RFC 1122, 4.2.2.13).
/// A reset alone proves nothing, because the peer may have read the bytes and then aborted.
pub async fn was_refused_unread(stream: &TcpStream) -> bool {
    let unacknowledged = || sys::unacknowledged_bytes(stream.as_fd()).is_ok_and(|count| count > 0);
    if !unacknowledged() {
        return false;
    }
    tokio::time::timeout(RESET_TIMEOUT, stream.ready(Interest::ERROR)).await.ok();
    // Linux gives this error for a reset that comes after a FIN.
    let error = stream.take_error().ok().flatten();
    error.is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe) && unacknowledged()
}

/// Makes a connection send small frames at once, and fail within a minute if its peer disappears.
pub fn set_socket_options(stream: &TcpStream) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let socket = SockRef::from(stream);
    socket.set_tcp_keepalive(
        &TcpKeepalive::new().with_time(KEEPALIVE_IDLE).with_interval(KEEPALIVE_INTERVAL),
    )?;
    socket.set_tcp_user_timeout(Some(DEAD_AFTER))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_capability_is_advised_only_when_a_privileged_port_is_denied() {
        for (port, cause, advised) in [
            (502, Errno::ACCESS, true),
            (1023, Errno::ACCESS, true),
            (1024, Errno::ACCESS, false),
            (0, Errno::ACCESS, false),
            (502, Errno::ADDRINUSE, false),
        ] {
            let error = explain_bind_error(([127, 0, 0, 1], port).into(), cause.into());
            assert_eq!(error.kind(), cause.kind());
            assert_eq!(error.to_string().contains("CAP_NET_BIND_SERVICE"), advised, "{port}");
        }
    }

    #[tokio::test]
    async fn a_connection_is_kept_alive_and_not_used_before_its_delay() {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let peer = listener.local_addr().unwrap().to_string();
        let delay = Duration::from_secs(600);
        let connecting = tokio::spawn(async move { connect(&peer, delay).await });
        let _accepted = listener.accept().await.unwrap();
        tokio::task::yield_now().await;
        tokio::time::pause();
        let start = tokio::time::Instant::now();
        let Ok(Ok(Stream::Real(stream))) = connecting.await else { panic!("not connected") };
        assert!(start.elapsed() > delay / 2);
        let socket = SockRef::from(&stream);
        assert_eq!(
            (socket.keepalive().unwrap(), socket.tcp_user_timeout().unwrap()),
            (true, Some(DEAD_AFTER))
        );
    }
}
