//! Tests of serial devices. The real drivers are tested on the emulated PC, in `tests/pc`.

mod fake_driver;
mod inventory;
mod pseudo_terminal;
mod settings;
mod transmitter;
