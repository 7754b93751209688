//! The list of devices, on a tree that is laid out like that of Linux 6.5 and later.

use std::fs;
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::{Path, PathBuf};

use crate::serial::Holder;
use crate::serial::inventory::list_under;

const UART: &str = "sys/devices/pnp0/00:04";
const PORT: &str = "sys/devices/pnp0/00:04/00:04:0/00:04:0.0";
const USB: &str = "sys/devices/usb1/1-2";
const ADAPTER: &str = "sys/devices/usb1/1-2/1-2:1.0/ttyUSB0";

struct Tree(PathBuf);

impl Tree {
    fn path(&self, name: &str) -> PathBuf {
        let path = self.0.join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        path
    }

    fn file(&self, name: &str, text: &str) {
        fs::write(self.path(name), text).unwrap();
    }

    fn link(&self, name: &str, target: impl AsRef<Path>) {
        symlink(target, self.path(name)).unwrap();
    }

    fn device(&self, folder: &str, bus: &str, driver: &str) {
        self.link(&format!("{folder}/subsystem"), format!("../bus/{bus}"));
        self.link(&format!("{folder}/driver"), format!("../drivers/{driver}"));
    }

    fn tty(&self, name: &str, device: &str) {
        self.link(&format!("sys/class/tty/{name}/device"), self.0.join(device));
        self.file(&format!("dev/{name}"), "");
    }
}

#[test]
fn devices_are_listed_with_their_names_drivers_and_holders() {
    let folder = tempfile::tempdir().unwrap();
    let tree = Tree(folder.path().canonicalize().unwrap());
    tree.device(UART, "pnp", "serial");
    tree.device(PORT, "serial-base", "port");
    tree.device(ADAPTER, "usb-serial", "ftdi_sio");
    for (name, kind) in [("ttyS10", "4\n"), ("ttyS2", "4\n"), ("ttyS3", "0\n")] {
        tree.tty(name, PORT);
        tree.file(&format!("sys/class/tty/{name}/type"), kind);
    }
    tree.tty("ttyUSB0", ADAPTER);
    tree.file("sys/class/tty/console/active", "tty0 ttyS2\n");
    for (name, text) in [("idVendor", "0403\n"), ("product", "FT232R\n"), ("serial", "A1\n")] {
        tree.file(&format!("{USB}/{name}"), text);
    }
    tree.link("dev/boiler", "ttyUSB0");
    tree.link("dev/serial/by-id/usb-A1", "../../ttyUSB0");
    tree.file("proc/40/comm", "minicom\n");
    tree.link("proc/40/fd/3", "/dev/ttyUSB0");
    tree.link("proc/40/fd/4", "/dev/ttyUSB0");
    let file = fs::metadata(tree.path("dev/ttyUSB0")).unwrap();
    let (major, minor) = (rustix::fs::major(file.dev()), rustix::fs::minor(file.dev()));
    let inode = format!("{major:02x}:{minor:02x}:{}", file.ino());
    let lock = |pid| format!("FLOCK  ADVISORY  WRITE {pid} {inode} 0 EOF\n");
    tree.file("proc/locks", &format!("1: {}1: -> {}", lock(7), lock(8)));

    let devices = list_under(&tree.0).unwrap();
    let rows = devices.iter().map(|d| (d.path.to_str().unwrap(), &*d.driver, d.is_console));
    let expected = [
        ("/dev/ttyS2", "serial", true),
        ("/dev/ttyS10", "serial", false),
        ("/dev/ttyUSB0", "ftdi_sio", false),
    ];
    assert_eq!(Vec::from_iter(rows), expected);
    let adapter = &devices[2];
    assert_eq!(adapter.stable_names, ["/dev/serial/by-id/usb-A1", "/dev/boiler"].map(Path::new));
    assert_eq!(adapter.product.as_deref(), Some("FT232R"));
    assert_eq!(adapter.serial_number.as_deref(), Some("A1"));
    let holders = [
        Holder { pid: 7, program: None, has_lock: true },
        Holder { pid: 40, program: Some("minicom".into()), has_lock: false },
    ];
    assert_eq!(adapter.holders, holders);
}
