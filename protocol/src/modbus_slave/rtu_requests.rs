//! Follows the traffic on a shared RTU line, to find a slave port's requests in it.
//!
//! The data in a frame for another slave (a neighbour) can look like a request for this port, with
//! a good CRC. Carrying out such a request could move machinery. So the port follows every frame on
//! the line, whichever unit it is for. It is "in step" while each frame starts where the last one
//! ended, and then it never looks inside a frame's data.
//!
//! When some bytes fit no frame, the port is out of step and must search for the next frame. It
//! accepts a frame that it finds in this way only if another frame or a silence follows it.

use super::ReceivedFrames;
use super::framer::is_ours;
use crate::counters::FaultCause;
use crate::modbus::rtu::{self, Length, MAX_FRAME};
use crate::modbus::word_at;
use crate::port_config::PortConfig;

/// The most bytes that are kept: enough for a damaged frame, a good one, and the frame that
/// confirms the good one. If the line is never silent, the search starts when this many have
/// arrived.
const WINDOW: usize = 3 * MAX_FRAME;

/// A read request that was seen on the line. It tells how long the reply will be.
#[derive(Clone, Copy, Debug)]
struct NeighbourRequest {
    unit: u8,
    function: u8,
    quantity: u16,
}

/// The state of the search for requests on one RTU line.
#[derive(Debug, Default)]
pub(super) struct RtuRequests {
    /// The received bytes that have not been taken as a frame or discarded yet.
    bytes: Vec<u8>,
    /// Whether a search found no frame, so that `bytes` may start in the middle of one.
    out_of_step: bool,
    /// The last frame, if it was a read request.
    asked: Option<NeighbourRequest>,
    /// For each pause of the guard time within `bytes`, how many bytes have come since.
    since_pauses: Vec<usize>,
}

impl RtuRequests {
    pub fn holds_bytes(&self) -> bool {
        !self.bytes.is_empty()
    }

    /// Takes bytes from the wire, and adds the frames that they complete to `heard`.
    pub fn receive(&mut self, mut bytes: &[u8], port: &PortConfig, heard: &mut ReceivedFrames) {
        self.since_pauses.iter_mut().for_each(|count| *count += bytes.len());
        while !bytes.is_empty() {
            let (now, later) = bytes.split_at(bytes.len().min(WINDOW - self.bytes.len()));
            self.bytes.extend_from_slice(now);
            bytes = later;
            self.take_frames_in_step(port, false, heard);
            if self.bytes.len() == WINDOW {
                let start =
                    (0..MAX_FRAME).find(|&start| is_confirmed(&self.bytes[start..], port, false));
                self.discard(start.unwrap_or(MAX_FRAME), heard);
                self.out_of_step = start.is_none();
                self.take_frames_in_step(port, false, heard);
            }
        }
    }

    /// Records a pause of the guard time, and returns whether it can be taken as a silence.
    ///
    /// It can if a good frame lies between an earlier pause and this one. Otherwise the adapter may
    /// still hold the rest of a frame. It also cannot while a frame whose length is certain is
    /// incomplete, because the good frame may then be part of that frame's data.
    pub fn pause_ends_frame(&mut self) -> bool {
        let bytes = &self.bytes;
        self.since_pauses.retain(|&count| count < bytes.len());
        let mut starts = self.since_pauses.iter().map(|count| bytes.len() - count).chain([0]);
        let has_frame = starts.any(|start| rtu::is_frame(&bytes[start..]));
        self.since_pauses.push(0);
        // Noise may have come before that frame, so it can start anywhere.
        let is_incomplete = |start| {
            let tail = &bytes[start..];
            expected_length(tail, self.asked).is_some_and(|length| length.outruns(tail))
        };
        has_frame && !(0..bytes.len()).any(is_incomplete)
    }

