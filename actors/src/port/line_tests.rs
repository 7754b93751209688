//! Tests of the order and timing of RTS, CTS and data. A pseudo-terminal has no modem lines, so the
//! tests use a fake modem that records each event.

use std::cell::RefCell;
use std::future::ready;
use std::io;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::future::BoxFuture;
use modrack_protocol::basics::Moment;
use modrack_protocol::basics::serial_line::{Baud, LineSettings, Parity};
use modrack_protocol::port_config::{PortConfig, Role, Transport};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::line::{Line, SendResult};
use super::wire::Wire;
use crate::clock::{self, Timer};

/// Each event, after its time in milliseconds rounded down to a multiple of ten.
type Record = Rc<RefCell<Vec<(u128, &'static str)>>>;

struct Modem {
    start: Moment,
    cts_after: Duration,
    record: Record,
}

impl Modem {
    fn note(&self, event: &'static str) {
        // Each of tokio's sleeps rounds up to the next millisecond.
        self.record.borrow_mut().push(((clock::now() - self.start).as_millis() / 10 * 10, event));
    }
}

impl Wire for Modem {
    fn set_rts(&mut self, up: bool) -> BoxFuture<'_, io::Result<()>> {
        self.note(if up { "rts up" } else { "rts down" });
        Box::pin(ready(Ok(())))
    }

    fn cts(&mut self) -> BoxFuture<'_, io::Result<bool>> {
        Box::pin(ready(Ok(clock::now() - self.start >= self.cts_after)))
    }
}

impl AsyncRead for Modem {
    fn poll_read(self: Pin<&mut Self>, _: &mut Context, _: &mut ReadBuf) -> Poll<io::Result<()>> {
        Poll::Pending
    }
}

impl AsyncWrite for Modem {
    fn poll_write(self: Pin<&mut Self>, _: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.note("data");
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        panic!("flushing a serial device blocks the arbiter")
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

/// Sends 12 characters of 10 bits at 1200 baud, which takes 100 ms.
async fn send(
    settings: LineSettings,
    cts_after_ms: u64,
) -> (SendResult, Vec<(u128, &'static str)>) {
    let mut wire = PortConfig::new("1", Role::Master, Transport::Serial("fake".into())).wire;
    wire.line = LineSettings { baud: Baud::new(1200).unwrap(), parity: Parity::None, ..settings };
    let record = Record::default();
    let cts_after = Duration::from_millis(cts_after_ms);
    let modem = Modem { start: clock::now(), cts_after, record: record.clone() };
    let sent = Line::new(modem, Timer::Coarse, &wire).send(&[0; 12], Duration::from_secs(1)).await;
    (sent.unwrap(), record.take())
}

fn with_modem() -> LineSettings {
    let rts_on = Duration::from_millis(20);
    let rts_off = Duration::from_millis(30);
    LineSettings { rts_on, rts_off, use_cts: true, ..LineSettings::default() }
}

#[tokio::test(start_paused = true)]
async fn rts_brackets_the_frame_with_its_delays() {
    let (_, record) = send(with_modem(), 0).await;
    assert_eq!(record, [(0, "rts up"), (20, "data"), (150, "rts down")]);
}

#[tokio::test(start_paused = true)]
async fn data_waits_for_cts() {
    let (_, record) = send(with_modem(), 200).await;
    assert_eq!(record, [(0, "rts up"), (200, "data"), (330, "rts down")]);
}

#[tokio::test(start_paused = true)]
async fn without_cts_nothing_is_sent_and_rts_drops() {
    let (sent, record) = send(with_modem(), 5000).await;
    assert_eq!((sent, record), (SendResult::NoCts, vec![(0, "rts up"), (1020, "rts down")]));
}

#[tokio::test(start_paused = true)]
async fn a_frame_that_is_withdrawn_during_the_wait_for_cts_is_not_sent() {
    let mut wire = PortConfig::new("1", Role::Master, Transport::Serial("fake".into())).wire;
    wire.line = with_modem();
    let start = clock::now();
    let record = Record::default();
    let modem = Modem { start, cts_after: Duration::from_millis(200), record: record.clone() };
    let wanted = || clock::now() - start < Duration::from_millis(100);
    let mut line = Line::new(modem, Timer::Coarse, &wire);
    assert_eq!(line.send_if(&[0; 12], Duration::from_secs(1), wanted).await.unwrap(), None);
    assert_eq!(record.take(), [(0, "rts up"), (200, "rts down")]);
}

#[tokio::test(start_paused = true)]
async fn a_plain_line_touches_no_modem_line_and_computes_the_end() {
    let (sent, record) = send(LineSettings::default(), 5000).await;
    assert_eq!(record, [(0, "data")]);
    let SendResult::Until(end) = sent else { panic!("not sent") };
    assert_eq!(clock::until(end).as_millis(), 100);
}
