//! The port: owns one device, connection or listener, and frames and times what crosses it.

mod clients;
mod line;
mod master;
mod master_line;
mod outstanding_replies;
mod report;
mod route;
mod slave;
pub mod standalone;
mod tap;
mod text;
mod transport;
mod wire;

#[cfg(test)]
mod line_tests;
#[cfg(test)]
mod master_line_tests;

use std::io;
use std::rc::Rc;
use std::sync::Arc;

use actix::prelude::*;
use futures_util::future::LocalBoxFuture;
use modrack_protocol::basics::restart::RestartRule;
use modrack_protocol::counters::{
    ActorKind, FaultCause, ModuleStats, PortCounter, PortStats, PortView, TextCounter,
};
use modrack_protocol::modbus_master::{Attempt, ExchangeResult};
use modrack_protocol::port_config::Role;
use tokio::sync::{mpsc, oneshot, watch};

use crate::clock::Timer;
use crate::messages::FindModule;
use crate::net::listener;
use crate::shard::Shard;
use crate::supervision::{ActorFactory, Handle, StopReason, message, supervised};
use crate::trace::{Trace, Traced};
use line::Line;
use report::PortReporter;
use tap::Tap;
use transport::Opener;
pub use transport::open_terminal;
use wire::Wire;

/// A command queue has one attempt out at a time, and its predecessor may have left one behind.
const MAX_ATTEMPTS_WAITING: usize = 2;

/// Asks a master port to send a request once. The request is not sent if the receiver of `reply`
/// has been dropped by then. If the port is closed, it drops `reply` without an answer.
pub struct Transact {
    pub attempt: Attempt,
    pub reply: oneshot::Sender<ExchangeResult>,
}

message!(Transact => ());

/// Why a port, or one of its connections, ended.
#[derive(Debug, thiserror::Error)]
enum CloseReason {
    #[error("cannot open: {0}")]
    OpenFailed(io::Error),
    #[error("lost: {0}")]
    Lost(#[from] io::Error),
    #[error("the other end has stopped reading")]
    Stalled,
    #[error(transparent)]
    NotModbus(#[from] modrack_protocol::modbus::mbap::NotModbus),
}

/// What every part of a port works with. It outlives restarts, and builds each new port.
#[derive(Clone)]
pub struct PortEnvironment {
    module_stats: Arc<ModuleStats>,
    view: watch::Receiver<Arc<PortView>>,
    shard: Handle<Shard>,
    find_module: FindModule,
    reporter: Rc<PortReporter>,
}

impl PortEnvironment {
    pub fn new(
        module: &str,
        module_stats: Arc<ModuleStats>,
        view: watch::Receiver<Arc<PortView>>,
        shard: Handle<Shard>,
        find_module: FindModule,
    ) -> Self {
        let reporter = Rc::new(PortReporter::new(module, &view.borrow()));
        Self { module_stats, view, shard, find_module, reporter }
    }

    /// The port's settings and counters as they are now.
    fn current(&self) -> Arc<PortView> {
        self.view.borrow().clone()
    }

    /// Opens the port and returns the work that runs until it fails. A listener is bound before
    /// this returns, so that a module that has started can be connected to.
    fn open(
        self,
        attempts: mpsc::Receiver<Traced<Transact>>,
    ) -> LocalBoxFuture<'static, CloseReason> {
        let config = self.current().config.clone();
        match transport::opener(&config, &self.reporter) {
            Opener::Listener(bind) => match bind() {
                Ok(socket) => {
                    let open = (self.opened(), Tap::open(&self.view, None));
                    Box::pin(async move {
                        let _open = open;
                        listener::serve(socket, Rc::new(self)).await
                    })
                }
                Err(error) => Box::pin(std::future::ready(CloseReason::OpenFailed(error))),
            },
            Opener::Wire(open) => Box::pin(async move {
                match open.await {
                    Ok((wire, timer)) => self.work(wire, timer, attempts).await,
                    Err(error) => CloseReason::OpenFailed(error),
                }
            }),
        }
    }

    /// Runs the port's role on an open wire, until the wire fails.
    async fn work(
        &self,
        wire: impl Wire,
        timer: Timer,
        attempts: mpsc::Receiver<Traced<Transact>>,
    ) -> CloseReason {
        let port = self.current();
        let _open = self.opened();
        let wire = Tap::open(&self.view, None).on(wire);
        let line = |wire, timer| Line::new(wire, timer, &port.config.wire);
        let Err(reason) = match port.config.role {
            Role::Master => master::run(line(wire, timer), self, attempts).await,
            Role::Slave => slave::run(line(wire, timer), self, &Default::default()).await,
            Role::Text => text::run(wire, timer, self).await,
        };
        reason
    }

    fn opened(&self) -> UpGuard {
        let stats = self.current().stats.clone();
        stats.up.set(true);
        self.reporter.opened();
        UpGuard(stats)
    }
}

/// Marks the port as up for as long as it lives.
struct UpGuard(Arc<PortStats>);

impl Drop for UpGuard {
    fn drop(&mut self) {
        self.0.up.set(false);
        self.0.connections.set(0);
        self.0.driver.set_report(None);
    }
}

impl CloseReason {
    /// The cause to count and log, or `None` if the fault has been reported already.
    fn cause(&self) -> Option<FaultCause> {
        match self {
            Self::OpenFailed(_) => Some(FaultCause::OpenFailed),
            Self::Lost(_) => Some(FaultCause::Lost),
            Self::Stalled => Some(FaultCause::Stalled),
            // The framer has reported it.
            Self::NotModbus(_) => None,
        }
    }
}

impl ActorFactory for PortEnvironment {
    type Actor = Port;

    fn build(&mut self, stop_reason: StopReason) -> Port {
        let (attempts, waiting) = mpsc::channel(MAX_ATTEMPTS_WAITING);
        Port {
            attempts,
            work: Some(self.clone().open(waiting)),
            reporter: self.reporter.clone(),
            stop_reason,
        }
    }

    fn describe(&self) -> String {
        format!("port {}", self.reporter.name())
    }

    fn restarted(&self) {
        self.module_stats.restarts[ActorKind::Port].bump();
    }

    fn rule(&self) -> RestartRule {
        self.current().config.restart_rule()
    }

    fn exchanges(&self) -> u64 {
        let stats = &self.current().stats;
        stats.counters[PortCounter::Responses].total()
            + stats.text.counters[TextCounter::Received].total()
    }
}

/// The actor that runs one port, and stops when the port's device or connection fails.
pub struct Port {
    attempts: mpsc::Sender<Traced<Transact>>,
    /// This is `None` once the actor has started.
    work: Option<LocalBoxFuture<'static, CloseReason>>,
    reporter: Rc<PortReporter>,
    stop_reason: StopReason,
}

supervised!(Port);

impl Actor for Port {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        let Some(work) = self.work.take() else { return };
        // With `actix::spawn` the work would outlive a failed actor and keep its device.
        ctx.spawn(work.into_actor(self).map(|reason, port, ctx| {
            port.reporter.ended(&reason);
            port.stop_reason.set(reason);
            ctx.stop();
        }));
    }
}

impl Handler<Transact> for Port {
    type Result = ();

    fn handle(&mut self, transact: Transact, _: &mut Context<Self>) {
        self.attempts.try_send(Traced(Trace::current(), transact)).ok();
    }
}