    /// Decides about all the bytes that are waiting, now that the line is silent. `sent` is the
    /// port's last reply, which may have come back as an echo.
    pub fn silence(&mut self, port: &PortConfig, sent: &[u8], heard: &mut ReceivedFrames) {
        self.take_frames_in_step(port, true, heard);
        while !self.bytes.is_empty() {
            if self.out_of_step {
                let start = (0..self.bytes.len())
                    .find(|&start| is_confirmed(&self.bytes[start..], port, true));
                self.discard(start.unwrap_or(self.bytes.len()), heard);
            } else if !sent.is_empty() && self.bytes.starts_with(sent) {
                heard.causes.push(FaultCause::Echo);
                self.bytes.drain(..sent.len());
            } else if let Some(length) = unmeasured_length(&self.bytes) {
                self.take(length, port, heard);
            } else if let Some(length) = damaged_length(&self.bytes, port) {
                self.discard(length, heard);
            } else {
                let starts_frame = |&start: &usize| {
                    let tail = &self.bytes[start..];
                    is_confirmed(tail, port, true)
                        || (port.slave.answers_for(tail[0]) && rtu::is_frame(tail))
                };
                let start = (1..self.bytes.len()).find(starts_frame);
                self.discard(start.unwrap_or(self.bytes.len()), heard);
                // The rest was accepted only because all of it has a good CRC. Take it whole, so
                // that its first bytes cannot pass for a shorter frame.
                if !is_confirmed(&self.bytes, port, true) {
                    self.take(self.bytes.len(), port, heard);
                }
            }
            self.out_of_step = false;
            self.take_frames_in_step(port, true, heard);
        }
    }

    /// Takes frames from the front for as long as they are in step.
    fn take_frames_in_step(&mut self, port: &PortConfig, silent: bool, heard: &mut ReceivedFrames) {
        while !self.out_of_step {
            // A transmitter often causes a glitch as it switches on before a frame. This is so
            // common that glitches are skipped at once, without waiting for a silence.
            let glitches = self.bytes.iter().take_while(|&&byte| rtu::is_glitch(byte)).count();
            // The last glitch may really be the unit number 0 or 255, so both starts are tried. The
            // frame that ends first is taken, as it would be if the bytes came one at a time.
            let frames = (glitches.saturating_sub(1)..=glitches).filter_map(|start| {
                Some((start, self.length_in_step(&self.bytes[start..], port, silent)?))
            });
            let Some((start, length)) = frames.min_by_key(|(start, length)| start + length) else {
                return;
            };
            self.discard(start, heard);
            self.take(length, port, heard);
        }
    }

    /// The length of the good frame at the start of `bytes`, while the port is in step.
    ///
    /// The first bytes of a neighbour's long frame can pass for a short frame, CRC included. The
    /// rest of its data would then seem to start a new frame. So the length that
    /// [`expected_length`] gives is tried first, and is waited for until the line is silent.
    fn length_in_step(&self, bytes: &[u8], port: &PortConfig, silent: bool) -> Option<usize> {
        let foreign = !is_ours(*bytes.first()?, port);
        match expected_length(bytes, self.asked).filter(|_| foreign) {
            Some(length) if !silent && length.outruns(bytes) => None,
            Some(length) => length.confirmed_by(bytes).or_else(|| frame_length(bytes, port)),
            None => frame_length(bytes, port),
        }
    }

    /// Removes the first `length` bytes, and adds them to `heard` if they are a good frame.
    fn take(&mut self, length: usize, port: &PortConfig, heard: &mut ReceivedFrames) {
        let Some(frame) = rtu::decode(self.bytes.drain(..length).as_slice()) else { return };
        self.asked = match *frame.pdu {
            [function @ 1..=4, _, _, high, low] | [function @ 23, _, _, high, low, ..] => {
                Some(NeighbourRequest {
                    unit: frame.unit,
                    function,
                    quantity: u16::from_be_bytes([high, low]),
                })
            }
            _ => None,
        };
        heard.sort(frame, port);
    }

    /// Removes the first `count` bytes. They count as a bad checksum if they are long enough to be
    /// the frame that they start like, and as noise otherwise.
    fn discard(&mut self, count: usize, heard: &mut ReceivedFrames) {
        let dropped = self.bytes.drain(..count);
        let bytes = dropped.as_slice();
        let measures = [rtu::request_length(bytes), rtu::reply_length(bytes)];
        let was_frame =
            measures.iter().any(|length| matches!(length, Length::Is(n) if *n <= count));
        if count > 0 {
            heard.causes.push(if was_frame { FaultCause::BadChecksum } else { FaultCause::Noise });
        }
    }
}

