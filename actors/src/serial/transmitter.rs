//! Switches the transmitter with RTS, or has the driver do it.
//!
//! A transmitter that stays on jams a two-wire line for every device. One that goes off early cuts
//! the end off a frame. This file has the rules against both.

use std::io;
use std::time::Duration;

use modrack_protocol::basics::Moment;
use modrack_protocol::basics::serial_line::{Keying, LineSettings};

use super::driver::{Driver, is_unsupported};
use super::rs485_mode::Rs485Mode;

/// How often the driver is asked whether it has finished sending.
const POLL: Duration = Duration::from_micros(200);
/// Bytes reach a USB adapter in the next USB frame, and those are 1 ms apart.
const USB_DELAY: Duration = Duration::from_millis(1);
/// The smallest output buffer among the common USB adapters, which is the CH340's.
const USB_BUFFER: usize = 32;
/// RTS is turned off if sending, or the port, is this much later than it should be.
const MAX_LATENESS: Duration = Duration::from_secs(1);

/// The latest bytes that were written to the device.
#[derive(Clone, Copy, Debug, Default)]
pub struct Written {
    pub length: usize,
    /// When the last of them leaves, if the hardware sends without a pause.
    pub ends_at: Moment,
}

/// What [`Transmitter::check`] found and corrected.
#[derive(Debug, PartialEq, Eq)]
pub enum Correction {
    /// Another program had turned RTS on. Linux does so whenever a program opens the device.
    RtsWasOn,
    /// The port had raised RTS, and then done nothing.
    PortWasLate,
}

enum Method {
    None,
    Driver(Rs485Mode),
    /// modrack switches RTS. While it is up, this holds the time at which it goes off anyway.
    Modrack(Option<Moment>),
}

/// The transmitter of one open device.
pub struct Transmitter {
    method: Method,
    line: LineSettings,
}

impl Transmitter {
    /// Chooses who switches the transmitter, and switches it off.
    pub fn set_up(driver: &impl Driver, line: &LineSettings) -> io::Result<Self> {
        let mode_is_on = Rs485Mode::is_on(driver);
        let mut method = Method::None;
        let is_inverted = line.rs485 && Rs485Mode::is_inverted(driver);
        if !mode_is_on && !is_inverted && (line.rs485 || line.keys_rts()) {
            // Linux raised RTS as the device was opened, so this comes first.
            match driver.set_rts(false) {
                Ok(()) => method = Method::Modrack(None),
                Err(error) if is_unsupported(&error) => {}
                Err(error) => return Err(error),
            }
        }
        // While the mode is on, the driver ignores what programs do to RTS.
        if (mode_is_on || line.rs485)
            && let Some(mode) = Rs485Mode::turn_on(driver, line)
        {
            method = Method::Driver(mode);
        }
        Ok(Self { method, line: line.clone() })
    }

    pub fn keying(&self) -> Keying {
        match self.method {
            Method::None => Keying::None,
            Method::Driver(_) => Keying::Driver,
            Method::Modrack(_) => Keying::Modrack,
        }
    }

    /// The driver's RS-485 mode, if that switches the transmitter.
    pub fn rs485_mode(&self) -> Option<&Rs485Mode> {
        if let Method::Driver(mode) = &self.method { Some(mode) } else { None }
    }

    /// How the transmitter is switched, in words.
    pub fn describe(&self) -> String {
        match &self.method {
            Method::None => "RTS is not switched".to_owned(),
            Method::Driver(mode) => mode.describe(),
            Method::Modrack(_) if self.line.rs485 => {
                "modrack switches RTS, because the driver has no RS-485 mode".to_owned()
            }
            Method::Modrack(_) => "modrack switches RTS".to_owned(),
        }
    }

    /// The settings that were asked for and are not in force.
    pub fn differences(&self) -> Vec<String> {
        match &self.method {
            Method::Driver(mode) => mode.differences(&self.line),
            Method::None if self.line.rs485 => {
                vec!["rs485 is set, but the device has no RS-485 mode and no RTS".to_owned()]
            }
            Method::None if self.line.keys_rts() => {
                vec!["the port is set to use RTS and CTS, but the device has neither".to_owned()]
            }
            Method::None | Method::Modrack(_) => Vec::new(),
        }
    }

