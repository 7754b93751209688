//! The only unsafe code: two uses of a descriptor that the compiler cannot check, and ioctls.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::sync::Mutex;

use libc::{c_char, c_int, c_uint, c_ulong, c_ushort};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tokio_serial::SerialStream;

/// A serial stream whose descriptor one thread can use while another reads and writes.
pub struct SharedStream {
    stream: Mutex<SerialStream>,
    /// tokio-serial gives the descriptor only as a raw number.
    fd: RawFd,
}

impl SharedStream {
    pub fn new(stream: SerialStream) -> Self {
        Self { fd: stream.as_raw_fd(), stream: Mutex::new(stream) }
    }

    /// The stream, for reading and writing. It must never be replaced.
    pub fn stream(&self) -> &Mutex<SerialStream> {
        &self.stream
    }
}

impl AsFd for SharedStream {
    fn as_fd(&self) -> BorrowedFd<'_> {
        // SAFETY: the stream lives as long as `self`, and keeps its descriptor open.
        unsafe { BorrowedFd::borrow_raw(self.fd) }
    }
}

/// Registers a descriptor with tokio, so that a task can wait until it is ready.
pub fn register(fd: OwnedFd, interest: Interest) -> io::Result<AsyncFd<OwnedFd>> {
    // SAFETY: an `OwnedFd` stays open and the same for as long as it is owned.
    Ok(unsafe { AsyncFd::register_with_interest(fd, interest) }?)
}

/// Makes an ioctl that reads or writes `value`, and returns what is then in it.
///
/// # Safety
///
/// `request` must read or write at most one `T`, and every bit pattern must be a valid `T`.
unsafe fn ioctl<T>(fd: BorrowedFd, request: libc::Ioctl, mut value: T) -> io::Result<T> {
    // SAFETY: the caller promises that the call touches only `value`, which outlives it.
    let result = unsafe { libc::ioctl(fd.as_raw_fd(), request, &raw mut value) };
    if result == 0 { Ok(value) } else { Err(io::Error::last_os_error()) }
}

/// How many of the bytes written to a TCP socket its peer has not acknowledged. For a terminal, it
/// is how many its driver has not given to the hardware.
pub fn unacknowledged_bytes(fd: BorrowedFd) -> io::Result<c_int> {
    // SAFETY: TIOCOUTQ, which on a socket is SIOCOUTQ, writes one `int`.
    unsafe { ioctl(fd, libc::TIOCOUTQ, 0 as c_int) }
}

/// The modem lines that are on, as bits such as `TIOCM_RTS`.
pub fn modem_lines(fd: BorrowedFd) -> io::Result<c_int> {
    // SAFETY: TIOCMGET writes one `int`.
    unsafe { ioctl(fd, libc::TIOCMGET, 0 as c_int) }
}

/// Raises or lowers RTS.
pub fn set_rts(fd: BorrowedFd, up: bool) -> io::Result<()> {
    let request = if up { libc::TIOCMBIS } else { libc::TIOCMBIC };
    // SAFETY: both requests read one `int`.
    unsafe { ioctl::<c_int>(fd, request, libc::TIOCM_RTS) }.map(drop)
}

/// Whether a program has put a terminal in exclusive mode.
pub fn is_exclusive(fd: BorrowedFd) -> io::Result<bool> {
    // SAFETY: TIOCGEXCL writes one `int`.
    Ok(unsafe { ioctl(fd, libc::TIOCGEXCL, 0 as c_int) }? != 0)
}

/// Whether a UART has sent the last bit of its last character.
pub fn transmitter_is_empty(fd: BorrowedFd) -> io::Result<bool> {
    const TIOCSER_TEMT: c_uint = 1;
    // SAFETY: TIOCSERGETLSR writes one `unsigned int`.
    Ok(unsafe { ioctl(fd, libc::TIOCSERGETLSR, 0 as c_uint) }? & TIOCSER_TEMT != 0)
}

