//! `modrack ports`, which lists this PC's serial devices. It needs no rack, and opens no device.

use anyhow::Context;
use modrack_actors::serial::{DeviceInfo, list_devices};
use serde::Serialize;

use crate::output::{self, lines, sections};

#[derive(clap::Args)]
pub struct PortsCommand {
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// What `ports --json` prints.
#[derive(Serialize)]
struct DeviceList {
    ports: Vec<DeviceInfo>,
}

impl PortsCommand {
    pub fn run(self) -> anyhow::Result<()> {
        let ports = list_devices().context("cannot read the list of devices in /sys/class/tty")?;
        if self.json {
            return output::print(serde_json::to_string_pretty(&DeviceList { ports })? + "\n");
        }
        output::print(describe_all(&ports, rustix::process::geteuid().is_root()))
    }
}

fn describe_all(devices: &[DeviceInfo], is_root: bool) -> String {
    if devices.is_empty() {
        return lines(["This PC has no serial devices. If an adapter is plugged in, see `dmesg`."]);
    }
    let note = "Run this with sudo to see other users' programs that have not locked a device.";
    let devices = devices.iter().map(|device| describe(device, devices));
    sections(devices.chain([lines((!is_root).then_some(note))]))
}

/// A few lines about `device`, which is one of `all`. Its names are too long for a table.
fn describe(device: &DeviceInfo, all: &[DeviceInfo]) -> String {
    let mut facts = vec![("driver", device.driver.clone())];
    if let Some(product) = &device.product {
        let number = device.serial_number.as_ref().map(|number| format!("serial number {number}"));
        let number = number.unwrap_or_else(|| "no serial number".to_owned());
        facts.push(("adapter", format!("{product}, {number}")));
    }
    facts.extend(device.stable_names.iter().map(|name| ("name", name.display().to_string())));
    let holders = device.holders.iter().map(|holder| {
        format!("{holder}{}", if holder.has_lock { ", which has locked it" } else { "" })
    });
    let console = device.is_console.then(|| "the kernel, as its console".to_owned());
    let mut holders = Vec::from_iter(console.into_iter().chain(holders));
    if holders.is_empty() {
        holders.push("nobody".to_owned());
    }
    facts.extend(holders.into_iter().map(|holder| ("held by", holder)));
    if !device.is_accessible {
        let remedy = "this user may not open it; join its group, which is usually dialout";
        facts.push(("warning", remedy.to_owned()));
    }
    if all.iter().any(|other| shares_its_id(device, other)) {
        let remedy = "another adapter has the same name under by-id; use the name under by-path";
        facts.push(("warning", remedy.to_owned()));
    }
    let facts = facts.iter().map(|(label, text)| format!("    {label:8} {text}"));
    lines([device.path.display().to_string()].into_iter().chain(facts))
}

/// Whether two adapters look the same to udev. The name under `by-id` then goes to only one of them.
fn shares_its_id(device: &DeviceInfo, other: &DeviceInfo) -> bool {
    let has_id = |device: &DeviceInfo| {
        device.stable_names.iter().any(|name| name.starts_with("/dev/serial/by-id"))
    };
    device.product.is_some()
        && (&device.product, &device.serial_number) == (&other.product, &other.serial_number)
        && has_id(device) != has_id(other)
}

#[cfg(test)]
mod tests {
    use modrack_actors::serial::Holder;

    use super::*;

    #[test]
    fn twin_adapters_get_a_warning_and_an_adapters_own_text_stays_text() {
        let adapter = |path: &str, name: &str| DeviceInfo {
            path: path.into(),
            stable_names: vec![name.into()],
            driver: "ch341-uart".into(),
            product: Some("USB\x1b[2J Serial".into()),
            serial_number: None,
            is_console: false,
            is_accessible: true,
            holders: vec![Holder { pid: 7, program: Some("modrack".into()), has_lock: true }],
        };
        let twins = [
            adapter("/dev/ttyUSB0", "/dev/serial/by-path/a"),
            adapter("/dev/ttyUSB1", "/dev/serial/by-id/b"),
        ];
        assert_eq!(describe_all(&twins, true).matches("use the name under by-path").count(), 2);
        assert_eq!(
            describe_all(&twins[1..], true),
            "/dev/ttyUSB1
    driver   ch341-uart
    adapter  USB\\u{1b}[2J Serial, no serial number
    name     /dev/serial/by-id/b
    held by  modrack (process 7), which has locked it
"
        );
    }
}
