//! Builds the API's status of a module or a port from the module's view. It sends no message to an
//! actor, so it never waits.

use std::collections::BTreeMap;

use modrack_actors::{ModuleHandle, Readings};
use modrack_protocol::basics::database::words_of;
use modrack_protocol::basics::plc::PlcMode;
use modrack_protocol::basics::serial_line::LineSettings;
use modrack_protocol::basics::{Moment, Named};
use modrack_protocol::command::Command;
use modrack_protocol::counters::{
    BlockedWrite, CommandStats, Counters, FaultCause, PortStats, PortView, TextStats, Timestamp,
    WriteContent,
};
use modrack_protocol::line_analyzer::{describe_request, printable};
use modrack_protocol::module::{ConfigFrom, ModuleView};
use modrack_protocol::port_config::Role;

use super::lights;
use crate::api::*;

/// The seconds since `stamp`, in whole milliseconds, or `None` if it was never set.
pub fn age(stamp: &Timestamp, now: Moment) -> Option<f64> {
    stamp.age(now).map(|age| age.as_millis() as f64 / 1e3)
}

/// The total of each counter, by name.
fn totals<K: Named>(counters: &Counters<K>) -> BTreeMap<String, u64> {
    counters.iter().map(|(key, counter)| (key.name().to_owned(), counter.total())).collect()
}

/// The sources of one module's status, and the moment from which ages are measured.
pub struct StatusBuilder<'a> {
    pub handle: &'a ModuleHandle,
    pub view: &'a ModuleView,
    pub now: Moment,
    /// Whether each port's status also lists its commands and its blocked writes.
    pub full: bool,
}

