//! The calls to a serial driver that switch the transmitter. Any of them may block.

use std::io;
use std::os::fd::AsFd;
use std::sync::Arc;

use modrack_protocol::basics::Moment;
use rustix::termios::{self, ControlModes, QueueSelector};

use super::inventory::Hardware;
use super::shared::SharedDevice;
use crate::clock;
use crate::sys::{self, Rs485};

/// A serial driver and the clock. Tests use a fake one, because no emulated device has RS-485 mode
/// or takes time to send.
pub trait Driver {
    /// The settings of the driver's RS-485 mode.
    fn rs485(&self) -> io::Result<Rs485>;
    /// Changes them. The driver silently corrects what it cannot do.
    fn set_rs485(&self, settings: Rs485) -> io::Result<()>;
    /// Whether RTS is on.
    fn rts(&self) -> io::Result<bool>;
    /// Raises or lowers RTS.
    fn set_rts(&self, up: bool) -> io::Result<()>;
    /// Whether the driver still holds bytes that it has not given to the hardware.
    fn holds_output(&self) -> io::Result<bool>;
    /// Whether the hardware has sent its last bit. It is true if the driver cannot tell.
    fn hardware_is_empty(&self) -> io::Result<bool>;
    /// Throws away the bytes that the driver still holds.
    fn discard_output(&self);
    /// Whether the hardware is on USB, where it gets its bytes a little after they are written.
    fn is_usb(&self) -> bool;
    /// The present moment.
    fn now(&self) -> Moment;
    /// Blocks until `deadline`.
    fn sleep_until(&self, deadline: Moment);
}

/// Whether a call failed because the driver does not have it, and not because of a fault. A USB
/// device that does not have a request stalls it, which `cdc-acm` reports as `EPIPE`.
pub fn is_unsupported(error: &io::Error) -> bool {
    matches!(
        error.raw_os_error(),
        Some(libc::ENOTTY | libc::EINVAL | libc::EOPNOTSUPP | libc::EPIPE)
    )
}

/// An open terminal device.
pub struct Tty {
    pub fd: Arc<SharedDevice>,
    pub hardware: Hardware,
}

impl Tty {
    /// Makes Linux refuse to open the device for anyone but root, until it is closed. That would
    /// leave a pseudo-terminal busy after `kill -9`, because its other end keeps it open.
    pub fn make_exclusive(&self) {
        if !self.hardware.is_pseudo_terminal {
            termios::ioctl_tiocexcl(&self.fd).ok();
        }
    }

    /// Whether CTS is on. It is always off on a device without modem lines.
    pub fn cts(&self) -> io::Result<bool> {
        match sys::modem_lines(self.fd.as_fd()) {
            Err(error) if is_unsupported(&error) => Ok(false),
            lines => Ok(lines? & libc::TIOCM_CTS != 0),
        }
    }
}

impl Driver for Tty {
    fn rs485(&self) -> io::Result<Rs485> {
        sys::rs485(self.fd.as_fd())
    }

    fn set_rs485(&self, settings: Rs485) -> io::Result<()> {
        sys::set_rs485(self.fd.as_fd(), settings)
    }

    fn rts(&self) -> io::Result<bool> {
        Ok(sys::modem_lines(self.fd.as_fd())? & libc::TIOCM_RTS != 0)
    }

    fn set_rts(&self, up: bool) -> io::Result<()> {
        sys::set_rts(self.fd.as_fd(), up)
    }

    fn holds_output(&self) -> io::Result<bool> {
        Ok(sys::unacknowledged_bytes(self.fd.as_fd())? > 0)
    }

    fn hardware_is_empty(&self) -> io::Result<bool> {
        // `tcdrain` sleeps for whole ticks of 4 ms, so a UART is asked directly. The FTDI driver
        // would answer that call from a copy that is up to 16 ms old.
        if !self.hardware.is_usb
            && let Ok(is_empty) = sys::transmitter_is_empty(self.fd.as_fd())
        {
            return Ok(is_empty);
        }
        // If another program has turned flow control on, `tcdrain` could wait for ever.
        if !termios::tcgetattr(&self.fd)?.control_modes.contains(ControlModes::CRTSCTS) {
            rustix::io::retry_on_intr(|| termios::tcdrain(&self.fd))?;
        }
        Ok(true)
    }

    fn discard_output(&self) {
        // Flushing a pseudo-terminal would take back a reply that its reader has yet to collect.
        if !self.hardware.is_pseudo_terminal {
            termios::tcflush(&self.fd, QueueSelector::OFlush).ok();
        }
    }

    fn is_usb(&self) -> bool {
        self.hardware.is_usb
    }

    fn now(&self) -> Moment {
        clock::now()
    }

    fn sleep_until(&self, deadline: Moment) {
        std::thread::sleep(clock::until(deadline));
    }
}
