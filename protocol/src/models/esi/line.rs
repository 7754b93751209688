//! A text port's buffers, with XON/XOFF, keyboard echo and overrun.

use super::format::Buffers;
use super::settings::TextSettings;

/// The character that tells the other side to resume sending.
pub const XON: u8 = 0x11;
/// The character that tells the other side to stop sending.
pub const XOFF: u8 = 0x13;
/// We send XOFF when this many characters are waiting. The buffer is then three quarters full,
/// which leaves room for what a USB adapter and the sender's FIFO still hold.
const STOP_AT: usize = 192;
/// We send XON when no more than this many characters are waiting. This is more than the widest
/// field, so a read never waits for characters from a peer that we have stopped.
const RESUME_AT: usize = 64;

/// The buffers and the flow control state of one text port.
#[derive(Debug, Default)]
pub struct TextLine {
    pub buffers: Buffers,
    /// Input has been lost since the last flush.
    pub overran: bool,
    /// The peer has sent XOFF.
    pub paused: bool,
    /// We have sent XOFF, and no XON since.
    stopped_peer: bool,
    /// The port has been opened again since we sent XOFF, so the peer may not have received it.
    repeat_stop: bool,
    /// The total number of characters that have left the output buffer.
    taken: u64,
    /// How many of the `taken` characters the port has not written yet.
    in_flight: u64,
}

/// What became of a character that arrived.
#[derive(PartialEq, Eq)]
pub enum ReceivedCharacter {
    /// The character was XON or XOFF, and was used for flow control.
    Flow,
    /// The character is in the input buffer.
    Kept,
    /// The input buffer was full.
    Lost,
}

impl TextLine {
    /// Handles one character from the peer.
    pub fn receive(&mut self, character: u8, settings: &TextSettings) -> ReceivedCharacter {
        if settings.xon_xoff && matches!(character, XON | XOFF) {
            self.paused = character == XOFF;
            return ReceivedCharacter::Flow;
        }
        if self.buffers.input.len() >= Buffers::CAPACITY {
            self.overran = true;
            return ReceivedCharacter::Lost;
        }
        self.buffers.input.push_back(character);
        if settings.keyboard_echo && self.buffers.output.len() < Buffers::CAPACITY {
            self.buffers.output.push_back(character);
        }
        ReceivedCharacter::Kept
    }

    /// Handles a character that was damaged on the line. It takes a place in the input buffer, and
    /// a field that includes it is invalid.
    pub fn receive_damaged(&mut self) {
        if self.buffers.input.len() >= Buffers::CAPACITY {
            self.overran = true;
            return;
        }
        self.buffers.damaged.push(self.buffers.input.len());
        self.buffers.input.push_back(0);
    }

    /// Records that the port has been opened. The peer is assumed to be ready, because we would
    /// have missed an XON that it sent while the port was closed.
    pub fn opened(&mut self) {
        self.paused = false;
        self.repeat_stop = self.stopped_peer;
        self.in_flight = 0;
    }

    /// Records that the port has written what it took. Returns how many characters that was, not
    /// counting XON and XOFF.
    pub fn written(&mut self) -> u64 {
        std::mem::take(&mut self.in_flight)
    }

    /// The XON or XOFF that we must send now, if any. It is sent even while the peer has paused us.
    fn flow_character(&self, settings: &TextSettings) -> Option<u8> {
        let limit = if self.stopped_peer { RESUME_AT + 1 } else { STOP_AT };
        let stop = settings.xon_xoff && self.buffers.input.len() >= limit;
        if stop == self.stopped_peer && !self.repeat_stop {
            return None;
        }
        Some(if stop { XOFF } else { XON })
    }

    /// Whether there is anything that may be sent now.
    pub fn has_output(&self, settings: &TextSettings) -> bool {
        self.flow_character(settings).is_some() || !(self.paused || self.buffers.output.is_empty())
    }

    /// Removes and returns up to `room` characters to send. An XON or XOFF that is due goes first,
    /// by itself.
    pub fn take_output(&mut self, room: usize, settings: &TextSettings) -> Vec<u8> {
        if room == 0 {
            return Vec::new();
        }
        if let Some(character) = self.flow_character(settings) {
            self.stopped_peer = character == XOFF;
            self.repeat_stop = false;
            return vec![character];
        }
        let count = if self.paused { 0 } else { room.min(self.buffers.output.len()) };
        self.taken += count as u64;
        self.in_flight += count as u64;
        self.buffers.output.drain(..count).collect()
    }

    /// The position of the next character that will be put in the output buffer, counted over all
    /// the output so far. A message uses such marks to find out when its own output has been sent.
    pub fn mark(&self) -> u64 {
        self.taken + self.buffers.output.len() as u64
    }

    /// Drops the output before `mark` that is still in the buffer. Later marks stay valid.
    pub fn drop_output_before(&mut self, mark: u64) {
        let count = mark.min(self.mark()).saturating_sub(self.taken);
        self.buffers.output.drain(..count as usize);
        self.taken += count;
    }

    /// Whether the port has written all the output before `mark`.
    pub fn has_written_up_to(&self, mark: u64) -> bool {
        self.taken - self.in_flight >= mark
    }

    /// Whether any output from `mark` on has left the buffer.
    pub fn has_sent_beyond(&self, mark: u64) -> bool {
        self.taken > mark
    }

    /// Empties the input buffer, and clears the overrun.
    pub fn flush_input(&mut self) {
        self.buffers.clear_input();
        self.overran = false;
    }
}
