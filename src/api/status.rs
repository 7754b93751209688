//! The status bodies of the API. States and kinds are strings, so that a new model needs no new
//! type here.
//!
//! The comments on these types appear in the OpenAPI document.

use std::collections::BTreeMap;

use modrack_protocol::basics::Named;
use modrack_protocol::counters::SlaveState;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{BlockedWriteStatus, TextStatus};

/// The status of the rack as a whole.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct RackStatus {
    /// The version of modrack.
    pub version: String,
    pub uptime_seconds: f64,
    /// How many modules the rack has.
    pub modules: usize,
    /// How many of them are running.
    pub modules_up: usize,
    /// The rack is read-only, so its master ports and text ports send no writes.
    #[serde(default)]
    pub read_only: bool,
    /// The problems of the rack itself, including those of the configuration and the store.
    pub problems: Vec<String>,
    pub configuration: ConfigurationStatus,
    pub store: StoreStatus,
}

/// The status of the configuration files.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct ConfigurationStatus {
    /// The files were applied when they were last read.
    pub valid: bool,
    /// The files were invalid at the start, so the last good configuration is running.
    pub from_store: bool,
    /// The files have a setting that takes effect only when the process is restarted.
    pub needs_restart: bool,
    /// How many reloads were applied.
    pub reloads: u64,
    /// How many reloads were refused.
    pub refusals: u64,
    /// How many starts, reloads and boots were only partly applied, because a step failed or timed
    /// out.
    #[serde(default)]
    pub failures: u64,
    /// The time since a configuration was last applied.
    pub applied_age_seconds: Option<f64>,
}

/// The status of the store, which keeps the modules' data on disk.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct StoreStatus {
    /// Changes are reaching the disk.
    pub healthy: bool,
    /// The store was found damaged at this start, and was moved aside.
    pub damaged: bool,
    /// How many records are waiting to be written to disk.
    pub unsaved_records: i32,
    /// The time since the last save, or null if there has been none.
    pub saved_age_seconds: Option<f64>,
}

/// The status of every module.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct ModuleList {
    pub modules: Vec<ModuleStatus>,
}

/// The status of one module.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct ModuleStatus {
    pub name: String,
    pub model: String,
    /// The module has booted and is running.
    pub up: bool,
    /// What is wrong with the module, its link and its ports. It is empty when all is well.
    pub problems: Vec<String>,
    pub lights: Vec<super::LightStatus>,
    /// How many registers the database has.
    pub registers: usize,
    /// How many registers, starting at 0, are free for your data.
    pub user_registers: usize,
    /// Where the settings in force came from: `file`, `plc` or `registers`.
    pub config_from: String,
    /// The time since the last boot.
    pub boot_age_seconds: Option<f64>,
    /// How many boots there have been since the process started, by kind.
    pub boots: BTreeMap<String, u64>,
    /// How often a failed part of the module was restarted, by the kind of part (actor).
    pub restarts: BTreeMap<String, u64>,
    /// The link to the PLC, or null if the module has none.
    pub link: Option<LinkStatus>,
    pub ports: Vec<PortStatus>,
    /// Left out of the module list unless `full=true`, and while the module does not answer.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub points: Option<Vec<PointStatus>>,
    /// The first 100 ranges of registers that no write command may send. Left out when `points` is.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub held_registers: Option<Vec<HeldRegisters>>,
    /// The rack is read-only, so no write leaves this module's ports.
    #[serde(default)]
    pub read_only: bool,
}

/// Registers that are held, wholly or in some of their bits.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct HeldRegisters {
    pub start: usize,
    pub count: usize,
    /// Why the registers are held, and what to do about it.
    pub reason: String,
}

/// The status of a module's link to its PLC.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct LinkStatus {
    /// The kind of link, such as `modbus-tcp`.
    pub kind: String,
    /// The PLC is connected and in Run.
    pub up: bool,
    /// `absent`, `idle` or `run`.
    pub plc: String,
    /// The ladder answered the last block.
    pub answering: bool,
    /// BPFail has stopped the ports.
    pub ports_stopped: bool,
    /// The module is asking the PLC for its configuration.
    pub awaits_configuration: bool,
    /// The configuration error words of the module, port 1 and port 2. 0 means no error.
    pub configuration_errors: Vec<i32>,
    /// How many transfers the PLC answered.
    pub good_transfers: u64,
    /// How many RPIs passed without a PLC in Run, plus the blocks that were not answered.
    pub failed_transfers: u64,
    /// How many connections and requests the link refused.
    pub refusals: u64,
    /// How many blocks were exchanged with the PLC, by kind.
    pub blocks: BTreeMap<String, u64>,
}