impl StatusBuilder<'_> {
    /// The module's status. Without `readings`, it has no points and no held registers.
    pub fn module(&self, readings: Option<&Readings>) -> ModuleStatus {
        let config = &self.view.config;
        let stats = &self.view.stats;
        let config_from = match (config.config_from, &config.adopted) {
            (_, None) => "file",
            (ConfigFrom::File, Some(_)) => "registers",
            (ConfigFrom::Plc, Some(_)) => "plc",
        };
        let mut module = ModuleStatus {
            name: config.name.clone(),
            model: config.model.name().to_owned(),
            up: self.handle.is_up(),
            problems: Vec::new(),
            lights: Vec::new(),
            registers: config.model.map().size,
            user_registers: config.model.map().user_words,
            config_from: config_from.to_owned(),
            boot_age_seconds: age(&stats.booted, self.now),
            boots: totals(&stats.boots),
            restarts: totals(&stats.restarts),
            link: self.link(),
            ports: self.view.ports.iter().map(|port| self.port(port)).collect(),
            points: readings.map(points),
            held_registers: readings.map(held_registers),
            read_only: config.ports.iter().any(|port| port.writes_blocked),
        };
        module.problems.extend(self.handle.why_down().map(str::to_owned));
        module.problems.extend(self.handle.failure().as_deref().map(str::to_owned));
        let link_problem = module.link.as_ref().and_then(|link| self.link_problem(link));
        let light = |&light| lights::status(light, &module, link_problem.is_some());
        module.lights = config.model.lights().iter().map(light).collect();
        module.problems.extend(link_problem);
        // If BPFail has stopped the ports, the link's problem already says so.
        if !stats.link.ports_stopped.get() {
            for port in &module.ports {
                let named = |problem| format!("port {}: {problem}", port.name);
                module.problems.extend(port.problems().into_iter().map(named));
            }
        }
        module
    }

    fn link(&self) -> Option<LinkStatus> {
        let config = self.view.config.link.as_ref()?;
        let stats = &self.view.stats.link;
        let plc = PlcMode::ALL.get(stats.plc.get() as usize).copied().unwrap_or_default();
        Some(LinkStatus {
            kind: config.kind.name().to_owned(),
            up: plc == PlcMode::Run,
            plc: plc.name().to_owned(),
            answering: stats.answering.get(),
            ports_stopped: stats.ports_stopped.get(),
            awaits_configuration: stats.awaits_configuration.get(),
            configuration_errors: stats.configuration_errors.iter().map(|e| e.get()).collect(),
            good_transfers: stats.good_transfers.total(),
            failed_transfers: stats.failed_transfers.total(),
            refusals: stats.refusals.total(),
            blocks: totals(&self.view.stats.blocks),
        })
    }

    /// The most basic thing that is wrong with the link, if anything is.
    fn link_problem(&self, link: &LinkStatus) -> Option<String> {
        let problem = match self.handle.link_problem() {
            Some(problem) => problem.to_string(),
            None if !link.up => format!("the PLC is {}", link.plc),
            None if link.awaits_configuration => "waiting for the PLC's configuration".to_owned(),
            None if !link.answering => "the ladder does not answer".to_owned(),
            None => return None,
        };
        let stopped = if link.ports_stopped { "; BPFail has stopped the ports" } else { "" };
        Some(format!("link: {problem}{stopped}"))
    }

    /// The status of one of the module's ports.
    pub fn port(&self, port: &PortView) -> PortStatus {
        let config = &port.config;
        let stats = &port.stats;
        let count = |which: fn(&CommandStats) -> bool| {
            let rows = config.commands().iter().zip(&port.commands);
            rows.filter(|(row, stats)| !row.is_spare() && which(stats)).count()
        };
        // The latest fault of a cause may have more exact advice than the cause itself.
        let latest = stats.faults.latest();
        let advice = |cause: FaultCause| {
            let fault = latest.iter().rfind(|fault| fault.cause == cause.name());
            fault.map_or(cause.advice(), |fault| fault.advice)
        };
        let faults = stats.causes.iter().filter(|(_, counter)| counter.total() > 0);
        let faults = faults.map(|(cause, counter)| LineFault {
            cause: cause.name().to_owned(),
            count: counter.total(),
            advice: advice(cause).to_owned(),
        });
        let is_text = config.role == Role::Text;
        let polls = config.enabled && config.role == Role::Master;
        let known_slaves = polls.then(|| stats.slaves.known());
        let slaves = known_slaves.into_iter().flatten().map(|(unit, state)| SlaveStatus {
            unit,
            state: state.name().into(),
            answering: port.unit_answers(unit),
        });
        let read_only = config.writes_blocked && config.role != Role::Slave;
        let blocked = if self.full && read_only { stats.blocked.latest() } else { Vec::new() };
        let exception = Some(stats.last_error.get() as i16).filter(|&code| code != 0);
        PortStatus {
            name: config.name.clone(),
            role: config.role.name().to_owned(),
            protocol: config.protocol().to_owned(),
            transport: config.wire.transport.to_string(),
            line: config.wire.is_serial().then(|| line(&config.wire.line)),
            driver: driver(stats),
            enabled: config.enabled,
            up: stats.up.get(),
            problem: match config.enabled && self.view.stats.link.ports_stopped.get() {
                true => Some("stopped by BPFail".to_owned()),
                false => self.handle.port_problem(&config.name).map(|problem| problem.to_string()),
            },
            connections: stats.connections.get(),
            queued: stats.queued.get(),
            last_exception: exception.filter(|_| config.role == Role::Slave).map(ErrorWord::from),
            text: is_text.then(|| text(&stats.text)),
            counters: if is_text { totals(&stats.text.counters) } else { totals(&stats.counters) },
            faults: faults.collect(),
            slaves: slaves.collect(),
            commands_listed: port.commands.len(),
            commands_failing: count(|stats| {
                stats.error.get() != 0 && !stats.held.get() && !stats.blocked.get()
            }),
            commands_held: count(|stats| stats.held.get()),
            first_hold: first_hold(port),
            commands_slow: count(|stats| slow_interval(stats).is_some()),
            slowest: slowest(port),
            read_only,
            blocked_writes_total: stats.blocked.total.total(),
            blocked_writes: blocked.iter().map(|write| blocked_write(write, self.now)).collect(),
            commands: self.full.then(|| self.commands(port)),
        }
    }

    fn commands(&self, port: &PortView) -> Vec<CommandStatus> {
        let listed = port.config.commands().iter().zip(&port.commands);
        let commands = listed.enumerate().map(|(index, (row, stats))| CommandStatus {
            index,
            entry: row.command().map(entry),
            error: match stats.error.get() as i16 {
                code if row.is_spare() => ErrorWord { code, meaning: "spare row".to_owned() },
                code => code.into(),
            },
            healthy: row.is_spare() || self.view.command_is_healthy(port, index, self.now),
            held: stats.held.get(),
            hold_reason: stats.hold.get().map(|hold| hold.to_string()),
            never_sent: stats.never_sent.get(),
            blocked: stats.blocked.get(),
            slow_interval_seconds: slow_interval(stats),
            age_seconds: age(&stats.succeeded, self.now),
            runs: stats.runs.total(),
            failures: stats.failures.total(),
        });
        commands.collect()
    }
}

