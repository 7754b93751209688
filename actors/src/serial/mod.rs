//! The serial devices of this PC: finding them, opening them, and working with their drivers.
//!
//! Reading and writing never block, so a port does both on its module's thread. Every other call to
//! a driver can block: on a USB adapter that has hung, one takes 5 s. So each open device has a
//! thread of its own for those calls. That thread also sees to it that the transmitter is switched
//! off, whatever becomes of the port.

mod attempts;
mod device;
mod device_thread;
mod driver;
mod error_marks;
mod holders;
mod inventory;
mod line_setup;
mod rs485_mode;
mod shared;
mod transmitter;

#[cfg(test)]
mod tests;

pub use attempts::all_closed;
pub(crate) use device::SerialDevice;
pub(crate) use device_thread::DriverFault;
pub(crate) use error_marks::is_damaged_character;
pub use holders::Holder;
pub use inventory::{DeviceInfo, list_devices};
pub(crate) use line_setup::Purpose;