/// The status of one port.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct PortStatus {
    pub name: String,
    /// `master`, `slave` or `text`.
    pub role: String,
    pub protocol: String,
    /// How the port is connected, such as `serial /dev/ttyUSB0`.
    pub transport: String,
    /// Only on a serial device.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub line: Option<LineStatus>,
    /// Only while a serial device is open.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub driver: Option<DriverStatus>,
    pub enabled: bool,
    /// The serial device is open, the connection is made, or the port is listening.
    pub up: bool,
    /// Why a port that should be open is not.
    pub problem: Option<String>,
    /// How many clients are connected.
    pub connections: i32,
    /// Commands in the priority queue.
    pub queued: i32,
    /// The last exception that a slave port sent.
    pub last_exception: Option<ErrorWord>,
    /// Only on a text port.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub text: Option<TextStatus>,
    /// The counters that the card has, or a text port's own counters.
    pub counters: BTreeMap<String, u64>,
    /// What has gone wrong on the line since the process started.
    pub faults: Vec<LineFault>,
    /// The units that a master port polls.
    pub slaves: Vec<SlaveStatus>,
    /// How many rows the command list has.
    pub commands_listed: usize,
    /// Commands whose error word is not 0, apart from those that are held or blocked.
    pub commands_failing: usize,
    /// Commands that are not sent, because their data is held.
    pub commands_held: usize,
    /// The first held command and why it is held, in words.
    #[serde(default)]
    pub first_hold: Option<String>,
    /// Commands that run clearly less often than their `every` asks.
    #[serde(default)]
    pub commands_slow: usize,
    /// The slow command that is furthest behind, in words.
    #[serde(default)]
    pub slowest: Option<String>,
    /// The rack is read-only, so this master or text port sends no write.
    #[serde(default)]
    pub read_only: bool,
    /// How many writes were not sent for that reason, since the process started.
    #[serde(default)]
    pub blocked_writes_total: u64,
    /// What those writes would have written. Empty in the module list unless `full=true`, and once
    /// writes are allowed.
    #[serde(default)]
    pub blocked_writes: Vec<BlockedWriteStatus>,
    /// Left out of the module list unless `full=true`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub commands: Option<Vec<CommandStatus>>,
}

/// The settings in force on a serial line, which must match those of its devices.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct LineStatus {
    pub baud: u32,
    pub parity: String,
    pub data_bits: u8,
    pub stop_bits: u8,
    /// Such as `9600 baud, 8 data bits, no parity, 1 stop bit`.
    pub summary: String,
}

/// What the driver of an open serial device reports.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct DriverStatus {
    /// The name of the driver, such as `ftdi_sio`, or `pseudo-terminal`.
    pub name: String,
    /// The speed at which the hardware runs. It is within 3% of the line's `baud`.
    pub actual_baud: u32,
    /// Who switches the transmitter with RTS: `none`, `driver` or `modrack`.
    pub keying: String,
    /// How the transmitter is switched, in words.
    pub transmitter: String,
    /// The driver's counts of `framing_error`, `parity_error`, `overrun` and `break`, for the time
    /// that this port has had a device open. Null if the driver does not count them.
    pub errors: Option<BTreeMap<String, u64>>,
    /// The settings that were asked for and are not in force.
    pub differences: Vec<String>,
    /// The device is a pseudo-terminal. It has no wire, so its differences are not problems.
    pub pseudo_terminal: bool,
}

