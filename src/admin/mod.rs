//! The admin HTTP server: the API, the status page, the metrics and the health probes.

mod access;
mod adopted;
mod audit;
mod changes;
mod console;
mod handshake;
mod lights;
mod locate;
mod one_off;
mod overview;
mod page;
mod probes;
mod reload_errors;
mod routes;
mod server;
mod status;
mod status_builder;
mod stored;
mod traffic;

use std::sync::Arc;

use modrack_actors::{ModuleHandle, Rack, clock};
use modrack_protocol::basics::Moment;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;

pub use stored::restore_backup;

use crate::credentials::CredentialStore;
use crate::http::{ApiError, module_named};
use crate::reload::Reloader;

/// What every request handler is given.
#[derive(Clone)]
struct AdminState {
    rack: Rack,
    reloader: Arc<Reloader>,
    credentials: Arc<CredentialStore>,
    /// Whether the server listens on loopback, where only this machine can reach it.
    on_loopback: bool,
    /// When the server started. The rack's uptime counts from here.
    started: Moment,
    /// A permit for each console that may still be opened.
    consoles: Arc<Semaphore>,
}

impl AdminState {
    /// The running module of that name, or the error that answers 404.
    fn module(&self, name: &str) -> Result<ModuleHandle, ApiError> {
        module_named(&self.rack, name)
    }
}

/// Answers HTTP clients on `listener`, until the future is dropped.
pub(crate) async fn serve(
    listener: TcpListener,
    rack: Rack,
    reloader: Arc<Reloader>,
    credentials: Arc<CredentialStore>,
) {
    let on_loopback = listener.local_addr().is_ok_and(|own| own.ip().to_canonical().is_loopback());
    let consoles = Arc::new(Semaphore::new(console::MAX_CONSOLES));
    let admin = AdminState {
        rack,
        reloader,
        credentials: credentials.clone(),
        on_loopback,
        started: clock::now(),
        consoles,
    };
    server::serve(listener, routes::router(admin), &credentials).await;
}