/// Names the port's first held command, and says why it is held.
fn first_hold(port: &PortView) -> Option<String> {
    let (index, _, stats) = port.listed().find(|(_, _, stats)| stats.held.get())?;
    Some(format!("command {index} is held by {}", stats.hold.get()?))
}

/// The seconds between a command's runs, or `None` unless it runs slower than its `every` asks.
fn slow_interval(stats: &CommandStats) -> Option<f64> {
    Some(f64::from(stats.slow_interval_ms.get()) / 1e3).filter(|seconds| *seconds > 0.0)
}

/// Describes the command whose real interval is the largest multiple of its `every`.
fn slowest(port: &PortView) -> Option<String> {
    let slow = port.listed().filter_map(|(index, command, stats)| {
        Some((index, slow_interval(stats)?, command.spec().every.as_secs_f64()))
    });
    let slowdown = |&(_, real, asked): &(usize, f64, f64)| real / asked;
    let (index, real, asked) = slow.max_by(|a, b| slowdown(a).total_cmp(&slowdown(b)))?;
    Some(format!("command {index} runs every {real} s, not every {asked} s"))
}

fn blocked_write(blocked: &BlockedWrite, now: Moment) -> BlockedWriteStatus {
    let (unit, write, bytes) = match &blocked.content {
        WriteContent::Request { unit, pdu } => (Some(*unit), describe_request(pdu), pdu),
        WriteContent::Message { number, text } => {
            (None, format!("message {number}: {}", printable(text)), text)
        }
    };
    BlockedWriteStatus {
        source: blocked.source.to_string(),
        unit,
        write,
        hex: hex::encode(bytes),
        count: blocked.count,
        age_seconds: (now - blocked.at).as_millis() as f64 / 1e3,
    }
}

fn held_registers(readings: &Readings) -> Vec<HeldRegisters> {
    let held = readings.holds().iter().map(|hold| {
        let words = words_of(&hold.bits);
        HeldRegisters { start: words.start, count: words.len(), reason: hold.reason.to_string() }
    });
    held.collect()
}

fn line(settings: &LineSettings) -> LineStatus {
    LineStatus {
        baud: settings.baud.get(),
        parity: settings.parity.name().to_owned(),
        data_bits: settings.data_bits,
        stop_bits: settings.stop_bits,
        summary: settings.to_string(),
    }
}

fn driver(stats: &PortStats) -> Option<DriverStatus> {
    let report = stats.driver.report()?;
    let total = |cause: FaultCause| (cause.name().to_owned(), stats.causes[cause].total());
    Some(DriverStatus {
        name: report.name.clone(),
        actual_baud: report.actual_baud,
        keying: report.keying.name().to_owned(),
        transmitter: report.transmitter.clone(),
        errors: report.counts_errors.then(|| FaultCause::COUNTED_BY_DRIVER.map(total).into()),
        differences: report.differences.clone(),
        pseudo_terminal: report.is_pseudo_terminal,
    })
}

fn text(stats: &TextStats) -> TextStatus {
    TextStatus {
        running_message: u8::try_from(stats.message.get()).ok().filter(|&number| number > 0),
        waiting: stats.waiting.get(),
        overran: stats.overran.get(),
        paused: stats.paused.get(),
        schedule_failing: stats.failing.get(),
        schedule_held: stats.held.get(),
        hold_reason: stats.hold.get().map(|hold| hold.to_string()),
    }
}

fn entry(command: &Command) -> CommandEntry {
    let spec = command.spec();
    CommandEntry {
        unit: spec.unit,
        function: spec.function,
        address: spec.address,
        count: spec.count,
        db: spec.db,
        when: spec.when.name().to_owned(),
        every_seconds: spec.every.as_secs_f64(),
        swap: spec.swap.name().to_owned(),
    }
}

fn points(readings: &Readings) -> Vec<PointStatus> {
    let points = readings.iter().enumerate().map(|(index, (point, reading))| PointStatus {
        name: point.name.clone(),
        db: point.db,
        kind: point.kind.name().to_owned(),
        value: Some(reading.value).filter(|value| value.is_finite()),
        unit: point.unit.clone(),
        stale: reading.stale,
        stale_reason: readings.why_stale(index).map(|finding| finding.reason.to_string()),
    });
    points.collect()
}