/// The length of a frame whose byte count is confirmed by a quantity. For a reply, that is the
/// quantity of the read in `asked`. For a write request, it is the request's own quantity.
fn expected_length(bytes: &[u8], asked: Option<NeighbourRequest>) -> Option<Length> {
    let unit = *bytes.first()?;
    let function = *bytes.get(1)?;
    let byte_count_fits = |quantity: u16, at: usize| {
        let quantity = usize::from(quantity);
        let count = bytes.get(at).copied().map(usize::from);
        match function {
            1 | 2 | 15 => count == Some(quantity.div_ceil(8)),
            // Words, or Enron floats.
            _ => count == Some(2 * quantity) || count == Some(4 * quantity),
        }
    };
    let asked = asked.filter(|asked| (asked.unit, asked.function) == (unit, function));
    if asked.is_some_and(|asked| byte_count_fits(asked.quantity, 2)) {
        return Some(rtu::reply_length(bytes));
    }
    let quantity_at = match function {
        15 | 16 => 4,
        23 => 8,
        _ => return None,
    };
    let quantity = word_at(bytes, quantity_at)?;
    byte_count_fits(quantity, quantity_at + 2).then(|| rtu::request_length(bytes))
}

/// After a silence, finds the length of a good frame from its CRC alone. This is for a frame whose
/// function is unknown, or that is not as long as its function requires.
fn unmeasured_length(bytes: &[u8]) -> Option<usize> {
    frame_ends(bytes).find(|&end| {
        let rest = &bytes[end..];
        rest.iter().all(|&byte| rtu::is_glitch(byte)) || frame_ends(rest).next().is_some()
    })
}

/// After a silence, finds the length of a frame that has a bad CRC but ends where its first bytes
/// say. The caller discards it whole, so that its data is not searched for requests.
fn damaged_length(bytes: &[u8], port: &PortConfig) -> Option<usize> {
    let ends_frame = |rest: &[u8]| rest.is_empty() || is_confirmed(rest, port, true);
    let lengths = [rtu::request_length(bytes), rtu::reply_length(bytes)].into_iter();
    let fitting = lengths.filter_map(|length| match length {
        Length::Is(end) if bytes.get(end..).is_some_and(ends_frame) => Some(end),
        _ => None,
    });
    fitting.max()
}

/// Every length at which `bytes` has a good CRC, longest first.
fn frame_ends(bytes: &[u8]) -> impl Iterator<Item = usize> {
    (0..=bytes.len().min(MAX_FRAME)).rev().filter(|&end| rtu::is_frame(&bytes[..end]))
}

/// The length of the good frame that `bytes` starts with.
fn frame_length(bytes: &[u8], port: &PortConfig) -> Option<usize> {
    let function = *bytes.get(1)?;
    let float = Length::Is(rtu::FLOAT_WRITE_LENGTH);
    if is_ours(*bytes.first()?, port) {
        let floats = port.floats.zip(word_at(bytes, 2));
        let is_float =
            function == 6 && floats.is_some_and(|(floats, address)| floats.covers(6, address));
        let length = if is_float { float } else { rtu::request_length(bytes) };
        return length.confirmed_by(bytes);
    }
    let lengths = [rtu::request_length(bytes), rtu::reply_length(bytes)].into_iter();
    let known = lengths.chain((function == 6).then_some(float));
    known.filter_map(|length| length.confirmed_by(bytes)).min()
}

/// Whether `bytes` starts with a good frame that is followed by another good frame, or by silence.
///
/// A false frame inside a neighbour's data is followed by at least the two bytes of the neighbour's
/// CRC. So one stray byte before the silence is allowed, and so are glitches.
fn is_confirmed(bytes: &[u8], port: &PortConfig, silent: bool) -> bool {
    frame_length(bytes, port).and_then(|length| bytes.get(length..)).is_some_and(|rest| {
        let ends = rest.len() < 2 || rest.iter().all(|&byte| rtu::is_glitch(byte));
        (silent && ends) || frame_length(rest, port).is_some()
    })
}
