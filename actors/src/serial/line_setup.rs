//! Gives the driver a line's speed and character format, and checks that it has taken them.
//!
//! Linux reports success even when a driver cannot do what was asked. Some drivers then write back
//! what they do instead. Others do not, and their real speed is worked out from their clock.

use std::io;
use std::os::fd::AsFd;

use modrack_protocol::basics::serial_line::{LineSettings, Parity};
use rustix::termios::{self, ControlModes, InputModes, OptionalActions, SpecialCodeIndex, Termios};

use super::driver::Tty;
use crate::sys::{self, SerialInfo};

/// The largest error of speed, in percent. At twice this, the last bit of a character is sampled
/// outside its place, and the device at the other end needs its share.
const MAX_SPEED_ERROR: u64 = 3;
/// FTDI chips divide this clock by a number of 14 bits, which the driver lets overflow.
const FTDI_CLOCK: u32 = 3_000_000;
const FTDI_DIVISORS: u32 = 1 << 14;

/// What a device is used for, which decides what becomes of a character with a parity error or a
/// framing error. A break is never passed on as a character.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// The checksum of the frame decides. On a line with parity, the character reads as 0.
    Modbus,
    /// The character is marked, and reading it gives an error.
    Text,
    /// The character is dropped. Ctrl-S and Ctrl-Q stop and resume the output.
    Terminal,
}

/// The settings that the driver has taken.
pub struct LineSetup {
    in_force: Termios,
    /// The speed at which the hardware runs.
    pub actual_baud: u32,
    /// The settings that may not be in force, each as a sentence.
    pub differences: Vec<String>,
    /// Whether this turned low latency on, and so must turn it off again.
    asked_for_low_latency: bool,
}

impl LineSetup {
    /// Sets the line. It fails with [`io::ErrorKind::Unsupported`] if the hardware would run with
    /// another speed or format, since the devices on the line would then receive nonsense.
    pub fn apply(tty: &Tty, line: &LineSettings, purpose: Purpose) -> io::Result<Self> {
        let mut wanted = termios::tcgetattr(&tty.fd)?;
        set_modes(&mut wanted, line, purpose)?;
        if tty.hardware.driver == "cp210x" {
            // This driver counts errors only while it is asked to check for them.
            wanted.input_modes |= InputModes::INPCK;
        }
        termios::tcsetattr(&tty.fd, OptionalActions::Now, &wanted)?;
        let in_force = termios::tcgetattr(&tty.fd)?;
        let info = sys::serial_info(tty.fd.as_fd()).ok();
        // Some USB drivers claim the type of a UART, but their hardware is not one.
        let uart = info.filter(|_| !tty.hardware.is_usb);
        let actual_baud = actual_speed(in_force.output_speed(), &tty.hardware.driver, uart);
        // A pseudo-terminal always has 8 data bits and no parity, and passes every byte on.
        let modes = if tty.hardware.is_pseudo_terminal { &wanted } else { &in_force }.control_modes;
        let mut differences = Vec::new();
        if let Err(refusal) = verify(line, actual_baud, actual_modes(modes, &tty.hardware.driver)) {
            if !ignores_speed(tty, &in_force)? {
                return Err(refusal);
            }
            differences.push(format!(
                "the port is set to {line}, but the driver ignores such settings; \
                 make them in the device itself"
            ));
        }
        if actual_baud == 38400 && info.is_some_and(|info| info.has(SerialInfo::OTHER_SPEED)) {
            differences.push(
                "baud is 38400, but a speed option of setserial replaces that rate; \
                 remove the option, and write the real rate"
                    .to_owned(),
            );
        }
        // With low latency, an FTDI adapter passes bytes on after 1 ms and not after 16 ms.
        let asked_for_low_latency = tty.hardware.is_usb && set_low_latency(tty, true);
        Ok(Self { in_force, actual_baud, differences, asked_for_low_latency })
    }

    /// Says what another program has changed, if anything.
    pub fn change(&self, tty: &Tty) -> Option<String> {
        let now = termios::tcgetattr(&tty.fd).ok()?;
        let modes = |settings: &Termios| {
            let Termios { input_modes, output_modes, control_modes, local_modes, .. } = *settings;
            let least_to_read = settings.special_codes[SpecialCodeIndex::VMIN];
            (input_modes, output_modes, control_modes, local_modes, least_to_read)
        };
        if now.output_speed() != self.in_force.output_speed() {
            Some(format!("the speed had been changed to {} baud", now.output_speed()))
        } else if modes(&now) != modes(&self.in_force) {
            Some("the character format or the terminal's modes had been changed".to_owned())
        } else {
            None
        }
    }

    /// Undoes another program's change.
    pub fn set_again(&self, tty: &Tty) {
        termios::tcsetattr(&tty.fd, OptionalActions::Now, &self.in_force).ok();
    }

    /// Undoes what would affect the device's next user. The line stays raw, so that it does not
    /// echo anything while it is being opened again.
    pub fn undo(&self, tty: &Tty) {
        if self.asked_for_low_latency {
            set_low_latency(tty, false);
        }
    }
}

