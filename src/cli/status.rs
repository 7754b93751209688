//! `modrack status`, which shows the rack, a module or a port as tables.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Serialize;

use crate::api::*;
use crate::client::{Client, module_path, port_path};
use crate::output::exit::Exit;
use crate::output::{lines, sections, table};

#[derive(clap::Args)]
pub struct StatusCommand {
    /// Show this module
    module: Option<String>,
    /// Show this port of it
    port: Option<String>,
    /// Exit with 6 if what is shown has a problem
    #[arg(long)]
    check: bool,
    #[command(flatten)]
    client: Client,
}

/// What `status --json` prints for the whole rack.
#[derive(Serialize)]
struct RackAndModules {
    rack: RackStatus,
    modules: Vec<ModuleStatus>,
}

/// What `status --json` prints for a port.
#[derive(Serialize)]
struct PortAndFaults<'a> {
    #[serde(flatten)]
    status: &'a PortStatus,
    last_faults: &'a [RecentFault],
}

impl StatusCommand {
    pub fn run(self) -> anyhow::Result<()> {
        let client = &self.client;
        let is_healthy = match (&self.module, &self.port) {
            (None, _) => {
                let rack = client.get("/api/v1/rack")?;
                let ModuleList { modules } = client.get("/api/v1/modules")?;
                let all = RackAndModules { rack, modules };
                client.show(&all, overview)?;
                all.rack.problems.is_empty() && all.modules.iter().all(|m| m.problems.is_empty())
            }
            (Some(name), None) => {
                let status = client.get(&module_path(name))?;
                client.show(&status, module)?;
                status.problems.is_empty()
            }
            (Some(module), Some(name)) => {
                let path = port_path(module, name);
                let status = client.get(&path)?;
                let RecentFaults { faults } = client.get(&format!("{path}/faults"))?;
                let shown = PortAndFaults { status: &status, last_faults: &faults };
                client.show(&shown, |_| sections([port(&status), last_faults(&faults)]))?;
                status.problems().is_empty() && status.up == status.enabled
            }
        };
        if self.check && !is_healthy {
            Err(Exit::Unhealthy.because("there are problems"))
        } else {
            Ok(())
        }
    }
}

fn up_or_down(up: bool) -> String {
    if up { "up" } else { "DOWN" }.to_owned()
}

fn port_state(port: &PortStatus) -> String {
    if port.enabled { up_or_down(port.up) } else { "not enabled".to_owned() }
}

/// How a port is connected: its transport, its Modbus protocol and its serial settings.
fn wire(port: &PortStatus) -> String {
    let protocol = port.text.is_none().then_some(port.protocol.as_str());
    let line = port.line.as_ref().map(|line| line.summary.as_str());
    let parts = [Some(port.transport.as_str()), protocol, line];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

/// Counters on one line, such as "requests 12, errors received 0".
fn counts(counters: &BTreeMap<String, u64>) -> String {
    let counters = counters.iter().map(|(name, count)| format!("{name} {count}"));
    Vec::from_iter(counters).join(", ").replace('_', " ")
}

/// The lines about the driver of a port's serial device.
fn driver(driver: &DriverStatus) -> Vec<String> {
    let DriverStatus { name, actual_baud, transmitter, .. } = driver;
    if driver.pseudo_terminal {
        let notes = driver.differences.iter().map(|difference| format!("note: {difference}"));
        return notes.collect();
    }
    let errors = driver.errors.as_ref().map_or("not counted by this driver".to_owned(), counts);
    vec![
        format!("driver: {name}, running at {actual_baud} baud; {transmitter}"),
        format!("line errors: {errors}"),
    ]
}

fn text(text: &TextStatus) -> String {
    let running =
        text.running_message.map_or("idle".to_owned(), |at| format!("running message {at}"));
    let paused = if text.paused { "; paused by XOFF" } else { "" };
    format!("{running}; {} characters waiting{paused}", text.waiting)
}

fn age(seconds: Option<f64>) -> String {
    match seconds {
        None => "never".to_owned(),
        Some(seconds) if seconds < 60.0 => format!("{seconds:.1}s"),
        Some(seconds) => {
            humantime::format_duration(Duration::from_secs(seconds as u64)).to_string()
        }
    }
}

fn problems(problems: &[String]) -> String {
    lines(problems.iter().map(|problem| format!("problem: {problem}")))
}

fn read_only_notice(read_only: bool) -> Option<String> {
    read_only.then(|| "READ-ONLY: modrack sends no writes to devices".to_owned())
}

/// What the read-only ports would have written.
fn blocked_writes<'a>(ports: impl IntoIterator<Item = &'a PortStatus>) -> String {
    let rows = ports.into_iter().flat_map(|port| {
        port.blocked_writes.iter().map(|blocked| {
            [
                blocked.write.clone(),
                port.name.clone(),
                blocked.unit.map_or("-".to_owned(), |unit| unit.to_string()),
                blocked.source.clone(),
                blocked.count.to_string(),
                age(Some(blocked.age_seconds)),
            ]
        })
    });
    table(["WOULD HAVE WRITTEN", "PORT", "UNIT", "ASKED BY", "TIMES", "LAST"], rows)
}

