//! The byte stream that a port works on, whichever transport carries it.

use std::future::ready;
use std::io;
use std::time::Duration;

use futures_util::future::BoxFuture;
use modrack_protocol::basics::serial_line::Keying;
use tokio::io::{AsyncRead, AsyncWrite};

/// A byte stream that may have modem lines, or may be a connection that can be made again.
///
/// The futures are boxed so that the trait can be an object. A plain exchange runs none of them.
pub trait Wire: AsyncRead + AsyncWrite + Unpin {
    /// Who switches the transmitter.
    fn keying(&self) -> Keying {
        Keying::None
    }

    /// Raises or lowers RTS. A wire without modem lines does nothing. With [`Keying::Modrack`], the
    /// wire lowers RTS only when what was written has gone and `rts_off` has passed.
    fn set_rts(&mut self, _up: bool) -> BoxFuture<'_, io::Result<()>> {
        Box::pin(ready(Ok(())))
    }

    /// Whether CTS is on.
    fn cts(&mut self) -> BoxFuture<'_, io::Result<bool>> {
        Box::pin(ready(Ok(true)))
    }

    /// Closes a connection in an orderly way. A serial device does nothing.
    fn hang_up(&mut self) -> BoxFuture<'_, ()> {
        Box::pin(ready(()))
    }

    /// Replaces a connection by a new one to `peer`, and then pauses for `delay`.
    fn reconnect<'a>(
        &'a mut self,
        _peer: &'a str,
        _delay: Duration,
    ) -> BoxFuture<'a, io::Result<()>> {
        Box::pin(ready(Err(io::ErrorKind::Unsupported.into())))
    }

    /// After the end of a connection has been read: whether it is certain that the peer had closed
    /// before our last bytes reached it, and so never read them.
    fn was_refused_unread(&mut self) -> BoxFuture<'_, bool> {
        Box::pin(ready(false))
    }
}

/// The wire of any transport.
pub type AnyWire = Box<dyn Wire + Send + Sync>;

impl Wire for AnyWire {
    fn keying(&self) -> Keying {
        (**self).keying()
    }

    fn set_rts(&mut self, up: bool) -> BoxFuture<'_, io::Result<()>> {
        (**self).set_rts(up)
    }

    fn cts(&mut self) -> BoxFuture<'_, io::Result<bool>> {
        (**self).cts()
    }

    fn hang_up(&mut self) -> BoxFuture<'_, ()> {
        (**self).hang_up()
    }

    fn reconnect<'a>(
        &'a mut self,
        peer: &'a str,
        delay: Duration,
    ) -> BoxFuture<'a, io::Result<()>> {
        (**self).reconnect(peer, delay)
    }

    fn was_refused_unread(&mut self) -> BoxFuture<'_, bool> {
        (**self).was_refused_unread()
    }
}