/// The control modes that make up the character format of `line`.
fn format_modes(line: &LineSettings) -> ControlModes {
    let size = match line.data_bits {
        5 => ControlModes::CS5,
        6 => ControlModes::CS6,
        7 => ControlModes::CS7,
        _ => ControlModes::CS8,
    };
    // CMSPAR turns odd and even parity into mark and space.
    let parity = match line.parity {
        Parity::None => ControlModes::empty(),
        Parity::Even => ControlModes::PARENB,
        Parity::Odd => ControlModes::PARENB | ControlModes::PARODD,
        Parity::Space => ControlModes::PARENB | ControlModes::CMSPAR,
        Parity::Mark => ControlModes::PARENB | ControlModes::PARODD | ControlModes::CMSPAR,
    };
    let stop = if line.stop_bits == 2 { ControlModes::CSTOPB } else { ControlModes::empty() };
    size | parity | stop
}

/// Every mode is set, because a device keeps those of its last user.
fn set_modes(settings: &mut Termios, line: &LineSettings, purpose: Purpose) -> io::Result<()> {
    settings.make_raw();
    // With HUPCL, Linux drops RTS when the device is closed, even if the process was killed.
    let fixed = ControlModes::CREAD | ControlModes::CLOCAL | ControlModes::HUPCL;
    settings.control_modes = fixed | format_modes(line);
    settings.input_modes = InputModes::IGNBRK
        | match purpose {
            Purpose::Modbus if line.parity == Parity::None => InputModes::IGNPAR,
            Purpose::Modbus => InputModes::INPCK,
            Purpose::Text => InputModes::INPCK | InputModes::PARMRK,
            Purpose::Terminal => InputModes::INPCK | InputModes::IGNPAR | InputModes::IXON,
        };
    // The input then has no speed of its own, which `stty` could not change, and follows the output.
    Ok(settings.set_output_speed(line.baud.get())?)
}

/// The speed at which the hardware runs when its driver reports `rate`.
pub(super) fn actual_speed(rate: u32, driver: &str, info: Option<SerialInfo>) -> u32 {
    let rate = rate.max(1);
    if driver == "ftdi_sio" && FTDI_CLOCK / rate >= FTDI_DIVISORS {
        return FTDI_CLOCK / (FTDI_CLOCK / rate % FTDI_DIVISORS).max(1);
    }
    let info =
        info.filter(|info| !info.has(SerialInfo::MULTIPLIER) || rate <= info.baud_base as u32);
    match info.and_then(|info| info.clock_with_whole_divisor()) {
        Some(clock) => clock / ((clock + rate / 2) / rate).max(1),
        None => rate,
    }
}

/// The format with which the hardware runs when its driver reports `modes`. The FTDI driver accepts
/// 5 data bits, which its chips do not have.
pub(super) fn actual_modes(modes: ControlModes, driver: &str) -> ControlModes {
    let has_five_bits = modes & ControlModes::CSIZE == ControlModes::CS5;
    if driver == "ftdi_sio" && has_five_bits { modes | ControlModes::CS8 } else { modes }
}

/// Whether the driver keeps its speed whatever it is asked, as those of virtual ports do. Their
/// settings say nothing about a wire.
fn ignores_speed(tty: &Tty, in_force: &Termios) -> io::Result<bool> {
    let mut other = in_force.clone();
    other.set_output_speed(if in_force.output_speed() == 9600 { 19200 } else { 9600 })?;
    termios::tcsetattr(&tty.fd, OptionalActions::Now, &other)?;
    Ok(termios::tcgetattr(&tty.fd)?.output_speed() == in_force.output_speed())
}

/// Fails unless the speed and the format in force are those of `line`.
pub(super) fn verify(line: &LineSettings, speed: u32, modes: ControlModes) -> io::Result<()> {
    let asked = line.baud.get();
    let is_close = u64::from(speed.abs_diff(asked)) * 100 <= u64::from(asked) * MAX_SPEED_ERROR;
    let problem = if is_close {
        let actual = LineSettings { baud: line.baud, ..format_of(modes) };
        if format_modes(&actual) == format_modes(line) {
            return Ok(());
        }
        format!("the device cannot do {line}; its driver set {actual}")
    } else {
        format!("the device cannot do {asked} baud; it would run at {speed} baud")
    };
    let remedy = "change the port's settings, or use another adapter";
    Err(io::Error::new(io::ErrorKind::Unsupported, format!("{problem}; {remedy}")))
}

/// The character format that `modes` stand for, with the default speed.
fn format_of(modes: ControlModes) -> LineSettings {
    let sizes = [ControlModes::CS5, ControlModes::CS6, ControlModes::CS7, ControlModes::CS8];
    let size = (5..).zip(sizes).find(|(_, size)| modes & ControlModes::CSIZE == *size);
    let parity = match [ControlModes::PARENB, ControlModes::PARODD, ControlModes::CMSPAR]
        .map(|mode| modes.contains(mode))
    {
        [false, ..] => Parity::None,
        [true, false, false] => Parity::Even,
        [true, true, false] => Parity::Odd,
        [true, false, true] => Parity::Space,
        [true, true, true] => Parity::Mark,
    };
    LineSettings {
        parity,
        data_bits: size.map_or(8, |(bits, _)| bits),
        stop_bits: if modes.contains(ControlModes::CSTOPB) { 2 } else { 1 },
        ..LineSettings::default()
    }
}

/// Returns whether the setting was changed.
fn set_low_latency(tty: &Tty, wanted: bool) -> bool {
    let Ok(mut info) = sys::serial_info(tty.fd.as_fd()) else { return false };
    if info.has(SerialInfo::LOW_LATENCY) == wanted {
        return false;
    }
    info.flags ^= SerialInfo::LOW_LATENCY;
    sys::set_serial_info(tty.fd.as_fd(), info).is_ok()
}
