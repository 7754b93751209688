//! The settings of a serial line, and the times that follow from them.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::{Named, named_enum};

/// The fixed pause between frames above 19200 baud. At lower speeds the pause is 3.5 characters
/// (Modbus over Serial Line V1.02, section 2.5.1.1).
const FAST_LINE_GAP: Duration = Duration::from_micros(1750);
/// The shortest silence that ends a frame on a serial line. USB adapters deliver bytes in bursts
/// that are 16 ms apart, so a short pause can be in the middle of a frame.
const ADAPTER_SILENCE: Duration = Duration::from_millis(50);
/// The silence that ends a broken RTU frame on TCP: Linux's shortest retransmission timeout.
const NETWORK_SILENCE: Duration = Duration::from_millis(200);

/// The speed of a serial line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Baud(u32);

impl Baud {
    /// The standard speeds, in bits per second. A PLC or a console can choose only these.
    pub const RATES: [u32; 25] = [
        50, 75, 110, 134, 150, 300, 600, 1200, 1800, 2000, 2400, 3600, 4800, 7200, 9600, 14400,
        19200, 28800, 38400, 57600, 76800, 115_200, 230_400, 460_800, 921_600,
    ];

    /// The speeds that a file may ask for. The driver decides whether its hardware can do them.
    pub const RANGE: RangeInclusive<u32> = 50..=12_000_000;

    /// Returns `None` if `rate` is not one of [`Self::RATES`].
    pub fn new(rate: u32) -> Option<Self> {
        Self::RATES.contains(&rate).then_some(Self(rate))
    }

    /// Like [`Self::new`], for any `rate` in [`Self::RANGE`].
    pub fn custom(rate: u32) -> Option<Self> {
        Self::RANGE.contains(&rate).then_some(Self(rate))
    }

    /// The speed in bits per second.
    pub fn get(self) -> u32 {
        self.0
    }

    /// The guard time when the user has set none. The MCM manuals give no figures, so these come
    /// from related cards; see `docs/reference/compatibility.md`.
    fn default_guard_time(self) -> Duration {
        Duration::from_millis(match self.0 {
            0..150 => 350,
            150..300 => 256,
            300..600 => 128,
            600..1200 => 64,
            1200..2400 => 32,
            2400..4800 => 16,
            4800..9600 => 8,
            9600 => 4,
            9601..=38400 => 2,
            _ => 1,
        })
    }
}

named_enum! {
    /// The parity bit of each character. The values are in the order of the MCM's codes, 0 to 4.
    Parity {
        /// There is no parity bit.
        None = "none",
        /// The parity bit makes the number of 1 bits odd.
        Odd = "odd",
        /// The parity bit makes the number of 1 bits even.
        Even = "even",
        /// The parity bit is always 1.
        Mark = "mark",
        /// The parity bit is always 0.
        Space = "space",
    }
}

named_enum! {
    /// Who switches the transmitter on and off with RTS.
    Keying {
        /// Nobody does. The adapter must switch by itself, or the line needs no switching.
        None = "none",
        /// The driver does, in its RS-485 mode.
        Driver = "driver",
        /// modrack does.
        Modrack = "modrack",
    }
}

/// The character format of a serial line, and how its transmitter is switched on and off.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LineSettings {
    /// The speed of the line.
    pub baud: Baud,
    /// The parity of each character.
    pub parity: Parity,
    /// The number of data bits in a character, 5 to 8.
    pub data_bits: u8,
    /// The number of stop bits, 1 or 2.
    pub stop_bits: u8,
    /// Whether to raise RTS during each frame, even if `rts_on`, `rts_off` and `use_cts` are not
    /// set.
    pub rts: bool,
    /// The time from raising RTS to the start of the data.
    pub rts_on: Duration,
    /// The time from the end of the data to dropping RTS.
    pub rts_off: Duration,
    /// Whether to wait for CTS before sending.
    pub use_cts: bool,
    /// Whether RTS switches an RS-485 transmitter, with `rts_on` and `rts_off` as its delays. The
    /// driver does that if it can, and otherwise modrack does.
    pub rs485: bool,
    /// Whether frames are separated by a silence of `guard_time`. See [`Self::guard`].
    pub guard_band: bool,
    /// The silence between frames with `guard_band`. Zero selects a default for the baud rate.
    pub guard_time: Duration,
}

impl Default for LineSettings {
    fn default() -> Self {
        Self {
            baud: Baud(19200),
            parity: Parity::Even,
            data_bits: 8,
            stop_bits: 1,
            rts: false,
            rts_on: Duration::ZERO,
            rts_off: Duration::ZERO,
            use_cts: false,
            rs485: false,
            guard_band: false,
            guard_time: Duration::ZERO,
        }
    }
}

impl std::fmt::Display for LineSettings {
    /// The settings that must match the device's: "9600 baud, 8 data bits, no parity, 1 stop bit".
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { baud: Baud(baud), data_bits, stop_bits, .. } = self;
        let parity = if self.parity == Parity::None { "no" } else { self.parity.name() };
        let plural = if *stop_bits == 1 { "" } else { "s" };
        write!(
            f,
            "{baud} baud, {data_bits} data bits, {parity} parity, {stop_bits} stop bit{plural}"
        )
    }
}

/// One step of putting a frame on the line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SendStep {
    /// Raise RTS (`true`) or drop it (`false`).
    Rts(bool),
    /// Wait for this long.
    Wait(Duration),
    /// Wait until CTS is on.
    AwaitCts,
    /// Write the bytes of the frame.
    Data,
}