    /// Raises RTS, or keeps it up. The port must come back within `rts_on` and a second.
    pub fn raise(&mut self, driver: &impl Driver) -> io::Result<()> {
        let Method::Modrack(up_until) = &mut self.method else { return Ok(()) };
        // A call that fails may still have worked, so RTS counts as up from before the call.
        if up_until.replace(driver.now()).is_none() {
            driver.set_rts(true)?;
        }
        self.keep_up(driver);
        Ok(())
    }

    /// Records that the port is still at work, so that RTS stays up if it is up.
    pub fn keep_up(&mut self, driver: &impl Driver) {
        if let Method::Modrack(Some(up_until)) = &mut self.method {
            *up_until = driver.now() + self.line.rts_on + MAX_LATENESS;
        }
    }

    /// Lowers RTS once the last bit of `written` has gone and `rts_off` has passed. RTS also goes
    /// off if the bytes never go, and that is an error.
    pub fn lower(&mut self, driver: &impl Driver, written: Option<Written>) -> io::Result<()> {
        if !matches!(self.method, Method::Modrack(_)) {
            return Ok(());
        }
        let sent = written.map_or(Ok(()), |written| {
            self.wait_until_sent(driver, written)?;
            driver.sleep_until(driver.now() + self.line.rts_off);
            Ok(())
        });
        if sent.is_err() {
            driver.discard_output();
        }
        driver.set_rts(false)?;
        self.method = Method::Modrack(None);
        sent
    }

    fn wait_until_sent(&self, driver: &impl Driver, written: Written) -> io::Result<()> {
        let give_up = written.ends_at.max(driver.now()) + MAX_LATENESS;
        let wait_for = |is_done: &dyn Fn() -> io::Result<bool>| {
            while !is_done()? {
                if driver.now() >= give_up {
                    return Err(io::Error::new(
                        io::ErrorKind::TimedOut,
                        "the driver does not send",
                    ));
                }
                driver.sleep_until(driver.now() + POLL);
            }
            Ok(())
        };
        let is_handed_over = || Ok(!driver.holds_output()?);
        let mut ends_at = written.ends_at;
        // Many USB drivers cannot tell when the adapter has finished. They can tell when it got its
        // last bytes, and it then has at least a full buffer to send, or all of a short frame.
        if driver.is_usb() {
            ends_at = ends_at + USB_DELAY;
            if !is_handed_over()? {
                wait_for(&is_handed_over)?;
                let rest = self.line.timing().transmit_time(written.length.min(USB_BUFFER));
                ends_at = ends_at.max(driver.now() + rest);
            }
        }
        driver.sleep_until(ends_at);
        wait_for(&|| Ok(is_handed_over()? && driver.hardware_is_empty()?))
    }

    /// Turns RTS off if it is on when it should not be.
    pub fn check(&mut self, driver: &impl Driver) -> Option<Correction> {
        let correction = match self.method {
            Method::Modrack(Some(up_until)) if driver.now() >= up_until => Correction::PortWasLate,
            Method::Modrack(None) if driver.rts().ok()? => Correction::RtsWasOn,
            _ => return None,
        };
        self.lower(driver, None).ok().map(|()| correction)
    }

    /// Lets `written` leave before the device is closed, unless that would take over a second. A
    /// text port has already reported those bytes as sent.
    pub fn finish(&self, driver: &impl Driver, written: Written) {
        let ends_soon = written.ends_at <= driver.now() + MAX_LATENESS;
        if ends_soon && self.wait_until_sent(driver, written).is_ok() {
            driver.sleep_until(written.ends_at + self.line.rts_off.min(MAX_LATENESS));
        }
    }

    /// Leaves the transmitter off, and the driver as it was found.
    pub fn close(&mut self, driver: &impl Driver) {
        // Closing a UART would otherwise wait for unsent bytes, for up to 30 s.
        driver.discard_output();
        match &self.method {
            Method::None => {}
            Method::Driver(mode) => mode.undo(driver),
            // Linux drops RTS at the last close, but another program may have the device open too.
            Method::Modrack(_) => self.lower(driver, None).unwrap_or(()),
        }
    }
}