impl PortStatus {
    /// What is wrong with the port now, in words.
    pub fn problems(&self) -> Vec<String> {
        if let Some(problem) = &self.problem {
            // The port's commands and slaves all fail for this one reason.
            return vec![problem.clone()];
        }
        let hardware = self.driver.iter().filter(|driver| !driver.pseudo_terminal);
        let mut problems = Vec::from_iter(hardware.flat_map(|driver| driver.differences.clone()));
        for (count, what) in [(self.commands_failing, "failing"), (self.commands_held, "held")] {
            if count > 0 {
                problems.push(format!("{count} of {} commands {what}", self.commands_listed));
            }
        }
        problems.extend(self.first_hold.clone());
        for slave in self.slaves.iter().filter(|slave| slave.is_silent()) {
            problems.push(format!("unit {} does not answer", slave.unit));
        }
        if let Some(slowest) = &self.slowest {
            problems.push(format!("the list runs slower than asked: {slowest}"));
        }
        for slave in self.slaves.iter().filter(|slave| slave.state != SlaveState::Polled.name()) {
            problems.push(format!("unit {} is {}", slave.unit, slave.state));
        }
        if let Some(text) = &self.text {
            problems.extend(text.problems());
        }
        problems
    }
}

/// One cause of faults on a port, and how often it has happened.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct LineFault {
    pub cause: String,
    pub count: u64,
    /// What to check.
    pub advice: String,
}

/// The status of one unit that a master port polls.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct SlaveStatus {
    pub unit: u8,
    /// `polled`, `suspended` or `disabled`.
    pub state: String,
    /// Whether the unit answered its last request. Null until it has been asked since the boot.
    #[serde(default)]
    pub answering: Option<bool>,
}

impl SlaveStatus {
    /// Whether the unit did not answer its last request, and is not disabled.
    pub fn is_silent(&self) -> bool {
        self.answering == Some(false) && self.state != SlaveState::Disabled.name()
    }
}

/// An error word, with the numbers that the card uses. 0 means success.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct ErrorWord {
    pub code: i16,
    pub meaning: String,
}

impl From<i16> for ErrorWord {
    fn from(code: i16) -> Self {
        Self { code, meaning: modrack_protocol::modbus_master::error_meaning(code).to_owned() }
    }
}

impl std::fmt::Display for ErrorWord {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} ({})", self.meaning, self.code)
    }
}

/// The status of one command in a master port's list.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct CommandStatus {
    /// The command's position in the list, counted from 0.
    pub index: usize,
    /// Null for an entry that the PLC filled wrongly.
    pub entry: Option<CommandEntry>,
    /// The command's last result.
    pub error: ErrorWord,
    /// The command has succeeded since the boot, and its data can still be relied on. With
    /// `stale_after`, the time since its last success decides. A spare row counts as healthy.
    pub healthy: bool,
    /// The command is not sent, because its data may be left over from an earlier time.
    pub held: bool,
    /// Which registers are held, why, and what to do about it.
    #[serde(default)]
    pub hold_reason: Option<String>,
    /// A `changed` write whose data has not changed since the command was added.
    #[serde(default)]
    pub never_sent: bool,
    /// Its last run was not sent, because the rack is read-only.
    #[serde(default)]
    pub blocked: bool,
    /// The time between its runs, while that is clearly longer than its `every`.
    #[serde(default)]
    pub slow_interval_seconds: Option<f64>,
    /// The time since the command last succeeded. Null if it has not succeeded since the boot.
    pub age_seconds: Option<f64>,
    /// How often the command has run.
    pub runs: u64,
    /// How many of those runs ended in an error.
    pub failures: u64,
}

/// The settings of a command, named as in the configuration file.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct CommandEntry {
    pub unit: u8,
    pub function: u8,
    pub address: u16,
    pub count: u16,
    pub db: u32,
    pub when: String,
    pub every_seconds: f64,
    pub swap: String,
}

/// The current value of a point, which is a named value in the database.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct PointStatus {
    pub name: String,
    pub db: u16,
    #[serde(rename = "type")]
    pub kind: String,
    /// The scaled value. Null if it is not a finite number.
    pub value: Option<f64>,
    /// The engineering unit, such as `bar`.
    pub unit: String,
    /// The value is held, or its source is failing. Do not show it as current.
    pub stale: bool,
    /// Why it is stale.
    #[serde(default)]
    pub stale_reason: Option<String>,
}

/// The modules that have data in the store.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct StoredList {
    pub modules: Vec<StoredModule>,
}

/// One module that has data in the store.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct StoredModule {
    pub name: String,
    /// The module is running, so its data cannot be purged.
    pub running: bool,
    /// The size of the stored data.
    pub bytes: usize,
}