/// The text of `modrack status`.
fn overview(RackAndModules { rack, modules }: &RackAndModules) -> String {
    let head = format!(
        "modrack {}, running for {}; {} of {} modules up; configuration {}; store {}",
        rack.version,
        age(Some(rack.uptime_seconds)),
        rack.modules_up,
        rack.modules,
        if rack.configuration.valid { "valid" } else { "NOT VALID" },
        if rack.store.healthy { "healthy" } else { "FAILING" },
    );
    let rows = modules.iter().map(|module| {
        let ports = || module.ports.iter().filter(|port| port.enabled);
        [
            module.name.clone(),
            module.model.clone(),
            up_or_down(module.up),
            module.link.as_ref().map_or("-", |link| &link.plc).to_owned(),
            format!("{}/{}", ports().filter(|port| port.up).count(), ports().count()),
            module.problems.join("; "),
        ]
    });
    let table = table(["MODULE", "MODEL", "STATE", "PLC", "PORTS UP", "PROBLEMS"], rows);
    let head = lines([head].into_iter().chain(read_only_notice(rack.read_only)));
    sections([head + &problems(&rack.problems), table])
}

/// The text of `modrack status MODULE`.
fn module(module: &ModuleStatus) -> String {
    let ModuleStatus { name, model, config_from, .. } = module;
    let state = up_or_down(module.up);
    let booted = age(module.boot_age_seconds);
    let head = format!("{name}: {model}, {state}, last boot {booted}, settings from {config_from}");
    let link = module.link.as_ref().map(|link| {
        let LinkStatus { kind, plc, good_transfers, failed_transfers, .. } = link;
        format!(
            "link: {kind}, PLC {plc}, transfers {good_transfers} good, {failed_transfers} failed"
        )
    });
    let ports = module.ports.iter().map(|port| {
        [
            port.name.clone(),
            port.role.clone(),
            wire(port),
            port_state(port),
            port.counters
                .get("requests")
                .or(port.counters.get("messages"))
                .unwrap_or(&0)
                .to_string(),
            port.text.as_ref().map_or(port.commands_listed.to_string(), |_| "-".to_owned()),
            port.text.as_ref().map_or(port.commands_failing.to_string(), |text| {
                text.schedule_failing.to_string()
            }),
        ]
    });
    let points = module.points.iter().flatten().map(|point| {
        [
            point.name.clone(),
            point.db.to_string(),
            point.value.map_or("not a number".to_owned(), |value| value.to_string()),
            point.unit.clone(),
            match &point.stale_reason {
                Some(reason) => format!("STALE: {reason}"),
                None => if point.stale { "STALE" } else { "fresh" }.to_owned(),
            },
        ]
    });
    let held = module.held_registers.iter().flatten().map(|held| {
        let last = held.start + held.count.saturating_sub(1);
        let registers =
            if held.count > 1 { format!("{} to {last}", held.start) } else { last.to_string() };
        [registers, held.reason.clone()]
    });
    sections([
        lines([head].into_iter().chain(read_only_notice(module.read_only)).chain(link))
            + &problems(&module.problems),
        table(["PORT", "ROLE", "WIRE", "STATE", "REQUESTS", "COMMANDS", "FAILING"], ports),
        table(["POINT", "DB", "VALUE", "UNIT", "STATE"], points),
        table(["HELD REGISTERS", "REASON"], held),
        blocked_writes(&module.ports),
    ])
}