impl LineSettings {
    /// Calculates the times that follow from these settings.
    pub fn timing(&self) -> LineTiming {
        let start_bits = 1;
        let parity_bits = if self.parity == Parity::None { 0 } else { 1 };
        let bits = start_bits + self.data_bits + parity_bits + self.stop_bits;
        let character =
            Duration::from_nanos((u64::from(bits) * 1_000_000_000).div_ceil(self.baud.0.into()));
        let gap = if self.baud.0 > 19200 { FAST_LINE_GAP } else { character * 7 / 2 };
        // A UART's FIFO holds back up to 16 characters, which is long on a slow line.
        let silence = ADAPTER_SILENCE.max(character * 16 + gap);
        let guard = self.guard().unwrap_or_default();
        LineTiming { character, gap: gap.max(guard), silence: silence.max(guard) }
    }

    /// The guard time, if the guard band is on. The port leaves this pause between frames, and a
    /// slave takes it as a place where a frame may start. The pause alone never ends a frame,
    /// because an adapter puts longer ones inside frames.
    pub fn guard(&self) -> Option<Duration> {
        let given = Some(self.guard_time).filter(|time| !time.is_zero());
        self.guard_band.then(|| given.unwrap_or_else(|| self.baud.default_guard_time()))
    }

    /// Whether the settings ask for RTS around each frame, and do not ask the driver to do it.
    pub fn keys_rts(&self) -> bool {
        !self.rs485 && (self.rts || self.use_cts || !(self.rts_on + self.rts_off).is_zero())
    }

    /// These settings, with the keys for RTS changed to say who really switches it.
    pub fn keyed_by(&self, keying: Keying) -> Self {
        match keying {
            Keying::None => self.clone(),
            Keying::Driver => Self { rs485: true, ..self.clone() },
            Keying::Modrack => Self { rs485: false, rts: true, ..self.clone() },
        }
    }

    /// The steps that send a frame of `length` bytes. If a step fails, the caller must skip the
    /// rest, except for `Rts(false)`.
    pub fn send_steps(&self, length: usize) -> impl Iterator<Item = SendStep> + use<> {
        let keyed = self.keys_rts();
        let hold = self.timing().transmit_time(length) + self.rts_off;
        [
            (keyed, SendStep::Rts(true)),
            (keyed && !self.rts_on.is_zero(), SendStep::Wait(self.rts_on)),
            (self.use_cts, SendStep::AwaitCts),
            (true, SendStep::Data),
            (keyed, SendStep::Wait(hold)),
            (keyed, SendStep::Rts(false)),
        ]
        .into_iter()
        .filter_map(|(wanted, step)| wanted.then_some(step))
    }
}

/// The times that framing depends on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LineTiming {
    /// The time that one character takes on the wire.
    pub character: Duration,
    /// The shortest pause between the last byte received and the next frame that the port sends.
    pub gap: Duration,
    /// The pause after which the port assumes that no more of a frame will come.
    pub silence: Duration,
}

impl LineTiming {
    /// The timing of a TCP connection. If there is a serial line at the other end, the device there
    /// keeps its pauses.
    pub const NETWORK: Self =
        Self { character: Duration::ZERO, gap: Duration::ZERO, silence: NETWORK_SILENCE };

    /// The time that `length` bytes take on the wire.
    pub fn transmit_time(&self, length: usize) -> Duration {
        self.character.saturating_mul(u32::try_from(length).unwrap_or(u32::MAX))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::ms;

    fn at(rate: u32) -> LineSettings {
        LineSettings { baud: Baud::new(rate).unwrap(), ..LineSettings::default() }
    }

    #[test]
    fn the_gap_is_three_and_a_half_characters_up_to_19200() {
        assert_eq!(at(9600).timing().gap.as_micros(), 4010);
        assert_eq!(at(19200).timing().gap.as_micros(), 2005);
        assert_eq!(at(38400).timing().gap.as_micros(), 1750);
    }

    #[test]
    fn a_guard_band_with_no_time_follows_the_baud_rate() {
        let table = [(110, 350), (150, 256), (300, 128), (600, 64), (1200, 32), (2400, 16)];
        let fast = [(4800, 8), (9600, 4), (19200, 2), (38400, 2), (57600, 1)];
        for (rate, guard) in table.into_iter().chain(fast) {
            let line = LineSettings { guard_band: true, ..at(rate) };
            assert_eq!(line.guard(), Some(ms(guard)), "{rate} baud");
            assert!(line.timing().silence >= at(rate).timing().silence);
            assert!(line.timing().gap >= at(rate).timing().gap);
        }
        let line = LineSettings { guard_band: true, guard_time: ms(30), ..at(9600) };
        assert_eq!((line.timing().silence, line.timing().gap), (ms(50), ms(30)));
        let line = LineSettings { guard_time: ms(80), ..line };
        assert_eq!((line.timing().silence, line.timing().gap), (ms(80), ms(80)));
    }

    #[test]
    fn kernel_rs485_leaves_rts_alone() {
        let line = LineSettings { rs485: true, rts_on: ms(5), ..at(9600) };
        assert_eq!(line.send_steps(8).collect::<Vec<_>>(), [SendStep::Data]);
        let steps: Vec<_> = line.keyed_by(Keying::Modrack).send_steps(8).collect();
        assert_eq!(steps[..3], [SendStep::Rts(true), SendStep::Wait(ms(5)), SendStep::Data]);
        assert_eq!(steps.last(), Some(&SendStep::Rts(false)));
    }
}
