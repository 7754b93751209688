//! Lists the serial devices of this PC from `/sys` and `/dev`, without opening any of them.

use std::fs;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use rustix::fs::Access;
use serde::Serialize;

use super::holders::{Holder, Locks, open_devices};

/// The folders in which udev makes names that do not change, the best first. An administrator's own
/// rules usually put theirs in `/dev`.
const NAME_FOLDERS: [&str; 3] = ["dev/serial/by-id", "dev/serial/by-path", "dev"];

/// One serial device of this PC.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct DeviceInfo {
    /// The kernel's name for the device, such as `/dev/ttyUSB0`.
    pub path: PathBuf,
    /// The links to the device that do not change when adapters are plugged in in another order.
    pub stable_names: Vec<PathBuf>,
    /// The name of the driver, such as `ftdi_sio`.
    pub driver: String,
    /// The maker and the model of a USB adapter.
    pub product: Option<String>,
    /// The serial number of a USB adapter, if it has one.
    pub serial_number: Option<String>,
    /// Whether the kernel writes its messages to the device.
    pub is_console: bool,
    /// Whether this user may read and write the device.
    pub is_accessible: bool,
    /// The processes that have the device open. Only root sees those of other users, unless they
    /// have locked the device.
    pub holders: Vec<Holder>,
}

/// What kind of hardware a terminal device is.
#[derive(Clone, Debug, Default)]
pub struct Hardware {
    /// The driver's name, or "unknown".
    pub driver: String,
    pub is_usb: bool,
    pub is_pseudo_terminal: bool,
}

impl Hardware {
    /// Looks up the device whose file has this metadata.
    pub fn of(file: &fs::Metadata) -> Self {
        // The numbers are from the kernel's `Documentation/admin-guide/devices.txt`.
        let major = rustix::fs::major(file.rdev());
        if matches!(major, 3 | 136..=143) {
            let driver = "pseudo-terminal".to_owned();
            return Self { driver, is_usb: false, is_pseudo_terminal: true };
        }
        let tty = format!("/sys/dev/char/{major}:{}/device", rustix::fs::minor(file.rdev()));
        let device = fs::canonicalize(tty).unwrap_or_default();
        let is_usb = matches!(major, 166 | 188) || usb_device(&device).is_some();
        Self { driver: driver_of(&device), is_usb, is_pseudo_terminal: false }
    }
}

/// The serial devices of this PC, in the order of their names and numbers.
pub fn list_devices() -> io::Result<Vec<DeviceInfo>> {
    list_under(Path::new("/"))
}

/// Like [`list_devices`], for a PC whose `sys`, `dev` and `proc` are in `root`.
pub(super) fn list_under(root: &Path) -> io::Result<Vec<DeviceInfo>> {
    let class = root.join("sys/class/tty");
    let consoles = attribute(&class.join("console"), "active").unwrap_or_default();
    let locks = Locks::read(&root.join("proc"));
    let mut open = open_devices(&root.join("proc"));
    let links = links(root);
    let mut devices = Vec::new();
    for tty in fs::read_dir(&class)?.flatten() {
        // A virtual terminal has no device. The 8250 driver also has names for ports that are not
        // there, and gives them the type 0.
        let Ok(device) = fs::canonicalize(tty.path().join("device")) else { continue };
        if attribute(&tty.path(), "type").is_some_and(|kind| kind == "0") {
            continue;
        }
        let name = tty.file_name();
        let path = Path::new("/dev").join(&name);
        let file = root.join("dev").join(&name);
        let mut holders = Vec::from_iter(fs::metadata(&file).iter().flat_map(|m| locks.holders(m)));
        let mut others = open.remove(&path).unwrap_or_default();
        others.retain(|other| holders.iter().all(|holder| holder.pid != other.pid));
        holders.extend(others);
        let usb = |name| attribute(usb_device(&device)?, name);
        let product = Vec::from_iter(["manufacturer", "product"].into_iter().filter_map(usb));
        let own_links = links.iter().filter(|(_, target)| *target == file);
        devices.push(DeviceInfo {
            stable_names: own_links.map(|(link, _)| link.clone()).collect(),
            driver: driver_of(&device),
            product: (!product.is_empty()).then(|| product.join(" ")),
            serial_number: usb("serial"),
            is_console: consoles.split(' ').any(|console| name == console),
            is_accessible: rustix::fs::access(&file, Access::READ_OK | Access::WRITE_OK).is_ok(),
            holders,
            path,
        });
    }
    devices.sort_by_cached_key(|device| {
        let name = device.path.to_string_lossy();
        let stem = name.trim_end_matches(|character: char| character.is_ascii_digit());
        (stem.to_owned(), name[stem.len()..].parse::<u32>().ok())
    });
    Ok(devices)
}

/// Each link in the [`NAME_FOLDERS`], with the file that it leads to.
fn links(root: &Path) -> Vec<(PathBuf, PathBuf)> {
    let in_folder = |folder: &str| {
        let entries = fs::read_dir(root.join(folder)).into_iter().flatten().flatten();
        // The links to a process's own descriptors lead to its terminal, which may be serial.
        let is_name = |entry: &fs::DirEntry| {
            fs::read_link(entry.path()).is_ok_and(|target| !target.starts_with("/proc"))
        };
        let mut links = Vec::from_iter(entries.filter(is_name).filter_map(|entry| {
            let link = Path::new("/").join(folder).join(entry.file_name());
            Some((link, fs::canonicalize(entry.path()).ok()?))
        }));
        links.sort();
        links
    };
    NAME_FOLDERS.into_iter().flat_map(in_folder).collect()
}

fn attribute(folder: &Path, name: &str) -> Option<String> {
    let bytes = fs::read(folder.join(name)).ok()?;
    Some(String::from_utf8_lossy(&bytes).trim().to_owned()).filter(|text| !text.is_empty())
}

/// The USB device that `device` is a part of, if any.
fn usb_device(device: &Path) -> Option<&Path> {
    device.ancestors().find(|folder| folder.is_absolute() && folder.join("idVendor").exists())
}

/// The name of a device's driver. Linux 6.5 and later put two devices of the bus `serial-base`
/// between a UART and its terminal, and their drivers say nothing about the hardware.
fn driver_of(device: &Path) -> String {
    let link = |folder: &Path, name| {
        Some(fs::read_link(folder.join(name)).ok()?.file_name()?.to_string_lossy().into_owned())
    };
    let mut folders = device.ancestors().filter(|folder| folder.is_absolute());
    let hardware =
        folders.find(|folder| link(folder, "subsystem").is_some_and(|bus| bus != "serial-base"));
    hardware.and_then(|folder| link(folder, "driver")).unwrap_or_else(|| "unknown".to_owned())
}
