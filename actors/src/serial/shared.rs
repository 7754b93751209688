//! The one descriptor of an open device, which its port and its thread both use.
//!
//! While a driver changes its settings, Linux makes reads and writes wait, even on a descriptor
//! that does not block. So the thread locks the stream during a change, and the port never waits
//! for that lock.

use std::os::fd::{AsFd, BorrowedFd};
use std::pin::Pin;
use std::sync::{PoisonError, TryLockError};
use std::task::{Context, Poll};

use futures_util::task::AtomicWaker;
use tokio_serial::SerialStream;

use crate::sys::SharedStream;

/// An open device. It is closed when this is dropped, which can block.
pub struct SharedDevice {
    shared: SharedStream,
    /// The port's task, if it found the stream locked.
    waiting: AtomicWaker,
}

impl SharedDevice {
    pub fn new(stream: SerialStream) -> Self {
        Self { shared: SharedStream::new(stream), waiting: AtomicWaker::new() }
    }

    /// Keeps the port from reading and writing while `change` runs.
    pub fn change_settings(&self, change: impl FnOnce()) {
        let held = self.shared.stream().lock().unwrap_or_else(PoisonError::into_inner);
        change();
        drop(held);
        self.waiting.wake();
    }

    /// Reads or writes, once no change of settings is running.
    pub fn poll<T>(
        &self,
        cx: &mut Context,
        poll: impl FnOnce(Pin<&mut SerialStream>, &mut Context) -> Poll<T>,
    ) -> Poll<T> {
        let stream = self.shared.stream();
        let held = stream.try_lock().or_else(|first| {
            drop(first);
            self.waiting.register(cx.waker());
            stream.try_lock()
        });
        let mut stream = match held {
            Ok(stream) => stream,
            Err(TryLockError::Poisoned(poisoned)) => poisoned.into_inner(),
            Err(TryLockError::WouldBlock) => return Poll::Pending,
        };
        poll(Pin::new(&mut stream), cx)
    }
}

impl AsFd for SharedDevice {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.shared.as_fd()
    }
}
