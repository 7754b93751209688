//! Starting and stopping the process: signals, the admin listener and the final save.
//! `modrack run` and `modrack demo` both come through here.

mod listener;
#[cfg(test)]
mod tests;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Context;
use modrack_actors::store::OpenedStore;
use modrack_actors::{Rack, RackOwner};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::net::TcpListener;
use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::credentials::CredentialStore;
use crate::reload::{FirstConfiguration, Reloader, watch};
use crate::{admin, serial_console, systemd};

/// How long a shutdown waits for the viewers of ports' traffic to be sent the end of their streams.
const VIEWER_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(1);

// The paths that a rack runs from. This is not a doc comment, because clap would show it as help.
#[derive(Clone, Debug, clap::Args)]
pub struct Paths {
    /// The rack's TOML file
    #[arg(long, value_name = "FILE")]
    pub config: PathBuf,
    /// Where registers and the last good configuration are kept; made if missing
    #[arg(long, value_name = "DIR")]
    pub state_dir: PathBuf,
}

/// A running rack with its admin server, and the signals that reload or stop it.
pub struct Daemon {
    owner: RackOwner,
    reloader: Arc<Reloader>,
    admin_address: SocketAddr,
    hangup: Signal,
    terminate: Signal,
    interrupt: Signal,
}

impl Daemon {
    /// Starts the rack. Call it within an actix system.
    pub async fn start(paths: Paths) -> anyhow::Result<Self> {
        Self::start_with(paths, false).await
    }

    /// Like [`Self::start`]. With `read_only`, the rack stays read-only whatever its files say.
    pub async fn start_with(paths: Paths, read_only: bool) -> anyhow::Result<Self> {
        // The signal handlers come first, so that a signal during the start still leads to a save.
        let hangup = signal(SignalKind::hangup())?;
        let terminate = signal(SignalKind::terminate())?;
        let interrupt = signal(SignalKind::interrupt())?;
        raise_descriptor_limit();
        crate::metrics::count_panics();

        let store = OpenedStore::open(&paths.state_dir)?;
        let first = FirstConfiguration::read(paths.config, &store, read_only)?;
        let config = &first.config;
        crate::traces::start(&config.settings);
        let credentials = CredentialStore::open(&config.settings, &paths.state_dir)?;
        let listen = config.settings.listen;
        let listener = listener::bind_at_start(listen).await?;
        let admin_address = listener.as_ref().map_or(Ok(listen), TcpListener::local_addr)?;

        let arbiters = std::thread::available_parallelism().map_or(1, usize::from);
        let (owner, reloader) = first.start(store, arbiters).await;
        reloader.is_service.set(true);
        reloader.credentials.get_or_init(|| credentials.clone());
        actix::spawn(credentials.clone().follow_files());
        match watch::start(reloader.clone()) {
            Ok(watching) => {
                actix::spawn(watching);
            }
            Err(error) => {
                tracing::warn!(%error, "cannot watch the files; reload with SIGHUP, or raise fs.inotify.max_user_instances")
            }
        }
        actix::spawn(serial_console::serve(owner.rack().clone()));
        actix::spawn(serve_admin(listener, listen, reloader.clone(), credentials));
        tracing::info!(admin = %admin_address, modules = owner.rack().modules().len(), "the rack is running");
        Ok(Self { owner, reloader, admin_address, hangup, terminate, interrupt })
    }

    pub fn rack(&self) -> &Rack {
        self.owner.rack()
    }

    /// The address that the admin server is really bound to, even if the file gave port 0. If it
    /// could not be bound at the start, this is the address that the server waits for.
    pub fn admin_address(&self) -> SocketAddr {
        self.admin_address
    }

    /// Reloads on each SIGHUP. On SIGTERM or SIGINT, it stops the rack and saves.
    pub async fn run(mut self) -> anyhow::Result<()> {
        update_systemd_status(&self.reloader).await;
        actix::spawn(show_credential_problems(self.reloader.clone()));
        actix::spawn(systemd::feed_watchdog(self.rack().clone()));
        loop {
            tokio::select! {
                _ = self.hangup.recv() => {
                    // A reload logs its own failure, and puts it in the status.
                    self.reloader.reload().await.ok();
                }
                _ = self.terminate.recv() => break,
                _ = self.interrupt.recv() => break,
            }
        }
        tracing::info!("stopping");
        let _no_more_reloads = self.reloader.lock_configuration().await;
        systemd::stopping().await;
        let saved = self.owner.shut_down().await;
        tokio::time::timeout(VIEWER_TIMEOUT, modrack_actors::traffic_viewers_closed()).await.ok();
        saved.context("the latest register changes could not be saved")?;
        tracing::info!("saved and stopped");
        Ok(())
    }
}

/// Tells systemd that the rack is running, and how it is doing.
async fn update_systemd_status(reloader: &Reloader) {
    let _no_reload_meanwhile = reloader.lock_configuration().await;
    reloader.tell_systemd_ready().await;
}

/// Updates systemd's status line whenever a problem with a token or the certificate comes or goes.
async fn show_credential_problems(reloader: Arc<Reloader>) {
    let Some(mut credentials) = reloader.credentials.get().map(|it| it.subscribe()) else { return };
    loop {
        let shown = credentials.borrow().notices();
        if credentials.wait_for(|now| now.notices() != shown).await.is_err() {
            return;
        }
        update_systemd_status(&reloader).await;
    }
}

/// Runs the admin server. If it is not `bound` yet, it first waits until `address` can be bound.
async fn serve_admin(
    bound: Option<TcpListener>,
    address: SocketAddr,
    reloader: Arc<Reloader>,
    credentials: Arc<CredentialStore>,
) {
    let listener = match bound {
        Some(listener) => listener,
        None => {
            let report = async |problem: &str| {
                tracing::error!("{problem}. The modules run, and modrack keeps trying");
                reloader.admin_problem.send_replace(Some(problem.to_owned()));
                update_systemd_status(&reloader).await;
            };
            let listener = listener::bind_when_possible(address, report).await;
            tracing::info!(admin = %address, "now listening for metrics and the API");
            reloader.admin_problem.send_replace(None);
            update_systemd_status(&reloader).await;
            listener
        }
    };
    admin::serve(listener, reloader.rack().clone(), reloader, credentials).await;
}

/// Raises the limit on open files as far as allowed. The usual soft limit of 1024 is too low for a
/// rack with many ports. It exists for the sake of `select`, which modrack does not use.
fn raise_descriptor_limit() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }) {
        tracing::warn!(%error, "cannot raise the limit on open files");
    }
}