/// A serial driver's counts of framing errors, parity errors, overruns and breaks.
pub fn error_counts(fd: BorrowedFd) -> io::Result<[u32; 4]> {
    // SAFETY: TIOCGICOUNT writes one `serial_icounter_struct`, which is 20 `int`s.
    let counts = unsafe { ioctl(fd, libc::TIOCGICOUNT, [0 as c_uint; 20]) }?;
    let [_cts, _dsr, _ring, _carrier, _rx, _tx, framing, overrun, parity, breaks, buffer, ..] =
        counts;
    Ok([framing, parity, overrun.wrapping_add(buffer), breaks])
}

/// `struct serial_rs485` of `linux/serial.h`.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Rs485 {
    pub flags: u32,
    pub delay_before_ms: u32,
    pub delay_after_ms: u32,
    pub padding: [u32; 5],
}

impl Rs485 {
    pub const ENABLED: u32 = 1;
    pub const RTS_ON_SEND: u32 = 1 << 1;
    pub const RTS_AFTER_SEND: u32 = 1 << 2;
    pub const TERMINATE_BUS: u32 = 1 << 5;

    pub fn has(&self, flag: u32) -> bool {
        self.flags & flag != 0
    }
}

/// The settings of a driver's RS-485 mode.
pub fn rs485(fd: BorrowedFd) -> io::Result<Rs485> {
    // SAFETY: TIOCGRS485 writes one `serial_rs485`.
    unsafe { ioctl(fd, libc::TIOCGRS485, Rs485::default()) }
}

/// Changes the settings of a driver's RS-485 mode.
pub fn set_rs485(fd: BorrowedFd, settings: Rs485) -> io::Result<()> {
    // SAFETY: TIOCSRS485 reads and writes one `serial_rs485`.
    unsafe { ioctl(fd, libc::TIOCSRS485, settings) }.map(drop)
}

/// `struct serial_struct` of `linux/serial.h`.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default)]
pub struct SerialInfo {
    pub kind: c_int,
    pub line: c_int,
    pub port: c_uint,
    pub irq: c_int,
    pub flags: c_int,
    pub xmit_fifo_size: c_int,
    pub custom_divisor: c_int,
    pub baud_base: c_int,
    pub close_delay: c_ushort,
    pub io_type: c_char,
    pub reserved: c_char,
    pub hub6: c_int,
    pub closing_wait: [c_ushort; 2],
    /// A pointer in the kernel, which is never followed.
    pub iomem_base: usize,
    pub iomem_reg_shift: c_ushort,
    pub port_high: c_uint,
    pub iomap_base: c_ulong,
}

impl SerialInfo {
    /// `ASYNC_SPD_MASK`: the options of `setserial` that replace the speed 38400.
    pub const OTHER_SPEED: c_int = 1 << 4 | 1 << 5 | 1 << 12;
    pub const LOW_LATENCY: c_int = 1 << 13;
    /// `ASYNC_MAGIC_MULTIPLIER`: the UART can also run at two and four times its `baud_base`.
    pub const MULTIPLIER: c_int = 1 << 16;

    pub fn has(&self, flags: c_int) -> bool {
        self.flags & flags != 0
    }

    /// The highest speed of a UART that can only divide it by a whole number: the types 8250 to
    /// 16750. UARTs inside a processor take those types too, but many can divide by fractions. They
    /// have no I/O ports, and another clock than the PC's usual one.
    pub fn clock_with_whole_divisor(&self) -> Option<u32> {
        let is_plain =
            (1..=8).contains(&self.kind) && (self.io_type == 0 || self.baud_base == 115_200);
        u32::try_from(self.baud_base).ok().filter(|&clock| is_plain && clock > 0)
    }
}

/// What a serial driver says about its hardware.
pub fn serial_info(fd: BorrowedFd) -> io::Result<SerialInfo> {
    // SAFETY: TIOCGSERIAL writes one `serial_struct`.
    unsafe { ioctl(fd, libc::TIOCGSERIAL, SerialInfo::default()) }
}

/// Changes a serial driver's options. Without privileges, only a few of the flags may differ.
pub fn set_serial_info(fd: BorrowedFd, info: SerialInfo) -> io::Result<()> {
    // SAFETY: TIOCSSERIAL reads one `serial_struct`.
    unsafe { ioctl(fd, libc::TIOCSSERIAL, info) }.map(drop)
}
