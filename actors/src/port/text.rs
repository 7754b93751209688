//! The work of a text port, which passes text between one wire and the buffers in the card.

use std::convert::Infallible;
use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::task::Poll;
use std::time::Duration;

use modrack_protocol::basics::restart::MIN_WAIT;
use modrack_protocol::basics::serial_line::Keying;
use modrack_protocol::module::backplane::TextPortActivity;
use tokio::io::ReadBuf;

use super::line::{READ_SIZE, bytes_read};
use super::wire::Wire;
use super::{CloseReason, PortEnvironment};
use crate::clock::{self, Timer};
use crate::serial::is_damaged_character;
use crate::shard::ExchangeText;

/// Text is written in pieces that take about this long to send.
///
/// A written piece cannot be taken back, so this is how long the port may keep sending after an
/// XOFF. At 9600 baud that is nine characters, which is less than a UART's FIFO holds.
const PIECE_TIME: Duration = Duration::from_millis(10);

/// Runs until the wire fails. If the peer accepts no data, the port waits for it and keeps
/// receiving meanwhile.
pub async fn run(
    mut wire: impl Wire,
    timer: Timer,
    env: &PortEnvironment,
) -> Result<Infallible, CloseReason> {
    let keys_rts = wire.keying() == Keying::Modrack;
    let mut rts_is_up = false;
    let mut buffer = vec![0; READ_SIZE];
    let mut unsent = Vec::new();
    let mut traffic = TextPortActivity { opened: true, ..TextPortActivity::default() };
    let mut clear_at = clock::now();
    loop {
        let port = env.current();
        // Text is paced by the baud rate even on TCP. Otherwise the socket would accept a whole
        // report before a printer could send XOFF.
        let timing = port.config.wire.line.timing();
        let clear = unsent.is_empty() && clock::now() >= clear_at;
        let piece_size = PIECE_TIME.div_duration_f32(timing.character).ceil() as usize;
        traffic.room = if clear { piece_size } else { 0 };
        let Ok((piece, mut ready)) = env.shard.ask(ExchangeText(port, traffic.clone())).await
        else {
            // The shard is restarting. The received characters are offered again, because losing
            // them would shift every later field.
            tokio::time::sleep(MIN_WAIT).await;
            continue;
        };
        traffic = TextPortActivity::default();
        // RTS stays up from one piece to the next, and goes off when no piece follows.
        if keys_rts && clear && (rts_is_up || !piece.is_empty()) {
            rts_is_up = !piece.is_empty();
            wire.set_rts(rts_is_up).await?;
        }
        unsent.extend(piece);
        tokio::select! {
            biased;
            moved = write_or_read(&mut wire, &unsent, &mut buffer) => match moved {
                Ok(Moved::Written(count)) => {
                    let count = bytes_read(&unsent, count)?.len();
                    unsent.drain(..count);
                    traffic.written = unsent.is_empty();
                    clear_at = clear_at.max(clock::now()) + timing.transmit_time(count);
                }
                Ok(Moved::Read(count)) => traffic.heard = bytes_read(&buffer, count)?.into(),
                Err(error) if is_damaged_character(&error) => traffic.damaged = true,
                Err(error) => return Err(error.into()),
            },
            slept = timer.sleep_until(clear_at), if !clear && unsent.is_empty() => slept?,
            Ok(()) = ready.changed(), if clear => {}
        }
    }
}

/// How many bytes have moved, and in which direction.
enum Moved {
    Written(usize),
    Read(usize),
}

/// Writes some of `unsent` or reads into `buffer`, whichever the wire can do first.
async fn write_or_read(
    wire: &mut impl Wire,
    unsent: &[u8],
    buffer: &mut [u8],
) -> io::Result<Moved> {
    poll_fn(|cx| {
        if !unsent.is_empty()
            && let Poll::Ready(count) = Pin::new(&mut *wire).poll_write(cx, unsent)
        {
            return Poll::Ready(count.map(Moved::Written));
        }
        let mut read = ReadBuf::new(buffer);
        Pin::new(&mut *wire).poll_read(cx, &mut read).map_ok(|()| Moved::Read(read.filled().len()))
    })
    .await
}
