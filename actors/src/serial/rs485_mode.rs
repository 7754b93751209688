//! A driver's RS-485 mode, in which the kernel switches the transmitter.
//!
//! The board's maker or the administrator may have set the polarity, the termination and the
//! delays. So the mode is read, changed as little as possible, and read back.

use std::time::Duration;

use modrack_protocol::basics::serial_line::LineSettings;

use super::driver::Driver;
use crate::sys::Rs485;

/// RS-485 mode while it is on.
pub struct Rs485Mode {
    /// What the driver had before the device was opened.
    original: Rs485,
    in_force: Rs485,
}

impl Rs485Mode {
    /// Whether the mode is on already.
    pub fn is_on(driver: &impl Driver) -> bool {
        driver.rs485().is_ok_and(|settings| settings.has(Rs485::ENABLED))
    }

    /// Whether the board's transmitter is on while RTS is off.
    pub fn is_inverted(driver: &impl Driver) -> bool {
        driver.rs485().is_ok_and(|settings| settings.has(Rs485::RTS_AFTER_SEND))
    }

    /// Turns the mode on with the delays of `line`. Returns `None` if the driver has no such mode.
    pub fn turn_on(driver: &impl Driver, line: &LineSettings) -> Option<Self> {
        let original = driver.rs485().ok()?;
        let mut wanted = original;
        wanted.flags |= Rs485::ENABLED;
        if wanted.has(Rs485::RTS_ON_SEND) == wanted.has(Rs485::RTS_AFTER_SEND) {
            wanted.flags = wanted.flags & !Rs485::RTS_AFTER_SEND | Rs485::RTS_ON_SEND;
        }
        wanted.delay_before_ms = millis(line.rts_on).unwrap_or(original.delay_before_ms);
        wanted.delay_after_ms = millis(line.rts_off).unwrap_or(original.delay_after_ms);
        if wanted != original {
            // Reading back shows a refusal too, and some drivers refuse without an error.
            driver.set_rs485(wanted).ok();
        }
        let in_force = driver.rs485().ok().filter(|settings| settings.has(Rs485::ENABLED))?;
        Some(Self { original, in_force })
    }

    /// Says which delays of `line` the driver has changed. Linux allows at most 100 ms.
    pub fn differences(&self, line: &LineSettings) -> Vec<String> {
        let delays = [
            ("rts_on", line.rts_on, self.in_force.delay_before_ms),
            ("rts_off", line.rts_off, self.in_force.delay_after_ms),
        ];
        let differences = delays.into_iter().filter_map(|(key, asked, actual)| {
            let asked = millis(asked).filter(|&asked| asked != actual)?;
            Some(format!(
                "{key} is {asked} ms, but the driver's RS-485 mode waits {actual} ms; \
                 shorten it, or use rts = true on a port whose RS-485 mode is off"
            ))
        });
        differences.collect()
    }

    /// The settings in force, in words.
    pub fn describe(&self) -> String {
        let settings = &self.in_force;
        let level = if settings.has(Rs485::RTS_ON_SEND) { "on" } else { "off" };
        let termination =
            if settings.has(Rs485::TERMINATE_BUS) { ", and the line is terminated" } else { "" };
        format!(
            "the driver's RS-485 mode turns RTS {level} from {} ms before the data to {} ms after \
             it{termination}",
            settings.delay_before_ms, settings.delay_after_ms
        )
    }

    /// Whether another program has changed the mode.
    pub fn was_changed(&self, driver: &impl Driver) -> bool {
        driver.rs485().is_ok_and(|settings| settings != self.in_force)
    }

    /// Undoes another program's change.
    pub fn set_again(&self, driver: &impl Driver) {
        driver.set_rs485(self.in_force).ok();
    }

    /// Gives the driver back the settings that it had.
    pub fn undo(&self, driver: &impl Driver) {
        let original = self.original;
        if original != self.in_force {
            driver.set_rs485(original).ok();
        }
        if original.has(Rs485::ENABLED) {
            return;
        }
        // Linux forgets the board's settings when the mode is turned off. The next open would then
        // use the wrong polarity, so on such a board the mode stays on.
        let unusual =
            |settings: Rs485| Rs485 { flags: settings.flags & !Rs485::RTS_ON_SEND, ..settings };
        if driver.rs485().is_ok_and(|kept| unusual(kept) != unusual(original)) {
            driver.set_rs485(Rs485 { flags: original.flags | Rs485::ENABLED, ..original }).ok();
        } else if !original.has(Rs485::RTS_AFTER_SEND) {
            // As the mode goes off, RTS returns to the level that it got at the open.
            driver.set_rts(false).ok();
        }
    }
}

/// A delay in whole milliseconds, rounded up, or `None` if no delay was asked for.
fn millis(delay: Duration) -> Option<u32> {
    let millis = u32::try_from(delay.as_micros().div_ceil(1000)).unwrap_or(u32::MAX);
    (millis > 0).then_some(millis)
}
