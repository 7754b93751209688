//! Names the words in the setup registers, and the codes that they hold.
//!
//! The words are listed in the MVI71-MCM User Manual, Appendix C.

use std::time::Duration;

use crate::basics::serial_line::Baud;
use crate::command::When;

/// Declares a struct of words that reads from and writes to consecutive registers.
macro_rules! word_group {
    ($(#[$doc:meta])* $name:ident { $($(#[$field_doc:meta])* $field:ident),* $(,)? }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub struct $name { $($(#[$field_doc])* pub $field: u16),* }

        impl $name {
            /// Reads the words from position `at`. Words beyond the end of `setup` read as 0.
            pub fn read(setup: &[u16], at: usize) -> Self {
                let mut words = setup.iter().copied().skip(at);
                Self { $($field: words.next().unwrap_or_default()),* }
            }

            /// Writes the words from position `at`. Words beyond the end of `setup` are left out.
            pub fn write(self, setup: &mut [u16], at: usize) {
                for (place, word) in setup.iter_mut().skip(at).zip([$(self.$field),*]) {
                    *place = word;
                }
            }
        }
    };
}

word_group! {
    /// The six words at the start of the setup registers (MVI71-MCM User Manual, section 3.5.1.1).
    BackplaneWords {
        /// The first register of the write area.
        write_start,
        /// The number of registers in the write area.
        write_count,
        /// The first register of the read area.
        read_start,
        /// The number of registers in the read area.
        read_count,
        /// BPFail: how many transfers must fail in a row to close the ports. 0 means never.
        fail_count,
        /// The register to which the status words are copied. A negative value means no copy.
        status_at,
    }
}

word_group! {
    /// The 25 setup words of one port, in the card's order. The values have not been checked.
    PortWords {
        /// 0 if the port is disabled, and 1 if it is enabled.
        enabled,
        /// The port type: 0 for a master, 1 for a slave, and from 2 for a pass-through slave.
        kind,
        /// 1 if the port uses Enron floats, and 0 if it does not.
        float_flag,
        /// The first Modbus address that holds a float.
        float_start,
        /// The database register of the first float. The manuals call it the float offset.
        float_db,
        /// 0 for RTU, and 1 for ASCII.
        protocol,
        /// The baud rate. The values 384, 576 and 115 are short for 38400, 57600 and 115200.
        baud,
        /// 0 for no parity, 1 for odd, 2 for even, 3 for mark, and 4 for space.
        parity,
        /// The number of data bits, from 5 to 8.
        data_bits,
        /// The number of stop bits, 1 or 2.
        stop_bits,
        /// The milliseconds between raising RTS and sending.
        rts_on,
        /// The milliseconds between the end of sending and lowering RTS.
        rts_off,
        /// The milliseconds that a slave port waits before it replies.
        response_delay,
        /// 1 if the port waits for CTS before it sends, and 0 if it does not.
        use_cts,
        /// The unit of a slave port, from 1 to 255. The manuals call it the slave id.
        unit,
        /// The database register at which a slave port's discrete inputs start.
        discrete_inputs,
        /// The database register at which a slave port's input registers start.
        input_registers,
        /// The database register at which a slave port's coils start.
        coils,
        /// The database register at which a slave port's holding registers start.
        holding_registers,
        /// The number of commands in a master port's list, from 0 to 100.
        command_count,
        /// The milliseconds that a master port waits between two commands.
        command_delay,
        /// The register of the first command's error word. A negative value means that the error
        /// words are not put in the database.
        errors_at,
        /// The milliseconds that a master port waits for a reply.
        response_timeout,
        /// How many times a master port sends a failed command again.
        retries,
        /// How many polls a master port skips for a unit that does not answer.
        error_delay,
    }
}

word_group! {
    /// The eight words of one command (MVI71-MCM User Manual, section 2.6.4). The values have not
    /// been checked.
    CommandWords {
        /// 0 runs the command only when it is triggered, 1 always, and 2 when its data changes.
        enable,
        /// The address in the database: a bit for functions 1, 2, 5 and 15, and otherwise a
        /// register. The manuals call it the internal address.
        db,
        /// The poll interval in seconds.
        interval,
        /// The number of registers or bits.
        count,
        /// The new order of the bytes ABCD in two words: 0 is ABCD, 1 CDAB, 2 DCBA, and 3 BADC.
        swap,
        /// The unit of the device, from 0 to 255.
        unit,
        /// The Modbus function code.
        function,
        /// The address in the device, counted from 0.
        address,
    }
}

word_group! {
    /// The guard band of one port.
    GuardWords {
        /// 1 if the guard band is on. Only the MVI56 has a register for this word.
        on,
        /// The guard time in milliseconds.
        time,
    }
}

/// The value -1, which turns off the status pointer or an error pointer.
pub const NO_POINTER: u16 = u16::MAX;

/// The port type of the first form in the address map's `pass_through` list. The other forms follow
/// in order.
pub const FIRST_PASS_THROUGH_TYPE: u16 = 2;

/// The meanings of the enable codes 0, 1 and 2.
pub const ENABLE_CODES: [When; 3] = [When::Triggered, When::Always, When::Changed];

/// The baud words that are short for a longer number, each with its rate.
const SHORT_RATES: [(u16, u32); 3] = [(384, 38400), (576, 57600), (115, 115_200)];
/// The short baud words that later cards added. modrack reads them, but never writes them.
const LATER_SHORT_RATES: [(u16, u32); 5] =
    [(192, 19200), (3840, 38400), (5760, 57600), (1152, 115_200), (11520, 115_200)];

/// Returns the word for a baud rate, or 0 if no word can show the rate.
pub fn baud_word(baud: Baud) -> u16 {
    let short = SHORT_RATES.iter().find(|(_, rate)| *rate == baud.get());
    let word = short.map_or_else(|| baud.get().try_into().unwrap_or(0), |(word, _)| *word);
    // An unusual rate, such as 384, can be the short form of another one.
    if baud_from(word).is_some_and(|shown| shown != baud) { 0 } else { word }
}

/// Returns the rate that a baud word means, or `None` if the rate is not valid.
pub fn baud_from(word: u16) -> Option<Baud> {
    let short = SHORT_RATES.iter().chain(&LATER_SHORT_RATES).find(|(short, _)| *short == word);
    Baud::new(short.map_or(word.into(), |(_, rate)| *rate))
}

/// Converts a number to a word. A number that does not fit becomes 65535.
pub fn saturating_word(value: impl TryInto<u16>) -> u16 {
    value.try_into().unwrap_or(u16::MAX)
}

/// Returns a time in whole milliseconds, up to 65535.
pub fn millis_word(time: Duration) -> u16 {
    saturating_word(time.as_millis())
}

/// Returns the register that a pointer word names, or `None` if the word is negative.
pub fn pointer_from(word: u16) -> Option<u16> {
    (word as i16 >= 0).then_some(word)
}
