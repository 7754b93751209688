//! Who switches the transmitter, and when RTS goes on and off.

use std::cell::Cell;
use std::time::Duration;

use modrack_protocol::basics::serial_line::{Baud, Keying, LineSettings, Parity};

use super::fake_driver::{FakeDriver, at};
use crate::serial::driver::Driver;
use crate::serial::transmitter::{Correction, Transmitter, Written};
use crate::sys::Rs485;

/// A line on which each character takes 1 ms.
fn rs485(rts_on_ms: u64, rts_off_ms: u64) -> LineSettings {
    LineSettings {
        baud: Baud::custom(10_000).unwrap(),
        parity: Parity::None,
        rs485: true,
        rts_on: Duration::from_millis(rts_on_ms),
        rts_off: Duration::from_millis(rts_off_ms),
        ..LineSettings::default()
    }
}

fn mode(flags: u32, delay_before_ms: u32, delay_after_ms: u32) -> Rs485 {
    Rs485 { flags, delay_before_ms, delay_after_ms, ..Rs485::default() }
}

fn with_mode(settings: Rs485) -> FakeDriver {
    FakeDriver { mode: Cell::new(Some(settings)), ..FakeDriver::default() }
}

/// Sends a frame at time 0, and returns the millisecond in which RTS goes off.
fn rts_off_after(driver: FakeDriver, length: u64, rts_off_ms: u64) -> u128 {
    let mut transmitter = Transmitter::set_up(&driver, &rs485(0, rts_off_ms)).unwrap();
    transmitter.raise(&driver).unwrap();
    let written = Written { length: length as usize, ends_at: at(length) };
    transmitter.lower(&driver, Some(written)).unwrap();
    let [(0, false), (0, true), (off, false)] = driver.rts_changes.take()[..] else { panic!() };
    off
}

#[test]
fn without_rs485_mode_modrack_switches_rts_and_says_so() {
    let driver = FakeDriver::default();
    let transmitter = Transmitter::set_up(&driver, &rs485(0, 0)).unwrap();
    assert_eq!((transmitter.keying(), driver.rts().unwrap()), (Keying::Modrack, false));
    assert!(transmitter.describe().contains("because the driver has no RS-485 mode"));
    assert_eq!(transmitter.differences(), [""; 0]);
}

#[test]
fn a_device_without_rts_is_named_but_a_failing_one_is_an_error() {
    let failing = |code| FakeDriver { rts_error: Some(code), ..FakeDriver::default() };
    let transmitter = Transmitter::set_up(&failing(libc::ENOTTY), &rs485(0, 0)).unwrap();
    assert_eq!(transmitter.keying(), Keying::None);
    assert!(transmitter.differences()[0].contains("no RS-485 mode and no RTS"));
    assert!(Transmitter::set_up(&failing(libc::EIO), &rs485(0, 0)).is_err());
}

#[test]
fn a_port_that_asks_for_no_switching_leaves_rts_and_the_mode_alone() {
    let driver = with_mode(Rs485::default());
    let mut transmitter = Transmitter::set_up(&driver, &LineSettings::default()).unwrap();
    assert_eq!(transmitter.check(&driver), None);
    transmitter.close(&driver);
    assert_eq!((driver.rts_changes.take(), driver.mode.get()), (vec![], Some(Rs485::default())));
}

#[test]
fn rs485_mode_is_turned_on_and_is_off_again_after_the_close() {
    let driver = with_mode(Rs485::default());
    let mut transmitter = Transmitter::set_up(&driver, &rs485(2, 3)).unwrap();
    assert_eq!(transmitter.keying(), Keying::Driver);
    assert_eq!(driver.mode.get(), Some(mode(Rs485::ENABLED | Rs485::RTS_ON_SEND, 2, 3)));
    driver.rts_changes.take();
    transmitter.close(&driver);
    assert_eq!((driver.mode.get(), driver.rts().unwrap()), (Some(Rs485::default()), false));
}

#[test]
fn the_boards_polarity_termination_and_delay_are_kept() {
    let flags = Rs485::ENABLED | Rs485::RTS_AFTER_SEND | Rs485::TERMINATE_BUS;
    // With the mode on, `rts = true` means the same as `rs485 = true`.
    for line in [rs485(5, 0), LineSettings { rs485: false, rts: true, ..rs485(5, 0) }] {
        let driver = with_mode(mode(flags, 0, 1));
        let mut transmitter = Transmitter::set_up(&driver, &line).unwrap();
        assert_eq!(driver.mode.get(), Some(mode(flags, 5, 1)));
        assert_eq!(
            transmitter.describe(),
            "the driver's RS-485 mode turns RTS off from 5 ms before the data to 1 ms after it, \
             and the line is terminated"
        );
        transmitter.close(&driver);
        assert_eq!(driver.mode.get(), Some(mode(flags, 0, 1)));
        assert_eq!(driver.rts_changes.take(), [], "lowering RTS would switch this transmitter on");
    }
}

