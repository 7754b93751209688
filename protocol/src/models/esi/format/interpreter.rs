//! Runs a message against a port's buffers, a little at a time.

use std::collections::VecDeque;
use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::Arc;

use jiff::civil::DateTime;

use super::field::FieldFormat;
use super::{CallError, FormatItem, Message, MessageLibrary};

/// Whether fields take characters from the port or give them to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// Fields take characters from the input buffer, and store their values in registers.
    Read,
    /// Fields put the values of registers in the output buffer.
    Write,
}

/// The registers that a running message reads and writes.
pub trait RegisterAccess {
    /// The value of register `at`, or `None` if `at` is past the last register.
    fn get(&mut self, at: usize) -> Option<u16>;
    /// Stores `value` in register `at`. Returns `false` if `at` is past the last register.
    fn set(&mut self, at: usize, value: u16) -> bool;
}

impl RegisterAccess for Vec<u16> {
    fn get(&mut self, at: usize) -> Option<u16> {
        self.as_slice().get(at).copied()
    }

    fn set(&mut self, at: usize, value: u16) -> bool {
        let Some(register) = self.get_mut(at) else { return false };
        *register = value;
        true
    }
}

/// A port's characters, oldest first.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Buffers {
    /// The characters that have been received, and that no message has taken yet.
    pub input: VecDeque<u8>,
    /// The characters that are waiting to be sent.
    pub output: VecDeque<u8>,
    /// The indexes in `input` of the characters that were damaged on the line. Each keeps its
    /// place, so that the characters after it stay in their fields, but its value is never used.
    pub damaged: Vec<usize>,
}

impl Buffers {
    /// How many characters each buffer holds (ESI manual, chapter 1, "Specifications").
    pub const CAPACITY: usize = 255;

    /// Empties the input buffer.
    pub fn clear_input(&mut self) {
        self.input.clear();
        self.damaged.clear();
    }

    /// Removes `count` characters from the input, once there are enough. It continues with `None`
    /// if one of them was damaged.
    fn take_input(&mut self, count: usize) -> ControlFlow<RunProgress, Option<Vec<u8>>> {
        if self.input.len() < count {
            return Break(RunProgress::NeedsInput);
        }
        let is_whole = self.damaged.iter().all(|&index| index >= count);
        self.damaged.retain(|&index| index >= count);
        self.damaged.iter_mut().for_each(|index| *index -= count);
        let text = self.input.drain(..count).collect();
        Continue(is_whole.then_some(text))
    }
}

/// Why a step stopped. `Done`, `InvalidData` and `PastLastRegister` end the message, and further
/// steps only repeat them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RunProgress {
    /// The message is complete. All its output is in the buffer, though perhaps not yet sent.
    Done,
    /// The message is waiting for more characters in the input buffer.
    NeedsInput,
    /// The message is waiting for room in the output buffer.
    NeedsRoom,
    /// The step has done [`Interpreter::STEP_BUDGET`] operations. Call it again soon.
    Yielded,
    /// The input did not match a field's format.
    InvalidData,
    /// A field needed a register after the last one.
    PastLastRegister,
}

/// The position in one message, which is the message that was started or one that it has called.
#[derive(Clone, Debug)]
struct CallFrame {
    message: Arc<Message>,
    /// The index of the item that is being run.
    next: usize,
    /// The index of the first item in the current repeat, and how many rounds are left, including
    /// this one.
    repeat: (usize, u8),
}

/// The state of one running message.
#[derive(Clone, Debug)]
pub struct Interpreter {
    /// A copy of the messages from the start of the run, so that later edits do not affect it.
    library: MessageLibrary,
    direction: Direction,
    /// The call stack, with the message that was started first.
    frames: Vec<CallFrame>,
    /// How many fields, characters or pairs of the current item are done.
    parts_done: u8,
    /// The character last dropped in the search for a pair.
    dropped: Option<u8>,
    /// Output that has not fitted in the output buffer yet. It is never more than one item's
    /// output.
    pending: VecDeque<u8>,
    first_register: usize,
    registers_used: usize,
    invalid_data: bool,
    flushed: bool,
    /// The error that ended the message, if any.
    failure: Option<RunProgress>,
}

impl Interpreter {
    /// The most items, fields and dropped characters that one step handles. This is enough to fill
    /// or empty a buffer with any ordinary format, and too few to delay other modules.
    pub const STEP_BUDGET: usize = 4 * Buffers::CAPACITY;

    /// Prepares to run message `number`, with its first field at `first_register`. It checks every
    /// call first, so a faulty message sends nothing and stores nothing.
    pub fn start(
        library: &MessageLibrary,
        number: u8,
        direction: Direction,
        first_register: usize,
    ) -> Result<Self, CallError> {
        library.measure(number)?;
        let mut run = Self {
            library: library.clone(),
            direction,
            frames: Vec::new(),
            parts_done: 0,
            dropped: None,
            pending: VecDeque::new(),
            first_register,
            registers_used: 0,
            invalid_data: false,
            flushed: false,
            failure: None,
        };
        run.call(number);
        Ok(run)
    }

