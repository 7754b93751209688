//! Opening, locking and watching a device, tried on pseudo-terminals.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use modrack_protocol::basics::serial_line::{Baud, Keying, LineSettings, Parity};
use modrack_protocol::counters::FaultCause;
use rustix::fs::inotify;
use rustix::io::Errno;
use rustix::termios::{self, ControlModes, LocalModes, OptionalActions};
use tokio::io::AsyncReadExt;

use crate::serial::{Purpose, SerialDevice, all_closed};
use crate::simulation::Pty;

async fn open(path: &Path, line: &LineSettings) -> io::Result<SerialDevice> {
    SerialDevice::open(path, line, Purpose::Modbus, drop).await
}

async fn refusal(path: &Path) -> String {
    open(path, &LineSettings::default()).await.err().unwrap().to_string()
}

#[tokio::test]
async fn a_device_has_one_user_and_is_free_again_once_closed() {
    let pty = Pty::open().unwrap();
    for _ in 0..3 {
        let _first = open(pty.path(), &LineSettings::default()).await.unwrap();
        assert_eq!(refusal(pty.path()).await, "another port has it locked");
    }
    all_closed().await;
    File::open(pty.path()).unwrap().try_lock().unwrap();
}

#[tokio::test]
async fn a_free_device_is_opened_once_and_a_locked_one_not_at_all() {
    let pty = Pty::open().unwrap();
    let events = inotify::init(inotify::CreateFlags::NONBLOCK).unwrap();
    // Two opens in a row would be merged into one event, so the closes between them are watched.
    inotify::add_watch(&events, pty.path(), inotify::WatchFlags::OPEN | inotify::WatchFlags::CLOSE)
        .unwrap();
    let _first = open(pty.path(), &LineSettings::default()).await.unwrap();
    let size_of_one_event = 16;
    assert_eq!(rustix::io::read(&events, &mut [0; 256]), Ok(size_of_one_event));
    refusal(pty.path()).await;
    assert_eq!(rustix::io::read(&events, &mut [0; 256]), Err(Errno::AGAIN));
}

#[tokio::test]
async fn other_files_are_not_serial_devices() {
    for path in ["/dev/null", "/", "/proc/version"] {
        assert!(refusal(Path::new(path)).await.starts_with("it is not a serial device"), "{path}");
    }
}

#[tokio::test]
async fn any_rate_is_set_and_stick_parity_is_cleared_after_mark() {
    let pty = Pty::open().unwrap();
    for (rate, parity, stick) in
        [(250_000, Parity::Mark, true), (9600, Parity::Even, false), (76800, Parity::Space, true)]
    {
        let line = LineSettings { baud: Baud::custom(rate).unwrap(), parity, ..Default::default() };
        let device = open(pty.path(), &line).await.unwrap();
        let settings = termios::tcgetattr(pty.far_end()).unwrap();
        assert_eq!(settings.control_modes.contains(ControlModes::CMSPAR), stick, "{parity:?}");
        assert_eq!([settings.output_speed(), device.report.actual_baud], [rate; 2]);
    }
}

#[tokio::test]
async fn bytes_from_before_the_open_are_dropped_and_all_later_ones_pass() {
    let pty = Pty::open().unwrap();
    let every_byte = Vec::from_iter((0..=255).chain([255, 0, 0]));
    for purpose in [Purpose::Text, Purpose::Modbus] {
        pty.far_end().write_all(b"stale").unwrap();
        let line = LineSettings::default();
        let mut device = SerialDevice::open(pty.path(), &line, purpose, drop).await.unwrap();
        pty.far_end().write_all(&every_byte).unwrap();
        let mut heard = vec![0; every_byte.len()];
        device.read_exact(&mut heard).await.unwrap();
        assert_eq!(heard, every_byte, "{purpose:?}");
    }
}

#[tokio::test]
async fn settings_that_a_pseudo_terminal_lacks_are_named_and_cts_stays_low() {
    let pty = Pty::open().unwrap();
    let with_cts = LineSettings { use_cts: true, ..Default::default() };
    let with_rs485 = LineSettings { rs485: true, ..Default::default() };
    for (line, named) in [(with_cts, "RTS and CTS"), (with_rs485, "rs485")] {
        let device = open(pty.path(), &line).await.unwrap();
        assert!(device.report.differences.concat().contains(named));
        assert_eq!((device.report.keying, device.cts().await.unwrap()), (Keying::None, false));
    }
}

#[tokio::test]
async fn another_programs_change_is_undone_and_reported() {
    let pty = Pty::open().unwrap();
    let (found, mut faults) = tokio::sync::mpsc::unbounded_channel();
    let on_fault = move |fault| found.send(fault).unwrap();
    let line = LineSettings::default();
    let _device = SerialDevice::open(pty.path(), &line, Purpose::Modbus, on_fault).await.unwrap();
    let mut changed = termios::tcgetattr(pty.far_end()).unwrap();
    changed.set_speed(1200).unwrap();
    changed.local_modes |= LocalModes::ECHO;
    termios::tcsetattr(pty.far_end(), OptionalActions::Now, &changed).unwrap();
    let fault = faults.recv().await.unwrap();
    assert_eq!(fault.cause, FaultCause::OtherProgram);
    assert_eq!(fault.detail, "the speed had been changed to 1200 baud");
    let restored = termios::tcgetattr(pty.far_end()).unwrap();
    assert_eq!(restored.output_speed(), 19200);
    assert!(!restored.local_modes.contains(LocalModes::ECHO));
}
