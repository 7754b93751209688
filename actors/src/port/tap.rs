//! The analyzer's tap: a wire that shows what crosses it to whoever views the port's traffic.

use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures_util::future::BoxFuture;
use modrack_protocol::basics::serial_line::Keying;
use modrack_protocol::counters::{PortStats, PortView, TrafficEvent, TrafficKind};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::watch;

use super::line::READ_SIZE;
use super::wire::Wire;
use crate::clock;

/// Copies traffic to a port's viewers. It also shows them an "opened" mark when it is made and a
/// "closed" mark when it is dropped, for the port or for one client of a listener.
pub struct Tap {
    stats: Arc<PortStats>,
    view: watch::Receiver<Arc<PortView>>,
    client: Option<SocketAddr>,
    /// False between two connections of a master.
    is_open: bool,
}

impl Tap {
    pub fn open(view: &watch::Receiver<Arc<PortView>>, client: Option<SocketAddr>) -> Self {
        let tap =
            Self { stats: view.borrow().stats.clone(), view: view.clone(), client, is_open: true };
        tap.note(TrafficKind::Opened, &[]);
        tap
    }

    /// Wraps `wire`, so that everything that crosses it passes through this tap.
    pub fn on<W>(self, wire: W) -> Tapped<W> {
        Tapped { wire, tap: self, rts_is_up: false }
    }

    #[inline]
    fn note(&self, kind: TrafficKind, bytes: &[u8]) {
        if self.stats.viewers.any() && self.is_open {
            self.show(kind, bytes);
        }
    }

    #[cold]
    fn show(&self, kind: TrafficKind, bytes: &[u8]) {
        let at = clock::now();
        let port = self.view.borrow().config.clone();
        let client = self.client;
        let show_event = |bytes: &[u8]| {
            let event =
                TrafficEvent { at, kind, port: port.clone(), client, bytes: bytes.to_vec() };
            self.stats.viewers.show(&event);
        };
        // A write of many replies is cut up, so that a viewer's queue is bounded in bytes too.
        for chunk in bytes.chunks(READ_SIZE) {
            show_event(chunk);
        }
        // A mark, such as "opened", has no bytes and so makes no chunk.
        if !matches!(kind, TrafficKind::Tx | TrafficKind::Rx) {
            show_event(bytes);
        }
    }
}

impl Drop for Tap {
    fn drop(&mut self) {
        self.note(TrafficKind::Closed, &[]);
    }
}

/// A wire whose traffic is copied to a [`Tap`].
pub struct Tapped<W> {
    wire: W,
    tap: Tap,
    rts_is_up: bool,
}

impl<W: Wire> Wire for Tapped<W> {
    fn keying(&self) -> Keying {
        self.wire.keying()
    }

    fn set_rts(&mut self, up: bool) -> BoxFuture<'_, io::Result<()>> {
        let set = self.wire.set_rts(up);
        let tap = &self.tap;
        let is_change = std::mem::replace(&mut self.rts_is_up, up) != up;
        Box::pin(async move {
            set.await?;
            if is_change {
                tap.note(if up { TrafficKind::RtsUp } else { TrafficKind::RtsDown }, &[]);
            }
            Ok(())
        })
    }

    fn cts(&mut self) -> BoxFuture<'_, io::Result<bool>> {
        self.wire.cts()
    }

    fn hang_up(&mut self) -> BoxFuture<'_, ()> {
        self.tap.note(TrafficKind::Closed, &[]);
        self.tap.is_open = false;
        self.wire.hang_up()
    }

    fn reconnect<'a>(
        &'a mut self,
        peer: &'a str,
        delay: Duration,
    ) -> BoxFuture<'a, io::Result<()>> {
        let reconnected = self.wire.reconnect(peer, delay);
        let tap = &mut self.tap;
        Box::pin(async move {
            reconnected.await?;
            tap.is_open = true;
            tap.note(TrafficKind::Opened, &[]);
            Ok(())
        })
    }

    fn was_refused_unread(&mut self) -> BoxFuture<'_, bool> {
        self.wire.was_refused_unread()
    }
}

impl<W: Wire> AsyncRead for Tapped<W> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.wire).poll_read(cx, buffer))?;
        self.tap.note(TrafficKind::Rx, buffer.filled().get(before..).unwrap_or_default());
        Poll::Ready(Ok(()))
    }
}

impl<W: Wire> AsyncWrite for Tapped<W> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let count = ready!(Pin::new(&mut self.wire).poll_write(cx, bytes))?;
        self.tap.note(TrafficKind::Tx, bytes.get(..count).unwrap_or(bytes));
        Poll::Ready(Ok(count))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.wire).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.wire).poll_shutdown(cx)
    }
}