/// The text of `modrack status MODULE PORT`, apart from the last faults.
fn port(port: &PortStatus) -> String {
    let head = format!("port {}: {}, {}, {}", port.name, port.role, wire(port), port_state(port));
    let exception = port.last_exception.as_ref().map(|word| format!("last exception: {word}"));
    let slaves = port.slaves.iter().map(|slave| {
        let silence = if slave.is_silent() { ", NOT ANSWERING" } else { "" };
        [slave.unit.to_string(), format!("{}{silence}", slave.state)]
    });
    let faults =
        port.faults.iter().map(|f| [f.cause.clone(), f.count.to_string(), f.advice.clone()]);
    let columns =
        ["COMMAND", "UNIT", "FUNCTION", "ADDRESS", "COUNT", "DB", "WHEN", "LAST GOOD", "RESULT"];
    sections([
        lines(
            [head]
                .into_iter()
                .chain(port.driver.iter().flat_map(driver))
                .chain([counts(&port.counters)])
                .chain(read_only_notice(port.read_only))
                .chain(exception)
                .chain(port.text.as_ref().map(text)),
        ) + &problems(&port.problems()),
        table(["UNIT", "STATE"], slaves),
        table(columns, port.commands.iter().flatten().map(command)),
        blocked_writes([port]),
        table(["FAULT", "COUNT", "ADVICE"], faults),
    ])
}

fn last_faults(faults: &[RecentFault]) -> String {
    let entries = faults.iter().flat_map(|fault| {
        let RecentFault { time, cause, detail, count, .. } = fault;
        // The table of faults above already gives the advice for every other cause.
        let advice = if cause == "exception" { fault.advice.as_str() } else { "" };
        let more = [("sent", &*fault.sent), ("received", &fault.received), ("advice", advice)];
        let more = more.into_iter().filter(|(_, text)| !text.is_empty());
        std::iter::once(format!("{time}  {cause} (x{count}): {detail}"))
            .chain(more.map(|(label, text)| format!("    {label:8} {text}")))
    });
    lines(faults.first().map(|_| "LAST FAULTS".to_owned()).into_iter().chain(entries))
}

/// One row of the table of commands.
fn command(command: &CommandStatus) -> [String; 9] {
    let field = |get: fn(&CommandEntry) -> String| command.entry.as_ref().map_or("-".into(), get);
    let result = match command {
        CommandStatus { held: true, hold_reason, error, .. } => {
            let word = if error.code == 0 { String::new() } else { format!(" ({})", error.code) };
            let reason = hold_reason.as_ref().map(|reason| format!(": {reason}"));
            format!("held until its data is updated{word}{}", reason.unwrap_or_default())
        }
        CommandStatus { blocked: true, .. } => "not sent: the rack is read-only".to_owned(),
        CommandStatus { error, .. } if error.code != 0 => error.to_string(),
        CommandStatus { never_sent: true, .. } => {
            "never sent: its data has not changed; trigger it to send it now".to_owned()
        }
        CommandStatus { age_seconds: None, .. } => "not run since the boot".to_owned(),
        CommandStatus { healthy: false, .. } => "no recent good reply".to_owned(),
        CommandStatus { slow_interval_seconds: Some(seconds), .. } => {
            format!("ok, but slow: every {seconds}s")
        }
        _ => "ok".to_owned(),
    };
    [
        command.index.to_string(),
        field(|entry| entry.unit.to_string()),
        field(|entry| entry.function.to_string()),
        field(|entry| entry.address.to_string()),
        field(|entry| entry.count.to_string()),
        field(|entry| entry.db.to_string()),
        field(|entry| match entry.every_seconds {
            0.0 => entry.when.clone(),
            seconds => format!("{}, {seconds}s", entry.when),
        }),
        age(command.age_seconds),
        result,
    ]
}
