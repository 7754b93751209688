//! Separates good characters from damaged ones, in the input of a terminal that has `PARMRK` set.
//!
//! Linux puts `FF 00` before a character that had a parity error or a framing error, and doubles a
//! real `FF` (see `termios(3)`). A mark can be split between two reads.

use std::collections::VecDeque;
use std::io;

use tokio::io::ReadBuf;

const MARK: u8 = 0xFF;

/// The error that a read gives in place of a damaged character. The device can still be used.
#[derive(Debug, thiserror::Error)]
#[error("a character had a parity error or a framing error")]
struct DamagedCharacter;

/// Whether `error` stands for one damaged character, and not for a fault of the device.
pub fn is_damaged_character(error: &io::Error) -> bool {
    error.get_ref().is_some_and(|inner| inner.is::<DamagedCharacter>())
}

/// The bytes that have been read from the driver, and not yet passed on.
#[derive(Default)]
pub struct MarkedInput(VecDeque<u8>);

impl MarkedInput {
    pub fn push(&mut self, bytes: &[u8]) {
        self.0.extend(bytes);
    }

    /// Moves the good characters up to the next damaged one into `out`. If a damaged one comes
    /// first, it is removed and the result is an error. `None` means that more input is needed.
    pub fn take(&mut self, out: &mut ReadBuf) -> Option<io::Result<()>> {
        let before = out.filled().len();
        while out.remaining() > 0 {
            let (character, length) = match [0, 1, 2].map(|index| self.0.get(index).copied()) {
                [Some(MARK), Some(0), Some(_)] if out.filled().len() == before => {
                    self.0.drain(..3);
                    return Some(Err(io::Error::new(io::ErrorKind::InvalidData, DamagedCharacter)));
                }
                [None, ..] | [Some(MARK), None | Some(0), _] => break,
                [Some(MARK), Some(MARK), _] => (MARK, 2),
                [Some(character), ..] => (character, 1),
            };
            out.put_slice(&[character]);
            self.0.drain(..length);
        }
        (out.filled().len() > before).then_some(Ok(()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn damage_keeps_its_place_however_the_reads_are_split() {
        let bytes = b"a\xFF\xFF\0\xFF\0b\xFF\0\xFFc\xFF\xFF";
        let expected = [Some(b'a'), Some(0xFF), Some(0), None, None, Some(b'c'), Some(0xFF)];
        for size in 1..=bytes.len() {
            let mut input = MarkedInput::default();
            let mut characters = Vec::new();
            for piece in bytes.chunks(size) {
                input.push(piece);
                let mut room = [0; 2];
                let mut out = ReadBuf::new(&mut room);
                while let Some(result) = input.take(&mut out) {
                    characters.extend(out.filled().iter().copied().map(Some));
                    characters
                        .extend(result.is_err_and(|e| is_damaged_character(&e)).then_some(None));
                    out.clear();
                }
            }
            assert_eq!(characters, expected, "in reads of {size}");
        }
    }
}
