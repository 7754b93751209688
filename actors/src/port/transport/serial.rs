//! The `serial` transport: a serial device of this PC.

use std::io;
use std::path::Path;
use std::rc::Rc;

use futures_util::future::BoxFuture;
use modrack_protocol::basics::serial_line::{Keying, LineSettings};
use modrack_protocol::port_config::{PortConfig, Role};
use tokio::io::{AsyncRead, AsyncWrite};

use super::Opener;
use crate::clock::Timer;
use crate::net::stream::Stream;
use crate::port::report::PortReporter;
use crate::port::wire::{AnyWire, Wire};
use crate::serial::{Purpose, SerialDevice};
use crate::simulated_machine;

pub fn opener(path: &Path, config: &PortConfig, reporter: &Rc<PortReporter>) -> Opener {
    let path = path.to_owned();
    let line = config.wire.line.clone();
    let purpose = if config.role == Role::Text { Purpose::Text } else { Purpose::Modbus };
    let reporter = reporter.clone();
    Opener::Wire(Box::pin(async move {
        if let Some(simulated) = simulated_machine::open_serial(&path) {
            return Ok((Box::new(Stream::Simulated(simulated?)) as AnyWire, Timer::Coarse));
        }
        let timer = Timer::fine()?;
        let threads_reporter = reporter.for_another_thread();
        let on_fault = move |fault| threads_reporter.driver_fault(fault);
        let device = SerialDevice::open(&path, &line, purpose, on_fault).await?;
        reporter.driver_opened(&device.report);
        Ok((Box::new(device), timer))
    }))
}

/// Opens a serial device for a person's terminal. It is opened and locked like a port's device, and
/// Ctrl-S and Ctrl-Q also stop and resume the output.
pub async fn open_terminal(
    path: &Path,
    line: &LineSettings,
) -> io::Result<impl AsyncRead + AsyncWrite + Unpin + Send + use<>> {
    SerialDevice::open(path, line, Purpose::Terminal, drop).await
}

impl Wire for SerialDevice {
    fn keying(&self) -> Keying {
        self.report.keying
    }

    fn set_rts(&mut self, up: bool) -> BoxFuture<'_, io::Result<()>> {
        Box::pin(SerialDevice::set_rts(self, up))
    }

    fn cts(&mut self) -> BoxFuture<'_, io::Result<bool>> {
        Box::pin(SerialDevice::cts(self))
    }
}
