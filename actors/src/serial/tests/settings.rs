//! The comparison of what a driver has with what it was asked for.

use modrack_protocol::basics::serial_line::{Baud, LineSettings, Parity};
use rustix::termios::ControlModes;

use crate::serial::line_setup::{actual_modes, actual_speed, verify};
use crate::sys::SerialInfo;

fn line(rate: u32, parity: Parity) -> LineSettings {
    LineSettings { baud: Baud::custom(rate).unwrap(), parity, ..LineSettings::default() }
}

#[test]
fn the_real_speed_follows_from_the_hardwares_divisor() {
    let uart = |kind, io_type, baud_base| {
        Some(SerialInfo { kind, io_type, baud_base, ..SerialInfo::default() })
    };
    assert_eq!(actual_speed(76800, "serial", uart(4, 0, 115_200)), 57600);
    assert_eq!(actual_speed(76800, "serial", uart(4, 0, 921_600)), 76800);
    assert_eq!(actual_speed(110, "serial", uart(4, 0, 115_200)), 110);
    // The UARTs inside a processor often pass for a 16550A, but can divide by fractions.
    assert_eq!(actual_speed(921_600, "dw-apb-uart", uart(4, 3, 6_250_000)), 921_600);
    let fast = uart(4, 0, 115_200).map(|info| SerialInfo { flags: SerialInfo::MULTIPLIER, ..info });
    assert_eq!([460_800, 76800].map(|rate| actual_speed(rate, "serial", fast)), [460_800, 57600]);
    assert_eq!(actual_speed(110, "ftdi_sio", None), 275);
    assert_eq!(actual_speed(150, "ftdi_sio", None), 829);
    assert_eq!(actual_speed(300, "ftdi_sio", None), 300);
    assert_eq!(actual_speed(110, "cp210x", None), 110);
}

#[test]
fn another_speed_or_format_is_refused_with_both() {
    let refusal = |line, speed, modes| verify(&line, speed, modes).err().map(|e| e.to_string());
    let plain = ControlModes::CS8;
    assert_eq!(refusal(line(56000, Parity::None), 57600, plain), None);
    assert_eq!(refusal(line(9600, Parity::None), 9600, plain | ControlModes::PARODD), None);
    let speed = refusal(line(76800, Parity::None), 57600, plain).unwrap();
    assert!(speed.starts_with("the device cannot do 76800 baud; it would run at 57600 baud"));
    let odd = plain | ControlModes::PARENB | ControlModes::PARODD;
    let format = refusal(line(9600, Parity::Mark), 9600, odd).unwrap();
    assert!(format.contains("mark parity, 1 stop bit; its driver set 9600 baud, 8 data bits, odd"));
    let five_bits = LineSettings { data_bits: 5, ..line(9600, Parity::None) };
    assert!(
        refusal(five_bits, 9600, actual_modes(ControlModes::CS5, "ftdi_sio"))
            .unwrap()
            .contains("5 data bits")
    );
}
