//! Finds a slave port's requests in the bytes that it receives, in any framing.

use std::time::Duration;

use super::rtu_requests::RtuRequests;
use crate::counters::FaultCause;
use crate::modbus::mbap::{self, NotModbus};
use crate::modbus::{BROADCAST, EXCEPTION_FLAG, Frame, Framing, ascii, rtu};
use crate::port_config::{PortConfig, WireConfig};

/// What a [`RequestFramer`] has found in the received bytes. The caller empties it and uses it
/// again.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct ReceivedFrames {
    /// The requests that this port must handle, in the order in which they came.
    pub requests: Vec<Frame>,
    /// One cause for each damaged frame, echo or run of noise.
    pub causes: Vec<FaultCause>,
    /// The number of good frames that were for or from other units.
    pub foreign: u64,
}

impl ReceivedFrames {
    /// Adds a good frame from a shared line, either as a request for this port or as a foreign
    /// frame.
    pub(super) fn sort(&mut self, frame: Frame, port: &PortConfig) {
        // An exception is never a request. Answering one could start an endless exchange.
        if is_ours(frame.unit, port) && frame.function() & EXCEPTION_FLAG == 0 {
            self.requests.push(frame);
        } else {
            self.foreign += 1;
        }
    }
}

/// Whether a frame on a shared line is addressed to this port.
pub(super) fn is_ours(unit: u8, port: &PortConfig) -> bool {
    port.slave.answers_for(unit) || unit == BROADCAST
}

#[derive(Debug)]
enum FramingState {
    Rtu(RtuRequests),
    Ascii(ascii::Framer),
    Tcp(mbap::Framer),
}

/// Finds the requests on one line or connection of a slave port.
#[derive(Debug)]
pub struct RequestFramer {
    stream: FramingState,
    /// Whether the adapter repeats what the port sends.
    echo: bool,
    silence: Duration,
    /// The guard time, if the guard band is on and it is shorter than `silence`.
    guard: Option<Duration>,
    /// Whether the guard time has passed since the last bytes came.
    is_past_guard: bool,
    character: Duration,
    /// The last reply that the port sent with RTU or ASCII framing.
    sent: Vec<u8>,
    /// How much of `sent` has come back, while its echo is awaited.
    echoed: Option<usize>,
}

impl RequestFramer {
    /// Makes a framer for a port with these settings.
    pub fn new(wire: &WireConfig) -> Self {
        let stream = match wire.framing {
            Framing::Rtu => FramingState::Rtu(RtuRequests::default()),
            Framing::Ascii => FramingState::Ascii(ascii::Framer::default()),
            Framing::Tcp => FramingState::Tcp(mbap::Framer::default()),
        };
        let timing = wire.timing();
        Self {
            stream,
            echo: wire.echo,
            silence: timing.silence,
            guard: wire.line.guard().filter(|&guard| wire.is_serial() && guard < timing.silence),
            is_past_guard: false,
            character: timing.character,
            sent: Vec::new(),
            echoed: None,
        }
    }

    /// Takes bytes from the wire, and adds what they complete to `heard`. After an error, the
    /// caller should answer the requests in `heard` and then close the connection.
    pub fn receive(
        &mut self,
        mut bytes: &[u8],
        port: &PortConfig,
        heard: &mut ReceivedFrames,
    ) -> Result<(), NotModbus> {
        self.is_past_guard = false;
        // Skip the awaited echo, and any glitches before it.
        while let (Some(echoed), [byte, rest @ ..]) = (self.echoed, bytes) {
            if self.sent.get(echoed) == Some(byte) {
                let is_complete = echoed + 1 >= self.sent.len();
                self.echoed = if is_complete { None } else { Some(echoed + 1) };
            } else if echoed > 0 || !rtu::is_glitch(*byte) {
                self.give_up_on_echo(port, heard)?;
                break;
            }
            bytes = rest;
        }
        self.frame(bytes, port, heard)
    }

