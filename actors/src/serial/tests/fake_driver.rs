//! A serial driver for tests, with a clock of its own.

use std::cell::{Cell, RefCell};
use std::io;
use std::time::Duration;

use modrack_protocol::basics::Moment;

use crate::serial::driver::Driver;
use crate::sys::Rs485;

/// The moment that is this many milliseconds after the start of a test.
pub fn at(millis: u64) -> Moment {
    Moment::ORIGIN + Duration::from_millis(millis)
}

#[derive(Default)]
pub struct FakeDriver {
    /// The settings of RS-485 mode, if the driver has it.
    pub mode: Cell<Option<Rs485>>,
    /// The error number with which RTS calls fail, if they do.
    pub rts_error: Option<i32>,
    pub is_usb: bool,
    /// When the driver has given its last byte to the hardware.
    pub handed_over_at: Moment,
    /// When the hardware reports that it is empty.
    pub empty_at: Moment,
    pub now: Cell<Moment>,
    /// Each change of RTS, with its time in whole milliseconds.
    pub rts_changes: RefCell<Vec<(u128, bool)>>,
    pub has_discarded: Cell<bool>,
}

impl Driver for FakeDriver {
    /// Linux's UART drivers answer this even if they have no such mode.
    fn rs485(&self) -> io::Result<Rs485> {
        Ok(self.mode.get().unwrap_or_default())
    }

    fn set_rs485(&self, mut settings: Rs485) -> io::Result<()> {
        self.mode.get().ok_or(io::Error::from_raw_os_error(libc::ENOTTY))?;
        settings.delay_before_ms = settings.delay_before_ms.min(100);
        settings.delay_after_ms = settings.delay_after_ms.min(100);
        // Linux keeps nothing of a mode that is off.
        self.mode.set(Some(if settings.has(Rs485::ENABLED) { settings } else { Rs485::default() }));
        Ok(())
    }

    /// RTS is on after an open.
    fn rts(&self) -> io::Result<bool> {
        Ok(self.rts_changes.borrow().last().is_none_or(|&(_, up)| up))
    }

    fn set_rts(&self, up: bool) -> io::Result<()> {
        if let Some(code) = self.rts_error {
            return Err(io::Error::from_raw_os_error(code));
        }
        self.rts_changes.borrow_mut().push(((self.now() - Moment::ORIGIN).as_millis(), up));
        Ok(())
    }

    fn holds_output(&self) -> io::Result<bool> {
        Ok(self.now() < self.handed_over_at)
    }

    fn hardware_is_empty(&self) -> io::Result<bool> {
        Ok(self.now() >= self.empty_at)
    }

    fn discard_output(&self) {
        self.has_discarded.set(true);
    }

    fn is_usb(&self) -> bool {
        self.is_usb
    }

    fn now(&self) -> Moment {
        self.now.get()
    }

    fn sleep_until(&self, deadline: Moment) {
        self.now.set(deadline.max(self.now()));
    }
}