    /// Runs the message until it ends, must wait, or has used up [`Self::STEP_BUDGET`]. The time
    /// and date items show `clock`.
    pub fn step(
        &mut self,
        buffers: &mut Buffers,
        registers: &mut dyn RegisterAccess,
        clock: DateTime,
    ) -> RunProgress {
        if let Some(failure) = self.failure {
            return failure;
        }
        for _ in 0..Self::STEP_BUDGET {
            if let Break(progress) = self.advance(buffers, registers, clock) {
                return progress;
            }
        }
        RunProgress::Yielded
    }

    /// Whether input was bad, or a value was too wide and went out as asterisks.
    pub fn invalid_data(&self) -> bool {
        self.invalid_data
    }

    /// Whether a `<0>` has emptied the input since the last call.
    pub fn take_flushed(&mut self) -> bool {
        std::mem::take(&mut self.flushed)
    }

    /// How many registers have been sent or stored so far.
    pub fn registers_used(&self) -> usize {
        self.registers_used
    }

    fn call(&mut self, number: u8) {
        if let Some(message) = self.library.0.get(&number).cloned() {
            self.frames.push(CallFrame { message, next: 0, repeat: (0, 0) });
        }
    }

    /// Does one item, or one part of an item that has several.
    fn advance(
        &mut self,
        buffers: &mut Buffers,
        registers: &mut dyn RegisterAccess,
        clock: DateTime,
    ) -> ControlFlow<RunProgress> {
        let room = Buffers::CAPACITY.saturating_sub(buffers.output.len());
        buffers.output.extend(self.pending.drain(..room.min(self.pending.len())));
        if !self.pending.is_empty() {
            return Break(RunProgress::NeedsRoom);
        }
        let Some(frame) = self.frames.last_mut() else { return Break(RunProgress::Done) };
        let Some(&item) = frame.message.items.get(frame.next) else {
            self.frames.pop();
            return Continue(());
        };
        let mut parts = 1;
        match item {
            FormatItem::Text { start, end } => {
                self.pending.extend(frame.message.text.get(start..end).unwrap_or("").bytes());
            }
            FormatItem::Bytes { count, byte } => self.pending.resize(count.into(), byte),
            FormatItem::NewLine => self.pending.extend(b"\r\n"),
            FormatItem::Stamp(stamp) => self.pending.extend(stamp.show(clock).bytes()),
            FormatItem::Fields { count, field } => {
                parts = count;
                self.field(field, buffers, registers)?;
            }
            FormatItem::Repeat(count) => frame.repeat = (frame.next + 1, count),
            FormatItem::EndRepeat => {
                if let (first, left @ 2..) = frame.repeat {
                    frame.next = first;
                    frame.repeat = (first, left - 1);
                    return Continue(());
                }
            }
            FormatItem::Call(number) => {
                frame.next += 1;
                self.call(number);
                return Continue(());
            }
            FormatItem::DropAll => {
                buffers.clear_input();
                self.flushed = true;
            }
            FormatItem::DropCharacters(count) => {
                parts = count;
                buffers.take_input(1)?;
            }
            FormatItem::DropThrough { count, pair: [first, second] } => {
                parts = count;
                let character = buffers.take_input(1)?.and_then(|text| text.first().copied());
                let previous = std::mem::replace(&mut self.dropped, character);
                if previous != Some(first) || character != Some(second) {
                    return Continue(());
                }
                self.dropped = None;
            }
        }
        self.finish_part(parts);
        Continue(())
    }

    /// Counts one part of an item that has `parts` parts. After the last part, it moves to the next
    /// item.
    fn finish_part(&mut self, parts: u8) {
        self.parts_done += 1;
        if self.parts_done == parts
            && let Some(frame) = self.frames.last_mut()
        {
            self.parts_done = 0;
            frame.next += 1;
        }
    }

    /// Sends or stores the next register.
    fn field(
        &mut self,
        field: FieldFormat,
        buffers: &mut Buffers,
        registers: &mut dyn RegisterAccess,
    ) -> ControlFlow<RunProgress> {
        let at = self.first_register.saturating_add(self.registers_used);
        // A read also checks the register first, so that it does not wait for or take characters
        // that it could not store.
        let Some(value) = registers.get(at) else {
            return self.fail(RunProgress::PastLastRegister);
        };
        match self.direction {
            Direction::Write => {
                let text = field.write(value);
                self.invalid_data |= text.is_none();
                self.pending.extend(text.unwrap_or_else(|| vec![b'*'; field.width]));
            }
            Direction::Read => {
                let text = buffers.take_input(field.width)?;
                let Some(value) = text.and_then(|text| field.read(&text)) else {
                    self.invalid_data = true;
                    return self.fail(RunProgress::InvalidData);
                };
                if !registers.set(at, value) {
                    return self.fail(RunProgress::PastLastRegister);
                }
            }
        }
        self.registers_used += 1;
        Continue(())
    }

    fn fail(&mut self, failure: RunProgress) -> ControlFlow<RunProgress> {
        self.failure = Some(failure);
        Break(failure)
    }
}
