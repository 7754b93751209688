//! A port's counters of what went wrong, and its rate-limited log.

use std::cell::Cell;
use std::fmt::Display;
use std::sync::Arc;
use std::time::SystemTime;

use modrack_protocol::basics::Named;
use modrack_protocol::basics::serial_line::Keying;
use modrack_protocol::counters::{
    DriverReport, FaultCause, LoggedFault, PortCounter, PortStats, PortView,
};
use modrack_protocol::modbus::Exception;

use super::CloseReason;
use super::line::READ_SIZE;
use crate::clock;
use crate::serial::DriverFault;
use crate::throttle::Throttle;

/// The latest bytes received, kept in case they turn out to be part of a fault. There is room for
/// the longest ASCII reply and most of the request's echo before it.
#[derive(Default)]
pub struct RecentBytes(pub Vec<u8>);

impl RecentBytes {
    pub fn append(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
        self.0.drain(..self.0.len().saturating_sub(READ_SIZE));
    }
}

/// Counts and logs the faults of one port, across the port's restarts.
pub struct PortReporter {
    pub module: String,
    port: String,
    transport: String,
    stats: Arc<PortStats>,
    throttle: Throttle,
    /// The log has said that the port is open, and has not said since that it closed.
    logged_open: Cell<bool>,
}

impl PortReporter {
    pub fn new(module: &str, view: &PortView) -> Self {
        Self {
            module: module.to_owned(),
            port: view.config.name.clone(),
            transport: view.config.wire.transport.to_string(),
            stats: view.stats.clone(),
            throttle: Throttle::default(),
            logged_open: Cell::new(false),
        }
    }

    /// A reporter for the same port, with its own limit on log lines.
    pub fn for_another_thread(&self) -> Self {
        Self {
            module: self.module.clone(),
            port: self.port.clone(),
            transport: self.transport.clone(),
            stats: self.stats.clone(),
            throttle: Throttle::default(),
            logged_open: Cell::new(false),
        }
    }

    pub fn name(&self) -> String {
        format!("{}/{}", self.module, self.port)
    }

    /// Counts `cause`, and returns whether it was logged too.
    pub fn report(&self, cause: FaultCause, detail: impl Display) -> bool {
        self.report_bytes(cause, detail, &[], &[])
    }

    /// Keeps an exception that was sent or received among the port's last faults.
    pub fn exception(&self, exception: Exception, about: &str, sent: &[u8], received: &[u8]) {
        self.keep(LoggedFault::exception(SystemTime::now(), exception, about), sent, received);
    }

    fn keep(&self, fault: LoggedFault, sent: &[u8], received: &[u8]) {
        self.stats.faults.record(LoggedFault {
            sent: sent.into(),
            received: received.into(),
            ..fault
        });
    }

    /// As [`Self::report`], with the bytes that show it.
    pub fn report_bytes(
        &self,
        cause: FaultCause,
        detail: impl Display,
        sent: &[u8],
        received: &[u8],
    ) -> bool {
        self.report_with_advice(cause, cause.advice(), detail, [sent, received])
    }

    /// As [`Self::report_bytes`], where more is known than the cause's own advice says.
    pub fn report_with_advice(
        &self,
        cause: FaultCause,
        advice: &'static str,
        detail: impl Display,
        [sent, received]: [&[u8]; 2],
    ) -> bool {
        // A silent unit on a line with other units' errors must not be blamed on the baud rate.
        let is_damage = matches!(cause, FaultCause::Noise | FaultCause::BadChecksum)
            || (cause == FaultCause::NoReply && !received.is_empty());
        let from_driver = (is_damage && advice == cause.advice())
            .then(|| self.stats.driver.advice_for_damage(clock::now()));
        self.record(cause, 1, from_driver.flatten().unwrap_or(advice), detail, [sent, received])
    }

    /// Counts and logs what the thread of a serial device has found.
    pub fn driver_fault(&self, DriverFault { cause, count, detail }: DriverFault) {
        self.stats.driver.note_error(cause, clock::now());
        self.record(cause, count, cause.advice(), detail, [&[], &[]]);
    }

    /// Counts `count` faults, keeps them among the last faults, and returns whether they were
    /// logged too.
    fn record(
        &self,
        cause: FaultCause,
        count: u64,
        advice: &'static str,
        detail: impl Display,
        [sent, received]: [&[u8]; 2],
    ) -> bool {
        let fault = LoggedFault::new(SystemTime::now(), cause, detail.to_string());
        self.keep(LoggedFault { advice, count, ..fault }, sent, received);
        let counter = &self.stats.causes[cause];
        counter.add(count);
        if cause.is_bad_frame() {
            self.stats.counters[PortCounter::ErrorsReceived].bump();
        }
        let logs = self.throttle.allows(advice);
        if logs {
            let module = &self.module;
            let port = &self.port;
            let total = counter.total();
            tracing::warn!(
                module,
                port,
                cause = cause.name(),
                detail = detail.to_string(),
                total,
                "{advice}"
            );
        }
        logs
    }

    /// Logs that the port is open, unless the log already says so.
    pub fn opened(&self) {
        if !self.logged_open.replace(true) {
            tracing::info!(
                module = self.module,
                port = self.port,
                on = self.transport,
                "port is open"
            );
        }
    }

    /// Reports why the port closed. If the rate limit keeps that out of the log, the next opening
    /// is not logged either.
    pub fn ended(&self, reason: &CloseReason) {
        let Some(cause) = reason.cause() else { return };
        let was_logged = self.report(cause, format_args!("{}: {reason}", self.transport));
        if was_logged {
            self.logged_open.set(false);
        }
    }

    /// Publishes what the driver of a newly opened serial device reports, and warns of the settings
    /// that it does not have.
    pub fn driver_opened(&self, report: &DriverReport) {
        self.stats.driver.set_report(Some(report.clone()));
        let module = &self.module;
        let port = &self.port;
        if !report.differences.is_empty() && self.throttle.allows("differences") {
            let setting = report.differences.join("; ");
            tracing::warn!(
                module,
                port,
                setting,
                "the device does not support this setting, so the port runs without it"
            );
        }
        if report.keying != Keying::None && self.throttle.allows("keying") {
            tracing::info!(module, port, "{}", report.transmitter);
        }
    }
}