#[test]
fn a_boards_polarity_outlives_the_close_even_if_its_mode_was_off() {
    let driver = with_mode(mode(Rs485::RTS_AFTER_SEND, 0, 2));
    let turned_on = Some(mode(Rs485::ENABLED | Rs485::RTS_AFTER_SEND, 0, 2));
    for _ in 0..2 {
        let mut transmitter = Transmitter::set_up(&driver, &rs485(0, 0)).unwrap();
        assert_eq!(driver.mode.get(), turned_on);
        transmitter.close(&driver);
    }
    assert_eq!((driver.mode.get(), driver.rts_changes.take()), (turned_on, vec![]));
}

#[test]
fn a_close_lets_the_last_bytes_go_but_does_not_wait_for_a_long_frame() {
    for (length, closed_at) in [(9, 11), (2000, 0)] {
        let driver = FakeDriver::default();
        let transmitter = Transmitter::set_up(&driver, &rs485(0, 2)).unwrap();
        transmitter.finish(&driver, Written { length: length as usize, ends_at: at(length) });
        assert_eq!(driver.now(), at(closed_at));
    }
}

#[test]
fn a_delay_that_the_driver_shortens_is_named_with_both_numbers() {
    let driver = with_mode(Rs485::default());
    let differences = Transmitter::set_up(&driver, &rs485(250, 100)).unwrap().differences();
    let [difference] = &differences[..] else { panic!("{differences:?}") };
    assert!(difference.starts_with("rts_on is 250 ms, but the driver's RS-485 mode waits 100 ms"));
}

#[test]
fn a_mode_that_another_program_turns_off_is_set_again() {
    let driver = with_mode(Rs485::default());
    let transmitter = Transmitter::set_up(&driver, &rs485(0, 0)).unwrap();
    let mode = transmitter.rs485_mode().unwrap();
    assert!(!mode.was_changed(&driver));
    let in_force = driver.mode.replace(Some(Rs485::default()));
    assert!(mode.was_changed(&driver));
    mode.set_again(&driver);
    assert_eq!(driver.mode.get(), in_force);
}

#[test]
fn rts_stays_up_until_a_uart_is_empty_and_then_for_rts_off() {
    let uart = |empty_at| FakeDriver { empty_at: at(empty_at), ..FakeDriver::default() };
    assert_eq!(rts_off_after(uart(0), 8, 0), 8, "never before the calculated end");
    assert_eq!(rts_off_after(uart(30), 8, 0), 30);
    assert_eq!(rts_off_after(uart(30), 8, 5), 35);
}

#[test]
fn rts_stays_up_for_a_usb_adapter_that_gets_its_bytes_late() {
    let usb =
        |millis| FakeDriver { is_usb: true, handed_over_at: at(millis), ..Default::default() };
    assert_eq!(rts_off_after(usb(0), 8, 0), 9);
    assert_eq!(rts_off_after(usb(6), 8, 0), 14);
    // An adapter with a buffer of 32 bytes takes the last of 200 after it has sent 168.
    assert_eq!(rts_off_after(usb(6 + 168), 200, 0), 206);
    assert_eq!(rts_off_after(FakeDriver { empty_at: at(206), ..usb(6) }, 200, 0), 206);
}

#[test]
fn rts_goes_off_even_if_the_bytes_never_go() {
    let driver = FakeDriver { handed_over_at: at(u32::MAX.into()), ..FakeDriver::default() };
    let mut transmitter = Transmitter::set_up(&driver, &rs485(0, 0)).unwrap();
    transmitter.raise(&driver).unwrap();
    assert!(transmitter.lower(&driver, Some(Written { length: 8, ends_at: at(8) })).is_err());
    assert_eq!(driver.rts_changes.take().last(), Some(&(1008, false)));
    assert!(driver.has_discarded.get());
}

#[test]
fn rts_goes_off_if_the_port_stalls_or_closes_or_another_program_raises_it() {
    let driver = FakeDriver::default();
    let mut transmitter = Transmitter::set_up(&driver, &rs485(500, 0)).unwrap();
    transmitter.raise(&driver).unwrap();
    driver.sleep_until(at(1000));
    transmitter.keep_up(&driver);
    driver.sleep_until(at(2499));
    assert_eq!(transmitter.check(&driver), None);
    driver.sleep_until(at(2500));
    assert_eq!(transmitter.check(&driver), Some(Correction::PortWasLate));
    assert_eq!((transmitter.check(&driver), driver.rts().unwrap()), (None, false));

    driver.set_rts(true).unwrap();
    assert_eq!(transmitter.check(&driver), Some(Correction::RtsWasOn));
    assert!(!driver.rts().unwrap());

    transmitter.raise(&driver).unwrap();
    assert!(driver.rts().unwrap());
    transmitter.close(&driver);
    assert!(!driver.rts().unwrap());
}