    /// How long the line must stay silent before the caller calls [`Self::silence`]. It is `None`
    /// if the framer is not waiting for a silence.
    pub fn silence_timeout(&self) -> Option<Duration> {
        match &self.stream {
            _ if self.echoed.is_some() => {
                Some(self.silence + self.character * self.sent.len() as u32)
            }
            FramingState::Rtu(requests) if requests.holds_bytes() => Some(match self.guard {
                Some(guard) if self.is_past_guard => self.silence - guard,
                Some(guard) => guard,
                None => self.silence,
            }),
            _ => None,
        }
    }

    /// Whether bytes have been heard that may yet become a frame.
    pub fn holds_bytes(&self) -> bool {
        match &self.stream {
            FramingState::Rtu(requests) => requests.holds_bytes(),
            FramingState::Ascii(framer) => framer.in_frame(),
            FramingState::Tcp(framer) => framer.in_frame(),
        }
    }

    /// Tells the framer that nothing has arrived for [`Self::silence_timeout`]. The framer stops
    /// waiting for an echo or for the rest of an RTU frame, and adds what it finds to `heard`.
    ///
    /// With a guard band, it may go on waiting, and then asks for a longer silence.
    pub fn silence(&mut self, port: &PortConfig, heard: &mut ReceivedFrames) {
        if self.guard.is_some()
            && self.echoed.is_none()
            && !std::mem::replace(&mut self.is_past_guard, true)
            && let FramingState::Rtu(requests) = &mut self.stream
            && !requests.pause_ends_frame()
        {
            return;
        }
        // Only Modbus TCP can fail here, and it awaits no echo.
        self.give_up_on_echo(port, heard).ok();
        if let FramingState::Rtu(requests) = &mut self.stream {
            requests.silence(port, &self.sent, heard);
        }
    }

    /// Notes the reply that the port has just sent, so that its echo is not taken for a request.
    pub fn sent(&mut self, bytes: &[u8]) {
        if matches!(self.stream, FramingState::Tcp(_)) {
            return;
        }
        // If the echo of an earlier reply is still awaited, this reply's echo will follow it.
        if self.echoed.is_none() {
            self.sent.clear();
            if self.echo {
                self.echoed = Some(0);
            }
        }
        self.sent.extend_from_slice(bytes);
    }

    /// Stops waiting for an echo. The bytes that matched it so far are treated as ordinary input.
    fn give_up_on_echo(
        &mut self,
        port: &PortConfig,
        heard: &mut ReceivedFrames,
    ) -> Result<(), NotModbus> {
        let matched = self.echoed.take().unwrap_or(0);
        let withheld = self.sent.get(..matched).unwrap_or_default().to_vec();
        self.frame(&withheld, port, heard)
    }

    /// Passes bytes that are not an awaited echo to the framer for the port's framing.
    fn frame(
        &mut self,
        bytes: &[u8],
        port: &PortConfig,
        heard: &mut ReceivedFrames,
    ) -> Result<(), NotModbus> {
        match &mut self.stream {
            FramingState::Tcp(framer) => {
                let framed = framer.receive(bytes, |frame| heard.requests.push(frame));
                if framed.is_err() {
                    heard.causes.push(FaultCause::BadHeader);
                }
                return framed;
            }
            FramingState::Rtu(requests) => requests.receive(bytes, port, heard),
            FramingState::Ascii(framer) => {
                for &byte in bytes {
                    let Some(piece) = framer.push(byte) else { continue };
                    match piece {
                        ascii::Piece::Frame(frame) if is_echo(&frame, &self.sent) => {
                            heard.causes.push(FaultCause::Echo)
                        }
                        ascii::Piece::Frame(frame) => heard.sort(frame, port),
                        ascii::Piece::Damaged => heard.causes.push(FaultCause::BadChecksum),
                        ascii::Piece::Noise => heard.causes.push(FaultCause::Noise),
                    }
                }
            }
        }
        Ok(())
    }
}

/// Whether an ASCII frame is a copy of the port's last reply. A frame that could also be a request
/// does not count, because a master may really have sent it.
fn is_echo(frame: &Frame, sent: &[u8]) -> bool {
    let could_be_request = match frame.function() {
        1..=4 => frame.pdu.len() == 5,
        15..=17 | 23 | 43 => false,
        _ => true,
    };
    if could_be_request {
        return false;
    }
    let mut text = Vec::new();
    ascii::encode(frame, &mut text);
    text == sent
}
